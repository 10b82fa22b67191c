"""The tensors of a graph as affine maps of its inputs and of its layers' outputs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from pccopt.hybrid.activations import SUM, Formula
from pccopt.numerics.arrays import Array, Indices


class Layer(NamedTuple):
    weights: Array  # inputs by outputs
    biases: Array
    activation: Formula = SUM
    # Whose outputs it reads, if not those of the layer before: 0 is the input, 1 the first layer.
    sources: tuple[int, ...] | None = None


@dataclass(frozen=True, eq=False)
class Affine:
    """Flattened, it is `offset` plus a sparse matrix times each source."""

    matrices: dict[int, Any]
    offset: Array

    @classmethod
    def of_source(cls, source: int, shape: tuple[int, ...]) -> "Affine":
        offset = np.zeros(shape)
        return cls({source: scipy.sparse.eye_array(offset.size, format="csr")}, offset)

    @classmethod
    def joined(cls, parts: list["Affine"]) -> "Affine":
        """Flat, one after another."""
        sizes = [part.offset.size for part in parts]
        total, matrices = sum(sizes), dict[int, Any]()
        for part, first, size in zip(parts, np.cumsum([0, *sizes]), sizes, strict=False):
            placing = scipy.sparse.eye_array(total, size, k=-first, format="csr")
            for source, matrix in part.matrices.items():
                matrices[source] = placing @ matrix + matrices.get(source, 0)
        return cls(matrices, np.concatenate([part.offset.ravel() for part in parts]))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offset.shape

    @property
    def places(self) -> Indices:
        return np.arange(self.offset.size).reshape(self.shape)

    def at(self, places: Indices) -> "Affine":
        """Its entries at these flat places, in their shape."""
        matrices = {source: each[places.ravel()] for source, each in self.matrices.items()}
        return Affine(matrices, np.asarray(self.offset.ravel()[places]))

    def _spread(self, other: tuple[int, ...]) -> "Affine":
        shape = np.broadcast_shapes(self.shape, other)
        return self if shape == self.shape else self.at(np.broadcast_to(self.places, shape))

    def plus(self, other: "Affine") -> "Affine":
        own, other = self._spread(other.shape), other._spread(self.shape)
        added = {key: each + own.matrices.get(key, 0) for key, each in other.matrices.items()}
        return Affine(own.matrices | added, own.offset + other.offset)

    def times(self, factors: Array | float) -> "Affine":
        own = self._spread(np.shape(factors))
        diagonal = scipy.sparse.diags_array(
            np.broadcast_to(factors, own.shape).ravel(), format="csr"
        )
        return Affine(
            {k: diagonal @ each for k, each in own.matrices.items()}, own.offset * factors
        )

    def product(self, weights: Array) -> "Affine":
        """With a matrix or a vector, along the last axis."""
        offset, rows = np.asarray(self.offset @ weights), self.offset.size // len(weights)
        block = weights.reshape(len(weights), -1).T
        mixing = scipy.sparse.kron(scipy.sparse.eye_array(rows), block, format="csr")
        return Affine({key: mixing @ each for key, each in self.matrices.items()}, offset)

    def as_layer(self, activation: Formula, last_source: int) -> Layer:
        sources = tuple(key for key in sorted(self.matrices) if self.matrices[key].nnz)
        sources = sources or tuple(self.matrices)[:1]
        weights = np.vstack([self.matrices[key].toarray().T for key in sources])
        return Layer(
            np.ascontiguousarray(weights),
            self.offset.ravel(),
            activation,
            None if sources == (last_source,) else sources,
        )


@dataclass(eq=False)
class Tensor:
    """Each entry is `formula` of that in `origin`. Exporters spell one activation in many nodes.

    It has an `affine` form if the formula is linear, or once it has been made a layer.
    """

    origin: Affine
    formula: Formula = SUM
    affine: Affine | None = None
    # A plain function of an affine tensor, which makes a simpler layer than the formula.
    simpler: tuple[str, Affine] | None = None

    @classmethod
    def of(cls, affine: Affine) -> "Tensor":
        return cls(affine, SUM, affine)
