"""The upper level of a two-level MPC: it replans the voyage, and starts and stops the plant."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.control.decision import Decision
from pccopt.control.policy import decide
from pccopt.plant.conditions import SEA_RANGE_K
from pccopt.plant.ledger import FUEL, STORED
from pccopt.ship.planning.allocation import Allocation, AllocationProblem, Yields
from pccopt.ship.planning.load_scenarios import LoadScenarios
from pccopt.ship.planning.pareto_front import ParetoFront
from pccopt.ship.planning.pareto_table import PlanningPeriods
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.planning.relaxation import time_off_s
from pccopt.ship.planning.scheduling import Schedule, Scheduler
from pccopt.ship.planning.two_stage import cheapest_first_stage
from pccopt.ship.sailing.lower_level_mpc import LowerLevelMPC, Reference, economic_solver
from pccopt.ship.sailing.supervisor import Supervisor

# Time constants with which a forecast error, and a plant-model mismatch, are forgotten.
_FORECAST_MEMORY_S = 6 * 3600.0
_YIELD_MEMORY_S = 12 * 3600.0
# A load and a sea temperature this near to the forecast's count as on it.
_ON_FORECAST = np.array([0.005, 0.5])
_YIELD_RANGE = (0.5, 1.5)
_YIELD_PRIOR_S = 3600.0
# The plant is not started for less than this, unless the schedule finds that it pays.
_SHORTEST_RUN_S = 3600.0
# A plant that needs warming keeps the plan's inputs until it stores this share of the plan's rate.
_STARTED_SHARE = 0.5
_LONGEST_START_S = 3 * 3600.0
# Its yields are measured again once it stores this share of what is expected.
_RECOVERED_SHARE = 0.95
# The prefix of the lower-level MPC's keys in the memory.
_MPC = "mpc_"


class Replanner(Supervisor):
    def __init__(
        self,
        plan: VoyagePlan,
        *,
        tracks: bool = False,
        load_scenarios: LoadScenarios | None = None,
        **options: Any,
    ) -> None:
        self._plan, passage, planning = plan, plan._passage, plan._pareto_table.model
        model = planning.with_elements(planning.flowsheet.planned_elements or planning.elements)
        if options.get("solver") is None and not (tracks or plan._is_steady):
            model, options["solver"] = model._with_loose_newton(), economic_solver(plan.timeline)
        super().__init__(passage.scenario, model)
        self._mpc = LowerLevelMPC(passage.scenario, model, tracks=tracks, **options)
        self.horizon_samples, self._settings = self._mpc.horizon_samples, self._mpc.settings()
        self._forecast = np.column_stack([passage.loads, passage.seas_K])
        self._load_scenarios = load_scenarios
        if load_scenarios is not None:
            self._settings |= load_scenarios.settings()

    def _own_settings(self) -> dict[str, Any]:
        return self._settings | {"controller": "tracking" if self._mpc.tracks else "empc"}

    def start(self, inputs: Array, columns: Mapping[str, Array]) -> None:
        super().start(inputs, columns)
        self.memory |= {key: np.zeros(2) for key in ("aimed", "expected_kg", "seen_kg")}
        self.memory |= {key: np.array(0.0) for key in ("starting_s", "recovering_s")}
        self.memory["off_s"] = np.array(
            time_off_s(None, self._plan.timeline["running_share"][0] > 0)
        )

    def observe(self, columns: Mapping[str, Array], first: int) -> None:
        super().observe(columns, first)
        memory, sample_s, count = self.memory, self.scenario.sample_s, len(columns[STORED])
        is_steady = self._plan._is_steady or self._follow_start_up(count * sample_s)
        if is_steady and memory["aimed"].any() and memory["inputs"].any():
            seen = np.array([columns[STORED].sum(), columns[FUEL].sum()])
            kept = np.exp(-count * sample_s / _YIELD_MEMORY_S)
            memory["seen_kg"] = kept * memory["seen_kg"] + sample_s * seen
            memory["expected_kg"] = (
                kept * memory["expected_kg"] + sample_s * count * memory["aimed"]
            )
        memory["aimed"] = np.zeros(2)

    def _follow_start_up(self, interval_s: float) -> bool:
        """Whether the last interval was clear of a start-up, whose loss the plan charges itself."""
        memory, is_off = self.memory, not self.memory["inputs"].any()
        was_starting = bool(memory["off_s"] or memory["recovering_s"])
        recovered = _RECOVERED_SHARE * self._yields().stored * (memory["aimed"][0] or np.inf)
        goes_on = was_starting and memory[STORED] < recovered and not is_off
        recovering_s = memory["recovering_s"] + interval_s
        memory["recovering_s"] = recovering_s * (goes_on and recovering_s < _LONGEST_START_S)
        memory["off_s"] = (memory["off_s"] + interval_s) * is_off
        return not was_starting

    def _yields(self) -> Yields:
        """Measured over predicted, with exponential forgetting and a prior of one."""
        expected, seen = self.memory["expected_kg"], self.memory["seen_kg"]
        if not expected.all():
            return Yields()
        typical = np.array([self._plan.timeline[name].max() for name in (STORED, FUEL)])
        prior = _YIELD_PRIOR_S * typical
        return Yields(*np.clip((seen + prior) / (expected + prior), *_YIELD_RANGE).tolist())

    def _expected(self, forecast: Array, planned: Array) -> Array:
        """The loads and seas from here on: the short forecast, decaying to those `planned`."""
        since_s = self.scenario.sample_s * np.arange(1, len(planned) - len(forecast) + 1)
        fading = np.exp(-since_s / _FORECAST_MEMORY_S) * (planned[len(forecast) :, 0] > 0)
        later = planned[len(forecast) :] + np.outer(
            fading, forecast[-1] - planned[len(forecast) - 1]
        )
        met = np.clip(np.vstack([forecast, later]), *np.transpose([(0, 1), SEA_RANGE_K]))
        on_forecast = (np.abs(met - planned) < _ON_FORECAST).all(axis=1)
        return np.where(on_forecast[:, None], planned, met)

    def _problem(self, periods: PlanningPeriods, sample: int) -> AllocationProblem:
        passage, co2_per_fuel = self._plan._passage, self._plan._pareto_table.co2_per_fuel
        rooms_t = passage.tanks_t.copy()
        rooms_t[passage.cycle_of[sample]] -= self.memory["tank_t"]
        return AllocationProblem(
            periods, self.scenario.sample_s, co2_per_fuel, rooms_t, self._yields()
        )

    def _still_to_avoid_t(self, avoid: float, *stages: PlanningPeriods) -> float:
        produced = self._plan._pareto_table.produced
        to_come = sum(produced(each.loads) @ each.samples for each in stages)
        produced_t = self.memory["produced_t"] + to_come * self.scenario.sample_s / 1000
        return float(avoid * produced_t - self.memory["avoided_t"])

    def _replan(self, forecast: Array, met: Array, sample: int) -> tuple[Allocation, int]:
        """The rest of the voyage or its first stage, and the samples of the horizon to run in."""
        avoid, passage, table = self._plan.avoid, self._plan._passage, self._plan._pareto_table
        periods = table.planning_periods(passage, sample, met)
        least_t = None if avoid is None else self._still_to_avoid_t(avoid, periods)
        problem, off_s = self._problem(periods, sample), float(self.memory.get("off_s", 0))
        scheduler = Scheduler(problem, passage.prices, table.start_ups, off_s)
        schedule = (
            scheduler.steady(least_t) if self._plan._is_steady else scheduler.cheapest(least_t)
        )
        shared = max(self.horizon_samples, math.ceil(_SHORTEST_RUN_S / self.scenario.sample_s))
        allocation = schedule.allocation
        if self._load_scenarios is not None and len(met) > shared:
            lost_t = -problem.avoided(schedule.transients.total).sum() / 1000
            allocation = self._first_stage(periods.during(slice(shared)), forecast, sample, lost_t)
        elif not self._plan._is_steady:
            return allocation, self._scheduled_samples(schedule)
        return allocation, self._samples_to_run(allocation)

    def _first_stage(
        self, first: PlanningPeriods, forecast: Array, sample: int, lost_t: float
    ) -> Allocation:
        """Under load scenarios. Each must make up what the forecast's start-ups lose."""
        assert self._load_scenarios is not None
        avoid, passage, later = (
            self._plan.avoid,
            self._plan._passage,
            slice(len(first.weights), None),
        )
        periods_of = functools.partial(self._plan._pareto_table.planning_periods, passage, sample)
        branches = [
            periods_of(self._expected(forecast, each[sample:])).during(later)
            for each in self._load_scenarios.conditions
        ]
        targets_t = None
        if avoid is not None:
            targets_t = lost_t + np.array(
                [self._still_to_avoid_t(avoid, first, e) for e in branches]
            )
        return cheapest_first_stage(
            self._problem(first, sample),
            [self._problem(each, sample) for each in branches],
            self._load_scenarios.probabilities,
            passage.prices,
            targets_t,
        )

    def _scheduled_samples(self, schedule: Schedule) -> int:
        """Of the horizon. The plant is not switched for the lesser part of a control interval."""
        shares, interval = schedule.allocation.running_per_sample, self.scenario.samples_per_solve
        count = int(np.cumprod(shares > 0).sum())
        is_sliver = (
            count * self.scenario.sample_s < _SHORTEST_RUN_S
            and not schedule.commitment.firm[:count].any()
        )
        if shares[:interval].mean() < 0.5 or (is_sliver and self.memory["off_s"]):
            return 0
        return min(count, self.horizon_samples)

    def _samples_to_run(self, allocation: Allocation) -> int:
        """Of the horizon, for an allocation with no schedule: not for a small part of a period."""
        planning_periods, sample_s = allocation.planning_periods, self.scenario.sample_s
        shares = allocation.running[planning_periods.main]
        count = int(np.cumprod(shares > 0).sum())
        planned = (
            count
            if shares[0] == 1
            else shares[0] * planning_periods.samples[planning_periods.main[0]]
        )
        if not self.memory["inputs"].any() and min(count, planned) * sample_s < _SHORTEST_RUN_S:
            return 0
        if shares[0] < 1 and planned < self.scenario.samples_per_solve / 2:
            return 0
        return min(count, self.horizon_samples)

    def _within_price(self, marginal_fuel: Array, allocation: Allocation) -> Array:
        """The factors that cut the peaks of a horizon's marginal fuel to what a kg is worth.

        The plan runs through a lull at a loss, so the front's slope there is no price. Taken as
        one, it would have the MPC save its CO2 for the lull, and then boil it off at any cost.
        """
        passage, periods = self._plan._passage, allocation.planning_periods
        if self._plan._is_steady:
            return np.ones(len(marginal_fuel))
        own = periods.main[: len(marginal_fuel)]
        prices = passage.prices.at(periods.scenario_periods[own])
        co2 = prices.co2 + allocation.target_price / 1000
        worth = co2 - prices.uncredited - prices.storing
        worth -= allocation.tank_prices[periods.tank_cycles[own]] / 1000
        fuel = prices.fuel + co2 * self._plan._pareto_table.co2_per_fuel
        highest = np.maximum(worth / fuel.clip(1e-12), np.median(marginal_fuel))
        return np.where(marginal_fuel > highest, highest / marginal_fuel.clip(1e-12), 1.0)

    def _choose(self, state: Array, forecast: Array, sample: int) -> Array | Decision:
        memory, mpc = self.memory, self._mpc
        met = self._expected(forecast, self._forecast[sample:])
        allocation, count = self._replan(forecast, met, sample)
        mpc.memory = {k.removeprefix(_MPC): memory.pop(k) for k in [*memory] if k.startswith(_MPC)}
        if not count:
            return self.off

        def planned(column: Callable[[ParetoFront], Array], first: int = 0) -> Array:
            return allocation.while_running(column, slice(first, count))

        def values(*names: str) -> Array:
            return planned(lambda each: np.column_stack([each.values[name] for name in names]))

        marginal_fuel = planned(lambda each: each.marginal_fuel)
        kept = self._within_price(marginal_fuel, allocation)
        reference = Reference(
            kept * marginal_fuel,
            values(*self.model.flowsheet.tracked_outputs),
            planned(lambda each: each.inputs),
            planned(lambda each: each.states, count - 1)[0],
            kept[-1] * planned(lambda each: each.costates, count - 1)[0],
        )
        aimed, interval = values(STORED, FUEL)[0], self.scenario.samples_per_solve
        starting = memory["starting_s"] or not memory["inputs"].any()
        cold = (
            memory[STORED] < _STARTED_SHARE * aimed[0] and memory["starting_s"] < _LONGEST_START_S
        )
        limits = self.scenario.periods_at(sample, 1)[0].limits
        if starting and cold and self.model.flowsheet.needs_warming(memory, limits):
            memory["starting_s"] = memory["starting_s"] + interval * self.scenario.sample_s
            return reference.inputs[0]
        memory["starting_s"], memory["aimed"] = np.array(0.0), aimed
        mpc.model, mpc.memory["inputs"] = self.model, memory["inputs"]
        mpc.set_reference(reference)
        seen = np.vstack([forecast, met[len(forecast) : count]])[:count]
        when = f"{sample * self.scenario.sample_s / 3600:.2f} h"
        decision: Decision = decide(mpc, state, seen, sample, when)
        if decision.plan.status != "failed":
            mpc.keep_deviations()
            memory |= {_MPC + key: mpc.memory[key] for key in ("plan", "sample")}
        return decision
