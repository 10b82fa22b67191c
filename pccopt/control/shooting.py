"""Shooting, in scaled variables: a cost, inequalities and continuity residuals."""

import dataclasses
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.control.costs import OBJECTIVE_SCALE
from pccopt.control.horizon import check_condensing, check_multiple_shooting
from pccopt.control.instance import Instance
from pccopt.control.plan import Plan
from pccopt.control.prediction import Prediction
from pccopt.optimize.dense_sqp import SqpResult
from pccopt.optimize.ipopt import OUT_OF_TIME
from pccopt.optimize.l1_problem import Point
from pccopt.optimize.nlp import NlpResult
from pccopt.optimize.stopwatch import DERIVATIVES, SIMULATION, Stopwatch, timed_derivatives

# After a step this short, the last prediction's tangents are a safe guess of the next.
_SHORT_STEP = 0.05


class Trajectory(Protocol):
    """What shooting needs of a prediction."""

    values: Array
    ends: Array

    @property
    def derivatives(self) -> Array: ...

    @property
    def end_derivatives(self) -> Array: ...

    def hessians(self, weights: Array, end_weights: Array) -> Array: ...


def input_scaling(problem: Instance) -> tuple[Array, Array]:
    """Each input's value where its scaled variable is zero, and its change for a unit of that."""
    allowed = problem.input_range
    bounded = (allowed.span > 0) & ~problem.has_loose_bounds
    origin = np.where(bounded, allowed.least, allowed.origin)
    return origin, np.where(bounded, allowed.span, problem.model.equations.input_scale)


class Shooting:
    """The variables are a block for each shooting interval: any initial state, then its moves.

    Each row of `states` is a guess of an interval's end. Without them it is single shooting: one
    interval, whose start is no variable. The inequalities are the path constraints, and then the
    limits on moves with an infinite penalty.
    """

    def __init__(
        self,
        problem: Instance,
        states: Array | None = None,
        predict: Callable[[Array, Array | None], Trajectory] | None = None,
    ) -> None:
        self.problem, self._predict, self._states = problem, predict, states
        costs, equations = problem.costs, problem.model.equations
        self._intervals = intervals = 1 if states is None else len(states)
        if intervals == 1:
            check_condensing(problem.model, len(problem.lower), len(problem.move_of))
        else:
            check_multiple_shooting(problem.model, len(problem.move_of))
        self.stopwatch = Stopwatch(SIMULATION, DERIVATIVES)
        self._free = free = 0 if states is None else equations.dae.differential
        self._width = width = free + problem.lower.size // intervals
        self._count = count = intervals * width
        places = np.arange(count).reshape(intervals, width)
        self._nodes, self._inputs = places[:, :free], places[:, free:].reshape(problem.lower.shape)
        self._origin, self._scale = np.zeros(count), np.empty(count)
        self._origin[self._inputs], self._scale[self._inputs] = input_scaling(problem)
        self._scale[self._nodes] = self._state_scale = equations.dae.scale[:free]
        self._local_scale = self._scale[:width]
        self._weight = OBJECTIVE_SCALE / (costs.unit * len(problem.move_of))

        self._samples, inequalities = np.nonzero(costs.prices > 0)
        self._outputs, limit_scales = (
            costs.terms.output_of[inequalities],
            costs.limit_scales[inequalities],
        )
        self._gains = costs.terms.signs[inequalities] / limit_scales
        self._limits = costs.limits[self._samples, inequalities]
        self._prices = self._weight * costs.prices[self._samples, inequalities] * limit_scales
        self._interval_of = self._samples * intervals // len(problem.move_of)

        lower, upper = bounds = np.outer([-np.inf, np.inf], np.ones(count))
        lower[self._inputs], upper[self._inputs] = problem.lower, problem.upper
        reach = problem.previous_inputs + np.outer([-1, 1], problem.largest_moves[0])
        first = self._inputs[0]
        lower[first], upper[first] = np.clip(reach, lower[first], upper[first])
        lower[self._nodes[0]] = upper[self._nodes[0]] = problem.start[:free]
        self.bounds = (bounds - self._origin) / self._scale
        limited = np.isfinite(problem.largest_moves[1:])
        pairs = np.array([self._inputs[1:][limited], self._inputs[:-1][limited]])
        self._steps = np.hstack([pairs, pairs[::-1]])
        self._largest = np.tile(problem.largest_moves[1:][limited], 2) / self._scale[self._steps[0]]
        self.prices = np.append(self._prices, np.full(len(self._largest), np.inf))
        penalties = self._weight * costs.move_penalties * self._scale[self._inputs] ** 2
        self._penalties = penalties if penalties.any() else None
        self._previous = (problem.previous_inputs - self._origin[first]) / self._scale[first]
        self._last: tuple[Array, Trajectory | None] = (np.empty(0), None)
        self._best: tuple[float, Array] = (np.inf, problem.guess)

    @property
    def count(self) -> int:
        """Of the variables."""
        return self._count

    @property
    def input_places(self) -> Indices:
        """The variable of each move and input."""
        return self._inputs

    def ends(self, x: Array) -> Array:
        """Simulate each shooting interval from a point of the NLP.

        The argument is not validated, so the method raises no error of its own.

        Args:
            x: The scaled vector of the NLP's variables.

        Returns:
            The state at the end of each interval, in its own units, with shape (intervals, states).
        """
        return self._at(x).ends.copy()

    def _plain(self, x: Array) -> tuple[Array, Array | None]:
        inside = np.minimum(np.maximum(x[: self._count], self.bounds[0]), self.bounds[1])
        plain = self._origin + self._scale * inside
        if self._states is None:
            return plain[self._inputs], None
        states = self._states.copy()
        states[:-1, : self._free] = plain[self._nodes[1:]]
        return plain[self._inputs], states

    def point(self, moves: Array) -> Array:
        plain = np.empty(self._count)
        plain[self._inputs] = moves
        if self._states is not None:
            plain[self._nodes] = np.vstack([self.problem.start, self._states[:-1]])[:, : self._free]
        return (plain - self._origin) / self._scale

    def moves(self, x: Array) -> Array:
        """Convert a point of the NLP back to an input sequence.

        The argument is not validated, so the method raises no error of its own.

        Args:
            x: The scaled vector of the NLP's variables.

        Returns:
            The inputs in their own units, with shape (control intervals, inputs). They are clipped
            to the bounds and the rate constraints.
        """
        return self.problem.clip(self._plain(x)[0])

    def _at(self, x: Array) -> Trajectory:
        (before, trajectory), now = self._last, x[: self._count]
        if trajectory is None or now.tobytes() != before.tobytes():
            trajectory = self.stopwatch.run(SIMULATION, self._simulate, now)
            self._last = (now.copy(), trajectory)
        return trajectory

    def _trajectory(self, x: Array, moves: Array, states: Array | None) -> Trajectory:
        if self._predict:
            return self._predict(moves, states)
        (before, last), guess = self._last, None
        if isinstance(last, Prediction) and np.abs(x - before).max() <= _SHORT_STEP:
            guess = last.expected_stages(((x - before) * self._scale).reshape(self._intervals, -1))
        return Prediction(self.problem, moves, states, guess)

    def _simulate(self, x: Array) -> Trajectory:
        moves, states = self._plain(x)
        trajectory = self._trajectory(x, moves, states)
        if self.problem.time_budget_s < math.inf and self.problem.allows(moves):
            objective = float(
                self.problem.score(moves, trajectory.values, trajectory.ends[-1]).objective
            )
            self._best = (objective, moves) if objective < self._best[0] else self._best
        return trajectory

    def _changes(self, x: Array) -> Array:
        changes: Array = x[self._inputs]
        changes[1:] -= x[self._inputs[:-1]]
        changes[0] -= self._previous
        return changes

    def _cost(self, x: Array) -> float:
        trajectory = self._at(x)
        if not np.isfinite(trajectory.ends).all():
            return math.nan
        smooth = trajectory.values[:, -1].sum() + self.problem.costs.of_final(trajectory.ends[-1])
        moved = 0 if self._penalties is None else (self._penalties * self._changes(x) ** 2).sum()
        return float(self._weight * smooth + moved)

    def _path_constraints(self, x: Array) -> Array:
        values = self._at(x).values[self._samples, self._outputs]
        beyond: Array = self._gains * (values - self._limits)
        return beyond

    def _continuity(self, x: Array) -> Array:
        ends = self._at(x).ends[:-1, : self._free]
        residuals: Array = ends / self._state_scale - x[self._nodes[1:]]
        return residuals

    @timed_derivatives
    def _cost_gradient(self, x: Array) -> Array:
        trajectory, final = self._at(x), self.problem.costs.final
        parts = trajectory.derivatives[:, -1].reshape(self._intervals, -1, self._width).sum(axis=1)
        if final is not None:
            parts[-1] += final.prices @ trajectory.end_derivatives[-1]
        return self._with_move_gradient(x, (self._weight * parts * self._local_scale).ravel())

    def _with_move_gradient(self, x: Array, gradient: Array) -> Array:
        if self._penalties is not None:
            terms = 2 * self._penalties * self._changes(x)
            terms[:-1] -= terms[1:].copy()
            gradient[self._inputs] += terms
        return gradient

    @timed_derivatives
    def _constraint_jacobian(self, x: Array) -> Array:
        """In the variables of each inequality's own interval."""
        jacobian = self._at(x).derivatives[self._samples, self._outputs] * self._local_scale
        scaled: Array = self._gains[:, None] * jacobian
        return scaled

    @timed_derivatives
    def _continuity_jacobian(self, x: Array) -> Array:
        if self._intervals == 1:
            return np.empty((0, self._free, self._width))
        jacobian = self._at(x).end_derivatives[:-1, : self._free]
        return jacobian * (self._local_scale / self._state_scale[:, None])

    def value_weights(self, multipliers: Array, objective_factor: float = 1.0) -> Array:
        """What the Lagrangian multiplies each of a prediction's values by."""
        weights = np.zeros((len(self.problem.move_of), self.problem.costs.terms.stage.count))
        weights[:, -1] = objective_factor * self._weight
        terms = self._gains * multipliers[: len(self._gains)]
        np.add.at(weights, (self._samples, self._outputs), terms)
        return weights

    @timed_derivatives
    def _interval_hessians(
        self, x: Array, multipliers: Array, costates: Array | float, objective_factor: float
    ) -> Array:
        trajectory, final = self._at(x), self.problem.costs.final
        at_ends = np.zeros_like(trajectory.ends)
        at_ends[:-1, : self._free] = costates / self._state_scale
        if final is not None:
            at_ends[-1] = objective_factor * self._weight * final.prices
        hessians = trajectory.hessians(self.value_weights(multipliers, objective_factor), at_ends)
        return hessians * self._local_scale * self._local_scale[:, None]

    def _move_hessian(self) -> tuple[Indices, Indices, Array]:
        """The rows, columns and entries of the move penalties' Hessian, in its lower triangle."""
        assert self._penalties is not None
        every, later, earlier = self._inputs, self._inputs[1:], self._inputs[:-1]
        own = self._penalties.copy()
        own[:-1] += self._penalties[1:]
        entries = np.append(2 * own, -2 * self._penalties[1:])
        return np.append(every, later), np.append(every, earlier), entries

    # The same as dense arrays, for the SQP method.

    def evaluate(self, x: Array, _near: Point | None = None) -> Point:
        too_large = x[self._steps[1]] - x[self._steps[0]] - self._largest
        inequalities = np.concatenate([self._path_constraints(x), too_large])
        return Point(x, self._cost(x), inequalities, lambda: self._derivatives(x))

    def _derivatives(self, x: Array) -> tuple[Array, Array]:
        jacobian, limits = np.zeros((len(self.prices), self._count)), len(self._prices)
        by_interval = jacobian.reshape(len(jacobian), self._intervals, self._width)
        by_interval[np.arange(limits), self._interval_of] = self._constraint_jacobian(x)
        jacobian[np.arange(limits, len(jacobian)), self._steps] = [[-1], [1]]
        return self._cost_gradient(x), jacobian

    def exact_hessian(self, x: Array, multipliers: Array, costates: Array | float = 0.0) -> Array:
        return self._whole(self._interval_hessians(x, multipliers, costates, 1.0))

    @timed_derivatives
    def gauss_newton_hessian(self, x: Array, multipliers: Array) -> Array:
        trajectory = self._at(x)
        assert isinstance(trajectory, Prediction)
        hessians = trajectory.gauss_newton_hessians(self.value_weights(multipliers))
        return self._whole(hessians * self._local_scale * self._local_scale[:, None])

    def _whole(self, of_intervals: Array) -> Array:
        hessian, intervals = np.zeros((self._count, self._count)), np.arange(self._intervals)
        hessian.reshape((self._intervals, self._width) * 2)[intervals, :, intervals] = of_intervals
        if self._penalties is not None:
            rows, columns, entries = self._move_hessian()
            hessian[columns, rows] = hessian[rows, columns] = hessian[rows, columns] + entries
        return hessian

    def plan(self, result: NlpResult | SqpResult, method: str) -> Plan:
        plan = self._plan(result, method)
        return dataclasses.replace(plan, phases_s=dict(self.stopwatch.seconds))

    def _plan(self, result: NlpResult | SqpResult, method: str) -> Plan:
        problem, about = self.problem, (result.iterations, result.message)
        if result.converged:
            ends = None if self._states is None else self.ends(result.x)
            return Plan(self.moves(result.x), "solved", *about, ends, method)
        if result.message != OUT_OF_TIME or not np.isfinite(self._best[0]):
            return Plan(problem.guess, "failed", *about, method=method)
        if self._states is None:
            return Plan(problem.clip(self._best[1]), "budget", *about, method=method)
        return unfinished(problem, self._best[1], result.iterations, method)


def unfinished(problem: Instance, moves: Array, iterations: int, method: str) -> Plan:
    """An iterate whose states need not obey the model, so a rollout compares it with the guess."""
    plans = problem.clip([problem.guess, moves])
    objectives = problem.evaluate(plans).objective
    best = Plan(plans[objectives.argmin()], "budget", iterations, OUT_OF_TIME, method=method)
    return best if np.isfinite(objectives).any() else dataclasses.replace(best, status="failed")
