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
    """A standard control or estimation problem. `load` makes one.

    Attributes:
        name: Its name in the suite.
        description: The task, in a sentence.
        source: Where the model and its numbers come from.
        kind: `tracking` or `economic`, or `estimation` for one with nothing to control.
        model: The Pyomo model, or None for the ship's plants.
        system: What the controller predicts with. It also serves to score plans.
        plant: What its closed loop runs on, if that differs from `system`.
        start: The first state.
        first_inputs: Those in force at the start.
        settings: The controller's keyword arguments: its cost, limits and horizon.
        estimation: The estimator's keyword arguments, if the example has sensors.
        prior: The estimator's first estimate, if that is not `start`.
        reference_objective: The optimal `Score.objective` of `problem()`, from an independent
            solver. It is None with other options than the defaults, or with nothing to control.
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
    # The limits that the loop is steered by, where noise on the true ones leaves no feasible plan.
    _backed_off: Sequence[Limit] = ()
    _controller: Callable[..., Controller] = field(default=Controller)

    def __repr__(self) -> str:
        return f"<Example {self.name}: {self.description}>"

    def forecast(self, samples: int) -> Array:
        """A row of disturbances for each of `samples`, the same at every call.

        Raises:
            InputError: `samples` is not a positive whole number.
        """
        samples = as_integer(samples, "samples", at_most=MAX_SAMPLES)
        return self._rows(samples, np.random.default_rng(0))

    def controller(self, solver: Solver | None = None, **changes: Any) -> Controller:
        """A new controller, reset to the first inputs.

        Args:
            solver: By default, `Sqp()`.
            **changes: Arguments of the controller, in place of those in `settings`.

        Raises:
            InputError: The controller refuses a change, or there is nothing to control.
        """
        if self.kind == "estimation":
            raise InputError(f"the example {self.name} has nothing to control; see its `estimator`")
        kind = getattr(self._controller, "func", self._controller)
        known = [
            key
            for key in inspect.signature(kind).parameters
            if key not in ("system", "scenario", "model")
        ]
        for key in changes.keys() - known:
            raise InputError(f"this example's controller has no {key!r}; {suggest(key, known)}")
        controller = self._controller(self.system, solver=solver, **{**self.settings, **changes})
        controller.reset(self.first_inputs)
        return controller

    def estimator(self, kind: Callable[..., Any] = MovingHorizonEstimator, **changes: Any) -> Any:
        """A new estimator, reset to the prior.

        Args:
            kind: Its class, such as `KalmanFilter`.
            **changes: Arguments of the estimator, in place of those in `estimation`.

        Raises:
            InputError: The estimator refuses a change, or there are no `sensors`.
        """
        arguments, known = {**self.estimation, **changes}, [*inspect.signature(kind).parameters][1:]
        for key in changes.keys() - known:
            raise InputError(f"this example's estimator has no {key!r}; {suggest(key, known)}")
        if "sensors" not in arguments:
            raise InputError(f"the example {self.name} has no sensors; give `sensors`")
        estimator = kind(self.system, **arguments)
        estimator.reset(self.start if self.prior is None else self.prior)
        return estimator

    def readings(self, samples: int, seed: int = 0) -> tuple[Array, Array]:
        """Simulate the plant under the first inputs and the `forecast`, and read its sensors.

        Args:
            samples: How many to simulate.
            seed: Of the sensors' noise.

        Returns:
            The true states and the noisy readings, with a row for the end of each sample.

        Raises:
            InputError: An argument cannot be used, or the example has no sensors.
        """
        rows, plant = self.forecast(samples), self.plant or self.system
        random = np.random.default_rng(as_integer(seed, "seed", at_least=0))
        conditions = np.hstack((np.tile(self.first_inputs, (len(rows), 1)), rows))
        estimator, states = self.estimator(), plant.simulate(self.start, conditions)
        return states, estimator.measure(plant, states, conditions, random)

    def problem(self) -> Problem:
        """The first problem: from `start`, with the first disturbances held, and no warm start."""
        return self.controller().problem(self.start, self.forecast(1))

    def instances(self, count: int, seed: int = 0) -> list[Pair]:
        """Problems from a closed loop, evenly spaced, each with a cold and a warm start.

        The disturbances jump without notice, and the state takes a little noise. A loop that is
        too short for `count` is run again from `start`, with other jumps and noise.

        Args:
            count: How many to give.
            seed: Of the disturbances and the noise.

        Returns:
            The instances, for `benchmark`.

        Raises:
            InputError: An argument cannot be used.
            SolveError: A step of the loop failed.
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
