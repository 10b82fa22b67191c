"""The shooting NLP: the moves, a slack for each path constraint, and any intervals' starts."""

from collections.abc import Callable

import numpy as np
import scipy.sparse.linalg

from pccopt.arrays import Array, Indices, Mask
from pccopt.control.instance import Instance
from pccopt.control.shooting import Shooting, Trajectory
from pccopt.optimize.nlp import Multipliers


class ShootingNlp(Shooting):
    """The optimal control problem as a scaled nonlinear program (NLP), from `Problem.nlp`.

    The NLP is to minimise `objective(x)`, with x and `constraints(x)` between their bounds. The
    vector x holds the inputs, the initial states of any multiple-shooting intervals, and a slack
    variable for each path constraint.

    `gradient(x)` returns a dense vector. `jacobian(x)` and `hessian(x, multipliers,
    objective_factor)` return the entries of sparse matrices, in the order of their patterns.

    Args:
        problem: The optimal control problem.
        states: For multiple shooting, an initial guess of the state at the end of each interval.
            None selects single shooting.
        predict: A function to use in place of `Problem.predict`. It is for the built-in solvers.

    Attributes:
        lower: The lower bounds of x.
        upper: The upper bounds of x.
        constraint_lower: The lower bounds of the constraints.
        constraint_upper: The upper bounds of the constraints.
        jacobian_pattern: The row indices and the column indices of the Jacobian's entries.
        hessian_pattern: The same indices for the lower triangle of the Lagrangian's Hessian.

    Raises:
        InputError: The horizon is too long for the derivatives to fit the limits on size.
    """

    # Slacks come last in x. The constraints are the inequalities, then the continuity residuals.

    def __init__(
        self,
        problem: Instance,
        states: Array | None = None,
        predict: Callable[[Array, Array | None], Trajectory] | None = None,
    ) -> None:
        super().__init__(problem, states, predict)
        self._slacks, self._inequalities = len(self._prices), len(self.prices)
        self.lower = np.append(self.bounds[0], np.zeros(self._slacks))
        self.upper = np.append(self.bounds[1], np.full(self._slacks, np.inf))
        residuals = np.zeros((self._intervals - 1) * self._free)
        self.constraint_lower = np.concatenate([np.zeros(self._slacks), -self._largest, residuals])
        self.constraint_upper = np.append(np.full(self._inequalities, np.inf), residuals)
        self._lay_out()

    @property
    def count(self) -> int:
        return self._count + self._slacks

    def _lay_out(self) -> None:
        problem, width, free, slacks = self.problem, self._width, self._free, self._slacks
        interval_of = self._interval_of
        reach = self._inputs[problem.move_of[self._samples], -1] - width * interval_of
        self._acting = np.nonzero(np.arange(width) <= reach[:, None])
        steps, residuals = self._steps.shape[1], np.arange((self._intervals - 1) * free)
        parts = [
            (self._acting[0], self._acting[1] + width * interval_of[self._acting[0]]),
            (
                self._inequalities + residuals.repeat(width),
                (residuals // max(free, 1) * width)[:, None] + np.arange(width),
            ),
            (np.arange(slacks), self._count + np.arange(slacks)),
            (slacks + np.tile(np.arange(steps), 2), self._steps),
            (self._inequalities + residuals, self._nodes[1:]),
        ]
        rows, columns = (np.concatenate([np.ravel(part[i]) for part in parts]) for i in (0, 1))
        self.jacobian_pattern: tuple[Indices, Indices] = (rows, columns)
        self._constant_entries = np.repeat(
            [1.0, 1.0, -1.0, -1.0], [slacks, steps, steps, len(residuals)]
        )

        self._triangle = np.nonzero(np.tri(width, dtype=bool))
        offsets = width * np.arange(self._intervals)[:, None]
        rows, columns = ((offsets + each).ravel() for each in self._triangle)
        if self._penalties is not None:
            later, earlier, self._move_entries = self._move_hessian()
            rows, columns = np.append(rows, later), np.append(columns, earlier)
            merged, self._merged = np.unique(rows * self._count + columns, return_inverse=True)
            rows, columns = np.divmod(merged, self._count)
        self.hessian_pattern: tuple[Indices, Indices] = (rows, columns)

    def _point(self, moves: Array) -> Array:
        return np.append(self.point(moves), np.zeros(self._slacks))

    def start(self, moves: Array) -> Array:
        """Convert an input sequence to a point of the NLP, such as a solver's initial point.

        The argument is not validated, so the method raises no error of its own.

        Args:
            moves: The input sequence, as a NumPy array with shape (control intervals, inputs).

        Returns:
            The scaled vector x. Each slack variable is the violation of its path constraint.
        """
        x = self._point(moves)
        x[self._count :] = np.maximum(self._path_constraints(x), 0)
        return x

    @np.errstate(all="ignore")
    def centred_start(self, moves: Array, barrier: float) -> tuple[Array, Multipliers]:
        """A point near the central path at this barrier, with multipliers that fit it.

        The slacks and their multipliers follow in closed form, so no duals need shifting.
        """
        x, count, unequal = self._point(moves), self._count, self._inequalities
        margin = np.minimum(barrier, (self.upper - self.lower)[:count] / 4)
        x[:count] = np.clip(x[:count], self.lower[:count] + margin, self.upper[:count] - margin)
        beyond, width = self._path_constraints(x), barrier / self._prices
        root = np.hypot(beyond / 2, width)
        x[count:] = width + np.where(beyond > 0, beyond / 2 + root, width**2 / (root - beyond / 2))
        least = np.append(width, np.full(unequal - self._slacks, barrier))
        rows = np.zeros(len(self.constraint_lower))
        rows[:unequal] = -barrier / np.maximum(
            (self.constraints(x) - self.constraint_lower)[:unequal], least
        )
        terms = self.jacobian(x) * rows[self.jacobian_pattern[0]]
        gradient = self.gradient(x) + np.bincount(self.jacobian_pattern[1], terms, len(x))
        lower, upper = (
            barrier / np.maximum(room, 1e-20) for room in (x - self.lower, self.upper - x)
        )
        room = np.minimum(x - self.lower, self.upper - x)[:count]
        if unequal < len(rows) and np.isfinite(gradient).all():
            rows[unequal:] = self._costates(x, gradient, room > 1e-2)
            terms = self.jacobian(x) * rows[self.jacobian_pattern[0]]
            gradient = self.gradient(x) + np.bincount(self.jacobian_pattern[1], terms, len(x))
        for duals, sign in ((lower, 1), (upper, -1)):
            pressed = (room < 1e-2) & (duals[:count] > 100 * barrier)
            duals[:count][pressed] = np.maximum(sign * gradient[:count][pressed], barrier)
        return x, Multipliers(rows, lower, upper)

    def _costates(self, x: Array, gradient: Array, is_free: Mask) -> Array:
        """By least squares, as the adjoint recursion would blow up on an unstable plant."""
        shape = (len(self.constraint_lower), len(x))
        jacobian = scipy.sparse.csr_array((self.jacobian(x), self.jacobian_pattern), shape)
        rows = jacobian[self._inequalities :, np.flatnonzero(is_free)]
        right = -rows @ gradient[: self._count][is_free]
        return np.array(scipy.sparse.linalg.spsolve(rows @ rows.T, right))

    def objective(self, x: Array) -> float:
        return self._cost(x) + float(self._prices @ x[self._count :])

    def gradient(self, x: Array) -> Array:
        return np.append(self._cost_gradient(x), self._prices)

    def constraints(self, x: Array) -> Array:
        room, steps = (
            x[self._count :] - self._path_constraints(x),
            x[self._steps[0]] - x[self._steps[1]],
        )
        return np.concatenate([room, steps, self._continuity(x).ravel()])

    def jacobian(self, x: Array) -> Array:
        inequalities = -self._constraint_jacobian(x)[self._acting]
        return np.concatenate(
            [inequalities, self._continuity_jacobian(x).ravel(), self._constant_entries]
        )

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        costates = multipliers[self._inequalities :].reshape(self._intervals - 1, self._free)
        hessians = self._interval_hessians(x, -multipliers, costates, objective_factor)
        entries: Array = hessians[:, self._triangle[0], self._triangle[1]].ravel()
        if self._penalties is None:
            return entries
        entries = np.append(entries, objective_factor * self._move_entries)
        return np.bincount(self._merged, entries).astype(float)
