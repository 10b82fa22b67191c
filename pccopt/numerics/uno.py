"""Uno's filter SQP from casadi's wheel, on an Nlp."""

import math
import time
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
import scipy.sparse

from pccopt.errors import SolveError
from pccopt.numerics.arrays import Array
from pccopt.numerics.deferral import Deferral
from pccopt.numerics.ipopt import OUT_OF_TIME
from pccopt.numerics.nlp import NOT_FINITE, Nlp, NlpResult, can_start


class _Callback(casadi.Callback):
    """`function` gives the nonzeros of one result, or None if it has none."""

    def __init__(
        self,
        name: str,
        inputs: list[Any],
        output: Any,
        function: Callable[..., Array | None],
        forward: Any = None,
    ) -> None:
        super().__init__()
        self._inputs, self._output = inputs, output
        self._function, self._forward = function, forward
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_sparsity_in(self, i: int) -> Any:
        return self._inputs[i]

    def get_sparsity_out(self, _i: int) -> Any:
        return self._output

    def has_forward(self, count: int) -> bool:
        return self._forward is not None and count == 1

    def get_forward(self, _count: int, name: str, *labels_and_options: Any) -> Any:
        given = self._forward.mx_in()
        return casadi.Function(name, given, self._forward.call(given), *labels_and_options)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[Any], results: list[Any]) -> int:
        values = self._function(*(np.frombuffer(each or b"") for each in arguments))
        if values is not None and results[0] is not None:
            np.frombuffer(results[0])[:] = values
        return int(values is None)


class _Oracle:
    """An Nlp as the functions that CasADi would otherwise derive. To stop Uno, they all fail."""

    def __init__(self, nlp: Nlp, deadline: float, deferral: Deferral) -> None:
        self._nlp, self._deadline, self._deferral = nlp, deadline, deferral
        self.late, self.iterations = False, 0
        self._last: tuple[bytes, Any] = (b"", None)
        n, m = len(nlp.lower), len(nlp.constraint_lower)
        x, p, scalar, g = (casadi.Sparsity.dense(size, 1) for size in (n, 0, 1, m))
        rows, columns = nlp.jacobian_pattern
        by_column = np.lexsort((rows, columns))
        slopes = casadi.Sparsity.triplet(m, n, rows.tolist(), columns.tolist())
        upper = casadi.Sparsity.triplet(n, n, *(i.tolist() for i in nlp.hessian_pattern[::-1]))
        by_row, weighted = np.lexsort(nlp.hessian_pattern[::-1]), [x, p, scalar, g]
        self._product = _Callback("product", [*weighted, x, *weighted], x, self._guard(self._times))
        self.functions = {
            name: _Callback(name, inputs, output, self._guard(function))
            for name, inputs, output, function in (
                ("nlp_f", [x, p], scalar, lambda at, _: nlp.objective(at)),
                ("nlp_g", [x, p], g, lambda at, _: nlp.constraints(at)),
                ("nlp_grad_f", [x, p], x, lambda at, _: nlp.gradient(at)),
                ("nlp_jac_g", [x, p], slopes, lambda at, _: nlp.jacobian(at)[by_column]),
                ("nlp_hess_l", weighted, upper, lambda *at: self._hessian(*at)[0][by_row]),
            )
        }
        # Uno calls only the derivative of this one.
        self.functions["nlp_grad_l"] = _Callback(
            "nlp_grad_l", weighted, x, lambda *_: None, self._product
        )

    def _guard(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def guarded(*arguments: Array) -> Any:
            self.late = time.perf_counter() > self._deadline
            values = None if self.late else function(*arguments)
            return values if values is not None and np.isfinite(values).all() else None

        return self._deferral.guard(guarded)

    def _hessian(self, x: Array, _p: Array, factor: Array, multipliers: Array) -> Any:
        """Its entries and the whole matrix, kept for the hundreds of products that a QP takes."""
        key = np.concatenate([x, factor, multipliers]).tobytes()
        if key != self._last[0]:
            self.iterations += 1
            entries = self._nlp.hessian(x, multipliers, factor[0])
            lower = scipy.sparse.csr_array((entries, self._nlp.hessian_pattern), (len(x),) * 2)
            self._last = (key, (entries, lower + scipy.sparse.tril(lower, -1).T))
        return self._last[1]

    def _times(self, *arguments: Array) -> Any:
        return self._hessian(*arguments[:4])[1] @ arguments[5]


def solve_uno(
    nlp: Nlp, start: Array, tolerance: float, max_iterations: int, deadline: float = math.inf
) -> NlpResult:
    if not casadi.has_nlpsol("uno"):
        raise SolveError("this casadi has no Uno solver; install its wheel, or use IPOPT")
    if not (can_start(nlp, start) and np.isfinite(nlp.gradient(start)).all()):
        return NlpResult(start, False, NOT_FINITE, 0, refused=start)
    # Uno's tolerances are absolute, and with large penalties rounding would defeat them.
    steepest = float(np.abs(nlp.gradient(start)).max(initial=10))
    settings = {"preset": "filtersqp", "logger": "SILENT", "max_iterations": max_iterations}
    settings |= {"primal_tolerance": tolerance, "dual_tolerance": tolerance * steepest}
    with Deferral() as deferral:
        return _solve(nlp, _Oracle(nlp, deadline, deferral), start, settings)


def _solve(nlp: Nlp, oracle: _Oracle, start: Array, settings: dict[str, Any]) -> NlpResult:
    x = casadi.MX.sym("x", len(start))
    # It gives the sizes alone: the oracle's functions replace all that CasADi derives from it.
    outline = {"x": x, "f": casadi.sumsqr(x), "g": casadi.repmat(x[0], len(nlp.constraint_lower))}
    off = ("print_time", "show_eval_warnings", "calc_f", "calc_g", "calc_lam_x", "calc_lam_p")
    options = {"cache": oracle.functions, "uno": settings, **dict.fromkeys(off, False)}
    solver = casadi.nlpsol("sqp", "uno", outline, options)
    limits = {"lbg": nlp.constraint_lower, "ubg": nlp.constraint_upper}
    # Its QP solver writes to the standard output about bounds that are equal.
    upper = np.maximum(nlp.upper, nlp.lower + 1e-12)
    try:
        found = solver(x0=start, lbx=nlp.lower, ubx=upper, **limits)["x"].full().ravel()
        stats = solver.stats()
        result = NlpResult(found, stats["success"], stats["return_status"], stats["iter_count"])
    except RuntimeError:
        result = NlpResult(start, False, "Uno found no acceptable step", oracle.iterations)
    return result._replace(converged=False, message=OUT_OF_TIME) if oracle.late else result
