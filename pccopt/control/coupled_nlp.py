"""The shooting NLP of a coupled problem."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.control.coupled import CoupledInstance
from pccopt.control.coupled_shooting import CoupledShooting
from pccopt.control.instance import Instance
from pccopt.control.shooting_nlp import ShootingNlp
from pccopt.optimize.nlp import Multipliers

PartNlp = TypeVar("PartNlp", bound=ShootingNlp)


class _Triplets:
    """Adds up the entries that fall on one place of a sparse matrix."""

    def __init__(self, rows: Indices, columns: Indices, width: int) -> None:
        places, self._place_of = np.unique(rows * width + columns, return_inverse=True)
        self.pattern: tuple[Indices, Indices] = (places // width, places % width)

    def summed(self, entries: Array) -> Array:
        return np.bincount(self._place_of, entries, len(self.pattern[0])).astype(float)


class CoupledNlp(CoupledShooting[PartNlp]):
    """It has the members of a `ShootingNlp`. Its constraints are those of each part in turn."""

    def __init__(
        self,
        problem: CoupledInstance,
        states: Array | None,
        new_part: Callable[[Instance, Array | None], PartNlp],
    ) -> None:
        super().__init__(problem, states, new_part)
        parts = self.parts
        self.lower, self.upper = self._tightest([p.lower for p in parts], [p.upper for p in parts])
        self.constraint_lower = np.concatenate([part.constraint_lower for part in parts])
        self.constraint_upper = np.concatenate([part.constraint_upper for part in parts])
        self._firsts = np.cumsum([0, *(len(part.constraint_lower) for part in parts)])
        of_jacobian, of_hessian = [], []
        for part, places, first in zip(parts, self.places, self._firsts, strict=False):
            rows, columns = part.jacobian_pattern
            of_jacobian.append([first + rows, places[columns]])
            rows, columns = part.hessian_pattern
            of_hessian.append([places[rows], places[columns], rows != columns])
        rows, columns = np.hstack(of_jacobian)
        self._jacobian = _Triplets(rows, columns, self.count)
        rows, columns, is_mirrored = np.hstack(of_hessian)
        # An entry between two uses of one variable stands for both triangles.
        self._repeats = 1 + is_mirrored * (rows == columns)
        self._hessian = _Triplets(np.maximum(rows, columns), np.minimum(rows, columns), self.count)
        self.jacobian_pattern, self.hessian_pattern = self._jacobian.pattern, self._hessian.pattern

    def start(self, moves: Array) -> Array:
        """The x of a plan."""
        return self._merged([part.start(own) for part, own in self._part_moves(moves)])

    def centred_start(self, moves: Array, barrier: float) -> tuple[Array, Multipliers]:
        """As for a `ShootingNlp`, from the start of each part."""
        starts = [part.centred_start(own, barrier) for part, own in self._part_moves(moves)]
        margin = np.minimum(barrier, (self.upper - self.lower) / 4)
        margin[len(self._shared) :] = 0
        x = np.clip(self._merged([x for x, _ in starts]), self.lower + margin, self.upper - margin)
        rows = np.concatenate([duals.constraints for _, duals in starts])
        return x, Multipliers(rows, *(self._summed([d[i] for _, d in starts]) for i in (1, 2)))

    def objective(self, x: Array) -> float:
        return sum(part.objective(own) for part, own in self._each(x))

    def gradient(self, x: Array) -> Array:
        return self._summed([part.gradient(own) for part, own in self._each(x)])

    def constraints(self, x: Array) -> Array:
        return np.concatenate([part.constraints(own) for part, own in self._each(x)])

    def jacobian(self, x: Array) -> Array:
        return self._jacobian.summed(np.concatenate([p.jacobian(own) for p, own in self._each(x)]))

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        pairs = zip(self._each(x), np.split(multipliers, self._firsts[1:-1]), strict=True)
        entries = [part.hessian(own, each, objective_factor) for (part, own), each in pairs]
        return self._hessian.summed(self._repeats * np.concatenate(entries))
