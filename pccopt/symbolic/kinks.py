"""Rounded corners, opened into a form on which an interior-point method converges.

Newton's method zigzags across sqrt(s² + w²). That is the greatest p + q with p - q = s, both
positive and 4pq ≤ w², and the least is |s|. So the two close in on each other as w shrinks, which
is Scholtes's relaxation of complementarity.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.core.expr import numeric_expr as nodes
from pyomo.environ import ConcreteModel, Constraint, NonNegativeReals, Var, value

from pccopt.symbolic.hooks import Rounding


class Corner(NamedTuple):
    node: Any
    argument: Any
    rounding: Rounding


def _base(node: Any) -> Any:
    squared = (
        isinstance(node, nodes.PowExpression) and type(node.args[1]) is int and node.args[1] == 2
    )
    return node.args[0] if squared else None


def as_corner(node: Any) -> Corner | None:
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() == "sqrt":
        (inner,) = node.args
        if isinstance(inner, nodes.SumExpression) and inner.nargs() == 2:
            argument, rounding = map(_base, inner.args)
            if argument is not None and isinstance(rounding, Rounding):
                return Corner(node, argument, rounding)
    return None


class Opening:
    """Further `constraints`, and `replacements` for the corners' nodes. No model is changed."""

    def __init__(self, corners: Sequence[Corner]) -> None:
        self._block = block = ConcreteModel("the corners")
        places = range(len(corners))
        block.above, block.below = (Var(places, domain=NonNegativeReals) for _ in range(2))
        block.split, block.apart = Constraint(places), Constraint(places)
        self.replacements = []
        for i, (node, argument, width) in enumerate(corners):
            above, below, now = (
                block.above[i],
                block.below[i],
                value(argument, exception=False) or 0,
            )
            above.value, below.value = max(now, 0), max(-now, 0)
            block.split[i] = above - below == argument
            # Over the width, or IPOPT's tolerance on the product would round more than that does.
            block.apart[i] = above * below / width - width / 4 <= 0
            self.replacements.append((node, above + below))
        self.constraints = [*block.split.values(), *block.apart.values()]
