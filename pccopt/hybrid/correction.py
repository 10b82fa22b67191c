"""The two networks as one correction to the physics, with its derivatives."""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from pccopt.hybrid.network import Layer
from pccopt.numerics.arrays import Array
from pccopt.settings import Settings

CONTROLS = 3


class Scaling(Settings):
    """The networks see (value - mean) / scale. A scale of zero marks a value that never moves.

    `mean` and `scale` run over the differential states, the algebraic states and the conditions.
    Outside `load_range` the load is held at its edge, and the correction fades over `load_fade`.
    """

    mean: list[float]
    scale: list[float]
    residual_mean: list[float]
    residual_scale: list[float]
    load_range: tuple[float, float] = (0.0, 1.0)
    load_fade: float = Field(default=0.1, gt=0)

    def reciprocal(self) -> Array:
        scale = np.array(self.scale)
        return np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)

    def trusted(self, load: Array) -> tuple[Array, Array]:
        """The load that the networks see, and the weight of their correction."""
        seen = np.minimum(np.maximum(load, self.load_range[0]), self.load_range[1])
        return seen, np.exp(-(((load - seen) / self.load_fade) ** 2))


class _Weights(NamedTuple):
    """The scaling is folded in, and both first layers are one matrix."""

    first: Any
    first_bias: Any
    inferred: Any
    inferred_bias: Any
    from_inferred: Any
    last: Any
    last_bias: Any


class Activations(NamedTuple):
    inference: Array
    residual: Array
    trust: Array


class Correction:
    """residual(x, inference(x, u, load), u, load), each network having one tanh layer."""

    def __init__(self, inference: list[Layer], residual: list[Layer], scaling: Scaling) -> None:
        self.inference, self.residual, self.scaling = inference, residual, scaling
        self.differential = len(scaling.residual_scale)
        self._size = len(scaling.mean) - CONTROLS - 1
        algebraic = np.arange(self.differential, self._size)
        mean, reciprocal = np.array(scaling.mean), scaling.reciprocal()
        self._algebraic = (mean[algebraic], np.array(scaling.scale)[algebraic])
        self._mean, self._split = mean, len(inference[0].biases)
        first = np.hstack(
            [
                np.insert(inference[0].weights, [self.differential] * len(algebraic), 0, axis=0),
                residual[0].weights,
            ]
        )
        first[algebraic] = 0  # the residual network sees the inferred ones
        output_scale = np.array(scaling.residual_scale)
        self._exact = _Weights(
            first * reciprocal[:, None],
            np.concatenate([inference[0].biases, residual[0].biases]),
            np.ascontiguousarray(inference[1].weights),
            inference[1].biases,
            residual[0].weights[algebraic] * (reciprocal[algebraic, None] > 0),
            np.ascontiguousarray(residual[1].weights * output_scale),
            residual[1].biases * output_scale + scaling.residual_mean,
        )
        self._rough = _Weights(*(array.astype(np.float32) for array in self._exact))

    def _hidden(self, states: Array, rows: Array, weights: _Weights) -> tuple[Activations, Array]:
        load, trust = self.scaling.trusted(rows[:, CONTROLS : CONTROLS + 1])
        inputs = np.concatenate([states, rows[:, :CONTROLS], load], axis=1)
        inputs -= self._mean
        sums = inputs.astype(weights.first.dtype, copy=False) @ weights.first
        sums += weights.first_bias
        inference = np.tanh(sums[:, : self._split])
        inferred = inference @ weights.inferred + weights.inferred_bias
        residual = inferred @ weights.from_inferred
        residual += sums[:, self._split :]
        return Activations(inference, np.tanh(residual, out=residual), trust), inferred

    def infer(self, states: Array, rows: Array) -> Array:
        mean, scale = self._algebraic
        inferred: Array = mean + scale * self._hidden(states, rows, self._exact)[1]
        return inferred

    def apply(self, ends: Array, states: Array, rows: Array, *, rough: bool = False) -> None:
        """Add to the physics' `ends` the correction for samples that start at `states`."""
        weights = self._rough if rough else self._exact
        hidden, _ = self._hidden(states, rows, weights)
        ends[:, : self.differential] += hidden.trust * (
            hidden.residual @ weights.last + weights.last_bias
        )

    def activations(self, states: Array, rows: Array) -> list[Activations]:
        hidden, _ = self._hidden(states, rows, self._exact)
        return [Activations(*each) for each in zip(*hidden, strict=True)]

    def push(self, at: Activations, seeds: Array, ends: Array) -> Array:
        """Add the directional derivatives to `ends`. Return those of the sums inside each tanh."""
        weights = self._exact
        sums: Array = seeds @ weights.first[:-1]
        inferred = (sums[:, : self._split] * (1 - at.inference**2)) @ weights.inferred
        sums[:, self._split :] += inferred @ weights.from_inferred
        slopes = at.trust * (1 - at.residual**2)
        ends[:, : self.differential] += (sums[:, self._split :] * slopes) @ weights.last
        return sums

    def pull(self, at: Activations, costate: Array, gradient: Array) -> Array:
        """Add the gradient of costate . correction. Return its second derivative in each sum."""
        weights = self._exact
        residual = at.trust * (1 - at.residual**2) * (weights.last @ costate[: self.differential])
        inference = (1 - at.inference**2) * (weights.inferred @ (weights.from_inferred @ residual))
        slopes = np.concatenate([inference, residual])
        gradient += weights.first[: self._size] @ slopes
        return -2 * slopes * np.concatenate([at.inference, at.residual])
