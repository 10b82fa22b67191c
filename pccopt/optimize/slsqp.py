"""SciPy's SLSQP on an Nlp whose constraints all have lower bounds alone."""

import math

import numpy as np
import scipy.optimize

from pccopt.arrays import Array
from pccopt.optimize.nlp import NOT_FINITE, Multipliers, Nlp, NlpResult, can_start

_LARGEST_OBJECTIVE = 30.0
_NO_DESCENT = 8


def _dense_jacobian(nlp: Nlp, x: Array) -> Array:
    dense = np.zeros((len(nlp.constraint_lower), len(x)))
    dense[nlp.jacobian_pattern] = nlp.jacobian(x)
    return dense


def _is_optimal(nlp: Nlp, x: Array, multipliers: Array) -> bool:
    """The first-order conditions. SLSQP often stops on an optimum and calls it a failed search."""
    room, gradient = nlp.constraints(x) - nlp.constraint_lower, nlp.gradient(x)
    slope = (gradient - multipliers @ _dense_jacobian(nlp, x)) / max(1, np.abs(gradient).max())
    stationary = np.abs(np.clip(x - slope, nlp.lower, nlp.upper) - x).max() < 1e-5
    complementary = abs(multipliers @ room) < 1e-6 * max(1, abs(nlp.objective(x)))
    return bool(stationary and complementary and room.min(initial=0) > -1e-6)


def solve_slsqp(nlp: Nlp, start: Array, tolerance: float, max_iterations: int) -> NlpResult:
    if not can_start(nlp, start, nlp.gradient(start)):
        return NlpResult(start, False, NOT_FINITE, 0)
    # Its tolerance is absolute, and large penalties would take the objective beyond its digits.
    scale = min(1.0, _LARGEST_OBJECTIVE / max(abs(nlp.objective(start)), 1e-300))
    result = scipy.optimize.minimize(
        lambda x: scale * nlp.objective(x),
        start,
        jac=lambda x: scale * nlp.gradient(x),
        method="SLSQP",
        bounds=scipy.optimize.Bounds(nlp.lower, nlp.upper),
        constraints={
            "type": "ineq",
            "fun": lambda x: nlp.constraints(x) - nlp.constraint_lower,
            "jac": lambda x: _dense_jacobian(nlp, x),
        },
        options={"ftol": tolerance, "maxiter": max_iterations},
    )
    duals = Multipliers(-result.multipliers / scale, *np.zeros((2, len(start))))
    if result.status == _NO_DESCENT and _is_optimal(nlp, result.x, -duals.constraints):
        return NlpResult(result.x, True, "optimal to rounding", result.nit, duals)
    converged = bool(result.success) and math.isfinite(result.fun)
    return NlpResult(result.x, converged, result.message, result.nit, duals)
