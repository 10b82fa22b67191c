"""Cut a log to the window between --start and --end."""

import datetime
from typing import NamedTuple, TypeAlias

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.ship.logs.notes import Notes
from pccopt.ship.logs.time_zones import as_utc
from pccopt.ship.logs.times import Clock
from pccopt.ship.logs.units import duration_s
from pccopt.tables.timestamps import is_date, read_stamps

Moment: TypeAlias = str | float | datetime.date


def is_dated(moment: Moment | None) -> bool:
    return moment is not None and is_date(str(moment))


class Window(NamedTuple):
    """A time window. A date is in the log's zone unless it states one. A number counts hours."""

    start: Moment | None
    end: Moment | None
    clock: Clock
    zone: datetime.tzinfo | None
    order: str | None

    def within(self, first_s: float, last_s: float, notes: Notes) -> tuple[float, float]:
        start_s = first_s if self.start is None else self._seconds(self.start, "--start", first_s)
        end_s = last_s if self.end is None else self._seconds(self.end, "--end", first_s)
        if (self.start, self.end) == (None, None):
            return start_s, end_s
        start_h, end_h, whole_h = ((each - first_s) / 3600 for each in (start_s, end_s, last_s))
        text = f"from {start_h:.6g} h to {end_h:.6g} h of the log's {whole_h:.6g} h"
        if max(start_s, first_s) >= min(end_s, last_s):
            raise InputError(f"--start and --end leave nothing: they go {text}")
        beyond = start_s < first_s or end_s > last_s
        notes.add(
            f"window: {text}" + "; what lies outside the log is left out" * beyond, warn=beyond
        )
        return max(start_s, first_s), min(end_s, last_s)

    def _seconds(self, moment: Moment, option: str, first_s: float) -> float:
        clock, zone, text = self.clock, self.zone, str(moment)
        if not is_dated(moment):
            if ":" in text or text.count("-") > 1:
                raise InputError(
                    f"{option} takes a date such as 2025-03-01T12:00, or a time such as 36h"
                )
            return first_s + duration_s(text, 3600, option)
        if not clock.dated:
            raise InputError(f"the log has no dates, so give {option} from its start, such as 36h")
        seconds, _, offset_s = read_stamps(
            [[text]], lambda _: option, dated=True, order=self.order, calendar=True
        )
        if offset_s is None:
            seconds = seconds - (clock.offset_s or 0) if zone is None else as_utc(seconds, zone)
        elif clock.offset_s is None and zone is None:
            raise InputError(f"{option} states a zone and the log does not; give --time-zone")
        if np.isnan(seconds[0]):
            raise InputError(f"{option}: there is no time {moment}")
        return float(seconds[0])


def cut(times_s: Array, loads: Array, start_s: float, end_s: float) -> tuple[Array, Array]:
    """Cut a piecewise-constant load to the interval from `start_s` to `end_s`."""
    if (times_s[0], times_s[-1]) == (start_s, end_s):
        return times_s, loads
    first, last = int(times_s.searchsorted(start_s, "right")), int(times_s.searchsorted(end_s))
    opening = loads[max(first - 1, 0)]
    closing = loads[last if times_s[-1] == end_s else max(last - 1, 0)]
    return (
        np.concatenate([[start_s], times_s[first:last], [end_s]]),
        np.concatenate([[opening], loads[first:last], [closing]]),
    )
