"""The `paper` plant and its units as blocks with ports. `pccopt.blocks` exports them."""

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.environ import value

from pccopt.arguments import require_type
from pccopt.plant import streams
from pccopt.plant.components import MOLAR_MASS_KG_PER_KMOL, SPECIES
from pccopt.plant.economics import Economics, add_cost
from pccopt.plant.embedded import Embedded, RecycleUnit
from pccopt.plant.exchangers import Cooler, Exchanger
from pccopt.plant.flowsheet import ShipPlant, SolventLoop, add_capture, made_up
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.reboiler import Flash
from pccopt.plant.si import KG, KMOL, KMOL_PER_M3, KW, M3_PER_S, S, Value
from pccopt.plant.streams import add_inlet, add_outlet, add_treated_outlet
from pccopt.plant.variable_flow_column import VariableFlowColumn


class Plant(ShipPlant, Embedded):
    """The whole plant. Fix `solvent_flow`, `fuel_flow`, `seawater_flow` and `load`."""

    def __init__(
        self,
        time: Any,
        parameters: PlantParameters | None = None,
        *,
        economics: Economics | None = None,
    ) -> None:
        super().__init__(time, parameters)
        require_type(economics, Economics | None, "economics", "a scenario's `economics`")
        add_cost(self, economics or Economics())


class CaptureSection(SolventLoop, Embedded):
    """All but the engines. Fix `gas_inlet`, `solvent_flow`, `seawater_flow` and `reboiler_duty`."""

    def __init__(
        self,
        time: Any,
        parameters: PlantParameters | None = None,
        *,
        gas_components: Sequence[str] = SPECIES,
    ) -> None:
        super().__init__(time, parameters)
        self.add_variable(
            "reboiler_duty", unit=KW, guess=14e3, scale=1e4, doc="Heat to the reboiler"
        )
        gas = add_inlet(self, "gas_inlet", streams.FLUE_GAS, gas_components)
        self.connect(gas, lambda b, t: b.reboiler_duty[t], "gas_inlet")
        self.apply_scaling()

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        pressure = self.absorber.pressure
        yield from self.pressure_faults(self.gas_inlet, pressure, 1.05 * pressure)


class _PortedColumn(VariableFlowColumn, Embedded):
    def add_ports(self, liquid: streams.Source, gas: streams.Source) -> None:
        self.connect(liquid, gas)
        add_outlet(self, "liquid_outlet", lambda b, t: b.bottom_liquid(t))
        self.apply_scaling()

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        yield from self.pressure_faults(self.gas_inlet, self.pressure)
        lowest_kPa = min(value(self.held_pressure(t, n)) for t in self.time for n in self.layers)
        if lowest_kPa < 0.8 * value(self.pressure):
            yield (
                f"the gas in {self.name} stops or condenses, and its pressure falls to "
                f"{lowest_kPa:.3g} kPa; feed it more gas, or hotter solvent"
            )


class Absorber(_PortedColumn):
    """Fix `liquid_inlet` and `gas_inlet`. Any inert among the gas components acts as N2."""

    def __init__(
        self,
        time: Any,
        parameters: PlantParameters | None = None,
        *,
        gas_components: Sequence[str] = SPECIES,
    ) -> None:
        super().__init__(time, parameters, desorbing=False)
        gas = add_inlet(self, "gas_inlet", streams.FLUE_GAS, gas_components)
        self.add_ports(add_inlet(self, "liquid_inlet", streams.LEAN), gas)
        add_treated_outlet(self, "gas_outlet", lambda b, t: b.top_gas(t), "gas_inlet")
        add_capture(self, gas, lambda b, t: b.top_gas(t), constant_flow=False)


class Desorber(_PortedColumn):
    """Fix `liquid_inlet` and `gas_inlet`."""

    def __init__(self, time: Any, parameters: PlantParameters | None = None) -> None:
        super().__init__(time, parameters, desorbing=True)
        self.add_ports(
            add_inlet(self, "liquid_inlet", streams.HOT_RICH),
            add_inlet(self, "gas_inlet", streams.VAPOUR),
        )
        add_outlet(self, "gas_outlet", lambda b, t: b.top_gas(t))


class Reboiler(Flash, Embedded):
    """Fix `inlet` and `duty`."""

    def __init__(self, time: Any, parameters: PlantParameters | None = None) -> None:
        super().__init__(time, parameters)
        self.add_variable("duty", unit=KW, guess=14e3, scale=1e4, doc="Heat supplied")
        self.connect(add_inlet(self, "inlet", streams.HOT_RICH), lambda b, t: b.duty[t])
        add_outlet(self, "liquid_outlet", lambda b, t: b.liquid(t))
        add_outlet(self, "gas_outlet", lambda b, t: b.vapour(t))
        self.apply_scaling()


class LeanRichExchanger(Exchanger, Embedded):
    """Fix `hot_inlet` and `cold_inlet`."""

    def __init__(self, time: Any, parameters: PlantParameters | None = None) -> None:
        super().__init__(time, parameters)
        self.connect(
            add_inlet(self, "hot_inlet", streams.HOT_LEAN),
            add_inlet(self, "cold_inlet", streams.RICH),
        )
        add_outlet(self, "hot_outlet", lambda b, t: b.cooled_lean(t))
        add_outlet(self, "cold_outlet", lambda b, t: b.heated_rich(t))
        self.apply_scaling()


class SeawaterCooler(Cooler, Embedded):
    """Fix `inlet` and `seawater_flow`."""

    def __init__(self, time: Any, parameters: PlantParameters | None = None) -> None:
        super().__init__(time, parameters)
        self.add_variable(
            "seawater_flow", unit=M3_PER_S, guess=0.03, scale=0.03, doc="Cooling water"
        )
        self.connect(add_inlet(self, "inlet", streams.HOT_LEAN), lambda b, t: b.seawater_flow[t])
        add_outlet(self, "outlet", lambda b, t: b.cooled(t))
        self.apply_scaling()


class MakeUp(RecycleUnit):
    """Restores the solvent's strength and flow, as a loop needs. Fix `inlet` and `solvent_flow`."""

    def __init__(self, time: Any, parameters: PlantParameters | None = None) -> None:
        super().__init__(time, parameters)
        self.add_design("solvent_strength", "lean_amine_kmol_per_m3", KMOL_PER_M3)
        self.add_variable("solvent_flow", unit=M3_PER_S, guess=0.03, scale=0.03, doc="Lean solvent")
        lean = add_inlet(self, "inlet", streams.LEAN._replace(temperature_K=330.0))

        def restored(b: MakeUp, t: float) -> streams.Stream:
            return made_up(lean(b, t), b.solvent_flow[t], b.solvent_strength)

        def added(b: MakeUp, t: float, species: str) -> Value:
            moles = restored(b, t).flows[species] - lean(b, t).flows[species]
            return moles * MOLAR_MASS_KG_PER_KMOL[species] * KG / KMOL

        self.add_expression("water_make_up", lambda b, t: added(b, t, "H2O"), unit=KG / S)
        self.add_expression("amine_make_up", lambda b, t: added(b, t, "MEA"), unit=KG / S)
        add_outlet(self, "outlet", restored)
        self.apply_scaling()
