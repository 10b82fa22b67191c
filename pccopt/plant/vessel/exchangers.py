"""The vessel's units that hold no material: cross exchanger, cooler, quench and condenser."""

from pyomo.environ import sqrt

from pccopt.plant.components import (
    GAS_CONSTANT,
    liquid_enthalpy,
    liquid_heat_capacity,
    liquid_volume,
)
from pccopt.plant.exchangers import counter_current_resistance
from pccopt.plant.si import KMOL_PER_M3, KPA, KW, M3_PER_S, K, S, Value
from pccopt.plant.solvent import steam_pressure_kPa
from pccopt.plant.streams import Source, Stream
from pccopt.plant.unit import Rule, unitless
from pccopt.plant.vessel.base import Amount, VesselUnit, cooled_to, in_gas, stored_heat

# Keeps the outlet temperatures defined when a flow stops.
_MIN_FLOW = 1e-7 * M3_PER_S


class Recuperator(VesselUnit):
    """The counter-current exchanger between lean and rich solvent.

    With metal, half of its heat capacity lies at each end, where it delays the outlet. The steady
    state is the same as without.
    """

    def declare(self) -> None:
        self.add_design("ua", "exchanger_ua_kW_per_K", KW / K)
        if self.parameters.has_metal:
            self.add_parameter("capacity_per_ua", "exchanger_capacity_per_ua_s", S)
            hot_K = self.parameters.boiling_guess_K - 7
            self.add_temperature("cold_end_temperature", guess=322.0, response_s=50.0)
            self.add_temperature("hot_end_temperature", guess=hot_K, response_s=50.0)

    def _end_capacity(self) -> Value:
        return self.capacity_per_ua * self.ua / 2

    def held(self, t: float) -> list[Amount]:
        if not self.parameters.has_metal:
            return []
        ends = (self.cold_end_temperature, self.hot_end_temperature)
        return [stored_heat(self._end_capacity(), end[t]) for end in ends]

    def cooled_lean(self, t: float) -> Stream:
        outlet = self.cold_end_temperature if self.parameters.has_metal else self.lean_temperature
        return self.hot_source(self, t)._replace(temperature=outlet[t])

    def heated_rich(self, t: float) -> Stream:
        outlet = self.hot_end_temperature if self.parameters.has_metal else self.rich_temperature
        return self.cold_source(self, t)._replace(temperature=outlet[t])

    def connect(self, hot: Source, cold: Source) -> None:
        self.hot_source, self.cold_source = hot, cold

        def change(b: Recuperator, t: float, own: Source, other: Source) -> Value:
            """The temperature change of one side."""
            sides = (own(b, t), other(b, t))
            flows = [side.flow_vol + _MIN_FLOW for side in sides]
            capacities = [
                flow * liquid_heat_capacity(side.concentration)
                for flow, side in zip(flows, sides, strict=True)
            ]
            duty = (sides[1].temperature - sides[0].temperature) / counter_current_resistance(
                b.ua, *capacities
            )
            return duty * sides[1].flow_vol / (flows[1] * capacities[0])

        @self.define(unit=K)
        def lean_temperature(b: Recuperator, t: float) -> Value:
            return hot(b, t).temperature + change(b, t, hot, cold)

        @self.define(unit=K)
        def rich_temperature(b: Recuperator, t: float) -> Value:
            return cold(b, t).temperature + change(b, t, cold, hot)

        @self.define(unit=KW)
        def duty(b: Recuperator, t: float) -> Value:
            return b.in_liquid(b.heated_rich(t)).enthalpy - b.in_liquid(cold(b, t)).enthalpy

        if not self.parameters.has_metal:
            return

        def warming(b: Recuperator, outlet: Stream, steady_temperature: Value) -> Value:
            carried = liquid_heat_capacity(outlet.flows) * (steady_temperature - outlet.temperature)
            return carried / b._end_capacity()

        @self.balance("cold_end_temperature")
        def cold_end(b: Recuperator, t: float) -> Value:
            return warming(b, b.cooled_lean(t), b.lean_temperature[t])

        @self.balance("hot_end_temperature")
        def hot_end(b: Recuperator, t: float) -> Value:
            return warming(b, b.heated_rich(t), b.rich_temperature[t])


class _SeaCooled(VesselUnit):
    def declare(self) -> None:
        self.add_parameter("approach", "cooling_approach_K", K)


class LeanCooler(_SeaCooled):
    """Cools solvent to a set approach above the sea."""

    def cooled(self, t: float) -> Stream:
        return self.source(self, t)._replace(temperature=self.temperature[t])

    def connect(self, source: Source, sea: Rule) -> None:
        self.source = source

        @self.define(unit=K)
        def temperature(b: LeanCooler, t: float) -> Value:
            return cooled_to(source(b, t).temperature, sea(b, t) + b.approach)

        @self.define(unit=KW)
        def duty(b: LeanCooler, t: float) -> Value:
            return b.in_liquid(source(b, t)).enthalpy - b.in_liquid(b.cooled(t)).enthalpy


class Scrubber(_SeaCooled):
    """A direct-contact quench. The gas leaves it saturated, a set approach above the sea."""

    def declare(self) -> None:
        super().declare()
        self.add_parameter("pressure", "absorber_pressure_kPa", KPA)

    def quenched(self, t: float) -> Stream:
        fed, temperature = self.source(self, t), self.temperature[t]
        dry = {name: value for name, value in fed.concentration.items() if name != "H2O"}
        steam = steam_pressure_kPa(unitless(temperature)) * KPA
        thermal = GAS_CONSTANT * temperature
        compression = (self.pressure - steam) / (thermal * sum(dry.values()))
        concentration = {name: compression * value for name, value in dry.items()}
        concentration["H2O"] = steam / thermal
        return Stream(fed.flow_vol / compression, concentration, temperature, self.pressure)

    def connect(self, source: Source, sea: Rule) -> None:
        self.source = source

        @self.define(unit=K)
        def temperature(b: Scrubber, t: float) -> Value:
            return sea(b, t) + b.approach

        @self.define(unit=KW)
        def duty(b: Scrubber, t: float) -> Value:
            """The heat to the cooling water. Water changes phase at the outlet temperature."""
            fed, left = in_gas(source(b, t)), in_gas(b.quenched(t))
            water = {"H2O": left.moles["H2O"] - fed.moles["H2O"]}
            return fed.enthalpy + liquid_enthalpy(water, b.temperature[t]) - left.enthalpy


class RefluxCondenser(VesselUnit):
    """The CO2 leaves it saturated with water. The other water, and all amine, is the reflux."""

    def declare(self) -> None:
        self.add_parameter("temperature", "condenser_temperature_K", K)

    def product(self, t: float) -> Stream:
        fed = self.source(self, t)
        concentration = {**fed.concentration, "MEA": 0 * KMOL_PER_M3, "H2O": self.steam_left[t]}
        return fed._replace(concentration=concentration, temperature=self.temperature)

    def reflux(self, t: float) -> Stream:
        fed = self.source(self, t)
        water = fed.concentration["H2O"] - self.steam_left[t]
        moles = {"N2": 0 * water, "CO2": 0 * water, "MEA": fed.concentration["MEA"], "H2O": water}
        share = sqrt(liquid_volume(moles) ** 2 + 1e-24)
        concentration = {name: amount / share for name, amount in moles.items()}
        return Stream(fed.flow_vol * share, concentration, self.temperature, fed.pressure)

    def connect(self, source: Source) -> None:
        self.source = source

        @self.define(unit=KMOL_PER_M3)
        def steam_left(b: RefluxCondenser, t: float) -> Value:
            """Steam in the product, per m3 of feed: the lesser of that fed and saturation."""
            fed, steam = source(b, t), steam_pressure_kPa(unitless(b.temperature)) * KPA
            brought = fed.concentration["H2O"]
            dry = fed.concentration["CO2"] + fed.concentration["N2"]
            saturated = dry * steam / (fed.pressure - steam)
            return brought * saturated / sqrt(brought**2 + saturated**2 + (1e-6 * KMOL_PER_M3) ** 2)

        @self.define(unit=KW)
        def duty(b: RefluxCondenser, t: float) -> Value:
            left = in_gas(b.product(t)).enthalpy + b.in_liquid(b.reflux(t)).enthalpy
            return in_gas(source(b, t)).enthalpy - left
