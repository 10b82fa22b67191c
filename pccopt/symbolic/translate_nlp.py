"""Translates all that Pyomo's .nl writer takes, which is more than the integrator's kernel does."""

import functools
from typing import Any

import casadi
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import NumericValue
from pyomo.environ import value

from pccopt.symbolic.components import is_kernel
from pccopt.symbolic.external import ExternalCall, check_derivatives
from pccopt.symbolic.hooks import Rounding
from pccopt.symbolic.kinks import Kink, as_kink
from pccopt.symbolic.translate import Translator

_OR_ZERO = casadi.OP_IF_ELSE_ZERO
_STEPS = {"floor": casadi.floor, "ceil": casadi.ceil}


def _where(condition: Any, branch: Any) -> Any:
    """The branch, or zero. Masking its inputs too keeps its NaNs out of the derivatives."""
    branch = casadi.SX(branch)
    if not branch.is_leaf():
        leaves = casadi.vertcat(*casadi.symvar(branch))
        branch = casadi.substitute(branch, leaves, casadi.SX.binary(_OR_ZERO, condition, leaves))
    return casadi.SX.binary(_OR_ZERO, condition, branch)


def is_free(leaf: Any) -> bool:
    return bool(leaf.is_variable_type() and not leaf.fixed)


class NlpTranslator(Translator):
    """If `folded`, fixed values become constants, so that zero times anything is zero."""

    def __init__(self, *, folded: bool = False) -> None:
        super().__init__()
        self._folded, self.calls = folded, list[ExternalCall]()
        self.kinks: list[Kink] = []
        self._checked: set[int] = set()

    def beforeChild(self, parent: Any, child: Any, position: int) -> tuple[bool, Any]:
        part = self._folded and (hasattr(child, "parent_component") or is_kernel(child))
        numeric = part and not child.is_expression_type()
        if numeric and not (is_free(child) or isinstance(child, Rounding)):
            return False, casadi.SX(float(value(child)))
        return super().beforeChild(parent, child, position)

    def _apply(self, node: Any, operands: list[Any]) -> Any:
        if isinstance(node, nodes.ProductExpression | nodes.SumExpression):  # most are
            return super()._apply(node, operands)
        if isinstance(node, nodes.Expr_ifExpression):
            condition, then, otherwise = operands
            if type(condition) is not casadi.SX or condition.is_constant():
                return then if float(condition) else otherwise
            return _where(condition, then) + _where(casadi.logic_not(condition), otherwise)
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _STEPS:
            return _STEPS[node.getname()](operands[0])
        if isinstance(node, nodes.MaxExpression | nodes.MinExpression):
            extreme = casadi.fmax if isinstance(node, nodes.MaxExpression) else casadi.fmin
            return functools.reduce(extreme, operands)
        if isinstance(node, nodes.ExternalFunctionExpression):
            return self._call(node, operands)
        if (kink := as_kink(node)) is not None:
            self.kinks.append(kink)
        return super()._apply(node, operands)

    def _call(self, node: Any, operands: list[Any]) -> Any:
        places = [i for i, each in enumerate(operands) if type(each) is casadi.SX]
        if self.rebuilt:  # Pyomo evaluates constant arguments, and its Integrals may be outdated
            arguments = [
                found if isinstance(each, NumericValue) and type(found) is float else each
                for each, found in zip(node.args, operands, strict=True)
            ]
            node = node.create_node_with_local_data(tuple(arguments))
        if not places:
            return float(value(node))
        if id(node._fcn) not in self._checked:
            check_derivatives(node)
            self._checked.add(id(node._fcn))
        self.calls.append(ExternalCall(node, places))
        return self.calls[-1](casadi.vertcat(*(operands[i] for i in places)))
