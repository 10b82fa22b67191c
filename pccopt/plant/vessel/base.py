"""What the vessel's units share: their parameters, and the heat and mixing of loaded solvent."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pyomo.environ import units

from pccopt.plant.calibrated import CHEMISTRIES
from pccopt.plant.column import LIQUID_BOUNDS, TEMPERATURE_BOUNDS_K, TEMPERATURE_SCALE_K
from pccopt.plant.components import (
    KG,
    KJ,
    KMOL,
    KMOL_PER_M3,
    LIQUID_VOLUME_M3_PER_KMOL,
    SPECIES,
    VOLATILE,
    K,
    Mixture,
    Value,
    gas_enthalpy,
    liquid_enthalpy,
    liquid_heat_capacity,
    liquid_volume,
    smooth_max,
)
from pccopt.plant.streams import Stream
from pccopt.plant.unit import Unit
from pccopt.plant.vessel.parameters import VesselParameters

# Water fills the rest of the volume.
SOLUTES = ("CO2", "MEA")
TONNE = 1000 * KG / units.metric_ton


class Amount(NamedTuple):
    """Moles and their enthalpy: held, or flowing in each second."""

    moles: Mixture
    enthalpy: Value

    def scaled(self, factor: Value) -> "Amount":
        return Amount({n: factor * self.moles[n] for n in VOLATILE}, factor * self.enthalpy)


def total(*parts: Amount) -> Amount:
    moles = {name: sum(part.moles[name] for part in parts) for name in VOLATILE}
    return Amount(moles, sum(part.enthalpy for part in parts))


def in_gas(stream: Stream) -> Amount:
    return Amount(stream.flows, gas_enthalpy(stream.flows, stream.temperature))


def with_water(co2: Value, amine: Value) -> dict[str, Value]:
    volumes = LIQUID_VOLUME_M3_PER_KMOL
    water = (KMOL_PER_M3 - volumes["MEA"] * amine) / volumes["H2O"]
    return {"N2": 0 * KMOL_PER_M3, "CO2": co2, "MEA": amine, "H2O": water}


def cooled_to(temperature: Value, coolant: Value) -> Value:
    """A cooler does not warm what is colder already."""
    return -smooth_max(-temperature, -coolant, 0.2 * K)


class VesselUnit(Unit):
    """Outlets that depend on its states alone exist at once, so units can be joined in a loop."""

    described_by = VesselParameters
    parameters: VesselParameters

    def __init__(self, time: Any, parameters: VesselParameters | None = None) -> None:
        super().__init__(time, parameters)
        self.chemistry = CHEMISTRIES[self.parameters.chemistry]

    def held(self, t: float) -> list[Amount]:
        """The liquid in each of the unit's places."""
        return []

    def add_temperature(self, name: str, *sets: Any, guess: float, **options: Any) -> None:
        self.add_state(
            name, *sets, unit=K, guess=guess, scale=TEMPERATURE_SCALE_K,
            bounds=TEMPERATURE_BOUNDS_K, doc=name.replace("_", " ").capitalize(), **options,
        )  # fmt: skip

    def add_solutes(self, *sets: Any, co2_guess: float, solutes: Any = SOLUTES) -> None:
        strength, active = (
            self.parameters.amine_mass_fraction / 0.3,
            self.parameters.active_amine_fraction,
        )
        guess = {"CO2": co2_guess * strength * active, "MEA": 5.0 * strength}
        self.add_state(
            "solute", solutes, *sets, unit=KMOL_PER_M3, guess=guess,
            scale={"CO2": 1.0, "MEA": 2.0}, bounds=LIQUID_BOUNDS, response_s=100.0,
            doc="Concentration in the liquid",
        )  # fmt: skip

    def _unreleased(self, concentration: Mixture) -> tuple[Value, Value, Value]:
        loading = concentration["CO2"] / (concentration["MEA"] + 1e-12 * KMOL_PER_M3)
        heat, slope = self.chemistry.unreleased_heat_kJ_per_kmol(loading)
        return loading, heat * KJ / KMOL, slope * KJ / KMOL

    def in_liquid(self, stream: Stream) -> Amount:
        """What the stream carries. With a volume for its flow, what that volume holds."""
        held = stream.concentration
        unreleased = held["MEA"] * self._unreleased(held)[1]
        enthalpy = liquid_enthalpy(held, stream.temperature) + unreleased
        return Amount(held, enthalpy).scaled(stream.flow_vol)

    def enthalpy_to_mix(self, held: Stream, moles: Mixture) -> Value:
        """What these moles must bring, to join the liquid without changing its temperature."""
        loading, heat, slope = self._unreleased(held.concentration)
        unreleased = slope * moles["CO2"] + (heat - loading * slope) * moles["MEA"]
        return liquid_enthalpy(moles, held.temperature) + unreleased

    def warming(self, held: Stream, gain: Amount) -> Value:
        """The rate of change of a mixed liquid's temperature. Its volume stands for its flow."""
        heat = gain.enthalpy - self.enthalpy_to_mix(held, gain.moles)
        return heat / (held.flow_vol * liquid_heat_capacity(held.concentration))


def enriching(held: Stream, gain: Amount, species: str) -> Value:
    """As `warming`, for a concentration."""
    displaced = held.concentration[species] * liquid_volume(gain.moles)
    return (gain.moles[species] - displaced) / held.flow_vol


def by_species(component: Any, t: float, *rest: int) -> Mapping[str, Value]:
    return {name: component[t, name, *rest] for name in SPECIES}
