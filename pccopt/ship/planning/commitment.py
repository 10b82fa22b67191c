"""The samples in which the plant must and may run, as bounds for the linear program."""

import dataclasses
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices, Mask
from pccopt.plant.ledger import STORED
from pccopt.ship.planning.allocation import Allocation, AllocationProblem


class Commitment(NamedTuple):
    """The plant runs in the `firm` samples, and in as many other `allowed` ones as pay.

    Attributes:
        is_warm: Whether it needs no start-up to run in the first sample.
        is_loose: Whether the firm samples only come first, and may be left out too.
    """

    firm: Mask
    allowed: Mask
    is_warm: bool = True
    is_loose: bool = False

    def loosened(self) -> "Commitment":
        return self._replace(is_loose=True)

    def as_used(self, allocation: Allocation) -> "Commitment":
        """With the samples that this allocation runs in, and no others."""
        return Commitment(allocation.runs, allocation.running_per_sample > 0, self.is_warm)

    def bounds_t(self, problem: AllocationProblem) -> Array:
        """The least and the most tonnes on each segment, as two rows."""
        firm, allowed = (
            problem.planning_periods.within(each).samples[problem.period_of] * problem.sample_t
            for each in (self.firm, self.allowed)
        )
        return np.array([firm * problem.is_first * (not self.is_loose), allowed])

    def _order(self) -> Indices:
        """The samples by priority: the firm, those that prolong a run, and then the earliest."""
        optional, times = self.allowed & ~self.firm, np.arange(len(self.firm))
        before = np.maximum.accumulate(np.where(optional, -1, times))
        after = np.minimum.accumulate(np.where(optional, len(times), times)[::-1])[::-1]
        follows = np.append(self.firm, self.is_warm)[before]
        precedes = np.append(self.firm, False)[after] & ~follows
        rank = np.select([self.firm, ~self.allowed, follows, precedes], [0, 4, 1, 2], 3)
        return np.lexsort((np.where(precedes, -times, times), rank))

    def compacted(self, shares: Array, cycle_of: Indices) -> "Commitment":
        """With each tank cycle's running time by these shares, in whole samples in a row."""
        order = self._order()
        order = order[np.argsort(cycle_of[order], kind="stable")]
        places = np.empty(len(order))
        places[order] = np.arange(len(order)) - np.searchsorted(cycle_of, cycle_of[order])
        beyond = places - np.bincount(cycle_of, shares)[cycle_of]
        return self._replace(firm=self.allowed & (beyond < -1), allowed=self.allowed & (beyond < 1))

    def in_time(self, problem: AllocationProblem, allocation: Allocation) -> Allocation:
        """Give each period's running time to certain samples. The others get a weight of zero."""
        periods = problem.planning_periods
        allowed = periods.within(self.allowed)
        least = np.array([each.values[STORED][:1].sum() or np.inf for each in periods.fronts])
        amounts = allocation.stored * periods.samples
        running = np.minimum(amounts / least, allowed.samples)
        weights = allowed.weights
        if (running < allowed.samples - 1e-7).any():
            entries = np.arange(weights.size).reshape(-1, 2)[self._order()].ravel()
            entries = entries[np.argsort(periods.of_sample.ravel()[entries], kind="stable")]
            own, period_of = weights.ravel()[entries], periods.of_sample.ravel()[entries]
            earlier = (
                np.cumsum(own) - own - (np.cumsum(allowed.samples) - allowed.samples)[period_of]
            )
            left = (running[period_of] - earlier).round(7)
            weights = np.empty_like(weights)
            weights.ravel()[entries] = np.where(left > own - 1e-6, own, left) * (left > 0)
        placed = periods._replace(weights=weights)
        stored = amounts / np.where(placed.samples > 0, placed.samples, np.inf)
        # Rounding must not leave a period that runs just below its front's first point.
        stored = np.where(placed.samples > 0, np.maximum(stored, least), 0)
        return dataclasses.replace(allocation, planning_periods=placed, stored=stored)
