"""Hard constraints for the gradient solvers, by an exact penalty that is raised until they hold."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

from pccopt.control.effort import with_effort_of
from pccopt.control.plan import Plan
from pccopt.control.problem import Problem
from pccopt.threads import serial_blas

_PENALTY_FACTORS = (1e2, 1e4)


def within_hard_limits(
    problem: Problem,
    solve: Callable[[Problem], Plan],
    restart: Callable[[Problem], Plan] | None = None,
    *,
    uses_blas: bool = True,
) -> Plan:
    """A solution that satisfies the hard constraints, or a failed one that names the violations.

    A low first penalty can lead to where the violation has no gradient, as with a final time of
    zero. So the last attempt, by `restart` if it is given, starts from the initial guess again.
    The first attempt runs with BLAS on one thread only if it `uses_blas`, as setting that is slow.
    """
    deadline = problem.deadline()
    if uses_blas:
        with serial_blas():
            plan = solve(problem)
    else:
        plan = solve(problem)
    if plan.status == "failed" or problem.breach(plan) is None:
        return plan
    with serial_blas():
        return _with_higher_penalties(problem, plan, solve, restart or solve, deadline)


def _with_higher_penalties(
    problem: Problem,
    plan: Plan,
    solve: Callable[[Problem], Plan],
    restart: Callable[[Problem], Plan],
    deadline: float,
) -> Plan:
    def stricter(factor: float, **guess: Any) -> Problem:
        costs, left_s = problem.costs.stricter(factor), deadline - time.perf_counter()
        return problem.with_changes(costs=costs, warm=False, time_budget_s=left_s, **guess)

    def attempt(method: Callable[[Problem], Plan], posed: Problem) -> Plan:
        again = with_effort_of(method(posed), plan)
        if (path := posed.known_path(again)) is not None:
            problem.keep_path(again, path)
        return again

    for factor in _PENALTY_FACTORS:
        if plan.status == "budget":
            break
        states = {"guess_states": plan.states, "expected_states": problem.expected_under(plan)}
        again = attempt(solve, stricter(factor, guess=plan.moves, **states))
        if again.status == "failed":
            break
        plan = again
        if problem.breach(plan) is None:
            return plan
    violation = problem.breach(plan)
    if plan.status == "budget":
        missed = str(violation).rpartition("; ")[0] or violation  # without its advice
        violation = (
            f"the time budget ran out before a solution satisfied the hard constraints: {missed}"
        )
    else:
        again = attempt(restart, stricter(_PENALTY_FACTORS[0]))
        if again.status != "failed" and not problem.breach(again):
            return again
    return dataclasses.replace(plan, status="failed", message=str(violation))
