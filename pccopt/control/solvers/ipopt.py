"""The IPOPT solver, on the shooting NLP or on the full collocation NLP."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from pccopt.arguments import require_type
from pccopt.control.coupled_full import CoupledFullNlp
from pccopt.control.effort import with_effort_of
from pccopt.control.features import ALL_FEATURES
from pccopt.control.full import FullNlp
from pccopt.control.plan import Plan
from pccopt.control.problem import Problem
from pccopt.control.shooting import unfinished
from pccopt.control.solvers.hard_limits import within_hard_limits
from pccopt.control.solvers.ipopt_shooting import (
    COMMON,
    NO_ROLLOUT,
    accuracy,
    iteration_limit,
    plan_by_ipopt,
)
from pccopt.control.solvers.sqp import newton_steps, suits_sqp
from pccopt.errors import InputError, SolveError, suggest
from pccopt.files import check_flag
from pccopt.optimize.ipopt import OUT_OF_TIME, solve_ipopt
from pccopt.optimize.ipopt_checks import usable_options
from pccopt.optimize.ipopt_options import stated_options
from pccopt.optimize.stopwatch import DERIVATIVES, SIMULATION, Stopwatch, TimedNlp
from pccopt.process_state import paused_gc
from pccopt.pyomo_solver.nlp import PyomoNlp
from pccopt.pyomo_solver.solving import DEFAULT_OPTIONS
from pccopt.symbolic.pyomo_rows import PyomoRows

_FORMULATIONS = ("shooting", "multiple", "full")
_SQP_ITERATIONS = 12
_MAX_FULL_SAMPLES = 120
_MAX_FULL_TREE_SAMPLES = 1000
_FULL = DEFAULT_OPTIONS | {"mu_init": 1e-2, "bound_push": 1e-4, "bound_frac": 1e-4}
# Factorising is nine tenths of a large solve, and MUMPS turns to METIS too late. Without that
# library it keeps its own choice.
_MANY_VARIABLES = 2000
_METIS = {"mumps_pivot_order": 5}


class Ipopt:
    """The interior-point solver IPOPT, with exact first and second derivatives.

    Args:
        formulation: The transcription of the optimal control problem. `"shooting"` is single
            shooting, which optimises only the inputs. It switches to multiple shooting if the plant
            is unstable, if the horizon is long for the size of the model, or if it fails.
            `"multiple"` is multiple shooting, which also optimises the initial state of each
            control interval. `"full"` is full discretisation: a Pyomo collocation model, with any
            neural networks embedded by OMLT.
        options: IPOPT's own options, by name. An options file is read only if `option_file_name`
            names it. A linear solver that is not installed is replaced by MUMPS, with a warning.
            Any other invalid option raises `InputError` at the first solve.
        fallback: Whether to try a few SQP steps first on a small, warm-started problem, and run
            IPOPT only if they do not converge. It has no effect if `options` are given.
            `Plan.method` tells which of them found the solution.

    Raises:
        InputError: The formulation is unknown, or an argument has a wrong type.

    Example:
        >>> problem = pccopt.examples.load("van-der-pol").problem()
        >>> plan = pccopt.Ipopt("multiple", options={"tol": 1e-8}).solve(problem)
        >>> print(plan.status, plan.method, f"{problem.evaluate(plan.moves).objective:.3f}")
        solved ipopt 0.348
    """

    features = ALL_FEATURES
    _checked: Mapping[str, Any] | None = None  # `options`, when they were last checked
    _usable: Mapping[str, Any]

    def __init__(
        self,
        formulation: str = "shooting",
        *,
        options: Mapping[str, Any] | None = None,
        fallback: bool = True,
    ) -> None:
        require_type(formulation, str, "formulation", "a name")
        require_type(options or {}, Mapping, "options", "a dict of IPOPT's options")
        if formulation not in _FORMULATIONS:
            raise InputError(
                f"no formulation {formulation!r}; {suggest(formulation, _FORMULATIONS)}"
            )
        check_flag(fallback, "fallback")
        self.fallback = bool(fallback)
        self.formulation, self.options = formulation, dict(options or {})
        self._built: tuple[FullNlp | CoupledFullNlp, PyomoNlp] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": None, "_checked": None}

    def __repr__(self) -> str:
        options = f", options={self.options}" if self.options else ""
        return f"Ipopt({self.formulation!r}{options}{'' if self.fallback else ', fallback=False'})"

    def check_horizon(self, samples: int, scenarios: int = 1) -> None:
        if self.formulation == "full" and samples > _MAX_FULL_SAMPLES:
            raise InputError(
                f"the full formulation takes at most {_MAX_FULL_SAMPLES} samples, not {samples}; "
                "lower --moves or --hold, or use shooting"
            )
        if self.formulation == "full" and samples * scenarios > _MAX_FULL_TREE_SAMPLES:
            raise InputError(
                f"the full formulation takes at most {_MAX_FULL_TREE_SAMPLES} samples in all "
                f"scenarios, not {samples * scenarios}; use fewer scenarios, or shooting"
            )

    def prepare(self, problem: Problem) -> None:
        """Check the options, and build or compile what problems of this shape need.

        `solve` calls it too. Call it beforehand to keep this one-off work out of a timed solve.

        Args:
            problem: A problem like those that will be solved.

        Raises:
            InputError: An IPOPT option is invalid, or the horizon is too long for `"full"`.
        """
        if self._checked != self.options:
            self._usable = usable_options(stated_options(self.options))
            self._checked = dict(self.options)
        if self.formulation != "full":
            problem.model.radau.compile_hessian()
        elif self._built is None or not self._built[0].fits(problem):
            self.check_horizon(len(problem.move_of), len(problem.probabilities))
            with paused_gc:
                full = problem.full_nlp()
                self._built = (full, PyomoNlp(PyomoRows(full.model)))

    def solve(self, problem: Problem) -> Plan:
        """Find a local optimum, starting from the problem's initial guess.

        Args:
            problem: The optimal control problem, from `Controller.problem`.

        Returns:
            The solution. If the solve fails or a hard constraint cannot be satisfied, its status is
            `"failed"` and its message gives the reason.

        Raises:
            InputError: An IPOPT option is invalid, or the horizon is too long for the formulation.
        """
        self.prepare(problem)
        return within_hard_limits(problem, self._solve_full if self._built else self._shoot)

    def _shoot(self, problem: Problem) -> Plan:
        deadline, multiple = problem.deadline(), self.formulation == "multiple"
        tries_sqp = self.fallback and problem.warm and not (multiple or self._usable)
        if tries_sqp and suits_sqp(problem) and not problem.costs.terms.in_cost.any():
            plan = newton_steps(problem, _SQP_ITERATIONS)
            if plan.status != "failed":
                return dataclasses.replace(plan, message=f"{plan.message} after Newton steps")
            return with_effort_of(plan_by_ipopt(problem, self._usable, deadline), plan)
        return plan_by_ipopt(problem, self._usable, deadline, multiple=multiple)

    def _solve_full(self, problem: Problem) -> Plan:
        stopwatch = Stopwatch(SIMULATION, DERIVATIVES)
        return dataclasses.replace(self._collocate(problem, stopwatch), phases_s=stopwatch.seconds)

    def _collocate(self, problem: Problem, stopwatch: Stopwatch) -> Plan:
        assert self._built is not None
        deadline, (full, nlp) = problem.deadline(), self._built
        ordering = _METIS if len(nlp.source.variables) > _MANY_VARIABLES else {}
        options = {**COMMON, "max_iter": iteration_limit(problem), **_FULL, **ordering}
        options |= {**accuracy(problem, self._usable), **self._usable}
        dae = problem.model.equations.dae
        free = np.outer([-np.inf, np.inf], np.ones(dae.size))
        # The states' bounds keep IPOPT from false roots. They are no limits, so if one binds, or
        # if they hinder, the problem is solved without them.
        widened = dae.bounds + np.outer([-1e-3, 1e-3], dae.scale)
        for bounds in (widened, free) if np.isfinite(widened).any() else (free,):
            try:
                full.update(problem)
            except SolveError:
                return Plan(problem.guess, "failed", 0, NO_ROLLOUT, method="ipopt")
            full.bound_states(*bounds)
            start = nlp.refresh()
            result = solve_ipopt(TimedNlp(nlp, stopwatch), start, options, deadline=deadline)
            nlp.source.store(nlp.solution(result).values)
            if result.message == OUT_OF_TIME or (
                result.converged and not full.bound_states(*bounds)
            ):
                break
        moves, about = problem.clip(full.moves()), (result.iterations, result.message)
        if result.converged:
            return Plan(moves, "solved", *about, full.states(), "ipopt")
        if result.message == OUT_OF_TIME:
            return unfinished(problem, moves, result.iterations, "ipopt")
        return Plan(moves, "failed", *about, method="ipopt")
