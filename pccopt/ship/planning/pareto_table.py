"""The table of Pareto fronts that a passage needs, and how much of its time falls to each."""

import copy
import functools
from collections.abc import Iterable
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from tqdm import tqdm

from pccopt.arrays import Array, Indices, Mask
from pccopt.plant.conditions import SEA_RANGE_K
from pccopt.plant.ledger import MAIN_ENGINE, PRODUCED, STORED
from pccopt.ship.limits import PlantLimits
from pccopt.ship.models import PhysicalModel
from pccopt.ship.planning.load_grid import exact_conditions, grid_cells, refined_cells
from pccopt.ship.planning.operating import SteadyPlant
from pccopt.ship.planning.pareto_front import (
    ParetoFront,
    convex_in_cost,
    equivalent_fuel,
    find_pareto_front,
)
from pccopt.ship.planning.passage import Passage
from pccopt.ship.planning.start_ups import StartUpTable, WeightedFront
from pccopt.ship.progress import report_step
from pccopt.threads import serial_blas

_SEA_STEP_K = 4.0
_MAX_MARGINAL_FUEL = 2.0  # kg for each further kg stored

# The limits, the load and the sea temperature in K.
_Key: TypeAlias = tuple[PlantLimits, float, float]


class PlanningPeriods(NamedTuple):
    """The samples that share a Pareto front, prices and a tank cycle make one planning period.

    A sample whose load is interpolated belongs to two periods, `of_sample`, by `weights`.
    """

    fronts: list[ParetoFront]
    loads: Array
    seas_K: Array
    scenario_periods: Indices
    tank_cycles: Indices
    of_sample: Indices
    weights: Array

    @property
    def samples(self) -> Array:
        return np.bincount(self.of_sample.ravel(), self.weights.ravel()).astype(float)

    @property
    def main(self) -> Indices:
        """The period that each sample mostly belongs to."""
        lower, upper = self.of_sample.T
        return np.where(self.weights[:, 0] >= self.weights[:, 1], lower, upper)

    def within(self, runs: Mask) -> "PlanningPeriods":
        """The same periods, in which only these samples have a weight."""
        return self._replace(weights=self.weights * runs[:, None])

    def during(self, samples: slice) -> "PlanningPeriods":
        """The periods of these samples alone."""
        used, of_sample = np.unique(self.of_sample[samples], return_inverse=True)
        return PlanningPeriods(
            [self.fronts[i] for i in used],
            self.loads[used],
            self.seas_K[used],
            self.scenario_periods[used],
            self.tank_cycles[used],
            of_sample.reshape(-1, 2),
            self.weights[samples],
        )


def _co2_at(model: PhysicalModel, name: str, load: float) -> float:
    conditions = load * np.equal(model.equations.conditions.keys, "load")[None]
    return float(model.columns([name], np.empty((1, 0)), conditions)[name][0])


class ParetoTable:
    """Computes each Pareto front once. None depends on another, so their order does not matter."""

    def __init__(self, model: PhysicalModel, passage: Passage) -> None:
        self.model, self.plant = model, SteadyPlant(model)
        self.co2_per_fuel: float = model.parameters.fuel_co2_kg_per_kg
        self._found: dict[_Key, ParetoFront] = {}
        self._mismatches: dict[tuple[PlantLimits, float, float, float], float] = {}
        # A list, so that copies share the table once it is made.
        self._passage, self._start_ups = passage, list[StartUpTable]()
        prices = passage.prices
        pairs = zip(prices.fuel.tolist(), prices.boiler_surcharge.tolist(), strict=True)
        self._fuel_prices = sorted({(price, surcharge) for price, surcharge in pairs if surcharge})
        self._co2_at = functools.cache(lambda name, load: _co2_at(model, name, load))
        # Beyond this marginal fuel, storing more avoids less. It pays only where the CO2 is sold.
        sold = (np.maximum(-prices.storing, 0) / np.maximum(prices.fuel, 1e-9)).max()
        self.max_marginal_fuel = float(np.clip(sold, 1 / self.co2_per_fuel, _MAX_MARGINAL_FUEL))

    def produced(self, loads: Array, name: str = PRODUCED) -> Array:
        """The ship's CO2 without capture or, under that name, the main engines', in kg/s."""
        levels, places = np.unique(loads, return_inverse=True)
        return np.array([self._co2_at(name, load) for load in levels.tolist()])[places]

    def starting_with(self, tank_t: float) -> Self:
        """The same fronts, for a model whose tank starts with this much."""
        other = copy.copy(self)
        other.model = self.model.with_parameters(tank_start_t=tank_t)
        return other

    def front(self, limits: PlantLimits, load: float, sea_K: float) -> ParetoFront:
        if (key := (limits, load, sea_K)) not in self._found:
            with serial_blas():
                front = find_pareto_front(self.plant, *key, self.max_marginal_fuel)
            for prices in self._fuel_prices:
                front = convex_in_cost(front, *prices)
            self._found[key] = front
        return self._found[key]

    def start_ups(self) -> StartUpTable:
        """Simulated when it is first needed, at points of the passage that the table is for."""
        if not self._start_ups:
            passage, periods = self._passage, self.planning_periods(self._passage)
            conditions = np.column_stack([periods.loads, periods.seas_K])
            fronts = [*map(WeightedFront, periods.fronts, conditions, periods.samples)]
            idle = np.append(passage.idle_inputs, [passage.loads[0], passage.seas_K[0]])
            # Only a ship's runs count the CO2 by the tank's gain.
            is_sampled = (passage.scenario.ship is None, True)
            report_step("simulating start-ups")
            with serial_blas():
                self._start_ups.append(StartUpTable.simulate(self.plant, fronts, idle, is_sampled))
        return self._start_ups[0]

    def _find(self, keys: Iterable[_Key], progress: bool) -> None:
        new = [key for key in dict.fromkeys(keys) if key not in self._found]
        bar = tqdm(new, desc="plan", unit="load", disable=not (progress and new))
        for number, key in enumerate(bar, 1):
            report_step(f"operating point {number} of {len(new)}")
            self.front(*key)

    def _mismatch(self, limits: PlantLimits, sea_K: float, lower: float, upper: float) -> float:
        """How far the best net gain per kg of CO2 produced differs at two loads, at any price."""
        if (key := (limits, sea_K, lower, upper)) in self._mismatches:
            return self._mismatches[key]
        marginal_fuels, gains = self.max_marginal_fuel * np.linspace(0.1, 1, 10)[:, None], []
        for load in (lower, upper):
            values = self.front(limits, load, sea_K).values
            best = (values[STORED] - equivalent_fuel(values) / marginal_fuels).max(
                axis=1, initial=0
            )
            gains.append(best / (self._co2_at(MAIN_ENGINE, load) or np.inf))
        return self._mismatches.setdefault(key, float(np.abs(gains[1] - gains[0]).max()))

    def _nodes(
        self, passage: Passage, first: int, met: Array | None, progress: bool
    ) -> tuple[Array, Array, Array]:
        """Each sample's two loads to interpolate between, the upper one's weight, and its sea."""
        planned = np.column_stack([passage.loads, passage.seas_K])
        conditions, exact = planned[first:] if met is None else met, exact_conditions(planned)
        is_exact = (conditions == planned[first:]).all(axis=1) & (exact is not None)
        if exact is not None:
            conditions = np.where(is_exact[:, None], exact[first:], conditions)
        loads, seas_K = conditions.T
        steps = ((seas_K - planned[0, 1]) / _SEA_STEP_K).round()
        near_K = np.clip(planned[0, 1] + _SEA_STEP_K * steps, *SEA_RANGE_K)
        seas_K = np.where(is_exact, seas_K, near_K)
        first_alike = {limits: i for i, limits in reversed([*enumerate(passage.limits)])}
        limits_of = np.array([first_alike[each] for each in passage.limits])[
            passage.period_of[first:]
        ]
        groups = {
            (passage.limits[int(key.real)], key.imag): ~is_exact & (limits_of + 1j * seas_K == key)
            for key in np.unique((limits_of + 1j * seas_K)[~is_exact]).tolist()
        }
        coarse = (
            (limits, load, sea_K)
            for (limits, sea_K), members in groups.items()
            for load in np.unique(grid_cells(loads[members])[0]).tolist()
        )
        self._find(coarse, progress)
        ends, weights = np.array([loads, loads]), np.zeros(len(loads))
        interpolated = np.sort(passage.loads[(passage.loads > 0) & (exact is None)])
        for key, members in groups.items():
            mismatch = functools.partial(self._mismatch, *key)
            ends[:, members], weights[members] = refined_cells(
                loads[members], interpolated, mismatch
            )
        return ends, weights, seas_K

    def planning_periods(
        self, passage: Passage, first: int = 0, met: Array | None = None, progress: bool = False
    ) -> PlanningPeriods:
        """From the `first` sample on. `met` has the loads and seas there, if not the passage's."""
        ends, share, seas_K = self._nodes(passage, first, met, progress)
        alike: dict[object, int] = {}
        kinds = zip(passage.limits, *passage.prices, strict=True)
        kind_of = np.array([alike.setdefault(kind, i) for i, kind in enumerate(kinds)])
        columns = np.broadcast_arrays(
            ends, seas_K, kind_of[passage.period_of[first:]], passage.cycle_of[first:]
        )
        levels, codes = zip(*(np.unique(c, return_inverse=True) for c in columns), strict=True)
        shape = [len(each) for each in levels]
        joined, of_sample = np.unique(np.ravel_multi_index(codes, shape), return_inverse=True)
        at_loads, at_seas_K, periods, tank_cycles = (
            each[i] for each, i in zip(levels, np.unravel_index(joined, shape), strict=True)
        )
        keys = [
            (passage.limits[period], load, sea_K)
            for period, load, sea_K in zip(
                periods, at_loads.tolist(), at_seas_K.tolist(), strict=True
            )
        ]
        self._find(keys, progress)
        return PlanningPeriods(
            [self._found[key] for key in keys],
            at_loads,
            at_seas_K,
            periods,
            tank_cycles,
            of_sample.reshape(2, -1).T,
            np.column_stack([1 - share, share]),
        )
