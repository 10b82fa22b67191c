"""Any smooth Pyomo model as an Nlp, translated once and solved many times."""

from typing import Any

import casadi
import numpy as np
import scipy.sparse
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr import numeric_expr as nodes
from pyomo.dae import DerivativeVar
from pyomo.environ import Block, Constraint, Objective, Suffix, value
from pyomo.network import Port

from pccopt.errors import InputError
from pccopt.numerics.arrays import Array
from pccopt.numerics.evaluator import Evaluator, column, pattern_of
from pccopt.numerics.translate import Translator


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


def _split(expression: Any, factor: float, linear: list[Any], rest: list[Any]) -> None:
    """Sort the terms of a sum into constant multiples of variables, and the rest."""
    if type(expression) in native_numeric_types:
        rest.append((factor, expression))
    elif expression.is_variable_type():
        linear.append((factor, expression))
    elif isinstance(expression, nodes.SumExpression):
        for term in expression.args:
            _split(term, factor, linear, rest)
    elif isinstance(expression, nodes.NegationExpression):
        _split(expression.args[0], -factor, linear, rest)
    elif (
        isinstance(expression, nodes.ProductExpression)
        and type(expression.args[0]) in native_numeric_types
    ):
        _split(expression.args[1], factor * expression.args[0], linear, rest)
    else:
        rest.append((factor, expression))


def _bound(limit: Any, default: float) -> float:
    return default if limit is None else float(value(limit))


class PyomoNlp:
    """Row 0 of its functions is the objective. Call `refresh` before each solve.

    Linear terms stay in one constant matrix, so that dense networks are never differentiated.
    Fixed variables, mutable parameters and bounds are read afresh; the scaling is applied here.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self._components = _active(model)
        self._expressions = [component.expr for component in self._components]
        has_objective = bool(self._components) and self._components[0].ctype is Objective
        self.goal = self._components[0] if has_objective else None
        self.rows = self._components[has_objective:]
        translate, self._limits = Translator(), [row.to_bounded_expression() for row in self.rows]
        entries, nonlinear = self._translate(translate)
        self._named = [(named, named.expr) for named in translate.named]

        self._leaves = translate.leaves
        self._free = [leaf.is_variable_type() and not leaf.fixed for leaf in self._leaves]
        self.variables = [leaf for leaf, free in zip(self._leaves, self._free, strict=True) if free]
        self._fixed = [
            leaf for leaf, free in zip(self._leaves, self._free, strict=True) if not free
        ]
        place = {id(leaf): i for i, leaf in enumerate(self.variables + self._fixed)}
        self._linear = scipy.sparse.csr_array(
            (entries[2], (entries[0], [place[id(leaf)] for leaf in entries[1]])),
            shape=(len(self.rows) + 1, len(place)),
        )
        self._linear.eliminate_zeros()
        x, p = (column(map(translate, leaves)) for leaves in (self.variables, self._fixed))
        self._differentiate(x, p, casadi.vertcat(*nonlinear))

    def _translate(self, translate: Translator) -> tuple[tuple[list[Any], ...], list[Any]]:
        entries: tuple[list[Any], ...] = ([], [], [])
        nonlinear = []
        bodies = [0.0 if self.goal is None else self.goal.expr, *(each[1] for each in self._limits)]
        components: list[Any] = [self.goal, *self.rows]
        for row, (component, body) in enumerate(zip(components, bodies, strict=True)):
            linear: list[Any] = []
            rest: list[Any] = []
            _split(body, 1.0, linear, rest)
            try:
                nonlinear.append(
                    sum((factor * translate(term) for factor, term in rest), casadi.SX(0))
                )
            except InputError as error:
                raise InputError(f"{component.name} cannot be translated: {error}") from None
            for factor, variable in linear:
                translate.beforeChild(None, variable, 0)
                entries[0].append(row)
                entries[1].append(variable)
                entries[2].append(float(factor))
        return entries, nonlinear

    def _differentiate(self, x: Any, p: Any, nonlinear: Any) -> None:
        count = len(self.variables)
        weights = casadi.SX.sym("weight", nonlinear.numel())
        slopes = casadi.jacobian(nonlinear, x)
        bends = casadi.tril(casadi.hessian(casadi.dot(weights, nonlinear), x)[0])
        self._values = Evaluator([x, p], [casadi.densify(nonlinear)])
        self._slopes = Evaluator([x, p], [slopes])
        self._bends = Evaluator([x, p, weights], [bends])
        constant = self._linear[:, :count].tocoo()
        rows, columns = pattern_of(slopes)
        flat = np.concatenate(
            [constant.row.astype(int) * count + constant.col, rows * count + columns]
        )
        merged, place = np.unique(flat, return_inverse=True)
        self._constant_slopes = np.bincount(place[: constant.nnz], constant.data, len(merged))
        self._varying = place[constant.nnz :]
        self._slope_rows, self._slope_columns = np.divmod(merged, max(count, 1))
        self._in_goal = int((self._slope_rows == 0).sum())
        self.jacobian_pattern = (
            self._slope_rows[self._in_goal :] - 1,
            self._slope_columns[self._in_goal :],
        )
        self.hessian_pattern = pattern_of(bends)

    def is_current(self) -> bool:
        """Whether the model's equations and fixed flags are still those that were translated."""
        now = _active(self.model)
        return (
            len(now) == len(self._components)
            and all(a is b for a, b in zip(now, self._components, strict=True))
            and all(a.expr is b for a, b in zip(now, self._expressions, strict=True))
            and all(named.expr is expression for named, expression in self._named)
            and self._free == [leaf.is_variable_type() and not leaf.fixed for leaf in self._leaves]
        )

    def refresh(self) -> Array:
        """Read the model's present numbers. Return the scaled starting point."""
        for variable in self.variables:
            if not variable.is_continuous():
                raise InputError(f"{variable.name} is discrete; fix it or relax its domain")
        given = [value(leaf, exception=False) for leaf in self._fixed]
        if None in given:
            raise InputError(f"{self._fixed[given.index(None)].name} is fixed but has no value")
        self._parameters = np.array(given, dtype=float)
        finder = SuffixFinder("scaling_factor", default=1.0)
        self.variable_scale = np.array([finder.find(each) for each in self.variables], dtype=float)
        goal_scale = 1.0 if self.goal is None else finder.find(self.goal) * int(self.goal.sense)
        self.row_scale = np.array([goal_scale, *map(finder.find, self.rows)], dtype=float)
        factors = np.concatenate([self.variable_scale, self.row_scale[1:]])
        if not (factors > 0).all():
            name = (self.variables + self.rows)[int(np.argmin(factors > 0))].name
            raise InputError(f"the scaling factor of {name} must be positive")
        self.lower = self.variable_scale * [_bound(each.lb, -np.inf) for each in self.variables]
        self.upper = self.variable_scale * [_bound(each.ub, np.inf) for each in self.variables]
        self.constraint_lower = self.row_scale[1:] * [
            _bound(each[0], -np.inf) for each in self._limits
        ]
        self.constraint_upper = self.row_scale[1:] * [
            _bound(each[2], np.inf) for each in self._limits
        ]
        self._slope_scale = (
            self.row_scale[self._slope_rows] / self.variable_scale[self._slope_columns]
        )
        return self.variable_scale * [each.value or 0.0 for each in self.variables]

    def store(self, x: Array) -> None:
        for variable, number in zip(self.variables, x / self.variable_scale, strict=True):
            variable.set_value(float(number), skip_validation=True)

    def _rows(self, x: Array) -> Array:
        plain = x / self.variable_scale
        linear = self._linear @ np.concatenate([plain, self._parameters])
        rows: Array = self.row_scale * (linear + self._values(plain, self._parameters)[0])
        return rows

    def _all_slopes(self, x: Array) -> Array:
        slopes = self._constant_slopes.astype(float)
        slopes[self._varying] += self._slopes(x / self.variable_scale, self._parameters)[0]
        scaled: Array = slopes * self._slope_scale
        return scaled

    def not_finite_at(self, x: Array) -> str | None:
        """The name of a component whose value or derivatives are NaN or infinite here."""
        stuck = ~(np.isfinite(x) & (self.lower < np.inf) & (self.upper > -np.inf))
        if stuck.any():
            return str(self.variables[stuck.argmax()].name)
        troubled = ~np.isfinite(self._rows(x))
        troubled[1:] |= ~((self.constraint_lower < np.inf) & (self.constraint_upper > -np.inf))
        troubled[self._slope_rows[~np.isfinite(self._all_slopes(x))]] = True
        if troubled.any():
            components: list[Any] = [self.goal, *self.rows]
            return str(components[troubled.argmax()].name)
        bends = ~np.isfinite(self.hessian(x, np.ones(len(self.rows)), 1.0))
        return self.variables[self.hessian_pattern[0][bends.argmax()]].name if bends.any() else None

    def objective(self, x: Array) -> float:
        return float(self._rows(x)[0])

    def constraints(self, x: Array) -> Array:
        return self._rows(x)[1:]

    def gradient(self, x: Array) -> Array:
        gradient = np.zeros(len(x))
        gradient[self._slope_columns[: self._in_goal]] = self._all_slopes(x)[: self._in_goal]
        return gradient

    def jacobian(self, x: Array) -> Array:
        return self._all_slopes(x)[self._in_goal :]

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        weights = self.row_scale * np.concatenate([[objective_factor], multipliers])
        bends = self._bends(x / self.variable_scale, self._parameters, weights)[0]
        rows, columns = self.hessian_pattern
        return bends / (self.variable_scale[rows] * self.variable_scale[columns])
