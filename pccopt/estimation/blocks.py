"""Linear least squares in shared parameters and in each episode's own initial states."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array


class Block(NamedTuple):
    """An episode's weighted residuals, and their Jacobians in the parameters and its states."""

    residuals: Array
    by_parameters: Array
    by_states: Array


class Reduced(NamedTuple):
    """What is left when the states are eliminated. The last column is that of the residuals.

    Attributes:
        data: The rows of the readings.
        penalties: The rows of the states' penalties.
        states: The best step of all states is minus this matrix times (parameters' step, 1).
        leverages: How much of each reading the states take up.
        variances: Of the states, if the parameters were known.
    """

    data: Array
    penalties: Array
    states: Array
    leverages: Array
    variances: Array


class BlockJacobian:
    """The unknowns are the parameters, then the states of each episode. Work is linear in those."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks, self.parameters = blocks, blocks[0].by_parameters.shape[1]
        edges = np.cumsum([self.parameters, *(each.by_states.shape[1] for each in blocks)])
        self._places = [slice(*pair) for pair in itertools.pairwise(edges.tolist())]
        self.residuals = np.concatenate([each.residuals for each in blocks])
        shared = np.concatenate([each.by_parameters for each in blocks])
        columns = [(shared, self.residuals), *((b.by_states, b.residuals) for b in blocks)]
        self.norms = np.concatenate([np.linalg.norm(each, axis=0) for each, _ in columns])
        self.gradient = np.concatenate([residuals @ each for each, residuals in columns])

    def times(self, step: Array) -> Array:
        parts = [
            block.by_parameters @ step[: self.parameters] + block.by_states @ step[place]
            for block, place in zip(self._blocks, self._places, strict=True)
        ]
        return np.concatenate(parts)

    def reduced(self, weights: Array, targets: Array) -> Reduced:
        """With the penalty (weight (step - target))² on each state. Weights are positive."""
        parts = []
        for (residuals, shared, own), place in zip(self._blocks, self._places, strict=True):
            weight, rows = weights[place], len(residuals)
            rest = np.zeros((rows + len(weight), self.parameters + 1))
            rest[:rows, :-1], rest[:, -1] = shared, np.append(residuals, -weight * targets[place])
            scale = np.hypot(weight, self.norms[place])
            basis, triangle = np.linalg.qr(np.vstack([own, np.diag(weight)]) / scale)
            inverse, along = np.linalg.inv(triangle) / scale[:, None], basis.T @ rest
            rest -= basis @ along
            sums = ((each**2).sum(axis=1) for each in (basis[:rows], inverse))
            parts.append((rest[:rows], rest[rows:], inverse @ along, *sums))
        return Reduced(*map(np.concatenate, zip(*parts, strict=True)))

    def solve(self, weights: Array, targets: Array) -> Array:
        """The step that minimises the residuals and such a penalty on every unknown."""
        count, reduced = self.parameters, self.reduced(weights, targets)
        own = np.column_stack([np.diag(weights[:count]), -(weights * targets)[:count]])
        rows = np.vstack([reduced.data, reduced.penalties, own])
        scale = np.hypot(weights, self.norms)[:count]
        step = np.linalg.lstsq(rows[:, :-1] / scale, -rows[:, -1])[0] / scale
        return np.append(step, -reduced.states @ np.append(step, 1))
