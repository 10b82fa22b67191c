"""A plant with its control problem, and the closed loop that gives instances of that problem."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from pccopt.arguments import as_integer
from pccopt.arrays import Array
from pccopt.control.controller import Controller
from pccopt.control.limits import Limit
from pccopt.control.problem import Problem, Solver
from pccopt.errors import InputError, suggest
from pccopt.estimation.moving_horizon import MovingHorizonEstimator
from pccopt.simulation.benchmark import Pair
from pccopt.simulation.loop import MAX_SAMPLES
from pccopt.system.model import DiscreteModel


class Steps(NamedTuple):
    """A disturbance that starts at `first`, and jumps at random within a range at fixed times."""

    first: float
    lowest: float
    highest: float
    samples_between: int = 10

    def column(self, samples: int, random: np.random.Generator) -> Array:
        later = random.uniform(self.lowest, self.highest, samples // self.samples_between)
        return np.repeat([self.first, *later], self.samples_between)[:samples]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Example:
    """A standard control or estimation problem, as `pccopt.examples.load` returns it.

    docs/gallery/index.md has the equations and a script for each example.

    Attributes:
        name: The name that `load` takes.
        description: The task, in one sentence.
        source: Where the model and its numbers come from.
        kind: `"tracking"` or `"economic"`, or `"estimation"` if there is nothing to control.
        model: The Pyomo model. It is None for the two CO₂ capture plants.
        system: The controller's prediction model. Benchmarks also simulate it to score solutions.
        plant: The model that stands for the true plant in a closed loop. It is None unless the
            example has plant-model mismatch.
        start: The initial state, with shape (states,), in the order of `system.state_names`.
        first_inputs: The inputs that were applied before the start, in the order of
            `system.input_names`. The first input move is measured from them.
        settings: The controller's keyword arguments, such as its cost, constraints and horizon.
        estimation: The estimator's keyword arguments. It is empty if the example has no sensors.
        prior: The estimator's initial estimate, with shape (states,), or None if that is `start`.
        reference_objective: The optimal `Score.objective` of `problem()`, computed as
            docs/gallery/suite.md describes. It is None if the example was loaded with other options
            than the defaults, or has nothing to control.
    """

    name: str = ""
    description: str
    source: str
    kind: Literal["tracking", "economic", "estimation"]
    model: Any
    system: DiscreteModel
    plant: DiscreteModel | None = None
    start: Array
    first_inputs: Sequence[float]
    settings: Mapping[str, Any]
    estimation: Mapping[str, Any] = field(default_factory=dict)
    prior: Array | None = None
    reference_objective: float | None = None
    _disturbances: Sequence[Steps] = ()
    _decisions: int = 60  # in one run of the closed loop
    _noise: float = 1e-3  # the standard deviation of each state, as a share of its value
    # Tighter constraints that steer the loop, where noise would make the true ones infeasible.
    _backed_off: Sequence[Limit] = ()
    _controller: Callable[..., Controller] = field(default=Controller)

    def __repr__(self) -> str:
        return f"<Example {self.name}: {self.description}>"

    def forecast(self, samples: int) -> Array:
        """Make a sequence of the example's disturbances, such as set-points, prices and feeds.

        The disturbances jump at fixed times to pseudo-random values. Every call gives the same
        sequence, and a longer sequence continues a shorter one.

        Args:
            samples: The number of samples.

        Returns:
            The disturbances in the model's units, with shape (samples, disturbances), in the order
            of `system.disturbance_names`.

        Raises:
            InputError: `samples` is not a whole number from 1 to 1 000 000.
        """
        samples = as_integer(samples, "samples", at_most=MAX_SAMPLES)
        return self._rows(samples, np.random.default_rng(0))

    def controller(self, solver: Solver | None = None, **changes: Any) -> Controller:
        """Build the example's MPC controller, with `first_inputs` as its current inputs.

        Args:
            solver: The solver of the optimal control problem. The default is `Sqp()`.
            **changes: Keyword arguments of the controller, which replace those in `settings`.

        Returns:
            A new `Controller`. For the two CO₂ capture plants it is an `EconomicMPC`.

        Raises:
            InputError: A keyword is unknown, the controller rejects its value, or the example has
                nothing to control.
        """
        if self.kind == "estimation":
            raise InputError(
                f"the example {self.name} has nothing to control; use its `estimator()`"
            )
        kind = getattr(self._controller, "func", self._controller)
        known = [
            key
            for key in inspect.signature(kind).parameters
            if key not in ("system", "scenario", "model")
        ]
        for key in changes.keys() - known:
            raise InputError(f"the controller has no argument {key!r}; {suggest(key, known)}")
        controller = self._controller(self.system, solver=solver, **{**self.settings, **changes})
        controller.reset(self.first_inputs)
        return controller

    def estimator(self, kind: Callable[..., Any] = MovingHorizonEstimator, **changes: Any) -> Any:
        """Build a state estimator with the example's sensors and tuning.

        Args:
            kind: The estimator's class: `MovingHorizonEstimator` or `KalmanFilter`.
            **changes: Keyword arguments of the estimator, which replace those in `estimation`.

        Returns:
            A new estimator. Its initial estimate is `prior`, or `start` if there is no prior.

        Raises:
            InputError: A keyword is unknown, the estimator rejects its value, or neither the
                example nor `changes` gives any `sensors`.
        """
        arguments, known = {**self.estimation, **changes}, [*inspect.signature(kind).parameters][1:]
        for key in changes.keys() - known:
            raise InputError(f"the estimator has no argument {key!r}; {suggest(key, known)}")
        if "sensors" not in arguments:
            raise InputError(
                f"the example {self.name} has no sensors; pass `sensors` to its `estimator()`"
            )
        estimator = kind(self.system, **arguments)
        estimator.reset(self.start if self.prior is None else self.prior)
        return estimator

    def readings(self, samples: int, seed: int = 0) -> tuple[Array, Array]:
        """Simulate noisy measurements of the plant, on which to test an estimator.

        The plant runs from `start`, with its inputs held at `first_inputs` and with the
        disturbances of `forecast`.

        Args:
            samples: The number of samples to simulate.
            seed: The random seed of the measurement noise.

        Returns:
            The true states, with shape (samples, states), and the measurements, with shape
            (samples, sensors). Each row belongs to the end of a sample.

        Raises:
            InputError: `samples` is not a positive whole number, `seed` is not a whole number of at
                least 0, or the example has no sensors.
            SolveError: The simulation failed.
        """
        rows, plant = self.forecast(samples), self.plant or self.system
        random = np.random.default_rng(as_integer(seed, "seed", at_least=0))
        conditions = np.hstack((np.tile(self.first_inputs, (len(rows), 1)), rows))
        estimator, states = self.estimator(), plant.simulate(self.start, conditions)
        return states, estimator.measure(plant, states, conditions, random)

    def problem(self) -> Problem:
        """Build the example's first optimal control problem, whose optimum is the reference.

        Returns:
            The problem from `start`, with no warm start. The first row of `forecast` holds over
            the whole prediction horizon.

        Raises:
            InputError: The example has nothing to control.
        """
        return self.controller().problem(self.start, self.forecast(1))

    def instances(self, count: int, seed: int = 0) -> list[Pair]:
        """Record optimal control problems from a closed loop, on which to benchmark solvers.

        In the loop, the disturbances jump without notice, and a little noise is added to the state.
        The problems are evenly spaced in time. If one loop has too few of them, it runs again from
        `start`, with other jumps and other noise.

        Args:
            count: The number of instances, at most 10 000.
            seed: The random seed of the disturbances and the noise.

        Returns:
            The instances, as `pccopt.benchmark` takes them. Each is a pair of the same problem with
            a `cold` and with a `warm` start.

        Raises:
            InputError: `count` or `seed` is not a whole number in its range, or the example has
                nothing to control.
            SolveError: A solve or a simulation in the loop failed.
        """
        count = as_integer(count, "the count of instances", at_most=10_000)
        random = np.random.default_rng(as_integer(seed, "seed", at_least=0))
        problems: list[Problem] = []
        while len(problems) < count:
            problems += self._warm_problems(random)
        return [Pair.of(problems[k * len(problems) // count]) for k in range(count)]

    def _rows(self, samples: int, random: np.random.Generator) -> Array:
        rows = np.empty((samples, len(self._disturbances)))
        for place, own in enumerate(random.spawn(len(self._disturbances))):
            rows[:, place] = self._disturbances[place].column(samples, own)
        return rows

    def _warm_problems(self, random: np.random.Generator) -> Iterator[Problem]:
        controller, state = self.controller(), self.start
        cautious = self.controller(limits=self._backed_off) if self._backed_off else None
        hold = controller.hold
        rows = self._rows((self._decisions + 1) * hold, random)
        for sample in range(0, len(rows), hold):
            present = rows[sample : sample + 1]
            if sample:
                yield controller.problem(state, present, sample)
            inputs = controller.step(state, present, sample).inputs
            if cautious is not None:
                inputs = controller.memory["inputs"] = cautious.step(state, present, sample).inputs
            conditions = np.hstack((np.tile(inputs, (hold, 1)), rows[sample : sample + hold]))
            # The noise comes before the simulation, which leaves the algebraic states consistent.
            state = state * (1 + self._noise * random.normal(size=len(state)))
            state = (self.plant or self.system).simulate(state, conditions)[-1]
