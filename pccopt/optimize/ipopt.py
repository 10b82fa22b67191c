"""IPOPT through cyipopt where that imports, and otherwise from the library in casadi's wheel."""

import ctypes
import ctypes.util
import functools
import math
import os
import re
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from pccopt.arrays import Array
from pccopt.deferred_errors import DeferredErrors
from pccopt.errors import InputError, SolveError
from pccopt.optimize.ipopt_options import set_options
from pccopt.optimize.nlp import NOT_FINITE, Multipliers, Nlp, NlpResult, can_start

OUT_OF_TIME = "out of time"
_NO_BOUND = 1e20
_INVALID_OPTION = -12
_MESSAGES = {
    0: "optimal",
    1: "acceptable",
    2: "locally infeasible",
    3: "search direction too small",
    4: "diverging iterates",
    5: OUT_OF_TIME,
    6: "feasible point found",
    -1: "iteration limit",
    -2: "restoration failed",
    -3: "no step could be computed",
    -4: OUT_OF_TIME,
    -5: OUT_OF_TIME,
    -10: "too few degrees of freedom",
    -11: "inconsistent bounds",
    -13: NOT_FINITE,
}


class _Callbacks:
    """An Nlp under cyipopt's names, with a count and a way to stop.

    IPOPT would hand a NaN or an infinity on to MUMPS, which then corrupts memory. So a function
    whose result holds one raises `refusal`, which the driver reports as a failed evaluation.
    """

    def __init__(
        self, nlp: Nlp, stop: Callable[[], bool], deferral: DeferredErrors, refusal: type[Exception]
    ) -> None:
        self.refused: Array | None = None

        def checked(function: Callable[..., Any], size: int) -> Callable[..., Any]:
            guarded = deferral.guard(function, np.zeros(size) if size >= 0 else 0.0)

            def call(*arguments: Any) -> Any:
                values = guarded(*arguments)
                if not np.isfinite(values).all():
                    self.refused = arguments[0].copy()
                    raise refusal
                return values

            return call

        self.objective = checked(nlp.objective, -1)
        self.gradient = checked(nlp.gradient, len(nlp.lower))
        self.constraints = checked(nlp.constraints, len(nlp.constraint_lower))
        self.jacobian = checked(nlp.jacobian, len(nlp.jacobian_pattern[0]))
        self.hessian = checked(nlp.hessian, len(nlp.hessian_pattern[0]))
        self.jacobianstructure = lambda: nlp.jacobian_pattern
        self.hessianstructure = lambda: nlp.hessian_pattern
        self.iterations, self._stop = 0, deferral.guard(stop, True)

    def intermediate(self, _mode: int, iteration: int, *_progress: Any) -> bool:
        self.iterations = iteration
        return not self._stop()


@functools.cache
def _has_cyipopt() -> bool:
    try:
        import cyipopt  # noqa: F401
    except ImportError:
        return False
    return True


def ipopt_driver() -> str:
    """`cyipopt` or `casadi`. The environment variable PCCOPT_IPOPT forces either."""
    chosen = os.environ.get("PCCOPT_IPOPT") or ("cyipopt" if _has_cyipopt() else "casadi")
    if chosen not in ("cyipopt", "casadi"):
        raise InputError(f"PCCOPT_IPOPT must be cyipopt or casadi, not {chosen!r}")
    if chosen == "cyipopt" and not _has_cyipopt():
        raise InputError("PCCOPT_IPOPT asks for cyipopt, which does not import")
    return chosen


def ipopt_version() -> tuple[int, ...]:
    if ipopt_driver() == "cyipopt":
        import cyipopt

        return (*cyipopt.IPOPT_VERSION, 0)
    numbers = [ctypes.c_int() for _ in range(3)]
    _library().GetIpoptVersion(*map(ctypes.byref, numbers))
    return (*(each.value for each in numbers), 0)


def solve_ipopt(
    nlp: Nlp,
    start: Array,
    options: Mapping[str, Any],
    multipliers: Multipliers | None = None,
    deadline: float = math.inf,
    *,
    watch: Callable[[], bool | None] = bool,
    halt: bool = False,
) -> NlpResult:
    """Solve until the `time.perf_counter` deadline.

    `watch` runs after each iteration, and ends the solve in the same way by returning True. With
    `halt`, so does a point at which the model is not finite. A user's options must have passed
    `usable_options`.
    """
    # Without an empty name, IPOPT reads any ipopt.opt in the working folder.
    settings = {"sb": "yes", "print_level": 0, **options, "option_file_name": ""}
    if multipliers is None:
        multipliers = Multipliers(np.zeros(len(nlp.constraint_lower)), *np.zeros((2, len(start))))
    else:
        settings.setdefault("warm_start_init_point", "yes")
    if not can_start(nlp, start, *multipliers):
        return NlpResult(start, False, NOT_FINITE, 0, refused=start)
    drive, refusal = _through_library, FloatingPointError
    if ipopt_driver() == "cyipopt":
        import cyipopt

        drive, refusal = _through_cyipopt, cyipopt.CyIpoptEvaluationError

    def stop() -> bool:
        return (
            watch() or time.perf_counter() >= deadline or (halt and callbacks.refused is not None)
        )

    with DeferredErrors() as deferral:
        callbacks = _Callbacks(nlp, stop, deferral, refusal)
        x, code, found = drive(nlp, callbacks, start, settings, multipliers)
    if code == _INVALID_OPTION:
        listed = ", ".join(f"{name} = {value}" for name, value in options.items())
        raise InputError(
            f"IPOPT rejects these options together; print_level = 1 says why: {listed}"
        )
    message = _MESSAGES.get(code, f"IPOPT stopped with code {code}")
    # Old IPOPTs end on a refusal with a code of their own.
    if callbacks.refused is not None and (code not in _MESSAGES or (halt and code == 5)):
        message = NOT_FINITE
    return NlpResult(x, code in (0, 1, 6), message, callbacks.iterations, found, callbacks.refused)


def _bounds(nlp: Nlp) -> list[Array]:
    given = (nlp.lower, nlp.upper, nlp.constraint_lower, nlp.constraint_upper)
    return [np.clip(each, -_NO_BOUND, _NO_BOUND) for each in given]


def _through_cyipopt(
    nlp: Nlp, callbacks: _Callbacks, start: Array, options: Mapping[str, Any], duals: Multipliers
) -> tuple[Array, int, Multipliers]:
    import cyipopt

    problem = cyipopt.Problem(len(start), len(duals.constraints), callbacks, *_bounds(nlp))

    def accept(name: str, value: Any) -> bool:
        try:
            problem.add_option(name, value)
        except TypeError:
            return False
        return True

    try:
        set_options(options, accept)
        x, found = problem.solve(start, *(list(each) for each in duals))
    finally:
        problem.close()  # and with it any log file
    return x, found["status"], Multipliers(found["mult_g"], found["mult_x_L"], found["mult_x_U"])


_INT, _REAL, _ANY, _BOOL = ctypes.c_int, ctypes.c_double, ctypes.c_void_p, ctypes.c_bool
_VALUES = ctypes.CFUNCTYPE(_BOOL, _INT, _ANY, _BOOL, _ANY, _ANY)
_CONSTRAINTS = ctypes.CFUNCTYPE(_BOOL, _INT, _ANY, _BOOL, _INT, _ANY, _ANY)
_JACOBIAN = ctypes.CFUNCTYPE(_BOOL, _INT, _ANY, _BOOL, _INT, _INT, *[_ANY] * 4)
_HESSIAN = ctypes.CFUNCTYPE(_BOOL, _INT, _ANY, _BOOL, _REAL, _INT, _ANY, _BOOL, _INT, *[_ANY] * 4)
_PROGRESS = ctypes.CFUNCTYPE(_BOOL, _INT, _INT, *[_REAL] * 8, _INT, _ANY)


def is_ipopt(file_name: str) -> bool:
    """By the name that CasADi loads it under, as a second copy would not share its locks."""
    return (
        re.fullmatch(r"libipopt\.so\.\d+|libipopt\.\d+\.dylib|(lib)?ipopt(-\d+)?\.dll", file_name)
        is not None
    )


@functools.cache
def _library() -> Any:
    casadi.has_nlpsol("ipopt")  # loads the libraries that IPOPT depends on
    bundled = [each for each in Path(casadi.__file__).parent.iterdir() if is_ipopt(each.name)]
    # conda's casadi has none of its own, and uses the environment's.
    found = (
        min(bundled)
        if bundled
        else ctypes.util.find_library("ipopt") or ctypes.util.find_library("ipopt-3")
    )
    if found is None:
        raise SolveError("this casadi has no IPOPT library; install cyipopt")
    library = ctypes.CDLL(str(found))
    for name, result, arguments in (
        ("CreateIpoptProblem", _ANY, [_INT, _ANY, _ANY] * 2 + [_INT] * 3 + [_ANY] * 5),
        ("AddIpoptStrOption", _BOOL, [_ANY, ctypes.c_char_p, ctypes.c_char_p]),
        ("AddIpoptIntOption", _BOOL, [_ANY, ctypes.c_char_p, _INT]),
        ("AddIpoptNumOption", _BOOL, [_ANY, ctypes.c_char_p, _REAL]),
        ("SetIntermediateCallback", _BOOL, [_ANY, _ANY]),
        ("IpoptSolve", _INT, [_ANY] * 8),
        ("FreeIpoptProblem", None, [_ANY]),
    ):
        getattr(library, name).restype, getattr(library, name).argtypes = result, arguments
    return library


def _view(address: int | None, count: int, kind: Any = _REAL) -> Any:
    return np.frombuffer((kind * count).from_address(address), kind) if address else np.empty(0)


def _through_library(
    nlp: Nlp, callbacks: _Callbacks, start: Array, options: Mapping[str, Any], duals: Multipliers
) -> tuple[Array, int, Multipliers]:
    library, n, m = _library(), len(start), len(duals.constraints)

    def fill(out: int, count: int, function: Callable[..., Any], x: int, *more: Any) -> bool:
        try:
            _view(out, count)[:] = function(_view(x, n).copy(), *more)
        except FloatingPointError:
            return False
        return True

    def pattern(indices: Any, rows: int, columns: int) -> bool:
        for address, values in zip((rows, columns), indices, strict=True):
            _view(address, len(values), _INT)[:] = values
        return True

    def jacobian(_n: int, x: int, _new: bool, _m: int, count: int, *arrays: int) -> bool:
        if not arrays[2]:
            return pattern(nlp.jacobian_pattern, *arrays[:2])
        return fill(arrays[2], count, callbacks.jacobian, x)

    def hessian(_n: int, x: int, _new: bool, factor: float, *rest: int) -> bool:
        _, weights, _, count, rows, columns, out, _ = rest
        if not out:
            return pattern(nlp.hessian_pattern, rows, columns)
        return fill(out, count, callbacks.hessian, x, _view(weights, m).copy(), factor)

    functions = (
        _VALUES(lambda _n, x, _new, out, _data: fill(out, 1, callbacks.objective, x)),
        _CONSTRAINTS(lambda _n, x, _new, _m, out, _data: fill(out, m, callbacks.constraints, x)),
        _VALUES(lambda _n, x, _new, out, _data: fill(out, n, callbacks.gradient, x)),
        _JACOBIAN(jacobian),
        _HESSIAN(hessian),
    )
    progress = _PROGRESS(callbacks.intermediate)
    arrays = [np.array(each, dtype=float) for each in (*_bounds(nlp), start, *duals)]
    at = [array.ctypes.data for array in arrays]
    counts = (len(nlp.jacobian_pattern[0]), len(nlp.hessian_pattern[0]))
    problem = library.CreateIpoptProblem(n, *at[:2], m, *at[2:4], *counts, 0, *functions)
    if not problem:
        raise SolveError("IPOPT cannot take a problem without free variables")

    def accept(name: str, value: Any) -> bool:
        kind = "Str" if isinstance(value, str) else "Num" if isinstance(value, float) else "Int"
        plain = value.encode() if kind == "Str" else value
        return bool(getattr(library, f"AddIpopt{kind}Option")(problem, name.encode(), plain))

    try:
        set_options(options, accept)
        library.SetIntermediateCallback(problem, progress)
        code = library.IpoptSolve(problem, at[4], None, None, *at[5:], None)
    finally:
        library.FreeIpoptProblem(problem)
    return arrays[4], code, Multipliers(*arrays[5:])
