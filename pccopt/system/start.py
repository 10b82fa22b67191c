"""Consistent initialisation: the state at the first time, solved block by block."""

import copy
import itertools

import numpy as np
import scipy.sparse
from pyomo.environ import value

from pccopt.arrays import Array, Indices, Mask
from pccopt.errors import InputError
from pccopt.integrate.newton import equilibrated, solve_unscaled
from pccopt.integrate.pivots import blocks_by_level, cheapest_matching
from pccopt.system.catalogue import Entry
from pccopt.system.parsed_model import ParsedModel
from pccopt.system.structure import Implicit, listing

# Matching costs of what may determine the initial state, from the highest priority to the lowest.
_EQUATION, _FIXED_STATE, _CONDITION, _OTHER_FIXED, _LATER_EQUATION, _HELD_STATE, _UNSET_STATE = (
    range(7)
)
_NEARLY_SINGULAR = 1e-7
_MAX_DENSE_BLOCK = 600
_AT_BOUND = 1e-25  # of the initial guess
_MAX_GUESSES = 16


def held_value(parsed: ParsedModel, name: str) -> float:
    """The entry's value at the first time, or NaN. Equal bounds override a free value."""
    by_time = parsed.catalogue.entries.get(name, {})
    entry: Entry = by_time.get(parsed.catalogue.first, parsed.entry(name))
    found = entry.lb if _has_equal_bounds(entry) else value(entry, exception=False)
    if found is None:
        return 0.0 if name in parsed.memoryless else np.nan
    return float(found)


def _has_equal_bounds(entry: Entry) -> bool:
    free = entry.is_variable_type() and not entry.fixed
    return bool(free and entry.lb is not None and entry.lb == entry.ub)


def _is_fixed(parsed: ParsedModel, name: str) -> bool:
    """Whether the variable is fixed at the first time, or has equal bounds there."""
    entry = parsed.catalogue.entries[name].get(parsed.catalogue.first)
    return entry is not None and (
        (entry.fixed and entry.value is not None) or _has_equal_bounds(entry)
    )


def bounds_of(parsed: ParsedModel, names: tuple[str, ...] | list[str]) -> Array:
    """The lower bounds, then the upper."""
    pairs = [getattr(parsed.entry(name), "bounds", (None, None)) for name in names]
    bounds = np.array(pairs, dtype=float).reshape(-1, 2)
    return np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T


@np.errstate(invalid="ignore")
def somewhere_inside(bounds: Array, otherwise: float, near_zero: Mask | bool = False) -> Array:
    """The middle of the bounds or else, as where `near_zero` says so, a value near `otherwise`."""
    lower, upper = bounds
    middle = (lower + upper) / 2
    one_sided = np.clip(otherwise, lower + abs(otherwise), upper - abs(otherwise))
    wide = upper - lower > 2 * abs(otherwise)
    return np.where(np.isfinite(middle) & ~(near_zero & wide), middle, one_sided)


class _Subsystem:
    """A square system of equations and initial conditions, in block triangular form."""

    def __init__(self, implicit: Implicit, rows: Indices, columns: Indices) -> None:
        self.rows, self.columns = rows, columns
        self.levels = blocks_by_level(implicit.linearise.pattern[rows][:, columns])


class Start:
    """Solves for the initial state. Fixed values and initial conditions override initial guesses.

    They also override an equation that the model skips at the first time. Once the differential
    states are known, all the equations give the algebraic ones.
    """

    def __init__(self, implicit: Implicit) -> None:
        self._implicit, parsed = implicit, implicit.parsed
        self._bounds = bounds_of(parsed, implicit.names)
        self.held = np.array([held_value(parsed, name) for name in implicit.names])
        self._labels = [each.name for each in (*implicit.equations, *implicit.initial)]
        count, equations = len(implicit.variables), len(implicit.equations)
        ranks = [_EQUATION if each.at_first else _LATER_EQUATION for each in implicit.equations]
        ranks += [_CONDITION] * len(implicit.initial)
        self._optional = np.array(ranks) == _LATER_EQUATION
        self._fixed = np.array([_is_fixed(parsed, name) for name in implicit.variables])
        self._fixed_entries = [
            (name, parsed.catalogue.entries[name][parsed.catalogue.first])
            for name in itertools.compress(implicit.variables, self._fixed)
        ]
        pinned = []
        for i, name in enumerate(implicit.variables):
            unset, fixed = np.isnan(self.held[i]), self._fixed[i]
            if name in parsed.rates:
                ranks.append(_FIXED_STATE if fixed else _UNSET_STATE if unset else _HELD_STATE)
            elif fixed:
                ranks.append(_OTHER_FIXED)
            pinned += [i] * bool(fixed or name in parsed.rates)
        pins = scipy.sparse.eye_array(count, format="csr")[pinned]
        pattern = scipy.sparse.vstack([implicit.linearise.pattern[:, :count], pins]).tocoo()
        chosen = cheapest_matching(pattern, np.array(ranks, dtype=float)[pattern.row])
        for name, row in zip(implicit.variables, chosen, strict=True):
            if ranks[row] == _UNSET_STATE:
                raise InputError(
                    f"the state {name} has no value at the first time; give it one, with "
                    "`initialize` or `fix`"
                )
        columns = np.flatnonzero(chosen < len(self._labels))
        self._subsystems = [_Subsystem(implicit, chosen[columns], columns)]
        if not np.isin(np.arange(equations), chosen).all():
            square = implicit.square(implicit.linearise.pattern).tocoo()
            rows = cheapest_matching(square, np.ones(square.nnz))
            self._subsystems.append(_Subsystem(implicit, rows, np.arange(equations)))
        solved = {implicit.variables[i] for i in columns}
        self.conditioned_states = tuple(name for name in parsed.rates if name in solved)

    def fixed_values(self) -> tuple[float, ...]:
        """The present values of the variables that were fixed at the first time, or NaN."""
        parsed = self._implicit.parsed
        return tuple(
            entry.value if entry.fixed and entry.value is not None else held_value(parsed, name)
            for name, entry in self._fixed_entries
        )

    def with_values(self, fixed_values: tuple[float, ...]) -> "Start":
        """Itself, or a copy if these `fixed_values` are others."""
        places, now = np.flatnonzero(self._fixed), np.array(fixed_values, dtype=float)
        if not (np.isfinite(now) & (now != self.held[places])).any():
            return self
        changed = copy.copy(self)
        changed.held = self.held.copy()
        changed.held[places] = np.where(np.isfinite(now), now, self.held[places])
        return changed

    def solve(self, conditions: Array, guess: Array | None = None) -> Array:
        """A point of the implicit equations, under these inputs and disturbances.

        Values for the parameters may follow those. `guess` is a point that was found before.
        """
        count = len(self._implicit.variables)
        point = np.where(np.isnan(self.held), somewhere_inside(self._bounds, 1.0), self.held)
        if guess is not None:
            point = np.where(np.append(self._fixed, np.zeros(len(point) - count)), point, guess)
        point[count : count + len(conditions)] = conditions
        first = point.copy()
        for square in self._subsystems:
            for level in square.levels:
                together = self._newton(point, square, np.concatenate(level))
                for block in level if together is None else ():
                    point = self._solve_alone(point, square, block)
                point = point if together is None else together
            if square is self._subsystems[0]:
                self._check_conditions(point, square)
        self._check_regular(point)
        return self._on_bounds(point, first)

    def _on_bounds(self, point: Array, guess: Array) -> Array:
        """Newton's steps never quite reach a bound of zero, and the rest would pass for a scale."""
        count = len(self._implicit.variables)
        is_near = (point != 0) & (np.abs(point) < _AT_BOUND * np.abs(guess))
        is_near[:count] &= (self._bounds[:, :count] == 0).any(axis=0)
        is_near[count:] = False
        if not is_near.any():
            return point
        try:
            self._check_regular(snapped := np.where(is_near, 0.0, point))
        except InputError:  # as under a square root
            return point
        return snapped

    def _newton(self, point: Array, square: _Subsystem, block: Indices) -> Array | None:
        chosen = (square.rows[block], square.columns[block])
        return solve_unscaled(self._implicit.linearise, point, *chosen, self._bounds)

    def _solve_alone(self, point: Array, square: _Subsystem, block: Indices) -> Array:
        """Solve one block, with restarts: modellers often leave an initial guess at zero."""
        columns, random = square.columns[block], np.random.default_rng(0)
        for attempt in range(_MAX_GUESSES):
            guess = point.copy()
            if attempt:
                # The middle of loose bounds is a poor guess, so the later half ignores it.
                late, turn = divmod(attempt, _MAX_GUESSES // 2)
                size = 10.0 ** (turn // 2 * (-1) ** turn)
                other = somewhere_inside(self._bounds[:, columns], size, near_zero=bool(late))
                kept = (guess[columns] != 0) & (attempt == 1)
                guess[columns] = np.where(kept, guess[columns], other) * random.uniform(
                    0.8, 1, len(block)
                )
            if (solved := self._newton(guess, square, block)) is not None:
                return solved
        raise InputError(
            f"{listing([self._labels[i] for i in square.rows[block]])} cannot be solved for "
            f"{listing([self._implicit.names[i] for i in columns])} at the first time; give the "
            "variables values near a solution, and check that no coefficient is zero there and "
            "that no equation follows from the others"
        )

    @np.errstate(invalid="ignore")
    def _check_conditions(self, point: Array, square: _Subsystem) -> None:
        """Reject initial conditions that contradict each other, or leave a state undetermined."""
        implicit, count = self._implicit, len(self._implicit.variables)
        residuals, jacobian = implicit.linearise(point)
        terms = abs(jacobian) @ np.abs(point)
        violated = (np.abs(residuals) > 1e-6 * terms) & ~self._optional
        violated[square.rows] = False
        if violated.any():
            raise InputError(
                f"{self._labels[violated.argmax()]} contradicts the other values that are fixed "
                "at the first time; deactivate it, or free a variable in it"
            )
        moved = self._fixed & (np.abs(point - self.held)[:count] > 1e-6 * np.abs(point[:count]))
        if not (moved.any() or implicit.initial):
            return
        # An input is free at the first instant, so what depends on one can take any value there.
        follows_inputs = np.zeros(len(point))
        follows_inputs[count : count + len(implicit.parsed.conditions)] = 1
        pattern, jacobian = implicit.linearise.pattern.tocsr(), jacobian.tocsr()
        for block in (block for level in square.levels for block in level):
            rows, columns = square.rows[block], square.columns[block]
            follows_inputs[columns] = (pattern[rows] @ follows_inputs).any()
            for row, i in zip(rows, columns, strict=True):
                error = abs(jacobian[row, i] * (point[i] - self.held[i]))
                if moved[i] and not follows_inputs[i] and error > 1e-6 * terms[row]:
                    raise InputError(
                        f"{implicit.names[i]} is fixed at {self.held[i]:g} at the first time, but "
                        f"{self._labels[row]} makes it {point[i]:g}; unfix it, or unfix a state"
                    )
            mixed = self._optional[rows].any() and (rows >= len(implicit.equations)).any()
            if mixed and _is_singular(jacobian[rows][:, columns].tocsc(), _NEARLY_SINGULAR):
                raise InputError(
                    f"{listing([self._labels[i] for i in rows])} do not determine "
                    f"{listing([implicit.names[i] for i in columns])} at the first time; fix one "
                    "of these variables there"
                )

    def _check_regular(self, point: Array) -> None:
        implicit, count = self._implicit, len(self._implicit.equations)
        jacobian = implicit.linearise(point)[1]
        entries = jacobian[:count, : len(implicit.variables) + len(implicit.parsed.inputs)].tocoo()
        for row, place, derivative in zip(*entries.coords, entries.data, strict=True):
            if not np.isfinite(derivative):
                raise InputError(
                    f"{self._labels[row]} has no finite derivative with respect to "
                    f"{implicit.names[place]} at the first time; change the initial value "
                    "slightly, or smooth the expression"
                )
        rows = implicit.matching(point)
        square = implicit.square(jacobian)[rows].tocsc()
        diagonal = square.diagonal()
        for block in (block for level in blocks_by_level(square) for block in level):
            if _is_singular(square[block][:, block]) if block[1:].size else not diagonal[block[0]]:
                raise InputError(
                    f"{listing([self._labels[i] for i in rows[block]])} do not determine "
                    f"{listing([implicit.names[i] for i in block])} at the first time: a "
                    "coefficient is zero there, an equation follows from the others, or the "
                    "DAE's index is above 1; change the initial values or the equations"
                )


def _is_singular(block: scipy.sparse.csc_array, tolerance: float = 1e-14) -> bool:
    if block.shape[0] > _MAX_DENSE_BLOCK:
        return False  # Newton's method will fail on it, and say so
    for _ in range(20):
        block = equilibrated(block.T.tocsc(), np.ones(block.shape[0]))[0]
    singular_values = np.linalg.svd(block.toarray(), compute_uv=False)
    return bool(singular_values[-1] <= tolerance * singular_values[0])
