"""A controller against any system, in closed loop."""

import contextlib
import copy
import logging
import time
import weakref
from collections.abc import Hashable, Iterator, MutableMapping
from numbers import Integral
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from pccopt.arguments import as_integer, described, require_type
from pccopt.arrays import Array
from pccopt.control.controller import Controller, Forecasts
from pccopt.control.costs import SLIGHT
from pccopt.errors import InputError, SolveError
from pccopt.simulation.benchmark import Pair
from pccopt.simulation.history import OUTSIDE, History, column_name
from pccopt.simulation.violations import (
    POINTS_IN_A_SAMPLE,
    REPORTED_TOLERANCES,
    at_reached_scales,
    excess_between_samples,
    unmet_by_inputs,
    unmet_limits,
)
from pccopt.system.bounds import bounds_under
from pccopt.system.continuous import Model
from pccopt.system.model import DiscreteModel
from pccopt.threads import serial_blas

MAX_SAMPLES = 1_000_000
REPORTED = REPORTED_TOLERANCES * SLIGHT
_LOG = logging.getLogger("pccopt")


class Estimator(Protocol):
    """What a loop needs of a filter."""

    memory: dict[str, Array]

    @property
    def state(self) -> Array: ...

    @property
    def parameters(self) -> dict[str, float]: ...

    def reset(self, state: ArrayLike) -> None: ...

    def measure(
        self, plant: Model, states: Array, conditions: Array, random: np.random.Generator
    ) -> Array: ...

    def step(self, conditions: ArrayLike, readings: ArrayLike) -> Array: ...


def decide(
    controller: Controller, state: Array, forecast: Array, sample: int, last: bool, when: str
) -> tuple[Array, dict[str, Any]]:
    """The inputs, and a record of the solve. A failure is logged, and the last plan goes on."""
    began = time.perf_counter()
    try:
        inputs, plan, solve_s = controller.step(state, forecast, sample, last=last)
    except SolveError as error:
        has_plan = "plan" in controller.memory
        instead = (
            "the last good plan is applied"
            if has_plan
            else "with no last good plan, the inputs are held"
        )
        _LOG.warning("at %s %s; %s", when, error, instead)
        record = {"status": "failed", "iterations": 0, "solve_s": time.perf_counter() - began}
        return controller.fall_back(state, forecast, sample), record | {"message": str(error)}
    record = {"status": plan.status, "iterations": plan.iterations, "solve_s": solve_s}
    return inputs, record | {"message": str(plan.message)}


def coverage(model: DiscreteModel, state: Array, conditions: Array) -> dict[str, float]:
    """For a solve's record: whether a hybrid model starts this move outside its data."""
    outside = model.is_outside_data(state, conditions)
    return {} if outside is None else {OUTSIDE: float(outside)}


class Predicting(Protocol):
    model: Any


def adapt(controller: Predicting, estimator: Estimator | None) -> dict[str, float]:
    """Hand the estimator's parameters to the controller. Returns them as columns of a record."""
    estimates = {} if estimator is None else estimator.parameters
    if estimates:
        controller.model = controller.model.with_parameters(**estimates)
    return {f"estimated_{name}": number for name, number in estimates.items()}


@contextlib.contextmanager
def borrowed(controller: Controller) -> Iterator[None]:
    """What a loop changes in a controller ends with the loop."""
    before = controller.model, controller.solver, controller.price_final_state
    try:
        yield
    finally:
        controller.model, controller.solver, controller.price_final_state = before


def control_loop(
    controller: Controller,
    samples: int,
    disturbances: Forecasts = None,
    *,
    start: ArrayLike | None = None,
    start_inputs: ArrayLike | None = None,
    plant: Model | None = None,
    estimator: Estimator | None = None,
    foresight: bool = True,
    batch: bool = False,
    record: int = 0,
    seed: int = 0,
    progress: bool = False,
) -> History:
    """Solve, hold the first move on a plant that IDAS integrates, and repeat.

    A solve that fails is logged and counted, and the last good plan supplies the move.

    Args:
        controller: It is reset first, and solves once for each of its holds.
        samples: How long the loop runs.
        disturbances: A row for each sample, or a mapping from their names to numbers or columns.
            The last row holds.
        start: The plant's first state; by default, that which its model holds.
        start_inputs: Those in force before the loop, which the first move is measured from.
        plant: The truth, if it differs from the controller's system. It has the same names.
        estimator: With one, the controller sees its estimate from noisy readings, and takes its
            parameters. One that was not `reset` starts from the state that its model holds. One
            from an earlier loop starts as it did there, unless `start` is where that loop ended.
        foresight: Whether the controller knows the disturbances ahead, or only the present ones.
        batch: Nothing counts after the loop's end, and the terminal cost falls there.
        record: How many problems to keep as `instances`, evenly spaced.
        seed: Of the sensors' noise.
        progress: Show a bar.
    """
    _check_arguments(controller, samples, plant, estimator)
    record, seed = as_integer(record, "record", at_least=0), as_integer(seed, "seed", at_least=0)
    model, plant = controller.model, plant or controller.model
    given = controller.checked_forecast(disturbances)
    coming = given[np.minimum(np.arange(samples + controller.horizon_samples), len(given) - 1)]
    coming = coming[:samples] if batch else coming
    states = [plant.one_state(plant.initial_state() if start is None else start, "start")]
    controller.reset(start_inputs)
    in_force = controller.memory.get("inputs")
    conditions: list[Array] = []
    dense: list[Array] = []
    watches_between = bool(controller.terms.inequalities) and not plant.equations.dae.fixed_scales
    firsts, random = range(0, samples, controller.hold), np.random.default_rng(seed)
    recorded = {firsts[-1 - i * (len(firsts) - 1) // record] for i in range(record)}
    solves, instances = [], []
    with borrowed(controller), _started(estimator, model, states), serial_blas():
        for sample in tqdm(firsts, desc="closed loop", unit="solve", disable=not progress):
            known = states[-1] if estimator is None else estimator.state
            estimates, now = adapt(controller, estimator), sample * model.sample
            forecast = coming[sample : sample + controller.horizon_samples]
            forecast = forecast if foresight else forecast[[0] * len(forecast)]
            last = batch and sample + len(forecast) == samples
            if sample in recorded:
                instances.append(Pair.of(controller.problem(known, forecast, sample, last=last)))
            inputs, solve = decide(controller, known, forecast, sample, last, f"time {now:g}")
            held = coming[sample : min(sample + controller.hold, samples)]
            rows = np.column_stack([np.tile(inputs, (len(held), 1)), held])
            solves.append({"time": now, **solve, **estimates, **coverage(model, known, rows[0])})
            try:
                path = plant.simulate(states[-1], rows)
                if watches_between:
                    dense.extend(plant.simulate_densely(states[-1], rows, POINTS_IN_A_SAMPLE))
            except SolveError as error:
                raise SolveError(
                    f"the plant cannot be simulated after time {now:g}: {error}"
                ) from None
            if estimator is not None:
                for row, readings in zip(
                    rows, estimator.measure(plant, path, rows, random), strict=True
                ):
                    estimator.step(row, readings)
            states.extend(path)
            conditions.extend(rows)
    columns = {key: np.array([solve[key] for solve in solves]) for key in solves[0]}
    rows = np.array([conditions[0], *conditions])
    within = np.array(dense) if dense else None
    return _history(controller, plant, np.array(states), rows, in_force, within, columns, instances)


def _check_arguments(controller: Any, samples: Any, plant: Any, estimator: Any) -> None:
    require_type(controller, Controller, "the controller", "a pccopt.Controller")
    if not (isinstance(samples, Integral) and 1 <= int(samples) <= MAX_SAMPLES):
        raise InputError(
            f"a loop takes a whole number of 1 to {MAX_SAMPLES} samples, not {samples}"
        )
    if plant is not None:
        require_type(plant, Model, "the plant", "a pccopt.System")
    others = {"the plant": plant, "the estimator's system": getattr(estimator, "model", None)}
    for role, other in others.items():
        for part in ("state_names", "input_names", "disturbance_names", "sample"):
            if isinstance(other, Model) and getattr(other, part) != getattr(controller.model, part):
                raise InputError(f"{role} and the controller's system differ in their {part}")
    methods = ("reset", "measure", "step")
    if estimator is not None and (
        isinstance(estimator, type) or not all(hasattr(estimator, each) for each in methods)
    ):
        raise InputError(f"the estimator must be a pccopt.KalmanFilter, not {described(estimator)}")


class _EarlierLoop(NamedTuple):
    """An estimator's memory before and after a loop, and the plant's last state in it."""

    before: dict[str, Array]
    after: dict[str, Array]
    last_state: Array


_EARLIER_LOOPS: MutableMapping[Estimator, _EarlierLoop] = weakref.WeakKeyDictionary()


@contextlib.contextmanager
def _started(estimator: Estimator | None, model: Model, states: list[Array]) -> Iterator[None]:
    """What an earlier loop left in an estimator is undone, unless this loop continues that one."""
    if estimator is None:
        yield
        return
    remembered = isinstance(estimator, Hashable) and hasattr(estimator, "__weakref__")
    earlier = _EARLIER_LOOPS.get(estimator) if remembered else None
    if earlier is not None and not np.array_equal(earlier.last_state, states[0]):
        memory, after = estimator.memory, earlier.after
        if memory.keys() == after.keys() and all(
            np.array_equal(memory[k], after[k]) for k in after
        ):
            estimator.memory = earlier.before
    before = copy.deepcopy(estimator.memory)
    if not estimator.memory:
        estimator.reset(model.initial_state())
    try:
        yield
    finally:
        if remembered:
            after = copy.deepcopy(estimator.memory)
            _EARLIER_LOOPS[estimator] = _EarlierLoop(before, after, states[-1])


def _history(
    controller: Controller,
    plant: Model,
    states: Array,
    conditions: Array,
    in_force: Array | None,
    dense: Array | None,
    solves: dict[str, Array],
    instances: list[Pair],
) -> History:
    """`conditions` begin with a row for the start. `dense` holds the states within each sample."""
    terms, times = controller.terms, np.arange(len(states), dtype=float) * plant.sample
    values, costs = controller.review(plant, states, conditions)
    held, coming = (*plant.input_names, *plant.disturbance_names), conditions[1:]
    coming = np.vstack([coming, coming[-1]])
    quantities = {
        **dict(zip(terms.names, values.T, strict=False)),
        **dict(zip(plant.state_names, states.T, strict=True)),
        **dict(zip(held, coming.T, strict=True)),
    }
    columns = {column_name(name): each for name, each in quantities.items()}
    table = {"time": times, **columns, "stage_cost": values[:, -1]}
    bounds = bounds_under(plant, plant.input_names, coming[:, len(plant.input_names) :])
    marks = {name: list(bounds[..., i]) for i, name in enumerate(plant.input_names)}
    for inequality, limits in zip(terms.inequalities, costs.limits.T, strict=True):
        marks.setdefault(inequality.name, []).append(limits)
    costs = at_reached_scales(costs, plant, states, conditions)
    between = None
    if dense is not None:
        between = excess_between_samples(costs, dense, conditions, states[:-1])
    unmet = list(unmet_limits(costs, values, between, times))
    inputs = conditions[:, : len(plant.input_names)].copy()
    inputs[0] = inputs[0] if in_force is None else in_force
    if not plant.equations.dae.fixed_scales:
        largest = controller._largest_moves
        unmet += unmet_by_inputs(plant.input_names, inputs, bounds[:, :-1], largest, times)
    in_cost = [plant.state_names[i] for i in terms.stage.states]
    shown = [
        column_name(name)
        for name in dict.fromkeys([*terms.names, *in_cost, *plant.state_names])
        if name not in held
    ]
    held, marks = tuple(map(column_name, held)), {column_name(k): v for k, v in marks.items()}
    return History(table, solves, unmet, instances, held, tuple(shown), marks, plant)
