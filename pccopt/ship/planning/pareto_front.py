"""The Pareto front of fuel against CO2 stored, at one load and sea temperature.

Its points are steady optima of weighted sums. Prices, targets and tanks only choose among them.
Where the boiler and the generators burn different fuels, the fuel is their equivalent fuel.
"""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import SolveError
from pccopt.optimize.dense_sqp import STALLED, SqpResult, solve_sqp
from pccopt.optimize.hessians import Bfgs
from pccopt.optimize.l1_problem import L1Problem, Point
from pccopt.plant.extra_fuel import extra_fuel
from pccopt.plant.ledger import EQUIVALENT_FUEL, FUEL, STORED
from pccopt.ship.limits import PlantLimits
from pccopt.ship.planning.operating import OperatingPoint, SteadyPlant

BOILER_FUEL = "boiler_fuel_kg_per_s"

# Points are added until no chord lies further than this share of the fuel above the tangents.
_GAP = 0.008
_PARTS_OF_A_CHORD = 4
_MAX_POINTS = 40
_MAX_ITERATIONS = 150
# These two are in units of the fuel that the plant burns at its initial guess.
_TOLERANCE = 2e-6
_LIMIT_PENALTY = 100.0
# A scaled violation, or a relative distance between points, that counts as zero.
_EPSILON = 1e-4
# A search stalls at a fold, where the steady state jumps to another branch. It restarts this far
# beyond, and if it always comes back, the optimum is on that edge.
_RESTART_OFFSETS = (0.002, 0.01)
# A front whose fuel for each kg keeps falling with the rate is followed down to this share of it.
_LEAST_RATE = 0.02


class ParetoFront(NamedTuple):
    """Rows by rising rate of storing. The plant may also be off, or run for a part of the time.

    Attributes:
        marginal_fuel: The front's slope: the kg of fuel that one more kg stored would take.
        costates: Those of the fuel less `marginal_fuel` times what is stored.
        binding: The names of the constraints that are active where the most is avoided or, for an
            empty front, of those that could not be met.
    """

    values: dict[str, Array]
    marginal_fuel: Array
    inputs: Array
    states: Array
    costates: Array
    binding: tuple[str, ...] = ()


def equivalent_fuel(values: Mapping[str, Any]) -> Any:
    """From the values of a front or a steady state. With one fuel, it is the extra fuel."""
    return values.get(EQUIVALENT_FUEL, values[FUEL])


def boiler_fuel(values: Mapping[str, Any]) -> Any:
    """From the values of a front. It is zero for a plant without a boiler."""
    return values.get(BOILER_FUEL, 0 * values[FUEL])


def convex_in_cost(front: ParetoFront, price: float, boiler_surcharge: float) -> ParetoFront:
    """The rows at which the fuel's cost is convex too, so that the LP takes them in their order."""
    values = front.values
    # A fuel that is free still counts a little, or its rows would all lie on one line.
    cost = max(price, 1e-9) * equivalent_fuel(values) + boiler_surcharge * boiler_fuel(values)
    rows = _convex(values[STORED], cost)
    return front._replace(
        values={name: column[rows] for name, column in values.items()},
        marginal_fuel=front.marginal_fuel[rows],
        inputs=front.inputs[rows],
        states=front.states[rows],
        costates=front.costates[rows],
    )


class _Point(NamedTuple):
    marginal_fuel: float
    result: SqpResult
    hessian: Array

    @property
    def operating(self) -> OperatingPoint:
        found: OperatingPoint = self.result.point.data
        return found

    @property
    def place(self) -> Array:
        return np.array([self.operating.values[STORED], equivalent_fuel(self.operating.values)])


class _Search:
    def __init__(self, plant: SteadyPlant, limits: PlantLimits, disturbances: Array) -> None:
        self.plant, self.disturbances, self.bounds = plant, disturbances, limits.steady_outputs()
        self.lower, self.upper = limits.input_bounds()
        self.span = np.where(self.upper > self.lower, self.upper - self.lower, 1.0)
        self.box = np.array([0 * self.lower, (self.upper - self.lower) / self.span])
        self.limits, self.unit = limits, 1.0
        self.infeasible: tuple[str, ...] = ()

    def optimum(
        self, marginal_fuel: float, start: OperatingPoint, hessian: Array | None = None
    ) -> _Point:
        """Minimise the fuel less `marginal_fuel` times what is stored."""

        def conditions(x: Array) -> Array:
            inputs = np.clip(self.lower + x * self.span, self.lower, self.upper)
            return np.append(inputs, self.disturbances)

        def point_at(x: Array, steady: OperatingPoint) -> Point:
            inequalities, jacobian = steady.violations(self.limits)
            cost, gradient = (
                each[self.plant.fuel] - marginal_fuel * each[STORED]
                for each in (steady.values, steady.sensitivities)
            )
            derivatives = (gradient * self.span / self.unit, jacobian * self.span)
            return Point(x, float(cost) / self.unit, inequalities, lambda: derivatives, steady)

        def evaluate(x: Array, near: Point) -> Point:
            found = self.plant.near(conditions(x), near.data)
            return point_at(x, found) if found else near.failed_at(x)

        problem = L1Problem(evaluate, self.box, np.full(len(self.bounds), _LIMIT_PENALTY))
        count, at_folds = len(self.lower), []
        for offset in (*_RESTART_OFFSETS, None):
            first = point_at((start.conditions[:count] - self.lower) / self.span, start)
            bfgs = Bfgs(np.eye(count) if hessian is None else hessian)
            result = solve_sqp(
                problem, first, bfgs, cost_tolerance=_TOLERANCE, max_iterations=_MAX_ITERATIONS
            )
            if result.converged:
                return _Point(marginal_fuel, result, bfgs.matrix)
            if result.message == STALLED and result.point.inequalities.max(initial=0) <= _EPSILON:
                at_folds.append(_Point(marginal_fuel, result, bfgs.matrix))
            if offset is not None:
                beyond = result.x - offset * np.sign(result.point.derivatives[0])
                start, hessian = self.plant.settled(conditions(beyond)), None
        if not at_folds:
            raise SolveError(
                f"the optimisation had not converged after {len(_RESTART_OFFSETS) + 1} starts"
            )
        return min(at_folds, key=lambda each: each.result.point.cost)

    def first(self, marginal_fuel: float) -> _Point | None:
        """The front's highest point. None if no feasible operation beats being off."""
        model, failures = self.plant.model, []
        guesses = model.flowsheet.planning_starts(model, self.limits, self.disturbances)
        for inputs in guesses:
            try:
                start = self.plant.settled(np.append(inputs, self.disturbances))
                self.unit = max(
                    equivalent_fuel(start.values), marginal_fuel * start.values[STORED], 1e-6
                )
                point = self.optimum(marginal_fuel, start)
            except SolveError as error:
                failures.append(error)
                continue
            self.infeasible = self.exceeded(point, _EPSILON)
            if not self.infeasible and point.result.point.cost < 0:
                return point
        if len(failures) == len(guesses):
            raise failures[0]
        return None

    def exceeded(self, point: _Point, margin: float) -> tuple[str, ...]:
        """The names of the limits whose scaled violation is above the margin."""
        pairs = zip(self.bounds, point.result.point.inequalities, strict=True)
        return tuple(e.label.removeprefix("the limit on ") for e, value in pairs if value > margin)

    def binding(self, point: _Point) -> tuple[str, ...]:
        labels = map(self.plant.model.flowsheet.input_label, self.limits.input_keys)
        at_most = zip(labels, self.upper, point.result.x >= self.box[1] - _EPSILON, strict=True)
        inputs = (
            f"the upper bound {'of 0 ' * int(upper == 0)}on {label}"
            for label, upper, reached in at_most
            if reached and label
        )
        return (*self.exceeded(point, -_EPSILON), *inputs)

    def row(self, point: _Point) -> Array:
        operating, pairs = point.operating, zip(self.bounds, point.result.multipliers, strict=True)
        weights = [(b.output, self.unit * price * b.sign / b.scale) for b, price in pairs]
        costate = self.plant.costate(
            operating, [(self.plant.fuel, 1.0), (STORED, -point.marginal_fuel), *weights]
        )
        values = [operating.values[name] for name in self.plant.names]
        inputs = operating.conditions[: len(self.lower)]
        return np.concatenate([values, [point.marginal_fuel], inputs, operating.state, costate])


def _tangent_intersection(left: _Point, right: _Point) -> float:
    """Where the tangents meet, as a share of the way between the points."""
    stored, fuel = right.place - left.place
    turn = right.marginal_fuel - left.marginal_fuel
    return float(np.clip((right.marginal_fuel - fuel / stored) / turn, 0, 1)) if turn > 0 else 0.5


def _points(search: _Search, top: _Point) -> list[_Point]:
    """The sandwich algorithm: each new point is the optimum at the slope of a chord."""
    points = [top]
    while len(points) < _MAX_POINTS:  # down to the least fuel for each kg
        stored, fuel = points[0].place
        found = search.optimum(fuel / stored, points[0].operating, points[0].hessian)
        if -found.result.point.cost * search.unit <= 0.1 * _GAP * found.place[1]:
            break
        if found.place[0] < _LEAST_RATE * top.place[0]:
            break
        points.insert(0, found)
    points[:0] = [found] * bool(0 < found.place[0] < points[0].place[0] * (1 - _EPSILON))
    place = 0
    while place + 1 < len(points) < _MAX_POINTS:
        left, right = points[place : place + 2]
        stored, fuel = right.place - left.place
        gap = _tangent_intersection(left, right) * (fuel - left.marginal_fuel * stored)
        if gap > _GAP * (left.place[1] + fuel / 2):
            found = search.optimum(fuel / stored, right.operating, right.hessian)
            if _EPSILON < (found.place - left.place)[0] / stored < 1 - _EPSILON:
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
    plant: SteadyPlant, limits: PlantLimits, load: float, sea_K: float, max_marginal_fuel: float
) -> ParetoFront:
    """Up to where a kg stored takes `max_marginal_fuel` kg of fuel."""
    search, model = _Search(plant, limits, np.array([load, sea_K])), plant.model
    try:
        top = search.first(max_marginal_fuel) if load > 0 else None
        points = _points(search, top) if top else []
    except SolveError as error:
        raise SolveError(
            f"no steady optimum was found at load {load:g} and a sea of {sea_K:g} K: {error}"
        ) from None
    ends = np.cumsum([len(plant.names), 1, len(model.input_names), len(model.state_names)])
    known = [search.row(point) for point in points]
    rows, (stored, fuel) = known[:1], (plant.names.index(STORED), plant.names.index(plant.fuel))
    for (left, before), (right, after) in itertools.pairwise(zip(points, known, strict=True)):
        # Between two points lies the parabola that has their tangents.
        knot, width = _tangent_intersection(left, right), right.place[0] - left.place[0]
        for t in np.arange(1, _PARTS_OF_A_CHORD) / _PARTS_OF_A_CHORD:
            row = before + (2 * t * (1 - t) * knot + t**2) * (after - before)
            row[fuel] = before[fuel] + 2 * t * (1 - t) * knot * width * left.marginal_fuel
            row[fuel] += t**2 * (after[fuel] - before[fuel])
            turned = t * (1 - knot) / max(t * (1 - knot) + (1 - t) * knot, 1e-12)
            row[ends[0]] = left.marginal_fuel + turned * (right.marginal_fuel - left.marginal_fuel)
            row[ends[-1] :] = (before + turned * (after - before))[ends[-1] :]
            rows.append(row)
        rows.append(after)
    table = np.reshape(rows, (len(rows), ends[-1] + len(model.state_names)))
    table = table[_convex(table[:, stored], table[:, fuel])]
    values, marginal_fuel, inputs, states, costates = np.split(table, ends, axis=1)
    named = dict(zip(plant.names, values.T, strict=True))
    if BOILER_FUEL in limits.input_keys:
        named[BOILER_FUEL] = inputs[:, limits.input_keys.index(BOILER_FUEL)]
    if plant.fuel != FUEL:  # the rows between points have the equivalent fuel's parabola
        named[FUEL] = extra_fuel(model.parameters, named[plant.fuel], named[BOILER_FUEL])
    binding = search.binding(top) if top else search.infeasible
    return ParetoFront(named, marginal_fuel[:, 0], inputs, states, costates, binding)
