"""Select the channels that hold the engines' load. An ambiguous log raises an error."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError, suggest
from pccopt.ship.logs import names, speeds, units, vocabulary
from pccopt.ship.logs.channels import AIS_HOLDS, Channel, Layout
from pccopt.ship.logs.fuel_columns import fuels_named
from pccopt.ship.logs.keys import ALL_ROWS
from pccopt.ship.logs.notes import listed, shell_option, value_range
from pccopt.tables.numbers import is_sentinel
from pccopt.tables.table import key as normalised
from pccopt.tables.units import split_heading

if TYPE_CHECKING:
    from pccopt.ship.particulars.ship import Ship

_MAX_SHOWN = 8


def _is_clearly_load(channel: Channel) -> bool:
    parsed = channel.meaning
    if not parsed.is_understood or channel.foreign or parsed.quantity not in ("load", "power"):
        return False
    # A unit of power alone does not show that numbered columns are engines.
    is_named = bool(parsed.kinds & {"load", "power", "engine", "rating"})
    return is_named or parsed.engine_ids in ((), ("p",))


def _has_unclear_unit(channel: Channel) -> bool:
    """Whether its unit is scaled or ambiguous, as opposed to that of another quantity."""
    return re.search(r"(?<![m-])\d| or |PS", channel.foreign or "") is not None


def _may_be_load(channel: Channel, taken: list[Channel]) -> bool:
    """Whether a channel whose name is not fully recognised may be the load, or part of it."""
    parsed = channel.meaning
    if parsed.quantity not in ("load", "power") or "other" in parsed.kinds:
        return False
    if channel.foreign:
        return _has_unclear_unit(channel)
    named = all("engine" in each.meaning.kinds for each in taken)
    return "engine" in parsed.kinds or not named


def _other_measure(channel: Channel) -> str | None:
    """What its name says that it measures, unless it has the unit of a load."""
    parsed, stated = channel.meaning, {*channel.stated}
    is_load = parsed.quantity and names.mentions(channel.label, "load|power|s?mcr") and stated
    sized = stated & {*units.POWERS_KW, *units.FUEL_UNITS}
    return None if sized or is_load else parsed.measures


def _is_no_load(channel: Channel) -> bool:
    if channel.meaning.quantity in ("load", "power") and not channel.foreign:
        return bool(_other_measure(channel))
    return bool(_other_measure(channel) or (channel.foreign and not _has_unclear_unit(channel)))


def _may_tell_load(channel: Channel) -> bool:
    """Whether it may be the main engines' load, power or fuel, and so better than a speed."""
    parsed = channel.meaning
    if parsed.quantity == "fuel" or {*channel.stated} & {*units.FUEL_RATES}:
        return "other" not in parsed.kinds and not _other_measure(channel)
    if _is_no_load(channel) or "other" in parsed.kinds:
        return False
    is_vague = parsed.kinds <= {"filler"} or "engine" in parsed.kinds
    return bool(parsed.quantity or channel.stated or is_vague)


def _are_engines(channels: list[Channel]) -> bool:
    """Whether the channels are the same quantity on different engines."""
    ids = [each.meaning.engine_ids for each in channels]
    kinds = {tuple(part.isdecimal() for part in each) for each in ids}
    alike = len({*ids}) == len(ids) and len(kinds) == 1 and all(ids)
    return alike and not any(each.anonymous for each in channels)


def _scaled_values(layout: Layout, channel: Channel) -> Array:
    values = layout.readings(channel, lenient=True).values
    extremes = [np.nanmin(values, initial=0), np.nanmax(values, initial=0)]
    values[np.isin(values, [each for each in extremes if each and is_sentinel(each)])] = np.nan
    return values * units.SIZES.get(next(iter(channel.stated), ""), 1.0)


def _total_or_parts(layout: Layout, total: Channel, parts: list[Channel]) -> list[Channel]:
    """Choose a total or its parts. Returns nothing unless the values show that they add up."""
    if any(len(each.rows) != len(total.rows) for each in parts):
        return []
    whole = _scaled_values(layout, total)
    signed, magnitudes = np.zeros((2, len(whole)))
    for part in parts:
        values = _scaled_values(layout, part)
        signed, magnitudes = signed + values, magnitudes + np.abs(values)
    compared = np.isfinite(whole + signed)
    if not compared.any() or not whole[compared].any():
        return []
    shares = total.meaning.quantity == "load" and not {*total.stated} & {*units.POWERS_KW}
    count, tolerance = len(parts) if shares else 1, 0.02 * np.abs(whole[compared]).max()
    for taken, sums, own in (([total], magnitudes, np.abs(whole)), (parts, signed, whole)):
        if np.mean(np.abs(sums / count - own)[compared] <= tolerance) >= 0.98:
            labels = listed([each.label for each in parts])
            layout.notes.add(f"{total.label} is the total of {labels}, and counts once")
            return taken
    return []


def _unambiguous_choice(layout: Layout, channels: list[Channel]) -> list[Channel]:
    clear = list(filter(_is_clearly_load, channels))
    if len({each.label for each in channels if each.tags}) > 1:
        clear = [each for each in clear if not each.anonymous]
    families = defaultdict(list)
    for each in clear:
        parsed = each.meaning
        families[parsed.family, parsed.quantity, bool(parsed.engine_ids)].append(each)
    found = sorted(families.values(), key=len)
    if not found or any(_may_be_load(each, clear) for each in channels if each not in clear):
        return []
    if len(clear) == 1 or (len(found) == 1 and _are_engines(clear)):
        return clear
    if len(found) == 2 and len(found[0]) == 1 and found[1][1:] and _are_engines(found[1]):
        return _total_or_parts(layout, found[0][0], found[1])
    return []


def _describe(layout: Layout, channel: Channel) -> str:
    span = value_range(layout.readings(channel, lenient=True).values)
    twice = not channel.tags and len(layout.table.matches(channel.label)) > 1
    number = f"column {channel.column + 1}, " * twice
    return f"{channel.label} ({number}{span}, {' and '.join(channel.stated) or 'no unit'})"


def _ambiguous(layout: Layout, channels: list[Channel]) -> InputError:
    table = layout.table

    def rank(channel: Channel) -> tuple[bool, ...]:
        parsed = channel.meaning
        return (
            _is_no_load(channel),
            bool(channel.foreign),
            not _is_clearly_load(channel),
            not parsed.quantity,
            "other" in parsed.kinds,
        )

    ranked = sorted(channels, key=rank)
    shown = listed(
        [_describe(layout, each) for each in ranked[:_MAX_SHOWN]] + [""] * len(ranked[_MAX_SHOWN:]),
        _MAX_SHOWN,
        "; ",
    )
    if layout.is_ais and not any(map(_may_tell_load, channels)):
        return InputError(
            f"{table.path} {AIS_HOLDS}, only: {shown}. With --ship, name its speed with --column"
        )
    if _is_no_load(ranked[0]):
        return InputError(
            f"{table.path} holds no load, power or fuel of the engines, but only: {shown}. If a "
            "unit is wrong, give --column and --load-unit"
        )
    options = "Choose with --column NAME, once for each main engine"
    if not ranked[0].stated:
        options += ", and give its --load-unit"
    if any(each.meaning.quantity == "fuel" and not each.foreign for each in ranked):
        options += (
            ". Fuel burnt can be used too, and is converted to power by the engines' curve or "
            "--sfoc"
        )
    if layout.is_iso_19848 and not layout.listed:
        options += ". Or give the channels' names and units with --channel-list FILE"
    if speeds.clear_speeds(channels):
        options += ". The ship's speed can be used too, if the file of --ship has its design speed"
    if ranked[0].anonymous and not layout.is_tagged and len(channels) > len(layout.numeric):
        column, text = next(iter(ranked[0].tags.items()))
        one, every = (
            shell_option("--where", f"{table.label(column)}={each}") for each in (text, ALL_ROWS)
        )
        options += f". Or take one series, as with {one}, or all rows as one with {every}"
    return InputError(f"{table.path}: which is the engines' load? It could be: {shown}. {options}")


def _are_reports(layout: Layout, channels: list[Channel]) -> bool:
    """Whether they are one column's amounts of fuel, parted only by the kind of report or fuel."""
    first = channels[0]
    if any(each.column != first.column or not each.stated for each in channels):
        return False
    if not {unit for each in channels for unit in each.stated} <= {*units.FUEL_AMOUNTS}:
        return False

    def is_kind(column: int) -> bool:
        texts = [each.tags[column] for each in channels]
        if any(names.meaning(text).kinds & {"engine", "other"} for text in texts):
            return False
        named = (layout.table.names[column], *texts)
        return all(map(fuels_named, texts)) or any(
            names.mentions(t, vocabulary.REPORT) for t in named
        )

    return all(map(is_kind, first.tags))


def _named(layout: Layout, channels: list[Channel], name: str) -> list[Channel]:
    table = layout.table
    for spelling in (str, normalised, lambda text: normalised(split_heading(text)[0])):
        wanted = name if spelling is str else normalised(name)
        found = [
            each
            for each in channels
            if (each.tags or each.aliases)
            and wanted
            in map(spelling, (each.label, *each.tags.values(), *filter(None, each.aliases)))
        ]
        if found:
            break
    else:
        if layout.keys and not table.matches(name) and not re.fullmatch(r"[1-9]\d?", name):
            hint = suggest(name, dict.fromkeys(each.label for each in channels))
            if layout.is_iso_19848 and not layout.listed:
                hint += "; for the channels' names, give --channel-list FILE"
            raise InputError(f"{table.path} has no column or tag {name!r}; {hint}")
        found = layout.channels([table.find(name)])
    if len(found) == 1:
        return found
    if len(found) == len(layout.channels([found[0].column])) and _are_reports(layout, found):
        return [layout.whole_column(found[0].column)]
    if len({(each.column, each.meaning.family) for each in found}) == 1 and _are_engines(found):
        return found
    if chosen := _unambiguous_choice(layout, found):
        return chosen
    raise _ambiguous(layout, found)


def _is_plausible_load(channel: Channel, unit_given: bool) -> bool:
    """Whether the log's only channel may be the load, as its name does not contradict that."""
    parsed = channel.meaning
    if channel.foreign or "other" in parsed.kinds or _other_measure(channel):
        return False
    return unit_given or parsed.kinds <= {"filler"}


def _check_named(layout: Layout, channel: Channel) -> None:
    """Reject a column that the user names, if its own name says that it is no load."""
    measure = _other_measure(channel)
    if measure and not channel.foreign and not speeds.is_ship_speed(channel):
        raise InputError(
            f"{layout.table.path}: {channel.label} is {measure}, from which no load follows; "
            "choose another --column, or give --load-unit if it is a load after all"
        )


def _chosen_speed(layout: Layout, channels: list[Channel], ship: "Ship | None") -> list[Channel]:
    """The ship's speed, in a log that has nothing better."""
    found = speeds.clear_speeds(channels)
    if not found or any(_may_tell_load(each) for each in channels if each not in found):
        return []
    if ship is not None and ship.design_speed_kn is not None and len(found) == 1:
        return found
    path, shown = layout.table.path, listed([_describe(layout, each) for each in found], 4, "; ")
    if ship is not None and ship.design_speed_kn is not None:
        raise InputError(f"{path}: which is the ship's speed? It could be: {shown}. Give --column")
    holds = AIS_HOLDS if layout.is_ais else "holds a speed but no engine load, power or fuel"
    raise InputError(
        f"{path} {holds}. The speed is {shown}. "
        f"{speeds.how_to_convert(ship)}. If another column is the load after all, give --column"
    )


def choose(
    layout: Layout, wanted: Sequence[str], unit: str | None, ship: "Ship | None"
) -> list[Channel]:
    """Select one channel for the total load, or one for each engine. `unit` is the user's."""
    channels, unit_given = layout.channels(), unit is not None
    if wanted:
        named = (each for name in wanted for each in _named(layout, channels, str(name)))
        chosen = list({(each.column, *each.tags.values()): each for each in named}.values())
        for each in chosen if unit is None else ():
            _check_named(layout, each)
        return chosen
    chosen = [] if unit in units.SPEED_UNITS else _unambiguous_choice(layout, channels)
    own = [each for each in channels if each.meaning.measures not in vocabulary.BY_COMPASS]
    if not chosen and len(own) == 1 and _is_plausible_load(own[0], unit_given):
        chosen = own
        text = f"{chosen[0].label} is taken as the load, as it is the only column of numbers"
        layout.notes.add(text + " but for the position" * bool(channels[1:]), warn=not unit_given)
    if not chosen and unit in (None, *units.SPEED_UNITS):
        chosen = _chosen_speed(layout, channels, ship)
    if not chosen:
        raise _ambiguous(layout, channels)
    if others := [each.label for each in channels if each not in chosen]:
        layout.notes.add(f"not used: {listed(others, 12)}")
    return chosen
