"""Exact first and second derivatives of a rollout in the moves that drive it."""

import functools

import numpy as np

from pccopt.hybrid.correction import CONTROLS, Activations
from pccopt.numerics.arrays import Array, Indices
from pccopt.voyage.models import PhysicalModel


class Rollout:
    """One trajectory. `move_of` gives each sample's move; a direction is one input of one move."""

    def __init__(self, model: PhysicalModel, start: Array, rows: Array, move_of: Indices) -> None:
        self.model, self.rows, self.move_of = model, rows, move_of
        self.states = np.empty((len(rows) + 1, len(start)))
        self.stages = np.empty((len(rows), model.elements * model.points, len(start)))
        self.states[0] = start
        for k in range(len(rows)):
            self.states[k + 1], self.stages[k] = model.advance(
                self.states[k : k + 1], rows[k : k + 1]
            )

    @functools.cached_property
    def _factors(self) -> Array:
        return self.model.radau.linearise(self.stages, self.rows)

    @functools.cached_property
    def _activations(self) -> list[Activations]:
        correction = self.model.correction
        return [] if correction is None else correction.activations(self.states[:-1], self.rows)

    def _push(self, k: int, seeds: Array) -> tuple[Array, Array, Array | None]:
        ends, stages = self.model.radau.push(self._factors[k], seeds)
        if self.model.correction is None:
            return ends, stages, None
        return ends, stages, self.model.correction.push(self._activations[k], seeds, ends)

    def transition(self, k: int) -> Array:
        """The derivative of sample k's end in its differential start and its inputs."""
        size, differential = self.states.shape[1], self.model.equations.dae.differential
        seeds = np.delete(np.eye(size + CONTROLS), np.s_[differential:size], axis=0)
        return self._push(k, seeds)[0].T

    @functools.cached_property
    def _pushed(self) -> list[tuple[Array, Array, Array | None]]:
        size = self.states.shape[1]
        seeds = np.zeros((CONTROLS * (self.move_of[-1] + 1), size + CONTROLS))
        pushed = []
        for k, move in enumerate(self.move_of):
            # Later moves cannot act yet, so their directions are left out.
            active = seeds[: CONTROLS * (move + 1)]
            if k == 0 or move != self.move_of[k - 1]:
                active[:, size:] = 0
                active[-CONTROLS:, size:] = np.eye(CONTROLS)
            pushed.append(self._push(k, active))
            active[:, :size] = pushed[-1][0]
        return pushed

    def jacobian(self, states: Indices) -> Array:
        """The derivatives of some states at each sample's end: (samples, states, directions)."""
        jacobian = np.zeros((len(self.rows), len(states), len(self._pushed[-1][0])))
        for k, (ends, _, _) in enumerate(self._pushed):
            jacobian[k, :, : len(ends)] = ends[:, states].T
        return jacobian

    def hessian(self, states: Indices, weights: Array) -> Array:
        """The second derivatives of the sum of `weights` times those states, by an adjoint."""
        radau, correction = self.model.radau, self.model.correction
        hessian = np.zeros((len(self._pushed[-1][0]),) * 2)
        multipliers = np.empty_like(self.stages)
        costate = np.zeros((1, self.states.shape[1]))
        for k in reversed(range(len(self.rows))):
            costate[0, states] += weights[k]
            gradient, multipliers[k] = radau.pull(self._factors[k : k + 1], costate)
            sums = self._pushed[k][2]
            if correction is not None and sums is not None:
                bends = correction.pull(self._activations[k], costate[0], gradient[0])
                hessian[: len(sums), : len(sums)] += (sums * bends) @ sums.T
            costate = gradient
        # In batches that fill the vector lanes and still fit the cache.
        for first in range(0, len(self.rows), 8):
            batch = slice(first, first + 8)
            tangents = [stages for _, stages, _ in self._pushed[batch]]
            count = len(tangents[-1])
            pushed = np.zeros((len(tangents), *tangents[0].shape[1:], count))
            for padded, tangent in zip(pushed, tangents, strict=True):
                padded[..., : len(tangent)] = tangent.transpose(1, 2, 0)
            hessian[:count, :count] += radau.curvature(
                self.stages[batch], self.rows[batch], multipliers[batch], pushed
            )
        return hessian
