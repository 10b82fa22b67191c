"""The problem that the SQP method solves: a smooth cost plus l1 penalties, within bounds."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from pccopt.arrays import Array


@dataclass(frozen=True, eq=False)
class Point:
    """A problem's functions at `x`. The derivatives are computed only if they are asked for.

    Attributes:
        x: The variables, which should span about one each.
        cost: The smooth cost, which is NaN where the model has no solution.
        inequalities: The constraint functions, which are positive where they are violated.
        differentiate: Gives the cost's gradient and the inequalities' Jacobian.
        data: Whatever the problem wants to keep, such as a state to warm-start from.
    """

    x: Array
    cost: float
    inequalities: Array
    differentiate: Callable[[], tuple[Array, Array]]
    data: Any = None

    def failed_at(self, x: Array) -> Self:
        """A point of the same problem, at which its model has no solution."""
        return type(self)(x, np.nan, np.nan * self.inequalities, self.differentiate)

    @functools.cached_property
    def derivatives(self) -> tuple[Array, Array]:
        return self.differentiate()

    @functools.cached_property
    def is_finite(self) -> bool:
        """Whether the values and the derivatives all are."""
        return bool(
            np.isfinite(self.cost + self.inequalities.sum())
            and np.isfinite(sum(each.sum() for each in self.derivatives))
        )


class L1Problem(NamedTuple):
    """Minimise cost + penalties . max(inequalities, 0) between the bounds.

    Attributes:
        evaluate: From x, and the current iterate for a warm start, to the point at x.
        bounds: A row of lower bounds and a row of upper bounds.
        penalties: An infinite one marks a linear constraint, which the first point must meet.
    """

    evaluate: Callable[[Array, Point], Point]
    bounds: Array
    penalties: Array
