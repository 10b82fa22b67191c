"""The plan of a voyage: what to avoid where, what that costs, and how to run the plant."""

import dataclasses
import functools
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import EllipsisType
from typing import Any, Self

import numpy as np

from pccopt.arguments import as_number, by_name
from pccopt.arrays import Array
from pccopt.errors import InputError, SolveError
from pccopt.files import PathLike, as_path, write_json
from pccopt.pickling import Picklable
from pccopt.plant.ledger import FUEL, STORED
from pccopt.ship.accounts import voyage_totals
from pccopt.ship.economics.whole_cost import WholeCost, whole_cost
from pccopt.ship.loads import LoadLog, fit_log
from pccopt.ship.models import PhysicalModel, require_model
from pccopt.ship.planning.allocation import Allocation, AllocationProblem
from pccopt.ship.planning.caveats import caveats, limit_on_most
from pccopt.ship.planning.load_scenarios import spread_loads
from pccopt.ship.planning.pareto_table import ParetoTable
from pccopt.ship.planning.passage import Itinerary, Passage, lay_out, with_overrides
from pccopt.ship.planning.timeline import legs_of, timeline_of
from pccopt.ship.scenario import Scenario, require_tank
from pccopt.ship.scenario_notes import scenario_notes
from pccopt.tables.writer import append_csv
from pccopt.transactions import ResultKind, is_unchanged, saving

FORMAT = 1
# In kg/s. A plant that is off burns and stores less than this.
_TRACE_KG_PER_S = 1e-6
_LOG = logging.getLogger("pccopt")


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
    """The cheapest operation of a whole voyage, from steady states. `plan_voyage` makes one.

    Attributes:
        avoid: The least share of the CO2 to avoid, net, if any. It is a share of the main
            engine's CO2 or, if the scenario has a ship, of the whole ship's.
    """

    adapters = {"report": "pccopt.ship.reports.runs:write_voyages"}

    _passage: Passage
    _pareto_table: ParetoTable
    avoid: float | None
    _no_more: bool = False

    def __post_init__(self) -> None:
        check_share(self.avoid)
        if self.avoid and self.avoid > self.most_avoided_share:
            raise InputError(self._out_of_reach())

    def _out_of_reach(self) -> str:
        most = np.floor(1000 * self.most_avoided_share) / 1000
        return (
            f"avoiding {self.avoid:.1%} is out of reach: the most is {most:.1%} "
            f"({self._allocation_problem.most_avoided_t:.1f} t), and the limit that binds is "
            f"{limit_on_most(self._passage, self._allocation_problem)}"
        )

    @property
    def scenario(self) -> Scenario:
        """With the route's seas, prices and port calls."""
        return self._passage.scenario

    @property
    def loads(self) -> Array:
        """In each sample."""
        return self._passage.loads

    @functools.cached_property
    def _produced_t(self) -> float:
        return float(self._pareto_table.produced(self.loads).sum()) * self.scenario.sample_s / 1000

    @functools.cached_property
    def _allocation_problem(self) -> AllocationProblem:
        passage, pareto_table = self._passage, self._pareto_table
        rooms_t = passage.tanks_t - passage.start_t * (np.arange(len(passage.tanks_t)) == 0)
        return AllocationProblem(
            pareto_table.planning_periods(passage),
            self.scenario.sample_s,
            pareto_table.co2_per_fuel,
            rooms_t,
            tank_levels=passage.tank_levels,
        )

    @functools.cached_property
    def _allocation(self) -> Allocation:
        least_t = None if self.avoid is None else self.avoid * self._produced_t
        return self._allocation_problem.cheapest(
            self._passage.prices, least_t, exactly=self._no_more
        )

    @property
    def most_avoided_share(self) -> float:
        """The most that any operation could avoid, with this tank."""
        return self._allocation_problem.most_avoided_t / (self._produced_t or np.inf)

    def revised(
        self,
        *,
        avoid: float | EllipsisType | None = ...,
        co2_price_usd_per_t: float | None = None,
        fuel_price_usd_per_t: float | None = None,
        tank_t: float | None = None,
        actual: Itinerary = None,
    ) -> Self:
        """The plan for other numbers, in a small part of the time. `avoid=None` drops a target.

        With `actual`, as `sail` takes it, it is the optimum in hindsight for those loads and seas.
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
        """Columns with a row for each sample, named as in a run's trajectory. Off is all zeros."""
        return timeline_of(self._passage, self._pareto_table, self._allocation)

    @functools.cached_property
    def legs(self) -> list[dict[str, Any]]:
        """Each leg's inputs while the plant runs, and what it stores, avoids and costs."""
        return legs_of(self._passage, self.timeline)

    @property
    def notes(self) -> tuple[str, ...]:
        """How the load was read, what was assumed, and what to bear in mind about the figures."""
        return (
            *self._passage.notes,
            *scenario_notes(self.scenario),
            *caveats(self._passage, self.timeline),
        )

    def net_cost_at_target(self, summary: Mapping[str, Any]) -> float:
        """A run's net cost in $, with what it missed or passed the target by at the target's price.

        It makes runs comparable that end a little apart.

        Args:
            summary: The run's `summary()`.

        Returns:
            The cost in $.

        Raises:
            InputError: It is not the summary of a run with a tank.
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
        """A plant that is off may have no unique steady state, unless something circulates."""
        inputs = np.array([self.timeline[key][0] for key in self.scenario.conditions.input_keys])
        lower = self._passage.limits[self._passage.period_of[0]].input_bounds()[0]
        flowsheet = self.scenario.capture_plant
        flowing = [name in flowsheet.circulating_inputs for name in flowsheet.conditions.inputs]
        return inputs if inputs.any() else np.array(lower * flowing)

    def _exactly(self, share: float) -> Self:
        """The plan that avoids this share, though more might pay."""
        other = type(self)(self._passage, self._pareto_table, None, True)
        vars(other).update(avoid=share, _allocation_problem=self._allocation_problem)
        return other

    def _within_reach(self, passage: Passage, pareto_table: ParetoTable) -> Self:
        most = type(self)(passage, pareto_table, None).most_avoided_share
        return type(self)(passage, pareto_table, self.avoid and min(self.avoid, most))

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
        """The cost of building the plant and running it year after year, and the return on it.

        Returns:
            Capital, yearly costs and savings, the total cost of a tonne, NPV, payback and the
            break-even price of CO2. The voyage is taken to repeat over the ship's operating days.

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
        """Headline figures, under the keys of a run's. One that is undefined is None.

        If the scenario has a ship, those of `whole_cost()` follow.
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
            "target_share": self.avoid,
            "most_avoided_share": self.most_avoided_share,
            "marginal_cost_usd_per_t_avoided": allocation.marginal_usd_per_t,
            "target_price_usd_per_t": allocation.target_price,
            "tank_value_usd_per_t": float(allocation.tank_prices.sum()),
        }

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write plan.json, and the legs as legs.csv too.

        Args:
            folder: Where to write them. The user's own files there are left alone.
            overwrite: Replace an earlier plan, once this one is written. The `report.html` of a
                different plan is removed with it.

        Raises:
            InputError: The folder holds something, or cannot be written to.
            OSError: The disk failed. Any earlier plan is unchanged.
        """
        record = {"route": self._passage.name, "summary": self.summary(), "legs": self.legs}
        record["notes"] = [*self._passage.notes, *scenario_notes(self.scenario)]
        record["caveats"] = caveats(self._passage, self.timeline)
        scenario = self.scenario.model_dump()
        columns = {key: [leg[key] for leg in self.legs] for key in self.legs[0]}
        with saving(as_path(folder, "folder"), PLAN, overwrite) as staging:
            write_json(staging / "plan.json", {"format": FORMAT, **record, "scenario": scenario})
            append_csv(staging / "legs.csv", columns)


def plan_voyage(
    scenario: Scenario,
    route: Itinerary = None,
    *,
    co2_price_usd_per_t: float | None = None,
    avoid: float | None = None,
    tank_t: float | None = None,
    hours: float | None = None,
    unload_every_hours: float | None = None,
    repeat: bool | None = None,
    priced_share: float | None = None,
    model: PhysicalModel | None = None,
    progress: bool = False,
) -> VoyagePlan:
    """Find the operation that costs least over a voyage, allowances included.

    Args:
        scenario: The limits, the prices and a plant with a tank: `vessel`, or a `Flowsheet`.
        route: A `Route`, a log from `read_log`, a load for each sample, or one load. By default,
            the default route.
        co2_price_usd_per_t: In place of the scenario's.
        avoid: The least share of the CO2 to avoid, net of the plant's own. It is a share of the
            main engine's CO2 or, if the scenario has a ship, of the whole ship's.
        tank_t: In place of the scenario's.
        hours: Plan only so much of it.
        unload_every_hours: Empty the tank this often, for a log, which names no ports. By default,
            the scenario's.
        repeat: The route is sailed again and again, so the tank ends as it began. By default, the
            scenario's.
        priced_share: The share of the CO2 that needs allowances, on legs that state none. By
            default, the scenario's.
        model: By default, the exact one.
        progress: Show a bar.

    Returns:
        The plan.

    Raises:
        InputError: The target is out of reach. The message says how far, and what binds.
    """
    if model is not None and isinstance(route, LoadLog):  # the model has the scenario's engine
        route = fit_log(require_tank(scenario, "a plan"), route, keep_engine=True)[1]
    passage = lay_out(
        scenario, route, hours=hours, co2_price_usd_per_t=co2_price_usd_per_t, tank_t=tank_t,
        unload_every_hours=unload_every_hours, repeat=repeat, priced_share=priced_share,
    )  # fmt: skip
    return plan_passage(passage, avoid, model, progress)


def _check_stops(model: PhysicalModel, passage: Passage) -> None:
    """A plan counts no fuel and no CO2 for the time that the plant is off."""
    off = passage.scenario.rows(np.zeros(len(model.input_names)), [passage.loads.max()])
    opening = f"a plan switches {model.flowsheet.name} off by setting every input to zero"
    try:
        settled = model.quantities(model.steady_state(off[0]), off)
    except SolveError as error:
        raise InputError(f"{opening}, and then {error}") from None
    for name in (STORED, FUEL):
        if not abs(settled[name][0]) < _TRACE_KG_PER_S:
            raise InputError(f"{opening}, and then {name} is {settled[name][0]:.3g}, not zero")


def plan_passage(
    passage: Passage, avoid: float | None, model: PhysicalModel | None, progress: bool = False
) -> VoyagePlan:
    check_share(avoid)
    if any(period.limits.capture_target for period in passage.scenario.periods):
        raise InputError(
            "a plan cannot hold a capture target in each sample; give a share to avoid over the "
            "voyage (--avoid) in its place"
        )
    model = PhysicalModel.exact(passage.scenario) if model is None else model
    require_model(model, passage.scenario)
    if not model.flowsheet.circulating_inputs:
        _check_stops(model, passage)
    pareto_table = ParetoTable(model, passage)
    fronts = pareto_table.planning_periods(passage, progress=progress).fronts
    unmet = sorted({label for front in fronts for label in front.binding})
    if unmet and not any(len(front.inputs) for front in fronts):
        _LOG.warning("the plant stays off, as no way was found to keep %s", " and ".join(unmet))
    return VoyagePlan(passage, pareto_table, avoid)
