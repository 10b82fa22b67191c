"""The tensors of a graph as affine maps of its inputs and of its layers' outputs."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from pccopt.arrays import Array, Indices, Mask
from pccopt.errors import InputError
from pccopt.hybrid.activations import SUM, Arithmetic, Formula, evaluate, for_units

# Of any one array. A few bytes of a file can ask for more memory than there is.
MAX_ENTRIES = 25_000_000


def entries(shape: Iterable[int]) -> int:
    """An empty axis counts as 1, since a reduction can remove it."""
    return math.prod(max(length, 1) for length in shape)


def require_size(count: float, limit: int = MAX_ENTRIES) -> None:
    if not count <= limit:
        raise InputError(
            f"is too large: it needs {count:.3g} numbers, and the limit is {limit:.3g}"
        )


class Layer(NamedTuple):
    weights: Array  # inputs by outputs
    biases: Array
    activation: Formula = SUM
    # Whose outputs it reads, if not those of the layer before: 0 is the input, 1 the first layer.
    sources: tuple[int, ...] | None = None


# Gives a layer's outputs from the layer, its inputs and its weighted sums.
Activation: TypeAlias = Callable[[Layer, Array, Array], Array]


def layer_activation(use: Arithmetic) -> Activation:
    """Evaluate each layer's own activation function, in this arithmetic."""
    return lambda layer, _, sums: evaluate(layer.activation, use, sums)


def forward_pass(
    layers: Sequence[Layer], inputs: Array, activate: Activation
) -> Iterator[tuple[Array, Array]]:
    """Yield each layer's weighted sums and outputs, for inputs along the last axis."""
    known = [inputs]
    for layer in layers:
        read = np.concatenate([known[each] for each in layer.sources or (-1,)], axis=-1)
        sums = read @ layer.weights + layer.biases
        # An activation may be a constant.
        known.append(np.broadcast_to(activate(layer, read, sums), sums.shape))
        yield sums, known[-1]


@dataclass(frozen=True, eq=False)
class Affine:
    """An affine tensor: flattened, it is `offset` plus a sparse matrix times each source.

    It has the shape of a whole batch, of which only the first row is traced. The offset is NaN
    wherever another row enters.
    """

    matrices: dict[int, Any]
    offset: Array

    @classmethod
    def of_source(cls, source: int, traced: Mask) -> "Affine":
        """The source's units, in order, at the places that are traced."""
        rows = np.flatnonzero(traced)
        placing = scipy.sparse.csr_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), (traced.size, len(rows))
        )
        return cls({source: placing}, np.where(traced, 0.0, np.nan))

    @classmethod
    def joined(cls, parts: list["Affine"]) -> "Affine":
        """Flat, one after another."""
        sizes = [part.offset.size for part in parts]
        total, matrices = sum(sizes), dict[int, Any]()
        require_size(sum(part.stored for part in parts))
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

    @property
    def traced(self) -> Mask:
        """Which entries follow from the first row of the batch alone."""
        return np.asarray(~np.isnan(self.offset))

    @property
    def stored(self) -> int:
        """How many numbers it holds."""
        return self.offset.size + sum(int(each.nnz) for each in self.matrices.values())

    def at(self, places: Indices) -> "Affine":
        """Its entries at these flat places, in their shape."""
        require_size(sum(np.diff(each.indptr)[places].sum() for each in self.matrices.values()))
        matrices = {source: each[places.ravel()] for source, each in self.matrices.items()}
        return Affine(matrices, np.asarray(self.offset.ravel()[places]))

    def broadcast(self, other: tuple[int, ...]) -> "Affine":
        shape = np.broadcast_shapes(self.shape, other)
        require_size(entries(shape))
        return self if shape == self.shape else self.at(np.broadcast_to(self.places, shape))

    def plus(self, other: "Affine") -> "Affine":
        own, other = self.broadcast(other.shape), other.broadcast(self.shape)
        added = {key: each + own.matrices.get(key, 0) for key, each in other.matrices.items()}
        return Affine(own.matrices | added, own.offset + other.offset)

    def times(self, factors: Array | float) -> "Affine":
        if not np.isfinite(factors).all():
            raise InputError("has a scaling that divides by zero or is not finite")
        own = self.broadcast(np.shape(factors))
        diagonal = scipy.sparse.diags_array(
            np.broadcast_to(factors, own.shape).ravel(), format="csr"
        )
        return Affine(
            {k: diagonal @ each for k, each in own.matrices.items()}, own.offset * factors
        )

    def product(self, weights: Array) -> "Affine":
        """With a matrix or a vector, along the last axis."""
        block = weights.reshape(len(weights), -1).T
        traced = np.asarray(self.traced.reshape(-1, len(weights)).all(axis=1))
        rows = np.flatnonzero(traced)
        width = sum(len(np.unique(each.indices)) for each in self.matrices.values())
        require_size(len(block) * max(len(traced), len(rows) * max(len(weights), width)))
        chosen = scipy.sparse.coo_array((np.ones(len(rows)), (rows, rows)), (len(traced),) * 2)
        mixing = scipy.sparse.kron(chosen, scipy.sparse.coo_array(block), format="csr")
        offset = np.full((len(traced), len(block)), np.nan)
        offset[rows] = self.offset.reshape(-1, len(weights))[rows] @ block.T
        return Affine(
            {key: mixing @ each for key, each in self.matrices.items()},
            offset.reshape(self.shape[:-1] + weights.shape[1:]),
        )

    def as_layer(self, activation: Formula, last_source: int) -> Layer:
        """With a unit for each entry that is traced."""
        own = self.at(np.flatnonzero(self.traced))
        sources = tuple(key for key in sorted(own.matrices) if own.matrices[key].nnz)
        sources = sources or tuple(own.matrices)[:1]
        require_size(own.offset.size * sum(own.matrices[key].shape[1] for key in sources))
        weights = np.vstack([own.matrices[key].toarray().T for key in sources])
        return Layer(
            np.ascontiguousarray(weights),
            own.offset,
            for_units(activation, self.traced),
            None if sources == (last_source,) else sources,
        )


@dataclass(eq=False)
class Tensor:
    """An elementwise `formula` of `origin`, as exporters write one activation in many nodes.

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

    @property
    def shape(self) -> tuple[int, ...]:
        return self.origin.shape
