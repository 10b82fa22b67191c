"""The cheapest operation with its transients: when the plant runs, and what it stores then.

The Lagrangian relaxation proposes schedules. For each, the linear program meets the target and the
tanks exactly, net of the losses. The cheapest is kept, and solved until its losses agree with it.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.errors import SolveError
from pccopt.plant.ledger import STORED
from pccopt.ship.planning.allocation import Allocation, AllocationProblem, Objective, Solution
from pccopt.ship.planning.commitment import Commitment
from pccopt.ship.planning.prices import Prices
from pccopt.ship.planning.relaxation import Relaxation, time_off_s
from pccopt.ship.planning.start_ups import StartUpTable
from pccopt.ship.planning.transients import Transients, load_changes_kg

# The losses agree with the linear program's once they differ by this share of what is stored.
_TOLERANCE = 2e-5
_MAX_REFINEMENTS = 4
# Two schedules that differ in less than this share of their samples are not worth comparing.
_ALIKE = 0.003


class Schedule(NamedTuple):
    """An operation. The allocation has the steady states, and the transients add to those."""

    allocation: Allocation
    transients: Transients
    commitment: Commitment


class _Goal(NamedTuple):
    objective: Objective
    least_t: float | None = None
    exactly: bool = False


class _Trial(NamedTuple):
    """A solution for the losses `assumed_t` by tank cycle, with the losses that it really has."""

    schedule: Schedule
    solution: Solution
    assumed_t: Array
    cost: float


class Scheduler:
    """Adds transients to a linear program.

    Args:
        problem: The linear program.
        prices: In each of the scenario's periods.
        start_ups: Gives the table, which takes seconds, so it is called only if the plant may stop.
        off_s: For a voyage under way, how long the plant has been off. The schedule is then soon
            made again, so its losses are not refined. Load changes are left to the measured yields.
    """

    def __init__(
        self,
        problem: AllocationProblem,
        prices: Prices,
        start_ups: Callable[[], StartUpTable],
        off_s: float | None = None,
    ) -> None:
        self.problem, self._prices, self._table, self._off_s = problem, prices, start_ups, off_s

    def _transients(self, allocation: Allocation) -> Transients:
        runs, found = allocation.runs, Transients.none(len(allocation.runs))
        if runs.any() and (self._off_s or not runs.all()):
            rates = allocation.per_sample(lambda front: front.values[STORED])
            off_s = time_off_s(self._off_s, runs[0])
            starts, added_kg = self._table().switching(runs, rates, self.problem.sample_s, off_s)
            found = found._replace(starts=starts, start_ups=added_kg)
        if self._off_s is None:
            found.load_changes[0] = load_changes_kg(allocation)
        return found._replace(total=found.start_ups + found.load_changes)

    def _trial(self, goal: _Goal, commitment: Commitment, assumed_t: Array) -> _Trial:
        """Raises `SolveError` if the target or a tank cannot be kept."""
        problem = self.problem
        bounds_t = commitment.bounds_t(problem)
        solution = problem.solve(goal.objective.segments, *goal[1:], bounds_t, assumed_t)
        allocation = commitment.in_time(problem, problem.allocation(self._prices, *solution))
        transients = self._transients(allocation)
        surprise_t = problem.by_cycle(transients.total) / 1000 - assumed_t
        added = goal.objective.added[problem.planning_periods.main]
        cost = (
            goal.objective.segments @ solution.taken_t + np.sum(added.T * transients.total) / 1000
        )
        cost += solution.tank_prices @ (problem.levels @ surprise_t[0])
        cost -= solution.target_price * problem.avoided(surprise_t).sum()
        return _Trial(
            Schedule(allocation, transients, commitment), solution, assumed_t, float(cost)
        )

    def _candidates(self, goal: _Goal, steady: Solution) -> Iterator[tuple[Commitment, Array]]:
        """Each with an estimate of its losses."""
        relaxation = Relaxation(self.problem, goal.objective, self._table(), self._off_s)
        fewer, more = relaxation.bracket(steady, goal.least_t, goal.exactly)
        firm, allowed = fewer.runs & more.runs, fewer.runs | more.runs
        yield Commitment(firm, allowed, not self._off_s), more.added_t
        if fewer.starts != more.starts and (allowed & ~firm).sum() > _ALIKE * allowed.sum():
            for each in (fewer, more):
                yield Commitment(each.runs, each.runs), each.added_t

    def _best(self, goal: _Goal) -> _Trial:
        """Raises `SolveError` if no candidate meets the target."""
        problem = self.problem
        steady = problem.solve(goal.objective.segments, *goal[1:])
        shares = problem.allocation(self._prices, *steady).running_per_sample
        if not shares.any() or (shares.min() > 1 - 1e-9 and not self._off_s):
            runs: Mask = shares > 0
            candidates = [(Commitment(runs, runs), np.zeros((2, len(problem.rooms_t))))]
        else:
            candidates = list(self._candidates(goal, steady))
        trials = []
        for commitment, assumed_t in candidates:
            with contextlib.suppress(SolveError):
                trials.append(self._trial(goal, commitment, assumed_t))
        trials = trials or [self._trial(goal, candidates[0][0].loosened(), candidates[0][1])]
        return min((self._whole(goal, each) for each in trials), key=lambda each: each.cost)

    def _whole(self, goal: _Goal, trial: _Trial) -> _Trial:
        """Where loads are interpolated, a part of a period is a part of many scattered samples."""
        shares, cycle_of = trial.schedule.allocation.running_per_sample, self.problem.cycle_of
        if np.bincount(cycle_of, (shares > 0) & ~trial.schedule.allocation.runs).max() > 1:
            with contextlib.suppress(SolveError):
                compacted = trial.schedule.commitment.compacted(shares, cycle_of)
                return self._trial(goal, compacted, trial.assumed_t)
        return trial

    def _kept_or_loosened(self, goal: _Goal, commitment: Commitment, assumed_t: Array) -> _Trial:
        with contextlib.suppress(SolveError):
            return self._trial(goal, commitment, assumed_t)
        return self._trial(goal, commitment.loosened(), assumed_t)

    def _refined(self, goal: _Goal, trial: _Trial) -> _Trial:
        """Raises `SolveError` if the schedule cannot make up its own losses."""
        for left in reversed(range(_MAX_REFINEMENTS if self._off_s is None else 0)):
            allocation, transients, commitment = trial.schedule
            found_t = self.problem.by_cycle(transients.total) / 1000
            if np.abs(found_t - trial.assumed_t).sum() <= _TOLERANCE * trial.solution.taken_t.sum():
                break
            if not left:  # a short run may come and go with its own loss, so hold the schedule
                with contextlib.suppress(SolveError):
                    return self._trial(goal, commitment.as_used(allocation), found_t)
            trial = self._kept_or_loosened(goal, commitment, found_t)
        return trial

    def _near_most(self, goal: _Goal) -> _Trial:
        """On the schedule of the most that can be avoided, which serves for any target."""
        allocation, _, commitment = self._most.schedule
        least_t = goal.least_t and min(goal.least_t, self.most_avoided_t * (1 - 1e-9))
        goal = goal._replace(least_t=least_t)
        trial = self._kept_or_loosened(goal, commitment.as_used(allocation), self._most.assumed_t)
        with contextlib.suppress(SolveError):
            return self._refined(goal, trial)
        return trial

    @functools.cached_property
    def _most(self) -> _Trial:
        goal = _Goal(self.problem.avoiding)
        return self._refined(goal, self._best(goal))

    @property
    def most_avoided_t(self) -> float:
        problem, most = self.problem, self._most
        return float(problem.net @ most.solution.taken_t + problem.avoided(most.assumed_t).sum())

    @property
    def tank_binds(self) -> bool:
        """Whether a larger tank would let more be avoided."""
        return bool((self._most.solution.tank_prices > 1e-9).any())

    def steady(self, least_t: float | None) -> Schedule:
        """As `cheapest`, if the plant had no transients."""
        allocation = self.problem.cheapest(self._prices, least_t)
        allowed = allocation.running_per_sample > 0
        return Schedule(
            allocation, Transients.none(len(allowed)), Commitment(allocation.runs, allowed)
        )

    def cheapest(self, least_t: float | None = None, *, exactly: bool = False) -> Schedule:
        """The cheapest schedule that avoids at least `least_t` net, or else the most it can."""
        problem = self.problem
        goal = _Goal(
            problem.costing(self._prices), least_t if (least_t or 0) > 0 else None, exactly
        )
        try:
            trial = self._refined(goal, self._best(goal))
        except SolveError:
            trial = self._near_most(goal)
        allocation, transients, commitment = trial.schedule
        # What the losses still differ by is spread over the time that the plant runs.
        left_kg = 1000 * trial.assumed_t - problem.by_cycle(transients.total)
        running = allocation.running_per_sample
        per_sample_kg = left_kg / np.maximum(problem.by_cycle(running[None]), 1e-12)
        total = transients.total + running * per_sample_kg[:, problem.cycle_of]
        return Schedule(allocation, transients._replace(total=total), commitment)
