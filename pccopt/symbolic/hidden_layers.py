"""Reduced-space evaluation of neural networks: hidden units are eliminated from the NLP.

A unit is two equations: a linear one that gives its weighted sum, and one that gives its output
from that sum alone. The sum appears nowhere else, and the output only linearly. OMLT's full-space
formulation has this form. It is recognised from the algebra, so a unit that the user constrains
stays in the NLP.
"""

from typing import Any, NamedTuple

import casadi
import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from pccopt.arrays import Array, Indices, Mask
from pccopt.symbolic.evaluator import Evaluator, pattern_of

# A network's Hessian is dense in its inputs, which pays only if it has enough units.
_MIN_UNITS = 8
_MAX_INPUTS_PER_UNIT = 8
_MIN_DENSITY = 0.25


class Algebra(NamedTuple):
    """Rows that are `linear` times x, plus `nonlinear`, which may hold constants and p too."""

    linear: Any
    nonlinear: Any
    x: Any
    p: Any
    nonlinear_pattern: tuple[Indices, Indices]  # the rows and columns of `nonlinear`'s Jacobian

    @classmethod
    def of(cls, linear: Any, nonlinear: Any, x: Any, p: Any) -> "Algebra":
        return cls(linear, nonlinear, x, p, pattern_of(casadi.jacobian_sparsity(nonlinear, x)))


class Units(NamedTuple):
    """For each unit, the rows of its two equations and the columns of its two variables."""

    sum_rows: Indices
    output_rows: Indices
    sums: Indices
    outputs: Indices

    def only(self, chosen: Any) -> "Units":
        return Units(*(each[chosen] for each in self))


def _candidates(algebra: Algebra, equal: Mask) -> Units:
    linear, by_column = algebra.linear, algebra.linear.tocsc()
    rows, columns = algebra.nonlinear_pattern
    in_row, in_column = (
        np.bincount(each, minlength=size)
        for each, size in zip((rows, columns), linear.shape, strict=True)
    )
    single = equal[rows] & (in_row[rows] == 1) & (np.diff(linear.indptr)[rows] == 1)
    single &= (in_column[columns] == 1) & (np.diff(by_column.indptr)[columns] == 1)
    rows, sums = rows[single], columns[single]
    units = Units(
        by_column.indices[by_column.indptr[sums]], rows, sums, linear.indices[linear.indptr[rows]]
    )
    valid = equal[units.sum_rows] & (in_row[units.sum_rows] == 0) & (in_column[units.outputs] == 0)
    for each in (units.sum_rows, units.outputs):
        valid &= np.bincount(each)[each] == 1
    return units.only(valid)


def _layers(feeds: Any) -> list[Indices]:
    """The units in an order in which each layer needs only earlier ones; empty if they loop."""
    layers, remaining = list[Indices](), np.ones(feeds.shape[0], dtype=bool)
    while remaining.any():
        layers.append(np.flatnonzero(remaining & (feeds @ remaining == 0)))
        if not len(layers[-1]):
            return []
        remaining[layers[-1]] = False
    return layers


def _dense_pattern(rows: Indices, columns: Indices) -> Indices:
    return np.array([rows.repeat(len(columns)), np.tile(columns, len(rows))])


class _Layer(NamedTuple):
    units: Indices
    sources: Indices  # among the network's inputs, and then its units
    weights: Array
    activate: Evaluator  # the nonlinear part of the output's row, with its two derivatives


class HiddenNetwork:
    """Adds to some `rows` a function of the variables at `inputs`. Call `refresh` first."""

    def __init__(self, algebra: Algebra, units: Units, layers: list[Indices]) -> None:
        self.units, count = units, len(units.sums)
        own, by_output = algebra.linear[units.sum_rows], algebra.linear[:, units.outputs]
        self.inputs = np.setdiff1d(own.indices, np.append(units.sums, units.outputs))
        touched = np.flatnonzero(np.diff(by_output.indptr))
        self.rows = np.setdiff1d(touched, np.append(units.sum_rows, units.output_rows))
        self._last_weights = by_output[self.rows].toarray()
        self._of_sums = own[:, units.sums].diagonal()
        self._of_outputs = by_output[units.output_rows].diagonal()
        feeding, self._layers = own[:, np.append(self.inputs, units.outputs)], []
        for layer in layers:
            sources = np.unique(feeding[layer].indices)
            weights = -feeding[layer][:, sources].toarray() / self._of_sums[layer, None]
            sums = algebra.x[units.sums[layer].tolist(), 0]
            found = [algebra.nonlinear[units.output_rows[layer].tolist(), 0]]
            for _ in range(2):
                found.append(casadi.gradient(casadi.sum1(found[-1]), sums))
            activate = Evaluator([sums, algebra.p], list(map(casadi.densify, found)))
            self._layers.append(_Layer(layer, sources, weights, activate))
        self.sums, self.outputs, self._first, self._second = np.zeros((4, count))
        self.jacobian_pattern = _dense_pattern(self.rows, self.inputs)
        self.hessian_pattern = _dense_pattern(self.inputs, self.inputs)

    def refresh(self, parameters: Array, right_sides: Array) -> None:
        """`right_sides` are those of all rows, less their terms that hold no free variable."""
        self._parameters, self._at = parameters, b""
        self._biases = right_sides[self.units.sum_rows] / self._of_sums
        self._levels = right_sides[self.units.output_rows]

    def add_values(self, x: Array, rows: Array) -> None:
        self._forward(x)
        rows[self.rows] += self._last_weights @ self.outputs

    def _forward(self, x: Array) -> None:
        """Update each unit's `sums` and `outputs`, unless they are those of this point."""
        given = x[self.inputs]
        if given.tobytes() != self._at or not len(given):
            self._at = given.tobytes()
            self._known_tangents: Array | None = None
            for units, sources, weights, activate in self._layers:
                known = np.concatenate([given, self.outputs])
                self.sums[units] = weights @ known[sources] + self._biases[units]
                found = np.array(activate(self.sums[units], self._parameters))
                found[0] -= self._levels[units]
                found /= -self._of_outputs[units]
                self.outputs[units], self._first[units], self._second[units] = found

    def _tangents(self, x: Array) -> Array:
        """The Jacobian of the units' sums in the inputs."""
        self._forward(x)
        if self._known_tangents is not None:
            return self._known_tangents
        count = len(self.inputs)
        of_sums, known = np.empty((len(self.sums), count)), np.eye(count + len(self.sums), count)
        for depth, (units, sources, weights, _) in enumerate(self._layers):
            direct = not depth and len(sources) == count
            of_sums[units] = weights if direct else weights @ known[sources]
            known[count + units] = self._first[units, None] * of_sums[units]
        self._known_tangents = of_sums
        return of_sums

    def _adjoints(self, multipliers: Array) -> Array:
        """The gradient of the multipliers times the `rows`, in each unit's output."""
        count = len(self.inputs)
        adjoints = np.append(np.zeros(count), multipliers[self.rows] @ self._last_weights)
        for units, sources, weights, _ in reversed(self._layers):
            adjoints[sources] += (adjoints[count + units] * self._first[units]) @ weights
        return adjoints[count:]

    def jacobian(self, x: Array) -> Array:
        tangents = self._tangents(x)
        return ((self._last_weights * self._first) @ tangents).ravel()

    def hessian(self, x: Array, multipliers: Array) -> Array:
        tangents = self._tangents(x)
        hessian: Array = (tangents.T * (self._adjoints(multipliers) * self._second)) @ tangents
        return hessian.ravel()

    def complete(self, x: Array, multipliers: Array) -> None:
        """Fill in the units' variables, and the multipliers of their rows."""
        self._forward(x)
        adjoints, units = self._adjoints(multipliers), self.units
        x[units.sums], x[units.outputs] = self.sums, self.outputs
        multipliers[units.output_rows] = -adjoints / self._of_outputs
        multipliers[units.sum_rows] = -adjoints * self._first / self._of_sums


def find_networks(algebra: Algebra, equal: Mask) -> list[HiddenNetwork]:
    """The networks that are worth eliminating. `equal` marks the rows that are equalities."""
    units = _candidates(algebra, equal)
    if (count := len(units.sums)) < _MIN_UNITS:
        return []
    reads = algebra.linear[units.sum_rows].astype(bool)
    writes = scipy.sparse.csr_array(
        (np.ones(count, bool), (range(count), units.outputs)), reads.shape
    )
    touches = (reads + writes).tocsr()
    graph = scipy.sparse.block_array([[None, touches], [touches.T, None]], format="csr")
    labels, networks = connected_components(graph, directed=False)[1][:count], []
    for label in np.flatnonzero(np.bincount(labels) >= _MIN_UNITS):
        members = np.flatnonzero(labels == label)
        own, read = units.only(members), reads[members]
        layers = _layers(read[:, own.outputs])
        widths = [len(np.unique(read[layer].indices)) - len(layer) for layer in layers]
        dense = sum(len(layer) * width for layer, width in zip(layers, widths, strict=True))
        inputs = np.setdiff1d(read.indices, np.append(own.sums, own.outputs))
        pays = len(inputs) <= _MAX_INPUTS_PER_UNIT * len(members)
        if layers and pays and read.nnz - len(members) >= _MIN_DENSITY * dense:
            networks.append(HiddenNetwork(algebra, own, layers))
    return networks
