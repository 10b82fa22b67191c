"""How much to store in each planning period: a linear program along the Pareto fronts."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse

from pccopt.arrays import Array, Mask
from pccopt.errors import SolveError
from pccopt.plant.ledger import STORED
from pccopt.ship.planning.knapsack import fractional_knapsack
from pccopt.ship.planning.pareto_front import ParetoFront, boiler_fuel, equivalent_fuel
from pccopt.ship.planning.pareto_table import PlanningPeriods
from pccopt.ship.planning.prices import Prices

# In $/t. Of two periods that cost the same, the earlier is used, which leaves room for error.
_DELAY_PRICE = 1e-4


class Yields(NamedTuple):
    """The ratios of what the plant stores and burns to what its model predicts."""

    stored: float = 1.0
    fuel: float = 1.0


class Objective(NamedTuple):
    """The cost of a tonne.

    Attributes:
        segments: That is stored on each segment.
        added: That a transient adds, in each planning period: of CO2 stored, and of fuel.
    """

    segments: Array
    added: Array


class Solution(NamedTuple):
    """The tonnes on each segment, and the shadow prices as in `Allocation`."""

    taken_t: Array
    target_price: float
    tank_prices: Array


@dataclass(frozen=True, eq=False)
class Allocation:
    """The solution of the linear program.

    Attributes:
        stored: Each planning period's mean rate by the model, in kg/s.
        marginal_usd_per_t: The running cost of the most expensive tonne that is avoided.
        target_price: The shadow price of the target, in $/t.
        tank_prices: The shadow price of the tank's capacity in each tank cycle, in $/t.
    """

    planning_periods: PlanningPeriods
    stored: Array
    running_cost_usd: float
    marginal_usd_per_t: float | None
    target_price: float
    tank_prices: Array

    @functools.cached_property
    def running(self) -> Array:
        """The share of each planning period in which the plant runs."""
        least = [each.values[STORED][:1].sum() or np.inf for each in self.planning_periods.fronts]
        return np.minimum(self.stored / least, 1).round(9)

    def at(self, period: int, column: Callable[[ParetoFront], Array]) -> Array:
        """A column of a period's Pareto front, interpolated at the plant's operating point."""
        front = self.planning_periods.fronts[period]
        rates, rows = front.values[STORED], column(front)
        if not len(rates):
            return np.zeros(rows.shape[1:])
        place = np.interp(self.stored[period], rates, np.arange(len(rates)))
        below, above = rows[int(place)], rows[int(np.ceil(place))]
        return np.array(below + place % 1 * (above - below))

    def per_sample(
        self, column: Callable[[ParetoFront], Array], samples: slice = slice(None)
    ) -> Array:
        """Its mean in each sample, counting as zero the time that the plant is off."""
        of_sample, weights = (
            self.planning_periods.of_sample[samples],
            self.planning_periods.weights[samples],
        )
        used, places = np.unique(of_sample, return_inverse=True)
        table = np.array([self.running[i] * self.at(i, column) for i in used])
        return np.array(np.einsum("sk,sk...->s...", weights, table[places.reshape(-1, 2)]))

    @functools.cached_property
    def running_per_sample(self) -> Array:
        return (self.planning_periods.weights * self.running[self.planning_periods.of_sample]).sum(
            axis=1
        )

    @functools.cached_property
    def runs(self) -> Mask:
        """Whether the plant runs for the whole of each sample."""
        return self.running_per_sample > 1 - 1e-6

    def while_running(
        self, column: Callable[[ParetoFront], Array], samples: slice = slice(None)
    ) -> Array:
        """Its mean in each sample over the time that the plant runs, or zero."""
        return np.array(
            self.per_sample(column, samples).T / self.running_per_sample[samples].clip(1e-12)
        ).T


def solve_lp(
    costs: Array, rows: Any, limits: Array, upper: Array, lower: Array | float = 0.0
) -> tuple[Array, Array]:
    """Minimise `costs @ x` with `rows @ x <= limits` and x in its bounds: x and shadow prices."""
    result = scipy.optimize.linprog(
        costs,
        rows,
        np.minimum(limits, 1e12),
        bounds=np.column_stack([0 * costs + lower, upper]),
        options={"presolve": False},
    )
    if not result.success:
        raise SolveError(f"the plan could not be solved: {result.message}")
    return result.x, np.maximum(-result.ineqlin.marginals, 0) + 0.0


def _segments(front: ParetoFront) -> Array:
    """What each segment adds to the CO2 stored, the equivalent fuel and the boiler's fuel."""
    values = front.values
    return np.diff([values[STORED], equivalent_fuel(values), boiler_fuel(values)], prepend=0)


class AllocationProblem:
    """The linear program. Its variables are the tonnes stored on each segment of each front.

    `tank_levels` is the passage's, if earlier passes of the route leave something in the tank.
    """

    def __init__(
        self,
        planning_periods: PlanningPeriods,
        sample_s: float,
        co2_per_fuel: float,
        rooms_t: Array,
        yields: Yields = Yields(),  # noqa: B008  (it is immutable)
        tank_levels: Any = None,
    ) -> None:
        self.planning_periods, self.rooms_t = planning_periods, np.maximum(rooms_t, 0)
        self.sample_s, self._co2_per_fuel = sample_s, co2_per_fuel
        stored, fuel, boiler = np.hstack([_segments(each) for each in planning_periods.fronts])
        counts = np.array([len(each.marginal_fuel) for each in planning_periods.fronts])
        self.period_of = np.repeat(np.arange(len(counts)), counts)
        self.is_first = np.diff(self.period_of, prepend=-1) > 0
        self.can_run = (
            (counts > 0)[planning_periods.of_sample] | (planning_periods.weights == 0)
        ).all(axis=1)
        self._t_per_rate = yields.stored * planning_periods.samples * sample_s / 1000
        # Of each segment: in one sample, and in all of its period.
        self.sample_t = stored * yields.stored * sample_s / 1000
        self.capacity_t = stored * self._t_per_rate[self.period_of]
        self._fuel, self._boiler = yields.fuel * np.array([fuel, boiler]) / (yields.stored * stored)
        self.net = 1 - co2_per_fuel * self._fuel
        self.cycle_of = planning_periods.tank_cycles[planning_periods.of_sample[:, 0]]
        self._tank_cycles, count = planning_periods.tank_cycles[self.period_of], len(stored)
        self.cycles = scipy.sparse.csr_array(
            (np.ones(count), (self._tank_cycles, np.arange(count))), (len(rooms_t), count)
        )
        self.levels = tank_levels
        if tank_levels is None:
            self.levels = scipy.sparse.eye_array(len(rooms_t), format="csr")
        self.tanks = self.cycles if tank_levels is None else tank_levels @ self.cycles

    def by_cycle(self, rows: Array) -> Array:
        """The sums of rows that have a column for each sample."""
        return np.array([np.bincount(self.cycle_of, each, len(self.rooms_t)) for each in rows])

    def avoided(self, added: Array) -> Array:
        """The net CO2 of two rows: the CO2 stored, and the equivalent fuel."""
        return np.array(added[0] - self._co2_per_fuel * added[1])

    def fill(self, stored_t: Array) -> Array:
        """For each tank cycle, the highest share of the room that is used while its CO2 is in."""
        levels, fills = self.levels, np.zeros(len(stored_t))
        shares = levels @ stored_t / np.maximum(self.rooms_t, 1e-12)
        np.maximum.at(fills, levels.indices, np.repeat(shares, np.diff(levels.indptr)))
        return fills

    def solve(
        self,
        costs: Array,
        least_t: float | None,
        exactly: bool = False,
        bounds_t: Array | None = None,
        added_t: Array | None = None,
    ) -> Solution:
        """Raises `SolveError` if it is infeasible. With `exactly`, the target's price is signed.

        `bounds_t` has the least and the most on each segment. `added_t` has what transients add to
        the CO2 stored and to the fuel in each tank cycle.
        """
        if not len(costs):
            return Solution(costs, 0.0, 0 * self.rooms_t)
        rows: Any = self.tanks
        added_t = np.zeros((2, len(self.rooms_t))) if added_t is None else added_t
        limits = np.maximum(self.rooms_t - self.levels @ added_t[0], 0)
        lower, upper = (0 * costs, self.capacity_t) if bounds_t is None else bounds_t
        steady_t = -np.inf if least_t is None else least_t - self.avoided(added_t).sum()
        if not exactly:
            if (found := fractional_knapsack(costs, self.net, steady_t, lower, upper)) is None:
                raise SolveError("the plan could not be solved: its target is out of reach")
            if (self.tanks @ found[0] <= limits).all():
                return Solution(*found, 0 * self.rooms_t)
        signs = np.array([] if least_t is None else [1, -1] if exactly else [-1])
        if least_t is not None:
            rows = scipy.sparse.vstack([rows, scipy.sparse.csr_array(np.outer(signs, self.net))])
            limits = np.append(limits, signs * steady_t)
        taken_t, prices = solve_lp(costs, rows, limits, upper, lower)
        tank_prices, of_target = np.split(prices, [len(self.rooms_t)])
        return Solution(taken_t, float(-signs @ of_target) + 0.0, tank_prices)

    @property
    def avoiding(self) -> Objective:
        """The objective for the most that can be avoided."""
        count = len(self.planning_periods.fronts)
        return Objective(-self.net, np.tile([-1, self._co2_per_fuel], (count, 1)))

    def costing(self, prices: Prices) -> Objective:
        """The objective for the least net cost, in $/t."""
        own = prices.at(self.planning_periods.scenario_periods)
        added = [
            own.running_usd(each[0], each[1], 0.0) - own.saved_usd(each[0], self.avoided(each))
            for each in np.eye(2)
        ]
        return Objective(self.costs(prices), 1000 * np.transpose(added))

    def with_shadow_prices(
        self, objective: Objective, target_price: float, tank_prices: Array
    ) -> Objective:
        """The Lagrangian. `tank_prices` are on a tonne that is stored in each tank cycle."""
        segments = objective.segments - target_price * self.net + tank_prices[self._tank_cycles]
        added = objective.added - target_price * self.avoided(np.eye(2))
        added[:, 0] += tank_prices[self.planning_periods.tank_cycles]
        return Objective(segments, added)

    @functools.cached_property
    def _most(self) -> Solution:
        return self.solve(-self.net, None)

    @property
    def most_avoided_t(self) -> float:
        """In steady states alone."""
        return float(self.net @ self._most.taken_t)

    def _prices_per_t(self, prices: Prices) -> tuple[Array, Array]:
        """The running cost of a tonne on each segment, and the allowances that it saves."""
        own = prices.at(self.planning_periods.scenario_periods[self.period_of])
        running = own.running_usd(1.0, self._fuel, self._boiler)
        return 1000 * running, 1000 * own.saved_usd(1.0, self.net)

    def least_paying_factor(self, prices: Prices) -> float | None:
        """The least factor on the allowances' price at which a tonne pays, if the tank has room."""
        running, saved = self._prices_per_t(prices)
        has_room = self.tanks.T @ (self.rooms_t <= 0).astype(float) == 0
        pays = has_room & (saved > 0)
        return float((running[pays] / saved[pays]).min()) if pays.any() else None

    def costs(self, prices: Prices) -> Array:
        """The objective's coefficients, in $/t."""
        running, saved = self._prices_per_t(prices)
        # The last term keeps a front's segments in their order where fuel costs nothing.
        return running - saved + _DELAY_PRICE * (self._tank_cycles / len(self.rooms_t) + self._fuel)

    def allocation(
        self, prices: Prices, taken_t: Array, target_price: float, tank_prices: Array
    ) -> Allocation:
        """From the tonnes on each segment, and the shadow prices."""
        running = self._prices_per_t(prices)[0]
        stored_t = np.bincount(self.period_of, taken_t, len(self._t_per_rate))
        used = (taken_t > 1e-9 * taken_t.sum()) & (self.net > 0)
        return Allocation(
            self.planning_periods,
            np.maximum(stored_t / self._t_per_rate, 0),
            float(running @ taken_t),
            float((running[used] / self.net[used]).max()) if used.any() else None,
            target_price,
            tank_prices,
        )

    def cheapest(
        self, prices: Prices, least_t: float | None = None, *, exactly: bool = False
    ) -> Allocation:
        """The cheapest steady states that avoid at least `least_t` net, or else the most."""
        if least_t is not None:
            least_t = min(least_t, self.most_avoided_t * (1 - 1e-9)) if least_t > 0 else None
        return self.allocation(prices, *self.solve(self.costs(prices), least_t, exactly))
