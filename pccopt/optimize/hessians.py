"""The choices of Hessian for the SQP method. Each object serves one solve."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pccopt.arrays import Array
from pccopt.optimize.l1_problem import Point
from pccopt.optimize.l1_qp import is_definite

# From the variables and the inequalities' multipliers to a Hessian of the Lagrangian.
HessianFunction: TypeAlias = Callable[[Array, Array], Array]

_SHORT_STEP = 0.05
# After a short step that cut the optimality error to this share, the Hessian is reused.
_FAST_CONVERGENCE = 0.1
# The Gauss-Newton Hessian is kept while actual over predicted decrease is this close to one.
_GOOD_PREDICTION = 0.03
_POWELL_DAMPING = 0.2


def regularised(hessian: Array, error: float) -> Array:
    """Levenberg-Marquardt regularisation, which keeps steps short along a valley of optima."""
    return hessian + 1e-2 * min(error, 1) * np.eye(len(hessian))


class Hessian:
    """The Hessian of the Lagrangian by one function, such as the Gauss-Newton approximation.

    Attributes:
        matrix: The current Hessian.
        first_radius: How far the first quadratic model is trusted.
        min_radius: The trust region at which the method has stalled.
        max_radius: The largest trust region.
        min_weight: The least weight of a constraint in the merit function, over its penalty.
    """

    matrix: Array
    first_radius = 1.0
    min_radius = 1e-9
    max_radius = math.inf
    min_weight = 0.0

    def __init__(self, function: HessianFunction) -> None:
        self._function = function

    def keep(self, error: float) -> bool:
        """In place of `move_to`: keep the matrix, if it suits a new iterate with this error."""
        return False

    def forget(self) -> None:
        """Make the next `move_to` compute the matrix, as its variables have changed."""

    def move_to(self, point: Point, multipliers: Array, error: float) -> None:
        """Called at each new iterate, with its optimality error."""
        self.matrix = self._function(point.x, multipliers)

    def observe(self, point: Point, trial: Point, multipliers: Array, ratio: float) -> None:
        """Called after each trial step, with the ratio of actual to predicted decrease."""

    def for_qp(self, error: float) -> Array:
        return regularised(self.matrix, error)


class ExactHessian(Hessian):
    """The exact Hessian, but the cheaper Gauss-Newton one while it is convex and predicts well."""

    def __init__(self, exact: HessianFunction, gauss_newton: HessianFunction | None = None) -> None:
        super().__init__(exact)
        self._gauss_newton, self._is_exact = gauss_newton, False
        self._error, self._length, self._ratio = math.inf, math.inf, 1.0

    def keep(self, error: float) -> bool:
        converges = self._length <= _SHORT_STEP and error <= _FAST_CONVERGENCE * self._error
        if is_kept := self._is_exact and converges:
            self._error = error
        return is_kept

    def forget(self) -> None:
        self._is_exact = False

    def move_to(self, point: Point, multipliers: Array, error: float) -> None:
        if self.keep(error):
            return
        is_near, self._error = self._length <= _SHORT_STEP, error
        if self._gauss_newton and (abs(self._ratio - 1) < _GOOD_PREDICTION or not is_near):
            self.matrix = self._gauss_newton(point.x, multipliers)
            if is_definite(self.matrix):
                return
        super().move_to(point, multipliers, error)
        self._gauss_newton, self._is_exact = None, True

    def observe(self, point: Point, trial: Point, multipliers: Array, ratio: float) -> None:
        self._length, self._ratio = np.abs(trial.x - point.x).max(), ratio


class Bfgs(Hessian):
    """The BFGS approximation, with Powell's damping to keep it positive definite.

    It knows only the curvature along earlier steps, so its trust region is small, and the merit
    function does not rely on its multipliers alone.
    """

    first_radius = 0.1
    min_radius = 1e-6
    max_radius = 0.4
    min_weight = 0.01

    def __init__(self, initial: Array) -> None:
        self.matrix = initial

    def move_to(self, point: Point, multipliers: Array, error: float) -> None:
        """The matrix was updated when the step was tried."""

    def observe(self, point: Point, trial: Point, multipliers: Array, ratio: float) -> None:
        """Rejected steps count too, unless they were so bad that they reached another regime."""
        step = trial.x - point.x
        if not (ratio > -1 and step.any() and trial.is_finite):
            return
        gradient, jacobian = map(np.subtract, trial.derivatives, point.derivatives)
        change, expected = gradient + multipliers @ jacobian, self.matrix @ step
        curvature, seen = step @ expected, step @ change
        if seen < _POWELL_DAMPING * curvature:
            share = (1 - _POWELL_DAMPING) * curvature / (curvature - seen)
            change = expected + share * (change - expected)
        new = self.matrix - np.outer(expected, expected) / curvature
        new += np.outer(change, change) / (step @ change)
        self.matrix = new + 1e-10 * np.trace(new) * np.eye(len(step))

    def for_qp(self, error: float) -> Array:
        return self.matrix
