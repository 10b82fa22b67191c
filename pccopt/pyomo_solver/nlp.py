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
from pccopt.symbolic.hidden_layers import find_networks
from pccopt.symbolic.hooks import Rounding
from pccopt.symbolic.pyomo_rows import PyomoRows
from pccopt.symbolic.repeated_rows import CurvedRows

# IPOPT itself relaxes each bound by about this share.
_BOUND_SLACK = 1e-8
_CLIPPING_TOLERANCE = 1e-6


class Solved(NamedTuple):
    """Unscaled, for all the model's variables and constraints, with the duals as AMPL has them."""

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


def _gathering(rows: Indices, columns: Indices, factors: Array) -> tuple[Any, Indices, Indices]:
    """A matrix that sums entries into a pattern, with that. An entry times zero is left out."""
    taken, width = np.flatnonzero(factors), columns.max(initial=0) + 1
    merged, places = np.unique(rows[taken] * width + columns[taken], return_inverse=True)
    gather = scipy.sparse.csr_array((factors[taken], (places, taken)), (len(merged), len(factors)))
    return gather, merged // width, merged % width


class PyomoNlp:
    """Call `refresh` before each solve. The scaling is applied here.

    Fixed variables, mutable parameters and bounds are read afresh. Unless it is `whole`, networks'
    hidden units, and the aliases of their inputs and outputs, are no variables of it. So their
    bounds do not hold. Nor are constraints without a free variable among its `rows`.
    """

    def __init__(self, source: PyomoRows, *, whole: bool = False) -> None:
        self.source = source
        self._roundings = [i for i, each in enumerate(source.fixed) if isinstance(each, Rounding)]
        self._hide(whole)
        if not len(self._kept):
            self._hide(whole=True)
        (linear, nonlinear, x, p, curved), rows = self.source.algebra, self.rows
        self._linear = linear[rows] @ scipy.sparse.diags_array(1.0 * ~self._in_units)
        straight = np.setdiff1d(np.arange(linear.shape[0]), curved[0])
        self._constants = (straight, Evaluator([p], [column([nonlinear[straight.tolist(), 0]])]))
        # Groups are compared by their text, and external calls have none.
        blocks = [0, *(not source.calls and id(parent_of(each)) for each in source.constraints)]
        self._curved = CurvedRows(nonlinear, x, p, np.intersect1d(curved[0], rows), blocks)
        self._lay_out()

    @property
    def hides_networks(self) -> bool:
        return bool(self._networks)

    def _hide(self, whole: bool) -> None:
        source, (linear, *_, curved) = self.source, self.source.algebra
        equal = np.array([False, *(row.equality for row in source.constraints)])
        self._networks = networks = [] if whole else find_networks(source.algebra, equal)
        units = np.hstack([np.empty((4, 0), dtype=int), *(np.array(n.units) for n in networks)])
        self._in_units = np.isin(np.arange(linear.shape[1]), units[2:])
        after = _joined(network.rows for network in networks)
        usable, spare = equal.copy(), ~self._in_units
        usable[_joined([curved[0], after, *units[:2]])] = spare[curved[1]] = False
        if networks:
            spare &= [each.bounds == (None, None) for each in source.variables]
        ends = _joined(
            [*(network.inputs for network in networks), np.unique(linear[after].indices)]
        )
        self._aliases = aliases = Aliases(linear, usable, spare, ends)
        self._hidden = np.append(units[2:], aliases.columns)
        self._kept = np.setdiff1d(np.arange(linear.shape[1]), self._hidden)
        moving = np.union1d(np.flatnonzero(np.diff(linear.indptr)), np.append(curved[0], 0))
        self._constant_rows = np.setdiff1d(np.arange(len(equal)), moving)
        self.rows = np.setdiff1d(moving, np.append(units[:2], aliases.rows))
        # Which of our variables each of the model's follows, and by how much.
        self._root = np.searchsorted(self._kept, aliases.root).clip(max=len(self._kept) - 1)
        self._gain = aliases.gain * (aliases.root >= 0) * ~self._in_units

    def _lay_out(self) -> None:
        varying, bent = self._curved.slope_pattern, self._curved.bend_pattern
        constant, networks, root, gain = (
            self._linear.tocoo(),
            self._networks,
            self._root,
            self._gain,
        )
        self._constant_slopes = constant.data
        rows = [self.rows[constant.row], varying[0]]
        rows += [each.rows.repeat(len(each.inputs)) for each in networks]
        spread = (np.tile(each.inputs, len(each.rows)) for each in networks)
        columns = _joined([constant.col, varying[1], *spread])
        self._jacobian, self._slope_rows, self._slope_columns = _gathering(
            np.searchsorted(self.rows, _joined(rows)), root[columns], gain[columns]
        )
        self._in_goal = first = int((self._slope_rows == 0).sum())
        self.jacobian_pattern = (self._slope_rows[first:] - 1, self._slope_columns[first:])
        inputs = [network.inputs for network in networks]
        rows = _joined([bent[0], *(each.repeat(len(each)) for each in inputs)])
        columns = _joined([bent[1], *(np.tile(each, len(each)) for each in inputs)])
        factors = gain[rows] * gain[columns] * (root[rows] >= root[columns])
        self._hessian, *pattern = _gathering(root[rows], root[columns], factors)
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
        scale_of, goal = suffix_reader(source.model, "scaling_factor", 1.0), source.goal
        self._variable_scale = np.array(list(map(scale_of, variables)), dtype=float)
        goal_scale = 1.0 if goal is None else scale_of(goal) * int(goal.sense)
        self._row_scale = np.array([goal_scale, *map(scale_of, constraints)], dtype=float)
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
        self.round_by(0.0)
        self._slope_scale = (
            self._row_scale[self._slope_rows] / self._variable_scale[self._slope_columns]
        )
        return self._variable_scale * [each.value or 0.0 for each in variables]

    def round_by(self, width: float) -> None:
        """Round the model's corners over this width at least."""
        self._parameters, (straight, constants) = self._given.copy(), self._constants
        self._parameters[self._roundings] = np.maximum(self._given[self._roundings], width)
        self._offsets = self.source.by_fixed @ self._parameters
        self._offsets[straight] += constants(self._parameters)[0]
        for network in self._networks:
            network.refresh(self._parameters, self._limits[1] - self._offsets)
        self._shifts = self._aliases.shifts(self._limits[1] - self._offsets)

    def _widened(self, x: Array) -> Array:
        """All the model's variables, unscaled. The hidden units are zero."""
        wide: Array = self._shifts + self._gain * (x / self._variable_scale)[self._root]
        return wide

    def _weights(self, multipliers: Array, objective_factor: float) -> Array:
        weights = np.zeros(len(self.source.limits) + 1)
        weights[self.rows] = self._row_scale * np.append(objective_factor, multipliers)
        return weights

    def multipliers(self, given: Solved) -> Multipliers:
        """The reverse of `solution`."""
        goal = self._row_scale[0]
        of_bounds = np.array([given.lower_duals, -given.upper_duals])[:, self._kept]
        of_rows = -goal * given.duals[self.rows[1:] - 1] / self._row_scale[1:]
        return Multipliers(of_rows, *np.maximum(goal * of_bounds / self._variable_scale, 0))

    def scaled(self, values: Array) -> Array:
        """The reverse of `all_values`."""
        x: Array = self._variable_scale * values[self._kept]
        return x

    def all_values(self, x: Array) -> Array:
        values = self._widened(x)
        for network in self._networks:
            network.complete(values, np.zeros(len(self.source.bodies)))
        return values

    def solution(self, result: NlpResult) -> Solved:
        """Within the bounds, which IPOPT relaxes a little."""
        none = Multipliers(np.zeros(len(self.rows) - 1), 0 * result.x, 0 * result.x)
        of_rows, *of_bounds = map(np.asarray, result.multipliers or none)
        values = self._widened(np.clip(result.x, self.lower, self.upper))
        weights = self._weights(of_rows, 1.0)
        for network in self._networks:
            network.complete(values, weights)
        weights[self._aliases.rows] = self._aliases.multipliers(
            weights @ self.source.algebra.linear
        )
        pressed = np.zeros((2, len(values)))
        pressed[:, self._kept] = of_bounds * self._variable_scale / self._row_scale[0]
        inside = np.clip(values, *self.all_bounds)
        return Solved(inside, -weights[1:] / self._row_scale[0], pressed[0], -pressed[1])

    def misses_hidden_bounds(self, result: NlpResult) -> bool:
        """Whether bounds that were left out are broken or, after a failure, might have helped."""
        lower, upper = bounds = self.all_bounds[:, self._hidden]
        if not (result.converged and np.isfinite(bounds).any()):
            return bool(np.isfinite(bounds).any())
        values = self.all_values(result.x)[self._hidden]
        slack = _BOUND_SLACK * np.maximum(np.abs(values), 1)
        return bool(((values < lower - slack) | (values > upper + slack)).any())

    def is_spoilt_by_clipping(self, x: Array) -> bool:
        """Whether moving x back within the bounds that IPOPT relaxed leaves a constraint unmet."""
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
        return bool(((affected > 0) & (self.misses(x)[2] > _CLIPPING_TOLERANCE * sizes)).any())

    def misses(self, x: Array) -> tuple[Indices, Array, Array]:
        """The constraints' rows, and how far each is from being met: unscaled, and scaled."""
        found = self.constraints(x)
        scaled = np.maximum(self.constraint_lower - found, found - self.constraint_upper)
        return self.rows[1:], scaled / self._row_scale[1:], scaled

    def constant_misses(self) -> tuple[Indices, Array, Array]:
        """The same for those that have no free variable."""
        rows = self._constant_rows
        (lower, upper), found = self._limits[:, rows], self._offsets[rows]
        with np.errstate(invalid="ignore"):
            misses = np.maximum(lower - found, found - upper)
        return rows, misses, misses * self._constant_scale

    def _values(self, x: Array) -> Array:
        wide, rows = self._widened(x), self._offsets.copy()
        self._curved.add_values(np.append(wide, self._parameters), rows)
        for network in self._networks:
            rows[network.rows] += network.values(wide)
        scaled: Array = self._row_scale * (rows[self.rows] + self._linear @ wide)
        return scaled

    def _all_slopes(self, x: Array) -> Array:
        wide = self._widened(x)
        entries = [self._constant_slopes, *self._curved.slopes(np.append(wide, self._parameters))]
        entries += [network.slopes(wide) for network in self._networks]
        scaled: Array = self._slope_scale * (self._jacobian @ np.concatenate(entries))
        return scaled

    def troubled_rows(self, x: Array) -> Indices:
        """Those whose value, bounds or derivatives may be NaN or infinite here."""
        troubled = ~np.isfinite(self._values(x))
        troubled[1:] |= ~((self.constraint_lower < np.inf) & (self.constraint_upper > -np.inf))
        troubled[self._slope_rows[~np.isfinite(self._all_slopes(x))]] = True
        if not troubled.any():
            bends = ~np.isfinite(self.hessian(x, np.ones(len(self.rows) - 1), 1.0))
            rows, columns = self.source.algebra.curved
            return np.unique(rows[np.isin(columns, self._kept[self.hessian_pattern[0][bends]])])
        return self.rows[troubled]

    def objective(self, x: Array) -> float:
        return float(self._values(x)[0])

    def stated_objective(self, x: Array) -> float | None:
        """Unscaled, in the model's own sense, and at the point that `solution` gives."""
        if self.source.goal is None:
            return None
        return float(self.objective(np.clip(x, self.lower, self.upper)) / self._row_scale[0])

    def constraints(self, x: Array) -> Array:
        return self._values(x)[1:]

    def gradient(self, x: Array) -> Array:
        gradient = np.zeros(len(x))
        gradient[self._slope_columns[: self._in_goal]] = self._all_slopes(x)[: self._in_goal]
        return gradient

    def jacobian(self, x: Array) -> Array:
        return self._all_slopes(x)[self._in_goal :]

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        weights, wide = self._weights(multipliers, objective_factor), self._widened(x)
        entries = self._curved.bends(np.append(wide, self._parameters), weights)
        entries += [network.bends(wide, weights) for network in self._networks]
        bends: Array = self._hessian @ np.concatenate(entries)
        rows, columns = self.hessian_pattern
        return bends / (self._variable_scale[rows] * self._variable_scale[columns])
