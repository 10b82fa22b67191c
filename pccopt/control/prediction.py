"""The trajectory of one plan, and its derivatives."""

import functools
import math
from typing import Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array, Indices
from pccopt.control.costs import Costs
from pccopt.control.horizon import check_condensing
from pccopt.pickling import Picklable
from pccopt.system.model import DiscreteModel
from pccopt.system.rollout import Rollout
from pccopt.system.sweeps import Adjoint, Tangents

_Triplets: TypeAlias = tuple[Array, Indices, Indices]


def _projected(triplets: _Triplets, tangents: Array) -> Array:
    """For each interval, the sum of T' H T over its points, given the sparse matrices H."""
    (entries, rows, columns), (intervals, *points, _, directions) = triplets, tangents.shape
    flat = (intervals, math.prod(points) * len(rows), directions)
    left = entries.reshape(intervals, *points, len(rows), 1) * tangents[..., rows, :]
    total: Array = left.reshape(flat).mT @ tangents[..., columns, :].reshape(flat)
    return total


class _Problem(Protocol):
    """What a prediction needs of an `Instance`."""

    @property
    def model(self) -> DiscreteModel: ...

    @property
    def start(self) -> Array: ...

    @property
    def move_of(self) -> Indices: ...

    @property
    def costs(self) -> Costs: ...

    def rows(self, moves: Array) -> Array: ...

    def points(self, kept: Array, rows: Array) -> Array: ...


class Prediction(Picklable):
    """The trajectory of one input sequence with exact derivatives, for a gradient-based solver.

    Get one from `Problem.predict`. The derivatives are with respect to the flattened input
    sequence. With multiple shooting, each sample's derivatives are instead with respect to the
    initial state and the inputs of its own control interval. A failed simulation gives NaN and
    raises no error.

    Args:
        problem: The optimal control problem.
        moves: The input sequence, with shape (control intervals, inputs).
        states: For multiple shooting, the state at the end of each control interval. Otherwise
            None.
        guess: An initial guess of the states at the collocation points, which solvers use for
            speed.
        earlier: An earlier prediction of the same problem, which solvers also use for speed.

    Attributes:
        outputs: The constrained quantities, with shape (samples, outputs). The columns are the
            values at the end of the sample, followed by those of any constraints at the other
            collocation points, point by point.
        costs: The smooth part of the stage cost of each sample, with shape (samples,).
        states: The state at the end of each sample, with shape (samples, states).
    """

    def __init__(
        self,
        problem: _Problem,
        moves: Array,
        states: Array | None,
        guess: Array | None = None,
        earlier: Self | None = None,
    ) -> None:
        terms, rows = problem.costs.terms, problem.rows(moves)
        self._stage, self._interior = terms.stated.stage, terms.interior
        self._model, self._moves, self._move_of = problem.model, len(moves), problem.move_of
        starts = problem.start[None] if states is None else np.vstack([problem.start, states[:-1]])
        self._rollout: Rollout = Rollout(
            problem.model,
            starts,
            rows.reshape(len(starts), len(rows) // len(starts), -1),
            problem.move_of if len(starts) == 1 else None,
            free=states is not None,
            watched=self._stage.varied,
            guess=guess,
            earlier=None if earlier is None else earlier._rollout,
        )
        self.expected_stages, self.along = self._rollout.expected_stages, self._rollout.along
        self.stages, self.ends = self._rollout.stages, self._rollout.ends[:, -1]
        self.states = self._rollout.ends.reshape(len(rows), -1)
        self._points = problem.points(self.states[:, self._stage.states], rows)
        self.values = self._stage.values.each(self._points)
        if interior := self._interior:
            stages = self.stages.reshape(len(rows), *self.stages.shape[2:])
            self._inside = interior.points(interior.kept(stages), self._points)
            self.values = interior.joined(self.values, self._inside)
        self._stage_hessian: tuple[Array, list[_Triplets]] | None = None
        self.outputs, self.costs = self.values[:, :-1], self.values[:, -1]

    @property
    def _in_all_moves(self) -> Tangents:
        if len(self.ends) == 1:
            check_condensing(self._model, self._moves, len(self.values))
        return self._rollout.forward

    @functools.cached_property
    def derivatives(self) -> Array:
        """Of the `values`."""
        return self.derivatives_in(self._in_all_moves)

    def derivatives_in(self, tangents: Tangents) -> Array:
        """Of the `values`, in the directions that `along` was given."""
        watched = tangents.watched.reshape(len(self.values), *tangents.watched.shape[2:])
        at_ends = self._stage.derivatives(self._points, watched)
        if self._interior is None:
            return at_ends
        points = self._inside.reshape(-1, self._inside.shape[-1])
        watched = tangents.interior.reshape(len(points), *watched.shape[1:])
        inside = self._interior.outputs.derivatives(points, watched)
        inside = inside.reshape(len(at_ends), self.values.shape[1] - at_ends.shape[1], -1)
        return np.concatenate([at_ends[:, :-1], inside, at_ends[:, -1:]], axis=1)

    @property
    def end_derivatives(self) -> Array:
        return self._in_all_moves.last

    @property
    def jacobian(self) -> Array:
        """The Jacobian of `outputs`, with shape (samples, outputs, control intervals * inputs)."""
        return self.derivatives[:, :-1]

    @property
    def gradients(self) -> Array:
        """The gradients of `costs`, with shape (samples, control intervals * inputs)."""
        return self.derivatives[:, -1]

    def cost_gradient(self) -> Array:
        """The sum of `gradients` in the shape of the moves, in a time linear in the horizon."""
        weights = np.zeros_like(self.values)
        weights[:, -1] = 1
        return self.gradient(weights, np.zeros_like(self.ends))

    @np.errstate(invalid="ignore")
    def gradient(self, weights: Array, end_weights: Array) -> Array:
        """Of `weights` . `values` + `end_weights` . `ends` in the moves, by one adjoint sweep."""
        adjoint, direct = self._adjoint(weights, end_weights)
        by_sample = direct + adjoint.input_gradients().reshape(direct.shape)
        return np.add.reduceat(by_sample, np.searchsorted(self._move_of, np.arange(self._moves)))

    @functools.cached_property
    def _adjoints(self) -> dict[bytes, tuple[Adjoint, Array]]:
        return {}

    def _adjoint(self, weights: Array, end_weights: Array) -> tuple[Adjoint, Array]:
        """The sweep, which a gradient and a Hessian share, and the stage's own input gradients."""
        key, stage = weights.tobytes() + end_weights.tobytes(), self._stage
        if key not in self._adjoints:
            used, at_stages = len(stage.states), None
            if self._interior:
                weights, inside = self._interior.split(weights)
                inside = self._interior.outputs.gradients(self._inside, inside)
                at_stages = np.zeros((len(inside), *self.stages.shape[2:]))
                at_stages[:, :-1, stage.states] = inside[..., :used]
                at_stages = at_stages.reshape(self.stages.shape)
            added, gradients = np.zeros_like(self.states), stage.gradients(self._points, weights)
            added[:, stage.states], direct = gradients[:, :used], gradients[:, used:]
            if self._interior:
                direct = direct + inside[..., used:].sum(axis=1)
            by_interval = added.reshape(self._rollout.ends.shape)
            by_interval[:, -1] += end_weights
            if len(self._adjoints) > 1:  # keep the first, which is that of a solver's iterate
                self._adjoints.popitem()
            self._adjoints[key] = self._rollout.adjoint(by_interval, at_stages), direct
        return self._adjoints[key]

    def hessian(self, weights: ArrayLike, cost_weight: float = 0.0) -> Array:
        """Compute the exact Hessian of a weighted sum of `outputs` and `costs`, as in a Lagrangian.

        Args:
            weights: The weight of each output in each sample, with shape (samples, outputs).
            cost_weight: The weight of the sum of `costs`.

        Returns:
            A symmetric matrix with a row and a column for each entry of the flattened input
            sequence. With multiple shooting, there is one matrix for each control interval.

        Raises:
            InputError: The horizon is too long for the dense derivatives of single shooting.
            ValueError: `weights` cannot be broadcast to the shape of `outputs`.
        """
        joined = np.full(self.values.shape, float(cost_weight))
        joined[:, :-1] = weights
        hessians = self.hessians(joined, np.zeros_like(self.ends))
        return hessians[0] if len(hessians) == 1 else hessians

    @np.errstate(invalid="ignore")
    def gauss_newton_hessians(self, weights: Array, tangents: Tangents | None = None) -> Array:
        """For each shooting interval, of `weights` . `values` if the model were linear."""
        tangents = tangents or self._in_all_moves
        if self._stage_hessian is None or not np.array_equal(self._stage_hessian[0], weights):
            self._stage_hessian = (weights.copy(), self._half_hessian_triplets(weights))
        at_ends, *inside = self._stage_hessian[1]
        half = _projected(at_ends, tangents.watched)
        if inside and len(inside[0][1]):
            half += _projected(inside[0], tangents.interior)
        return half + half.mT

    def _half_hessian_triplets(self, weights: Array) -> list[_Triplets]:
        """At the samples' ends, and then at any interior points."""
        if self._interior is None:
            return [self._stage.half_hessian_triplets(self._points, weights)]
        at_ends, inside = self._interior.split(weights)
        return [
            self._stage.half_hessian_triplets(self._points, at_ends),
            self._interior.outputs.half_hessian_triplets(self._inside, inside),
        ]

    @np.errstate(invalid="ignore")
    def hessians(
        self, weights: Array, end_weights: Array, tangents: Tangents | None = None
    ) -> Array:
        """For each shooting interval, of `weights` . `values` + `end_weights` . `ends`."""
        tangents = tangents or self._in_all_moves
        half = tangents.half_hessians(self._adjoint(weights, end_weights)[0])
        return half + half.mT + self.gauss_newton_hessians(weights, tangents)
