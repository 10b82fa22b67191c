"""Quasi-Newton steps in a trust region, on a smooth cost plus priced hinges in a box.

It needs no second derivatives, and a point that cannot be evaluated only shortens the step.
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from pccopt.arrays import Array
from pccopt.optimize.qp import dense_qp

_FIRST_RADIUS, _LARGEST_RADIUS, _LEAST_RADIUS = 0.1, 0.4, 1e-6
# Steps are judged at lower prices than the hinges have, as a step along a curved limit leaves it.
_LEAST_WEIGHT, _OVER_MULTIPLIER = 0.01, 2.0
# Each size of QP is built once, so the sizes are rounded up.
_GRAIN = 8


class Local(NamedTuple):
    """What holds at a point. A hinge counts where it is positive. `found` is the caller's."""

    cost: float
    gradient: Array
    inequalities: Array
    slopes: Array
    found: Any = None

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(each).all() for each in self[:4])


class Descent(NamedTuple):
    """It has `converged` when no step gains more than the tolerance."""

    x: Array
    local: Local
    converged: bool
    steps: int
    multipliers: Array
    hessian: Array


def _best_step(
    local: Local, hessian: Array, prices: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """With the hinges' multipliers. Only a hinge whose corner is within reach gets a slack."""
    rises = np.array([local.slopes * lower, local.slopes * upper])
    paid = local.inequalities + rises.min(axis=0).sum(axis=1) > 0
    near = np.flatnonzero(~paid & (local.inequalities + rises.max(axis=0).sum(axis=1) > 0))
    count, slacks = len(lower), _GRAIN * (len(near) // _GRAIN + 1)
    rows, least, charges = np.zeros((slacks, count)), np.full(slacks, -1.0), np.ones(slacks)
    rows[: len(near)], least[: len(near)] = -local.slopes[near], local.inequalities[near]
    charges[: len(near)] = prices[near]
    step, duals, _ = dense_qp(count + slacks, slacks)(
        scipy.linalg.block_diag(hessian, np.diag(0.01 * charges)),
        np.append(local.gradient + prices[paid] @ local.slopes[paid], charges),
        np.hstack([rows, np.eye(slacks)]).T,
        least,
        np.append(lower, np.zeros(slacks)),
        np.append(upper, np.full(slacks, np.inf)),
    )
    multipliers = prices * paid
    multipliers[near] = np.clip(-duals[: len(near)], 0, prices[near])
    return np.clip(step[:count], lower, upper), multipliers


def _updated(hessian: Array, step: Array, change: Array) -> Array:
    """BFGS with Powell's damping, which keeps it positive definite."""
    expected = hessian @ step
    bend, seen = step @ expected, step @ change
    if seen < 0.2 * bend:
        change = expected + 0.8 * bend / (bend - seen) * (change - expected)
    new = hessian - np.outer(expected, expected) / bend + np.outer(change, change) / (step @ change)
    return np.array(new + 1e-10 * np.trace(new) * np.eye(len(step)))


def minimise(
    evaluate: Callable[[Array, Local], Local | None],
    start: Array,
    local: Local,
    bounds: tuple[Array, Array],
    prices: Array,
    hessian: Array,
    *,
    tolerance: float,
    most_steps: int,
    deadline: float = math.inf,
) -> Descent:
    """Descend from `start`, where `local` holds. The variables should span about one each.

    `evaluate` gets a point and what held at the last one accepted, and may give None.
    """
    x, radius, weights = start, _FIRST_RADIUS, _LEAST_WEIGHT * prices

    def merit(cost: float, inequalities: Array) -> float:
        return float(cost + weights @ np.maximum(inequalities, 0))

    for steps in range(most_steps + 1):
        reach = np.maximum(bounds[0] - x, -radius), np.minimum(bounds[1] - x, radius)
        step, multipliers = _best_step(local, hessian, prices, *reach)
        weights = np.minimum(prices, np.maximum(weights, _OVER_MULTIPLIER * multipliers))
        here, smooth = merit(local.cost, local.inequalities), local.gradient + hessian @ step / 2
        promised = here - merit(
            local.cost + float(smooth @ step), local.inequalities + local.slopes @ step
        )
        if -tolerance <= promised <= tolerance or radius < _LEAST_RADIUS:
            return Descent(x, local, bool(abs(promised) <= tolerance), steps, multipliers, hessian)
        if steps == most_steps or time.perf_counter() > deadline:
            break
        trial, length = evaluate(x + step, local) if promised > 0 else None, np.abs(step).max()
        if trial is None or not trial.is_finite:
            radius = min(radius, length) / 3
            continue
        change = trial.gradient - local.gradient + multipliers @ (trial.slopes - local.slopes)
        kept = (here - merit(trial.cost, trial.inequalities)) / promised
        if kept > -1:  # beyond that, the slopes are those of another regime
            hessian = _updated(hessian, step, change)
        if kept > 0:
            x, local = x + step, trial
        if kept < 0.2:
            radius = length / 2.5
        elif kept > 0.6:
            radius = min(_LARGEST_RADIUS, max(radius, 2 * length))
    return Descent(x, local, False, steps, multipliers, hessian)
