"""Levenberg and Marquardt's method on the weights and the starts of all segments at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pccopt.arrays import Array, Indices
from pccopt.estimation.shooting import Path, Segments

# Cauchy's loss halves the weight of a reading this many deviations off.
_OUTLYING = 4.0
# What a reading or a gap counts as, in deviations, where the equations were not solved.
_UNSOLVED = 1e3
_MOST_REFUSALS = 5


class _System(NamedTuple):
    """The normal equations. Each start is tied to its neighbours and to the weights alone."""

    banded: Array
    coupling: Array
    corner: Array
    by_starts: Array
    by_weights: Array

    def solve(self, damping: float) -> tuple[Array, Array, Array]:
        """The steps of the starts and of the weights, and the weights' information matrix."""
        banded = self.banded.copy()
        banded[0] = banded[0] * (1 + 1e-12) + damping
        given = np.column_stack([self.coupling, self.by_starts])
        solved = scipy.linalg.solveh_banded(banded, given, lower=True, check_finite=False)
        reduced = self.coupling.T @ solved
        information = self.corner - reduced[:, :-1]
        damped = information + damping * np.eye(len(information))
        weights = np.linalg.solve(damped, reduced[:, -1] - self.by_weights)
        return -solved[:, -1] - solved[:, :-1] @ weights, weights, information


@dataclass
class Objective:
    """Errors at the sensors, gaps between the segments, and priors, each over its deviation.

    A segment's start should be the end of the one before or else its row of `centres`, to within
    `slack` times `sizes`. `repeats` is how many of a sensor's readings count as one, because its
    errors are correlated. `spreads` are the prior deviations of the `free` weights.
    """

    segments: Segments
    noise: Array
    repeats: Array
    sizes: Array
    centres: Array
    slack: Array
    free: Indices
    spreads: Array

    def _gaps(self, path: Path) -> Array:
        segments, count = self.segments, len(self.sizes)
        before = np.roll(segments.last(path), 1, axis=0)
        wanted = np.where(segments.continues[:, None], before[:, :count], self.centres)
        gaps: Array = (path.starts[:, :count] - wanted) / (self.sizes * self.slack)
        return gaps

    def cost(self, path: Path) -> float:
        errors = np.nan_to_num(path.errors / self.noise, nan=_UNSOLVED)
        losses = _OUTLYING**2 * np.log1p(np.minimum(np.abs(errors / _OUTLYING), 1e100) ** 2)
        misfit = np.where(np.isnan(self.segments.readings), 0, losses / self.repeats).sum()
        gaps = np.minimum(np.abs(np.nan_to_num(self._gaps(path), nan=_OUTLYING)), 1e100)
        return float(
            misfit + (gaps**2).sum() + ((path.weights[self.free] / self.spreads) ** 2).sum()
        )

    def linearise(self, path: Path) -> _System:
        segments, count, free = self.segments, len(self.sizes), self.free
        errors = np.clip(path.errors / (self.noise * _OUTLYING), -1e100, 1e100)
        roots = np.nan_to_num(1 / (self.noise * np.sqrt(self.repeats * (1 + errors**2))))
        products, width = segments.products(path, roots, free, self.sizes), count + len(free)
        own, gaps = products[:, : width + 1], np.nan_to_num(self._gaps(path))

        # A gap is the next start less this end, so the end's slopes enter with a minus.
        tied = np.flatnonzero(segments.continues)
        ends = products[tied - 1, width + 1 :] / -(self.sizes * self.slack[tied])[..., None]
        ends[..., -1] = gaps[tied]
        own[tied - 1] += ends.mT @ ends
        ends /= self.slack[tied, :, None]
        rest = own[:, :count, count:].copy()
        rest[..., -1] += gaps / self.slack
        rest[tied, :, :-1] += ends[..., count:-1]
        stacked = np.zeros((len(segments), 2 * count, count))
        stacked[:, :count], stacked[tied - 1, count:] = own[:, :count, :count], ends[..., :count]
        banded = np.zeros((2 * count, len(segments) * count))
        for state in range(count):
            banded[: 2 * count - state, state::count] = stacked[:, state:, state].T
        banded[0] += self.slack.ravel() ** -2
        corner, rest = own[:, count:width, count:].sum(axis=0), rest.reshape(len(banded.T), -1)
        return _System(
            banded[: len(banded.T)],
            rest[:, :-1],
            corner[:, :-1] + np.diag(self.spreads**-2),
            rest[:, -1],
            corner[:, -1] + path.weights[free] / self.spreads**2,
        )

    def moved(self, path: Path, starts: Array, weights: Array) -> Path:
        """No start goes more than nine tenths of the way to a bound, or an amount to zero."""
        opened, count = self.segments.opened, len(self.sizes)
        lower, upper = opened.dae.bounds[:, :count].copy()
        lower[opened.model.uncertainty().amounts] = 0
        before, after = path.starts[:, :count], path.starts.copy()
        least, most = np.minimum(0.9 * (lower - before), 0), np.maximum(0.9 * (upper - before), 0)
        after[:, :count] += np.clip(starts.reshape(-1, count) * self.sizes, least, most)
        changed = path.weights.copy()
        changed[self.free] += weights
        return self.segments.simulate(changed, after)


def minimise(
    objective: Objective, path: Path, trials: int, damping: float, tick: Callable[[], object]
) -> tuple[Path, Array, float]:
    """The best path found, the covariance of its free weights, and the damping to go on with."""
    cost, system, refusals, slow = objective.cost(path), objective.linearise(path), 0, 0
    for left in reversed(range(trials)):
        tick()
        try:
            starts, weights, _ = system.solve(damping)
        except np.linalg.LinAlgError:
            damping *= 100
            continue
        step = np.append(starts, weights)
        promised = float(step @ (damping * step - np.append(system.by_starts, system.by_weights)))
        if promised < 1e-2:  # a tenth of a standard deviation from the optimum
            break
        trial = objective.moved(path, starts, weights)
        gained = cost - objective.cost(trial)
        slow = slow + 1 if max(gained, promised * (gained <= 0)) < 1e-3 * cost else 0
        if gained > 0:
            path, cost, refusals = trial, cost - gained, 0
            damping *= max(0.1, 1 - (2 * min(gained / promised, 1) - 1) ** 3)
        else:
            refusals += 1
            damping *= 4**refusals
        if slow == 2 or refusals == _MOST_REFUSALS or not left:
            break
        system = system if refusals else objective.linearise(path)
    try:
        covariance: Array = np.linalg.inv(system.solve(0.0)[2]).astype(float)
    except np.linalg.LinAlgError:
        covariance = np.diag(objective.spreads**2)
    return path, covariance, damping
