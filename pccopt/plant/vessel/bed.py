"""Stacked beds of structured packing at one pressure: the liquid's flows and balances."""

from collections.abc import Callable

from pccopt.plant.components import VOLATILE, liquid_volume
from pccopt.plant.si import KMOL, KW, M3_PER_S, S, Value
from pccopt.plant.streams import Source, Stream
from pccopt.plant.unit import Rule
from pccopt.plant.vessel import mesh
from pccopt.plant.vessel.base import (
    SOLUTES,
    Amount,
    concentration_rate,
    cooled_to,
    total,
    with_water,
)
from pccopt.plant.vessel.bed_gas import GasPath


class Beds(GasPath):
    """Call `connect_gas`, then `connect_liquid`. A stripper has a mixed stage at its feed."""

    def _inflow(self, t: float, e: int) -> Stream:
        """The liquid that enters an element, after any intercooler."""
        liquid = self.liquid_source(self, t) if e == 1 else self.outflow(t, e - 1)
        if self.coolant is None or not self.mesh[e - 1].cooled:
            return liquid
        return liquid._replace(temperature=cooled_to(liquid.temperature, self.coolant(self, t)))

    def _face_liquid(self, t: float, n: int, flow: Value) -> Stream:
        """The liquid that leaves cell n at its bottom."""
        e = self._element_of[n]
        nodes = self.mesh[e - 1].nodes

        def face(read: Callable[[Stream], Value]) -> Value:
            return mesh.leaving(
                [read(self.liquid(t, each)) for each in nodes],
                nodes.index(n),
                lambda: read(self._inflow(t, e)),
                self.liquid_upwinding[t, e],
            )

        concentration = with_water(
            face(lambda liquid: liquid.concentration["CO2"]),
            face(lambda liquid: liquid.concentration["MEA"]),
        )
        return Stream(flow, concentration, face(lambda liquid: liquid.temperature), self.pressure)

    def outflow(self, t: float, e: int) -> Stream:
        flow = self.liquid_velocity[t, e] * self.cross_section
        return self._face_liquid(t, self.mesh[e - 1].nodes[-1], flow)

    def bottom_liquid(self, t: float) -> Stream:
        return self.outflow(t, self.elements.last())

    def _sources(self, t: float, n: int) -> Amount:
        """The source terms of a cell's liquid: absorption, and any reflux."""
        moles = {name: self.absorbed[t, name, n] for name in VOLATILE}
        gained = Amount(moles, self.absorbed_enthalpy[t, n]).scaled(self.cross_section)
        if n > 1 or self.reflux_source is None:
            return gained
        return total(gained, self.in_liquid(self.reflux_source(self, t)))

    def connect_liquid(
        self, liquid: Source, *, reflux: Source | None = None, coolant: Rule | None = None
    ) -> None:
        """`coolant` gives the temperature that any intercoolers reach."""
        self.liquid_source, self.reflux_source, self.coolant = liquid, reflux, coolant

        @self.define(self.layers, unit=M3_PER_S)
        def added_volume(b: Beds, t: float, n: int) -> Value:
            return liquid_volume(b._sources(t, n).moles)

        @self.define(self.elements, unit=M3_PER_S)
        def filling(b: Beds, t: float, e: int) -> Value:
            added = sum(b.added_volume[t, n] for n in b.mesh[e - 1].nodes)
            return b._inflow(t, e).flow_vol + added - b.liquid_velocity[t, e] * b.cross_section

        @self.define(unit=KW)
        def intercooling(b: Beds, t: float) -> Value:
            return 0 * KW + sum(
                b.in_liquid(b.outflow(t, e - 1)).enthalpy - b.in_liquid(b._inflow(t, e)).enthalpy
                for e in b.elements
                if b.mesh[e - 1].cooled
            )

        @self.define(VOLATILE, self.layers, unit=KMOL / S)
        def gained_moles(b: Beds, t: float, species: str, n: int) -> Value:
            return b._net(t, n).moles[species]

        @self.define(self.layers, unit=KW)
        def gained_enthalpy(b: Beds, t: float, n: int) -> Value:
            net = b._net(t, n).enthalpy
            return net - b.cell_heat_loss[t, n] if b.parameters.has_metal else net

        @self.balance("holdup", self.elements)
        def liquid_amount(b: Beds, t: float, e: int) -> Value:
            return b.filling[t, e] / (b.cross_section * b.element_height(e))

        @self.balance("solute", SOLUTES, self.layers)
        def liquid_mass(b: Beds, t: float, species: str, n: int) -> Value:
            return concentration_rate(b.liquid(t, n), b._gain(t, n), species)

        @self.balance("liquid_temperature", self.layers)
        def liquid_energy(b: Beds, t: float, n: int) -> Value:
            return b.temperature_rate(b.liquid(t, n), b._gain(t, n), n)

    def _net(self, t: float, n: int) -> Amount:
        return total(
            self._face_flow(t, n, 0), self._sources(t, n), self._face_flow(t, n, 1).scaled(-1)
        )

    def _gain(self, t: float, n: int) -> Amount:
        moles = {name: self.gained_moles[t, name, n] for name in VOLATILE}
        return Amount(moles, self.gained_enthalpy[t, n])

    def _face_flow(self, t: float, n: int, below: int) -> Amount:
        """The liquid that crosses the top of cell n or, with `below` at 1, its bottom."""
        e = self._element_of[n]
        nodes = self.mesh[e - 1].nodes
        above = nodes[: nodes.index(n) + below]
        if above == nodes:
            return self.in_liquid(self.outflow(t, e))
        fed = self._inflow(t, e)
        if not above:
            return self.in_liquid(fed)
        share = float(mesh.gauss_rule(len(nodes))[1][: len(above)].sum())
        added = sum(self.added_volume[t, each] for each in above)
        flow = fed.flow_vol + added - share * self.filling[t, e]
        return self.in_liquid(self._face_liquid(t, above[-1], flow))
