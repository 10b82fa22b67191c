"""Parse the units in headings and cells, and convert between them."""

import re
from typing import Any

from pccopt.arrays import Array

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
# Joins the two interpretations of an ambiguous unit.
EITHER = " or "
_PLAIN_NUMBER = re.compile(r"-?|1|frac(tion)?|0 ?- ?1|p\.?u\.?", re.IGNORECASE)


def is_usual_unit(text: str) -> bool:
    return _USUAL.fullmatch(text.strip("[]() ").casefold()) is not None


def split_heading(heading: str) -> tuple[str, str | None]:
    """A name, and the unit in brackets behind it."""
    match = _HEADING.fullmatch(heading.replace("（", "(").replace("）", ")"))
    return (match[1], match[2]) if match else (heading, None)


def split_name(name: str) -> tuple[str, str | None]:
    """`flow_kg_per_s` gives flow and kg/s."""
    words = re.split(r"[_ ]", re.sub(r"(?<=mol)_(co2|mea)$", "", re.sub(" ?%$", " pct", name)))
    for first in range(1, len(words)):
        parts = [word.casefold() for word in words[first:]]
        if "per" in (parts[0], parts[-1]) or not {*parts} <= {"per", *_SUFFIXES_FOLDED}:
            continue
        unit, operator = "1", "*"
        for word, part in zip(words[first:], parts, strict=True):
            operator = "/" if part == "per" else operator
            unit += "" if part == "per" else operator + _unit_of(word)
        return "_".join(words[:first]), unit.removeprefix("1*")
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
    # To pint, these are a millitonne and a megatesla.
    unit = re.sub(r"\b(mt|MT)\b", "t", unit).replace("%", "percent")
    return re.sub(r"(?<=[a-z])(\d)", r"**\1", unit)


def converted(values: Array, given: str, wanted: str) -> Array | None:
    """Convert between units. Returns None if `given` is unknown, ambiguous or incompatible."""
    from pyomo.environ import units  # slow to import, and it knows a model's own units

    # A quantity in kW, kPa or kJ is never logged in mW, mPa or mJ, so take the mega prefix.
    given = re.sub(rf"^m(W|Pa|J){EITHER}", "", given) if re.match("[kM](W|Pa|J)", wanted) else given
    if EITHER in given or re.search(r"\bMt\b", given):  # a megatonne, or a metric tonne
        return None
    given, wanted = _for_pint(given), _for_pint(wanted)
    if given == wanted:
        return values
    try:
        found: Any = units.pint_registry.Quantity(values, given).to(wanted)
    except Exception:  # pint has an error for each way in which a unit can be wrong
        return None
    return found.magnitude
