"""A Pyomo model's objective and constraints as one sparse matrix and CasADi expressions."""

from typing import Any

import casadi
import numpy as np
import scipy.sparse
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import numeric_expr as nodes
from pyomo.dae import DerivativeVar
from pyomo.environ import Block, Constraint, Objective, Suffix
from pyomo.network import Port

from pccopt.errors import InputError
from pccopt.numerics.evaluator import column
from pccopt.numerics.hidden_layers import Algebra
from pccopt.numerics.translate import Translator, add, multiply


def _active(model: Any) -> list[Any]:
    """The objective, if any, then the constraints."""
    for component in model.component_objects(active=True):
        kind = component.ctype
        if kind is DerivativeVar:
            raise InputError(f"{component.name} is a derivative; discretise the model first")
        switchable = isinstance(component, ActiveComponent) and kind not in (
            Block, Constraint, Objective, Suffix, Port,
        )  # fmt: skip
        if switchable and any(entry.active for entry in component.values()):
            raise InputError(
                f"{component.name} is an active {kind.__name__}; expand, transform or deactivate it"
            )
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        raise InputError(
            f"{objectives[0].name} and {objectives[1].name} are both active objectives"
        )
    return [*objectives, *model.component_data_objects(Constraint, active=True)]


class _Terms:
    """The terms of sums: constant multiples of variables, and the rest."""

    def __init__(self) -> None:
        self.factors: list[float] = []
        self.variables: list[Any] = []
        self.rest: list[tuple[float, Any]] = []

    def add(self, term: Any, factor: float = 1.0) -> None:
        if type(term) in native_numeric_types:
            self.rest.append((factor, term))
        elif term.is_variable_type():
            self.factors.append(factor)
            self.variables.append(term)
        elif isinstance(term, nodes.SumExpression):
            for each in term.args:
                # Most of a network is these, so they are spared a call each.
                if type(each) is nodes.MonomialTermExpression:
                    weight, variable = each.args
                    if type(weight) in native_numeric_types:
                        self.factors.append(factor * weight)
                        self.variables.append(variable)
                        continue
                self.add(each, factor)
        elif isinstance(term, nodes.NegationExpression):
            self.add(term.args[0], -factor)
        elif (
            isinstance(term, nodes.ProductExpression) and type(term.args[0]) in native_numeric_types
        ):
            self.add(term.args[1], factor * term.args[0])
        else:
            self.rest.append((factor, term))

    def translated_rest(self, translate: Translator) -> Any:
        """It is then forgotten."""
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
    whose linear terms are in `by_fixed`.
    """

    def __init__(self, model: Any) -> None:
        self.model, self._components = model, _active(model)
        self._expressions = [component.expr for component in self._components]
        has_objective = bool(self._components) and self._components[0].ctype is Objective
        self.goal = self._components[0] if has_objective else None
        self.constraints = self._components[has_objective:]
        self.limits = [row.to_bounded_expression() for row in self.constraints]
        translate, terms, nonlinear, ends = Translator(), _Terms(), [], [0]
        bodies = [0.0 if self.goal is None else self.goal.expr, *(each[1] for each in self.limits)]
        for row, body in enumerate(bodies):
            terms.add(body)
            ends.append(len(terms.factors))
            try:
                nonlinear.append(terms.translated_rest(translate))
            except InputError as error:
                raise InputError(f"{self.name(row)} cannot be translated: {error}") from None
        self._named = [(named, named.expr) for named in translate.named]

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
            met = column(map(translate.walk_expression, translate.leaves))
            symbols[[place[id(leaf)] for leaf in translate.leaves]] = met
        self.algebra = Algebra.of(
            linear[:, :count], column(nonlinear), symbols[:count, 0], symbols[count:, 0]
        )
        self.by_fixed = linear[:, count:]

    def _are_free(self) -> list[bool]:
        return [leaf.is_variable_type() and not leaf.fixed for leaf in self._leaves]

    def name(self, row: int) -> str:
        component: Any = self.constraints[row - 1] if row else self.goal
        return str(component.name)

    def is_current(self) -> bool:
        """Whether the model's equations and fixed flags are still those that were translated."""
        now = _active(self.model)
        return (
            len(now) == len(self._components)
            and all(a is b for a, b in zip(now, self._components, strict=True))
            and all(a.expr is b for a, b in zip(now, self._expressions, strict=True))
            and all(named.expr is expression for named, expression in self._named)
            and self._free == self._are_free()
        )
