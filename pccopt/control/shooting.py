"""The shooting NLP: the moves, a slack for each hinge and, if it is lifted, each move's start."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy.linalg

from pccopt.control.costs import OBJECTIVE_SCALE
from pccopt.control.instance import Instance, Plan
from pccopt.numerics.arrays import Array, Indices
from pccopt.numerics.ipopt import OUT_OF_TIME
from pccopt.numerics.nlp import Multipliers, NlpResult


class Course(Protocol):
    """What the NLP needs of a prediction."""

    values: Array
    ends: Array

    @property
    def slopes(self) -> Array: ...

    @property
    def end_slopes(self) -> Array: ...

    def hessians(self, weights: Array, end_weights: Array) -> Array: ...


class ShootingNlp:
    """Minimise `objective(x)`, with x and `constraints(x)` between their bounds. All is scaled.

    `gradient(x)` is dense. `jacobian(x)` and `hessian(x, multipliers, objective_factor)` give the
    entries at the rows and columns of their patterns, the Hessian's being its lower triangle.

    Attributes:
        lower: The least x. `upper`, `constraint_lower` and `constraint_upper` are the other bounds.
        jacobian_pattern: The rows and columns of the Jacobian's entries.
        hessian_pattern: Those of the Hessian of the Lagrangian.
    """

    # The variables are a block for each item of the rollout, and then the slacks. The constraints
    # are the hinges, the limits on moves, and the gaps between items.

    def __init__(
        self,
        problem: Instance,
        states: Array | None = None,
        predict: Callable[[Array, Array | None], Course] | None = None,
    ) -> None:
        self.problem, self._predict, self._states = problem, predict or problem.predict, states
        costs, equations, (moves, inputs) = (
            problem.costs,
            problem.model.equations,
            problem.lower.shape,
        )
        self._items = items = 1 if states is None else moves
        self._free = free = 0 if states is None else equations.dae.differential
        self._width = width = free + inputs * moves // items
        self._count = count = items * width
        places = np.arange(count).reshape(items, width)
        self._nodes, self._inputs = places[:, :free], places[:, free:].reshape(moves, inputs)
        span = problem.upper.max(axis=0) - problem.lower.min(axis=0)
        bounded = (span > 0) & (span < 1e15)
        self._origin, self._scale = np.zeros(count), np.empty(count)
        self._origin[self._inputs] = np.where(bounded, problem.lower.min(axis=0), 0)
        self._scale[self._inputs] = np.where(bounded, span, equations.input_scale)
        self._scale[self._nodes] = self._state_scale = equations.dae.scale[:free]
        self._local_scale = self._scale[:width]
        self._weight = OBJECTIVE_SCALE / (costs.unit * len(problem.move_of))

        self._samples, self._hinges = np.nonzero(costs.prices > 0)
        self._outputs, self._spreads = (
            costs.terms.output_of[self._hinges],
            costs.spreads[self._hinges],
        )
        self._gains = costs.terms.signs[self._hinges] / self._spreads
        self._limits = costs.limits[self._samples, self._hinges]
        self._prices = self._weight * costs.prices[self._samples, self._hinges] * self._spreads
        self._slacks = slacks = len(self._prices)

        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        lower[self._inputs], upper[self._inputs] = problem.lower, problem.upper
        reach = problem.previous_inputs + np.outer([-1, 1], problem.largest_moves[0])
        first = self._inputs[0]
        lower[first], upper[first] = np.clip(reach, lower[first], upper[first])
        lower[self._nodes[0]] = upper[self._nodes[0]] = problem.start[:free]
        self.lower = np.append((lower - self._origin) / self._scale, np.zeros(slacks))
        self.upper = np.append((upper - self._origin) / self._scale, np.full(slacks, np.inf))
        limited = np.isfinite(problem.largest_moves[1:])
        pairs = np.array([self._inputs[1:][limited], self._inputs[:-1][limited]])
        self._steps = np.hstack([pairs, pairs[::-1]])
        largest = np.tile(problem.largest_moves[1:][limited], 2) / self._scale[self._steps[0]]
        gaps = np.zeros((items - 1) * free)
        self.constraint_lower = np.concatenate([np.zeros(slacks), -largest, gaps])
        self._inequalities = slacks + len(largest)
        self.constraint_upper = np.append(np.full(self._inequalities, np.inf), gaps)
        self._lay_out()
        self._last: tuple[bytes, Course | None] = (b"", None)
        self._best: tuple[float, Array] = (np.inf, problem.guess)

    def _lay_out(self) -> None:
        problem, width, free, slacks = self.problem, self._width, self._free, self._slacks
        item_of = self._samples * self._items // len(problem.move_of)
        reach = self._inputs[problem.move_of[self._samples], -1] - width * item_of
        self._acting = np.nonzero(np.arange(width) <= reach[:, None])
        steps, gaps = self._steps.shape[1], np.arange((self._items - 1) * free)
        parts = [
            (self._acting[0], self._acting[1] + width * item_of[self._acting[0]]),
            (
                self._inequalities + gaps.repeat(width),
                (gaps // max(free, 1) * width)[:, None] + np.arange(width),
            ),
            (np.arange(slacks), self._count + np.arange(slacks)),
            (slacks + np.tile(np.arange(steps), 2), self._steps),
            (self._inequalities + gaps, self._nodes[1:]),
        ]
        rows, columns = (np.concatenate([np.ravel(part[i]) for part in parts]) for i in (0, 1))
        self.jacobian_pattern: tuple[Indices, Indices] = (rows, columns)
        self._constant_slopes = np.repeat([1.0, 1.0, -1.0, -1.0], [slacks, steps, steps, len(gaps)])

        self._triangle = np.nonzero(np.tri(width, dtype=bool))
        corners = width * np.arange(self._items)[:, None]
        rows, columns = ((corners + each).ravel() for each in self._triangle)
        penalties = self._weight * problem.costs.move_penalties * self._scale[self._inputs] ** 2
        self._penalties = penalties if penalties.any() else None
        if self._penalties is not None:
            later, earlier = self._inputs[1:].ravel(), self._inputs[:-1].ravel()
            rows = np.concatenate([rows, self._inputs.ravel(), earlier, later])
            columns = np.concatenate([columns, self._inputs.ravel(), earlier, earlier])
            self._move_bends = (
                2 * np.concatenate([penalties, penalties[1:], -penalties[1:]]).ravel()
            )
            merged, self._merged = np.unique(rows * self._count + columns, return_inverse=True)
            rows, columns = np.divmod(merged, self._count)
        self.hessian_pattern: tuple[Indices, Indices] = (rows, columns)
        previous = problem.previous_inputs - self._origin[self._inputs[0]]
        self._previous = previous / self._scale[self._inputs[0]]

    def _plain(self, x: Array) -> tuple[Array, Array | None]:
        inside = np.minimum(np.maximum(x, self.lower), self.upper)[: self._count]
        plain = self._origin + self._scale * inside
        if self._states is None:
            return plain[self._inputs], None
        states = self._states.copy()
        states[:-1, : self._free] = plain[self._nodes[1:]]
        return plain[self._inputs], states

    def moves(self, x: Array) -> Array:
        """The plan that x stands for."""
        return self.problem.clip(self._plain(x)[0])

    def _at(self, x: Array) -> Course:
        key, course = x[: self._count].tobytes(), self._last[1]
        if course is None or key != self._last[0]:
            moves, states = self._plain(x)
            course = self._predict(moves, states)
            self._last = (key, course)
            if self.problem.time_budget_s < math.inf and self.problem.allows(moves):
                objective = float(
                    self.problem.score(moves, course.values, course.ends[-1]).objective
                )
                self._best = (objective, moves) if objective < self._best[0] else self._best
        return course

    def _overshoot(self, x: Array) -> Array:
        beyond: Array = self._gains * (
            self._at(x).values[self._samples, self._outputs] - self._limits
        )
        return beyond

    def _point(self, moves: Array) -> Array:
        plain = np.empty(self._count)
        plain[self._inputs] = moves
        if self._states is not None:
            plain[self._nodes] = np.vstack([self.problem.start, self._states[:-1]])[:, : self._free]
        return np.append((plain - self._origin) / self._scale, np.zeros(self._slacks))

    def start(self, moves: Array) -> Array:
        """The x of a plan."""
        x = self._point(moves)
        x[self._count :] = np.maximum(self._overshoot(x), 0)
        return x

    @np.errstate(all="ignore")
    def centred_start(self, moves: Array, barrier: float) -> tuple[Array, Multipliers]:
        """A point near the central path at this barrier, with multipliers that fit it.

        The slacks and their multipliers follow in closed form, so no duals need shifting.
        """
        x, count, unequal = self._point(moves), self._count, self._inequalities
        margin = np.minimum(barrier, (self.upper - self.lower)[:count] / 4)
        x[:count] = np.clip(x[:count], self.lower[:count] + margin, self.upper[:count] - margin)
        beyond, width = self._overshoot(x), barrier / self._prices
        root = np.hypot(beyond / 2, width)
        x[count:] = width + np.where(beyond > 0, beyond / 2 + root, width**2 / (root - beyond / 2))
        least = np.append(width, np.full(unequal - self._slacks, barrier))
        rows = np.zeros(len(self.constraint_lower))
        rows[:unequal] = -barrier / np.maximum(
            (self.constraints(x) - self.constraint_lower)[:unequal], least
        )
        pulls = self.jacobian(x) * rows[self.jacobian_pattern[0]]
        slope = self.gradient(x) + np.bincount(self.jacobian_pattern[1], pulls, len(x))
        lower, upper = (
            barrier / np.maximum(gap, 1e-20) for gap in (x - self.lower, self.upper - x)
        )
        room = np.minimum(x - self.lower, self.upper - x)[:count]
        if unequal < len(rows) and np.isfinite(slope).all():
            rows[unequal:] = self._gap_multipliers(x, slope, room > 1e-2)
            pulls = self.jacobian(x) * rows[self.jacobian_pattern[0]]
            slope = self.gradient(x) + np.bincount(self.jacobian_pattern[1], pulls, len(x))
        for duals, sign in ((lower, 1), (upper, -1)):
            pressed = (room < 1e-2) & (duals[:count] > 100 * barrier)
            duals[:count][pressed] = np.maximum(sign * slope[:count][pressed], barrier)
        return x, Multipliers(rows, lower, upper)

    def _gap_multipliers(self, x: Array, slope: Array, free: Array) -> Array:
        """By least squares, as the adjoint recursion would blow up on an unstable plant."""
        size, gaps = self._free, self._items - 1
        blocks = self._gap_slopes(x) * free.reshape(self._items, 1, -1)[:-1]
        by_item = slope[: self._count].reshape(self._items, -1)
        right = by_item[1:, :size] - (blocks @ by_item[:-1, :, None])[..., 0]
        columns = np.zeros((gaps, 3 * size, size))
        columns[:, :size] = blocks @ blocks.mT + np.eye(size)
        columns[:-1, size : 2 * size] = -blocks[1:, :, :size]
        below = np.add.outer(np.arange(2 * size), np.arange(size))
        bands = columns[:, below, np.arange(size)].transpose(1, 0, 2).reshape(2 * size, -1)
        try:
            return np.array(
                scipy.linalg.solveh_banded(bands[: gaps * size], right.ravel(), lower=True)
            )
        except (ValueError, np.linalg.LinAlgError):
            return np.zeros(right.size)

    def _changes(self, x: Array) -> Array:
        changes: Array = x[self._inputs] - np.vstack([self._previous, x[self._inputs[:-1]]])
        return changes

    def objective(self, x: Array) -> float:
        course = self._at(x)
        if not np.isfinite(course.ends).all():
            return math.nan
        smooth = course.values[:, -1].sum() + self.problem.costs.of_final(course.ends[-1])
        moved = 0 if self._penalties is None else (self._penalties * self._changes(x) ** 2).sum()
        return float(self._weight * smooth + moved + self._prices @ x[self._count :])

    def gradient(self, x: Array) -> Array:
        course, final = self._at(x), self.problem.costs.final
        slopes = course.slopes[:, -1].reshape(self._items, -1, self._width).sum(axis=1)
        if final is not None:
            slopes[-1] += final.prices @ course.end_slopes[-1]
        gradient = np.append(self._weight * slopes * self._local_scale, self._prices)
        if self._penalties is not None:
            pulls = 2 * self._penalties * self._changes(x)
            pulls[:-1] -= pulls[1:].copy()
            gradient[self._inputs] += pulls
        return gradient

    def constraints(self, x: Array) -> Array:
        gaps = self._at(x).ends[:-1, : self._free] / self._state_scale - x[self._nodes[1:]]
        steps = x[self._steps[0]] - x[self._steps[1]]
        return np.concatenate([x[self._count :] - self._overshoot(x), steps, gaps.ravel()])

    def _gap_slopes(self, x: Array) -> Array:
        if self._states is None:
            return np.empty(0)
        slopes = self._at(x).end_slopes[:-1, : self._free]
        return slopes * (self._local_scale / self._state_scale[:, None])

    def jacobian(self, x: Array) -> Array:
        slopes = self._at(x).slopes[self._samples, self._outputs] * self._local_scale
        hinges = (-self._gains[:, None] * slopes)[self._acting]
        return np.concatenate([hinges, self._gap_slopes(x).ravel(), self._constant_slopes])

    def output_weights(self, multipliers: Array, objective_factor: float) -> Array:
        """What the Lagrangian multiplies each value of a prediction by."""
        weights = np.zeros((len(self.problem.move_of), self.problem.costs.terms.stage.count))
        weights[:, -1] = objective_factor * self._weight
        np.add.at(
            weights, (self._samples, self._outputs), -self._gains * multipliers[: self._slacks]
        )
        return weights

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        course, final = self._at(x), self.problem.costs.final
        at_ends = np.zeros_like(course.ends)
        gaps = multipliers[self._inequalities :].reshape(self._items - 1, self._free)
        at_ends[:-1, : self._free] = gaps / self._state_scale
        if final is not None:
            at_ends[-1] = objective_factor * self._weight * final.prices
        hessians = course.hessians(self.output_weights(multipliers, objective_factor), at_ends)
        scaled = hessians * np.outer(self._local_scale, self._local_scale)
        entries: Array = scaled[:, *self._triangle].ravel()
        if self._penalties is None:
            return entries
        entries = np.append(entries, objective_factor * self._move_bends)
        return np.bincount(self._merged, entries).astype(float)

    def plan(self, result: NlpResult) -> Plan:
        problem, about = self.problem, (result.iterations, result.message)
        if result.converged:
            ends = None if self._states is None else self._at(result.x).ends.copy()
            return Plan(self.moves(result.x), "solved", *about, ends)
        if result.message != OUT_OF_TIME or not np.isfinite(self._best[0]):
            return Plan(problem.guess, "failed", *about)
        if self._states is None:
            return Plan(problem.clip(self._best[1]), "budget", *about)
        return unfinished(problem, self._best[1], result.iterations)


def unfinished(problem: Instance, moves: Array, iterations: int) -> Plan:
    """An iterate whose states need not obey the model, so rollouts judge it against the guess."""
    plans = problem.clip([problem.guess, moves])
    objectives = problem.evaluate(plans).objective
    usable = np.isfinite(objectives).any()
    return Plan(
        plans[objectives.argmin()], "budget" if usable else "failed", iterations, OUT_OF_TIME
    )
