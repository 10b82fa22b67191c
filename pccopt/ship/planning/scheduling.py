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
_MAX_REFINEMENTS = 3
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
        return _Trial(Schedule(allocation, transients, commitment), solution, assumed_t, cost)

    def _candidates(self, goal: _Goal, steady: Solution) -> Iterator[tuple[Commitment, Array]]:
        """Each with an estimate of its losses. Without bounds from below, a tank is always kept."""
        relaxation = Relaxation(self.problem, goal.objective, self._table(), self._off_s)
        fewer, more = relaxation.bracket(steady, goal.least_t, goal.exactly)
        firm, allowed = fewer.runs & more.runs, fewer.runs | more.runs
        yield Commitment(firm, allowed, not self._off_s), more.added_t
        if fewer.starts != more.starts and (allowed & ~firm).sum() > _ALIKE * allowed.sum():
            for each in (fewer, more):
                yield Commitment(each.runs, each.runs), each.added_t

    def _best(self, goal: _Goal) -> _Trial | None:
        problem, nothing_t = self.problem, np.zeros((2, len(self.problem.rooms_t)))
        try:
            steady = problem.solve(goal.objective.segments, *goal[1:])
        except SolveError:
            return None
        shares = problem.allocation(self._prices, *steady).running_per_sample
        if not shares.any() or (shares.min() > 1 - 1e-9 and not self._off_s):
            runs: Mask = shares > 0
            candidates = [(Commitment(runs, runs), nothing_t)]
        else:
            candidates = list(self._candidates(goal, steady))
        trials = []
        for commitment, assumed_t in candidates:
            with contextlib.suppress(SolveError):
                trials.append(self._trial(goal, commitment, assumed_t))
        if not trials:
            with contextlib.suppress(SolveError):
                trials.append(self._trial(goal, candidates[0][0].loosened(), candidates[0][1]))
        return min(trials, key=lambda each: each.cost, default=None)

    def _refined(self, goal: _Goal, trial: _Trial) -> _Trial:
        for _ in range(_MAX_REFINEMENTS if self._off_s is None else 0):
            found_t = self.problem.by_cycle(trial.schedule.transients.total) / 1000
            if np.abs(found_t - trial.assumed_t).sum() <= _TOLERANCE * trial.solution.taken_t.sum():
                break
            commitment = trial.schedule.commitment
            try:
                trial = self._trial(goal, commitment, found_t)
            except SolveError:
                return self._refined_otherwise(goal, trial, found_t)
        return trial

    def _refined_otherwise(self, goal: _Goal, trial: _Trial, found_t: Array) -> _Trial:
        """For a commitment that cannot make up its own losses: more freedom, or more samples."""
        loose = trial.schedule.commitment.loosened()
        with contextlib.suppress(SolveError):
            return self._trial(goal, loose, found_t)
        return self._near_most(goal)

    def _near_most(self, goal: _Goal) -> _Trial:
        """With the samples and the losses of the most that can be avoided, which always serve."""
        most = self._most
        least_t = goal.least_t and min(goal.least_t, self.most_avoided_t * (1 - 1e-9))
        goal, commitment = goal._replace(least_t=least_t), most.schedule.commitment
        with contextlib.suppress(SolveError):
            return self._trial(goal, commitment, most.assumed_t)
        return self._trial(goal, commitment.loosened(), most.assumed_t)

    @functools.cached_property
    def _most(self) -> _Trial:
        goal = _Goal(self.problem.avoiding)
        if (trial := self._best(goal)) is None:
            raise SolveError("the plan could not be solved: no operation keeps the tank")
        return self._refined(goal, trial)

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
        trial = self._refined(goal, self._best(goal) or self._near_most(goal))
        allocation, transients, commitment = trial.schedule
        # What the losses still differ by is spread over the time that the plant runs.
        left_kg = 1000 * trial.assumed_t - problem.by_cycle(transients.total)
        running = allocation.running_per_sample
        per_sample_kg = left_kg / np.maximum(problem.by_cycle(running[None]), 1e-12)
        total = transients.total + running * per_sample_kg[:, problem.cycle_of]
        return Schedule(allocation, transients._replace(total=total), commitment)
