"""Time stamps in the spellings that ships' loggers and spreadsheets use."""

import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np

from pccopt.errors import InputError
from pccopt.numerics.arrays import Array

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


def _days(dates: list[str], order: str | None, where: Callable[[int], str]) -> Array:
    """Days since the first row. The dates may show the order of day and month."""
    distinct = list(dict.fromkeys(dates))
    dotted = all("." in date for date in distinct)
    orders = [order] if order else ["dmy"] if dotted else ["dmy", "mdy"]
    if not order and any(re.fullmatch(r"\d\d[-/]\d\d[-/]\d\d", date) for date in distinct):
        orders.append("ymd")
    readings = np.array([[_day(date, each) for date in distinct] for each in orders])
    valid = readings[np.isfinite(readings).all(axis=1)]
    if len(valid) == 0:
        wrong = distinct[int(np.isnan(readings[np.isnan(readings).sum(axis=1).argmin()]).argmax())]
        raise InputError(f"{where(dates.index(wrong))}: {wrong!r} is not a date; see --date-order")
    valid = valid - valid[:, :1]
    # A reading that jumps by a year at each midnight is no rival.
    valid = valid[np.ptp(valid, axis=1) <= max(np.ptp(valid, axis=1).min(), 300)]
    if (valid != valid[0]).any():
        unclear = distinct[int((valid != valid[0]).any(axis=0).argmax())]
        raise InputError(
            f"{where(dates.index(unclear))}: {unclear!r} may have the day or the month first; "
            "say which with --date-order dmy or --date-order mdy"
        )
    lookup = dict(zip(distinct, valid[0], strict=True))
    return np.array([lookup[date] for date in dates])


def _zones_s(zones: list[str], where: Callable[[int], str]) -> Array:
    offsets = dict.fromkeys(zones, 0.0)
    for zone in offsets if len(offsets) > 1 else ():
        number = re.search(r"([+-])(\d{1,2}):?(\d\d)?$", zone)
        if number:
            offsets[zone] = int(number[1] + "1") * (
                3600 * int(number[2]) + 60 * int(number[3] or 0)
            )
        elif zone.strip("()").upper() in _ZONE_HOURS:
            offsets[zone] = 3600 * _ZONE_HOURS[zone.strip("()").upper()]
        else:
            problem = f"the zone {zone!r} is unknown" if zone else "this stamp has no zone"
            raise InputError(
                f"{where(zones.index(zone))}: {problem}, and others differ; "
                "give every stamp an offset such as +01:00"
            )
    return np.array([offsets[zone] for zone in zones])


def stamps_s(cells: Sequence[str], order: str | None, where: Callable[[int], str]) -> Array:
    """Seconds from an arbitrary origin, for dates with or without a time, or for times alone."""
    dated = is_date(cells[0])
    dates, zones, clocks = [], [], np.empty(len(cells))
    for row, cell in enumerate(cells):
        match = (_match if dated else _TIME_OF_DAY.fullmatch)(" ".join(cell.split()))
        clocks[row] = _clock_s(match) if match else np.nan
        if match is None or not clocks[row] <= (86_401 if dated else np.inf):
            raise InputError(f"{where(row)}: {cell[:40]!r} is not a time")
        zones.append(match["zone"] or "")
        if dated:
            dates.append(match["date"])
    if dated:
        days = _days(dates, order, where)
    else:
        steps = np.diff(clocks, prepend=clocks[0]) * (clocks.max() <= 86_400)
        days = np.cumsum((steps < -43_200).astype(float) - (steps > 43_200))  # past midnight
    return 86_400 * days + clocks - _zones_s(zones, where)
