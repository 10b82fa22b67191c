"""Local stamps as UTC."""

import datetime
import re
import zoneinfo

import numpy as np

from pccopt.errors import InputError, nearest
from pccopt.numerics.arrays import Array
from pccopt.tables.stamps import offset_s

# Clocks change at whole quarters of an hour.
_QUARTER_S = 900
_EPOCH = datetime.datetime(1970, 1, 1)


def zone_named(name: str) -> datetime.tzinfo:
    if re.fullmatch(r"(UTC|GMT)? ?[+-](0?\d|1[0-4])(:?[0-5]\d)?", name):
        return datetime.timezone(datetime.timedelta(seconds=offset_s(name) or 0))
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        near = nearest(name, zoneinfo.available_timezones())
        hint = f"did you mean {near!r}?" if near else "give one such as Europe/Oslo or +02:00"
        raise InputError(f"no time zone {name!r}; {hint}") from None


def _offsets_s(local_s: float, zone: datetime.tzinfo) -> list[float]:
    """When a clock first shows this time, and when it does so again."""
    moment = _EPOCH + datetime.timedelta(seconds=local_s)
    found = (moment.replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1))
    return [each.total_seconds() if each else 0.0 for each in found]


def as_utc(local_s: Array, zone: datetime.tzinfo) -> Array:
    """NaN for a time that the clocks skipped. The order of the rows settles a repeated hour."""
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
