"""Extract one channel's readings: sorted by time, in UTC, and without sentinel values."""

import datetime
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices, Mask
from pccopt.errors import InputError
from pccopt.ship.logs.channels import Channel, Layout
from pccopt.ship.logs.notes import counted, listed, shell_option
from pccopt.ship.logs.time_zones import as_utc
from pccopt.ship.logs.times import Clock
from pccopt.tables.cells import MARKER, NO_SENTINELS, TEXT, Readings, is_absent
from pccopt.tables.numbers import REGISTER_LIMITS, is_sentinel

# A possible sentinel is a reading if it is this near a neighbour, relative to the largest one.
_NEAR_SHARE = 0.05


class ChannelReadings(NamedTuple):
    channel: Channel
    times_s: Array
    read: Readings


def _with_times(
    layout: Layout, channel: Channel, read: Readings, clock: Clock, times_s: Array
) -> Indices | slice:
    """The indices of the rows that have a time. A footer without one is not an error."""
    table, untimed = layout.table, np.isnan(times_s)
    if not untimed.any():
        return slice(None)
    last, lost = channel.rows[~untimed].max(initial=-1), []
    for row in channel.rows[untimed & (read.kinds >= 0)][:1000].tolist():
        cells = [table.column(column)[row] for column in clock.columns]
        if not any(map(is_absent, cells)) and (row < last or any(map(str.isdigit, "".join(cells)))):
            raise InputError(f"{table.where(row)}: {' '.join(cells)[:40]!r} is not a time")
        if row < last:
            lost.append(row)
        if len(lost) > 20:
            break
    if untimed.all():
        raise InputError(f"{table.path} has no row with both a time and a load")
    if lost:
        text = f"readings without a time were left out, the first on {table.line(lost[0])}"
        layout.notes.add(text, warn=True)
    layout.notes.add(f"{counted(int(untimed.sum()), 'row')} without a time: left out")
    return np.flatnonzero(~untimed)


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


def _find_sentinels(values: Array) -> Mask:
    """Flag the sentinel values in a time-ordered series. Missing values are already NaN."""
    distinct = np.unique(values[np.isfinite(values)])
    # Testing the digits of every value would be slow, and sentinels are whole or end in 9 or 25.
    likely = (distinct < 0) | (np.floor(distinct) % 100 == 99)
    likely &= np.isin(np.round(np.abs(distinct) % 1, 4), (0, 0.25, 0.9, 0.99, 0.999, 0.9999))
    likely |= np.isin(np.abs(distinct), [*REGISTER_LIMITS]) | (distinct >= 1e20)
    suspects = [each for each in distinct[likely].tolist() if is_sentinel(each)]
    others = np.setdiff1d(distinct, suspects)
    typical = np.abs(others).max(initial=0)
    # Beside percentages or powers, 99 is a reading.
    suspects = [each for each in suspects if not 0 < each < 100 or 0 < typical <= 2]
    marked = np.isin(values, suspects)
    valid = np.flatnonzero(np.isfinite(values) & ~marked)
    if marked.any() and len(valid):
        rows = np.flatnonzero(marked)
        after = np.searchsorted(valid, rows)
        sides = values[valid[np.clip([after - 1, after], 0, len(valid) - 1)]]
        near = (np.abs(sides - values[rows]) <= _NEAR_SHARE * typical).any(axis=0)
        for suspect in suspects:
            own = values[rows] == suspect
            # A value that mostly stands out is a sentinel wherever it occurs.
            if 2 * near[own].sum() > own.sum():
                marked[rows[own & near]] = False
    return marked


def _remove_sentinels(layout: Layout, channel: Channel, read: Readings) -> None:
    table = layout.table
    if NO_SENTINELS not in table.missing_markers:
        marked = _find_sentinels(read.values)
        read.values[marked], read.kinds[marked] = np.nan, MARKER
    if len(rows := channel.rows[read.kinds == MARKER]):
        cells = list(dict.fromkeys(table.column(channel.column)[row] for row in rows[:10].tolist()))
        layout.notes.add(
            f"{channel.label}: no reading in {counted(len(rows), 'row')} with {listed(cells, 3)}, "
            f"the first on {table.line(rows.min())}"
        )


def read_channel(
    layout: Layout,
    channel: Channel,
    clock: Clock,
    step_s: float | None,
    zone: datetime.tzinfo | None,
) -> ChannelReadings:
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
            f"{table.where(row)}: {cell!r} in {channel.label} is not a number; if it marks a "
            f"missing value, give {shell_option('--missing', cell)}"
        )
    _remove_sentinels(layout, channel, read)
    if np.isnan(read.values).all():
        hint = (
            f", or give --missing {NO_SENTINELS} if its missing-value markers are real values"
            * bool(MARKER in read.kinds)
        )
        raise InputError(
            f"{table.path}: {channel.label} has no reading; choose another --column{hint}"
        )
    return ChannelReadings(channel, times_s[order], read)
