"""Checks of models and plans for what may not be what the user meant."""

import functools
import math
import warnings
from collections.abc import Sequence
from operator import ge, le

import numpy as np
from pyomo.environ import Objective

from pccopt.arrays import Array, all_true
from pccopt.control.costs import Terms
from pccopt.control.instance import Instance
from pccopt.control.plan import Plan
from pccopt.errors import InputError, RangeWarning, SolveError
from pccopt.system.bounds import check_bounds, check_input, present_bounds
from pccopt.system.continuous import Model
from pccopt.system.model import DiscreteModel

# In scales of a state.
_BOUND_TOLERANCE = 1e-3
_INTEGRATION_TOLERANCE = 2e-2
_NEARBY = 0.1
_REFINEMENT = 8
_LEAST_SHORT_STEPS = 32
_NO_ROWS = np.empty((0, 0))


def check_model(model: Model, terms: Terms, *, penalises_moves: bool) -> None:
    """Reject what the Pyomo model states and a controller would otherwise pass over."""
    parsed = model.equations.parsed
    for name in model.input_names:
        check_input(parsed, name)
    for name in model.state_names:
        check_bounds(parsed, name)
    if not (terms.has_cost or penalises_moves or not terms.hard.all()):
        for objective in parsed.catalogue.model.component_data_objects(Objective, active=True):
            raise InputError(
                f"a controller does not read the objective {objective.name}; pass its integrand "
                "as `cost` and its final part as `terminal_cost`, or deactivate it"
            )


def warn_of_other_final_time(problem: Instance, is_constant: Sequence[bool]) -> None:
    """A model with final-time constraints may state one whole problem, on its own times."""
    model, parsed = problem.model, problem.model.equations.parsed
    if not parsed.terminal or problem.sample or "discrete_time" in model.features:
        return
    for name, is_held in zip(model.input_names, is_constant, strict=True):
        if (
            not is_held
            and None in parsed.catalogue.entries[name]
            and parsed.entry(name).is_variable_type()
        ):
            text = (
                f"the input {name} has no time index, but takes a value in each control interval; "
                "for one value, list it in constant_inputs"
            )
            warnings.warn(text, RangeWarning, stacklevel=5)
    span = parsed.catalogue.time.last() - parsed.catalogue.time.first()
    horizon = problem.costs.counted * model.sample
    if any(is_constant) and not math.isclose(horizon, span, rel_tol=1e-6):
        warnings.warn(
            f"{parsed.terminal[0].name} is imposed at the horizon's end, at time {horizon:g}, and "
            f"the model's time spans {span:g}; for a free final time, make moves * hold * sample "
            "equal to that span",
            RangeWarning,
            stacklevel=5,
        )


def warn_of_crossed_bounds(problem: Instance, plan: Plan) -> None:
    """People bound states to guard a solver as often as to limit them, so this only warns."""
    model, counted = problem.model, problem.costs.counted
    stated = present_bounds(model, model.state_names)
    if stated.is_unbounded:
        return
    bounds = stated.under(model, problem.forecast[:counted] if stated.needs_forecast else _NO_ROWS)
    sizes, lowest, highest = _tolerated(bounds.tobytes(), model.state_scale.tobytes())
    extremes = problem.known_extremes(plan)
    if (
        extremes
        and all(map(le, lowest, extremes.lowest))
        and all(map(ge, highest, extremes.highest))
    ):
        return
    paths = problem.path(plan).states.reshape(-1, len(problem.move_of), len(problem.start))
    states = paths[:, :counted]
    beyond = (np.array([bounds[0] - states, states - bounds[1]]) / sizes[:, None]).max(
        axis=(0, 1, 2)
    )
    if beyond.max() > _BOUND_TOLERANCE:
        warnings.warn(
            f"the solution takes {model.state_names[beyond.argmax()]} beyond its variable's "
            "bounds, which are enforced for inputs only; to enforce them on a state, pass a Limit",
            RangeWarning,
            stacklevel=4,
        )


@functools.lru_cache(maxsize=16)
def _tolerated(stated: bytes, state_scale: bytes) -> tuple[Array, list[float], list[float]]:
    """The sizes that excesses are measured in, and the range of each state that always passes."""
    scale = np.frombuffer(state_scale)
    bounds = np.frombuffer(stated).reshape(2, -1, len(scale))
    sizes = np.minimum(np.where(bounds != 0, 10 * np.abs(bounds), np.inf), scale)
    lowest, highest = (
        bounds[0] - _BOUND_TOLERANCE * sizes[0],
        bounds[1] + _BOUND_TOLERANCE * sizes[1],
    )
    return sizes, lowest.max(axis=0).tolist(), highest.min(axis=0).tolist()


def warn_of_long_delays(problem: Instance) -> None:
    """An input whose dead time outlasts the prediction horizon has no effect on the plan."""
    samples = len(problem.move_of)
    for name, delay in problem.model.equations.parsed.delays.items():
        if delay >= samples and name in problem.model.input_names:
            warnings.warn(
                f"{name} is delayed by {delay} samples, and the prediction horizon has only "
                f"{samples}, so the controller cannot see its effect; increase `moves` or `hold`",
                RangeWarning,
                stacklevel=4,
            )


class GridCheck:
    """Checks a plan's first sample against IDAS, unless it is near the last that clearly passed.

    Collocation may be too coarse, or on a false root.
    """

    def __init__(self) -> None:
        self._passed: tuple[Array, Array] | None = None  # a point, and how far around it

    def warn_of_coarse_steps(self, problem: Instance, plan: Plan) -> None:
        model = problem.model if problem.model.correction is None else problem.model.physics
        if model.equations.dae.is_discrete:
            return
        start, inputs = problem.start, np.asarray(plan.moves)[0]
        grid = (model.sample, model.elements, model.points)
        point = np.concatenate((start, inputs, problem.idle_rows[0, len(inputs) :], grid))
        if self._passed and all_true(np.abs(point - self._passed[0]) <= self._passed[1]):
            return
        first = point[None, len(start) : len(start) + len(inputs) + len(model.disturbance_names)]
        if not _agrees_with_short_steps(model, start, first):
            _compare_with_idas(model, start, first)
            return
        # Disturbances are measured by their own size. Parameters and the grid must stay the same.
        sizes = (model.state_scale, model.equations.input_scale, np.abs(first[0, len(inputs) :]))
        reach = np.zeros(len(point))
        reach[: len(start) + first.size] = _NEARBY * np.concatenate(sizes)
        self._passed = point, reach


def _compare_with_idas(model: DiscreteModel, start: Array, first: Array) -> None:
    try:
        ends = [integrate(start, first)[0] for integrate in (model.simulate, model.rollout)]
    except SolveError:
        return  # nothing to compare with
    apart = np.abs(ends[0] - ends[1]) / np.maximum(model.state_scale, np.abs(ends[0]))
    if apart.max() > _INTEGRATION_TOLERANCE:
        worst = apart.argmax()
        warnings.warn(
            "after one sample the controller's fixed-step integrator predicts "
            f"{model.state_names[worst]} = {ends[1][worst]:.4g}, but the adaptive integrator IDAS "
            f"gives {ends[0][worst]:.4g}; give the System more `elements`",
            RangeWarning,
            stacklevel=5,
        )


def _agrees_with_short_steps(model: DiscreteModel, start: Array, conditions: Array) -> bool:
    """Whether far shorter elements resolve this sample and end close by, so IDAS need not run."""
    finer = model.with_elements(max(_REFINEMENT * model.elements, _LEAST_SHORT_STEPS))
    given = (start[None], model.dae_parameters(conditions)[None])
    coarse, fine = model.radau.try_advance(*given), finer.radau.try_advance(*given)
    if coarse is None or fine is None:
        return False
    path = np.concatenate((start[None], fine[0, 0, model.points - 1 :: model.points]))
    allowed = _INTEGRATION_TOLERANCE / 2 * np.maximum(model.state_scale, np.abs(path[-1]))
    # Both would damp out a mode that is too fast for either, but that leaves a kink in the path.
    kinks = np.abs(path[2:] - 2 * path[1:-1] + path[:-2])
    kinks[0, len(model.differential_names) :] = 0  # the algebraic states may jump at the start
    for line in model.equations.dae.lines:
        kinks[0, line.states] = 0
    return all_true(kinks <= allowed) and all_true(np.abs(coarse[0, 0, -1] - path[-1]) <= allowed)
