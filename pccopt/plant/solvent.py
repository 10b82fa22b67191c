"""Properties of aqueous MEA loaded with CO2.

Arguments and results are bare numbers in kmol, m3, kPa, K and s, as the correlations were fitted.
"""

from pyomo.environ import exp, log, sqrt

from pccopt.plant.components import (
    MOLAR_MASS_KG_PER_KMOL,
    Mixture,
    Value,
    positive,
    smooth_max,
    weighted_sum,
)


def solvent_moles(mass_fraction: Value, loading: Value) -> dict[str, Value]:
    """The kmol in one kg of CO2-free solvent, once loaded."""
    amine = mass_fraction / MOLAR_MASS_KG_PER_KMOL["MEA"]
    water = (1 - mass_fraction) / MOLAR_MASS_KG_PER_KMOL["H2O"]
    return {"N2": 0.0, "CO2": loading * amine, "MEA": amine, "H2O": water}


def loading(co2: Value, amine: Value) -> Value:
    return positive(smooth_max(co2 / amine, 0, 1e-3))


def density_kg_per_m3(concentration: Mixture) -> Value:
    return weighted_sum(concentration, MOLAR_MASS_KG_PER_KMOL)


def water_viscosity_Pa_s(temperature: Value) -> Value:
    return 2.414e-5 * exp(570.58 / (temperature - 140))


def log_viscosity_ratio(concentration: Mixture, loading: Value, temperature: Value) -> Value:
    """ln of the viscosity over water's, in Weiland's form: up to 40 wt% and a loading of 0.6."""
    amine_mass = concentration["MEA"] * MOLAR_MASS_KG_PER_KMOL["MEA"]
    percent = 100 * amine_mass / (amine_mass + concentration["H2O"] * MOLAR_MASS_KG_PER_KMOL["H2O"])
    loaded = loading * (0.01015 * percent + 0.0093 * temperature - 2.2589) + 1
    return (21.186 * percent + 2373) * loaded * percent / temperature**2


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


def amine_pressure_kPa(concentration: Mixture, free_amine: Value, temperature: Value) -> Value:
    """Raoult's law on the free amine, with an assumed activity coefficient of 0.35."""
    pure_Pa = exp(
        92.624 - 10367 / temperature - 9.4699 * log(temperature) + 1.9e-18 * temperature**6
    )
    fraction = concentration["MEA"] / (concentration["MEA"] + concentration["H2O"])
    return 0.35e-3 * pure_Pa * free_amine * fraction


def reciprocal_temperature(temperature: Value) -> Value:
    return 1000 / temperature - 1000 / 353.15


class PaperChemistry:
    """Carbamate chemistry with the enhancement factors that the paper names."""

    def unreleased_heat_kJ_per_kmol(self, loading: Value) -> tuple[Value, Value]:
        """How far the heat of loading a kmol of amine falls short of a constant, and its slope."""
        return 0.0, 0.0

    def reacting_share(self, loading: Value) -> Value:
        """What is left of the rate of reaction, besides the loss of free amine."""
        return 1

    def free_amine(self, loading: Value, temperature: Value) -> Value:
        """The fraction of the amine that has not reacted."""
        return positive(smooth_max(1 - 2 * loading, 0, 0.2))

    def co2_pressure_kPa(self, loading: Value, free_amine: Value, temperature: Value) -> Value:
        """Fitted to 30 wt% MEA at 313 to 393 K and loadings of 0.05 to 0.56."""
        tau = reciprocal_temperature(temperature)
        exponent = 2.218 - 12.252 * tau - 3.304 * loading + 5.414 * tau * loading
        return positive((loading / free_amine) ** 2 * exp(exponent))

    def henry_kPa_m3_per_kmol(self, ionic_strength: Value, temperature: Value) -> Value:
        """CO2 in pure water."""
        return 2.82e6 * exp(-2044 / temperature)

    def rate_constant_m3_per_kmol_s(
        self, free_amine: Value, water: Value, temperature: Value
    ) -> Value:
        return 9.77e10 * exp(-4955 / temperature)

    def enhancement(
        self,
        *,
        desorbing: bool,
        hatta_squared: Value,
        amine_supply: Value,
        bound_to_free: Value,
        pressure_ratio: Value,
    ) -> Value:
        """Pseudo-first-order in the absorber; instantaneous and reversible in the desorber.

        `amine_supply` is D_MEA C_carbamate / (D_CO2 C_free_CO2), `bound_to_free` is the loading
        over the free-amine fraction, and `pressure_ratio` is gas over equilibrium CO2 pressure.
        """
        if desorbing:
            return 1 + positive(amine_supply / (2 * (1 + 2 * bound_to_free)))
        return sqrt(1 + hatta_squared)

    def pressures_kPa(
        self, concentration: Mixture, loading: Value, free_amine: Value, temperature: Value
    ) -> Mixture:
        return {
            "CO2": self.co2_pressure_kPa(loading, free_amine, temperature),
            "MEA": amine_pressure_kPa(concentration, free_amine, temperature),
            "H2O": water_pressure_kPa(concentration, temperature),
        }
