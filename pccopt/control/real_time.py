"""Diehl's real-time iteration: one Newton step a sample, most of it before the state is in."""

import dataclasses
from typing import Any, TypeAlias

import numpy as np

from pccopt.arrays import Array
from pccopt.control import compiled_sqp
from pccopt.control.backends import suits_riccati
from pccopt.control.features import ALL_FEATURES
from pccopt.control.instance import Instance
from pccopt.control.plan import Plan
from pccopt.control.problem import CoupledProblem, Problem
from pccopt.control.riccati_solver import RiccatiSolver
from pccopt.control.shooting import Shooting
from pccopt.control.solvers.sqp import Sqp
from pccopt.errors import InputError, SolveError
from pccopt.optimize import sqp
from pccopt.optimize.hessians import regularised
from pccopt.optimize.l1_qp import L1Qp
from pccopt.threads import serial_blas

_MAX_VARIABLES = 3000
_TOLERANCE = 1e-6
_ROUNDING = 1e-9
_ONE_STEP = "one real-time iteration"
_NOT_FINITE = "the model has no finite value or derivative along the previous solution"


def _refusal(problem: Instance, values: Array, inequalities: Array) -> Plan | None:
    """A failed plan, if a hard constraint is violated. Path constraints lead `inequalities`."""
    costs = problem.costs
    counted = costs.prices > 0
    which, tolerances = np.nonzero(counted)[1], costs.tolerances(values) / costs.limit_scales
    missed = (inequalities[: len(which)] > tolerances[counted]) & costs.terms.hard[which]
    if not missed.any():
        return None
    label = costs.terms.inequalities[which[missed.argmax()]].label
    message = f"the hard constraint {label} is violated"
    return Plan(problem.guess, "failed", 1, message, method="rti")


class _StageWise(RiccatiSolver):
    """The stage-wise QP, with the active set of its solution at the expected state."""

    problem: Problem

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, exact=True)
        self.compiled.tolerance = _TOLERANCE
        if self.from_guess(compiled_sqp.prepare) != sqp.OPTIMAL:
            raise SolveError(_NOT_FINITE)
        self._preparation_s = self.compiled.clock.phases_s.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem,)

    def plan_from(self, state: Array, *, simulates: bool = False) -> Plan:
        """Its path is the linear prediction, unless it `simulates` the plan."""
        problem, compiled, found = self.problem, self.compiled, self.compiled.problem
        found.start[:] = state
        if self.run(compiled_sqp.feed_back) != sqp.OPTIMAL:
            return Plan(problem.guess, "failed", 1, "the QP has no finite solution", method="rti")
        if compiled.violation > _ROUNDING:
            places = found.first_path_row[:, None] + np.arange(found.path_rows)
            rows = (compiled.qp.inequalities + compiled.riccati.rises)[places]
            scenarios, ordered = problem.scenarios, self.order.in_scenarios
            both = (ordered(found.values), ordered(rows.reshape(found.prices.shape)))
            for scenario, values, own in zip(
                scenarios, *(np.split(each, len(scenarios)) for each in both), strict=True
            ):
                if refused := _refusal(scenario, values, own[scenario.costs.prices > 0]):
                    return dataclasses.replace(refused, moves=problem.guess)
        compiled.clock.phases_s += self._preparation_s
        path = self.path(found.rollout.ends, found.outputs.values)
        states = self.own_states(path.states)
        plan = Plan(self.moves, "solved", 1, _ONE_STEP, states, "rti", self.phases_s)
        is_chain = states is None and len(self.order.layout.leaves) == 1
        if not simulates:
            problem.keep_path(plan, path, self.extremes)
        elif is_chain and self.run(compiled_sqp.simulate) == sqp.OPTIMAL:
            path = self.path(found.rollout.ends, found.outputs.values)
            problem.keep_path(plan, path, self.extremes)
        return plan


class _Condensed(Shooting):
    """The condensed QP in the moves. With a `free_start`, it holds for nearby states too."""

    def __init__(self, problem: Problem, *, free_start: bool) -> None:
        states = problem.guess_states
        super().__init__(problem, problem.start[None] if states is None and free_start else states)
        if self._count > _MAX_VARIABLES:
            raise InputError(
                f"a real-time iteration takes at most {_MAX_VARIABLES} variables, not "
                f"{self._count}; use fewer control intervals (`moves`)"
            )
        self._x = x = self.point(problem.guess)
        point = self.evaluate(x)
        if not point.is_finite:
            raise SolveError(_NOT_FINITE)
        inequalities = point.inequalities
        gradient, jacobian = point.derivatives
        self._values = self._at(x).values
        self._by_moves, self._by_start = self._condensing()
        free = self._inputs.ravel()
        lower, upper = self.bounds[:, free] - x[free]
        self._inequalities_by_start = jacobian @ self._by_start
        reduced = (inequalities, jacobian @ self._by_moves, self.prices, lower, upper)
        self._qp = L1Qp(gradient @ self._by_moves, np.empty(0), *reduced)
        self._expected = self._qp.first_multipliers()
        # The Hessian needs multipliers, which a first QP at the expected state supplies.
        costates, assumed = np.zeros((self._intervals - 1, self._free)), self._expected
        for _ in range(2):
            hessian = self.exact_hessian(x, self._expected, costates)
            if not np.isfinite(hessian).all():
                raise SolveError("the model has no finite Hessian along the previous solution")
            moved = self._by_moves.T @ hessian
            error = self._qp.optimality_error(self._expected)
            condensed = regularised(moved @ self._by_moves, error)
            self._qp = dataclasses.replace(self._qp, hessian=condensed)
            self._gradient_by_start = moved @ self._by_start
            change, self._expected, _ = self._step(problem.start)
            if self._intervals == 1 and np.array_equal(assumed, self._expected):
                break
            costates = self._costates(gradient + hessian @ change + self._expected @ jacobian)

    def _condensing(self) -> tuple[Array, Array]:
        """How all variables follow from the moves, and from the start's change and then a one."""
        count = self._inputs.size
        whole = np.zeros((self._count, count + self._free + 1))
        whole[np.append(self._inputs, self._nodes[0])] = np.eye(len(whole.T))[:-1]
        blocks = whole.reshape(self._intervals, self._width, -1)
        jacobians, residuals = self._continuity_jacobian(self._x), self._continuity(self._x)
        for k in range(self._intervals - 1):
            blocks[k + 1, : self._free] = jacobians[k] @ blocks[k]
            blocks[k + 1, : self._free, -1] += residuals[k]
        return whole[:, :count], whole[:, count:]

    def _costates(self, gradient: Array) -> Array:
        multipliers, jacobian = gradient[self._nodes[1:]], self._continuity_jacobian(self._x)
        for interval in reversed(range(1, self._intervals - 1)):
            multipliers[interval - 1] += multipliers[interval] @ jacobian[interval, :, : self._free]
        return multipliers

    def _step(self, state: Array) -> tuple[Array, Array, Array]:
        """The change in all variables, the multipliers, and the inequalities that it leads to."""
        apart = np.append((state - self.problem.start)[: self._free] / self._state_scale, 1)
        qp = dataclasses.replace(
            self._qp,
            gradient=self._qp.gradient + self._gradient_by_start @ apart,
            inequalities=self._qp.inequalities + self._inequalities_by_start @ apart,
        )
        step, multipliers = qp.solve(self._expected, _TOLERANCE)
        change = self._by_moves @ step + self._by_start @ apart
        return change, multipliers, qp.inequalities + qp.jacobian @ step

    def plan_from(self, state: Array) -> Plan:
        """Hard limits are checked on the linearised model alone, as a rollout would delay it."""
        change, _, inequalities = self._step(state)
        if refused := _refusal(self.problem, self._values, inequalities):
            return refused
        states = None
        if self.problem.guess_states is not None:
            trajectory = self._at(self._x)
            by_interval = (change * self._scale).reshape(self._intervals, -1, 1)
            states = trajectory.ends + (trajectory.end_derivatives @ by_interval)[..., 0]
        moves = self.moves(self._x + change)
        return Plan(moves, "solved", 1, _ONE_STEP, states, "rti")


Linearised: TypeAlias = _StageWise | _Condensed


def _is_stage_wise(problem: Problem) -> bool:
    """As `Sqp()` would choose, but only the stage-wise QP takes shared inputs."""
    return isinstance(problem, CoupledProblem) or suits_riccati(problem)


def linearised(problem: Problem) -> Linearised:
    """The preparation phase."""
    if _is_stage_wise(problem):
        return _StageWise(problem)
    with serial_blas():
        return _Condensed(problem, free_start=True)


def warmed(problem: Problem) -> Problem:
    """One step serves only near the optimum, so a cold problem is first solved."""
    if problem.warm:
        return problem
    plan = Sqp().solve(problem)
    if plan.status == "failed":
        raise SolveError(f"the first solve failed: {plan.message}")
    return problem.with_changes(guess=plan.moves, guess_states=plan.states, warm=True)


class RealTimeIteration:
    """The real-time iteration (RTI) scheme, which takes one SQP step for each problem.

    The step starts from the previous solution, so its result is close to the optimum but not
    converged. The solver runs `Sqp()` to convergence instead if there is no previous solution, or
    if the step fails or violates a hard constraint. To split the step into a preparation phase and
    a feedback phase, use `Controller.prepare_step`.

    Example:
        >>> example = pccopt.examples.load("van-der-pol")
        >>> controller = example.controller(pccopt.RealTimeIteration())
        >>> history = pccopt.control_loop(controller, 3, {"set_point": 0.0})
        >>> history.solves["method"].tolist()
        ['sqp', 'rti', 'rti']
    """

    features = ALL_FEATURES

    def __repr__(self) -> str:
        return "RealTimeIteration()"

    def prepare(self, problem: Problem) -> None:
        Sqp().prepare(problem)

    def solve(self, problem: Problem) -> Plan:
        """Take one SQP step from a warm start, or solve a cold-started problem to convergence.

        Args:
            problem: The optimal control problem, from `Controller.problem`.

        Returns:
            The solution. Its method is `"rti"` if it comes from a single step. If the solve fails,
            its status is `"failed"` and its message gives the reason.

        Raises:
            InputError: The problem is too large for a real-time iteration.
        """
        if problem.warm:
            if _is_stage_wise(problem):
                plan = _StageWise(problem).plan_from(problem.start, simulates=True)
            else:
                with serial_blas():
                    plan = _Condensed(problem, free_start=False).plan_from(problem.start)
            if plan.status == "solved" and not problem.breach(plan):
                return plan
        return Sqp().solve(problem)
