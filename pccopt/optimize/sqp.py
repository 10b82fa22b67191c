"""Fletcher's Sl1QP: Newton steps in a trust region, on a cost plus priced hinges in a box."""

import dataclasses
import time
from typing import Protocol

import numpy as np

from pccopt.arrays import Array
from pccopt.optimize.ipopt import OUT_OF_TIME
from pccopt.optimize.l1_qp import L1Qp, is_definite
from pccopt.optimize.nlp import NOT_FINITE, Multipliers, NlpResult

_FIRST_RADIUS, _LEAST_RADIUS = 1.0, 1e-9
# The Hessian is kept after a step this short that cut the error to this share.
_SHORT_STEP, _QUICK = 0.05, 0.1
# A Hessian foretells well if a step gains what it promised to within this share.
_FORETOLD = 0.03
# A step to a point without slopes, such as a bound at which a flow stops, is cut to this share.
_SHORT_OF = 0.99
# Gains below this share of the merit are lost in the error of the rollouts.
_NOISE = 1e-11


class Hinged(Protocol):
    """Minimise cost + prices . max(hinges, 0). The variables should span about one each.

    A hinge with an infinite price is a linear constraint, which the start must meet.
    """

    bounds: Array
    prices: Array

    def values(self, x: Array) -> tuple[float, Array]:
        """The cost, which is NaN where the model fails, and the hinges."""

    def slopes(self, x: Array) -> tuple[Array, Array]: ...

    def curvature(self, x: Array, multipliers: Array) -> Array: ...

    def own_curvature(self, x: Array, multipliers: Array) -> Array:
        """Gauss and Newton's Hessian, which leaves out the curvature of the model."""


def optimality_error(qp: L1Qp, multipliers: Array) -> float:
    """As IPOPT measures it: the slope that no bound holds, and complementarity."""
    scale = max(1.0, multipliers.sum() / (100 * (len(multipliers) + len(qp.gradient))))
    slope = (qp.gradient + multipliers @ qp.slopes) / scale
    unused = np.where(qp.inequalities > 0, qp.prices - multipliers, multipliers)
    apart = np.abs(qp.inequalities) * np.minimum(unused, 1)
    return float(max(np.abs(np.clip(-slope, qp.lower, qp.upper)).max(), apart.max(initial=0)))


def damped(hessian: Array, error: float) -> Array:
    """Damping in proportion to the error keeps the steps short along a valley of optima."""
    return hessian + 1e-2 * min(error, 1) * np.eye(len(hessian))


def _finite_slopes(problem: Hinged, x: Array) -> tuple[Array, Array] | None:
    gradient, slopes = problem.slopes(x)
    return (gradient, slopes) if np.isfinite(gradient.sum() + slopes.sum()) else None


def _optimal(x: Array, steps: int, of_hinges: Array) -> NlpResult:
    return NlpResult(x, True, "optimal", steps, Multipliers(of_hinges, np.empty(0), np.empty(0)))


def solve_sqp(
    problem: Hinged, start: Array, tolerance: float, most_steps: int, deadline: float
) -> NlpResult:
    """Each iteration is one trial step. A point at which the model fails only shortens it."""
    (lower, upper), prices = problem.bounds, problem.prices
    x, (cost, inequalities) = np.clip(start, lower, upper), problem.values(start)
    multipliers, charges = np.zeros(len(prices)), np.where(np.isinf(prices), 0, prices)
    radius, steps, cap, kept, simple, stale = _FIRST_RADIUS, 0, 0.0, 1.0, True, True
    hessian, last_error, length = np.zeros((len(x), len(x))), np.inf, np.inf

    def merit(cost: float, inequalities: Array) -> float:
        # At their whole prices, limits would refuse each step along their curve.
        return float(cost + np.minimum(charges, cap) @ np.maximum(inequalities, 0))

    linear = (
        _finite_slopes(problem, x) if np.isfinite(np.append(inequalities, cost)).all() else None
    )
    while linear:
        gradient, slopes = linear
        here = L1Qp(gradient, hessian, inequalities, slopes, prices, lower - x, upper - x)
        if not steps:
            multipliers = np.where((inequalities > 0) & ~here.dear, prices, 0)
        error = optimality_error(here, multipliers)
        if error <= 0.01 * tolerance:
            return _optimal(x, steps, multipliers)
        if not steps or error > tolerance:
            # Gauss and Newton's Hessian is cheap, and serves while it is convex and foretells well.
            simple = simple and (not steps or abs(kept - 1) < _FORETOLD or length > _SHORT_STEP)
            if simple:
                hessian = problem.own_curvature(x, multipliers)
                simple = is_definite(hessian)
            if not simple and (stale or length > _SHORT_STEP or error > _QUICK * last_error):
                hessian, stale = problem.curvature(x, multipliers), False
        if not np.isfinite(hessian).all():
            break
        last_error, kept, accuracy = error, -np.inf, 0.1 * max(tolerance, min(error, 0.1) ** 2)
        while not kept > 0.01:
            reach = np.maximum(lower - x, -radius), np.minimum(upper - x, radius)
            qp = L1Qp(gradient, damped(hessian, error), inequalities, slopes, prices, *reach)
            step, found = qp.solve(multipliers, accuracy)
            cap = max(cap / 2, 2 * found[charges > 0].max(initial=0))
            now, length = merit(cost, inequalities), np.abs(step).max()
            expected = (
                cost + float((gradient + hessian @ step / 2) @ step),
                inequalities + slopes @ step,
            )
            noise = _NOISE * max(abs(now), 1)
            promised = max(now - merit(*expected), 0) + noise
            # Along a flat valley, slopes within the tolerance can still add up to a gain.
            spent = steps >= most_steps or radius < _LEAST_RADIUS
            if (spent or promised <= 0.1 * tolerance + noise) and (
                min(error, optimality_error(here, found)) <= tolerance
            ):
                better = error <= optimality_error(here, found)
                return _optimal(x, steps, multipliers if better else found)
            if time.perf_counter() > deadline:
                return NlpResult(x, False, OUT_OF_TIME, steps)
            if spent:
                ending = "iteration limit" if steps >= most_steps else "search direction too small"
                return NlpResult(x, False, ending, steps)
            trial, steps = problem.values(x + step), steps + 1
            kept = (now - merit(*trial) + noise) / promised
            if kept < 0.25 and merit(trial[0], expected[1]) < now - 0.25 * promised:
                # The hinges' curvature spoilt the step, so aim at them as they are there.
                bent = np.where(charges > 0, trial[1] - slopes @ step, inequalities)
                step, found = dataclasses.replace(qp, inequalities=bent).solve(found, accuracy)
                trial = problem.values(x + step)
                kept = (now - merit(*trial) + noise) / promised
            if not (kept > 0.25 and length):
                radius = length / 3
            elif kept > 0.7:
                radius = max(radius, 2 * length)
        if not (linear := _finite_slopes(problem, x + step)):
            step = _SHORT_OF * step
            trial = problem.values(x + step)
            linear = _finite_slopes(problem, x + step) if np.isfinite(merit(*trial)) else None
        x, (cost, inequalities), multipliers = np.clip(x + step, lower, upper), trial, found
    return NlpResult(x, False, NOT_FINITE, steps)
