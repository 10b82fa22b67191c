"""The Riccati recursion, which solves a stage-wise QP's linear systems in linear time."""

import numpy as np

from pccopt.arrays import Indices
from pccopt.compiled.dense import add_product, add_scaled, clear, copy, dot, in_blocks
from pccopt.compiled.struct import Integers, Matrices, Matrix, Struct, Vector

# A pivot must exceed this share of the diagonal entry that it came from.
_LEAST_PIVOT = 1e-14


def _chains(parent: Indices) -> Indices:
    """A number for each run of stages without a branching."""
    children, chain_of, count = np.bincount(parent[1:]).tolist(), [0], 1
    for before in parent[1:].tolist():
        chain_of.append(chain_of[before] if children[before] == 1 else count)
        count += children[before] > 1
    return np.array(chain_of, np.int64)


class Riccati(Struct):
    """The data of a QP over a tree of stages, and the solution of its equality-constrained form.

    A stage's variables z are its inputs, then its states x, then zeros up to a whole block.
    Stage k follows from its parent: x[k] = transition[k] z[parent[k]] + residuals[k]. The root has
    x = residuals, unless the start is free. The objective is the sum of gradient . z and
    z . hessian . z / 2, and of offsets * r + weights * r^2 / 2 over the rows r = jacobian . z.

    Attributes:
        parent: An earlier stage for each, and -1 for the root. A horizon is a chain, and the
            scenarios of a robust problem branch from it.
        first_row: Each stage's rows run from its entry to the next.
        has_free_start: Whether the root's states are optimised too, as in state estimation.
        step: The solution z.
        rises: The rows r at the solution.
        costates: The multipliers of the transitions.
        is_shifted: For each chain of stages between two branchings, whether `factorise` adds its
            shift there. One scenario's negative curvature then does not shorten the others' steps.
        failures: For each chain, whether the last factorisation failed in it.
    """

    inputs: int
    states: int
    parent: Integers
    first_row: Integers
    has_free_start: bool
    hessian: Matrices
    gradient: Matrix
    transition: Matrices
    residuals: Matrix
    jacobian: Matrix
    weights: Vector
    offsets: Vector
    step: Matrix
    rises: Vector
    costates: Matrix
    factorisations: int
    is_shifted: Integers
    failures: Integers
    _chain_of: Integers
    _is_spoilt: Integers
    _factors: Matrices
    _reciprocals: Matrix
    _cost_to_go: Matrices
    _linear: Matrix
    _product: Matrix

    def __init__(
        self, inputs: int, states: int, parent: Indices, rows: Indices, has_free_start: bool = False
    ) -> None:
        """`rows` counts each stage's inequalities."""
        stages, width, padded = len(parent), in_blocks(inputs + states), in_blocks(states)
        shapes = {
            (stages, width, width): ("hessian", "_factors"),
            (stages, width): ("gradient", "step", "_linear", "_reciprocals"),
        }
        chain_of = _chains(parent)
        super().__init__(
            is_shifted=np.ones(chain_of.max() + 1, np.int64),
            failures=np.zeros(chain_of.max() + 1, np.int64),
            _is_spoilt=np.zeros(chain_of.max() + 1, np.int64),
            _chain_of=chain_of,
            inputs=inputs,
            states=states,
            parent=parent,
            first_row=np.append(0, np.cumsum(rows)),
            has_free_start=has_free_start,
            **{name: np.zeros(shape) for shape, names in shapes.items() for name in names},
            **{name: np.zeros(rows.sum()) for name in ("weights", "offsets", "rises")},
            transition=np.zeros((stages, states, width)),
            residuals=np.zeros((stages, padded)),
            costates=np.zeros((stages, padded)),
            jacobian=np.zeros((rows.sum(), width)),
            _cost_to_go=np.zeros((stages, states, padded)),
            _product=np.zeros((padded, width)),
        )

    def _free(self, stage: int) -> int:
        return self.inputs + (self.states if stage == 0 and self.has_free_start else 0)

    def factorise(self, damping: float, shift: float) -> bool:
        """False unless the problem is convex, with these added to the Hessian's diagonal.

        The damping is added to the inputs alone.
        """
        self.factorisations += 1
        copy(self._factors, self.hessian)
        for chain in range(len(self.failures)):
            self.failures[chain] = self._is_spoilt[chain] = 0
        for k in range(len(self._factors) - 1, -1, -1):
            chain = self._chain_of[k]
            own = shift * self.is_shifted[chain]
            if not (self._is_spoilt[chain] or self._eliminate(k, damping + own, own)):
                self.failures[chain] = self._is_spoilt[chain] = 1
            if k and self._is_spoilt[chain]:
                self._is_spoilt[self._chain_of[self.parent[k]]] = 1
        return not self._is_spoilt[0]

    def _eliminate(self, k: int, of_inputs: float, of_states: float) -> bool:
        """Factorise one stage, and add its cost-to-go to its parent."""
        factors, inputs, states = self._factors, self.inputs, self.states
        size = inputs + states
        matrix, cost_to_go = factors[k], self._cost_to_go[k]
        for i in range(size):
            matrix[i, i] += of_inputs if i < inputs else of_states
        for r in range(self.first_row[k], self.first_row[k + 1]):
            weight, row = self.weights[r], self.jacobian[r]
            if weight > 0:
                for i in range(size):
                    if row[i] != 0:
                        add_scaled(matrix[i], weight * row[i], row, size)
        reciprocals, free = self._reciprocals[k], self._free(k)
        for i in range(free):
            reciprocals[i] = _LEAST_PIVOT * abs(matrix[i, i])
        for i in range(free):
            if not matrix[i, i] > reciprocals[i]:
                return False
            reciprocal = reciprocals[i] = 1 / matrix[i, i]
            for j in range(i + 1, size):
                add_scaled(matrix[j], -matrix[i, j] * reciprocal, matrix[i], size)
        # Rounding errors that are not symmetric would grow along an unstable plant.
        for i in range(states):
            for j in range(i + 1):
                both = matrix[inputs + i, inputs + j] + matrix[inputs + j, inputs + i]
                cost_to_go[i, j] = cost_to_go[j, i] = 0.5 * both
        if k:
            transition, product = self.transition[k], self._product
            clear(product)
            add_product(product, cost_to_go, transition, states, states, size)
            add_product(factors[self.parent[k]], transition, product, states, size, size)
        return True

    def solve(self, gradient: Matrix, residuals: Matrix) -> None:
        """For any such right-hand side and the `offsets`, with the last factors."""
        linear, step, inputs, states = self._linear, self.step, self.inputs, self.states
        size = inputs + states
        copy(linear, gradient)
        for k in range(len(linear) - 1, -1, -1):
            here, matrix = linear[k], self._factors[k]
            for r in range(self.first_row[k], self.first_row[k + 1]):
                if self.offsets[r] != 0:
                    add_scaled(here, self.offsets[r], self.jacobian[r], size)
            for i in range(self._free(k)):
                factor = here[i] * self._reciprocals[k, i]
                for j in range(i + 1, size):
                    here[j] -= factor * matrix[i, j]
            if k:
                for i in range(states):
                    costate = here[inputs + i] + dot(self._cost_to_go[k, i], residuals[k])
                    add_scaled(linear[self.parent[k]], costate, self.transition[k, i], size)
        for k in range(len(linear)):
            z, matrix, costates = step[k], self._factors[k], self.costates[k]
            for i in range(states):
                carried = dot(self.transition[k, i], step[self.parent[k]]) if k else 0.0
                z[inputs + i] = residuals[k, i] + carried
                costates[i] = linear[k, inputs + i]
            for i in range(self._free(k) - 1, -1, -1):
                remainder = linear[k, i]
                for j in range(i + 1, size):
                    remainder += matrix[i, j] * z[j]
                z[i] = -remainder * self._reciprocals[k, i]
            for i in range(states):
                add_scaled(costates, z[inputs + i], self._cost_to_go[k, i], states)
        if self.has_free_start:
            clear(self.costates[0])
        for k in range(len(linear)):
            for r in range(self.first_row[k], self.first_row[k + 1]):
                self.rises[r] = dot(self.jacobian[r], step[k])
