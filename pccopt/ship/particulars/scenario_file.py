"""A ship's scenario as a TOML file, to read, to edit and to load again."""

from typing import Any

from pccopt.ship.particulars.plant_keys import first_plant
from pccopt.ship.particulars.ship import ship_of
from pccopt.ship.particulars.toml_text import toml_text

_SCENARIO_FORMAT = 1
_HEADING = """\
# A ship and its capture plant, for `pccopt plan --scenario` and `pccopt run --scenario`.
# A key that is left out is derived from [ship], or else is as `pccopt scenario vessel` prints.
"""
_COMMENTS = {
    "limits": "A pair is a lower and an upper bound.",
    "economics": "These prices replace the ship's own.",
    "ship": (
        "The ship, as in a ship file. An edit here changes the engines, fuels and prices.\n"
        "To resize the plant too, run `pccopt design` again."
    ),
}


def scenario_text(scenario: Any) -> str:
    """Write the ship, the plant's sizes, and whatever else differs from `Scenario.for_ship`.

    Args:
        scenario: A scenario that has a ship.

    Returns:
        TOML text, which `Scenario.load` reads as an equal scenario.

    Raises:
        InputError: The scenario has no ship, or has None for a key that the ship gives.
    """
    ship = ship_of(scenario)
    usual, sizes = scenario.for_ship(ship), first_plant(ship)
    content: dict[str, Any] = {"format": _SCENARIO_FORMAT, "base": "vessel", "name": scenario.name}
    for key in type(scenario).model_fields:
        value = getattr(scenario, key)
        if key in ("plant", "limits", "economics", "tracking"):
            # Sizes are always stated, or an edit of the ship would scale them again.
            always = () if key == "tracking" else sizes.get(key, ())
            given = {
                name: getattr(value, name)
                for name in type(value).model_fields
                if name in always or getattr(value, name) != getattr(getattr(usual, key), name)
            }
            content |= {key: given} if given else {}
        elif key == "changes" and value:
            content[key] = [change.model_dump(exclude_defaults=True) for change in value]
        elif key != "ship" and (key in sizes or value != getattr(usual, key)):
            content[key] = value
    content["ship"] = ship.model_dump(exclude_defaults=True)
    return _HEADING + toml_text(content, _COMMENTS)
