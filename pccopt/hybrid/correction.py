"""The two networks as one correction to the physics, with its derivatives."""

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


class _Activations(NamedTuple):
    inference: Array
    residual: Array
    trust: Array


class NetworkCorrection(SharedByCopies):
    """residual(x, inference(x, conditions), conditions), each network having one tanh layer."""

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
        self._exact = Weights(
            first * reciprocal[:, None],
            np.concatenate([inference[0].biases, residual[0].biases]),
            np.ascontiguousarray(inference[1].weights),
            inference[1].biases,
            residual[0].weights[algebraic] * (reciprocal[algebraic, None] > 0),
            np.ascontiguousarray(residual[1].weights * output_scale),
            residual[1].biases * output_scale + scaling.residual_mean,
        )
        self._rough = Weights(*(array.astype(np.float32) for array in self._exact))

    def _hidden(self, states: Array, rows: Array, weights: Weights) -> tuple[_Activations, Array]:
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

    @functools.cached_property
    def _compiled(self) -> tuple[Library, Array]:
        unseen = np.arange(self.differential, self._size)
        weights = self._exact._replace(first=np.delete(self._exact.first, unseen, axis=0))
        mean = self._mean[: self.differential]
        routines = NetworkRoutines(weights, mean, self._size, self._controls, vector_lanes())
        return Library(routines.identity, routines.emit), routines.packed

    def link(self, routine: str, given: Array, out: Array) -> Link:
        library, packed = self._compiled
        arrays = (packed, np.ascontiguousarray(given), out)
        return Link(library.address(routine), library.workspace(), *arrays)

    def applying(self, rows: Array, ends: Array) -> Link:
        conditions = rows.reshape(-1, rows.shape[-1])[:, : self._conditions].copy()
        trust = self.scaling.trusted(conditions)
        return self.link("apply", np.hstack([conditions - self._mean[self._size :], trust]), ends)

    def linearise(self, states: Array, rows: Array) -> "_Local":
        hidden, _ = self._hidden(np.concatenate(states), np.concatenate(rows), self._exact)
        units = np.hstack([hidden.inference, hidden.residual])
        slopes = 1 - units**2
        slopes[:, self._split :] *= hidden.trust
        return _Local(self, *(each.reshape(*rows.shape[:2], -1) for each in (units, slopes)))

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
    """The hidden units in each sample of each item, and their slopes."""

    def __init__(self, correction: NetworkCorrection, units: Array, slopes: Array) -> None:
        self._link, self._units, self._slopes = correction.link, units, slopes

    def pushing(self, samples: slice, directions: int) -> Link:
        slopes = self._slopes[:, samples]
        return self._link("forward", slopes, np.empty((*slopes.shape, directions)))

    def pulling(self) -> Link:
        return self._link("adjoint", self._slopes, np.empty(self._slopes.shape))

    def half_hessians(self, samples: slice, pushed: Link, pulled: Link) -> Array:
        sums = pushed.arrays[-1]
        bends = -pulled.arrays[-1][:, samples] * self._units[:, samples]  # tanh'' = -2 tanh tanh'
        flat = (len(sums), -1, sums.shape[-1])
        half: Array = (sums * bends[..., None]).reshape(flat).mT @ sums.reshape(flat)
        return half
