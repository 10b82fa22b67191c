"""Parse time zones, and convert local timestamps to UTC."""

import datetime
import re
import unicodedata
import zoneinfo

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.tables.timestamps import offset_s

# Clocks change at whole quarters of an hour.
_QUARTER_S = 900
_EPOCH = datetime.datetime(1970, 1, 1)


def _offset_meant(name: str) -> str | None:
    """`gmt-3` gives -03:00, and `UTC+5.5` gives +05:30. `+5.30` could be read in two ways."""
    text = re.sub(r"\s", "", name).upper().replace("\N{MINUS SIGN}", "-")
    if text in ("UTC", "GMT", "Z"):
        return "UTC"
    match = re.fullmatch(
        r"(?:UTC|GMT)?([+-])(0?[0-9]|1[0-4])(?::?([0-5][0-9])|[.,](0|5|75))?H?", text
    )
    if match is None:
        return None
    sign, hours, minutes, fraction = match.groups(default="0")
    return f"{sign}{int(hours):02}:{int(minutes) + round(60 * float('.' + fraction)):02}"


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def _zone_meant(name: str) -> str | None:
    """The one Area/Location that differs only in case, accents, punctuation or two swapped letters.

    Any looser match may be another place: Asia/Bali is not Asia/Dili, nor is Monterey Monterrey.
    Abbreviations are ambiguous, and the sign of Etc/GMT+3 is the reverse of the usual one.
    """
    given = _letters(name)
    swapped = (given[:i] + given[i + 1] + given[i] + given[i + 2 :] for i in range(len(given) - 1))
    spellings = {given, *swapped}
    found = [
        zone
        for zone in zoneinfo.available_timezones()
        if "/" in zone and not zone.startswith("Etc/") and _letters(zone) in spellings
    ]
    return found[0] if len(found) == 1 else None


def zone_named(name: str) -> datetime.tzinfo:
    if re.fullmatch(r"(UTC|GMT)? ?[+-](0?\d|1[0-4])(:?[0-5]\d)?", name):
        return datetime.timezone(datetime.timedelta(seconds=offset_s(name) or 0))
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        near = _offset_meant(name) or _zone_meant(name)
        hint = f"did you mean {near!r}?" if near else "give one such as Europe/Oslo or +02:00"
        raise InputError(f"no time zone {name!r}; {hint}") from None


def _offsets_s(local_s: float, zone: datetime.tzinfo) -> list[float]:
    """The UTC offsets at the first and at the second occurrence of a local time."""
    moment = _EPOCH + datetime.timedelta(seconds=local_s)
    found = (moment.replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1))
    return [each.total_seconds() if each else 0.0 for each in found]


def as_utc(local_s: Array, zone: datetime.tzinfo) -> Array:
    """Convert to UTC. A skipped time gives NaN, and the row order resolves a repeated hour."""
    if local_s[0] > local_s[-1] + 3600:
        return as_utc(local_s[::-1], zone)[::-1]
    quarters, place = np.unique(local_s // _QUARTER_S, return_inverse=True)
    early, late = np.array([_offsets_s(_QUARTER_S * each, zone) for each in quarters.tolist()]).T
    utc_s: Array = local_s - np.where(early < late, np.nan, early)[place]
    twice = np.flatnonzero((early > late)[place])
    for day in np.unique(local_s[twice] // (30 * 86_400)):
        rows = twice[local_s[twice] // (30 * 86_400) == day]
        steps = np.diff(local_s[rows], prepend=-np.inf)
        again = rows[np.cumsum(steps < 0) > 0 if (steps < 0).any() else steps == 0]
        utc_s[again] = local_s[again] - late[place[again]]
    return utc_s
