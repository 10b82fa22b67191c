"""One solve for a controller, repeated with new scales or a finer grid if need be, and checked."""

import contextlib
import dataclasses
import time
import warnings
from typing import NamedTuple

import numpy as np

from pccopt.arguments import as_numbers, require_type
from pccopt.arrays import Array, all_true
from pccopt.control.effort import with_effort_of
from pccopt.control.features import check_supported
from pccopt.control.horizon import FirstSample
from pccopt.control.plan import Plan
from pccopt.control.problem import Problem, Solver
from pccopt.control.scaling import (
    Peaks,
    StepResponse,
    can_descend,
    has_suitable_scales,
    is_at_rest,
    keeps_its_scales,
    peaks_with,
    rescaled,
    review_of,
    size_of_cost,
    small_inputs_are_weak,
    starts_at_its_scales,
    step_response,
)
from pccopt.control.solvers.ipopt_shooting import NO_COLLOCATION
from pccopt.errors import RangeWarning, SolveError
from pccopt.integrate.tolerances import MISMATCH

_MAX_RESCALINGS = 5
# A guess that costs this many times what no input at all does is given up.
_ABSURD = 1e6
_MAX_REFINEMENTS = 2
_REFINEMENT_FACTOR = 3


class Solution(NamedTuple):
    """A plan, the problem as it was last scaled, and why the plan cannot be used, if it cannot.

    `moves` are the plan's, exactly within their limits, unless the plan failed or breaks those.
    """

    problem: Problem
    plan: Plan
    fault: str | None
    moves: Array | None
    peaks: Peaks | None = None


def scaled_for_guess(problem: Problem, earlier: Peaks | None, first: FirstSample | None) -> Problem:
    """The problem with scales that suit its guess, and the values of earlier plans.

    If it comes with the scales of the last step and those no longer hold, the search starts from
    the system's own again. The guess's `first` sample, if it is known, may spare a review.
    """
    model = problem.model
    if model.equations.dae.fixed_scales or (earlier and keeps_its_scales(problem, earlier)):
        return problem
    if first and earlier is None and starts_at_its_scales(problem, first):
        return problem
    if model.equations is not model.equations.original:
        problem = problem.with_model(model.at_original_scales(), problem.guess)
    if has_suitable_scales(problem, Peaks.of(problem, problem.guess).joined(earlier)):
        return problem.with_changes(scale_review=None) if problem.scale_review else problem
    if earlier is None:
        problem, response = _with_usable_guess(problem)
        peaks = _peaks_along(problem, problem.guess, problem.guess_states, response)
        return rescaled(problem, problem.guess, response, peaks, is_guess=True)[0]
    guess = (problem.guess, problem.guess_states, earlier)
    suited, peaks, is_same = _rescaled_at(problem, *guess)
    if is_same or has_suitable_scales(suited, peaks, estimated=True):
        return suited
    # Only a review at the new scales can accept them for the steps to come.
    again, _, is_same = _rescaled_at(suited, *guess)
    return again if is_same else suited


def _with_usable_guess(problem: Problem) -> tuple[Problem, StepResponse]:
    """An input that holds a value of 1 may be in units in which that is absurdly large."""
    nearest_zero = problem.clip(problem.input_origin[None].repeat(len(problem.guess), axis=0))
    held = _with_response(problem, problem.guess)
    # A free final time of zero costs nothing, but no derivative leads away from it.
    must_arrive = problem.costs.terms.terminal.any() and size_of_cost(*held) < np.inf
    if must_arrive or all_true(nearest_zero == problem.guess):
        return held
    other = problem.with_model(problem.model, nearest_zero).with_changes(guess=nearest_zero)
    nearest = _with_response(other, nearest_zero)
    return nearest if size_of_cost(*held) > _ABSURD * size_of_cost(*nearest) else held


def _with_response(problem: Problem, moves: Array) -> tuple[Problem, StepResponse]:
    """Scales from trial runs at loose bounds can defeat Newton's method, unlike the start's."""
    unstable = problem.guess_states is not None
    response = step_response(problem, moves, unstable=unstable)
    if not response.is_usable:
        with contextlib.suppress(SolveError):
            model, start = problem.model.suited_to_start(problem.start, problem.rows(moves)[0])
            states = np.tile(start, (len(problem.interval_ends), 1)) if unstable else None
            suited = problem.with_changes(start=start, guess_states=states, expected_states=None)
            suited = suited.with_model(model, moves)
            other = step_response(suited, moves, unstable=unstable)
            if other.is_usable or len(other.states) > len(response.states):
                return suited, other
    return problem, response


def _peaks_along(
    problem: Problem, moves: Array, states: Array | None, response: StepResponse
) -> Peaks:
    along = response.states if states is None else np.concatenate((states, response.states))
    return Peaks.of(problem, moves, along if len(along) else None)


def _rescaled_at(
    problem: Problem, moves: Array, states: Array | None, earlier: Peaks | None
) -> tuple[Problem, Peaks, bool]:
    """The problem with reviewed scales, its peaks, and whether the scales are those it had."""
    if states is not None:
        states = problem.predict(moves, states).states
    responding, response = _with_response(problem, moves)
    peaks = _peaks_along(responding, moves, states, response).joined(earlier)
    suited, accepted = rescaled(responding, moves, response, peaks, is_guess=False)
    return suited.with_review(review_of(suited, accepted)), peaks, suited is problem


def solve_checked(
    solver: Solver, problem: Problem, earlier: Peaks | None
) -> tuple[Solution, float]:
    """A usable plan, and the seconds that the solver took.

    It is solved for again where it proves far smaller or larger than the scales, and on more
    elements where the collocation keeps failing near it.

    Raises:
        SolveError: The solve failed, or its plan violates a bound or a hard limit.
    """
    check_supported(solver, problem.features)
    if prepare := getattr(solver, "prepare", None):
        prepare(problem)
    attempts, elements = _Attempts(solver, problem), problem.model.elements
    solution = _on_enough_elements(attempts, problem)
    if not problem.model.equations.dae.fixed_scales:
        solution = _at_own_scales(attempts, solution, earlier)
    if solution.fault:
        raise SolveError(solution.fault)
    plan, used = solution.plan, solution.problem.model.elements
    if used != elements:
        plan = dataclasses.replace(plan, message=f"{plan.message}, with {used} elements")
    if len(attempts.plans) > 1:
        effort = with_effort_of(*attempts.plans)
        plan = dataclasses.replace(plan, iterations=effort.iterations, phases_s=effort.phases_s)
    return solution if plan is solution.plan else solution._replace(plan=plan), attempts.seconds


def _on_enough_elements(attempts: "_Attempts", problem: Problem) -> Solution:
    solution = attempts.solve(problem)
    for _ in range(_MAX_REFINEMENTS):
        if not solution.fault or NO_COLLOCATION not in solution.fault or attempts.is_late:
            break
        finer = problem.model.with_elements(_REFINEMENT_FACTOR * problem.model.elements)
        if finer is problem.model:
            break
        solution = attempts.solve(problem := problem.with_model(finer, problem.guess))
    return solution


def _at_own_scales(attempts: "_Attempts", latest: Solution, earlier: Peaks | None) -> Solution:
    first, usable = latest.problem, None
    for rescalings in range(_MAX_RESCALINGS + 1):
        # A failure may come from scales that only earlier plans called for.
        latest, suited = _reviewed(latest, None if latest.fault else earlier, rescalings)
        usable = usable if latest.fault else latest
        if suited is None or (latest.fault and usable):
            break
        if attempts.is_late or rescalings == _MAX_RESCALINGS:
            if not latest.fault:
                _warn_if_coarse(latest.problem, suited)
            return latest._replace(fault=latest.fault or suited.breach(latest.plan))
        latest = attempts.solve(suited)
    if not latest.fault:
        return latest
    if usable is None and not attempts.is_late:
        usable = _at_the_systems_scales(attempts, first)
    if usable is None:
        return latest
    usable, suited = _reviewed(usable, earlier, _MAX_RESCALINGS)
    if suited is not None:
        if suited.breach(usable.plan):
            return latest
        _warn_if_coarse(usable.problem, suited)
    return usable


class _Attempts:
    """Calls of one solver that share a time budget."""

    def __init__(self, solver: Solver, problem: Problem) -> None:
        self._solver, self._deadline = solver, problem.deadline()
        self.plans: list[Plan] = []
        self.seconds = 0.0

    @property
    def is_late(self) -> bool:
        return time.perf_counter() > self._deadline

    def solve(self, problem: Problem) -> Solution:
        began = time.perf_counter()
        if self.plans:
            problem = problem.with_changes(time_budget_s=self._deadline - began)
        plan = self._solver.solve(problem)
        self.seconds += time.perf_counter() - began
        require_type(plan, Plan, "the result of a solver's `solve`", "a pccopt.Plan")
        self.plans.append(plan)
        return _checked(problem, plan)


def _checked(problem: Problem, plan: Plan) -> Solution:
    if plan.status not in ("solved", "budget"):
        reason = plan.message or f"its status is {plan.status!r}, and not 'solved'"
        fault = f"the solve failed after {plan.iterations} iterations: {reason}"
        return Solution(problem, plan, fault, None)
    moves = problem.allowed_moves(plan)
    if moves is None:
        fault = (
            "the solver's solution violates the input bounds or the input rate constraints, or "
            "is not finite"
        )
        return Solution(problem, plan, fault, None)
    return Solution(problem, plan, problem.breach(plan), moves)


def _reviewed(
    solution: Solution, earlier: Peaks | None, rescalings: int
) -> tuple[Solution, Problem | None]:
    """The solution with its peaks, and the problem to solve next if the scales do not suit it."""
    problem, plan, fault, allowed, _ = solution
    moves = as_numbers(plan.moves, "a plan's moves") if allowed is None else allowed
    if allowed is None:
        if moves.shape != problem.guess.shape or not np.isfinite(moves).all():
            return solution, None
        moves = problem.clip(moves)
    peaks, is_suited = peaks_with(problem, plan, moves, earlier)
    if is_suited or has_suitable_scales(problem, peaks, estimated=earlier is not None):
        return Solution(problem, plan, fault, allowed, peaks), None
    if not fault and small_inputs_are_weak(problem, moves, peaks):
        reviewed = problem.with_review(review_of(problem, np.concatenate(peaks)))
        return Solution(reviewed, plan, fault, allowed, peaks), None
    suited, peaks, is_same = _rescaled_at(problem, moves, plan.states, earlier)
    if is_same:
        return Solution(suited, plan, fault, allowed, peaks), None
    # A limit may be what keeps the optimum at zero, but only finer scales can show that.
    at_rest = not fault and is_at_rest(problem) and (rescalings >= 3 or not can_descend(problem))
    if at_rest and _guess_is_no_worse(problem, moves):
        # The optimum is zero, so no scale would suit the solver's error.
        plan = dataclasses.replace(plan, moves=problem.guess.copy(), states=problem.guess_states)
        return Solution(problem, plan, None, problem.clip(plan.moves)), None
    if not fault and not _guess_is_no_worse(suited, moves):
        states = None if problem.guess_states is None else plan.states
        states = problem.guess_states if states is None else states
        expected = problem.expected_under(plan)
        suited = suited.with_changes(guess=moves, guess_states=states, expected_states=expected)
    return solution._replace(peaks=peaks), suited


def _guess_is_no_worse(problem: Problem, moves: Array) -> bool:
    score = problem.evaluate(np.array([problem.guess, moves]))
    return bool(np.isfinite(score.objective[0]) and not score.objective[1] < score.objective[0])


def _at_the_systems_scales(attempts: _Attempts, problem: Problem) -> Solution | None:
    """The last resort, as rounding errors in a model can defeat scales that are very small."""
    if problem.model.equations is problem.model.equations.original:
        return None
    problem = problem.with_model(problem.model.at_original_scales(), problem.guess)
    solution = attempts.solve(problem.with_changes(scale_review=None))
    return None if solution.fault else solution


def _warn_if_coarse(solved: Problem, suited: Problem) -> None:
    model, other = solved.model, suited.model
    names = (*model.input_names, *model.state_names)
    used = np.append(model.equations.input_scale, model.state_scale)
    needed = np.append(other.equations.input_scale, other.state_scale)
    mismatch = np.abs(np.log(used / needed))
    if mismatch.max() > np.log(MISMATCH):
        worst = int(mismatch.argmax())
        warnings.warn(
            f"the solution may be inaccurate: {names[worst]} has a magnitude of "
            f"{needed[worst]:.1g}, but the solver's tolerances were scaled for {used[worst]:.1g}; "
            "tighten the inputs' bounds, or give the states a `scaling_factor`",
            RangeWarning,
            stacklevel=5,
        )
