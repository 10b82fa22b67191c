"""Hard constraints for the gradient solvers, by an exact penalty that is raised until they hold."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

from pccopt.control.instance import Plan
from pccopt.control.problem import Problem
from pccopt.threads import serial_blas

_PENALTY_FACTORS = (1e2, 1e4)


def within_hard_limits(
    problem: Problem,
    solve: Callable[[Problem], Plan],
    restart: Callable[[Problem], Plan] | None = None,
) -> Plan:
    """A plan that meets the hard limits, or a failed one that says which it misses and by how much.

    A low first penalty can lead to where the violation has no gradient, as with a final time of
    zero. So the last attempt, by `restart` if it is given, starts from the initial guess again.
    """
    deadline = problem.deadline()

    def stricter(factor: float, **guess: Any) -> Problem:
        costs, left_s = problem.costs.stricter(factor), deadline - time.perf_counter()
        return dataclasses.replace(problem, costs=costs, warm=False, time_budget_s=left_s, **guess)

    with serial_blas():
        plan = solve(problem)
        for factor in (*_PENALTY_FACTORS, None):
            violation = None if plan.status == "failed" else problem.breach(plan)
            if violation is None:
                return plan
            if factor is None or plan.status == "budget":
                break
            again = solve(stricter(factor, guess=plan.moves, guess_states=plan.states))
            if again.status == "failed":
                break
            plan = dataclasses.replace(again, iterations=plan.iterations + again.iterations)
        if plan.status != "budget":
            again = (restart or solve)(stricter(_PENALTY_FACTORS[0]))
            if again.status != "failed" and not problem.breach(again):
                return dataclasses.replace(again, iterations=plan.iterations + again.iterations)
    return dataclasses.replace(plan, status="failed", message=str(violation))
