"""The trajectory of one plan, and its derivatives."""

import functools
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array, Indices
from pccopt.control.costs import Costs
from pccopt.control.horizon import check_condensing
from pccopt.pickling import Picklable
from pccopt.system.model import DiscreteModel
from pccopt.system.rollout import Rollout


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
        self, problem: _Problem, moves: Array, states: Array | None, guess: Array | None = None
    ) -> None:
        self._stage, rows = problem.costs.terms.stage, problem.rows(moves)
        self._model, self._moves = problem.model, len(moves)
        starts = problem.start[None] if states is None else np.vstack([problem.start, states[:-1]])
        self._rollout = Rollout(
            problem.model,
            starts,
            rows.reshape(len(starts), len(rows) // len(starts), -1),
            problem.move_of if len(starts) == 1 else None,
            free=states is not None,
            watched=self._stage.varied,
            guess=guess,
        )
        self.expected_stages = self._rollout.expected_stages
        self.ends = self._rollout.ends[:, -1]
        self.states = self._rollout.ends.reshape(len(rows), -1)
        self._points = problem.points(self.states[:, self._stage.states], rows)
        self.values = self._stage.values.each(self._points)
        self.outputs, self.costs = self.values[:, :-1], self.values[:, -1]

    @functools.cached_property
    def _tangents(self) -> Array:
        if len(self.ends) == 1:
            check_condensing(self._model, self._moves, len(self.values))
        tangents = self._rollout.tangents
        return tangents.reshape(len(self.values), *tangents.shape[2:])

    @functools.cached_property
    @np.errstate(invalid="ignore")
    def derivatives(self) -> Array:
        """Of the `values`."""
        tangents = self._tangents
        entries, rows, columns = self._stage.jacobian_triplets(self._points)
        derivatives = np.zeros((*self.values.shape, self._rollout.directions))
        if len(rows):
            firsts = np.flatnonzero(np.append(True, rows[1:] != rows[:-1]))
            terms = entries[..., None] * tangents[:, columns]
            derivatives[:, rows[firsts]] = np.add.reduceat(terms, firsts, axis=1)
        return derivatives

    @property
    def end_derivatives(self) -> Array:
        return self._rollout.last_tangents

    @property
    def jacobian(self) -> Array:
        """Of the `outputs`, with the shape (samples, outputs, inputs * moves)."""
        return self.derivatives[:, :-1]

    @property
    def gradients(self) -> Array:
        """Of the `costs`, with a row for each sample."""
        return self.derivatives[:, -1]

    def hessian(self, weights: ArrayLike, cost_weight: float = 0.0) -> Array:
        """Of the sum of `weights` times `outputs` and `cost_weight` times `costs`."""
        joined = np.full(self.values.shape, float(cost_weight))
        joined[:, :-1] = weights
        hessians = self.hessians(joined, np.zeros_like(self.ends))
        return hessians[0] if len(hessians) == 1 else hessians

    @np.errstate(invalid="ignore")
    def gauss_newton_hessians(self, weights: Array) -> Array:
        """For each shooting interval, of `weights` . `values` if the model were linear."""
        entries, rows, columns = self._stage.half_hessian_triplets(self._points, weights)
        intervals = len(self.ends)
        flat = (intervals, len(self.values) // intervals * len(rows), self._rollout.directions)
        left = (entries[..., None] * self._tangents[:, rows]).reshape(flat)
        half: Array = left.mT @ self._tangents[:, columns].reshape(flat)
        return half + half.mT

    @np.errstate(invalid="ignore")
    def hessians(self, weights: Array, end_weights: Array) -> Array:
        """For each shooting interval, of `weights` . `values` + `end_weights` . `ends`."""
        of_stage = self.gauss_newton_hessians(weights)
        stage, added = self._stage, np.zeros_like(self.states)
        added[:, stage.states] = stage.gradients(self._points, weights)[:, : len(stage.states)]
        by_interval = added.reshape(self._rollout.ends.shape)
        by_interval[:, -1] += end_weights
        half = self._rollout.half_hessians(by_interval)
        return half + half.mT + of_stage
