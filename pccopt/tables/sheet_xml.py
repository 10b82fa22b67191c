"""Find a sheet's merged cells and uncalculated formulas, which openpyxl's streaming mode omits."""

import array
import functools
import re
from collections import defaultdict
from typing import IO, NamedTuple
from xml.parsers import expat

# The last alternative is for a sheet in UTF-16, whose tags this pattern cannot see.
_OF_INTEREST = re.compile(rb"[<:](?:mergeCell|f)[\s/>]|\0")
_CHUNK_BYTES = 1 << 16
_LONGEST_TAG = 16


class Merge(NamedTuple):
    """A range of merged cells, with its ends. Lines count from 1, and columns from 0."""

    top: int
    bottom: int
    left: int
    right: int


# For each column, the lines of some of its cells.
Lines = dict[int, "array.array[int]"]


class _Scanner:
    def __init__(self) -> None:
        from openpyxl.utils import cell  # slow to import, and few runs need it

        self._references = cell
        self.merges: list[Merge] = []
        self.without_value: Lines = defaultdict(lambda: array.array("I"))
        self.with_zero: Lines = defaultdict(lambda: array.array("I"))
        self.has_results = False
        # A cell need not state its place. It then follows the last one that did.
        self._line, self._reference, self._cells_since = 0, "", 0
        self._is_text = self._is_formula = self._in_value = False
        self._value: str | None = None

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self._is_text = attributes.get("t") in ("str", "inlineStr")
            self._is_formula, self._value = False, None
            self._cells_since += 1
            if "r" in attributes:
                self._reference, self._cells_since = attributes["r"], 0
        elif tag in ("v", "is"):
            self._in_value, self._value = True, ""
        elif tag == "f":
            self._is_formula = True
        elif tag == "row":
            self._line = int(float(attributes.get("r", self._line + 1)))
            self._reference, self._cells_since = "", 0
        elif tag == "mergeCell":
            left, top, right, bottom = self._references.range_boundaries(attributes["ref"])
            if left and top and right and bottom:
                self.merges.append(Merge(top, bottom, left - 1, right - 1))

    def text(self, text: str) -> None:
        if self._in_value:
            self._value = (self._value or "") + text

    def end(self, tag: str) -> None:
        self._in_value = False
        if not self._is_formula or tag.rpartition(":")[2] != "c":
            return
        # An empty text is a result, as of IF(A1 > 0, A1, "").
        has_value = self._value or (self._is_text and self._value is not None)
        if has_value and self._value != "0":
            self.has_results = True
            return
        stated = self._references.coordinate_to_tuple(self._reference)[1] if self._reference else 0
        lines = self.with_zero if has_value else self.without_value
        lines[stated + self._cells_since - 1].append(self._line)


def _needs_scan(xml: IO[bytes]) -> bool:
    tail = b""
    for chunk in iter(functools.partial(xml.read, _CHUNK_BYTES), b""):
        if _OF_INTEREST.search(tail + chunk):
            return True
        tail = chunk[-_LONGEST_TAG:]
    return False


def scan_sheet(xml: IO[bytes], awaits_calculation: bool) -> tuple[list[Merge], Lines]:
    """Stream a sheet's XML for its merged ranges, and for the formulas that have no stored value.

    Some libraries store 0 for every formula, and mark the workbook as one that
    `awaits_calculation`. Those zeros are no values.
    """
    if not _needs_scan(xml):
        return [], {}
    xml.seek(0)
    scanner, parser = _Scanner(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = scanner.start, scanner.end
    parser.CharacterDataHandler = scanner.text
    parser.ParseFile(xml)
    if awaits_calculation and not scanner.has_results:
        for column, lines in scanner.with_zero.items():
            scanner.without_value[column].extend(lines)
    return scanner.merges, dict(scanner.without_value)
