"""Physical properties of aqueous MEA loaded with CO2.

Arguments and results are numbers without units, in kmol, m3, kPa, K and s.
"""

from collections.abc import Sequence

from pyomo.environ import exp, log

from pccopt.plant.components import MOLAR_MASS_KG_PER_KMOL, Mixture, weighted_sum
from pccopt.plant.si import Value
from pccopt.plant.smooth import positive, smooth_max


def solvent_moles(mass_fraction: Value, loading: Value) -> dict[str, Value]:
    """The kmol in one kg of CO2-free solvent, once loaded."""
    amine = mass_fraction / MOLAR_MASS_KG_PER_KMOL["MEA"]
    water = (1 - mass_fraction) / MOLAR_MASS_KG_PER_KMOL["H2O"]
    return {"N2": 0.0, "CO2": loading * amine, "MEA": amine, "H2O": water}


def loading(co2: Value, amine: Value) -> Value:
    return positive(smooth_max(co2 / amine, 0, 1e-3))


def amine_percent(concentration: Mixture) -> Value:
    """The solvent's strength in wt% MEA, on a CO2-free basis."""
    amine_mass = concentration["MEA"] * MOLAR_MASS_KG_PER_KMOL["MEA"]
    return 100 * amine_mass / (amine_mass + concentration["H2O"] * MOLAR_MASS_KG_PER_KMOL["H2O"])


def density_kg_per_m3(concentration: Mixture) -> Value:
    return weighted_sum(concentration, MOLAR_MASS_KG_PER_KMOL)


def water_viscosity_Pa_s(temperature: Value) -> Value:
    return 2.414e-5 * exp(570.58 / (temperature - 140))


def log_viscosity_ratio(
    concentration: Mixture, loading: Value, temperature: Value, constants: Sequence[float]
) -> Value:
    """ln of the viscosity over water's, in Weiland's form, up to a loading of 0.6.

    `constants` are those of unloaded solvent. Weiland's hold up to 40 wt%.
    """
    slope, intercept = constants
    percent = amine_percent(concentration)
    loaded = loading * (0.01015 * percent + 0.0093 * temperature - 2.2589) + 1
    return (slope * percent + intercept) * loaded * percent / temperature**2


def co2_diffusivity_m2_per_s(log_viscosity_ratio: Value, temperature: Value) -> Value:
    return 2.35e-6 * exp(-2119 / temperature - 0.8 * log_viscosity_ratio)


def amine_diffusivity_m2_per_s(amine: Value, temperature: Value) -> Value:
    return exp(-13.275 - 2198.3 / temperature - 0.078142 * amine)


def steam_pressure_kPa(temperature: Value) -> Value:
    return 1e-3 * exp(
        73.649 - 7258.2 / temperature - 7.3037 * log(temperature) + 4.1653e-6 * temperature**2
    )


def water_pressure_kPa(concentration: Mixture, temperature: Value) -> Value:
    """Raoult's law on the CO2-free solvent."""
    pure_kPa = steam_pressure_kPa(temperature)
    return pure_kPa * concentration["H2O"] / (concentration["MEA"] + concentration["H2O"])


def amine_pressure_kPa(
    concentration: Mixture, free_amine: Value, temperature: Value, activity_coefficient: Value
) -> Value:
    """The modified Raoult's law on the free amine."""
    pure_Pa = exp(
        92.624 - 10367 / temperature - 9.4699 * log(temperature) + 1.9e-18 * temperature**6
    )
    fraction = concentration["MEA"] / (concentration["MEA"] + concentration["H2O"])
    return activity_coefficient * 1e-3 * pure_Pa * free_amine * fraction
