"""Lagrange multipliers at a given point of an NLP, whichever solver found it."""

from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse

from pccopt.arrays import Array
from pccopt.errors import SolveError

# In scaled variables. A constraint can be active if a step of this length reaches it.
TRUST_RADIUS = 1e-3
# Each inequality is relaxed by this share of the radius. Where the multipliers are not unique,
# that selects the smallest.
_RELAXATION = 1e-3


class KktEstimate(NamedTuple):
    """Each multiplier is the derivative of the optimal objective in the bound that is active.

    Attributes:
        rows: The multipliers of the constraints.
        bounds: Those of the variables' bounds.
        residual: What they leave of the gradient of the Lagrangian.
        terms: For each variable, the sum of the magnitudes of the terms in that gradient.
        infeasibility: The largest residual of an equality.
    """

    rows: Array
    bounds: Array
    residual: Array
    terms: Array
    infeasibility: float


def estimate_multipliers(nlp: Any, x: Array, lower: Array, upper: Array) -> KktEstimate:
    """The duals of the LP that linearises the problem in a small trust region around x.

    They minimise the 1-norm of the Lagrangian's gradient plus the complementarity residuals, so no
    threshold has to decide on the active set. `lower` and `upper` replace the bounds on x.

    Raises:
        SolveError: The derivatives are not finite, or the LP cannot be solved.
    """
    gradient, values, entries = nlp.gradient(x), nlp.constraints(x), nlp.jacobian(x)
    if not all(np.isfinite(each).all() for each in (gradient, values, entries)):
        raise SolveError("the model has no finite derivatives at this solution")
    jacobian = scipy.sparse.csr_array((entries, nlp.jacobian_pattern), (len(values), len(x)))
    equal = nlp.constraint_lower == nlp.constraint_upper
    below, above = _room(values - nlp.constraint_lower), _room(nlp.constraint_upper - values)
    reach = abs(jacobian).sum(axis=1)
    at_lower, at_upper = (np.flatnonzero(~equal & (room <= reach)) for room in (below, above))
    down, up = _room(x - lower), _room(upper - x)
    down[lower == upper] = up[lower == upper] = 0
    solved = scipy.optimize.linprog(
        gradient,
        A_ub=scipy.sparse.vstack([-jacobian[at_lower], jacobian[at_upper]]),
        b_ub=np.append(below[at_lower], above[at_upper]),
        A_eq=jacobian[np.flatnonzero(equal)],
        b_eq=np.zeros(equal.sum()),
        bounds=np.column_stack([-np.minimum(down, 1), np.minimum(up, 1)]),
        options={"dual_feasibility_tolerance": 1e-10},
    )
    if not solved.success:
        raise SolveError(f"the multipliers cannot be estimated: {solved.message}")
    rows, (of_lower, of_upper) = (
        np.zeros(len(values)),
        np.split(solved.ineqlin.marginals, [len(at_lower)]),
    )
    rows[equal] = solved.eqlin.marginals
    rows[at_lower] -= of_lower
    rows[at_upper] += of_upper
    reduced = gradient - jacobian.T @ rows
    bounds = np.where(np.where(reduced > 0, down, up) < 1, reduced, 0)
    terms = np.abs(gradient) + abs(jacobian).T @ np.abs(rows)
    infeasibility = float(np.abs(values - nlp.constraint_lower)[equal].max(initial=0))
    return KktEstimate(rows, bounds, reduced - bounds, terms, infeasibility)


def _room(distance: Array) -> Array:
    """In units of the radius. A constraint violated within its tolerance counts as active."""
    room: Array = np.maximum(distance, 0) / TRUST_RADIUS + _RELAXATION
    return room
