"""Numbers as people type them: either decimal mark, grouped thousands, a unit behind."""

import math
import re
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"([+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(%|[a-zA-Z]{1,3})?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def split_number(cell: str) -> tuple[str, str]:
    """A cell's number and the unit after it, or two empty strings."""
    match = _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_SPACES.sub("", cell.replace("−", "-")))
    return (match[1], match[2] or "") if match else ("", "")


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some number proves to be decimal."""
    marks = set()
    for text in texts:
        last = max(text.rfind("."), text.rfind(","))
        if last < 0:
            continue
        mark = text[last]
        if not _GROUPED[mark].fullmatch(text):
            marks.add(mark)
        elif text.count(mark) > 1:
            marks.add("," if mark == "." else ".")
    return marks


def to_number(text: str, decimal: str) -> float:
    """NaN unless the text is a number with this decimal mark."""
    group = "," if decimal == "." else "."
    if group in text and not _GROUPED[group].fullmatch(text.partition(decimal)[0]):
        return math.nan
    try:
        return float(text.replace(group, "").replace(decimal, "."))
    except ValueError:
        return math.nan
