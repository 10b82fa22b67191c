"""Validation of the arguments that users pass. Each error names the argument."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pccopt.arrays import all_finite
from pccopt.errors import InputError, suggest

_FLOAT = np.dtype(float)
# The usual types are told apart exactly, as a controller checks its arguments at every step.
_PLAIN_NUMBERS = frozenset({float, int, np.float64})


class DefaultInteger(int):
    """Tells an argument's default from the same number given by the user."""


def described(given: Any) -> str:
    """A short phrase for a wrong argument, such as `'abc'` or `a ConcreteModel`."""
    if given is None or isinstance(given, str | numbers.Number | np.generic):
        return f"{given!r:.60}"
    kind = type(given).__name__
    return f"{'an' if kind[0] in 'AEIOaeio' else 'a'} {kind}"


def require_type(given: Any, kind: Any, name: str, expected: str) -> None:
    """Raise `InputError` unless `given` is a `kind`. `expected` describes that for the message."""
    if not isinstance(given, kind):
        raise InputError(f"{name} must be {expected}, not {described(given)}")


def as_number(
    given: Any,
    name: str,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    finite: bool = True,
) -> float:
    """Convert to a float within the given bounds. NaN is always rejected."""
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given.item()
    is_real = isinstance(given, numbers.Real | np.bool_)
    number = float(given) if is_real else math.nan
    if (
        math.isnan(number)
        or (finite and math.isinf(number))
        or (above is not None and number <= above)
        or (at_least is not None and number < at_least)
        or (at_most is not None and number > at_most)
    ):
        ends = {"above": above, "at least": at_least, "at most": at_most}
        rule = " and ".join(f"{word} {end:g}" for word, end in ends.items() if end is not None)
        kind = "one finite number" if finite else "one number"
        raise InputError(f"{name} must be {kind}{', ' * bool(rule)}{rule}, not {described(given)}")
    return number


def as_integer(given: Any, name: str, *, at_least: int = 1, at_most: int | None = None) -> int:
    """Convert to an int within the given bounds. A float such as 3.0 is accepted."""
    whole = isinstance(given, int | numbers.Real) and float(given).is_integer()
    if not whole or given < at_least or (at_most is not None and given > at_most):
        rule = f"of at least {at_least}" if at_most is None else f"from {at_least} to {at_most}"
        raise InputError(f"{name} must be a whole number {rule}, not {described(given)}")
    return int(given)


def as_numbers(given: Any, what: str) -> NDArray[np.float64]:
    """Convert to an array of floats. A masked or missing entry becomes NaN."""
    if type(given) is np.ndarray and given.dtype is _FLOAT:
        return given
    if type(given) in _PLAIN_NUMBERS or _is_plain_list(given):
        return np.array(given, dtype=float)
    try:
        if np.ma.isMaskedArray(given):
            return np.ma.filled(given.astype(float), np.nan)
        if np.iscomplexobj(given):
            raise TypeError
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers, with rows of one length") from None


def _is_plain_list(given: Any) -> bool:
    return type(given) in (list, tuple) and _PLAIN_NUMBERS.issuperset(map(type, given))


def by_name(given: Any, what: str) -> dict[Any, Any] | None:
    """The entries of a mapping, DataFrame, Series or structured array by their labels.

    None for anything without labels, which includes a DataFrame or a Series whose labels are
    not text, as pandas numbers them by default.
    """
    if given is None or (type(given) is np.ndarray and given.dtype.names is None):
        return None
    if type(given) is dict or isinstance(given, Mapping):
        return dict(given)
    if fields := getattr(getattr(given, "dtype", None), "names", None):
        return {name: given[name] for name in fields}
    if isinstance(given, list | tuple):
        return _rows_by_name(given, what)
    labels = getattr(given, "column_names", None)  # Arrow
    labels = getattr(given, "columns", None) if labels is None else labels  # pandas, Polars
    if labels is None and hasattr(given, "iloc"):
        labels = given.index
    labels = [] if labels is None else list(labels)
    if not any(isinstance(label, str | tuple) for label in labels):
        return None
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"{what} has {label!r} twice")
    return {label: given[label] for label in labels}


def _rows_by_name(rows: Sequence[Any], what: str) -> dict[Any, Any] | None:
    """`by_name` for a named tuple, or for a list of labelled rows or tables."""
    if hasattr(rows, "_fields"):
        return dict(zip(rows._fields, rows, strict=True))
    if not rows or type(rows[0]) is float or isinstance(rows[0], numbers.Number):
        return None
    if all(map(_is_plain_list, rows)):
        return None
    found = [by_name(row, what) for row in rows]
    if all(row is None for row in found):
        return None
    labelled = [row for row in found if row is not None]
    if len(labelled) < len(rows) or any(row.keys() != labelled[0].keys() for row in labelled):
        raise InputError(f"every row of {what} must have the same names")
    return {label: [row[label] for row in labelled] for label in labelled[0]}


def as_rows(
    given: ArrayLike | Mapping[str, ArrayLike] | None,
    names: Sequence[str],
    what: str,
    *,
    finite: bool = True,
) -> NDArray[np.float64]:
    """Convert to an array whose last axis follows `names`. Labelled data are matched by name."""
    labelled = by_name(given, what)
    if labelled is None and len(names) > 1 and getattr(given, "name", None) in tuple(names):
        labelled = {given.name: given}  # type: ignore[union-attr]  # one column of a DataFrame
    if labelled is not None:
        given = _joined_columns(labelled, names, what)
    values = as_numbers([] if given is None else given, what)
    if len(names) == 1 and (values.ndim == 0 or (values.ndim == 1 and values.size > 1)):
        values = values[..., None]
    if values.shape[-1:] != (len(names),) or 0 in values.shape[:-1]:
        raise InputError(
            f"each row of {what} must hold {', '.join(names) or 'nothing, as the system has none'}"
        )
    if finite and not all_finite(values):
        raise InputError(
            f"{names[np.argwhere(~np.isfinite(values))[0, -1]]} must be finite in {what}"
        )
    return values


def _joined_columns(labelled: dict[Any, Any], names: Sequence[str], what: str) -> ArrayLike:
    """The named columns along a last axis. A single number stands for a whole column."""
    if labelled.keys() != {*names}:
        for key in (key for key in labelled if not (isinstance(key, str) and key in names)):
            hint = suggest(str(key), names) if names else "the system has none"
            raise InputError(f"{what} has no {str(key)!r}; {hint}")
        for name in (name for name in names if name not in labelled):
            raise InputError(f"{what} needs a value for {name}")
    entries = [labelled[name] for name in names]
    if _is_plain_list(entries):
        return np.array(entries, dtype=float)
    columns = list(map(as_numbers, entries, names))
    shapes = {column.shape for column in columns} - {()}
    if len(shapes) > 1:
        raise InputError(f"the columns of {what} must have one length")
    joined = np.empty((*(shapes.pop() if shapes else ()), len(names)))
    for i, column in enumerate(columns):
        joined[..., i] = column
    return joined
