"""Diehl's real-time iteration: one Newton step a sample, most of it before the state is in."""

import dataclasses

import numpy as np

from pccopt.arrays import Array
from pccopt.control.instance import Plan
from pccopt.control.problem import Problem
from pccopt.control.shooting import Shooting
from pccopt.control.solvers.sqp import Sqp
from pccopt.errors import InputError, SolveError
from pccopt.optimize.hessians import regularised
from pccopt.optimize.l1_qp import L1Qp
from pccopt.threads import serial_blas

_MAX_VARIABLES = 3000
_TOLERANCE = 1e-6


class Linearised(Shooting):
    """The condensed QP in the moves. With a `free_start`, it holds for nearby states too."""

    def __init__(self, problem: Problem, *, free_start: bool) -> None:
        states = problem.guess_states
        super().__init__(problem, problem.start[None] if states is None and free_start else states)
        if self._count > _MAX_VARIABLES:
            raise InputError(
                f"a real-time iteration takes at most {_MAX_VARIABLES} variables, not "
                f"{self._count}; use fewer moves"
            )
        self._x = x = self.point(problem.guess)
        point = self.evaluate(x)
        if not point.is_finite:
            raise SolveError("the model has no finite value or derivative along the last plan")
        costs, inequalities = problem.costs, point.inequalities
        gradient, jacobian = point.derivatives
        self._tolerances = (costs.tolerances(self._at(x).values) / costs.limit_scales)[
            costs.prices > 0
        ]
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
                raise SolveError("the model has no finite Hessian along the last plan")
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
        costs = self.problem.costs
        which = np.nonzero(costs.prices > 0)[1]
        missed = (inequalities[: len(which)] > self._tolerances) & costs.terms.hard[which]
        if missed.any():
            label = costs.terms.inequalities[which[missed.argmax()]].label
            message = f"the hard limit {label} is not met"
            return Plan(self.problem.guess, "failed", 1, message, method="rti")
        states = None
        if self.problem.guess_states is not None:
            trajectory = self._at(self._x)
            by_interval = (change * self._scale).reshape(self._intervals, -1, 1)
            states = trajectory.ends + (trajectory.end_derivatives @ by_interval)[..., 0]
        moves = self.moves(self._x + change)
        return Plan(moves, "solved", 1, "one real-time iteration", states, "rti")


def warmed(problem: Problem) -> Problem:
    """One step serves only near the optimum, so a cold problem is first solved."""
    if problem.warm:
        return problem
    plan = Sqp().solve(problem)
    if plan.status == "failed":
        raise SolveError(f"the first solve failed: {plan.message}")
    return dataclasses.replace(problem, guess=plan.moves, guess_states=plan.states, warm=True)


class RealTimeIteration:
    """One step of `Sqp()` for each problem, from the last plan, and so never quite its optimum.

    It converges instead where there is no last plan, or where the step would miss a hard limit.
    A controller's `prepare_step` splits that step around the measurement.
    """

    def __repr__(self) -> str:
        return "RealTimeIteration()"

    def prepare(self, problem: Problem) -> None:
        Sqp().prepare(problem)

    def solve(self, problem: Problem) -> Plan:
        """The plan after that step."""
        if problem.warm:
            with serial_blas():
                plan = Linearised(problem, free_start=False).plan_from(problem.start)
            if plan.status == "solved" and not problem.breach(plan):
                return plan
        return Sqp().solve(problem)
