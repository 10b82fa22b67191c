"""The flowsheet of the `vessel` plant. Units read each other's streams as expressions."""

from typing import NamedTuple

from pyomo.environ import Param

from pccopt.plant.components import CO2_MOLAR_MASS
from pccopt.plant.flowsheet import outer
from pccopt.plant.si import KG, KJ, KW, ONE, K, S, Value
from pccopt.plant.streams import Source
from pccopt.plant.unit import Rule
from pccopt.plant.vessel import ship
from pccopt.plant.vessel.base import VesselUnit
from pccopt.plant.vessel.bed import Beds
from pccopt.plant.vessel.exchangers import LeanCooler, Recuperator, RefluxCondenser, Scrubber
from pccopt.plant.vessel.tanks import Kettle, LeanTank, RichSump

INPUTS = ("solvent_flow", "boiler_fuel", "treated_share", "waste_heat_share")
INPUT_KEYS = ("solvent_flow_kg_per_s", "boiler_fuel_kg_per_s", "treated_share", "waste_heat_share")
DEFAULT_SEA_K = 303.15


class _Variable(NamedTuple):
    unit: Value
    guess: float
    scale: float
    doc: str


INPUTS_AND_DISTURBANCES = {
    "solvent_flow": _Variable(KG / S, 25.0, 30.0, "Lean solvent, without its CO2"),
    "boiler_fuel": _Variable(KG / S, 0.08, 0.2, "Fuel to the boiler"),
    "treated_share": _Variable(ONE, 0.8, 1.0, "Share of the exhaust that is treated"),
    "waste_heat_share": _Variable(ONE, 1.0, 1.0, "Share of the spare waste heat that is used"),
    "load": _Variable(ONE, 0.55, 1.0, "Engine load, 0 to 1"),
    "sea_temperature": _Variable(K, DEFAULT_SEA_K, 30.0, "Temperature of the sea"),
}


class Regenerator(VesselUnit):
    """A base for flowsheets that contain a stripper with its reboiler and condenser."""

    def add_regeneration(self) -> None:
        self.stripper = Beds(self.time, self.parameters, desorbing=True)
        self.reboiler = Kettle(self.time, self.parameters)
        self.condenser = RefluxCondenser(self.time, self.parameters)

    def connect_regeneration(self, rich: Source, duty: Rule) -> None:
        self.stripper.connect_gas(outer(lambda b, t: b.reboiler.vapour(t)))
        self.condenser.connect(outer(lambda b, t: b.stripper.top_gas(t)))
        self.stripper.connect_liquid(outer(rich), reflux=outer(lambda b, t: b.condenser.reflux(t)))
        self.reboiler.connect(outer(lambda b, t: b.stripper.bottom_liquid(t)), outer(duty))


class VesselPlant(Regenerator):
    def declare(self) -> None:
        for name, given in INPUTS_AND_DISTURBANCES.items():
            self.add_variable(name, **given._asdict())
        self._add_supply()
        self._add_loop()
        self._add_storage()
        self._add_extra_fuel()
        self._add_co2_totals()
        self.apply_scaling()

    def _add_supply(self) -> None:
        given = (self.time, self.parameters)
        self.engine, self.economiser = ship.TwoStroke(*given), ship.WasteHeatBoiler(*given)
        self.boiler, self.bypass = ship.OilBoiler(*given), ship.Damper(*given)
        self.quench, self.blower = Scrubber(*given), ship.Fan(*given)
        self.engine.connect(outer(lambda b, t: b.load[t]))
        self.economiser.connect(
            outer(lambda b, t: b.engine.exhaust(t)), outer(lambda b, t: b.waste_heat_share[t])
        )
        self.boiler.connect(outer(lambda b, t: b.boiler_fuel[t]))
        self.bypass.connect(
            outer(lambda b, t: b.economiser.cooled(t)), outer(lambda b, t: b.treated_share[t])
        )
        self.quench.connect(outer(lambda b, t: b.bypass.treated(t)), _SEA)

        @self.define(unit=KW)
        def reboiler_duty(b: VesselPlant, t: float) -> Value:
            return b.economiser.heat[t] + b.boiler.heat[t]

    def _add_loop(self) -> None:
        given = (self.time, self.parameters)
        self.absorber, self.rich_sump = Beds(*given, desorbing=False), RichSump(*given)
        self.exchanger = Recuperator(*given)
        self.add_regeneration()
        self.lean_tank, self.cooler = LeanTank(*given), LeanCooler(*given)
        self.cooler.connect(outer(lambda b, t: b.lean_tank.drawn(t, b.solvent_flow[t])), _SEA)
        self.absorber.connect_gas(outer(lambda b, t: b.quench.quenched(t)))
        self.absorber.connect_liquid(
            outer(lambda b, t: b.cooler.cooled(t)),
            coolant=outer(lambda b, t: b.sea_temperature[t] + b.cooler.approach),
        )
        self.blower.connect(
            outer(lambda b, t: b.quench.quenched(t)),
            outer(lambda b, t: b.absorber.pressure_drop[t]),
        )
        self.rich_sump.connect(outer(lambda b, t: b.absorber.bottom_liquid(t)))
        self.exchanger.connect(
            hot=outer(lambda b, t: b.reboiler.overflow(t)),
            cold=outer(lambda b, t: b.rich_sump.drawn(t)),
        )
        self.connect_regeneration(
            lambda b, t: b.exchanger.heated_rich(t), lambda b, t: b.reboiler_duty[t]
        )
        self.lean_tank.connect(
            outer(lambda b, t: b.exchanger.cooled_lean(t)), outer(lambda b, t: b.solvent_flow[t])
        )

    def _add_storage(self) -> None:
        self.liquefaction = ship.Liquefier(self.time, self.parameters)
        self.tank = ship.CargoTank(self.time, self.parameters)
        self.tank_filling = Param(
            initialize=1, mutable=True, doc="0 holds the tank still, so that a steady state exists"
        )
        self.liquefaction.connect(outer(lambda b, t: b.condenser.product(t)))
        self.tank.connect(outer(lambda b, t: b.tank_filling * b.liquefaction.liquefied[t]))

    def _add_extra_fuel(self) -> None:
        self.add_parameter("pump_work", "pump_kJ_per_kg", KJ / KG)
        self.add_parameters(cooling_power_share=ONE, generator_fuel_g_per_kWh=ONE)

        @self.define(unit=KW)
        def electric_power(b: VesselPlant, t: float) -> Value:
            cooling = b.cooling_power_share * (b.reboiler_duty[t] + b.quench.duty[t])
            pumps = b.pump_work * b.solvent_flow[t]
            return b.blower.power[t] + b.liquefaction.power[t] + pumps + cooling

        @self.define(unit=KG / S)
        def generator_fuel(b: VesselPlant, t: float) -> Value:
            per_work = 1e-3 * b.generator_fuel_g_per_kWh * KG / ship.KWH
            return per_work * b.electric_power[t]

        @self.define(unit=KG / S)
        def extra_fuel(b: VesselPlant, t: float) -> Value:
            """The fuel that the boiler and the generators burn for the capture plant."""
            return b.boiler_fuel[t] + b.generator_fuel[t]

        if self.parameters.has_other_fuels:
            key = self.parameters.fuel_key("generator", "fuel_co2_kg_per_kg")
            self.add_parameter("generator_co2_per_fuel", key)

        @self.define(unit=KG / S)
        def equivalent_fuel(b: VesselPlant, t: float) -> Value:
            """As much of the main engines' fuel as would emit the extra fuel's CO2."""
            if not b.parameters.has_other_fuels:
                return b.extra_fuel[t]
            co2 = b.boiler.co2_released[t] + b.generator_co2_per_fuel * b.generator_fuel[t]
            return co2 / b.engine.co2_per_fuel

    def _with_other_co2(self, co2: Value, t: float) -> Value:
        """Add that of the auxiliary engines and the ship's own boiler, which is not treated."""
        if (curve := self.parameters.other_co2_kg_per_s) is None:
            return co2
        return co2 + ship.interpolate(curve, self.load[t]) * KG / S

    def _add_co2_totals(self) -> None:
        @self.define(unit=KG / S)
        def main_engine_co2(b: VesselPlant, t: float) -> Value:
            return b.engine.co2_per_fuel * b.engine.fuel[t]

        @self.define(unit=KG / S)
        def co2_produced(b: VesselPlant, t: float) -> Value:
            """The CO2 that the ship would emit without the capture plant."""
            return b._with_other_co2(b.main_engine_co2[t], t)

        @self.define(unit=KG / S)
        def co2_released(b: VesselPlant, t: float) -> Value:
            """What is left of that: bypassed, passed through the absorber, or never treated."""
            streams = (b.bypass.bypassed(t), b.absorber.top_gas(t))
            left = CO2_MOLAR_MASS * sum(stream.flows["CO2"] for stream in streams)
            return b._with_other_co2(left, t)

        @self.define(unit=KG / S)
        def co2_stored(b: VesselPlant, t: float) -> Value:
            return b.liquefaction.liquefied[t]

        @self.define(unit=KG / S)
        def net_co2_avoided(b: VesselPlant, t: float) -> Value:
            """The CO2 stored, minus that from the extra fuel."""
            return b.co2_stored[t] - b.engine.co2_per_fuel * b.equivalent_fuel[t]


_SEA = outer(lambda b, t: b.sea_temperature[t])
