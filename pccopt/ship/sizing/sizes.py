"""The sizes of a plant, by their scenario keys, and the other keys that follow from them."""

import math
from collections.abc import Mapping
from typing import Any

from pccopt.errors import InputError, suggest
from pccopt.ship.scenario import Scenario, VesselScenario

BLOWER = "blower_rated_kmol_per_s"
BOILER = "boiler_fuel_kg_per_s"
SOLVENT = "solvent_flow_kg_per_s"
LIQUEFIER = "liquefaction_kg_per_s"
TANK = "tank_t"
PLANT_SIZES = (
    "absorber_diameter_m", "absorber_height_m", "stripper_diameter_m", "stripper_height_m",
    "exchanger_ua_kW_per_K", BLOWER,
)  # fmt: skip
SIZES = (*PLANT_SIZES, BOILER, SOLVENT, LIQUEFIER, TANK)
# The economiser is optimised too, as the share of the spare waste heat that it can take.
ECONOMISER = "waste_heat_share"
OPTIMISED = (*SIZES, ECONOMISER)
# The least flow of solvent, as a share of the most. It is that of `vessel`.
TURNDOWN = 0.1

_VESSEL = VesselScenario()
_HOLD_UPS = ("rich_sump_t", "reboiler_t", "lean_tank_t")


def sizes_of(scenario: Any) -> dict[str, float]:
    """The sizes that a scenario of `vessel` states. Those of inputs are their upper bounds."""
    limits = scenario.limits
    sizes = {key: getattr(scenario.plant, key) for key in PLANT_SIZES} | {
        BOILER: limits.boiler_fuel_kg_per_s[1],
        SOLVENT: limits.solvent_flow_kg_per_s[1],
        LIQUEFIER: limits.liquefaction_kg_per_s,
        TANK: limits.tank_t,
    }
    return {key: float(size) for key, size in sizes.items() if size is not None}


def size_keys(sizes: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    """The keys for these sizes. The limit on the gas and the least solvent follow them."""
    groups: dict[str, dict[str, Any]] = {"plant": {}, "limits": {}}
    for key, size in sizes.items():
        if key not in OPTIMISED:
            raise InputError(f"no size {key!r}; {suggest(key, OPTIMISED)}")
        lowest = {BOILER: 0.0, ECONOMISER: 0.0, SOLVENT: significant(TURNDOWN * size, 4)}
        stated = (lowest[key], size) if key in lowest else size
        groups["plant" if key in PLANT_SIZES else "limits"][key] = stated
    if BLOWER in sizes:
        groups["limits"]["absorber_gas_kmol_per_s"] = sizes[BLOWER]
    return groups


def with_sizes(scenario: Scenario, sizes: Mapping[str, float]) -> Any:
    """The scenario with any of the sizes changed."""
    return scenario.replace(**size_keys(sizes))


def significant(number: float, digits: int = 3, *, up: bool = False) -> float:
    """Rounded to so many significant digits: to the nearest, or upwards."""
    if number <= 0:
        return 0.0
    places = digits - 1 - math.floor(math.log10(number))
    scaled = number * 10.0**places
    return round((math.ceil(scaled - 1e-6) if up else round(scaled)) / 10.0**places, places)


def hold_ups(solvent_kg_per_s: float) -> dict[str, float]:
    """The tanks of solvent that have the residence times of `vessel` at this flow."""
    scale = solvent_kg_per_s / _VESSEL.limits.solvent_flow_kg_per_s[1]
    return {key: min(scale * getattr(_VESSEL.plant, key), 1e3) for key in _HOLD_UPS}


def heat_loss_kW_per_K(solvent_kg_per_s: float) -> float:
    """That of `vessel`, scaled by the surface of a reboiler for this flow."""
    scale = solvent_kg_per_s / _VESSEL.limits.solvent_flow_kg_per_s[1]
    return float(_VESSEL.plant.reboiler_heat_loss_kW_per_K * scale ** (2 / 3))


def scaled_keys(sizes: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    """The hold-ups, heat loss, penalties and tracking weights of `vessel`, scaled to these sizes.

    The penalties and weights keep their ratio to the running cost, which goes with the solvent.
    """
    limits, tracking = _VESSEL.limits, _VESSEL.tracking
    scale = sizes[SOLVENT] / limits.solvent_flow_kg_per_s[1]
    scaled = {key: significant(held_t) for key, held_t in hold_ups(sizes[SOLVENT]).items()}
    loss = significant(heat_loss_kW_per_K(sizes[SOLVENT]))
    penalties = ("temperature_penalty_usd_per_K_s", "flooding_penalty_usd_per_s")
    released, temperature = tracking.output_weights
    solvent, fuel, treated, waste_heat = tracking.input_weights
    return {
        "plant": scaled | {"reboiler_heat_loss_kW_per_K": loss},
        "limits": {key: significant(min(scale * getattr(limits, key), 1e3)) for key in penalties},
        "tracking": {
            "output_weights": tuple(map(significant, (released / scale, temperature * scale))),
            "input_weights": tuple(
                map(
                    significant,
                    (solvent / scale, fuel / scale, treated * scale, waste_heat * scale),
                )
            ),
        },
    }
