"""Warnings of plans that solve their problem, where that may not be what the user meant."""

import warnings

import numpy as np

from pccopt.control.instance import Instance, Plan
from pccopt.errors import RangeWarning, SolveError

# In scales of a state.
_BEYOND, _APART = 1e-3, 2e-2


def warn_of_crossed_bounds(problem: Instance, plan: Plan) -> None:
    """People bound states to guard a solver as often as to limit them, so this only warns."""
    model, (lower, upper) = problem.model, problem.model.equations.dae.bounds
    if np.isinf([lower, upper]).all():
        return
    states = problem.predict(plan.moves, plan.states).states[: problem.costs.counted]
    beyond = np.maximum(lower - states, states - upper).max(axis=0) / model.state_scale
    if beyond.max() > _BEYOND:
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
    if apart.max() > _APART:
        worst = apart.argmax()
        warnings.warn(
            f"after one sample the controller expects {model.state_names[worst]} = "
            f"{ends[1][worst]:.4g}, and IDAS gives {ends[0][worst]:.4g}; "
            f"give the system more elements",
            RangeWarning,
            stacklevel=4,
        )
