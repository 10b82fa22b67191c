"""The multi-period design problem, as a nonlinear program for the SQP method.

Its variables are the logarithms of the sizes, each operating point's inputs, and the share of each
period in which the plant runs. docs/theory/sizing.md states it.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import SolveError
from pccopt.optimize.dense_sqp import SqpResult, solve_sqp
from pccopt.optimize.hessians import Hessian
from pccopt.optimize.l1_problem import L1Problem, Point
from pccopt.ship.flowsheets.heat_supply import INPUT_KEYS
from pccopt.ship.planning.operating import OperatingPoint, SteadyPlant
from pccopt.ship.sizing.point_model import (
    AVOIDED_KG,
    CONSTRAINTS,
    INPUTS,
    IS_LOGARITHM,
    RATES,
    RUNNING_USD,
    SAVED_USD,
    STORED_KG,
    PointModel,
    SolvedPoint,
    inputs_of,
)
from pccopt.ship.sizing.profile import Profile
from pccopt.ship.sizing.requirements import Requirements
from pccopt.ship.sizing.sizes import BOILER, OPTIMISED, SOLVENT, TANK

# A point that never ran would have no gradient in its inputs, and could not come back.
LEAST_RUNNING_SHARE = 0.005
_SIZES = len(OPTIMISED)
_LEAST_TREATED_SHARE = 0.003
_DIFFERENCE_STEP = 1e-3
# The capital's second differences are slow, so they are kept while the log sizes stay this near.
_HESSIAN_RANGE = 0.35
# Of the limit on volume. The rest is for rounding the sizes.
_USABLE_VOLUME = 0.995
_COST_TOLERANCE = 5e-6
_MOST_USD_PER_KG = 1e3
# A boiler that one solve shrinks to this share is not wanted.
LEAST_BOILER_SHARE = 0.04
# A target is given up where 1 % more of it would raise the cost by this many percent.
TARGET_PENALTY = 15.0
# The limits outweigh the target, so that one out of reach is missed by a plant that keeps them.
_LIMIT_OVER_TARGET_PENALTY = 30.0
# After a step this short, a steady state that Newton's method loses has jumped at a fold.
_SHORT_STEP = 0.01
# The rows of the totals. Those of the tank follow, and then any of the volume.
_COST, _TARGET, _FIRST_TANK = range(3)


class Goal(NamedTuple):
    """Minimise the net cost, and avoid at least a share of the ship's CO2.

    Attributes:
        per_tonne: Minimise the cost of a tonne avoided instead, without allowances. Each solve is
            then a step of Dinkelbach's method, which values a tonne at what it costs at the start.
    """

    share: float
    per_tonne: bool = False


class Iterate(NamedTuple):
    """A plant, with a steady state at each operating point and a running share in each period."""

    sizes: dict[str, float]
    profile: Profile
    steady: list[OperatingPoint]
    running: Array


class Totals(NamedTuple):
    """Of one pass."""

    fixed_usd: float
    running_usd: float
    saved_usd: float
    avoided_kg: float

    @property
    def net_usd(self) -> float:
        return self.fixed_usd + self.running_usd - self.saved_usd

    @property
    def usd_per_kg(self) -> float:
        gross_usd = self.fixed_usd + self.running_usd
        return gross_usd / self.avoided_kg if self.avoided_kg > 0 else np.inf


def _gradients(function: Callable[[Array], Array], at: Array) -> Array:
    steps = _DIFFERENCE_STEP * np.eye(len(at))
    changes = [function(at + step) - function(at - step) for step in steps]
    return np.transpose(changes) / (2 * _DIFFERENCE_STEP)


def _second_differences(function: Callable[[Array], Array], at: Array) -> Array:
    steps, middle = _DIFFERENCE_STEP * np.eye(len(at)), function(at)
    ahead = [function(at + step) for step in steps]
    hessian = np.empty((len(at), len(at), len(middle)))
    for i, j in itertools.combinations_with_replacement(range(len(at)), 2):
        both = function(at + steps[i] + steps[j])
        hessian[i, j] = hessian[j, i] = both - ahead[i] - ahead[j] + middle
    return hessian / _DIFFERENCE_STEP**2


class _ProblemHessian(Hessian):
    """The exact Hessian, from the steady states that the iterate holds."""

    first_radius = 0.2
    min_radius = 1e-5
    max_radius = 0.6
    min_weight = 1e-3

    def __init__(self, problem: "DesignProblem") -> None:
        self._problem = problem

    def move_to(self, point: Point, multipliers: Array, error: float) -> None:
        self.matrix = self._problem.hessian(point, multipliers)

    def for_qp(self, error: float) -> Array:
        return self.matrix


class DesignProblem:
    """Scaled at its start. A start without a boiler stays without one.

    Attributes:
        first: The start, as a point of the problem.
    """

    def __init__(self, requirements: Requirements, goal: Goal, start: Iterate) -> None:
        self._requirements, self._goal, self._profile = requirements, goal, start.profile
        self._model = PointModel(requirements.scenario, start.sizes[SOLVENT])
        self._has_boiler, self._first_tank_t = start.sizes[BOILER] > 0, start.sizes[TANK]
        count = len(start.steady)
        self._inputs = _SIZES + np.arange(count * INPUTS).reshape(count, INPUTS)
        self._running = _SIZES + count * INPUTS + np.arange(len(start.running))
        self._local = np.hstack([self._inputs, np.tile(np.arange(_SIZES), (count, 1))])
        self._units = np.ones(INPUTS)
        self._units[INPUT_KEYS.index(BOILER)] = max(start.sizes[BOILER], start.sizes[SOLVENT] / 1e3)
        x = self._variables_of(start)
        self._bounds = self._bounds_around(x)
        x = np.clip(x, *self._bounds)
        plant = self._model.plant(x[:_SIZES])
        pairs = zip(self._conditions(x), start.steady, strict=True)
        solved = self._solved(x, [plant.reached(*pair) for pair in pairs])
        totals = self._totals(x, solved)
        self._unit_usd = totals.fixed_usd + abs(totals.running_usd)
        self._target_kg = goal.share * requirements.produced_kg
        self._unit_kg = max(totals.avoided_kg, 0.01 * self._target_kg)
        self._coefficients = self._coefficients_of_rates(totals)
        self._differenced_at, self._sizes_hessians = np.full(_SIZES, np.inf), np.empty(0)
        self.first = self._point(x, solved)

    def _variables_of(self, start: Iterate) -> Array:
        inputs = np.array([each.conditions[:INPUTS] for each in start.steady]) / self._units
        inputs[:, IS_LOGARITHM] = np.log(inputs[:, IS_LOGARITHM])
        log_sizes = np.log([start.sizes[key] or 1.0 for key in OPTIMISED])
        return np.concatenate([log_sizes, inputs.ravel(), start.running])

    def _bounds_around(self, x: Array) -> Array:
        bounds = np.empty((2, len(x)))
        bounds[:, :_SIZES] = self._requirements.log_bounds
        by_key = {
            SOLVENT: (-20.0, 20.0),
            BOILER: (0.0, 1e3 * self._has_boiler),
            "treated_share": (np.log(_LEAST_TREATED_SHARE), 0.0),
            "waste_heat_share": (0.0, 1.0),
        }
        bounds[:, self._inputs] = np.transpose([by_key[key] for key in INPUT_KEYS])[:, None]
        bounds[:, self._running] = [[LEAST_RUNNING_SHARE], [1.0]]
        boiler = OPTIMISED.index(BOILER)
        if self._has_boiler:
            bounds[0, boiler] = max(bounds[0, boiler], x[boiler] + np.log(LEAST_BOILER_SHARE))
        else:
            bounds[:, boiler] = 0.0
        return bounds

    def _coefficients_of_rates(self, at_start: Totals) -> Array:
        """By row of the totals, period and rate: what it adds if the plant runs throughout."""
        profile, goal = self._profile, self._goal
        rows = _FIRST_TANK + len(profile.cycles) + (self._requirements.volume_m3 is not None)
        found = np.zeros((rows, len(profile.seconds), len(RATES)))
        found[_COST, :, RUNNING_USD] = 1
        if goal.per_tonne:
            found[_COST, :, AVOIDED_KG] = -min(at_start.usd_per_kg, _MOST_USD_PER_KG)
        else:
            found[_COST, :, SAVED_USD] = -profile.priced_shares
        found[_COST] /= self._unit_usd
        found[_TARGET, :, AVOIDED_KG] = -1 / self._unit_kg
        tankfuls_kg = 1000 * self._first_tank_t * profile.cycles[profile.group_of]
        periods = np.arange(len(profile.seconds))
        found[_FIRST_TANK + profile.group_of, periods, STORED_KG] = 1 / tankfuls_kg
        return np.array(found * profile.seconds[:, None])

    def _sizes(self, log_sizes: Array) -> dict[str, float]:
        sizes = dict(zip(OPTIMISED, np.exp(log_sizes).tolist(), strict=True))
        return sizes | {BOILER: sizes[BOILER] * self._has_boiler}

    def _of_sizes(self, log_sizes: Array) -> Array:
        """The part of each row of the totals that depends on the sizes alone."""
        sizes, requirements = self._sizes(log_sizes), self._requirements
        rows = [requirements.fixed_usd(sizes) / self._unit_usd, self._target_kg / self._unit_kg]
        rows += [-sizes[TANK] / self._first_tank_t] * len(self._profile.cycles)
        if requirements.volume_m3 is not None:
            room_m3 = _USABLE_VOLUME * requirements.volume_m3
            rows.append(np.log(requirements.plant_volume_m3(sizes) / room_m3))
        return np.array(rows)

    def _conditions(self, x: Array) -> Array:
        return np.hstack([inputs_of(x[self._inputs], self._units), self._profile.disturbances])

    def _solved(self, x: Array, steady: list[OperatingPoint]) -> list[SolvedPoint]:
        pairs = zip(steady, x[self._local], strict=True)
        return [self._model.solved(each, own, self._units) for each, own in pairs]

    def _totals(self, x: Array, solved: list[SolvedPoint]) -> Totals:
        profile = self._profile
        rates = np.array([each.outputs[: len(RATES)] for each in solved])[profile.point_of]
        amounts = rates * (profile.seconds * x[self._running])[:, None]
        return Totals(
            self._requirements.fixed_usd(self._sizes(x[:_SIZES])),
            float(amounts[:, RUNNING_USD].sum()),
            float(amounts[:, SAVED_USD] @ profile.priced_shares),
            float(amounts[:, AVOIDED_KG].sum()),
        )

    def _point(self, x: Array, solved: list[SolvedPoint]) -> Point:
        """The inequalities are the rows of the totals but the cost, then those of each point."""
        point_of, running = self._profile.point_of, x[self._running]
        outputs = np.array([each.outputs for each in solved])
        by_running = (self._coefficients * outputs[point_of, : len(RATES)]).sum(axis=2)
        totals = by_running @ running + self._of_sizes(x[:_SIZES])

        def differentiate() -> tuple[Array, Array]:
            rows = np.zeros((len(totals), len(x)))
            rows[:, :_SIZES] = _gradients(self._of_sizes, x[:_SIZES])
            rows[:, self._running] = by_running
            own = np.zeros((len(solved), len(CONSTRAINTS), len(x)))
            for k, (each, places) in enumerate(zip(solved, self._local, strict=True)):
                weights = (running * (point_of == k)) @ self._coefficients
                rows[:, places] += weights @ each.jacobian[: len(RATES)]
                own[k][:, places] = each.jacobian[len(RATES) :]
            return rows[_COST], np.vstack([rows[_TARGET:], *own])

        inequalities = np.append(totals[_TARGET:], outputs[:, len(RATES) :])
        return Point(x, float(totals[_COST]), inequalities, differentiate, solved)

    def hessian(self, point: Point, multipliers: Array) -> Array:
        """Of the Lagrangian."""
        x, rows = point.x, len(self._coefficients)
        of_totals = np.append(1.0, multipliers[: rows - 1])
        of_points = multipliers[rows - 1 :].reshape(-1, len(CONSTRAINTS))
        by_period, hessian = np.tensordot(of_totals, self._coefficients, 1), np.zeros((len(x),) * 2)
        if np.abs(x[:_SIZES] - self._differenced_at).max() > _HESSIAN_RANGE:
            self._differenced_at = x[:_SIZES]
            self._sizes_hessians = _second_differences(self._of_sizes, x[:_SIZES])
        hessian[:_SIZES, :_SIZES] = self._sizes_hessians @ of_totals
        for k, (each, places) in enumerate(zip(point.data, self._local, strict=True)):
            own = self._profile.point_of == k
            weights = np.append(x[self._running][own] @ by_period[own], of_points[k])
            hessian[np.ix_(places, places)] += self._model.hessian(each, weights)
            mixed = by_period[own] @ each.jacobian[: len(RATES)]
            hessian[np.ix_(self._running[own], places)] = mixed
            hessian[np.ix_(places, self._running[own])] = mixed.T
        return hessian

    def evaluate(self, x: Array, near: Point) -> Point:
        plant, steady = self._model.plant(x[:_SIZES]), []
        for places, conditions, old in zip(
            self._local, self._conditions(x), near.data, strict=True
        ):
            step = x[places] - old.variables
            found = plant.solve(conditions, old.steady.state + old.state_sensitivities @ step)
            if found is None and np.abs(step).max() < _SHORT_STEP:
                found = _settled(plant, conditions)
            if found is None:
                return near.failed_at(x)
            steady.append(found)
        return self._point(x, self._solved(x, steady))

    def solve(self, max_iterations: int) -> SqpResult:
        penalties = np.full(len(self.first.inequalities), TARGET_PENALTY)
        penalties[1:] *= _LIMIT_OVER_TARGET_PENALTY
        return solve_sqp(
            L1Problem(self.evaluate, self._bounds, penalties),
            self.first,
            _ProblemHessian(self),
            max_iterations=max_iterations,
            cost_tolerance=_COST_TOLERANCE,
        )

    def iterate_at(self, point: Point) -> Iterate:
        steady = [each.steady for each in point.data]
        return Iterate(self._sizes(point.x[:_SIZES]), self._profile, steady, point.x[self._running])

    def totals_at(self, point: Point) -> Totals:
        return self._totals(point.x, point.data)


def _settled(plant: SteadyPlant, conditions: Array) -> OperatingPoint | None:
    try:
        return plant.settled(conditions)
    except SolveError:
        return None
