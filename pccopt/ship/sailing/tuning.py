"""A rule's numbers, tuned to a plan's target, prices, tank and limits."""

import contextlib
import copy
import logging
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import SolveError
from pccopt.optimize.dense_sqp import ITERATION_LIMIT, solve_sqp
from pccopt.optimize.hessians import Bfgs
from pccopt.optimize.l1_problem import L1Problem, Point
from pccopt.plant.ledger import AVOIDED, MAIN_ENGINE, STORED, TEMPERATURE
from pccopt.ship.accounts import voyage_totals
from pccopt.ship.flowsheets.heat_supply import DUTY, GAS
from pccopt.ship.planning.operating import OperatingPoint
from pccopt.ship.planning.pareto_front import BOILER_FUEL
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.sailing.batch_settling import settled_together
from pccopt.ship.sailing.fast_simulation import simulate_fast
from pccopt.ship.sailing.rules import SOLVENT, Numbers, Pi, Ranges, Rule, RuleSupervisor

# In units of the plan's running cost: for a violation of a limit's scale, and of the whole target.
_LIMIT_PENALTY = 100.0
_TARGET_PENALTY = 20.0
_TOLERANCE = 2e-5
_FINITE_DIFFERENCE_STEP = 1e-6
_MAX_ITERATIONS = 80
_MAX_ROUNDS = 12
# The loop gains that the PI scheme is simulated with.
_LOOP_GAINS = (0.1, 0.25, 0.6)
# A fast simulation that ends this share of the CO2 from the target needs no correction.
_CLOSE = 5e-4
# A correction leaves a small part of the miss, so one for less than this needs no check.
_NEARLY_CLOSE = 4 * _CLOSE
_MAX_CORRECTIONS = 3
_LOG = logging.getLogger("pccopt")
# A plan is sailed through many forecast errors, and its rules are tuned once.
_TUNED: weakref.WeakKeyDictionary[VoyagePlan, dict[tuple[str, ...], RuleSupervisor]] = (
    weakref.WeakKeyDictionary()
)


class _Tuned(NamedTuple):
    merit: float
    shortfall: float
    rule: Rule
    ranges: Ranges
    numbers: Numbers
    points: list[OperatingPoint]
    hessian: Array


class _Tuner:
    """A rule runs wherever the plan does, until the tank is full."""

    def __init__(self, plan: VoyagePlan) -> None:
        self.plan, self.passage, self.plant = plan, plan._passage, plan._pareto_table.plant
        allocation, periods = plan._allocation, plan._scheduler.problem.planning_periods
        self.timetable = allocation.running_per_sample > 0
        if plan._is_steady:
            self.timetable = allocation.running[periods.main] > 0
        self.weights = periods.weights * self.timetable[:, None]
        used = np.bincount(periods.of_sample.ravel(), self.weights.ravel()) > 0
        # Periods that differ only in prices or in the tank cycle share a steady state, or node.
        nodes = {id(periods.fronts[i]): i for i in np.flatnonzero(used) if periods.loads[i]}
        places = [[*nodes, id(each)].index(id(each)) for each in periods.fronts]
        self.node_of, firsts = np.array(places)[periods.of_sample], list(nodes.values())
        self.disturbances = np.column_stack([periods.loads, periods.seas_K])[firsts]
        self.limits = [self.passage.limits[period] for period in periods.scenario_periods[firsts]]
        self.fronts = [periods.fronts[i] for i in firsts]
        self.prices = self.passage.prices.at(self.passage.period_of)
        self.boiler_input = np.equal(plan.scenario.conditions.input_keys, BOILER_FUEL).astype(float)
        # For steady states: the rule starts up when the plan does, and loses about as much.
        lost_t = -plan._scheduler.problem.avoided(plan._schedule.transients.total).sum() / 1000
        self.target_t = plan.avoid * plan._produced_t + lost_t if plan.avoid else 0.0
        # The resumed run of release 2 must find the numbers that it began with.
        self.is_quick = self.plant.model.equations.dae.fixed_scales and not plan._is_steady
        self.unit_usd = max(abs(allocation.running_cost_usd), 1.0)

    def typical(self) -> Numbers:
        allocation, table = self.plan._allocation, self.plan.timeline
        running = table["running_share"]
        means = {
            name: float(allocation.per_sample(lambda f, n=name: f.values[n]).sum() / running.sum())  # type: ignore[misc]
            for name in self.plant.names
        }
        keys = self.passage.scenario.conditions.input_keys
        means |= {key: float(running @ table[key] / running.sum()) for key in keys}
        if "treated_share" in keys:
            treated = running * table["treated_share"] @ table[MAIN_ENGINE]
            means["capture"] = float(table[STORED].sum() / treated)
        return means

    def supplies(self, rule: Rule) -> list[Any]:
        return [rule.measured(each) for each in self.disturbances]

    def _nearest_row(self, node: int, conditions: Array) -> OperatingPoint | None:
        front, scale = self.fronts[node], self.plant.model.equations.input_scale
        if not len(front.marginal_fuel):
            return None
        nearest = np.abs((front.inputs - conditions[: len(scale)]) / scale).sum(axis=1).argmin()
        known = np.append(front.inputs[nearest], self.disturbances[node])
        return self.plant.solve(known, front.states[nearest])

    def _reached(
        self, conditions: Array, nears: Sequence[OperatingPoint | None]
    ) -> list[OperatingPoint]:
        """The steady state under each row, from any point that is near it."""
        plant, known = self.plant, [i for i, near in enumerate(nears) if near]
        found = {}
        if known and self.is_quick:
            states = np.array([near.state for near in nears if near])
            found = dict(
                zip(known, settled_together(plant, conditions[known], states), strict=True)
            )
        return [
            found.get(i) or (plant.reached(row, near) if near else plant.settled(row))
            for i, (row, near) in enumerate(zip(conditions, nears, strict=True))
        ]

    def _first_points(
        self, rule: Rule, numbers: Numbers, supplies: list[Any]
    ) -> list[OperatingPoint]:
        pairs = zip(supplies, self.limits, strict=True)
        inputs = [np.clip(rule.wanted(numbers, each), *own.input_bounds()) for each, own in pairs]
        conditions = np.hstack([inputs, self.disturbances])
        return self._reached(
            conditions, [self._nearest_row(*each) for each in enumerate(conditions)]
        )

    def _settle(
        self, rule: Rule, numbers: Numbers, supplies: list[Any], nears: Sequence[OperatingPoint]
    ) -> list[OperatingPoint]:
        """At each node. A rule with feedback takes several rounds."""
        points = list(nears)
        for _ in range(_MAX_ROUNDS):
            inputs = [
                rule.settled(numbers, supply, limits.input_bounds(), point)
                for supply, limits, point in zip(supplies, self.limits, points, strict=True)
            ]
            conditions, known = (
                np.hstack([inputs, self.disturbances]),
                [e.conditions for e in points],
            )
            moved = np.flatnonzero(~np.isclose(conditions, known, rtol=1e-5, atol=1e-7).all(axis=1))
            if not len(moved):
                return points
            reached = self._reached(conditions[moved], [points[node] for node in moved])
            for node, point in zip(moved, reached, strict=True):
                points[node] = point
        load = self.disturbances[moved[0], 0]
        raise SolveError(f"the {rule.name} rule has no steady state at load {load:g}")

    def _voyage(self, rates: Array) -> Array:
        """The net cost and the shortfall, from each node's CO2 stored and fuels, as `Prices`."""
        passage, plan, sample_s = self.passage, self.plan, self.passage.scenario.sample_s
        table = np.vstack([rates, np.zeros(3)])[self.node_of]
        stored, fuel, boiler = np.einsum("sk,skq->qs", self.weights, table)
        over_t = passage.tank_fill_t(stored) - passage.tanks_t[passage.cycle_of]
        running_s = sample_s - np.clip(1000 * over_t / np.maximum(stored, 1e-12), 0, sample_s)
        net = stored - plan._pareto_table.co2_per_fuel * fuel
        cost_usd = running_s @ (
            self.prices.running_usd(stored, fuel, boiler) - self.prices.saved_usd(stored, net)
        )
        shortfall = 1 - running_s @ net / 1000 / self.target_t if self.target_t else -1.0
        return np.array([cost_usd / self.unit_usd, shortfall])

    def search(self, rule: Rule, ranges: Ranges, earlier: _Tuned | None = None) -> _Tuned:
        """An `earlier` search over the same ranges gives a warm start."""
        first, lower, upper = np.transpose(list(ranges.values()))
        span, supplies = np.where(upper > lower, upper - lower, 1.0), self.supplies(rule)
        box = np.array([0 * lower, (upper - lower) / span])

        def numbers(x: Array) -> Numbers:
            return dict(zip(ranges, (lower + span * x).tolist(), strict=True))

        def point_at(x: Array, nears: Sequence[OperatingPoint]) -> Point:
            points = self._settle(rule, numbers(x), supplies, nears)
            perturbations = np.where(x > 0.5, -_FINITE_DIFFERENCE_STEP, _FINITE_DIFFERENCE_STEP)
            tried = [numbers(each) for each in (x, *(x + np.diag(perturbations)))]
            rates, rises, inequalities, sensitivities = [], [], [], []
            for point, supply, limits in zip(points, supplies, self.limits, strict=True):
                bounds = limits.input_bounds()
                inputs = np.array([rule.settled(each, supply, bounds, point) for each in tried])
                moves = inputs - inputs[0]
                beyond, by_inputs = point.violations(limits)
                names, boiler = (STORED, self.plant.fuel), inputs[0] @ self.boiler_input
                rates.append([*(point.values[name] for name in names), boiler])
                gains = [*(point.sensitivities[name] for name in names), self.boiler_input]
                rises.append(moves @ np.transpose(gains))
                inequalities.append(beyond)
                sensitivities.append(by_inputs @ moves[1:].T / perturbations)
            totals = np.array([self._voyage(rates + each) for each in np.swapaxes(rises, 0, 1)])
            cost, shortfall = totals[0]
            gradient, falls = (totals[1:] - totals[0]).T / perturbations
            derivatives = (gradient, np.vstack([falls, *sensitivities]))
            return Point(x, cost, np.append(shortfall, inequalities), lambda: derivatives, points)

        def evaluate(x: Array, near: Point) -> Point:
            with contextlib.suppress(SolveError):
                return point_at(x, near.data)
            return near.failed_at(x)

        guess = np.clip((first - lower) / span, *box)
        nears = earlier.points if earlier else self._first_points(rule, numbers(guess), supplies)
        start, bfgs = (
            point_at(guess, nears),
            Bfgs(earlier.hessian if earlier else np.eye(len(span))),
        )
        penalties = np.append(_TARGET_PENALTY, np.full(len(start.inequalities) - 1, _LIMIT_PENALTY))
        result = solve_sqp(
            L1Problem(evaluate, box, penalties),
            start,
            bfgs,
            cost_tolerance=_TOLERANCE,
            max_iterations=_MAX_ITERATIONS,
        )
        if result.message == ITERATION_LIMIT:
            _LOG.warning("the tuning of the %s rule was still improving when it stopped", rule.name)
        best = result.point
        merit = float(best.cost + penalties @ np.maximum(best.inequalities, 0))
        return _Tuned(
            merit, best.inequalities[0], rule, ranges, numbers(best.x), best.data, bfgs.matrix
        )

    def supervisor(self, tuned: _Tuned, gains: Numbers) -> RuleSupervisor:
        model, numbers = self.plan._pareto_table.model, {**tuned.numbers, **gains}
        return RuleSupervisor(self.passage.scenario, model, tuned.rule, numbers, self.timetable)

    def loop_gains(self, tuned: _Tuned) -> list[Numbers]:
        """Each loop's gain is a share of the inverse of the plant's, where that is largest."""
        per_heat = []
        for point, supply in zip(tuned.points, self.supplies(tuned.rule), strict=True):
            solvent = point.conditions[self.limits[0].input_keys.index(SOLVENT)]
            heats = point.values[DUTY] * np.array([1, 1.01])
            here, there = (supply.inputs(solvent, each, point.values[GAS]) for each in heats)
            per_heat.append(point.sensitivities[TEMPERATURE] @ (there - here) / 0.01)
        # Capture rises at most in proportion to the solvent and its heat.
        plant_gains = {
            "capture_gain": tuned.numbers["capture"],
            "gain_per_K": float(np.max([*per_heat, 1.0])),
        }
        return [{key: gain / each for key, each in plant_gains.items()} for gain in _LOOP_GAINS]

    def merit_of(self, supervisor: RuleSupervisor) -> float:
        """The cost of a fast simulation at the plan's target, plus the reboiler's penalty."""
        try:
            table = simulate_fast(self.plan, supervisor)
        except SolveError:
            return np.inf
        limit = next(e for e in self.limits[0].outputs if e.output == TEMPERATURE and e.sign > 0)
        too_hot = table[limit.column].mean() / limit.scale
        cost_usd = self.plan.net_cost_at_target(voyage_totals(table, supervisor.scenario.sample_s))
        return float(cost_usd / self.unit_usd + _LIMIT_PENALTY * too_hot)

    def corrected(self, tuned: _Tuned, gains: Numbers) -> RuleSupervisor:
        """Tuned again for what steady states leave out: start-ups, and changes in the plant."""
        for _ in range(_MAX_CORRECTIONS if self.target_t else 0):
            try:
                table = simulate_fast(self.plan, self.supervisor(tuned, gains))
            except SolveError as error:
                _LOG.warning(
                    "the %s rule is tuned on steady states alone: %s", tuned.rule.name, error
                )
                break
            avoided_t = table[AVOIDED].sum() * self.passage.scenario.sample_s / 1000
            steady_t = self.target_t * (1 - tuned.shortfall)
            wanted_t = (
                (self.plan.avoid or 0) * self.plan._produced_t * steady_t / max(avoided_t, 1e-9)
            )
            miss = abs(wanted_t - self.target_t) / self.plan._produced_t
            # Where the target is out of reach or does not bind, moving it further does nothing.
            idle = abs(tuned.shortfall) > 1e-3 and (wanted_t - steady_t) * tuned.shortfall > 0
            if miss < _CLOSE or idle:
                break
            self.target_t = wanted_t
            ranges = {key: (tuned.numbers[key], *span[1:]) for key, span in tuned.ranges.items()}
            tuned = self.search(tuned.rule, ranges, tuned if self.is_quick else None)
            if self.is_quick and miss < _NEARLY_CLOSE:
                break
        return self.supervisor(tuned, gains)


def tuned_supervisor(plan: VoyagePlan, rules: Sequence[Rule]) -> RuleSupervisor:
    """By the best of these rules, for the plan's loads and seas."""
    tuner = _Tuner(plan)
    if not tuner.timetable.any():
        return RuleSupervisor(
            plan._passage.scenario, plan._pareto_table.model, rules[0], {}, tuner.timetable
        )
    typical, found, failure = tuner.typical(), [], None
    for rule in rules:
        for ranges in rule.ranges(typical, tuner.limits[0]):
            try:
                found.append(tuner.search(rule, ranges))
            except SolveError as error:
                failure = error
    if not found:
        raise SolveError(f"the tuning failed: {failure}")
    best = min(found, key=lambda each: each.merit)
    if not isinstance(best.rule, Pi):
        return tuner.corrected(best, {})
    gains = min(
        tuner.loop_gains(best), key=lambda each: tuner.merit_of(tuner.supervisor(best, each))
    )
    return tuner.corrected(best, gains)


def tuned_on_forecast(plan: VoyagePlan, rules: Sequence[Rule]) -> RuleSupervisor:
    """As `tuned_supervisor` on the true plant, and remembered for as long as the plan lives."""
    known, names = _TUNED.setdefault(plan, {}), tuple(rule.name for rule in rules)
    if names not in known:
        known[names] = tuned_supervisor(plan._on_true_plant(), rules)
    return copy.copy(known[names])
