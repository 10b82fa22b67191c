"""Newton steps on a small dense Nlp from near its optimum, each a QP that DAQP solves."""

import time

import casadi
import numpy as np

from pccopt.numerics.arrays import Array, Mask
from pccopt.numerics.nlp import Nlp, NlpResult
from pccopt.numerics.qp import dense_qp

# No direction counts as flatter than this share of the steepest curvature.
_FLATTEST = 1e-9


def _convex(hessian: Array, normals: Array, damping: float) -> tuple[Array, float]:
    """A positive definite Hessian, and the stiffness added along the active constraints' normals.

    That stiffness changes no step that keeps them active, and leaves less curvature to flip.
    """
    stiffness = float(np.abs(hessian).max()) + 1
    bends, axes = np.linalg.eigh(hessian + stiffness * normals.T @ normals)
    bends = np.abs(bends) + max(damping, _FLATTEST * stiffness)
    return (axes * bends) @ axes.T, stiffness


def solve_nearby(
    nlp: Nlp, start: Array, count: int, tolerance: float, most_steps: int, deadline: float
) -> NlpResult:
    """For constraints with lower bounds alone, in the first `count` variables.

    Each other variable is the slack of one of the first constraints, and is held at zero. There is
    no line search, so the answer counts only if it is optimal and no worse than the start.
    """
    x, rows = start.copy(), len(nlp.constraint_lower)
    ceiling, x[count:] = nlp.objective(start), 0
    hessian, jacobian, duals = np.zeros((count, count)), np.zeros((rows, len(x))), np.zeros(rows)
    held: Mask = np.zeros(count, dtype=bool)
    for steps in range(most_steps + 1 if casadi.has_conic("daqp") else 0):
        room, whole_gradient = nlp.constraints(x) - nlp.constraint_lower, nlp.gradient(x)
        jacobian[nlp.jacobian_pattern] = nlp.jacobian(x)
        slopes, (gradient, prices) = jacobian[:, :count], np.split(whole_gradient, [count])
        below, above = (nlp.lower - x)[:count], (nlp.upper - x)[:count]
        pull = np.abs(np.clip(-gradient - duals @ slopes, below, above)).max()
        error = np.max([pull, -room.min(initial=0), np.abs(duals * room).max(initial=0)])
        if not (np.isfinite(error) and np.isfinite(slopes).all()) or time.perf_counter() > deadline:
            break
        if error <= tolerance:
            sound = (-duals[: len(prices)] <= prices).all() and nlp.objective(
                x
            ) <= ceiling + tolerance
            return NlpResult(x, bool(sound), "optimal after Newton steps", steps)
        hessian[nlp.hessian_pattern] = hessian[nlp.hessian_pattern[::-1]] = nlp.hessian(
            x, duals, 1.0
        )
        if steps == most_steps or not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
            break
        active = duals < 0
        lengths = np.linalg.norm(slopes[active], axis=1) + 1e-300
        normals = np.vstack([slopes[active] / lengths[:, None], np.eye(count)[held]])
        # Damping in proportion to the error keeps the steps short along a valley of optima.
        convex, stiffness = _convex(hessian, normals, min(pull, 1))
        gradient = gradient + stiffness * (room[active] / lengths) @ normals[: active.sum()]
        step, duals, at_bounds = dense_qp(count, rows)(
            convex, gradient, slopes.T, -room, below, above
        )
        if not (slopes @ step + room >= -tolerance).all():
            break
        x[:count] += np.clip(step, below, above)
        held, duals = at_bounds != 0, np.minimum(duals, 0)
    return NlpResult(start, False, "Newton steps did not suffice", 0)
