"""The paper's main engines, waste-heat recovery and gas turbine."""

from typing import Any

from pyomo.environ import units

from pccopt.plant.components import (
    CARBON_KG_PER_KMOL,
    CO2_MOLAR_MASS,
    GAS_CONSTANT,
    MOLAR_MASS_KG_PER_KMOL,
    REFERENCE_K,
)
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.si import KG, KJ, KPA, KW, M3_PER_S, K, M, S, Value
from pccopt.plant.streams import Stream
from pccopt.plant.unit import Rule, Unit

FLUE_GAS_CP = 1.12 * KJ / (KG * K)
FLUE_GAS_PRESSURE = 103.0 * KPA
FLUE_GAS_WATER_FRACTION = 0.06
STEAM_KJ_PER_KG = 2762.83
CONDENSATE_KJ_PER_KG = 697.5


def co2_per_fuel(carbon_fraction: Value) -> Value:
    """Mass of CO2 from burning a unit mass of fuel."""
    return carbon_fraction * MOLAR_MASS_KG_PER_KMOL["CO2"] / CARBON_KG_PER_KMOL


class Engines(Unit):
    """Flue gas and heat, as functions of engine load and turbine fuel. It has no states."""

    def __init__(self, time: Any, parameters: PlantParameters | None) -> None:
        super().__init__(time, parameters)
        self.add_parameter("power", "total_engine_power_kW", KW)
        self.add_parameter("consumption", "engine_fuel_kg_per_kWh", KG / (KW * units.hour))
        self.add_parameter("carbon_fraction", "fuel_carbon_fraction")
        self.add_parameter("heating_value", "fuel_heating_value_kJ_per_kg", KJ / KG)
        self.add_parameter("flue_gas_density", "flue_gas_density_kg_per_m3", KG / M**3)
        self.add_parameter("co2_mass_fraction", "flue_gas_co2_mass_fraction")
        self.add_parameter("waste_heat_cooling", "waste_heat_cooling_K", K)

    def flue_gas(self, t: float) -> Stream:
        total = FLUE_GAS_PRESSURE / (GAS_CONSTANT * REFERENCE_K * K)
        co2 = self.co2_mass_fraction * self.flue_gas_density / CO2_MOLAR_MASS
        water = FLUE_GAS_WATER_FRACTION * total
        concentration = {"N2": total - co2 - water, "CO2": co2, "MEA": 0 * total, "H2O": water}
        return Stream(self.flue_gas_flow[t], concentration, REFERENCE_K * K, FLUE_GAS_PRESSURE)

    def connect(self, load: Rule, fuel_flow: Rule) -> None:
        @self.define(unit=KG / S)
        def co2_flow(b: Engines, t: float) -> Value:
            burnt = load(b, t) * b.power * b.consumption * units.hour / (3600 * S)
            return co2_per_fuel(b.carbon_fraction) * burnt

        @self.define(unit=M3_PER_S)
        def flue_gas_flow(b: Engines, t: float) -> Value:
            return b.co2_flow[t] / (b.co2_mass_fraction * b.flue_gas_density)

        @self.define(unit=KW)
        def recovered_heat(b: Engines, t: float) -> Value:
            return b.flue_gas_density * FLUE_GAS_CP * b.flue_gas_flow[t] * b.waste_heat_cooling

        @self.define(unit=KW)
        def turbine_heat(b: Engines, t: float) -> Value:
            useful = (STEAM_KJ_PER_KG - CONDENSATE_KJ_PER_KG) / STEAM_KJ_PER_KG
            return b.heating_value * fuel_flow(b, t) * useful
