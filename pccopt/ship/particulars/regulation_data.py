"""The dated data of the regulations: the bundled file, with a user's edits, validated."""

import functools
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pccopt.errors import suggest
from pccopt.files import read_toml
from pccopt.settings import Settings, merge
from pccopt.ship.particulars.ship_types import TYPES

FORMAT = 1
BUNDLED = Path(__file__).with_name("regulations.toml")


def _check_years(table: dict[str, float]) -> dict[str, float]:
    for key in table:
        if not (key.isascii() and key.isdigit() and len(key) == 4):
            raise ValueError(f"{key!r} is not a year; write a table such as {{ 2026 = 1.0 }}")
    return table


# Strict, or `true` would be read as 1 inside a table.
Positive = Annotated[float, Field(gt=0, strict=True)]
NonNegative = Annotated[float, Field(ge=0, strict=True)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]
Percent = Annotated[float, Field(ge=0, lt=100, strict=True)]
_BY_YEAR = AfterValidator(_check_years)


def in_force(table: dict[str, float], year: int) -> float | None:
    """The value of the latest year up to this one, or None before the first."""
    begun = [key for key in table if int(key) <= year]
    return table[max(begun)] if begun else None


class Scheme(Settings):
    source: str
    least_gross_tonnage: NonNegative


class GreenhouseGasScheme(Scheme):
    ch4_gwp: NonNegative
    n2o_gwp: NonNegative


class EtsData(GreenhouseGasScheme):
    surrendered_share: Annotated[dict[str, Share], _BY_YEAR]
    other_gases_from_year: int


class FuelEuData(GreenhouseGasScheme):
    reference_g_per_MJ: Positive
    reduction_percent: Annotated[dict[str, Percent], _BY_YEAR]
    penalty_eur_per_t: NonNegative
    penalty_fuel_MJ_per_t: Positive


class NetZeroData(GreenhouseGasScheme):
    reference_g_per_MJ: Positive
    base_reduction_percent: Annotated[dict[str, Percent], _BY_YEAR]
    direct_reduction_percent: Annotated[dict[str, Percent], _BY_YEAR]
    tier_1_usd_per_t: Annotated[dict[str, NonNegative], _BY_YEAR]
    tier_2_usd_per_t: Annotated[dict[str, NonNegative], _BY_YEAR]

    @model_validator(mode="after")
    def _check_targets(self) -> Self:
        for year, base in self.base_reduction_percent.items():
            if self.direct_reduction_percent.get(year, base) < base:
                raise ValueError(f"in {year}, the direct reduction is less than the base reduction")
        return self

    def missing(self, year: int) -> list[str]:
        """The keys of the tables that have no value for this year."""
        return [key for key, table in self if isinstance(table, dict) and str(year) not in table]


class ReferenceLine(Settings):
    capacity: Literal["deadweight_t", "gross_tonnage"] = "deadweight_t"
    from_size: NonNegative = 0.0
    fixed_capacity: Positive | None = None
    a: Positive
    c: Annotated[NonNegative, Field(le=10)]
    boundaries: tuple[Positive, Positive, Positive, Positive]

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if list(self.boundaries) != sorted(set(self.boundaries)):
            raise ValueError("boundaries must rise")
        return self


class CiiData(Scheme):
    reduction_percent: Annotated[dict[str, Percent], _BY_YEAR]
    reference_lines: dict[str, tuple[ReferenceLine, ...]]

    @model_validator(mode="after")
    def _check_lines(self) -> Self:
        for name, lines in self.reference_lines.items():
            if name not in TYPES:
                raise ValueError(f"reference_lines: no ship type {name!r}; {suggest(name, TYPES)}")
            sizes = [line.from_size for line in lines]
            if sizes[:1] != [0] or sizes != sorted(set(sizes)):
                raise ValueError(f"reference_lines of {name}: from_size must rise from 0")
            if len({line.capacity for line in lines}) > 1:
                raise ValueError(f"reference_lines of {name} must all have the same capacity")
        return self


class RegulationData(Settings):
    as_of: str
    ets: EtsData
    fueleu: FuelEuData
    net_zero: NetZeroData
    cii: CiiData


@functools.cache
def bundled_keys() -> dict[str, Any]:
    return read_toml(BUNDLED, FORMAT)


def edited_data(edits: dict[str, Any]) -> RegulationData:
    return RegulationData(**merge(bundled_keys(), edits))


def data_text() -> str:
    """The bundled file, with its comments, for a user to copy and edit."""
    return BUNDLED.read_text(encoding="utf-8")
