"""The base class of the vessel's units, and the balances of a well-mixed volume of solvent."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pyomo.environ import units

from pccopt.plant.chemistry import CHEMISTRIES
from pccopt.plant.column import LIQUID_BOUNDS
from pccopt.plant.components import (
    LIQUID_VOLUME_M3_PER_KMOL,
    REFERENCE_K,
    SPECIES,
    VOLATILE,
    Mixture,
    gas_enthalpy,
    liquid_enthalpy,
    liquid_heat_capacity,
    liquid_volume,
)
from pccopt.plant.si import KG, KJ, KMOL, KMOL_PER_M3, K, Value
from pccopt.plant.smooth import smooth_max
from pccopt.plant.streams import Stream
from pccopt.plant.unit import Unit
from pccopt.plant.vessel.parameters import VesselParameters

# Water fills the rest of the volume.
SOLUTES = ("CO2", "MEA")
TONNE = 1000 * KG / units.metric_ton


class Amount(NamedTuple):
    """Moles and their enthalpy, as an inventory or as a flow."""

    moles: Mixture
    enthalpy: Value

    def scaled(self, factor: Value) -> "Amount":
        return Amount({n: factor * self.moles[n] for n in VOLATILE}, factor * self.enthalpy)


def total(*parts: Amount) -> Amount:
    moles = {name: sum(part.moles[name] for part in parts) for name in VOLATILE}
    return Amount(moles, sum(part.enthalpy for part in parts))


def stored_heat(capacity: Value, temperature: Value) -> Amount:
    return Amount(dict.fromkeys(VOLATILE, 0 * KMOL), capacity * (temperature - REFERENCE_K * K))


def in_gas(stream: Stream) -> Amount:
    return Amount(stream.flows, gas_enthalpy(stream.flows, stream.temperature))


def with_water(co2: Value, amine: Value) -> dict[str, Value]:
    volumes = LIQUID_VOLUME_M3_PER_KMOL
    water = (KMOL_PER_M3 - volumes["MEA"] * amine) / volumes["H2O"]
    return {"N2": 0 * KMOL_PER_M3, "CO2": co2, "MEA": amine, "H2O": water}


def cooled_to(temperature: Value, coolant: Value) -> Value:
    """A cooler's outlet temperature: the smooth minimum of the inlet's and the coolant's."""
    return -smooth_max(-temperature, -coolant, 0.2 * K)


class VesselUnit(Unit):
    """A unit of the vessel. `declare` adds parameters and states, and `connect` adds equations.

    Outlets that depend only on states exist before `connect`, so units can form a recycle loop.
    """

    described_by = VesselParameters
    parameters: VesselParameters

    def __init__(self, time: Any, parameters: VesselParameters | None = None) -> None:
        super().__init__(time, parameters)
        self.chemistry = CHEMISTRIES[self.parameters.chemistry]
        self.declare()

    def declare(self) -> None:
        """Add the components that do not depend on other units."""

    def held(self, t: float) -> list[Amount]:
        """The inventory of each of the unit's volumes, with the heat in their metal."""
        return []

    def add_solutes(self, *sets: Any, co2_guess: float, solutes: Any = SOLUTES) -> None:
        strength = self.parameters.amine_mass_fraction / 0.3
        active = self.parameters.active_amine_fraction
        guess = {"CO2": co2_guess * strength * active, "MEA": 5.0 * strength}
        self.add_state(
            "solute", solutes, *sets, unit=KMOL_PER_M3, guess=guess,
            scale={"CO2": 1.0, "MEA": 2.0}, bounds=LIQUID_BOUNDS, response_s=100.0,
            doc="Concentration in the liquid",
        )  # fmt: skip

    def _unreleased(self, concentration: Mixture) -> tuple[Value, Value, Value]:
        loading = concentration["CO2"] / (concentration["MEA"] + 1e-12 * KMOL_PER_M3)
        heat, derivative = self.chemistry.unreleased_heat_kJ_per_kmol(loading)
        return loading, heat * KJ / KMOL, derivative * KJ / KMOL

    def in_liquid(self, stream: Stream) -> Amount:
        """The moles and enthalpy of a liquid stream, or of a volume if `flow_vol` is one."""
        held = stream.concentration
        unreleased = held["MEA"] * self._unreleased(held)[1]
        enthalpy = liquid_enthalpy(held, stream.temperature) + unreleased
        return Amount(held, enthalpy).scaled(stream.flow_vol)

    def enthalpy_to_mix(self, held: Stream, moles: Mixture) -> Value:
        """The partial molar enthalpy of `moles`: adding them with it keeps the temperature."""
        loading, heat, derivative = self._unreleased(held.concentration)
        unreleased = derivative * moles["CO2"] + (heat - loading * derivative) * moles["MEA"]
        return liquid_enthalpy(moles, held.temperature) + unreleased

    def metal_capacity(self, *_cell: int) -> Value | None:
        """The heat capacity of the metal that has a liquid volume's temperature, if any."""
        return None

    def inventory(self, held: Stream, *cell: int) -> Amount:
        """What a liquid volume holds, with the heat in its metal."""
        liquid, metal = self.in_liquid(held), self.metal_capacity(*cell)
        return liquid if metal is None else total(liquid, stored_heat(metal, held.temperature))

    def temperature_rate(self, held: Stream, gain: Amount, *cell: int) -> Value:
        """dT/dt of a well-mixed liquid with net inflow `gain`. `held.flow_vol` is its volume."""
        heat = gain.enthalpy - self.enthalpy_to_mix(held, gain.moles)
        capacity = held.flow_vol * liquid_heat_capacity(held.concentration)
        metal = self.metal_capacity(*cell)
        return heat / (capacity if metal is None else capacity + metal)


def concentration_rate(held: Stream, gain: Amount, species: str) -> Value:
    """Like `temperature_rate`, for the concentration of one species."""
    displaced = held.concentration[species] * liquid_volume(gain.moles)
    return (gain.moles[species] - displaced) / held.flow_vol


def by_species(component: Any, t: float, *rest: int) -> Mapping[str, Value]:
    return {name: component[t, name, *rest] for name in SPECIES}
