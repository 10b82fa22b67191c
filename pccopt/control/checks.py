"""Checks of models and plans for what may not be what the user meant."""

import warnings

import numpy as np
from pyomo.environ import Objective

from pccopt.control.costs import Terms
from pccopt.control.instance import Instance, Plan
from pccopt.errors import InputError, RangeWarning, SolveError
from pccopt.system.bounds import bounds_under, check_bounds, check_input
from pccopt.system.continuous import Model

# In scales of a state.
_BOUND_TOLERANCE = 1e-3
_INTEGRATION_TOLERANCE = 2e-2


def check_model(model: Model, terms: Terms, *, penalises_moves: bool) -> None:
    """Refuse what the Pyomo model states and a controller would otherwise pass over."""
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


def warn_of_crossed_bounds(problem: Instance, plan: Plan) -> None:
    """People bound states to guard a solver as often as to limit them, so this only warns."""
    model = problem.model
    bounds = bounds_under(model, model.state_names, problem.forecast[: problem.costs.counted])
    if np.isinf(bounds).all():
        return
    states = problem.path(plan).states[: problem.costs.counted]
    sizes = np.where(np.isfinite(bounds) & (bounds != 0), 10 * np.abs(bounds), np.inf)
    excess = np.array([bounds[0] - states, states - bounds[1]])
    beyond = (excess / np.minimum(sizes, model.state_scale)).max(axis=(0, 1))
    if beyond.max() > _BOUND_TOLERANCE:
        warnings.warn(
            f"the plan takes {model.state_names[beyond.argmax()]} beyond its variable's bounds, "
            "which only an input keeps to; to enforce them, pass a Limit",
            RangeWarning,
            stacklevel=4,
        )


def warn_of_coarse_steps(problem: Instance, plan: Plan) -> None:
    """Checks the first sample against IDAS. Collocation may be too coarse, or on a false root."""
    model = problem.model if problem.model.correction is None else problem.model.physics
    first = problem.conditions(np.asarray(plan.moves))[:1]
    try:
        ends = [integrate(problem.start, first)[0] for integrate in (model.simulate, model.rollout)]
    except SolveError:
        return  # nothing to compare with
    apart = np.abs(ends[0] - ends[1]) / np.maximum(model.state_scale, np.abs(ends[0]))
    if apart.max() > _INTEGRATION_TOLERANCE:
        worst = apart.argmax()
        warnings.warn(
            f"after one sample the controller expects {model.state_names[worst]} = "
            f"{ends[1][worst]:.4g}, and IDAS gives {ends[0][worst]:.4g}; "
            f"give the system more elements",
            RangeWarning,
            stacklevel=4,
        )
