"""Single shooting for the SQP method. A large model is differentiated only in the free inputs."""

import functools
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.control.instance import Instance
from pccopt.control.prediction import Prediction
from pccopt.control.shooting import Shooting, Trajectory
from pccopt.integrate.radau import padded
from pccopt.optimize.stopwatch import timed_derivatives
from pccopt.system.sweeps import Tangents

# A linear prediction of the stages is a good guess until a state moves by this share of its scale.
_SMALL_CHANGE = 0.3
_LARGEST_REUSED_BYTES = 31 * 2**20


@functools.cache
def reuse_freed_memory() -> None:
    """Once glibc has freed one block of this size, it keeps smaller ones for the next array.

    Until then it returns them to the system, and page faults take a sixth of a solve.
    """
    np.empty(_LARGEST_REUSED_BYTES, dtype=np.uint8)


class _Subspace(NamedTuple):
    basis: Array
    tangents: Tangents


class Condensing(Shooting):
    """See `Subspaces`. With a small model or a BFGS Hessian, it is plain `Shooting`."""

    def __init__(self, problem: Instance) -> None:
        super().__init__(problem)
        self.neighbours: Indices = self._inputs.T
        self.lanes = padded(1)
        self._iterate: tuple[Array, Prediction] | None = None
        self._subspace: _Subspace | None = None

    def _at(self, x: Array) -> Trajectory:
        if self._iterate is not None and np.array_equal(x, self._iterate[0]):
            return self._iterate[1]
        return super()._at(x)

    def _prediction(self, x: Array) -> Prediction:
        prediction = self._at(x)
        assert isinstance(prediction, Prediction)
        return prediction

    def _trajectory(self, x: Array, moves: Array, states: Array | None) -> Trajectory:
        if self._iterate is None or self._subspace is None:
            return super()._trajectory(x, moves, states)
        (before, earlier), (basis, tangents) = self._iterate, self._subspace
        weights = (x - before) @ basis / (basis**2).sum(axis=0)
        guess = tangents.moved(earlier.stages, weights[None])
        change = np.abs(guess - earlier.stages).max(axis=(0, 1, 2)) / self.problem.model.state_scale
        is_safe = change.max() <= _SMALL_CHANGE
        return Prediction(self.problem, moves, None, guess if is_safe else None, earlier)

    def first_multipliers(self, inequalities: Array) -> Array:
        """Only the terms of the cost, such as a tax, are expected to stay beyond their kinks."""
        costs, multipliers = self.problem.costs, np.zeros(len(inequalities))
        in_cost = np.flatnonzero(costs.terms.in_cost[np.nonzero(costs.prices > 0)[1]])
        multipliers[in_cost] = self._prices[in_cost] * (inequalities[in_cost] > 0)
        return multipliers

    def _weights(self, multipliers: Array) -> tuple[Array, Array]:
        """What the Lagrangian multiplies a prediction's values and its final state by."""
        final = self.problem.costs.final
        prices = np.zeros(len(self.problem.start)) if final is None else final.prices
        return self.value_weights(multipliers), self._weight * prices[None]

    @timed_derivatives
    def lagrangian_gradient(self, x: Array, multipliers: Array) -> Array:
        prediction = self._prediction(x)
        self._iterate = (x, prediction)  # first, so that the last one's memory serves this one
        gradient = prediction.gradient(*self._weights(multipliers)).ravel() * self._scale
        for variables, sign in zip(self._steps, (-1, 1), strict=True):
            np.add.at(gradient, variables, sign * multipliers[len(self._prices) :])
        return self._with_move_gradient(x, gradient)

    @timed_derivatives
    def restrict(self, x: Array, basis: Array) -> Array:
        prediction, self._subspace = self._prediction(x), None
        tangents = prediction.along((basis * self._scale[:, None])[self._inputs])
        self._subspace = _Subspace(basis, tangents)
        of_outputs = prediction.derivatives_in(tangents)[self._samples, self._outputs]
        of_steps = basis[self._steps[1]] - basis[self._steps[0]]
        return np.vstack([self._gains[:, None] * of_outputs, of_steps])

    @timed_derivatives
    def exact_hessian(self, x: Array, multipliers: Array, costates: Array | float = 0.0) -> Array:
        if self._subspace is None:
            return super().exact_hessian(x, multipliers, costates)
        basis, tangents = self._subspace
        hessians = self._prediction(x).hessians(*self._weights(multipliers), tangents)
        return self._with_move_hessian(basis, hessians[0])

    @timed_derivatives
    def gauss_newton_hessian(self, x: Array, multipliers: Array) -> Array:
        if self._subspace is None:
            return super().gauss_newton_hessian(x, multipliers)
        (basis, tangents), weights = self._subspace, self.value_weights(multipliers)
        hessians = self._prediction(x).gauss_newton_hessians(weights, tangents)
        return self._with_move_hessian(basis, hessians[0])

    def _with_move_hessian(self, basis: Array, hessian: Array) -> Array:
        if self._penalties is None:
            return hessian
        changes = np.diff(basis[self._inputs], axis=0, prepend=0).reshape(basis.shape)
        total: Array = hessian + 2 * (self._penalties.ravel() * changes.T) @ changes
        return total
