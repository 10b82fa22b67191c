"""A ship's log of engine load or power, as a load that holds from each stamp to the next."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pccopt.errors import InputError, suggest
from pccopt.files import PathLike
from pccopt.io import log_columns as columns
from pccopt.numerics.arrays import Array
from pccopt.plant.parameters import PlantParameters
from pccopt.tables.numbers import split_number
from pccopt.tables.stamps import DATE_ORDERS, stamps_s
from pccopt.tables.table import MISSING, Table
from pccopt.voyage.loads import MAX_VOYAGE_HOURS, LoadLog

# Engines run a little over their rating, and a shaft at rest reads a little under zero.
_LOWEST_LOAD, _HIGHEST_LOAD = -0.03, 1.15


def read_log(
    path: PathLike,
    *,
    column: str | Sequence[str] = (),
    rated_kw: float = PlantParameters().total_engine_power_kW,
    load_unit: str | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> LoadLog:
    """Read CSV, TSV or xlsx. Each option settles what the file itself may leave open.

    `rated_kw` is that of all main engines together.
    """
    for given, choices in (
        (load_unit, columns.LOAD_UNITS),
        (time_unit, columns.TIME_UNITS_S),
        (date_order, DATE_ORDERS),
    ):
        if given is not None and given not in choices:
            raise InputError(f"no option {given!r}; {suggest(given, choices)}")
    if not 0 < rated_kw < np.inf:
        raise InputError(f"the rated power must be positive, not {rated_kw}")
    table = Table.read(Path(path), decimal=decimal, encoding=encoding, sheet=sheet)
    when = columns.time_columns(table, time_column)
    what = columns.load_columns(table, [column] if isinstance(column, str) else column, when)
    table.keep([*when, *what])
    notes: list[str] = []
    _drop_footers_and_blanks(table, when[0], what, notes)
    times_s = _times_s(table, when, time_unit, date_order, notes)
    loads = _loads(table, what, load_unit, rated_kw, notes)

    if (np.diff(times_s) < 0).any():
        notes.append("rows were sorted by time")
    times_s, place = np.unique((times_s - times_s.min()).round(6), return_inverse=True)
    merged = np.bincount(place, loads) / np.bincount(place)
    if len(merged) < len(loads):
        differing = "; their loads differ and were averaged" * (
            not np.allclose(merged[place], loads)
        )
        notes.append(f"{len(loads) - len(merged)} rows repeat a time{differing}")
    if len(times_s) < 2:
        raise InputError(f"{path} needs loads at two different times at least")
    if times_s[-1] > 3600 * MAX_VOYAGE_HOURS:
        raise InputError(
            f"{path} spans {times_s[-1] / 86_400:.0f} days, "
            f"and the limit is {MAX_VOYAGE_HOURS // 24}; "
            "check its dates, --date-order and --time-unit"
        )
    steps_s = np.diff(times_s)
    gaps = steps_s > 10 * np.median(steps_s)
    if gaps.any():
        notes.append(
            f"the load is held across {gaps.sum()} gaps, the longest of {steps_s.max():g} s"
        )
    return LoadLog(times_s, merged, tuple(notes))


def _drop_footers_and_blanks(table: Table, when: int, what: list[int], notes: list[str]) -> None:
    stamps = table.cells(when)
    rows = np.flatnonzero([any(map(str.isdigit, cell)) for cell in stamps])
    blank = np.all([[cell.casefold() in MISSING for cell in table.cells(i)] for i in what], axis=0)
    keep = ~blank & [cell.casefold() not in MISSING for cell in stamps]
    keep[rows[-1] + 1 if len(rows) else 0 :] = False
    if not keep.any():
        raise InputError(f"{table.path} has no row with both a time and a load")
    if not keep.all():
        notes.append(f"{(~keep).sum()} rows without a time or a load were left out")
        table.select(keep)


def _times_s(
    table: Table, when: list[int], unit: str | None, order: str | None, notes: list[str]
) -> Array:
    label = " and ".join(map(table.label, when))
    if columns.is_stamped(table, when[0]) and not (
        unit and split_number(table.cells(when[0])[0])[0]
    ):
        notes.append(f"time: {label}, as stamps")
        cells = table.cells(when[0])
        if when[1:]:
            days = (cell.removesuffix(" 00:00:00") for cell in cells)
            cells = [
                f"{day} {clock}" for day, clock in zip(days, table.cells(when[1]), strict=True)
            ]
        return stamps_s(cells, order, table.where)
    values = table.numbers(when[0])
    unit = unit or columns.time_unit(table, when[0])
    if unit is not None:
        notes.append(f"time: {label}, in {unit}")
        return values * columns.TIME_UNITS_S[unit]
    for per_s in (1, 1e3, 1e6, 1e9):
        if values.min() / per_s > 5e8 and values.max() / per_s < 5e9:
            notes.append(f"time: {label}, as Unix time")
            return (values - values.min()) / per_s
    raise InputError(
        f"{table.path}: {label} runs from {values.min():g} to {values.max():g} and has no unit; "
        "give --time-unit s, min, h or d (which also serves for a spreadsheet's serial dates)"
    )


def _guess_unit(table: Table, column: int, highest: float, rated_kw: float) -> str:
    meaning = columns.named_as(table, column)
    if highest > 100 * _HIGHEST_LOAD and (meaning != "load" or highest > 500):
        return "kW"
    if meaning != "power" and highest <= 2:
        return "fraction"
    if meaning == "load" or (meaning is None and highest > _HIGHEST_LOAD * rated_kw / 1000):
        return "percent"
    if highest == 0:
        return "kW"
    raise InputError(
        f"{table.path}: {table.label(column)} reaches {highest:g} and has no unit; "
        "give --load-unit fraction, percent, kW or MW"
    )


def _loads(
    table: Table, what: list[int], unit: str | None, rated_kw: float, notes: list[str]
) -> Array:
    values = np.array([table.numbers(column, blanks=True) for column in what])
    if np.isnan(values).any():
        engine, row = np.argwhere(np.isnan(values))[0]
        raise InputError(
            f"{table.where(row)}: {table.label(what[engine])} is blank while another engine has a "
            "value; write 0 if it was stopped, or choose the engines with --column"
        )
    units = [
        unit
        or columns.load_unit(table, column)
        or _guess_unit(table, column, values.max(), rated_kw)
        for column in what
    ]
    for column, each in zip(what, units, strict=True):
        assumed = "" if unit or columns.load_unit(table, column) else " (judged from the values)"
        notes.append(f"load: {table.label(column)}, in {each}{assumed}")
    if {"kW", "MW"} & set(units):
        notes.append(f"rated power: {rated_kw:g} kW")
    shares = {
        "fraction": 1 / len(what),
        "percent": 0.01 / len(what),
        "kW": 1 / rated_kw,
        "MW": 1e3 / rated_kw,
    }
    loads: Array = np.array([shares[each] for each in units]) @ values
    wrong = (loads < _LOWEST_LOAD) | (loads > _HIGHEST_LOAD)
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.where(row)}: {values[:, row].sum():g} in {units[0]} "
            f"is a load of {loads[row]:.3g}, "
            "outside 0 to 1; correct the row, --rated-kw or --load-unit"
        )
    clipped = (loads < 0) | (loads > 1 + 1e-9)
    if clipped.any():
        notes.append(f"{clipped.sum()} loads just outside 0 to 1 were clipped")
    return np.clip(loads, 0, 1)
