"""The absorber of Imperial College London's pilot plant, from the vessel's packed beds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import Param, PositiveReals, units

from pccopt.arrays import Array
from pccopt.plant.components import CO2_MOLAR_MASS, GAS_CONSTANT, liquid_heat_capacity
from pccopt.plant.flowsheet import outer
from pccopt.plant.si import KG, KJ, KPA, KW, ONE, K, M, S, Value
from pccopt.plant.solvent import steam_pressure_kPa
from pccopt.plant.streams import Stream
from pccopt.plant.unit import unitless
from pccopt.plant.validation.pilot_model import solvent_stream
from pccopt.plant.vessel import mesh
from pccopt.plant.vessel.base import VesselUnit
from pccopt.plant.vessel.bed import Beds
from pccopt.plant.vessel.parameters import VesselParameters

BEDS = 5
# The pair of thermometers below each of the four upper beds, from the top.
THERMOMETER_PAIRS = (("TT307", "TT308"), ("TT305", "TT306"), ("TT206", "TT207"), ("TT204", "TT205"))
THERMOMETERS = tuple(tag for pair in THERMOMETER_PAIRS for tag in pair)
PRESSURE = "absorber.pressure"
# As Zhuang et al. (2022) model it. The temperature of the hall is assumed.
RIG = VesselParameters(
    absorber_beds=BEDS,
    absorber_elements=1,
    absorber_diameter_m=0.254,
    absorber_height_m=BEDS * 1.872,
    absorber_pressure_kPa=190.0,
    amine_mass_fraction=0.15,
    thermal_model="metal",
    ambient_K=293.15,
)

_THERMOMETER_LAG = 20 * S  # assumed
_PER_HOUR = units.hour / (3600 * S)


class _Quantity(NamedTuple):
    value: float
    unit: Value
    doc: str


FEEDS = {
    "lean_flow": _Quantity(250.0, KG / units.hour, "Lean solvent, with its CO2"),
    "lean_temperature": _Quantity(315.0, K, "Lean solvent, after the trim cooler"),
    "nitrogen_flow": _Quantity(50.0, M**3 / units.hour, "As metered, at the column's pressure"),
    "co2_flow": _Quantity(6.0, KG / units.hour, "As metered"),
    "gas_temperature": _Quantity(305.0, K, "Mixed gas at the inlet"),
}
# What is not published, each at the value that one would assume without a measurement.
_UNKNOWN = {
    "lean_loading": _Quantity(0.2, ONE, "Moles of CO2 for each mole of amine in the lean solvent"),
    "co2_meter_factor": _Quantity(1.0, ONE, "The true flow of CO2 over the metered one"),
    "nitrogen_meter_factor": _Quantity(1.0, ONE, "The true flow of nitrogen over the metered one"),
    "head_heat_capacity": _Quantity(20.0, KJ / K, "Of the feed pipe and the column's head"),
    "head_heat_loss": _Quantity(0.01, KW / K, "Of the feed pipe and the column's head"),
}


class PilotAbsorber(VesselUnit):
    """Five beds, with thermometers in the liquid between them. The gas enters saturated.

    The lean solvent's thermometer stands ahead of the feed pipe and the column's head. Those two
    are one thermal mass, which loses heat.
    """

    def __init__(self, time: Any, parameters: VesselParameters) -> None:
        super().__init__(time, parameters)
        for name, (typical, unit, doc) in FEEDS.items():
            self.add_variable(name, unit=unit, guess=typical, scale=typical, doc=doc)
        for name, (assumed, unit, doc) in _UNKNOWN.items():
            constant = Param(
                initialize=assumed, mutable=True, within=PositiveReals, units=unit, doc=doc
            )
            self.add_component(name, constant)
        self.absorber = Beds(time, parameters, desorbing=False)
        self.add_temperature("top_temperature", guess=315.0, response_s=100.0)
        self.add_temperature("thermometer", THERMOMETERS, guess=315.0, response_s=20.0)
        self.absorber.connect_gas(outer(PilotAbsorber._gas))
        self.absorber.connect_liquid(outer(PilotAbsorber._lean))
        self._add_sensors()

        @self.balance("top_temperature")
        def head(b: PilotAbsorber, t: float) -> Value:
            flowing = liquid_heat_capacity(b._lean(t).flows)
            carried = flowing * (b.lean_temperature[t] - b.top_temperature[t])
            lost = b.head_heat_loss * (b.top_temperature[t] - b.absorber.ambient)
            return (carried - lost) / b.head_heat_capacity

        self.apply_scaling()

    def _lean(self, t: float) -> Stream:
        return solvent_stream(
            self.lean_flow[t] * _PER_HOUR,
            self.parameters.amine_mass_fraction,
            self.lean_loading,
            self.top_temperature[t],
            self.absorber.pressure,
        )

    def _gas(self, t: float) -> Stream:
        temperature, pressure = self.gas_temperature[t], self.absorber.pressure
        density = pressure / (GAS_CONSTANT * temperature)
        flows = {
            "N2": self.nitrogen_meter_factor * self.nitrogen_flow[t] * _PER_HOUR * density,
            "CO2": self.co2_meter_factor * self.co2_flow[t] * _PER_HOUR / CO2_MOLAR_MASS,
        }
        steam = steam_pressure_kPa(unitless(temperature)) * KPA
        flows["H2O"] = sum(flows.values()) * steam / (pressure - steam)
        flows["MEA"] = 0 * flows["N2"]
        # Only the product of flow and concentration is used, and this one is defined with no gas.
        unit_flow = M**3 / S
        concentration = {name: flow / unit_flow for name, flow in flows.items()}
        return Stream(unit_flow, concentration, temperature, pressure)

    def _add_sensors(self) -> None:
        per_bed = self.parameters.absorber_elements
        bed_above = {tag: bed for bed, pair in enumerate(THERMOMETER_PAIRS, 1) for tag in pair}

        @self.balance("thermometer", THERMOMETERS)
        def lag(b: PilotAbsorber, t: float, tag: str) -> Value:
            liquid = b.absorber.outflow(t, per_bed * bed_above[tag])
            return (liquid.temperature - b.thermometer[t, tag]) / _THERMOMETER_LAG

        @self.define(unit=K)
        def bottom_temperature(b: PilotAbsorber, t: float) -> Value:
            return b.absorber.bottom_liquid(t).temperature

        def dry_percent(b: PilotAbsorber, t: float, co2: Value) -> Value:
            return 100 * co2 / (co2 + b.absorber.reference_flux[t])

        @self.define()
        def inlet_co2_percent(b: PilotAbsorber, t: float) -> Value:
            return dry_percent(b, t, b.absorber.feed_flux[t, "CO2"])

        @self.define()
        def co2_percent_above_lowest_bed(b: PilotAbsorber, t: float) -> Value:
            top_cell = b.absorber.mesh[per_bed * (BEDS - 1)].nodes[0]
            return dry_percent(b, t, b.absorber.rising_flux[t, "CO2", top_cell])

    def cell_depths(self) -> Mapping[int, float]:
        """How many beds lie above each cell's node."""
        edges = BEDS * np.cumsum([0, *(each.share for each in self.absorber.mesh)])
        places: Array = mesh.gauss_rule(mesh.NODES_PER_ELEMENT)[0]
        return {
            node: float(top + place * (bottom - top))
            for element, top, bottom in zip(self.absorber.mesh, edges, edges[1:], strict=False)
            for node, place in zip(element.nodes, places, strict=True)
        }
