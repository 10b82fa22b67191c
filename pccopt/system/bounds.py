"""The bounds of a model's variables, which may be expressions of parameters and disturbances."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.errors import PyomoException

from pccopt.arrays import Array, any_true, read_only
from pccopt.errors import InputError
from pccopt.system.catalogue import Entry
from pccopt.system.continuous import Model
from pccopt.system.equations import Equations
from pccopt.system.outputs import Outputs
from pccopt.system.parsed_model import ParsedModel
from pccopt.system.translated_model import fingerprints

_BOUNDS_VARY = (
    "the bounds of {} differ from one time to another; give it the same bounds at all times. A "
    "bound may be a mutable parameter that is listed among the disturbances"
)


def stated_bounds(entry: Entry) -> tuple[Any, Any]:
    """The lower and upper bound, as numbers or Pyomo expressions. Infinite for a parameter."""
    lower, upper = (entry.lower, entry.upper) if entry.is_variable_type() else (None, None)
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def check_bounds(parsed: ParsedModel, name: str, *, by_rule: bool = True) -> None:
    """Reject a variable whose bounds are not the same at all times. `by_rule` runs their rule."""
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
            f"the input {name} is fixed at some times only; free it, and to prescribe its value "
            "at those times, give it bounds that are listed among the disturbances"
        )


class StatedBounds:
    """The bounds of some variables, as the Pyomo model stated them at one moment."""

    def __init__(self, equations: Equations, names: Sequence[str]) -> None:
        self._numbers = np.empty((2, 1, len(names)))
        self._expressions: list[tuple[int, int, _Expression]] = []
        for i, name in enumerate(names):
            for side, bound in enumerate(stated_bounds(equations.parsed.entry(name))):
                if isinstance(bound, Real):
                    self._numbers[side, 0, i] = bound
                else:
                    compiled = _compiled(equations, name, _BoundKey(str(bound), bound))
                    self._expressions.append((side, i, compiled))
        expressions = [each for *_, each in self._expressions]
        self.constants = tuple({name: 0 for e in expressions for name in e.outputs.constants})
        self.needs_forecast = any(each.needs_forecast for each in expressions)
        self.is_unbounded = not expressions and bool(np.isinf(self._numbers).all())
        self._last: tuple[bytes | None, Array] = (None, self._numbers)

    def under(self, model: Model, disturbances: Array) -> Array:
        """With the shape (2, rows, names). One row serves for all, unless it `needs_forecast`."""
        if self.needs_forecast:
            return self._evaluated(model, disturbances)
        constants = model.constants(self.constants).tobytes() if self.constants else b""
        known, bounds = self._last
        if constants != known:
            bounds = read_only(self._evaluated(model, np.zeros((1, len(model.disturbance_names)))))
            self._last = (constants, bounds)
        return bounds

    def _evaluated(self, model: Model, disturbances: Array) -> Array:
        bounds = self._numbers.repeat(len(disturbances), axis=1)
        conditions = np.zeros((len(disturbances), len(model.equations.parsed.conditions)))
        conditions[:, len(model.input_names) :] = disturbances
        for side, i, (name, outputs, needs_forecast) in self._expressions:
            if needs_forecast and any_true(np.isnan(disturbances)):
                raise InputError(
                    f"a bound of {name} needs the forecast, because it depends on a disturbance; "
                    "pass `forecast`"
                )
            constants = model.constants(outputs.constants)
            values = outputs.values.each(outputs.points(conditions[:, :0], conditions, constants))
            if any_true(np.isnan(values)):
                raise InputError(
                    f"a bound of {name} is NaN; check the parameters and disturbances that it "
                    "depends on"
                )
            bounds[side, :, i] = values[:, 0]
        return bounds


class _BoundsReader:
    """Reads the bounds of some variables again only if they have been edited."""

    def __init__(self, equations: Equations, names: tuple[str, ...], at_all_times: bool) -> None:
        parsed = equations.parsed
        self._equations, self._names, self._at_all_times = equations, names, at_all_times
        self._entries = [
            parsed.catalogue.entries[name] if at_all_times else {parsed.at: parsed.entry(name)}
            for name in names
            if parsed.entry(name).is_variable_type()
        ]
        self._last: tuple[list[Any] | None, Any] = (None, None)

    def read(self) -> StatedBounds:
        # Pyomo's accessors take fifty times as long as its slots.
        slots = [(e._lb, e._ub, e._domain) for by_time in self._entries for e in by_time.values()]
        known, bounds = self._last
        try:
            is_edited = slots != known
        except (PyomoException, TypeError, ValueError):  # two expressions cannot be compared
            is_edited = True
        if is_edited:
            for name in self._names if self._at_all_times else ():
                check_bounds(self._equations.parsed, name, by_rule=False)
            bounds = StatedBounds(self._equations, self._names)
            self._last = (slots, bounds)
        return bounds


def present_bounds(
    model: Model, names: tuple[str, ...], *, at_all_times: bool = False
) -> StatedBounds:
    """With `at_all_times`, bounds that an edit has made differ over time are rejected."""
    equations = model.equations.original
    key = (equations, names, at_all_times and equations.parsed.checks_invariance)
    reader: _BoundsReader | None = equations.parsed.readers.get(key)
    if reader is None:
        reader = equations.parsed.readers[key] = _BoundsReader(*key)
    return reader.read()


def bounds_under(model: Model, names: Sequence[str], disturbances: Array) -> Array:
    """The present lower and upper bounds, with the shape (2, rows of disturbances, names)."""
    stated = present_bounds(model, tuple(names))
    bounds = stated.under(model, disturbances)
    return bounds if stated.needs_forecast else bounds.repeat(len(disturbances), axis=1)


class _Expression(NamedTuple):
    """A bound of the variable of this name, as a function."""

    name: str
    outputs: Outputs
    needs_forecast: bool


@dataclass(frozen=True)
class _BoundKey:
    """A bound as a cache key. Pyomo builds a new expression each time if a domain applies too."""

    text: str
    expression: Any = field(compare=False)


@functools.lru_cache(maxsize=1024)
def _compiled(equations: Equations, name: str, bound: _BoundKey) -> _Expression:
    symbolic = equations.of_expression(bound.expression, f"a bound of {name}")
    names = equations.parsed.names_in(symbolic)
    for used in names:
        if used in (*equations.names, *equations.input_names):
            raise InputError(
                f"a bound of {name} depends on {used}; write that bound as a Constraint instead"
            )
    needs_forecast = bool({*names} & {*equations.disturbance_names})
    return _Expression(name, Outputs(equations, [symbolic]), needs_forecast)
