"""Compressed storage for the cells of one column, so that millions of rows fit in memory."""

import bisect
import functools
import itertools
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.tables.numbers import decimal_marks, split_number, to_number

MISSING = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "?"))
# What spreadsheets and process historians write in the place of a reading that failed.
_FAILED = re.compile(
    r"#.*|-{3,}|\*+|[+-]?inf(inity)?|(bad|err|fail|fault|invalid|missing|unavail|undef)[\w .]*"
    r"|(i/o )?time ?out|(comm|calc) fail\w*|no ?(data|value|signal|reading)|n\.a\.?|out of range"
)
# As a missing-value marker, this turns off the detection of sentinels such as -999.
NO_SENTINELS = "none"
# The kinds of cell that hold no number: empty, a missing-value marker, or other text.
BLANK = -1
MARKER = -2
TEXT = -3
_SEPARATOR = "\x1f"
_NEEDS_CLEANING = re.compile("[\u200b\ufeff\x1a]|(?:^|\x1f)['=]")
_PLAIN = {mark: re.compile(rf"[0-9eE+\-\x1f{mark}]*") for mark in ".,"}
_MAX_UNITS = 1000


def clean(cell: str) -> str:
    cell = cell.strip().strip("\u200b\ufeff\x1a")
    # Spreadsheets mark a cell as text in these two ways.
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.removeprefix("'").strip()


def is_absent(cell: str) -> bool:
    return cell.casefold() in MISSING or _FAILED.fullmatch(cell.casefold()) is not None


class Readings(NamedTuple):
    """A parsed column. `kinds` indexes `units`, or is BLANK, MARKER or TEXT for a NaN."""

    values: Array
    kinds: Indices
    units: list[str]


class Labels(NamedTuple):
    """A categorical column: `codes` holds each row's index into `texts`."""

    codes: Indices
    texts: list[str]


class Cells:
    def __init__(self) -> None:
        self._packed: list[bytes] = []
        self._ends = [0]

    def extend(self, cells: Sequence[str]) -> None:
        text = _SEPARATOR.join(map(str.strip, cells))
        suspect = any(letter in text for letter in "\u200b\ufeff\x1a'=")
        if (suspect and _NEEDS_CLEANING.search(text)) or text.count(_SEPARATOR) >= len(cells):
            text = _SEPARATOR.join(clean(cell).replace(_SEPARATOR, " ") for cell in cells)
        self._packed.append(zlib.compress(text.encode(errors="replace"), 1))
        self._ends.append(self._ends[-1] + len(cells))

    def _texts(self) -> Iterator[str]:
        return (zlib.decompress(packed).decode() for packed in self._packed)

    def blocks(self) -> Iterator[list[str]]:
        return (text.split(_SEPARATOR) for text in self._texts())

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(self.blocks())

    def __getitem__(self, row: int) -> str:
        block = bisect.bisect_right(self._ends, row) - 1
        return (
            zlib.decompress(self._packed[block]).decode().split(_SEPARATOR)[row - self._ends[block]]
        )

    def sample(self, count: int) -> list[str]:
        """The first `count` cells that are not missing, however far down they are."""
        absent = functools.cache(is_absent)  # a long gap repeats one cell
        return list(itertools.islice(itertools.filterfalse(absent, self), count))

    def find(self, test: Callable[[str], bool], hint: re.Pattern[str]) -> dict[int, str]:
        """The cells that pass `test`, by row. A block in which `hint` is not found is skipped."""
        found: dict[int, str] = {}
        for text, first in zip(self._texts(), self._ends, strict=False):
            if hint.search(text):
                cells = enumerate(text.split(_SEPARATOR), first)
                found |= {row: cell for row, cell in cells if test(cell)}
        return found

    def labels(self, limit: int) -> Labels | None:
        """The column as categories, or None if it has more than `limit` distinct cells."""
        known, codes = dict[str, int](), []
        for cells in self.blocks():
            for cell in dict.fromkeys(cells):
                known.setdefault(cell, len(known))
            if len(known) > limit:
                return None
            codes.append(np.fromiter(map(known.__getitem__, cells), np.int32, len(cells)))
        return Labels(np.concatenate(codes).astype(np.min_scalar_type(len(known))), list(known))

    def decimal_marks(self) -> tuple[set[str], str | None]:
        """Infer the decimal mark from the first block of cells that is unambiguous.

        Returns the marks that were found and, if there are none, an ambiguous number.
        """
        ambiguous = None
        for text in self._texts():
            if "." in text or "," in text:
                numbers = [split_number(cell)[0] for cell in dict.fromkeys(text.split(_SEPARATOR))]
                if marks := decimal_marks(numbers):
                    return marks, None
                for mark in ",.":
                    if ambiguous is None or (mark == "," and mark not in ambiguous):
                        ambiguous = next((each for each in numbers if mark in each), ambiguous)
        return set(), ambiguous

    def readings(self, decimal: str, markers: frozenset[str]) -> Readings:
        """Parse the cells as numbers. `markers` are extra missing-value markers, in lower case."""
        values, kinds = np.empty(self._ends[-1]), np.zeros(self._ends[-1], dtype=np.int16)
        units = {"": 0}

        def parse(cell: str) -> tuple[float, int]:
            if cell.casefold() in MISSING:
                return np.nan, BLANK
            text, unit = split_number(cell)
            if np.isfinite(value := to_number(text, decimal)) and len(units) < _MAX_UNITS:
                return value, units.setdefault(unit, len(units))
            return np.nan, MARKER if is_absent(cell) or cell.casefold() in markers else TEXT

        for text, first, end in zip(self._texts(), self._ends, self._ends[1:], strict=False):
            if (plain := _plain_numbers(text, decimal)) is not None:
                values[first:end], kinds[first:end] = plain, BLANK * np.isnan(plain)
            else:
                cells = text.split(_SEPARATOR)
                parsed = {cell: parse(cell) for cell in dict.fromkeys(cells)}
                values[first:end], kinds[first:end] = zip(*map(parsed.get, cells), strict=True)
        marked = np.isin(values, [to_number(m, "," if "," in m else ".") for m in markers])
        values[marked], kinds[marked] = np.nan, MARKER
        return Readings(values, kinds, list(units))


def _plain_numbers(text: str, decimal: str) -> Array | None:
    """The fast path, for a block whose cells are all plain numbers or empty."""
    if not _PLAIN[decimal].fullmatch(text):
        return None
    try:
        values = np.array(
            [float(cell or "nan") for cell in text.replace(",", ".").split(_SEPARATOR)]
        )
    except ValueError:
        return None
    return None if np.isinf(values).any() else values
