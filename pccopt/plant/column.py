"""The paper's rate-based packed column: first-order upwind layers, numbered from the top."""

import math
from typing import Any

from pyomo.environ import RangeSet

from pccopt.plant.chemistry import CHEMISTRIES
from pccopt.plant.components import (
    SPECIES,
    VOLATILE,
    gas_enthalpy,
    gas_heat_capacity,
    liquid_enthalpy,
    liquid_heat_capacity,
)
from pccopt.plant.gas import NITROGEN, STEAM
from pccopt.plant.packing import PACKINGS, RandomPacking, flooding_fraction
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.si import KMOL_PER_M3, KPA, KW, M3_PER_S, ONE, M, S, Value
from pccopt.plant.streams import Source, Stream
from pccopt.plant.transfer import (
    add_equilibrium,
    add_liquid_properties,
    add_transfer,
    gas_phase,
    liquid_phase,
)
from pccopt.plant.unit import Unit, unitless

LIQUID_GUESS = {"N2": 0.0, "CO2": 1.2, "MEA": 5.0, "H2O": 39.0}
LIQUID_SCALE = {"N2": 1.0, "CO2": 1.0, "MEA": 5.0, "H2O": 40.0}
# Far from any real state. They keep a host's solver where the correlations can be evaluated.
LIQUID_BOUNDS = {"N2": (-0.5, 0.5), "CO2": (-0.5, 7.0), "MEA": (0.5, 17.0), "H2O": (3.0, 80.0)}
_RESPONSE_S = {"liquid": 300.0, "gas": 1.0}
_ABSORBER_GAS = {"N2": 0.0362, "CO2": 6e-4, "MEA": 1e-6, "H2O": 2.5e-3}
_ABSORBER_GAS_SCALE = {"N2": 0.04, "CO2": 1e-3, "MEA": 1e-5, "H2O": 4e-3}
_DESORBER_GAS = {"N2": 0.0, "CO2": 2e-3, "MEA": 1e-4, "H2O": 0.04}
_DESORBER_GAS_SCALE = {"N2": 0.04, "CO2": 5e-3, "MEA": 2e-4, "H2O": 0.04}


class Column(Unit):
    """Creating it adds the states; `connect` adds the equations, once its neighbours exist."""

    def __init__(self, time: Any, parameters: PlantParameters | None, *, desorbing: bool) -> None:
        super().__init__(time, parameters)
        role = "desorber" if desorbing else "absorber"
        self.desorbing = desorbing
        self.carrier = STEAM if desorbing else NITROGEN
        self.chemistry = CHEMISTRIES[self.parameters.chemistry]
        self.layers = RangeSet(self.parameters.layers)
        self.add_design("height", f"{role}_height_m", M)
        self.add_design("diameter", f"{role}_diameter_m", M)
        self.add_parameter("pressure", f"{role}_pressure_kPa", KPA)
        self.add_parameter("packing_area", "packing_area_m2_per_m3", 1 / M)
        self.add_parameter("packing_size", "packing_size_m", M)
        self.add_parameter("packing_factor", "packing_factor_per_m", 1 / M)
        self.add_parameters(liquid_transfer_constant=ONE, gas_transfer_constant=ONE)
        self.add_parameters(heat_transfer_factor=ONE, wetted_area_factor=ONE)
        self.add_parameters(active_amine_fraction=ONE)
        if desorbing:
            self.add_parameter("enhancement_factor", "desorber_enhancement_factor")
        else:
            self.enhancement_factor = 1

        gas = (
            (_DESORBER_GAS, _DESORBER_GAS_SCALE)
            if desorbing
            else (_ABSORBER_GAS, _ABSORBER_GAS_SCALE)
        )
        for phase, (guess, scale) in (("liquid", (LIQUID_GUESS, LIQUID_SCALE)), ("gas", gas)):
            self.add_state(
                f"{phase}_concentration",
                SPECIES,
                self.layers,
                unit=KMOL_PER_M3,
                guess=guess,
                scale=scale,
                bounds=LIQUID_BOUNDS if phase == "liquid" else (-1.0, 1.0),
                doc=f"Molar concentration in the {phase}",
                response_s=_RESPONSE_S[phase],
            )
            self.add_temperature(
                f"{phase}_temperature",
                self.layers,
                guess=383.0 if desorbing else 317.0,
                response_s=_RESPONSE_S[phase],
            )

    def liquid(self, t: float, n: int) -> Stream:
        """The liquid that leaves layer n. Layer 0 is the feed."""
        if n == 0:
            return self.liquid_source(self, t)
        concentration = {name: self.liquid_concentration[t, name, n] for name in SPECIES}
        temperature = self.liquid_temperature[t, n]
        return Stream(self.liquid_flow[t], concentration, temperature, self.pressure)

    def gas(self, t: float, n: int) -> Stream:
        """The gas that leaves layer n. The layer below the last is the feed."""
        if n > self.layers.last():
            return self.gas_source(self, t)
        concentration = {name: self.gas_concentration[t, name, n] for name in SPECIES}
        return Stream(self.gas_flow[t], concentration, self.gas_temperature[t, n], self.pressure)

    def bottom_liquid(self, t: float) -> Stream:
        return self.liquid(t, self.layers.last())

    def top_gas(self, t: float) -> Stream:
        return self.gas(t, 1)

    @property
    def cross_section(self) -> Value:
        return math.pi / 4 * self.diameter**2

    @property
    def layer_height(self) -> Value:
        return self.height / len(self.layers)

    def packing(self) -> RandomPacking:
        return PACKINGS[self.parameters.packing](
            unitless(self.packing_area),
            unitless(self.packing_size),
            self.liquid_transfer_constant,
            self.gas_transfer_constant,
        )

    def liquid_entry_velocity(self, t: float, _n: int) -> Value:
        return self.liquid_velocity[t]

    def gas_entry_velocity(self, t: float, _n: int) -> Value:
        return self.gas_velocity[t]

    def liquid_speed(self, t: float, n: int) -> Value:
        return unitless(self.liquid_entry_velocity(t, n))

    def wetted_share(self, _t: float, _n: int) -> Value:
        return self.wetted_area_factor

    def gas_speed(self, t: float, n: int) -> Value:
        return unitless(self.gas_entry_velocity(t, n))

    def add_flows(self, liquid_flow: Any, gas_flow: Any) -> None:
        """Define the volumetric flow of each phase at its inlet."""
        self.add_expression("liquid_flow", liquid_flow, unit=M3_PER_S)
        self.add_expression("gas_flow", gas_flow, unit=M3_PER_S)

    def connect(self, liquid: Source, gas: Source) -> None:
        self.liquid_source, self.gas_source = liquid, gas

        @self.define(unit=M / S)
        def liquid_velocity(b: Column, t: float) -> Value:
            return b.liquid_flow[t] / b.cross_section

        @self.define(unit=M / S)
        def gas_velocity(b: Column, t: float) -> Value:
            return b.gas_flow[t] / b.cross_section

        add_equilibrium(self, self.layers)
        add_liquid_properties(self)
        add_transfer(self)

        @self.correlate()
        def flooding(b: Column, t: float) -> Value:
            """Gas velocity over the flooding velocity, at the bottom of the column."""
            at = (b, t, b.layers.last())
            return flooding_fraction(liquid_phase(*at), gas_phase(*at), unitless(b.packing_factor))

        self._add_mass_balances()
        self._add_energy_balances()

    def transferred(self, t: float, species: str, n: int) -> Value:
        """The interphase mass transfer from gas to liquid, in moles per volume and time."""
        return self.wetted_area[t, n] * self.flux[t, species, n] if species in VOLATILE else 0

    def liquid_carried(self, t: float, species: str, n: int) -> Value:
        """The convective term: inflow minus outflow, in moles per volume and time."""
        change = (
            self.liquid(t, n - 1).concentration[species] - self.liquid_concentration[t, species, n]
        )
        return self.liquid_velocity[t] / self.layer_height * change

    def gas_carried(self, t: float, species: str, n: int) -> Value:
        change = self.gas(t, n + 1).concentration[species] - self.gas_concentration[t, species, n]
        return self.gas_velocity[t] / self.layer_height * change

    def _add_mass_balances(self) -> None:
        @self.balance("liquid_concentration", SPECIES, self.layers)
        def liquid_mass(b: Column, t: float, species: str, n: int) -> Value:
            return b.liquid_carried(t, species, n) + b.transferred(t, species, n)

        @self.balance("gas_concentration", SPECIES, self.layers)
        def gas_mass(b: Column, t: float, species: str, n: int) -> Value:
            return b.gas_carried(t, species, n) - b.transferred(t, species, n)

    def _add_energy_balances(self) -> None:
        @self.define(self.layers, unit=KW / M**3)
        def sensible_heat(b: Column, t: float, n: int) -> Value:
            """Heat transfer from gas to liquid."""
            difference = b.gas_temperature[t, n] - b.liquid_temperature[t, n]
            return b.wetted_area[t, n] * b.heat_coefficient[t, n] * difference

        @self.balance("liquid_temperature", self.layers)
        def liquid_energy(b: Column, t: float, n: int) -> Value:
            above, here = b.liquid(t, n - 1), b.liquid(t, n)
            carried = liquid_heat_capacity(above.concentration) * (
                above.temperature - here.temperature
            )
            moles = {species: b.transferred(t, species, n) for species in VOLATILE}
            released = gas_enthalpy(moles, b.gas_temperature[t, n]) - liquid_enthalpy(
                moles, here.temperature
            )
            heat = (
                b.liquid_entry_velocity(t, n) / b.layer_height * carried
                + b.sensible_heat[t, n]
                + released
            )
            return heat / liquid_heat_capacity(here.concentration)

        @self.balance("gas_temperature", self.layers)
        def gas_energy(b: Column, t: float, n: int) -> Value:
            below, here = b.gas(t, n + 1), b.gas(t, n)
            carried = gas_heat_capacity(below.concentration) * (
                below.temperature - here.temperature
            )
            heat = b.gas_entry_velocity(t, n) / b.layer_height * carried - b.sensible_heat[t, n]
            return heat / b.gas_capacity[t, n]
