"""The SQP method's dense back end, for problems whose only constraints are inequalities.

The problem is in `l1_problem`, the subproblem in `l1_qp`, and the choices of Hessian in `hessians`.
"""

import dataclasses
import math
import time
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.optimize import sqp
from pccopt.optimize.hessians import Hessian
from pccopt.optimize.ipopt import OUT_OF_TIME
from pccopt.optimize.l1_problem import L1Problem, Point
from pccopt.optimize.l1_qp import L1Qp
from pccopt.optimize.nlp import NOT_FINITE
from pccopt.optimize.stopwatch import QP, Stopwatch

OPTIMAL = "optimal"
SMALL_DECREASE = "no step lowers the cost by more than the cost tolerance"
ITERATION_LIMIT = "iteration limit"
STALLED = "search direction too small"
MESSAGES = {
    sqp.OPTIMAL: OPTIMAL,
    sqp.SMALL_DECREASE: SMALL_DECREASE,
    sqp.ITERATION_LIMIT: ITERATION_LIMIT,
    sqp.STALLED: STALLED,
    sqp.OUT_OF_TIME: OUT_OF_TIME,
    sqp.NOT_FINITE: NOT_FINITE,
}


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


class DenseBackend:
    """See `sqp.Backend`."""

    def __init__(
        self,
        problem: L1Problem,
        point: Point,
        hessian: Hessian,
        deadline: float,
        stopwatch: Stopwatch,
    ) -> None:
        self._timed = stopwatch.run
        self._problem, self.point, self._hessian, self._deadline = problem, point, hessian, deadline
        self.first_radius, self.iterations = hessian.first_radius, 0
        self.min_radius, self.max_radius = hessian.min_radius, hessian.max_radius
        self._merit = _Merit(problem.penalties, hessian.min_weight)
        self._start()

    def _start(self) -> None:
        self._linearise()
        self.multipliers = self._linear.first_multipliers()

    def _linearise(self) -> None:
        point, (gradient, jacobian) = self.point, self.point.derivatives
        constraints = (point.inequalities, jacobian, self._problem.penalties)
        self._linear = L1Qp(gradient, np.empty(0), *constraints, *(self._problem.bounds - point.x))

    def optimality_error(self) -> float:
        self._error = self._linear.optimality_error(self.multipliers)
        return self._error

    def update_hessian(self, error: float) -> bool:
        self._hessian.move_to(self.point, self.multipliers, error)
        return bool(np.isfinite(self._hessian.matrix).all())

    def find_step(self, radius: float, accuracy: float) -> tuple[float, float, float, float]:
        linear, cost = self._linear, self.point.cost
        self._qp = dataclasses.replace(
            linear,
            hessian=self._hessian.for_qp(self._error),
            lower=np.maximum(linear.lower, -radius),
            upper=np.minimum(linear.upper, radius),
        )
        step, self._estimates = self._timed(QP, self._qp.solve, self.multipliers, accuracy)
        self._step = step
        self._merit.update(self._estimates)
        now = self._merit(cost, linear.inequalities)
        self._linearised = linear.inequalities + linear.jacobian @ step
        expected = cost + float((linear.gradient + self._hessian.matrix @ step / 2) @ step)
        decrease = now - self._merit(expected, self._linearised)
        return now, sqp.NOISE * max(abs(now), 1), decrease, float(np.abs(step).max())

    def error_with_estimates(self) -> float:
        return self._linear.optimality_error(self._estimates)

    def adopt_estimates(self) -> None:
        self.multipliers = self._estimates

    def is_continuous(self) -> bool:
        return True

    def is_late(self) -> bool:
        return time.perf_counter() > self._deadline

    def try_step(self, share: float) -> float:
        lower, upper = self._problem.bounds
        x = np.clip(self.point.x + share * self._whole_step(), lower, upper)
        self._trial = self._problem.evaluate(x, self.point)
        return self._merit(self._trial.cost, self._trial.inequalities)

    def _whole_step(self) -> Array:
        return self._step

    def merit_without_curvature(self) -> float:
        return self._merit(self._trial.cost, self._linearised)

    def correct_step(self, accuracy: float) -> None:
        shifted = self._trial.inequalities - self._linear.jacobian @ self._step
        corrected = np.where(self._merit.is_penalised, shifted, self.point.inequalities)
        qp = dataclasses.replace(self._qp, inequalities=corrected)
        self._step, self._estimates = self._timed(QP, qp.solve, self._estimates, accuracy)

    def observe(self, ratio: float) -> None:
        self._hessian.observe(self.point, self._trial, self._estimates, ratio)

    def differentiate_trial(self) -> bool:
        return self._trial.is_finite

    def accept(self) -> None:
        self.point, self.multipliers = self._trial, self._estimates
        self._linearise()

    def solve(self, max_iterations: int, tolerance: float, cost_tolerance: float) -> SqpResult:
        ending = sqp.iterate(self, max_iterations, tolerance, cost_tolerance)
        return SqpResult(self.point, self.multipliers, self.iterations, MESSAGES[ending])


def solve_sqp(
    problem: L1Problem,
    point: Point,
    hessian: Hessian,
    *,
    max_iterations: int,
    tolerance: float = 0.0,
    cost_tolerance: float = 0.0,
    deadline: float = math.inf,
    stopwatch: Stopwatch | None = None,
) -> SqpResult:
    """Find a local minimum by `sqp.iterate`, which describes the tolerances.

    Args:
        problem: What to minimise.
        point: The initial guess, within the bounds.
        hessian: A new one, which is left as it was at the last iterate.
        deadline: When to give up, by `time.perf_counter`.
        stopwatch: Gets the time of the QPs.
    """
    if not point.is_finite:
        return SqpResult(point, np.zeros(len(problem.penalties)), 0, NOT_FINITE)
    backend = DenseBackend(problem, point, hessian, deadline, stopwatch or Stopwatch())
    return backend.solve(max_iterations, tolerance, cost_tolerance)
