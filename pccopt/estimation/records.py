"""Logged data in any of their forms, as episodes of conditions and readings."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_numbers
from pccopt.errors import InputError
from pccopt.estimation.log_file import read_columns
from pccopt.files import PathLike
from pccopt.numerics.arrays import Array, Indices
from pccopt.system.model import DiscreteModel


@runtime_checkable
class Recorded(Protocol):
    """A data set, whose rows may fall into several episodes."""

    @property
    def state_names(self) -> tuple[str, ...]: ...

    @property
    def states(self) -> Array: ...

    @property
    def conditions(self) -> Array: ...

    @property
    def sample_s(self) -> float: ...

    def episode_rows(self) -> list[Indices]: ...


Columns: TypeAlias = Mapping[str, ArrayLike]
Data: TypeAlias = Recorded | PathLike | Columns | Sequence[Columns]


class Episode(NamedTuple):
    conditions: Array
    readings: dict[str, Array]

    def column(self, name: str) -> Array:
        return self.readings.get(name, np.full(len(self.conditions), np.nan))


def episodes_of(model: DiscreteModel, data: Data) -> list[Episode]:
    if isinstance(data, Recorded):
        if data.sample_s != model.sample:
            raise InputError(f"the data's sample is {data.sample_s:g} s, not {model.sample:g} s")
        return [
            Episode(
                model.checked_conditions(data.conditions[rows]),
                dict(zip(data.state_names, data.states[rows].T, strict=True)),
            )
            for rows in data.episode_rows()
        ]
    if isinstance(data, str | os.PathLike):
        return [_from_table(model, each) for each in read_columns(data, model)]
    tables: Sequence[Any] = data if isinstance(data, Sequence) else [data]
    return [_from_table(model, table) for table in tables]


def _from_table(model: DiscreteModel, table: Columns) -> Episode:
    if not hasattr(table, "keys"):
        raise InputError("the data must be a mapping from names to columns, or a list of those")
    columns = {name: as_numbers(table[name], f"the column {name}") for name in table}
    if (
        len({column.shape for column in columns.values()}) != 1
        or next(iter(columns.values())).ndim != 1
    ):
        raise InputError("the data's columns must be lists of numbers, all of one length")
    for key, name in zip(model.condition_keys, model.equations.reading.conditions, strict=True):
        if key in columns:
            columns[name] = columns.pop(key)
    count, names = len(next(iter(columns.values()))), (*model.input_names, *model.disturbance_names)
    if "time" in columns and not np.allclose(
        np.diff(columns.pop("time")), model.sample, rtol=1e-3, atol=0
    ):
        raise InputError(f"the data's time must advance by the system's sample, {model.sample:g}")
    for name in set(names) - columns.keys():
        raise InputError(f"the data need a column for {name}")
    conditions = np.array([columns.pop(name) for name in names]).reshape(len(names), count).T
    return Episode(model.checked_conditions(conditions), columns)
