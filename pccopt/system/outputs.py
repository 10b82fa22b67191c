"""Quantities as functions of the states and inputs, on arrays and with derivatives."""

import functools
from collections.abc import Sequence
from typing import Self

import casadi
import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.copying import with_attributes
from pccopt.symbolic.evaluator import Evaluator, column
from pccopt.system.equations import Equations
from pccopt.system.translated_model import Symbolic


class Outputs:
    """A point holds the `states` that are used, the inputs and disturbances, then `constants`.

    Derivatives are in the first `len(varied)` entries of a point: those states, and the inputs.
    """

    def __init__(self, equations: Equations, expressions: Sequence[Symbolic]) -> None:
        parsed, self.count = equations.parsed, len(expressions)
        self._expressions = casadi.cse(column(expressions))
        used = set(parsed.names_in(self._expressions))
        self.states = np.flatnonzero([name in used for name in equations.names])
        self.constants = tuple(equations.constants_in(self._expressions))
        inputs = len(equations.names) + np.arange(len(parsed.inputs))
        self.varied: Indices = np.concatenate([self.states, inputs])
        names = (*(equations.names[i] for i in self.states), *parsed.conditions, *self.constants)
        self._point, self.width = parsed.symbols(names), len(names)
        self.uses_conditions = not used.isdisjoint(parsed.conditions)
        self.values = Evaluator([self._point], [self._expressions])

    def selected(self, places: Sequence[int]) -> Self:
        """These of the quantities, which may repeat, as functions of the same point."""
        expressions = self._expressions[list(places), 0]
        derived = ("_jacobian", "_weighted")
        shared = {name: each for name, each in vars(self).items() if name not in derived}
        own = {"_expressions": expressions, "values": Evaluator([self._point], [expressions])}
        return with_attributes(type(self), shared | own | {"count": len(places)})

    def points(self, states: Array, conditions: Array, constants: Array) -> Array:
        """Join the used states and the rest, which is broadcast along their leading axes."""
        points = np.empty((*states.shape[:-1], self.width))
        first, second = len(self.states), len(self.states) + conditions.shape[-1]
        points[..., first:second] = conditions
        if first:
            points[..., :first] = states
        if self.constants:
            points[..., second:] = constants
        return points

    @functools.cached_property
    def _jacobian(self) -> Evaluator:
        """Transposed, so that the nonzeros come row by row."""
        varied = self._point[: len(self.varied), 0]
        return Evaluator([self._point], [casadi.jacobian(self._expressions, varied).T])

    def jacobian_triplets(self, points: Array) -> tuple[Array, Indices, Indices]:
        """The Jacobian at each point as sparse triplets: nonzeros, sorted rows, and columns."""
        return self._jacobian.each(points), *self._jacobian.pattern[::-1]

    @np.errstate(invalid="ignore")
    def derivatives(self, points: Array, tangents: Array) -> Array:
        """At rows of points, given the `tangents` (points, varied, directions) of what varies."""
        entries, rows, columns = self.jacobian_triplets(points)
        derivatives = np.zeros((len(points), self.count, tangents.shape[-1]))
        if len(rows):
            firsts = np.flatnonzero(np.append(True, rows[1:] != rows[:-1]))
            terms = entries[..., None] * tangents[:, columns]
            derivatives[:, rows[firsts]] = np.add.reduceat(terms, firsts, axis=1)
        return derivatives

    def dense_jacobians(self, points: Array) -> Array:
        entries, rows, columns = self.jacobian_triplets(points)
        dense = np.zeros((*points.shape[:-1], self.count, len(self.varied)))
        dense[..., rows, columns] = entries
        return dense

    @functools.cached_property
    def _weighted(self) -> tuple[Evaluator, Evaluator]:
        weights, varied = casadi.SX.sym("weight", self.count), self._point[: len(self.varied), 0]
        hessian, gradient = casadi.hessian(casadi.dot(weights, self._expressions), varied)
        half, arguments = casadi.tril(hessian, False), [self._point, weights]
        half += casadi.diag(casadi.diag(hessian)) / 2
        return Evaluator(arguments, [casadi.densify(gradient)]), Evaluator(arguments, [half])

    def gradients(self, points: Array, weights: Array) -> Array:
        """The gradient of `weights` times the quantities, at each point."""
        return self._weighted[0].each(points, weights)

    def half_hessian_triplets(
        self, points: Array, weights: Array
    ) -> tuple[Array, Indices, Indices]:
        """Sparse triplets of H, where H + H' is the Hessian of `weights` times the quantities."""
        return self._weighted[1].each(points, weights), *self._weighted[1].pattern
