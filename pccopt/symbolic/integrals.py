"""Pyomo.DAE's Integrals, on the grid that their set has now.

An Integral is a trapezoidal sum over the points that its set had when it was declared. Pyomo
builds it again only once every ContinuousSet is discretised, and even then constraints keep the
old entries of an indexed one.
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.base.expression import ExpressionData
from pyomo.core.expr.numeric_expr import ProductExpression, SumExpression
from pyomo.core.expr.numvalue import NumericConstant
from pyomo.dae import Integral

from pccopt.errors import InputError


def is_integral(node: Any) -> bool:
    return isinstance(node, ExpressionData) and isinstance(node.parent_component(), Integral)


def current_entry(entry: Any) -> Any:
    """The entry itself, unless a discretisation has replaced it in its Integral."""
    if is_integral(entry) and entry.parent_component().is_indexed():
        return entry.parent_component()._data.get(entry._index, entry)
    return entry


@contextlib.contextmanager
def keeping_entries(integrals: list[Any]) -> Iterator[None]:
    """A rule that looks up an Integral at a new point adds an entry. This removes those again."""
    counts = [len(each._data) for each in integrals]
    try:
        yield
    finally:
        for integral, count in zip(integrals, counts, strict=True):
            while len(integral._data) > count:
                integral._data.popitem()


class _OnGrid:
    """A proxy for a block, in which an Integral's rule finds other points for its set."""

    def __init__(self, block: Any, name: str, points: list[float]) -> None:
        self.__block, self.__name, self.__points = block, name, points

    def find_component(self, name: Any) -> Any:
        return self.__points if name == self.__name else self.__block.find_component(name)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__block, name)


def _declared_points(over: Any) -> list[float]:
    """The points that a ContinuousSet was declared with, as far as they can be recovered."""
    points = {over.first(), over.last()}
    with contextlib.suppress(Exception):  # it may have had none, or a rule that runs only once
        points |= set(over._init_values(over.parent_block(), None))
    return sorted(points)


def _has_weights(expression: Any, points: list[float]) -> bool:
    """Whether it has one term for each interval, weighted as in the trapezoidal rule."""
    terms = expression.args if isinstance(expression, SumExpression) else [expression]
    return len(terms) == len(points) - 1 and all(
        isinstance(term, ProductExpression) and _are_same(term.args[0], 0.5 * (end - start))
        for term, (start, end) in zip(terms, itertools.pairwise(points), strict=True)
    )


def _are_same(first: Any, second: Any) -> bool:
    """Compare two expressions. Their text would not tell a model's variables from its clone's."""
    stack = [(first, second)]
    while stack:
        a, b = (each.value if type(each) is NumericConstant else each for each in stack.pop())
        if a is b:
            continue
        if is_integral(a) and is_integral(b):
            same = a.parent_component() is b.parent_component() and a._index == b._index
        elif type(a) in native_types or type(b) in native_types:
            same = type(a) in native_types and type(b) in native_types and a == b
        elif type(a) is type(b) and a.is_expression_type() and not a.is_named_expression_type():
            same = a.nargs() == b.nargs() and a.getname() == b.getname()
            stack += zip(a.args, b.args, strict=False)
        else:  # units and an external function's text are made anew by each run of a rule
            same = type(a) is type(b) and not hasattr(a, "parent_component") and str(a) == str(b)
        if not same:
            return False
    return True


def expression_on_grid(entry: Any) -> Any:
    """An entry of an Integral as the sum over all the present points. The entry is not changed.

    Raises:
        InputError: The set is not discretised, or the sum cannot be built again.
    """
    integral, stored = entry.parent_component(), entry.expr
    over, block = integral.get_continuousset(), integral.parent_block()
    if len(over) <= 2 and "scheme" not in over.get_discretization_info():
        raise InputError(
            f"{integral.name} is an Integral over {over.name}, which has only its end points; "
            f"discretise that set, with wrt={over.name}"
        )
    declared = _declared_points(over)
    if len(declared) == len(over) or _has_weights(stored, list(over)):
        return stored
    index = entry._index if integral.is_indexed() else None
    remedy = "declare it after the discretisation, or write the sum as an Expression"
    try:
        rebuilt = integral._rule(block, index)
        if _are_same(rebuilt, stored):
            return stored
        # A rule that reads a loop's variable, or another model, no longer gives what it gave.
        as_declared = integral._rule(_OnGrid(block, over.local_name, declared), index)
    except Exception as error:
        raise InputError(
            f"the rule of the Integral {integral.name} fails on the points of {over.name} "
            f"({type(error).__name__}: {error}); {remedy}"
        ) from error
    if not _are_same(as_declared, stored):
        raise InputError(
            f"the Integral {integral.name} may miss some points of {over.name}, and running its "
            f"rule again does not reproduce it; {remedy}"
        )
    return rebuilt
