"""The units in which a log may give its load and its time."""

import re

from pccopt.errors import InputError
from pccopt.tables.numbers import plain, split_number, to_number

SHARES = {"fraction": 1.0, "percent": 0.01}
POWERS_KW = {"kW": 1.0, "MW": 1e3, "W": 1e-3, "hp": 0.745699872, "PS": 0.73549875}
FUEL_RATES_KG_PER_H = {"t/d": 1e3 / 24, "t/h": 1e3, "kg/d": 1 / 24, "kg/h": 1.0, "kg/s": 3600.0}
FUEL_AMOUNTS_KG = {"t": 1e3, "kg": 1.0}
FUEL_UNITS = FUEL_RATES_KG_PER_H | FUEL_AMOUNTS_KG
SIZES = SHARES | POWERS_KW | FUEL_UNITS
LOAD_UNITS = tuple(SIZES)
TIME_UNITS_S = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}

_TIME_WORDS = {
    "ms": "ms|millis|milliseconds",
    "s": "s|secs?|seconds?|sek|sekunden?|secondes|segundos|secondi|seconden|秒",
    "min": "mins?|minutes?|minuten|minutos|minuti|分钟?",
    "h": "h|hrs?|hours?|std|stunden|heures|horas|ore|uren|timer|小时",
    "d": "d|days?|tage|jours|días",
}
_LOAD_WORDS = {
    "percent": "(%|pct|perc|percent|percentage|prozent)( ?(of )?s?mcr)?",
    "fraction": r"fraction|frac|p\.?u\.?|ratio",
    "kW": "kwe?|bkw|kilowatts?|квт|千瓦",
    "MW": "mwe?|megawatts?|мвт|兆瓦",
    "W": "w|watts?|вт",
    "hp": "[bsi]?hp|horsepower",
    "PS": r"ps|cv|ch|pk|hk|л\.? ?с\.?|马力|馬力",
}
FUEL_UNIT = re.compile(
    r"\b(?:(?P<tonnes>(?:metric )?(?:tonnes?|tons?)|m?t)|kgs?)"
    r"(?: ?(?:/|per) ?(?P<per>24 ?h(?:rs?)?|d|day|h|hr|hour|s|sec))?\b(?! ?(?:/|per\b))"
)


def time_unit(text: str) -> str | None:
    return next(
        (k for k, words in _TIME_WORDS.items() if re.fullmatch(words, text.casefold())), None
    )


def load_unit(text: str) -> str | None:
    """The unit of load, power or fuel that the whole text spells, if any."""
    text = re.sub(r"^([km]) w$", r"\1w", plain(text).strip("[]() ").casefold())
    if fuel := FUEL_UNIT.fullmatch(text):
        per = (fuel["per"] or "")[:1].replace("2", "d")
        unit = ("t" if fuel["tonnes"] else "kg") + f"/{per}" * bool(per)
        return unit if unit in FUEL_UNITS else None
    return next((k for k, words in _LOAD_WORDS.items() if re.fullmatch(words, text)), None)


def duration_s(given: str | float, bare_s: float, option: str) -> float:
    """Parse a duration such as `10min`. `bare_s` is the unit of a number that states none."""
    number, word = split_number(str(given).strip())
    unit, value = time_unit(word), to_number(number, "." if "." in number else ",")
    if not 0 <= value < 1e12 or (word and unit is None):
        raise InputError(f"{option} takes a time such as 30s, 10min, 6h or 2d, not {given!r}")
    return value * (TIME_UNITS_S[unit] if unit else bare_s)
