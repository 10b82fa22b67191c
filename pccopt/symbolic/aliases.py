"""Alias elimination: variables that one equation makes an affine function of one other variable.

OMLT passes each input and output of a network through three of them.
"""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from pccopt.arrays import Array, Indices, Mask


class Aliases:
    """Starting at the `first` variables, finds each `eligible` one that is in one `usable` row.

    Attributes:
        columns: The variables that are aliases. `rows` are the equations that give them.
        root: For every variable, the one that it follows: itself, or -1 if it is a constant.
        gain: Its derivative in its root.
    """

    def __init__(self, linear: Any, usable: Mask, eligible: Mask, first: Indices) -> None:
        short = np.flatnonzero(usable & (np.diff(linear.indptr) <= 2))
        by_row, by_column = linear[short].tolil(), linear[short].T.tolil()
        queue, used, follows = first.tolist(), set(), dict[int, tuple[int, int, float]]()
        for column in queue:
            rows = [row for row in by_column.rows[column] if row not in used]
            if column in follows or not eligible[column] or len(rows) != 1:
                continue
            # Each row with this variable is now used, so no later alias leads back to it.
            used.add(rows[0])
            terms = dict(zip(by_row.rows[rows[0]], by_row.data[rows[0]], strict=True))
            own = terms.pop(column)
            other, weight = next(iter(terms.items()), (-1, 0.0))
            follows[column] = (short[rows[0]], other, -weight / own)
            queue += terms
        self.columns = np.array(list(follows), dtype=int)
        self.rows = np.array([each[0] for each in follows.values()], dtype=int)
        self.root, self.gain = np.arange(linear.shape[1]), np.ones(linear.shape[1])
        for column, (_, other, gain) in reversed(follows.items()):
            self.root[column] = self.root[other] if other >= 0 else -1
            self.gain[column] = gain * self.gain[other]
        self._square = linear[self.rows][:, self.columns].tocsc()

    def offsets(self, right_sides: Array) -> Array:
        """Each variable's value where its root is zero."""
        offsets = np.zeros(len(self.root))
        offsets[self.columns] = self._solve(self._square, right_sides[self.rows])
        return offsets

    def multipliers(self, gradient: Array) -> Array:
        """The multipliers of the `rows`, given the gradient of the rest of the Lagrangian."""
        return self._solve(self._square.T, -gradient[self.columns])

    @staticmethod
    def _solve(matrix: Any, right: Array) -> Array:
        return np.atleast_1d(scipy.sparse.linalg.spsolve(matrix, right)) if len(right) else right
