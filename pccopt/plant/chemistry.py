"""Equilibrium, kinetics and enhancement factors of CO2 in aqueous MEA, at four levels of detail.

Arguments and results are numbers without units, in kmol, m3, kPa, K and s.
docs/results/validation.md says which coefficients were fitted, and to what data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from pyomo.environ import exp, log, sqrt, tanh

from pccopt.plant import solvent
from pccopt.plant.components import REFERENCE_K, Mixture
from pccopt.plant.si import Value
from pccopt.plant.smooth import positive, smooth_max

# The width in loading over which the reaction stalls. It is assumed: the pilot runs suggest a
# sharper stall, which a column's mesh could not resolve.
_STALL_WIDTH = 0.007


def _reciprocal_temperature(temperature: Value) -> Value:
    return 1000 / temperature - 1000 / 353.15


def _squared_warming(temperature: Value) -> Value:
    """0 at 40 °C and 1 at 120 °C, the temperatures of an absorber and of a reboiler."""
    return ((temperature - REFERENCE_K) / 80) ** 2


def _linear_combination(weights: Sequence[Value], terms: Sequence[Value]) -> Value:
    return sum(weight * term for weight, term in zip(weights, terms, strict=True))


class PaperChemistry:
    """Carbamate chemistry with the enhancement factors that the paper names."""

    # The strengths of MEA for which the CO2 pressure was fitted.
    mass_fraction_range: ClassVar[tuple[float, float]] = (0.3, 0.3)
    # Weiland's own values of the two constants that `solvent.log_viscosity_ratio` takes.
    viscosity: tuple[float, ...] = (21.186, 2373)

    def unreleased_heat_kJ_per_kmol(self, loading: Value) -> tuple[Value, Value]:
        """The shortfall of the integral heat of absorption per kmol of amine, and its derivative.

        The shortfall is from a constant differential heat, and the derivative is by the loading.
        """
        return 0.0, 0.0

    def reacting_share(self, loading: Value) -> Value:
        """A factor on the reaction rate, for any slowing beyond the depletion of free amine."""
        return 1

    def free_amine(self, loading: Value, temperature: Value) -> Value:
        """The fraction of the amine that has not reacted."""
        return positive(smooth_max(1 - 2 * loading, 0, 0.2))

    def co2_pressure_kPa(
        self, loading: Value, free_amine: Value, temperature: Value, amine_percent: Value = 30
    ) -> Value:
        """Fitted to 30 wt% MEA at 313 to 393 K and loadings of 0.05 to 0.56."""
        tau = _reciprocal_temperature(temperature)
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

    def amine_activity_coefficient(self, free_amine: Value) -> Value:
        """Of the free amine. It is assumed."""
        return 0.35

    def pressures_kPa(
        self, concentration: Mixture, loading: Value, free_amine: Value, temperature: Value
    ) -> Mixture:
        percent = solvent.amine_percent(concentration)
        coefficient = self.amine_activity_coefficient(free_amine)
        return {
            "CO2": self.co2_pressure_kPa(loading, free_amine, temperature, percent),
            "MEA": solvent.amine_pressure_kPa(concentration, free_amine, temperature, coefficient),
            "H2O": solvent.water_pressure_kPa(concentration, temperature),
        }


@dataclass(frozen=True)
class RefinedChemistry(PaperChemistry):
    """Adds bicarbonate, salting out, and amine that runs out at the interface.

    validation/fit_chemistry.py produces the coefficients.
    """

    carbamate_stability: tuple[float, ...] = (3.832, 3.432)
    equilibrium: tuple[float, ...] = (5.852, -7.275, -2.998, -2.936, 1.882)
    salting_out_m3_per_kmol: float = 0.18

    def _stability(self, temperature: Value) -> Value:
        at_353_K, slope = self.carbamate_stability
        return exp(at_353_K + slope * _reciprocal_temperature(temperature))

    def free_amine(self, loading: Value, temperature: Value) -> Value:
        # Amine, carbon and charge balances with [carbamate] = K [amine] [bicarbonate].
        stability = self._stability(temperature)
        half = 0.5 * (1 - 2 * loading - 1 / stability)
        return positive(
            half + sqrt(half**2 + positive(smooth_max(1 - loading, 0, 1e-2)) / stability)
        )

    def co2_pressure_kPa(
        self, loading: Value, free_amine: Value, temperature: Value, amine_percent: Value = 30
    ) -> Value:
        """CO2 + H2O + amine = protonated amine + bicarbonate, with a fitted activity term."""
        tau = _reciprocal_temperature(temperature)
        bicarbonate = loading / (1 + self._stability(temperature) * free_amine)
        terms = (1, tau, loading, tau * loading, tau**2)
        exponent = _linear_combination(self.equilibrium, terms)
        return positive(loading * bicarbonate / free_amine * exp(exponent))

    def henry_kPa_m3_per_kmol(self, ionic_strength: Value, temperature: Value) -> Value:
        """Sechenov's law: the ions salt CO2 out."""
        in_water = super().henry_kPa_m3_per_kmol(ionic_strength, temperature)
        return in_water * exp(self.salting_out_m3_per_kmol * ionic_strength)

    def rate_constant_m3_per_kmol_s(
        self, free_amine: Value, water: Value, temperature: Value
    ) -> Value:
        """Termolecular: water and a second amine molecule both take the zwitterion's proton.

        The constants are Luo's, as IDAES 2.13 quotes them.
        """
        by_amine = 2.003e10 * exp(-4742 / temperature) * free_amine
        return by_amine + 4.147e6 * exp(-3110 / temperature) * water

    def enhancement(
        self,
        *,
        desorbing: bool,
        hatta_squared: Value,
        amine_supply: Value,
        bound_to_free: Value,
        pressure_ratio: Value,
    ) -> Value:
        """Kinetic and instantaneous limits in series, with Wellek's exponent, in both columns."""
        root = sqrt(positive(smooth_max(pressure_ratio, 0, 1e-2)))
        instantaneous = amine_supply / ((1 + root) * (1 + 2 * root * bound_to_free))
        kinetic = hatta_squared / (1 + sqrt(1 + hatta_squared))
        return 1 + positive(positive(instantaneous) ** -1.35 + positive(kinetic) ** -1.35) ** (
            -1 / 1.35
        )


@dataclass(frozen=True)
class CalibratedChemistry(RefinedChemistry):
    """The chemistry of the `vessel` plant, which adds three effects in rich solvent.

    Absorption stalls, its heat falls, and hot solvent has a higher CO2 pressure.
    validation/calibrate.py fits the coefficients.
    """

    hot_excess: Value = 0.42
    stalling_loading: Value = 0.426
    # The fall in the heat of absorption: depth in kJ/kmol, then middle and width in loading.
    heat_drop: tuple[float, ...] = (49600.0, 0.581, 0.026)

    def co2_pressure_kPa(
        self, loading: Value, free_amine: Value, temperature: Value, amine_percent: Value = 30
    ) -> Value:
        """`hot_excess` is the rise in ln(pressure) at 120 °C and a loading of 0.5."""
        shape = (loading / 0.5) ** 3 * _squared_warming(temperature)
        refined_kPa = super().co2_pressure_kPa(loading, free_amine, temperature)
        return refined_kPa * exp(self.hot_excess * shape)

    def reacting_share(self, loading: Value) -> Value:
        # The floor keeps the derivatives finite far beyond the stall.
        return 1e-9 + (1 - tanh((loading - self.stalling_loading) / (2 * _STALL_WIDTH))) / 2

    def unreleased_heat_kJ_per_kmol(self, loading: Value) -> tuple[Value, Value]:
        depth, middle, width = self.heat_drop
        growth = exp((loading - middle) / width)
        return depth * width * log(1 + growth), depth * growth / (1 + growth)


@dataclass(frozen=True)
class WideRangeChemistry(CalibratedChemistry):
    """The calibrated kinetics and heat of absorption, with properties for 15 to 45 wt% MEA.

    validation/fit_wide_range.py fits the coefficients.
    """

    mass_fraction_range = (0.15, 0.45)

    carbamate_stability: tuple[Value, ...] = (4.857, 0.249, -2.648)
    equilibrium: tuple[Value, ...] = (1.053, -8.994, 1.104, -7.034, 2.873, -0.78)
    # The terms of `equilibrium` describe hot, rich solvent without it.
    hot_excess: Value = 0.0
    stalling_loading: Value = 0.427
    amine_activity: tuple[float, ...] = (0.395, 0.522)
    # Fitted to Amundsen, Øi and Eimer (2009): 20 to 40 wt% and 298 to 353 K.
    viscosity: tuple[float, ...] = (6.64, 2826)

    def _stability(self, temperature: Value) -> Value:
        terms = (1, _reciprocal_temperature(temperature), _squared_warming(temperature))
        return exp(_linear_combination(self.carbamate_stability, terms))

    def co2_pressure_kPa(
        self, loading: Value, free_amine: Value, temperature: Value, amine_percent: Value = 30
    ) -> Value:
        """CO2 + 2 amine = protonated amine + carbamate, with fitted activity terms.

        The strength cancels from this reaction's mass action, and enters through the activities.
        Fitted to Jou et al. (1995), Ma'mun et al. (2005), Hilliard (2008), Aronu et al. (2011)
        and Xu and Rochelle (2011): 313 to 393 K at 30 wt%, and to 353 K at 15 to 45 wt%.
        """
        tau, warming = _reciprocal_temperature(temperature), _squared_warming(temperature)
        carbamate_to_bicarbonate = self._stability(temperature) * free_amine
        carbamate = loading * carbamate_to_bicarbonate / (1 + carbamate_to_bicarbonate)
        # This term levels off, so that the pressure still rises far beyond the data.
        ions = loading**2 / (1 + loading**2)
        terms = (1, tau, warming, ions, warming * loading, tau * (amine_percent / 30 - 1))
        exponent = _linear_combination(self.equilibrium, terms)
        return positive(loading * carbamate / free_amine**2 * exp(exponent))

    def amine_activity_coefficient(self, free_amine: Value) -> Value:
        """It rises as the amine turns into ions, which salt out the rest.

        Fitted to Hilliard (2008): 17 and 30 wt%, 313 and 333 K, loadings of 0.11 to 0.57.
        """
        unloaded, exponent = self.amine_activity
        return unloaded / free_amine**exponent


CHEMISTRIES = {
    "paper": PaperChemistry(),
    "refined": RefinedChemistry(),
    "calibrated": CalibratedChemistry(),
    "wide-range": WideRangeChemistry(),
}
