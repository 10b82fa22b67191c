"""One timed solve in a benchmark: the solver gets a copy, and its plan is checked and scored."""

import copy
import math
import time
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pccopt.arguments import as_integer, as_numbers, require_type
from pccopt.control.coupled import CoupledInstance
from pccopt.control.features import check_supported
from pccopt.control.plan import Plan
from pccopt.control.problem import Problem, Solver
from pccopt.errors import InputError, PccoptError, SolveError
from pccopt.system.continuous import Model

PHASES = ("simulation", "derivatives", "qp")
_FIGURES = ("model_objective", "objective", "cost", "violation")
# Of a state's scale. A larger continuity residual could pass for a lower cost.
_MAX_RESIDUAL = 1e-4
Item = TypeVar("Item")


class Trial(NamedTuple):
    """What came of a solve. Without a plan, `error` says why."""

    solve_s: float
    plan: Plan | None = None
    error: BaseException | None = None


def _with_own_arrays(item: Item) -> Item:
    duplicate = copy.copy(item)
    for name, value in vars(item).items():
        if isinstance(value, np.ndarray) and value.flags.writeable:
            vars(duplicate)[name] = value.copy()
    return duplicate


def isolated(problem: Problem) -> Problem:
    """A copy with numbers of its own and no memory of earlier plans. It shares the model."""
    duplicate = _with_own_arrays(problem.with_changes())
    vars(duplicate)["costs"] = _with_own_arrays(problem.costs)
    return duplicate


def lack_of_support(solver: Solver, problem: Problem) -> InputError | None:
    """Why the solver must not be given this problem, if it does not declare all its features."""
    try:
        check_supported(solver, problem.features)
    except InputError as error:
        return error
    return None


def prepare(solver: Solver, problem: Problem) -> BaseException | None:
    """Let the solver do its one-off work. Returns what it raised, if anything."""
    try:
        getattr(solver, "prepare", lambda _: None)(isolated(problem))
    except (Exception, SystemExit) as error:
        return error
    return None


def attempt(solver: Solver, problem: Problem) -> Trial:
    """Time one call of `solve`, whatever it raises or returns."""
    own = isolated(problem)
    began = time.perf_counter()
    try:
        plan = solver.solve(own)
    except (Exception, SystemExit) as error:
        return Trial(time.perf_counter() - began, error=error)
    solve_s = time.perf_counter() - began
    try:
        return Trial(solve_s, _snapshot(plan))
    except InputError as error:
        return Trial(solve_s, error=SolveError(str(error)))


def _snapshot(plan: Any) -> Plan:
    """A checked copy, as a solver may write its next plan into the same arrays."""
    require_type(plan, Plan, "the result of `solve`", "a pccopt.Plan")
    require_type(plan.status, str, "a plan's status", "a word")
    require_type(plan.phases_s, Mapping, "a plan's phases_s", "a dict of seconds")
    phases_s = {name: plan.phases_s[name] for name in PHASES if name in plan.phases_s}
    if not all(
        isinstance(each, Real) and 0 <= float(each) < math.inf for each in phases_s.values()
    ):
        raise InputError(f"a plan's phases_s must be seconds, not {phases_s!r:.80}")
    iterations = as_integer(plan.iterations, "a plan's iterations", at_least=0)
    if plan.status != "solved":
        return Plan(np.empty(0), plan.status, iterations, str(plan.message))
    moves = as_numbers(plan.moves, "a plan's moves").copy()
    states = None if plan.states is None else as_numbers(plan.states, "a plan's states").copy()
    return Plan(moves, "solved", iterations, states=states, phases_s=phases_s)


def is_refusal(solver: Solver, error: BaseException | None) -> bool:
    """Whether a built-in solver said that it cannot take the problem."""
    return isinstance(error, InputError) and type(solver).__module__.startswith("pccopt.")


def record_of(trial: Trial, problem: Problem, simulator: Model) -> dict[str, Any]:
    """A solve's time, and either its scores or the reason why it failed."""
    plan, error = trial.plan, trial.error
    figures, phases_s = dict.fromkeys(_FIGURES), {}
    if plan is not None:
        try:
            figures, phases_s = _scores(isolated(problem), plan, simulator), dict(plan.phases_s)
        except PccoptError as fault:
            error = fault
    if sum(phases_s.values()) > 1.01 * trial.solve_s:  # as from several threads, or in other units
        phases_s = {}
    return {
        "solve_s": trial.solve_s,
        "iterations": 0 if plan is None else plan.iterations,
        "failed": error is not None,
        **figures,
        "reason": None if error is None else _reason(error),
        **{f"{name}_s": float(phases_s[name]) if name in phases_s else None for name in PHASES},
    }


def _reason(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, PccoptError) else f"{type(error).__name__}: {text}"


def _scores(problem: Problem, plan: Plan, simulator: Model) -> dict[str, Any]:
    if plan.status != "solved":
        raise SolveError(
            f"its status is {plan.status!r}" + f": {plan.message}" * bool(plan.message)
        )
    moves, states, model = plan.moves, plan.states, problem.model
    if moves.shape != problem.lower.shape:
        raise SolveError(f"its inputs have the shape {moves.shape}, not {problem.lower.shape}")
    if not problem.allows(moves):
        raise SolveError("its inputs violate their bounds or rate constraints, or are not finite")
    shape = (len(problem.interval_ends), len(problem.start))
    if states is not None and (states.shape != shape or not np.isfinite(states).all()):
        raise SolveError(f"its states must be finite and have the shape {shape}")
    own = problem.score_of(plan)
    if not np.isfinite(own.objective):
        raise SolveError("the model has no finite solution under its inputs")
    ends = problem.path(plan).states[problem.interval_ends]
    if states is not None:
        residuals = np.abs(ends - states) / np.maximum(model.state_scale, np.abs(ends))
        residuals = residuals.reshape(len(problem.scenarios), -1, shape[1])
        if residuals[:, :-1, : len(model.differential_names)].max(initial=0) > _MAX_RESIDUAL:
            raise SolveError("its states do not follow from its inputs")
    if breach := problem.breach(plan):
        raise SolveError(breach)
    # An unstable plant would leave the plan, unless IDAS restarts on it in each interval. But
    # restarts would hide the error of a model that is not the simulator's own.
    is_own = simulator.equations.original is model.equations.original
    if problem.guess_states is None and not (states is not None and is_own):
        score = problem.simulate(moves, simulator)
    elif isinstance(problem, CoupledInstance):
        score = problem.simulate(moves, simulator, ends)
    else:
        score = problem.simulate_from(np.vstack([problem.start, ends[:-1]]), moves, simulator)
    figures = [float(each) for each in (own.objective, *score)]
    if not np.isfinite(figures).all():
        raise SolveError("its cost is not finite under IDAS")
    return dict(zip(_FIGURES, figures, strict=True))
