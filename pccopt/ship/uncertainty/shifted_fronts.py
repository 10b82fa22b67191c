"""A plan's Pareto fronts for other values of the plant's parameters, from a few new ones.

A change is solved at some representative loads. Its shift of the stored CO2 and the fuel, at equal
marginal fuel, is interpolated to the other loads, and the shifts of several changes are added.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from pccopt.arrays import Array
from pccopt.plant.extra_fuel import extra_fuel
from pccopt.plant.ledger import EQUIVALENT_FUEL, FUEL, STORED
from pccopt.ship.limits import PlantLimits
from pccopt.ship.planning.pareto_front import (
    BOILER_FUEL,
    ParetoFront,
    _convex,
    convex_in_cost,
    equivalent_fuel,
)
from pccopt.ship.planning.pareto_table import ParetoTable, PlanningPeriods
from pccopt.ship.planning.plan import VoyagePlan

REPRESENTATIVE_LOADS = 5
# A point is dropped if it lies within this share of its fuel from the chord of its neighbours.
_THINNING = 3e-4
# Of the most that a front stores. Less is what is left when terms cancel.
_ROUNDING = 1e-6


class Condition(NamedTuple):
    """A front of the plan, with the CO2 that it could store over the voyage as its weight."""

    limits: PlantLimits
    load: float
    sea_K: float
    front: ParetoFront
    weight: float


class Shift(NamedTuple):
    """The fronts of a changed plant at the representative loads, and the share of it to apply."""

    fronts: Sequence[ParetoFront]
    share: float


def _most_stored(front: ParetoFront) -> float:
    return float(front.values[STORED].max(initial=0))


def _rows_of(front: ParetoFront) -> Array:
    """The CO2 stored, the equivalent fuel and the inputs. In the first row the plant is off."""
    rows = np.column_stack([front.values[STORED], equivalent_fuel(front.values), front.inputs])
    return np.vstack([np.zeros(rows.shape[1]), rows])


def weighted_sum(terms: Sequence[tuple[float, Array]], max_marginal_fuel: float) -> Array:
    """Add convex fronts at equal marginal fuel. Each is a factor, and rows as from `_rows_of`.

    That adds their convex conjugates. With a negative factor the CO2 stored may fall as the
    marginal fuel rises. Isotonic regression pools such rows, which makes the sum convex again.

    Returns:
        Rows of the same columns, and then the marginal fuel from which each is the optimum.
    """
    slopes = [np.diff(rows[:, 1]) / np.diff(rows[:, 0]) for _, rows in terms]
    edges = np.unique(np.concatenate([[0, max_marginal_fuel], *slopes]))
    edges = np.append(edges, 1.001 * edges[-1])
    summed = np.sum(
        [
            factor * rows[np.searchsorted(own, edges[:-1], side="right")]
            for (factor, rows), own in zip(terms, slopes, strict=True)
        ],
        axis=0,
    )
    widths = np.diff(edges)
    pools = isotonic_regression(summed[:, 0], weights=widths)
    firsts = pools.blocks[:-1]
    pooled = np.add.reduceat(widths[:, None] * summed, firsts) / pools.weights[:, None]
    pooled[:, 1] = summed[firsts, 1] + edges[firsts] * (pooled[:, 0] - summed[firsts, 0])
    return np.column_stack([np.maximum(pooled, 0), edges[firsts]])


def _thinned(stored: Array, fuel: Array) -> list[int]:
    """The rows of a convex front that the linear program needs."""
    kept = [0]
    for row in range(1, len(stored) - 1):
        ends, between = [kept[-1], row + 1], slice(kept[-1], row + 1)
        chord = np.interp(stored[between], stored[ends], fuel[ends])
        if (chord > fuel[between] * (1 + _THINNING)).any():
            kept.append(row)
    return sorted({*kept, len(stored) - 1}) if len(stored) else []


def representative(conditions: Sequence[Condition], count: int) -> list[Condition]:
    """Up to `count` conditions by rising load, by greedy weighted k-medoids in the load."""
    loads, weights = np.array([(each.load, each.weight) for each in conditions]).T
    distances = np.abs(loads[:, None] - loads)
    nearest, chosen = np.ones(len(loads)), list[int]()
    # Of two conditions at one load, the heavier stands for both.
    while len(chosen) < count and nearest.any():
        errors = np.where(nearest > 0, np.minimum(distances, nearest) ** 2 @ weights, np.inf)
        chosen.append(int(np.lexsort((-weights, errors))[0]))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    return sorted((conditions[i] for i in chosen), key=lambda each: each.load)


class ShiftedFronts:
    """Makes the plans of a plant whose parameters differ from those of `plan`, which must run."""

    def __init__(self, plan: VoyagePlan, loads: int = REPRESENTATIVE_LOADS) -> None:
        self._passage, self._table = plan._passage, plan._pareto_table
        self._periods = periods = plan._scheduler.problem.planning_periods
        found: dict[int, Condition] = {}
        for i, (front, samples) in enumerate(zip(periods.fronts, periods.samples, strict=True)):
            weight = samples * _most_stored(front)
            if id(front) in found:
                weight += found[id(front)].weight
            limits = self._passage.limits[periods.scenario_periods[i]]
            load, sea_K = float(periods.loads[i]), float(periods.seas_K[i])
            found[id(front)] = Condition(limits, load, sea_K, front, weight)
        self._conditions = [each for each in found.values() if each.weight > 0]
        self.representatives = representative(self._conditions, loads)

    def solved(self, changes: Mapping[str, float], done: Callable[[], Any]) -> list[ParetoFront]:
        """The front at each representative load, with these parameters changed."""
        table = ParetoTable(self._table.model.with_parameters(**changes), self._passage)
        fronts = []
        for each in self.representatives:
            fronts.append(table.front(each.limits, each.load, each.sea_K))
            done()
        return fronts

    def added_fuel_per_kg(self, changes: Mapping[str, float]) -> float:
        """For a change that adds fuel in proportion to the CO2 stored, and moves no optimum."""
        condition, model = self.representatives[-1], self._table.model
        front = condition.front
        row = np.append(front.inputs[-1], [condition.load, condition.sea_K])
        before, after = (
            each.columns([EQUIVALENT_FUEL], front.states[-1:], row[None])[EQUIVALENT_FUEL][0]
            for each in (model, model.with_parameters(**changes))
        )
        return float((after - before) / front.values[STORED][-1])

    def plan(self, shifts: Sequence[Shift], added_fuel_per_kg: float) -> VoyagePlan:
        """The plan, with no target, under all these changes together."""
        shifted = {
            id(each.front): self._shifted(each, shifts, added_fuel_per_kg)
            for each in self._conditions
        }
        fronts = [shifted.get(id(front), front) for front in self._periods.fronts]
        table = _GivenFronts(self._table, self._periods._replace(fronts=fronts))
        return VoyagePlan(self._passage, table, None)

    def _shifted(self, condition: Condition, shifts: Sequence[Shift], added: float) -> ParetoFront:
        front, loads = condition.front, [each.load for each in self.representatives]
        weights = [np.interp(condition.load, loads, unit) for unit in np.eye(len(loads))]
        terms = [(1.0, front)]
        for fronts, share in shifts:
            for weight, each, changed in zip(weights, self.representatives, fronts, strict=True):
                factor = share * weight * _most_stored(front) / _most_stored(each.front)
                terms += [(factor, changed), (-factor, each.front)] * bool(weight)
        rows = weighted_sum(
            [(f, _rows_of(each)) for f, each in terms], self._table.max_marginal_fuel
        )
        rows[:, 1] += added * rows[:, 0]
        rows[:, -1] += added
        rows = rows[rows[:, 0] > _ROUNDING * _most_stored(front)]
        rows = rows[_convex(rows[:, 0], rows[:, 1])]
        capacity = getattr(condition.limits, "liquefaction_kg_per_s", None) or np.inf
        if len(rows) and rows[-1, 0] > capacity:
            at_capacity = [np.interp(capacity, rows[:, 0], column) for column in rows.T]
            at_capacity[0] = capacity
            rows = np.vstack([rows[rows[:, 0] < capacity], at_capacity])
        rows = rows[_thinned(rows[:, 0], rows[:, 1])]
        stored, fuel, inputs = rows[:, 0], rows[:, 1], rows[:, 2:-1]
        boiler = inputs[:, condition.limits.input_keys.index(BOILER_FUEL)]
        values = {STORED: stored, EQUIVALENT_FUEL: fuel, BOILER_FUEL: boiler}
        values[FUEL] = extra_fuel(self._table.model.parameters, fuel, boiler)
        # Load changes cost little, so the states of the nearest unshifted row serve for them.
        alike = np.abs(rows[:, -1:] - front.marginal_fuel).argmin(axis=1)
        shifted = ParetoFront(
            values,
            front.marginal_fuel[alike],
            inputs,
            front.states[alike],
            front.costates[alike],
            front.binding,
        )
        for prices in self._table._fuel_prices:
            shifted = convex_in_cost(shifted, *prices)
        return shifted


class _GivenFronts(ParetoTable):
    """A table that has the fronts of one passage, and solves nothing."""

    def __init__(self, table: ParetoTable, periods: PlanningPeriods) -> None:
        vars(self).update(vars(table), start_ups=table.start_ups)
        self._periods = periods

    def planning_periods(self, *arguments: Any, **options: Any) -> PlanningPeriods:
        return self._periods
