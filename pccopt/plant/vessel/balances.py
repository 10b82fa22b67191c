"""Overall balances of the vessel's solvent loop, as a check on those of its units."""

from typing import NamedTuple

from pccopt.plant.si import KMOL, KW, S, Value
from pccopt.plant.vessel.base import in_gas, total
from pccopt.plant.vessel.flowsheet import VesselPlant

# Floors for the reference flows, so that the errors stay defined in port.
_MIN_MOLES = 1e-3 * KMOL / S
_MIN_HEAT = 100 * KW


class Balance(NamedTuple):
    """The inventory `held` must grow at the rate `net_inflow`. Errors are over `reference`."""

    held: Value
    net_inflow: Value
    reference: Value


def overall_balances(plant: VesselPlant, t: float) -> dict[str, Balance]:
    """The balances of a boundary that takes quenched gas, and gives treated gas and CO2 product."""
    held = total(*(amount for unit in plant.units() for amount in unit.held(t)))
    fed = in_gas(plant.quench.quenched(t))
    left = total(in_gas(plant.absorber.top_gas(t)), in_gas(plant.condenser.product(t)))
    net = total(fed, plant.lean_tank.made_up(t), left.scaled(-1))
    cooling = plant.cooler.duty[t] + plant.absorber.intercooling[t] + plant.condenser.duty[t]
    heat = plant.reboiler_duty[t] - plant.reboiler.heat_loss[t] - cooling
    if plant.parameters.has_metal:
        heat = heat - plant.absorber.heat_loss[t] - plant.stripper.heat_loss[t]
    return {
        **{
            name: Balance(held.moles[species], net.moles[species], fed.moles[species] + _MIN_MOLES)
            for name, species in (("carbon", "CO2"), ("water", "H2O"), ("amine", "MEA"))
        },
        "energy": Balance(held.enthalpy, net.enthalpy + heat, plant.reboiler_duty[t] + _MIN_HEAT),
    }
