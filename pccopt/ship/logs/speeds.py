"""Logs of a ship's speed, such as AIS exports, from which the propeller law gives the load."""

import re
from typing import TYPE_CHECKING

import numpy as np

from pccopt.errors import InputError
from pccopt.ship.logs import names, units, vocabulary
from pccopt.ship.logs.channels import Channel, Layout
from pccopt.ship.logs.notes import counted, shell_option
from pccopt.ship.logs.readings import ChannelReadings
from pccopt.tables.cells import MARKER, Readings

if TYPE_CHECKING:
    from pccopt.ship.particulars.ship import Ship

# AIS sends 102.3 for no speed and 102.2 for that or more. Some exports keep its tenths of a knot.
_AIS_MARKERS = (102.2, 102.3, 1022, 1023)
# A moored ship swings, and its satellite position wanders.
_AT_REST_KN = 1.0
# A current or a light draught may carry a ship this far beyond its speed at full load.
_MAX_OVERSPEED = 1.3
_MAX_SHARE_OF_SPIKES = 0.01
_THROUGH_WATER = "stw|water|log|lw|doppler|wasser"
_DESCRIBING = (
    f"{_THROUGH_WATER}|ground|over|through|thru|gps|ais|vg|obs|observed|og|tw|über|grund|durchs"
    "|schiffs?|navire|buque|судна|made|good|last|24|h|hrs?|hours?"
)
_OF_OTHER_THINGS = "current|stream|tide|tidal|drift|waves?|swell|pump|fan|blower|turbo|tc|gen|dg|ae"


def _split_unit(channel: Channel) -> tuple[list[str], str | None]:
    """The words of its name, and the unit of speed that ends them."""
    words = names.words(channel.label.replace("/", " per "))
    for first in range(max(len(words) - 3, 0), len(words)):
        for text in (" ".join(words[first:]), "/".join(words[first:])):
            if units.knots_in(text):
                return words[:first], text
    return words, next(filter(units.knots_in, channel.stated), None)


def is_ship_speed(channel: Channel) -> bool:
    parsed, unit = channel.meaning, _split_unit(channel)[1]
    if (
        parsed.quantity
        or "engine" in parsed.kinds
        or names.mentions(channel.label, _OF_OTHER_THINGS)
    ):
        return False
    if parsed.measures is None:
        return unit is not None
    return parsed.measures == vocabulary.SPEED and (unit is not None or not channel.stated)


def clear_speeds(channels: list[Channel]) -> list[Channel]:
    """Those that are the ship's speed in every word. Speed through the water comes first."""

    def is_known(word: str) -> bool:
        if word in vocabulary.MEASURE_OF or vocabulary.KIND_OF.get(word) == "filler":
            return True
        return re.fullmatch(_DESCRIBING, word) is not None

    found = [c for c in channels if is_ship_speed(c) and all(map(is_known, _split_unit(c)[0]))]
    return [each for each in found if names.mentions(each.label, _THROUGH_WATER)] or found


def how_to_convert(ship: "Ship | None") -> str:
    if ship is None:
        return (
            "A load follows from a speed only with the ship's design speed: give a ship's file "
            "that has design_speed_kn with --ship (to `log` or `design`), or a --scenario that "
            "`design` wrote"
        )
    return (
        f"A load follows from a speed only with the design speed of {ship.name}: give "
        "design_speed_kn in the ship's file (--ship)"
    )


def _in_knots(layout: Layout, part: ChannelReadings, given: str | None) -> np.ndarray:
    channel, (values, kinds, written) = part.channel, part.read
    in_name = _split_unit(channel)[1]
    if given and in_name and units.knots_in(given) != units.knots_in(in_name):
        layout.notes.add(
            f"{channel.label} is said to be in {in_name}, and is read in {given}", warn=True
        )
    if not (given or in_name):
        layout.notes.add(
            f"{channel.label} states no unit, and is taken in knots; give --load-unit if that is "
            "wrong",
            warn=not names.mentions(channel.label, "sog|stw"),
        )
    sizes = [units.knots_in(given or text.strip("-") or in_name or "kn") for text in written]
    speeds_kn = np.abs(values) * np.array(sizes, dtype=float)[np.maximum(kinds, 0)]
    if (wrong := np.isnan(speeds_kn) & (kinds >= 0)).any():
        raise InputError(
            f"{layout.table.where(channel.rows[wrong.argmax()])}: {channel.label} is in "
            f"{written[kinds[wrong.argmax()]]}, which is not a unit of speed; see --load-unit"
        )
    return np.array(speeds_kn)


def as_loads(
    layout: Layout, part: ChannelReadings, given: str | None, ship: "Ship | None"
) -> ChannelReadings:
    """Convert readings of speed to fractions of the rated power. `given` is their unit."""
    table, notes, channel = layout.table, layout.notes, part.channel
    if ship is None or ship.design_speed_kn is None:
        raise InputError(
            f"{table.path}: {channel.label} is a speed, which gives no load by itself. "
            f"{how_to_convert(ship)}"
        )
    speeds_kn, top_kn = _in_knots(layout, part, given), ship.speed_at(1.0)
    if (marked := np.isin(part.read.values, _AIS_MARKERS)).any():
        notes.add(
            f"{channel.label}: no reading in {counted(int(marked.sum()), 'row')} with "
            f"{part.read.values[marked][0]:g}, which AIS sends for no speed"
        )
    if (spikes := (speeds_kn > _MAX_OVERSPEED * top_kn) & ~marked).any():
        cell = table.column(channel.column)[row := channel.rows[spikes.argmax()]]
        text = (
            f"{cell} in {channel.label} is far over the {top_kn:.3g} kn of {ship.name} at full load"
        )
        if spikes.mean() > _MAX_SHARE_OF_SPIKES:
            raise InputError(
                f"{table.where(row)}: {text}; correct --load-unit or the ship's design_speed_kn, "
                f"or give {shell_option('--missing', cell)} if it marks a missing value"
            )
        rows = counted(int(spikes.sum()), "such row")
        notes.add(f"{text}, on {table.line(row)}; {rows} left out", warn=True)
    kinds = np.where(marked | spikes, MARKER, np.minimum(part.read.kinds, 0))
    if not (read := kinds == 0).any():
        raise InputError(f"{table.path}: {channel.label} has no reading; choose another --column")
    speeds_kn, loads = speeds_kn[read], np.full(len(kinds), np.nan)
    loads[read] = ship.load_at(np.minimum(speeds_kn, top_kn)) * (speeds_kn >= _AT_REST_KN)
    notes.add(
        f"load: from the speed {channel.label}, by the propeller law, with a load of "
        f"{ship.load_at(ship.design_speed_kn):.3g} at {ship.design_speed_kn:g} kn and none under "
        f"{_AT_REST_KN:g} kn; weather, current and draught are not allowed for"
    )
    if (fast := speeds_kn > top_kn).any():
        notes.add(
            f"{counted(int(fast.sum()), 'speed')} over the {top_kn:.3g} kn of full load: taken as "
            "full load",
            warn=bool(fast.mean() > 0.05),
        )
    return part._replace(read=Readings(loads, kinds, ["fraction"]))
