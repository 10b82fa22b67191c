"""The inputs of a controller: its options for each, and their bounds along a forecast."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pccopt.arguments import as_number, as_numbers, as_rows, by_name
from pccopt.arrays import Array, all_true, any_true, held, read_only
from pccopt.errors import InputError, suggest
from pccopt.system.bounds import present_bounds
from pccopt.system.continuous import Model

# One number for all inputs, one for each, or a mapping from some inputs or their names to numbers.
ForInputs: TypeAlias = float | Sequence[float] | Mapping[Any, float] | None
_WIDENED = 1 + 1e-5


def input_row(given: Any, names: Sequence[str], what: str) -> Array:
    """One finite number for each input, given in order or by name."""
    rule = f"{what} must be one number for each of {', '.join(names)}"
    if by_name(given, what) is None:
        if given is None or as_numbers(given, what).size != len(names):
            raise InputError(f"{rule}, not {given!r:.60}")
        given = np.ravel(given)
    row = as_rows(given, names, what)
    if row.size != len(names):
        raise InputError(rule)
    return row.flatten()


def _inputs_named(model: Model, key: Any, option: str) -> list[str]:
    names, catalogue = model.input_names, model.equations.parsed.catalogue
    members = [key] if isinstance(key, str) and key in names else list(catalogue.members(key))
    if not members or not set(members) <= set(names):
        raise InputError(f"{option}: {key} is not an input; {suggest(str(key), names)}")
    return members


def chosen_inputs(model: Model, given: Any, option: str) -> tuple[bool, ...]:
    """For each input, whether it is among these names or components."""
    keys = () if given is None else given if isinstance(given, list | tuple) else [given]
    chosen = {name for key in keys for name in _inputs_named(model, key, option)}
    return tuple(name in chosen for name in model.input_names)


def for_each_input(model: Model, given: ForInputs, default: float, option: str) -> Array:
    """A number for each input, which is not negative."""
    names = model.input_names
    labelled = given if isinstance(given, Mapping) else by_name(given, option)
    values = np.full(len(names), default)
    if labelled is not None:
        for key, number in labelled.items():
            members = _inputs_named(model, key, option)
            numbers = as_numbers(number, f"{option} for {key}")
            if numbers.shape != (len(members),):
                numbers = np.array(as_number(number, f"{option} for {key}", finite=False))
            values[[names.index(name) for name in members]] = numbers
    elif given is not None:
        numbers = as_numbers(given, option)
        if numbers.shape not in ((), values.shape):
            raise InputError(f"{option} takes one number, or one for each of {', '.join(names)}")
        values[:] = numbers
    if not (values >= 0).all():
        raise InputError(f"{option} must not be negative")
    return values


def bounds_of_moves(model: Model, forecast: Array, moves: int, hold: int) -> tuple[Array, Array]:
    """The lower and the upper bounds of each move: the tightest in the samples that it is held."""
    stated = present_bounds(model, model.input_names, at_all_times=True)
    if not stated.needs_forecast:
        bounds = _repeated(model.input_names, stated.under(model, forecast).tobytes(), moves).copy()
        return bounds[0], bounds[1]
    bounds = stated.under(model, held(forecast, moves * hold))
    _check_order(model.input_names, bounds[0], bounds[1])
    if hold == 1:
        return bounds[0], bounds[1]
    bounds = bounds.reshape(2, moves, hold, -1)
    lower, upper = bounds[0].max(axis=1), bounds[1].min(axis=1)
    _check_order(model.input_names, lower, upper, " within one control interval")
    return lower, upper


@functools.lru_cache(maxsize=16)
def _repeated(names: tuple[str, ...], stated: bytes, moves: int) -> Array:
    bounds = np.frombuffer(stated).reshape(2, 1, -1)
    _check_order(names, bounds[0], bounds[1])
    return bounds.repeat(moves, axis=1)


def _check_order(names: Sequence[str], lower: Array, upper: Array, where: str = "") -> None:
    if any_true(lower > upper):
        name = names[int((lower > upper).any(axis=0).argmax())]
        raise InputError(f"the lower bound of {name} is above its upper bound{where}")


class InputRange(NamedTuple):
    """What the bounds of all the moves allow each input. The arrays are read-only.

    Attributes:
        least: The least value in any move.
        span: From that to the greatest.
        origin: The value nearest to zero.
        throughout: The lower and the upper end of the values that every move can take.
    """

    least: Array
    span: Array
    origin: Array
    throughout: list[tuple[float, float]]

    def can_hold(self, inputs: Array) -> bool:
        """Whether every move can take these values."""
        for value, (lower, upper) in zip(inputs.tolist(), self.throughout, strict=True):
            if not lower <= value <= upper:
                return False
        return True


def range_of(lower: Array, upper: Array) -> InputRange:
    bounds = (np.asarray(lower, float).tobytes(), np.asarray(upper, float).tobytes())
    return _range_of(*bounds, lower.shape[1])


@functools.lru_cache(maxsize=16)
def _range_of(lower_bytes: bytes, upper_bytes: bytes, inputs: int) -> InputRange:
    first = (lower_bytes[: 8 * inputs], upper_bytes[: 8 * inputs])
    moves = len(lower_bytes) // len(first[0])
    if moves > 1 and (lower_bytes, upper_bytes) == (first[0] * moves, first[1] * moves):
        return _range_of(*first, inputs)  # which a shrinking horizon finds cached
    lower, upper = np.frombuffer(lower_bytes + upper_bytes).reshape(2, moves, -1).mT.tolist()
    ranges, throughout = [], []
    for lows, highs in zip(lower, upper, strict=True):
        least, greatest = min(lows), max(highs)
        ranges.append((least, greatest - least, min(max(0.0, least), greatest)))
        throughout.append((max(lows), min(highs)))
    least, span, origin = read_only(np.array(ranges).T)
    return InputRange(least, span, origin, throughout)


def reachable_steps(previous: Array, steps: Array, lower: Array, upper: Array) -> Array:
    """Bounds win over limits on moves: widen a limit just enough to reach new bounds."""
    if not any_true(np.isfinite(steps)):
        return steps
    # No limit is too narrow after the last move at which a bound itself jumps by more.
    with np.errstate(invalid="ignore"):
        jumps = np.fmax(lower - _before(lower, previous), _before(upper, previous) - upper)
    too_far = np.flatnonzero((_WIDENED * jumps > steps).any(axis=1))
    lowest = highest = previous
    for move, step in enumerate(steps[: too_far.max(initial=-1) + 1]):
        gap = np.maximum(lower[move] - highest, lowest - upper[move])
        step[:] = np.maximum(step, _WIDENED * gap)
        lowest, highest = (
            np.maximum(lowest - step, lower[move]),
            np.minimum(highest + step, upper[move]),
        )
    return steps


def _before(moves: Array, previous: Array) -> Array:
    return np.concatenate((previous[None], moves[:-1]))


def clipped(moves: Array, lower: Array, upper: Array, steps: Array, previous: Array) -> Array:
    """A copy of one plan or a batch, with each move in turn brought within its limits."""
    inside: Array = np.minimum(np.maximum(moves, lower), upper)
    if not any_true(np.isfinite(steps)):
        return inside
    if inside.ndim > 2:
        for move, step in enumerate(steps):
            reached = np.clip(inside[:, move], previous - step, previous + step)
            previous = inside[:, move] = np.clip(reached, lower[move], upper[move])
        return inside
    is_reached = np.abs(inside - _before(inside, previous)) <= steps
    if not all_true(is_reached):
        for i, value in enumerate(previous.tolist()):
            if not all_true(is_reached[:, i]):
                columns = (each[:, i].tolist() for each in (inside, lower, upper, steps))
                inside[:, i] = _followed(value, *columns)
    return inside


def _followed(value: float, *columns: list[float]) -> list[float]:
    """One input's moves from this value on, given those wanted and their bounds and limits."""
    values = []
    for wanted, lower, upper, step in zip(*columns, strict=True):
        if wanted > value + step:
            value = max(value + step, lower)
        elif wanted < value - step:
            value = min(value - step, upper)
        else:
            value = wanted
        values.append(value)
    return values
