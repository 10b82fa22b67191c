"""The inference and residual networks as one correction to the physics, with its derivatives."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field
from pyomo.environ import Expr_if, exp

from pccopt.arrays import Array
from pccopt.copying import SharedByCopies
from pccopt.hybrid.tensors import Layer
from pccopt.integrate.kernel.jit import Library, vector_lanes
from pccopt.integrate.kernel.link import Link
from pccopt.integrate.kernel.networks import NetworkRoutines, Weights
from pccopt.settings import Settings
from pccopt.system.catalogue import Block
from pccopt.system.correction import CorrectionRoutines


def standard_deviation(values: Array, typical: Array) -> Array:
    """Each column's standard deviation, or zero if it moves by no more than rounding."""
    deviation: Array = values.std(axis=0)
    return np.where(deviation > 1e-7 * typical, deviation, 0.0)


class Scaling(Settings):
    """The networks take (value - mean) / scale. A scale of zero marks a constant value.

    `mean` and `scale` run over the differential states, the algebraic states, the inputs and the
    disturbances. With a `load_range`, the last of these is the load. Outside that range it is
    clipped, and the correction fades over `load_fade`.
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

    def correction_weight(self, inputs: Array) -> Array:
        """The weight of the correction, from 0 to 1. The load in `inputs` is clipped in place."""
        if self.load_range is None:
            return np.ones((len(inputs), 1))
        load = inputs[:, -1:].copy()
        inputs[:, -1:] = clipped = np.minimum(
            np.maximum(load, self.load_range[0]), self.load_range[1]
        )
        weight: Array = np.exp(-(((load - clipped) / self.load_fade) ** 2))
        return weight


class _Activations(NamedTuple):
    inference: Array
    residual: Array
    weight: Array


class NetworkCorrection(SharedByCopies):
    """residual(x, inference(x, u, d), u, d), where each network has one tanh layer."""

    def __init__(
        self,
        inference: list[Layer],
        residual: list[Layer],
        scaling: Scaling,
        conditions: int,
        controls: int,
    ) -> None:
        self.inference, self.residual, self.scaling = inference, residual, scaling
        self.differential, self._controls = len(scaling.residual_scale), controls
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
        self._float64 = Weights(
            first * reciprocal[:, None],
            np.concatenate([inference[0].biases, residual[0].biases]),
            np.ascontiguousarray(inference[1].weights),
            inference[1].biases,
            residual[0].weights[algebraic] * (reciprocal[algebraic, None] > 0),
            np.ascontiguousarray(residual[1].weights * output_scale),
            residual[1].biases * output_scale + scaling.residual_mean,
        )
        self._float32 = Weights(*(array.astype(np.float32) for array in self._float64))

    @property
    def input_weights(self) -> Array:
        """From the inputs to the hidden units of both networks."""
        weights: Array = self._float64.first[self._size : self._size + self._controls]
        return weights

    def _hidden(self, states: Array, rows: Array, weights: Weights) -> tuple[_Activations, Array]:
        inputs = np.concatenate([states, rows[:, : self._conditions]], axis=1)
        weight = self.scaling.correction_weight(inputs)
        inputs -= self._mean
        sums = inputs.astype(weights.first.dtype, copy=False) @ weights.first
        sums += weights.first_bias
        inference = np.tanh(sums[:, : self._split])
        inferred = inference @ weights.inferred + weights.inferred_bias
        residual = inferred @ weights.from_inferred
        residual += sums[:, self._split :]
        return _Activations(inference, np.tanh(residual, out=residual), weight), inferred

    def infer(self, states: Array, rows: Array) -> Array:
        mean, scale = self._algebraic
        inferred: Array = mean + scale * self._hidden(states, rows, self._float64)[1]
        return inferred

    def apply(self, ends: Array, states: Array, rows: Array, *, loose: bool = False) -> None:
        """Add to the physics' `ends` the correction for samples that start at `states`."""
        weights = self._float32 if loose else self._float64
        hidden, _ = self._hidden(states, rows, weights)
        ends[:, : self.differential] += hidden.weight * (
            hidden.residual @ weights.last + weights.last_bias
        )

    @functools.cached_property
    def _compiled(self) -> tuple[Library, Array]:
        algebraic = np.arange(self.differential, self._size)
        weights = self._float64._replace(first=np.delete(self._float64.first, algebraic, axis=0))
        mean = self._mean[: self.differential]
        routines = NetworkRoutines(weights, mean, self._size, self._controls, vector_lanes())
        return Library(routines.identity, routines.emit), routines.packed

    def link(self, routine: str, given: Array, *out: Array) -> Link:
        library, packed = self._compiled
        arrays = (packed, np.ascontiguousarray(given), *out)
        return Link(library.address(routine), library.workspace(), *arrays)

    def centred(self, rows: Array) -> Array:
        conditions = rows.reshape(-1, rows.shape[-1])[:, : self._conditions].copy()
        weight = self.scaling.correction_weight(conditions)
        return np.hstack([conditions - self._mean[self._size :], weight])

    def apply_link(self, rows: Array, ends: Array) -> Link:
        given = self.centred(rows)
        return self.link(
            "apply", given, ends, np.empty((len(given), len(self._float64.first_bias)))
        )

    def routines(self) -> CorrectionRoutines:
        hidden = len(self._float64.first_bias)
        return CorrectionRoutines(*self._compiled, hidden, self._split)

    def linearise(self, states: Array, rows: Array) -> "_LocalCorrection":
        hidden, _ = self._hidden(np.concatenate(states), np.concatenate(rows), self._float64)
        units = np.hstack([hidden.inference, hidden.residual])
        derivatives = 1 - units**2
        derivatives[:, self._split :] *= hidden.weight
        return _LocalCorrection(
            self, *(each.reshape(*rows.shape[:2], -1) for each in (units, derivatives))
        )

    def embed(self, block: Block, states: Sequence[Any], conditions: Sequence[Any]) -> list[Any]:
        from pccopt.hybrid.embedding import Network  # OMLT is slow to import

        scaling, reciprocal = self.scaling, self.scaling.reciprocal().tolist()
        clipped, weight = list(conditions), 1.0
        if scaling.load_range is not None and scaling.load_range != (0, 1):
            (lowest, highest), load = scaling.load_range, conditions[-1]
            clipped[-1] = Expr_if(load <= lowest, lowest, Expr_if(load <= highest, load, highest))
            weight = exp(-(((load - clipped[-1]) / scaling.load_fade) ** 2))
        x, given = (
            [(each - scaling.mean[i]) * reciprocal[i] for i, each in enumerate(values, first)]
            for values, first in ((states, 0), (clipped, self._size))
        )
        z = []
        if self._size > self.differential:
            block.inference = Network(self.inference, x + given)
            inferred = block.inference.outputs.items()
            z = [each * float(reciprocal[len(x) + i] > 0) for i, each in inferred]
        block.residual = Network(self.residual, x + z + given)
        return [
            weight * (scaling.residual_mean[i] + scaling.residual_scale[i] * output)
            for i, output in block.residual.outputs.items()
        ]

    def initialize(self, block: Block) -> None:
        if self._size > self.differential:
            block.inference.initialize()
        block.residual.initialize()


class _LocalCorrection:
    """The hidden units in each sample of each item, and their derivatives."""

    def __init__(self, correction: NetworkCorrection, units: Array, derivatives: Array) -> None:
        self._link, self._units, self._derivatives = correction.link, units, derivatives
        self._from_inputs = correction.input_weights

    def forward_link(self, samples: slice, directions: int) -> Link:
        derivatives = self._derivatives[:, samples]
        return self._link("forward", derivatives, np.empty((*derivatives.shape, directions)))

    def adjoint_link(self) -> Link:
        return self._link("adjoint", self._derivatives, np.empty(self._derivatives.shape))

    def input_gradients(self, adjoint: Link) -> Array:
        gradients: Array = adjoint.arrays[-1] @ self._from_inputs.T
        return gradients

    def half_hessians(self, samples: slice, forward: Link, adjoint: Link) -> Array:
        sums = forward.arrays[-1]
        second = -adjoint.arrays[-1][:, samples] * self._units[:, samples]  # tanh'' = -2 tanh tanh'
        flat = (len(sums), -1, sums.shape[-1])
        half: Array = (sums * second[..., None]).reshape(flat).mT @ sums.reshape(flat)
        return half
