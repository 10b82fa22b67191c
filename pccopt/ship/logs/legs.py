"""Telling a table of legs from a log, as both may have hours and a load."""

import numpy as np

from pccopt.errors import InputError
from pccopt.ship.logs import names
from pccopt.tables.numbers import split_number, to_number
from pccopt.tables.table import Table
from pccopt.tables.timestamps import is_clock, is_date

_SPAN = "hours|days|duration|durée|dauer"
_UNITS = "h|hrs?|hours|d|days|min|leg|in"
_ROUTE_COLUMNS = "legs?|leg name|empty tank|priced share( %)?"


def _heads_legs(row: list[str]) -> bool:
    named = any(names.consists_of(cell, _ROUTE_COLUMNS) for cell in row)
    return named and any(names.consists_of(cell, _SPAN, _UNITS) for cell in row)


def holds_legs(table: Table) -> bool:
    """Whether the hours in the first rows are the durations of legs, and not elapsed time."""
    if any(_heads_legs(row) for row in table.header.title):  # a word in the first leg hid it
        return True
    spans = [i for i, name in enumerate(table.names) if names.consists_of(name, _SPAN, _UNITS)]
    timed = any(names.mentions(name, "time|timestamp|t|elapsed") for name in table.names)
    if timed or any(is_date(cell) or is_clock(cell) for cell in table.head[0]):
        return False
    of_route = any(names.consists_of(name, _ROUTE_COLUMNS) for name in table.names)
    by_distance = of_route and any(names.mentions(name, "distance") for name in table.names)
    if not spans:
        return by_distance
    texts = [split_number(row[spans[0]])[0] for row in table.head if len(row) > spans[0]]
    hours = np.array([to_number(text, "," if "," in text else ".") for text in texts if text])
    if not len(hours):
        return by_distance
    if (hours <= 0).any():
        return False
    steps = np.diff(hours)
    monotonic = len(steps) > 0 and ((steps > 0).mean() > 0.9 or (steps < 0).mean() > 0.9)
    if of_route:
        return not (monotonic and len(hours) > 8)  # a long monotonic column is a time
    if monotonic:
        return False
    if any(names.consists_of(name, "name") for name in table.names):
        return True
    raise InputError(
        f"{table.path}: {table.label(spans[0])} may be how long each leg lasts, or the time since "
        "the start; for legs, add a column `leg` with their names, and for a log give "
        f"--time-column {spans[0] + 1}"
    )
