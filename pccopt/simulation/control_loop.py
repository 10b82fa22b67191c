"""Any policy against any plant, in closed loop."""

import contextlib
import copy
import weakref
from collections.abc import Hashable, Iterator, Mapping, MutableMapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_integer
from pccopt.arrays import Array
from pccopt.control.controller import Controller
from pccopt.control.formulation import Forecasts
from pccopt.control.limits import Limit
from pccopt.control.policy import Policy, require_policy, settings_of
from pccopt.errors import InputError
from pccopt.estimation.estimator import Estimator, require_estimator
from pccopt.files import PathLike
from pccopt.simulation.history import ESTIMATOR_TABLE, History, column_name
from pccopt.simulation.loop import MAX_SAMPLES
from pccopt.simulation.process import Process, digest, fingerprint
from pccopt.simulation.scoring import Scoring
from pccopt.simulation.store import checked_out
from pccopt.simulation.system_loop import SystemLoop
from pccopt.system.bounds import bounds_under
from pccopt.system.continuous import Model
from pccopt.system.equations import Quantity


def control_loop(
    controller: Policy | Controller,
    samples: int,
    disturbances: Forecasts = None,
    *,
    start: ArrayLike | Mapping[Any, float] | None = None,
    start_inputs: ArrayLike | None = None,
    plant: Model | Process | Any = None,
    estimator: Estimator | None = None,
    foresight: bool = True,
    batch: bool = False,
    record: int = 0,
    seed: int = 0,
    progress: bool = False,
    cost: Quantity | None = None,
    limits: Sequence[Limit] | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> History:
    """Simulate a closed loop, or run one on real equipment.

    The controller chooses the inputs, the plant runs with them for one control interval, and this
    repeats. A failed solve is logged and counted, and the controller's `fall_back` supplies the
    inputs. See docs/how-to/closed-loop.md.

    Args:
        controller: Any `Policy`, such as a `Controller`, a `PID` or an `OpenLoop`. It is reset
            first, and is then called once every `hold` samples.
        samples: The length of the run, in samples.
        disturbances: The disturbances, with shape (samples, disturbances), or a mapping from their
            names to numbers or columns. The last row is repeated as needed. The columns are the
            controller's disturbances, followed by any that only the plant has.
        start: The plant's initial state, as an array or a mapping by name. The default is the
            initial state of its model.
        start_inputs: The inputs that were applied before the run. The first input move is measured
            from them.
        plant: The plant to control. The default is the controller's `model`, simulated with IDAS.
            For plant-model mismatch, give a `System` of any structure, a `Process`, or a function
            `(state, conditions)` that takes two dicts and returns the next state as a dict. The
            plant's quantities are matched with the controller's by name.
        estimator: A state estimator, for output feedback. The controller then receives the
            estimated state and parameters, and uses any estimated disturbances as their forecast.
            An estimator that has not been reset starts from its model's initial state. One that was
            used in an earlier loop starts as it did then, unless `start` is the final state of that
            loop.
        foresight: Whether the controller knows the future disturbances (perfect preview). Otherwise
            it knows only their current values.
        batch: Whether the run is a batch process. The horizon then shrinks towards the end of the
            run, where the terminal cost applies.
        record: The number of a `Controller`'s problems to keep in `History.instances`, for
            `benchmark`. They are evenly spaced over the run.
        seed: The random seed of the measurement noise.
        progress: Whether to show a progress bar.
        cost: The stage cost by which the run is scored, as a quantity of the plant or else of the
            controller's model. It does not affect the controller. The default is a `Controller`'s
            own cost.
        limits: The constraints against which the run is checked. They do not affect the controller
            either. The default is a `Controller`'s own constraints.
        out: A folder in which to store the run as it proceeds, with a checkpoint after each
            decision.
        resume: Whether to continue the interrupted run in `out`. The other arguments must be the
            same.
        overwrite: Whether to replace the run in `out`. The old run is kept until the new one is
            complete.

    Returns:
        The history, with the trajectories, the solver statistics and any constraint violations.

    Raises:
        InputError: An argument is invalid, a name has no match in the plant, or `out` already holds
            another result.
        SolveError: The plant cannot be simulated, or a policy without `fall_back` failed.
        OSError: Writing failed. Any earlier run is unchanged.

    Example:
        >>> controller = pccopt.examples.load("van-der-pol").controller()
        >>> history = pccopt.control_loop(controller, 10, {"set_point": 0.0})
        >>> history["position"][:7:3].round(1)
        array([1. , 0.7, 0.3])
    """
    require_policy(controller, "the controller")
    require_estimator(estimator)
    if not (isinstance(samples, Integral) and 1 <= int(samples) <= MAX_SAMPLES):
        raise InputError(
            f"a closed loop takes a whole number of 1 to {MAX_SAMPLES} samples, not {samples}"
        )
    record, seed = as_integer(record, "record", at_least=0), as_integer(seed, "seed", at_least=0)
    if record and (resume or not isinstance(controller, Controller)):
        raise InputError("`record` needs a pccopt.Controller, and a run that is not resumed")
    folder = checked_out(out, resume, overwrite)
    loop = SystemLoop(controller, plant, estimator, int(samples), disturbances, start)
    loop.foresight, loop.batch, loop.random = foresight, batch, np.random.default_rng(seed)
    loop.scoring = Scoring(loop.plant, loop.model, loop.policy, cost, limits, batch)
    loop.begin(start_inputs, record)
    with _started(estimator, loop):
        run = _record(loop, seed, is_stored=folder is not None)
        history: History = loop.run(
            run, folder, resume=resume, overwrite=overwrite, progress=progress
        )
    return history


def _record(loop: SystemLoop, seed: int, is_stored: bool) -> dict[str, Any]:
    policy, estimator, model = loop.policy, loop.estimator, loop.model
    settings = {
        **settings_of(policy, "controller"),
        **settings_of(estimator, "estimator"),
        "samples": loop.samples,
        "foresight": bool(loop.foresight),
        "batch": bool(loop.batch),
        "seed": seed,
        "start_inputs": None if loop.inputs is None else loop.inputs.tolist(),
        "disturbances_sha256": digest(loop.disturbances[: loop.samples]),
        **loop.plant.settings(),
        **loop.scoring.settings(),
    }
    if loop.plant.model is not None:  # equipment is elsewhere by the time a run is resumed
        settings["start_sha256"] = digest(loop.plant.state)
    if is_stored:
        settings["forecast_sha256"] = digest(loop.disturbances)
        settings["initial_estimate_sha256"] = digest(np.array(getattr(estimator, "state", [])))
    if is_stored and model is not None:
        outputs = (
            [policy.terms.stage, policy.terms.levels] if isinstance(policy, Controller) else []
        )
        settings["model_or_parameter_sha256"] = fingerprint(model, outputs)
        own = loop.disturbances[:, : len(model.disturbance_names)]
        settings["input_bounds_sha256"] = digest(bounds_under(model, model.input_names, own))
    held = [*map(column_name, loop.condition_names)]
    columns: dict[str, Any] = {"held": held, "first": loop.scoring.first_columns()}
    columns |= {} if estimator is None else {ESTIMATOR_TABLE: True}
    return {"kind": "system", "columns": columns, "settings": settings}


class _EarlierLoop(NamedTuple):
    """An estimator's memory before and after a loop, and the plant's last state in it."""

    before: dict[str, Array]
    after: dict[str, Array]
    last_state: Array


_EARLIER_LOOPS: MutableMapping[Any, _EarlierLoop] = weakref.WeakKeyDictionary()


@contextlib.contextmanager
def _started(estimator: Any, loop: SystemLoop) -> Iterator[None]:
    """What an earlier loop left in an estimator is undone, unless this loop continues that one."""
    if estimator is None:
        yield
        return

    def memory() -> dict[str, Array]:
        found = getattr(estimator, "memory", {})
        return copy.deepcopy(dict(found)) if isinstance(found, Mapping) else {}

    remembered = isinstance(estimator, Hashable) and hasattr(estimator, "__weakref__")
    earlier, before = _EARLIER_LOOPS.get(estimator) if remembered else None, memory()
    before = before if before and hasattr(estimator, "state") else {}
    if before and earlier and not np.array_equal(earlier.last_state, loop.plant.state):
        after = earlier.after
        if before.keys() == after.keys() and all(
            np.array_equal(before[k], after[k]) for k in after
        ):
            before = earlier.before
            estimator.memory = copy.deepcopy(before)
    if not before:
        estimator.reset(loop.initial_estimate())
    try:
        yield
    finally:
        if remembered:
            _EARLIER_LOOPS[estimator] = _EarlierLoop(before, memory(), loop.plant.state)
