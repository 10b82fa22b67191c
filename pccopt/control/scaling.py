"""Scales for one control problem, from the values that it reaches and not from its bounds.

A solver's tolerances are relative to the scales of the inputs and the states. The system's own
come from the bounds and from trial runs, and may be orders of magnitude off for a given problem.
Reviewing them takes a rollout with derivatives, so a controller keeps the scales that it has
found, with a `ScaleReview` that says for how long they hold.
"""

from typing import NamedTuple, Self, TypeVar

import numpy as np

from pccopt.arrays import Array, all_finite, all_true, any_true
from pccopt.control.coupled import CoupledInstance
from pccopt.control.horizon import FirstSample, first_sample, growth_per_sample
from pccopt.control.instance import Instance, ScaleReview
from pccopt.control.plan import Plan
from pccopt.control.variations import INPUT_STEP, variations
from pccopt.integrate.tolerances import MISMATCH
from pccopt.system.rescaling import NOISE
from pccopt.system.rollout import Rollout

# A scale suits a value that is within this factor of it.
_SUITABLE = 30.0
# The step response of an unstable plant is followed until it has grown by this factor.
_LARGEST_GROWTH = 10.0
# A state below this share of its local size is a rounding error of the terms in its equation.
_ROUNDING = 1e-9
_CANCELLED = 1e-8  # of what the inputs in use would move a state by
_CLEARLY_RESOLVED = 1e-6  # of the system's scale
# A scale that has passed a review stands until its peak has grown by this factor.
_GROWTH_UNTIL_REVIEW = 3.0
# In sizes of a state, the most that the inputs' spans may move it without a review.
_LARGEST_EFFECT = 3.0
AnyProblem = TypeVar("AnyProblem", bound=Instance)


class Peaks(NamedTuple):
    """The largest magnitudes of the states, and of the inputs' distances from their origin."""

    states: Array
    inputs: Array

    @classmethod
    def of(cls, problem: Instance, moves: Array, states: Array | None = None) -> Self:
        """Those of the problem's initial state, of these moves and of any states along them."""
        known = _differential_sizes(problem)
        if states is not None:
            known = np.maximum(known, np.maximum.reduce(_magnitudes(states)))
        return cls(known, np.maximum.reduce(np.abs(moves - problem.input_origin)))

    def joined(self, other: Self | None) -> Self:
        if other is None:
            return self
        return type(self)(
            np.maximum(self.states, other.states), np.maximum(self.inputs, other.inputs)
        )


def _differential_sizes(problem: Instance) -> Array:
    """The algebraic part of a start is only a guess."""
    dae, sizes = problem.model.equations.dae, np.abs(problem.start)
    return sizes if dae.differential == len(sizes) else sizes * dae.mass


class StepResponse(NamedTuple):
    """A trajectory, and its derivatives (samples, states, inputs) in a lasting step of an input."""

    states: Array
    derivatives: Array

    @property
    def is_usable(self) -> bool:
        return len(self.states) > 0 and bool(np.isfinite(self.derivatives[0]).all())


def step_response(problem: Instance, moves: Array, *, unstable: bool) -> StepResponse:
    """Along these moves, for as long as the model has a solution and has not run away."""
    model, rows = problem.model, problem.rows(moves)[: problem.costs.counted]
    if unstable:
        growth = growth_per_sample(first_sample(model, problem.start, rows[0]), model)
        if growth > 1:
            rows = rows[: 2 + int(np.log(_LARGEST_GROWTH) / np.log(growth))]
    rollout = Rollout(model, problem.start[None], rows[None], watched=np.arange(len(problem.start)))
    solved = np.logical_and.accumulate(np.isfinite(rollout.ends[0]).all(axis=1))
    return StepResponse(rollout.ends[0, solved], rollout.tangents[0, solved])


def has_suitable_scales(problem: Instance, peaks: Peaks, *, estimated: bool = False) -> bool:
    """A test without a rollout. Unless they were `estimated`, the inputs' scales must be spans.

    An estimated scale also passes if the last review accepted it at such a peak.
    """
    equations, review = problem.model.equations, problem.scale_review
    if equations.dae.fixed_scales:
        return True
    # In lists, as this runs twice in each step and the arrays are short.
    states, scales = peaks.states.tolist(), equations.dae.scale.tolist()
    unsuited = [i for i, peak in enumerate(states) if not peak <= MISMATCH * scales[i]]
    for i in problem.costs.terms.stage.states.tolist():
        if _SUITABLE * states[i] < scales[i]:
            unsuited.append(i)
    inputs, scales = peaks.inputs.tolist(), equations.input_scale.tolist()
    for i, span in enumerate(problem.input_span.tolist()):
        is_near = scales[i] <= _SUITABLE * inputs[i] and inputs[i] <= _SUITABLE * scales[i]
        if span and not (is_near and (estimated or span <= 2 * scales[i])):
            unsuited.append(len(states) + i)
    if not (unsuited and estimated and review):
        return not unsuited
    reached, accepted = states + inputs, review.peaks.tolist()
    return all(reached[i] <= accepted[i] for i in unsuited)


def starts_at_its_scales(problem: Instance, first: FirstSample) -> bool:
    """Whether the first sample of a guess shows the scales to be near enough to solve with.

    The cost must depend on a state that starts at about its scale, and no state may stay far below
    its own. The inputs' scales must be their spans, over which they move no state by far more than
    its scale. The plan is reviewed in any case.
    """
    equations, count = problem.model.equations, problem.model.equations.dae.differential
    scale = equations.dae.scale
    shares = (_differential_sizes(problem) / scale).tolist()
    if not any(_SUITABLE * shares[i] >= 1 for i in problem.costs.terms.stage.states.tolist()):
        return False
    for before, after in zip(shares, (first.end / scale).tolist(), strict=True):
        if not 1 / MISMATCH <= max(abs(after), before) <= _SUITABLE:
            return False
    gains = np.abs(first.jacobian[:, count:])
    is_gentle = all_true(gains.dot(equations.input_scale) <= _LARGEST_EFFECT * scale)
    if not is_gentle or any_true(problem.has_loose_bounds):
        return False
    vars(problem)["_first_gains"] = gains
    return True


def small_inputs_are_weak(problem: Instance, moves: Array, peaks: Peaks) -> bool:
    """Whether the scales suit this plan, as the inputs that it hardly uses hardly matter.

    It takes the place of a review for a stable plant that `starts_at_its_scales`, on the
    assumption that each sample adds no more to an input's effect than the first.
    """
    gains, costs = vars(problem).get("_first_gains"), problem.costs
    if gains is None or problem.guess_states is not None:
        return False
    scale = problem.model.equations.input_scale
    small = scale * (_SUITABLE * peaks.inputs < scale)
    if not (
        all_true(small <= MISMATCH * peaks.inputs)
        and all_true(costs.counted * gains.dot(small) <= _LARGEST_EFFECT * peaks.states)
        and has_suitable_scales(problem, Peaks(peaks.states, np.maximum(peaks.inputs, small)))
    ):
        return False
    # Nor may the cost depend on them directly by more than it does on the states.
    at, sizes = (costs.terms.stage, problem.start), small / _SUITABLE
    rows = (problem.conditions(moves)[: costs.counted], costs.constants)
    of_states = variations(*at, peaks.states, np.zeros(len(small)), *rows)[-1]
    of_inputs = variations(*at, np.zeros(len(peaks.states)), sizes, *rows)[-1]
    of_moves = costs.move_penalties[-1].dot((INPUT_STEP * sizes) ** 2)
    return bool(of_inputs + of_moves < of_states)


def _data_sizes(problem: Instance) -> Array:
    """The magnitudes of what a problem is given: the start, the forecast, parameters and limits."""
    costs, rows = problem.costs, problem.idle_rows
    parts = [problem.start, problem.input_span, rows[0], costs.constants[0], costs.limits[0]]
    if problem.model.disturbance_names:
        parts.append(np.maximum.reduce(np.abs(problem.forecast)))
    sizes: Array = np.abs(np.concatenate(parts))
    return sizes


def keeps_its_scales(problem: Instance, earlier: Peaks) -> bool:
    """Whether the scales of the last step still hold, for a guess that is the last plan.

    They do not if the problem is given far larger numbers, as when a tiny set-point jumps.
    """
    peaks = Peaks(np.maximum(earlier.states, _differential_sizes(problem)), earlier.inputs)
    review = problem.scale_review
    if not has_suitable_scales(problem, peaks, estimated=review is not None):
        return False
    if review is not None:
        sizes = _data_sizes(problem)
        if len(sizes) != len(review.data) or not all_true(sizes <= review.data):
            return False
    vars(problem)["_suited_peaks"] = peaks
    return True


def peaks_with(
    problem: Instance, plan: Plan, moves: Array, earlier: Peaks | None
) -> tuple[Peaks, bool]:
    """The peaks with those of this plan, and whether the scales are known to suit them."""
    suited, extremes = vars(problem).get("_suited_peaks"), problem.known_extremes(plan)
    if earlier is None or suited is None or extremes is None:
        path = problem.known_path(plan)
        along = plan.states if path is None else path.states[: problem.costs.counted]
        return Peaks.of(problem, moves, along).joined(earlier), False
    (_, lowest, highest), first = extremes, len(problem.start)
    states, inputs, has_grown = suited.states.tolist(), suited.inputs.tolist(), False
    for i, origin in enumerate(problem.input_origin.tolist()):
        if (peak := max(highest[first + i] - origin, origin - lowest[first + i])) > inputs[i]:
            inputs[i], has_grown = peak, True
    for i in range(0 if plan.states is None else first):
        if (peak := max(highest[i], -lowest[i])) > states[i]:
            states[i], has_grown = peak, True
    return (Peaks(np.array(states), np.array(inputs)), False) if has_grown else (suited, True)


def review_of(problem: Instance, accepted: Array | None = None) -> ScaleReview:
    """The record of a review that found these scales to suit the `accepted` peaks, if any."""
    model, earlier, data = problem.model, problem.scale_review, _data_sizes(problem)
    count = len(problem.start)
    data[:count] = np.maximum(data[:count], model.state_scale)
    data *= _SUITABLE
    if earlier is not None and len(earlier.data) == len(data):
        data[count:] = np.maximum(data[count:], earlier.data[count:])
    if accepted is None:
        return ScaleReview(np.full(count + len(model.input_names), -1.0), data)
    return ScaleReview(_GROWTH_UNTIL_REVIEW * accepted, data)


def rescaled(
    problem: AnyProblem, moves: Array, response: StepResponse, peaks: Peaks, *, is_guess: bool
) -> tuple[AnyProblem, Array | None]:
    """The problem with scales that suit these moves, or itself if its own do.

    `peaks` include the response's states. A guess says less of the optimum than a solution does,
    so it changes only those scales that are very far off. If a solution changes none, the peaks
    that they have proved to suit come too: negative for an input whose size is still unknown.
    """
    model, scale = problem.model, problem.model.equations.input_scale
    ratio = MISMATCH if is_guess else _SUITABLE
    if not len(response.states):
        return problem, None
    accepted = np.concatenate(peaks)
    peaks = _without_rounding_errors(problem, moves, response, peaks)
    step, matters = _input_sizes(problem, moves, response, peaks)
    span = problem.input_span
    size = np.minimum(np.maximum(peaks.inputs, np.maximum(step, matters)), span)
    too_large = (size > 0) & (ratio * size < scale)
    too_small = (peaks.inputs > _SUITABLE * scale) | (size > 10 * _SUITABLE * scale)
    input_scale = np.where(too_large | too_small, np.minimum(2 * size, span), scale)
    input_scale = np.where(input_scale > 0, input_scale, scale)
    inputs_changed = bool((input_scale != scale).any())

    gains = _magnitudes(response.derivatives)
    expected = np.maximum(peaks.states, (gains @ np.minimum(step, span)).max(axis=0))
    # A state that the inputs hold at zero shows only the solver's error in them.
    effects = np.minimum((gains @ peaks.inputs).max(axis=0), model.state_scale)
    expected = np.where(expected < _CANCELLED * effects, effects, expected)
    expected = np.copysign(expected, response.states[-1])[None]
    rows = problem.rows(moves)[len(response.states) - 1][None]
    is_near = not inputs_changed and all_true(
        model.sizes_along(expected, rows, MISMATCH) == model.state_scale
    )
    if is_near and is_guess:
        return problem, None
    sizes, watched = model.sizes_along(expected, rows, _SUITABLE), problem.costs.terms.stage.states
    if is_near and all_true(sizes[watched] >= model.state_scale[watched]):
        accepted[len(sizes) :][size == 0] = -1
        return problem, accepted
    if inputs_changed:  # a state that has not moved yet has its scale from the inputs' scales
        idle = (expected[0] == 0) & (sizes == model.state_scale)
        sizes = np.where(idle, sizes * min((input_scale / scale).min(), 1), sizes)
    rows = problem.rows(moves)[: len(response.states)]
    problem = problem.with_model(model.rescaled(sizes, input_scale, response.states, rows), moves)
    # The algebraic part of the start is a guess, and Newton's steps are limited by the scales.
    stale = (model.equations.dae.mass == 0) & (np.abs(problem.start) > _SUITABLE * sizes)
    if not stale.any():
        return problem, None
    start, guessed, expected = (
        None if each is None else np.where(stale, response.states[0], each)
        for each in (problem.start, problem.guess_states, problem.expected_states)
    )
    return problem.with_changes(start=start, guess_states=guessed, expected_states=expected), None


def _without_rounding_errors(
    problem: Instance, moves: Array, response: StepResponse, peaks: Peaks
) -> Peaks:
    """A state that should be zero inherits the rounding errors of the states that drive it."""
    model, shares = problem.model, peaks.states / problem.model.equations.original.dae.scale
    if all_true(((shares > _CLEARLY_RESOLVED) & (shares < MISMATCH)) | (shares == 0)):
        return peaks
    row = problem.rows(moves)[len(response.states) - 1]
    state = np.copysign(peaks.states, response.states[-1])
    resolved = _ROUNDING * model.equations.dae.local_sizes(state, row, model.sample)[0]
    noise = peaks.states < np.maximum(NOISE * model.equations.original.dae.scale, resolved)
    return peaks._replace(states=np.where(noise, 0, peaks.states))


def size_of_cost(problem: Instance, response: StepResponse) -> float:
    """The largest magnitude of a sample's cost along the guess's response. Infinite if it fails."""
    if not len(response.states):
        return np.inf
    stage, count = problem.costs.terms.stage, len(response.states)
    rows = (problem.conditions(problem.guess)[:count], problem.costs.constants[:count])
    costs = stage.values.each(stage.points(response.states[:, stage.states], *rows))[:, -1]
    return float(np.abs(costs).max()) if all_finite(costs) else np.inf


def is_at_rest(problem: Instance) -> bool:
    """Whether the guess is no input at all, and neither the cost nor a limit calls for a step."""
    if np.any(problem.guess != problem.input_origin):
        return False
    response = step_response(problem, problem.guess, unstable=problem.guess_states is not None)
    if not len(response.states):
        return False
    peaks = Peaks.of(problem, problem.guess, response.states)
    return not _input_sizes(problem, problem.guess, response, peaks)[0].any()


def can_descend(problem: Instance) -> bool:
    """Whether the cost falls in some direction from the guess that the bounds allow."""
    if isinstance(problem, CoupledInstance):
        return any(map(can_descend, problem.parts))
    guess = problem.guess
    gradient = problem.predict(guess).cost_gradient()
    up, down = (gradient < 0) & (guess < problem.upper), (gradient > 0) & (guess > problem.lower)
    return bool((up | down).any())


@np.errstate(all="ignore")
def _input_sizes(
    problem: Instance, moves: Array, response: StepResponse, peaks: Peaks
) -> tuple[Array, Array]:
    """For each input: the step that the cost or a limit calls for, and the least that matters.

    Either is zero where nothing is known of it.
    """
    costs, stage, count = problem.costs, problem.costs.terms.stage, len(response.states)
    conditions, constants = problem.conditions(moves)[:count], costs.constants[:count]
    points = stage.points(response.states[:, stage.states], conditions, constants)
    own = np.broadcast_to(np.eye(moves.shape[1]), (count, *(moves.shape[1],) * 2))
    tangents = np.concatenate([response.derivatives[:, stage.states], own], axis=1)
    values = stage.values.each(points)
    gains = _magnitudes(stage.dense_jacobians(points) @ tangents)
    of_cost = np.zeros_like(values)
    of_cost[:, -1] = 1
    entries, rows, columns = stage.half_hessian_triplets(points, of_cost)
    curvature = _magnitudes(
        2 * (entries[..., None] * tangents[:, rows] * tangents[:, columns]).sum(1)
    )
    curvature = curvature.mean(axis=0) + 2 * costs.move_penalties.max(axis=0) / count
    gradient = gains[:, -1].mean(axis=0)

    # Each limit, over each input's effect on it: its violation, and the size of its bound.
    active, outputs = costs.prices[:count] > 0, values[:, costs.terms.output_of]
    effects = (gains[:, costs.terms.output_of] * active[..., None]).max(axis=0)
    excess = _magnitudes(
        np.maximum(costs.terms.signs * (outputs - costs.limits[:count]), 0) * active
    )
    repair = _finite(excess.max(axis=0)[:, None] / effects)
    repair = _finite(np.where(repair > 0, repair, np.inf).min(axis=0, initial=np.inf))
    bounded = active & (costs.limits[:count] != 0)
    extent = (np.maximum(np.abs(costs.limits[:count]), _magnitudes(outputs)) * bounded).max(axis=0)
    room = np.where(extent[:, None] > 0, extent[:, None] / effects, np.inf).min(0, initial=np.inf)

    newton = np.where(gradient > 0, np.minimum(gradient / curvature, room), 0)
    # Without curvature a cost drives an input up to a limit or a bound, and a limit may be loose.
    newton = np.where(curvature > 0, newton, 0)
    change = variations(stage, problem.start, *peaks, conditions, constants)[-1]
    matters = 10 * np.fmin(change / gradient, np.sqrt(2 * change / curvature))
    matters = np.where(np.isfinite(matters) & (matters > 0), matters, room)
    return np.maximum(_finite(newton), repair), _finite(matters)


def _finite(values: Array) -> Array:
    return values if all_finite(values) else np.where(np.isfinite(values), values, 0)


def _magnitudes(values: Array) -> Array:
    return _finite(np.abs(values))
