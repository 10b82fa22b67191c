"""The shooting NLP: the moves and one slack for each hinge, with the states eliminated."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pccopt.control.costs import HINGE_OUTPUT, HINGE_SIGN
from pccopt.control.problem import Plan, Problem
from pccopt.numerics.arrays import Array, Indices
from pccopt.numerics.ipopt import OUT_OF_TIME
from pccopt.numerics.nlp import Multipliers, NlpResult

# Controllers differ by thousandths of a $/s, and the solvers' tolerances expect order one.
OBJECTIVE_SCALE = 1e3


class ShootingNlp:
    """Moves are scaled to the unit box. Every constraint is of the form g(x) >= lower."""

    def __init__(self, problem: Problem, predict: Callable[[Array], Any] | None = None) -> None:
        self.problem, self._predict = problem, predict or problem.predict
        costs, self._count = problem.costs, problem.lower.size
        self._origin = problem.lower.min(axis=0)
        self._span = np.maximum(problem.upper.max(axis=0) - self._origin, 1e-3)
        self._spans = np.tile(self._span, len(problem.lower))
        self._weight = OBJECTIVE_SCALE / (costs.unit * len(problem.loads))
        self._samples, self._hinges = np.nonzero(costs.prices > 0)
        self._outputs, self._signs = HINGE_OUTPUT[self._hinges], HINGE_SIGN[self._hinges]
        self._prices = self._weight * costs.prices[self._samples, self._hinges]
        slacks = len(self._prices)

        lower, upper = problem.lower.copy(), problem.upper.copy()
        reach = problem.previous_inputs + np.outer([-1, 1], problem.largest_moves[0])
        lower[0], upper[0] = np.clip(reach, lower[0], upper[0])
        self.lower = np.concatenate([self._scaled(lower), np.zeros(slacks)])
        self.upper = np.concatenate([self._scaled(upper), np.full(slacks, np.inf)])
        steps = (problem.largest_moves[1:] / self._span).ravel()
        differences = (np.eye(self._count, k=3) - np.eye(self._count))[:-3][np.isfinite(steps)]
        self._steps = np.vstack([differences, -differences])
        self.constraint_lower = np.concatenate(
            [np.zeros(slacks), -np.tile(steps[np.isfinite(steps)], 2)]
        )
        self.constraint_upper = np.full(len(self.constraint_lower), np.inf)

        acting = np.arange(self._count) < 3 * (problem.move_of[self._samples, None] + 1)
        self._dense = np.nonzero(np.vstack([acting, self._steps != 0]))
        self.jacobian_pattern: tuple[Indices, Indices] = (
            np.concatenate([self._dense[0], np.arange(slacks)]),
            np.concatenate([self._dense[1], self._count + np.arange(slacks)]),
        )
        self.hessian_pattern: tuple[Indices, Indices] = np.tril_indices(self._count)
        self._last: tuple[bytes, Any] = (b"", None)
        self._best: tuple[float, Array] = (np.inf, problem.guess)

    def _scaled(self, moves: Array) -> Array:
        return ((moves - self._origin) / self._span).ravel()

    def moves(self, x: Array) -> Array:
        scaled = np.clip(x, self.lower, self.upper)[: self._count]
        moves: Array = self._origin + self._span * scaled.reshape(-1, 3)
        return moves

    def _at(self, x: Array) -> Any:
        key = x[: self._count].tobytes()
        if key != self._last[0]:
            moves = self.moves(x)
            self._last = (key, self._predict(moves))
            objective = float(self.problem.score(moves, self._last[1].outputs).objective)
            allowed = (
                self._steps @ x[: self._count] >= self.constraint_lower[len(self._prices) :] - 1e-7
            )
            if objective < self._best[0] and allowed.all():
                self._best = (objective, moves)
        return self._last[1]

    def _overshoot(self, x: Array) -> Array:
        return self.problem.costs.overshoot(self._at(x).outputs)[self._samples, self._hinges]

    def start(self, moves: Array) -> Array:
        x = np.concatenate([self._scaled(moves), np.zeros(len(self._prices))])
        x[self._count :] = np.maximum(self._overshoot(x), 0)
        return x

    def centred_start(self, moves: Array, barrier: float) -> tuple[Array, Multipliers]:
        """A point near the central path at this barrier, with multipliers that fit it.

        The slacks and their multipliers follow in closed form, so no duals need shifting.
        """
        x, count = np.concatenate([self._scaled(moves), np.zeros(len(self._prices))]), self._count
        margin = np.minimum(barrier, (self.upper - self.lower)[:count] / 4)
        x[:count] = np.clip(x[:count], self.lower[:count] + margin, self.upper[:count] - margin)
        beyond, width = self._overshoot(x), barrier / self._prices
        root = np.hypot(beyond / 2, width)
        x[count:] = beyond / 2 + width + root
        room = np.maximum(self.constraints(x) - self.constraint_lower, 1e-12)
        rows = -barrier / np.maximum(room, np.append(width, np.full(len(self._steps), barrier)))
        pulls = self.jacobian(x) * rows[self.jacobian_pattern[0]]
        slope = self.gradient(x) + np.bincount(self.jacobian_pattern[1], pulls, len(x))
        lower, upper = (
            barrier / np.maximum(gap, 1e-12) for gap in (x - self.lower, self.upper - x)
        )
        near = np.minimum(x - self.lower, self.upper - x)[:count] < 1e-2
        for duals, sign in ((lower, 1), (upper, -1)):
            pressed = near & (duals[:count] > 100 * barrier)
            duals[:count][pressed] = np.maximum(sign * slope[:count][pressed], barrier)
        return x, Multipliers(rows, lower, upper)

    def objective(self, x: Array) -> float:
        smooth = self.problem.costs.smooth(self._at(x).outputs, self.moves(x)[self.problem.move_of])
        return float(self._weight * smooth.sum() + self._prices @ x[self._count :])

    def _output_slopes(self, x: Array) -> Array:
        costs = self.problem.costs
        slopes: Array = 2 * costs.output_weights * (self._at(x).outputs - costs.output_targets)
        return self._weight * slopes

    def _by_move(self, per_sample: Array) -> Array:
        firsts = np.flatnonzero(np.diff(self.problem.move_of, prepend=-1))
        return np.add.reduceat(per_sample, firsts).ravel()

    def gradient(self, x: Array) -> Array:
        costs, inputs = self.problem.costs, self.moves(x)[self.problem.move_of]
        direct = costs.input_prices + 2 * costs.input_weights * (inputs - costs.input_targets)
        slopes = self._weight * self._by_move(direct)
        if costs.output_weights.any():
            slopes += np.tensordot(self._output_slopes(x), self._at(x).jacobian)
        return np.concatenate([slopes * self._spans, self._prices])

    def constraints(self, x: Array) -> Array:
        return np.concatenate(
            [x[self._count :] - self._overshoot(x), self._steps @ x[: self._count]]
        )

    def jacobian(self, x: Array) -> Array:
        slopes = self._at(x).jacobian[self._samples, self._outputs] * self._spans
        dense = np.vstack([-self._signs[:, None] * slopes, self._steps])
        return np.concatenate([dense[self._dense], np.ones(len(self._prices))])

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        costs, prediction = self.problem.costs, self._at(x)
        weights = objective_factor * self._output_slopes(x)
        np.add.at(
            weights, (self._samples, self._outputs), -self._signs * multipliers[: len(self._signs)]
        )
        hessian = prediction.hessian(weights)
        factor = 2 * objective_factor * self._weight
        hessian += factor * np.diag(self._by_move(costs.input_weights))
        if costs.output_weights.any():
            slopes = prediction.jacobian.reshape(-1, self._count)
            hessian += factor * (slopes.T * costs.output_weights.ravel()) @ slopes
        entries: Array = (hessian * np.outer(self._spans, self._spans))[self.hessian_pattern]
        return entries

    def plan(self, result: NlpResult) -> Plan:
        if result.converged:
            return Plan(
                self.problem.clip(self.moves(result.x)), "solved", result.iterations, result.message
            )
        usable = result.message == OUT_OF_TIME and np.isfinite(self._best[0])
        moves = self.problem.clip(self._best[1])
        return Plan(moves, "budget" if usable else "failed", result.iterations, result.message)
