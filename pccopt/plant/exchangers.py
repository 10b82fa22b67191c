"""The lean-rich exchanger and the seawater cooler."""

from typing import Any

from pyomo.environ import exp, sqrt

from pccopt.plant.components import liquid_heat_capacity
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.si import KW, K, M, Value
from pccopt.plant.smooth import positive, smooth_max
from pccopt.plant.streams import Source, Stream
from pccopt.plant.unit import TEMPERATURE_SCALE_K, Rule, Unit

SEAWATER_CP_KJ_PER_KG_K = 4.18
SOLVENT_CP_KJ_PER_KG_K = 3.9


def counter_current_resistance(ua: Value, hot_capacity: Value, cold_capacity: Value) -> Value:
    """The difference of the inlet temperatures over the duty, by the effectiveness-NTU method.

    The log-mean form would be singular for equal heat capacity rates.
    """
    per_hot, per_cold = 1 / hot_capacity, 1 / cold_capacity
    imbalance = sqrt((ua * (per_hot - per_cold) / 2) ** 2 + 1e-6)
    # tanh, written out because Pyomo's interval analysis does not know it
    tanh = positive((1 - exp(-2 * imbalance)) / (1 + exp(-2 * imbalance)))
    return (per_hot + per_cold) / 2 + imbalance / (ua * tanh)


class Exchanger(Unit):
    """Counter-current, with hot lean solvent in the tubes and cold rich solvent in the shell."""

    def __init__(self, time: Any, parameters: PlantParameters | None) -> None:
        super().__init__(time, parameters)
        self.add_design("ua", "exchanger_ua_kW_per_K", KW / K)
        for side, guess in (("tube", 360.0), ("shell", 345.0)):
            self.add_parameter(f"{side}_volume", f"exchanger_{side}_volume_m3", M**3)
            self.add_state(
                f"{side}_temperature",
                unit=K,
                guess=guess,
                scale=TEMPERATURE_SCALE_K,
                doc=f"Outlet temperature of the {side} side",
            )

    def cooled_lean(self, t: float) -> Stream:
        return self.hot_source(self, t)._replace(temperature=self.tube_temperature[t])

    def heated_rich(self, t: float) -> Stream:
        return self.cold_source(self, t)._replace(temperature=self.shell_temperature[t])

    def connect(self, hot: Source, cold: Source) -> None:
        self.hot_source, self.cold_source = hot, cold

        @self.define(unit=KW / K)
        def hot_capacity(b: Exchanger, t: float) -> Value:
            return liquid_heat_capacity(hot(b, t).flows)

        @self.define(unit=KW / K)
        def cold_capacity(b: Exchanger, t: float) -> Value:
            return liquid_heat_capacity(cold(b, t).flows)

        @self.define(unit=KW)
        def duty(b: Exchanger, t: float) -> Value:
            resistance = counter_current_resistance(b.ua, b.hot_capacity[t], b.cold_capacity[t])
            return (hot(b, t).temperature - cold(b, t).temperature) / resistance

        @self.balance("tube_temperature")
        def tube(b: Exchanger, t: float) -> Value:
            lean = hot(b, t)
            heat = b.hot_capacity[t] * (lean.temperature - b.tube_temperature[t]) - b.duty[t]
            return heat / (b.tube_volume * liquid_heat_capacity(lean.concentration))

        @self.balance("shell_temperature")
        def shell(b: Exchanger, t: float) -> Value:
            rich = cold(b, t)
            heat = b.cold_capacity[t] * (rich.temperature - b.shell_temperature[t]) + b.duty[t]
            return heat / (b.shell_volume * liquid_heat_capacity(rich.concentration))


class Cooler(Unit):
    """A seawater cooler with a fixed temperature rise of the seawater. It has no states."""

    def __init__(self, time: Any, parameters: PlantParameters | None) -> None:
        super().__init__(time, parameters)
        self.add_parameter("precooler_limit", "precooler_limit_K", K)
        self.add_parameter("seawater_temperature", "seawater_inlet_K", K)
        self.add_parameter("seawater_rise", "seawater_rise_K", K)

    def cooled(self, t: float) -> Stream:
        return self.source(self, t)._replace(temperature=self.temperature[t])

    def connect(self, solvent: Source, seawater_flow: Rule) -> None:
        self.source = solvent

        @self.define(unit=K)
        def temperature(b: Cooler, t: float) -> Value:
            """The solvent's outlet temperature, which cannot be below the sea's."""
            fed = solvent(b, t)
            precooled = -smooth_max(-fed.temperature, -b.precooler_limit, 1 * K)
            ratio = (
                SEAWATER_CP_KJ_PER_KG_K
                * seawater_flow(b, t)
                / (SOLVENT_CP_KJ_PER_KG_K * fed.flow_vol)
            )
            return smooth_max(precooled - ratio * b.seawater_rise, b.seawater_temperature, 1 * K)

        @self.define(unit=KW)
        def duty(b: Cooler, t: float) -> Value:
            """Heat taken from the solvent, the precooler's share included."""
            fed = solvent(b, t)
            return liquid_heat_capacity(fed.flows) * (fed.temperature - b.temperature[t])
