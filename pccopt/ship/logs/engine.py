"""One engine's cells as readings in the order of time, with every doubt settled or named."""

import datetime
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.ship.logs.channels import Channel, Layout
from pccopt.ship.logs.marks import find_marks
from pccopt.ship.logs.notes import counted, listed, typed
from pccopt.ship.logs.times import Clock
from pccopt.ship.logs.zones import as_utc
from pccopt.tables.cells import MARK, NO_MARKS, TEXT, Readings, is_absent


class Logged(NamedTuple):
    channel: Channel
    times_s: Array
    read: Readings


def _with_times(
    layout: Layout, channel: Channel, read: Readings, clock: Clock, times_s: Array
) -> Indices | slice:
    """The places of the rows that have a time. A footer has none, and is no fault."""
    table, timeless = layout.table, np.isnan(times_s)
    if not timeless.any():
        return slice(None)
    last, lost = channel.rows[~timeless].max(initial=-1), []
    for row in channel.rows[timeless & (read.kinds >= 0)][:1000].tolist():
        cells = [table.column(column)[row] for column in clock.columns]
        if not any(map(is_absent, cells)) and (row < last or any(map(str.isdigit, "".join(cells)))):
            raise InputError(f"{table.where(row)}: {' '.join(cells)[:40]!r} is not a time")
        if row < last:
            lost.append(row)
        if len(lost) > 20:
            break
    if timeless.all():
        raise InputError(f"{table.path} has no row with both a time and a load")
    if lost:
        text = f"readings without a time were left out, the first on {table.line(lost[0])}"
        layout.notes.add(text, warn=True)
    layout.notes.add(f"{counted(int(timeless.sum()), 'row')} without a time: left out")
    return np.flatnonzero(~timeless)


def _in_utc(
    layout: Layout, rows: Indices, times_s: Array, clock: Clock, zone: datetime.tzinfo | None
) -> Array:
    table = layout.table
    if zone is not None and clock.dated and clock.offset_s is None:
        times_s = as_utc(times_s, zone)
        if np.isnan(times_s).any():
            row = rows[np.isnan(times_s).argmax()]
            raise InputError(
                f"{table.where(row)}: clocks in {zone} skip this time; check --time-zone"
            )
    steps_s = np.diff(times_s)
    if not (back := steps_s < 0).any():
        return times_s
    if 2 * back.sum() > np.count_nonzero(steps_s):
        steps_s, back = -steps_s, steps_s > 0
    layout.notes.add("rows were sorted by time")
    set_back = back & (steps_s >= -2 * 3600)
    if zone is None and clock.dated and clock.offset_s is None and set_back.any():
        layout.notes.add(
            f"the clock runs back on {table.line(rows[set_back.argmax() + 1])}; if it was set "
            "back, give --time-zone, such as Europe/Oslo",
            warn=True,
        )
    return times_s


def _without_marks(layout: Layout, channel: Channel, read: Readings) -> None:
    table = layout.table
    if NO_MARKS not in table.marks:
        marked = find_marks(read.values)
        read.values[marked], read.kinds[marked] = np.nan, MARK
    if len(rows := channel.rows[read.kinds == MARK]):
        cells = list(dict.fromkeys(table.column(channel.column)[row] for row in rows[:10].tolist()))
        layout.notes.add(
            f"{channel.label}: no reading in {counted(len(rows), 'row')} with {listed(cells, 3)}, "
            f"the first on {table.line(rows.min())}"
        )


def logged(
    layout: Layout,
    channel: Channel,
    clock: Clock,
    step_s: float | None,
    zone: datetime.tzinfo | None,
) -> Logged:
    table, read = layout.table, layout.readings(channel)
    if step_s is not None:
        times_s = step_s * np.arange(len(channel.rows), dtype=float)
    else:
        times_s = clock.seconds if len(channel.rows) == len(table) else clock.seconds[channel.rows]
    kept = _with_times(layout, channel, read, clock, times_s)
    rows = channel.rows[kept]
    times_s = _in_utc(layout, rows, times_s[kept], clock, zone)
    order = np.argsort(times_s, kind="stable") if (np.diff(times_s) < 0).any() else slice(None)
    channel = replace(channel, rows=rows[order])
    read = Readings(read.values[kept][order], read.kinds[kept][order], read.units)
    if (read.kinds == TEXT).any():
        cell = table.column(channel.column)[row := channel.rows[read.kinds == TEXT].min()][:40]
        raise InputError(
            f"{table.where(row)}: {cell!r} in {channel.label} is not a number; if it means no "
            f"reading, give {typed('--missing', cell)}"
        )
    _without_marks(layout, channel, read)
    if np.isnan(read.values).all():
        hint = f", or give --missing {NO_MARKS} if its marks count" * bool(MARK in read.kinds)
        raise InputError(
            f"{table.path}: {channel.label} has no reading; choose another --column{hint}"
        )
    return Logged(channel, times_s[order], read)
