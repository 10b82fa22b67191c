"""How much to store in each planning period: a linear program along the Pareto fronts."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse

from pccopt.arrays import Array
from pccopt.errors import SolveError
from pccopt.plant.ledger import STORED
from pccopt.ship.planning.pareto_front import ParetoFront, boiler_fuel, equivalent_fuel
from pccopt.ship.planning.pareto_table import PlanningPeriods
from pccopt.ship.planning.prices import Prices

# In $/t. Of two periods that cost the same, the earlier is used, which leaves room for error.
_DELAY_PRICE = 1e-4


class Yields(NamedTuple):
    """The ratios of what the plant stores and burns to what its model predicts."""

    stored: float = 1.0
    fuel: float = 1.0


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

    def while_running(
        self, column: Callable[[ParetoFront], Array], samples: slice = slice(None)
    ) -> Array:
        """Its mean in each sample over the time that the plant runs, or zero."""
        return np.array(
            self.per_sample(column, samples).T / self.running_per_sample[samples].clip(1e-12)
        ).T


def solve_lp(costs: Array, rows: Any, limits: Array, upper: Array) -> tuple[Array, Array]:
    """Minimise `costs @ x` with `rows @ x <= limits` and `0 <= x <= upper`: x and shadow prices."""
    result = scipy.optimize.linprog(
        costs,
        rows,
        np.minimum(limits, 1e12),
        bounds=np.column_stack([0 * costs, upper]),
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
        stored, fuel, boiler = np.hstack([_segments(each) for each in planning_periods.fronts])
        counts = [len(each.marginal_fuel) for each in planning_periods.fronts]
        self._period_of = np.repeat(np.arange(len(counts)), counts)
        self._t_per_rate = yields.stored * planning_periods.samples * sample_s / 1000
        self.capacity_t = stored * self._t_per_rate[self._period_of]
        self._fuel, self._boiler = yields.fuel * np.array([fuel, boiler]) / (yields.stored * stored)
        self.net = 1 - co2_per_fuel * self._fuel
        self._tank_cycles, segments = (
            planning_periods.tank_cycles[self._period_of],
            np.arange(len(stored)),
        )
        self.tanks = scipy.sparse.csr_array(
            (np.ones(len(segments)), (self._tank_cycles, segments)), (len(rooms_t), len(segments))
        )
        if tank_levels is not None:
            self.tanks = tank_levels @ self.tanks

    def _solve(
        self, costs: Array, least_t: float | None, exactly: bool = False
    ) -> tuple[Array, float, Array]:
        if not len(costs):
            return costs, 0.0, 0 * self.rooms_t
        rows: Any = self.tanks
        limits = self.rooms_t
        if least_t is not None:
            signs = np.array([1, -1] if exactly else [-1])
            rows = scipy.sparse.vstack([rows, np.outer(signs, self.net)])
            limits = np.append(limits, signs * least_t)
        taken_t, prices = solve_lp(costs, rows, limits, self.capacity_t)
        return taken_t, 0.0 if least_t is None else float(prices[-1]), prices[: len(self.rooms_t)]

    @functools.cached_property
    def _most(self) -> tuple[Array, float, Array]:
        return self._solve(-self.net, None)

    @property
    def most_avoided_t(self) -> float:
        return float(self.net @ self._most[0])

    @property
    def tank_binds(self) -> bool:
        """Whether a larger tank would let more be avoided."""
        return bool((self._most[2] > 1e-9).any())

    def _prices_per_t(self, prices: Prices) -> tuple[Array, Array]:
        """The running cost of a tonne on each segment, and the allowances that it saves."""
        own = prices.at(self.planning_periods.scenario_periods[self._period_of])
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
        stored_t = np.bincount(self._period_of, taken_t, len(self._t_per_rate))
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
        """The cheapest allocation that avoids at least `least_t` net, or else the most it can."""
        if least_t is not None:
            least_t = min(least_t, self.most_avoided_t * (1 - 1e-9)) if least_t > 0 else None
        return self.allocation(prices, *self._solve(self.costs(prices), least_t, exactly))
