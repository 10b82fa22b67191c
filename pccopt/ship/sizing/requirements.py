"""What a design must serve: the ship on its route, and the space that it may take."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError, SolveError
from pccopt.ship.economics.capital import column_heights_m, fixed_annual_usd, plant_volume_m3
from pccopt.ship.economics.whole_cost import passes_per_year
from pccopt.ship.models import PhysicalModel
from pccopt.ship.planning.passage import Passage
from pccopt.ship.sizing.sizes import (
    BLOWER,
    BOILER,
    ECONOMISER,
    LIQUEFIER,
    OPTIMISED,
    SOLVENT,
    TANK,
    hold_ups,
)

# The range that is searched. It lies within what a scenario accepts.
SEARCH_RANGE = {
    "absorber_diameter_m": (0.15, 29.0),
    "absorber_height_m": (1.0, 40.0),
    "stripper_diameter_m": (0.05, 29.0),
    "stripper_height_m": (0.5, 40.0),
    "exchanger_ua_kW_per_K": (0.5, 9e4),
    BLOWER: (1.1e-3, 19.0),
    BOILER: (1e-5, 9.0),
    SOLVENT: (0.01, 9e3),
    LIQUEFIER: (1e-4, 900.0),
    TANK: (0.01, 9e5),
    ECONOMISER: (0.01, 1.0),
}
# A plant for a smaller share of the CO2 is below the range of the sizes and of their costs.
LEAST_TARGET = 0.005
COLUMNS = ("absorber", "stripper")


@dataclass(frozen=True, eq=False)
class Requirements:
    """A ship's scenario, whose sizes are to be chosen, and the same laid on the route."""

    scenario: Any
    passage: Passage

    @functools.cached_property
    def model(self) -> PhysicalModel:
        return PhysicalModel.exact(self.scenario)

    @functools.cached_property
    def produced_kg(self) -> float:
        """By the whole ship in one pass."""
        loads, counts = np.unique(self.passage.loads, return_counts=True)
        return float(self.model.co2_produced(loads) @ counts) * self.passage.scenario.sample_s

    @functools.cached_property
    def passes_per_year(self) -> float:
        hours = len(self.passage.loads) * self.scenario.sample_s / 3600
        return passes_per_year(self.scenario, hours)

    @property
    def height_m(self) -> float | None:
        found: float | None = self.scenario.ship.space.height_m
        return found

    @property
    def volume_m3(self) -> float | None:
        found: float | None = self.scenario.ship.space.volume_m3
        return found

    def fixed_usd(self, sizes: Mapping[str, float]) -> float:
        """The share of the fixed annual cost that falls to one pass."""
        trial = {**sizes, **hold_ups(sizes[SOLVENT])}
        return fixed_annual_usd(self.scenario, trial) / self.passes_per_year

    def plant_volume_m3(self, sizes: Mapping[str, float]) -> float:
        return plant_volume_m3(self.scenario, {**sizes, **hold_ups(sizes[SOLVENT])})

    def fits(self, sizes: Mapping[str, float], share: float = 1.0) -> bool:
        """Whether the plant takes no more than this share of any limit on volume."""
        return self.volume_m3 is None or self.plant_volume_m3(sizes) <= share * self.volume_m3

    @functools.cached_property
    def size_range(self) -> dict[str, tuple[float, float]]:
        """The range of each size, with the packing that fits under the limit on height."""
        found = dict(SEARCH_RANGE)
        if self.height_m is None:
            return found
        least = {key: lowest for key, (lowest, _) in found.items() if key.endswith("height_m")}
        shells_m = column_heights_m(self.scenario, least)
        if max(shells_m.values()) > self.height_m:
            raise InputError(
                f"no plant fits under space.height_m = {self.height_m:g}, so the most that can be "
                f"avoided is 0%: the lowest plant is {max(shells_m.values()):g} m high"
            )
        for column in COLUMNS:
            lowest, highest = found[key := f"{column}_height_m"]
            found[key] = (lowest, min(highest, lowest + self.height_m - shells_m[column]))
        return found

    def check_fits(self, sizes: Mapping[str, float], keeps_limits: bool) -> None:
        """Reject an optimum that violates a constraint, which means that no plant is feasible."""
        if not self.fits(sizes):
            raise InputError(
                f"no plant fits in space.volume_m3 = {self.volume_m3:g}, so the most that can be "
                f"avoided is 0%: the smallest found fills {self.plant_volume_m3(sizes):.3g} m³"
            )
        if not keeps_limits:
            raise SolveError(
                "the plant could not be sized: no sizes satisfied its constraints; allow more "
                "space, or lower --avoid"
            )

    @property
    def log_bounds(self) -> Array:
        """A row of lower bounds and one of upper bounds, of the logarithms of the sizes."""
        return np.log([self.size_range[key] for key in OPTIMISED]).T
