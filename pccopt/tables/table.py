"""Tables as people export them: CSV, TSV, xlsx or JSON, in any of the usual dialects."""

import array
import functools
import itertools
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from pccopt.arguments import require_type
from pccopt.arrays import Array
from pccopt.errors import DataWarning, InputError, suggest
from pccopt.files import PathLike
from pccopt.tables.cells import TEXT, Cells, Readings, clean, is_absent
from pccopt.tables.file import TableFile, sheet_names
from pccopt.tables.header import SAMPLED_ROWS
from pccopt.tables.numbers import decimal_marks, split_number
from pccopt.tables.sheets import uncalculated_error
from pccopt.tables.sources import open_source
from pccopt.tables.spellings import kind_of, standard_unit
from pccopt.tables.units import split_heading, split_name

MAX_ROWS = 20_000_000
# Larger blocks survive into the garbage collector's old generation, which slows it down.
_CELLS_PER_BLOCK = 40_000
_AMOUNTS = ("mass", "volume", "energy")


def key(name: str) -> str:
    """A column's name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


def _matches(name: str, names: Sequence[str]) -> list[int]:
    bare = [split_heading(each)[0] for each in names]
    # Try the exact spelling first, as the table may have both P and p.
    for headings, form in ((names, str), (bare, str), (names, key), (bare, key)):
        wanted = form(name)
        if found := [i for i, each in enumerate(headings) if wanted and form(each) == wanted]:
            return found
    return []


class Table:
    """A table whose dialect and header are detected. Rows are loaded on first use of a column."""

    def __init__(self, path: PathLike) -> None:
        require_type(path, str | os.PathLike, "a table", "the path of a file, or a TableFile")
        file = path if isinstance(path, TableFile) else TableFile(path)
        self.path = Path(file)
        self._source = open_source(self.path, file.encoding, sheet_names(file))
        self._decimal = file.decimal or (None if self._source.delimiter else ".")
        marks = [file.missing] if isinstance(file.missing, str | int | float) else file.missing
        self.missing_markers = frozenset(str(mark).strip().casefold() for mark in marks)
        head = self._source.head()
        if (header := self._source.header(head)) is None:
            raise InputError(f"{self.path} holds no rows of data")
        self.header = header
        self.names = self._headings()
        self.head = [cells for line, cells in head if line >= header.first_line]
        self._samples: dict[int, list[str]] = {}
        self.mapped, self.left_out = set[int](), set[int]()
        self._skipped_lines = set[int]()
        self._rename(file.columns)

    def _headings(self) -> list[str]:
        return list(self.header.names)

    def _rename(self, names: Mapping[str, str]) -> None:
        for old, new in names.items():
            if new and not self.matches(old) and self.matches(new):
                raise InputError(f"{self.path}: a map has the heading first, as in {new}={old}")
        renamed = {self.find(old): (new or "").strip() for old, new in names.items()}
        for column, name in renamed.items():
            unit = self._unit_kept(self.names[column], name)
            if unit and split_heading(name)[1] is None:
                name = name and f"{name} [{unit}]"
            self.names[column] = name
            (self.mapped if name else self.left_out).add(column)

    def _unit_kept(self, heading: str, name: str) -> str | None:
        """The unit that a column keeps when it is mapped to `name`."""
        return split_heading(heading)[1]

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def matches(self, name: str) -> list[int]:
        """The indices of the columns with this name, with or without their unit."""
        found = _matches(name, self.names)
        if self.header.short_names:  # with or without the merged heading above it
            found = found or _matches(name, self.header.names)
            found = found or _matches(name, self.header.short_names)
        return found

    def find(self, name: str) -> int:
        """A column by name, or by its number from 1."""
        found = self.matches(name)
        if len(found) > 1:
            raise InputError(
                f"{self.path} has {len(found)} columns named {name!r}; give its number"
            )
        if found:
            return found[0]
        number = name.removeprefix("column ")
        if number.isdecimal() and 1 <= int(number) <= len(self.names):
            return int(number) - 1
        choices = [each or str(i + 1) for i, each in enumerate(self.names)]
        raise InputError(f"{self.path} has no column {name!r}; {suggest(name, choices)}")

    def _data_rows(self, lines: "array.array[int]") -> Iterator[list[str]]:
        width, first_line, headings = len(self.names), self.header.first_line, self.header.rows
        header_starts, like_data = {row[0] for row in headings}, list[int]()
        for line, cells in self._source.rows():
            if line < first_line or line in self._skipped_lines:
                continue
            first_cell = cells[0].strip()
            if first_cell in header_starts or first_cell[:1] in "#\ufeff\x1a":
                cleaned = [*map(clean, cells)]
                comment = first_cell[:1] == "#" and not re.fullmatch(
                    r"#[A-Z/0]*[!?A]|#{3,}", first_cell
                )
                if comment and len(cells) == width and any(split_number(c)[0] for c in cleaned[1:]):
                    like_data.append(line)
                if comment or cleaned in headings or not any(cleaned):
                    continue
            if len(cells) != width:
                if any(map(clean, cells[width:])):
                    raise InputError(
                        f"{self.path}, {self._source.describe(line)}: {len(cells)} cells where "
                        f"{width} are expected; quote any cell that holds the delimiter"
                    )
                cells = (cells + [""] * width)[:width]
            lines.append(line)
            yield cells
        if like_data:
            warnings.warn(
                f"{self.path}: {len(like_data)} row(s) with data start with # and are skipped as "
                f"comments, from {self._source.describe(like_data[0])}; to keep one, put an "
                "apostrophe before the #",
                DataWarning,
                stacklevel=2,
            )

    @functools.cached_property
    def _content(self) -> tuple[list[Cells], "array.array[int]"]:
        columns, lines = [Cells() for _ in self.names], array.array("I")
        rows, count = self._data_rows(lines), max(1000, _CELLS_PER_BLOCK // (len(columns) + 5))
        while block := list(itertools.islice(rows, count)):
            if len(lines) > MAX_ROWS:
                raise InputError(f"{self.path} has more than the limit of {MAX_ROWS:,} rows")
            for column, cells in zip(columns, zip(*block, strict=True), strict=True):
                column.extend(cells)
        if not lines:
            raise InputError(f"{self.path} holds no rows of data")
        return columns, lines

    def leave_out(self, rows: Iterable[int]) -> None:
        """Remove rows. Those below them move up."""
        self._skipped_lines |= {self._content[1][row] for row in rows}
        del self._content
        self._samples.clear()

    def __len__(self) -> int:
        return len(self._content[1])

    def column(self, column: int) -> Cells:
        return self._content[0][column]

    def cells(self, column: int | str) -> list[str]:
        return list(self.column(self.find(column) if isinstance(column, str) else column))

    def sample(self, column: int) -> list[str]:
        """The first cells of a column that are not missing."""
        if column not in self._samples:
            self._samples[column] = self.column(column).sample(SAMPLED_ROWS)
        return self._samples[column]

    def line(self, row: int) -> str:
        return self._source.describe(self._content[1][row])

    def where(self, row: int) -> str:
        return f"{self.path}, {self.line(row)}"

    @property
    def uncalculated(self) -> list[int]:
        """The columns with formulas that have no stored value. Those cells are blank."""
        book = self._source.workbook
        return sorted(i for i in book.uncalculated if i < len(self.names)) if book else []

    def require_calculated(self, columns: Iterable[int]) -> None:
        """Raise `InputError` if any of these columns is among the `uncalculated`."""
        book, wrong = self._source.workbook, sorted({*columns} & {*self.uncalculated})
        if book and wrong:
            place = book.describe(book.uncalculated[wrong[0]])
            raise uncalculated_error(self.path, place, ", ".join(map(self.label, wrong)))

    def require_unmerged(self, column: int) -> None:
        """Raise `InputError` if a number is merged over rows, as an amount must not be repeated."""
        book = self._source.workbook
        if book and column in book.merged_down:
            raise InputError(
                f"{self.path}, {book.describe(book.merged_down[column])}: a number in "
                f"{self.label(column)} is merged over several rows, and may be that of each or "
                "their total; unmerge the cells, and give each row its own"
            )

    def _check_workbook_cells(self, column: int) -> None:
        if (book := self._source.workbook) is None:
            return
        self.require_calculated([column])
        if column in book.merged_across:
            raise InputError(
                f"{self.path}, {book.describe(book.merged_across[column])}: a number is merged "
                f"over {self.label(column)} and the column beside it, and may be that of each or "
                "their total; unmerge the cells, and give each column its own"
            )
        name, unit = split_heading(self.names[column])
        in_cells = (split_number(cell)[1] for cell in self.sample(column))
        stated = (unit or split_name(name)[1] or "", *in_cells)
        if any(kind_of(standard_unit(each, any_case=True)) in _AMOUNTS for each in stated):
            self.require_unmerged(column)

    def readings(self, column: int, *, lenient: bool = False) -> Readings:
        """Parse a column. With `lenient`, doubtful cells and decimal marks are not rejected."""
        if not lenient:
            self._check_workbook_cells(column)
        return self.column(column).readings(
            self._decimal_mark(column, lenient), self.missing_markers
        )

    def checked(self, column: int, *, blanks: bool = False) -> Readings:
        """Parse a column, rejecting text and, unless `blanks`, missing values."""
        found = self.readings(column)
        if (wrong := found.kinds == TEXT if blanks else found.kinds < 0).any():
            cell = self.column(column)[row := int(wrong.argmax())]
            hint = "; give --missing if it means no reading" * (blanks and not is_absent(cell))
            raise InputError(
                f"{self.where(row)}: {cell[:40]!r} in {self.label(column)} is not a number{hint}"
            )
        return found

    def numbers(self, column: int | str, *, blanks: bool = False) -> Array:
        """A column's numbers. With `blanks`, a missing value becomes NaN."""
        place = self.find(column) if isinstance(column, str) else column
        return self.checked(place, blanks=blanks).values

    def _decimal_mark(self, column: int, lenient: bool) -> str:
        delimiter = self._source.delimiter
        if self._decimal and delimiter:
            return self._decimal
        marks, ambiguous = self.column(column).decimal_marks()
        if len(marks) == 1:
            return marks.pop()
        if self._decimal or ambiguous is None:
            return self._decimal or "."
        if delimiter in ",\t |" and "," not in ambiguous and "," not in self._decimal_marks:
            return "."
        if len(self._decimal_marks) == 1 or lenient:
            return max(self._decimal_marks, default=".")
        raise InputError(
            f"{self.path}: {ambiguous!r} in {self.label(column)} may hold a decimal mark or a "
            "thousands separator; say which is the decimal mark (--decimal . or --decimal ,)"
        )

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that the first rows show in any column."""
        plain = (
            cell for row in self.head for cell in row if not re.fullmatch(r"\d+\.\d+\.\d+", cell)
        )
        return decimal_marks(split_number(cell)[0] for cell in plain)
