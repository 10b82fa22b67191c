"""Logged data in any of their forms, as episodes of conditions and readings."""

import datetime
import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_numbers, by_name, described
from pccopt.arrays import Array, Indices
from pccopt.errors import DataWarning, InputError
from pccopt.estimation.checks import as_readings
from pccopt.estimation.log_file import TIMES, read_columns
from pccopt.estimation.transitions import Transitions, read_archive
from pccopt.files import PathLike
from pccopt.system.model import DiscreteModel
from pccopt.tables.sampling import episode_starts
from pccopt.tables.units import converted

# A DataFrame or a structured array will do too.
Columns: TypeAlias = Mapping[Any, ArrayLike]
Data: TypeAlias = Transitions | PathLike | Columns | Sequence[Columns | PathLike]


class Episode(NamedTuple):
    conditions: Array
    readings: dict[str, Array]

    def columns(self, names: Sequence[str]) -> Array:
        """The readings of these quantities, with NaN for one that was not logged."""
        missing = np.full(len(self.conditions), np.nan)
        return np.column_stack([self.readings.get(name, missing) for name in names])


def episodes_of(model: DiscreteModel, data: Data) -> list[Episode]:
    """The episodes of any data, in which an infinite reading has become a missing one."""
    if isinstance(data, str | os.PathLike) and os.fspath(data).endswith(".npz"):
        data = read_archive(data, Transitions)
    if isinstance(data, Transitions):
        if not math.isclose(data.sample_s, model.sample, rel_tol=1e-3):
            raise InputError(f"the data's sample is {data.sample_s:g} s, not {model.sample:g} s")
        return [
            _episode(model, data.conditions[rows], data.state_names, data.states[rows].T)
            for rows in data.episode_rows()
        ]
    if isinstance(data, str | os.PathLike):
        return [each for part in read_columns(data, model) for each in _from_table(model, part)]
    if isinstance(data, list | tuple) and not _holds_rows(data):
        return [each for part in data for each in episodes_of(model, part)]
    return _from_table(model, data)


def _holds_rows(data: Sequence[Any]) -> bool:
    """Whether a list is one table, row by row, rather than a table for each episode."""
    if hasattr(data, "_fields"):
        return True
    first = by_name(data[0], "data") if data else None
    return bool(first) and all(
        isinstance(cell, str) or not hasattr(cell, "__len__") for cell in (first or {}).values()
    )


def _episode(model: DiscreteModel, conditions: Array, names: Iterable[str], values: Any) -> Episode:
    readings = {
        name: np.where(np.isinf(column), np.nan, column)
        for name, column in zip(names, values, strict=True)
    }
    return Episode(model.checked_conditions(conditions), readings)


def _time_names(model: DiscreteModel) -> tuple[str, ...]:
    """What a table may call its times: the usual names, then those of the model's time set."""
    time = model.equations.parsed.catalogue.time
    return tuple(dict.fromkeys((*TIMES, time.name, time.local_name)))


def _warn_if_ignored(model: DiscreteModel, index: Any) -> None:
    """A named index of numbers may hold times, unless it advances by one row or one sample."""
    if index.name is None or index.dtype.kind not in "iuf":
        return
    steps = np.diff(_numbers(index, str(index.name)))
    if not any(np.allclose(steps, step, rtol=0.1, atol=0) for step in (1, model.sample)):
        warnings.warn(
            f"the data's index {index.name!r} is not used, and the rows are taken to be one "
            "sample apart; if it holds times, call it `time`",
            DataWarning,
            stacklevel=2,
        )


def _columns_of(model: DiscreteModel, table: Any) -> dict[str, Any]:
    if hasattr(table, "iloc") and table.ndim == 1 and isinstance(table.name, str):
        table = table.to_frame()  # one column of a DataFrame
    columns = model.named(table, "data")
    if not isinstance(columns, Mapping) or not columns:
        raise InputError(
            "data must be a file, a Dataset, a table with named columns (a mapping, a DataFrame "
            f"or a structured array) or a list of those, not {described(table)}"
        )
    columns, times = dict(columns), _time_names(model)
    indexes = [each.index for each in columns.values() if hasattr(each, "iloc")]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError("data holds Series with different indexes; join them in one DataFrame")
    for level in range(indexes[0].nlevels if indexes else 0):
        labels = indexes[0].get_level_values(level)
        if labels.name in ("episode", *times):
            columns.setdefault(labels.name, labels)
        elif labels.dtype.kind in "mM" and not columns.keys() & times:
            columns["timestamp"] = labels
    if indexes and not columns.keys() & times and indexes[0].name not in columns:
        _warn_if_ignored(model, indexes[0])
    for key, name in zip(model.condition_keys, model.equations.parsed.conditions, strict=True):
        if key != name and key in columns:
            if name in columns:
                raise InputError(f"data has two columns for {name}: {name} and {key}")
            columns[name] = columns.pop(key)
    return columns


def _times(model: DiscreteModel, name: str, column: Any) -> Array:
    """In the model's unit of time, from numbers, date-times or durations."""
    stamps = np.asarray(column)
    if stamps.dtype.kind in "mM":
        seconds = (stamps - stamps[0]) / np.timedelta64(1, "s")
    elif all(isinstance(each, datetime.datetime | datetime.timedelta) for each in stamps):
        seconds = np.array([(each - stamps[0]).total_seconds() for each in stamps])
    elif name == "time_s" and model.time_unit is not None:
        seconds = as_numbers(column, f"the column {name}")
    else:
        return as_numbers(column, f"the column {name}")
    times = converted(seconds, "s", model.time_unit or "?")
    if times is not None:
        return times
    # Without a unit of time, stamps still show gaps and whether the period is regular.
    period = np.median(np.diff(seconds)) if len(seconds) > 1 else 1.0
    if not period > 0:
        raise InputError(f"data: {name} must advance from row to row, with no stamp missing")
    warnings.warn(
        f"the model does not declare its `time_units`, so the data's period of {period:g} s is "
        f"taken as its sample of {model.sample:g}",
        DataWarning,
        stacklevel=2,
    )
    steps = np.diff(seconds) / period
    usual = steps[np.abs(steps - 1) < 0.5]
    scaled: Array = seconds / period / (usual.mean() if len(usual) else 1) * model.sample
    return scaled


def _from_table(model: DiscreteModel, table: Any) -> list[Episode]:
    given, names = _columns_of(model, table), model.equations.parsed.conditions
    known = set(model.equations.quantity_names())
    try:
        # An input that never changes may be given as one number.
        shapes = {
            np.shape(each) for name, each in given.items() if name not in names or np.ndim(each)
        }
        ((count,),) = shapes
    except ValueError:
        raise InputError("the data's columns must be lists of numbers, all of one length") from None
    if not count:
        raise InputError("the data's columns hold no rows")
    labels = np.zeros(count)
    if "episode" in given.keys() - known:
        labels = np.asarray(given.pop("episode"))
    same_episode = labels[1:] == labels[:-1]
    firsts: Indices = np.flatnonzero(~same_episode) + 1
    clocks = [name for name in _time_names(model) if name in given.keys() - (known - {"time"})]
    for name in clocks[:1]:
        times = _times(model, name, given[name])
        firsts = episode_starts(
            times, same_episode, model.sample, lambda row: f"row {row} of the data: {clocks[0]}"
        )
    columns = {
        name: np.broadcast_to(_numbers(each, name), count)
        for name, each in given.items()
        if name not in clocks
    }
    for name in (name for name in names if name not in columns):
        raise InputError(f"the data need a column for {name}")
    conditions = np.array([columns.pop(name) for name in names]).reshape(len(names), count).T
    return [
        _episode(model, conditions[rows], columns, [each[rows] for each in columns.values()])
        for rows in np.split(np.arange(count), firsts)
    ]


def _numbers(column: Any, name: str) -> Array:
    if getattr(getattr(column, "dtype", None), "kind", "") in ("m", "M"):
        raise InputError(f"the column {name} holds times; call it `time`, or leave it out")
    return as_readings(column, f"the column {name}")
