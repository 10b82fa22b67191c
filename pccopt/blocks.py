"""The plants and their units as blocks for other people's Pyomo flowsheets. See docs/embedding.md.

Each takes the host's time set: a ContinuousSet, or a Set of one point for a steady model.
"""

from collections.abc import Sequence
from typing import Any

import pccopt.numerics.pyomo_solver  # noqa: F401  (registers the solver)
from pccopt.hybrid.embedding import Network
from pccopt.hybrid.term_block import Term
from pccopt.plant import streams
from pccopt.plant.column import Column
from pccopt.plant.components import KW, M3_PER_S, SPECIES
from pccopt.plant.economics import Economics, add_cost
from pccopt.plant.embedded import Embedded
from pccopt.plant.exchangers import Cooler, Exchanger
from pccopt.plant.flowsheet import ShipPlant, SolventLoop, add_capture
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.reboiler import Flash
from pccopt.plant.streams import add_inlet, add_outlet
from pccopt.plant.vessel.ported import (
    Blower,
    Boiler,
    Bypass,
    CO2Tank,
    Condenser,
    CrossExchanger,
    Economiser,
    Engine,
    KettleReboiler,
    Liquefaction,
    MakeUpTank,
    PackedAbsorber,
    PackedStripper,
    Quench,
    Sump,
    TrimCooler,
    Vessel,
)
from pccopt.voyage.trajectory import Trajectory

__all__ = [
    "Absorber",
    "Blower",
    "Boiler",
    "Bypass",
    "CO2Tank",
    "CaptureSection",
    "Condenser",
    "CrossExchanger",
    "Desorber",
    "Economiser",
    "Engine",
    "KettleReboiler",
    "LeanRichExchanger",
    "Liquefaction",
    "MakeUpTank",
    "Network",
    "PackedAbsorber",
    "PackedStripper",
    "Plant",
    "Quench",
    "Reboiler",
    "SeawaterCooler",
    "Sump",
    "Term",
    "Trajectory",
    "TrimCooler",
    "Vessel",
]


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
        self.connect(gas, lambda b, t: b.reboiler_duty[t])
        self.apply_scaling()


class _PortedColumn(Column, Embedded):
    def add_ports(self, liquid: streams.Source, gas: streams.Source) -> None:
        self.add_flows(lambda b, t: liquid(b, t).flow_vol, lambda b, t: gas(b, t).flow_vol)
        self.connect(liquid, gas)
        add_outlet(self, "liquid_outlet", lambda b, t: b.bottom_liquid(t))
        add_outlet(self, "gas_outlet", lambda b, t: b.top_gas(t))
        self.apply_scaling()


class Absorber(_PortedColumn):
    """Fix `liquid_inlet` and `gas_inlet`. Any inert among the gas components counts as N2."""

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
        add_capture(self, gas, lambda b, t: b.top_gas(t))


class Desorber(_PortedColumn):
    """Fix `liquid_inlet` and `gas_inlet`."""

    def __init__(self, time: Any, parameters: PlantParameters | None = None) -> None:
        super().__init__(time, parameters, desorbing=True)
        self.add_ports(
            add_inlet(self, "liquid_inlet", streams.HOT_RICH),
            add_inlet(self, "gas_inlet", streams.VAPOUR),
        )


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
