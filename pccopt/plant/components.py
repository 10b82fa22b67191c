"""The four chemical components, with their constants, heat capacities and enthalpies."""

from collections.abc import Mapping
from typing import TypeAlias

from pccopt.plant.si import KG, KJ, KMOL, K, M, Value
from pccopt.plant.si import KW as KW  # the manual imports it from here

Mixture: TypeAlias = Mapping[str, Value]

SPECIES = ("N2", "CO2", "MEA", "H2O")
VOLATILE = SPECIES[1:]

MOLAR_MASS_KG_PER_KMOL = {"N2": 28.013, "CO2": 44.01, "MEA": 61.08, "H2O": 18.015}
CARBON_KG_PER_KMOL = 12.01
LIQUID_CP_KJ_PER_KMOL_K = {"N2": 0.0, "CO2": 0.0, "MEA": 180.0, "H2O": 75.6}
GAS_CP_KJ_PER_KMOL_K = {"N2": 29.1, "CO2": 39.0, "MEA": 100.0, "H2O": 33.9}
LATENT_HEAT_KJ_PER_KMOL = {"N2": 0.0, "CO2": 84000.0, "MEA": 58000.0, "H2O": 43350.0}
LIQUID_VOLUME_M3_PER_KMOL = {"N2": 0.0, "CO2": 0.0, "MEA": 0.0611, "H2O": 0.01777}

REFERENCE_K = 313.15
GRAVITY_M_PER_S2 = 9.80665
GAS_CONSTANT = 8.314462 * KJ / (KMOL * K)
CO2_MOLAR_MASS = MOLAR_MASS_KG_PER_KMOL["CO2"] * KG / KMOL


def weighted_sum(amounts: Mixture, weights: Mapping[str, float]) -> Value:
    return sum(weights[name] * amount for name, amount in amounts.items() if weights[name])


def liquid_heat_capacity(amounts: Mixture) -> Value:
    return weighted_sum(amounts, LIQUID_CP_KJ_PER_KMOL_K) * KJ / (KMOL * K)


def gas_heat_capacity(amounts: Mixture) -> Value:
    return weighted_sum(amounts, GAS_CP_KJ_PER_KMOL_K) * KJ / (KMOL * K)


def liquid_volume(amounts: Mixture) -> Value:
    return weighted_sum(amounts, LIQUID_VOLUME_M3_PER_KMOL) * M**3 / KMOL


def liquid_enthalpy(amounts: Mixture, temperature: Value) -> Value:
    """Enthalpy relative to the gases at the reference temperature."""
    latent = weighted_sum(amounts, LATENT_HEAT_KJ_PER_KMOL) * KJ / KMOL
    return liquid_heat_capacity(amounts) * (temperature - REFERENCE_K * K) - latent


def gas_enthalpy(amounts: Mixture, temperature: Value) -> Value:
    return gas_heat_capacity(amounts) * (temperature - REFERENCE_K * K)
