"""Find the key columns, which group a log's rows into a series for each ship, engine or tag."""

import re
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices, Mask
from pccopt.ship.logs import names, vocabulary
from pccopt.ship.logs.column_types import holds_compass_points, holds_dates, holds_numbers
from pccopt.tables.table import Table

MAX_LABELS = 20_000
# The value of --where which says that a column is not a key.
ALL_ROWS = "*"
_SHIP_WORDS = f"{vocabulary.SHIP}|{vocabulary.IDENTIFIER}"
_TAG_WORDS = f"{vocabulary.TAG}|{vocabulary.IDENTIFIER}|data"
_SHIPS_NAME = re.compile(r"(m[/.]?[vst]\.?|imo) ?[\d ].*", re.IGNORECASE)


class Key(NamedTuple):
    """A key column. `codes` holds each selected row's index into `texts`."""

    column: int
    codes: Indices
    texts: list[str]
    of_ships: bool = False


def key_of(table: Table, column: int, rows: Indices) -> Key | None:
    labels = table.column(column).labels(MAX_LABELS)
    if labels is None:
        return None
    codes = labels.codes[rows]
    present = np.bincount(codes, minlength=len(labels.texts)) > 0
    texts = [text for text, kept in zip(labels.texts, present, strict=True) if kept]
    return Key(column, (present.cumsum() - 1).astype(codes.dtype)[codes], texts)


def groups_of(keys: list[Key], count: int) -> Indices:
    """A group number for each row. Rows share it if all their keys agree."""
    groups = np.zeros(count, dtype=np.int64)
    for key in keys:
        groups = groups * len(key.texts) + key.codes
        if groups.max() > MAX_LABELS**2:
            groups = np.unique(groups, return_inverse=True)[1]
    return groups


def _repeated_share(seconds: Array, keys: list[Key]) -> float:
    """The share of rows that repeat a timestamp within their series."""
    groups = groups_of(keys, len(seconds))
    order = np.lexsort((seconds, groups))
    return float(
        ((np.diff(seconds[order]) == 0) & (np.diff(groups[order]) == 0)).sum() / len(order)
    )


def _is_of_engines(heading: str) -> bool:
    parsed = names.meaning(heading)
    return "engine" in parsed.kinds and parsed.is_understood


def _names_machinery(heading: str, key: Key) -> bool:
    """Whether its cells say what was measured, or on which engine."""
    parsed = [names.meaning(text) for text in key.texts[:200] if text]
    naming = names.consists_of(heading, vocabulary.TAG, _TAG_WORDS)
    if _is_of_engines(heading) and any("other" in each.kinds for each in parsed):
        return True
    if naming and any("other" in each.kinds or each.quantity for each in parsed):
        return True
    if len(key.texts) == 1 or names.mentions(heading, vocabulary.STATE):
        return False
    numbered = sum("engine" in each.kinds and each.is_understood for each in parsed)
    measured = any(each.quantity and each.is_understood for each in parsed)
    return measured or 2 * numbered >= len(parsed) > 0


def _holds_positions(table: Table, column: int) -> bool:
    parsed, cells = names.meaning(table.names[column]), table.sample(column)
    if parsed.measures in vocabulary.BY_COMPASS:
        return True
    # The S of starboard is no hemisphere, under a heading that names engines.
    if holds_compass_points(table, column):
        return "engine" not in parsed.kinds
    return bool(cells) and all(re.match(r"[NSEW-]? ?\d+ ?[°º] ?\d", cell) for cell in cells)


class _KeyTests:
    """Tests of whether a key separates series that cover the same period."""

    def __init__(self, seconds: Array, values: Array) -> None:
        self.seconds, self.values = seconds, values
        self.back = np.diff(seconds) < 0
        self.in_time = np.argsort(seconds, kind="stable") if self.back.any() else slice(None)

    def changing_share(self, key: Key) -> float:
        codes = key.codes[self.in_time]
        return float(np.mean(codes[1:] != codes[:-1]))

    def are_concatenated(self, key: Key) -> bool:
        """Whether the series are written one after another, with time restarting at each."""
        changes = key.codes[1:] != key.codes[:-1]
        starts_again = self.back.any() and changes[self.back].all()
        return bool(
            starts_again and changes.sum() < len(key.texts) and self.changing_share(key) > 0
        )

    def are_smoother_apart(self, key: Key) -> bool:
        values, codes = self.values[self.in_time], key.codes[self.in_time]
        order = np.argsort(codes, kind="stable")
        within = np.abs(np.diff(values[order]))[np.diff(codes[order]) == 0]
        return bool(
            3 * np.nansum(within) * len(values) < np.nansum(np.abs(np.diff(values))) * len(within)
        )

    def are_concurrent(self, heading: str, key: Key) -> bool:
        share, count = self.changing_share(key), len(self.seconds)
        if names.mentions(heading, vocabulary.STATE) or share < 0.05:
            return False
        engine_ids = (names.meaning(text).engine_ids for text in key.texts[:20])
        if _is_of_engines(heading) and all(engine_ids):
            return share > 0.3 or self.are_concatenated(key)
        if 2 * len(key.texts) > count or (share < 0.45 and not self.are_concatenated(key)):
            return False
        strictly = share > 0.9 and count >= 4 * len(key.texts) and len(key.texts) <= 4
        return strictly or self.are_concatenated(key) or self.are_smoother_apart(key)


def find_keys(
    table: Table,
    columns: list[int],
    rows: Indices,
    seconds: Array | None,
    value: int,
    generic: bool,
) -> list[Key]:
    """Find the keys among `columns`.

    `value` is the column most likely to hold the load. If its name is `generic`, such as "value", a
    key must say what it measures.
    """
    keys, undecided = [], []
    for column in columns:
        heading, numeric = table.names[column], holds_numbers(table, column)
        whole = all(cell.isdecimal() for cell in table.sample(column))
        if numeric and not whole and not names.mentions(heading, vocabulary.TAG):
            continue
        if _holds_positions(table, column):
            continue
        if holds_dates(table, column) or (key := key_of(table, column, rows)) is None:
            continue
        ships = names.consists_of(heading, vocabulary.SHIP, _SHIP_WORDS)
        if ships or all(map(_SHIPS_NAME.fullmatch, key.texts)):
            keys += [key._replace(of_ships=True)] * (len([*filter(None, key.texts)]) > 1)
        elif _names_machinery(heading, key):
            keys.append(key)
        else:
            undecided.append((numeric, key))
    quantities = (names.meaning(text).quantity for key in keys for text in key.texts[:500])
    if generic and not any(quantities):
        for numeric, key in undecided:
            is_state = names.mentions(table.names[key.column], vocabulary.STATE)
            tags = names.mentions(table.names[key.column], vocabulary.TAG) or not numeric
            keys += [key] * (tags and not is_state and any(key.texts))
    taken = {key.column for key in keys}
    undecided = [(n, key) for n, key in undecided if key.texts[1:] and key.column not in taken]
    if seconds is None or not undecided:
        return keys
    values = table.readings(value, lenient=True).values[rows]
    for numeric, key in undecided:
        heading = table.names[key.column]
        identifies = names.mentions(heading, vocabulary.IDENTIFIER) or not heading
        if not numeric or identifies or _is_of_engines(heading):
            # Test within one series, as the others would hide how this key alternates.
            own = _largest_series(keys, len(rows))
            within = key._replace(codes=key.codes[own])
            tests = _KeyTests(seconds[own], values[own])
            if len(within.codes) > 1 and tests.are_concurrent(heading, within):
                keys.append(key)
    others = [key for _, key in sorted(undecided, key=lambda pair: pair[0])]
    return keys + _separating_key(_KeyTests(seconds, values), keys, others)


def _largest_series(keys: list[Key], count: int) -> Mask | slice:
    if not keys:
        return slice(None)
    groups = groups_of(keys, count)
    distinct, counts = np.unique(groups, return_counts=True)
    return np.array(groups == distinct[counts.argmax()])


def _separating_key(tests: _KeyTests, keys: list[Key], others: list[Key]) -> list[Key]:
    """The column, if any, that separates the rows which still share a timestamp."""
    if not (np.diff(tests.seconds[tests.in_time]) == 0).any():
        return []
    repeated = _repeated_share(tests.seconds, keys)
    for key in others if repeated > 0.1 else ():
        recurs = 2 * len(key.texts) <= len(key.codes) and tests.changing_share(key) > 0.1
        if recurs and _repeated_share(tests.seconds, [*keys, key]) <= 0.05 * repeated:
            return [key]
    return []
