"""Overall carbon and energy balances of the `paper` plant, as a check on those of its units."""

from collections.abc import Callable

from pccopt.plant.components import (
    SPECIES,
    gas_enthalpy,
    gas_heat_capacity,
    liquid_enthalpy,
    liquid_heat_capacity,
)
from pccopt.plant.flowsheet import SolventLoop
from pccopt.plant.si import KMOL, KW, S, Value

# Floors for the reference flows, so that the errors stay defined in port.
_MIN_CARBON = 1e-3 * KMOL / S
_MIN_ENERGY = 100 * KW


def balance_errors(
    loop: SolventLoop, t: float, rate: Callable[[Value], Value]
) -> tuple[Value, Value]:
    """The relative errors of the carbon and energy balances: in, minus out, minus accumulation.

    They are relative to the carbon fed and to the reboiler duty. `rate` gives the time derivative
    of a state variable.
    """
    flue, duty = loop.flue_gas_source(loop, t), loop.duty_rule(loop, t)
    carbon = flue.flows["CO2"]
    energy = gas_enthalpy(flue.flows, flue.temperature) + duty

    for column in (loop.absorber, loop.desorber):
        vented = column.top_gas(t)
        carbon -= vented.flows["CO2"]
        energy -= gas_enthalpy(vented.flows, vented.temperature)
        volume = column.cross_section * column.layer_height
        for n in column.layers:
            for held, enthalpy, capacity in (
                (column.liquid(t, n), liquid_enthalpy, liquid_heat_capacity),
                (column.gas(t, n), gas_enthalpy, gas_heat_capacity),
            ):
                gain = {name: rate(held.concentration[name]) for name in SPECIES}
                temperature_rate = capacity(held.concentration) * rate(held.temperature)
                carbon -= volume * gain["CO2"]
                energy -= volume * (enthalpy(gain, held.temperature) + temperature_rate)

    exchanger, reboiler = loop.exchanger, loop.reboiler
    lean, restored = exchanger.cooled_lean(t), loop.made_up_lean(t)
    make_up = {name: restored.flows[name] - lean.flows[name] for name in ("MEA", "H2O")}
    energy += liquid_enthalpy(make_up, lean.temperature)
    energy -= loop.cooler.duty[t] + reboiler.heat_loss[t]
    for volume, held in (
        (exchanger.tube_volume, lean),
        (exchanger.shell_volume, exchanger.heated_rich(t)),
        (reboiler.volume, reboiler.liquid(t)),
    ):
        energy -= volume * liquid_heat_capacity(held.concentration) * rate(held.temperature)
    return carbon / (flue.flows["CO2"] + _MIN_CARBON), energy / (duty + _MIN_ENERGY)
