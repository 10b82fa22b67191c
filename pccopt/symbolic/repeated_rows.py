"""Nonlinear rows with two derivatives. Groups that differ only in their symbols share them.

Each sample of a horizon has the same equations, and differentiating is most of a translation.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import casadi
import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.symbolic.evaluator import Evaluator, column, pattern_of

# A smaller group is quicker to differentiate again than to recognise.
_LEAST_ROWS = 16


class _Template:
    """`rows` and `symbols` have a line for each use. The first `free` symbols get derivatives."""

    def __init__(self, function: Any, free: int, uses: list[tuple[Indices, Indices]]) -> None:
        self.rows, self.symbols = (np.array(each) for each in zip(*uses, strict=True))
        point, weights = function.sx_in(0), casadi.SX.sym("weight", self.rows.shape[1])
        body, varied = function(point), point[:free, 0]
        slopes = casadi.jacobian(body, varied)
        bends = casadi.tril(casadi.hessian(casadi.dot(weights, body), varied)[0])
        self.values, self.slopes = Evaluator([point], [body]), Evaluator([point], [slopes])
        self.bends = Evaluator([point, weights], [bends])
        rows, columns = pattern_of(slopes)
        self.slope_pattern = np.array([self.rows[:, rows], self.symbols[:, columns]]).reshape(2, -1)
        pairs = np.array([self.symbols[:, each] for each in pattern_of(bends)]).reshape(2, -1)
        self.bend_pattern = np.sort(pairs, axis=0)[::-1]


class CurvedRows:
    """Some `rows` of the expressions, as functions of a point that holds x and then p.

    Rows with the same entry in `groups` are compared, as a whole, with other such groups.
    """

    def __init__(
        self, expressions: Any, x: Any, p: Any, rows: Indices, groups: Sequence[Hashable]
    ) -> None:
        every, count = casadi.vertcat(x, p), x.numel()
        place = {each.element_hash(): i for i, each in enumerate(casadi.vertsplit(every))}

        def standardised(members: Sequence[int]) -> tuple[Any, int, Indices]:
            body = column([expressions[list(members), 0]])
            met = np.array([place[each.element_hash()] for each in casadi.symvar(body)], dtype=int)
            met = met[np.argsort(met >= count, kind="stable")]
            own = casadi.Function("rows", [every[met.tolist(), 0]], [body])
            point = casadi.SX.sym("point", len(met))
            return casadi.Function("rows", [point], [own(point)]), int((met < count).sum()), met

        by_group: dict[Hashable, list[int]] = defaultdict(list)
        for row in rows.tolist():
            by_group[groups[row]].append(row)
        sizes = Counter(map(len, by_group.values()))
        forms: dict[tuple[str, int], tuple[Any, list[Any]]] = {}
        for members in by_group.values():
            if len(members) >= _LEAST_ROWS and sizes[len(members)] > 1:
                function, free, met = standardised(members)
                uses = forms.setdefault((function.serialize(), free), (function, []))[1]
                uses.append((np.array(members), met))
        self._templates = [
            _Template(function, free, uses)
            for (_, free), (function, uses) in forms.items()
            if len(uses) > 1
        ]
        covered = [row for each in self._templates for row in each.rows.flat]
        rest = np.setdiff1d(rows, covered)
        function, free, met = standardised(rest.tolist())
        self._templates.append(_Template(function, free, [(rest, met)]))
        self.slope_pattern = np.hstack([each.slope_pattern for each in self._templates])
        self.bend_pattern = np.hstack([each.bend_pattern for each in self._templates])

    def add_values(self, point: Array, rows: Array) -> None:
        for each in self._templates:
            rows[each.rows] += each.values.each(point[each.symbols])

    def slopes(self, point: Array) -> list[Array]:
        return [each.slopes.each(point[each.symbols]).ravel() for each in self._templates]

    def bends(self, point: Array, weights: Array) -> list[Array]:
        """Of the weights times the rows, in the lower triangle."""
        return [
            each.bends.each(point[each.symbols], weights[each.rows]).ravel()
            for each in self._templates
        ]
