"""The two networks as one correction to the physics, with its derivatives."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field
from pyomo.environ import Expr_if, exp

from pccopt.hybrid.network import Layer
from pccopt.numerics.arrays import Array
from pccopt.numerics.shared import SharedByCopies
from pccopt.settings import Settings
from pccopt.system.catalogue import Block


def spread(values: Array, typical: Array) -> Array:
    """Each column's standard deviation, or zero if it moves by no more than rounding."""
    deviation: Array = values.std(axis=0)
    return np.where(deviation > 1e-7 * typical, deviation, 0.0)


class Scaling(Settings):
    """The networks see (value - mean) / scale. A scale of zero marks a value that never moves.

    `mean` and `scale` run over the differential states, the algebraic states and the conditions.
    With a `load_range`, the last condition is the load. Outside that range it is held at the edge,
    and the correction fades over `load_fade`.
    """

    mean: list[float]
    scale: list[float]
    residual_mean: list[float]
    residual_scale: list[float]
    load_range: tuple[float, float] | None = (0.0, 1.0)
    load_fade: float = Field(default=0.1, gt=0)

    def reciprocal(self) -> Array:
        scale = np.array(self.scale)
        return np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)

    def trusted(self, inputs: Array) -> Array:
        """The weight of the correction. The load among the networks' inputs is held in place."""
        if self.load_range is None:
            return np.ones((len(inputs), 1))
        load = inputs[:, -1:].copy()
        inputs[:, -1:] = seen = np.minimum(np.maximum(load, self.load_range[0]), self.load_range[1])
        trust: Array = np.exp(-(((load - seen) / self.load_fade) ** 2))
        return trust


class _Weights(NamedTuple):
    """The scaling is folded in, and both first layers are one matrix."""

    first: Any
    first_bias: Any
    inferred: Any
    inferred_bias: Any
    from_inferred: Any
    last: Any
    last_bias: Any


class _Activations(NamedTuple):
    inference: Array
    residual: Array
    trust: Array


class NetworkCorrection(SharedByCopies):
    """residual(x, inference(x, conditions), conditions), each network having one tanh layer."""

    def __init__(
        self, inference: list[Layer], residual: list[Layer], scaling: Scaling, conditions: int
    ) -> None:
        self.inference, self.residual, self.scaling = inference, residual, scaling
        self.differential = len(scaling.residual_scale)
        self._conditions, self._size = conditions, len(scaling.mean) - conditions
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

    def _hidden(self, states: Array, rows: Array, weights: _Weights) -> tuple[_Activations, Array]:
        inputs = np.concatenate([states, rows[:, : self._conditions]], axis=1)
        trust = self.scaling.trusted(inputs)
        inputs -= self._mean
        sums = inputs.astype(weights.first.dtype, copy=False) @ weights.first
        sums += weights.first_bias
        inference = np.tanh(sums[:, : self._split])
        inferred = inference @ weights.inferred + weights.inferred_bias
        residual = inferred @ weights.from_inferred
        residual += sums[:, self._split :]
        return _Activations(inference, np.tanh(residual, out=residual), trust), inferred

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

    def linearise(self, states: Array, rows: Array) -> list["_Local"]:
        hidden, _ = self._hidden(states, rows, self._exact)
        return [_Local(self._exact, _Activations(*each)) for each in zip(*hidden, strict=True)]

    def embed(self, block: Block, states: Sequence[Any], conditions: Sequence[Any]) -> list[Any]:
        from pccopt.hybrid.embedding import Network  # OMLT is slow to import

        scaling, reciprocal = self.scaling, self.scaling.reciprocal().tolist()
        seen, trust = list(conditions), 1.0
        if scaling.load_range is not None and scaling.load_range != (0, 1):
            (lowest, highest), load = scaling.load_range, conditions[-1]
            seen[-1] = Expr_if(load <= lowest, lowest, Expr_if(load <= highest, load, highest))
            trust = exp(-(((load - seen[-1]) / scaling.load_fade) ** 2))
        x, given = (
            [(each - scaling.mean[i]) * reciprocal[i] for i, each in enumerate(values, first)]
            for values, first in ((states, 0), (seen, self._size))
        )
        z = []
        if self._size > self.differential:
            block.inference = Network(self.inference, x + given)
            inferred = block.inference.outputs.items()
            z = [each * float(reciprocal[len(x) + i] > 0) for i, each in inferred]
        block.residual = Network(self.residual, x + z + given)
        return [
            trust * (scaling.residual_mean[i] + scaling.residual_scale[i] * output)
            for i, output in block.residual.outputs.items()
        ]

    def initialize(self, block: Block) -> None:
        if self._size > self.differential:
            block.inference.initialize()
        block.residual.initialize()


class _Local:
    """The correction's derivatives in one sample."""

    def __init__(self, weights: _Weights, at: _Activations) -> None:
        self._weights, self._at, self._split = weights, at, len(at.inference)
        self._inference = 1 - at.inference**2
        self._residual = at.trust * (1 - at.residual**2)

    def push(self, seeds: Array, ends: Array) -> None:
        weights, split = self._weights, self._split
        self._sums = sums = seeds.T @ weights.first[: len(seeds)]  # inside each tanh
        sums[:, split:] += (
            (sums[:, :split] * self._inference) @ weights.inferred @ weights.from_inferred
        )
        ends[: len(weights.last_bias)] += weights.last.T @ (sums[:, split:] * self._residual).T

    def pull(self, costate: Array, gradient: Array) -> Array:
        weights = self._weights
        residual = self._residual * (weights.last @ costate[: len(weights.last_bias)])
        inference = self._inference * (weights.inferred @ (weights.from_inferred @ residual))
        slopes = np.concatenate([inference, residual])
        gradient += weights.first[: len(gradient)] @ slopes
        bends = -2 * slopes * np.concatenate([self._at.inference, self._at.residual])
        hessian: Array = (self._sums * bends) @ self._sums.T
        return hessian
