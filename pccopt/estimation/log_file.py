"""A table of sensor readings, whose every column must mean something to the model."""

import warnings

import numpy as np

from pccopt.errors import DataWarning, InputError, suggest
from pccopt.files import PathLike
from pccopt.numerics.arrays import Array, Indices
from pccopt.system.model import Model
from pccopt.tables.file import TableFile
from pccopt.tables.numbers import split_number
from pccopt.tables.quantities import Column, Expected, Quantities
from pccopt.tables.table import Table

FORMAT = 1
_TIMES = ("time_s", "time", "timestamp")


def read_columns(path: PathLike, model: Model, *, spare: bool = False) -> list[dict[str, Array]]:
    """The columns of each episode. A gap in time starts a new one.

    A column of numbers that the model lacks is refused. If `spare` ones are expected, as where
    the user maps some, it is left out with a warning.
    """
    table = Quantities(path)
    variables = dict(zip(model.condition_keys, model.equations.reading.conditions, strict=True))
    table.check_format(FORMAT)
    labels = table.texts("episode") if table.has("episode") else None
    time = next(filter(None, (table.locate(name, exactly=True) for name in _TIMES)), None)
    time = time or table.need("time")
    table.used.add(time.place)
    times = table.times(time, model.time_unit)
    firsts = _episode_firsts(table, table.label(time.place), times, labels, model.sample)
    known = [*variables, *model.equations.quantity_names()]
    columns = _claimed(table, known, variables)
    numeric = [i for i in table.unused() if any(split_number(c)[0] for c in table.sample(i))]
    if numeric and not (spare or (isinstance(path, TableFile) and path.columns)):
        label = table.label(numeric[0])
        raise InputError(
            f"{table.path}: the model has no quantity {label!r}; say what it is with --map, or "
            f'leave it out with --map "{label}="; {suggest(label, known)}'
        )
    for key, name in variables.items():
        if name not in columns:
            table.need(key)
    if note := table.unused_note(known):
        warnings.warn(f"{table.path}: {note}", DataWarning, stacklevel=2)
    parts = {
        name: np.split(
            table.values(
                column, Expected(*model.expected(name)), blanks=name not in variables.values()
            ),
            firsts,
        )
        for name, column in columns.items()
    }
    return [dict(zip(parts, each, strict=True)) for each in zip(*parts.values(), strict=True)]


def _claimed(table: Quantities, known: list[str], variables: dict[str, str]) -> dict[str, Column]:
    """A column goes to the name that it has, or else to the first that differs by a unit."""
    columns: dict[str, Column] = {}
    for exactly in (True, False):
        for given in known:
            name, found = variables.get(given, given), table.locate(given, exactly=exactly)
            if found and found.place not in table.used:
                if name in columns:
                    raise InputError(f"{table.path} has two columns for {name}")
                columns[name] = found
                table.used.add(found.place)
    return dict(sorted(columns.items(), key=lambda pair: pair[1].place))


def _episode_firsts(
    table: Table, label: str, times: Array, labels: list[str] | None, sample: float
) -> Indices:
    steps = np.diff(times) / sample
    named = np.array(labels or [""] * (len(steps) + 1))
    same, regular = named[1:] == named[:-1], np.abs(steps - 1) <= 1e-3
    wrong = same & ~regular & (steps < 2 - 1e-3)
    if not wrong.any() and regular[same].sum() < same.sum() / 2:
        wrong = same & ~regular
    if wrong.any():
        raise InputError(
            f"{table.where(int(wrong.argmax()) + 1)}: {label} moves by "
            f"{steps[wrong.argmax()] * sample:g}, and the model's sample is {sample:g}; give a row "
            "for each sample, with blanks where a sensor was not read"
        )
    return np.flatnonzero(~(same & regular)) + 1
