"""A Pyomo model's objective and constraints as one sparse matrix and CasADi expressions."""

from typing import Any

import casadi
import numpy as np
import scipy.sparse
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_fixed

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.process_state import paused_gc
from pccopt.symbolic.components import active_rows, is_kernel
from pccopt.symbolic.evaluator import column
from pccopt.symbolic.hidden_layers import Algebra
from pccopt.symbolic.kinks import KinkRelaxation
from pccopt.symbolic.translate import Translator, add, multiply
from pccopt.symbolic.translate_nlp import NlpTranslator, is_free


def _bounded_expression(constraint: Any) -> tuple[Any, Any, Any]:
    try:
        lower, body, upper = constraint.to_bounded_expression()
    except ValueError:
        raise InputError(
            f"an end of the range in {constraint.name} is free; write it as two inequalities"
        ) from None
    for end in (lower, upper):
        if hasattr(end, "is_expression_type") and end.is_potentially_variable():
            (translate := NlpTranslator())(end)
            for entry in translate.rebuilt:  # Pyomo evaluates the ends
                raise InputError(
                    f"the Integral {entry.name} is an end of the range in {constraint.name}; "
                    "write that as two inequalities"
                )
    return lower, body, upper


def _identity(model: Any, objective: Any, constraints: list[Any]) -> list[Any]:
    """Objects whose identities change whenever the objective or a constraint does."""
    if is_kernel(model):  # its constraints are edited in place, so it is always translated again
        return [object()]
    rows = constraints if objective is None else [objective, *constraints]
    return [*rows, *(each.expr for each in rows)]


class _Terms:
    """The terms of sums: constant multiples of variables, and the rest."""

    def __init__(self) -> None:
        self.factors: list[float] = []
        self.variables: list[Any] = []
        self.rest: list[tuple[float, Any]] = []

    def add(self, whole: Any) -> None:
        stack = [(1.0, whole)]
        while stack:
            factor, term = stack.pop()
            if type(term) in native_numeric_types:
                self.rest.append((factor, term))
            elif term.is_variable_type():
                self.factors.append(factor)
                self.variables.append(term)
            elif isinstance(term, nodes.SumExpression):
                stack += reversed(self._add_multiples(term.args, factor))
            elif isinstance(term, nodes.NegationExpression):
                stack.append((-factor, term.args[0]))
            elif (
                isinstance(term, nodes.ProductExpression)
                and type(term.args[0]) in native_numeric_types
            ):
                stack += [(factor * term.args[0], term.args[1])] * bool(term.args[0])
            else:
                self.rest.append((factor, term))

    def _add_multiples(self, terms: Any, factor: float) -> list[tuple[float, Any]]:
        """A fast path for monomials, which are most of a network. Returns the other terms."""
        others = []
        for each in terms:
            if type(each) is nodes.MonomialTermExpression:
                weight, variable = each.args
                if type(weight) in native_numeric_types:
                    self.factors.append(factor * weight)
                    self.variables.append(variable)
                    continue
            others.append((factor, each))
        return others

    def translated_rest(self, translate: Translator) -> Any:
        """Translate the sum of the nonlinear terms, and clear them."""
        total = 0.0
        for factor, term in self.rest:
            found = translate.walk_expression(term)
            found = found if factor == 1 else multiply(float(factor), found)
            total = found if type(total) is float and not total else add(total, found)
        self.rest.clear()
        return total


class PyomoRows:
    """Row 0 is the objective. Linear terms stay in matrices, so they are never differentiated.

    `algebra` is in the free `variables`. Its p are the `fixed` ones and the mutable parameters,
    whose linear terms are in `by_fixed`. If it is `folded`, it holds for their present values only.
    """

    def __init__(
        self, model: Any, *, folded: bool = False, relaxation: KinkRelaxation | None = None
    ) -> None:
        self.model, (self.objective, self.constraints) = model, active_rows(model)
        if self.objective is None and not self.constraints:
            raise InputError(f"{model.name or 'the model'} has no active constraint or objective")
        self._relaxation = relaxation  # its constraints do not keep their block alive
        self.constraints += relaxation.constraints if relaxation else []
        self._translated = _identity(model, self.objective, self.constraints)
        self.limits = list(map(_bounded_expression, self.constraints))
        self.bodies = [
            0.0 if self.objective is None else self.objective.expr,
            *(each[1] for each in self.limits),
        ]
        self.folded, translate = folded, NlpTranslator(folded=folded)
        with paused_gc:
            for node, replacement in relaxation.replacements if relaxation else ():
                translate.bind(node, translate(replacement))
            self._translate(translate)

    def _translate(self, translate: NlpTranslator) -> None:
        bodies, terms, nonlinear, ends = self.bodies, _Terms(), [], [0]
        for row, body in enumerate(bodies):
            terms.add(body)
            ends.append(len(terms.factors))
            try:
                nonlinear.append(terms.translated_rest(translate))
            except InputError as error:
                raise InputError(f"{self.name(row)} cannot be translated: {error}") from None
        self._named = [(named, named.expr) for named in translate.named]
        self._grids = translate.grids
        self.calls, self.kinks = translate.calls, translate.kinks
        self.can_fold = not all(map(is_free, translate.leaves))

        identities = list(map(id, terms.variables))
        distinct = dict(zip(map(id, translate.leaves), translate.leaves, strict=True))
        distinct.update(zip(identities, terms.variables, strict=True))
        self._leaves = list(distinct.values())
        self._free = self._are_free()
        self.variables, self.fixed = (
            [leaf for leaf, free in zip(self._leaves, self._free, strict=True) if free == wanted]
            for wanted in (True, False)
        )
        place = {id(leaf): i for i, leaf in enumerate(self.variables + self.fixed)}
        linear = scipy.sparse.csr_array(
            (np.array(terms.factors, dtype=float), list(map(place.__getitem__, identities)), ends),
            shape=(len(bodies), len(place)),
        )
        linear.sum_duplicates()
        linear.eliminate_zeros()
        count, symbols = len(self.variables), casadi.SX.sym("leaf", len(place))
        if translate.leaves:
            used_symbols = column(map(translate.walk_expression, translate.leaves))
            symbols[[place[id(leaf)] for leaf in translate.leaves]] = used_symbols
        algebra = Algebra.of(
            linear[:, :count], column(nonlinear), symbols[:count, 0], symbols[count:, 0]
        )
        # A variable whose terms cancel keeps its value, and counts for no degree of freedom.
        used = np.union1d(algebra.linear.indices, algebra.nonlinear_pattern[1])
        if len(used) < count:
            self.variables = [self.variables[i] for i in used]
            algebra = Algebra.of(
                linear[:, used], algebra.nonlinear, algebra.x[used.tolist(), 0], algebra.p
            )
        self.algebra, self.by_fixed = algebra, linear[:, count:]

    def _are_free(self) -> list[bool]:
        return list(map(is_free, self._leaves))

    def store(self, values: Array) -> None:
        for variable, number in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)

    def name(self, row: int) -> str:
        component: Any = self.constraints[row - 1] if row else self.objective
        return str(component.name)

    def is_current(self) -> bool:
        """Whether the model's equations and fixed flags are still those that were translated."""
        now = _identity(self.model, *active_rows(self.model))
        return (
            len(now) == len(self._translated)
            and all(a is b for a, b in zip(now, self._translated, strict=True))
            and all(len(over) == size for over, size in self._grids)
            and all(named.expr is expression for named, expression in self._named)
            and self._free == self._are_free()
            and all(is_fixed(end) for each in self.limits for end in each[::2])
        )
