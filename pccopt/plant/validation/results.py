"""The result of comparing the model with measurements."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.errors import InputError
from pccopt.tables.quantities import Quantities

ZERO_CELSIUS_K = 273.15


class Series(NamedTuple):
    """Measured and modelled values of one quantity. Only `scored` ones enter the mean error."""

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

    `notes` say what was assumed where the file is silent, and which columns were not used.
    """

    measure: str
    series: list[Series]
    left_out: int
    notes: tuple[str, ...] = ()

    def mean_of(self, errors: Array) -> float:
        return float(errors.mean())

    def summary(self) -> dict[str, Any]:
        errors = np.concatenate([each.errors for each in self.series if each.scored])
        return {
            "points": len(errors),
            "mean_error": self.mean_of(errors),
            "measure": self.measure,
            "left_out": self.left_out,
            "by_quantity": {each.quantity: self.mean_of(each.errors) for each in self.series},
            "notes": list(self.notes),
        }


def labels(table: Quantities, column: str, used: Mask) -> list[str]:
    if not used.any():
        raise InputError(f"{table.path} has no row within the model's range")
    cells = table.texts(column) if table.has(column) else ["all"] * len(used)
    return [cell for cell, kept in zip(cells, used, strict=True) if kept]
