"""`Outputs` for compiled solvers: values and derivatives at a batch of points, without Python."""

import functools
from typing import Any

import casadi
import numpy as np

from pccopt.compiled.struct import Integers, Matrix, Struct, Vector, call
from pccopt.integrate.kernel.batches import emit_batched
from pccopt.integrate.kernel.graph import lower
from pccopt.integrate.kernel.jit import Library, vector_lanes
from pccopt.symbolic.evaluator import pattern_of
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
