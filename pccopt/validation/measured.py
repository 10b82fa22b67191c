"""A comparison of the model with measurements, and the checks on what is read for one."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pccopt.errors import InputError
from pccopt.numerics.arrays import Array, Mask
from pccopt.tables.table import Table

ZERO_CELSIUS_K = 273.15


class Series(NamedTuple):
    """One that is not `scored` is reported beside the others, and is no part of the mean error."""

    quantity: str
    measured: Array
    modelled: Array
    errors: Array
    groups: list[str]
    logarithmic: bool = False
    scored: bool = True


@dataclass(frozen=True)
class Validation:
    """One file's comparison. `left_out` counts the rows outside the model's stated range.

    `notes` say what was assumed where the file is silent.
    """

    measure: str
    series: list[Series]
    left_out: int
    notes: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        errors = np.concatenate([each.errors for each in self.series if each.scored])
        return {
            "points": len(errors),
            "mean_error": float(errors.mean()),
            "measure": self.measure,
            "left_out": self.left_out,
            "by_quantity": {each.quantity: float(each.errors.mean()) for each in self.series},
            "notes": list(self.notes),
        }


def within(
    table: Table, column: str, lowest: float, highest: float, *, blanks: bool = False
) -> Array:
    values = table.numbers(column, blanks=blanks)
    wrong = (values < lowest) | (values > highest)
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.where(row)}: {column} is {values[row]:g}, outside {lowest:g} to {highest:g}"
        )
    return values


def labels(table: Table, column: str, used: Mask) -> list[str]:
    if not used.any():
        raise InputError(f"{table.path} has no row within the model's range")
    cells = table.cells(column) if table.has(column) else ["all"] * len(used)
    return [cell for cell, kept in zip(cells, used, strict=True) if kept]
