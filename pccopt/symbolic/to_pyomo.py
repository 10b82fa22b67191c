"""Translates CasADi expressions back into Pyomo expressions, in other variables."""

import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import casadi
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types

from pccopt.symbolic.nodes import TRIGONOMETRIC, read_nodes

_OPERATIONS: dict[int, Callable[..., Any]] = {
    casadi.OP_ADD: operator.add,
    casadi.OP_SUB: operator.sub,
    casadi.OP_MUL: operator.mul,
    casadi.OP_DIV: operator.truediv,
    casadi.OP_NEG: operator.neg,
    casadi.OP_POW: operator.pow,
    casadi.OP_CONSTPOW: operator.pow,
    casadi.OP_SQ: lambda x: x**2,
    casadi.OP_TWICE: lambda x: 2 * x,
    casadi.OP_INV: lambda x: 1 / x,
    casadi.OP_FABS: abs,
    casadi.OP_LT: lambda x, y: pyo.Expr_if(x < y, 1, 0),
    casadi.OP_LE: lambda x, y: pyo.Expr_if(x <= y, 1, 0),
    casadi.OP_EQ: lambda x, y: pyo.Expr_if(x == y, 1, 0),
    casadi.OP_NE: lambda x, y: pyo.Expr_if(x == y, 0, 1),
    casadi.OP_NOT: lambda x: pyo.Expr_if(x == 0, 1, 0),
    casadi.OP_IF_ELSE_ZERO: lambda x, y: pyo.Expr_if(x == 0, 0, y),
}
_OPERATIONS |= {
    getattr(casadi, f"OP_{name.upper()}"): getattr(pyo, name)
    for name in ("exp", "log", "sqrt", *TRIGONOMETRIC)
}


class ToPyomo:
    """Call it with a sequence of Pyomo leaves for each of the function's arguments."""

    def __init__(self, function: Any) -> None:
        self._nodes = read_nodes(function)
        self._uses = Counter(operand for node in self._nodes for operand in node.operands)
        self._count = function.nnz_out(0)

    def __call__(self, shared: Any, *arguments: Sequence[Any]) -> list[Any]:
        """The results. Common subexpressions go into `shared`, an Expression indexed by integers.

        Pyomo's writers would otherwise repeat it at every use.
        """
        values: list[Any] = []
        results: list[Any] = [0.0] * self._count
        for k, (operation, operands, detail) in enumerate(self._nodes):
            if operation == casadi.OP_OUTPUT:
                found = results[detail[1]] = values[operands[0]]
            elif operation == casadi.OP_CONST:
                found = detail
            elif operation == casadi.OP_INPUT:
                found = arguments[detail[0]][detail[1]]
            else:
                found = _OPERATIONS[operation](*(values[operand] for operand in operands))
                if self._uses[k] > 1 and type(found) not in native_numeric_types:
                    found = shared.add(len(shared), found)
            values.append(found)
        return results
