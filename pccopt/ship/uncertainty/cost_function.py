"""The total cost of a tonne avoided as a function of the assumptions, for the plant as built.

Each case avoids the tonnes of the plan or, if those are out of reach, the most that it can. The
voyage is planned on a grid of the physical assumptions, and interpolated in between. Prices and
finance are applied to that operation by the formulas of the whole cost.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from tqdm import tqdm

from pccopt.arrays import Array
from pccopt.errors import InputError, SolveError
from pccopt.ship.economics.capital import CAPITAL, MAINTENANCE, fixed_annual_costs
from pccopt.ship.economics.whole_cost import WholeCost
from pccopt.ship.economics.yearly import DISPOSAL, FUEL, SOLVENT, is_years_log, year_of
from pccopt.ship.planning.pareto_front import ParetoFront
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.progress import report_step
from pccopt.ship.uncertainty.drivers import ranges
from pccopt.ship.uncertainty.shifted_fronts import Shift, ShiftedFronts

PHYSICAL = ("exhaust_temperature", "absorption", "liquefaction")
# Positions in the range of each. The cost has a kink where waste heat begins to suffice.
_GRID = ((-1, -0.5, 0, 0.5, 1), (-1, 0, 1), (-1, 0, 1))


class Operation(NamedTuple):
    """One pass of the route, at the plan's prices."""

    avoided_t: float
    stored_t: float
    fuel_usd: float
    solvent_usd: float
    disposal_usd: float


def _operation_of(plan: VoyagePlan) -> Operation:
    year = year_of(plan)
    amounts = (year.avoided_t, year.stored_t, *(year.usd[n] for n in (FUEL, SOLVENT, DISPOSAL)))
    return Operation(*(each / year.passes for each in amounts))


class CostFunction:
    """Making one solves the physical cases. Evaluating it is then quick.

    Attributes:
        ranges: The assumptions that it takes, by key.
        failures: By label, why an assumption could not be varied.
    """

    def __init__(self, plan: VoyagePlan, cost: WholeCost, progress: bool = False) -> None:
        self._plan, self._cost, self.nominal = plan, cost, _operation_of(plan)
        self._fronts, self._plant = ShiftedFronts(plan), plan._pareto_table.model.parameters
        disposal_usd_per_t = self.nominal.disposal_usd / self.nominal.stored_t
        self.ranges = ranges(self._plant, cost.finance, disposal_usd_per_t)
        self.failures: dict[str, str] = {}
        if is_years_log(len(plan.loads) * plan.scenario.sample_s / 3600):
            del self.ranges["operating_days"]  # the log has its own
        self._solved = self._solve_fronts(progress)
        grid = [self._planned(*each) for each in itertools.product(*_GRID)]
        self._interpolated = RegularGridInterpolator(
            _GRID, np.reshape(grid, (*map(len, _GRID), -1))
        )

    def _changes(self, key: str, position: float) -> dict[str, float]:
        value, plant = float(self.ranges[key].at(position)), self._plant
        if key == "exhaust_temperature":
            # Only the difference between the two sets the waste heat, as the gas is then quenched.
            return {"economiser_outlet_K": plant.economiser_outlet_K - value}
        if key == "absorption":
            return {"absorber_area_factor": plant.absorber_area_factor * (1 + value)}
        return {"liquefaction_kWh_per_t": value}

    def _solve_fronts(self, progress: bool) -> dict[tuple[str, int], list[ParetoFront]]:
        solved: dict[tuple[str, int], list[ParetoFront]] = {}
        keys = PHYSICAL[:2]
        count = 2 * len(keys) * len(self._fronts.representatives)
        with tqdm(total=count, desc="uncertainty", unit="load", disable=not progress) as bar:
            for key in keys:
                report_step(f"sensitivity to the {self.ranges[key].label.lower()}")
                try:
                    solved |= {
                        (key, end): self._fronts.solved(self._changes(key, end), bar.update)
                        for end in (-1, 1)
                    }
                except (SolveError, InputError) as error:
                    self.failures[self.ranges.pop(key).label] = str(error)
        return solved

    def _planned(self, *positions: float) -> Operation:
        shifts = [
            Shift(self._solved[end], abs(position))
            for key, position in zip(PHYSICAL, positions, strict=True)
            if (end := (key, int(np.sign(position)))) in self._solved
        ]
        if not (shifts or positions[-1]):
            return self.nominal
        added = self._fronts.added_fuel_per_kg(self._changes(PHYSICAL[-1], positions[-1]))
        plan = self._fronts.plan(shifts, added)
        return _operation_of(plan._exactly(self.nominal.avoided_t / self._plan._produced_t))

    def operation(self, positions: Mapping[str, Array]) -> Operation:
        """With an array for each field. `positions` are as for `usd_per_t`."""
        count = len(next(iter(positions.values())))
        physical = np.column_stack([positions.get(key, np.zeros(count)) for key in PHYSICAL])
        return Operation(*self._interpolated(physical).T)

    def usd_per_t(self, positions: Mapping[str, Array]) -> Array:
        """The total cost of a tonne avoided in each case. It is infinite if none is avoided.

        Args:
            positions: By key of `ranges`, a position in that range for each case. Any other
                assumption keeps its nominal value.
        """
        operation, finance = self.operation(positions), self._cost.finance
        nominal = np.zeros_like(operation.avoided_t)
        values = {key: each.at(positions.get(key, nominal)) for key, each in self.ranges.items()}
        disposal_change = values["disposal"] - self.ranges["disposal"].nominal
        running_usd = (
            operation.fuel_usd * (1 + values["fuel_price"])
            + operation.solvent_usd
            + operation.disposal_usd
            + operation.stored_t * disposal_change
        )
        capital_usd = self._cost.capital_usd * (1 + values["equipment_cost"])
        capital_usd *= values["marine_factor"] / finance.marine_factor
        days = values.get("operating_days", finance.operating_days)
        passes = self._cost.passes_per_year * days / finance.operating_days
        fixed_usd = []
        for case, usd in enumerate(capital_usd.tolist()):
            keys = ("discount_rate", "lifetime_years", "maintenance_share")
            varied = finance.model_copy(update={key: values[key][case] for key in keys})
            yearly = fixed_annual_costs(varied, usd, 0.0)
            fixed_usd.append(yearly[CAPITAL] + yearly[MAINTENANCE])
        avoids = operation.avoided_t > 1e-6 * self.nominal.avoided_t
        total_usd = running_usd + np.array(fixed_usd) / passes
        return np.divide(total_usd, operation.avoided_t, out=nominal + np.inf, where=avoids)
