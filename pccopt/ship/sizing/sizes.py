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


def _groups(sizes: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    groups: dict[str, dict[str, Any]] = {"plant": {}, "limits": {}}
    for key, size in sizes.items():
        if key not in SIZES:
            raise InputError(f"no size {key!r}; {suggest(key, SIZES)}")
        stated = {BOILER: (0.0, size), SOLVENT: (significant(TURNDOWN * size, 4), size)}
        groups["plant" if key in PLANT_SIZES else "limits"][key] = stated.get(key, size)
    if BLOWER in sizes:
        groups["limits"]["absorber_gas_kmol_per_s"] = sizes[BLOWER]
    return groups


def with_sizes(scenario: Scenario, sizes: Mapping[str, float]) -> Any:
    """The scenario with these sizes. The limit on the gas and the least solvent follow them."""
    return scenario.replace(**_groups(sizes))


def with_trial_sizes(scenario: Scenario, sizes: Mapping[str, float]) -> Any:
    """As `with_sizes`, but quick and unchecked, as an optimiser's trial point may flood."""
    groups = _groups(sizes)
    changed = {name: getattr(scenario, name).model_copy(update=groups[name]) for name in groups}
    trial = scenario.model_copy(update=changed)
    vars(trial).pop("periods", None)  # the copy would keep the cached ones
    return trial


def significant(number: float, digits: int = 3, *, up: bool = False) -> float:
    """Rounded to so many significant digits: to the nearest, or upwards."""
    if number <= 0:
        return 0.0
    places = digits - 1 - math.floor(math.log10(number))
    scaled = number * 10.0**places
    return round((math.ceil(scaled - 1e-6) if up else round(scaled)) / 10.0**places, places)


def scaled_keys(sizes: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    """The hold-ups, heat loss, penalties and tracking weights of `vessel`, scaled to these sizes.

    Hold-ups keep their residence times, and the heat loss goes with the reboiler's surface. The
    penalties and weights keep their ratio to the running cost, which goes with the CO2 stored.
    """
    plant, limits, tracking = _VESSEL.plant, _VESSEL.limits, _VESSEL.tracking
    scale = sizes[SOLVENT] / limits.solvent_flow_kg_per_s[1]
    scaled = {key: significant(min(scale * getattr(plant, key), 1e3)) for key in _HOLD_UPS}
    loss = significant(plant.reboiler_heat_loss_kW_per_K * scale ** (2 / 3))
    penalties = ("temperature_penalty_usd_per_K_s", "flooding_penalty_usd_per_s")
    released, temperature = tracking.output_weights
    solvent, fuel, treated, waste_heat = tracking.input_weights
    return {
        "plant": scaled | {"reboiler_heat_loss_kW_per_K": loss},
        "limits": {key: significant(min(scale * getattr(limits, key), 1e3)) for key in penalties},
        "tracking": {
            "output_weights": tuple(map(significant, (released / scale, temperature * scale))),
            "input_weights": tuple(
                map(significant, (solvent / scale, fuel / scale, treated * scale, waste_heat * scale))
            ),
        },
    }
