"""What the solvent loop holds and what crosses its boundary, as a check on its units' balances."""

from typing import NamedTuple

from pccopt.plant.components import KMOL, KW, S, Value
from pccopt.plant.vessel.base import in_gas, total
from pccopt.plant.vessel.flowsheet import VesselPlant

# Floors for the reference flows, so that the errors stay defined in port.
_LEAST_MOLES, _LEAST_HEAT = 1e-3 * KMOL / S, 100 * KW


class Balance(NamedTuple):
    """`held` must grow at the rate `net_inflow`. An error is measured against `reference`."""

    held: Value
    net_inflow: Value
    reference: Value


def audit(plant: VesselPlant, t: float) -> dict[str, Balance]:
    """From the quenched gas to the treated gas and the product."""
    held = total(*(amount for unit in plant.units() for amount in unit.held(t)))
    fed = in_gas(plant.quench.quenched(t))
    left = total(in_gas(plant.absorber.top_gas(t)), in_gas(plant.condenser.product(t)))
    net = total(fed, plant.lean_tank.made_up(t), left.scaled(-1))
    cooling = plant.cooler.duty[t] + plant.absorber.intercooling[t] + plant.condenser.duty[t]
    heat = plant.reboiler_duty[t] - plant.reboiler.heat_loss[t] - cooling
    return {
        **{
            name: Balance(
                held.moles[species], net.moles[species], fed.moles[species] + _LEAST_MOLES
            )
            for name, species in (("carbon", "CO2"), ("water", "H2O"), ("amine", "MEA"))
        },
        "energy": Balance(held.enthalpy, net.enthalpy + heat, plant.reboiler_duty[t] + _LEAST_HEAT),
    }
