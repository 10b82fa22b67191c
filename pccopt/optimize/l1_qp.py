"""A local minimum of a quadratic plus priced hinges in a box. The quadratic need not be convex.

A slack for each of hundreds of hinges would swamp a few dozen variables. So most hinges count as
linear on the side where they are, DAQP keeps the others from crossing, and a line search passes
through as many corners as pay.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg.lapack

from pccopt.arrays import Array, Mask
from pccopt.optimize.qp import dense_qp

_MOST_ROUNDS = 60
_AT_CORNER = 1e-9
# Nothing counts as flatter than these shares of the steepest slope and bend, or DAQP loses digits.
_OF_SLOPE, _OF_BEND = 1e-5, 1e-10


class Step(NamedTuple):
    """Each multiplier lies between zero and its hinge's price."""

    change: Array
    multipliers: Array


def is_definite(matrix: Array) -> bool:
    return bool(scipy.linalg.lapack.dpotrf(matrix)[1] == 0)


def _convex(hessian: Array, normals: Array, held: Mask, floor: float) -> Array:
    """Positive definite, and true to the upward curvature where no limit or bound holds."""
    identity, count = np.eye(len(held)), min(len(normals) + held.sum(), len(held))
    if is_definite(hessian - floor * identity):
        return hessian
    if len(normals):
        axes = np.linalg.qr(np.vstack([normals, identity[held]]).T, "complete")[0]
    else:
        axes = identity[:, np.argsort(~held)]
    bent = axes.T @ hessian @ axes
    bends = np.abs(bent.diagonal())
    bends[count:], turn = np.linalg.eigh(bent[count:, count:])
    axes[:, count:] = axes[:, count:] @ turn
    convex: Array = (axes * np.maximum(bends, floor)) @ axes.T
    return convex


def _best_share(slope: float, bend: float, corners: Array, jumps: Array) -> float:
    """Where, from 0 to 1, a slope that grows by `bend` and jumps at the corners turns upward."""
    order = np.argsort(corners)
    starts, ends = np.append(0, corners[order]), np.append(corners[order], 1)
    slopes = slope + np.append(0, np.cumsum(jumps[order]))
    rising = slopes + bend * ends > 0
    if not rising.any():
        return 1.0
    piece = rising.argmax()
    return float(max(starts[piece], -slopes[piece] / bend if bend > 0 else 0))


@dataclass(frozen=True)
class L1Qp:
    """In d: gradient . d + d . hessian . d / 2 + prices . max(hinges + slopes . d, 0).

    A hinge with an infinite price is a constraint, which d = 0 must meet.
    """

    gradient: Array
    hessian: Array
    inequalities: Array
    slopes: Array
    prices: Array
    lower: Array
    upper: Array

    @functools.cached_property
    def dear(self) -> Mask:
        """The hinges that are steeper than the cost, so that a step will seldom cross them."""
        steepness = np.abs(self.slopes).max(axis=1) + 1e-300
        mask: Mask = self.prices * steepness > 2 * np.abs(self.gradient).max()
        return mask | np.isinf(self.prices)

    def first_multipliers(self) -> Array:
        """An initial guess: constraints that are cheap to violate stay violated."""
        return np.where((self.inequalities > 0) & ~self.dear, self.prices, 0)

    def optimality_error(self, multipliers: Array) -> float:
        """At d = 0, as IPOPT measures it: the projected gradient, and complementarity."""
        scale = max(1.0, multipliers.sum() / (100 * (len(multipliers) + len(self.gradient))))
        gradient = (self.gradient + multipliers @ self.slopes) / scale
        unused = np.where(self.inequalities > 0, self.prices - multipliers, multipliers)
        complementarity = np.abs(self.inequalities) * np.minimum(unused, 1)
        projected = np.abs(np.clip(-gradient, self.lower, self.upper))
        return float(max(projected.max(), complementarity.max(initial=0)))

    def solve(self, expected: Array, tolerance: float) -> Step:
        """`expected` multipliers save rounds. Out of rounds, it gives the best step so far."""
        prices, slopes, dear, hard = self.prices, self.slopes, self.dear, np.isinf(self.prices)
        charges = np.where(hard, 0, prices)
        change, inequalities = np.zeros(len(self.lower)), self.inequalities
        cornered = (expected > 0) & (expected < prices)
        # Hope that dear hinges can be mended, if the last step did so.
        paid = (inequalities > 0) & ~cornered & ~hard & ~(dear & (expected == 0))
        walls = cornered | (~paid & (inequalities > -_AT_CORNER))
        multipliers, pushed = expected, self.gradient + expected @ slopes
        held = ((self.lower == 0) & (pushed > 0)) | ((self.upper == 0) & (pushed < 0))
        flatness, least_bend = _OF_SLOPE, _OF_BEND * np.abs(self.hessian).max() + 1e-12
        for _ in range(_MOST_ROUNDS):
            gradient = self.gradient + self.hessian @ change + (charges * paid) @ slopes
            floor = flatness * np.abs(gradient).max() + least_bend
            convex = _convex(self.hessian, slopes[cornered], held, floor)
            signs = np.where(paid, -1.0, 1.0)
            found = self._within_walls(convex, gradient, change, signs * inequalities, signs, walls)
            astray = walls & (signs * inequalities > _AT_CORNER) & ~hard
            if found is None and not astray.any():
                break
            if found is None:
                paid, cornered, walls = paid ^ astray, cornered & ~astray, walls & ~astray
                continue
            step, pressures, at_bounds = found
            rises = slopes @ step
            crossing = ~walls & (signs * (inequalities + rises) > _AT_CORNER)
            share = 1.0
            bend = step @ self.hessian @ step
            if crossing.any() or astray.any() or bend > step @ convex @ step:
                turning = (crossing | astray) & (rises != 0)
                corners = np.clip(-inequalities[turning] / rises[turning], 0, 1)
                slope = gradient @ step + (charges * signs * astray) @ rises
                if not astray.any():  # then it descends, but for rounding at the corners
                    slope = min(slope, -step @ convex @ step)
                jumps = prices[turning] * np.abs(rises[turning])
                share = _best_share(slope, max(float(bend), 0), corners, jumps)
            change, inequalities = change + share * step, inequalities + share * rises
            multipliers = np.clip(charges * paid + signs * pressures, 0, prices)
            giving_way = pressures > prices * (1 + 1e-9)
            error = np.abs((convex - share * self.hessian) @ step).max()
            unsettled = crossing.any() or giving_way.any() or (astray.any() and share < 1)
            if error <= tolerance and not unsettled:
                break
            # If that floor is all that holds the steps back, lower it.
            flatness = _OF_SLOPE if unsettled else max(flatness / 10, 1e-3 * _OF_SLOPE)
            at_corner = np.abs(inequalities) <= _AT_CORNER
            flipped = (signs * inequalities > _AT_CORNER) & ~hard | (giving_way & at_corner)
            cornered = at_corner & ~flipped & ((pressures > 0) | crossing)
            ahead = crossing & ~flipped
            loosened = giving_way.any() and share == 1
            walls = ((walls & (dear | (not loosened))) | cornered | ahead) & ~flipped
            paid = paid ^ flipped
            room = np.minimum(change - self.lower, self.upper - change)
            held = at_bounds & (room <= _AT_CORNER)
        for bound in (self.lower, self.upper):
            change = np.where(np.abs(change - bound) < 1e-11, bound, change)
        return Step(change, multipliers)

    def _within_walls(
        self, convex: Array, gradient: Array, at: Array, beyond: Array, signs: Array, walls: Mask
    ) -> tuple[Array, Array, Mask] | None:
        """The best step that no wall is crossed by, its pressure on them, and the bounds met."""
        count = int(walls.sum())
        size = 1 << max(count - 1, 3).bit_length()  # each size of QP is built once
        rows, least = np.zeros((size, len(at))), np.full(size, -1.0)
        rows[:count], least[:count] = -signs[walls, None] * self.slopes[walls], beyond[walls]
        bounds = (self.lower - at, self.upper - at)
        step, duals, at_bounds = dense_qp(len(at), size)(convex, gradient, rows.T, least, *bounds)
        inside = np.clip(step, *bounds)
        if not (np.abs(inside - step).max() < 1e-6 and (rows @ inside - least).min() > -1e-6):
            return None
        pressures = np.zeros(len(walls))
        pressures[walls] = np.maximum(-duals[:count], 0)
        return inside, pressures, at_bounds != 0
