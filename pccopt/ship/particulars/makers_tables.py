"""A maker's table of some quantity against load: its checks, and its value at any load."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.plant.vessel.parameters import Curve

MOST_POINTS = 50
HIGHEST_LOAD = 1.25


def _is_number(given: Any) -> bool:
    real = isinstance(given, int | float | np.integer | np.floating)
    return real and not isinstance(given, bool) and abs(given) < 1e300 and math.isfinite(given)


def as_table(given: Any, key: str) -> Curve | float:
    """Pairs of a load and a value, in any order, or one number for every load."""
    if _is_number(given):
        return float(given)
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    if not (
        isinstance(rows, list | tuple)
        and 1 <= len(rows) <= MOST_POINTS
        and all(isinstance(row, list | tuple) and len(row) == 2 for row in rows)
        and all(_is_number(cell) for row in rows for cell in row)
    ):
        raise InputError(
            f"{key} must be one number, or up to {MOST_POINTS} pairs of a load and a value, as in "
            "[[0.5, ...], [0.75, ...], [1.0, ...]]"
        )
    table = tuple(sorted((float(load), float(value)) for load, value in rows))
    for load, _ in table:
        if not 0 <= load <= HIGHEST_LOAD:
            raise InputError(
                f"{key} has a load of {load:g}; each pair starts with a share of the rated power, "
                "as 0.75 for 75 %"
            )
    for (before, _), (after, _) in pairwise(table):
        if before == after:
            raise InputError(f"{key} has the load {after:g} twice; keep one")
    return table


def as_curve(table: Curve | float) -> Curve:
    return table if isinstance(table, tuple) else ((0.0, table), (1.0, table))


def value_at(curve: Curve, load: ArrayLike) -> Array:
    """Join the points by straight lines, and hold the first and the last value beyond them."""
    loads, values = np.transpose(curve)
    return np.asarray(np.interp(np.asarray(load, dtype=float), loads, values))


def held_range(curve: Curve) -> str:
    """The loads from 0 to 1 that a table does not cover, in words, or else nothing."""
    first, last = curve[0][0], curve[-1][0]
    ends = [f"below {first:.0%}"] * (first > 0) + [f"above {last:.0%}"] * (last < 1)
    return " and ".join(ends)
