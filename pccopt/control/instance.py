"""The numbers of one control problem, and what a plan makes of them."""

import functools
import math
import time
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_numbers
from pccopt.arrays import Array, Indices, Mask, all_finite, all_true
from pccopt.control.costs import Costs
from pccopt.control.inputs import InputRange, clipped, range_of
from pccopt.control.plan import Extremes, Plan, PlannedPath, Score
from pccopt.control.prediction import Prediction
from pccopt.errors import InputError
from pccopt.pickling import Picklable
from pccopt.system.continuous import Model
from pccopt.system.input_ranges import NO_BOUND
from pccopt.system.model import DiscreteModel


class ScaleReview(NamedTuple):
    """How far a problem may change before its scales need another review. See `scaling`.

    Attributes:
        peaks: The largest peak of each state, and then of each input, that the review accepts.
        data: The same for the magnitudes of what the problem is given.
    """

    peaks: Array
    data: Array


@dataclass
class _Checked:
    """What is known of the last plan that was kept or checked."""

    key: tuple[bytes, bytes]
    path: PlannedPath
    is_from_solver: bool
    extremes: Extremes | None = None
    meets_limits: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Instance(Picklable):
    """All of a `Problem` but the formulations that are built from it."""

    model: DiscreteModel
    start: Array
    loads: Array
    move_of: Indices
    costs: Costs
    lower: Array
    upper: Array
    largest_moves: Array
    previous_inputs: Array
    guess: Array
    warm: bool = False
    sample: int = 0
    time_budget_s: float = math.inf
    guess_states: Array | None = None
    expected_states: Array | None = None
    scale_review: ScaleReview | None = field(default=None, repr=False)

    @property
    def forecast(self) -> Array:
        """The predicted disturbances, with shape (samples, disturbances)."""
        return self.loads.reshape(len(self.move_of), len(self.model.disturbance_names))

    @property
    def last_samples(self) -> Indices:
        """The last sample of each move."""
        return self.move_of.searchsorted(np.arange(1, len(self.lower) + 1)) - 1

    @property
    def interval_ends(self) -> Indices:
        """The rows of a planned path that are a plan's `states`."""
        return self.last_samples

    def constant_states(self) -> Array:
        """A guess of the states that stays at the start."""
        return self.start[None].repeat(len(self.interval_ends), axis=0)

    def simulated_states(self, moves: Array) -> Array:
        """A guess of the states by a rollout of these moves. It is NaN once that fails."""
        return self.model.advance(self.start[None], self.rows(moves)[None])[0][0, self.last_samples]

    @property
    def output_names(self) -> tuple[str, ...]:
        """The names of the constrained quantities: the columns of `Prediction.outputs`."""
        return self.costs.terms.names

    @functools.cached_property
    def input_range(self) -> InputRange:
        return range_of(self.lower, self.upper)

    @property
    def input_span(self) -> Array:
        return self.input_range.span

    @property
    def input_origin(self) -> Array:
        """The value nearest to zero that each input can take."""
        return self.input_range.origin

    @property
    def has_loose_bounds(self) -> Mask:
        """Which inputs have a span that is no measure of their size."""
        if self.model.equations.dae.fixed_scales:
            return ~(self.input_span < NO_BOUND)
        return self.input_span > 2 * self.model.equations.input_scale

    def with_model(self, model: DiscreteModel, moves: Array) -> Self:
        """The same problem on a rescaled copy of its model, for plans like these moves."""
        scales = (model.state_scale, model.equations.input_scale)
        costs = self.costs.on_grid_of(model).scaled_for(*scales, self.start, self.conditions(moves))
        return self.with_changes(model=model, costs=costs)

    def with_changes(self, **changes: Any) -> Self:
        """A copy that keeps the parameters as they were read, and so the forecast too."""
        changed = replace(self, **changes)
        vars(changed)["idle_rows"] = self.idle_rows
        return changed

    def with_review(self, review: ScaleReview) -> Self:
        """A copy that keeps all that has been worked out, as its numbers are the same."""
        changed = self.__copy__()
        vars(changed)["scale_review"] = review
        return changed

    def expected_under(self, plan: Plan) -> Array | None:
        """The `expected_states` of a problem whose guess is this plan, if its solver gave them."""
        path = self.known_path(plan) if plan.states is None else None
        if path is None:
            return None
        is_whole = len(path.states) == len(self.lower)
        return path.states.copy() if is_whole else path.states[self.interval_ends]

    def deadline(self) -> float:
        """Compute the time by which a solve that starts now must end.

        Returns:
            A time on the clock `time.perf_counter`, in seconds. It is infinite without a time
            limit.
        """
        return time.perf_counter() + self.time_budget_s

    @functools.cached_property
    def idle_rows(self) -> Array:
        """The DAE's parameters in each sample, with zeros for the inputs."""
        no_inputs = np.zeros((len(self.move_of), self.lower.shape[1]))
        return self.model.dae_parameters(np.hstack([no_inputs, self.forecast]))

    def rows(self, moves: Array) -> Array:
        rows = np.empty((*moves.shape[:-2], *self.idle_rows.shape))
        rows[:] = self.idle_rows
        rows[..., : moves.shape[-1]] = moves.take(self.move_of, axis=-2)
        return rows

    def conditions(self, moves: Array) -> Array:
        """Expand an input sequence to the inputs and disturbances of each sample.

        The argument is not validated, so the method raises no error of its own.

        Args:
            moves: A NumPy array with shape ([batch,] control intervals, inputs).

        Returns:
            An array with shape ([batch,] samples, inputs + disturbances), as `System.rollout` takes
            it.
        """
        return self.rows(moves)[..., : moves.shape[-1] + self.forecast.shape[1]]

    def points(self, kept: Array, rows: Array) -> Array:
        """Where the stage's outputs are evaluated, given the states that they use."""
        width = self.lower.shape[1] + self.forecast.shape[1]
        return self.costs.terms.stage.points(kept, rows[..., :width], self.costs.constants)

    def clip(self, moves: ArrayLike) -> Array:
        """Clip an input sequence to the input bounds and the input rate constraints.

        Args:
            moves: The input sequence, with shape ([batch,] control intervals, inputs).

        Returns:
            The clipped sequence, in the same shape.

        Raises:
            InputError: `moves` is not an array of numbers with that shape.
        """
        return self._clipped(self._checked(moves))

    def _clipped(self, moves: Array) -> Array:
        return clipped(moves, self.lower, self.upper, self.largest_moves, self.previous_inputs)

    def allows(self, moves: ArrayLike) -> bool:
        """Check an input sequence against the input bounds and the input rate constraints.

        Path constraints are not checked here. Use `breach` or `evaluate` for them.

        Args:
            moves: The input sequence, with shape (control intervals, inputs).

        Returns:
            True if the sequence is finite and satisfies them to a relative tolerance of 1e-7.

        Raises:
            InputError: `moves` is not an array of numbers with that shape.
        """
        return self._clipped_if_allowed(moves) is not None

    def allowed_moves(self, plan: Plan) -> Array | None:
        """A copy of its moves, exactly within their limits, if this problem `allows` them."""
        if (extremes := self.known_extremes(plan)) and math.isfinite(sum(extremes.highest)):
            return plan.moves.copy()
        return self._clipped_if_allowed(plan.moves)

    def _clipped_if_allowed(self, moves: ArrayLike) -> Array | None:
        given, equations = self._checked(moves), self.model.equations
        if not all_finite(given):
            return None
        inside = self._clipped(given)
        if inside.tobytes() == given.tobytes():
            return inside
        floor = 1.0 if equations.dae.fixed_scales else np.abs(given)
        tolerance = 1e-7 * np.maximum(equations.input_scale, floor)
        return inside if all_true(np.abs(inside - given) <= tolerance) else None

    def _checked(self, moves: ArrayLike) -> Array:
        values = as_numbers(moves, "an input sequence")
        if values.shape[-2:] != self.lower.shape or values.ndim > 3:
            raise InputError(
                f"an input sequence must have the shape {self.lower.shape}, not {values.shape}"
            )
        return values

    def predict(self, moves: ArrayLike, states: Array | None = None) -> Prediction:
        """Simulate an input sequence, for its outputs and stage costs with their exact derivatives.

        Args:
            moves: The input sequence, with shape (control intervals, inputs).
            states: For multiple shooting, the state at the end of each control interval, with shape
                (control intervals, states). Each interval after the first then starts from the
                previous row. By default the whole horizon is simulated from `start`.

        Returns:
            The prediction. Its derivatives are computed when they are first read.

        Raises:
            InputError: `moves` is not an array of numbers with that shape.
        """
        return Prediction(self, self._checked(moves), states)

    def keep_path(self, plan: Plan, path: PlannedPath, extremes: Extremes | None = None) -> None:
        """Spare the checks of this plan a simulation that its solver has already made."""
        vars(self)["_last_plan"] = _Checked(_key(plan), path, True, extremes)

    def _kept(self, plan: Plan) -> _Checked | None:
        known: _Checked | None = vars(self).get("_last_plan")
        return known if known and known.is_from_solver and known.key == _key(plan) else None

    def known_path(self, plan: Plan) -> PlannedPath | None:
        """The path that a solver has kept for this plan."""
        return known.path if (known := self._kept(plan)) else None

    def known_extremes(self, plan: Plan) -> Extremes | None:
        return known.extremes if (known := self._kept(plan)) else None

    def path(self, plan: Plan) -> PlannedPath:
        """What the model predicts under this plan."""
        return self._checks_of(plan).path

    def _checks_of(self, plan: Plan) -> _Checked:
        key, known = _key(plan), vars(self).get("_last_plan")
        if known is None or known.key != key:
            known = vars(self)["_last_plan"] = _Checked(key, self._simulated_path(plan), False)
        return known

    def _simulated_path(self, plan: Plan) -> PlannedPath:
        prediction = self.predict(plan.moves, plan.states)
        return PlannedPath(prediction.states, prediction.values)

    def score_of(self, plan: Plan) -> Score:
        """Along its `path`, which follows any states that it has."""
        path = self.path(plan)
        return self.score(plan.moves, path.values, path.states[-1])

    def evaluate(self, moves: ArrayLike, *, rough: bool = False) -> Score:
        """Compute the objective of an input sequence, or of a batch of sequences on all cores.

        Args:
            moves: The input sequence, with shape ([batch,] control intervals, inputs). It is not
                clipped to the bounds.
            rough: Whether to solve the collocation equations less tightly. That is faster, and
                accurate to about 1e-5.

        Returns:
            The objective, cost, penalty and constraint violation of each sequence. They are
            infinite where the simulation diverged.

        Raises:
            InputError: `moves` is not an array of numbers with that shape.

        Example:
            >>> problem = pccopt.examples.load("van-der-pol").problem()
            >>> optimum = pccopt.Sqp().solve(problem).moves
            >>> print(f"{problem.evaluate(optimum).objective:.3f}")
            0.348
            >>> problem.evaluate([problem.guess, optimum]).violation.round(2)
            array([2.08, 0.  ])
        """
        given, terms = self._checked(moves), self.costs.terms
        plans = given.reshape(-1, *self.lower.shape)
        rows, starts = self.rows(plans), np.broadcast_to(self.start, (len(plans), len(self.start)))
        if terms.interior is None:
            used, inside = terms.stage.states, None
            kept, last = self.model.batch_rollout_to_end(starts, rows, keep=used, loose=rough)
        else:
            kept, inside, last = terms.interior.roll_out(self.model, starts, rows, loose=rough)
        values = terms.values(self.points(kept, rows), inside)
        if given.ndim == 2:
            return self.score(given, values[0], last[0])
        return self.score(given, values, last)

    def simulate(self, moves: ArrayLike, simulator: Model) -> Score:
        """Score an input sequence by an accurate simulation with IDAS, the adaptive integrator.

        Args:
            moves: The input sequence, with shape (control intervals, inputs).
            simulator: The `System` or `Simulator` to simulate in place of the prediction model. It
                must have the same states, inputs and disturbances.

        Returns:
            The objective, cost, penalty and constraint violation, as `evaluate` gives them.

        Raises:
            InputError: `moves` has a wrong shape, or a value that is not finite.
            SolveError: The integration failed.
        """
        return self.simulate_from(self.start[None], self._checked(moves), simulator)

    def simulate_from(self, starts: Array, moves: Array, simulator: Model) -> Score:
        """As `simulate`, with IDAS started from each of these states for an equal share of it."""
        terms, inside = self.costs.terms, None
        runs = zip(starts, np.split(self.conditions(moves), len(starts)), strict=True)
        if terms.interior is None:
            states = np.vstack([simulator.simulate(*run) for run in runs])
        else:
            parts = [terms.interior.simulated(simulator, self.model.elements, *run) for run in runs]
            states, inside = map(np.concatenate, zip(*parts, strict=True))
        points = self.points(states[:, terms.stage.states], self.rows(moves))
        return self.score(moves, terms.values(points, inside), states[-1])

    @np.errstate(invalid="ignore", over="ignore")
    def score(self, moves: Array, values: Array, last: Array) -> Score:
        """From the stage's values in each sample, and the state after the last."""
        costs, terms, samples = self.costs, self.costs.terms, len(self.move_of)
        excess = costs.excess(values)
        paid = (costs.prices * excess).mean(axis=-2)
        cost = values[..., -1].mean(axis=-1) + paid[..., terms.in_cost].sum(axis=-1)
        penalty = paid[..., ~terms.in_cost].sum(axis=-1)
        beyond = costs.of_moves(moves, self.previous_inputs) + costs.of_final(last)
        objective = cost + penalty + beyond / samples
        violation = excess[..., ~(terms.in_cost | terms.quiet)].max(axis=(-2, -1), initial=0)
        finite = np.isfinite(objective) & np.isfinite(last).all(axis=-1)
        figures = [
            np.where(finite, each, np.inf)[()] for each in (objective, cost, violation, penalty)
        ]
        score = Score(*figures[:3])
        score.penalty = figures[3]
        return score

    def breach(self, plan: Plan) -> str | None:
        """Check a solution against the hard constraints.

        Args:
            plan: The solution to check.

        Returns:
            None if every hard constraint is satisfied. Otherwise, a message that names up to three
            violated constraints, each with the time and size of its violation.

        Raises:
            InputError: The solution's input sequence has a wrong shape.
        """
        if not self.costs.terms.hard_places or (known := self._checks_of(plan)).meets_limits:
            return None
        is_met = known.extremes and self.costs.are_surely_met(known.extremes.excesses)
        sentence = None if is_met else self._violation_message(known.path.values)
        known.meets_limits = sentence is None
        return sentence

    def _violation_message(self, values: Array) -> str | None:
        costs = self.costs
        if not np.isfinite(values).all():
            return (
                "the hard constraints cannot be checked: the model has no solution under these "
                "inputs"
            )
        violated = costs.violated(values)
        if not violated.any():
            return None
        terms, missed, sentences = costs.terms, np.where(violated, costs.excess(values), 0), []
        times = np.add.outer(self.sample + np.arange(len(values)), terms.times) * self.model.sample
        worst_first = terms.stated_of[np.argsort(-missed.max(axis=0) / costs.limit_scales)]
        for i in [*dict.fromkeys(worst_first.tolist())][:3]:
            amounts, at = missed[:, terms.stated_of == i], times[:, terms.stated_of == i]
            if amounts.any():
                since = "" if terms.terminal[i] else f" from time {at[amounts > 0].min():.6g}"
                sentences.append(
                    f"the hard constraint {terms.inequalities[i].label} is violated{since}: the "
                    f"best solution found violates it by {amounts.max():.4g} at time "
                    f"{at.flat[amounts.argmax()]:.6g}"
                )
        return "; ".join(
            [*sentences, "relax it, or make it a soft constraint by giving its Limit a `penalty`"]
        )


def _key(plan: Plan) -> tuple[bytes, bytes]:
    moves = plan.moves if isinstance(plan.moves, np.ndarray) else np.asarray(plan.moves)
    return moves.tobytes(), b"" if plan.states is None else np.asarray(plan.states).tobytes()
