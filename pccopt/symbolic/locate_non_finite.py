"""Finds the operation at which an expression, or one of its two derivatives, stops being finite."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.environ import value

from pccopt.symbolic.translate_nlp import NlpTranslator, is_free

_MOST_NAMES = 3
_INFIX = {"div": " / ", "pow": " ** ", "prod": " * ", "mon": " * ", "sum": " + "}
_LACKS = ("value", "slope", "curvature")


class _Seen(NamedTuple):
    number: float
    variables: tuple[Any, ...] = ()  # some of the free ones that it depends on
    fault: str | None = None


class _Probe(NlpTranslator):
    def __init__(self, point: Mapping[int, float]) -> None:
        super().__init__()
        self._point = point

    def symbol(self, leaf: Any) -> _Seen:
        if is_free(leaf):
            return _Seen(self._point.get(id(leaf), leaf.value or 0.0), (leaf,))
        return _Seen(float(value(leaf)))

    def _apply(self, node: Any, operands: list[Any]) -> _Seen:
        seen = [each if isinstance(each, _Seen) else _Seen(each) for each in operands]
        if node.is_named_expression_type():
            fault = seen[0].fault
            inside = fault and " within " not in fault and getattr(node, "name", None)
            return seen[0]._replace(fault=f"{fault} within {node.name}" if inside else fault)
        if isinstance(node, nodes.Expr_ifExpression):
            return seen[0] if seen[0].fault else seen[1 if seen[0].number else 2]
        for each in seen:
            if each.fault:
                return each
        distinct = {id(leaf): leaf for each in seen for leaf in each.variables}
        variables = tuple(distinct.values())[:_MOST_NAMES]
        found = self._derivatives(node, seen)
        lacks = [
            name for name, each in zip(_LACKS, found, strict=False) if not np.isfinite(each).all()
        ]
        if not lacks:
            return _Seen(float(found[0].item()), variables)
        numbers, name = [f"{each.number:.4g}" for each in seen[:4]], node.getname()
        text = _INFIX[name].join(numbers) if name in _INFIX else f"{name}({', '.join(numbers)})"
        at = ", ".join(f"{leaf.name} = {self.symbol(leaf).number:.4g}" for leaf in variables)
        return _Seen(np.nan, variables, f"{text} has no finite {lacks[0]}{f' at {at}' * bool(at)}")

    def _derivatives(self, node: Any, seen: list[_Seen]) -> list[Any]:
        """In the operands that can move."""
        if isinstance(node, nodes.SumExpression | nodes.ProductExpression):
            return [np.array(super()._apply(node, [each.number for each in seen]))]
        moving = [i for i, each in enumerate(seen) if each.variables]
        symbols, operands = casadi.SX.sym("operand", len(moving)), [each.number for each in seen]
        if not isinstance(node, nodes.ExternalFunctionExpression):
            operands = list(map(casadi.SX, operands))
        for place, i in enumerate(moving):
            operands[i] = symbols[place]
        result = casadi.SX(super()._apply(node, operands))
        local = casadi.Function("f", [symbols], [result, *casadi.hessian(result, symbols)[::-1]])
        return [each.full() for each in local([seen[i].number for i in moving])]


def fault_in(expression: Any, point: Mapping[int, float]) -> str | None:
    """In words, if there is one. `point` gives the free variables' values by their ids."""
    found = _Probe(point).walk_expression(expression)
    return found.fault if isinstance(found, _Seen) else None
