"""The state at the first time, with algebraic states and derivatives that fit it."""

import numpy as np
import scipy.sparse
from pyomo.environ import value

from pccopt.errors import InputError
from pccopt.numerics.arrays import Array, Indices
from pccopt.numerics.newton import equilibrated, solve_unscaled
from pccopt.numerics.pivots import blocks_by_level, cheapest_matching
from pccopt.system.reading import Reading
from pccopt.system.structure import Implicit, listing

# What may settle the start, from the most binding to the least.
_EQUATION, _FIXED_STATE, _CONDITION, _OTHER_FIXED, _HELD_STATE, _BLANK_STATE = range(6)
_LARGEST_DENSE_BLOCK = 600


def held_value(reading: Reading, name: str) -> float:
    """What the entry holds at the first time, or NaN."""
    by_time = reading.catalogue.entries.get(name, {})
    found = value(by_time.get(reading.catalogue.time.first(), reading.entry(name)), exception=False)
    return np.nan if found is None else float(found)


def bounds_of(reading: Reading, names: tuple[str, ...] | list[str]) -> Array:
    """The lower bounds, then the upper."""
    pairs = [getattr(reading.entry(name), "bounds", (None, None)) for name in names]
    bounds = np.array(pairs, dtype=float).reshape(-1, 2)
    return np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T


@np.errstate(invalid="ignore")
def somewhere_inside(bounds: Array, otherwise: float) -> Array:
    lower, upper = bounds
    middle = (lower + upper) / 2
    one_sided = np.clip(otherwise, lower + abs(otherwise), upper - abs(otherwise))
    return np.where(np.isfinite(middle), middle, one_sided)


class Start:
    """Fixed values and conditions at the first time come before values that are merely held."""

    def __init__(self, implicit: Implicit) -> None:
        self._implicit, reading = implicit, implicit.reading
        self._bounds = bounds_of(reading, implicit.names)
        self.held = np.array([held_value(reading, name) for name in implicit.names])
        self._labels = [each.name for each in (*implicit.equations, *implicit.initial)]
        count, first = len(implicit.variables), reading.catalogue.time.first()
        ranks = [_EQUATION] * len(implicit.equations) + [_CONDITION] * len(implicit.initial)
        pinned = []
        for i, name in enumerate(implicit.variables):
            entry = reading.catalogue.entries[name].get(first)
            blank = np.isnan(self.held[i])
            fixed = entry is not None and entry.fixed and not blank
            if name in reading.rates:
                ranks.append(_FIXED_STATE if fixed else _BLANK_STATE if blank else _HELD_STATE)
            elif fixed:
                ranks.append(_OTHER_FIXED)
            pinned += [i] * (fixed or name in reading.rates)
        pins = scipy.sparse.eye_array(count, format="csr")[pinned]
        pattern = scipy.sparse.vstack([implicit.linearise.pattern[:, :count], pins]).tocoo()
        chosen = cheapest_matching(pattern, np.array(ranks, dtype=float)[pattern.row])
        for name, row in zip(implicit.variables, chosen, strict=True):
            if ranks[row] == _BLANK_STATE:
                raise InputError(f"the state {name} has no value at the first time; give it one")
        self._columns = np.flatnonzero(chosen < len(self._labels))
        self._rows = chosen[self._columns]
        solved = {implicit.variables[i] for i in self._columns}
        self.conditioned_states = tuple(name for name in reading.rates if name in solved)
        self._levels = blocks_by_level(implicit.linearise.pattern[self._rows][:, self._columns])

    def solve(self, conditions: Array, guess: Array | None = None) -> Array:
        """A point of the implicit equations, under these inputs and disturbances.

        Values for the parameters may follow those. `guess` is a point that was found before.
        """
        count = len(self._implicit.variables)
        point = np.where(np.isnan(self.held), somewhere_inside(self._bounds, 1.0), self.held)
        point = point if guess is None else guess.copy()
        point[count : count + len(conditions)] = conditions
        for level in self._levels:
            together = self._newton(point, np.concatenate(level))
            for block in level if together is None else ():
                point = self._solve_alone(point, block)
            point = point if together is None else together
        self._check(point)
        return point

    def _newton(self, point: Array, block: Indices) -> Array | None:
        chosen = (self._rows[block], self._columns[block])
        return solve_unscaled(self._implicit.linearise, point, *chosen, self._bounds)

    def _solve_alone(self, point: Array, block: Indices) -> Array:
        """From the values held, then from others: people often leave a guess at zero."""
        columns, random = self._columns[block], np.random.default_rng(0)
        for attempt in range(8):
            guess = point.copy()
            if attempt:
                size = 10.0 ** (attempt // 2 * (-1) ** attempt)
                other = somewhere_inside(self._bounds[:, columns], size)
                kept = (guess[columns] != 0) & (attempt == 1)
                guess[columns] = np.where(kept, guess[columns], other) * random.uniform(
                    0.8, 1, len(block)
                )
            if (solved := self._newton(guess, block)) is not None:
                return solved
        raise InputError(
            f"{listing([self._labels[i] for i in self._rows[block]])} cannot be solved for "
            f"{listing([self._implicit.names[i] for i in columns])} at the first time; give the "
            "variables values near a solution, and check that no coefficient is zero there and "
            "that no equation follows from the others"
        )

    def _check(self, point: Array) -> None:
        implicit, count = self._implicit, len(self._implicit.equations)
        residuals, jacobian = implicit.linearise(point)
        slopes = jacobian[:count, : len(implicit.variables) + len(implicit.reading.inputs)].tocoo()
        for row, place, slope in zip(*slopes.coords, slopes.data, strict=True):
            if not np.isfinite(slope):
                raise InputError(
                    f"{self._labels[row]} has no finite derivative in {implicit.names[place]} at "
                    "the first time; start a little away from there, or smooth the expression"
                )
        missed = np.abs(residuals) > 1e-6 * (abs(jacobian) @ np.abs(point))
        missed[self._rows] = False
        if missed.any():
            raise InputError(
                f"{self._labels[missed.argmax()]} contradicts what else is fixed at the first "
                "time; deactivate it, or free a variable in it"
            )
        rows = implicit.matching(point)
        square = implicit.square(jacobian)[rows].tocsc()
        diagonal = square.diagonal()
        for block in (block for level in blocks_by_level(square) for block in level):
            if (
                diagonal[block[0]] == 0
                if len(block) == 1
                else _is_singular(square[block][:, block])
            ):
                raise InputError(
                    f"{listing([self._labels[i] for i in rows[block]])} do not determine "
                    f"{listing([implicit.names[i] for i in block])} at the first time: a "
                    "coefficient is zero there, an equation follows from the others, or the index "
                    "is above 1; change the start or the equations"
                )


def _is_singular(block: scipy.sparse.csc_array) -> bool:
    if block.shape[0] > _LARGEST_DENSE_BLOCK:
        return False  # Newton's method will fail on it, and say so
    for _ in range(20):
        block = equilibrated(block.T.tocsc(), np.ones(block.shape[0]))[0]
    singular_values = np.linalg.svd(block.toarray(), compute_uv=False)
    return bool(singular_values[-1] <= 1e-14 * singular_values[0])
