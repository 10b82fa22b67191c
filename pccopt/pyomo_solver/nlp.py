"""Any smooth Pyomo model as an Nlp, translated once and solved many times."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from pyomo.environ import value

from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.optimize.nlp import Multipliers, NlpResult
from pccopt.symbolic.aliases import Aliases
from pccopt.symbolic.components import parent_of, suffix_reader
from pccopt.symbolic.evaluator import Evaluator, column
from pccopt.symbolic.hidden_layers import HiddenNetwork, find_networks
from pccopt.symbolic.hooks import Rounding
from pccopt.symbolic.nonlinear_rows import RowTemplate, row_templates
from pccopt.symbolic.pyomo_rows import PyomoRows

# IPOPT itself relaxes each bound by about this share.
_BOUND_RELAXATION = 1e-8
_CLIPPING_TOLERANCE = 1e-6


class PrimalDual(NamedTuple):
    """A solution for all the model's variables and constraints, unscaled, with AMPL's signs."""

    values: Array
    duals: Array
    lower_duals: Array
    upper_duals: Array


def _bounds(limits: Sequence[tuple[Any, Any]]) -> Array:
    lower = [-np.inf if each is None else value(each) for each, _ in limits]
    upper = [np.inf if each is None else value(each) for _, each in limits]
    return np.array([lower, upper], dtype=float)


def _joined(parts: Iterable[Any]) -> Any:
    return np.concatenate([np.empty(0, dtype=int), *parts])


def _assembly(rows: Indices, columns: Indices, factors: Array) -> tuple[Any, Indices, Indices]:
    """A matrix that sums entries into a sparsity pattern, and that pattern. Zeros are left out."""
    taken, width = np.flatnonzero(factors), columns.max(initial=0) + 1
    merged, places = np.unique(rows[taken] * width + columns[taken], return_inverse=True)
    gather = scipy.sparse.csr_array((factors[taken], (places, taken)), (len(merged), len(factors)))
    return gather, merged // width, merged % width


class PyomoNlp:
    """The scaled NLP of a Pyomo model. Call `refresh` before each solve.

    That reads the fixed variables, mutable parameters and bounds afresh. Unless it is `full_space`,
    networks' hidden units and the aliases of their inputs and outputs are eliminated, so their
    bounds are not enforced. Constraints without a free variable are not among its `rows`.
    """

    def __init__(self, source: PyomoRows, *, full_space: bool = False) -> None:
        self.source = source
        self._roundings = [i for i, each in enumerate(source.fixed) if isinstance(each, Rounding)]
        self._eliminate(full_space)
        if not len(self._kept):
            self._eliminate(full_space=True)
        (linear, nonlinear, x, p, pattern), rows = self.source.algebra, self.rows
        self._linear = linear[rows] @ scipy.sparse.diags_array(1.0 * ~self._in_units)
        linear_rows = np.setdiff1d(np.arange(linear.shape[0]), pattern[0])
        self._constants = (
            linear_rows,
            Evaluator([p], [column([nonlinear[linear_rows.tolist(), 0]])]),
        )
        # Groups are compared by their text, and external calls have none.
        blocks = [0, *(not source.calls and id(parent_of(each)) for each in source.constraints)]
        templates = row_templates(nonlinear, x, p, np.intersect1d(pattern[0], rows), blocks)
        self._terms: list[RowTemplate | HiddenNetwork] = [*templates, *self._networks]
        self._build_patterns()

    @property
    def eliminates_networks(self) -> bool:
        return bool(self._networks)

    def _eliminate(self, full_space: bool) -> None:
        source, (linear, *_, pattern) = self.source, self.source.algebra
        equal = np.array([False, *(row.equality for row in source.constraints)])
        self._networks = networks = [] if full_space else find_networks(source.algebra, equal)
        units = np.hstack([np.empty((4, 0), dtype=int), *(np.array(n.units) for n in networks)])
        self._in_units = np.isin(np.arange(linear.shape[1]), units[2:])
        after = _joined(network.rows for network in networks)
        usable, eligible = equal.copy(), ~self._in_units
        usable[_joined([pattern[0], after, *units[:2]])] = eligible[pattern[1]] = False
        if networks:
            eligible &= [each.bounds == (None, None) for each in source.variables]
        ends = _joined(
            [*(network.inputs for network in networks), np.unique(linear[after].indices)]
        )
        self._aliases = aliases = Aliases(linear, usable, eligible, ends)
        self._eliminated = np.append(units[2:], aliases.columns)
        self._kept = np.setdiff1d(np.arange(linear.shape[1]), self._eliminated)
        varying_rows = np.union1d(np.flatnonzero(np.diff(linear.indptr)), np.append(pattern[0], 0))
        self._constant_rows = np.setdiff1d(np.arange(len(equal)), varying_rows)
        self.rows = np.setdiff1d(varying_rows, np.append(units[:2], aliases.rows))
        # The NLP variable that each of the model's is an alias of, and the gain.
        self._root = np.searchsorted(self._kept, aliases.root).clip(max=len(self._kept) - 1)
        self._gain = aliases.gain * (aliases.root >= 0) * ~self._in_units

    def _build_patterns(self) -> None:
        linear, root, gain = self._linear.tocoo(), self._root, self._gain
        self._linear_entries = linear.data
        nonlinear = (each.jacobian_pattern for each in self._terms)
        rows: Indices
        rows, columns = np.hstack([[self.rows[linear.row], linear.col], *nonlinear])
        self._jacobian, self._jacobian_rows, self._jacobian_columns = _assembly(
            np.searchsorted(self.rows, rows), root[columns], gain[columns]
        )
        self._gradient_size = first = int((self._jacobian_rows == 0).sum())
        self.jacobian_pattern = (self._jacobian_rows[first:] - 1, self._jacobian_columns[first:])
        rows, columns = np.hstack([each.hessian_pattern for each in self._terms])
        factors = gain[rows] * gain[columns] * (root[rows] >= root[columns])
        self._hessian, *pattern = _assembly(root[rows], root[columns], factors)
        self.hessian_pattern = (pattern[0], pattern[1])

    def refresh(self) -> Array:
        """Read the model's present numbers. Return the scaled starting point."""
        source, rows = self.source, self.rows
        for variable in source.variables:
            if not variable.is_continuous():
                raise InputError(f"{variable.name} is discrete; fix it or relax its domain")
        given = [value(leaf, exception=False) for leaf in source.fixed]
        if None in given:
            raise InputError(f"{source.fixed[given.index(None)].name} is fixed but has no value")
        self._given = np.array(given, dtype=float)
        self.variables = variables = [source.variables[i] for i in self._kept]
        constraints = [source.constraints[i - 1] for i in rows[1:]]
        scale_of, objective = suffix_reader(source.model, "scaling_factor", 1.0), source.objective
        self._variable_scale = np.array(list(map(scale_of, variables)), dtype=float)
        objective_scale = 1.0 if objective is None else scale_of(objective) * int(objective.sense)
        self._row_scale = np.array([objective_scale, *map(scale_of, constraints)], dtype=float)
        self._constant_scale = [scale_of(source.constraints[i - 1]) for i in self._constant_rows]
        factors = np.concatenate([self._variable_scale, self._row_scale[1:]])
        if not (factors > 0).all():
            name = (variables + constraints)[int(np.argmin(factors > 0))].name
            raise InputError(f"the scaling factor of {name} must be positive")
        self.all_bounds = _bounds([each.bounds for each in source.variables])
        self.lower, self.upper = self._variable_scale * self.all_bounds[:, self._kept]
        self._limits = _bounds([(None, None), *(each[::2] for each in source.limits)])
        self.constraint_lower, self.constraint_upper = (
            self._row_scale[1:] * self._limits[:, rows[1:]]
        )
        self.smooth_by(0.0)
        self._jacobian_scale = (
            self._row_scale[self._jacobian_rows] / self._variable_scale[self._jacobian_columns]
        )
        return self._variable_scale * [each.value or 0.0 for each in variables]

    def smooth_by(self, width: float) -> None:
        """Smooth the model's kinks over this width at least."""
        self._parameters, (linear_rows, constants) = self._given.copy(), self._constants
        self._parameters[self._roundings] = np.maximum(self._given[self._roundings], width)
        self._offsets = self.source.by_fixed @ self._parameters
        self._offsets[linear_rows] += constants(self._parameters)[0]
        for network in self._networks:
            network.refresh(self._parameters, self._limits[1] - self._offsets)
        self._alias_offsets = self._aliases.offsets(self._limits[1] - self._offsets)

    def _expanded(self, x: Array) -> Array:
        """All the model's variables, unscaled. The hidden units are zero."""
        full: Array = self._alias_offsets + self._gain * (x / self._variable_scale)[self._root]
        return full

    def _weights(self, multipliers: Array, objective_factor: float) -> Array:
        weights = np.zeros(len(self.source.limits) + 1)
        weights[self.rows] = self._row_scale * np.append(objective_factor, multipliers)
        return weights

    def multipliers(self, given: PrimalDual) -> Multipliers:
        """The inverse of `solution`, for a warm start."""
        objective = self._row_scale[0]
        of_bounds = np.array([given.lower_duals, -given.upper_duals])[:, self._kept]
        of_rows = -objective * given.duals[self.rows[1:] - 1] / self._row_scale[1:]
        return Multipliers(of_rows, *np.maximum(objective * of_bounds / self._variable_scale, 0))

    def scaled(self, values: Array) -> Array:
        """The inverse of `all_values`."""
        x: Array = self._variable_scale * values[self._kept]
        return x

    def all_values(self, x: Array) -> Array:
        values = self._expanded(x)
        for network in self._networks:
            network.complete(values, np.zeros(len(self.source.bodies)))
        return values

    def solution(self, result: NlpResult) -> PrimalDual:
        """The unscaled solution, clipped to the bounds, which IPOPT relaxes a little."""
        none = Multipliers(np.zeros(len(self.rows) - 1), 0 * result.x, 0 * result.x)
        of_rows, *of_bounds = map(np.asarray, result.multipliers or none)
        values = self._expanded(np.clip(result.x, self.lower, self.upper))
        weights = self._weights(of_rows, 1.0)
        for network in self._networks:
            network.complete(values, weights)
        weights[self._aliases.rows] = self._aliases.multipliers(
            weights @ self.source.algebra.linear
        )
        bound_duals = np.zeros((2, len(values)))
        bound_duals[:, self._kept] = of_bounds * self._variable_scale / self._row_scale[0]
        inside = np.clip(values, *self.all_bounds)
        return PrimalDual(
            inside, -weights[1:] / self._row_scale[0], bound_duals[0], -bound_duals[1]
        )

    def violates_eliminated_bounds(self, result: NlpResult) -> bool:
        """Whether eliminated bounds are violated or, after a failure, might have helped."""
        lower, upper = bounds = self.all_bounds[:, self._eliminated]
        if not (result.converged and np.isfinite(bounds).any()):
            return bool(np.isfinite(bounds).any())
        values = self.all_values(result.x)[self._eliminated]
        slack = _BOUND_RELAXATION * np.maximum(np.abs(values), 1)
        return bool(((values < lower - slack) | (values > upper + slack)).any())

    def is_spoilt_by_clipping(self, x: Array) -> bool:
        """Whether clipping x to the bounds that IPOPT relaxed violates a constraint."""
        at_bound = ((x <= self.lower) | (x >= self.upper)) & (self.lower < self.upper)
        if not at_bound.any():
            return False
        x, (rows, columns) = np.clip(x, self.lower, self.upper), self.jacobian_pattern
        entries = np.nan_to_num(np.abs(self.jacobian(x)), posinf=0)
        start = self._variable_scale * [abs(each.value or 1.0) for each in self.variables]
        affected, terms, typical = (
            np.bincount(rows, entries * each[columns], len(self.rows) - 1)
            for each in (at_bound, np.abs(x), np.maximum(np.abs(x), start))
        )
        # A row's terms may vanish at a bound of zero, and those at the start then give its size.
        sizes = np.minimum(np.maximum(terms, 1), typical)
        return bool(((affected > 0) & (self.violations(x)[2] > _CLIPPING_TOLERANCE * sizes)).any())

    def violations(self, x: Array) -> tuple[Indices, Array, Array]:
        """The constraints' rows, and their violations: unscaled, and scaled."""
        found = self.constraints(x)
        scaled = np.maximum(self.constraint_lower - found, found - self.constraint_upper)
        return self.rows[1:], scaled / self._row_scale[1:], scaled

    def constant_violations(self) -> tuple[Indices, Array, Array]:
        """The same for those that have no free variable."""
        rows = self._constant_rows
        (lower, upper), found = self._limits[:, rows], self._offsets[rows]
        with np.errstate(invalid="ignore"):
            violations = np.maximum(lower - found, found - upper)
        return rows, violations, violations * self._constant_scale

    def _values(self, x: Array) -> Array:
        full, rows = self._expanded(x), self._offsets.copy()
        point = np.append(full, self._parameters)
        for each in self._terms:
            each.add_values(point, rows)
        scaled: Array = self._row_scale * (rows[self.rows] + self._linear @ full)
        return scaled

    def _full_jacobian(self, x: Array) -> Array:
        point = np.append(self._expanded(x), self._parameters)
        entries = [self._linear_entries, *(each.jacobian(point) for each in self._terms)]
        scaled: Array = self._jacobian_scale * (self._jacobian @ np.concatenate(entries))
        return scaled

    def non_finite_rows(self, x: Array) -> Indices:
        """The rows whose value, bounds or derivatives may be NaN or infinite here."""
        invalid = ~np.isfinite(self._values(x))
        invalid[1:] |= ~((self.constraint_lower < np.inf) & (self.constraint_upper > -np.inf))
        invalid[self._jacobian_rows[~np.isfinite(self._full_jacobian(x))]] = True
        if not invalid.any():
            hessian = ~np.isfinite(self.hessian(x, np.ones(len(self.rows) - 1), 1.0))
            rows, columns = self.source.algebra.nonlinear_pattern
            return np.unique(rows[np.isin(columns, self._kept[self.hessian_pattern[0][hessian]])])
        return self.rows[invalid]

    def objective(self, x: Array) -> float:
        return float(self._values(x)[0])

    def stated_objective(self, x: Array) -> float | None:
        """Unscaled, in the model's own sense, and at the point that `solution` gives."""
        if self.source.objective is None:
            return None
        return float(self.objective(np.clip(x, self.lower, self.upper)) / self._row_scale[0])

    def constraints(self, x: Array) -> Array:
        return self._values(x)[1:]

    def gradient(self, x: Array) -> Array:
        gradient = np.zeros(len(x))
        gradient[self._jacobian_columns[: self._gradient_size]] = self._full_jacobian(x)[
            : self._gradient_size
        ]
        return gradient

    def jacobian(self, x: Array) -> Array:
        return self._full_jacobian(x)[self._gradient_size :]

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        weights = self._weights(multipliers, objective_factor)
        point = np.append(self._expanded(x), self._parameters)
        entries = [each.hessian(point, weights) for each in self._terms]
        hessian: Array = self._hessian @ np.concatenate(entries)
        rows, columns = self.hessian_pattern
        return hessian / (self._variable_scale[rows] * self._variable_scale[columns])
