"""Header detection: find the title rows, the names, the units and the first row of data."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pccopt.tables.cells import clean, is_absent
from pccopt.tables.numbers import split_number
from pccopt.tables.summary_rows import is_summary_label
from pccopt.tables.timestamps import is_date
from pccopt.tables.units import is_usual_unit
from pccopt.tables.workbook import Row

SAMPLED_ROWS = 200
_DATA_CELL = re.compile(r"[+\-−]?[.,]?\d")
# What loggers write under a column's unit.
STATISTIC = re.compile(r"avg|smp|mean|tot|float\d*|double|int\d*|string|datetime|", re.IGNORECASE)


class Header(NamedTuple):
    """The column names. `rows` are the header's rows, and `title` the rows above them.

    A name includes any heading that is merged over several columns above it. `short_names` then
    has the names without those headings, wherever that still tells the columns apart.
    """

    names: list[str]
    rows: list[list[str]]
    title: list[list[str]]
    first_line: int
    short_names: tuple[str, ...] = ()


def is_data(cells: list[str], min_numbers: int = 2) -> bool:
    return sum(bool(_DATA_CELL.match(cell)) or is_date(cell) for cell in cells) >= min_numbers


def _holds_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    units = [cell for cell in filled if is_usual_unit(cell) or re.fullmatch(r"[\[(].*[\])]", cell)]
    # The time's format or a label may stand among them.
    return bool(units) and 2 * len(units) >= len(filled) - (cells[0] not in ("", *units))


def _is_named_row_with_gaps(cells: list[str], following: list[str]) -> bool:
    """Whether this is a row of data with missing values, judged by the row that follows it.

    Both must start with a label, and have numbers or missing values in the same columns.
    """
    if len(cells) != len(following) or not all(row[0][:1].isalpha() for row in (cells, following)):
        return False
    under = [cell for cell, below in zip(cells, following, strict=True) if _DATA_CELL.match(below)]
    given = [split_number(cell) for cell in under if not is_absent(cell)]
    return bool(given) and all(number and not unit for number, unit in given)


def first_rows(rows: Iterable[Row]) -> list[Row]:
    """A table's first rows that are not empty, from which its layout is inferred."""
    cleaned = ((line, [*map(clean, cells)]) for line, cells in rows)
    return list(itertools.islice((row for row in cleaned if any(row[1])), SAMPLED_ROWS))


def find_header(head: list[Row]) -> Header | None:
    """Find the header among a table's first rows. Returns None if they hold no data."""
    # A row of totals next to the header could pass for the header, or for the first row of data.
    totals = {line for line, cells in head if is_summary_label(cells[0]) and is_data(cells, 1)}
    others = [row for row in head if row[0] not in totals]
    header = _find_header(others) if totals else None
    if header is None or not header.rows:
        return _find_header(head)
    last_line = max(line for line, _ in others if line < header.first_line)
    below = (line for line in totals if line > last_line)
    return header._replace(first_line=min([header.first_line, *below]))


def _find_header(head: list[Row]) -> Header | None:
    for min_numbers in (2, 1):
        if data := [i for i, (_, cells) in enumerate(head) if is_data(cells, min_numbers)]:
            break
    else:
        return None
    width = Counter(len(head[i][1]) for i in data).most_common(1)[0][0]
    filled = float(np.median([sum(map(bool, head[i][1])) for i in data]))

    def full(cells: list[str]) -> bool:
        return sum(map(bool, cells)) >= max(min(2, filled), filled / 2)

    def starts_like_data(cells: list[str]) -> bool:
        return bool(_DATA_CELL.match(cells[0])) or any(map(is_date, cells))

    first = next(i for i in data if full(head[i][1]))
    # Numeric tags make a header look like data, except for the name of the time column.
    first_cell, following = (
        head[first][1][0],
        [cells[0] for _, cells in head[first + 1 : first + 3]],
    )
    if (
        first_cell[:1].isalpha()
        and not is_date(first_cell)
        and following
        and all(map(is_date, following))
    ):
        first += 1
    # The data may start with rows that have missing values, or only a time.
    while first and starts_like_data(head[first - 1][1]) and len(head[first - 1][1]) > width / 2:
        first -= 1
    while first > 1 and _is_named_row_with_gaps(head[first - 1][1], head[first][1]):
        first -= 1
    # With no header above it, a row with a name above numbers is one, though it looks like data.
    top, *below = (cells[0] for _, cells in head[first : first + 3])
    is_name = top[:1].isalpha() and not (is_date(top) or is_absent(top))
    has_header = any(full(cells) for _, cells in head[:first])
    if is_name and not has_header and below and all(map(_DATA_CELL.match, below)):
        first += 1
    above = [cells for _, cells in head[:first]]
    named = [i for i, cells in enumerate(above) if full(cells) and not starts_like_data(cells)]
    named = named or [i for i in range(first)[-1:] if len(above[i]) == width]
    while named[1:] and all(map(STATISTIC.fullmatch, above[named[-1]])):
        named.pop()
    if named[1:] and _holds_units(above[named[-1]]) and len(above[named[-2]]) >= width - 1:
        named.pop()
    if not named:
        return Header([""] * width, [], above, head[first][0])
    at = named[-1]
    over = [row for row in above[:at][-1:] if all(map(is_usual_unit, filter(None, row)))]
    beside = above[at + 1 : at + 3] + [row for row in over if len(row) == width]
    units = next(filter(_holds_units, beside), [])
    names = [
        " ".join(name.lstrip("# ").split()) + f" [{unit.strip('[]()')}]" * bool(unit.strip("[]()-"))
        for name, unit in itertools.zip_longest(above[at], units, fillvalue="")
    ]
    names += [""] * (width - len(names))
    return Header(names, [above[at], *[units] * bool(units)], above[:at], head[first][0])
