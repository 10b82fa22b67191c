"""The objective and constraints: their expressions, built once, and one problem's numbers."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import casadi
import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.control.limits import Inequality
from pccopt.copying import SharedByCopies
from pccopt.errors import InputError
from pccopt.system.continuous import Model
from pccopt.system.equations import Equations
from pccopt.system.outputs import Outputs
from pccopt.system.parsed_model import Symbolic

# The solvers see the mean cost times this over its `unit`, as their tolerances expect order one.
OBJECTIVE_SCALE = 1e3
# A quantity's scale is how far it moves with these shares of the states' and the inputs' scales.
_STATE_STEP = 0.01
_INPUT_STEP = 0.1
_PROBES = 8
_MIN_SCALE = 1e-6  # of the bound
_COST_SCALES_IN_A_UNIT = 1000.0
# A limit's tolerance is a share of its quantity's size, between two shares of its scale.
_OF_SIZE = 1e-4
_RESOLVED = 1e-5
MAX_TOLERANCE = 1e-3
# It never exceeds this share of a bound, unless that is lost among the quantity's other values.
_OF_BOUND = 1e-3
_ROUNDING = 1e-8
_COUNTED = "sample counts"
_FINAL = "sample is final"


class Terms(SharedByCopies):
    """`stage` gives each limited quantity, named in `names`, and last the sample's smooth cost."""

    def __init__(
        self,
        equations: Equations,
        cost: Symbolic,
        terminal_cost: Symbolic,
        inequalities: Sequence[Inequality],
    ) -> None:
        parsed, moving = equations.parsed, {*equations.names, *equations.input_names}
        self.inequalities = [
            each._replace(
                name=f"{each.name} - {each.bound_name}",
                quantity=each.quantity - each.bound,
                bound=casadi.SX(0),
            )
            if moving & {*parsed.names_in(each.bound)}
            else each
            for each in inequalities
        ]
        quantities: dict[str, Symbolic] = {}
        for inequality in self.inequalities:
            if not casadi.is_equal(
                quantities.setdefault(inequality.name, inequality.quantity), inequality.quantity, 20
            ):
                raise InputError(f"two limited quantities are called {inequality.name}; rename one")
        self.names = tuple(quantities)
        places = {name: i for i, name in enumerate(self.names)}
        self.output_of = np.array([places[each.name] for each in self.inequalities], dtype=int)
        self.signs = np.array([each.sign for each in self.inequalities])
        self.limit_scales = np.array([each.scale for each in self.inequalities])
        self.hard, self.quiet, self.in_cost = (
            np.array([each.kind == kind for each in self.inequalities], dtype=bool)
            for kind in ("hard", "quiet", "cost")
        )
        self.stage_cost = cost
        self.has_cost = not (cost.is_constant() and terminal_cost.is_constant())
        counted, final = parsed.symbol(_COUNTED), parsed.symbol(_FINAL)
        total = casadi.if_else(counted, cost, 0) + casadi.if_else(final, terminal_cost, 0)
        self.stage = Outputs(equations, [*quantities.values(), total])
        levels = [
            *(each.bound for each in self.inequalities),
            *(each.price for each in self.inequalities),
        ]
        self.levels = Outputs(equations, levels)

    def fingerprint(self) -> str:
        """Tells these terms from others, in the record of a run."""
        graphs = [each.values.function.serialize() for each in (self.stage, self.levels)]
        return hashlib.sha256(f"{graphs}{self.signs}{self.hard}".encode()).hexdigest()[:16]


class FinalPrice(NamedTuple):
    """A linear terminal cost: `prices` times the final state's distance from `state`."""

    prices: Array
    state: Array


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
    ) -> Self:
        """The numbers for these rows of inputs and disturbances, of which `counted` count.

        The terminal cost falls on the last of those, if the plan `ends`. `schedule` gives some
        constants a value for each sample. Without a `unit` of cost, one is estimated.
        """
        samples, counted = np.arange(len(conditions)), counted or len(conditions)
        if move_penalties is None:
            move_penalties = np.zeros((1, len(model.input_names)))
        given = {**schedule, _COUNTED: samples < counted, _FINAL: (samples == counted - 1) & ends}
        constants = model.output_constants(terms.stage, samples.shape, given)
        at = model.output_points(terms.levels, np.empty((len(samples), 0)), conditions, given)
        limits, prices = np.split(terms.levels.values.each(at), 2, axis=1)
        if np.isnan(limits).any():
            raise InputError(
                f"{terms.inequalities[np.isnan(limits).any(axis=0).argmax()].label} is NaN"
            )
        prices = prices * (samples < counted)[:, None] * np.isfinite(limits)
        limits = np.nan_to_num(limits, posinf=0, neginf=0)
        fixed = model.equations.dae.fixed_scales
        unscaled = cls(
            terms,
            constants,
            limits,
            prices,
            terms.limit_scales,
            1,
            move_penalties,
            counted,
            None,
            fixed,
        )
        scales = (model.state_scale, model.equations.input_scale)
        return unscaled.scaled_for(*scales, state, conditions, unit=unit)

    def scaled_for(
        self,
        state_scale: Array,
        input_scale: Array,
        state: Array,
        conditions: Array,
        unit: float | None = None,
    ) -> Self:
        """With the limits' scales, the unit and the hard limits' penalties that suit these."""
        terms, limit_scales = self.terms, self.terms.limit_scales
        if unit is None or np.isnan(limit_scales).any():
            rows = (conditions[: self.counted], self.constants[: self.counted])
            moved = variations(terms.stage, state, state_scale, input_scale, *rows)
            found = moved[terms.output_of]
            if not self.fixed_scales:  # a loose limit would lie where solvers see infinity
                found = np.maximum(found, _MIN_SCALE * np.abs(self.limits).max(axis=0))
            limit_scales = np.where(
                np.isnan(limit_scales), np.where(found > 0, found, 1), limit_scales
            )
            of_moves = (self.move_penalties * (_INPUT_STEP * input_scale) ** 2).sum()
            soft = (self.prices * limit_scales)[:, ~terms.hard].max(initial=0)
            typical = moved[-1] + of_moves / len(conditions) or soft or 1.0
            unit = unit or _COST_SCALES_IN_A_UNIT * float(typical)
        # A hard limit starts at one unit of cost for each scale of its quantity.
        prices = np.where(terms.hard, (self.prices > 0) * unit / limit_scales, self.prices)
        return replace(self, prices=prices, limit_scales=limit_scales, unit=unit)

    def stricter(self, factor: float) -> Self:
        return replace(self, prices=self.prices * np.where(self.terms.hard, factor, 1))

    def inequality_values(self, outputs: Array) -> Array:
        """The value of each inequality, which is positive where it is violated."""
        beyond: Array = self.terms.signs * (outputs[..., self.terms.output_of] - self.limits)
        return beyond

    def excess(self, outputs: Array) -> Array:
        return np.where(self.prices > 0, np.maximum(self.inequality_values(outputs), 0), 0)

    def tolerances(self, outputs: Array) -> Array:
        """By how much each limit may be missed in each sample, and still count as met.

        It is judged against its own bound and the values reached, so that no scale can loosen it.
        """
        if self.fixed_scales:
            return np.broadcast_to(MAX_TOLERANCE * self.limit_scales, self.limits.shape)
        bounds, values = np.abs(self.limits), np.abs(outputs[..., self.terms.output_of])
        peaks = np.where(np.isfinite(values) & (self.prices > 0), values, 0).max(axis=0)
        sizes = np.maximum(bounds, peaks)
        tolerances = np.clip(
            _OF_SIZE * sizes, _RESOLVED * self.limit_scales, MAX_TOLERANCE * self.limit_scales
        )
        by_bound = np.maximum(_OF_BOUND * bounds, _ROUNDING * sizes)
        return np.where(bounds > 0, np.minimum(tolerances, by_bound), tolerances)

    def violated(self, outputs: Array) -> Mask:
        """Where a hard limit is missed by more than its tolerance."""
        missed: Mask = (self.excess(outputs) > self.tolerances(outputs)) & self.terms.hard
        return missed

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


def variations(
    stage: Outputs,
    state: Array,
    state_sizes: Array,
    input_sizes: Array,
    conditions: Array,
    constants: Array,
) -> Array:
    """How far each output moves, on average, with small shares of these sizes around a state."""
    rows = np.linspace(0, len(conditions) - 1, _PROBES).round().astype(int)
    steps = np.append(_STATE_STEP * state_sizes[stage.states], _INPUT_STEP * input_sizes)
    states = np.tile(state[stage.states], (2, _PROBES, 1))
    points = stage.points(states, conditions[rows], constants[rows])
    # Steps of unlike lengths, so that no sum of them cancels.
    points[1, :, : len(steps)] += steps * np.sin(
        np.outer(np.arange(1, _PROBES + 1), 1.0 + np.arange(len(steps)) ** 1.5)
    )
    here, there = stage.values.each(points)
    with np.errstate(invalid="ignore"):
        moved = np.abs(there - here)
    mean: Array = np.where(np.isfinite(moved), moved, 0).mean(axis=0)
    return mean
