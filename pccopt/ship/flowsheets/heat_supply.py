"""The exhaust and the heat that a ship offers to an amine plant with the inputs of `vessel`."""

from typing import Any, NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.plant.conditions import VESSEL
from pccopt.plant.ledger import MAIN_ENGINE

INPUT_KEYS = VESSEL.input_keys
GAS = "absorber_gas_kmol_per_s"
DUTY = "reboiler_duty_kW"


class Supply(NamedTuple):
    """What the ship offers at one load: all its exhaust and waste heat, and the boiler's yield."""

    co2_kg_per_s: float
    gas_kmol_per_s: float
    waste_kW: float
    boiler_kJ_per_kg: float

    def inputs(self, solvent_kg_per_s: float, heat_kW: float, gas_kmol_per_s: float) -> Array:
        """The inputs that give these flows, whatever their bounds. Waste heat is used first."""
        fuel = max(heat_kW - self.waste_kW, 0) / self.boiler_kJ_per_kg
        treated = gas_kmol_per_s / max(self.gas_kmol_per_s, 1e-9)
        return np.array(
            [solvent_kg_per_s, fuel, treated, min(heat_kW / max(self.waste_kW, 1e-9), 1)]
        )


def supply_at(model: Any, disturbances: Array) -> Supply:
    """At a load and a sea temperature."""
    opened = ({"treated_share", "waste_heat_share"}, {"boiler_fuel_kg_per_s"})
    rows = np.array([[*(key in each for key in INPUT_KEYS), *disturbances] for each in opened])
    found = model.columns((MAIN_ENGINE, GAS, DUTY), np.empty((2, 0)), rows)
    return Supply(found[MAIN_ENGINE][0], found[GAS][0], *found[DUTY])
