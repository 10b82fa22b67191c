"""The flowsheet of the `paper` plant: the solvent loop, and the engines that feed it.

Units read each other's streams as expressions, so connecting them adds no variables.
"""

from typing import Any

from pccopt.plant.column import Column
from pccopt.plant.components import CO2_MOLAR_MASS, LIQUID_VOLUME_M3_PER_KMOL
from pccopt.plant.engines import Engines
from pccopt.plant.exchangers import Cooler, Exchanger
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.reboiler import Flash
from pccopt.plant.si import KG, KMOL_PER_M3, KW, M3_PER_S, ONE, S, Value
from pccopt.plant.smooth import positive
from pccopt.plant.streams import Source, Stream, add_outlet, add_treated_outlet
from pccopt.plant.unit import Rule, Unit

INPUTS = ("solvent_flow", "fuel_flow", "seawater_flow")
INPUT_KEYS = ("solvent_flow_m3_per_s", "fuel_flow_kg_per_s", "seawater_flow_m3_per_s")


def outer(rule: Rule) -> Rule:
    """Adapt a rule that is written for a flowsheet, so that one of its units can call it."""
    return lambda block, t: rule(block.parent_block(), t)


def made_up(lean: Stream, flow: Value, strength: Value) -> Stream:
    """The solvent after make-up has restored its flow and strength, at constant temperature."""
    displaced = LIQUID_VOLUME_M3_PER_KMOL["MEA"] / LIQUID_VOLUME_M3_PER_KMOL["H2O"]
    concentration = {
        "N2": 0 * KMOL_PER_M3,
        "CO2": lean.flows["CO2"] / flow,
        "MEA": strength,
        "H2O": 39.09 * KMOL_PER_M3 - displaced * (strength - 5 * KMOL_PER_M3),
    }
    return lean._replace(flow_vol=flow, concentration=concentration)


class SolventLoop(Unit):
    """Absorber, exchanger, desorber, reboiler, make-up and cooler."""

    def __init__(self, time: Any, parameters: PlantParameters | None) -> None:
        super().__init__(time, parameters)
        self.add_design("solvent_strength", "lean_amine_kmol_per_m3", KMOL_PER_M3)
        for name, doc in (("solvent_flow", "Lean solvent"), ("seawater_flow", "Cooling water")):
            self.add_variable(name, unit=M3_PER_S, guess=0.03, scale=0.03, doc=doc)
        self.absorber = Column(time, parameters, desorbing=False)
        self.desorber = Column(time, parameters, desorbing=True)
        self.exchanger = Exchanger(time, parameters)
        self.reboiler = Flash(time, parameters)
        self.cooler = Cooler(time, parameters)

    def made_up_lean(self, t: float) -> Stream:
        """The lean solvent once condensate and make-up have restored its strength and flow."""
        return made_up(self.exchanger.cooled_lean(t), self.solvent_flow[t], self.solvent_strength)

    def connect(self, flue_gas: Source, duty: Rule, inlet: str | None = None) -> None:
        """Connect the units. `inlet` names the flue gas's port, if it has one."""
        self.flue_gas_source, self.duty_rule = flue_gas, duty
        circulation = outer(lambda b, t: b.solvent_flow[t])
        self.absorber.add_flows(circulation, outer(lambda b, t: flue_gas(b, t).flow_vol))
        self.desorber.add_flows(circulation, outer(lambda b, t: b.reboiler.vapour_flow[t]))
        self.reboiler.connect(outer(lambda b, t: b.desorber.bottom_liquid(t)), outer(duty))
        self.exchanger.connect(
            hot=outer(lambda b, t: b.reboiler.liquid(t)),
            cold=outer(lambda b, t: b.absorber.bottom_liquid(t)),
        )
        self.cooler.connect(outer(SolventLoop.made_up_lean), outer(lambda b, t: b.seawater_flow[t]))
        self.absorber.connect(outer(lambda b, t: b.cooler.cooled(t)), outer(flue_gas))
        self.desorber.connect(
            outer(lambda b, t: b.exchanger.heated_rich(t)), outer(lambda b, t: b.reboiler.vapour(t))
        )
        add_treated_outlet(self, "treated_gas_outlet", lambda b, t: b.absorber.top_gas(t), inlet)
        add_outlet(self, "product_outlet", lambda b, t: b.desorber.top_gas(t))
        add_capture(self, flue_gas, lambda b, t: b.absorber.top_gas(t))


def add_capture(
    unit: Unit, flue_gas: Source, treated_gas: Source, *, constant_flow: bool = True
) -> None:
    """Define the CO2 flows and the capture rate. With `constant_flow`, use concentrations."""

    @unit.define(unit=KG / S)
    def co2_produced(b: Unit, t: float) -> Value:
        """CO2 in the flue gas."""
        return CO2_MOLAR_MASS * flue_gas(b, t).flows["CO2"]

    @unit.define(unit=KG / S)
    def co2_released(b: Unit, t: float) -> Value:
        """CO2 in the treated gas."""
        return CO2_MOLAR_MASS * treated_gas(b, t).flows["CO2"]

    @unit.define()
    def capture_rate(b: Unit, t: float) -> Value:
        """The captured share of the CO2. It is undefined while no gas flows."""
        if not constant_flow:
            return 1 - b.co2_released[t] / positive(b.co2_produced[t], KG / S)
        return 1 - treated_gas(b, t).concentration["CO2"] / flue_gas(b, t).concentration["CO2"]


class ShipPlant(SolventLoop):
    """The solvent loop with the engines that feed and heat it."""

    def __init__(self, time: Any, parameters: PlantParameters | None = None) -> None:
        super().__init__(time, parameters)
        self.add_variable("fuel_flow", unit=KG / S, guess=0.194, scale=0.3, doc="Turbine fuel")
        self.add_variable("load", unit=ONE, guess=0.55, scale=1.0, doc="Engine load, 0 to 1")
        self.engines = Engines(time, parameters)
        self.engines.connect(outer(lambda b, t: b.load[t]), outer(lambda b, t: b.fuel_flow[t]))

        @self.define(unit=KW)
        def reboiler_duty(b: ShipPlant, t: float) -> Value:
            return b.engines.recovered_heat[t] + b.engines.turbine_heat[t]

        self.connect(lambda b, t: b.engines.flue_gas(t), lambda b, t: b.reboiler_duty[t])
        self.apply_scaling()
