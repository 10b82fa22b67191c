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

_MOST_VARIABLES, _TOLERANCE = 3000, 1e-6


class Linearised(Shooting):
    """A QP in the moves alone. With a `free_start`, it holds for states near the problem's too."""

    def __init__(self, problem: Problem, *, free_start: bool) -> None:
        states = problem.guess_states
        super().__init__(problem, problem.start[None] if states is None and free_start else states)
        if self._count > _MOST_VARIABLES:
            raise InputError(
                f"a real-time iteration takes at most {_MOST_VARIABLES} variables, not "
                f"{self._count}; use fewer moves"
            )
        self._x = x = self.point(problem.guess)
        cost, inequalities = self.values(x)
        gradient, slopes = self.slopes(x) if np.isfinite(cost) else (x * np.nan, x)
        if not (np.isfinite(gradient).all() and np.isfinite(slopes).all()):
            raise SolveError("the model has no finite value or derivative along the last plan")
        costs = problem.costs
        self._tolerances = (costs.tolerances(self._at(x).values) / costs.spreads)[costs.prices > 0]
        self._by_moves, self._by_start = self._condensing()
        free = self._inputs.ravel()
        lower, upper = self.bounds[:, free] - x[free]
        self._inequalities_by_start = slopes @ self._by_start
        reduced = (inequalities, slopes @ self._by_moves, self.prices, lower, upper)
        self._qp = L1Qp(gradient @ self._by_moves, np.empty(0), *reduced)
        self._expected = self._qp.first_multipliers()
        # The curvature needs multipliers, which a first QP at the expected state supplies.
        of_gaps, assumed = np.zeros((self._items - 1, self._free)), self._expected
        for _ in range(2):
            hessian = self.curvature(x, self._expected, of_gaps)
            if not np.isfinite(hessian).all():
                raise SolveError("the model has no finite curvature along the last plan")
            moved = self._by_moves.T @ hessian
            error = self._qp.optimality_error(self._expected)
            self._qp = dataclasses.replace(
                self._qp, hessian=regularised(moved @ self._by_moves, error)
            )
            self._gradient_by_start = moved @ self._by_start
            change, self._expected, _ = self._step(problem.start)
            if self._items == 1 and np.array_equal(assumed, self._expected):
                break
            of_gaps = self._gap_multipliers(gradient + hessian @ change + self._expected @ slopes)

    def _condensing(self) -> tuple[Array, Array]:
        """How all variables follow from the moves, and from the start's change and then a one."""
        count = self._inputs.size
        whole = np.zeros((self._count, count + self._free + 1))
        whole[np.append(self._inputs, self._nodes[0])] = np.eye(len(whole.T))[:-1]
        blocks = whole.reshape(self._items, self._width, -1)
        for item, (slopes, gap) in enumerate(
            zip(self._gap_slopes(self._x), self._gaps(self._x), strict=True)
        ):
            blocks[item + 1, : self._free] = slopes @ blocks[item]
            blocks[item + 1, : self._free, -1] += gap
        return whole[:, :count], whole[:, count:]

    def _gap_multipliers(self, slope: Array) -> Array:
        multipliers, slopes = slope[self._nodes[1:]], self._gap_slopes(self._x)
        for item in reversed(range(1, self._items - 1)):
            multipliers[item - 1] += multipliers[item] @ slopes[item, :, : self._free]
        return multipliers

    def _step(self, state: Array) -> tuple[Array, Array, Array]:
        """The change in all variables, the multipliers, and the hinges that it leads to."""
        apart = np.append((state - self.problem.start)[: self._free] / self._state_scale, 1)
        qp = dataclasses.replace(
            self._qp,
            gradient=self._qp.gradient + self._gradient_by_start @ apart,
            inequalities=self._qp.inequalities + self._inequalities_by_start @ apart,
        )
        step, multipliers = qp.solve(self._expected, _TOLERANCE)
        change = self._by_moves @ step + self._by_start @ apart
        return change, multipliers, qp.inequalities + qp.slopes @ step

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
            course, by_item = self._at(self._x), (change * self._scale).reshape(self._items, -1, 1)
            states = course.ends + (course.end_slopes @ by_item)[..., 0]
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
