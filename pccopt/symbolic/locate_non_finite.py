"""Finds the operation at which an expression, or one of its two derivatives, stops being finite."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.environ import value

from pccopt.symbolic.translate_nlp import NlpTranslator, is_free

_MAX_NAMES = 3
_INFIX = {"div": " / ", "pow": " ** ", "prod": " * ", "mon": " * ", "sum": " + "}
_ORDERS = ("value", "derivative", "second derivative")


class _Evaluated(NamedTuple):
    number: float
    variables: tuple[Any, ...] = ()  # some of the free ones that it depends on
    fault: str | None = None


class _Probe(NlpTranslator):
    def __init__(self, point: Mapping[int, float]) -> None:
        super().__init__()
        self._point = point

    def symbol(self, leaf: Any) -> _Evaluated:
        if is_free(leaf):
            return _Evaluated(self._point.get(id(leaf), leaf.value or 0.0), (leaf,))
        return _Evaluated(float(value(leaf)))

    def _apply(self, node: Any, operands: list[Any]) -> _Evaluated:
        evaluated = [
            each if isinstance(each, _Evaluated) else _Evaluated(each) for each in operands
        ]
        if node.is_named_expression_type():
            fault = evaluated[0].fault
            inside = fault and " within " not in fault and getattr(node, "name", None)
            return evaluated[0]._replace(fault=f"{fault} within {node.name}" if inside else fault)
        if isinstance(node, nodes.Expr_ifExpression):
            return (
                evaluated[0] if evaluated[0].fault else evaluated[1 if evaluated[0].number else 2]
            )
        for each in evaluated:
            if each.fault:
                return each
        distinct = {id(leaf): leaf for each in evaluated for leaf in each.variables}
        variables = tuple(distinct.values())[:_MAX_NAMES]
        found = self._derivatives(node, evaluated)
        not_finite = [
            name for name, each in zip(_ORDERS, found, strict=False) if not np.isfinite(each).all()
        ]
        if not not_finite:
            return _Evaluated(float(found[0].item()), variables)
        numbers, name = [f"{each.number:.4g}" for each in evaluated[:4]], node.getname()
        text = _INFIX[name].join(numbers) if name in _INFIX else f"{name}({', '.join(numbers)})"
        at = ", ".join(f"{leaf.name} = {self.symbol(leaf).number:.4g}" for leaf in variables)
        return _Evaluated(
            np.nan, variables, f"{text} has no finite {not_finite[0]}{f' at {at}' * bool(at)}"
        )

    def _derivatives(self, node: Any, evaluated: list[_Evaluated]) -> list[Any]:
        """The operation's value, gradient and Hessian, in the operands that hold free variables."""
        if isinstance(node, nodes.SumExpression | nodes.ProductExpression):
            return [np.array(super()._apply(node, [each.number for each in evaluated]))]
        varying = [i for i, each in enumerate(evaluated) if each.variables]
        symbols, operands = (
            casadi.SX.sym("operand", len(varying)),
            [each.number for each in evaluated],
        )
        if not isinstance(node, nodes.ExternalFunctionExpression):
            operands = list(map(casadi.SX, operands))
        for place, i in enumerate(varying):
            operands[i] = symbols[place]
        result = casadi.SX(super()._apply(node, operands))
        local = casadi.Function("f", [symbols], [result, *casadi.hessian(result, symbols)[::-1]])
        return [each.full() for each in local([evaluated[i].number for i in varying])]


def fault_in(expression: Any, point: Mapping[int, float]) -> str | None:
    """Describe the first non-finite operation, if any. `point` maps variables' ids to values."""
    found = _Probe(point).walk_expression(expression)
    return found.fault if isinstance(found, _Evaluated) else None
