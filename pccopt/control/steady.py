"""Steady-state economic optimisation, and the linear terminal cost that its costate gives."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pccopt.arrays import Array
from pccopt.control.costs import FinalPrice
from pccopt.control.dense_solving import by_dense_sqp
from pccopt.control.instance import Instance
from pccopt.control.plan import Plan, Score
from pccopt.control.scaling import Peaks, StepResponse, rescaled
from pccopt.control.shooting import Shooting
from pccopt.control.shooting_nlp import ShootingNlp
from pccopt.control.solvers.ipopt_shooting import COLD_SHOOTING
from pccopt.errors import SolveError
from pccopt.optimize.hessians import ExactHessian
from pccopt.optimize.ipopt import solve_ipopt
from pccopt.system.input_ranges import trial_inputs
from pccopt.system.rollout import one_step
from pccopt.threads import serial_blas

# What is left of a change shrinks by this share in each sample, so idle states stay determined.
_LEAK = 1e-9
_FINITE_DIFFERENCE_STEP = 1e-5
# A plant that pays this share of the penalties of one at rest is as good as at rest.
_NEARLY_AT_REST = 0.8
_BARRIER = 0.1
_MAX_RESCALINGS = 4
_TOLERANCE = 1e-6
_MAX_STEPS = 200
_IPOPT = COLD_SHOOTING | {"mu_init": _BARRIER, "max_iter": 80}


class SteadyOptimum(NamedTuple):
    """The optimal steady state, which minimises the stage cost plus any soft-constraint penalties.

    Attributes:
        inputs: The optimal inputs, with shape (inputs,).
        state: The steady state, with shape (states,).
        cost: The stage cost of one sample at this steady state.
        prices: The costate, which is the derivative of the sum of all later stage costs with
            respect to each state.
        penalty: The penalty of the violated soft constraints, which comes on top of `cost`.
    """

    inputs: Array
    state: Array
    cost: float
    prices: Array
    penalty: float

    @property
    def final_price(self) -> FinalPrice:
        return FinalPrice(self.prices, self.state)


class _SteadyState:
    """A steady state in the place of a rollout, differentiated as a fixed point of the step."""

    def __init__(self, problem: Instance, moves: Array, _states: Array | None = None) -> None:
        self._problem, self._rows = problem, problem.rows(moves)
        self._stage = problem.costs.terms.stage
        try:
            state = problem.model.steady_state(problem.conditions(moves)[0], near=problem.start)
        except SolveError:
            state = np.full(len(problem.start), np.nan)
        self.ends = state[None]
        self._points = problem.points(self.ends[:, self._stage.states], self._rows)
        self.moves, self.values = moves, self._stage.values.each(self._points)

    @property
    def score(self) -> Score:
        return self._problem.score(self.moves, self.values, self.ends[0])

    @functools.cached_property
    def _step(self) -> tuple[Array, Array, Array]:
        """One step's derivatives in its start and in the inputs, and I less the first."""
        count = len(self._problem.model.differential_names)
        by_start, by_inputs = np.split(
            one_step(self._problem.model, self.ends[0], self._rows)[1], [count], axis=1
        )
        return by_start, by_inputs, (1 + _LEAK) * np.eye(count) - by_start[:count]

    @property
    def end_derivatives(self) -> Array:
        by_start, by_inputs, settling = self._step
        settled = np.linalg.solve(settling, by_inputs[: len(settling)])
        return np.array([by_start @ settled + by_inputs])

    @functools.cached_property
    def derivatives(self) -> Array:
        moved = self.end_derivatives[0]
        tangents = np.vstack([moved[self._stage.states], np.eye(moved.shape[1])])
        return self._stage.dense_jacobians(self._points) @ tangents

    def hessians(self, weights: Array, end_weights: Array) -> Array:
        """By finite differences of the derivatives, as exact ones take minutes to compile."""
        here, rows = dataclasses.replace(self._problem, start=self.ends[0]), []
        span = np.where(here.has_loose_bounds, here.model.equations.input_scale, here.input_span)
        downwards = here.upper - self.moves < self.moves - here.lower
        for step in np.diag(_FINITE_DIFFERENCE_STEP * np.where(downwards, -span, span)[0]):
            jacobian = _SteadyState(here, self.moves + step).derivatives
            rows.append(weights[0] @ (jacobian - self.derivatives)[0] / (step.sum() or 1.0))
        hessians: Array = (np.array(rows) + np.transpose(rows))[None] / 2
        return hessians

    def prices(self, weights: Array) -> Array:
        """The costate: the change in the sum of `weights` times all later values."""
        by_start, _, settling = self._step
        used, prices = self._stage.states, np.zeros(self.ends.shape[1])
        gradient = self._stage.gradients(self._points, weights)[0, : len(used)]
        prices[: len(settling)] = np.linalg.solve(settling.T, gradient @ by_start[used])
        return prices


class _Candidate(NamedTuple):
    """A local optimum. `weights` are what the Lagrangian multiplies the stage's values by."""

    moves: Array
    steady: _SteadyState
    weights: Array


# From a problem and the steady state of its initial guess. It raises SolveError if it fails.
Search: TypeAlias = Callable[[Instance, _SteadyState], _Candidate]


def _by_sqp(problem: Instance, first: _SteadyState) -> _Candidate:
    """Each steady state is found from the best so far, which keeps the search on one branch."""
    best = first

    def predict(moves: Array, _states: Array | None = None) -> _SteadyState:
        nonlocal best
        known = np.isfinite(best.ends).all()
        found = _SteadyState(problem.with_changes(start=best.ends[0]) if known else problem, moves)
        best = found if found.score.objective < best.score.objective else best
        return found

    shooting = Shooting(problem, predict=predict)
    hessian = ExactHessian(shooting.exact_hessian)
    result = by_dense_sqp(
        shooting, first.moves, hessian, tolerance=_TOLERANCE, max_iterations=_MAX_STEPS
    )
    if not result.converged:
        raise SolveError(result.message)
    moves = shooting.moves(result.x)
    return _Candidate(moves, predict(moves), shooting.value_weights(result.multipliers))


def _as_given(problem: Instance, first: _SteadyState) -> _Candidate:
    """No search. The multiplier of each violated limit is its whole penalty."""
    shooting = Shooting(problem, predict=lambda *_: first)
    is_violated = shooting.evaluate(shooting.point(first.moves)).inequalities > 0
    weights = shooting.value_weights(np.where(is_violated, shooting.prices, 0))
    return _Candidate(first.moves, first, weights)


def _by_ipopt(problem: Instance, first: _SteadyState, ceiling: float = np.inf) -> _Candidate:
    """The barrier keeps it away from the bounds, where a plant may stop and have no derivatives.

    Each steady state is found from the one before, which may lead to another branch. A step is
    rejected if its objective is above the `ceiling` and the first: IPOPT's filter would take
    it, to where the limits are violated and have no gradient.
    """
    near = first.ends[0] if np.isfinite(first.ends).all() else problem.start
    ceiling = max(ceiling, 1.01 * float(first.score.objective))

    def predict(moves: Array, _states: Array | None = None) -> _SteadyState:
        nonlocal near
        found = _SteadyState(dataclasses.replace(problem, start=near), moves)
        if found.score.objective < ceiling:
            near = found.ends[0]
        else:
            found.ends = np.full_like(found.ends, np.nan)
        return found

    nlp = ShootingNlp(problem, predict=predict)
    start, multipliers = nlp.centred_start(first.moves, _BARRIER)
    result = solve_ipopt(nlp, start, _IPOPT, multipliers)
    if not result.converged or result.multipliers is None:
        raise SolveError(result.message)
    moves = nlp.moves(result.x)
    return _Candidate(moves, predict(moves), nlp.value_weights(-result.multipliers.constraints))


def cheapest(problem: Instance, starts: Sequence[Array], search: Search = _by_sqp) -> SteadyOptimum:
    """The first local optimum that a search finds, from the cheapest of these inputs onwards.

    The problem has one sample, and its `start` is near the steady states that are meant.
    """
    with serial_blas():
        firsts = [_SteadyState(problem, inputs[None]) for inputs in starts]
        for first in sorted(firsts, key=lambda each: float(each.score.objective)):
            try:
                moves, steady, weights = search(problem, first)
            except SolveError as error:
                reason: str | None = str(error)
                continue
            reason = dataclasses.replace(problem, start=steady.ends[0]).breach(Plan(moves))
            if reason is None:
                score, prices = steady.score, steady.prices(weights / weights[0, -1])
                return SteadyOptimum(
                    moves[0], steady.ends[0], float(score.cost), prices, float(score.penalty)
                )
    disturbances = zip(problem.model.disturbance_names, problem.forecast[0], strict=True)
    where = ", ".join(f"{name} {value:g}" for name, value in disturbances)
    raise SolveError(f"no steady optimum was found{f' at {where}' if where else ''}: {reason}")


def cheapest_at_own_scales(
    pose: Callable[[Array], Instance], near: Array, *, settle: bool
) -> SteadyOptimum:
    """The best of the searches from inputs across their range, each at scales that suit it.

    `pose` makes the problem around a state. With `settle`, each search starts from the steady
    state that its inputs lead to, and else from that `near` the given state.
    """
    first, found, failures = pose(near), [], []
    bounds, scale = np.vstack([first.lower, first.upper]), first.model.equations.input_scale
    for inputs in np.unique(trial_inputs(first.guess[0], bounds, scale), axis=0):
        try:
            conditions = first.conditions(inputs[None])[0]
            problem = pose(first.model.steady_state(conditions)) if settle else first
            found.append(_cheapest_from(problem, inputs))
        except SolveError as error:
            failures.append(error)
    if not found:
        raise SolveError(
            f"{failures[-1]}" + "; an initial guess, given as `near`, may help" * settle
        )
    return min(found, key=lambda optimum: optimum.cost + optimum.penalty)


def _cheapest_from(problem: Instance, inputs: Array) -> SteadyOptimum:
    problem = _rescaled_at(problem, inputs[None], is_guess=True)
    for _ in range(_MAX_RESCALINGS):
        try:
            best = cheapest(problem, [inputs])
        except SolveError:
            best = cheapest(problem, [inputs], _by_ipopt)
        inputs, here = best.inputs, problem.with_changes(start=best.state)
        problem = _rescaled_at(here, inputs[None], is_guess=False)
        if problem is here:
            break
    return best


def _rescaled_at(problem: Instance, moves: Array, *, is_guess: bool) -> Instance:
    if problem.model.equations.dae.fixed_scales:
        return problem
    trajectory = _SteadyState(problem, moves)
    if not np.isfinite(trajectory.ends).all():
        return problem
    here = dataclasses.replace(problem, start=trajectory.ends[0])
    response = StepResponse(trajectory.ends, trajectory.end_derivatives)
    suited, _ = rescaled(
        here, moves, response, Peaks.of(here, moves, trajectory.ends), is_guess=is_guess
    )
    return problem if suited is here else suited


def cheapest_or_at_rest(
    problem: Instance, starts: Sequence[Array], resting: Array
) -> SteadyOptimum:
    """For a plant that is at rest, in the state `resting`, with its inputs at their lower bounds.

    All derivatives vanish there, so it is a local optimum of its own, even if it violates a limit.
    """
    at_rest = dataclasses.replace(problem, start=resting)
    score, found = _SteadyState(at_rest, problem.lower).score, []
    with contextlib.suppress(SolveError):  # a hard limit rules it out
        found.append(cheapest(at_rest, list(problem.lower), _as_given))
    ceiling = (
        score.cost + _NEARLY_AT_REST * score.penalty if score.penalty > abs(score.cost) else np.inf
    )
    found.append(cheapest(problem, starts, functools.partial(_by_ipopt, ceiling=float(ceiling))))
    return min(found, key=lambda optimum: optimum.cost + optimum.penalty)
