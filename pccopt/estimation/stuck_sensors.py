"""Runs of identical readings, which a dead or stuck sensor leaves in a log."""

from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices

# A run is suspect from this length on, and from this many times the usual length of a run.
_SHORTEST_RUN = 5
_SHORTEST_CONSTANT_LOG = 3
_MOST_DESCRIBED = 3


class Run(NamedTuple):
    """`whole` says that the sensor reads nothing else. `resolution` is its smallest change."""

    sensor: int
    rows: Indices
    value: float
    whole: bool
    resolution: float

    def describe(self, name: str) -> str:
        span = "throughout" if self.whole else f"from row {self.rows[0]} to row {self.rows[-1]}"
        return f"{name} reads exactly {self.value:.6g} {span}"

    def is_too_quiet(self, noise: float, readings: int) -> bool:
        """Whether a sensor with this much white noise would hardly ever repeat itself so often."""
        repeat = min(0.3 * self.resolution / noise, 1.0) if noise > 0 else 1.0
        return readings * repeat ** (len(self.rows) - 1) < 1e-4


def suspect_runs(readings: Array) -> list[Run]:
    """In a table with a column for each sensor. Blanks do not end a run.

    A coarse or a slow sensor repeats itself all the time, so only far longer runs are suspect.
    """
    found = []
    for sensor, column in enumerate(readings.T):
        rows = np.flatnonzero(np.isfinite(column))
        changes = np.abs(np.diff(column[rows]))
        edges = np.concatenate([[0], np.flatnonzero(changes) + 1, [len(rows)]])
        lengths, whole = np.diff(edges), not changes.any()
        usual = np.percentile(lengths, 50, method="lower")
        least = _SHORTEST_CONSTANT_LOG if whole else _SHORTEST_RUN * usual
        resolution = 0.0 if whole else float(changes[changes > 0].min())
        for number in np.flatnonzero(lengths >= least):
            own = rows[edges[number] : edges[number + 1]]
            found.append(Run(sensor, own, float(column[own[0]]), whole, resolution))
    return found


def white_noise(column: Array) -> float:
    """The standard deviation of what is white in a series, or 0 if the series is smooth."""
    values = column[np.isfinite(column)]
    if len(values) < _SHORTEST_RUN + 3:
        return 0.0
    second, third = (np.median(np.abs(np.diff(values, order))) for order in (2, 3))
    # Each further difference shrinks a smooth series, and multiplies white noise by about 1.8.
    return float(third / (0.6745 * np.sqrt(20))) if third > 1.3 * second else 0.0


def without(readings: Array, runs: list[Run]) -> Array:
    kept = readings.copy()
    for run in runs:
        kept[run.rows, run.sensor] = np.nan
    return kept


def stuck_runs(readings: Array, runs: list[Run], predicted: Array | None = None) -> list[Run]:
    """The suspect runs that are no true steady state: by the sensor's noise, or by a prediction.

    The prediction is that of a fit which did without these runs.
    """
    rest, stuck = without(readings, runs), []
    errors = rest if predicted is None else rest - predicted
    for run in runs:
        own, left = errors[:, run.sensor], rest[:, run.sensor]
        if run.whole or np.isnan(own).all():
            expected = np.nan if predicted is None else predicted[run.rows, run.sensor]
            if not np.allclose(expected, run.value, rtol=1e-6, atol=0):
                stuck.append(run)
            continue
        std, noise = np.nanstd(left), white_noise(own)
        # Without a prediction, the response to inputs that jump about can pass for noise.
        is_stuck = noise > 1e-3 * std and run.is_too_quiet(noise, len(own))
        if predicted is not None:
            misses = np.sqrt(np.mean((predicted[run.rows, run.sensor] - run.value) ** 2))
            allowed = 5 * np.sqrt(np.nanmean(own**2)) + run.resolution + 1e-2 * std
            is_stuck |= not misses <= allowed
        elif (
            run.rows[0] and len(before := left[: run.rows[0]][np.isfinite(left[: run.rows[0]])]) > 2
        ):
            is_stuck |= abs(run.value - before[-1]) > 3 * np.abs(np.diff(before)).max()
        if is_stuck:
            stuck.append(run)
    return stuck


def describe(runs: list[Run], names: list[str]) -> str:
    """A description of the longest run of each sensor."""
    longest = {run.sensor: run for run in sorted(runs, key=lambda run: len(run.rows))}
    words = [run.describe(names[sensor]) for sensor, run in sorted(longest.items())]
    if len(words) > _MOST_DESCRIBED + 1:
        words[_MOST_DESCRIBED:] = [
            f"{len(words) - _MOST_DESCRIBED} more sensors or periods have constant values"
        ]
    return " and ".join(words)
