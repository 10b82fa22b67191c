"""Look up a table's columns by quantity, and convert them from the units that it states."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import DataWarning, InputError, nearest, suggest
from pccopt.files import PathLike, check_format
from pccopt.tables.cells import NO_SENTINELS
from pccopt.tables.numbers import is_sentinel
from pccopt.tables.serial_dates import holds_serial_dates, serial_seconds, with_times_of_day
from pccopt.tables.spellings import EITHER
from pccopt.tables.summary_rows import is_total_label, summary_rows
from pccopt.tables.table import Table, key
from pccopt.tables.timestamps import is_date, read_stamps
from pccopt.tables.units import converted, split_heading, split_name

# A duration or a distance that is merged over several rows may be their total.
_UNITS_OF_SPANS = ("min", "h", "d", "km", "nmi")
# Other names for a column of dates and times.
STAMP_NAMES = ("timestamp", "datetime", "date")


class Expected(NamedTuple):
    """A quantity's unit, or None if that is unknown, and its valid range."""

    unit: str | None = None
    lowest: float = -np.inf
    highest: float = np.inf


class Column(NamedTuple):
    place: int
    unit: str | None


def _normalised(name: str) -> str:
    """Normalise a name for matching. Dots are kept, as they separate a model's components."""
    return name.casefold() if "." in name else key(name)


class Quantities(Table):
    """A table of physical quantities. It tracks the columns read, to report the unused ones."""

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        self.used, self._asked = set(self.left_out), dict[str, None]()
        self._by_exact_name: dict[str, list[Column]] = defaultdict(list)
        self._by_name: dict[str, list[Column]] = defaultdict(list)
        self._by_stem: dict[str, list[Column]] = defaultdict(list)
        renamed = self.mapped | self.left_out
        in_full = [
            (place, name)
            for place, name in enumerate(self.header.names if self.header.short_names else ())
            if name != self.names[place] and self.names[place] and place not in renamed
        ]
        for place, heading in (*enumerate(self.names), *in_full):
            name, unit = split_heading(heading)
            stem, suffix = split_name(name)
            column = Column(place, unit or "%" * ("%" in name) or None)
            self._by_exact_name[name].append(column)
            self._by_name[_normalised(name)].append(column)
            if unit is not None:  # the brackets may hold an index, as in c[A]
                self._by_exact_name[heading].append(Column(place, None))
            if unit or suffix:
                self._by_stem[_normalised(stem)].append(Column(place, unit or suffix))

    def _headings(self) -> list[str]:
        """A merged heading such as Inputs is no part of a quantity's name, though it may be."""
        return list(self.header.short_names or self.header.names)

    def _unit_kept(self, heading: str, name: str) -> str | None:
        """Also recognise a unit suffix, as in power_mW. A single letter may be a label instead."""
        bare, unit = split_heading(heading)
        stem, suffix = split_name(bare)
        return unit or (suffix if bare[len(stem) + 2 :] and not split_name(name)[1] else None)

    def candidates(self, name: str) -> list[list[Column]]:
        """The columns that may hold a quantity, in five ranks from the closest to the loosest.

        A heading is the name; the name and then a unit; the name in another case or punctuation;
        the name with another unit in the place of its own; or that in another case.
        """
        stem, suffix = split_name(name)

        def parts(column: Column) -> tuple[str, str | None]:
            return split_name(split_heading(self.names[column.place])[0])

        # The case of an SI prefix matters: power_mW is not another spelling of power_MW.
        folded = [
            each._replace(unit=each.unit or own)
            if suffix and (own := parts(each)[1]) not in (None, suffix)
            else each
            for each in self._by_name.get(_normalised(name), [])
        ]
        stems = self._by_stem.get(_normalised(stem), [])
        return [
            self._by_exact_name.get(name, []),
            [each for each in stems if parts(each)[0] == name],
            folded,
            [each for each in stems if parts(each)[0] == stem],
            stems,
        ]

    def locate(self, name: str) -> Column | None:
        """`temperature_K` also finds `Temperature_K`, `temperature_C` and `temperature [°C]`."""
        exact, _, folded, _, stems = self.candidates(name)
        # pccopt's own names never differ by case alone, so two such columns are ambiguous.
        found = folded or exact or stems
        if found[1:]:
            first, second = (self.label(each.place) for each in found[:2])
            raise InputError(f"{self.path} has two columns for {name}: {first} and {second}")
        return found[0] if found else None

    def has(self, name: str) -> bool:
        self._asked[name] = None
        return self.locate(name) is not None

    def need(self, name: str) -> Column:
        if (found := self.locate(name)) is None:
            others = [self.label(i) for i in range(len(self.names)) if i not in self.used]
            near = nearest(name, others)
            hint = f'; if it is {near}, give --map "{near}={name}"' if near else "; see --map"
            raise InputError(f"{self.path} has no column {name!r}{hint}")
        self.used.add(found.place)
        self.require_calculated([found.place])
        return found

    def drop_total(self, time: Column | None = None) -> None:
        """Leave out rows of totals, averages and the like. Call it before any column is read.

        The column of times, if the table has one, tells such a row from a reading with a remark.
        """
        columns = [self.column(place) for place in range(len(self.names))]
        found = summary_rows(columns, len(self), time and time.place)
        if not found:
            return
        row, label = min(found.items())
        what = "the total" if is_total_label(label) else f"the row {label!r}"
        others = f", with {len(found) - 1} more row(s) of totals or statistics" * (len(found) > 1)
        warnings.warn(f"{self.where(row)}: {what} is left out{others}", DataWarning, stacklevel=5)
        self.leave_out(found)

    def check_format(self, newest: int) -> None:
        if self.has("format"):
            check_format(int(self.numbers(self.need("format").place).max()), newest, self.path)

    def texts(self, name: str) -> list[str]:
        return self.cells(self.need(name).place)

    def within(self, name: str, lowest: float, highest: float, *, blanks: bool = False) -> Array:
        """Read a column in the unit that ends its name, if any, and check its range."""
        expected = Expected(split_name(name)[1] or "1", lowest, highest)
        return self.values(self.need(name), expected, blanks=blanks)

    def values(self, column: Column, expected: Expected, *, blanks: bool = False) -> Array:
        if expected.unit in _UNITS_OF_SPANS:
            self.require_unmerged(column.place)
        values, kinds, in_cells = self.checked(column.place, blanks=blanks)
        self.used.add(column.place)
        self._refuse_sentinels(column.place, values)
        for kind, unit in enumerate(in_cells):
            if (unit := unit or column.unit or "") and (rows := kinds == kind).any():
                values[rows] = self._converted(values[rows], unit, expected.unit, column.place)
        if (wrong := (values < expected.lowest) | (values > expected.highest)).any():
            row, unit = int(wrong.argmax()), expected.unit or "1"
            shown = f" {unit.replace('**', '')}" * (unit != "1")
            example = {"K": "degC", "degC": "K", "1": "%"}.get(unit, unit.replace("/s", "/h"))
            stated = column.unit or kinds[row]
            hint = f", or state the column's unit, as in [{example.replace('**', '')}]" * (
                not stated
            )
            raise InputError(
                f"{self.where(row)}: {self.label(column.place)} is {values[row]:g}{shown}, outside "
                f"{expected.lowest:g} to {expected.highest:g}; correct it{hint}"
            )
        return values

    def _converted(self, values: Array, unit: str, wanted: str | None, place: int) -> Array:
        found = (
            values
            if wanted is None and unit.strip() != "%"
            else converted(values, unit, wanted or "?")
        )
        if found is None and EITHER in unit:
            raise InputError(
                f"{self.path}: {self.label(place)} may be in {unit}; write the unit in its own "
                "case, or state it in brackets with --map"
            )
        if found is None and wanted == "1/s" and converted(values, unit, "Hz") is not None:
            raise InputError(
                f"{self.path}: {self.label(place)} is in {unit}, and the model's 1/s may count "
                "revolutions or radians; declare the variable's units as Hz or as rad/s"
            )
        if found is None:
            own = (
                f"in {wanted.replace('**', '')}"
                if wanted not in (None, "1")
                else "as a plain number"
            )
            raise InputError(
                f"{self.path}: {split_heading(self.label(place))[0]} is in {unit}, which does not "
                f"convert: it is taken {own}"
            )
        return found

    def _refuse_sentinels(self, place: int, values: Array) -> None:
        read = values[np.isfinite(values)]
        if NO_SENTINELS in self.missing_markers or not len(read):
            return
        for extreme in {read.min(), read.max()}:
            others = read[read != extreme]
            if abs(extreme) >= 99 and is_sentinel(extreme) and len(others):
                margin = max(3 * np.ptp(others), 0.5 * np.abs(others).max())
                if not others.min() - margin <= extreme <= others.max() + margin:
                    raise InputError(
                        f"{self.where(int((values == extreme).argmax()))}: {self.label(place)} is "
                        f"{extreme:g}, which loggers write for no reading; leave it blank, or "
                        f"give --missing={extreme:g}"
                    )

    def times(self, column: Column, unit: str | None, sample: float | None = None) -> Array:
        """Read a time column in `unit`. Timestamps need a unit, and count from the first row.

        The expected `sample`, in that unit, tells a spreadsheet's serial dates from plain numbers.
        """
        self.require_calculated([column.place])
        self.used.add(column.place)
        cells = self.sample(column.place)
        if cells and is_date(cells[0]) and not cells[0].isdecimal():
            blocks = self.column(column.place).blocks()
            seconds, held = read_stamps(blocks, self.where, dated=True).seconds, "stamps"
        elif holds_serial_dates(self, column.place, column.unit, unit, sample):
            seconds, held = serial_seconds(self.numbers(column.place)), "serial dates"
        elif (joined := self._with_dates(column, sample)) is not None:
            seconds, held = joined, "times of day"
        else:
            return self.values(column, Expected(unit))
        if unit is None:
            raise InputError(
                f"{self.path}: {self.label(column.place)} holds {held}, and the model does not "
                "declare its `time_units`; do so, or give the time as a number"
            )
        if np.isnan(seconds).any():
            row = int(np.isnan(seconds).argmax())
            raise InputError(f"{self.where(row)}: {self.column(column.place)[row]!r} is not a time")
        return self._converted(seconds - seconds[0], "s", unit, column.place)

    def _with_dates(self, time: Column, sample: float | None) -> Array | None:
        """The seconds, if the column holds a spreadsheet's times of day beside its dates."""
        dates = self._by_name.get("date", [])
        if len(dates) != 1 or time.unit or key(self.names[time.place]) != "time":
            return None
        if (seconds := with_times_of_day(self, dates[0].place, time.place, sample)) is not None:
            self.used.add(dates[0].place)
        return seconds

    def unused(self) -> list[int]:
        places = (i for i in range(len(self.names)) if i not in self.used)
        return [i for i in places if self.names[i] or self.sample(i)]

    def unused_note(self, known: Iterable[str] = ()) -> str | None:
        """A note that lists the unused columns, each with any close match among the known names.

        An unused column that the user has mapped raises `InputError`.
        """
        free = [n for n in (*known, *self._asked) if not self._is_taken(n)]
        notes = []
        for place in self.unused():
            near = nearest(name := split_heading(self.label(place))[0], free)
            if place in self.mapped:
                raise InputError(
                    f"{self.path}: {self.header.names[place]} is mapped to {name!r}, which is not "
                    f"read here; {suggest(name, dict.fromkeys(free))}"
                )
            notes.append(
                self.label(place) + f" ({suggest(near, [near])})" if near else self.label(place)
            )
        return f"not used: {', '.join(notes)}" if notes else None

    def _is_taken(self, name: str) -> bool:
        found = self._by_name.get(_normalised(name)) or self._by_stem.get(
            _normalised(split_name(name)[0])
        )
        return any(each.place in self.used for each in found or ())
