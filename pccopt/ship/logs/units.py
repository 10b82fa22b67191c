"""The units in which a log may give its load and its time."""

import re

from pccopt.errors import InputError
from pccopt.tables.numbers import plain, split_number, to_number
from pccopt.tables.spellings import UNITS, kind_of, si_size, standard_unit


def _amounts(kind: str) -> dict[str, float]:
    return {name: unit.size for name, unit in UNITS.items() if unit.kind == kind and name != "mg"}


SHARES = {"fraction": 1.0, "percent": 0.01}
POWERS_KW = {"kW": 1.0, "MW": 1e3, "W": 1e-3, "hp": 0.745699872, "PS": 0.73549875}
TIME_UNITS_S = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
# In kg or m3, and the rates in kg/h or m3/h.
FUEL_AMOUNTS = _amounts("mass") | _amounts("volume")
FUEL_RATES = {
    f"{amount}/{time}": size * 3600 / TIME_UNITS_S[time]
    for amount, size in FUEL_AMOUNTS.items()
    for time in ("d", "h", "min", "s")
}
FUEL_UNITS = FUEL_AMOUNTS | FUEL_RATES
FUEL_CHOICES = "t, kg, lb, short_ton, long_ton, m3 or l, alone or with /d, /h, /min or /s"
SIZES = SHARES | POWERS_KW | FUEL_UNITS
SPEED_UNITS = ("kn", "km/h", "m/s")
LOAD_UNITS = (*SIZES, *SPEED_UNITS)

_OF_RATING = re.compile(r" ?(of )?s?mcr$")
_FRACTION = re.compile(r"fraction|frac|p\.?u\.?|ratio")


def time_unit(text: str) -> str | None:
    unit = standard_unit(text, any_case=True)
    return unit if unit in TIME_UNITS_S else None


def load_unit(text: str) -> str | None:
    """The unit of load, power or fuel that the whole text spells, if any."""
    text = plain(text).strip("[]() ").casefold()
    if _FRACTION.fullmatch(text):
        return "fraction"
    if standard_unit(_OF_RATING.sub("", text), any_case=True) == "%":
        return "percent"
    unit = standard_unit(text, any_case=True)
    return unit if unit in SIZES else None


def is_volume(unit: str | None) -> bool:
    return (kind_of(unit) or "").startswith("volume")


def knots_in(text: str) -> float | None:
    """How many knots one of this unit is, if the whole text spells a speed."""
    unit = standard_unit(text, any_case=True)
    if unit is None or kind_of(unit) not in ("speed", "length/time"):
        return None
    return si_size(unit) / si_size("kn")


def duration_s(given: str | float, bare_s: float, option: str) -> float:
    """Parse a duration such as `10min`. `bare_s` is the unit of a number that states none."""
    number, word = split_number(str(given).strip())
    unit, value = time_unit(word), to_number(number, "." if "." in number else ",")
    if not 0 <= value < 1e12 or (word and unit is None):
        raise InputError(f"{option} takes a time such as 30s, 10min, 6h or 2d, not {given!r}")
    return value * (TIME_UNITS_S[unit] if unit else bare_s)
