"""A table of sensor readings, whose every column must mean something to the model."""

import warnings

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import DataWarning, InputError, suggest
from pccopt.files import PathLike
from pccopt.system.continuous import Model
from pccopt.tables.file import TableFile
from pccopt.tables.numbers import split_number
from pccopt.tables.quantities import STAMP_NAMES, Column, Expected, Quantities
from pccopt.tables.sampling import episode_starts
from pccopt.tables.units import split_heading, split_name

FORMAT = 1
TIMES = ("time_s", "time", "timestamp")


def read_columns(path: PathLike, model: Model, *, spare: bool = False) -> list[dict[str, Array]]:
    """The columns of each episode. A gap in time starts a new one.

    A column of numbers that the model lacks is rejected. If `spare` ones are expected, as where
    the user maps some, it is left out with a warning.
    """
    table = Quantities(path)
    variables = dict(zip(model.condition_keys, model.equations.parsed.conditions, strict=True))
    known = list(dict.fromkeys([*variables, *model.equations.quantity_names()]))
    # A heading that is exactly one of the model's names, such as Time, belongs to the model.
    own = {column.place for name in known for column in table.candidates(name)[0]}

    def is_bookkeeping(name: str) -> bool:
        spelt, _, folded, *_ = table.candidates(name)
        return bool(spelt) or any(column.place not in own for column in folded)

    time_name = next(filter(is_bookkeeping, TIMES), "time")
    if not any(table.candidates(time_name)):
        time_name = next(filter(is_bookkeeping, STAMP_NAMES), time_name)
    spelt = table.candidates(time_name)[0]
    time = spelt[0] if len(spelt) == 1 else table.need(time_name)
    table.used.add(time.place)
    table.drop_total(time)
    if is_bookkeeping("format"):
        table.check_format(FORMAT)
    same_episode: Array | bool = True
    if is_bookkeeping("episode"):
        labels = np.array(table.texts("episode"))
        same_episode = labels[1:] == labels[:-1]
    firsts = episode_starts(
        table.times(time, model.time_unit, model.sample),
        same_episode,
        model.sample,
        lambda row: f"{table.where(row)}: {table.label(time.place)}",
    )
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
            raise InputError(f"{table.path} has no column {key!r}; see --map")
    if note := table.unused_note(known):
        warnings.warn(f"{table.path}: {note}", DataWarning, stacklevel=2)
    parts = {
        name: np.split(
            table.values(
                column,
                _expected(model, name, table.names[column.place]),
                blanks=name not in variables.values(),
            ),
            firsts,
        )
        for name, column in columns.items()
    }
    return [dict(zip(parts, each, strict=True)) for each in zip(*parts.values(), strict=True)]


def _expected(model: Model, name: str, heading: str) -> Expected:
    """If the model declares no unit, power_kW is still in kW where it is read from power_MW."""
    expected, unit = Expected(*model.expected(name)), split_name(name)[1]
    replaced = split_name(split_heading(heading)[0])[1] != unit
    extended = split_name(heading)[0] == name
    return expected._replace(unit=expected.unit or (unit if replaced and not extended else None))


def _claimed(table: Quantities, known: list[str], variables: dict[str, str]) -> dict[str, Column]:
    """A column goes to the name that it is closest to, unless it is as close to two."""
    columns: dict[str, Column] = {}
    candidates = {given: table.candidates(given) for given in known}
    for rank in zip(*candidates.values(), strict=True):
        claims: dict[int, dict[str, Column]] = {}
        for given, found in zip(known, rank, strict=True):
            for column in (each for each in found if each.place not in table.used):
                claims.setdefault(column.place, {}).setdefault(variables.get(given, given), column)
        for place, rivals in claims.items():
            (name, column), *others = rivals.items()
            if others:
                raise InputError(
                    f"{table.path}: {table.label(place)} may be {' or '.join(rivals)}; say which "
                    "with --map"
                )
            if name in columns:
                raise InputError(
                    f"{table.path} has two columns for {name}: "
                    f"{table.label(columns[name].place)} and {table.label(place)}"
                )
            columns[name] = column
            table.used.add(place)
    return dict(sorted(columns.items(), key=lambda pair: pair[1].place))
