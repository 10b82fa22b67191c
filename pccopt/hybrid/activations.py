"""Activation functions of one unit's weighted sum, written once for NumPy and for Pyomo.

None overflows, as Pyomo's `value` would raise an error.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pyomo import environ

from pccopt.arrays import Array

# A name in FUNCTIONS, applied to the sum; a number; an array with a number for each unit; or such
# a name with its operands.
Formula: TypeAlias = str | float | Array | tuple[Any, ...]
SUM = "linear"
COMPARISONS = ("lt", "le", "gt", "ge")
ROUNDED_KINKS = ("relu", "max", "min")
# The rounded maximum adds the bound and subtracts it, which loses 1e-8 of the result at this size.
_MAX_ROUNDED_BOUND = 1e8
# Exporters write the largest float32 for a bound that is absent.
_NO_BOUND = 1e38
# Pyomo has no erf. The tanh of this odd polynomial, a minimax fit, is within 6e-8 of it.
_ERF = (
    1.1283797055, 0.102765481163, -0.000184382950994, -0.000625720274028, 8.97128725614e-05,
    -5.98574058308e-06, 1.58963253186e-07,
)  # fmt: skip


class Arithmetic(NamedTuple):
    library: Any
    where: Callable[[Any, Any, Any], Any]
    rounding: Any  # the width over which a kink is rounded


on_arrays = functools.partial(Arithmetic, np, np.where)
on_expressions = functools.partial(Arithmetic, environ, environ.Expr_if)
EXACT = on_arrays(rounding=0.0)


def _relu(use: Arithmetic, x: Any) -> Any:
    # Halved apart, or Pyomo would merge the terms of x into this sum, and they would not cancel.
    return x / 2 + use.library.sqrt(x**2 + use.rounding**2) / 2


def _erf(use: Arithmetic, x: Any) -> Any:
    total = _ERF[-1]
    for coefficient in _ERF[-2::-1]:
        total = total * x**2 + coefficient
    return use.library.tanh(x * total)


def _elu(use: Arithmetic, x: Any) -> Any:
    below = (x - abs(x)) / 2
    return x - below + use.library.exp(below) - 1


def _mirrored_elu(use: Arithmetic, x: Any) -> Any:
    """Exponential above zero and linear below."""
    above = (x + abs(x)) / 2
    return x - above + use.library.exp(above) - 1


FUNCTIONS: dict[str, Callable[..., Any]] = {
    SUM: lambda _use, x: x,
    "relu": _relu,
    "erf": _erf,
    "elu": _elu,
    "mirrored_elu": _mirrored_elu,
    "max": lambda use, x, bound: bound + _relu(use, x - bound),
    "min": lambda use, x, bound: bound - _relu(use, bound - x),
    "exact_max": lambda use, x, bound: use.where(x <= bound, bound, x),
    "exact_min": lambda use, x, bound: use.where(x >= bound, bound, x),
    "sigmoid": lambda use, x: 0.5 + 0.5 * use.library.tanh(x / 2),
    "softplus": lambda use, x: (x + abs(x)) / 2 + use.library.log(1 + use.library.exp(-abs(x))),
    "softsign": lambda _use, x: x / (1 + abs(x)),
    "abs": lambda _use, x: abs(x),
    "where": lambda use, *operands: use.where(*operands),
}
for _name in ("tanh", "exp", "log", "sqrt", "sin", "cos"):
    FUNCTIONS[_name] = lambda use, x, name=_name: getattr(use.library, name)(x)
for _name in ("add", "sub", "mul", "truediv", "pow", *COMPARISONS):
    FUNCTIONS[_name] = lambda _use, x, y, name=_name: getattr(operator, name)(x, y)

# How often an operand appears in the function's expression, at most, where that is not once.
_USES = {
    "relu": 2, "erf": 7, "elu": 5, "mirrored_elu": 5, "softplus": 3, "softsign": 2,
    "max": 3, "min": 3, "exact_max": 2, "exact_min": 2, "sqrt": 2, "pow": 2,
}  # fmt: skip


def evaluate(formula: Formula, use: Arithmetic, sums: Any) -> Any:
    if isinstance(formula, str):
        return FUNCTIONS[formula](use, sums)
    if isinstance(formula, tuple):
        name, *operands = formula
        return FUNCTIONS[name](use, *(evaluate(each, use, sums) for each in operands))
    return formula


def name_and_operands(formula: str | tuple[Any, ...]) -> tuple[str, list[Any]]:
    """The outermost function of a formula. A name alone is applied to the unit's sum."""
    name, *operands = (formula, SUM) if isinstance(formula, str) else formula
    return name, operands


def functions_in(formula: Formula) -> set[str]:
    if isinstance(formula, tuple):
        return set().union(*map(functions_in, formula))
    return {formula} if isinstance(formula, str) else set()


def has_rounded_kinks(formula: Formula) -> bool:
    return not functions_in(formula).isdisjoint(ROUNDED_KINKS)


def is_comparison(formula: Formula) -> bool:
    return isinstance(formula, tuple) and formula[0] in COMPARISONS


def size_and_depth(formula: Formula) -> tuple[int, int]:
    """The size and depth of the expression tree, counting a part each time that it is used."""
    if not isinstance(formula, tuple):
        return 1, 0
    sizes, depths = zip(*map(size_and_depth, formula[1:]), strict=True)
    return 1 + _USES.get(formula[0], 1) * sum(sizes), 1 + max(depths)


def for_units(formula: Formula, units: Any) -> Formula:
    """The formula of one unit, or of those that a mask selects."""
    if isinstance(formula, np.ndarray):
        return formula[units] if np.ndim(units) else float(formula[units])
    if not isinstance(formula, tuple):
        return formula
    name, *operands = formula
    operands = [for_units(each, units) for each in operands]
    if name == "where" and isinstance(operands[0], float):
        return operands[1 if operands[0] else 2]
    return (name, *operands)


def gelu(x: Formula, approximate: bool) -> Formula:
    cubic = ("add", x, ("mul", 0.044715, ("pow", x, 3.0)))
    step = (
        ("tanh", ("mul", math.sqrt(2 / math.pi), cubic))
        if approximate
        else ("erf", ("mul", math.sqrt(0.5), x))
    )
    return ("mul", ("mul", 0.5, x), ("add", 1.0, step))


def leaky(x: Formula, gain: float | Array) -> Formula:
    return ("add", ("mul", gain, x), ("mul", 1 - gain, ("relu", x)))


def hard_sigmoid(x: Formula, gain: float, offset: float) -> Formula:
    return ("min", ("max", ("add", ("mul", gain, x), offset), 0.0), 1.0)


def elu(x: Formula, alpha: float) -> Formula:
    """Unless alpha is 1 it has a kink, which is rounded as ReLU's is."""
    if alpha == 1:
        return ("elu", x)
    return ("add", ("mul", alpha, ("elu", x)), ("mul", 1 - alpha, ("relu", x)))


def celu(x: Formula, alpha: float) -> Formula:
    """Exponential where x is negative, which is where x / alpha is positive if alpha is not."""
    return ("mul", alpha, ("elu" if alpha > 0 else "mirrored_elu", ("truediv", x, alpha)))


def bounded(name: str, x: Formula, bound: float | Array) -> Formula:
    """The "max" or "min" of x and a constant. The kink at a distant bound is not rounded."""
    if np.all((-bound if name == "max" else bound) >= _NO_BOUND):
        return x
    distant = np.abs(bound) > _MAX_ROUNDED_BOUND
    if not distant.any():
        return (name, x, bound)
    finite = np.nan_to_num(bound)
    exact = (f"exact_{name}", x, finite if finite.ndim else float(finite))
    if distant.all():
        return exact
    return ("where", distant.astype(float), exact, (name, x, np.where(distant, 0.0, bound)))
