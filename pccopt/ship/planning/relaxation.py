"""The Lagrangian relaxation of a plan: at given shadow prices, each sample decides for itself.

Only start-ups couple the samples, which is unit commitment. Bisection on the prices then finds the
two schedules between which the target is met and each tank is filled.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices, Mask
from pccopt.ship.planning.allocation import AllocationProblem, Objective, Solution
from pccopt.ship.planning.start_ups import COLD_S, TABLE_EDGES_S, StartUpTable
from pccopt.ship.planning.unit_commitment import best_runs

# They find a price to 0.2 % of a tonne's typical cost. The linear program does the rest.
_BISECTIONS = 10


class Response(NamedTuple):
    """The best operation at some prices. Tonnes are by tank cycle, and net of start-ups.

    Attributes:
        added_t: What start-ups add to the CO2 stored and to the fuel, as two rows.
    """

    runs: Mask
    starts: int
    stored_t: Array
    avoided_t: Array
    added_t: Array


def time_off_s(off_s: float | None, runs_at_first: bool) -> float:
    """Before the first sample. If not given, a voyage that begins with the plant on begins warm."""
    return (0.0 if runs_at_first else COLD_S) if off_s is None else off_s


def _bracket(is_enough: Callable[[Array], Mask], count: int, size: float) -> tuple[Array, Array]:
    """For each of some rising tests, two amounts between which it turns true. They may be huge."""

    def amounts(places: Array) -> Array:
        return np.array(size * places / (1 + 1e-3 - np.abs(places)))

    low, high = -np.ones(count), np.ones(count)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        enough = is_enough(amounts(middle))
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return amounts(low), amounts(high)


class Relaxation:
    """Of a linear program and one of its objectives. `off_s` is as for `time_off_s`."""

    def __init__(
        self,
        problem: AllocationProblem,
        objective: Objective,
        table: StartUpTable,
        off_s: float | None,
    ) -> None:
        self._problem, self._objective, self._table, self._off_s = problem, objective, table, off_s
        self._periods = periods = problem.planning_periods
        self._main = periods.main
        self._barred = np.where(problem.can_run, 0, -np.inf)
        self._typical_price = float(np.abs(objective.segments).mean()) or 1.0

    def _by_sample(self, by_period: Array) -> Array:
        (lower, upper), weights = self._periods.of_sample.T, self._periods.weights
        return np.array(by_period[lower] * weights[:, 0] + by_period[upper] * weights[:, 1])

    def response(self, target_price: float, tank_prices: Array) -> Response:
        """`tank_prices` are on a tonne that is stored in each tank cycle."""
        problem, periods, sample_s = self._problem, self._periods, self._problem.sample_s
        priced = problem.with_shadow_prices(self._objective, target_price, tank_prices)
        taken_t = problem.sample_t * (problem.is_first | (priced.segments < 0))
        gain, stored_t, net_t = (
            np.bincount(problem.period_of, taken_t * each, len(periods.fronts)).astype(float)
            for each in (-priced.segments, 1, problem.net)
        )
        gains, stored_t = self._by_sample(gain) + self._barred, self._by_sample(stored_t)
        rates, off_s = 1000 * stored_t / sample_s, time_off_s(self._off_s, gains[0] > 0)

        def start_costs(firsts: Indices) -> Array:
            return self._table.costs(rates[firsts], priced.added[self._main[firsts]] / 1000)

        runs = best_runs(gains, start_costs, TABLE_EDGES_S / sample_s, off_s / sample_s)
        starts, added_kg = self._table.switching(runs, rates, sample_s, off_s)
        added_t = problem.by_cycle(added_kg) / 1000
        stored_t, net_t = problem.by_cycle(np.where(runs, [stored_t, self._by_sample(net_t)], 0.0))
        net_t = net_t + problem.avoided(added_t)
        return Response(runs, len(starts), stored_t + added_t[0], net_t, added_t)

    def _target_prices(self, steady: Solution, least_t: float, exactly: bool) -> Array:
        """Just too low and just high enough. A cycle that overfills counts for what fits."""
        problem, free = self._problem, 0 * steady.tank_prices
        is_full = problem.levels.T @ steady.tank_prices > 0
        when_full_t = is_full * (problem.cycles @ (problem.net * steady.taken_t))

        def is_enough(change: Array) -> Mask:
            found = self.response(steady.target_price + change[0], free)
            fill = problem.fill(found.stored_t)
            fitting_t = np.maximum(found.avoided_t / np.maximum(fill, 1), when_full_t * (fill > 1))
            return np.array([fitting_t.sum() >= least_t])

        if not (exactly or steady.target_price) and is_enough(np.zeros(1)):
            return np.zeros(2)
        # With a full tank, that estimate hardly moves with the price.
        lowest = steady.target_price if is_full.any() else -np.inf if exactly else 0
        changes = np.concatenate(_bracket(is_enough, 1, self._typical_price))
        return np.maximum(steady.target_price + changes, lowest)

    def bracket(
        self, steady: Solution, least_t: float | None, exactly: bool
    ) -> tuple[Response, Response]:
        """A schedule that does a little too little, and one that does a little too much.

        `steady` solves the linear program without start-ups, for the target `least_t`.
        """
        problem, free = self._problem, 0 * steady.tank_prices
        low, high = (0, 0) if least_t is None else self._target_prices(steady, least_t, exactly)
        more = self.response(high, free)
        overfills = problem.fill(more.stored_t) > 1
        if not overfills.any():
            return more if low == high else self.response(low, free), more

        def has_room(prices: Array) -> Mask:
            return problem.fill(self.response(high, overfills * prices.clip(0)).stored_t) <= 1

        size = self._typical_price + abs(high)
        lower, higher = (overfills * each.clip(0) for each in _bracket(has_room, len(free), size))
        return self.response(low, higher), self.response(high, lower)
