"""A table of sensor readings, whose every column must mean something to the model."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.environ import units

from pccopt.errors import InputError, suggest
from pccopt.files import check_format
from pccopt.numerics.arrays import Array, Indices
from pccopt.system.model import Model
from pccopt.tables.table import Table

FORMAT = 1
_TIMES, _LABELS = ("time", "time_s"), ("format", "episode")
_HEADING = re.compile(r"(.*?)\s*(?:[\[(](.*)[\])])?")


def read_columns(path: Path, model: Model) -> list[dict[str, Array]]:
    """The columns of each episode. A gap in time starts a new one."""
    table, places = Table.read(path), dict[str, int]()
    variables = dict(zip(model.condition_keys, model.equations.reading.conditions, strict=True))
    known = [*_TIMES, *_LABELS, *variables, *model.equations.quantity_names()]
    spelt = {name.casefold(): name for name in known}
    for place, heading in enumerate(table.names):
        if not heading and not any(table.cells(place)):
            continue
        given, unit = (heading, None) if heading in known else _name_and_unit(heading)
        name = given if given in known else spelt.get(given.casefold())
        if name is None:
            raise InputError(
                f"{path}: the model has no quantity {table.label(place)!r}; rename that column or "
                f"take it out; {suggest(given, known)}"
            )
        name = "time" if name in _TIMES else variables.get(name, name)
        if name in places:
            raise InputError(f"{path} has two columns for {name}")
        if unit:
            _check_unit(model, name, unit, path)
        places[name] = place
    for key, name in {"time": "time", **variables}.items():
        if name not in places:
            raise InputError(f"{path} has no column {key!r}")
    if "format" in places:
        check_format(int(table.numbers(places.pop("format")).max()), FORMAT, path)
    labels = table.cells(places.pop("episode")) if "episode" in places else None
    firsts = _episode_firsts(table, places.pop("time"), labels, model.sample)
    columns = {
        name: np.split(table.numbers(place, blanks=name not in variables.values()), firsts)
        for name, place in places.items()
    }
    return [dict(zip(columns, parts, strict=True)) for parts in zip(*columns.values(), strict=True)]


def _name_and_unit(heading: str) -> tuple[str, str | None]:
    match = _HEADING.fullmatch(heading)
    return (match[1], match[2]) if match else (heading, None)


def _episode_firsts(table: Table, time: int, labels: list[str] | None, sample: float) -> Indices:
    steps = np.diff(table.numbers(time)) / sample
    named = np.array(labels or [""] * (len(steps) + 1))
    same, regular = named[1:] == named[:-1], np.abs(steps - 1) <= 1e-3
    wrong = same & ~regular & (steps < 2 - 1e-3)
    if not wrong.any() and regular[same].sum() < same.sum() / 2:
        wrong = same & ~regular
    if wrong.any():
        raise InputError(
            f"{table.where(int(wrong.argmax()) + 1)}: {table.label(time)} moves by "
            f"{steps[wrong.argmax()] * sample:g}, and the model's sample is {sample:g}; give a row "
            "for each sample, with blanks where a sensor was not read"
        )
    return np.flatnonzero(~(same & regular)) + 1


def _check_unit(model: Model, name: str, given: str, path: Path) -> None:
    """Where the model gives the quantity a unit, the heading's must be that one."""
    reading, registry = model.equations.reading, units.pint_registry
    if name not in reading.catalogue.entries:
        return
    own: Any = units.get_units(reading.entry(name))
    if own is None or str(own) == "dimensionless":
        if given.strip() == "%":
            raise InputError(f"{path}: {name} is in %, and the model takes a plain number")
        return
    try:
        same = registry.Quantity(1, re.sub(r"(?<=[a-z])(\d)", r"**\1", given)).to(str(own))
    except Exception:  # pint has an error for each way in which a unit can be wrong
        same = None
    if same is None or not np.isclose(same.magnitude, 1):
        raise InputError(f"{path}: {name} is in {given}, and the model takes it in {own}")
