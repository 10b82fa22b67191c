"""The paper's reboiler: an isobaric flash with thermal inertia and no material hold-up."""

from typing import Any

from pyomo.environ import log

from pccopt.plant.chemistry import CHEMISTRIES
from pccopt.plant.column import LIQUID_BOUNDS, LIQUID_SCALE
from pccopt.plant.components import (
    GAS_CONSTANT,
    SPECIES,
    VOLATILE,
    gas_enthalpy,
    liquid_enthalpy,
    liquid_heat_capacity,
    liquid_volume,
)
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.si import KMOL, KMOL_PER_M3, KPA, KW, M3_PER_S, ONE, K, M, S, Value
from pccopt.plant.smooth import smooth_max
from pccopt.plant.streams import Source, Stream
from pccopt.plant.transfer import add_equilibrium
from pccopt.plant.unit import Rule, Unit

AMBIENT_K = 308.0


class Flash(Unit):
    """Creating it adds the states; `connect` adds the equations."""

    def __init__(self, time: Any, parameters: PlantParameters | None) -> None:
        super().__init__(time, parameters)
        self.chemistry = CHEMISTRIES[self.parameters.chemistry]
        self.add_parameter("pressure", "reboiler_pressure_kPa", KPA)
        self.add_parameter("volume", "reboiler_volume_m3", M**3)
        self.add_parameter("heat_loss_coefficient", "reboiler_heat_loss_kW_per_K", KW / K)
        self.add_parameter("active_amine_fraction", "active_amine_fraction")
        self.add_temperature("temperature", guess=389.0)
        self.add_state(
            "liquid_concentration",
            SPECIES,
            unit=KMOL_PER_M3,
            guess={"N2": 0.0, "CO2": 1.1, "MEA": 5.6, "H2O": 37.0},
            scale=LIQUID_SCALE,
            bounds=LIQUID_BOUNDS,
            doc="Molar concentration in the liquid",
            differential=False,
        )
        for name, unit, guess, scale, doc in (
            ("vapour_fraction", ONE, 0.15, 0.3, "Fraction of the feed that leaves as vapour"),
            ("co2_mole_fraction", ONE, 0.025, 0.03, "Mole fraction of CO2 in the liquid"),
            ("vapour_flow", M3_PER_S, 4.0, 8.0, "Volumetric flow of the vapour"),
        ):
            self.add_state(name, unit=unit, guess=guess, scale=scale, doc=doc, differential=False)

    def liquid(self, t: float) -> Stream:
        concentration = {name: self.liquid_concentration[t, name] for name in SPECIES}
        moles = (1 - self.vapour_fraction[t]) * self.feed_flow[t]
        flow = moles / sum(concentration.values())
        return Stream(flow, concentration, self.temperature[t], self.pressure)

    def vapour(self, t: float) -> Stream:
        total = self.pressure / (GAS_CONSTANT * self.temperature[t])
        concentration = {name: self.vapour_mole_fraction[t, name] * total for name in VOLATILE}
        concentration = {"N2": 0 * total, **concentration}
        return Stream(self.vapour_flow[t], concentration, self.temperature[t], self.pressure)

    def connect(self, feed: Source, duty: Rule) -> None:
        @self.define(unit=KMOL / S)
        def feed_flow(b: Flash, t: float) -> Value:
            return sum(feed(b, t).flows.values())

        add_equilibrium(self)

        @self.define(unit=KPA)
        def bubble_pressure(b: Flash, t: float) -> Value:
            return sum(b.equilibrium_pressure[t, name] for name in VOLATILE)

        @self.define(VOLATILE)
        def vapour_mole_fraction(b: Flash, t: float, species: str) -> Value:
            return b.equilibrium_pressure[t, species] / b.bubble_pressure[t]

        @self.define(unit=KW)
        def heat_loss(b: Flash, t: float) -> Value:
            return b.heat_loss_coefficient * (b.temperature[t] - AMBIENT_K * K)

        @self.algebraic_equation("liquid_concentration", SPECIES)
        def composition(b: Flash, t: float, species: str) -> Value:
            held = b.liquid(t).concentration
            if species == "N2":
                return held["N2"] == 0 * KMOL_PER_M3
            if species == "H2O":
                return liquid_volume(held) == 1
            fed, boiled = feed(b, t).concentration, b.vapour_fraction[t]
            in_liquid = (1 - boiled) * held[species] / sum(held.values())
            leaving = boiled * b.vapour_mole_fraction[t, species] + in_liquid
            return sum(fed.values()) * leaving == fed[species]

        @self.algebraic_equation("vapour_fraction")
        def boiling_complementarity(b: Flash, t: float) -> Value:
            superheat = log(b.bubble_pressure[t] / b.pressure)
            return smooth_max(-b.vapour_fraction[t], superheat, 1e-3) == 0

        @self.algebraic_equation("co2_mole_fraction")
        def co2_share(b: Flash, t: float) -> Value:
            held = b.liquid(t).concentration
            return b.co2_mole_fraction[t] == held["CO2"] / sum(held.values())

        @self.algebraic_equation("vapour_flow")
        def ideal_gas(b: Flash, t: float) -> Value:
            moles = b.vapour_fraction[t] * b.feed_flow[t]
            return b.vapour_flow[t] == moles * GAS_CONSTANT * b.temperature[t] / b.pressure

        @self.balance("temperature")
        def energy(b: Flash, t: float) -> Value:
            fed, liquid = feed(b, t), b.liquid(t)
            boiled = b.vapour_fraction[t] * b.feed_flow[t]
            vapour = {name: boiled * b.vapour_mole_fraction[t, name] for name in VOLATILE}
            heat = (
                liquid_enthalpy(fed.flows, fed.temperature)
                - gas_enthalpy(vapour, b.temperature[t])
                - liquid_enthalpy(liquid.flows, b.temperature[t])
                + duty(b, t)
                - b.heat_loss[t]
            )
            return heat / (b.volume * liquid_heat_capacity(liquid.concentration))
