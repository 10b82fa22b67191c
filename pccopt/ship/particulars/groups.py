"""The smaller tables of a ship's file: [auxiliary_load], [boiler], [space] and [prices]."""

from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from pccopt.settings import Settings
from pccopt.ship.fuels import Fuel, FuelName, fuel_named
from pccopt.ship.particulars.assumptions import Assumption
from pccopt.ship.particulars.finance import Finance

DEFAULT_USD_PER_T = {"co2": 100.0, "disposal": 40.0}
_SUBJECTS = {"co2": "Price of an allowance", "disposal": "Cost of disposal of CO2"}
# A price outside these is in another unit, such as $/kg.
_FUEL_PRICES_PER_T = (20.0, 20_000.0)

_Power = Annotated[float | None, Field(ge=0, le=1e5, strict=True)]
_Allowance = Annotated[float | None, Field(ge=0, le=1e4, strict=True)]
_Disposal = Annotated[float | None, Field(ge=-1e4, le=1e4, strict=True)]


class PhaseLoads(Settings):
    """A demand in each operating phase. One that is left out is that of the ship's type."""

    berth_kW: _Power = None
    manoeuvring_kW: _Power = None
    sea_kW: _Power = None

    @property
    def is_complete(self) -> bool:
        return None not in (self.berth_kW, self.manoeuvring_kW, self.sea_kW)

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        for key, value in self:
            if key.endswith("_kW") and value and value < 10:
                raise ValueError(f"{key} = {value:g} is too small to be in kW; give kW, or 0")
        return self


class Boiler(PhaseLoads):
    """The fired boiler, with the heat that it gives the ship in each phase.

    `waste_heat_kW` is what the ship takes from the main engines' exhaust, before the plant does.
    """

    fuel: FuelName | None = None
    efficiency: float | None = Field(default=None, ge=0.3, le=1, strict=True)
    waste_heat_kW: float | None = Field(default=None, ge=0, le=2e4, strict=True)

    @model_validator(mode="before")
    @classmethod
    def _check_fuel(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("fuel") is not None:
            fuel_named(values["fuel"])
        return values


class Space(Settings):
    """The room on board for the plant. A limit that is left out does not apply."""

    height_m: float | None = Field(default=None, gt=0, le=200, strict=True)
    volume_m3: float | None = Field(default=None, gt=0, le=1e6, strict=True)


class Prices(Settings):
    """Prices for a tonne, each in dollars or in euros. Those of fuels are by the fuel's name."""

    co2_usd_per_t: _Allowance = None
    co2_eur_per_t: _Allowance = None
    disposal_usd_per_t: _Disposal = None
    disposal_eur_per_t: _Disposal = None
    fuel_usd_per_t: dict[str, float] = {}
    fuel_eur_per_t: dict[str, float] = {}

    @model_validator(mode="before")
    @classmethod
    def _check_fuels(cls, values: Any) -> Any:
        lowest, highest = _FUEL_PRICES_PER_T
        for key in ("fuel_usd_per_t", "fuel_eur_per_t") if isinstance(values, dict) else ():
            if not isinstance(prices := values.get(key, {}), dict):
                raise ValueError(f"{key} names the fuel of each price, as in {{ LNG = 750 }}")
            for name, price in prices.items():
                fuel_named(name)
                if not (isinstance(price, int | float) and lowest <= price <= highest):
                    raise ValueError(
                        f"{key} of {name} is {price!r:.30}; give the price of a tonne, a number "
                        f"from {lowest:g} to {highest:g}"
                    )
        return values

    @model_validator(mode="after")
    def _check_currencies(self) -> Self:
        twice = [what for what in DEFAULT_USD_PER_T if None not in self._stated(what)]
        twice += ["fuel"] * bool(self.fuel_usd_per_t.keys() & self.fuel_eur_per_t.keys())
        for what in twice:
            raise ValueError(f"{what}_usd_per_t and {what}_eur_per_t give the same price; keep one")
        return self

    def _stated(self, what: str | Fuel) -> tuple[float | None, float | None]:
        if isinstance(what, Fuel):
            return self.fuel_usd_per_t.get(what.name), self.fuel_eur_per_t.get(what.name)
        return getattr(self, f"{what}_usd_per_t"), getattr(self, f"{what}_eur_per_t")

    def usd_per_t(self, what: str | Fuel, finance: Finance) -> float:
        """The price of "co2", "disposal" or a fuel, as stated or by default."""
        usd, eur = self._stated(what)
        if eur is not None:
            return eur * finance.usd_per_eur
        default = what.price_usd_per_t if isinstance(what, Fuel) else DEFAULT_USD_PER_T[what]
        return default if usd is None else usd

    def notes(self, fuels: Collection[Fuel]) -> list[str]:
        """A note on the fuels that have a price but are not among the `fuels` that the ship burns.

        A fleet may share one list of prices, so it is a warning only if a burnt fuel has none.
        """
        priced, burnt = [*self.fuel_usd_per_t, *self.fuel_eur_per_t], [each.name for each in fuels]
        if not (unused := [name for name in priced if name not in burnt]):
            return []
        text = f"[prices] names {' and '.join(unused)}, which the ship does not burn"
        if by_default := [name for name in burnt if name not in priced]:
            return [
                f"warning: {text}, and the default price is used for {' and '.join(by_default)}"
            ]
        return [f"{text}."]

    def assumptions(self, fuels: Collection[Fuel], finance: Finance) -> list[Assumption]:
        """The default prices in use on a ship that burns these fuels."""
        subjects: dict[str | Fuel, str] = {fuel: f"Price of {fuel.name}" for fuel in fuels}
        return [
            Assumption(
                subject,
                f"{finance.money(self.usd_per_t(what, finance)):,.0f} {finance.symbol}/t",
                "a typical price; state yours under [prices]",
                True,
            )
            for what, subject in [*subjects.items(), *_SUBJECTS.items()]
            if self._stated(what) == (None, None)
        ]
