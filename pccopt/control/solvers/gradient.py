"""The gradient solvers: IPOPT on any formulation, and SQP by shooting."""

import dataclasses
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from pccopt.arguments import as_integer, as_number, require_type
from pccopt.arrays import Array
from pccopt.control.full import FullNlp
from pccopt.control.instance import Plan
from pccopt.control.problem import Problem
from pccopt.control.shooting import Course, Shooting, unfinished
from pccopt.control.shooting_nlp import ShootingNlp
from pccopt.errors import InputError, SolveError, suggest
from pccopt.optimize.ipopt import OUT_OF_TIME, solve_ipopt
from pccopt.optimize.ipopt_checks import usable_options
from pccopt.optimize.ipopt_options import stated_options
from pccopt.optimize.nlp import NOT_FINITE
from pccopt.optimize.sqp import solve_sqp
from pccopt.process_state import paused_gc
from pccopt.pyomo_solver.nlp import PyomoNlp
from pccopt.pyomo_solver.solving import DEFAULT_OPTIONS
from pccopt.symbolic.pyomo_rows import PyomoRows
from pccopt.threads import serial_blas

_FORMULATIONS = ("shooting", "multiple", "full")
# If a plan misses a hard limit, its price is raised by these factors before it is given up.
_STRICTER = (1e2, 1e4)
_NEWTON_STEPS, _MOST_DENSE_VARIABLES = 12, 1000
# An SQP that takes longer is crawling through states where the plant may be unstable.
_PATIENT_STEPS = 20
_NO_ROLLOUT = (
    "the model or the cost has no finite value or derivative at the first guess; if the model "
    "moves much within a sample, give it more elements, or one Radau point"
)
# An attempt ends after this many trial points at which the collocation has no solution.
_FAILURES, _FAILURES_TIMES_STATES = (15, 150), 1500
NO_COLLOCATION = (
    "the search keeps meeting inputs at which the collocation has no solution; give the system "
    "more elements or one Radau point, or tighten the inputs' bounds"
)
_MAX_FULL_SAMPLES = 120


class _Default(int):
    """Tells an argument's default from the same number given by the user."""


# A swing-up from a poor guess takes hundreds of iterations, so that case gets IPOPT's own limit.
_ITERATIONS, _COLD_ITERATIONS = _Default(150), 3000
_COMMON: dict[str, Any] = {"tol": 1e-6, "max_iter": int(_ITERATIONS), "bound_relax_factor": 0.0}
_TIGHTER = {"tol": 1e-8, "acceptable_tol": _COMMON["tol"], "acceptable_iter": 3}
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
COLD_SHOOTING = _COMMON | _SHOOTING | _COLD
_FULL = DEFAULT_OPTIONS | {"mu_init": 1e-2, "bound_push": 1e-4, "bound_frac": 1e-4}
# Factorising is nine tenths of a large solve, and MUMPS turns to METIS too late. Without that
# library it keeps its own choice.
_MANY_VARIABLES, _METIS = 2000, {"mumps_pivot_order": 5}


class _Wary(ShootingNlp):
    """IPOPT backs away from a point without a value, but gives up at one without slopes."""

    _strayed, _failures = False, 0
    _failed: Course | None = None
    _judged = (b"", np.nan)

    def _at(self, x: Array) -> Course:
        if self._failed is not None and self.is_stuck():
            return self._failed  # or the line search would go on, as IPOPT stops between steps
        course = super()._at(x)
        if course is not self._failed and not np.isfinite(course.ends).all():
            self._failed, self._failures = course, self._failures + 1
        return course

    def objective(self, x: Array) -> float:
        if x.tobytes() != self._judged[0]:
            value = super().objective(x)
            self._strayed |= not np.isfinite(value)
            slopes = self.gradient(x).sum() + self.jacobian(x).sum() if np.isfinite(value) else 0
            self._judged = (x.tobytes(), value if np.isfinite(slopes) else np.nan)
        return self._judged[1]

    def has_strayed(self) -> bool:
        return self._strayed

    def is_stuck(self) -> bool:
        """Each failure costs attempts at a rescue, whose work grows with the model."""
        model = self.problem.model
        allowed = np.clip(_FAILURES_TIMES_STATES // len(model.state_names), *_FAILURES)
        return not model.known_stable and bool(self._failures >= allowed)


def _iteration_limit(problem: Problem) -> int:
    return int(_ITERATIONS) if problem.warm or problem.model.known_stable else _COLD_ITERATIONS


def _accuracy(problem: Problem, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """The barrier moves an optimum, and does so most where a state has a large offset."""
    return {} if problem.model.known_stable or "tol" in options else _TIGHTER


def _within_hard_limits(
    problem: Problem,
    solve: Callable[[Problem], Plan],
    solve_afresh: Callable[[Problem], Plan] | None = None,
) -> Plan:
    """Hard limits are posed at a high price, so that an infeasible problem can say why.

    A cheap first price can lead to where the violation has no gradient, as with a final time of
    zero. So the last attempt starts from the guess again, at a higher price.
    """
    deadline = problem.deadline()
    with serial_blas():
        plan = solve(problem)
        for factor in (*_STRICTER, None):
            breach = None if plan.status == "failed" else problem.breach(plan)
            if breach is None:
                return plan
            if factor is None or plan.status == "budget":
                break
            stricter = dataclasses.replace(
                problem, costs=problem.costs.stricter(factor), guess=plan.moves, warm=False,
                guess_states=plan.states, time_budget_s=deadline - time.perf_counter(),
            )  # fmt: skip
            again = solve(stricter)
            if again.status == "failed":
                break
            plan = dataclasses.replace(again, iterations=plan.iterations + again.iterations)
        if plan.status != "budget" and not problem.model.known_stable:
            afresh = dataclasses.replace(
                problem, costs=problem.costs.stricter(_STRICTER[0]), warm=False,
                time_budget_s=deadline - time.perf_counter(),
            )  # fmt: skip
            again = (solve_afresh or solve)(afresh)
            if again.status != "failed" and not problem.breach(again):
                return dataclasses.replace(again, iterations=plan.iterations + again.iterations)
    return dataclasses.replace(plan, status="failed", message=str(breach))


def _by_sqp(problem: Problem, tolerance: float, most_steps: int, deadline: float) -> Plan:
    """Its QPs are dense and it only rolls out, so it leaves large or unstable problems alone."""
    if problem.guess.size > _MOST_DENSE_VARIABLES or problem.guess_states is not None:
        return Plan(problem.guess, "failed")
    shooting = Shooting(problem)
    start = shooting.point(problem.guess)
    return shooting.plan(solve_sqp(shooting, start, tolerance, most_steps, deadline))


def _guesses_of_states(problem: Problem, multiple: bool) -> Iterator[Array | None]:
    """Those to try, in order. None stands for single shooting."""
    if problem.guess_states is not None:
        yield problem.guess_states
    if multiple:
        lasts = np.flatnonzero(np.diff(problem.move_of, append=-1))
        yield problem.predict(problem.guess).states[lasts]
    else:
        yield None
    if multiple or not problem.model.known_stable:
        yield np.tile(problem.start, (len(problem.guess), 1))


def _starts(problem: Problem, options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A small barrier is quick near the optimum, and a large one is safe far from it."""
    if not problem.warm:
        return [_COLD]
    # Short horizons end on a corner of the input box, and the same one tends to be best again.
    room = np.minimum(problem.guess - problem.lower, problem.upper - problem.guess)
    span = np.where(problem.has_loose_bounds, 0, problem.upper - problem.lower)
    at_corner = np.isfinite(room).all() and (room <= 1e-3 * span).all()
    tuned = options.keys() & {"mu_init", "max_iter", "tol"}
    return [_AT_CORNER, _WARM, _COLD] if at_corner and not tuned else [_WARM, _COLD]


def _by_ipopt(
    problem: Problem, options: Mapping[str, Any], deadline: float, multiple: bool = False
) -> Plan:
    plan, iterations = Plan(problem.guess, "failed", 0, _NO_ROLLOUT), 0

    def attempt(nlp: _Wary, limit: int, timid: bool = False) -> bool:
        nonlocal plan, iterations
        give_up = nlp.has_strayed if timid else nlp.is_stuck
        for start in _starts(problem, options):
            settings = {**_COMMON, "max_iter": limit, **_SHOOTING, **start, **options}
            settings = (
                settings
                if start is _AT_CORNER
                else {**settings, **_accuracy(problem, options), **options}
            )
            x, multipliers = nlp.centred_start(problem.guess, float(settings["mu_init"]))
            result = solve_ipopt(nlp, x, settings, multipliers, deadline, watch=give_up)
            iterations += result.iterations
            if nlp.is_stuck():
                plan = Plan(problem.guess, "failed", iterations, NO_COLLOCATION)
                break
            if (timid and give_up()) or (result.message == NOT_FINITE and not result.iterations):
                break
            plan = nlp.plan(result._replace(iterations=iterations))
            if result.converged or result.message == OUT_OF_TIME:
                return True
        return False

    # A rollout that fails is a sign of a runaway. Single shooting then crawls along its edge, for
    # minutes and to poor optima, so it gives way at once and is finished only as the last resort.
    single = _Wary(problem, None)
    for states in _guesses_of_states(problem, multiple):
        timid = states is None and not problem.model.known_stable
        nlp = single if states is None else _Wary(problem, states)
        if attempt(nlp, int(_ITERATIONS) if states is None else _iteration_limit(problem), timid):
            return plan
    if single.has_strayed() and not problem.model.known_stable:
        attempt(_Wary(problem, None), int(_ITERATIONS))
    return plan


class Ipopt:
    """IPOPT, with exact first and second derivatives.

    Args:
        formulation: `shooting` optimises the moves alone, and turns to `multiple` where the plant
            is unstable or that fails. `multiple` shooting optimises each move's start too. `full`
            is the Pyomo collocation model, with any networks through OMLT.
        options: IPOPT's own. Without any, a small warm problem first gets a few Newton steps, and
            IPOPT runs unless they meet its tolerance. An options file is read only if
            `option_file_name` names it. A missing linear solver gives way to MUMPS with a warning,
            and any other option that cannot be used raises InputError at the first solve.
    """

    _checked: Mapping[str, Any] | None = None  # `options`, when they were last checked
    _usable: Mapping[str, Any]

    def __init__(
        self, formulation: str = "shooting", *, options: Mapping[str, Any] | None = None
    ) -> None:
        require_type(formulation, str, "formulation", "a name")
        require_type(options or {}, Mapping, "options", "a dict of IPOPT's options")
        if formulation not in _FORMULATIONS:
            raise InputError(
                f"no formulation {formulation!r}; {suggest(formulation, _FORMULATIONS)}"
            )
        self.formulation, self.options = formulation, dict(options or {})
        self._built: tuple[FullNlp, PyomoNlp] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": None, "_checked": None}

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
        if self._checked != self.options:
            self._usable = usable_options(stated_options(self.options))
            self._checked = dict(self.options)
        if self.formulation != "full":
            problem.model.radau.prepare_curvature()
        elif self._built is None or not self._built[0].fits(problem):
            self.check_horizon(len(problem.move_of))
            with paused_gc:
                full = FullNlp(problem)
                self._built = (full, PyomoNlp(PyomoRows(full.model)))

    def solve(self, problem: Problem) -> Plan:
        """The optimum near the problem's guess."""
        self.prepare(problem)
        return _within_hard_limits(problem, self._solve_full if self._built else self._shoot)

    def _shoot(self, problem: Problem) -> Plan:
        deadline, multiple = problem.deadline(), self.formulation == "multiple"
        if problem.warm and not (multiple or self._usable or problem.costs.terms.in_cost.any()):
            plan = _by_sqp(problem, _COMMON["tol"], _NEWTON_STEPS, deadline)
            if plan.status != "failed":
                return dataclasses.replace(plan, message=f"{plan.message} after Newton steps")
        return _by_ipopt(problem, self._usable, deadline, multiple)

    def _solve_full(self, problem: Problem) -> Plan:
        assert self._built is not None
        deadline, (full, nlp) = problem.deadline(), self._built
        ordering = _METIS if len(nlp.source.variables) > _MANY_VARIABLES else {}
        dae, limit = problem.model.equations.dae, {"max_iter": _iteration_limit(problem)}
        options = {
            **_COMMON,
            **limit,
            **_FULL,
            **ordering,
            **_accuracy(problem, self._usable),
            **self._usable,
        }
        free = np.outer([-np.inf, np.inf], np.ones(dae.size))
        # The states' bounds keep IPOPT from false roots. They are no limits, so if one binds, or
        # if they hinder, the problem is solved without them.
        guards = (
            [] if problem.model.known_stable else [dae.bounds + np.outer([-1e-3, 1e-3], dae.scale)]
        )
        for bounds in (*(each for each in guards if np.isfinite(each).any()), free):
            try:
                full.update(problem)
            except SolveError:
                return Plan(problem.guess, "failed", 0, _NO_ROLLOUT)
            full.model.plant.guard(*bounds)
            result = solve_ipopt(nlp, nlp.refresh(), options, deadline=deadline)
            nlp.source.store(nlp.solution(result).values)
            if result.message == OUT_OF_TIME or (
                result.converged and not full.model.plant.guard(*bounds)
            ):
                break
        moves, about = problem.clip(full.moves()), (result.iterations, result.message)
        if result.converged:
            return Plan(
                moves, "solved", *about, None if problem.model.known_stable else full.states()
            )
        if result.message == OUT_OF_TIME:
            return unfinished(problem, moves, result.iterations)
        return Plan(moves, "failed", *about)


class Sqp:
    """SQP in a trust region, with exact Hessians, by shooting. It is the default.

    IPOPT takes over where it fails or crawls, where the plant is unstable, and beyond 1000 numbers
    in a plan. The plan's `message` then says so.

    Args:
        tolerance: A tenth of IPOPT's `tol`, on the same scaled conditions of optimality.
        max_iterations: For each attempt. Unless it is given, IPOPT may take its own default of
            3000 for multiple shooting, on a user's problem that has no earlier plan.

    Raises:
        InputError: The tolerance is not positive, or the iterations are no whole number.
    """

    def __init__(self, *, tolerance: float = 1e-7, max_iterations: int = _ITERATIONS) -> None:
        as_number(tolerance, "tolerance", above=0)
        self.tolerance = tolerance
        self.max_iterations = as_integer(max_iterations, "max_iterations")
        self._has_default_limit = isinstance(max_iterations, _Default)

    def __repr__(self) -> str:
        return f"Sqp(tolerance={self.tolerance}, max_iterations={self.max_iterations})"

    def prepare(self, problem: Problem) -> None:
        """Compile what the model needs, so that `solve` only solves."""
        problem.model.radau.prepare_curvature()

    def solve(self, problem: Problem) -> Plan:
        """The optimum near the problem's guess."""
        return _within_hard_limits(problem, self._shoot, self._by_interior_point)

    def _shoot(self, problem: Problem) -> Plan:
        tolerance, deadline = 10 * self.tolerance, problem.deadline()
        patience = self.max_iterations if problem.model.known_stable else _PATIENT_STEPS
        first = _by_sqp(problem, tolerance, min(patience, self.max_iterations), deadline)
        if first.status != "failed":
            return first
        plan = self._by_interior_point(problem, deadline)
        return dataclasses.replace(plan, iterations=first.iterations + plan.iterations)

    def _by_interior_point(self, problem: Problem, deadline: float | None = None) -> Plan:
        options = {"tol": 10 * self.tolerance, "max_iter": self.max_iterations}
        if self._has_default_limit and self.max_iterations == _ITERATIONS:
            del options["max_iter"]
        plan = _by_ipopt(problem, options, deadline or problem.deadline())
        return dataclasses.replace(plan, message=f"{plan.message} (IPOPT)")
