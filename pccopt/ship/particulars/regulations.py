"""The table [regulations] of a ship's file: the year, the options and the edits of the data."""

import datetime
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from pccopt.errors import InputError
from pccopt.files import as_path, read_toml
from pccopt.settings import Settings
from pccopt.ship.particulars.assumptions import Assumption
from pccopt.ship.particulars.regulation_data import (
    FORMAT,
    RegulationData,
    bundled_keys,
    data_text,
    edited_data,
    in_force,
)

__all__ = ["Regulations", "data_text", "with_data_file"]

SCHEME_NAMES = {
    "ets": "EU ETS",
    "cii": "CII",
    "fueleu": "FuelEU Maritime",
    "net_zero": "IMO Net-Zero Framework",
}


class Regulations(Settings):
    """Which rules the ship is costed under.

    Attributes:
        year: The year whose rules hold for the plant's whole life.
        permanent_storage: The CO2 is stored for good. If not, the EU ETS counts it as emitted.
        capture_credit: CII, FuelEU and the Net-Zero Framework deduct the CO2 stored.
        net_zero: The IMO Net-Zero Framework is in force.
        fueleu_deficit_years: The consecutive years of deficit, with this one. Each after the
            first adds a tenth to the penalty.
        data: Values in place of the bundled ones, by table and key.
    """

    year: int = Field(default=2026, ge=2020, le=2100)
    permanent_storage: bool = True
    capture_credit: bool = False
    net_zero: bool = False
    fueleu_deficit_years: int = Field(default=1, ge=1, le=50)
    data: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _read_data_file(cls, values: Any) -> Any:
        for key in SCHEME_NAMES if isinstance(values, dict) else ():
            if isinstance(values.get(key), dict):
                raise ValueError(f"edits of the data go under [regulations.data.{key}]")
        return with_data_file(values, Path())

    @field_validator("data", mode="before")
    @classmethod
    def _check_data(cls, edits: Any) -> Any:
        if not isinstance(edits, Mapping):
            raise ValueError("it must be a table; to name a file, use data_file")
        edits = _as_stored(edits)
        edited_data(edits)
        return edits

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if self.capture_credit and not self.permanent_storage:
            raise ValueError(
                "capture_credit is for CO2 stored permanently: set permanent_storage too"
            )
        if self.net_zero and (missing := self.values.net_zero.missing(self.year)):
            years = sorted(self.values.net_zero.tier_2_usd_per_t)
            raise ValueError(
                f"net_zero has data for {', '.join(years)}, and the year is {self.year}; set year, "
                f"or give {', '.join(missing)} for {self.year} under [regulations.data.net_zero]"
            )
        return self

    @property
    def values(self) -> RegulationData:
        """The bundled data with the user's edits."""
        return edited_data(self.data)

    @property
    def surrendered_share(self) -> float:
        """Of the emissions within the EU ETS's scope, the share that needs allowances this year."""
        return in_force(self.values.ets.surrendered_share, self.year) or 0.0

    @property
    def credited_share(self) -> float:
        """Of the CO2 stored, the share that needs no allowances."""
        return float(self.permanent_storage)

    def assumptions(self) -> list[Assumption]:
        """The defaults in use, the sources of the data, and each value that the user edited."""
        defaults = {
            "year": ("Year of the regulations", f"{self.year}, for the plant's whole life"),
            "permanent_storage": ("Storage of the CO2", "permanent, so it needs no allowances"),
            "capture_credit": ("Credit for capture in CII and FuelEU", "none"),
            "net_zero": (SCHEME_NAMES["net_zero"], "not in force"),
            "fueleu_deficit_years": ("FuelEU penalty", "that of a first year of deficit"),
        }
        found = [
            Assumption(subject, value, f"assumed; set regulations.{key}", True)
            for key, (subject, value) in defaults.items()
            if getattr(self, key) == type(self).model_fields[key].default
        ]
        values = self.values
        found += [
            Assumption(f"{name} data", f"as of {values.as_of}", getattr(values, key).source, True)
            for key, name in SCHEME_NAMES.items()
            if key != "net_zero" or self.net_zero
        ]
        bundled = dict(_flattened(bundled_keys()))
        return found + [
            Assumption(f"regulations.data.{key}", str(value), "the ship's file", False)
            for key, value in _flattened(self.data)
            if bundled.get(key) != value
        ]


def with_data_file(keys: Any, folder: Path) -> Any:
    """The keys of [regulations], with the contents of the file that `data_file` names as `data`.

    The contents then travel with the ship, so a scenario does not depend on that file.
    """
    if not (isinstance(keys, dict) and "data_file" in keys):
        return keys
    keys = dict(keys)
    path = folder / as_path(keys.pop("data_file"), "data_file")
    if keys.get("data", {}) != {}:
        raise InputError(f"give the edits in {path} (data_file) or under data, not in both")
    edits = _as_stored(read_toml(path, FORMAT))
    try:
        edited_data(edits)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return keys | {"data": edits}


def _as_stored(value: Any) -> Any:
    """A copy as TOML and JSON both return it: years and dates are text, and sequences lists."""
    if isinstance(value, Mapping):
        return {str(key): _as_stored(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_as_stored(each) for each in value]
    return value.isoformat() if isinstance(value, datetime.date) else value


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
