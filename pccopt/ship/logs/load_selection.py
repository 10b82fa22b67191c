"""Select the channels that hold the engines' load. An ambiguous log raises an error."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError, suggest
from pccopt.ship.logs import units
from pccopt.ship.logs.channels import Channel, Layout
from pccopt.ship.logs.keys import ALL_ROWS
from pccopt.ship.logs.notes import listed, shell_option, value_range
from pccopt.tables.numbers import is_sentinel
from pccopt.tables.table import key as normalised
from pccopt.tables.units import split_heading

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
    if ranked[0].foreign and not _has_unclear_unit(ranked[0]):
        return InputError(
            f"{table.path} holds no load, power or fuel of the engines, but only: {shown}. If a "
            "unit is wrong, give --column and --load-unit"
        )
    options = "Choose with --column NAME, once for each engine"
    if not ranked[0].stated:
        options += ", and give its --load-unit"
    if any(each.meaning.quantity == "fuel" and not each.foreign for each in ranked):
        options += ". Fuel burnt serves too, and becomes power by --sfoc"
    if ranked[0].anonymous and not layout.is_tagged and len(channels) > len(layout.numeric):
        column, text = next(iter(ranked[0].tags.items()))
        one, every = (
            shell_option("--where", f"{table.label(column)}={each}") for each in (text, ALL_ROWS)
        )
        options += f". Or take one series, as with {one}, or all rows as one with {every}"
    return InputError(f"{table.path}: which is the engines' load? It could be: {shown}. {options}")


def _named(layout: Layout, channels: list[Channel], name: str) -> list[Channel]:
    table = layout.table
    for spelling in (str, normalised, lambda text: normalised(split_heading(text)[0])):
        wanted = name if spelling is str else normalised(name)
        found = [
            each
            for each in channels
            if each.tags and wanted in (spelling(each.label), *map(spelling, each.tags.values()))
        ]
        if found:
            break
    else:
        if layout.keys and not table.matches(name) and not re.fullmatch(r"[1-9]\d?", name):
            hint = suggest(name, dict.fromkeys(each.label for each in channels))
            raise InputError(f"{table.path} has no column or tag {name!r}; {hint}")
        found = layout.channels([table.find(name)])
    if len(found) == 1:
        return found
    if len({(each.column, each.meaning.family) for each in found}) == 1 and _are_engines(found):
        return found
    if chosen := _unambiguous_choice(layout, found):
        return chosen
    raise _ambiguous(layout, found)


def _is_plausible_load(channel: Channel, unit_given: bool) -> bool:
    """Whether the log's only channel may be the load, as its name does not contradict that."""
    parsed = channel.meaning
    if channel.foreign or "other" in parsed.kinds:
        return False
    return unit_given or parsed.kinds <= {"filler"}


def choose(layout: Layout, names: Sequence[str], *, unit_given: bool) -> list[Channel]:
    """Select one channel for the total load, or one for each engine."""
    channels = layout.channels()
    if names:
        named = (each for name in names for each in _named(layout, channels, str(name)))
        return list({(each.column, *each.tags.values()): each for each in named}.values())
    chosen = _unambiguous_choice(layout, channels)
    if not chosen and len(channels) == 1 and _is_plausible_load(channels[0], unit_given):
        chosen = channels
        text = f"{chosen[0].label} is taken as the load, as it is the only column of numbers"
        layout.notes.add(text, warn=not unit_given)
    if not chosen:
        raise _ambiguous(layout, channels)
    if others := [each.label for each in channels if each not in chosen]:
        layout.notes.add(f"not used: {listed(others, 12)}")
    return chosen
