"""The present values of a Pyomo model's parameters, which a user may edit between two steps."""

import math

import numpy as np
from pyomo.environ import value

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.system.catalogue import Entry, Time
from pccopt.system.parsed_model import ParsedModel


def present_values(parsed: ParsedModel, names: tuple[str, ...]) -> Array:
    """Of these mutable parameters and fixed variables.

    Raises:
        InputError: One has no value, or its values differ over time.
    """
    if not names:
        return np.empty(0)
    if (known := parsed.readers.get(names)) is None:
        known = parsed.readers[names] = _entries(parsed, names)
    entries, timed = known
    # Pyomo's accessors take ten times as long as its slots, so they serve only the unusual cases.
    try:
        found = [entry._value for entry in entries]
        if math.isfinite(math.fsum(found)) and all(map(_is_uniform, timed)):
            return np.array(found, dtype=float)
    except (AttributeError, TypeError, ValueError, OverflowError):
        pass
    for name in names:
        parsed.check_uniform(name)
    values = np.array([value(entry, exception=False) for entry in entries], dtype=float)
    if np.isnan(values).any():
        raise InputError(f"the parameter {names[np.isnan(values).argmax()]} has no value")
    return values


def _entries(
    parsed: ParsedModel, names: tuple[str, ...]
) -> tuple[list[Entry], list[dict[Time, Entry]]]:
    """The entry of each name, and all the entries of those that are indexed by time."""
    by_time = [parsed.catalogue.entries.get(name, {}) for name in names]
    return list(map(parsed.entry, names)), [each for each in by_time if each.keys() - {None}]


def _is_uniform(by_time: dict[Time, Entry]) -> bool:
    entries = by_time.values()
    if len({entry._value for entry in entries}) == 1:
        return True
    return len({entry._value for entry in entries if getattr(entry, "fixed", True)}) == 1
