"""One engine's readings as a load that is known at all times."""

from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices, Mask
from pccopt.errors import InputError
from pccopt.ship.logs.notes import Notes, counted
from pccopt.tables.table import Table

FILLINGS = {
    "hold": "the reading before it",
    "linear": "a line between the readings around it",
    "mean": "the mean of the rest",
    "zero": "no load",
}
REPEATS = ("mean", "sum")
# Rows at one time that differ by more are no mere readings within a minute.
_UNLIKE_SHARE = 0.2
# A line across a gap becomes this many steps.
_STEPS_IN_A_LINE = 12


class Series(NamedTuple):
    """Loads at increasing times, with NaN where a row is empty or `marked` as no reading."""

    times_s: Array
    loads: Array
    marked: Mask
    rows: Indices


class Gaps(NamedTuple):
    """`before` is the place of the reading that each one follows, or -1."""

    starts_s: Array
    ends_s: Array
    before: Indices
    # A few marks say that a sensor failed. Anything else may be an engine that stood still.
    is_glitch: Mask


def merged(series: Series, repeats: str | None, table: Table, notes: Notes) -> Series:
    """Rows at one time become their mean or their sum."""
    firsts = np.flatnonzero(np.diff(series.times_s, prepend=-np.inf) > 1e-6)
    if len(firsts) == len(series.times_s):
        return series
    counts = np.add.reduceat(np.isfinite(series.loads), firsts, dtype=np.int32)
    divisors = np.where(counts, 1 if repeats == "sum" else counts, np.nan)
    means = np.add.reduceat(np.nan_to_num(series.loads), firsts) / divisors
    highest = np.fmax.reduceat(series.loads, firsts)
    spreads = highest - np.fmin.reduceat(series.loads, firsts)
    choice = "give --repeats sum if they are engines, or --repeats mean"
    if repeats is None and (spreads > _UNLIKE_SHARE * highest).mean() > 0.8:
        raise InputError(
            f"{table.where(series.rows[firsts[np.nanargmax(spreads)]])}: rows share their times "
            f"and differ widely, and no column tells them apart; {choice}"
        )
    doubtful = repeats is None and bool((spreads > 1e-9).any() or (counts > 1).mean() > 0.5)
    outcome = "added up" if repeats == "sum" else "averaged"
    text = (
        f"{counted(len(series.times_s) - len(firsts), 'row')} with the time of another: {outcome}"
    )
    notes.add(text + f"; {choice}" * doubtful, warn=doubtful)
    marked = np.logical_or.reduceat(series.marked, firsts) & (counts == 0)
    return Series(series.times_s[firsts], means, marked, series.rows[firsts])


def _lower_median(values: Array) -> float:
    return float(np.quantile(values, 0.5, method="lower")) if len(values) else np.inf


def find_gaps(series: Series, first_s: float, last_s: float) -> Gaps:
    """A reading lasts for the usual step. A gap is the rest of a far longer one."""
    read = np.flatnonzero(np.isfinite(series.loads))
    times_s = series.times_s[read]
    steps_s = np.diff(times_s, append=last_s)
    usual_s = _lower_median(steps_s[:-1] if len(read) > 3 else np.diff(series.times_s))
    longest_s = max(2.5 * usual_s, min(10 * usual_s, 3600))
    skipped = np.diff(read, append=len(series.loads)) - 1
    missing = np.flatnonzero((steps_s > longest_s) | ((skipped > 0) & (steps_s > 1.5 * usual_s)))
    marks = np.diff(np.cumsum(series.marked)[np.append(read, -1)])[missing]
    glitch = (marks == skipped[missing]) & (marks > 0) & (steps_s[missing] <= longest_s)
    starts_s = times_s[missing]
    gaps = Gaps(starts_s + usual_s, starts_s + steps_s[missing], read[missing], glitch)
    if times_s[0] - first_s < min(usual_s, last_s - first_s):
        return gaps
    glitch_first = series.marked[: read[0]].all() and read[0] and times_s[0] - first_s <= longest_s
    opening = (first_s, times_s[0], -1, bool(glitch_first))
    return Gaps(*(np.append(a, b) for a, b in zip(opening, gaps, strict=True)))


def filled(series: Series, gaps: Gaps, filling: str) -> tuple[Array, Array]:
    """Times, and the load that holds from each."""
    read = np.isfinite(series.loads)
    times_s, loads = series.times_s[read], series.loads[read]
    if filling == "hold" or not len(gaps.before):
        return times_s, loads
    starts_s, spans_s = gaps.starts_s, gaps.ends_s - gaps.starts_s
    if filling == "linear":
        shares = np.arange(_STEPS_IN_A_LINE) / _STEPS_IN_A_LINE
        after = np.searchsorted(times_s, starts_s, side="right")
        left, right = (loads[np.clip(each, 0, len(loads) - 1), None] for each in (after - 1, after))
        added = (left + (right - left) * (shares + 0.5 / _STEPS_IN_A_LINE)).ravel()
        starts_s = (starts_s[:, None] + spans_s[:, None] * shares).ravel()
    elif filling == "mean":
        ends_s = np.append(times_s[1:], times_s[-1])
        inner = gaps.before >= 0
        ends_s[np.searchsorted(times_s, series.times_s[gaps.before[inner]])] = starts_s[inner]
        added = np.full(len(starts_s), np.average(loads, weights=ends_s - times_s + 1e-9))
    else:
        added = np.zeros(len(starts_s))
    places = np.searchsorted(times_s, starts_s)
    return np.insert(times_s, places, starts_s), np.insert(loads, places, added)
