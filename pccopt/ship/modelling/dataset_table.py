"""Find and read the columns of a data set's table that hold states."""

import csv
import io
import re
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import DataWarning, InputError
from pccopt.files import PathLike, encoding_of, open_limited
from pccopt.plant.conditions import SHIP, VESSEL, logged_range
from pccopt.tables.cells import TEXT
from pccopt.tables.file import TableFile
from pccopt.tables.quantities import Column, Expected, Quantities
from pccopt.tables.sources import MAX_TEXT_MB
from pccopt.tables.table import key
from pccopt.tables.units import converted, split_heading, split_name, split_symbols
from pccopt.tables.writer import unescaped

# The columns with which `Dataset.save` starts, before those of the conditions.
LEADING_COLUMNS = ("format", "episode", "time_s")
_OPENINGS = [(*LEADING_COLUMNS, *each.keys) for each in (SHIP, VESSEL)]
# A data set is read without its plant, so a part of each state's name gives its unit.
_STATE_UNITS = {
    "temperature": "K",
    "concentration": "kmol/m**3",
    "solute": "kmol/m**3",
    "vapour_flow": "m**3/s",
    "stored": "t",
    "liquefied": "kg/s",
    "": "1",
}
_PLANT_PREFIXES = (
    "absorber.", "desorber.", "stripper.", "exchanger.", "reboiler.", "rich_sump.", "lean_tank.",
    "liquefaction.", "tank.stored",
)  # fmt: skip


def _expected(state: str) -> Expected:
    unit = next(unit for part, unit in _STATE_UNITS.items() if part in state.casefold())
    return Expected(unit, *logged_range(state, unit))


def _converts(unit: str | None, state: str, *, literal: bool = False) -> bool:
    wanted = str(_expected(state).unit)
    return converted(np.ones(1), unit or "?", wanted, literal=literal) is not None


def _dotted_name(heading: str) -> str | None:
    """A name such as reboiler.temperature, without any unit that follows it."""
    name = split_heading(heading)[0]
    stem, unit = split_name(name)
    if stem != split_symbols(name)[0] and not _converts(unit, stem):
        stem = split_symbols(name)[0]  # a word such as rpm may be part of the name
    return stem if re.fullmatch(r"\w+(\.\w+)+", stem) else None


def _may_state_unit(heading: str) -> bool:
    """Whether a unit in this heading is one to convert, and no part of the state's name."""
    if (name := _dotted_name(heading)) is None:
        return False
    if name != split_symbols(split_heading(heading)[0])[0]:
        return False  # releases 1 and 2 stored a name such as tank.stored_tons as it is
    if name.startswith(_PLANT_PREFIXES):
        return True
    unit = split_heading(heading)[1] if re.search(r" [\[(]", heading) else None
    return _converts(unit, name, literal=True)


def _rejoined(cells: Sequence[str]) -> list[str]:
    """Releases 1 and 2 did not quote headings, so a name such as x[1,2] came apart."""
    joined: list[str] = []
    for cell in cells:
        if joined and joined[-1].count("[") > joined[-1].count("]"):
            joined[-1] += "," + cell
        else:
            joined.append(cell)
    return joined


class DatasetTable(Quantities):
    """A data set's table.

    After the columns with which `Dataset.save` starts, every column of numbers is a state,
    whatever its name. In any other table, a state is known by its dotted name.
    """

    def __init__(self, path: PathLike) -> None:
        self._encoding = path.encoding if isinstance(path, TableFile) else None
        self._exact_names: dict[int, str] = {}
        super().__init__(path)

    def _saved_headings(self) -> list[str]:
        """Untidied, as they were given to `Dataset.save`. Empty for a file in another dialect."""
        starts = tuple(",".join(each) + "," for each in _OPENINGS)
        with open_limited(self.path, MAX_TEXT_MB) as file:
            start = file.read(max(map(len, starts)) + 3).decode("utf-8-sig", "replace")
            if not start.startswith(starts) or len(self.header.rows) != 1:
                return []
            file.seek(0)
            encoding = encoding_of(file, self._encoding)
            file.seek(0)
            text = io.TextIOWrapper(file, encoding, "replace", newline="")
            cells = next(csv.reader(text, skipinitialspace=True))
        cells[0], width = LEADING_COLUMNS[0], max(map(len, self.head))
        if any(cells[width:]) and len(cells := _rejoined(cells)) != width:
            raise InputError(
                f"{self.path} has more headings than its {width} columns; quote any name that "
                "holds a comma"
            )
        return [unescaped(cell) for cell in cells] + [""] * (width - len(cells))

    def _rename(self, names: Mapping[str, str]) -> None:
        """Also hide exact names from the search by spelling, where `Load` would rival `load`."""
        saved = self._saved_headings() or list(self.names)
        keys = [key(split_heading(name)[0]) for name in saved]
        openings = (each for each in _OPENINGS if keys[: len(each)] == [*map(key, each)])
        first = min(map(len, openings), default=len(saved))
        exact = [i for i in range(first, len(saved)) if not _may_state_unit(saved[i])]
        self.names = [name if i in exact else name.strip() for i, name in enumerate(saved)]
        super()._rename(names)
        if exact:  # a label such as Total would make a column of numbers pass for text
            self.drop_total(Column(LEADING_COLUMNS.index("time_s"), None))
        for place in exact:
            if place in self.mapped | self.left_out or not (saved[place] or self.sample(place)):
                continue
            if not (self.readings(place, lenient=True).kinds == TEXT).any():
                self._exact_names[place], self.names[place] = saved[place], ""

    def label(self, column: int) -> str:
        return self._exact_names.get(column) or super().label(column)

    def states(self) -> tuple[tuple[str, ...], Array]:
        """The states' names, and their values with shape (rows, states).

        Call it once the other columns are read, as it warns of those that are left.
        """
        names, columns = [], []
        for place in sorted({*self.unused(), *self._exact_names}):
            if (name := self._exact_names.get(place)) is not None:
                column, expected = Column(place, None), Expected(_expected(name).unit)
            elif (name := _dotted_name(self.names[place])) is not None:
                column, expected = self.need(name), _expected(name)
            else:
                continue
            names.append(name)
            columns.append(self.values(column, expected, blanks=True))
        if not names:
            raise InputError(f"{self.path} has no state column, such as reboiler.temperature")
        dotted = (re.sub("[_ ]", ".", self.names[place], count=1) for place in self.unused())
        if note := self.unused_note(name for name in dotted if name.startswith(_PLANT_PREFIXES)):
            warnings.warn(f"{self.path}: {note}", DataWarning, stacklevel=4)
        return tuple(names), np.column_stack(columns)
