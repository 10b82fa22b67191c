"""Nonlinear rows with their Jacobian and Hessian, differentiated once for each repeated block.

Each sample of a horizon has the same equations, and differentiating takes most of a translation.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import casadi
import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.symbolic.evaluator import Evaluator, column

# A smaller group is quicker to differentiate again than to recognise.
_MIN_ROWS = 16


class RowTemplate:
    """Some rows as one function of a point that holds x and then p, for each of its uses.

    `rows` and `symbols` have a line for each use. The first `free` symbols get derivatives.
    """

    def __init__(self, function: Any, free: int, uses: list[tuple[Indices, Indices]]) -> None:
        self.rows, self.symbols = (np.array(each) for each in zip(*uses, strict=True))
        point, weights = function.sx_in(0), casadi.SX.sym("weight", self.rows.shape[1])
        body, varied = function(point), point[:free, 0]
        hessian = casadi.tril(casadi.hessian(casadi.dot(weights, body), varied)[0])
        self._values = Evaluator([point], [body])
        self._jacobian = Evaluator([point], [casadi.jacobian(body, varied)])
        self._hessian = Evaluator([point, weights], [hessian])
        rows, columns = self._jacobian.pattern
        self.jacobian_pattern = np.reshape([self.rows[:, rows], self.symbols[:, columns]], (2, -1))
        pairs = np.reshape([self.symbols[:, each] for each in self._hessian.pattern], (2, -1))
        self.hessian_pattern = np.sort(pairs, axis=0)[::-1]

    def add_values(self, point: Array, rows: Array) -> None:
        rows[self.rows] += self._values.each(point[self.symbols])

    def jacobian(self, point: Array) -> Array:
        return self._jacobian.each(point[self.symbols]).ravel()

    def hessian(self, point: Array, weights: Array) -> Array:
        """The lower triangle of the Hessian of the weights times the rows."""
        return self._hessian.each(point[self.symbols], weights[self.rows]).ravel()


def row_templates(
    expressions: Any, x: Any, p: Any, rows: Indices, groups: Sequence[Hashable]
) -> list[RowTemplate]:
    """Cover these `rows`. Those with the same entry in `groups` are matched as a whole."""
    every, count = casadi.vertcat(x, p), x.numel()
    place = {each.element_hash(): i for i, each in enumerate(casadi.vertsplit(every))}

    def standardised(members: Sequence[int]) -> tuple[Any, int, Indices]:
        body = column([expressions[list(members), 0]])
        used = np.array([place[each.element_hash()] for each in casadi.symvar(body)], dtype=int)
        used = used[np.argsort(used >= count, kind="stable")]
        own = casadi.Function("rows", [every[used.tolist(), 0]], [body])
        point = casadi.SX.sym("point", len(used))
        return casadi.Function("rows", [point], [own(point)]), int((used < count).sum()), used

    by_group: dict[Hashable, list[int]] = defaultdict(list)
    for row in rows.tolist():
        by_group[groups[row]].append(row)
    sizes = Counter(map(len, by_group.values()))
    forms: dict[tuple[str, int], tuple[Any, list[Any]]] = {}
    for members in by_group.values():
        if len(members) >= _MIN_ROWS and sizes[len(members)] > 1:
            function, free, used = standardised(members)
            uses = forms.setdefault((function.serialize(), free), (function, []))[1]
            uses.append((np.array(members), used))
    repeated = [
        RowTemplate(function, free, uses)
        for (_, free), (function, uses) in forms.items()
        if len(uses) > 1
    ]
    rest = np.setdiff1d(rows, [row for each in repeated for row in each.rows.flat])
    function, free, used = standardised(rest.tolist())
    return [*repeated, RowTemplate(function, free, [(rest, used)])]
