"""A discontinuous Galerkin mesh along a column, in finite-volume form with a slope limiter.

Each Gauss node is a cell whose height is its quadrature weight. The value at a cell's outflow face
is a fixed combination of the element's inflow and its nodes, so every balance is conservative. Near
steep fronts, a weight blends that value with the first-order upwind one.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial, legendre

from pccopt.arrays import Array
from pccopt.plant.si import Value

NODES_PER_ELEMENT = 3
# A profile that falls below this share of its first node is too steep for a parabola.
_STEEP = 0.03
# Steam condenses in a sharp front on liquid whose bubble pressure is short by about this share.
_SUBCOOLED = 0.12


class Element(NamedTuple):
    """One element. `share` is of the packed height. If `cooled`, an intercooler lies above it."""

    nodes: tuple[int, ...]
    share: float
    cooled: bool = False


@functools.cache
def gauss_rule(count: int) -> tuple[Array, Array]:
    """The nodes and weights on 0 to 1."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@functools.cache
def _face_weights(count: int) -> list[list[float]]:
    """For each cell's outflow face: the weight of the element's inflow, then of its nodes."""
    points, weights = gauss_rule(count)
    basis = [Polynomial(row) for row in np.linalg.inv(np.vander(points, increasing=True)).T]
    at_start, at_end = (np.array([each(x) for each in basis]) for x in (0, 1))
    derivatives = np.array([each.deriv()(points) for each in basis])
    gains = np.column_stack([at_start, derivatives * weights - np.outer(at_end, at_end)])
    faces: list[list[float]] = (np.eye(1, count + 1) - gains.cumsum(axis=0)).round(15).tolist()
    return faces


def leaving(
    values: Sequence[Value], cell: int, inflow: Callable[[], Value], upwind: Value
) -> Value:
    """The value at one cell's outflow face, given the nodes' values in the direction of flow."""
    if len(values) == 1:
        return values[0]
    of_inflow, *of_nodes = _face_weights(len(values))[cell]
    smooth = sum(weight * value for weight, value in zip(of_nodes, values, strict=True))
    if cell < len(values) - 1:
        smooth = smooth + of_inflow * inflow()
    return smooth + upwind * (values[cell] - smooth)


def upwind_weight(values: Sequence[Value], trace: Value) -> Value:
    """The limiter's weight: near 0 on a smooth profile, and 1 before a node turns negative."""
    if len(values) == 1:
        return 1
    first, second, third = (((value + abs(value)) / 2) ** 2 for value in values)
    least = second * third / (second + third + trace**2)
    steep = _STEEP**2 * first + trace**2
    return steep**2 / (steep**2 + least**2)


def upwind_weight_of_decay(transfer_units: Value) -> Value:
    """The weight for exponential decay, whose parabola first turns negative at 4 transfer units."""
    return 1 - 1 / (1 + (transfer_units / 6.5) ** 6)


def upwind_weight_of_condensing(bubble_shares: Sequence[Value]) -> Value:
    """The weight for condensing steam, given each node's bubble pressure over the column's."""
    short = sum(((1 - share + abs(1 - share)) / 2) ** 2 for share in bubble_shares)
    return 1 - 1 / (1 + (short / _SUBCOOLED**2) ** 3)


def either(one: Value, other: Value) -> Value:
    """Combine two weights, so that the result is 1 where either is."""
    return one + other - one * other


def elements(beds: int, per_bed: int, intercoolers: int, *, feed_stage: bool) -> list[Element]:
    """A column's elements from the top. Their edges are Chebyshev points, dense at a bed's ends."""
    shares = np.diff(1 - np.cos(np.linspace(0, np.pi, per_bed + 1))) / (2 * beds)
    found = [Element((1,), 0.0)] if feed_stage else []
    for bed in range(beds):
        for place, share in enumerate(shares.tolist()):
            first = found[-1].nodes[-1] + 1 if found else 1
            cooled = place == 0 and bed >= beds - intercoolers
            found.append(Element(tuple(range(first, first + NODES_PER_ELEMENT)), share, cooled))
    return found
