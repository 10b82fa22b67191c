"""The trajectory of one plan, and its derivatives."""

import functools
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array, Indices
from pccopt.control.costs import Costs
from pccopt.control.horizon import check_condensing
from pccopt.pickling import Picklable
from pccopt.system.model import DiscreteModel
from pccopt.system.rollout import Rollout
from pccopt.system.sweeps import Adjoint, Tangents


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
    """One plan's trajectory, with exact derivatives in its flattened moves.

    If it was given `states`, each sample's derivatives are in its own move's start and inputs.

    Attributes:
        outputs: The limited quantities at the end of each sample.
        costs: The smooth cost of each sample.
        states: The state at the end of each sample.
    """

    def __init__(
        self,
        problem: _Problem,
        moves: Array,
        states: Array | None,
        guess: Array | None = None,
        earlier: Self | None = None,
    ) -> None:
        self._stage, rows = problem.costs.terms.stage, problem.rows(moves)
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
        self._stage_hessian: tuple[Array, tuple[Array, Indices, Indices]] | None = None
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

    @np.errstate(invalid="ignore")
    def derivatives_in(self, tangents: Tangents) -> Array:
        """Of the `values`, in the directions that `along` was given."""
        watched = tangents.watched.reshape(len(self.values), *tangents.watched.shape[2:])
        entries, rows, columns = self._stage.jacobian_triplets(self._points)
        derivatives = np.zeros((*self.values.shape, watched.shape[-1]))
        if len(rows):
            firsts = np.flatnonzero(np.append(True, rows[1:] != rows[:-1]))
            terms = entries[..., None] * watched[:, columns]
            derivatives[:, rows[firsts]] = np.add.reduceat(terms, firsts, axis=1)
        return derivatives

    @property
    def end_derivatives(self) -> Array:
        return self._in_all_moves.last

    @property
    def jacobian(self) -> Array:
        """Of the `outputs`, with the shape (samples, outputs, inputs * moves)."""
        return self.derivatives[:, :-1]

    @property
    def gradients(self) -> Array:
        """Of the `costs`, with a row for each sample."""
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
            added, gradients = np.zeros_like(self.states), stage.gradients(self._points, weights)
            added[:, stage.states] = gradients[:, : len(stage.states)]
            by_interval = added.reshape(self._rollout.ends.shape)
            by_interval[:, -1] += end_weights
            if len(self._adjoints) > 1:  # keep the first, which is that of a solver's iterate
                self._adjoints.popitem()
            sweep = self._rollout.adjoint(by_interval)
            self._adjoints[key] = sweep, gradients[:, len(stage.states) :]
        return self._adjoints[key]

    def hessian(self, weights: ArrayLike, cost_weight: float = 0.0) -> Array:
        """Of the sum of `weights` times `outputs` and `cost_weight` times `costs`."""
        joined = np.full(self.values.shape, float(cost_weight))
        joined[:, :-1] = weights
        hessians = self.hessians(joined, np.zeros_like(self.ends))
        return hessians[0] if len(hessians) == 1 else hessians

    @np.errstate(invalid="ignore")
    def gauss_newton_hessians(self, weights: Array, tangents: Tangents | None = None) -> Array:
        """For each shooting interval, of `weights` . `values` if the model were linear."""
        watched = (tangents or self._in_all_moves).watched
        if self._stage_hessian is None or not np.array_equal(self._stage_hessian[0], weights):
            triplets = self._stage.half_hessian_triplets(self._points, weights)
            self._stage_hessian = (weights.copy(), triplets)
        entries, rows, columns = self._stage_hessian[1]
        intervals, samples, _, directions = watched.shape
        flat = (intervals, samples * len(rows), directions)
        left = entries.reshape(intervals, samples, len(rows), 1) * watched[:, :, rows]
        half: Array = left.reshape(flat).mT @ watched[:, :, columns].reshape(flat)
        return half + half.mT

    @np.errstate(invalid="ignore")
    def hessians(
        self, weights: Array, end_weights: Array, tangents: Tangents | None = None
    ) -> Array:
        """For each shooting interval, of `weights` . `values` + `end_weights` . `ends`."""
        tangents = tangents or self._in_all_moves
        half = tangents.half_hessians(self._adjoint(weights, end_weights)[0])
        return half + half.mT + self.gauss_newton_hessians(weights, tangents)
