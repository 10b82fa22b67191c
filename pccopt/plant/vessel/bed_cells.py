"""The finite-volume cells of a column, numbered from the top: sizes, states and drainage."""

import math
from typing import Any

from pyomo.environ import RangeSet, units

from pccopt.plant import packing
from pccopt.plant.components import SPECIES, VOLATILE
from pccopt.plant.gas import NITROGEN, STEAM
from pccopt.plant.hydraulics import STATIC_HOLDUP, Hydraulics
from pccopt.plant.si import KG, KMOL_PER_M3, KPA, KW, ONE, K, M, S, Value
from pccopt.plant.streams import Stream
from pccopt.plant.transfer import add_equilibrium, add_liquid_properties
from pccopt.plant.unit import unitless
from pccopt.plant.vessel import mesh
from pccopt.plant.vessel.base import SOLUTES, Amount, VesselUnit, by_species, with_water
from pccopt.plant.vessel.metal import STEEL_HEAT_CAPACITY, shell_kg_per_m2
from pccopt.plant.vessel.parameters import VesselParameters

# Below about this velocity in m/s, the liquid no longer wets the packing.
MIN_WETTING_VELOCITY = 1e-5
_GAS = {
    "absorber": ({"CO2": 0.02, "MEA": 2e-5, "H2O": 0.08}, {"CO2": 0.04, "MEA": 2e-4, "H2O": 0.2}),
    "stripper": ({"CO2": 0.2, "MEA": 2e-3, "H2O": 1.0}, {"CO2": 0.5, "MEA": 0.02, "H2O": 2.0}),
}
# The solvent's superficial velocity at which channelling has half of its largest effect.
_CHANNELLING_M_PER_S = 1.2e-3
_WATT = units.W


class Cells(VesselUnit):
    """A column's cells. The hold-up is uniform in each element, and sets its liquid outflow."""

    enhancement_factor = 1

    def __init__(self, time: Any, parameters: VesselParameters | None, *, desorbing: bool) -> None:
        super().__init__(time, parameters)
        given, role = self.parameters, "stripper" if desorbing else "absorber"
        self.role, self.desorbing = role, desorbing
        self.carrier = STEAM if desorbing else NITROGEN
        beds, coolers = (1, 0) if desorbing else (given.absorber_beds, given.absorber_intercoolers)
        per_bed = given.stripper_elements if desorbing else given.absorber_elements
        self.mesh = mesh.elements(beds, per_bed, coolers, feed_stage=desorbing)
        self._element_of = {n: e for e, each in enumerate(self.mesh, 1) for n in each.nodes}
        self.elements, self.layers = RangeSet(len(self.mesh)), RangeSet(len(self._element_of))
        self.add_design("height", f"{role}_height_m", M)
        self.add_design("diameter", f"{role}_diameter_m", M)
        self.add_parameter("pressure", f"{role}_pressure_kPa", KPA)
        self.add_parameter("packing_area", "packing_area_m2_per_m3", 1 / M)
        self.add_parameter("packing_factor", "packing_factor_per_m", 1 / M)
        factors = ("wetted_area", "liquid_film", "gas_film", "heat_transfer")
        self.add_parameters(**{f"{name}_factor": ONE for name in factors})
        self.add_parameters(active_amine_fraction=ONE, packing_drag_constant=ONE, holdup_factor=ONE)
        if desorbing:
            self.add_parameter("feed_stage", "feed_stage_m", M)
        else:
            self.add_parameters(absorber_area_factor=ONE)
        self._add_states()
        add_equilibrium(self, self.layers, smoothed=False)
        add_liquid_properties(self)
        self._add_drainage()
        if given.has_metal:
            self._add_metal()

    def _add_states(self) -> None:
        guess_K = self.parameters.boiling_guess_K - 3 if self.desorbing else 317.0
        guess, scale = _GAS[self.role]
        self.add_state(
            "holdup", self.elements, unit=ONE, guess=0.04, scale=0.04, bounds=(1e-4, 0.9),
            doc="Share of the bed's volume that is liquid", response_s=30.0,
        )  # fmt: skip
        self.add_solutes(self.layers, co2_guess=1.7)
        self.add_temperature("liquid_temperature", self.layers, guess=guess_K, response_s=30.0)
        self.add_state(
            "relative_flow", VOLATILE, self.layers, unit=ONE, guess=guess, scale=scale,
            bounds=(-100.0, 1e3), doc="Molar flux of gas over `reference_flux`", differential=False,
        )  # fmt: skip
        self.add_temperature("gas_temperature", self.layers, guess=guess_K, differential=False)

        @self.define(SPECIES, self.layers, unit=KMOL_PER_M3)
        def liquid_concentration(b: Cells, t: float, species: str, n: int) -> Value:
            return with_water(*(b.solute[t, name, n] for name in SOLUTES))[species]

    def _add_drainage(self) -> None:
        @self.correlate(self.elements, unit=M / S)
        def liquid_velocity(b: Cells, t: float, e: int) -> Value:
            """The superficial velocity of the liquid that drains from the element."""
            nodes = b.mesh[e - 1].nodes
            n, dynamic = nodes[len(nodes) // 2], (b.holdup[t, e] - STATIC_HOLDUP) / b.holdup_factor
            properties = (unitless(b.liquid_density[t, n]), unitless(b.liquid_viscosity[t, n]))
            return packing.draining_velocity((dynamic + abs(dynamic)) / 2 + 1e-12, *properties)

        @self.define(self.elements)
        def liquid_upwinding(b: Cells, t: float, e: int) -> Value:
            co2 = [unitless(b.solute[t, "CO2", n]) for n in b.mesh[e - 1].nodes]
            return mesh.either(mesh.upwind_weight(co2, 1e-2), b.condensing(t, e))

    def _add_metal(self) -> None:
        self.add_parameter("packing_metal", "packing_metal_kg_per_m3", KG / M**3)
        self.add_parameters(shell_metal_factor=ONE)
        per_area = _WATT / (M**2 * K)
        self.add_parameter("heat_loss_coefficient", f"{self.role}_heat_loss_W_per_m2_K", per_area)
        self.add_parameter("ambient", "ambient_K", K)

        @self.define(self.layers, unit=KW)
        def cell_heat_loss(b: Cells, t: float, n: int) -> Value:
            difference = b.liquid_temperature[t, n] - b.ambient
            return 1e-3 * KW / _WATT * b.heat_loss_coefficient * b.shell_area(n) * difference

        @self.define(unit=KW)
        def heat_loss(b: Cells, t: float) -> Value:
            """Through the shell, to the surroundings."""
            return sum(b.cell_heat_loss[t, n] for n in b.layers)

    def shell_area(self, n: int) -> Value:
        return math.pi * self.diameter * self.cell_height(n)

    def metal_capacity(self, *cell: int) -> Value | None:
        """The packing and the shell are thin and wet, so they have the liquid's temperature."""
        if not self.parameters.has_metal:
            return None
        (n,) = cell
        per_area = shell_kg_per_m2(self.diameter / M, unitless(self.pressure)) * KG / M**2
        shell = self.shell_metal_factor * per_area * self.shell_area(n)
        packed = self.packing_metal * self.cross_section * self.cell_height(n)
        return STEEL_HEAT_CAPACITY * (shell + packed)

    def bubble_share(self, t: float, n: int) -> Value:
        return sum(self.equilibrium_pressure[t, name, n] for name in VOLATILE) / self.pressure

    def condensing(self, t: float, e: int) -> Value:
        """The upwind weight that a stripper needs where steam condenses on subcooled liquid."""
        shares = [self.bubble_share(t, n) for n in self.mesh[e - 1].nodes]
        return mesh.upwind_weight_of_condensing(shares) if self.desorbing else 0

    @property
    def cross_section(self) -> Value:
        return math.pi / 4 * self.diameter**2

    def element_height(self, e: int) -> Value:
        share = self.mesh[e - 1].share
        return share * self.height if share else self.feed_stage

    def cell_height(self, n: int) -> Value:
        nodes = self.mesh[self._element_of[n] - 1].nodes
        weight = float(mesh.gauss_rule(len(nodes))[1][nodes.index(n)])
        return weight * self.element_height(self._element_of[n])

    def packing(self) -> packing.StructuredPacking:
        return packing.StructuredPacking(
            unitless(self.packing_area),
            None,
            self.liquid_film_factor * packing.ONDA_LIQUID_CONSTANT,
            self.gas_film_factor * packing.ONDA_GAS_CONSTANT,
        )

    def hydraulics(self) -> Hydraulics:
        return Hydraulics(
            unitless(self.packing_area),
            self.packing_drag_constant,
            unitless(self.packing_factor),
            self.holdup_factor,
        )

    def liquid(self, t: float, n: int) -> Stream:
        """The cell's liquid, with its volume in the place of `flow_vol`."""
        volume = self.holdup[t, self._element_of[n]] * self.cross_section * self.cell_height(n)
        concentration = by_species(self.liquid_concentration, t, n)
        return Stream(volume, concentration, self.liquid_temperature[t, n], self.pressure)

    def held(self, t: float) -> list[Amount]:
        return [self.inventory(self.liquid(t, n), n) for n in self.layers]

    def gas(self, t: float, n: int) -> Stream:
        concentration = by_species(self.gas_concentration, t, n)
        flow = self.gas_velocity[t, n] * self.cross_section
        return Stream(flow, concentration, self.gas_temperature[t, n], self.pressure)

    def liquid_speed(self, t: float, n: int) -> Value:
        return unitless(self.liquid_velocity[t, self._element_of[n]]) + 1e-3 * MIN_WETTING_VELOCITY

    def wetted_share(self, t: float, n: int) -> Value:
        if self.desorbing:
            return self.wetted_area_factor
        share = self.wetted_area_factor * self.absorber_area_factor
        if not (lost := self.parameters.absorber_channelling):
            return share
        low_flow = 1 / (1 + (self.liquid_speed(t, n) / _CHANNELLING_M_PER_S) ** 2)
        return share * (1 - lost * low_flow)

    def gas_speed(self, t: float, n: int) -> Value:
        return unitless(self.gas_velocity[t, n])
