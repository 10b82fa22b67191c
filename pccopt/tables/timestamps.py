"""Parse timestamps in the formats that data loggers and spreadsheets use."""

import datetime
import functools
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.errors import InputError

_CLOCK = (
    r"(?P<hour>\d{1,4})[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[AaPp]\.?\s?[Mm]\.?)?\s*(?P<zone>(?:UTC|GMT)?\s?[+-]\d{1,2}(?::?\d\d)?|\(?[A-Za-z]{1,4}\)?)?"
)
_DATE = (
    r"(?:[^\W\d]{3,10}\.?,?\s+(?=\d+\W+[^\W\d]|[^\W\d]|\d+[-/.]))?"
    r"(?P<date>\d{1,4}[-/.年]\s?\d{1,2}[-/.月]\s?\d{1,4}[.日]?|(?:19|20)\d{6}"
    r"|\d{1,2}(?:st|nd|rd|th)?[-/. ]*(?:de )?[^\W\d]{3,10}[-/., ]*(?:de )?\d{2,4}"
    r"|[^\W\d]{3,10}\.? \d{1,2}(?:st|nd|rd|th)?,? \d{4})"
)
_STAMP = re.compile(rf"{_DATE}(?:(?:[T_]|,?\s+(?:at\s+)?){_CLOCK})?")
_COMPACT = re.compile(r"((?:19|20)\d{6})T?(\d\d)(\d\d)(\d\d(?:\.\d+)?)(Z|[+-]\d{4})?")
_DOTTED_CLOCK = re.compile(r"(?<=\s)(\d{1,2})\.(\d\d)(?:\.(\d\d))?$")
_TIME_OF_DAY = re.compile(_CLOCK)
_MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei|maj",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|déc|dez|dic|des",
)  # fmt: skip
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
DATE_ORDERS = ("dmy", "mdy", "ymd")
_EPOCH_DAY = datetime.date(1970, 1, 1).toordinal()


class Stamps(NamedTuple):
    """Seconds since 1970 if `dated`, with NaN for a cell that is no time.

    If the stamps state their zones the seconds are UTC, and `offset_s` is that of the first.
    """

    seconds: Array
    dated: bool
    offset_s: float | None


class _Parts(NamedTuple):
    date: str
    clock_s: float
    zone: str


_NO_TIME = _Parts("", np.nan, "")


def _match(cell: str) -> re.Match[str] | None:
    compact = _COMPACT.fullmatch(cell)
    if compact:
        cell = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4]}{compact[5] or ''}"
    return _STAMP.fullmatch(cell) or _STAMP.fullmatch(
        _DOTTED_CLOCK.sub(lambda clock: ":".join(filter(None, clock.groups())), cell)
    )


def is_date(cell: str) -> bool:
    return _match(cell) is not None


def has_clock(cell: str) -> bool:
    match = _match(cell)
    return bool(match and match["hour"] and _clock_s(match))


def is_clock(cell: str) -> bool:
    return _TIME_OF_DAY.fullmatch(cell) is not None


def _clock_s(match: re.Match[str]) -> float:
    if match["hour"] is None:
        return 0.0
    hour, second = int(match["hour"]), float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"][0] in "Pp")
    valid = int(match["minute"]) < 60 and second < 61
    return 3600 * hour + 60 * int(match["minute"]) + second if valid else np.nan


def _day(date: str, order: str) -> float:
    """The day's ordinal, or NaN if there is no such day."""
    numbers = re.findall(r"\d+", date)
    word = re.search(r"[^\W\d]{3,}", date)
    if word:
        months = [i for i, names in enumerate(_MONTHS, 1) if re.match(names, word[0].lower())]
        numbers, order = [numbers[0], str(months[0] if months else 0), numbers[1]], "dmy"
    elif len(numbers) == 1:
        numbers, order = [date[:4], date[4:6], date[6:]], "ymd"
    elif len(numbers[0]) == 4:
        order = "ymd"
    year, month, day = (int(numbers[order.index(part)]) for part in "ymd")
    try:
        return datetime.date(year + 2000 * (year < 100), month, day).toordinal()
    except ValueError:
        return np.nan


def _days(
    dates: list[str], order: str | None, calendar: bool, where: Callable[[int], str]
) -> Array:
    """Convert distinct dates to days since 1970, inferring the order of day and month.

    Unless `calendar` is set, only differences matter, so orders that give the same differences are
    not ambiguous.
    """
    dotted = all("." in date for date in dates)
    orders = [order] if order else ["dmy"] if dotted else ["dmy", "mdy"]
    if not order and any(re.fullmatch(r"\d\d[-/]\d\d[-/]\d\d", date) for date in dates):
        orders.append("ymd")
    candidates = np.array([[_day(date, each) for date in dates] for each in orders])
    valid = candidates[np.isfinite(candidates).all(axis=1)]
    if len(valid) == 0:
        wrong = int(np.isnan(candidates[np.isnan(candidates).sum(axis=1).argmin()]).argmax())
        raise InputError(f"{where(wrong)}: {dates[wrong]!r} is not a date; see --date-order")
    # Discard an order under which the date jumps by a year at each midnight.
    valid = valid[np.ptp(valid, axis=1) <= max(np.ptp(valid, axis=1).min(), 300)]
    compared = valid if calendar else valid - valid[:, :1]
    if (differing := (compared != compared[0]).any(axis=0)).any():
        ambiguous = int(differing.argmax())
        raise InputError(
            f"{where(ambiguous)}: {dates[ambiguous]!r} may have the day or the month first; "
            "say which with --date-order dmy or --date-order mdy"
        )
    return np.array(valid[0] - _EPOCH_DAY)


def offset_s(zone: str) -> float | None:
    """How far a zone such as +01:00 or CET is ahead of UTC."""
    if number := re.search(r"([+-])(\d{1,2}):?(\d\d)?$", zone):
        return int(number[1] + "1") * (3600 * int(number[2]) + 60 * int(number[3] or 0))
    hours = _ZONE_HOURS.get(zone.strip("()").upper())
    return None if hours is None else 3600 * hours


def _offsets_s(zones: list[str], where: Callable[[int], str]) -> Array | None:
    """The UTC offset of each zone, or None if the timestamps state no known zone."""
    offsets = [offset_s(zone) for zone in zones]
    if offsets == [None]:
        return None
    if None in offsets:
        wrong = offsets.index(None)
        problem = (
            f"the zone {zones[wrong]!r} is unknown"
            if zones[wrong]
            else "this time stamp has no zone"
        )
        raise InputError(
            f"{where(wrong)}: {problem}, and other stamps differ; "
            "give every stamp an offset such as +01:00"
        )
    return np.array(offsets, dtype=float)


def _parts(cell: str, dated: bool) -> _Parts:
    match = (_match if dated else _TIME_OF_DAY.fullmatch)(" ".join(cell.split()))
    if match is None or not (clock_s := _clock_s(match)) <= (86_401 if dated else np.inf):
        return _NO_TIME
    return _Parts(match["date"] if dated else "", clock_s, match["zone"] or "")


def _parser(dated: bool) -> Callable[[str], tuple[str, float, str]]:
    """A fast parser that caches the two halves of a timestamp, split at its first colon."""

    @functools.lru_cache(maxsize=1 << 14)
    def to_the_hour(text: str) -> _Parts:
        return _parts(text + ":00", dated)

    @functools.lru_cache(maxsize=1 << 14)
    def past_the_hour(text: str) -> tuple[float, str, float | None]:
        match = _TIME_OF_DAY.fullmatch("0:" + text)
        if match is None:
            return np.nan, "", None
        half_s = 43_200.0 * (match["half"][0] in "Pp") if match["half"] else None
        return _clock_s(match) - (half_s or 0), match["zone"] or "", half_s

    def parse(cell: str) -> tuple[str, float, str]:
        head, colon, tail = cell.partition(":")
        if colon:
            date, hour_s, early_zone = to_the_hour(head)
            past_s, zone, half_s = past_the_hour(tail)
            if hour_s + past_s < 86_400 and not early_zone:
                return date, (hour_s if half_s is None else hour_s % 43_200 + half_s) + past_s, zone
        return _parts(cell, dated)

    return parse


def _encode(texts: Iterable[str], known: dict[str, int]) -> Indices:
    return np.array([known.setdefault(text, len(known)) for text in texts], dtype=np.int32)


def read_stamps(
    blocks: Iterable[list[str]],
    where: Callable[[int], str],
    *,
    dated: bool,
    order: str | None = None,
    calendar: bool = False,
) -> Stamps:
    """Parse dates with an optional time of day if `dated`, and otherwise times of day."""
    parse, dates, zones = _parser(dated), dict[str, int](), dict[str, int]()
    parts = []
    for cells in blocks:
        days, clocks, places = zip(*map(parse, cells), strict=True)
        parts.append((np.array(clocks), _encode(days, dates), _encode(places, zones)))
    seconds, date_of, zone_of = (np.concatenate(each) for each in zip(*parts, strict=True))
    del parts
    timed = np.isfinite(seconds)
    if not timed.any():
        return Stamps(seconds, dated, None)

    def compact_codes(
        known: dict[str, int], codes: Indices
    ) -> tuple[list[str], Callable[[int], str]]:
        """Drop the texts that no valid timestamp uses, and renumber `codes` in place."""
        present = np.bincount(codes[timed], minlength=len(known)) > 0
        codes[:] = np.maximum(present.cumsum() - 1, 0).astype(np.int32)[codes]
        texts = [text for text, kept in zip(known, present, strict=True) if kept]
        return texts, lambda code: where(int(((codes == code) & timed).argmax()))

    if dated:
        texts, place = compact_codes(dates, date_of)
        seconds += (86_400 * _days(texts, order, calendar, place))[date_of]
    elif np.nanmax(seconds) <= 86_400:
        steps = np.diff(seconds[timed], prepend=seconds[timed][0])
        seconds[timed] += 86_400 * np.cumsum((steps < -43_200).astype(float) - (steps > 43_200))
    offsets = _offsets_s(*compact_codes(zones, zone_of))
    if offsets is None:
        return Stamps(seconds, dated, None)
    seconds -= offsets[zone_of]
    return Stamps(seconds, dated, float(offsets[zone_of[timed.argmax()]]))
