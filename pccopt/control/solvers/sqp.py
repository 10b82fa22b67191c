"""The SQP solver: one method, with a choice of back end and of Hessian."""

import dataclasses
import time

import numpy as np

from pccopt.arguments import DefaultInteger, as_integer, as_number, require_type
from pccopt.control.backends import suits_riccati
from pccopt.control.condensing import Condensing
from pccopt.control.coupled_shooting import CoupledCondensing
from pccopt.control.dense_solving import by_dense_sqp, condensed
from pccopt.control.effort import with_effort_of
from pccopt.control.features import ALL_FEATURES
from pccopt.control.horizon import condensing_fits, is_large
from pccopt.control.plan import Plan
from pccopt.control.problem import Problem
from pccopt.control.riccati_solver import RiccatiSolver, compile_for
from pccopt.control.solvers.hard_limits import within_hard_limits
from pccopt.control.solvers.ipopt_shooting import (
    ITERATIONS,
    NO_ROLLOUT,
    iteration_limit,
    plan_by_ipopt,
)
from pccopt.errors import InputError, suggest
from pccopt.files import check_flag
from pccopt.optimize.hessians import Bfgs, ExactHessian, Hessian
from pccopt.optimize.nlp import NOT_FINITE
from pccopt.threads import serial_blas

_BACKENDS = ("auto", "riccati", "condensing")
_HESSIANS = ("exact", "gauss-newton", "bfgs")
_MAX_DENSE_VARIABLES = 1000
# Newton steps that take longer are crawling through states where the plant may be unstable.
# A large model keeps its whole limit, as IPOPT would repeat many expensive rollouts.
_ITERATIONS_BEFORE_FALLBACK = 20
_RICCATI_ITERATIONS_BEFORE_FALLBACK = 400  # enough for a swing-up on a short horizon
_MAX_MOVES_OF_ONE_SEARCH = 40
# BFGS starts from this multiple of the identity, in the NLP's scaling.
_FIRST_CURVATURE = 500.0
_UNSTABLE = (
    "; single shooting does not suit an unstable plant, so use the backend 'riccati', or Ipopt()"
)


_ITERATIONS = DefaultInteger(ITERATIONS)


def suits_sqp(problem: Problem) -> bool:
    """Dense QPs are slow on large problems, and single shooting is poor on unstable ones."""
    fits = condensing_fits(problem.model, len(problem.last_samples), len(problem.move_of))
    return fits and problem.guess.size <= _MAX_DENSE_VARIABLES and problem.guess_states is None


def _is_long_swing_up(problem: Problem, plan: Plan) -> bool:
    """A first plan that leads from a stable state to unstable ones has many local optima."""
    if problem.warm or problem.guess_states is not None or plan.states is None:
        return False
    return len(problem.last_samples) > _MAX_MOVES_OF_ONE_SEARCH


def _objective(problem: Problem, plan: Plan) -> float:
    if plan.status != "solved":
        return np.inf
    return float(problem.score_of(plan).objective)


class Sqp:
    """Sequential quadratic programming (SQP) with L1 penalties, which is the default solver.

    For the choice of a solver, see docs/how-to/solvers.md.

    Args:
        tolerance: The tolerance on the scaled optimality (KKT) conditions. It corresponds to an
            IPOPT `tol` that is ten times as large.
        max_iterations: The iteration limit of each attempt. If it is not given, multiple shooting
            may take up to 3000 iterations from a cold start. With `fallback`, the backend
            `"riccati"` then hands over after 400.
        hessian: The Hessian of the QPs. `"exact"` is the Hessian of the Lagrangian, replaced by the
            Gauss-Newton Hessian where that does better. `"gauss-newton"` leaves out the model's
            second derivatives, which suits tracking costs. `"bfgs"` is a quasi-Newton update, for
            condensing only. The last two never compile the model's second derivatives, unless IPOPT
            takes over.
        cost_tolerance: A second stopping criterion. The solve ends when a step is predicted to
            lower the objective by less than this, in the scaling of `Problem.nlp`.
        fallback: Whether IPOPT takes over if SQP fails. `Plan.method` tells which of them found the
            solution. Without the fallback, an unconverged BFGS solve returns its last iterate with
            the status `"budget"`.
        backend: The linear algebra. `"riccati"` is compiled multiple shooting that solves each QP
            by a Riccati recursion, which suits small models, long horizons and unstable plants.
            `"condensing"` eliminates the states and solves dense QPs, which suits many states and
            few control intervals. `"auto"` chooses by the problem's dimensions, and tries
            condensing if the Riccati backend fails.

    Raises:
        InputError: An argument is invalid, or `"bfgs"` is combined with `"riccati"`.

    Example:
        >>> problem = pccopt.examples.load("van-der-pol").problem()
        >>> plan = pccopt.Sqp().solve(problem)
        >>> print(plan.status, plan.method, f"{problem.evaluate(plan.moves).objective:.3f}")
        solved sqp 0.348
    """

    features = ALL_FEATURES

    def __init__(
        self,
        *,
        tolerance: float = 1e-7,
        max_iterations: int = _ITERATIONS,
        hessian: str = "exact",
        cost_tolerance: float = 0.0,
        fallback: bool = True,
        backend: str = "auto",
    ) -> None:
        as_number(tolerance, "tolerance", above=0)
        for name, given, known in (
            ("hessian", hessian, _HESSIANS),
            ("backend", backend, _BACKENDS),
        ):
            require_type(given, str, name, "a name")
            if given not in known:
                raise InputError(f"no {name} {given!r}; {suggest(given, known)}")
        if (hessian, backend) == ("bfgs", "riccati"):
            raise InputError("a BFGS Hessian is dense, so it needs the backend 'condensing'")
        check_flag(fallback, "fallback")
        self.tolerance, self.hessian, self.fallback = tolerance, hessian, bool(fallback)
        self.backend = backend
        self.cost_tolerance = as_number(cost_tolerance, "cost_tolerance", at_least=0)
        self.max_iterations = as_integer(max_iterations, "max_iterations")
        self._has_default_limit = isinstance(max_iterations, DefaultInteger)

    def __repr__(self) -> str:
        # Stored runs compare this text, so the later arguments appear only if they were changed.
        defaults = {"hessian": "exact", "cost_tolerance": 0.0, "fallback": True, "backend": "auto"}
        changed = [key for key, default in defaults.items() if getattr(self, key) != default]
        later = "".join(f", {key}={getattr(self, key)!r}" for key in changed)
        return f"Sqp(tolerance={self.tolerance}, max_iterations={self.max_iterations}{later})"

    def prepare(self, problem: Problem) -> None:
        """Compile what the model needs, so that `solve` only solves."""
        if self._uses_riccati(problem):
            compile_for(problem)
        integrator = problem.model.radau
        if self.hessian == "exact":
            integrator.compile_hessian()

    def solve(self, problem: Problem) -> Plan:
        """Find a local optimum, starting from the problem's initial guess.

        Args:
            problem: The optimal control problem, from `Controller.problem`.

        Returns:
            The solution. If the solve fails or a hard constraint cannot be satisfied, its status is
            `"failed"` and its message gives the reason.

        Raises:
            InputError: The horizon is too long for the chosen backend.
        """
        restart = self._by_ipopt if self.fallback else None
        if self._uses_riccati(problem):
            return within_hard_limits(problem, self._from_riccati, restart, uses_blas=False)
        solve = self._with_fallback if self.fallback else self._by_sqp
        return within_hard_limits(problem, solve, restart)

    def _uses_riccati(self, problem: Problem) -> bool:
        if self.backend == "auto":
            return self.hessian != "bfgs" and suits_riccati(problem)
        return self.backend == "riccati"

    def _from_riccati(self, problem: Problem) -> Plan:
        deadline, limit = problem.deadline(), self.max_iterations
        if self._has_default_limit and limit == ITERATIONS:
            limit = iteration_limit(problem)
            limit = min(limit, _RICCATI_ITERATIONS_BEFORE_FALLBACK) if self.fallback else limit
        solver = RiccatiSolver(problem, exact=self.hessian == "exact")
        first = solver.solve(limit, 10 * self.tolerance, self.cost_tolerance)
        compares = self.fallback and self.backend == "auto" and _is_long_swing_up(problem, first)
        if first.status != "failed" and not compares:
            return first
        if first.message == NOT_FINITE and not first.iterations:
            first = dataclasses.replace(first, message=NO_ROLLOUT)
        rest = problem.with_changes(time_budget_s=deadline - time.perf_counter())
        with serial_blas():
            if self.backend == "auto" and suits_sqp(problem):
                plan = self._with_fallback(rest) if self.fallback else self._by_sqp(rest)
            elif self.fallback:
                plan = self._by_ipopt(rest)
            else:
                return first
        if compares and not _objective(problem, plan) < _objective(problem, first):
            return with_effort_of(first, plan)
        return with_effort_of(plan, first)

    def _by_sqp(self, problem: Problem, max_iterations: int | None = None) -> Plan:
        deadline, shooting = problem.deadline(), condensed(problem)
        result = by_dense_sqp(
            shooting,
            problem.guess,
            self._new_hessian(shooting),
            max_iterations=max_iterations or self.max_iterations,
            tolerance=10 * self.tolerance,
            cost_tolerance=self.cost_tolerance,
            deadline=deadline,
        )
        plan = shooting.plan(result, "sqp")
        if plan.status != "failed" or self.fallback:
            return plan
        if self.hessian == "bfgs" and result.message != NOT_FINITE:
            return dataclasses.replace(plan, moves=shooting.moves(result.x), status="budget")
        reason = (
            NO_ROLLOUT if result.message == NOT_FINITE and not plan.iterations else plan.message
        )
        advice = "" if problem.guess_states is None else _UNSTABLE
        return dataclasses.replace(plan, message=reason + advice)

    def _new_hessian(self, shooting: Condensing | CoupledCondensing) -> Hessian:
        if self.hessian == "bfgs":
            return Bfgs(_FIRST_CURVATURE * np.eye(shooting.count))
        if self.hessian == "gauss-newton":
            return Hessian(shooting.gauss_newton_hessian)
        return ExactHessian(shooting.exact_hessian, shooting.gauss_newton_hessian)

    def _with_fallback(self, problem: Problem) -> Plan:
        if not suits_sqp(problem):
            return self._by_ipopt(problem)
        deadline, limit = problem.deadline(), self.max_iterations
        if self.hessian == "exact" and not is_large(problem.model):
            limit = min(limit, _ITERATIONS_BEFORE_FALLBACK)
        first = self._by_sqp(problem, limit)
        if first.status != "failed":
            return first
        plan = self._by_ipopt(problem, deadline)
        return with_effort_of(plan, first)

    def _by_ipopt(self, problem: Problem, deadline: float | None = None) -> Plan:
        options = {"tol": 10 * self.tolerance, "max_iter": self.max_iterations}
        if self._has_default_limit and self.max_iterations == ITERATIONS:
            del options["max_iter"]
        plan = plan_by_ipopt(problem, options, deadline or problem.deadline())
        return dataclasses.replace(plan, message=f"{plan.message} (IPOPT)")


def newton_steps(problem: Problem, max_iterations: int) -> Plan:
    """One attempt by condensing, which does not check the hard limits."""
    return Sqp()._by_sqp(problem, max_iterations)
