"""One problem's numbers for the objective and the constraints."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pccopt.arrays import Array, Mask, all_finite
from pccopt.control.terms import COUNTED, FINAL
from pccopt.control.terms import Terms as Terms
from pccopt.control.variations import INPUT_STEP, variations
from pccopt.copying import with_attributes
from pccopt.errors import InputError
from pccopt.system.continuous import Model
from pccopt.system.model import DiscreteModel

# The solvers see the mean cost times this over its `unit`, as their tolerances expect order one.
OBJECTIVE_SCALE = 1e3
_MIN_SCALE = 1e-6  # of the bound
_COST_SCALES_IN_A_UNIT = 1000.0
# A limit's tolerance is a share of its quantity's size, between two shares of its scale.
_OF_SIZE = 1e-4
_RESOLVED = 1e-5
MAX_TOLERANCE = 1e-3
# It never exceeds this share of a bound, unless that is lost among the quantity's other values.
_OF_BOUND = 1e-3
_ROUNDING = 1e-8
MAX_POINT_CONSTRAINTS = 1_000_000


class FinalPrice(NamedTuple):
    """A linear terminal cost: `prices` times the final state's distance from `state`."""

    prices: Array
    state: Array


class _BoundSizes(NamedTuple):
    """The magnitudes of each inequality's bound: the largest, and the least that is not zero."""

    largest: list[float]
    least: list[float]

    @classmethod
    def of(cls, limits: Array) -> Self:
        sizes = np.abs(limits)
        return cls(sizes.max(axis=0).tolist(), np.where(sizes, sizes, np.inf).min(axis=0).tolist())


class _Levels(NamedTuple):
    """Rows of the inequalities' bounds and prices. A hard limit's price is 1 where it applies."""

    limits: Array
    prices: Array
    sizes: _BoundSizes

    @classmethod
    def at(cls, terms: Terms, points: Array, counted: int) -> Self:
        values, count = terms.levels.values.each(points), len(terms.inequalities)
        limits, prices = values[:, :count].copy(), values[:, count:]
        if not all_finite(limits):
            if np.isnan(limits).any():
                missing = terms.inequalities[np.isnan(limits).any(axis=0).argmax()]
                raise InputError(f"{missing.label} is NaN")
            prices, limits = prices * np.isfinite(limits), np.nan_to_num(limits, posinf=0, neginf=0)
        prices = np.where(terms.hard, prices > 0, prices)
        prices[counted:] = 0
        return cls(limits, prices, _BoundSizes.of(limits))


@functools.lru_cache(maxsize=32)
def _constant_levels(terms: Terms, constants: bytes) -> _Levels:
    """One row for all samples."""
    point, given = np.zeros((1, terms.levels.width)), np.frombuffer(constants)
    point[0, point.size - given.size :] = given
    return _Levels.at(terms, point, 1)


def _levels(
    terms: Terms, model: Model, conditions: Array, schedule: Mapping[str, Array], counted: int
) -> _Levels:
    outputs = terms.levels
    if schedule:
        constants = model.output_constants(outputs, conditions.shape[:1], schedule)
    elif outputs.uses_conditions:
        constants = model.constants(outputs.constants)
    else:
        values = model.constants(outputs.constants).tobytes() if outputs.constants else b""
        return _constant_levels(terms, values)
    return _Levels.at(terms, outputs.points(conditions[:, :0], conditions, constants), counted)


def _stage_constants(
    terms: Terms, model: Model, count: int, schedule: Mapping[str, Array], counted: int, ends: bool
) -> Array:
    if schedule:
        samples = np.arange(count)
        flags = {COUNTED: samples < counted, FINAL: (samples == counted - 1) & ends}
        return model.output_constants(terms.stage, samples.shape, {**schedule, **flags})
    constants = _flags(terms, count, counted, ends).copy()
    if terms.parameters:
        values = model.constants(terms.parameters).tolist()
        for place, value in zip(terms.parameter_places, values, strict=True):
            constants[:, place] = value
    return constants


@functools.lru_cache(maxsize=32)
def _flags(terms: Terms, count: int, counted: int, ends: bool) -> Array:
    """The stage's constants in each sample, with zeros for the model's parameters."""
    names = terms.stage.constants
    constants = np.zeros((count, len(names)))
    if COUNTED in names:
        constants[:counted, names.index(COUNTED)] = 1
    if FINAL in names:
        constants[counted - 1, names.index(FINAL)] = ends
    return constants


def _scales(
    terms: Terms,
    levels: _Levels,
    moved: list[float],
    of_moves: float,
    unit: float | None,
    fixed_scales: bool,
) -> tuple[Array, Array, float]:
    """The prices, the limits' scales and the unit, given the `variations` and a move's cost."""
    floor = 0 if fixed_scales else _MIN_SCALE  # a loose limit would lie where solvers see infinity
    scales, bounds = [], levels.sizes.largest
    for i, (output, stated) in enumerate(terms.outputs_and_scales):
        found = max(moved[output], floor * bounds[i]) if math.isnan(stated) else stated
        scales.append(found or 1.0)
    if unit is None:
        typical = moved[-1] + of_moves
        typical = typical or float((levels.prices * scales)[:, ~terms.hard].max(initial=0)) or 1.0
        unit = _COST_SCALES_IN_A_UNIT * typical
    if not terms.hard_places:
        return levels.prices, np.array(scales), unit
    # A hard limit starts at one unit of cost for each scale of its quantity.
    factors = [1.0] * len(scales)
    for i in terms.hard_places:
        factors[i] = unit / scales[i]
    return levels.prices * np.array([factors]), np.array(scales), unit


def _cost_of_a_step(move_penalties: Array, input_scale: Array) -> float:
    """The penalties of all moves, if each were the step that `variations` takes."""
    return _penalties_of(move_penalties.tobytes(), input_scale.tobytes())


@functools.lru_cache(maxsize=32)
def _penalties_of(move_penalties: bytes, input_scale: bytes) -> float:
    steps = INPUT_STEP * np.frombuffer(input_scale)
    return math.fsum(np.frombuffer(move_penalties).reshape(-1, len(steps)).dot(steps**2).tolist())


@dataclass(frozen=True, eq=False)
class Costs:
    """`constants`, `limits` and `prices` have a row a sample, and `move_penalties` a row a move.

    `prices` are l1 penalties. A hard limit has an exact one, so high that it is met if it can be.
    """

    terms: Terms
    constants: Array
    limits: Array
    prices: Array
    limit_scales: Array
    unit: float
    move_penalties: Array
    counted: int
    final: FinalPrice | None = None
    fixed_scales: bool = False

    @classmethod
    def at(
        cls,
        terms: Terms,
        model: Model,
        state: Array,
        conditions: Array,
        schedule: Mapping[str, Array],
        *,
        unit: float | None,
        counted: int | None = None,
        move_penalties: Array | None = None,
        ends: bool = True,
        final: FinalPrice | None = None,
    ) -> Self:
        """The numbers for these rows of inputs and disturbances, of which `counted` count.

        The terminal cost and constraints fall on the last of those, if the plan `ends`. `schedule`
        gives some constants a value for each sample. Without a `unit` of cost, one is estimated.
        """
        terms = terms.stated
        count, counted = len(conditions), counted or len(conditions)
        if move_penalties is None:
            move_penalties = np.zeros((1, len(model.input_names)))
        constants = _stage_constants(terms, model, count, schedule, counted, ends)
        levels, equations = _levels(terms, model, conditions, schedule, counted), model.equations
        moved, of_moves, fixed = [], 0.0, equations.dae.fixed_scales
        if unit is None or not terms.has_scales:
            sizes = (equations.dae.scale, equations.input_scale)
            moved = variations(terms.stage, state, *sizes, conditions[:counted], constants)
            of_moves = _cost_of_a_step(move_penalties, equations.input_scale) / count
        prices, scales, unit = _scales(terms, levels, moved, of_moves, unit, fixed)
        repeats = count // len(prices)
        limits, prices = levels.limits.repeat(repeats, axis=0), prices.repeat(repeats, axis=0)
        if counted < count:
            prices[counted:] = 0
        if terms.features:
            prices[: counted - ends, terms.terminal] = 0
        attributes = {
            "terms": terms,
            "constants": constants,
            "limits": limits,
            "prices": prices,
            "limit_scales": scales,
            "unit": unit,
            "move_penalties": move_penalties,
            "counted": counted,
            "final": final,
            "fixed_scales": fixed,
            "_bound_sizes": levels.sizes,
        }
        costs = with_attributes(cls, attributes)
        return costs.on_grid_of(model) if terms.at_points else costs

    def on_grid_of(self, model: Model) -> Self:
        """The same costs, with the inequalities for this model's collocation points.

        Raises:
            InputError: There would be too many.
        """
        stated = self.terms.stated
        if not stated.at_points or not isinstance(model, DiscreteModel):
            return self
        if "discrete_time" in model.features:
            return self
        count = len(self.prices) * model.elements * model.points * len(stated.at_points)
        if count > MAX_POINT_CONSTRAINTS:
            raise InputError(
                f"the constraints at the collocation points make {count} inequalities, and the "
                f"limit is {MAX_POINT_CONSTRAINTS}; use fewer samples or elements"
            )
        return self._for(stated.on_grid(model.elements, model.points))

    def at_samples(self) -> Self:
        """The same costs, with every limit at the ends of the samples alone."""
        return self._for(self.terms.stated)

    def _for(self, terms: Terms) -> Self:
        if terms is self.terms:
            return self
        of = terms.stated_of
        return replace(
            self,
            terms=terms,
            limits=self.limits[:, of],
            prices=self.prices[:, of] * (terms.shares / self.terms.shares[of]),
            limit_scales=self.limit_scales[of],
        )

    @functools.cached_property
    def _bound_sizes(self) -> _BoundSizes:
        return _BoundSizes.of(self.limits)

    def scaled_for(
        self,
        state_scale: Array,
        input_scale: Array,
        state: Array,
        conditions: Array,
        unit: float | None = None,
    ) -> Self:
        """With the limits' scales, the unit and the hard limits' penalties that suit these."""
        terms, rows = self.terms, (conditions[: self.counted], self.constants)
        moved = variations(terms.stage, state, state_scale, input_scale, *rows)
        of_moves = _cost_of_a_step(self.move_penalties, input_scale) / len(conditions)
        prices = np.where(terms.hard, self.prices > 0, self.prices)
        levels = _Levels(self.limits, prices, self._bound_sizes)
        prices, scales, unit = _scales(terms, levels, moved, of_moves, unit, self.fixed_scales)
        return replace(self, prices=prices, limit_scales=scales, unit=unit)

    def stricter(self, factor: float) -> Self:
        return replace(self, prices=self.prices * np.where(self.terms.hard, factor, 1))

    def inequality_values(self, outputs: Array) -> Array:
        """The value of each inequality, which is positive where it is violated."""
        beyond: Array = self.terms.signs * (outputs[..., self.terms.output_of] - self.limits)
        return beyond

    def excess(self, outputs: Array) -> Array:
        return np.where(self.prices > 0, np.maximum(self.inequality_values(outputs), 0), 0)

    def tolerances(self, outputs: Array) -> Array:
        """The violation that is tolerated for each constraint in each sample.

        It is judged against its own bound and the values reached, so that no scale can loosen it.
        """
        if self.fixed_scales:
            return np.broadcast_to(MAX_TOLERANCE * self.limit_scales, self.limits.shape)
        bounds, values = np.abs(self.limits), np.abs(outputs[..., self.terms.output_of])
        # A terminal constraint takes its size from the whole path, as it is often at zero.
        reached = (self.prices > 0) | self.terms.terminal
        peaks = np.where(np.isfinite(values) & reached, values, 0)[: self.counted].max(axis=0)
        sizes = np.maximum(bounds, peaks)
        tolerances = np.clip(
            _OF_SIZE * sizes, _RESOLVED * self.limit_scales, MAX_TOLERANCE * self.limit_scales
        )
        by_bound = np.maximum(_OF_BOUND * bounds, _ROUNDING * sizes)
        return np.where(bounds > 0, np.minimum(tolerances, by_bound), tolerances)

    def violated(self, outputs: Array) -> Mask:
        """Where a hard constraint is violated by more than its tolerance."""
        missed: Mask = (self.excess(outputs) > self.tolerances(outputs)) & self.terms.hard
        return missed

    def are_surely_met(self, excesses: list[float]) -> bool:
        """A quick test of the hard limits, against the least that their `tolerances` can be."""
        scales, bounds = self.limit_scales.tolist(), self._bound_sizes.least
        for i in self.terms.hard_places:
            if not (excesses[i] <= _RESOLVED * scales[i] and excesses[i] <= _OF_BOUND * bounds[i]):
                return False
        return True

    def of_moves(self, moves: Array, previous_inputs: Array) -> Array:
        before = np.broadcast_to(previous_inputs, moves[..., :1, :].shape)
        steps = np.diff(moves, axis=-2, prepend=before)
        total: Array = (self.move_penalties * steps**2).sum(axis=(-2, -1))
        return total

    def of_final(self, states: Array) -> Array | float:
        if self.final is None:
            return 0.0
        total: Array = (states - self.final.state) @ self.final.prices
        return total
