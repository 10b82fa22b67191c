"""The gradient solvers: IPOPT on either formulation, and SQP by shooting."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pccopt.control.problem import Plan, Problem
from pccopt.control.shooting import ShootingNlp
from pccopt.errors import InputError, suggest
from pccopt.numerics.ipopt import OUT_OF_TIME, solve_ipopt
from pccopt.numerics.pyomo_nlp import PyomoNlp
from pccopt.numerics.pyomo_solver import DEFAULT_OPTIONS
from pccopt.numerics.threads import serial_blas
from pccopt.numerics.uno import solve_uno

if TYPE_CHECKING:
    from pccopt.control.full import FullNlp

_NO_ROLLOUT = "the model has no solution at the first guess"
_MAX_FULL_SAMPLES = 120
_COMMON: dict[str, Any] = {"tol": 1e-6, "max_iter": 150, "bound_relax_factor": 0.0}
_SHOOTING = {
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
_WARM = {
    "mu_init": 1e-4,
    "warm_start_bound_push": 1e-12,
    "warm_start_bound_frac": 1e-12,
    "warm_start_slack_bound_push": 1e-12,
    "warm_start_slack_bound_frac": 1e-12,
    "warm_start_mult_bound_push": 1e-12,
}
_AT_CORNER = _WARM | {"mu_init": 1e-8, "max_iter": 1}
_COLD = _WARM | {"mu_init": 1e-2}
_FULL = DEFAULT_OPTIONS | {"mu_init": 1e-2, "bound_push": 1e-4, "bound_frac": 1e-4}


class Ipopt:
    """IPOPT with exact Hessians and its own `options`, by `shooting` or on the `full` NLP."""

    def __init__(
        self, formulation: str = "shooting", *, options: Mapping[str, Any] | None = None
    ) -> None:
        if formulation not in ("shooting", "full"):
            raise InputError(
                f"no formulation {formulation!r}; {suggest(formulation, ('shooting', 'full'))}"
            )
        self.formulation, self.options = formulation, dict(options or {})
        self._built: tuple[FullNlp, PyomoNlp] | None = None

    def __repr__(self) -> str:
        return f"Ipopt({self.formulation!r}{f', options={self.options}' if self.options else ''})"

    def check_horizon(self, samples: int) -> None:
        if self.formulation == "full" and samples > _MAX_FULL_SAMPLES:
            raise InputError(
                f"the full formulation takes at most {_MAX_FULL_SAMPLES} samples, not {samples}; "
                "lower --moves or --hold, or use shooting"
            )

    def prepare(self, problem: Problem) -> None:
        """Build or compile what problems of this shape need, so that `solve` only solves."""
        if self.formulation == "shooting":
            problem.model.radau.prepare_curvature()
        elif self._built is None or not self._built[0].fits(problem):
            from pccopt.control.full import FullNlp  # OMLT is slow to import

            self.check_horizon(len(problem.loads))
            full = FullNlp(problem)
            self._built = (full, PyomoNlp(full.model))

    def solve(self, problem: Problem) -> Plan:
        self.prepare(problem)
        with serial_blas():
            return self._solve_full(problem, *self._built) if self._built else self._shoot(problem)

    def _starts(self, problem: Problem) -> list[dict[str, Any]]:
        """A small barrier is quick near the optimum, and a large one is safe far from it."""
        if not problem.warm:
            return [_COLD]
        # Short horizons end on a corner of the input box, and the same one tends to be best again.
        room = np.minimum(problem.guess - problem.lower, problem.upper - problem.guess)
        at_corner = (room <= 1e-3 * (problem.upper - problem.lower)).all()
        tuned = self.options.keys() & {"mu_init", "max_iter"}
        return [_AT_CORNER, _WARM, _COLD] if at_corner and not tuned else [_WARM, _COLD]

    def _shoot(self, problem: Problem) -> Plan:
        deadline, nlp, iterations = problem.deadline(), ShootingNlp(problem), 0
        for start in self._starts(problem):
            options: dict[str, Any] = _COMMON | _SHOOTING | start | self.options
            x, multipliers = nlp.centred_start(problem.guess, float(options["mu_init"]))
            if not np.isfinite(x).all():
                return Plan(problem.guess, "failed", 0, _NO_ROLLOUT)
            result = solve_ipopt(nlp, x, options, multipliers, deadline)
            iterations += result.iterations
            if result.converged or result.message == OUT_OF_TIME:
                break
        return nlp.plan(result._replace(iterations=iterations))

    def _solve_full(self, problem: Problem, full: "FullNlp", nlp: PyomoNlp) -> Plan:
        deadline = problem.deadline()
        full.update(problem)
        result = solve_ipopt(nlp, nlp.refresh(), _COMMON | _FULL | self.options, deadline=deadline)
        nlp.store(result.x)
        moves = problem.clip(full.moves())
        if result.message != OUT_OF_TIME:
            status: Any = "solved" if result.converged else "failed"
            return Plan(moves, status, result.iterations, result.message)
        # An unfinished iterate need not obey the model, so a rollout judges it.
        plans = np.array([problem.guess, moves])
        return Plan(
            plans[problem.evaluate(plans).objective.argmin()],
            "budget",
            result.iterations,
            OUT_OF_TIME,
        )


class Sqp:
    """Uno's filter SQP on the shooting form, with exact Hessians."""

    def __init__(self, *, tolerance: float = 1e-7, max_iterations: int = 150) -> None:
        self.tolerance, self.max_iterations = tolerance, max_iterations

    def __repr__(self) -> str:
        return f"Sqp(tolerance={self.tolerance}, max_iterations={self.max_iterations})"

    def solve(self, problem: Problem) -> Plan:
        deadline, nlp = problem.deadline(), ShootingNlp(problem)
        with serial_blas():
            start = nlp.start(problem.guess)
            if not np.isfinite(start).all():
                return Plan(problem.guess, "failed", 0, _NO_ROLLOUT)
            return nlp.plan(solve_uno(nlp, start, self.tolerance, self.max_iterations, deadline))
