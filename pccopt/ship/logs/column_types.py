"""Infer the type of a column from a sample of its cells."""

import re
from collections.abc import Callable, Iterable

from pccopt.ship.logs import names, vocabulary
from pccopt.tables.numbers import split_number
from pccopt.tables.table import Table
from pccopt.tables.timestamps import is_clock, is_date

# The largest longitude, written as degrees and minutes. No ship's power in W stays under it.
_MAX_LONGITUDE = 18_000


def _mostly(table: Table, column: int, test: Callable[[str], object]) -> bool:
    cells = table.sample(column)
    return sum(bool(test(cell)) for cell in cells) > len(cells) / 2


def holds_dates(table: Table, column: int) -> bool:
    return _mostly(table, column, is_date)


def holds_clocks(table: Table, column: int) -> bool:
    return _mostly(table, column, is_clock)


def holds_numbers(table: Table, column: int) -> bool:
    return _mostly(table, column, lambda cell: split_number(cell)[0])


def has_a_number(table: Table, column: int) -> bool:
    return any(split_number(cell)[0] for cell in table.sample(column))


def are_compass_points(texts: Iterable[str]) -> bool:
    found = [re.fullmatch(vocabulary.COMPASS_POINT, text.strip("° ").casefold()) for text in texts]
    return bool(found) and all(found)


def may_be_watts(table: Table, column: int) -> bool:
    """Whether a W beside this column's numbers may be their unit, and not west."""
    parsed = names.meaning(table.names[column])
    if parsed.quantity in ("load", "power"):
        return True
    if parsed.measures in vocabulary.BY_COMPASS or not holds_numbers(table, column):
        return False
    return bool((abs(table.readings(column, lenient=True).values) > _MAX_LONGITUDE).any())


def holds_compass_points(table: Table, column: int) -> bool:
    """Whether it holds a hemisphere, or where the wind comes from."""
    cells = {*table.sample(column)}
    if not are_compass_points(cells):
        return False
    if cells != {"W"} or table.names[column] or column == 0:
        return True
    return bool(names.meaning(table.names[column - 1]).unit) or not may_be_watts(table, column - 1)
