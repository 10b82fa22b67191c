"""Functions of one unit's sum, written once for NumPy and for Pyomo.

None overflows, as Pyomo's `value` would raise an error.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pyomo import environ

# A name in FUNCTIONS, applied to the sum; a number; or such a name with its operands.
Formula: TypeAlias = str | float | tuple[Any, ...]
SUM = "linear"
# Pyomo has no erf. The tanh of this odd polynomial, a minimax fit, is within 6e-8 of it.
_ERF = (
    1.1283797055, 0.102765481163, -0.000184382950994, -0.000625720274028, 8.97128725614e-05,
    -5.98574058308e-06, 1.58963253186e-07,
)  # fmt: skip


class Arithmetic(NamedTuple):
    library: Any
    where: Callable[[Any, Any, Any], Any]
    rounding: Any  # the width of ReLU's corner


def on_arrays(rounding: float) -> Arithmetic:
    return Arithmetic(np, np.where, rounding)


def on_expressions(rounding: Any) -> Arithmetic:
    return Arithmetic(environ, environ.Expr_if, rounding)


def _relu(use: Arithmetic, x: Any) -> Any:
    return (x + use.library.sqrt(x**2 + use.rounding**2)) / 2


def _erf(use: Arithmetic, x: Any) -> Any:
    total = _ERF[-1]
    for coefficient in _ERF[-2::-1]:
        total = total * x**2 + coefficient
    return use.library.tanh(x * total)


def _elu(use: Arithmetic, x: Any) -> Any:
    below = (x - abs(x)) / 2
    return x - below + use.library.exp(below) - 1


def _plain(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda _use, *operands: function(*operands)


def _named(name: str) -> Callable[..., Any]:
    return lambda use, x: getattr(use.library, name)(x)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    SUM: lambda _use, x: x,
    "relu": _relu,
    "erf": _erf,
    "elu": _elu,
    "sigmoid": lambda use, x: 0.5 + 0.5 * use.library.tanh(x / 2),
    "softplus": lambda use, x: (x + abs(x)) / 2 + use.library.log(1 + use.library.exp(-abs(x))),
    "softsign": lambda _use, x: x / (1 + abs(x)),
    "abs": lambda _use, x: abs(x),
    "where": lambda use, *operands: use.where(*operands),
    **{name: _named(name) for name in ("tanh", "exp", "log", "sqrt", "sin", "cos")},
    **{
        name: _plain(getattr(operator, name))
        for name in ("add", "sub", "mul", "truediv", "pow", "lt", "le", "gt", "ge")
    },
}


def evaluate(formula: Formula, use: Arithmetic, sums: Any) -> Any:
    if isinstance(formula, str):
        return FUNCTIONS[formula](use, sums)
    if isinstance(formula, tuple):
        name, *operands = formula
        return FUNCTIONS[name](use, *(evaluate(each, use, sums) for each in operands))
    return formula


def has_corners(formula: Formula) -> bool:
    return any(map(has_corners, formula)) if isinstance(formula, tuple) else formula == "relu"


def gelu(x: Formula, approximate: bool) -> Formula:
    cubic = ("add", x, ("mul", 0.044715, ("pow", x, 3.0)))
    step = (
        ("tanh", ("mul", math.sqrt(2 / math.pi), cubic))
        if approximate
        else ("erf", ("mul", math.sqrt(0.5), x))
    )
    return ("mul", ("mul", 0.5, x), ("add", 1.0, step))


def leaky(x: Formula, slope: float) -> Formula:
    return ("add", ("mul", slope, x), ("mul", 1 - slope, ("relu", x)))


def elu(x: Formula, alpha: float) -> Formula:
    """Unless alpha is 1 it has a corner, which is rounded as ReLU's is."""
    if alpha == 1:
        return ("elu", x)
    return ("add", ("mul", alpha, ("elu", x)), ("mul", 1 - alpha, ("relu", x)))


def clipped(x: Formula, lowest: float, highest: float) -> Formula:
    raised = ("add", lowest, ("relu", ("sub", x, lowest))) if lowest > -1e38 else x
    return ("sub", raised, ("relu", ("sub", x, highest))) if highest < 1e38 else raised
