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
    """IPOPT, with exact first and second derivatives.

    Args:
        formulation: `shooting` optimises the moves alone, and turns to `multiple` where the plant
            is unstable, where the horizon is long for the size of the model, or where that fails.
            `multiple` shooting optimises each move's start too. `full` is the Pyomo collocation
            model, with any networks through OMLT.
        options: IPOPT's own. An options file is read only if `option_file_name` names it. A missing
            linear solver gives way to MUMPS with a warning, and any other option that cannot be
            used raises InputError at the first solve.
        fallback: Without `options`, first give a small warm-started problem a few SQP steps, and
            run IPOPT only if they miss its tolerance. The plan's `method` says which solved it.

    Raises:
        InputError: An argument cannot be used.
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
        """Build or compile what problems of this shape need, so that `solve` only solves."""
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
        """The optimum near the problem's guess."""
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
