"""CasADi functions on NumPy arrays, without CasADi's slow conversions."""

import functools
import threading
from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np
import scipy.sparse

from pccopt.arrays import Array, Indices
from pccopt.copying import SharedByCopies


def column(entries: Any) -> Any:
    """A dense column of expressions, which may have none."""
    return casadi.densify(casadi.vertcat(casadi.SX(0, 1), *entries))


def pattern_of(sparsity: Any) -> tuple[Indices, Indices]:
    """The rows and the columns of the nonzeros."""
    rows, columns = sparsity.get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


class Buffered(SharedByCopies):
    """Calls a function through a buffer for each thread, and caches its sizes, for speed."""

    def __init__(self, function: Any) -> None:
        self._function, self._local = function, threading.local()
        self._sizes = [function.nnz_out(i) for i in range(function.n_out())]

    def __call__(self, *arguments: Array) -> list[Array]:
        results = [np.empty(size) for size in self._sizes]
        self.evaluate_into(results, arguments)
        return results

    def evaluate_into(self, results: Sequence[Array], arguments: Sequence[Array]) -> None:
        if not hasattr(self._local, "buffer"):
            self._local.buffer = self._function.buffer()
        (buffer, evaluate), held = self._local.buffer, []
        for index, argument in enumerate(arguments):
            held.append(np.ascontiguousarray(argument, float).ravel())
            buffer.set_arg(index, held[-1].data)
        for index, result in enumerate(results):
            buffer.set_res(index, result.data)
        evaluate()


class Evaluator(Buffered):
    """A CasADi function of NumPy arrays that returns the nonzeros of each result."""

    def __init__(self, arguments: list[Any], results: list[Any]) -> None:
        self.function = function = casadi.Function("f", arguments, results)
        super().__init__(function)
        self._mapped = functools.lru_cache(maxsize=8)(lambda count: Buffered(function.map(count)))

    @functools.cached_property
    def pattern(self) -> tuple[Indices, Indices]:
        return pattern_of(self.function.sparsity_out(0))

    def each(self, *arguments: Array) -> Array:
        """The only result for each row of the arguments, whose leading axes are all alike."""
        (size,) = self._sizes
        result = np.empty((*arguments[0].shape[:-1], size))
        if result.size:
            self._mapped(result.size // size).evaluate_into((result.ravel(),), arguments)
        return result


class SmallFunction(SharedByCopies):
    """A function of a few numbers with one result. Copying them beats pointing CasADi at them."""

    def __init__(self, function: Any) -> None:
        self._function, self._local = function, threading.local()

    def __call__(self, *arguments: Array) -> list[float]:
        try:
            joined, result, evaluate, _ = self._local.memory
        except AttributeError:
            joined, result, evaluate, _ = self._local.memory = self._new_memory()
        np.concatenate(arguments, axis=None, out=joined)
        evaluate()
        return result.tolist()

    def _new_memory(self) -> tuple[Array, Array, Any, Any]:
        function, (buffer, evaluate) = self._function, self._function.buffer()
        ends = np.cumsum([function.nnz_in(i) for i in range(function.n_in())])
        joined, result = np.empty(ends[-1]), np.empty(function.nnz_out(0))
        for index, part in enumerate(np.split(joined, ends[:-1])):
            buffer.set_arg(index, part.data)
        buffer.set_res(0, result.data)
        return joined, result, evaluate, buffer


class Linearisation:
    """Residuals and their sparse Jacobian in some of the arguments."""

    def __init__(self, arguments: list[Any], residuals: Any, varied: Any) -> None:
        jacobian = casadi.jacobian(residuals, varied)
        starts, rows = jacobian.sparsity().get_ccs()
        self._layout = (np.array(rows, dtype=np.int32), np.array(starts, dtype=np.int32))
        self._evaluate = Evaluator(arguments, [casadi.densify(residuals), jacobian])
        ones = np.ones(len(rows))
        self.pattern = scipy.sparse.csc_array((ones, *self._layout), shape=jacobian.shape)

    def __call__(self, *arguments: Array) -> tuple[Array, Any]:
        residuals, entries = self._evaluate(*arguments)
        return residuals, scipy.sparse.csc_array((entries, *self._layout), self.pattern.shape)
