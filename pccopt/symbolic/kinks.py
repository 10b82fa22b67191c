"""Reformulates smoothed kinks as relaxed complementarity constraints, which suit IPOPT.

Newton's method zigzags across sqrt(s² + w²). That is the greatest p + q with p - q = s, p, q ≥ 0
and 4pq ≤ w², and the least is |s|. The two meet as w shrinks, which is Scholtes's relaxation.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.core.expr import numeric_expr as nodes
from pyomo.environ import ConcreteModel, Constraint, NonNegativeReals, Var, value

from pccopt.symbolic.hooks import Rounding


class Kink(NamedTuple):
    node: Any
    argument: Any
    rounding: Rounding


def _base(node: Any) -> Any:
    squared = (
        isinstance(node, nodes.PowExpression) and type(node.args[1]) is int and node.args[1] == 2
    )
    return node.args[0] if squared else None


def as_kink(node: Any) -> Kink | None:
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() == "sqrt":
        (inner,) = node.args
        if isinstance(inner, nodes.SumExpression) and inner.nargs() == 2:
            argument, rounding = map(_base, inner.args)
            if argument is not None and isinstance(rounding, Rounding):
                return Kink(node, argument, rounding)
    return None


class KinkRelaxation:
    """Further `constraints`, and `replacements` for the kinks' nodes. No model is changed."""

    def __init__(self, kinks: Sequence[Kink]) -> None:
        self._block = block = ConcreteModel("the kinks")
        places = range(len(kinks))
        block.above, block.below = (Var(places, domain=NonNegativeReals) for _ in range(2))
        block.split, block.complementarity = Constraint(places), Constraint(places)
        self.replacements = []
        for i, (node, argument, width) in enumerate(kinks):
            above, below = block.above[i], block.below[i]
            now = value(argument, exception=False) or 0
            above.value, below.value = max(now, 0), max(-now, 0)
            block.split[i] = above - below == argument
            # Divided by the width, or IPOPT's tolerance would smooth more than the width does.
            block.complementarity[i] = above * below / width - width / 4 <= 0
            self.replacements.append((node, above + below))
        self.constraints = [*block.split.values(), *block.complementarity.values()]
