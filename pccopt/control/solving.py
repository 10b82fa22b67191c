"""One solve for a controller, repeated with new scales or a finer grid if need be, and checked."""

import contextlib
import dataclasses
import time
import warnings
from typing import NamedTuple

import numpy as np

from pccopt.arguments import as_numbers, require_type
from pccopt.arrays import Array
from pccopt.control.instance import Plan
from pccopt.control.problem import Problem, Solver
from pccopt.control.scaling import (
    Peaks,
    StepResponse,
    can_descend,
    has_suitable_scales,
    is_at_rest,
    rescaled,
    size_of_cost,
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
    """A plan, the problem as it was last scaled, and why the plan cannot be used, if it cannot."""

    problem: Problem
    plan: Plan
    fault: str | None
    peaks: Peaks | None = None


def scaled_for_guess(problem: Problem, earlier: Peaks | None) -> Problem:
    """The problem with scales that suit its guess, and the values of earlier plans."""
    if has_suitable_scales(problem, Peaks.of(problem, problem.guess).joined(earlier)):
        return problem
    if earlier is None:
        problem = _with_usable_guess(problem)
    return _rescaled_at(problem, problem.guess, problem.guess_states, earlier, earlier is None)[0]


def _with_usable_guess(problem: Problem) -> Problem:
    """An input that holds a value of 1 may be in units in which that is absurdly large."""
    nearest_zero = problem.clip(np.broadcast_to(problem.input_origin, problem.guess.shape))
    held, held_cost = _started_from(problem, problem.guess)
    if np.array_equal(nearest_zero, problem.guess):
        return held
    other, other_cost = _started_from(problem, nearest_zero)
    return other if held_cost > _ABSURD * other_cost else held


def _started_from(problem: Problem, guess: Array) -> tuple[Problem, float]:
    """The problem with this guess, and the size of its cost, which is infinite if it fails."""
    changed = problem.with_model(problem.model, guess).with_changes(guess=guess)
    changed, response = _with_response(changed, guess)
    return changed, size_of_cost(changed, guess, response) if len(response.states) else np.inf


def _with_response(problem: Problem, moves: Array) -> tuple[Problem, StepResponse]:
    """Scales from trial runs at loose bounds can defeat Newton's method, unlike the start's."""
    unstable = problem.guess_states is not None
    response = step_response(problem, moves, unstable=unstable)
    if not response.is_usable:
        with contextlib.suppress(SolveError):
            model, start = problem.model.suited_to_start(problem.start, problem.rows(moves)[0])
            states = np.tile(start, (len(moves), 1)) if unstable else None
            suited = problem.with_changes(start=start, guess_states=states).with_model(model, moves)
            other = step_response(suited, moves, unstable=unstable)
            if other.is_usable or len(other.states) > len(response.states):
                return suited, other
    return problem, response


def _rescaled_at(
    problem: Problem, moves: Array, states: Array | None, earlier: Peaks | None, is_guess: bool
) -> tuple[Problem, Peaks]:
    if states is not None and not is_guess:
        states = problem.predict(moves, states).states
    problem, response = _with_response(problem, moves)
    peaks = Peaks.of(problem, moves, states).joined(earlier)
    if len(response.states):
        peaks = peaks.joined(Peaks.of(problem, moves, response.states))
    return rescaled(problem, moves, response, peaks, is_guess=is_guess), peaks


def solve_checked(
    solver: Solver, problem: Problem, earlier: Peaks | None
) -> tuple[Solution, float]:
    """A usable plan, and the seconds that the solver took.

    It is solved for again where it proves far smaller or larger than the scales, and on more
    elements where the collocation keeps failing near it.

    Raises:
        SolveError: The solve failed, or its plan violates a bound or a hard limit.
    """
    getattr(solver, "prepare", lambda _: None)(problem)
    attempts, elements = _Attempts(solver, problem), problem.model.elements
    solution = _on_enough_elements(attempts, problem)
    if not problem.model.equations.dae.fixed_scales:
        solution = _at_own_scales(attempts, solution, earlier)
    if solution.fault:
        raise SolveError(solution.fault)
    plan, used = solution.plan, solution.problem.model.elements
    if used != elements:
        plan = dataclasses.replace(plan, message=f"{plan.message}, with {used} elements")
    if attempts.count > 1:
        plan = dataclasses.replace(plan, iterations=attempts.iterations)
    return solution._replace(plan=plan), attempts.seconds


def _on_enough_elements(attempts: "_Attempts", problem: Problem) -> Solution:
    solution = attempts.solve(problem)
    for _ in range(_MAX_REFINEMENTS):
        if NO_COLLOCATION not in str(solution.fault) or attempts.is_late:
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
        self.count, self.iterations, self.seconds = 0, 0, 0.0

    @property
    def is_late(self) -> bool:
        return time.perf_counter() > self._deadline

    def solve(self, problem: Problem) -> Solution:
        began = time.perf_counter()
        if self.count:
            problem = problem.with_changes(time_budget_s=self._deadline - began)
        plan = self._solver.solve(problem)
        self.seconds += time.perf_counter() - began
        require_type(plan, Plan, "the result of a solver's `solve`", "a pccopt.Plan")
        self.count, self.iterations = self.count + 1, self.iterations + plan.iterations
        return Solution(problem, plan, _fault(problem, plan))


def _fault(problem: Problem, plan: Plan) -> str | None:
    if plan.status not in ("solved", "budget"):
        return f"the solve failed after {plan.iterations} iterations: {plan.message}"
    if not problem.allows(plan.moves):
        return "the solver's plan breaks the limits on inputs or moves, or is not finite"
    return problem.breach(plan)


def _reviewed(
    solution: Solution, earlier: Peaks | None, rescalings: int
) -> tuple[Solution, Problem | None]:
    """The solution with its peaks, and the problem to solve next if the scales do not suit it."""
    problem, plan, fault, _ = solution
    moves = as_numbers(plan.moves, "a plan's moves")
    if moves.shape != problem.guess.shape or not np.isfinite(moves).all():
        return solution, None
    moves = problem.clip(moves)
    peaks = Peaks.of(problem, moves, plan.states).joined(earlier)
    if has_suitable_scales(problem, peaks, estimated=earlier is not None):
        return solution._replace(peaks=peaks), None
    suited, peaks = _rescaled_at(problem, moves, plan.states, earlier, False)
    if suited is problem:
        return solution._replace(peaks=peaks), None
    # A limit may be what keeps the optimum at zero, but only finer scales can show that.
    at_rest = not fault and is_at_rest(problem) and (rescalings >= 3 or not can_descend(problem))
    if at_rest and _guess_is_no_worse(problem, moves):
        # The optimum is zero, so no scale would suit the solver's error.
        plan = dataclasses.replace(plan, moves=problem.guess.copy(), states=problem.guess_states)
        return Solution(problem, plan, None), None
    if not fault and not _guess_is_no_worse(suited, moves):
        states = None if problem.guess_states is None else plan.states
        states = problem.guess_states if states is None else states
        suited = suited.with_changes(guess=moves, guess_states=states)
    return solution._replace(peaks=peaks), suited


def _guess_is_no_worse(problem: Problem, moves: Array) -> bool:
    score = problem.evaluate(np.array([problem.guess, moves]))
    return bool(np.isfinite(score.objective[0]) and not score.objective[1] < score.objective[0])


def _at_the_systems_scales(attempts: _Attempts, problem: Problem) -> Solution | None:
    """The last resort, as rounding errors in a model can defeat scales that are very small."""
    if problem.model.equations is problem.model.equations.original:
        return None
    solution = attempts.solve(problem.with_model(problem.model.at_original_scales(), problem.guess))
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
            f"the plan may be inaccurate: {names[worst]} is of size {needed[worst]:.1g} in it, "
            f"and the solver ended with tolerances for a size of {used[worst]:.1g}; "
            "tighten the inputs' bounds, or give the states a `scaling_factor`",
            RangeWarning,
            stacklevel=5,
        )
