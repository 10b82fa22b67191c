"""Find a log's time columns, and convert them to seconds."""

import re
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.ship.logs import names, units
from pccopt.ship.logs.column_types import holds_clocks, holds_dates, holds_numbers
from pccopt.ship.logs.notes import Notes, listed, timespan
from pccopt.tables.numbers import split_number
from pccopt.tables.serial_dates import may_be_serial, serial_by_step, serial_seconds
from pccopt.tables.table import Table
from pccopt.tables.timestamps import has_clock, read_stamps

_TIME = re.compile(
    r"\b(t|tid|ora|hora|heure|czas|aika|epoch|unix|elapsed|utc|tempo|temps|tiempo)\b"
    r"|time|zeit|tijd|время|时间|時間|時刻|시간"
)
_IN_TONNES = re.compile(r"(?<=\w) ?[\[(]t(/\w+)?[\])]", re.IGNORECASE)
# Times that are not the row's own, and times that are used only if the log has no other.
_OTHER_TIMES = r"et[abdcs]|next|last|due|planned|expected|zone|offset|remaining|steaming"
_LAST_RESORT = (
    r"at[ad]|arrival|arrived|departure|departed|[bce]osp|running|created|modified|updated"
    r"|run|underway|way|sailing|propelling|sea|duration|(betriebs|fahr|lauf)(stunden|zeit)"
    r"|export\w*|received|uploaded|inserted|ingest\w*|sent|submitted"
)
_ROW_TIMES = r"time|stamp|timestamp|date|datetime|ts|t|report|noon|log|record|sample|local|lt|ship"
_UTC = r"utc|gmt"
_ENDING = r"end|to|until|stop"
_ZONE = r"zd|tz|zone|timezone|offset"
_SERIAL_DAY_OF_1970 = 25_569


class Clock(NamedTuple):
    """Each row's time, or NaN. If `dated`, it counts from 1970.

    `offset_s` is None unless the seconds are UTC. It is then that of the first stamp's zone.
    `spans_s` is how long each row lasts, if the log gives its end too.
    """

    seconds: Array
    columns: list[int]
    dated: bool = False
    offset_s: float | None = None
    ends_period: bool = False
    spans_s: Array | None = None


def _unit_in_name(name: str) -> str | None:
    found = [unit for word in names.words(name) if (unit := units.time_unit(word))]
    return found[-1] if found else None


def _ambiguous(table: Table, candidates: list[int]) -> InputError:
    if not candidates:
        return InputError(
            f"{table.path} shows no column of times; if its rows are evenly spaced, give --step, "
            "such as --step 10min, and else name the column with --time-column"
        )
    found = [f"{table.label(i)} (from {table.sample(i)[0]})" for i in candidates]
    return InputError(
        f"{table.path}: the time could be {listed(found)}; name it with --time-column"
    )


def _sampled_steps_s(table: Table, column: int, order: str | None) -> Array:
    try:
        seconds = read_stamps([table.sample(column)], table.where, dated=True, order=order).seconds
    except InputError:
        return np.array([np.nan])
    return np.diff(seconds)


def _preferred(table: Table, stamped: list[int], order: str | None) -> int:
    """Choose among timestamp columns. UTC is preferred, as local time jumps and repeats."""
    for preferred in (
        lambda name: names.mentions(name, _UTC),
        lambda name: not names.mentions(name, _ENDING),
        lambda name: names.consists_of(name, _ROW_TIMES, f"{_ROW_TIMES}|{_UTC}"),
    ):
        stamped = [i for i in stamped if preferred(table.names[i])] or stamped
    first, *others = (_sampled_steps_s(table, i, order) for i in stamped)
    if not all(np.array_equal(first, each) for each in others):
        raise _ambiguous(table, stamped)
    return stamped[0]


def _may_be_time(table: Table, column: int) -> bool:
    heading = " ".join(names.words(table.names[column]))
    named = _TIME.search(heading) or units.time_unit(heading)
    return bool(named) or holds_dates(table, column) or holds_clocks(table, column)


def _as_clock(cell: str) -> str:
    """Format whole hours, or four digits such as 0630, as a time of day."""
    if not cell.isdecimal():
        return cell
    return f"{cell[:2]}:{cell[2:]}" if len(cell) == 4 else f"{cell}:00"


def _holds_times_of_day(table: Table, column: int, daily: bool) -> bool:
    cells, unit = table.sample(column), _unit_in_name(table.names[column])
    if unit is None:
        return all(re.fullmatch(r"([01]\d|2[0-4])[0-5]\d", cell) for cell in cells)
    return unit == "h" and not daily and all(c.isdecimal() and int(c) <= 24 for c in cells)


def _time_columns(
    table: Table, name: str | None, order: str | None, others: list[int]
) -> list[int]:
    """One column, or a date and then a time of day."""
    every = [i for i in range(len(table.names)) if i not in others]
    own = [i for i in every if not names.mentions(table.names[i], _OTHER_TIMES)]
    best = [i for i in own if not names.mentions(table.names[i], _LAST_RESORT)]
    if any(_may_be_time(table, i) for i in best):
        own = best
    clocks = [i for i in own if holds_clocks(table, i)]
    if name is None:
        dates = [i for i in own if holds_dates(table, i)]
    elif holds_dates(table, chosen := table.find(name)):
        dates = [chosen]
    else:
        days = [i for i in own if holds_dates(table, i)] * (chosen in clocks)
        whole = len(days) == 1 and not any(map(has_clock, table.sample(days[0])))
        return [*days * whole, chosen]
    if full := [i for i in dates if any(map(has_clock, table.sample(i)))]:
        chosen = _preferred(table, full, order)
        plain = names.consists_of(table.names[chosen], _ROW_TIMES, f"{_ROW_TIMES}|{_UTC}")
        for day in (i for i in dates if i not in full and not plain):
            days_s, own_s = (np.nansum(_sampled_steps_s(table, i, order)) for i in (day, chosen))
            if days_s and abs(days_s - own_s) >= 86_400:
                raise _ambiguous(table, [day, chosen])
        return [chosen]
    if dates and clocks:
        day = _preferred(table, dates, order)
        return [day, min(clocks, key=lambda i: (abs(i - day), i < day))]
    if name is not None:
        return dates
    numeric = [i for i in own if holds_numbers(table, i) and i not in dates]
    numeric = [i for i in numeric if not names.meaning(table.names[i]).quantity]
    headings = {i: " ".join(names.words(_IN_TONNES.sub("", table.names[i]))) for i in numeric}
    timed = [i for i in numeric if _TIME.search(headings[i])]
    timed = timed or [
        i for i in numeric if units.time_unit(headings[i]) or "date" in headings[i].split()
    ]
    if dates and not clocks:
        daily = len({*table.sample(dates[0])}) == len(table.sample(dates[0])) > 1
        if len(timed) == 1 and _holds_times_of_day(table, timed[0], daily):
            return [_preferred(table, dates, order), timed[0]]
        # In a daily report, a numeric time is a duration, such as the hours under way.
        if not timed or daily:
            return [_preferred(table, dates, order)]
    if found := clocks or timed:
        if found[1:]:
            raise _ambiguous(table, found)
        return found
    if numeric[:1] == [0] and (len(every) == 2 or (len(every) > 2 and not table.header.rows)):
        values = table.readings(0, lenient=True).values
        if (
            abs(np.sign(np.diff(values)).sum()) > 0.3 * (len(values) - 1)
            and not names.meaning(table.names[0]).quantity
        ):
            return [0]
    raise _ambiguous(table, [i for i in every if holds_dates(table, i) or holds_clocks(table, i)])


def _from_timestamps(table: Table, columns: list[int], order: str | None, calendar: bool) -> Clock:
    blocks = table.column(columns[0]).blocks()
    if columns[1:]:
        blocks = (
            [
                f"{day.removesuffix(' 00:00:00')} {_as_clock(clock)}" if day and clock else ""
                for day, clock in zip(days, clocks, strict=True)
            ]
            for days, clocks in zip(blocks, table.column(columns[1]).blocks(), strict=True)
        )
    dated = holds_dates(table, columns[0])
    seconds, _, offset_s = read_stamps(
        blocks, table.where, dated=dated, order=order, calendar=calendar
    )
    if offset_s is None and names.mentions(table.names[columns[-1]], _UTC):
        offset_s = 0.0
    return Clock(seconds, columns, dated, offset_s)


def _from_numbers(table: Table, column: int, given: str | None, notes: Notes) -> Clock:
    label, (values, kinds, written) = table.label(column), table.readings(column)
    in_cells = [units.time_unit(each) for each in written[1:]]
    if None in in_cells:
        row = int((kinds == 1 + in_cells.index(None)).argmax())
        raise InputError(f"{table.where(row)}: {table.column(column)[row]!r} is not a time")
    alone = in_cells[0] if len({*in_cells}) == 1 else None
    unit = given or (alone if (kinds != 0).all() else _unit_in_name(table.names[column]) or alone)
    if unit or (in_cells and (kinds != 0).all()):
        each_unit = [unit, *([unit] * len(in_cells) if alone and given else in_cells)]
        notes.add(f"time: {label}, in {' and '.join(dict.fromkeys(filter(None, each_unit)))}")
        sizes_s = np.array([units.TIME_UNITS_S.get(each or "", np.nan) for each in each_unit])
        return Clock(values * sizes_s[np.maximum(kinds, 0)], [column])
    if np.isnan(values).all():
        raise InputError(f"{table.where(0)}: {table.column(column)[0][:40]!r} is not a time")
    lowest, highest = np.nanmin(values), np.nanmax(values)
    for per_s in (1, 1e3, 1e6, 1e9):
        if lowest / per_s > 5e8 and highest / per_s < 5e9:
            notes.add(f"time: {label}, as Unix time")
            return Clock(values / per_s, [column], True, 0.0)
    days = values[np.isfinite(values)]
    if may_be_serial(days) and (names.mentions(label, "date|datum") or serial_by_step(days)):
        notes.add(f"time: {label}, as a spreadsheet's serial dates")
        values[np.isfinite(values)] = serial_seconds(days) - _SERIAL_DAY_OF_1970 * 86_400
        return Clock(values, [column], True)
    raise InputError(
        f"{table.path}: {label} runs from {lowest:g} to {highest:g} and has no unit; give "
        "--time-unit s, min, h or d (which also serves for a spreadsheet's serial dates), or "
        "--step if it is no time"
    )


def read_clock(
    table: Table,
    name: str | None,
    unit: str | None,
    order: str | None,
    calendar: bool,
    notes: Notes,
    running_hours: str | None,
) -> Clock:
    """Read each row's time. With `calendar`, the dates matter and not only their differences."""
    durations = [] if running_hours is None else [table.find(running_hours)]
    columns = _time_columns(table, name, order, durations)
    first = table.sample(columns[0])[:1]
    stamped = holds_dates(table, columns[0]) or holds_clocks(table, columns[0])
    if not stamped or (unit and split_number(first[0])[0]):
        return _from_numbers(table, columns[0], unit, notes)
    notes.add(f"time: {' and '.join(map(table.label, columns))}, as timestamps")
    clock = _from_timestamps(table, columns, order, calendar)
    for column, heading in enumerate(table.names if clock.offset_s is None else ()):
        if names.mentions(heading, _ZONE) and len({*table.sample(column)}) > 1:
            notes.add(
                f"{heading} changes, and is not applied to the timestamps; give --time-zone, or "
                "timestamps in UTC",
                warn=True,
            )
    if names.mentions(table.names[columns[0]], _ENDING):
        return clock._replace(ends_period=True)
    return clock._replace(spans_s=_durations_s(table, clock, order, calendar, notes))


def _durations_s(
    table: Table, clock: Clock, order: str | None, calendar: bool, notes: Notes
) -> Array | None:
    """Each row's duration, if the log has both a start column and an end column."""
    ends = [i for i, name in enumerate(table.names) if names.mentions(name, _ENDING)]
    ends = [i for i in ends if holds_dates(table, i)]
    starts = names.mentions(table.names[clock.columns[0]], "start|from|begin")
    if not starts or len(ends) != 1 or clock.columns[1:]:
        return None
    spans_s: Array = _from_timestamps(table, ends, order, calendar).seconds - clock.seconds
    notes.add(f"the last row lasts until its {table.label(ends[0])}")
    uncovered_s = (
        np.nanmax(clock.seconds + spans_s, initial=0)
        - np.nanmin(clock.seconds)
        - np.nansum(spans_s)
    )
    if uncovered_s > 0.01 * np.nansum(spans_s):
        text = (
            f"the rows leave {timespan(uncovered_s)} uncovered, and each load is held to the next"
        )
        notes.add(text, warn=True)
    return spans_s
