"""The chemistry of the `vessel` plant. docs/validation.md says what was fitted, and to what."""

from dataclasses import dataclass

from pyomo.environ import exp, log

from pccopt.plant import refined
from pccopt.plant.components import Value


@dataclass(frozen=True)
class CalibratedChemistry(refined.RefinedChemistry):
    co2_heat_capacity_kJ_per_kmol_K: Value = -45.0
    heat_drop: tuple[Value, ...] = (48000.0, 0.56, 0.025)

    def unreleased_heat_kJ_per_kmol(self, loading: Value) -> tuple[Value, Value]:
        depth, middle, width = self.heat_drop
        growth = exp((loading - middle) / width)
        return depth * width * log(1 + growth), depth * growth / (1 + growth)


CHEMISTRIES = {**refined.CHEMISTRIES, "calibrated": CalibratedChemistry()}
