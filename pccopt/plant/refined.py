"""Chemistry that follows measurements more closely. docs/validation.md says what was fitted."""

from dataclasses import dataclass

from pyomo.environ import exp, sqrt

from pccopt.plant.components import Value, positive, smooth_max
from pccopt.plant.solvent import PaperChemistry, reciprocal_temperature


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
        return exp(at_353_K + slope * reciprocal_temperature(temperature))

    def free_amine(self, loading: Value, temperature: Value) -> Value:
        # Amine, carbon and charge balances with [carbamate] = K [amine] [bicarbonate].
        stability = self._stability(temperature)
        half = 0.5 * (1 - 2 * loading - 1 / stability)
        return positive(
            half + sqrt(half**2 + positive(smooth_max(1 - loading, 0, 1e-2)) / stability)
        )

    def co2_pressure_kPa(self, loading: Value, free_amine: Value, temperature: Value) -> Value:
        """CO2 + H2O + amine = protonated amine + bicarbonate, with a fitted activity term."""
        tau = reciprocal_temperature(temperature)
        bicarbonate = loading / (1 + self._stability(temperature) * free_amine)
        terms = (1, tau, loading, tau * loading, tau**2)
        exponent = sum(weight * term for weight, term in zip(self.equilibrium, terms, strict=True))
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


CHEMISTRIES = {"paper": PaperChemistry(), "refined": RefinedChemistry()}
