"""The least fuel for each rate of storing CO2, at one load and sea temperature.

Prices, targets and tanks only choose among its points, so it serves them all.
"""

import itertools
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import SolveError
from pccopt.optimize.hessians import Bfgs
from pccopt.optimize.l1_problem import L1Problem, Point
from pccopt.optimize.sqp import STALLED, SqpResult, solve_sqp
from pccopt.ship.limits import VesselLimits
from pccopt.ship.planning.operating import (
    DUTY,
    FUEL,
    NAMES,
    STORED,
    Operating,
    SteadyPlant,
    output_bounds,
    supply_at,
)

# Points are added until no chord lies further than this share of the fuel above the tangents.
_GAP = 0.008
_PARTS_OF_A_CHORD, _MOST_POINTS, _MOST_STEPS = 4, 40, 150
# These are in units of the fuel that the plant burns at its first guess.
_TOLERANCE, _LIMIT_PRICE = 2e-6, 100.0
_SLIGHT = 1e-4
# A search stalls at a fold, where the absorber's bulge jumps. It starts again so far beyond,
# and if it always comes back, the optimum is on that edge.
_LEAPS = (0.002, 0.01)
# First guesses: heat for each kg of the exhaust's CO2, and solvent for each kJ of heat.
_HEAT_KJ_PER_KG, _SOLVENT_KG_PER_KJ = (2500.0, 1200.0, 500.0), 0.005
_INPUT_WORDS = ("the solvent's flow", "the boiler's fuel", "the share of the exhaust treated")


class ParetoFront(NamedTuple):
    """Rows by rising rate of storing. The plant may also be off, or run for a part of the time.

    A row's `worth` is the fuel that one more kg stored would take, and its `costates` are those of
    the fuel less `worth` times what is stored. `binding` words the limits at the most net CO2.
    """

    values: dict[str, Array]
    worth: Array
    inputs: Array
    states: Array
    costates: Array
    binding: tuple[str, ...] = ()


class _Point(NamedTuple):
    worth: float
    result: SqpResult
    hessian: Array

    @property
    def operating(self) -> Operating:
        found: Operating = self.result.point.data
        return found

    @property
    def place(self) -> Array:
        return np.array([self.operating.values[STORED], self.operating.values[FUEL]])


class _Search:
    def __init__(self, plant: SteadyPlant, limits: VesselLimits, weather: Array) -> None:
        self.plant, self.weather, self.bounds = plant, weather, output_bounds(limits)
        self.lower, self.upper = limits.input_bounds()
        self.span = np.where(self.upper > self.lower, self.upper - self.lower, 1.0)
        self.box = np.array([0 * self.lower, (self.upper - self.lower) / self.span])
        self.most_gas, self.unit = limits.absorber_gas_kmol_per_s, 1.0

    def guesses(self) -> list[Array]:
        model, guesses = self.plant.model, []
        supply = supply_at(model, self.weather)
        gas = min(supply.gas_kmol_per_s, 0.8 * self.most_gas)
        co2_kg_per_s = supply.co2_kg_per_s * gas / supply.gas_kmol_per_s
        lost_kW = 100 * model.parameters.reboiler_heat_loss_kW_per_K
        for kJ_per_kg in _HEAT_KJ_PER_KG:
            wanted = supply.inputs(0, kJ_per_kg * co2_kg_per_s + lost_kW, gas)
            row = np.append(np.clip(wanted, self.lower, self.upper), self.weather)[None]
            heat_kW = model.columns([DUTY], np.empty((1, 0)), row)[DUTY][0]
            inputs = wanted + supply.inputs(_SOLVENT_KG_PER_KJ * heat_kW, 0, 0)
            guesses.append(np.clip(inputs, self.lower, self.upper))
        return guesses

    def optimum(self, worth: float, start: Operating, hessian: Array | None = None) -> _Point:
        """Of the fuel less `worth` times what is stored."""

        def conditions(x: Array) -> Array:
            inputs = np.clip(self.lower + x * self.span, self.lower, self.upper)
            return np.append(inputs, self.weather)

        def point_at(x: Array, steady: Operating) -> Point:
            inequalities, jacobian = steady.overshoots(self.bounds)
            cost, gradient = (
                each[FUEL] - worth * each[STORED] for each in (steady.values, steady.slopes)
            )
            derivatives = (gradient * self.span / self.unit, jacobian * self.span)
            return Point(x, float(cost) / self.unit, inequalities, lambda: derivatives, steady)

        def evaluate(x: Array, near: Point) -> Point:
            found = self.plant.near(conditions(x), near.data)
            return point_at(x, found) if found else near.failed_at(x)

        problem = L1Problem(evaluate, self.box, np.full(len(self.bounds), _LIMIT_PRICE))
        count, at_folds = len(self.lower), []
        for leap in (*_LEAPS, None):
            first = point_at((start.conditions[:count] - self.lower) / self.span, start)
            bfgs = Bfgs(np.eye(count) if hessian is None else hessian)
            result = solve_sqp(
                problem, first, bfgs, cost_tolerance=_TOLERANCE, max_iterations=_MOST_STEPS
            )
            if result.converged:
                return _Point(worth, result, bfgs.matrix)
            if result.message == STALLED and result.point.inequalities.max() <= _SLIGHT:
                at_folds.append(_Point(worth, result, bfgs.matrix))
            if leap is not None:
                beyond = result.x - leap * np.sign(result.point.derivatives[0])
                start, hessian = self.plant.settled(conditions(beyond)), None
        if not at_folds:
            raise SolveError(f"the search still moved after {len(_LEAPS) + 1} starts")
        return min(at_folds, key=lambda each: each.result.point.cost)

    def first(self, worth: float) -> _Point | None:
        """None if no way of running is within the limits and beats being off."""
        failures = []
        for inputs in (guesses := self.guesses()):
            try:
                start = self.plant.settled(np.append(inputs, self.weather))
                self.unit = max(start.values[FUEL], worth * start.values[STORED], 1e-6)
                point = self.optimum(worth, start)
            except SolveError as error:
                failures.append(error)
                continue
            if point.result.point.inequalities.max() <= _SLIGHT and point.result.point.cost < 0:
                return point
        if len(failures) == len(guesses):
            raise failures[0]
        return None

    def binding(self, point: _Point) -> tuple[str, ...]:
        inequalities = zip(self.bounds, point.result.point.inequalities, strict=True)
        at_most = zip(_INPUT_WORDS, point.result.x >= self.box[1] - _SLIGHT, strict=False)
        return (
            *(bound.words for bound, inequality in inequalities if inequality > -_SLIGHT),
            *(f"the upper bound on {words}" for words, reached in at_most if reached),
        )

    def row(self, point: _Point) -> Array:
        operating, pairs = point.operating, zip(self.bounds, point.result.multipliers, strict=True)
        weights = [(b.name, self.unit * price * b.sign / b.spread) for b, price in pairs]
        costate = self.plant.costate(operating, [(FUEL, 1.0), (STORED, -point.worth), *weights])
        values = [operating.values[name] for name in NAMES]
        inputs = operating.conditions[: len(self.lower)]
        return np.concatenate([values, [point.worth], inputs, operating.state, costate])


def _corner(left: _Point, right: _Point) -> float:
    """Where the tangents meet, as a share of the way between the points."""
    stored, fuel = right.place - left.place
    turn = right.worth - left.worth
    return float(np.clip((right.worth - fuel / stored) / turn, 0, 1)) if turn > 0 else 0.5


def _points(search: _Search, top: _Point) -> list[_Point]:
    """Each new point is the optimum at a chord's slope, which is the furthest below that chord."""
    points = [top]
    while len(points) < _MOST_POINTS:  # down to the least fuel for each kg
        stored, fuel = points[0].place
        found = search.optimum(fuel / stored, points[0].operating, points[0].hessian)
        if -found.result.point.cost * search.unit < 0.1 * _GAP * found.place[1]:
            break
        points.insert(0, found)
    points[:0] = [found] * bool(0 < found.place[0] < points[0].place[0] * (1 - _SLIGHT))
    place = 0
    while place + 1 < len(points) < _MOST_POINTS:
        left, right = points[place : place + 2]
        stored, fuel = right.place - left.place
        if _corner(left, right) * (fuel - left.worth * stored) > _GAP * (left.place[1] + fuel / 2):
            found = search.optimum(fuel / stored, right.operating, right.hessian)
            if _SLIGHT < (found.place - left.place)[0] / stored < 1 - _SLIGHT:
                points.insert(place + 1, found)
                continue
        place += 1
    return points


def _convex(stored: Array, fuel: Array) -> list[int]:
    """The rows on the lower hull that starts where the plant is off."""
    kept, places = [-1], np.column_stack([np.append(stored, 0), np.append(fuel, 0)])
    for row in np.argsort(stored).tolist():
        while len(kept) > 1:
            (ax, ay), (bx, by) = places[[kept[-1], row]] - places[kept[-2]]
            if ax * by - ay * bx > 0:
                break
            kept.pop()
        kept += [row] * bool(stored[row] > places[kept[-1], 0])
    return kept[1:]


def find_pareto_front(
    plant: SteadyPlant, limits: VesselLimits, load: float, sea_K: float, most_worth: float
) -> ParetoFront:
    """Up to where a kg stored takes `most_worth` kg of fuel."""
    search, model = _Search(plant, limits, np.array([load, sea_K])), plant.model
    try:
        top = search.first(most_worth) if load > 0 else None
        points = _points(search, top) if top else []
    except SolveError as error:
        raise SolveError(
            f"no steady optimum was found at load {load:g} and a sea of {sea_K:g} K: {error}"
        ) from None
    ends = np.cumsum([len(NAMES), 1, len(model.input_names), len(model.state_names)])
    known = [search.row(point) for point in points]
    rows, (stored, fuel) = known[:1], (NAMES.index(STORED), NAMES.index(FUEL))
    for (left, before), (right, after) in itertools.pairwise(zip(points, known, strict=True)):
        # Between two points lies the parabola that has their tangents.
        corner, width = _corner(left, right), right.place[0] - left.place[0]
        for t in np.arange(1, _PARTS_OF_A_CHORD) / _PARTS_OF_A_CHORD:
            row = before + (2 * t * (1 - t) * corner + t**2) * (after - before)
            row[fuel] = before[fuel] + 2 * t * (1 - t) * corner * width * left.worth
            row[fuel] += t**2 * (after[fuel] - before[fuel])
            turned = t * (1 - corner) / max(t * (1 - corner) + (1 - t) * corner, 1e-12)
            row[ends[0]] = left.worth + turned * (right.worth - left.worth)
            row[ends[-1] :] = (before + turned * (after - before))[ends[-1] :]
            rows.append(row)
        rows.append(after)
    table = np.reshape(rows, (len(rows), ends[-1] + len(model.state_names)))
    table = table[_convex(table[:, stored], table[:, fuel])]
    values, worth, inputs, states, costates = np.split(table, ends, axis=1)
    named = dict(zip(NAMES, values.T, strict=True))
    return ParetoFront(
        named, worth[:, 0], inputs, states, costates, search.binding(top) if top else ()
    )
