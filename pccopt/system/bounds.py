"""The bounds of a model's variables, which may be expressions of parameters and disturbances."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.system.catalogue import Entry
from pccopt.system.continuous import Model
from pccopt.system.equations import Equations
from pccopt.system.outputs import Outputs
from pccopt.system.parsed_model import ParsedModel, fingerprints

_BOUNDS_VARY = (
    "the bounds of {} differ from one time to another; give it the same bounds at all times. A "
    "bound may be a mutable parameter that is listed among the disturbances"
)


def stated_bounds(entry: Entry) -> tuple[Any, Any]:
    """The lower and upper bound, as numbers or Pyomo expressions. Infinite for a parameter."""
    lower, upper = (entry.lower, entry.upper) if entry.is_variable_type() else (None, None)
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def check_bounds(parsed: ParsedModel, name: str, *, by_rule: bool = True) -> None:
    """Refuse a variable whose bounds are not the same at all times. `by_rule` runs their rule."""
    by_time, first = parsed.catalogue.entries.get(name, {}), parsed.catalogue.time.first()
    if not parsed.checks_invariance or len(by_time) < 2:
        return
    stated = {at: stated_bounds(entry) for at, entry in by_time.items()}
    signatures: dict[Any, Any] = dict(stated)
    if not all(isinstance(each, Real) for pair in stated.values() for each in pair):
        owner = f"a bound of {name}"
        found = fingerprints(
            [parsed.translate(each, at, owner) for at, pair in stated.items() for each in pair]
        )
        signatures = dict(zip(stated, zip(found[::2], found[1::2], strict=True), strict=True))
    if first in stated and _is_initial_bound(parsed, name, *stated[first]):
        del signatures[first]
    if len(set(signatures.values())) > 1 or (
        by_rule and parsed.invariance.bounds_vary(parsed.entry(name))
    ):
        raise InputError(_BOUNDS_VARY.format(name))


def _is_initial_bound(parsed: ParsedModel, name: str, lower: Any, upper: Any) -> bool:
    """Whether bounds apply to the first time alone. With only two times that is ambiguous."""
    several = len(parsed.catalogue.time) > 2
    numeric = isinstance(lower, Real) and isinstance(upper, Real)
    if name in parsed.inputs:
        return several and numeric and (lower, upper) == (-np.inf, np.inf)
    return several or (numeric and lower == upper)


def check_input(parsed: ParsedModel, name: str) -> None:
    """A controller frees an input at all times, so it must not be fixed for only some."""
    check_bounds(parsed, name)
    first, by_time = parsed.catalogue.time.first(), parsed.catalogue.entries.get(name, {})
    fixed = {at: getattr(entry, "fixed", False) for at, entry in by_time.items()}
    later = {each for at, each in fixed.items() if at != first}
    if len(later) > 1 or (len(fixed) == 2 and later == {True} and not fixed.get(first, True)):
        raise InputError(
            f"the input {name} is fixed at some times only; free it, and hold it there with "
            "bounds that are disturbances"
        )


def bounds_under(model: Model, names: Sequence[str], disturbances: Array) -> Array:
    """The present lower and upper bounds, with the shape (2, rows of disturbances, names)."""
    equations = model.equations
    stated = [stated_bounds(equations.parsed.entry(name)) for name in names]
    bounds = np.empty((2, len(disturbances), len(names)))
    for i, pair in enumerate(stated):
        for side, bound in enumerate(pair):
            if not isinstance(bound, Real):
                bound = _evaluated(model, names[i], bound, disturbances)
            bounds[side, :, i] = bound
    return bounds


def _evaluated(model: Model, name: str, bound: Any, disturbances: Array) -> Array:
    outputs, used = _compiled(model.equations.original, name, _BoundKey(str(bound), bound))
    if np.isnan(disturbances).any() and used & {*model.disturbance_names}:
        raise InputError(f"a bound of {name} needs the forecast")
    conditions = np.hstack([np.zeros((len(disturbances), len(model.input_names))), disturbances])
    points = model.output_points(outputs, np.empty((len(conditions), 0)), conditions)
    values = outputs.values.each(points)[:, 0]
    if np.isnan(values).any():
        raise InputError(f"a bound of {name} is NaN")
    return values


@dataclass(frozen=True)
class _BoundKey:
    """A bound as a cache key. Pyomo builds a new expression each time if a domain applies too."""

    text: str
    expression: Any = field(compare=False)


@functools.lru_cache(maxsize=1024)
def _compiled(equations: Equations, name: str, bound: _BoundKey) -> tuple[Outputs, set[str]]:
    """The bound as a function, and the names in it."""
    symbolic = equations.of_expression(bound.expression, f"a bound of {name}")
    names = equations.parsed.names_in(symbolic)
    for used in names:
        if used in (*equations.names, *equations.input_names):
            raise InputError(f"a bound of {name} depends on {used}; state that as a constraint")
    return Outputs(equations, [symbolic]), set(names)
