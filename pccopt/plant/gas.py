"""Transport properties of each column's gas, as numbers without units in m, kPa, K, kJ and s."""

from collections.abc import Mapping
from dataclasses import dataclass

from pccopt.plant.components import REFERENCE_K
from pccopt.plant.si import Value


@dataclass(frozen=True)
class CarrierGas:
    """Power laws in temperature around rounded values for the pure carrier."""

    reference_K: float
    reference_viscosity_Pa_s: float
    viscosity_exponent: float
    reference_conductivity_kW_per_m_K: float
    conductivity_exponent: float
    standard_diffusivity_m2_per_s: Mapping[str, float]

    def viscosity_Pa_s(self, temperature: Value) -> Value:
        ratio = temperature / self.reference_K
        return self.reference_viscosity_Pa_s * ratio**self.viscosity_exponent

    def conductivity_kW_per_m_K(self, temperature: Value) -> Value:
        ratio = temperature / self.reference_K
        return self.reference_conductivity_kW_per_m_K * ratio**self.conductivity_exponent

    def diffusivity_m2_per_s(self, species: str, temperature: Value, pressure: Value) -> Value:
        conditions = (temperature / 298.15) ** 1.75 * (101.325 / pressure)
        return self.standard_diffusivity_m2_per_s[species] * conditions


NITROGEN = CarrierGas(
    REFERENCE_K, 1.85e-5, 0.75, 2.68e-5, 0.8, {"CO2": 1.65e-5, "MEA": 1.05e-5, "H2O": 2.55e-5}
)
STEAM = CarrierGas(373.15, 1.30e-5, 1.0, 2.4e-5, 1.3, {"CO2": 2.1e-5, "MEA": 1.3e-5, "H2O": 2.1e-5})
