"""A stage-wise QP with l1 penalties, by active-set steps or else an interior-point method.

Either method turns each inequality into a weight and an offset for the Riccati recursion, which
eliminates its slack. The inequality's new multiplier is then offset + weight * rise.
"""

import math

import numpy as np

from pccopt.compiled.dense import clear, copy, dot, largest, total
from pccopt.compiled.struct import Integers, Struct, Vector
from pccopt.optimize.riccati import Riccati

_ABSENT, _INACTIVE, _ACTIVE, _VIOLATED = range(4)
# An active row of unit length is held by an augmented Lagrangian with this weight.
_STIFFNESS = 1e10
# The weight is raised to these multiples of the row's multiplier and of the Hessian's entries.
_OVER_MULTIPLIER = 1e8
_OVER_CURVATURE = 1e5
# Distances from a constraint, in the variables' scales.
_MET = 1e-11
_NEAR = 1e-8
_ACTIVE_SET_ROUNDS = 12
_DIVERGENCE = 4  # the growth in a round's changes at which the active-set method gives up
_POLISHING_ROUNDS = 4
_INTERIOR_ITERATIONS = 60
_FIRST_BARRIER = 10.0  # over the mean complementarity after a trial step
_TO_BOUNDARY = 0.995
# Inertia correction, after Wächter and Biegler (2006).
_FIRST_SHIFT = 1e-3
_SHIFT_GROWTH = 6.0
_MAX_SHIFT = 1e16
_SHIFT_REDUCTIONS = 4


class StageQp(Struct):
    """Adds penalties . max(inequalities + jacobian . z, 0) to the objective of `riccati`.

    An infinite penalty makes a hard constraint, and a row whose penalty is zero is ignored.

    Attributes:
        multipliers: A warm start, and then the solution's. Each is between zero and its penalty.
        damping: Added to the Hessian's diagonal in the inputs.
        shift: Added to its whole diagonal. A solve raises it until the problem is convex on the
            null space of the active constraints.
        last_shift: The last one that was needed, from which the search for the next one starts.
        is_sparing: Shift only the chains of a tree that need it, and by as little as the active
            set allows. Otherwise one nonconvex scenario shortens the steps of all.
    """

    riccati: Riccati
    inequalities: Vector
    penalties: Vector
    multipliers: Vector
    damping: float
    shift: float
    last_shift: float
    is_sparing: bool
    _kept_sides: Integers
    _sides: Integers
    _lengths: Vector
    _curvature: float
    # The interior point: multipliers y, their distances v from the penalties, slacks s and
    # violations t, with the products y s and v t driven to zero.
    _y: Vector
    _v: Vector
    _s: Vector
    _t: Vector
    _dy: Vector
    _ds: Vector
    _dt: Vector

    def __init__(self, riccati: Riccati) -> None:
        rows = len(riccati.weights)
        names = ("inequalities", "penalties", "multipliers", "_lengths", "_y", "_v", "_s", "_t")
        vectors = {name: np.zeros(rows) for name in (*names, "_dy", "_ds", "_dt")}
        super().__init__(
            riccati=riccati,
            _sides=np.zeros(rows, np.int64),
            _kept_sides=np.zeros(rows, np.int64),
            **vectors,
        )

    def guess_active_set(self, reach: float) -> None:
        """From the multipliers, and the inequalities that are within `reach` of their bound."""
        self._curvature = largest(self.riccati.hessian)
        for r in range(len(self._sides)):
            row, penalty, multiplier = (
                self.riccati.jacobian[r],
                self.penalties[r],
                self.multipliers[r],
            )
            length = self._lengths[r] = max(math.sqrt(dot(row, row)), 1e-2)
            if not penalty > 0:
                self._sides[r], self.multipliers[r] = _ABSENT, 0.0
            elif multiplier >= penalty:
                self._sides[r] = _VIOLATED
            elif multiplier > 0 or self.inequalities[r] > -reach * length:
                self._sides[r] = _ACTIVE
            else:
                self._sides[r] = _INACTIVE

    def _stiffness(self, row: int, multiplier: float) -> float:
        length = self._lengths[row]
        of_hessian = _OVER_CURVATURE * (self._curvature + self.shift)
        return max(_STIFFNESS, of_hessian, _OVER_MULTIPLIER * multiplier * length) / (
            length * length
        )

    def weigh_active_set(self, keeps_weights: bool) -> None:
        weights, offsets = self.riccati.weights, self.riccati.offsets
        for r in range(len(weights)):
            if self._sides[r] == _ACTIVE:
                if not keeps_weights:
                    weights[r] = self._stiffness(r, self.multipliers[r])
                offsets[r] = self.multipliers[r] + weights[r] * self.inequalities[r]
            else:
                weights[r] = 0.0
                offsets[r] = self.penalties[r] if self._sides[r] == _VIOLATED else 0.0

    def raise_shift(self) -> bool:
        """In all stages. False once that is hopeless."""
        for chain in range(len(self.riccati.is_shifted)):
            self.riccati.is_shifted[chain] = 1
        return self._grow_shift()

    def _grow_shift(self) -> bool:
        first = max(self.last_shift / 3, 1e-8) if self.last_shift else _FIRST_SHIFT
        self.shift = _SHIFT_GROWTH * self.shift if self.shift else first
        return self.shift < _MAX_SHIFT

    def factorise(self) -> bool:
        """Shift the chains that fail, and all of them if the root still does."""
        riccati = self.riccati
        for chain in range(0 if self.shift else len(riccati.is_shifted)):
            riccati.is_shifted[chain] = 0 if self.is_sparing else 1
        while not riccati.factorise(self.damping, self.shift):
            is_known = False
            for chain in range(len(riccati.failures)):
                if riccati.failures[chain]:
                    is_known = is_known or riccati.is_shifted[chain] > 0
                    riccati.is_shifted[chain] = 1
            if riccati.failures[0] and is_known:
                if not self.raise_shift():
                    return False
            elif (is_known or not self.shift) and not self._grow_shift():
                return False
        return True

    def solve(self, accuracy: float) -> bool:
        """From the guessed active set, to a gap of about `accuracy`. False if it is not finite."""
        shift = self.shift
        if not self._by_active_set(_ACTIVE_SET_ROUNDS):
            self.shift = shift
            if not self._by_interior_point(accuracy):
                return False
            if self.is_sparing and not self._lower_shift(shift, accuracy):
                return False
        self.last_shift = self.shift or self.last_shift
        return math.isfinite(total(self.riccati.step) + total(self.riccati.costates))

    def _lower_shift(self, least: float, accuracy: float) -> bool:
        """The interior point's path needs a larger shift than its solution's active set does."""
        for _ in range(_SHIFT_REDUCTIONS):
            shift = self.shift
            if shift <= least:
                break
            copy(self._y, self.multipliers)
            for r in range(len(self._sides)):
                self._kept_sides[r] = self._sides[r]
            self.shift = max(shift / 10, least)
            if not self._by_active_set(_ACTIVE_SET_ROUNDS // 2):
                self.shift = shift
                copy(self.multipliers, self._y)
                for r in range(len(self._sides)):
                    self._sides[r] = self._kept_sides[r]
                return self._by_active_set(_POLISHING_ROUNDS) or self._by_interior_point(accuracy)
            if self.shift >= 0.5 * shift:
                break
        return True

    def estimate(self, row: int) -> float:
        """The row's multiplier after the last linear solve, which may be outside its range."""
        riccati = self.riccati
        estimate: float = riccati.offsets[row] + riccati.weights[row] * riccati.rises[row]
        return estimate

    def _by_active_set(self, rounds: int) -> bool:
        """The primal-dual active-set method: exact, and quick from a good guess. It may cycle."""
        riccati, keeps_factors, fewest = self.riccati, False, len(self._sides)
        for _ in range(rounds):
            self.weigh_active_set(keeps_factors)
            if not (keeps_factors or self.factorise()):
                return False
            riccati.solve(riccati.gradient, riccati.residuals)
            met = _MET + _NEAR * min(largest(riccati.step), 1.0)
            changes, distance = self._revise_sides(met)
            if not changes and distance <= met:
                return True
            if changes > _DIVERGENCE * (fewest + 1):
                return False
            keeps_factors, fewest = not changes and distance < 1e-6, min(fewest, changes)
        return False

    def _revise_sides(self, met: float) -> tuple[int, float]:
        """Return how many rows changed, and the furthest that an active one is from its bound.

        Rows are released in a round of their own, as too many active ones spoil all estimates.
        """
        released = added = 0
        distance = 0.0
        for r in range(len(self._sides)):
            if self._sides[r] == _ACTIVE and self.estimate(r) < 0:
                self._sides[r] = _INACTIVE
                released += 1
        for r in range(len(self._sides)):
            side, multiplier, penalty = self._sides[r], self.estimate(r), self.penalties[r]
            beyond = (self.inequalities[r] + self.riccati.rises[r]) / self._lengths[r]
            self.multipliers[r] = min(max(multiplier, 0.0), penalty)
            if side == _ACTIVE:
                distance = max(distance, abs(beyond))
            if side == _ACTIVE and multiplier > penalty:
                if released:
                    self.multipliers[r] = 0.0
                else:
                    self._sides[r] = _VIOLATED
            elif not released and (
                (side == _INACTIVE and beyond > met) or (side == _VIOLATED and beyond < -met)
            ):
                self._sides[r] = _ACTIVE
            added += self._sides[r] != side
        return released + added, distance

    def keep_estimates(self) -> None:
        for r in range(len(self.multipliers)):
            self.multipliers[r] = min(max(self.estimate(r), 0.0), self.penalties[r])

    def _by_interior_point(self, accuracy: float) -> bool:
        """Mehrotra's predictor-corrector method, from which the active-set method takes over."""
        riccati = self.riccati
        barrier = first = self._start_inside()
        infeasibility, polish_below = 1.0, 1e-4 * first
        for _ in range(_INTERIOR_ITERATIONS):
            shift = self.shift
            self._aim(0.0, 0.0)
            if not self.factorise():
                return False
            if self.shift > shift and barrier < 1e-3 * first:  # it is another problem now
                barrier, infeasibility = self._start_inside(), 1.0
                continue
            riccati.solve(riccati.gradient, riccati.residuals)
            share = self._complementarity(self._direction(0.0, 0.0)) / barrier
            target = barrier * min(share * share * share, 1.0)
            self._aim(target, 1.0)
            riccati.solve(riccati.gradient, riccati.residuals)
            length = _TO_BOUNDARY * self._direction(target, 1.0)
            for r in range(len(self._y)):
                self._y[r] += length * self._dy[r]
                self._v[r] -= length * self._dy[r]
                self._s[r] += length * self._ds[r]
                self._t[r] += length * self._dt[r]
            barrier, infeasibility = self._complementarity(0.0), (1 - length) * infeasibility
            is_done = barrier * len(self._y) < 1e-3 * accuracy and infeasibility < 1e-8
            if is_done or (barrier < polish_below and infeasibility < 1e-3):
                if self._polish():
                    return True
                polish_below = 1e-3 * barrier
            if is_done or not barrier > 0:
                break
        self._aim(barrier, 0.0)
        if not self.factorise():
            return False
        riccati.solve(riccati.gradient, riccati.residuals)
        self.keep_estimates()
        return True

    def _start_inside(self) -> float:
        """Choose the initial interior point, and return its barrier parameter.

        One affine-scaling step shows how large the multipliers and the slacks will be.
        """
        riccati, products = self.riccati, 0.0
        least = max(0.1 * largest(riccati.gradient), 1e-2)
        clear(riccati.rises)
        self._centre(least)
        self._aim(0.0, 0.0)
        if not self.factorise():
            return least
        riccati.solve(riccati.gradient, riccati.residuals)
        for r in range(len(self._y)):
            products += min(abs(self.estimate(r)), self.penalties[r]) * self._distance(r)
        barrier = max(least, _FIRST_BARRIER * products / len(self._y))
        self._centre(barrier)
        return barrier

    def _distance(self, row: int) -> float:
        return abs(self.inequalities[row] + self.riccati.rises[row]) + 0.1 * self._lengths[row]

    def _centre(self, barrier: float) -> None:
        for r in range(len(self._y)):
            self._y[r] = min(barrier / self._distance(r), self.penalties[r] / 2)
            self._v[r] = self.penalties[r] - self._y[r]
            self._s[r] = self._t[r] = self._dy[r] = self._ds[r] = self._dt[r] = 0.0
            if self._sides[r] != _ABSENT:
                self._s[r], self._t[r] = barrier / self._y[r], barrier / self._v[r]

    def _aim(self, barrier: float, correction: float) -> None:
        """For a Newton step to this barrier, with this share of Mehrotra's correction."""
        weights, offsets = self.riccati.weights, self.riccati.offsets
        for r in range(len(weights)):
            weights[r] = offsets[r] = 0.0
            if self._sides[r] != _ABSENT:
                y, v, second = self._y[r], self._v[r], correction * self._dy[r]
                least = 0.01 / self._stiffness(r, y)
                weights[r] = 1 / (self._s[r] / y + self._t[r] / v + least)
                apart = (barrier - second * self._ds[r]) / y - (barrier + second * self._dt[r]) / v
                offsets[r] = y + weights[r] * (self.inequalities[r] + apart)

    def _direction(self, barrier: float, correction: float) -> float:
        """Recover that Newton step. Return how much of it stays inside."""
        inverse = 1.0
        for r in range(len(self._y)):
            if self._sides[r] != _ABSENT:
                y, v, s, t = self._y[r], self._v[r], self._s[r], self._t[r]
                second = correction * self._dy[r]
                dy = self._dy[r] = self.estimate(r) - y
                ds = self._ds[r] = (barrier - second * self._ds[r] - s * dy) / y - s
                dt = self._dt[r] = (barrier + second * self._dt[r] + t * dy) / v - t
                inverse = max(inverse, -dy / y, dy / v, -ds / s, -dt / t if t > 0 else 0.0)
        return 1 / inverse

    def _complementarity(self, length: float) -> float:
        """The mean of the products, after this share of the step."""
        products, count = 0.0, 0
        for r in range(len(self._y)):
            if self._sides[r] != _ABSENT:
                change = length * self._dy[r]
                products += (self._y[r] + change) * (self._s[r] + length * self._ds[r])
                count += 1
                if self._t[r] > 0:
                    products += (self._v[r] - change) * (self._t[r] + length * self._dt[r])
                    count += 1
        return products / max(count, 1)

    def _polish(self) -> bool:
        """Of each product's two factors, the one that shrank faster is taken to vanish."""
        copy(self.multipliers, self._y)
        for r in range(len(self._y)):
            if self._sides[r] == _ABSENT:
                continue
            self._sides[r] = _ACTIVE
            if self._dy[r] * self._s[r] < self._ds[r] * self._y[r]:
                self._sides[r] = _INACTIVE
            elif self._t[r] > 0 and -self._dy[r] * self._t[r] < self._dt[r] * self._v[r]:
                self._sides[r] = _VIOLATED
        shift = self.shift
        is_solved = self._by_active_set(_POLISHING_ROUNDS)
        self.shift = self.shift if is_solved else shift
        return is_solved
