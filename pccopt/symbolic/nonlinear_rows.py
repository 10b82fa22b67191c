"""Nonlinear rows with their Jacobian and Hessian, differentiated once for each repeated block.

Each sample of a horizon has the same equations, and differentiating takes most of a translation.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import casadi
import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.symbolic.evaluator import Evaluator, column, pattern_of

# A smaller group is quicker to differentiate again than to recognise.
_MIN_ROWS = 16


class _Template:
    """`rows` and `symbols` have a line for each use. The first `free` symbols get derivatives."""

    def __init__(self, function: Any, free: int, uses: list[tuple[Indices, Indices]]) -> None:
        self.rows, self.symbols = (np.array(each) for each in zip(*uses, strict=True))
        point, weights = function.sx_in(0), casadi.SX.sym("weight", self.rows.shape[1])
        body, varied = function(point), point[:free, 0]
        jacobian = casadi.jacobian(body, varied)
        hessian = casadi.tril(casadi.hessian(casadi.dot(weights, body), varied)[0])
        self.values, self.jacobian = Evaluator([point], [body]), Evaluator([point], [jacobian])
        self.hessian = Evaluator([point, weights], [hessian])
        rows, columns = pattern_of(jacobian)
        self.jacobian_pattern = np.array([self.rows[:, rows], self.symbols[:, columns]]).reshape(
            2, -1
        )
        pairs = np.array([self.symbols[:, each] for each in pattern_of(hessian)]).reshape(2, -1)
        self.hessian_pattern = np.sort(pairs, axis=0)[::-1]


class NonlinearRows:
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
        self._templates = [
            _Template(function, free, uses)
            for (_, free), (function, uses) in forms.items()
            if len(uses) > 1
        ]
        covered = [row for each in self._templates for row in each.rows.flat]
        rest = np.setdiff1d(rows, covered)
        function, free, used = standardised(rest.tolist())
        self._templates.append(_Template(function, free, [(rest, used)]))
        self.jacobian_pattern = np.hstack([each.jacobian_pattern for each in self._templates])
        self.hessian_pattern = np.hstack([each.hessian_pattern for each in self._templates])

    def add_values(self, point: Array, rows: Array) -> None:
        for each in self._templates:
            rows[each.rows] += each.values.each(point[each.symbols])

    def jacobian(self, point: Array) -> list[Array]:
        return [each.jacobian.each(point[each.symbols]).ravel() for each in self._templates]

    def hessian(self, point: Array, weights: Array) -> list[Array]:
        """The lower triangle of the Hessian of the weights times the rows."""
        return [
            each.hessian.each(point[each.symbols], weights[each.rows]).ravel()
            for each in self._templates
        ]
