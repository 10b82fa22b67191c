"""The inputs' part of a stage-wise problem: their bounds, their moves, and their ties."""

import math

from pccopt.compiled.struct import Integers, Matrix, Vector
from pccopt.optimize.riccati import Riccati
from pccopt.optimize.stage_problem import Iterate, StageProblem
from pccopt.optimize.stage_qp import StageQp
from pccopt.system.compiled_rollout import CompiledRollout


class StageInputs(StageProblem):
    """A tied input repeats the one before it, which is a state. Its own variable is unused.

    Attributes:
        moves: The initial guess. It and the arrays down to `move_penalties` are those of a
            `Problem`, with a row for each stage. The penalties include its probability.
        origin: The inputs at which their scaled values are zero.
        weight: What the objective is scaled by.
        has_previous: Whether the inputs before a stage are among its states.
    """

    rollout: CompiledRollout
    moves: Matrix
    previous_inputs: Vector
    least: Matrix
    greatest: Matrix
    largest_moves: Matrix
    move_penalties: Matrix
    origin: Vector
    inputs: int
    differential: int
    has_previous: bool
    _first_input_row: Integers
    _parent: Integers
    _is_tied: Matrix
    _has_ties: bool
    _limits_moves: bool
    weight: float

    def _input_before(self, stage: int, i: int) -> float:
        before: float = self.moves[self._parent[stage], i] if stage else self.previous_inputs[i]
        return before

    def _column(self, stage: int, direction: int) -> int:
        """The variable that a direction of the sensitivities stands for in this stage."""
        is_tied = self._has_ties and direction < self.inputs and self._is_tied[stage, direction] > 0
        return len(self.rollout.scale) + direction if is_tied else direction

    def _pose_inputs(self, qp: StageQp, point: Iterate) -> None:
        riccati, scale, inputs = qp.riccati, self.rollout.scale, self.inputs
        previous = len(scale)
        for k in range(len(self.moves)):
            z = point.variables[k]
            for i in range(inputs):
                z[i] = (self.moves[k, i] - self.origin[i]) / scale[i]
                self.lower[k, i] = (self.least[k, i] - self.origin[i]) / scale[i]
                self.upper[k, i] = (self.greatest[k, i] - self.origin[i]) / scale[i]
                if self._is_tied[k, i]:
                    self.lower[k, i], self.upper[k, i] = -math.inf, math.inf
                    self.largest_moves[k, i], self.move_penalties[k, i] = math.inf, 0.0
                row = self._first_input_row[k] + 2 * i
                riccati.jacobian[row, i], riccati.jacobian[row + 1, i] = 1.0, -1.0
                qp.penalties[row] = _hard_if_finite(self.upper[k, i])
                qp.penalties[row + 1] = _hard_if_finite(self.lower[k, i])
                if self.has_previous:
                    z[previous + i] = (self._input_before(k, i) - self.origin[i]) / scale[i]
                    source = self._column(max(self._parent[k], 0), i)
                    riccati.transition[k, self.differential + i, source] = 1.0
                if self._limits_moves:
                    row += 2 * inputs
                    up, down = riccati.jacobian[row], riccati.jacobian[row + 1]
                    up[i] = down[previous + i] = 1.0
                    down[i] = up[previous + i] = -1.0
                    penalty = _hard_if_finite(self.largest_moves[k, i])
                    qp.penalties[row] = qp.penalties[row + 1] = penalty

    def _pass_inputs_on(self, variables: Matrix) -> None:
        """A step to a bound is rounded, so the inputs before a stage are set and not solved for."""
        previous = len(self.rollout.scale)
        for k in range(1, len(variables) if self.has_previous else 0):
            for i in range(self.inputs):
                variables[k, previous + i] = variables[self._parent[k], i]
                if self._is_tied[k, i]:
                    variables[k, i] = variables[k, previous + i]

    def _evaluate_inputs(self, point: Iterate, k: int) -> float:
        """Fill in the rows of a stage's inputs, and return the penalty on its move."""
        z, row, scale, cost = point.variables[k], self._first_input_row[k], self.rollout.scale, 0.0
        for i in range(self.inputs):
            point.inequalities[row + 2 * i] = _or_slack(z[i] - self.upper[k, i])
            point.inequalities[row + 2 * i + 1] = _or_slack(self.lower[k, i] - z[i])
        row += 2 * self.inputs
        for i in range(self.inputs if self.has_previous else 0):
            point.residuals[k, self.differential + i], move = 0.0, z[i] - z[len(scale) + i]
            cost += self.move_penalties[k, i] * (move * scale[i]) * (move * scale[i])
            if self._limits_moves:
                limit = self.largest_moves[k, i] / scale[i]
                point.inequalities[row + 2 * i] = _or_slack(move - limit)
                point.inequalities[row + 2 * i + 1] = _or_slack(-move - limit)
        return cost

    def _tie(self, stage: int, derivatives: Vector) -> None:
        """Move the derivatives in a stage's tied inputs to the inputs before it."""
        for i in range(self.inputs if self._has_ties else 0):
            if self._is_tied[stage, i]:
                derivatives[len(self.rollout.scale) + i], derivatives[i] = derivatives[i], 0.0

    def _move_curvature(self, interval: int, i: int) -> float:
        scale = self.rollout.scale[i]
        return 2 * self.weight * self.move_penalties[interval, i] * scale * scale

    def _add_move_gradients(self, riccati: Riccati, point: Iterate) -> None:
        inputs, size = self.inputs, len(self.rollout.scale)
        for k in range(len(self.moves) if self.has_previous else 0):
            z, gradient = point.variables[k], riccati.gradient[k]
            self._tie(k, gradient)
            for i in range(inputs):
                slope = self._move_curvature(k, i) * (z[i] - z[size + i])
                gradient[i] += slope
                gradient[size + i] -= slope

    def _add_move_hessian(self, hessian: Matrix, k: int) -> None:
        size = len(self.rollout.scale)
        for i in range(size + self.inputs if self._has_ties else 0):
            self._tie(k, hessian[i])
        for i in range(self.inputs):
            curvature = self._move_curvature(k, i)
            hessian[size + i, size + i] += curvature
            hessian[i, i] += curvature + self._is_tied[k, i]  # which keeps an unused variable still
            hessian[i, size + i] -= curvature
            hessian[size + i, i] -= curvature

    def read_moves(self, variables: Matrix) -> None:
        """Set `moves` to these variables, exactly within the bounds and the limits on moves."""
        for k in range(len(self.moves)):
            for i in range(self.inputs):
                before = self._input_before(k, i)
                reach = self.largest_moves[k, i] if self._limits_moves else math.inf
                reach = 0.0 if self._is_tied[k, i] else reach
                plain = self.origin[i] + self.rollout.scale[i] * variables[k, i]
                plain = min(max(plain, before - reach), before + reach)
                self.moves[k, i] = min(max(plain, self.least[k, i]), self.greatest[k, i])


def _hard_if_finite(bound: float) -> float:
    return math.inf if math.isfinite(bound) else 0.0


def _or_slack(inequality: float) -> float:
    """Any negative number will do for a bound that is infinite."""
    return inequality if inequality > -math.inf else -1.0
