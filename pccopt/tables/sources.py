"""Open a table's file, detect its format and delimiter, and stream its rows."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pccopt.errors import InputError
from pccopt.files import encoding_of, open_limited, read_bytes
from pccopt.tables.header import Header, find_header, first_rows, is_data
from pccopt.tables.json_rows import json_rows
from pccopt.tables.merged_headings import with_implied_merges
from pccopt.tables.sheets import Workbook, read_workbook
from pccopt.tables.workbook import Row

MAX_TEXT_MB = 2000
MAX_OTHER_MB = 500
# Two words above two numbers, all followed by commas. Later cells may hold any other delimiter.
_PLAIN_CSV = re.compile(r'\w+,\w+,(?:"[^"]*"|[^"\n])*\n(?:[\d.e+-]+,){2}')


class Source(NamedTuple):
    """A stream of rows. `delimiter` is empty for xlsx and JSON; `place` is line or record."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""
    place: str = "line"
    workbook: Workbook | None = None

    def head(self) -> list[Row]:
        return first_rows(self.rows())

    def header(self, head: list[Row]) -> Header | None:
        if self.workbook:
            return self.workbook.header
        if self.place == "record":  # names in JSON are names, even if they are numbers
            header = find_header([(line, cells if line else ["name"]) for line, cells in head])
            return header and header._replace(names=head[0][1], rows=[head[0][1]], first_line=1)
        header = find_header(head)
        return header and with_implied_merges(header, head)

    def describe(self, line: int) -> str:
        return self.workbook.describe(line) if self.workbook else f"{self.place} {line}"


def open_source(path: Path, encoding: str | None, sheets: Sequence[str]) -> Source:
    with open_limited(path, MAX_TEXT_MB) as file:
        if file.read(4) == b"PK\x03\x04":
            book = read_workbook(path, read_bytes(path, MAX_OTHER_MB), sheets)
            return Source(lambda: iter(book.rows), workbook=book)
        file.seek(0)
        encoding = encoding_of(file, encoding)
        file.seek(0)
        start = file.read(40_000).decode(encoding, errors="replace").lstrip("\ufeff")
    if "\0" in start:
        raise InputError(f"{path} is not text; save it as CSV or xlsx")
    if path.suffix.lower() == ".json" or re.match(r'\s*(\{\s*["}]|\[\s*[{\[\]])', start):
        rows = json_rows(path, read_bytes(path, MAX_OTHER_MB).decode(encoding, errors="replace"))
        return Source(lambda: iter(rows), place="record")
    if declared := re.match(r'"?sep=(.)"?[\r\n]', start):
        return _delimited(path, encoding, declared[1])
    if _PLAIN_CSV.match(start):
        return _delimited(path, encoding, ",")
    sources = [_delimited(path, encoding, delimiter) for delimiter in "\t;|, "]
    return max(sources, key=lambda source: (_score(source, 2), _score(source, 1)))


def _delimited(path: Path, encoding: str, delimiter: str) -> Source:
    def rows() -> Iterator[Row]:
        with open_limited(path, MAX_TEXT_MB) as file:
            text = io.TextIOWrapper(file, encoding, errors="replace")
            lines = itertools.chain([text.readline().lstrip("\ufeff")], text)
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            try:
                for cells in reader:
                    if cells:
                        yield reader.line_num, cells
            except csv.Error as error:
                raise InputError(f"{path}, line {reader.line_num}: {error}") from None

    return Source(rows, delimiter)


def _score(source: Source, numbers: int) -> float:
    """Score a delimiter: the share of rows with the same width and at least `numbers` numbers."""
    try:
        rows = [cells for _, cells in source.head()]
    except InputError:
        return 0
    widths = Counter(len(cells) for cells in rows if cells[1:] and is_data(cells, numbers))
    share = max(widths.values(), default=0) / max(len(rows), 1)
    if source.delimiter == " " and numbers == 1:
        return 0
    # Commas and spaces also occur inside cells, so they need a clear lead.
    return share * {",": 0.5, " ": 0.01}.get(source.delimiter, 1)
