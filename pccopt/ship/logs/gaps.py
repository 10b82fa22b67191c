"""Merge duplicate timestamps, and find and fill the gaps in one engine's readings."""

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
# Rows with one timestamp that differ by more than this share are probably different engines.
_MAX_DUPLICATE_RANGE = 0.2
_MAX_COMPARED_ROWS = 1_000_000
# Linear interpolation across a gap is approximated by this many steps.
_INTERPOLATION_STEPS = 12


class Series(NamedTuple):
    """Loads at increasing times. NaN is an empty cell or, if `marked`, a missing-value marker."""

    times_s: Array
    loads: Array
    marked: Mask
    rows: Indices


class Gaps(NamedTuple):
    """The gaps in a series. `before` is the index of the reading that each one follows, or -1."""

    starts_s: Array
    ends_s: Array
    before: Indices
    # A short run of markers is a sensor fault. Any other gap may be an engine that was stopped.
    is_glitch: Mask


def merge_duplicates(series: Series, repeats: str | None, table: Table, notes: Notes) -> Series:
    """Replace rows with the same timestamp by their mean or their sum."""
    firsts = np.flatnonzero(np.diff(series.times_s, prepend=-np.inf) > 1e-6)
    if len(firsts) == len(series.times_s):
        return series
    counts = np.add.reduceat(np.isfinite(series.loads), firsts, dtype=np.int32)
    divisors = np.where(counts, 1 if repeats == "sum" else counts, np.nan)
    means = np.add.reduceat(np.nan_to_num(series.loads), firsts) / divisors
    highest = np.fmax.reduceat(series.loads, firsts)
    ranges = highest - np.fmin.reduceat(series.loads, firsts)
    choice = "give --repeats sum if they are engines, or --repeats mean"
    if repeats is None and (ranges > _MAX_DUPLICATE_RANGE * highest).mean() > 0.8:
        raise InputError(
            f"{table.where(series.rows[firsts[np.nanargmax(ranges)]])}: rows share their times "
            f"and differ widely, and no column tells them apart; {choice}"
        )
    suspicious = repeats is None and bool((ranges > 1e-9).any() or (counts > 1).mean() > 0.5)
    outcome = "added up" if repeats == "sum" else "averaged"
    text = (
        f"{counted(len(series.times_s) - len(firsts), 'row')} with the same time as another row: "
        f"{outcome}"
    )
    notes.add(text + f"; {choice}" * suspicious, warn=suspicious)
    marked = np.logical_or.reduceat(series.marked, firsts) & (counts == 0)
    return Series(series.times_s[firsts], means, marked, series.rows[firsts])


def without_copies(series: Series, table: Table, notes: Notes) -> Series:
    """Drop each row that repeats an earlier one in every cell, as when two exports overlap."""
    shared = np.diff(series.times_s) <= 1e-6
    places = np.flatnonzero(np.append(shared, False) | np.append(False, shared))
    if not 0 < len(places) <= _MAX_COMPARED_ROWS:
        return series
    columns = [table.cells(column) for column in range(len(table.names))]
    seen, kept = set(), np.ones(len(series.rows), dtype=bool)
    for place in places:
        cells = tuple(column[series.rows[place]] for column in columns)
        kept[place] = cells not in seen
        seen.add(cells)
    if not kept.all():
        notes.add(
            f"{counted(int((~kept).sum()), 'row')} equal to another in every cell, as on "
            f"{table.line(series.rows[~kept].min())}: left out; --repeats sum counts them all",
            warn=bool(np.nansum(series.loads[~kept])),
        )
    return Series(series.times_s[kept], series.loads[kept], series.marked[kept], series.rows[kept])


def _lower_median(values: Array) -> float:
    return float(np.quantile(values, 0.5, method="lower")) if len(values) else np.inf


def find_gaps(series: Series, first_s: float, last_s: float) -> Gaps:
    """Find the steps that are far longer than the median step. The excess is the gap."""
    read = np.flatnonzero(np.isfinite(series.loads))
    times_s = series.times_s[read]
    steps_s = np.diff(times_s, append=last_s)
    median_s = _lower_median(steps_s[:-1] if len(read) > 3 else np.diff(series.times_s))
    longest_s = max(2.5 * median_s, min(10 * median_s, 3600))
    skipped = np.diff(read, append=len(series.loads)) - 1
    missing = np.flatnonzero((steps_s > longest_s) | ((skipped > 0) & (steps_s > 1.5 * median_s)))
    markers = np.diff(np.cumsum(series.marked)[np.append(read, -1)])[missing]
    glitch = (markers == skipped[missing]) & (markers > 0) & (steps_s[missing] <= longest_s)
    starts_s = times_s[missing]
    gaps = Gaps(starts_s + median_s, starts_s + steps_s[missing], read[missing], glitch)
    if times_s[0] - first_s < min(median_s, last_s - first_s):
        return gaps
    glitch_first = series.marked[: read[0]].all() and read[0] and times_s[0] - first_s <= longest_s
    leading = (first_s, times_s[0], -1, bool(glitch_first))
    return Gaps(*(np.append(a, b) for a, b in zip(leading, gaps, strict=True)))


def fill_gaps(series: Series, gaps: Gaps, filling: str) -> tuple[Array, Array]:
    """Fill the gaps. Returns the times, and the load that holds from each (zero-order hold)."""
    read = np.isfinite(series.loads)
    times_s, loads = series.times_s[read], series.loads[read]
    if filling == "hold" or not len(gaps.before):
        return times_s, loads
    starts_s, spans_s = gaps.starts_s, gaps.ends_s - gaps.starts_s
    if filling == "linear":
        shares = np.arange(_INTERPOLATION_STEPS) / _INTERPOLATION_STEPS
        after = np.searchsorted(times_s, starts_s, side="right")
        left, right = (loads[np.clip(each, 0, len(loads) - 1), None] for each in (after - 1, after))
        added = (left + (right - left) * (shares + 0.5 / _INTERPOLATION_STEPS)).ravel()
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
