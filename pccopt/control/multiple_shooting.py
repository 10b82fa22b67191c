"""A control problem by direct multiple shooting, as the stages of the Riccati back end.

A stage is a control interval. Its states are the differential ones at its start and, if moves are
penalised or limited, the inputs before it. Its rows are the path constraints of each sample, the
inputs' upper and lower bounds, and any limits on moves. All is scaled as `Shooting` scales it.
"""

import math

import numpy as np

from pccopt.compiled.dense import add_scaled, clear, copy, dot, largest, total
from pccopt.compiled.struct import Integers, Matrices, Matrix, Vector
from pccopt.control.costs import Terms
from pccopt.optimize.riccati import Riccati
from pccopt.optimize.stage_problem import Iterate, StageProblem
from pccopt.optimize.stage_qp import StageQp
from pccopt.system.compiled_outputs import CompiledOutputs
from pccopt.system.compiled_rollout import CompiledRollout

# After a step this short, the last tangents are a safe guess of the collocation's solution.
# After a longer one they can lead to a false root.
_SHORT_STEP = 0.05
# Distances beyond a state's bounds, in its scale.
_OUTSIDE = 1e-6
_FAR_OUTSIDE = 0.05


class MultipleShooting(StageProblem):
    """The caller fills in the rollout's `rows`, `scale` and `starts`, and the outputs' constants.

    Attributes:
        moves: The initial guess. The attributes down to `final_prices` are those of a `Problem`.
        origin: The inputs at which their scaled values are zero.
        weight: What the objective is scaled by.
        is_guessed: Whether the rollout's `stages` are a guess for the first evaluation.
        states: The state after each sample, at the point that was last differentiated.
        values: The stage's values there.
        leaves_bounds: Whether the states there do, so that they may be a false root.
    """

    rollout: CompiledRollout
    outputs: CompiledOutputs
    moves: Matrix
    start: Vector
    previous_inputs: Vector
    least: Matrix
    greatest: Matrix
    largest_moves: Matrix
    move_penalties: Matrix
    limits: Matrix
    prices: Matrix
    limit_scales: Vector
    final_prices: Vector
    origin: Vector
    weight: float
    is_guessed: bool
    leaves_bounds: bool
    states: Matrix
    values: Matrix
    inputs: int
    differential: int
    has_previous: bool
    path_rows: int
    _limits_moves: bool
    _output_of: Integers
    _signs: Vector
    _has_base: bool
    _base: Matrix
    _changes: Matrix
    _plain: Vector
    _derivatives: Matrix
    _halves: Matrices

    def __init__(
        self, rollout: CompiledRollout, terms: Terms, *, has_previous: bool, limits_moves: bool
    ) -> None:
        (samples, size), intervals = rollout.ends.shape, len(rollout.starts)
        inputs, directions = rollout.tangents.shape[1] - size, rollout.tangents.shape[2]
        shapes = {
            "moves lower upper least greatest largest_moves move_penalties": (intervals, inputs),
            "previous_inputs origin _plain": (inputs,),
            "start final_prices": (size,),
            "limits prices": (samples, len(terms.signs)),
            "limit_scales": (len(terms.signs),),
            "states": (samples, size),
            "values": (samples, terms.stage.count),
            "_base _changes": (intervals, directions),
            "_derivatives": (terms.stage.count, directions),
            "_halves": (intervals, directions, directions),
        }
        super().__init__(
            rollout=rollout,
            outputs=CompiledOutputs(terms.stage, samples),
            inputs=inputs,
            differential=len(rollout.scale) - inputs,
            has_previous=has_previous,
            path_rows=rollout.hold * len(terms.signs),
            _limits_moves=limits_moves,
            _output_of=terms.output_of,
            _signs=terms.signs.astype(float),
            **{name: np.zeros(shape) for names, shape in shapes.items() for name in names.split()},
        )

    def new_qp(self) -> StageQp:
        intervals, rows = len(self.moves), self.inputs * (4 if self._limits_moves else 2)
        states = self.differential + self.inputs * self.has_previous
        chain = np.arange(-1, intervals - 1)
        return StageQp(
            Riccati(self.inputs, states, chain, np.full(intervals, self.path_rows + rows))
        )

    def pose(self, qp: StageQp, point: Iterate) -> None:
        """Fill in the initial guess, and all of the QP that no iterate changes."""
        riccati, scale, inputs = qp.riccati, self.rollout.scale, self.inputs
        previous, count, hold = len(scale), len(self._signs), self.rollout.hold
        self._has_base = False
        for k in range(len(self.moves)):
            z, first = point.variables[k], riccati.first_row[k]
            for i in range(self.differential):
                z[inputs + i] = self.rollout.starts[k, i] / scale[inputs + i]
            for j in range(hold):
                for i in range(count):
                    price = self.weight * self.prices[k * hold + j, i] * self.limit_scales[i]
                    qp.penalties[first + j * count + i] = price
            for i in range(inputs):
                z[i] = (self.moves[k, i] - self.origin[i]) / scale[i]
                self.lower[k, i] = (self.least[k, i] - self.origin[i]) / scale[i]
                self.upper[k, i] = (self.greatest[k, i] - self.origin[i]) / scale[i]
                row = first + self.path_rows + 2 * i
                riccati.jacobian[row, i], riccati.jacobian[row + 1, i] = 1.0, -1.0
                qp.penalties[row] = _hard_if_finite(self.upper[k, i])
                qp.penalties[row + 1] = _hard_if_finite(self.lower[k, i])
                if self.has_previous:
                    before = self.moves[k - 1, i] if k else self.previous_inputs[i]
                    z[previous + i] = (before - self.origin[i]) / scale[i]
                    riccati.transition[k, self.differential + i, i] = 1.0
                if self._limits_moves:
                    row += 2 * inputs
                    up, down = riccati.jacobian[row], riccati.jacobian[row + 1]
                    up[i] = down[previous + i] = 1.0
                    down[i] = up[previous + i] = -1.0
                    penalty = _hard_if_finite(self.largest_moves[k, i])
                    qp.penalties[row] = qp.penalties[row + 1] = penalty

    def _integrate(self, variables: Matrix) -> bool:
        rollout, inputs, scale = self.rollout, self.inputs, self.rollout.scale
        for k in range(len(variables)):
            for i in range(inputs):
                plain = self.origin[i] + scale[i] * variables[k, i]
                self._plain[i] = min(max(plain, self.least[k, i]), self.greatest[k, i])
            rollout.set_inputs(k, self._plain)
            for i in range(self.differential if k else 0):
                rollout.starts[k, i] = scale[inputs + i] * variables[k, inputs + i]
            for i in range(len(scale)):
                self._changes[k, i] = variables[k, i] - self._base[k, i]
        if not self._has_base:
            return rollout.advance(self.is_guessed, False)
        if largest(self._changes) <= _SHORT_STEP:
            rollout.predict_stages(self._changes)
            if rollout.advance(True, False):
                return True
        # States that really cross a bound do so gradually as the step is shortened.
        is_solved = rollout.advance(False, False)
        return is_solved and (self.leaves_bounds or not rollout.leaves_bounds(_FAR_OUTSIDE))

    def evaluate_outputs(self) -> None:
        """At the rollout's ends."""
        outputs, rollout, inputs = self.outputs, self.rollout, self.inputs
        used = len(outputs.varied) - inputs
        for sample in range(len(rollout.ends)):
            for i in range(used):
                outputs.points[sample, i] = rollout.ends[sample, outputs.varied[i]]
            for i in range(inputs):
                outputs.points[sample, used + i] = rollout.rows[sample, i]
        outputs.evaluate()

    def evaluate(self, point: Iterate) -> None:
        point.cost = math.nan
        if not self._integrate(point.variables):
            return
        self.evaluate_outputs()
        ends, values, scale = self.rollout.ends, self.outputs.values, self.rollout.scale
        inputs, count, hold = self.inputs, len(self._signs), self.rollout.hold
        cost, row = 0.0, 0
        for k in range(len(self.moves)):
            z, residuals = point.variables[k], point.residuals[k]
            for sample in range(k * hold, (k + 1) * hold):
                cost += values[sample, len(values[0]) - 1]
                for i in range(count):
                    beyond = values[sample, self._output_of[i]] - self.limits[sample, i]
                    gain = self._signs[i] / self.limit_scales[i]
                    point.inequalities[row + i] = gain * beyond if self.prices[sample, i] else -1.0
                row += count
            for i in range(self.differential):
                end = ends[k * hold - 1, i] if k else self.start[i]
                residuals[i] = end / scale[inputs + i] - z[inputs + i]
            for i in range(inputs):
                point.inequalities[row + 2 * i] = _or_slack(z[i] - self.upper[k, i])
                point.inequalities[row + 2 * i + 1] = _or_slack(self.lower[k, i] - z[i])
            row += 2 * inputs
            for i in range(inputs if self.has_previous else 0):
                if k:  # a step to a bound is rounded, so this is set and not left to the QP
                    z[len(scale) + i] = point.variables[k - 1, i]
                residuals[self.differential + i], move = 0.0, z[i] - z[len(scale) + i]
                cost += self.move_penalties[k, i] * (move * scale[i]) * (move * scale[i])
                if self._limits_moves:
                    limit = self.largest_moves[k, i] / scale[i]
                    point.inequalities[row] = _or_slack(move - limit)
                    point.inequalities[row + 1] = _or_slack(-move - limit)
                    row += 2
        for i in range(len(self.start)):
            cost += self.final_prices[i] * (ends[len(ends) - 1, i] - self.start[i])
        if math.isfinite(total(point.inequalities)):
            point.cost = self.weight * cost

    def differentiate(self, riccati: Riccati, point: Iterate) -> None:
        rollout, outputs, derivatives = self.rollout, self.outputs, self._derivatives
        inputs, count, hold, scale = self.inputs, len(self._signs), rollout.hold, rollout.scale
        size, tangents = len(scale), rollout.tangents
        rollout.linearise()
        outputs.differentiate()
        self._has_base, self.leaves_bounds = True, rollout.leaves_bounds(_OUTSIDE)
        copy(self.states, rollout.ends)
        copy(self.values, outputs.values)
        clear(riccati.gradient)
        for k in range(len(self.moves)):
            z, gradient, row = point.variables[k], riccati.gradient[k], riccati.first_row[k]
            for i in range(size):
                self._base[k, i] = z[i]
            for sample in range(k * hold, (k + 1) * hold):
                clear(derivatives)
                for n in range(len(outputs.jacobian_rows)):
                    tangent = tangents[sample, outputs.jacobian_columns[n]]
                    into = derivatives[outputs.jacobian_rows[n]]
                    add_scaled(into, outputs.jacobian[sample, n], tangent, size)
                add_scaled(gradient, self.weight, derivatives[len(derivatives) - 1], size)
                for i in range(count):
                    gain = self._signs[i] / self.limit_scales[i]
                    for j in range(size):
                        entry = gain * derivatives[self._output_of[i], j]
                        riccati.jacobian[row + i, j] = entry if self.prices[sample, i] else 0.0
                row += count
            for i in range(self.differential if k else 0):
                reciprocal = 1 / scale[inputs + i]
                for j in range(size):
                    riccati.transition[k, i, j] = reciprocal * tangents[k * hold - 1, i, j]
            for i in range(self.differential, len(self.start) if k else 0):
                rollout.starts[k, i] = rollout.ends[k * hold - 1, i]
            for i in range(inputs if self.has_previous else 0):
                slope = self._move_curvature(k, i) * (z[i] - z[size + i])
                gradient[i] += slope
                gradient[size + i] -= slope
        last = riccati.gradient[len(self.moves) - 1]
        for i in range(len(self.start)):
            price = self.weight * self.final_prices[i]
            add_scaled(last, price, tangents[len(tangents) - 1, i], size)

    def _move_curvature(self, interval: int, i: int) -> float:
        scale = self.rollout.scale[i]
        return 2 * self.weight * self.move_penalties[interval, i] * scale * scale

    def _add_model_curvature(self, costates: Matrix) -> None:
        rollout, outputs, seeds = self.rollout, self.outputs, self.rollout.seeds
        clear(seeds)
        for n in range(len(outputs.jacobian_rows)):
            output, state = outputs.jacobian_rows[n], outputs.jacobian_columns[n]
            for sample in range(len(seeds) if state < len(self.start) else 0):
                seeds[sample, state] += (
                    outputs.weights[sample, output] * outputs.jacobian[sample, n]
                )
        for k in range(1, len(costates)):
            for i in range(self.differential):
                seeds[k * rollout.hold - 1, i] += costates[k, i] / rollout.scale[self.inputs + i]
        for i in range(len(self.start)):
            seeds[len(seeds) - 1, i] += self.weight * self.final_prices[i]
        rollout.add_half_hessians(self._halves)

    def hessian(self, riccati: Riccati, multipliers: Vector, costates: Matrix, exact: bool) -> None:
        outputs, tangents, halves = self.outputs, self.rollout.tangents, self._halves
        count, hold, size = len(self._signs), self.rollout.hold, len(self.rollout.scale)
        clear(outputs.weights)
        for k in range(len(halves)):
            for j in range(hold):
                weights, first = outputs.weights[k * hold + j], riccati.first_row[k] + j * count
                weights[len(weights) - 1] = self.weight
                for i in range(count):
                    gain = self._signs[i] / self.limit_scales[i]
                    weights[self._output_of[i]] += gain * multipliers[first + i]
        outputs.differentiate_twice()
        clear(halves)
        if exact:
            self._add_model_curvature(costates)
        for k in range(len(halves)):
            half, hessian = halves[k], riccati.hessian[k]
            for sample in range(k * hold, (k + 1) * hold):
                for n in range(len(outputs.hessian_rows)):
                    left = tangents[sample, outputs.hessian_rows[n]]
                    right = tangents[sample, outputs.hessian_columns[n]]
                    for i in range(size):
                        add_scaled(half[i], outputs.half_hessian[sample, n] * left[i], right, size)
            for i in range(size):
                for j in range(size):
                    hessian[i, j] = half[i, j] + half[j, i]
            for i in range(self.inputs if self.has_previous else 0):
                curvature = hessian[size + i, size + i] = self._move_curvature(k, i)
                hessian[i, i] += curvature
                hessian[i, size + i] = hessian[size + i, i] = -curvature

    def predict_states(self, step: Matrix) -> None:
        """Set the rollout's ends to the linear prediction after this step."""
        rollout = self.rollout
        for k in range(len(step)):
            for i in range(len(rollout.scale)):
                self._changes[k, i] = step[k, i]
            for sample in range(k * rollout.hold, (k + 1) * rollout.hold):
                for i in range(len(self.start)):
                    moved = dot(self._changes[k], rollout.tangents[sample, i])
                    rollout.ends[sample, i] = self.states[sample, i] + moved

    def largest_excess(self, values: Matrix, i: int) -> float:
        """Of inequality i, over the samples in which it applies."""
        excess = -math.inf
        for sample in range(len(values)):
            if self.prices[sample, i] > 0:
                beyond = values[sample, self._output_of[i]] - self.limits[sample, i]
                excess = max(excess, self._signs[i] * beyond)
        return excess

    def read_moves(self, variables: Matrix) -> None:
        """Set `moves` to these variables, exactly within the bounds and the limits on moves."""
        for k in range(len(self.moves)):
            for i in range(self.inputs):
                before = self.moves[k - 1, i] if k else self.previous_inputs[i]
                reach = self.largest_moves[k, i] if self._limits_moves else math.inf
                plain = self.origin[i] + self.rollout.scale[i] * variables[k, i]
                plain = min(max(plain, before - reach), before + reach)
                self.moves[k, i] = min(max(plain, self.least[k, i]), self.greatest[k, i])


def _hard_if_finite(bound: float) -> float:
    return math.inf if math.isfinite(bound) else 0.0


def _or_slack(inequality: float) -> float:
    """Any negative number will do for a bound that is infinite."""
    return inequality if inequality > -math.inf else -1.0
