"""Keep the keys of a scenario in step with the ship that it carries."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pccopt.arguments import require_type
from pccopt.errors import InputError
from pccopt.plant.vessel.parameters import OTHER_FUELS
from pccopt.ship.particulars.plant_keys import ship_keys
from pccopt.ship.particulars.ship import EXAMPLES, Ship

# Fuel use and the regulations are also computed from the ship itself, so these must agree with it.
SET_BY_SHIP = {
    "plant": (
        "total_engine_power_kW", "engine_fuel_g_per_kWh", "fuel_co2_kg_per_kg",
        "fuel_heating_value_kJ_per_kg", "other_co2_kg_per_s", *OTHER_FUELS,
    ),
    "economics": ("credited_share", "surrendered_share"),
}  # fmt: skip
# Within this share, a value that was written out with fewer digits agrees with the ship's.
_ROUNDING = 1e-6


class Difference(NamedTuple):
    """A key of a scenario whose value is not the one that its ship gives."""

    group: str
    key: str
    value: Any
    ships_value: Any


def require_ship(given: Any) -> None:
    require_type(given, Ship, "ship", 'a Ship, such as Ship.load("feeder")')


def ship_in_file(given: Any, folder: Path) -> Ship:
    """From a scenario file's table `[ship]`, or its `ship`: an example's name, or a path."""
    if isinstance(given, str):
        return Ship.load(given if given in EXAMPLES else folder / given)
    if not isinstance(given, dict):
        raise InputError("ship must be one table, or the path of a ship's file")
    return changed_ship(None, given)


def changed_ship(ship: Ship | None, change: Ship | dict[str, Any]) -> Ship:
    """`change` is another ship, or the keys in which that differs."""
    if not isinstance(change, dict):
        require_ship(change)
        return change
    try:
        return Ship(**change) if ship is None else ship.replace(**change)
    except InputError as error:
        raise InputError(f"ship: {error}") from None


def _implied(ship: Ship) -> list[tuple[str, str, Any]]:
    """The group, key and value of all that the ship settles."""
    keys = ship_keys(ship)
    return [(group, key, value) for group in SET_BY_SHIP for key, value in keys[group].items()]


def _agree(one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=_ROUNDING, atol=0)


def keys_for_ship(scenario: Any, ship: Ship) -> dict[str, Any]:
    """The keys that change when the scenario gets this ship. The plant's sizes are not among them.

    A key that was given in place of the old ship's value stays, unless the new ship's differs.
    """
    old = _implied(scenario.ship) if scenario.ship else []
    changes: dict[str, Any] = {group: {} for group in SET_BY_SHIP}
    for group, key, value in _implied(ship):
        if (group, key, value) not in old:
            changes[group][key] = value
    if scenario.ship and scenario.name == scenario.ship.name:
        changes["name"] = ship.name
    return changes


def differences(scenario: Any) -> list[Difference]:
    """Where a scenario's keys take the place of its ship's values."""
    found = (
        Difference(group, key, getattr(getattr(scenario, group), key), value)
        for group, key, value in _implied(scenario.ship)
    )
    return [each for each in found if not _agree(each.value, each.ships_value)]


def check_agreement(before: Any, after: Any) -> None:
    """Reject a change to a scenario that contradicts its ship."""
    if before.ship is after.ship and all(
        getattr(getattr(before, group), key) == getattr(getattr(after, group), key)
        for group, keys in SET_BY_SHIP.items()
        for key in keys
    ):
        return
    for group, key, _, value in differences(after):
        if key in SET_BY_SHIP[group]:
            gives = f", which gives {value:g}" if isinstance(value, float) else ""
            raise InputError(
                f"{group}.{key} contradicts the scenario's ship{gives}; leave the key out, and "
                "state the change under [ship]"
            )
