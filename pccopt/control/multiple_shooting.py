"""A control problem by direct multiple shooting, as the stages of the Riccati back end.

See `StageLayout`. A stage's states are the differential ones and, if moves are penalised, limited
or tied, the inputs before it. Its rows are the path constraints of each sample of each of its
edges, the inputs' upper and lower bounds, and any limits on moves. All is scaled as `Shooting`
scales it. The rollout's intervals are the edges, so scenarios share the SIMD lanes.
"""

import math

import numpy as np

from pccopt.compiled.dense import add_scaled, clear, copy, dot, largest, total
from pccopt.compiled.struct import Integers, Matrices, Matrix, Vector
from pccopt.control.costs import Terms
from pccopt.control.stage_inputs import StageInputs
from pccopt.control.stage_layout import StageLayout
from pccopt.optimize.riccati import Riccati
from pccopt.optimize.stage_problem import Iterate
from pccopt.optimize.stage_qp import StageQp
from pccopt.system.compiled_outputs import CompiledInterior, CompiledOutputs
from pccopt.system.compiled_rollout import CompiledRollout

# After a step this short, the last tangents are a safe guess of the collocation's solution.
# After a longer one they can lead to a false root.
_SHORT_STEP = 0.05
# Distances beyond a state's bounds, in its scale.
_OUTSIDE = 1e-6
_FAR_OUTSIDE = 0.05


class MultipleShooting(StageInputs):
    """The caller fills in the rollout's `rows`, `scale` and `starts`, and the outputs' constants.

    Attributes:
        limits: Those of a `Problem`, for each sample of each edge, like `prices`.
        final_prices: A row for each scenario. All prices include their probabilities.
        is_guessed: Whether the rollout's `stages` are a guess for the first evaluation.
        states: The state after each sample, at the point that was last differentiated.
        values: The stage's values there.
        leaves_bounds: Whether the states there do, so that they may be a false root.
        path_rows: How many rows each edge has, from its `first_path_row` on.
    """

    outputs: CompiledOutputs
    interior: CompiledInterior
    start: Vector
    limits: Matrix
    prices: Matrix
    limit_scales: Vector
    final_prices: Matrix
    is_guessed: bool
    leaves_bounds: bool
    states: Matrix
    values: Matrix
    path_rows: int
    first_path_row: Integers
    depth: int
    _edge_into: Integers
    _stage_of: Integers
    _next_of: Integers
    _leaves: Integers
    _probabilities: Vector
    _output_of: Integers
    _signs: Vector
    _has_base: bool
    _base: Matrix
    _changes: Matrix
    _plain: Vector
    _derivatives: Matrix
    _halves: Matrices

    def __init__(
        self,
        rollout: CompiledRollout,
        terms: Terms,
        layout: StageLayout,
        *,
        has_previous: bool,
        limits_moves: bool,
    ) -> None:
        (samples, size), edges, stages = rollout.ends.shape, len(rollout.starts), len(layout.parent)
        inputs, directions = rollout.tangents.shape[1] - size, rollout.tangents.shape[2]
        shapes = {
            "moves lower upper least greatest largest_moves move_penalties": (stages, inputs),
            "previous_inputs origin _plain": (inputs,),
            "start": (size,),
            "final_prices": (len(layout.leaves), size),
            "limits prices": (samples, len(terms.signs)),
            "limit_scales": (len(terms.signs),),
            "states": (samples, size),
            "values": (samples, terms.stage.count),
            "_base _changes": (edges, directions),
            "_derivatives": (terms.stage.count, directions),
            "_halves": (edges, directions, directions),
        }
        path_rows = rollout.hold * len(terms.signs)
        of_paths = path_rows * np.bincount(layout.stage_of)
        self._rows = of_paths + inputs * (4 if limits_moves else 2)
        first_rows = np.cumsum(self._rows) - self._rows
        outputs = CompiledOutputs(terms.stage, samples)
        inside, times, _ = terms.interior or (terms.stage, (), None)
        super().__init__(
            rollout=rollout,
            outputs=outputs,
            interior=CompiledInterior(rollout, outputs, inside, len(times)),
            inputs=inputs,
            differential=len(rollout.scale) - inputs,
            has_previous=has_previous,
            path_rows=path_rows,
            first_path_row=first_rows[layout.stage_of] + path_rows * layout.siblings_before,
            depth=layout.depth,
            _first_input_row=first_rows + of_paths,
            _parent=layout.parent,
            _edge_into=layout.edge_into,
            _stage_of=layout.stage_of,
            _next_of=layout.next_of,
            _leaves=layout.leaves,
            _probabilities=layout.probabilities,
            _is_tied=layout.is_tied.astype(float),
            _has_ties=bool(layout.is_tied.any()),
            _limits_moves=limits_moves,
            _output_of=terms.output_of,
            _signs=terms.signs.astype(float),
            **{name: np.zeros(shape) for names, shape in shapes.items() for name in names.split()},
        )

    def new_qp(self) -> StageQp:
        states = self.differential + self.inputs * self.has_previous
        return StageQp(Riccati(self.inputs, states, self._parent, self._rows))

    def pose(self, qp: StageQp, point: Iterate) -> None:
        """Fill in the initial guess, and all of the QP that no iterate changes."""
        scale, inputs = self.rollout.scale, self.inputs
        count, hold = len(self._signs), self.rollout.hold
        self._has_base = False
        for edge in range(len(self._stage_of)):
            z, first = point.variables[self._stage_of[edge]], self.first_path_row[edge]
            for i in range(self.differential):
                z[inputs + i] = self.rollout.starts[edge, i] / scale[inputs + i]
            for j in range(hold):
                for i in range(count):
                    price = self.weight * self.prices[edge * hold + j, i] * self.limit_scales[i]
                    qp.penalties[first + j * count + i] = price
        self._pose_inputs(qp, point)

    def _integrate(self, variables: Matrix) -> bool:
        rollout, inputs, scale = self.rollout, self.inputs, self.rollout.scale
        for edge in range(len(self._stage_of)):
            k = self._stage_of[edge]
            for i in range(inputs):
                plain = self.origin[i] + scale[i] * variables[k, i]
                self._plain[i] = min(max(plain, self.least[k, i]), self.greatest[k, i])
            rollout.set_inputs(edge, self._plain)
            for i in range(self.differential if k else 0):
                rollout.starts[edge, i] = scale[inputs + i] * variables[k, inputs + i]
            for i in range(len(scale)):
                self._changes[edge, i] = variables[k, i] - self._base[edge, i]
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
        """At the rollout's ends, and at its stages where a limit holds there too."""
        outputs, rollout, inputs = self.outputs, self.rollout, self.inputs
        used = len(outputs.varied) - inputs
        for sample in range(len(rollout.ends)):
            for i in range(used):
                outputs.points[sample, i] = rollout.ends[sample, outputs.varied[i]]
            for i in range(inputs):
                outputs.points[sample, used + i] = rollout.rows[sample, i]
        outputs.evaluate()
        self.interior.evaluate()

    def _last_sample(self, edge: int) -> int:
        return (edge + 1) * self.rollout.hold - 1

    def evaluate(self, point: Iterate) -> None:
        point.cost = math.nan
        self._pass_inputs_on(point.variables)
        if not self._integrate(point.variables):
            return
        self.evaluate_outputs()
        ends, values, scale = self.rollout.ends, self.outputs.values, self.rollout.scale
        inputs, count, hold = self.inputs, len(self._signs), self.rollout.hold
        cost = 0.0
        for i in range(self.differential):
            start = self.start[i] / scale[inputs + i]
            point.residuals[0, i] = start - point.variables[0, inputs + i]
        for edge in range(len(self._stage_of)):
            row, k = self.first_path_row[edge], self._next_of[edge]
            for sample in range(edge * hold, (edge + 1) * hold):
                cost += self._probabilities[edge] * values[sample, len(values[0]) - 1]
                for i in range(count):
                    beyond = values[sample, self._output_of[i]] - self.limits[sample, i]
                    gain = self._signs[i] / self.limit_scales[i]
                    point.inequalities[row + i] = gain * beyond if self.prices[sample, i] else -1.0
                row += count
            for i in range(self.differential if k >= 0 else 0):
                end = ends[self._last_sample(edge), i] / scale[inputs + i]
                point.residuals[k, i] = end - point.variables[k, inputs + i]
        for k in range(len(self.moves)):
            cost += self._evaluate_inputs(point, k)
        for leaf in range(len(self._leaves)):
            last = ends[self._last_sample(self._leaves[leaf])]
            for i in range(len(self.start)):
                cost += self.final_prices[leaf, i] * (last[i] - self.start[i])
        if math.isfinite(total(point.inequalities)):
            point.cost = self.weight * cost

    def differentiate(self, riccati: Riccati, point: Iterate) -> None:
        rollout, outputs, inputs = self.rollout, self.outputs, self.inputs
        size = len(rollout.scale)
        rollout.linearise()
        outputs.differentiate()
        self.interior.differentiate()
        self._has_base, self.leaves_bounds = True, rollout.leaves_bounds(_OUTSIDE)
        copy(self.states, rollout.ends)
        copy(self.values, outputs.values)
        clear(riccati.gradient)
        for edge in range(len(self._stage_of)):
            self._differentiate_outputs(riccati, edge)
            k, following, last = self._stage_of[edge], self._next_of[edge], self._last_sample(edge)
            for i in range(size):
                self._base[edge, i] = point.variables[k, i]
            for i in range(self.differential if following >= 0 else 0):
                reciprocal, into = 1 / rollout.scale[inputs + i], riccati.transition[following, i]
                for j in range(size):
                    into[j] = reciprocal * rollout.tangents[last, i, j]
                self._tie(k, into)
            for i in range(self.differential, len(self.start) if k else 0):
                rollout.starts[edge, i] = rollout.ends[self._last_sample(self._edge_into[k]), i]
        for leaf in range(len(self._leaves)):
            edge = self._leaves[leaf]
            for i in range(len(self.start)):
                price = self.weight * self.final_prices[leaf, i]
                tangent = rollout.tangents[self._last_sample(edge), i]
                add_scaled(riccati.gradient[self._stage_of[edge]], price, tangent, size)
        self._add_move_gradients(riccati, point)

    def _differentiate_outputs(self, riccati: Riccati, edge: int) -> None:
        outputs, derivatives, tangents = self.outputs, self._derivatives, self.rollout.tangents
        count, hold, size = len(self._signs), self.rollout.hold, len(self.rollout.scale)
        k, row = self._stage_of[edge], self.first_path_row[edge]
        weight = self.weight * self._probabilities[edge]
        for sample in range(edge * hold, (edge + 1) * hold):
            clear(derivatives)
            for n in range(len(outputs.jacobian_rows)):
                tangent = tangents[sample, outputs.jacobian_columns[n]]
                into = derivatives[outputs.jacobian_rows[n]]
                add_scaled(into, outputs.jacobian[sample, n], tangent, size)
            self.interior.set_derivatives(sample, derivatives)
            add_scaled(riccati.gradient[k], weight, derivatives[len(derivatives) - 1], size)
            for i in range(count):
                gain = self._signs[i] / self.limit_scales[i]
                for j in range(size):
                    entry = gain * derivatives[self._output_of[i], j]
                    riccati.jacobian[row + i, j] = entry if self.prices[sample, i] else 0.0
                self._tie(k, riccati.jacobian[row + i])
            row += count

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
            end = seeds[self._last_sample(self._edge_into[k])]
            for i in range(self.differential):
                end[i] += costates[k, i] / rollout.scale[self.inputs + i]
        for leaf in range(len(self._leaves)):
            end = seeds[self._last_sample(self._leaves[leaf])]
            for i in range(len(self.start)):
                end[i] += self.weight * self.final_prices[leaf, i]
        rollout.add_half_hessians(self._halves)

    def hessian(self, riccati: Riccati, multipliers: Vector, costates: Matrix, exact: bool) -> None:
        outputs, tangents, halves = self.outputs, self.rollout.tangents, self._halves
        count, hold, size = len(self._signs), self.rollout.hold, len(self.rollout.scale)
        clear(outputs.weights)
        for edge in range(len(halves)):
            for j in range(hold):
                weights = outputs.weights[edge * hold + j]
                first = self.first_path_row[edge] + j * count
                weights[len(weights) - 1] = self.weight * self._probabilities[edge]
                for i in range(count):
                    gain = self._signs[i] / self.limit_scales[i]
                    weights[self._output_of[i]] += gain * multipliers[first + i]
        self.interior.take_weights()
        outputs.differentiate_twice()
        clear(halves)
        self.interior.add_half_hessians(halves)
        if exact:
            self._add_model_curvature(costates)
        clear(riccati.hessian)
        for edge in range(len(halves)):
            half = halves[edge]
            for sample in range(edge * hold, (edge + 1) * hold):
                for n in range(len(outputs.hessian_rows)):
                    left = tangents[sample, outputs.hessian_rows[n]]
                    right = tangents[sample, outputs.hessian_columns[n]]
                    for i in range(size):
                        add_scaled(half[i], outputs.half_hessian[sample, n] * left[i], right, size)
            k = self._stage_of[edge]
            for i in range(size):
                row = riccati.hessian[k, self._column(k, i)]
                for j in range(size):
                    row[j] += half[i, j] + half[j, i]
        for k in range(len(self.moves) if self.has_previous else 0):
            self._add_move_hessian(riccati.hessian[k], k)

    def predict_states(self, step: Matrix) -> None:
        """Set the rollout's ends to the linear prediction after this step."""
        rollout = self.rollout
        for edge in range(len(self._stage_of)):
            k = self._stage_of[edge]
            for i in range(len(rollout.scale)):
                self._changes[edge, i] = step[k, self._column(k, i)]
            for sample in range(edge * rollout.hold, (edge + 1) * rollout.hold):
                for i in range(len(self.start)):
                    moved = dot(self._changes[edge], rollout.tangents[sample, i])
                    rollout.ends[sample, i] = self.states[sample, i] + moved
        self.interior.predict(self._changes)

    def largest_excess(self, values: Matrix, i: int) -> float:
        """Of inequality i, over the samples in which it applies."""
        excess = -math.inf
        for sample in range(len(values)):
            if self.prices[sample, i] > 0:
                beyond = values[sample, self._output_of[i]] - self.limits[sample, i]
                excess = max(excess, self._signs[i] * beyond)
        return excess
