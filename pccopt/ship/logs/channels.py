"""Split a log into channels, whether it is in wide format (by column) or long (by tag)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pccopt.arrays import Indices
from pccopt.errors import InputError, suggest
from pccopt.ship.logs import metadata, names, units, vocabulary
from pccopt.ship.logs.channel_list import Listed, is_package
from pccopt.ship.logs.column_types import (
    are_compass_points,
    has_a_number,
    holds_dates,
    holds_numbers,
    may_be_watts,
)
from pccopt.ship.logs.keys import ALL_ROWS, MAX_LABELS, Key, find_keys, groups_of, key_of
from pccopt.ship.logs.notes import Notes, listed, shell_option, value_range
from pccopt.ship.logs.times import Clock
from pccopt.tables.cells import MARKER, Readings
from pccopt.tables.numbers import split_number
from pccopt.tables.table import Table
from pccopt.tables.table import key as normalised
from pccopt.tables.units import is_usual_unit

AIS_HOLDS = "is an AIS export, with speeds and positions but no engine load, power or fuel"


@dataclass(frozen=True, eq=False)
class Channel:
    """One time series. `tags` are its values of the key columns, and `written` its cells' units.

    It is `anonymous` if a tag does not show whether it names an engine or a ship. `aliases` are
    its name and identifiers in a channel list.
    """

    label: str
    column: int
    rows: Indices
    tags: Mapping[int, str]
    meaning: names.Meaning
    written: tuple[str, ...]
    anonymous: bool
    aliases: tuple[str, ...] = ()

    @property
    def stated(self) -> list[str]:
        """The stated units, with those of load, power and fuel in their standard spelling."""
        in_cells = [units.load_unit(each) or each for each in self.written]
        in_name = self.meaning.unit or self.meaning.foreign
        return list(dict.fromkeys(in_cells or filter(None, [in_name])))

    @property
    def foreign(self) -> str | None:
        """A stated unit that cannot be converted to a load, if there is one."""
        fuel = self.meaning.quantity == "fuel"
        wrong = (u for u in self.stated if u not in units.SIZES or (u in units.FUEL_UNITS) != fuel)
        return next(wrong, None)


def _names_load(text: str) -> bool:
    parsed = names.meaning(text)
    return parsed.is_understood and parsed.quantity is not None


class Layout:
    """Classifies a table's columns as values, units, quality flags or keys."""

    def __init__(
        self,
        table: Table,
        clock: Clock | None,
        where: Mapping[str, str],
        notes: Notes,
        listed_channels: Mapping[str, Listed],
    ) -> None:
        self.table, self.notes, self.listed = table, notes, listed_channels
        self._filters = {table.find(name): str(value) for name, value in where.items()}
        self.rows = self._selected()
        free = [i for i in range(len(table.names)) if i not in (clock.columns if clock else ())]
        quality_columns = [i for i in free if metadata.holds_quality(table, i)]
        unit_columns = [i for i in free if metadata.holds_units(table, i)]
        free = [i for i in free if i not in (*quality_columns, *unit_columns)]
        self.numeric = [i for i in free if self._is_values(i)]
        if not self.numeric:
            raise InputError(f"{table.path} has no column of numbers besides the time")
        self.keys = self._keys([i for i in free if self._filters.get(i) != ALL_ROWS], clock)
        self.numeric = [i for i in self.numeric if i not in {key.column for key in self.keys}]
        valued = [i for i in self.numeric if names.consists_of(table.names[i], vocabulary.VALUE)]
        if self.keys and len(valued) == 1:  # the other numbers only describe each row
            self.numeric = valued
        texts = [*table.names, *(text for key in self.keys for text in key.texts[:200])]
        self._has_sides = any(names.mentions(text, "sb|stbd?|starboard") for text in texts)
        self._units = metadata.labels_of(table, metadata.pair_up(table, unit_columns, self.numeric))
        quality_columns = [i for i in quality_columns if i not in self._filters]
        self._quality_column = metadata.pair_up(table, quality_columns, self.numeric)
        self._flags = metadata.labels_of(table, self._quality_column)
        self._last_read: dict[tuple[int, bool], Readings] = {}

    @property
    def is_tagged(self) -> bool:
        """Whether only the keys say what the values are, as in a long-format log."""
        return all(names.meaning(self.table.names[i]).kinds <= {"filler"} for i in self.numeric)

    @property
    def is_iso_19848(self) -> bool:
        return is_package(self.table)

    @property
    def is_ais(self) -> bool:
        """Whether it has AIS's fields, and no column that names a load, a power or a fuel."""
        headings = self.table.names
        if any(names.meaning(name).quantity for name in headings):
            return False
        return any(names.mentions(name, "mmsi|ais|cog") for name in headings)

    def _selected(self) -> Indices:
        table, kept = self.table, np.ones(len(self.table), dtype=bool)
        for column, value in self._filters.items():
            if value == ALL_ROWS:
                continue
            labels = table.column(column).labels(MAX_LABELS)
            if labels is None:
                raise InputError(
                    f"{table.path}: {table.label(column)} has too many values for --where"
                )
            codes = [i for i, text in enumerate(labels.texts) if text == value]
            codes = codes or [
                i for i, text in enumerate(labels.texts) if normalised(text) == normalised(value)
            ]
            if not codes:
                hint = suggest(value, labels.texts)
                raise InputError(
                    f"{table.path}: no row has {table.label(column)} {value!r}; {hint}"
                )
            kept &= np.isin(labels.codes, codes)
            self.notes.add(f"rows: those whose {table.label(column)} is {value}")
        if not kept.any():
            raise InputError(f"{table.path}: no row meets every --where")
        return np.flatnonzero(kept).astype(np.int32)

    def _is_values(self, column: int) -> bool:
        table, name = self.table, self.table.names[column]
        if holds_numbers(table, column):
            return not holds_dates(table, column) or bool(names.meaning(name).quantity)
        parsed = names.meaning(name)
        return (
            has_a_number(table, column)
            and parsed.is_understood
            and bool(parsed.quantity or "filler" in parsed.kinds)
        )

    def _keys(self, columns: list[int], clock: Clock | None) -> list[Key]:
        table, rows = self.table, self.rows
        parsed = {i: names.meaning(table.names[i]) for i in self.numeric}
        unnamed = [i for i in self.numeric if parsed[i].kinds <= {"filler"}]
        named = [i for i in self.numeric if parsed[i].quantity and parsed[i].kinds - {"filler"}]
        value = (named or unnamed or self.numeric)[0 if named else -1]
        columns = [i for i in columns if i != value and i not in named]
        timed = rows if clock is None else rows[np.isfinite(clock.seconds[rows])]
        if not len(timed):
            return []
        seconds = None if clock is None else clock.seconds[timed]
        found = find_keys(table, columns, timed, seconds, value, bool(unnamed) and not named)
        for key in found:
            if key.of_ships:
                raise self._several_ships_error(key, value, timed)
        # Rows without a time stay in their series, so that the notes count them there.
        return (
            found
            if len(timed) == len(rows)
            else [*filter(None, (key_of(table, k.column, rows) for k in found))]
        )

    def _several_ships_error(self, key: Key, value: int, rows: Indices) -> InputError:
        table, values = self.table, self.table.readings(value, lenient=True).values[rows]
        ships = [
            f"{text or 'none'} ({value_range(values[key.codes == code])})" if code < 8 else text
            for code, text in enumerate(key.texts)
        ]
        option = shell_option(
            "--where", f"{table.label(key.column)}={max(key.texts[:2], key=bool)}"
        )
        return InputError(
            f"{table.path} holds several ships, with {table.label(value)}: {listed(ships)}; "
            f"choose one, as with {option}{f'. It {AIS_HOLDS}; see --ship' * self.is_ais}"
        )

    def _name(self, column: int) -> str:
        """The column's name, prefixed with any group heading in the row above the header."""
        name, title = self.table.names[column], self.table.header.title[-1:]
        short = self.table.header.short_names[column : column + 1]
        if short and column not in self.table.mapped:
            own, whole = names.meaning(short[0]), names.meaning(name)
            # A merged heading such as Performance adds nothing to a name that says "main engine".
            is_neutral = "other" not in whole.kinds and whole.engine_ids == own.engine_ids
            adds = (whole.unit, whole.foreign) != (
                own.unit,
                own.foreign,
            ) or whole.quantity == "fuel"
            if (
                own.is_understood
                and names.mentions(short[0], "me|main")
                and is_neutral
                and not adds
            ):
                return short[0]
        if title and len(title[0]) == len(self.table.names) and not title[0][0]:
            group = next(filter(None, reversed(title[0][: column + 1])), "")
            return f"{group} {name}".strip() if not is_usual_unit(group) else name
        return name

    def _channel(self, column: int, rows: Indices, tags: dict[int, str]) -> Channel:
        table, name = self.table, self._name(column)
        written = []
        if stated := self._units.get(column):
            written = [stated.texts[i] for i in np.flatnonzero(np.bincount(stated.codes[rows]))]
        if in_cells := [split_number(cell)[1] for cell in table.sample(column)]:
            if any(in_cells) and tags:
                _, kinds, texts = self._readings(column, True)
                in_cells = [texts[i] for i in np.unique(kinds[rows]) if i > 0]
            of_place = not tags and are_compass_points(filter(None, in_cells))
            written += [] if of_place and not may_be_watts(table, column) else in_cells
        written = [each for each in dict.fromkeys(written) if each not in ("", "-")]
        parts, anonymous = [], False
        entry = next(filter(None, map(self.listed.get, [*tags.values(), name])), None)
        for place, text in tags.items():
            if entry and text in entry.identifiers and not _names_load(text):
                text = entry.name or text
            engines = "engine" in names.meaning(table.names[place]).kinds
            parts.append(f"engine {text}" if engines else text)
            parsed = names.meaning(parts[-1])
            sides = parsed.engine_ids and all(
                len(mark) > 1 and mark.isalpha() for mark in parsed.engine_ids
            )
            anonymous |= not (parsed.quantity or "engine" in parsed.kinds or sides)
        bare = names.meaning(" ".join([*parts, name]))
        if bare.measures in vocabulary.BY_COMPASS and not bare.quantity:
            written = [each for each in written if not are_compass_points([each])]
        unit = next(filter(None, map(units.load_unit, written)), None)
        plain = tags and len(self.numeric) == 1 and names.meaning(name).kinds <= {"filler"}
        label = " ".join([*tags.values(), *[name or table.label(column)] * (not plain)]).strip()
        if entry is not None:
            name = entry.name if name in entry.identifiers else name
            label += f" {entry.name}" * bool(entry.name)
            unit = unit or units.load_unit(entry.unit)
        parsed = names.meaning(" ".join([*parts, name]), unit, self._has_sides)
        if entry is not None and entry.unit.strip("-"):
            own = units.load_unit(entry.unit)
            parsed = replace(parsed, unit=own, foreign=None if own else entry.unit)
        aliases = (entry.name, *entry.identifiers) if entry else ()
        label = label or table.label(column)
        return Channel(label, column, rows, tags, parsed, tuple(written), anonymous, aliases)

    def whole_column(self, column: int) -> Channel:
        """All selected rows as one series, whatever their keys."""
        return self._channel(column, self.rows, {})

    def channels(self, columns: list[int] | None = None) -> list[Channel]:
        if not self.keys:
            return [self.whole_column(column) for column in columns or self.numeric]
        groups = groups_of(self.keys, len(self.rows))
        order = np.argsort(groups, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
        if len(parts) > MAX_LABELS:
            keys = listed([self.table.label(key.column) for key in self.keys])
            raise InputError(
                f"{self.table.path}: {keys} split the rows into too many series; see --where"
            )
        found = []
        for part in parts:
            tags = {key.column: key.texts[key.codes[part[0]]] for key in self.keys}
            rows = self.rows[part]
            found += [self._channel(column, rows, tags) for column in columns or self.numeric]
        return found

    def _readings(self, column: int, lenient: bool) -> Readings:
        """Parse a column, caching it for the other series of a long-format log."""
        if not self.keys:
            return self.table.readings(column, lenient=lenient)
        if (column, lenient) not in self._last_read:
            self._last_read = {(column, lenient): self.table.readings(column, lenient=lenient)}
        return self._last_read[column, lenient]

    def readings(self, channel: Channel, *, lenient: bool = False) -> Readings:
        """A channel's values, with units from any unit column, and NaN where flagged as bad."""
        column, rows = channel.column, channel.rows
        values, kinds, written = self._readings(column, lenient)
        values, kinds = values[rows], kinds[rows]
        if stated := self._units.get(column):
            unitless = kinds == 0
            kinds[unitless] = stated.codes[rows][unitless].astype(np.int16) + len(written)
            written = [*written, *stated.texts]
        if flags := self._flags.get(column):
            failed = metadata.flagged_bad(flags, rows)
            values[failed], kinds[failed] = np.nan, MARKER
            if not lenient:
                quality, read = self._quality_column[column], rows[kinds >= 0]
                metadata.reject_mixed_quality(self.table, quality, flags, read, channel.label)
        return Readings(values, kinds, written)
