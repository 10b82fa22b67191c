"""The uncertain parameters and disturbances of a robust controller, and their realisations."""

import functools
import hashlib
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pccopt.arguments import as_number, as_numbers, by_name, described, require_type
from pccopt.arrays import Array, all_finite, held
from pccopt.control.horizon import MAX_SCENARIOS
from pccopt.errors import InputError, suggest
from pccopt.system.model import DiscreteModel

# From a parameter or a disturbance, or a tuple of several, to its possible values.
Uncertain: TypeAlias = Mapping[Any, Sequence[Any]] | None
# One for each combination of values, or a mapping from some keys to one for each of their values.
Probabilities: TypeAlias = Mapping[Any, Sequence[float]] | Sequence[float] | None
_SUM_TOLERANCE = 1e-6


class Realisation(NamedTuple):
    """One combination of the uncertain values: their indices, and the values as they were given."""

    choice: dict[str, int]
    values: dict[str, Any]


def _names_of(model: DiscreteModel, key: Any, option: str) -> tuple[str, ...]:
    keys = key if isinstance(key, tuple) else (key,)
    return tuple(model.name_of(each, f"each key of {option}") for each in keys)


def _listed(given: Any, what: str) -> list[Any]:
    is_ordered = isinstance(given, Collection) and not isinstance(given, str | Mapping | set)
    if not is_ordered or getattr(given, "ndim", 1) == 0:
        raise InputError(f"{what} must be a list, not {described(given)}")
    if not len(given):
        raise InputError(f"{what} must have at least one entry")
    return list(np.asarray(given) if hasattr(given, "columns") else given)


def _in_order(given: Any, labels: Mapping[Any, Any] | None, what: str) -> Any:
    """Probabilities with labels, as in a Series, follow the labels of their values."""
    if (own := by_name(given, what)) is None:
        return given
    if labels is None or own.keys() != labels.keys():
        raise InputError(f"{what} have labels that their values lack; give a plain list")
    return [own[label] for label in labels]


def _applied(function: Any, present: Any, name: str) -> Any:
    try:
        return function(present)
    except TypeError as error:
        raise InputError(
            f"a function among the uncertain values of {name} takes one argument, the present "
            f"value or the forecast, and failed with: {error}"
        ) from error


def _shares(given: Any, count: int, what: str) -> Array:
    shares = as_numbers(given, what)
    if shares.shape != (count,):
        raise InputError(f"{what} must be {count} numbers, not {described(given)}")
    if not ((shares > 0).all() and abs(shares.sum() - 1) <= _SUM_TOLERANCE):
        raise InputError(f"{what} must be positive and add up to 1, and are {shares.tolist()}")
    normalised: Array = shares / shares.sum()
    return normalised


class Uncertainty:
    """The product of the keys' values, in which the last key changes fastest.

    Raises:
        InputError: A name, a value or a probability cannot be used, or there are too many.
    """

    def __init__(
        self, model: DiscreteModel, uncertain: Uncertain, probabilities: Probabilities
    ) -> None:
        uncertain = {} if uncertain is None else uncertain
        require_type(uncertain, Mapping, "uncertain", "a mapping from names to lists of values")
        if probabilities is not None and not uncertain:
            raise InputError("probabilities belong to the values in `uncertain`, which is empty")
        self._disturbances = model.disturbance_names
        groups = [(_names_of(model, key, "uncertain"), given) for key, given in uncertain.items()]
        self.names = tuple(name for names, _ in groups for name in names)
        for name in self.names:
            self._check_name(model, name)
        self._groups = {names: self._values_of(model, names, given) for names, given in groups}
        if (count := math.prod(map(len, self._groups.values()))) > MAX_SCENARIOS:
            raise InputError(
                f"the values in `uncertain` make {count} scenarios, and the limit is "
                f"{MAX_SCENARIOS}; give fewer, or list joint values under a tuple of names"
            )
        self._labels: dict[tuple[str, ...], Any] = {
            names: by_name(given, "uncertain") for names, given in groups if len(names) == 1
        }
        self.realisations = tuple(self._realisations())
        self.probabilities = tuple(self._probabilities(model, probabilities).tolist())

    def _check_name(self, model: DiscreteModel, name: str) -> None:
        if self.names.count(name) > 1:
            raise InputError(f"{name} is listed twice in `uncertain`")
        if name in self._disturbances:
            return
        try:
            model.parameter_range(name)
        except InputError:
            parsed = model.equations.parsed
            entries = parsed.catalogue.entries
            given = [
                n for n in entries if parsed.entry(n).is_parameter_type() and n not in parsed.inputs
            ]
            known = [
                *dict.fromkeys((*model.equations.parameter_names, *self._disturbances, *given))
            ]
            raise InputError(
                f"`uncertain` takes parameters and disturbances, and {name!r} is neither; "
                f"{suggest(name, known)}"
            ) from None

    def _values_of(self, model: DiscreteModel, names: tuple[str, ...], given: Any) -> list[Any]:
        what = f"the uncertain values of {', '.join(names)}"
        if len(names) > 1 and (columns := by_name(given, what)) is not None:
            columns = model.named(columns, what)
            if columns.keys() != {*names} or len({np.size(each) for each in columns.values()}) > 1:
                raise InputError(f"{what} must be one column of equal length for each name")
            given = [*zip(*(_listed(columns[name], what) for name in names), strict=True)]
        rows = _listed(given, what)
        joint = f"each joint value of {', '.join(names)}"
        rows = [[each] if len(names) == 1 else _listed(each, joint) for each in rows]
        if any(len(row) != len(names) for row in rows):
            raise InputError(f"{joint} must have {len(names)} entries")
        return [
            {
                n: v if callable(v) else self._checked(model, n, v)
                for n, v in zip(names, row, strict=True)
            }
            for row in rows
        ]

    def _checked(self, model: DiscreteModel, name: str, given: Any) -> Any:
        what = f"each uncertain value of {name}"
        if name not in self._disturbances:
            value, (lowest, highest, _) = as_number(given, what), model.parameter_range(name)
            if not lowest <= value <= highest:
                raise InputError(f"{what} must lie from {lowest:g} to {highest:g}, not {value:g}")
            return value
        column = np.atleast_1d(as_numbers(given, what)).copy()
        if column.ndim > 1 or not (len(column) and all_finite(column)):
            raise InputError(f"{what} must be a finite number, or one for each sample")
        return column

    def _realisations(self) -> Iterator[Realisation]:
        for picks in itertools.product(*map(enumerate, self._groups.values())):
            choice = {name: index for index, values in picks for name in values}
            yield Realisation(choice, {k: v for _, values in picks for k, v in values.items()})

    def _probabilities(self, model: DiscreteModel, given: Probabilities) -> Array:
        if not (given is None or isinstance(given, Mapping)):
            labels = self._labels.get(self.names)  # there are none for a product
            given = _in_order(given, labels, "probabilities")
            return _shares(given, len(self.realisations), "the probabilities of all combinations")
        shares = {names: np.full(len(each), 1 / len(each)) for names, each in self._groups.items()}
        for key, own in (given or {}).items():
            if (names := _names_of(model, key, "probabilities")) not in shares:
                raise InputError(f"probabilities: {', '.join(names)} is not a key of `uncertain`")
            what = f"the probabilities of {', '.join(names)}"
            shares[names] = _shares(
                _in_order(own, self._labels.get(names), what), len(shares[names]), what
            )
        return np.array([math.prod(each) for each in itertools.product(*shares.values())])

    @functools.cached_property
    def replaced(self) -> list[str]:
        """The disturbances whose values do not depend on the forecast."""
        return [
            name
            for name in self.names
            if name in self._disturbances
            and not any(callable(each.values[name]) for each in self.realisations)
        ]

    def realised(
        self, realisation: Realisation, model: DiscreteModel, forecast: Array
    ) -> tuple[dict[str, float], Array]:
        """Its parameters and its forecast, given the present ones."""
        parameters, rows = {}, forecast
        for name, value in realisation.values.items():
            if name not in self._disturbances:
                if callable(value):
                    value = self._checked(
                        model, name, _applied(value, float(model.constants([name])[0]), name)
                    )
                parameters[name] = value
                continue
            rows = rows.copy()
            column = rows.reshape(len(rows), -1)[:, self._disturbances.index(name)]
            value = (
                self._checked(model, name, _applied(value, column.copy(), name))
                if callable(value)
                else value
            )
            column[:] = held(value, len(column))
        return parameters, rows

    def fingerprint(self) -> str:
        """Tells these values from others, in the record of a run."""
        values = [{k: _text_of(v) for k, v in each.values.items()} for each in self.realisations]
        return hashlib.sha256(f"{values}{self.probabilities}".encode()).hexdigest()[:16]


def _text_of(value: Any) -> str:
    """A function goes by its name and by the numbers that it holds, as its address changes."""
    if not callable(value):
        return repr(np.asarray(value).tolist())
    code = getattr(value, "__code__", None)
    inside = [
        *getattr(code, "co_consts", ()),
        *(getattr(value, "__defaults__", None) or ()),
        *(cell.cell_contents for cell in getattr(value, "__closure__", None) or ()),
        *getattr(value, "args", ()),
        *getattr(value, "keywords", {}).values(),
        *getattr(value, "__dict__", {}).values(),
    ]
    numbers = [_text_of(each) for each in inside if isinstance(each, int | float | np.ndarray)]
    return f"{getattr(value, '__qualname__', type(value).__name__)}{numbers}"
