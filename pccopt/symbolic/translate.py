"""Pyomo expressions as CasADi expressions."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import casadi
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr as relations
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor
from pyomo.dae import Integral
from pyomo.environ import value

from pccopt.errors import InputError
from pccopt.symbolic.integrals import (
    current_entry,
    expression_on_grid,
    is_integral,
    keeping_entries,
)
from pccopt.symbolic.nodes import TRIGONOMETRIC


def _binary(code: int, plain: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """CasADi's operators spend eight times as long on finding their overload."""

    def apply(left: Any, right: Any) -> Any:
        if type(left) is casadi.SX or type(right) is casadi.SX:
            return casadi.SX.binary(code, left, right)
        return plain(left, right)

    return apply


add = _binary(casadi.OP_ADD, operator.add)
multiply = _binary(casadi.OP_MUL, operator.mul)
_FUNCTIONS = {name: getattr(casadi, name) for name in ("exp", "log", "sqrt", *TRIGONOMETRIC)} | {
    "abs": casadi.fabs,
    "log10": lambda x: casadi.log(x) / math.log(10),
}
_CODES = {name: getattr(casadi, f"OP_{name.upper()}") for name in ("exp", "log", "sqrt", "tanh")}

_OPERATORS: tuple[tuple[type, Callable[..., Any]], ...] = (
    (nodes.SumExpression, lambda *terms: functools.reduce(add, terms or [0.0])),
    (nodes.ProductExpression, multiply),
    (nodes.DivisionExpression, _binary(casadi.OP_DIV, operator.truediv)),
    (nodes.PowExpression, operator.pow),
    (nodes.NegationExpression, functools.partial(multiply, -1.0)),
    (nodes.NPV_MaxExpression, lambda *terms: functools.reduce(casadi.fmax, terms)),
    (nodes.NPV_MinExpression, lambda *terms: functools.reduce(casadi.fmin, terms)),
    (nodes.Expr_ifExpression, casadi.if_else),
    (relations.EqualityExpression, operator.eq),
)


class Translator(StreamBasedExpressionVisitor):
    """Visits each node once, so that common subexpressions stay shared.

    Variables and mutable parameters become symbols, listed in `leaves` as they are met.
    """

    def __init__(self) -> None:
        super().__init__()
        self.leaves: list[Any] = []
        self.named: list[Any] = []
        self.grids: list[tuple[Any, int]] = []  # the sets of Integrals, and their sizes
        self.rebuilt: list[Any] = []  # the entries of Integrals that Pyomo holds on an old grid
        self._in_model: list[Any] | None = None  # all the model's Integrals
        # Holding each node keeps its id from being reused.
        self._known: dict[int, tuple[Any, Any]] = {}

    def bind(self, leaf: Any, replacement: Any) -> None:
        self._known[id(leaf)] = (leaf, replacement)

    def symbol(self, leaf: Any) -> Any:
        """The replacement for a variable or mutable parameter that is met for the first time."""
        return casadi.SX.sym(f"leaf{len(self.leaves)}")

    def __call__(self, expression: Any) -> Any:
        found = self.walk_expression(expression)
        return found if type(found) is casadi.SX else casadi.SX(found)

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, _parent: Any, child: Any, _position: int) -> tuple[bool, Any]:
        if type(child) in native_numeric_types or type(child) is bool:
            return False, float(child)
        known = self._known.get(id(child))
        if known is not None:
            return False, known[1]
        if not isinstance(child, str) and child.is_expression_type():
            return (False, self._integral(child)) if is_integral(child) else (True, None)
        if isinstance(child, _PyomoUnit):
            return False, 1.0
        if isinstance(child, str) or not child.is_numeric_type():
            return False, math.nan  # only an external function takes these, and reads them itself
        if child.is_constant():
            return False, float(value(child))
        symbol = self.symbol(child)
        self.leaves.append(child)
        self.bind(child, symbol)
        return False, symbol

    def _integral(self, node: Any) -> Any:
        entry = current_entry(node)
        if self._in_model is None:
            self._in_model = list(entry.model().component_objects(Integral))
        with keeping_entries(self._in_model):
            result = self.exitNode(entry, [self.walk_expression(self.integral_sum(entry))])
        self.bind(node, result)
        return result

    def integral_sum(self, entry: Any) -> Any:
        """The Pyomo expression to translate for an entry of an Integral."""
        over, expression = entry.parent_component().get_continuousset(), expression_on_grid(entry)
        self.grids.append((over, len(over)))
        self.rebuilt += [entry] * (expression is not entry.expr)
        return expression

    def exitNode(self, node: Any, operands: list[Any]) -> Any:
        result = self._apply(node, operands)
        self.bind(node, result)
        return result

    def _apply(self, node: Any, operands: list[Any]) -> Any:
        if node.is_named_expression_type():
            self.named.append(node)
            return operands[0]
        for kind, operation in _OPERATORS:
            if isinstance(node, kind):
                return operation(*operands)
        if isinstance(node, relations.InequalityExpression):
            return (operator.lt if node.strict else operator.le)(*operands)
        if isinstance(node, relations.RangedExpression):
            below, above = (operator.lt if strict else operator.le for strict in node.strict)
            return below(*operands[:2]) * above(*operands[1:])
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
            if node.getname() in _CODES and type(operands[0]) is casadi.SX:
                return casadi.SX.unary(_CODES[node.getname()], operands[0])
            return _FUNCTIONS[node.getname()](operands[0])
        raise InputError(f"{node.getname()} ({type(node).__name__}) has no smooth translation")

    def residual(self, constraint: Any) -> Any:
        """An equality as an expression that is zero where it holds."""
        _, body, upper = constraint.to_bounded_expression()
        return self(body) - self(upper)


class CachingEvaluator(Translator):
    """Evaluates each node once, where Pyomo's `value` does at each use. Values must not change."""

    def symbol(self, leaf: Any) -> Any:
        return casadi.SX(value(leaf))
