"""The gas balances of a column's cells, with their mass and heat transfer to the liquid."""

from collections.abc import Callable

from pyomo.environ import sqrt

from pccopt.plant.components import GAS_CONSTANT, SPECIES, VOLATILE, gas_enthalpy, gas_heat_capacity
from pccopt.plant.si import KMOL, KMOL_PER_M3, KPA, KW, K, M, S, Value
from pccopt.plant.smooth import excess, smooth_max
from pccopt.plant.streams import Source, Stream
from pccopt.plant.transfer import add_transfer, gas_phase, liquid_phase
from pccopt.plant.unit import unitless
from pccopt.plant.vessel import mesh
from pccopt.plant.vessel.base import Amount, by_species
from pccopt.plant.vessel.bed_cells import MIN_WETTING_VELOCITY, Cells

_FLUX = KMOL / (M**2 * S)
# Slower gas counts as stagnant, and takes the composition in equilibrium with the liquid.
_STAGNANT_FLUX = 3e-4 * _FLUX
_TYPICAL_STEAM = 0.02 * _FLUX


class GasPath(Cells):
    """The gas is quasi-steady: it has no hold-up, so its flows and temperature are algebraic."""

    def _face_value(self, t: float, n: int, at_node: Callable[[int], Value], fed: Value) -> Value:
        """A quantity of the gas that leaves cell n. Below the last cell, it is the feed's."""
        if n > self.layers.last():
            return fed
        e = self._element_of[n]
        nodes = self.mesh[e - 1].nodes[::-1]
        return mesh.leaving(
            [at_node(each) for each in nodes],
            nodes.index(n),
            lambda: self._face_value(t, nodes[0] + 1, at_node, fed),
            self.gas_upwinding[t, e],
        )

    def _transfer_units(self, t: float, e: int) -> Value:
        """An upper bound on the element's transfer units for CO2: reaction resistance alone."""
        n = self.mesh[e - 1].nodes[1]
        temperature, amine = (
            unitless(self.liquid_temperature[t, n]),
            unitless(self.active_amine[t, n]),
        )
        free, water = (
            self.free_amine[t, n] * amine,
            unitless(self.liquid_concentration[t, "H2O", n]),
        )
        rate_per_s = self.chemistry.rate_constant_m3_per_kmol_s(free, water, temperature) * free
        henry = self.chemistry.henry_kPa_m3_per_kmol(self.loading[t, n] * amine, temperature)
        area = self.wetted_share(t, n) * self.packing().wetted_area(liquid_phase(self, t, n))
        uptake = area * sqrt(rate_per_s * unitless(self.co2_diffusivity[t, n])) / henry
        height = self.element_height(e) / M
        return uptake * unitless(self.pressure) * height / unitless(self.reference_flux[t])

    def connect_gas(self, gas: Source) -> None:
        self.gas_source = gas

        @self.define(SPECIES, unit=_FLUX)
        def feed_flux(b: GasPath, t: float, species: str) -> Value:
            return gas(b, t).flows[species] / b.cross_section

        @self.define(unit=_FLUX)
        def reference_flux(b: GasPath, t: float) -> Value:
            """The scale of the gas fluxes. It follows an absorber's feed.

            So the unknowns, which are relative to it, hardly move when that feed jumps.
            """
            return sqrt(
                b.feed_flux[t, "N2"] ** 2 + (_TYPICAL_STEAM if b.desorbing else _STAGNANT_FLUX) ** 2
            )

        @self.define(self.elements)
        def gas_upwinding(b: GasPath, t: float, e: int) -> Value:
            """The upwind weight. An absorber's feed can jump, so there it uses no gas unknown."""
            nodes = b.mesh[e - 1].nodes
            if not b.desorbing:
                return mesh.upwind_weight_of_decay(b._transfer_units(t, e))
            co2, steam = (
                mesh.upwind_weight([b.relative_flow[t, name, n] for n in reversed(nodes)], 1e-4)
                for name in ("CO2", "H2O")
            )
            return mesh.either(mesh.either(co2, steam), b.condensing(t, e))

        @self.define(VOLATILE, self.layers, unit=_FLUX)
        def rising_flux(b: GasPath, t: float, species: str, n: int) -> Value:
            """The molar flux through the cell's top face."""
            fed = b.feed_flux[t, species] / b.reference_flux[t]
            relative = b._face_value(t, n, lambda each: b.relative_flow[t, species, each], fed)
            return relative * b.reference_flux[t]

        @self.define(self.layers, unit=K)
        def rising_temperature(b: GasPath, t: float, n: int) -> Value:
            return b._face_value(
                t, n, lambda each: b.gas_temperature[t, each], gas(b, t).temperature
            )

        @self.define(self.layers, unit=_FLUX)
        def gas_flux(b: GasPath, t: float, n: int) -> Value:
            relative = sum(b.relative_flow[t, name, n] for name in VOLATILE)
            return b.feed_flux[t, "N2"] + relative * b.reference_flux[t]

        @self.define(self.layers, unit=M / S)
        def gas_velocity(b: GasPath, t: float, n: int) -> Value:
            return b.gas_flux[t, n] * GAS_CONSTANT * b.gas_temperature[t, n] / b.pressure

        @self.define(SPECIES, self.layers, unit=KMOL_PER_M3)
        def gas_concentration(b: GasPath, t: float, species: str, n: int) -> Value:
            moving = sqrt(b.gas_flux[t, n] ** 2 + _STAGNANT_FLUX**2)
            bubble = b.bubble_share(t, n)
            saturated = 1 + excess(bubble - 1, 1e-2)
            if species == "N2":
                flux, stagnant = b.feed_flux[t, "N2"], 1 - bubble / saturated
            else:
                flux = b.relative_flow[t, species, n] * b.reference_flux[t]
                stagnant = b.equilibrium_pressure[t, species, n] / (b.pressure * saturated)
            fraction = flux / moving + (1 - b.gas_flux[t, n] / moving) * stagnant
            return fraction * b.pressure / (GAS_CONSTANT * b.gas_temperature[t, n])

        add_transfer(self)
        self._add_exchange()
        self._add_gas_balances()
        self._add_hydraulics()

    def top_gas(self, t: float) -> Stream:
        fluxes = {name: self.rising_flux[t, name, 1] for name in VOLATILE}
        # A trace of inert keeps the composition defined when the gas stops.
        fluxes["N2"] = self.feed_flux[t, "N2"] + 1e-12 * _STAGNANT_FLUX
        temperature = self.rising_temperature[t, 1]
        velocity = self.reference_flux[t] * GAS_CONSTANT * temperature / self.pressure
        concentration = {name: fluxes[name] / velocity for name in SPECIES}
        return Stream(velocity * self.cross_section, concentration, temperature, self.pressure)

    def _add_exchange(self) -> None:
        @self.define(VOLATILE, self.layers, unit=_FLUX)
        def absorbed(b: GasPath, t: float, species: str, n: int) -> Value:
            """From gas to liquid in the cell, over the column's cross-section."""
            speed = b.liquid_speed(t, n)
            irrigated = speed**2 / (speed**2 + MIN_WETTING_VELOCITY**2)
            return irrigated * b.wetted_area[t, n] * b.cell_height(n) * b.flux[t, species, n]

        @self.define(self.layers, unit=KW / (M**2 * K))
        def conductance(b: GasPath, t: float, n: int) -> Value:
            return b.wetted_area[t, n] * b.cell_height(n) * b.heat_coefficient[t, n]

        @self.define(self.layers, unit=KW / M**2)
        def absorbed_enthalpy(b: GasPath, t: float, n: int) -> Value:
            gas, liquid = b.gas_temperature[t, n], b.liquid_temperature[t, n]
            moles = {name: b.absorbed[t, name, n] for name in VOLATILE}
            sensible = b.conductance[t, n] * (gas - liquid)
            return sensible + gas_enthalpy(moles | {"N2": 0 * _FLUX}, (gas + liquid) / 2)

    def _face_gas(self, t: float, n: int) -> Amount:
        fluxes = dict(by_species(self.feed_flux, t))
        if n > self.layers.last():
            return Amount(fluxes, gas_enthalpy(fluxes, self.gas_source(self, t).temperature))
        fluxes |= {name: self.rising_flux[t, name, n] for name in VOLATILE}
        return Amount(fluxes, gas_enthalpy(fluxes, self.rising_temperature[t, n]))

    def _add_gas_balances(self) -> None:
        @self.algebraic_equation("relative_flow", VOLATILE, self.layers)
        def gas_mass(b: GasPath, t: float, species: str, n: int) -> Value:
            lost = b._face_gas(t, n + 1).moles[species] - b.rising_flux[t, species, n]
            return (lost - b.absorbed[t, species, n]) / b.reference_flux[t] == 0

        @self.algebraic_equation("gas_temperature", self.layers)
        def gas_energy(b: GasPath, t: float, n: int) -> Value:
            """The energy balance minus enthalpy times the mass balances, which decouples them."""
            below, above = b._face_gas(t, n + 1), b._face_gas(t, n)
            lost = {s: below.moles[s] - above.moles[s] - b.absorbed[t, s, n] for s in VOLATILE}
            heat = below.enthalpy - above.enthalpy - b.absorbed_enthalpy[t, n]
            heat = heat - gas_enthalpy(lost, b.gas_temperature[t, n])
            return (
                heat / (b.conductance[t, n] + gas_heat_capacity({"N2": b.reference_flux[t]})) == 0
            )

    def _add_hydraulics(self) -> None:
        @self.correlate(self.layers)
        def local_flooding(b: GasPath, t: float, n: int) -> Value:
            return b.hydraulics().flooding(liquid_phase(b, t, n), gas_phase(b, t, n))

        @self.define()
        def flooding(b: GasPath, t: float) -> Value:
            """Gas velocity over the flooding velocity, at the worse end of the packing."""
            top, bottom = (b.local_flooding[t, n] for n in (1 + b.desorbing, b.layers.last()))
            return smooth_max(top, bottom, 2e-3)

        @self.correlate(unit=KPA)
        def pressure_drop(b: GasPath, t: float) -> Value:
            """The packing's pressure drop: an output, which does not change the pressure."""
            return 1e-3 * sum(
                b.hydraulics().drop_Pa_per_m(liquid_phase(b, t, n), gas_phase(b, t, n))
                * (b.cell_height(n) / M)
                for n in list(b.layers)[b.desorbing :]
            )
