"""IPOPT on the shooting NLP: its options, and the starts that it tries in turn."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.control.coupled_nlp import CoupledNlp
from pccopt.control.horizon import condensing_fits, is_large
from pccopt.control.plan import Plan
from pccopt.control.problem import CoupledProblem, Problem
from pccopt.control.shooting import Trajectory
from pccopt.control.shooting_nlp import ShootingNlp
from pccopt.optimize.ipopt import OUT_OF_TIME, solve_ipopt
from pccopt.optimize.nlp import NOT_FINITE
from pccopt.optimize.stopwatch import DERIVATIVES, SIMULATION, Stopwatch

NO_ROLLOUT = (
    "the model or the cost has no finite value or derivative at the initial guess; if the state "
    "changes quickly within a sample, give the System more `elements`, or points=1"
)
NO_COLLOCATION = (
    "the solver keeps reaching inputs at which the collocation equations have no solution; give "
    "the System more `elements` or points=1, or tighten the inputs' bounds"
)
# An attempt ends after this many trial points at which the collocation has no solution.
_FAILURES_RANGE = (15, 150)
_FAILURES_TIMES_STATES = 1500

# Beyond both these counts of control intervals, multiple shooting's sparse NLP is the faster one.
_LONG_HORIZON = 100
_MOVES_FOR_EACH_STATE = 10

ITERATIONS = 150
# A swing-up from a poor guess takes hundreds of iterations, so that case gets IPOPT's own limit.
_COLD_ITERATIONS = 3000
COMMON: dict[str, Any] = {"tol": 1e-6, "max_iter": ITERATIONS, "bound_relax_factor": 0.0}
_TIGHTER = {"tol": 1e-8, "acceptable_tol": COMMON["tol"], "acceptable_iter": 3}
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
_AT_VERTEX = _WARM | {"mu_init": 1e-8, "max_iter": 1}
_COLD = _WARM | {"mu_init": 1e-2}
COLD_SHOOTING = COMMON | _SHOOTING | _COLD


class _GuardedNlp(ShootingNlp):
    """Counts failed rollouts, and reports a point without derivatives as one without a value.

    IPOPT backtracks from the second kind, but gives up at the first.
    """

    _has_failed, _failures = False, 0
    _failed: Trajectory | None = None
    _checked = (b"", np.nan)

    def _at(self, x: Array) -> Trajectory:
        if self._failed is not None and self.is_stuck():
            return self._failed  # or the line search would go on, as IPOPT stops between steps
        trajectory = super()._at(x)
        if trajectory is not self._failed and not np.isfinite(trajectory.ends).all():
            self._failed, self._failures = trajectory, self._failures + 1
        return trajectory

    def objective(self, x: Array) -> float:
        if x.tobytes() != self._checked[0]:
            value = super().objective(x)
            self._has_failed |= not np.isfinite(value)
            total = self.gradient(x).sum() + self.jacobian(x).sum() if np.isfinite(value) else 0
            self._checked = (x.tobytes(), value if np.isfinite(total) else np.nan)
        return self._checked[1]

    def has_failed(self) -> bool:
        return self._has_failed

    def is_stuck(self) -> bool:
        """Each failure costs attempts at a rescue, whose work grows with the model."""
        states = len(self.problem.model.state_names)
        allowed = np.clip(_FAILURES_TIMES_STATES // states, *_FAILURES_RANGE)
        return bool(self._failures >= allowed)


class _GuardedCoupledNlp(CoupledNlp[_GuardedNlp]):
    def has_failed(self) -> bool:
        return any(part.has_failed() for part in self.parts)

    def is_stuck(self) -> bool:
        return any(part.is_stuck() for part in self.parts)


def _guarded(problem: Problem, states: Array | None) -> _GuardedNlp | _GuardedCoupledNlp:
    if isinstance(problem, CoupledProblem):
        return _GuardedCoupledNlp(problem, states, _GuardedNlp)
    return _GuardedNlp(problem, states)


def iteration_limit(problem: Problem) -> int:
    """For a formulation that has the states among its variables."""
    return ITERATIONS if problem.warm else _COLD_ITERATIONS


def accuracy(problem: Problem, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """Tighter tolerances for estimated scales, which are too large for a state with an offset."""
    return {} if problem.model.equations.dae.fixed_scales or "tol" in options else _TIGHTER


def _is_long(problem: Problem) -> bool:
    """Whether the dense derivatives of single shooting would be slow, or would not fit."""
    model, moves = problem.model, len(problem.last_samples)
    longest = max(_LONG_HORIZON, _MOVES_FOR_EACH_STATE * len(model.state_names))
    if moves > longest and not is_large(model):
        return True
    return not condensing_fits(model, moves, len(problem.move_of))


def _state_guesses(problem: Problem, multiple: bool) -> Iterator[Array | None]:
    """Those to try, in order. None stands for single shooting."""
    if problem.guess_states is not None:
        yield problem.guess_states
    yield problem.simulated_states(problem.guess) if multiple else None
    yield problem.constant_states()


def _starts(problem: Problem, options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A small barrier parameter is quick near the optimum, and a large one is safe far from it."""
    if not problem.warm:
        return [_COLD]
    # Short horizons end on a vertex of the inputs' bounds, and the same one tends to be best again.
    room = np.minimum(problem.guess - problem.lower, problem.upper - problem.guess)
    span = np.where(problem.has_loose_bounds, 0, problem.upper - problem.lower)
    at_vertex = np.isfinite(room).all() and (room <= 1e-3 * span).all()
    tuned = options.keys() & {"mu_init", "max_iter", "tol"}
    return [_AT_VERTEX, _WARM, _COLD] if at_vertex and not tuned else [_WARM, _COLD]


def plan_by_ipopt(
    problem: Problem, options: Mapping[str, Any], deadline: float, *, multiple: bool = False
) -> Plan:
    """By single or `multiple` shooting, and by the latter wherever the former fails."""
    stopwatch = Stopwatch(SIMULATION, DERIVATIVES)
    plan = _attempts(problem, options, deadline, multiple or _is_long(problem), stopwatch)
    return dataclasses.replace(plan, phases_s=stopwatch.seconds)


def _attempts(
    problem: Problem,
    options: Mapping[str, Any],
    deadline: float,
    multiple: bool,
    stopwatch: Stopwatch,
) -> Plan:
    plan, iterations = Plan(problem.guess, "failed", 0, NO_ROLLOUT, method="ipopt"), 0

    def attempt(
        nlp: _GuardedNlp | _GuardedCoupledNlp, limit: int, *, stops_at_failure: bool = False
    ) -> bool:
        nonlocal plan, iterations
        nlp.stopwatch = stopwatch
        give_up = nlp.has_failed if stops_at_failure else nlp.is_stuck
        for start in _starts(problem, options):
            tighter = {} if start is _AT_VERTEX else accuracy(problem, options)
            settings = {**COMMON, "max_iter": limit, **_SHOOTING, **start, **tighter, **options}
            x, multipliers = nlp.centred_start(problem.guess, float(settings["mu_init"]))
            result = solve_ipopt(nlp, x, settings, multipliers, deadline, watch=give_up)
            iterations += result.iterations
            if nlp.is_stuck():
                plan = Plan(problem.guess, "failed", iterations, NO_COLLOCATION, method="ipopt")
                break
            if give_up() or (result.message == NOT_FINITE and not result.iterations):
                break
            plan = nlp.plan(result._replace(iterations=iterations), "ipopt")
            if result.converged or result.message == OUT_OF_TIME:
                return True
        return False

    # A rollout that fails is a sign of a runaway. Single shooting then crawls along its edge, for
    # minutes and to poor optima, so it gives way at once and is finished only as the last resort.
    # On a large model, multiple shooting costs too much to turn to so soon.
    single, gives_way = None, not is_large(problem.model)
    for states in _state_guesses(problem, multiple):
        if states is None:
            single = _guarded(problem, None)
            is_done = attempt(single, ITERATIONS, stops_at_failure=gives_way)
        else:
            is_done = attempt(_guarded(problem, states), iteration_limit(problem))
        if is_done:
            return plan
    if gives_way and single is not None and single.has_failed():
        attempt(_guarded(problem, None), ITERATIONS)
    return plan
