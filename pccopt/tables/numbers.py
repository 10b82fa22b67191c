"""Parse numbers with either decimal mark, thousands separators and a trailing unit."""

import math
import re
import unicodedata
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_UNIT = (
    r"%(?: ?[a-zA-Z]+)?|[mM][23]|(?i:deg(?:rees?)?\.? (?:[cfk]|celsius))"
    r"|(?:°? ?|(?i:short|long|metric) |[mM]/(?=[tT]/))[^\W\d]{1,12}(?:[23]?/[^\W\d]{1,6}3?)?"
)
_NUMBER = re.compile(rf"([+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*({_UNIT})?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
# The limits of 16-bit and 32-bit registers. The former often hold tenths or hundredths.
REGISTER_LIMITS = {2**bits - less for bits in (31, 32) for less in (0, 1)} | {
    (2**bits - less) / scale for bits in (15, 16) for less in (0, 1) for scale in (1, 10, 100)
}


def plain(text: str) -> str:
    """Apply Unicode normalisation, which removes full-width letters, superscripts and the like."""
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def split_number(cell: str) -> tuple[str, str]:
    """A cell's number and the unit after it, or two empty strings."""
    match = _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_SPACES.sub("", plain(cell)))
    return (match[1], match[2] or "") if match else ("", "")


def is_sentinel(value: float) -> bool:
    """Whether loggers use this value for a missing reading: all nines, or a register's limit."""
    size = abs(value)
    if value == -1 or size >= 1e20 or size in REGISTER_LIMITS:
        return True
    pattern = r"9+(\.(9+|25))?|(\d)\3{2,}" if value < 0 else r"9{2,}(\.9+)?"
    return re.fullmatch(pattern, f"{size:.12g}") is not None


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these numbers show unambiguously."""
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
