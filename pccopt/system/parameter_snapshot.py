"""A record of a Pyomo model's parameters, which a user may edit at any time afterwards."""

import functools
from numbers import Real
from typing import Any, TypeAlias

from pccopt.system.catalogue import Entry
from pccopt.system.continuous import Model
from pccopt.system.parsed_model import ParsedModel
from pccopt.system.system import System

Snapshot: TypeAlias = tuple[tuple[str, ...], list[Any]]


def snapshot_of(model: Model) -> Snapshot:
    """The names and the values of the parameters that are not in the DAE. Every step takes one."""
    if not isinstance(model, System):
        return (), []  # the bundled plants' parameters are immutable
    parsed = model.equations.parsed
    names, entries = _outside_the_dae(parsed, len(parsed.catalogue.entries))
    # Pyomo's accessors take ten times as long as its slots, and raise where there is no value.
    return names, [entry._value for entry in entries]


def values_in(snapshot: Snapshot, model: Model) -> dict[str, float]:
    """Those that had a value, but for any that `with_parameters` has set on this model."""
    overridden = model._overrides if isinstance(model, System) else {}
    return {
        name: float(value)
        for name, value in zip(*snapshot, strict=True)
        if isinstance(value, Real) and name not in overridden
    }


@functools.lru_cache(maxsize=32)
def _outside_the_dae(parsed: ParsedModel, _known: int) -> tuple[tuple[str, ...], list[Entry]]:
    """The catalogue grows as quantities are named, so its size is a part of the key."""
    inside = {*parsed.conditions, *parsed.parameters}
    entries = {name: parsed.entry(name) for name in parsed.catalogue.entries if name not in inside}
    given = {
        name: entry
        for name, entry in entries.items()
        if entry.is_parameter_type() or (entry.is_variable_type() and entry.fixed)
    }
    return tuple(given), list(given.values())
