"""An entry of [[engines]] in a ship's file: one engine, or several that are alike."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from pccopt.errors import InputError
from pccopt.plant.vessel.parameters import CURVES, Curve
from pccopt.settings import Settings
from pccopt.ship.fuels import FuelName, fuel_named
from pccopt.ship.particulars.engine_data import ZERO_CELSIUS_K
from pccopt.ship.particulars.makers_tables import as_curve, as_table

SMALLEST_KW = {"main": 100.0, "auxiliary": 20.0}
LARGEST_KW = 100_000.0
FLOW_KEYS = ("exhaust_kg_per_kWh", "exhaust_kg_per_s", "exhaust_kg_per_h")
TEMPERATURE_KEYS = ("exhaust_temperature_K", "exhaust_temperature_C")
_TABLE_KEYS = ("fuel_g_per_kWh", *FLOW_KEYS, *TEMPERATURE_KEYS)
# A temperature in K below this is far more likely to be in °C.
_COLDEST_K = 420.0


class Engine(Settings):
    """Engines of one kind. docs/how-to/ships.md explains each key, and its default."""

    role: Literal["main", "auxiliary"]
    name: str | None = Field(default=None, max_length=200)
    cycle: Literal["two-stroke", "four-stroke"] | None = None
    count: int = Field(default=1, ge=1, le=20)
    rated_kW: float | None = Field(default=None, strict=True)
    fuel: FuelName | None = None
    combustion: Literal["otto", "diesel", "spark-ignited"] | None = None
    methane_slip_share: float | None = Field(default=None, strict=True)
    fuel_g_per_kWh: Curve | float | None = None
    fuel_reference_kJ_per_kg: float | None = Field(default=None, ge=1e4, le=6e4, strict=True)
    exhaust_kg_per_kWh: Curve | float | None = None
    exhaust_kg_per_s: Curve | None = None
    exhaust_kg_per_h: Curve | None = None
    exhaust_temperature_K: Curve | float | None = None
    exhaust_temperature_C: Curve | float | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_tables(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        if values.get("fuel") is not None:
            fuel_named(values["fuel"])
        if "role" not in values and values.keys() <= cls.model_fields.keys():
            raise ValueError('role is missing; give role = "main" or "auxiliary"')
        given = [key for key in _TABLE_KEYS if values.get(key) is not None]
        tables = {key: as_table(values[key], key) for key in given}
        for key in tables.keys() & FLOW_KEYS[1:]:
            if isinstance(table := tables[key], float) or table[0][0] == 0:
                raise ValueError(f"{key} needs pairs of a load above 0 and one engine's flow there")
        return values | tables

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_rating()
        for keys in (FLOW_KEYS, TEMPERATURE_KEYS):
            given = self.stated(keys)
            if given[1:]:
                raise ValueError(f"both {given[0]} and {given[1]} are given; keep one")
            if given and self.role == "auxiliary":
                raise ValueError(
                    f"{given[0]} has no use, as only main engines' exhaust is treated; remove it"
                )
        if self.fuel_reference_kJ_per_kg and self.fuel_g_per_kWh is None:
            raise ValueError("fuel_reference_kJ_per_kg belongs to fuel_g_per_kWh, which is missing")
        if not 0 <= (slip := self.methane_slip_share or 0) <= 0.15:
            raise ValueError(
                f"methane_slip_share = {slip:g} is outside 0 to 0.15; it is a share of the fuel, "
                "as 0.031 for 3.1 %"
            )
        self._check_exhaust()
        return self

    def _check_rating(self) -> None:
        if self.rated_kW is None:
            if self.role == "main":
                raise InputError("rated_kW is missing; give the rated power of each engine")
            if self.count > 1 or isinstance(self.fuel_g_per_kWh, tuple):
                key = "count" if self.count > 1 else "a table of fuel_g_per_kWh"
                raise InputError(f"{key} needs rated_kW, the rated power of each engine")
            return
        smallest = SMALLEST_KW[self.role]
        if not smallest <= self.rated_kW <= LARGEST_KW:
            unit, in_kW = ("MW", 1e3) if self.rated_kW < smallest else ("W", 1e-3)
            likely = smallest <= (meant := self.rated_kW * in_kW) <= LARGEST_KW
            raise InputError(
                f"rated_kW = {self.rated_kW:.10g} is outside {smallest:g} to {LARGEST_KW:g} kW"
                + f"; if it is in {unit}, write {meant:g}" * likely
            )

    def _check_exhaust(self) -> None:
        lowest, highest = CURVES["exhaust_kg_per_kWh"]
        for load, value in self.stated_exhaust_kg_per_kWh or ():
            if not lowest <= value <= highest:
                given, *_ = self.stated(FLOW_KEYS)
                others = " or ".join(key for key in FLOW_KEYS if key != given)
                raise InputError(
                    f"{given} gives {value:.4g} kg/kWh at a load of {load:g}, outside {lowest} to "
                    f"{highest}; it is for each engine, and in another unit it is {others}"
                )
        highest = CURVES["exhaust_temperature_K"][1]
        for load, value in self.stated_temperature_K or ():
            if not _COLDEST_K <= value <= highest:
                given, *_ = self.stated(TEMPERATURE_KEYS)
                (other,) = set(TEMPERATURE_KEYS) - {given}
                raise InputError(
                    f"{given} gives {value:g} K at a load of {load:g}, outside {_COLDEST_K:g} to "
                    f"{highest} K; in the other unit it is {other}"
                )

    def stated(self, keys: tuple[str, ...]) -> list[str]:
        """Those of `keys` that the file gives."""
        return [key for key in keys if getattr(self, key) is not None]

    @property
    def stated_exhaust_kg_per_kWh(self) -> Curve | None:
        """The maker's exhaust flow, in whichever unit it was given."""
        if self.exhaust_kg_per_kWh is not None:
            return as_curve(self.exhaust_kg_per_kWh)
        for flows, per_hour in ((self.exhaust_kg_per_s, 3600), (self.exhaust_kg_per_h, 1)):
            if flows and self.rated_kW:
                return tuple((x, flow * per_hour / (x * self.rated_kW)) for x, flow in flows)
        return None

    @property
    def stated_temperature_K(self) -> Curve | None:
        """The maker's exhaust temperature, in whichever unit it was given."""
        if self.exhaust_temperature_C is not None:
            return tuple((x, t + ZERO_CELSIUS_K) for x, t in as_curve(self.exhaust_temperature_C))
        return None if self.exhaust_temperature_K is None else as_curve(self.exhaust_temperature_K)
