"""Metadata columns, which give the unit or the quality flag of another column's cells."""

import re

import numpy as np

from pccopt.arrays import Indices, Mask
from pccopt.errors import InputError
from pccopt.ship.logs import names, units, vocabulary
from pccopt.ship.logs.column_types import holds_compass_points
from pccopt.ship.logs.keys import ALL_ROWS, MAX_LABELS
from pccopt.ship.logs.notes import listed, shell_option
from pccopt.tables.cells import Labels
from pccopt.tables.table import Table, key
from pccopt.tables.units import is_usual_unit


def holds_quality(table: Table, column: int) -> bool:
    name, cells = table.names[column], {cell.lower() for cell in table.sample(column)}
    if names.mentions(name, "quality|qual"):
        alone = names.consists_of(name, vocabulary.QUALITY, "data|value|signal|opc|code|flag")
        return alone or names.meaning(name).quantity in ("load", "power")
    are_flags = all(re.fullmatch(f"{vocabulary.GOOD}|{vocabulary.BAD}", cell) for cell in cells)
    return bool(cells) and are_flags and (not name or names.consists_of(name, vocabulary.QUALITY))


def holds_units(table: Table, column: int) -> bool:
    name, cells = table.names[column], {*table.sample(column)}
    known = {cell for cell in cells if is_usual_unit(cell) or units.load_unit(cell)}
    if names.mentions(name, vocabulary.UNIT):  # on a ship, a unit can also be an engine
        return bool(known) or not any(
            re.search(r"\d", c) or names.meaning(c).engine_ids for c in cells
        )
    if holds_compass_points(table, column):
        return False
    if name:  # L is more often laden than litres
        return bool(cells - {"L", "l", "G", "g"}) and all(map(units.load_unit, cells))
    return 2 * len(known) > len(cells)


def pair_up(table: Table, columns: list[int], numeric: list[int]) -> dict[int, int]:
    """Map each value column to its metadata column: by name, or else the one that follows it."""
    pairs: dict[int, int] = {}
    valued = [i for i in numeric if names.consists_of(table.names[i], vocabulary.VALUE)]
    for column in columns:
        words = names.words(table.names[column])
        about = "".join(w for w in words if not re.fullmatch(f"{vocabulary.UNIT}|quality|qual", w))
        named = [i for i in numeric if len(about) > 2 and about in key(table.names[i])]
        before = [i for i in named or numeric if i < column]
        owners = valued if len(valued) == len(columns) == 1 and not named else before[-1:]
        pairs.setdefault((owners or named or numeric)[0], column)
    return pairs


def labels_of(table: Table, pairs: dict[int, int]) -> dict[int, Labels]:
    found = {owner: table.column(column).labels(MAX_LABELS) for owner, column in pairs.items()}
    return {owner: labels for owner, labels in found.items() if labels is not None}


def flagged_bad(flags: Labels, rows: Indices) -> Mask:
    bad = [re.fullmatch(f"{vocabulary.BAD}|v|false", text.lower()) for text in flags.texts]
    return np.array([each is not None for each in bad])[flags.codes[rows]]


def reject_mixed_quality(
    table: Table, column: int, flags: Labels, rows: Indices, label: str
) -> None:
    """Raise `InputError` if the readings have several quality codes, as vendors' codes differ."""
    codes = [flags.texts[i] for i in np.unique(flags.codes[rows]) if flags.texts[i]]
    if codes[1:] and not all(re.fullmatch(vocabulary.GOOD, code.lower()) for code in codes):
        name = table.label(column)
        one, every = (shell_option("--where", f"{name}={each}") for each in (codes[0], ALL_ROWS))
        raise InputError(
            f"{table.path}: {label} has readings of {name} {listed(codes)}; keep the good ones, "
            f"as with {one}, or all with {every}"
        )
