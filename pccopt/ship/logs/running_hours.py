"""The hours of each report's period in which the engines ran, and the stops that they leave."""

import re
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.ship.logs import names, units
from pccopt.ship.logs.channels import Layout
from pccopt.ship.logs.gaps import Series
from pccopt.ship.logs.notes import shell_option
from pccopt.ship.logs.periods import MIN_REPORT_STEP_H, periods_h
from pccopt.tables.cells import TEXT
from pccopt.tables.table import Table

_MAX_REPORTS = 20_000
# A ship that moves its clocks has days of 25 hours.
_MAX_SHARE = 1.1
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_RUNNING = (
    "running|steaming|steamed|run|sailing|sailed|propelling|underway|way|sea|operating|marche"
)
_HOURS = "h|hrs?|hours|time|min|minutes|heures"
_IN_ONE_WORD = "(betriebs|fahr|lauf)(stunden|zeit)|(run|steaming)(time|hours|hrs)|draaiuren|gangtid"


class Stops(NamedTuple):
    """Periods in which the engines ran for only a share of the time, from `runs_s` on."""

    starts_s: Array
    ends_s: Array
    runs_s: Array
    shares: Array

    def apply(self, times_s: Array, means: Array) -> tuple[Array, Array]:
        """Move each period's mean load into its running hours, which conserves its integral."""
        stops_s = self.runs_s + self.shares * (self.ends_s - self.starts_s)
        edges_s = np.concatenate([self.starts_s, self.runs_s, stops_s, self.ends_s])
        apart = np.abs(edges_s - _nearest(times_s, edges_s)) > 1e-3
        both_s = np.union1d(times_s, edges_s[apart])
        loads = means[np.maximum(np.searchsorted(times_s, both_s, side="right") - 1, 0)]
        within_s = both_s + 2e-3
        own = np.maximum(np.searchsorted(self.starts_s, within_s) - 1, 0)
        inside = (self.starts_s[own] < within_s) & (within_s < self.ends_s[own])
        running = (self.runs_s[own] < within_s) & (within_s < stops_s[own])
        return both_s, loads * np.where(inside, running / self.shares[own], 1)


def _nearest(times_s: Array, wanted_s: Array) -> Array:
    after = np.minimum(np.searchsorted(times_s, wanted_s), len(times_s) - 1)
    before_s, after_s = times_s[np.maximum(after - 1, 0)], times_s[after]
    return np.where(wanted_s - before_s < after_s - wanted_s, before_s, after_s)


def _hours(table: Table, column: int, *, lenient: bool = False) -> Array:
    """A column of durations: numbers of hours, numbers with a unit, or such as 12:30."""
    values, kinds, written = table.readings(column, lenient=lenient)
    in_name = [unit for word in names.words(table.names[column]) if (unit := units.time_unit(word))]
    # In `hours per day`, the first is the unit. The s of `ship's` is none.
    usual = next((unit for unit in in_name if unit != "s"), "h")
    sizes_h = [units.TIME_UNITS_S.get(units.time_unit(u or usual) or "", np.nan) for u in written]
    hours = values * np.array(sizes_h)[np.maximum(kinds, 0)] / 3600
    for row in np.flatnonzero((kinds == TEXT) | ((kinds >= 0) & np.isnan(hours))).tolist():
        if clock := _CLOCK.fullmatch(cell := table.column(column)[row]):
            hours[row] = int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
        elif lenient:
            break
        else:
            raise InputError(
                f"{table.where(row)}: {cell[:40]!r} in {table.label(column)} is not a number of "
                "hours; give --missing if it marks a missing value"
            )
    return np.array(hours)


def running_shares(
    layout: Layout, series: Series, step_s: float | None, name: str, amounts: bool
) -> Array:
    """The share of each row's period in which the engines ran, from the column `name`."""
    table = layout.table
    label, hours = table.label(column := table.find(name)), _hours(table, column)
    table.require_unmerged(column)
    shares = hours[series.rows] / periods_h(series, step_s)
    if (wrong := (shares < 0) | (shares > _MAX_SHARE)).any():
        row = series.rows[wrong.argmax()]
        raise InputError(
            f"{table.where(row)}: {label} is {hours[row]:g} h, which is longer than its period; "
            "see --stamps"
        )
    layout.notes.add(f"each load holds for its {label}, and is 0 for the rest of its period")
    if amounts and (idle := (shares == 0) & (series.loads > 0)).any():
        layout.notes.add(
            f"{label} is 0 on {table.line(series.rows[idle].min())}, though fuel was burnt; such "
            "fuel is spread over its whole period",
            warn=True,
        )
        shares[idle] = 1
    return np.minimum(np.nan_to_num(shares, nan=1), 1)


def find_stops(
    series: Series, shares: Array, step_s: float | None, repeats: str | None, sign: int
) -> tuple[Stops | None, bool]:
    """The periods with a stop, and whether rows with one timestamp follow each other within it.

    A report does not say when the engines ran. Their hours are put beside the neighbouring period
    that has more of them, as on a day of departure or arrival. `sign` is -1 if time is reversed.
    """
    firsts = np.flatnonzero(np.diff(series.times_s, prepend=-np.inf) > 1e-6)
    sums, counts = np.add.reduceat(shares, firsts), np.diff(firsts, append=len(shares))
    starts_s, spans_s = series.times_s[firsts], 3600 * periods_h(series, step_s)[firsts]
    in_turn = (sums <= _MAX_SHARE) & (repeats != "mean")
    own = np.where(in_turn, np.minimum(sums, 1), np.maximum.reduceat(shares, firsts))
    known = np.where(np.isfinite(spans_s), own, np.nan)
    before, after = np.append(np.nan, known[:-1]), np.append(known[1:], np.nan)
    lean = np.where(np.isnan(after), own, after) - np.where(np.isnan(before), own, before)
    runs_s = starts_s + np.where(lean == 0, sign < 0, lean > 0) * (1 - own) * spans_s
    partly = (known > 0) & (known < 1)
    stops = Stops(*(each[partly] for each in (starts_s, starts_s + spans_s, runs_s, own)))
    shared = (counts > 1) & np.isfinite(spans_s)
    return stops if partly.any() else None, bool(shared.any() and in_turn[shared].all())


def warn_of_stops(layout: Layout, series: Series, step_s: float | None) -> None:
    """Warn if a column of running hours shows stops that are not allowed for."""
    if len(series.rows) > _MAX_REPORTS:
        return
    spans_h = periods_h(series, step_s)
    for column, name in enumerate(layout.table.names):
        in_words = names.mentions(name, _RUNNING) and names.mentions(name, _HOURS)
        if in_words or names.mentions(name, _IN_ONE_WORD):
            hours = _hours(layout.table, column, lenient=True)[series.rows]
            short = (hours < 0.9 * spans_h) & (series.loads > 0) & (spans_h >= MIN_REPORT_STEP_H)
            if short.any():
                layout.notes.add(
                    f"{name} is less than some periods; if the engines ran for those hours alone, "
                    f"give {shell_option('--running-hours', name)}",
                    warn=True,
                )
