"""The packed column for a user's flowsheet, whose flows change from layer to layer.

The paper's column keeps both volumetric flows constant, which lets the gas's pressure and the
liquid's density drift. A port cannot pass that on, so here the flows adjust to keep both constant.
"""

from typing import Any

from pccopt.plant.column import Column
from pccopt.plant.components import GAS_CONSTANT, VOLATILE, liquid_volume
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.si import KMOL, M, S, Value
from pccopt.plant.smooth import smooth_max
from pccopt.plant.streams import Source, Stream

# If all the gas condenses, its outflow stays above about this, and the pressure falls instead.
_MIN_FLUX = 1e-4 * KMOL / (M**2 * S)


class VariableFlowColumn(Column):
    def __init__(self, time: Any, parameters: PlantParameters | None, *, desorbing: bool) -> None:
        super().__init__(time, parameters, desorbing=desorbing)
        for phase, typical in (("liquid", 2e-3), ("gas", 0.3 if desorbing else 2.0)):
            self.add_state(
                f"{phase}_exit_velocity", self.layers, unit=M / S, guess=typical, scale=typical,
                doc=f"Superficial velocity of the {phase} that leaves", differential=False,
                bounds=(1e-12 if phase == "liquid" else None, None),
            )  # fmt: skip

    def liquid(self, t: float, n: int) -> Stream:
        stream = super().liquid(t, n)
        if n == 0:
            return stream
        return stream._replace(flow_vol=self.liquid_exit_velocity[t, n] * self.cross_section)

    def gas(self, t: float, n: int) -> Stream:
        stream = super().gas(t, n)
        if n > self.layers.last():
            return stream
        return stream._replace(flow_vol=self.gas_exit_velocity[t, n] * self.cross_section)

    def liquid_entry_velocity(self, t: float, n: int) -> Value:
        return self.liquid_velocity[t] if n == 1 else self.liquid_exit_velocity[t, n - 1]

    def gas_entry_velocity(self, t: float, n: int) -> Value:
        return self.gas_velocity[t] if n == self.layers.last() else self.gas_exit_velocity[t, n + 1]

    def liquid_carried(self, t: float, species: str, n: int) -> Value:
        entering = self.liquid_entry_velocity(t, n) * self.liquid(t, n - 1).concentration[species]
        leaving = self.liquid_exit_velocity[t, n] * self.liquid_concentration[t, species, n]
        return (entering - leaving) / self.layer_height

    def gas_carried(self, t: float, species: str, n: int) -> Value:
        entering = self.gas_entry_velocity(t, n) * self.gas(t, n + 1).concentration[species]
        leaving = self.gas_exit_velocity[t, n] * self.gas_concentration[t, species, n]
        return (entering - leaving) / self.layer_height

    def held_pressure(self, t: float, n: int) -> Value:
        return (
            sum(self.gas(t, n).concentration.values()) * GAS_CONSTANT * self.gas_temperature[t, n]
        )

    def connect(self, liquid: Source, gas: Source) -> None:
        def admitted(b: Any, t: float) -> Stream:
            """The feed at the column's pressure."""
            fed = gas(b, t)
            compression = b.pressure / fed.pressure
            concentration = {name: compression * each for name, each in fed.concentration.items()}
            return Stream(fed.flow_vol / compression, concentration, fed.temperature, b.pressure)

        self.add_flows(lambda b, t: liquid(b, t).flow_vol, lambda b, t: admitted(b, t).flow_vol)
        super().connect(liquid, admitted)

        @self.algebraic_equation("liquid_exit_velocity", self.layers)
        def liquid_volume_balance(b: VariableFlowColumn, t: float, n: int) -> Value:
            gained = liquid_volume({name: b.transferred(t, name, n) for name in VOLATILE})
            entering = b.liquid_entry_velocity(t, n)
            return b.liquid_exit_velocity[t, n] == entering + b.layer_height * gained

        @self.algebraic_equation("gas_exit_velocity", self.layers)
        def ideal_gas(b: VariableFlowColumn, t: float, n: int) -> Value:
            entering = b.gas_entry_velocity(t, n) * sum(b.gas(t, n + 1).concentration.values())
            lost = b.layer_height * sum(b.transferred(t, name, n) for name in VOLATILE)
            leaving = smooth_max(entering - lost, 0 * _MIN_FLUX, _MIN_FLUX)
            molar_volume = GAS_CONSTANT * b.gas_temperature[t, n] / b.pressure
            return b.gas_exit_velocity[t, n] == leaving * molar_volume
