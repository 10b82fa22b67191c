"""Find a unit of fuel among the words of a column's name, as in `ME_fuel_kg_hr`."""

import re

from pccopt.ship.logs import units
from pccopt.tables.spellings import EITHER, kind_of, standard_unit

_MAX_WORDS = 6
# These are units in any name. Others, such as l or lb, need a word for fuel or a time beside them.
_CLEAR_AMOUNTS = re.compile(r"m?t|kgs?|.*ton.*")
_KINDS_OF_TON = ("s", "l", "lg", "sht", "net", "gross")
_OTHER_PERIODS = re.compile(r"week|wk|month|year|yr|annum|(?!24)\d+(h|hrs?|min)")
_PER_TIME = re.compile(r"\bper (24 h\w*|\w+)")


def _spelt(words: list[str]) -> str | None:
    """The unit of fuel that these words spell. A time at the end divides, even without "per"."""
    text = re.sub(r"\b([mм]) 3", r"\g<1>3", " ".join(words))
    text = re.sub(r"^m per t", "mt", text)
    if unit := units.load_unit(text):
        return unit if unit in units.FUEL_UNITS else None
    amount, _, time = text.removesuffix(" 1").rpartition(" ")
    unit = units.load_unit(f"{amount}/{time}")
    return unit if unit in units.FUEL_RATES else None


def find_fuel_unit(words: list[str], of_fuel: bool) -> tuple[str, str | None]:
    """The name without its unit of fuel, and that unit. `of_fuel` says that it names fuel.

    One that cannot be converted, such as kg/nm or 1000 l, is returned as it is written.
    """
    for first in range(len(words)):
        for end in range(min(len(words), first + _MAX_WORDS), first, -1):
            own, after = words[first:end], words[end:]
            if (unit := _spelt(own)) is None:
                continue
            is_letter = len(own) == 1 and len(own[0]) == 1
            is_clear = _CLEAR_AMOUNTS.fullmatch(" ".join(own)) or (
                unit in units.FUEL_RATES and (of_fuel or len(own[0]) > 1 or own[0] == "t")
            )
            if not (is_clear or (of_fuel and not (is_letter and after and after[0] != "per"))):
                continue
            if below := _divisor(after):
                if is_letter and not of_fuel:  # T/C is a turbocharger
                    continue
                unit = f"{unit}/{below}"
            before = words[first - 1] if first else ""
            if re.fullmatch("10+", before) or (before in _KINDS_OF_TON and own[0][:3] == "ton"):
                unit = " ".join([before, *own])
            return " ".join(words[:first] + after * (not below)), unit
    return " ".join(words), None


def _divisor(after: list[str]) -> str | None:
    if after[:1] == ["per"]:
        return " ".join(after[1:]) or None
    text = "".join(after)
    if _OTHER_PERIODS.fullmatch(text):
        return text
    kind = kind_of(standard_unit(text, any_case=True))
    return text if kind in ("length", "energy", "volume") and len(text) > 1 else None


def with_time(text: str, unit: str) -> tuple[str, str]:
    """Apply what the rest of the name says of a unit, as in `Fuel per hour (kg)`."""
    if unit.partition("/")[0] == "t" and (kind := re.search(r"\b(short|long)\b", text)):
        return text, f"{unit}{EITHER}{kind[0]}_ton{unit[1:]}"
    per = _PER_TIME.search(text)
    if per is None or unit not in units.FUEL_AMOUNTS:
        return text, unit
    if rate := units.load_unit(f"{unit}/{per[1]}"):
        return text.replace(per[0], " "), rate
    is_specific = re.fullmatch("miles?|week|month|year", per[1]) or standard_unit(
        per[1], any_case=True
    )
    return text, f"{unit}/{per[1]}" if is_specific else unit
