"""Which of a log's series are the engines' load. Where that is not plain, the user is asked."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError, suggest
from pccopt.ship.logs import units
from pccopt.ship.logs.channels import Channel, Layout
from pccopt.ship.logs.keys import ALL_ROWS
from pccopt.ship.logs.notes import listed, spanned, typed
from pccopt.tables.numbers import is_logger_mark
from pccopt.tables.table import key as bare
from pccopt.tables.units import split_heading

_MOST_SHOWN = 8


def _is_clear(channel: Channel) -> bool:
    said = channel.meaning
    if not said.is_understood or channel.foreign or said.quantity not in ("load", "power"):
        return False
    # A unit of power alone does not show that numbered columns are engines.
    return bool(said.kinds & {"load", "power", "engine", "rating"}) or said.marks in ((), ("p",))


def _has_unclear_unit(channel: Channel) -> bool:
    """A scaled unit or one of two, as opposed to that of another quantity."""
    return re.search(r"(?<![m-])\d| or |PS", channel.foreign or "") is not None


def _is_rival(channel: Channel, taken: list[Channel]) -> bool:
    """Whether a name that is not understood may be the load, or a part of it."""
    said = channel.meaning
    if said.quantity not in ("load", "power") or "other" in said.kinds:
        return False
    if channel.foreign:
        return _has_unclear_unit(channel)
    named = all("engine" in each.meaning.kinds for each in taken)
    return "engine" in said.kinds or not named


def _are_engines(channels: list[Channel]) -> bool:
    """Whether each is another engine of one kind."""
    marks = [each.meaning.marks for each in channels]
    kinds = {tuple(mark.isdecimal() for mark in each) for each in marks}
    alike = len({*marks}) == len(marks) and len(kinds) == 1 and all(marks)
    return alike and not any(each.anonymous for each in channels)


def _sizes(layout: Layout, channel: Channel) -> Array:
    values = layout.readings(channel, roughly=True).values
    extremes = [np.nanmin(values, initial=0), np.nanmax(values, initial=0)]
    values[np.isin(values, [each for each in extremes if each and is_logger_mark(each)])] = np.nan
    return values * units.SIZES.get(next(iter(channel.stated), ""), 1.0)


def _total_or_parts(layout: Layout, total: Channel, parts: list[Channel]) -> list[Channel]:
    """Nothing unless the numbers show that the one is the sum of the others."""
    if any(len(each.rows) != len(total.rows) for each in parts):
        return []
    whole = _sizes(layout, total)
    signed, magnitudes = np.zeros((2, len(whole)))
    for part in parts:
        values = _sizes(layout, part)
        signed, magnitudes = signed + values, magnitudes + np.abs(values)
    compared = np.isfinite(whole + signed)
    if not compared.any() or not whole[compared].any():
        return []
    shares = total.meaning.quantity == "load" and not {*total.stated} & {*units.POWERS_KW}
    count, room = len(parts) if shares else 1, 0.02 * np.abs(whole[compared]).max()
    for taken, sums, own in (([total], magnitudes, np.abs(whole)), (parts, signed, whole)):
        if np.mean(np.abs(sums / count - own)[compared] <= room) >= 0.98:
            labels = listed([each.label for each in parts])
            layout.notes.add(f"{total.label} is the total of {labels}, and counts once")
            return taken
    return []


def _plain_choice(layout: Layout, channels: list[Channel]) -> list[Channel]:
    clear = list(filter(_is_clear, channels))
    if len({each.label for each in channels if each.tags}) > 1:
        clear = [each for each in clear if not each.anonymous]
    families = defaultdict(list)
    for each in clear:
        said = each.meaning
        families[said.family, said.quantity, bool(said.marks)].append(each)
    found = sorted(families.values(), key=len)
    if not found or any(_is_rival(each, clear) for each in channels if each not in clear):
        return []
    if len(clear) == 1 or (len(found) == 1 and _are_engines(clear)):
        return clear
    if len(found) == 2 and len(found[0]) == 1 and found[1][1:] and _are_engines(found[1]):
        return _total_or_parts(layout, found[0][0], found[1])
    return []


def _shown(layout: Layout, channel: Channel) -> str:
    span = spanned(layout.readings(channel, roughly=True).values)
    twice = not channel.tags and len(layout.table.matches(channel.label)) > 1
    number = f"column {channel.column + 1}, " * twice
    return f"{channel.label} ({number}{span}, {' and '.join(channel.stated) or 'no unit'})"


def _question(layout: Layout, channels: list[Channel]) -> InputError:
    table = layout.table

    def promise(channel: Channel) -> tuple[bool, ...]:
        said = channel.meaning
        return (
            bool(channel.foreign),
            not _is_clear(channel),
            not said.quantity,
            "other" in said.kinds,
        )

    ranked = sorted(channels, key=promise)
    shown = listed(
        [_shown(layout, each) for each in ranked[:_MOST_SHOWN]] + [""] * len(ranked[_MOST_SHOWN:]),
        _MOST_SHOWN,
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
            typed("--where", f"{table.label(column)}={each}") for each in (text, ALL_ROWS)
        )
        options += f". Or take one series, as with {one}, or all rows as one with {every}"
    return InputError(f"{table.path}: which is the engines' load? It could be: {shown}. {options}")


def _named(layout: Layout, channels: list[Channel], name: str) -> list[Channel]:
    table = layout.table
    for spelt in (str, bare, lambda text: bare(split_heading(text)[0])):
        wanted = name if spelt is str else bare(name)
        found = [
            each
            for each in channels
            if each.tags and wanted in (spelt(each.label), *map(spelt, each.tags.values()))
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
    if chosen := _plain_choice(layout, found):
        return chosen
    raise _question(layout, found)


def _serves_alone(channel: Channel, unit_given: bool) -> bool:
    """With nothing else in the file, a name need only say nothing against it."""
    said = channel.meaning
    if channel.foreign or "other" in said.kinds:
        return False
    return unit_given or said.kinds <= {"filler"}


def choose(layout: Layout, names: Sequence[str], *, unit_given: bool) -> list[Channel]:
    """One series, or one for each engine."""
    channels = layout.channels()
    if names:
        named = (each for name in names for each in _named(layout, channels, str(name)))
        return list({(each.column, *each.tags.values()): each for each in named}.values())
    chosen = _plain_choice(layout, channels)
    if not chosen and len(channels) == 1 and _serves_alone(channels[0], unit_given):
        chosen = channels
        text = f"{chosen[0].label} is taken as the load, as it is the only column of numbers"
        layout.notes.add(text, warn=not unit_given)
    if not chosen:
        raise _question(layout, channels)
    if others := [each.label for each in channels if each not in chosen]:
        layout.notes.add(f"not used: {listed(others, 12)}")
    return chosen
