"""The four components, their constants and enthalpies, and the plant's units of measure."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from pyomo.environ import sqrt, units

# A number or a Pyomo expression: the correlations take either.
Value: TypeAlias = Any
Mixture: TypeAlias = Mapping[str, Value]

K, KG, KJ, KMOL, KPA, M, S = (
    units.K, units.kg, units.kJ, units.kmol, units.kPa, units.m, units.s,
)  # fmt: skip
KW = KJ / S
ONE = units.dimensionless
KMOL_PER_M3 = KMOL / M**3
M3_PER_S = M**3 / S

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


def smooth_max(first: Value, second: Value, width: Value) -> Value:
    """max(first, second), with the corner rounded over about `width`."""
    return 0.5 * (first + second + sqrt((first - second) ** 2 + width**2))


def excess(number: Value, width: Value) -> Value:
    """max(number, 0), rounded over about `width`. Unlike `smooth_max`, it leaks nothing below 0."""
    return ((number + abs(number)) / 2) ** 3 / (number**2 + width**2)


def positive(number: Value, unit: Value = 1) -> Value:
    """A positive number unchanged, safe to divide by or take roots of.

    Interval analysis, such as IDAES's diagnostics, cannot follow a chain of correlations otherwise.
    """
    return abs(number) + 1e-30 * unit


def weighted_sum(amounts: Mixture, weights: Mapping[str, float]) -> Value:
    return sum(weights[name] * amount for name, amount in amounts.items() if weights[name])


def liquid_heat_capacity(amounts: Mixture) -> Value:
    return weighted_sum(amounts, LIQUID_CP_KJ_PER_KMOL_K) * KJ / (KMOL * K)


def gas_heat_capacity(amounts: Mixture) -> Value:
    return weighted_sum(amounts, GAS_CP_KJ_PER_KMOL_K) * KJ / (KMOL * K)


def liquid_volume(amounts: Mixture) -> Value:
    return weighted_sum(amounts, LIQUID_VOLUME_M3_PER_KMOL) * M**3 / KMOL


def liquid_enthalpy(amounts: Mixture, temperature: Value) -> Value:
    """Enthalpy against the gases at the reference temperature."""
    latent = weighted_sum(amounts, LATENT_HEAT_KJ_PER_KMOL) * KJ / KMOL
    return liquid_heat_capacity(amounts) * (temperature - REFERENCE_K * K) - latent


def gas_enthalpy(amounts: Mixture, temperature: Value) -> Value:
    return gas_heat_capacity(amounts) * (temperature - REFERENCE_K * K)
