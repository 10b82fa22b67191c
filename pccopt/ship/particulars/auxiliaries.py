"""The ship's own demand for electricity and heat, and the fuel that meets it, in each phase."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.ship.fuels import FUELS, Fuel
from pccopt.ship.particulars import engine_data, ship_types
from pccopt.ship.particulars.assumptions import Assumption
from pccopt.ship.particulars.groups import Boiler, PhaseLoads
from pccopt.ship.particulars.performance import Performance
from pccopt.ship.particulars.ship_types import PHASES, SizeClass

# The main engines' load gives the phase. Between two phases the demand changes linearly, as the
# plant's equations must be continuous in the load.
PHASE_AT_LOAD = {0.0: "berth", 0.02: "manoeuvring", 0.15: "manoeuvring", 0.2: "sea", 1.0: "sea"}
# Another generator starts when those that run would pass this load.
HIGHEST_GENERATOR_LOAD = 0.85
DEFAULT_BOILER_EFFICIENCY = 0.825
_WORDS = {"berth": "at berth", "manoeuvring": "manoeuvring", "sea": "at sea"}


class UsualLoads(NamedTuple):
    """The default outputs for a ship, and where they come from."""

    size_class: SizeClass
    source: str
    is_assumed: bool


class Generators(NamedTuple):
    """The auxiliary engines. `fuel_kg_per_s` has an entry for each of `engines`."""

    engines: tuple[Performance, ...]
    demand_kW: dict[str, float]
    fuel_kg_per_s: tuple[dict[str, float], ...]
    assumptions: tuple[Assumption, ...]

    @property
    def rated_kW(self) -> float | None:
        """Of all of them, if it is known."""
        return sum(engine.power_kW for engine in self.engines) or None

    @property
    def capture_kg_per_kWh(self) -> list[float]:
        """Each entry's fuel for a kWh of the capture plant, which they share by their ratings."""
        return [
            float(engine.fuel_kg_per_kWh(0.75))
            * (engine.power_kW / self.rated_kW if self.rated_kW else 1)
            for engine in self.engines
        ]


class HeatSupply(NamedTuple):
    """The fired boiler, and the heat that the ship takes from the main engines' exhaust."""

    fuel: Fuel
    efficiency: float
    fuel_kg_per_s: dict[str, float]
    waste_heat_kW: float
    assumptions: tuple[Assumption, ...]


def at_load(by_phase: dict[str, float], load: ArrayLike) -> Array:
    """A quantity that is given for each phase, at these loads of the main engines."""
    values = [by_phase[phase] for phase in PHASE_AT_LOAD.values()]
    return np.asarray(np.interp(np.asarray(load, dtype=float), list(PHASE_AT_LOAD), values))


def loads_of_unknown_type(main_power_kW: float) -> UsualLoads:
    """The IMO's "other" ships, scaled so that the load at sea is that of the EEDI's formula."""
    sea_kW = min(0.05 * main_power_kW, 0.025 * main_power_kW + 250)
    (other,) = ship_types.TYPES["other"].classes
    scale = sea_kW / dict(zip(PHASES, other.auxiliary_kW, strict=True))["sea"]
    auxiliary, boiler = (
        (scale * berth, scale * manoeuvring, scale * sea)
        for berth, manoeuvring, sea in (other.auxiliary_kW, other.boiler_kW)
    )
    source = (
        f"no type is given, so the other ships of the {ship_types.SOURCE}; scaled to the EEDI's "
        "auxiliary power (5% of the main engines', or 2.5% and 250 kW above 10 MW; unverified)"
    )
    return UsualLoads(SizeClass(0, auxiliary, boiler), source, True)


def _stated(loads: PhaseLoads) -> dict[str, float]:
    given = {phase: getattr(loads, f"{phase}_kW") for phase in PHASES}
    return {phase: power for phase, power in given.items() if power is not None}


def _defaults(usual_kW: Sequence[float], stated: dict[str, float]) -> dict[str, float]:
    return {phase: kW for phase, kW in zip(PHASES, usual_kW, strict=True) if phase not in stated}


def _in_words(by_phase_kW: dict[str, float]) -> str:
    return ", ".join(f"{power:,.0f} kW {_WORDS[phase]}" for phase, power in by_phase_kW.items())


def _generator_fuel_kg_per_s(engines: Sequence[Performance], demand_kW: float) -> list[float]:
    """Generators start in the order of the file, and those that run are equally loaded."""
    running_kW = [0.0] * len(engines)
    for place, engine in enumerate(engines):
        for _ in range(engine.count):
            if HIGHEST_GENERATOR_LOAD * sum(running_kW) < demand_kW:
                running_kW[place] += engine.rated_kW or demand_kW
    load = demand_kW / sum(running_kW) if demand_kW else 0.0
    return [
        load * power_kW * float(engine.fuel_kg_per_kWh(load)) / 3600
        for engine, power_kW in zip(engines, running_kW, strict=True)
    ]


def generators_of(
    engines: tuple[Performance, ...], loads: PhaseLoads, usual: UsualLoads
) -> Generators:
    """Share the electrical demand among the auxiliary engines, within their rating."""
    rated_kW = sum(engine.power_kW for engine in engines) or np.inf
    stated, found = _stated(loads), []
    for phase, power in stated.items():
        if power > rated_kW:
            raise InputError(
                f"auxiliary_load.{phase}_kW = {power:g} is more than the {rated_kW:g} kW of the "
                "auxiliary engines; correct it, or their rated_kW or count"
            )
    defaults = _defaults(usual.size_class.auxiliary_kW, stated)
    most_kW = HIGHEST_GENERATOR_LOAD * rated_kW
    if within := {phase: power for phase, power in defaults.items() if power <= most_kW}:
        value = _in_words(within)
        found.append(Assumption("Auxiliary load", value, usual.source, usual.is_assumed))
    if beyond := {phase: power for phase, power in defaults.items() if power > most_kW}:
        defaults |= (limited := dict.fromkeys(beyond, most_kW))
        why = (
            f"{HIGHEST_GENERATOR_LOAD:.0%} of the auxiliary engines' {rated_kW:,.0f} kW, in place "
            f"of the usual {_in_words(beyond)}; state yours under [auxiliary_load]"
        )
        found.append(Assumption("Auxiliary load, as rated", _in_words(limited), why, True))
    demand_kW = {phase: (defaults | stated)[phase] for phase in PHASES}
    by_phase = [_generator_fuel_kg_per_s(engines, power) for power in demand_kW.values()]
    fuel = tuple(dict(zip(PHASES, each, strict=True)) for each in zip(*by_phase, strict=True))
    return Generators(engines, demand_kW, fuel, tuple(found))


def heat_supply_of(boiler: Boiler, ship_fuel: Fuel, usual: UsualLoads) -> HeatSupply:
    """A stated output is heat. The IMO's are not, and go with its own specific consumption."""
    fuel, found = FUELS[boiler.fuel] if boiler.fuel else ship_fuel, []
    if boiler.fuel is None:
        found.append(Assumption("Boiler: fuel", fuel.name, "that of the main engines", True))
    efficiency = boiler.efficiency or DEFAULT_BOILER_EFFICIENCY
    if boiler.efficiency is None:
        why = "typical of a fired marine boiler"
        found.append(Assumption("Boiler: efficiency", f"{efficiency:.1%}", why, True))
    stated, baseline = _stated(boiler), engine_data.boiler_baseline(fuel)
    defaults = _defaults(usual.size_class.boiler_kW, stated)
    kg_per_s = {phase: kW * baseline.g_per_kWh / 3.6e6 for phase, kW in defaults.items()}
    kg_per_s |= {p: kW / efficiency / fuel.heating_value_kJ_per_kg for p, kW in stated.items()}
    if defaults:
        value = f"{_in_words(defaults)}, at {baseline.g_per_kWh:.0f} g/kWh of {fuel.name}"
        source = f"{usual.source}; consumption from its Table 19 {baseline.caveat}".strip()
        is_assumed = usual.is_assumed or bool(baseline.caveat)
        found.append(Assumption("Boiler: output", value, source, is_assumed))
    waste_heat_kW = boiler.waste_heat_kW
    if waste_heat_kW is None:
        output_kW = defaults | stated
        waste_heat_kW = min(max(output_kW["manoeuvring"] - output_kW["sea"], 0.0), 2e4)
        why = "the boiler's output when manoeuvring, less that at sea"
        value = f"{waste_heat_kW:,.0f} kW"
        found.append(Assumption("Waste heat that the ship needs", value, why, True))
    return HeatSupply(fuel, efficiency, kg_per_s, waste_heat_kW, tuple(found))
