"""Fletcher's Sl1QP method: sequential quadratic programming in a trust region, with l1 penalties.

This is the iteration. The problem is in `l1_problem`, the subproblem in `l1_qp`, and the choices
of Hessian in `hessians`.
"""

import dataclasses
import math
import time
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.optimize.hessians import Hessian
from pccopt.optimize.ipopt import OUT_OF_TIME
from pccopt.optimize.l1_problem import L1Problem, Point
from pccopt.optimize.l1_qp import L1Qp
from pccopt.optimize.nlp import NOT_FINITE

OPTIMAL = "optimal"
SMALL_DECREASE = "no step gains more than the cost tolerance"
ITERATION_LIMIT = "iteration limit"
STALLED = "search direction too small"

# Thresholds on the ratio of a step's actual to its predicted decrease.
_ACCEPTABLE = 0.01
_POOR = 0.2
_GOOD = 0.6
# A step to a point without derivatives, such as a bound where a flow stops, is cut to this share.
_STEP_BACK = 0.99
# A decrease below this share of the merit function is lost in the error of the integration.
_NOISE = 1e-11


class SqpResult(NamedTuple):
    """The last iterate, with its inequalities' multipliers. An iteration is one trial step."""

    point: Point
    multipliers: Array
    iterations: int
    message: str

    @property
    def x(self) -> Array:
        return self.point.x

    @property
    def converged(self) -> bool:
        return self.message in (OPTIMAL, SMALL_DECREASE)


class _Merit:
    """The l1 merit function, with weights just above the multipliers.

    At their full penalties, curved constraints would reject every step along them.
    """

    def __init__(self, penalties: Array, min_share: float) -> None:
        self._penalties = np.where(np.isinf(penalties), 0, penalties)
        self.is_penalised = self._penalties > 0
        self._weights = self._floor = min_share * self._penalties
        self._level = 0.0

    def update(self, multipliers: Array) -> None:
        self._level = max(self._level / 2, 2 * multipliers[self.is_penalised].max(initial=0))
        self._weights = np.minimum(np.maximum(self._level, self._floor), self._penalties)

    def __call__(self, cost: float, inequalities: Array) -> float:
        return float(cost + self._weights @ np.maximum(inequalities, 0))


def solve_sqp(
    problem: L1Problem,
    point: Point,
    hessian: Hessian,
    *,
    max_iterations: int,
    tolerance: float = 0.0,
    cost_tolerance: float = 0.0,
    deadline: float = math.inf,
) -> SqpResult:
    """Find a local minimum. A trial point at which the model fails only shortens the step.

    Args:
        problem: What to minimise.
        point: The initial guess, within the bounds.
        hessian: A new one, which is left as it was at the last iterate.
        max_iterations: The most trial steps.
        tolerance: Stop when the first-order optimality conditions hold this well.
        cost_tolerance: Stop also when a step is predicted to gain less than this.
        deadline: When to give up, by `time.perf_counter`.
    """
    (lower, upper), penalties = problem.bounds, problem.penalties
    merit, multipliers = _Merit(penalties, hessian.min_weight), np.zeros(len(penalties))
    radius, iterations, is_new = hessian.first_radius, 0, True

    def evaluate(step: Array) -> Point:
        return problem.evaluate(np.clip(point.x + step, lower, upper), point)

    def result(message: str) -> SqpResult:
        return SqpResult(point, multipliers, iterations, message)

    if not point.is_finite:
        return result(NOT_FINITE)
    while True:
        (gradient, jacobian), inequalities = point.derivatives, point.inequalities
        room = lower - point.x, upper - point.x
        if is_new:
            linear = L1Qp(gradient, np.empty(0), inequalities, jacobian, penalties, *room)
            if not iterations:
                multipliers = linear.first_multipliers()
            error = linear.optimality_error(multipliers)
            if error <= 0.01 * tolerance:
                return result(OPTIMAL)
            if not iterations or error > tolerance:
                hessian.move_to(point, multipliers, error)
            if not np.isfinite(hessian.matrix).all():
                return result(NOT_FINITE)

        region = np.maximum(room[0], -radius), np.minimum(room[1], radius)
        qp = L1Qp(gradient, hessian.for_qp(error), inequalities, jacobian, penalties, *region)
        accuracy = 0.1 * max(tolerance, min(error, 0.1) ** 2)
        step, estimates = qp.solve(multipliers, accuracy)
        merit.update(estimates)
        now, length = merit(point.cost, inequalities), np.abs(step).max()
        linearised = inequalities + jacobian @ step
        expected = point.cost + float((gradient + hessian.matrix @ step / 2) @ step)
        decrease, noise = now - merit(expected, linearised), _NOISE * max(abs(now), 1)
        predicted = max(decrease, 0) + noise

        # Along a flat valley, gradients within the tolerance can still add up to a decrease.
        spent = iterations >= max_iterations or radius < hessian.min_radius
        if spent or predicted <= 0.1 * tolerance + noise:
            new_error = linear.optimality_error(estimates)
            if min(error, new_error) <= tolerance:
                multipliers = multipliers if error <= new_error else estimates
                return result(OPTIMAL)
        if abs(decrease) < cost_tolerance:
            multipliers = estimates
            return result(SMALL_DECREASE)
        if time.perf_counter() > deadline:
            return result(OUT_OF_TIME)
        if spent:
            return result(ITERATION_LIMIT if iterations >= max_iterations else STALLED)

        trial, iterations = evaluate(step), iterations + 1
        ratio = (now - merit(trial.cost, trial.inequalities) + noise) / predicted
        if ratio < _POOR and merit(trial.cost, linearised) < now - _POOR * predicted:
            # A second-order correction, as the curvature of the constraints spoilt the step.
            shifted = trial.inequalities - jacobian @ step
            corrected = np.where(merit.is_penalised, shifted, inequalities)
            qp = dataclasses.replace(qp, inequalities=corrected)
            step, estimates = qp.solve(estimates, accuracy)
            trial = evaluate(step)
            ratio = (now - merit(trial.cost, trial.inequalities) + noise) / predicted
        hessian.observe(point, trial, estimates, ratio)
        if ratio > _ACCEPTABLE and not trial.is_finite:
            trial = evaluate(_STEP_BACK * step)
            ratio = ratio if trial.is_finite else math.nan
        if not (ratio > _POOR and length):
            radius = length / (2.5 if np.isfinite(ratio) else 3)
        elif ratio > _GOOD:
            radius = min(max(radius, 2 * length), hessian.max_radius)
        if is_new := ratio > _ACCEPTABLE:
            point, multipliers = trial, estimates
