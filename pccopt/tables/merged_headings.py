"""Name the columns under headings that are merged over several columns or rows."""

from collections import Counter

from pccopt.tables.header import STATISTIC, Header, is_data
from pccopt.tables.sheet_xml import Merge
from pccopt.tables.timestamps import is_clock, is_date
from pccopt.tables.units import is_usual_unit, split_heading
from pccopt.tables.workbook import Row

# These look like units too.
_SUBHEADINGS = frozenset(("A", "C", "D", "S", "PS", "min", "Min", "MIN"))


def _cell(cells: list[str], column: int) -> str:
    return " ".join(cells[column].split()) if column < len(cells) else ""


def _first_column(cells: list[str]) -> int:
    return next(column for column, cell in enumerate(cells) if cell)


def _line_of_names(header: Header, head: list[Row]) -> int:
    return next(line for line, cells in head if cells is header.rows[0])


def _is_title(cells: list[str], first_column: int) -> bool:
    """Whether a row is about the whole table: one text at its left edge, or `Voyage: 12`."""
    filled = [cell for cell in cells if cell]
    alone = len(filled) == 1 and any(cells[: first_column + 1])
    return alone or any(":" in cell or cell[0] == "#" or is_date(cell) for cell in filled)


def with_implied_merges(header: Header, head: list[Row]) -> Header:
    """Read a header of two rows that has lost its merged ranges, as it does when saved as CSV.

    The sign of it is a first column that is named in the upper row alone.
    """
    if not header.rows:
        return header
    at = [line for line, _ in head].index(_line_of_names(header, head))
    (upper_line, upper), (line, lower) = head[at - 1], head[at]
    first = _first_column(upper)
    if (
        upper_line != line - 1
        or any(lower[: first + 1])
        or first > _first_column(dict(head)[header.first_line])
    ):
        return header
    if _is_title(upper, first) or is_data(upper):
        return header
    merges = [Merge(upper_line, line, first, first)]
    for left in (column for column, cell in enumerate(upper) if cell and _cell(lower, column)):
        right = left
        while _cell(lower, right + 1) and not _cell(upper, right + 1):
            right += 1
        merges.append(Merge(upper_line, upper_line, left, right))
    return with_merges(header, head, merges, {*range(len(lower))})


def _numbers_its_group(row: Row, merges: list[Merge]) -> bool:
    """Whether a row only counts the columns under merged headings, as 1, 2 and 3."""
    line, cells = row
    groups = [merge for merge in merges if merge.bottom == line - 1 and merge.right > merge.left]
    counted = {
        i: str(i - each.left + 1) for each in groups for i in range(each.left, each.right + 1)
    }
    filled = {column: cell for column, cell in enumerate(cells) if cell}
    return len(filled) > 1 and filled.items() <= counted.items()


def _first_line_of_data(header: Header, head: list[Row], merges: list[Merge]) -> int:
    """Subheadings that are numbers pass for data, until the merged ranges are known."""
    names_line = _line_of_names(header, head)
    bottom = max((each.bottom for each in merges if each.top <= names_line), default=0)
    for row in head:
        if row[0] >= header.first_line:
            is_heading = row[0] <= bottom and not any(map(is_date, row[1]))
            if not (is_heading or _numbers_its_group(row, merges)):
                return row[0]
    return header.first_line


def _heading_lines(
    header: Header, rows: dict[int, list[str]], names_line: int, merges: list[Merge]
) -> list[int]:
    """The row of names, and the rows above and below it that merged ranges tie to it."""
    first_column = _first_column(rows[header.first_line])
    lines = [names_line]
    while (above := lines[0] - 1) in rows:
        reaching = [merge for merge in merges if merge.top <= above <= merge.bottom]
        is_tied = any(merge.bottom > above for merge in reaching)
        if not is_tied and (not reaching or _is_title(rows[above], first_column)):
            break
        lines.insert(0, above)
    for line in (line for line in rows if names_line < line < header.first_line):
        is_tied = any(merge.bottom >= line - 1 and merge.top in lines for merge in merges)
        is_units = any(rows[line] is each for each in header.rows)
        if is_units or (is_tied and not all(map(STATISTIC.fullmatch, rows[line]))):
            lines.append(line)
    return lines


def _joined(parts: list[str], unit_below: str) -> tuple[str, str]:
    """A column's name with its upper headings and without them. The lowest unit ends both."""
    words, unit = [], ""
    for part in parts:
        name, stated = split_heading(part)
        is_unit = stated is not None and is_usual_unit(stated) and stated not in ("S", "PS")
        words.append(name if is_unit else part)
        unit = f" ({stated})" if is_unit else unit
    if unit_below.strip("[]()-"):
        # Under a heading that has a unit already, PS or min is a subheading.
        if unit and (unit_below in _SUBHEADINGS or not is_usual_unit(unit_below)):
            words.append(unit_below)
        else:
            unit = f" [{unit_below.strip('[]()')}]"
    words = [word for word in words if word]
    if len(words) > 1 and not unit and is_usual_unit(words[-1]) and words[-1] != "PS":
        unit = f" [{words.pop()}]" if len(words[-1]) > 1 or words[-1] == "%" else ""
    return (" ".join(words) + unit).strip(), ("".join(words[-1:]) + unit).strip()


def with_merges(header: Header, head: list[Row], merges: list[Merge], filled: set[int]) -> Header:
    """Give each column the headings that are merged above it, as in `Generator Power (kW)`.

    `filled` are the columns that hold any data, however far down.
    """
    if not header.rows:
        return header
    rows, names_line = dict(head), _line_of_names(header, head)
    merges = [m for m in merges if m.top < header.first_line and _cell(rows.get(m.top, []), m.left)]
    if not merges:
        return header
    shifted = header._replace(first_line=_first_line_of_data(header, head, merges))
    lines = _heading_lines(shifted, rows, names_line, merges)
    if not (merges := [merge for merge in merges if merge.top in lines]):
        return header
    data = [cells for line, cells in head if line >= shifted.first_line]
    units = header.rows[1] if header.rows[1:] else []
    spanned = (i + 1 for i in filled if any(m.left <= i <= m.right for m in merges))
    width = max(len(header.names), *(len(rows[line]) for line in lines), *spanned)
    names, short_names, dated = [], [], []
    for column in range(width):
        cells = [cell for row in data if (cell := _cell(row, column))]
        texts = {line: _cell(rows[line], column) for line in lines}
        # A range may be merged only to widen a column. The others that it covers are then empty.
        if any(texts.values()) or column in filled:
            texts |= {
                m.top: _cell(rows[m.top], m.left) for m in merges if m.left < column <= m.right
            }
        below = next((texts.pop(line) for line in lines if rows[line] is units), None)
        parts = list(dict.fromkeys(filter(None, texts.values())))
        name, short_name = _joined(parts, _cell(units, column) if below is None else below)
        names.append(name)
        short_names.append(short_name)
        dated.append(bool(cells) and (is_date(cells[0]) or is_clock(cells[0])))
    counts = Counter(split_heading(name)[0] for name in short_names)
    for column, name in enumerate(short_names):
        if counts[split_heading(name)[0]] > 1:
            short_names[column] = names[column]
        elif dated[column]:  # a heading such as General says nothing of a time
            names[column] = name
    title = [cells for line, cells in head if line < lines[0] and cells is not units]
    return Header(names, [rows[line] for line in lines], title, shifted.first_line, (*short_names,))
