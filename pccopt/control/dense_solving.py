"""Runs the SQP method's dense back ends on a shooting problem."""

from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.control.condensing import Condensing, reuse_freed_memory
from pccopt.control.coupled import CoupledInstance
from pccopt.control.coupled_shooting import CoupledCondensing
from pccopt.control.horizon import is_large
from pccopt.control.instance import Instance
from pccopt.control.shooting import Shooting
from pccopt.optimize.dense_sqp import SqpResult, solve_sqp
from pccopt.optimize.hessians import Bfgs, Hessian
from pccopt.optimize.l1_problem import L1Problem
from pccopt.optimize.stopwatch import QP
from pccopt.optimize.subspace_sqp import solve_in_subspaces


def condensed(problem: Instance) -> Condensing | CoupledCondensing:
    return (
        CoupledCondensing(problem) if isinstance(problem, CoupledInstance) else Condensing(problem)
    )


def by_dense_sqp(
    shooting: Shooting | CoupledCondensing, moves: Array, hessian: Hessian, **stopping: Any
) -> SqpResult:
    """From these moves. A large model that is condensed is differentiated in subspaces."""
    first = shooting.evaluate(np.clip(shooting.point(moves), *shooting.bounds))
    problem, stopwatch = (
        L1Problem(shooting.evaluate, shooting.bounds, shooting.prices),
        shooting.stopwatch,
    )
    stopwatch.seconds.setdefault(QP, 0.0)
    is_costly = is_large(shooting.problem.model) and not isinstance(hessian, Bfgs)
    if is_costly and isinstance(shooting, Condensing | CoupledCondensing):
        reuse_freed_memory()
        return solve_in_subspaces(
            shooting, problem, first, hessian, stopwatch=stopwatch, **stopping
        )
    return solve_sqp(problem, first, hessian, stopwatch=stopwatch, **stopping)
