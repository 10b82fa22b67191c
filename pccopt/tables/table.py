"""Tables as people export them: CSV, TSV or xlsx, in any of the usual dialects."""

import csv
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

import numpy as np

from pccopt.errors import InputError, suggest
from pccopt.files import decode, read_bytes
from pccopt.numerics.arrays import Array, Mask
from pccopt.tables.numbers import decimal_marks, split_number, to_number
from pccopt.tables.stamps import is_date
from pccopt.tables.workbook import Row, read_sheets

MAX_FILE_MB = 500
MAX_ROWS = 5_000_000
_SAMPLED_ROWS = 200
MISSING = frozenset(
    ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "?", "#value!", "#div/0!")
)
_DATA_CELL = re.compile(r"[+\-−]?[.,]?\d")


def key(name: str) -> str:
    """A column's name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


def _clean(cell: str) -> str:
    cell = cell.strip().strip("\u200b\ufeff")
    # Spreadsheets mark a cell as text in these two ways.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.lstrip("'").strip()


def _is_data(cells: list[str]) -> bool:
    return sum(bool(_DATA_CELL.match(cell)) or is_date(cell) for cell in cells) >= 2


class Table:
    """Finds the dialect and the header. Rows are parsed when columns are asked for."""

    def __init__(self, path: Path, source: str | list[Row], decimal: str | None) -> None:
        self.path, self._source, self._decimal = path, source, decimal
        self.delimiter = ""
        if isinstance(source, str):
            declared = re.match(r'"?sep=(.)"?\n', source)
            self.delimiter = declared[1] if declared else max("\t;|, ", key=self._fit)
        else:
            self._decimal = decimal or "."
        head = list(itertools.islice(self._rows(self.delimiter), _SAMPLED_ROWS))
        data = [i for i, (_, cells) in enumerate(head) if _is_data(cells)]
        if not data:
            raise InputError(f"{path} holds no rows of data with at least two columns")
        width = Counter(len(head[i][1]) for i in data).most_common(1)[0][0]
        filled = float(np.median([sum(map(bool, head[i][1])) for i in data]))

        def full(cells: list[str]) -> bool:
            return sum(map(bool, cells)) >= max(2, filled / 2)

        first = next(i for i in data if full(head[i][1]))
        above = [cells for _, cells in head[:first] if full(cells)]
        # A row with a gap can open the data, and it is no header.
        while above and any(_DATA_CELL.match(cell) for cell in above[-1][:1]) and first > 0:
            first = max(i for i in range(first) if head[i][1] is above[-1])
            above.pop()
        self.names = self._header(above, width)
        self.has_header = bool(above)
        self._first_line = head[first][0]
        self._last_heading = above[-1] if above else []
        self.sample = [cells + [""] * (width - len(cells)) for _, cells in head[first:]]
        self._columns: dict[int, list[str]] = {}
        self.lines: list[int] = []

    @staticmethod
    def _header(above: list[list[str]], width: int) -> list[str]:
        names = above[-1] if above else []
        unit = re.compile(r"[\[(].*[\])]|-|%|[kmKM]?[wW]|s|sec|min|h|hr|utc|UTC|")
        if len(above) > 1 and sum(bool(unit.fullmatch(cell)) for cell in names) > len(names) / 2:
            pairs = itertools.zip_longest(above[-2], names, fillvalue="")
            names = [f"{name} [{unit.strip('[]()')}]" if unit else name for name, unit in pairs]
        names = [" ".join(name.lstrip("# ").split()) for name in names]
        return names + [""] * (width - len(names))

    @classmethod
    def read(
        cls,
        path: Path,
        *,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> Self:
        if decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {decimal!r}")
        content = read_bytes(path, MAX_FILE_MB)
        if content.startswith(b"PK\x03\x04"):
            return cls(path, _sheet_rows(path, content, sheet), decimal)
        text = decode(content, encoding)
        if "\0" in text[:10_000]:
            raise InputError(f"{path} is not text; save it as CSV or xlsx")
        if text.count("\n") > MAX_ROWS:
            raise InputError(f"{path} has more than the limit of {MAX_ROWS} rows")
        return cls(path, text, decimal)

    def _fit(self, delimiter: str) -> float:
        """The share of rows that this delimiter cuts into the same two or more cells."""
        try:
            rows = [cells for _, cells in itertools.islice(self._rows(delimiter), _SAMPLED_ROWS)]
        except InputError:
            return 0
        widths = Counter(len(cells) for cells in rows if _is_data(cells))
        share = max(widths.values(), default=0) / max(len(rows), 1)
        # Commas and spaces also occur inside cells, so they need a clear lead.
        return share * {",": 0.5, " ": 0.01}.get(delimiter, 1)

    def _rows(self, delimiter: str) -> Iterator[Row]:
        if not isinstance(self._source, str):
            yield from self._source
            return
        lines = (match[0] for match in re.finditer(r"[^\n]*\n?", self._source))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            for count, cells in enumerate(reader):
                if any(cell.strip() for cell in cells):
                    yield (
                        reader.line_num,
                        [*map(_clean, cells)] if count < 2 * _SAMPLED_ROWS else cells,
                    )
        except csv.Error as error:
            raise InputError(f"{self.path}, line {reader.line_num}: {error}") from None

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def has(self, name: str) -> bool:
        return key(name) in map(key, self.names)

    def find(self, name: str) -> int:
        """A column by name, or by its number from 1."""
        found = [i for i, each in enumerate(self.names) if each == name]
        found = found or [i for i, each in enumerate(self.names) if each and key(each) == key(name)]
        if len(found) > 1:
            raise InputError(
                f"{self.path} has {len(found)} columns named {name!r}; give its number"
            )
        if found:
            return found[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        choices = [each or str(i + 1) for i, each in enumerate(self.names)]
        raise InputError(f"{self.path} has no column {name!r}; {suggest(name, choices)}")

    def keep(self, columns: Iterable[int]) -> None:
        """Read these columns alone, which spares memory on a wide file."""
        self._columns, self.lines = {column: [] for column in columns}, []
        for line, cells in self._rows(self.delimiter):
            comment = cells[0].startswith("#") and cells[0].strip().lower() not in MISSING
            if line < self._first_line or comment or cells == self._last_heading:
                continue
            if any(cell.strip() for cell in cells[len(self.names) :]):
                raise InputError(
                    f"{self.path}, line {line}: {len(cells)} cells where {len(self.names)} are "
                    "expected; quote any cell that holds the delimiter"
                )
            self.lines.append(line)
            for column, kept in self._columns.items():
                kept.append(_clean(cells[column]) if column < len(cells) else "")

    def select(self, rows: Mask) -> None:
        """Forget the other rows of the kept columns."""
        self.lines = list(itertools.compress(self.lines, rows))
        self._columns = {
            i: list(itertools.compress(cells, rows)) for i, cells in self._columns.items()
        }

    def cells(self, column: int | str) -> list[str]:
        column = self.find(column) if isinstance(column, str) else column
        if column not in self._columns:
            self.keep(range(len(self.names)))
        return self._columns[column]

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def numbers(self, column: int | str, *, blanks: bool = False) -> Array:
        """A column's numbers. With `blanks`, a missing value becomes NaN."""
        column = self.find(column) if isinstance(column, str) else column
        cells = self.cells(column)
        texts = [split_number(cell)[0] for cell in cells]
        decimal = self._decimal_mark(texts, column)
        values = np.full(len(cells), np.nan)
        for row, text in enumerate(texts):
            if blanks and cells[row].casefold() in MISSING:
                continue
            values[row] = to_number(text, decimal)
            if not np.isfinite(values[row]):
                raise InputError(
                    f"{self.where(row)}: {cells[row][:40]!r} in {self.label(column)} "
                    "is not a number"
                )
        return values

    def _decimal_mark(self, texts: list[str], column: int) -> str:
        marks = decimal_marks(texts)
        if len(marks) == 1:
            return self._decimal if self._decimal and self.delimiter else marks.pop()
        if self._decimal or marks:
            return self._decimal or "."
        unclear = next((text for text in texts if "," in text or "." in text), None)
        if unclear is None or (
            self.delimiter in ",\t |" and "," not in unclear and "," not in self._marks
        ):
            return "."
        if len(self._marks) == 1:
            return next(iter(self._marks))
        raise InputError(
            f"{self.path}: {unclear!r} in {self.label(column)} may hold a decimal mark or a "
            "thousands separator; say which is the decimal mark (--decimal . or --decimal ,)"
        )

    @functools.cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the first rows show in any column."""
        plain = (
            cell for row in self.sample for cell in row if not re.fullmatch(r"\d+\.\d+\.\d+", cell)
        )
        return decimal_marks(split_number(cell)[0] for cell in plain)


def _sheet_rows(path: Path, content: bytes, sheet: str | None) -> list[Row]:
    pages = read_sheets(path, content, sheet)
    filled = [
        name for name, rows in pages.items() if sum(_is_data(row) for _, row in rows[:200]) > 1
    ]
    if len(filled) > 1:
        raise InputError(
            f"{path} has data on the sheets {', '.join(filled)}; choose one with --sheet"
        )
    return pages[filled[0]] if filled else []
