"""The dense back end where each direction of a derivative is costly, and most bounds are active.

One adjoint sweep gives the Lagrangian's gradient in all the variables, and so the test of
optimality. The Jacobian, the Hessian and the QP are only in the variables that can move: those
between their bounds, and those that the gradient leads away from one.
"""

import math
from typing import Protocol

import numpy as np

from pccopt.arrays import Array, Indices, Mask
from pccopt.optimize.dense_sqp import DenseBackend, SqpResult
from pccopt.optimize.hessians import Hessian
from pccopt.optimize.l1_problem import L1Problem, Point
from pccopt.optimize.l1_qp import L1Qp, optimality_error
from pccopt.optimize.nlp import NOT_FINITE
from pccopt.optimize.stopwatch import Stopwatch

_AT_BOUND = 1e-12
# Beyond this many free variables, a first step moves neighbours together, in about as many blocks.
_MANY_VARIABLES = 48
_BLOCKS = 12
# The variables that are nearest to leaving their bounds join the free ones.
_SPARE_VARIABLES = 2
# The QP's multipliers are tested on the fixed variables once they change the gradient by this
# share of what holds those at their bounds.
_NOTABLE_CHANGE = 0.5


class Subspaces(Protocol):
    """A problem's derivatives, for `solve_in_subspaces`.

    Attributes:
        neighbours: All the variables, in rows along which an optimum tends to change little.
        lanes: A multiple of this many directions costs no more than any fewer.
    """

    neighbours: Indices
    lanes: int

    def first_multipliers(self, inequalities: Array) -> Array:
        """An initial guess that needs no derivatives."""

    def lagrangian_gradient(self, x: Array, multipliers: Array) -> Array: ...

    def restrict(self, x: Array, basis: Array) -> Array:
        """The inequalities' Jacobian times `basis`. Later Hessians are in its columns too."""


class _NotFiniteError(Exception):
    """A larger subspace has no finite Jacobian or Hessian."""


def _blocks(neighbours: Indices, steps: Array) -> Array:
    """A basis that takes these steps in runs of neighbours with the same sign."""
    longest, runs = math.ceil(np.count_nonzero(steps) / _BLOCKS), []
    for row in neighbours:
        for run in np.split(row, np.flatnonzero(np.diff(np.sign(steps[row]))) + 1):
            runs += np.array_split(run, math.ceil(len(run) / longest)) if steps[run[0]] else []
    basis = np.zeros((len(steps), len(runs)))
    for column, run in zip(basis.T, sorted(runs, key=lambda run: run[0]), strict=True):
        column[run] = steps[run] / np.abs(steps[run]).max()
    return basis


class _SubspaceBackend(DenseBackend):
    """The QP's variables are the weights of the columns of a basis, which share no variable."""

    def __init__(
        self,
        subspaces: Subspaces,
        problem: L1Problem,
        point: Point,
        hessian: Hessian,
        deadline: float,
        stopwatch: Stopwatch,
    ) -> None:
        self._subspaces = subspaces
        super().__init__(problem, point, hessian, deadline, stopwatch)

    def _start(self) -> None:
        self.multipliers = self._subspaces.first_multipliers(self.point.inequalities)
        self._included = np.zeros(len(self.point.x), dtype=bool)
        self._is_blocked = self._has_model = False
        self._fewest_blocked = math.inf

    def solve(self, max_iterations: int, tolerance: float, cost_tolerance: float) -> SqpResult:
        self._tolerance, self._cost_tolerance = tolerance, cost_tolerance
        self._trial, self._estimates = self.point, self.multipliers
        if not self.differentiate_trial():
            return SqpResult(self.point, self.multipliers, 0, NOT_FINITE)
        self.accept()
        return super().solve(max_iterations, tolerance, cost_tolerance)

    def differentiate_trial(self) -> bool:
        trial = self._trial
        if not np.isfinite(trial.cost + trial.inequalities.sum()):
            return False
        self._next_gradient = self._subspaces.lagrangian_gradient(trial.x, self._estimates)
        return bool(np.isfinite(self._next_gradient).all())

    def _linearise(self) -> None:
        self._gradient, self._room = self._next_gradient, self._problem.bounds - self.point.x
        self._has_model = self._is_current = False
        self._priced = (self.multipliers, self._gradient)

    def _error_with(self, multipliers: Array, gradient: Array) -> float:
        constraints = (self.point.inequalities, self._problem.penalties)
        return optimality_error(gradient, multipliers, *constraints, *self._room)

    def optimality_error(self) -> float:
        self._error = self._error_with(self.multipliers, self._gradient)
        return self._error

    def _gradient_with_estimates(self) -> Array:
        if not np.array_equal(self._priced[0], self._estimates):
            gradient = self._subspaces.lagrangian_gradient(self.point.x, self._estimates)
            self._priced = (self._estimates, gradient)
        return self._priced[1]

    def error_with_estimates(self) -> float:
        if self._error <= self._tolerance or not self._is_stationary():
            return self._error  # it cannot change the ending, so it is not worth a sweep
        return self._error_with(self._estimates, self._gradient_with_estimates())

    def _is_stationary(self) -> bool:
        """Whether the iterate is optimal in the subspace, with the QP's multipliers."""
        return self._linear.optimality_error(self._estimates) <= self._tolerance

    def _resistance(self, gradient: Array) -> Array:
        """How firmly each variable is held at a bound. It is negative for those that can move."""
        at_lower, at_upper = np.abs(self._room) <= _AT_BOUND
        held = np.where(at_lower, gradient, np.where(at_upper, -gradient, -np.inf))
        return np.where(at_lower & at_upper, np.inf, held)

    def _left_out(self, gradient: Array) -> Mask:
        left: Mask = (self._resistance(gradient) < -0.01 * self._tolerance) & ~self._included
        return left

    def update_hessian(self, error: float) -> bool:
        is_enough = not (self._is_blocked or self._left_out(self._gradient).any())
        if is_enough and self._hessian.keep(error):
            self._pose(self._basis, self._linear.jacobian)
            return True
        free = self._resistance(self._gradient) < 0
        # Blocks are tried again only if they have taken most of the variables to their bounds.
        if _MANY_VARIABLES < free.sum() <= self._fewest_blocked / 2:
            self._fewest_blocked = free.sum()
            steps = np.clip(-np.sign(self._gradient), *self._room)
            basis = _blocks(self._subspaces.neighbours, steps)
            if 0 < basis.shape[1] <= free.sum() / 2:
                self._included[:], self._is_blocked = False, True
                return self._model_in(basis)
        return self._include(free)

    def _include(self, free: Mask) -> bool:
        held = np.where(free, -np.inf, self._resistance(self._gradient))
        count = int(free.sum()) + _SPARE_VARIABLES
        lanes, order = self._subspaces.lanes, np.argsort(held, kind="stable")
        chosen = np.sort(order[: lanes * -(-count // lanes)])
        self._included[:], self._is_blocked = False, False
        self._included[chosen] = True
        basis = np.zeros((len(free), len(chosen)))
        basis[chosen, np.arange(len(chosen))] = 1
        return self._model_in(basis)

    def _model_in(self, basis: Array) -> bool:
        """The Jacobian and the Hessian at the iterate. False if they are not finite."""
        self._pose(basis, self._subspaces.restrict(self.point.x, basis))
        self._is_current = True
        self._hessian.forget()
        self._hessian.move_to(self.point, self.multipliers, self._error)
        return bool(np.isfinite(self._hessian.matrix.sum() + self._linear.jacobian.sum()))

    def _pose(self, basis: Array, jacobian: Array) -> None:
        """The Lagrangian's gradient is exact, even if the Jacobian is an earlier iterate's."""
        rows, columns = np.nonzero(basis)
        reach = np.sort(self._room[:, rows] / basis[rows, columns], axis=0)
        lower, upper = np.outer([-np.inf, np.inf], np.ones(basis.shape[1]))
        np.maximum.at(lower, columns, reach[0])
        np.minimum.at(upper, columns, reach[1])
        gradient = self._gradient @ basis - self.multipliers @ jacobian
        constraints = (self.point.inequalities, jacobian, self._problem.penalties)
        self._linear = L1Qp(gradient, np.empty(0), *constraints, lower, upper)
        self._basis, self._has_model = basis, True

    def find_step(self, radius: float, accuracy: float) -> tuple[float, float, float, float]:
        free, is_finite = self._resistance(self._gradient) < 0, True
        if self._has_model:
            if self._trial is not self.point and not self._is_current:  # after a rejected step
                is_finite = self._include(free)
        elif self._is_blocked or self._left_out(self._gradient).any():
            is_finite = self._include(free)
        else:
            self._pose(self._basis, self._linear.jacobian)
        while is_finite:
            now, noise, decrease, length = super().find_step(radius, accuracy)
            is_last = decrease <= max(self._tolerance + 10 * noise, self._cost_tolerance)
            if self._is_blocked:
                if not is_last:
                    break
                is_finite = self._include(free)
            elif (more := self._released(is_last, decrease)).any():
                is_finite = self._include(self._included | more)
            else:
                break
        if not is_finite:
            raise _NotFiniteError
        return now, noise, decrease, length

    def _released(self, is_last: bool, decrease: float) -> Mask:
        """The fixed variables that the QP's multipliers would move."""
        change = np.abs((self._estimates - self.multipliers) @ self._linear.jacobian).max()
        least = self._resistance(self._gradient)[~self._included].min(initial=np.inf)
        decides = decrease <= self._cost_tolerance or (is_last and self._is_stationary())
        decides &= self._error > self._tolerance
        if least == np.inf or not (decides or change > _NOTABLE_CHANGE * least):
            return np.zeros_like(self._included)
        return self._left_out(self._gradient_with_estimates())

    def _whole_step(self) -> Array:
        return self._basis @ self._step


def solve_in_subspaces(
    subspaces: Subspaces,
    problem: L1Problem,
    point: Point,
    hessian: Hessian,
    *,
    max_iterations: int,
    tolerance: float = 0.0,
    cost_tolerance: float = 0.0,
    deadline: float = math.inf,
    stopwatch: Stopwatch,
) -> SqpResult:
    """As `solve_sqp`, without the points' own derivatives. The Hessian cannot be quasi-Newton."""
    backend = _SubspaceBackend(subspaces, problem, point, hessian, deadline, stopwatch)
    try:
        return backend.solve(max_iterations, tolerance, cost_tolerance)
    except _NotFiniteError:
        return SqpResult(backend.point, backend.multipliers, backend.iterations, NOT_FINITE)
