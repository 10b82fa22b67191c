"""The chemistry of the `vessel` plant. docs/validation.md says what was fitted, and to what."""

from dataclasses import dataclass

from pyomo.environ import exp, log, tanh

from pccopt.plant import refined
from pccopt.plant.components import REFERENCE_K, Value

# Assumed. The pilot runs would have the stall sharper still, which a column could not resolve.
_STALL_WIDTH = 0.007


@dataclass(frozen=True)
class CalibratedChemistry(refined.RefinedChemistry):
    """Adds the rich end: absorption stalls and releases less heat, and hot solvent holds less.

    validation/calibrate.py produces the coefficients.
    """

    hot_excess: Value = 0.42
    stalling_loading: Value = 0.426
    # Its depth in kJ/kmol, and the middle and width of the loadings at which it happens.
    heat_drop: tuple[float, ...] = (49600.0, 0.581, 0.026)

    def co2_pressure_kPa(self, loading: Value, free_amine: Value, temperature: Value) -> Value:
        """`hot_excess` is the rise in its logarithm at 120 °C and a loading of 0.5."""
        shape = (loading / 0.5) ** 3 * ((temperature - REFERENCE_K) / 80) ** 2
        refined_kPa = super().co2_pressure_kPa(loading, free_amine, temperature)
        return refined_kPa * exp(self.hot_excess * shape)

    def reacting_share(self, loading: Value) -> Value:
        # The floor keeps the derivatives finite far beyond the stall.
        return 1e-9 + (1 - tanh((loading - self.stalling_loading) / (2 * _STALL_WIDTH))) / 2

    def unreleased_heat_kJ_per_kmol(self, loading: Value) -> tuple[Value, Value]:
        depth, middle, width = self.heat_drop
        growth = exp((loading - middle) / width)
        return depth * width * log(1 + growth), depth * growth / (1 + growth)


CHEMISTRIES = {**refined.CHEMISTRIES, "calibrated": CalibratedChemistry()}
