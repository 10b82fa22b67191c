"""What running the plant costs and emits."""

from typing import Any, ClassVar

from pydantic import Field

from pccopt.plant.engines import co2_per_fuel
from pccopt.plant.extra_fuel import equivalents
from pccopt.plant.flowsheet import INPUTS, ShipPlant
from pccopt.plant.optional_keys import WithOptionalKeys
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.si import KG, M3_PER_S, S, Value
from pccopt.plant.smooth import smooth_max
from pccopt.settings import Settings

# The prices of the boiler's and the generators' fuels, where they are not the main engines'.
OTHER_FUEL_PRICES = ("boiler_fuel_price_usd_per_kg", "generator_fuel_price_usd_per_kg")


class Economics(Settings):
    """Prices. The defaults are the paper's, which ignore the pumps and the turbine's CO2."""

    co2_price_usd_per_kg: float = Field(default=0.05, ge=0, le=100)
    free_co2_kg_per_s: float = Field(default=0.5, ge=0, le=100)
    fuel_price_usd_per_kg: float = Field(default=1.2852, ge=0, le=100)
    price_auxiliary_co2: bool = False
    solvent_pump_kJ_per_m3: float = Field(default=0.0, ge=0, le=1e5)
    seawater_pump_kJ_per_m3: float = Field(default=0.0, ge=0, le=1e5)

    def input_fuel(self, plant: PlantParameters) -> list[float]:
        """Fuel in kg/s for one unit of each input. The pumps run on the ship's generators."""
        kg_per_kJ = plant.engine_fuel_kg_per_kWh / 3600
        return [
            self.solvent_pump_kJ_per_m3 * kg_per_kJ,
            1.0,
            self.seawater_pump_kJ_per_m3 * kg_per_kJ,
        ]

    def input_prices(self, plant: PlantParameters) -> list[float]:
        """Cost in $/s of one unit of each input."""
        usd_per_kg = self.fuel_price_usd_per_kg
        if self.price_auxiliary_co2:
            usd_per_kg += self.co2_price_usd_per_kg * co2_per_fuel(plant.fuel_carbon_fraction)
        return [usd_per_kg * fuel for fuel in self.input_fuel(plant)]

    def ledger_values(self, plant: PlantParameters) -> dict[str, float]:
        by_input = {"input_price": self.input_prices(plant), "input_fuel": self.input_fuel(plant)}
        return {
            **{
                f"{k}.{n}": v
                for k, row in by_input.items()
                for n, v in zip(INPUTS, row, strict=True)
            },
            "fuel_price": self.fuel_price_usd_per_kg,
            "co2_price": self.co2_price_usd_per_kg,
            "free_co2": self.free_co2_kg_per_s,
            "co2_per_fuel": co2_per_fuel(plant.fuel_carbon_fraction),
        }


class StorageEconomics(WithOptionalKeys):
    """Prices for a plant with a CO2 tank. Solvent and disposal are paid for each kg stored."""

    price_auxiliary_co2: ClassVar[bool] = True
    optional_keys = ("credited_share", "surrendered_share", *OTHER_FUEL_PRICES)

    co2_price_usd_per_kg: float = Field(default=0.1, ge=0, le=100)
    priced_share: float = Field(default=1.0, ge=0, le=1)
    fuel_price_usd_per_kg: float = Field(default=0.6, ge=0, le=100)
    solvent_usd_per_kg: float = Field(default=0.004, ge=0, le=100)
    disposal_usd_per_kg: float = Field(default=0.04, ge=-100, le=100)
    credited_share: float = Field(default=1.0, ge=0, le=1)
    surrendered_share: float = Field(default=1.0, ge=0, le=1)
    boiler_fuel_price_usd_per_kg: float | None = Field(default=None, ge=0, le=100)
    generator_fuel_price_usd_per_kg: float | None = Field(default=None, ge=0, le=100)

    @property
    def allowance_usd_per_kg(self) -> float:
        """What is paid in allowances for each kg of CO2 emitted."""
        return self.co2_price_usd_per_kg * self.priced_share * self.surrendered_share

    @property
    def is_itemised(self) -> bool:
        """Whether the cost needs the terms that a ledger has only if it is itemised."""
        return not all(map(self.is_default, ("credited_share", *OTHER_FUEL_PRICES)))

    def keys_for_fuel_price(self, usd_per_kg: float) -> dict[str, float]:
        """The keys that give the main engines' fuel this price, and move others in proportion."""
        before, own = self.fuel_price_usd_per_kg, self.model_dump(include={*OTHER_FUEL_PRICES})
        moved = {key: usd_per_kg * (price / before if before else 1) for key, price in own.items()}
        return {"fuel_price_usd_per_kg": usd_per_kg, **moved}

    def extra_fuel_prices(self, plant: Any) -> tuple[float, float]:
        """In $/kg: the price of equivalent fuel, and what the boiler's fuel costs on top of that.

        The extra fuel costs the first times the equivalent fuel, plus the second times the
        boiler's fuel. With one fuel they are its price and zero.
        """
        boiler, generators = (
            self.fuel_price_usd_per_kg if self.is_default(key) else getattr(self, key)
            for key in OTHER_FUEL_PRICES
        )
        per_kg = equivalents(plant)
        price = generators / per_kg.generators
        return price, boiler - price * per_kg.boiler

    def ledger_values(self, plant: Any) -> dict[str, float]:
        fuel_price, boiler_surcharge = self.extra_fuel_prices(plant)
        return {
            "fuel_price": fuel_price,
            "boiler_surcharge": boiler_surcharge,
            "boiler_equivalent": equivalents(plant).boiler,
            "credited_share": self.credited_share,
            "co2_price": self.allowance_usd_per_kg,
            "storing_price": self.solvent_usd_per_kg + self.disposal_usd_per_kg,
            "co2_per_fuel": plant.fuel_co2_kg_per_kg,
        }


def add_cost(plant: ShipPlant, economics: Economics) -> None:
    prices = economics.input_prices(plant.parameters)

    @plant.define(unit=1 / S)
    def cost_rate(b: ShipPlant, t: float) -> Value:
        """In $/s. The kink at the free allowance is smoothed over 0.1 g/s."""
        excess = b.co2_released[t] / (KG / S) - economics.free_co2_kg_per_s
        flows = (
            b.component(name)[t] / unit
            for name, unit in zip(INPUTS, (M3_PER_S, KG / S, M3_PER_S), strict=True)
        )
        running = sum(price * flow for price, flow in zip(prices, flows, strict=True))
        return (economics.co2_price_usd_per_kg * smooth_max(excess, 0, 1e-4) + running) / S
