"""Make one table of a workbook: choose its sheets, fill their merged cells, and join them."""

import bisect
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pccopt.errors import InputError
from pccopt.tables.header import SAMPLED_ROWS, Header, find_header, first_rows, is_data
from pccopt.tables.merged_headings import with_implied_merges, with_merges
from pccopt.tables.numbers import split_number
from pccopt.tables.summary_rows import is_summary_label
from pccopt.tables.timestamps import is_date
from pccopt.tables.workbook import Row, Sheet, read_sheets

# More than a sheet can have. The lines of joined sheets are numbered on in steps of this.
_LINES_PER_SHEET = 2**21
_MAX_JOINED_SHEETS = 2000


class Workbook(NamedTuple):
    """A workbook's table. The dictionaries give, by column, the first line of a doubtful cell.

    Attributes:
        uncalculated: Formulas with no stored value.
        merged_down: Numbers that are merged over several rows, and now stand in each.
        merged_across: Numbers that are merged over several columns of data.
    """

    sheets: list[str]
    header: Header
    rows: list[Row]
    uncalculated: dict[int, int]
    merged_down: dict[int, int]
    merged_across: dict[int, int]

    def describe(self, line: int) -> str:
        sheet, line = divmod(line, _LINES_PER_SHEET)
        return f"sheet {self.sheets[sheet]!r}, " * (len(self.sheets) > 1) + f"line {line}"


def uncalculated_error(path: Path, place: str, columns: str) -> InputError:
    return InputError(
        f"{path}, {place}: the formulas in {columns} have no stored values; open the workbook in "
        "a spreadsheet program, recalculate it and save it"
    )


def read_workbook(path: Path, content: bytes, names: Sequence[str]) -> Workbook:
    """Join the named sheets in that order, or else take the only sheet that holds data."""
    if twice := next((name for i, name in enumerate(names) if name in names[:i]), None):
        raise InputError(f"{path}: --sheet names {twice!r} twice")
    if len(names) > _MAX_JOINED_SHEETS:
        raise InputError(f"{path}: at most {_MAX_JOINED_SHEETS} sheets can be joined")
    sheets = read_sheets(path, content, names)
    first, *others = (
        _table_of(path, each) for each in (sheets if names else _chosen(path, sheets))
    )
    for other in others:
        _append(path, first, other)
    return first


def _chosen(path: Path, sheets: list[Sheet]) -> list[Sheet]:
    for min_numbers in (2, 1):
        filled = [
            sheet
            for sheet in sheets
            if sum(is_data(cells, min_numbers) for _, cells in sheet.rows[:SAMPLED_ROWS]) > 1
        ]
        if len(filled) > 1:
            raise InputError(
                f"{path} has data on the sheets {', '.join(sheet.name for sheet in filled)}; "
                "choose one with --sheet, or give --sheet for each of those to join"
            )
        if filled:
            return filled
    # A table may have one row, or only formulas below its first.
    filled = [s for s in sheets if s.uncalculated or any(is_data(cells) for _, cells in s.rows)]
    if len(filled) != 1:
        raise InputError(f"{path} holds no rows of data")
    return filled


def _table_of(path: Path, sheet: Sheet) -> Workbook:
    head = first_rows(sheet.rows)
    if (header := find_header(head)) is None:
        if sheet.uncalculated:
            line = min(min(lines) for lines in sheet.uncalculated.values())
            raise uncalculated_error(path, f"line {line}", f"the sheet {sheet.name!r}")
        raise InputError(f"{path} holds no rows of data on the sheet {sheet.name!r}")
    data = (cells for line, cells in sheet.rows if line >= header.first_line and sheet.merges)
    filled = {column for cells in data for column, cell in enumerate(cells) if cell}
    merged = with_merges(header, head, sheet.merges, filled | {*sheet.uncalculated})
    header = with_implied_merges(header, head) if merged is header else merged
    book = Workbook([sheet.name], header, sheet.rows, _uncalculated(path, sheet, header), {}, {})
    _fill_merged_cells(book, sheet)
    return book


def _rows_between(rows: list[Row], top: int, bottom: int) -> list[Row]:
    first, end = (
        bisect.bisect_left(rows, line, key=lambda row: row[0]) for line in (top, bottom + 1)
    )
    return rows[first:end]


def _uncalculated(path: Path, sheet: Sheet, header: Header) -> dict[int, int]:
    """Formulas in a title or in a row of totals do not count, as those rows are not read."""

    def is_total(line: int) -> bool:
        rows = _rows_between(sheet.rows, line, line)
        return any(is_summary_label(cell) for _, cells in rows for cell in cells) and not any(
            is_date(cell) for _, cells in rows for cell in cells
        )

    found = {}
    for column, lines in sheet.uncalculated.items():
        in_data = (line for line in lines if line >= header.first_line and not is_total(line))
        if first := next(in_data, None):
            found[column] = first
        is_nameless = header.names[column : column + 1] == [""]
        if is_nameless and header.first_line - 1 in lines:
            raise uncalculated_error(path, f"line {header.first_line - 1}", "the headings")
    return found


def _fill_merged_cells(book: Workbook, sheet: Sheet) -> None:
    """Repeat a merged cell in each row that it covers, and note the numbers among them."""
    names = book.header.names
    for top, bottom, left, right in sorted(sheet.merges):
        rows = _rows_between(sheet.rows, top, bottom)
        if top < book.header.first_line or not rows or rows[0][0] != top:
            continue
        if not (value := "".join(rows[0][1][left : left + 1])):
            continue
        number = "" if is_date(value) else split_number(value)[0]
        is_number = bool(number.strip("+-0.,"))  # zero is the same for each and in all
        beside = [i for i in range(left + 1, min(right + 1, len(names))) if names[i]]
        if is_number and beside and not any(map(is_summary_label, rows[0][1])):
            for column in (left, *beside):
                book.merged_across.setdefault(column, top)
        if is_number and rows[1:]:
            book.merged_down.setdefault(left, top)
        for _, cells in rows:
            for column in (left, *beside) if number and not is_number else (left,):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = value


def _append(path: Path, book: Workbook, other: Workbook) -> None:
    """Add another sheet's rows, with its columns in the order of the first sheet's."""
    ours, theirs = (_numbered(each.header.names) for each in (book, other))
    for one, two, lacking in ((ours, theirs, other), (theirs, ours, book)):
        if missing := [name for name in one.values() if name[0] and name not in two.values()]:
            raise InputError(
                f"{path}: the sheets {book.sheets[0]!r} and {other.sheets[0]!r} cannot be joined, "
                f"as {lacking.sheets[0]!r} has no column {missing[0][0]!r}; give them the same "
                "headings, or choose one with --sheet"
            )
    places = {name: column for column, name in theirs.items()}
    order = [places.get(name) for name in ours.values()]
    offset, taken = len(book.sheets) * _LINES_PER_SHEET, set(order)
    for line, cells in other.rows:
        if line >= other.header.first_line and cells not in other.header.rows:
            # Cells under no heading stay at the end, where they are rejected if they hold anything.
            others = [cell for i, cell in enumerate(cells) if i not in taken]
            cells[:] = ["" if i is None or i >= len(cells) else cells[i] for i in order] + others
            book.rows.append((offset + line, cells))
    for mine, added in (
        (book.uncalculated, other.uncalculated),
        (book.merged_down, other.merged_down),
        (book.merged_across, other.merged_across),
    ):
        for column, source in enumerate(order):
            if source is not None and source in added:
                mine.setdefault(column, offset + added[source])
    book.sheets.extend(other.sheets)


def _numbered(names: list[str]) -> dict[int, tuple[str, int]]:
    """Each column's name, and how many columns before it have the same."""
    return {column: (name, names[:column].count(name)) for column, name in enumerate(names)}
