"""Recognise the rows of totals and other statistics that people add to a table."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.tables.cells import Cells
from pccopt.tables.numbers import split_number, to_number
from pccopt.tables.timestamps import is_date, read_stamps

_TOTAL = (
    r"(sub[ -]?)?(totals?|totale|totaal|totalt)|sums?|summe|summa|somme|gesamt(summe|ergebnis)?"
    r"|合计|合計|итого|[Σ∑]"
)
_STATISTIC = (
    r"averages?|avg|means?|median|mittel(wert)?|durchschnitt|moyenne|promedio|平均|count|summary"
    r"|m(in|ax)(imum)?|st(d|andard)?\.? ?dev(iation)?|std"
)
_QUALIFIER = (
    r"grand|overall|weighted|column|daily|weekly|monthly|day|week|month|year|period|shift|run"
    r"|voyage|route|trip|all|rows|values|legs|of|for|the|général|general|[\d./:-]+"
)
_ANY_WORD = re.compile(f"{_TOTAL}|{_STATISTIC}", re.IGNORECASE)
_TOTAL_WORD = re.compile(rf"(?<!\w)({_TOTAL})(?!\w)", re.IGNORECASE)
_WORD = rf"(?:{_TOTAL}|{_STATISTIC})"
_WHOLE_WORD = re.compile(rf"(?<!\w){_WORD}(?!\w)", re.IGNORECASE)
_LABEL = re.compile(
    rf"[*=> -]*(?:(?:{_QUALIFIER}) )*{_WORD}(?: ?[/&] ?{_WORD})?\.?(?: (?:{_QUALIFIER}))*"
    r"(?: ?\([^()]*\))?[*=:> -]*",
    re.IGNORECASE,
)
# Quicker to search for than the words themselves, and absent from a block of plain numbers.
_LETTERS = re.compile(r"[^\W\d]{2}|[Σ∑]")
_MAX_LABEL_LENGTH = 60
_MEAN_TOLERANCE = 0.01
_MAX_ROWS_AT_FOOT = 20
_SAMPLED_CELLS = 50


@functools.lru_cache(maxsize=1024)
def is_summary_label(cell: str) -> bool:
    """Whether a cell says Total, Grand total, Sum, Average, Max or the like, and nothing else."""
    if len(cell) > _MAX_LABEL_LENGTH or not _ANY_WORD.search(cell):
        return False
    # "5 min" is a duration.
    return not split_number(cell)[1] and _LABEL.fullmatch(" ".join(cell.split())) is not None


def is_total_label(cell: str) -> bool:
    return is_summary_label(cell) and _TOTAL_WORD.search(cell) is not None


def _number(cell: str) -> float:
    text = split_number(cell)[0]
    return to_number(text, "," if text.rfind(",") > text.rfind(".") else ".")


def _is_time(cell: str) -> bool:
    return is_date(cell) or (bool(split_number(cell)[0]) and not is_summary_label(cell))


def _mentions_summary(cell: str) -> bool:
    return _WHOLE_WORD.search(cell) is not None and not _is_time(cell)


def _advances(times: Cells, earlier: int, later: int) -> bool:
    cells = [times[earlier], times[later]]
    if not all(map(is_date, cells)):
        return not _number(cells[1]) <= _number(cells[0])
    return cells[0] != cells[1] and any(
        np.diff(_stamps_s(cells, order))[0] > 0 for order in ("dmy", "mdy")
    )


def _stamps_s(cells: list[str], order: str) -> Array:
    try:
        return read_stamps([cells], str, dated=True, order=order).seconds
    except InputError:
        return np.full(len(cells), np.nan)


def _holds_numbers(column: Cells) -> bool:
    others = [cell for cell in column.sample(_SAMPLED_CELLS) if not is_summary_label(cell)]
    return bool(others) and all(split_number(cell)[0] for cell in others)


def _is_mean(columns: Sequence[Cells], row: int) -> bool:
    """Whether a row has a number that is the mean of the unequal ones above it."""
    for column in columns:
        *above, value = map(_number, itertools.islice(column, row + 1))
        if np.ptp(above) > 0 and abs(value - np.mean(above)) <= _MEAN_TOLERANCE * abs(value):
            return True
    return False


def summary_rows(columns: Sequence[Cells], count: int, time: int | None) -> dict[int, str]:
    """Find the rows that sum up others, with their labels.

    A label alone does not decide, as a reading may have the remark "max", or a row the name
    "Average".

    Args:
        columns: The table's cells.
        count: The number of rows.
        time: The index of the column of times, if there is one.
    """
    labels: dict[int, str] = {}
    among_numbers: dict[int, str] = {}
    for column in columns:
        found = column.find(is_summary_label, _LETTERS)
        # A historian may say Average in every row.
        usual = {label for label, rows in Counter(found.values()).items() if rows > count / 2}
        labels = {row: label for row, label in found.items() if label not in usual} | labels
        if found and _holds_numbers(column):
            among_numbers |= {row: label for row, label in found.items() if is_total_label(label)}
    end = count
    while end - 1 in labels and end > max(1, count - _MAX_ROWS_AT_FOOT):
        end -= 1
    if time is None:
        # At the table's foot, the statistics start with a total or with a true mean.
        starts = (
            row
            for row in range(end, count)
            if is_total_label(labels[row]) or (row > 1 and _is_mean(columns, row))
        )
        first = next(starts, count)
        return {row: each for row, each in labels.items() if row >= first or is_total_label(each)}
    times = columns[time]
    cells = enumerate(times if labels else ())
    untimed = {row: labels[row] for row, cell in cells if row in labels and not _is_time(cell)}
    # In the place of a time, any text with such a word will do, as in "Total for March".
    untimed |= times.find(_mentions_summary, _LETTERS)
    at_foot = {
        row: labels[row]
        for row in range(end, count)
        if is_total_label(labels[row]) or not _advances(times, end - 1, row)
    }
    found = at_foot | untimed | among_numbers
    return found if len(found) < count else {}
