"""The plan of a voyage: what to avoid where, what that costs, and how to run the plant."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import EllipsisType
from typing import Any, Self

import numpy as np

from pccopt.arguments import as_number, by_name
from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.files import PathLike, as_path, write_json
from pccopt.pickling import Picklable
from pccopt.plant.ledger import STORED
from pccopt.ship.accounts import voyage_totals
from pccopt.ship.economics.whole_cost import WholeCost, whole_cost
from pccopt.ship.models import PhysicalModel
from pccopt.ship.planning.allocation import Allocation, AllocationProblem
from pccopt.ship.planning.caveats import caveats, limit_on_most
from pccopt.ship.planning.load_scenarios import spread_loads
from pccopt.ship.planning.pareto_table import ParetoTable
from pccopt.ship.planning.passage import Itinerary, Passage, with_overrides
from pccopt.ship.planning.scheduling import Schedule, Scheduler
from pccopt.ship.planning.timeline import legs_of, timeline_of, transient_totals
from pccopt.ship.scenario import Scenario
from pccopt.ship.scenario_notes import scenario_notes
from pccopt.tables.writer import append_csv
from pccopt.transactions import ResultKind, is_unchanged, saving

FORMAT = 1


def _plan_files(folder: Path, staging: Path) -> list[str]:
    """The report still holds if the plan stays the same."""
    if not (folder / "plan.json").exists() or is_unchanged("plan.json", folder, staging):
        return []
    return ["plan.json", "legs.csv", "report.html"]


PLAN = ResultKind("plan", _plan_files)


def check_share(avoid: float | None) -> None:
    if avoid is not None and not 0 <= as_number(avoid, "avoid") <= 1:
        raise InputError(f"the share to avoid is a fraction from 0 to 1, not {avoid:g}")


@dataclass(frozen=True, eq=False)
class VoyagePlan(Picklable):
    """The cheapest operation of a capture plant over a voyage, as `plan_voyage` returns it.

    The plan consists of optimal steady states, with corrections for start-ups and load changes.
    `sail` simulates it on the dynamic plant.

    Attributes:
        avoid: The minimum fraction of the CO2 to avoid, or None. It is a fraction of the whole
            ship's CO2 if the scenario has a ship, and otherwise of the main engine's.

    Raises:
        InputError: The target is out of reach.
    """

    adapters = {"report": "pccopt.ship.reports.runs:write_voyages"}

    _passage: Passage
    _pareto_table: ParetoTable
    avoid: float | None
    _no_more: bool = False
    # Release 2 planned steady states alone, and its interrupted runs go on under such a plan.
    _is_steady: bool = False

    def __post_init__(self) -> None:
        check_share(self.avoid)
        if self.avoid and self.avoid > self.most_avoided_share:
            raise InputError(self._out_of_reach())

    def _out_of_reach(self) -> str:
        most = np.floor(1000 * self.most_avoided_share) / 1000
        return (
            f"avoiding {self.avoid:.1%} is out of reach: the most is {most:.1%} "
            f"({self._most_avoided_t:.1f} t), and the active constraint is "
            f"{limit_on_most(self._passage, self._scheduler)}"
        )

    @property
    def scenario(self) -> Scenario:
        """The scenario, with the route's sea temperatures, prices and unloadings as changes."""
        return self._passage.scenario

    @property
    def loads(self) -> Array:
        """The engine load in each sample, from 0 to 1, with shape (samples,)."""
        return self._passage.loads

    @functools.cached_property
    def _produced_t(self) -> float:
        return float(self._pareto_table.produced(self.loads).sum()) * self.scenario.sample_s / 1000

    @functools.cached_property
    def _scheduler(self) -> Scheduler:
        passage, pareto_table = self._passage, self._pareto_table
        rooms_t = passage.tanks_t - passage.start_t * (np.arange(len(passage.tanks_t)) == 0)
        problem = AllocationProblem(
            pareto_table.planning_periods(passage),
            self.scenario.sample_s,
            pareto_table.co2_per_fuel,
            rooms_t,
            tank_levels=passage.tank_levels,
        )
        return Scheduler(problem, passage.prices, pareto_table.start_ups)

    @functools.cached_property
    def _schedule(self) -> Schedule:
        least_t = None if self.avoid is None else self.avoid * self._produced_t
        if self._is_steady:
            return self._scheduler.steady(least_t)
        return self._scheduler.cheapest(least_t, exactly=self._no_more)

    @property
    def _allocation(self) -> Allocation:
        return self._schedule.allocation

    @property
    def _most_avoided_t(self) -> float:
        return (self._scheduler.problem if self._is_steady else self._scheduler).most_avoided_t

    @property
    def most_avoided_share(self) -> float:
        """The largest fraction of the CO2 that this plant and tank can avoid on the voyage."""
        return self._most_avoided_t / (self._produced_t or np.inf)

    def revised(
        self,
        *,
        avoid: float | EllipsisType | None = ...,
        co2_price_usd_per_t: float | None = None,
        fuel_price_usd_per_t: float | None = None,
        tank_t: float | None = None,
        actual: Itinerary = None,
    ) -> Self:
        """Plan the same voyage with another target, price or tank.

        The steady-state optima are reused, so this is much faster than `plan_voyage`. An argument
        that is left out keeps this plan's value.

        Args:
            avoid: The minimum fraction of the CO2 to avoid. None removes the target.
            co2_price_usd_per_t: The carbon price, in $/t.
            fuel_price_usd_per_t: The fuel price, in $/t.
            tank_t: The capacity of the CO2 tank, in t.
            actual: The route, log or loads that the ship really followed, as for `sail`. The result
                is then the optimum in hindsight.

        Returns:
            A new plan. This plan is unchanged.

        Raises:
            InputError: An argument has the wrong type or range, or the target is out of reach.
        """
        passage = self._passage if actual is None else self._passage.as_met(actual)
        scenario = with_overrides(
            passage.scenario, co2_price_usd_per_t, tank_t, fuel_price_usd_per_t
        )
        passage = dataclasses.replace(passage, scenario=scenario)
        return type(self)(passage, self._pareto_table, self.avoid if avoid is ... else avoid)

    def load_scenarios(self, error: float = 0.08, count: int = 5) -> Array:
        """Equally likely loads around the plan's, for `sail(plan, load_scenarios=...)`.

        They are quantiles of an error that is correlated over 12 hours, and are not random.

        Args:
            error: The standard deviation of the forecast's error in the load, from 0 to 1.
            count: The number of scenarios, from 2 to 50.

        Returns:
            The loads, with shape (count, samples), from the lowest scenario to the highest.

        Raises:
            InputError: An argument cannot be used.
        """
        return spread_loads(self._passage, error, count)

    @functools.cached_property
    def timeline(self) -> dict[str, Array]:
        """The planned inputs, CO2 flows, costs and tank level, as arrays with shape (samples,).

        The names are those of a run's trajectory. The inputs are zero while the plant is off.
        """
        return timeline_of(self._passage, self._pareto_table, self._schedule)

    @functools.cached_property
    def legs(self) -> list[dict[str, Any]]:
        """A dict for each leg: its mean inputs while the plant runs, its tonnes and its costs."""
        return legs_of(self._passage, self.timeline)

    @property
    def _caveats(self) -> list[str]:
        found = caveats(self._passage, self.timeline)
        if len(self._schedule.transients.starts) and (
            why := self._pareto_table.start_ups().failure
        ):
            found.append(f"warning: start-ups are not charged, as {why}.")
        return found

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on how the load was read, what was assumed, and any warnings."""
        return (
            *self._passage.notes,
            *scenario_notes(self.scenario),
            *self._caveats,
        )

    def net_cost_at_target(self, summary: Mapping[str, Any]) -> float:
        """Correct a run's net cost for ending above or below the target, for a fair comparison.

        The tonnes by which the run misses or exceeds the target are valued at the target's shadow
        price.

        Args:
            summary: The result of the run's `summary()`.

        Returns:
            The corrected net cost, in $.

        Raises:
            InputError: `summary` is not the summary of a run with a CO2 tank.
        """
        figures = by_name(summary, "summary") or {}
        produced_t, avoided_t, cost_usd = (
            as_number(figures.get(key), f"{key} in the run's summary()")
            for key in ("co2_produced_t", "net_co2_avoided_t", "net_cost_usd")
        )
        short_t = (self.avoid or 0) * produced_t - avoided_t
        return float(cost_usd + self._allocation.target_price * short_t)

    @property
    def _start_inputs(self) -> Array:
        inputs = np.array([self.timeline[key][0] for key in self.scenario.conditions.input_keys])
        return inputs if inputs.any() else self._passage.idle_inputs

    def _exactly(self, share: float) -> Self:
        """The plan that avoids this share, though more might pay."""
        other = type(self)(self._passage, self._pareto_table, None, True)
        vars(other).update(avoid=share, _scheduler=self._scheduler)
        return other

    def _within_reach(self, passage: Passage, pareto_table: ParetoTable) -> Self:
        other = type(self)(passage, pareto_table, None, _is_steady=self._is_steady)
        vars(other).update(avoid=self.avoid and min(self.avoid, other.most_avoided_share))
        return other

    @functools.cached_property
    def _single_pass(self) -> Self:
        """The plan that is sailed. On a repeated route, the tank's start is no longer a choice."""
        passage = self._passage
        if not passage.unloading.carries_over and passage.unloading.passes_per_unloading == 1:
            return self
        once = passage.single_pass(passage.carried_t(self.timeline[STORED]))
        return self._within_reach(once, self._pareto_table.starting_with(once.start_t))

    def _as_met(self, actual: Itinerary) -> Self:
        return self._within_reach(self._passage.as_met(actual), self._pareto_table)

    def _on_true_plant(self) -> Self:
        if self._pareto_table.model.describe(self.scenario) == "exact":
            return self
        pareto_table = ParetoTable(PhysicalModel.exact(self.scenario), self._passage)
        return self._within_reach(self._passage, pareto_table)

    @functools.cached_property
    def _whole_cost(self) -> WholeCost:
        return whole_cost(self)

    def whole_cost(self) -> WholeCost:
        """Compute the total cost of building and running the plant, and the return on it.

        The voyage is assumed to repeat over the ship's operating days in each year.

        Returns:
            The capital cost, the annual costs and savings, the total cost per tonne avoided, the
            net present value, the payback time and the break-even carbon price.

        Raises:
            InputError: The scenario has no ship.
        """
        if self._passage.scenario.ship is None:
            raise InputError(
                f"the whole cost needs a ship, and the scenario {self.scenario.name} has none; "
                "plan on Scenario.for_ship(ship), or on the scenario.toml of `pccopt design`"
            )
        return self._whole_cost

    def summary(self) -> dict[str, Any]:
        """Summarise the voyage's tonnes, costs and shadow prices.

        Returns:
            The figures by name, such as `net_co2_avoided_t`, `avoided_share` and
            `usd_per_t_avoided`. An undefined figure is None. If the scenario has a ship, the
            figures of `whole_cost()` are included. docs/how-to/routes.md lists the keys.
        """
        if self._passage.scenario.ship is None:
            return dict(self._voyage_summary)
        return self._voyage_summary | self._whole_cost.summary()

    @functools.cached_property
    def _voyage_summary(self) -> dict[str, Any]:
        """Without the whole cost, whose break-even price takes several more plans."""
        allocation = self._allocation
        return {
            "hours": len(self.loads) * self.scenario.sample_s / 3600,
            "mean_load": float(self.loads.mean()),
            **voyage_totals(self.timeline, self.scenario.sample_s),
            **transient_totals(self._passage, self._scheduler.problem, self._schedule),
            "target_share": self.avoid,
            "most_avoided_share": self.most_avoided_share,
            "marginal_cost_usd_per_t_avoided": allocation.marginal_usd_per_t,
            "target_price_usd_per_t": allocation.target_price,
            "tank_value_usd_per_t": float(allocation.tank_prices.sum()),
        }

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the plan as plan.json, and its legs as legs.csv.

        Args:
            folder: The folder to write. Your own files in it are left alone.
            overwrite: Whether to replace an earlier plan, once this plan is written. If the plans
                differ, the earlier `report.html` is removed too.

        Raises:
            InputError: The folder is not empty and `overwrite` is False, or it cannot be written
                to.
            OSError: Writing failed. Any earlier plan is unchanged.
        """
        record = {"route": self._passage.name, "summary": self.summary(), "legs": self.legs}
        record["notes"] = [*self._passage.notes, *scenario_notes(self.scenario)]
        record["caveats"] = self._caveats
        scenario = self.scenario.model_dump()
        columns = {key: [leg[key] for leg in self.legs] for key in self.legs[0]}
        with saving(as_path(folder, "folder"), PLAN, overwrite) as staging:
            write_json(staging / "plan.json", {"format": FORMAT, **record, "scenario": scenario})
            append_csv(staging / "legs.csv", columns)
