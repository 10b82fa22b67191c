"""`Outputs` for compiled solvers: values and derivatives at a batch of points, without Python."""

import functools
from typing import Any

import casadi
import numpy as np

from pccopt.compiled.dense import add_scaled, clear, copy
from pccopt.compiled.struct import Integers, Matrices, Matrix, Struct, Vector, call
from pccopt.integrate.kernel.batches import emit_batched
from pccopt.integrate.kernel.graph import lower
from pccopt.integrate.kernel.jit import Library, vector_lanes
from pccopt.symbolic.evaluator import pattern_of
from pccopt.system.compiled_rollout import CompiledRollout
from pccopt.system.outputs import Outputs


@functools.lru_cache(maxsize=64)
def compile_outputs(outputs: Outputs) -> tuple[Library, Any, Any]:
    """The code, and the patterns of the Jacobian and of half the Hessian."""
    function = outputs.values.function
    point, weights = casadi.SX.sym("point", function.nnz_in(0)), casadi.SX.sym("w", outputs.count)
    values, varied = casadi.densify(lower(function, [point])), point[: len(outputs.varied), 0]
    jacobian = casadi.jacobian(values, varied)
    hessian = casadi.hessian(casadi.dot(weights, values), varied)[0]
    half = casadi.tril(hessian, False) + casadi.diag(casadi.diag(hessian)) / 2
    routines = {
        "values": ([point], values),
        "jacobian": ([point], jacobian),
        "hessian": ([point, weights], half),
    }

    def emit(module: Any) -> int:
        return max(emit_batched(module, vector_lanes(), k, *each) for k, each in routines.items())

    library = Library(f"outputs {len(outputs.varied)} {function.serialize()}", emit)
    return library, pattern_of(jacobian.sparsity()), pattern_of(half.sparsity())


class CompiledOutputs(Struct):
    """Each matrix has a row for each point. Derivatives are nonzeros, in the `varied` entries.

    Attributes:
        varied: The places of those entries among the states and then the inputs.
        half_hessian: H, where H + H' is the Hessian of `weights` times the `values`.
    """

    varied: Integers
    points: Matrix
    weights: Matrix
    values: Matrix
    jacobian: Matrix
    jacobian_rows: Integers
    jacobian_columns: Integers
    half_hessian: Matrix
    hessian_rows: Integers
    hessian_columns: Integers
    _work: Vector
    _values: int
    _jacobian: int
    _hessian: int

    def __init__(self, outputs: Outputs, count: int) -> None:
        library, jacobian, hessian = compile_outputs(outputs)
        super().__init__(
            varied=outputs.varied,
            points=np.zeros((count, outputs.values.function.nnz_in(0))),
            weights=np.zeros((count, outputs.count)),
            values=np.zeros((count, outputs.count)),
            jacobian=np.zeros((count, len(jacobian[0]))),
            jacobian_rows=jacobian[0],
            jacobian_columns=outputs.varied[jacobian[1]],
            half_hessian=np.zeros((count, len(hessian[0]))),
            hessian_rows=outputs.varied[hessian[0]],
            hessian_columns=outputs.varied[hessian[1]],
            _work=library.new_workspace(),
            _owner=library,
            **{f"_{name}": library.address(name) for name in ("values", "jacobian", "hessian")},
        )

    def evaluate(self) -> None:
        call(self._values, self._work, len(self.points), self.points, self.values)

    def differentiate(self) -> None:
        call(self._jacobian, self._work, len(self.points), self.points, self.jacobian)

    def differentiate_twice(self) -> None:
        count = len(self.points)
        call(self._hessian, self._work, count, self.points, self.weights, self.half_hessian)


class CompiledInterior(Struct):
    """Outputs at the collocation points inside each sample, which replace columns of `at_ends`.

    Those are the last but one and the ones before it, point by point. Both kinds of outputs take
    the same arguments. Without interior points, no method does anything.
    """

    rollout: CompiledRollout
    at_ends: CompiledOutputs
    outputs: CompiledOutputs
    _points: int
    _count: int
    _first: int

    def __init__(
        self, rollout: CompiledRollout, at_ends: CompiledOutputs, outputs: Outputs, points: int
    ) -> None:
        super().__init__(
            rollout=rollout,
            at_ends=at_ends,
            outputs=CompiledOutputs(outputs, points * len(at_ends.points)),
            _points=points,
            _count=outputs.count,
            _first=at_ends.values.shape[1] - 1 - points * outputs.count,
        )

    def predict(self, changes: Matrix) -> None:
        """Set the rollout's stages to their linear prediction after these changes."""
        if self._points:
            self.rollout.predict_stages(changes)

    def evaluate(self) -> None:
        """At the rollout's stages, once `at_ends` has been evaluated."""
        if not self._points:
            return
        outputs, stages, hold = self.outputs, self.rollout.stages, self.rollout.hold
        for sample in range(len(self.at_ends.points)):
            for j in range(self._points):
                point = outputs.points[sample * self._points + j]
                stage = stages[sample // hold, sample % hold * (self._points + 1) + j]
                copy(point, self.at_ends.points[sample])
                for i in range(len(outputs.varied)):
                    if outputs.varied[i] < len(stage):
                        point[i] = stage[outputs.varied[i]]
        outputs.evaluate()
        for sample in range(len(self.at_ends.points)):
            for j in range(self._points):
                for i in range(self._count):
                    value = outputs.values[sample * self._points + j, i]
                    self.at_ends.values[sample, self._first + j * self._count + i] = value

    def differentiate(self) -> None:
        if self._points:
            self.outputs.differentiate()

    def _first_tangent(self, sample: int, point: int) -> int:
        """The row of a point's first state, among the stage tangents of its interval."""
        stage = sample % self.rollout.hold * (self._points + 1) + point
        return stage * len(self.rollout.tangents[0])

    def set_derivatives(self, sample: int, derivatives: Matrix) -> None:
        """Overwrite those of this sample's values that are at its interior points."""
        outputs, size = self.outputs, len(self.rollout.scale)
        for j in range(self._points):
            tangents = self.rollout.stage_tangents[sample // self.rollout.hold]
            first, row = self._first_tangent(sample, j), self._first + j * self._count
            for i in range(self._count):
                clear(derivatives[row + i])
            for n in range(len(outputs.jacobian_rows)):
                entry = outputs.jacobian[sample * self._points + j, n]
                tangent = tangents[first + outputs.jacobian_columns[n]]
                add_scaled(derivatives[row + outputs.jacobian_rows[n]], entry, tangent, size)

    def take_weights(self) -> None:
        """Move their weights out of `at_ends`, and seed the rollout's adjoint sweep with them."""
        if not self._points:
            return
        outputs, seeds = self.outputs, self.rollout.stage_seeds
        clear(seeds)
        for sample in range(len(self.at_ends.points)):
            for j in range(self._points):
                at, first = sample * self._points + j, self._first + j * self._count
                for i in range(self._count):
                    outputs.weights[at, i] = self.at_ends.weights[sample, first + i]
                    self.at_ends.weights[sample, first + i] = 0.0
                seed = seeds[at + sample]  # each sample has one more stage, at its end
                for n in range(len(outputs.jacobian_rows)):
                    if outputs.jacobian_columns[n] < len(seed):
                        weight = outputs.weights[at, outputs.jacobian_rows[n]]
                        seed[outputs.jacobian_columns[n]] -= weight * outputs.jacobian[at, n]

    def add_half_hessians(self, halves: Matrices) -> None:
        """Add each interval's, of the weights times the outputs if the model were linear."""
        outputs, size, hold = self.outputs, len(self.rollout.scale), self.rollout.hold
        if not (self._points and len(outputs.hessian_rows)):
            return
        outputs.differentiate_twice()
        for sample in range(len(self.at_ends.points)):
            half, tangents = halves[sample // hold], self.rollout.stage_tangents[sample // hold]
            for j in range(self._points):
                first = self._first_tangent(sample, j)
                for n in range(len(outputs.hessian_rows)):
                    entry = outputs.half_hessian[sample * self._points + j, n]
                    left = tangents[first + outputs.hessian_rows[n]]
                    right = tangents[first + outputs.hessian_columns[n]]
                    for i in range(size):
                        add_scaled(half[i], entry * left[i], right, size)
