"""The inputs of a controller: its options for each, and their bounds along a forecast."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from pccopt.arguments import as_number, as_numbers, as_rows, by_name
from pccopt.arrays import Array
from pccopt.errors import InputError, suggest
from pccopt.system.bounds import bounds_under, check_bounds
from pccopt.system.continuous import Model

# One number for all inputs, one for each, or a mapping from some inputs or their names to numbers.
ForInputs: TypeAlias = float | Sequence[float] | Mapping[Any, float] | None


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


def for_each_input(model: Model, given: ForInputs, default: float, option: str) -> Array:
    """A number for each input, which is not negative."""
    names = model.input_names
    labelled = given if isinstance(given, Mapping) else by_name(given, option)
    values = np.full(len(names), default)
    if labelled is not None:
        for key, number in labelled.items():
            members = (
                [key]
                if isinstance(key, str) and key in names
                else list(model.equations.parsed.catalogue.members(key))
            )
            if not members or not set(members) <= set(names):
                raise InputError(f"{option}: {key} is no input; {suggest(str(key), names)}")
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


def bounds_of_moves(model: Model, forecast: Array, moves: int, hold: int) -> Array:
    """The lower and the upper bounds of each move: the tightest in the samples that it is held."""
    for name in model.input_names:  # they may have been edited since the last step
        check_bounds(model.equations.parsed, name, by_rule=False)
    rows = forecast[np.minimum(np.arange(moves * hold), len(forecast) - 1)]
    bounds = bounds_under(model, model.input_names, rows).reshape(2, moves, hold, -1)
    lower, upper = bounds[0].max(axis=1), bounds[1].min(axis=1)
    if (lower > upper).any():
        name = model.input_names[(lower > upper).any(axis=0).argmax()]
        held = " within one hold" * bool((bounds[0] <= bounds[1]).all())
        raise InputError(f"the lower bound of {name} is above its upper bound{held}")
    return np.array([lower, upper])
