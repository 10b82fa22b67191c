"""The frontiers that a passage needs, and how much of its time falls to each."""

import functools
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from pccopt.numerics.arrays import Array, Indices
from pccopt.numerics.threads import serial_blas
from pccopt.plant.conditions import SEA_RANGE_K
from pccopt.voyage.limits import VesselLimits
from pccopt.voyage.models import PhysicalModel
from pccopt.voyage.planning.frontier import Frontier, find_frontier
from pccopt.voyage.planning.operating import SteadyPlant
from pccopt.voyage.planning.passage import Passage

# With more distinct loads and seas than this, each load is shared between two of a grid.
_MOST_EXACT, _LOAD_STEP, _SEA_STEP_K = 16, 0.05, 4.0
_HIGHEST_WORTH = 2.0


class Stretches(NamedTuple):
    """The samples that share a frontier, prices and a filling of the tank make one stretch.

    Each sample belongs to two stretches, `of_sample`, by `weights`.
    """

    frontiers: list[Frontier]
    loads: Array
    seas_K: Array
    periods: Indices
    fillings: Indices
    of_sample: Indices
    weights: Array

    @property
    def samples(self) -> Array:
        return np.bincount(self.of_sample.ravel(), self.weights.ravel()).astype(float)

    @property
    def main(self) -> Indices:
        """The stretch that each sample mostly belongs to."""
        return np.where(self.weights[:, 0] >= 0.5, self.of_sample[:, 0], self.of_sample[:, 1])


class Atlas:
    """Finds each frontier once. None depends on another, so their order does not matter."""

    def __init__(self, model: PhysicalModel, passage: Passage) -> None:
        self.model, self.plant = model, SteadyPlant(model)
        self.co2_per_fuel: float = model.parameters.fuel_co2_kg_per_kg
        self._found: dict[tuple[VesselLimits, float, float], Frontier] = {}
        self._produced_at = functools.cache(lambda load: model.co2_produced(np.array([load]))[0])
        # Beyond this, storing more avoids less. It pays only where the CO2 is sold.
        fuel, storing, _ = passage.prices
        sold = np.where(storing < 0, -storing / np.maximum(fuel, 1e-9), 0).max()
        self.most_worth = float(np.clip(sold, 1 / self.co2_per_fuel, _HIGHEST_WORTH))

    def produced(self, loads: Array) -> Array:
        """The engine's CO2 in kg/s."""
        levels, places = np.unique(loads, return_inverse=True)
        return np.array([self._produced_at(load) for load in levels.tolist()])[places]

    def frontier(self, limits: VesselLimits, load: float, sea_K: float) -> Frontier:
        if (key := (limits, load, sea_K)) not in self._found:
            with serial_blas():
                self._found[key] = find_frontier(self.plant, *key, self.most_worth)
        return self._found[key]

    def stretches(
        self, passage: Passage, first: int = 0, met: Array | None = None, progress: bool = False
    ) -> Stretches:
        """From the `first` sample on. `met` has the loads and seas there, if not the passage's."""
        planned = np.column_stack([passage.loads, passage.seas_K])
        few = len(np.unique(planned @ [1, 1j])) <= _MOST_EXACT
        loads, seas_K = (planned[first:] if met is None else met).T
        exact = few & (loads == planned[first:, 0]) & (seas_K == planned[first:, 1])
        below, share = np.divmod((loads / _LOAD_STEP).round(6), 1)
        share[exact] = 0
        around = (_LOAD_STEP * np.array([below, below + (share > 0)])).round(6)
        steps = ((seas_K - planned[0, 1]) / _SEA_STEP_K).round()
        near_K = np.clip(planned[0, 1] + _SEA_STEP_K * steps, *SEA_RANGE_K)
        alike: dict[object, int] = {}
        kinds = zip(passage.limits, *passage.prices, strict=True)
        kind_of = np.array([alike.setdefault(kind, i) for i, kind in enumerate(kinds)])
        columns = np.broadcast_arrays(
            np.where(exact, loads, around),
            np.where(exact, seas_K, near_K),
            kind_of[passage.period_of[first:]],
            passage.filling_of[first:],
        )
        levels, codes = zip(*(np.unique(c, return_inverse=True) for c in columns), strict=True)
        shape = [len(each) for each in levels]
        joined, of_sample = np.unique(np.ravel_multi_index(codes, shape), return_inverse=True)
        at_loads, at_seas_K, periods, fillings = (
            each[i] for each, i in zip(levels, np.unravel_index(joined, shape), strict=True)
        )
        keys = [
            (passage.limits[period], load, sea_K)
            for period, load, sea_K in zip(
                periods, at_loads.tolist(), at_seas_K.tolist(), strict=True
            )
        ]
        new = [key for key in dict.fromkeys(keys) if key not in self._found]
        for key in tqdm(new, desc="plan", unit="load", disable=not (progress and new)):
            self.frontier(*key)
        return Stretches(
            [self._found[key] for key in keys],
            at_loads,
            at_seas_K,
            periods,
            fillings,
            of_sample.reshape(2, -1).T,
            np.column_stack([1 - share, share]),
        )
