"""Infer the type of a column from a sample of its cells."""

from collections.abc import Callable

from pccopt.tables.numbers import split_number
from pccopt.tables.table import Table
from pccopt.tables.timestamps import is_clock, is_date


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
