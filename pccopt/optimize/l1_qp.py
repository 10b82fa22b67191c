"""The subproblem of the SQP method: a quadratic, convex or not, plus l1 penalties, within bounds.

A slack variable for each of hundreds of constraints would swamp a few dozen variables. So this is
an active-set method. Each penalty term is linear on its current side of its kink, DAQP keeps those
in a working set on that side, and an exact line search passes through as many kinks as pay.
"""

import functools
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import casadi
import numpy as np
import scipy.linalg.lapack

from pccopt.arrays import Array, Indices, Mask
from pccopt.symbolic.evaluator import Buffered

_MAX_ROUNDS = 60
_AT_KINK = 1e-9
_NEAR_KINK = 1e-6
# The least curvature, as shares of the largest gradient and curvature. Below it, DAQP loses digits.
_FLOOR_OF_GRADIENT = 1e-5
_FLOOR_OF_CURVATURE = 1e-10


@functools.lru_cache(maxsize=64)
def _daqp(variables: int, constraints: int, _thread: int) -> Buffered:
    """A dense convex QP solver. Each thread needs its own.

    It takes the Hessian, the gradient, the constraints' transpose and lower bounds, and the
    variables' bounds. It gives the solution, and the multipliers of the constraints and bounds.
    """
    shapes = {
        "h": casadi.Sparsity.dense(variables, variables),
        "a": casadi.Sparsity.dense(constraints, variables),
    }
    options = {"error_on_fail": False, "daqp": {"primal_tol": 1e-10}}
    solver = casadi.conic("qp", "daqp", shapes, options)
    given = ("h", "g", "a", "lba", "lbx", "ubx")
    symbols = {name: casadi.MX.sym(name, solver.sparsity_in(name)) for name in given}
    found = solver(**symbols, uba=np.inf)
    results = [found["x"], found["lam_a"], found["lam_x"]]
    return Buffered(casadi.Function("step", list(symbols.values()), results))


def is_definite(matrix: Array) -> bool:
    return bool(scipy.linalg.lapack.dpotrf(matrix)[1] == 0)


def optimality_error(
    gradient: Array,
    multipliers: Array,
    inequalities: Array,
    penalties: Array,
    lower: Array,
    upper: Array,
) -> float:
    """As IPOPT measures it: the Lagrangian's gradient within these steps, and complementarity."""
    scale = max(1.0, multipliers.sum() / (100 * (len(multipliers) + len(gradient))))
    unused = np.where(inequalities > 0, penalties - multipliers, multipliers)
    complementarity = np.abs(inequalities) * np.minimum(unused, 1)
    projected = np.abs(np.clip(-gradient / scale, lower, upper))
    return float(max(projected.max(), complementarity.max(initial=0)))


def _convexified(hessian: Array, normals: Array, at_bound: Mask, floor: float) -> Array:
    """Positive definite, with the same positive curvature in the active set's null space."""
    identity, count = np.eye(len(hessian)), min(len(normals) + at_bound.sum(), len(hessian))
    if is_definite(hessian - floor * identity):
        return hessian
    if len(normals):
        axes = np.linalg.qr(np.vstack([normals, identity[at_bound]]).T, "complete")[0]
    else:
        axes = identity[:, np.argsort(~at_bound)]
    projected = axes.T @ hessian @ axes
    curvatures = np.abs(projected.diagonal())
    curvatures[count:], rotation = np.linalg.eigh(projected[count:, count:])
    axes[:, count:] = axes[:, count:] @ rotation
    convex: Array = (axes * np.maximum(curvatures, floor)) @ axes.T
    return convex


def _line_search(slope: float, curvature: float, kinks: Array, jumps: Array) -> float:
    """The minimum, from 0 to 1, of a piecewise quadratic whose derivative jumps at the kinks."""
    order = np.argsort(kinks)
    starts, ends = np.append(0, kinks[order]), np.append(kinks[order], 1)
    slopes = slope + np.append(0, np.cumsum(jumps[order]))
    rising = slopes + curvature * ends > 0
    if not rising.any():
        return 1.0
    piece = rising.argmax()
    return float(max(starts[piece], -slopes[piece] / curvature if curvature > 0 else 0))


def _equalities(jacobian: Array, inequalities: Array, among: Mask) -> Iterator[Indices]:
    """The pairs of nearly active rows that are each other's negative, with one of them `among`."""
    near = np.flatnonzero(np.abs(inequalities) <= _NEAR_KINK)
    for i in near[among[near]] if len(near) > 1 else ():
        apart = np.abs(jacobian[near] + jacobian[i]).max(axis=1)
        is_opposite = apart < 1e-12 * np.abs(jacobian[i]).max()
        is_opposite &= np.abs(inequalities[near] + inequalities[i]) <= _AT_KINK
        if is_opposite.any():
            yield np.array([i, near[is_opposite.argmax()]])


@dataclass(frozen=True)
class L1Qp:
    """In d: gradient . d + d . hessian . d / 2 + penalties . max(inequalities + jacobian . d, 0).

    An inequality with an infinite penalty is a hard constraint, which d = 0 must meet.
    """

    gradient: Array
    hessian: Array
    inequalities: Array
    jacobian: Array
    penalties: Array
    lower: Array
    upper: Array

    @functools.cached_property
    def _is_steep(self) -> Mask:
        """The penalty terms that are steeper than the cost, so that a step seldom violates them."""
        steepness = self.penalties * (np.abs(self.jacobian).max(axis=1) + 1e-300)
        mask: Mask = steepness > 2 * np.abs(self.gradient).max()
        return mask | np.isinf(self.penalties)

    def first_multipliers(self) -> Array:
        """An initial guess: constraints that are cheap to violate stay violated."""
        return np.where((self.inequalities > 0) & ~self._is_steep, self.penalties, 0)

    def optimality_error(self, multipliers: Array) -> float:
        """At d = 0."""
        gradient, room = self.gradient + multipliers @ self.jacobian, (self.lower, self.upper)
        return optimality_error(gradient, multipliers, self.inequalities, self.penalties, *room)

    def solve(self, multipliers: Array, tolerance: float) -> tuple[Array, Array]:
        """A local minimum, and its multipliers, each between zero and its penalty.

        The given multipliers are a warm start. Out of rounds, it gives the best step so far.
        """
        penalties, jacobian, steep = self.penalties, self.jacobian, self._is_steep
        hard, inequalities = np.isinf(penalties), self.inequalities
        weights, change = np.where(hard, 0, penalties), np.zeros(len(self.lower))
        active = (multipliers > 0) & (multipliers < penalties)
        # A steep constraint that the last step met is expected to be met again.
        violated = (inequalities > 0) & ~active & ~hard & ~(steep & (multipliers == 0))
        working = active | (~violated & (inequalities > -_AT_KINK))
        lagrangian = self.gradient + multipliers @ jacobian
        at_bound = ((self.lower == 0) & (lagrangian > 0)) | ((self.upper == 0) & (lagrangian < 0))
        flatness = _FLOOR_OF_GRADIENT
        least_curvature = _FLOOR_OF_CURVATURE * np.abs(self.hessian).max() + 1e-12
        for _ in range(_MAX_ROUNDS):
            gradient = self.gradient + self.hessian @ change + (weights * violated) @ jacobian
            floor = flatness * np.abs(gradient).max() + least_curvature
            convex = _convexified(self.hessian, jacobian[active], at_bound, floor)
            signs = np.where(violated, -1.0, 1.0)
            found = self._convex_step(convex, gradient, change, inequalities, signs, working)
            wrong_side = working & (signs * inequalities > _AT_KINK) & ~hard
            if found is None and not wrong_side.any():
                break
            if found is None:
                violated = violated ^ wrong_side
                active, working = active & ~wrong_side, working & ~wrong_side
                continue
            step, duals, on_bounds = found
            rises, share, curvature = jacobian @ step, 1.0, step @ self.hessian @ step
            crossing = ~working & (signs * (inequalities + rises) > _AT_KINK)
            if crossing.any() or wrong_side.any() or curvature > step @ convex @ step:
                turning = (crossing | wrong_side) & (rises != 0)
                kinks = np.clip(-inequalities[turning] / rises[turning], 0, 1)
                slope = gradient @ step + (weights * signs * wrong_side) @ rises
                if not wrong_side.any():  # then it descends, but for rounding at the kinks
                    slope = min(slope, -step @ convex @ step)
                jumps = penalties[turning] * np.abs(rises[turning])
                share = _line_search(slope, max(float(curvature), 0), kinks, jumps)
            change, inequalities = change + share * step, inequalities + share * rises
            multipliers = np.clip(weights * violated + signs * duals, 0, penalties)
            saturated = duals > penalties * (1 + 1e-9)
            error = np.abs((convex - share * self.hessian) @ step).max()
            unsettled = crossing.any() or saturated.any() or (wrong_side.any() and share < 1)
            # Both sides of an equality can carry any common multiplier. It would inflate the merit
            # function's weights, which then reject every long step along a curved constraint.
            met = np.zeros_like(violated)
            for pair in _equalities(jacobian, inequalities, violated):
                if (common := multipliers[pair].min()) > 0 and not saturated[pair].any():
                    multipliers[pair] -= common
                    met[pair] = unsettled = True
            if error <= tolerance and not unsettled:
                break
            # If the floor on the curvature is all that holds the steps back, lower it.
            flatness = _FLOOR_OF_GRADIENT if unsettled else max(flatness / 10, 1e-8)
            at_kink = np.abs(inequalities) <= _AT_KINK
            flipped = (signs * inequalities > _AT_KINK) & ~hard | (saturated & at_kink)
            active = at_kink & ~flipped & ((duals > 0) | crossing)
            loosened = saturated.any() and share == 1
            working = ((working & (steep | (not loosened))) | active | crossing) & ~flipped
            violated = (violated ^ flipped) & ~met
            working, active = working | met, np.where(met, multipliers > 0, active)
            room = np.minimum(change - self.lower, self.upper - change)
            at_bound = on_bounds & (room <= _AT_KINK)
        for bound in (self.lower, self.upper):
            change = np.where(np.abs(change - bound) < 1e-11, bound, change)
        return change, multipliers

    def _convex_step(
        self, convex: Array, gradient: Array, at: Array, values: Array, signs: Array, working: Mask
    ) -> tuple[Array, Array, Mask] | None:
        """The best step that keeps the working set on its sides, its duals, and the bounds met."""
        count = int(working.sum())
        size = 1 << max(count - 1, 3).bit_length()  # each size of QP is built once
        rows, least = np.zeros((size, len(at))), np.full(size, -1.0)
        rows[:count] = -signs[working, None] * self.jacobian[working]
        least[:count] = (signs * values)[working]
        bounds = (self.lower - at, self.upper - at)
        daqp = _daqp(len(at), size, threading.get_ident())
        step, of_rows, of_bounds = daqp(convex, gradient, rows.T, least, *bounds)
        inside = np.clip(step, *bounds)
        if not (np.abs(inside - step).max() < 1e-6 and (rows @ inside - least).min() > -1e-6):
            return None
        active, free = of_rows != 0, of_bounds == 0
        missed = (least - rows @ inside)[active]
        if np.abs(missed).max(initial=0) > _AT_KINK:  # DAQP loses digits on a flat Hessian
            inside[free] += np.linalg.lstsq(rows[np.ix_(active, free)], missed)[0]
            inside = np.clip(inside, *bounds)
        duals = np.zeros(len(working))
        duals[working] = np.maximum(-of_rows[:count], 0)
        return inside, duals, of_bounds != 0
