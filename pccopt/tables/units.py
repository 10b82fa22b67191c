"""Parse the units in headings and cells, and convert between them."""

import math
import re
from typing import Any

from pccopt.arrays import Array
from pccopt.tables.numbers import plain
from pccopt.tables.spellings import EITHER, UNITS, kind_of, standard_unit

# Enough units to tell a row of units from a row of names. It does not interpret them.
_USUAL = re.compile(
    r"%.{0,8}|-|°.?|deg ?[cf]?|[km]?(w|wh|va|var|nm|pa|hz|v|j|mol)|(kilo|mega)?watts?|[bs]?hp|ps|cv"
    r"|rpm|r/min|1/min|min-1|kn|kts?|knots?|m?bar[ag]?|psi|[ck]?m|mm|m[23²³]|m?t|k?g|tonnes?|l|[akc]"
    r"|ms|s|sec|min|h|hrs?|d|utc|ppm|pct|percent|квт|мвт|(m[23³]?|k?g|m?t|l|k?mol|k?j)/\w{1,4}"
    r"|[mμ](g|l|mol|s|m|w|a)(/\w{1,4})?"
)
_HEADING = re.compile(r"(.*?)\s*(?:[\[(]([^\[\]]*)[\])])?")
_SAME_IN_PINT = """K degC degF Pa kPa MPa bar mbar psi atm kg g t m cm mm ft s min h d
    W kW MW J kJ MJ mol kmol ppm mW mPa mJ mg Mg ms mS Mm mmol"""
# The unit suffixes of names such as `flow_kg_per_s`, each with its spelling in pint.
_SUFFIXES = {
    **{each: each for each in _SAME_IN_PINT.split()},
    **{"C": "degC", "F": "degF", "m2": "m**2", "m3": "m**3", "l": "l", "L": "l", "hr": "h"},
    **{"pct": "%", "percent": "%", "Pa05": "Pa**0.5"},
}
_SUFFIXES_FOLDED = {name.casefold(): unit for name, unit in reversed(_SUFFIXES.items())}
# Units after a prefix whose case tells milli from mega.
_PREFIXED = {"m" + each.casefold(): each for each in ("W", "Pa", "J", "g", "s", "mol")}
# Pairs of kinds that a name divides though it does not say "per", as in `fuel_kg_hr`.
_QUOTIENTS = {
    *((kind, "time") for kind in ("mass", "volume", "amount", "energy", "length")),
    *((kind, "volume") for kind in ("mass", "amount", "energy")),
    *(("energy", "mass"), ("energy", "amount"), ("mass", "energy")),
}
# These kinds are also ordinary words, as in `pump_hours` or `valve_hp`, so the name must agree.
_NAMES_OF_KIND = {
    "time": "time|duration|elapsed|^t$",
    "power": "power|duty|heat",
    "speed": "speed|velocity|wind|current",
    "length": "length|height|level|depth|distance|diameter|position",
}
_MAX_WORDS_IN_UNIT = 4
_PLAIN_NUMBER = re.compile(r"-?|1|frac(tion)?|0 ?- ?1|p\.?u\.?", re.IGNORECASE)


def is_usual_unit(text: str) -> bool:
    if _USUAL.fullmatch(bare := text.strip("[]() ").casefold()):
        return True
    # Hours, Days and Meter are names more often than units.
    kind = kind_of(standard_unit(text, any_case=True))
    return len(bare) > 1 and kind not in (None, "time", "length")


def split_heading(heading: str) -> tuple[str, str | None]:
    """A name, and the unit in brackets behind it."""
    match = _HEADING.fullmatch(heading.replace("（", "(").replace("）", ")"))
    return (match[1], match[2]) if match else (heading, None)


def split_name(name: str) -> tuple[str, str | None]:
    """A name, and the unit that ends it: `flow_kg_per_s`, `flow_Kg_Hr` or `sea temperature °C`."""
    by_symbols, by_spelling = split_symbols(name), _split_spelling(name)
    if by_spelling[1] and len(by_spelling[0]) < len(by_symbols[0]):
        return by_spelling
    return by_symbols


def split_symbols(name: str) -> tuple[str, str | None]:
    """As `split_name`, for the symbols that pccopt's own names end in."""
    words = re.split(r"[_ ]", re.sub(r"(?<=mol)_(co2|mea)$", "", re.sub(" ?%$", " pct", name)))
    for first in range(1, len(words)):
        parts = [word.casefold() for word in words[first:]]
        if "per" in (parts[0], parts[-1]) or not {*parts} <= {"per", *_SUFFIXES_FOLDED}:
            continue
        unit, operator = "1", "*"
        divided = "per" not in parts and _is_quotient(words[first : first + 2])
        for word, part in zip(words[first:], parts, strict=True):
            operator = "/" if part == "per" or (divided and unit != "1") else operator
            unit += "" if part == "per" else operator + _unit_of(word)
        return "_".join(words[:first]), unit.removeprefix("1*")
    return name, None


def _is_quotient(words: list[str]) -> bool:
    return tuple(kind_of(standard_unit(word, any_case=True)) for word in words) in _QUOTIENTS


def _split_spelling(name: str) -> tuple[str, str | None]:
    words = re.split(r"[_ ]+", re.sub(r"(?<=[^\W\d])(?=[°º˚℃℉])", " ", name))
    for first in range(max(1, len(words) - _MAX_WORDS_IN_UNIT), len(words)):
        stem, ending = "_".join(words[:first]).rstrip(",_"), words[first:]
        unit = standard_unit(" ".join(ending))
        if unit is None and _is_quotient([" ".join(ending[:-1]), ending[-1]]):
            unit = standard_unit(f"{' '.join(ending[:-1])}/{ending[-1]}")
        agrees = re.search(_NAMES_OF_KIND.get(kind_of(unit) or "", ""), stem.casefold())
        if unit and stem and agrees and words[first - 1].casefold() != "per":
            return stem, unit
    return name, None


def _unit_of(word: str) -> str:
    """Case is ignored, but for that of milli and mega. A word such as mw or MPA may be either."""
    if word in _SUFFIXES:
        return _SUFFIXES[word]
    if (base := _PREFIXED.get(word.casefold())) is None:
        return _SUFFIXES_FOLDED[word.casefold()]
    return f"m{base}{EITHER}M{base}" if word.islower() or word.isupper() else word[0] + base


def _for_pint(unit: str) -> str:
    unit = re.sub(r"(wt|vol|mol|mass)\.? ?%|pct", "%", unit.strip())
    if scale := re.fullmatch(r"(?:[°º]|deg\.?)? ?([CF])|°K", unit, re.IGNORECASE):
        return f"deg{scale[1].upper()}" if scale[1] else "K"
    if _PLAIN_NUMBER.fullmatch(unit):
        return "dimensionless"
    unit = re.sub(r"^(s|min|h)\^?-1$", r"1/\1", plain(unit))
    # To pint, these are a millitonne and a megatesla.
    unit = re.sub(r"\b(mt|MT)\b", "t", unit).replace("%", "percent")
    unit = re.sub(r"\bkn\b", "knot", unit)
    return re.sub(r"(?<=[a-z])(\d)", r"**\1", unit)


def _interpretations(given: str, wanted: str) -> list[str]:
    """A unit by the table of spellings, and then as pint has it: T is a tonne, or else a tesla."""
    unit = standard_unit(given) or given
    # A quantity in kW, kPa or kJ is never logged in mW, mPa or mJ, so take the mega prefix.
    unit = re.sub(rf"^m(Wh?|Pa|J){EITHER}", "", unit) if re.match("[kM](W|Pa|J)", wanted) else unit
    if EITHER in unit or re.search(r"\bMt\b", unit):  # a megatonne, or a metric tonne
        return []
    if re.search(r"\bton\b", wanted) and re.fullmatch(r"(?i)tons?(/\w+)?", given):
        return [given.casefold()]  # the model itself calls pint's short ton so
    # pint reads PS as petasiemens, and a ton as a short ton.
    literal = re.sub(r"(?<!short.)(?<!long.)(?<!metric.)(?<!US.)(?<!UK.)\btons?\b", "t", given)
    spelt = re.sub(r"\bPS\b", "metric_horsepower", unit)
    return [literal] if unit == given and unit not in UNITS else [spelt, literal]


def _radians_per_count(counted: Any, angular: Any) -> float:
    """What a unit of frequency counts, against one of angular speed. NaN if that is ambiguous.

    pint takes 1 Hz for 1 rad/s. But Hz and 1/min count revolutions, and 1/s may count either.
    """
    names = str(counted.units)
    if "hertz" in names or names in ("1 / minute", "1 / hour"):
        return 2 * math.pi
    return math.nan if names == "1 / second" and re.search("revol|turn", str(angular.units)) else 1


def _angle_factor(given: Any, wanted: Any) -> float:
    """The correction of pint's result, if only one of two units has an angle in it."""
    ours, theirs = (dict(q.to_root_units().unit_items()).get("radian", 0) for q in (given, wanted))
    if (ours, theirs) == (1, 0):
        return 1 / _radians_per_count(wanted, given)
    return _radians_per_count(given, wanted) if (ours, theirs) == (0, 1) else 1.0


def converted(values: Array, given: str, wanted: str, *, literal: bool = False) -> Array | None:
    """Convert between units. Returns None if `given` is unknown, ambiguous or incompatible.

    With `literal`, only pint's own spellings are known.
    """
    from pyomo.environ import units  # slow to import, and it knows a model's own units

    quantity: Any = units.pint_registry.Quantity
    target = _for_pint(wanted)
    for unit in map(_for_pint, [given] if literal else _interpretations(given, wanted)):
        if unit == target:
            return values
        try:
            found: Array = quantity(values, unit).to(target).magnitude
            factor = _angle_factor(quantity(1.0, unit), quantity(1.0, target))
        except Exception:  # pint has an error for each way in which a unit can be wrong
            continue
        return None if math.isnan(factor) else found * factor
    return None
