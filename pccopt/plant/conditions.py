"""The inputs and disturbances of a flowsheet, and the check of their values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pccopt.arguments import as_numbers, as_rows, by_name
from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.plant import flowsheet
from pccopt.plant.vessel import flowsheet as vessel

SEA_RANGE_K = (271.0, 315.0)
_RANGES = {"treated_share": (0, 1), "waste_heat_share": (0, 1), "sea_temperature_K": SEA_RANGE_K}

# What a log can hold: the flows are far above any ship's, and below the same flows by the hour.
_LOGGED_RANGES = _RANGES | {
    "load": (0, 1),
    "solvent_flow_m3_per_s": (0, 5),
    "seawater_flow_m3_per_s": (0, 10),
    "solvent_flow_kg_per_s": (0, 3000),
    "fuel_flow_kg_per_s": (0, 10),
    "boiler_fuel_kg_per_s": (0, 10),
}
_LOGGED_RANGES_BY_UNIT = {"K": (200, 900), "kmol/m**3": (-1, 80)}


def logged_range(key: str, unit: str | None) -> tuple[float, float]:
    by_unit = _LOGGED_RANGES_BY_UNIT.get(unit or "", (-np.inf, np.inf))
    return _LOGGED_RANGES.get(key, (-np.inf, np.inf) if key.startswith("too_") else by_unit)


class Conditions(NamedTuple):
    """The names of the inputs and the disturbances, and their keys in scenarios and tables."""

    inputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    keys: tuple[str, ...]
    inputs_in_words: str
    must_flow: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.inputs, *self.disturbances)

    @property
    def input_keys(self) -> tuple[str, ...]:
        return self.keys[: len(self.inputs)]

    def ordered(self, given: Any, names: Sequence[str], what: str) -> Array:
        """As an array. Labelled values are matched to these names, which their keys stand for."""
        if (labelled := by_name(given, what)) is None:
            return as_numbers(given, what)
        name_of = dict(zip(self.keys, self.names, strict=True))
        named = {name_of.get(label, label): values for label, values in labelled.items()}
        if len(named) < len(labelled):
            raise InputError(f"{what} gives one quantity twice")
        return as_rows(named, names, what)

    def input_row(self, given: Any, what: str) -> Array:
        """One value for each input, in order or by name."""
        row = self.ordered(given, self.inputs, what)
        if row.shape != (len(self.inputs),) and (row.ndim, row.size) != (2, len(self.inputs)):
            raise InputError(f"{what} are {self.inputs_in_words}")
        if not (np.isfinite(row) & (row >= 0)).all():
            raise InputError(f"{what} must be finite and not negative")
        return row.ravel()

    def checked(self, conditions: Any) -> Array:
        values = self.ordered(conditions, self.names, "the conditions")
        if values.shape[-1:] != (len(self.keys),) or values.size == 0:
            raise InputError(f"each row of conditions must hold {', '.join(self.names)}")
        loads = values[..., self.keys.index("load")]
        stopped = self.must_flow and (values[..., self.names.index("solvent_flow")] == 0).any()
        if not np.isfinite(values).all() or (values < 0).any() or stopped:
            flowing = ", and the solvent must flow" * self.must_flow
            raise InputError(f"the conditions must be finite and not negative{flowing}")
        if (loads > 1).any():
            raise InputError(f"the load is a fraction from 0 to 1, not {loads.max():g}")
        for key in _RANGES.keys() & self.keys:
            (lowest, highest), column = _RANGES[key], values[..., self.keys.index(key)]
            if (outside := (column < lowest) | (column > highest)).any():
                raise InputError(
                    f"{key} must be from {lowest:g} to {highest:g}, not {column[outside][0]:g}"
                )
        return values

    def check_inputs(self, shape: tuple[int, ...]) -> None:
        if shape != (len(self.inputs),):
            raise InputError(f"inputs are {self.inputs_in_words}")


SHIP = Conditions(
    flowsheet.INPUTS,
    ("load",),
    (*flowsheet.INPUT_KEYS, "load"),
    "three numbers: solvent flow, turbine fuel and seawater flow",
    must_flow=True,
)
VESSEL = Conditions(
    vessel.INPUTS,
    ("load", "sea_temperature"),
    (*vessel.INPUT_KEYS, "load", "sea_temperature_K"),
    "four numbers: solvent flow, boiler fuel, the share of the exhaust that is treated and the "
    "share of the waste heat that is used",
)
