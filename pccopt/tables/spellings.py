"""The one table of how people spell units. It needs no import of pint, which is slow."""

import functools
import re
from typing import NamedTuple

from pccopt.tables.numbers import plain

# Joins the two interpretations of an ambiguous unit.
EITHER = " or "


class Unit(NamedTuple):
    """What a unit measures, its size in SI units, and a pattern of its spellings in lower case."""

    kind: str
    size: float
    spellings: str


_TON = r"ton(ne)?s?"
_LITRE = r"lit(re|er)s?|ltrs?|lts|l"
_METRE = r"met(re|er)s?"
_DEGREES = r"(°|deg(rees?)?|grad)[ .]*"
_POUND_KG = 0.45359237

# Spellings in other languages than English.
_TRANSLATIONS = {
    "t": "tonnen|toneladas?|tonnellate|т|тонн|吨|噸|トン|톤",
    "kg": "кг|千克|公斤",
    "m3": "м3",
    "l": "litros?|litri|л|литр|升",
    "s": "sek|sekunden?|secondes|segundos|secondi|seconden|秒",
    "min": "minuten|minutos|minuti|分钟?",
    "h": "std|stunden?|heures?|horas?|or[ae]|uur|uren|timer|ч|час|小时|時間",
    "d": "tage?|jours?|d[ií]as?|giorno|dag|døgn|dygn|сут(ки)?|天|日",
    "W": "вт",
    "kW": "квт|千瓦",
    "MW": "мвт|兆瓦",
    "PS": r"cv|ch|pk|hk|л\.? ?с|马力|馬力",
    "kn": "knoten|n(œ|oe)uds|nudos|nodi|knop(en)?|уз(лы|лов)?|节|ノット",
    "rpm": "(u|tr|giri|omw|o)/min|об/мин",
    "%": "prozent",
}
# Each key is the standard spelling. A ton is a tonne unless it is called short or long.
UNITS = {
    "t": Unit("mass", 1e3, rf"t|te|(metric |m[ .]?)?{_TON}|m[/.]?ts?"),
    "short_ton": Unit("mass", 2000 * _POUND_KG, r"(short|sh\.?|us) ?(tons?|tn)|short t|s/t"),
    "long_ton": Unit("mass", 2240 * _POUND_KG, r"(long|uk|imp(erial|\.)?) ?(tons?|tn)|long t"),
    "kg": Unit("mass", 1.0, r"kgs?|kilos?|kilogram(me)?s?"),
    "g": Unit("mass", 1e-3, r"g|gram(me)?s?"),
    "mg": Unit("mass", 1e-6, r"mg|milligram(me)?s?"),
    "lb": Unit("mass", _POUND_KG, r"lb[sm]?|pounds?"),
    "m3": Unit("volume", 1.0, rf"m(\^|\*\*)?3|cbm|cu[ .]+m|cubic {_METRE}"),
    "kl": Unit("volume", 1.0, r"kl|kilolit(re|er)s?"),
    "l": Unit("volume", 1e-3, _LITRE),
    "US_liquid_gallon": Unit("volume", 3.785411784e-3, r"us ?(liquid )?gal(lon)?s?"),
    "imperial_gallon": Unit("volume", 4.54609e-3, r"(uk|imp(erial|\.)?) ?gal(lon)?s?"),
    "oil_barrel": Unit("volume", 0.158987294928, r"bbls?|(oil )?barrels?"),
    "mol": Unit("amount", 1.0, r"mol(e|es|s)?"),
    "kmol": Unit("amount", 1e3, r"k(ilo)?mol(e|es|s)?"),
    "ms": Unit("time", 1e-3, r"ms|msecs?|millis|milliseconds?"),
    "s": Unit("time", 1.0, r"s|secs?|seconds?"),
    "min": Unit("time", 60.0, r"mins?|minutes?"),
    "h": Unit("time", 3600.0, r"h|hrs?|hours?"),
    "d": Unit("time", 86_400.0, r"d|days?"),
    "W": Unit("power", 1.0, r"w|watts?"),
    "kW": Unit("power", 1e3, r"k ?w|kwe|bkw|kilowatts?"),
    "MW": Unit("power", 1e6, r"m ?w|mwe|megawatts?"),
    "hp": Unit("power", 745.699872, r"[bsi]?hp|horsepower"),
    "PS": Unit("power", 735.49875, r"ps"),
    "J": Unit("energy", 1.0, r"j|joules?"),
    "kJ": Unit("energy", 1e3, r"kj|kilojoules?"),
    "MJ": Unit("energy", 1e6, r"mj|megajoules?"),
    "GJ": Unit("energy", 1e9, r"gj|gigajoules?"),
    "kWh": Unit("energy", 3.6e6, r"kw[ -]?h(rs?)?"),
    "MWh": Unit("energy", 3.6e9, r"mw[ -]?h(rs?)?"),
    "Pa": Unit("pressure", 1.0, r"pa|pascals?"),
    "hPa": Unit("pressure", 1e2, r"hpa"),
    "kPa": Unit("pressure", 1e3, r"kpa ?a?|kilopascals?"),
    "MPa": Unit("pressure", 1e6, r"mpa|megapascals?"),
    "bar": Unit("pressure", 1e5, r"bars?|bar ?(a|abs|\(a\))"),
    "mbar": Unit("pressure", 1e2, r"mbar|millibars?"),
    "psi": Unit("pressure", 6894.757293168, r"psia?"),
    "m": Unit("length", 1.0, rf"m|{_METRE}"),
    "km": Unit("length", 1e3, rf"km|kilo{_METRE}"),
    "mi": Unit("length", 1609.344, r"mi|statute miles?"),
    "nmi": Unit("length", 1852.0, r"nmi?|n\.m|nautical miles?"),
    "kn": Unit("speed", 1852 / 3600, r"kn|kts?|knots?"),
    "rpm": Unit("rotation", 1 / 60, r"r\.?p\.?m|(r|revs?|revolutions?) ?(/|per) ?min(ute)?"),
    "rps": Unit("rotation", 1.0, r"rps|(r|revs?|revolutions?) ?(/|per) ?s(ec(ond)?)?"),
    "Hz": Unit("rotation", 1.0, r"hz|hertz"),
    # These have different zeros, so no factor relates them.
    "K": Unit("kelvin", 1.0, rf"({_DEGREES})?(k|kelvins?)"),
    "degC": Unit("celsius", 1.0, rf"({_DEGREES})?(c|cel[sc]ius|centigrade)|oc"),
    "degF": Unit("fahrenheit", 1.0, rf"({_DEGREES})?(f|fahrenheit)"),
    "%": Unit("share", 0.01, r"%|pct|perc|per ?cent|percentage"),
}
UNITS |= {
    symbol: UNITS[symbol]._replace(spellings=f"{UNITS[symbol].spellings}|{words}")
    for symbol, words in _TRANSLATIONS.items()
}
_PATTERNS = {symbol: re.compile(unit.spellings) for symbol, unit in UNITS.items()}
# In exactly this case, these are other units: a millitesla is no tonne, and a kilonewton no knot.
_OTHER_UNITS = frozenset(
    ("mT", "kT", "mW", "mWh", "mJ", "mPa", "Mg", "Ms", "mS", "Mbar", "kN", "Nm", "nm", "N.m", "nM")
)
# In any case but the standard one, these may have either prefix.
_AMBIGUOUS = {
    **{f"m{base}".casefold(): f"m{base}{EITHER}M{base}" for base in ("W", "Wh", "J", "Pa")},
    **{"MG": f"mg{EITHER}Mg", "MS": f"ms{EITHER}Ms", "MPA": f"mPa{EITHER}MPa"},
    **{"MWH": "MWh", "Mt": f"t{EITHER}Mt"},
}
_ABBREVIATED_RATE = re.compile(r"(m?t|kg|lb?)p([dhms])", re.IGNORECASE)
_ABBREVIATED_SPEEDS = {"kph": "km/h", "kmh": "km/h", "kmph": "km/h", "mph": "mi/h"}
_PER = re.compile(r" ?/ ?| per ", re.IGNORECASE)
_INVERSE = re.compile(r"(.+?)[ ·⋅*.]+([^\W\d]+)\^?-([13])")
_WHOLE_DAY = re.compile(r"24 ?h(rs?|ours)?", re.IGNORECASE)


def _simple_unit(text: str, any_case: bool) -> str | None:
    text = text.removesuffix(".")
    if not any_case and text in _OTHER_UNITS:
        return None
    if not any_case and text in _AMBIGUOUS:
        return _AMBIGUOUS[text]
    if (folded := text.casefold()) == "lt":
        return f"l{EITHER}long_ton"
    return next((symbol for symbol, each in _PATTERNS.items() if each.fullmatch(folded)), None)


@functools.lru_cache(maxsize=4096)
def standard_unit(text: str, *, any_case: bool = False) -> str | None:
    """The standard spelling of a unit: `Kg/Hr` gives kg/h, and `MTPD` gives t/d.

    Args:
        text: The unit and nothing else, with or without brackets.
        any_case: Ignore the case even of milli and mega, for a quantity that is known to be large.
            Otherwise `mW` and `mT` are not in this table, and `mw` gives "mW or MW".

    Returns:
        A key of `UNITS`, or two of them with a slash between. None if the text is neither.
    """
    text = " ".join(plain(re.sub("[º˚]", "°", text)).replace("_", " ").split())
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    text = _ABBREVIATED_SPEEDS.get(text.casefold(), text)
    if rate := _ABBREVIATED_RATE.fullmatch(text):
        text = f"{rate[1]}/{'min' if rate[2] in 'mM' else rate[2]}"
    elif inverse := _INVERSE.fullmatch(text):
        text = f"{inverse[1]}/{inverse[2]}{inverse[3].strip('1')}"
    if simple := _simple_unit(text, any_case):
        return simple
    for slash in _PER.finditer(text):
        above, below = text[: slash.start()], _WHOLE_DAY.sub("d", text[slash.end() :])
        parts = [_simple_unit(part, any_case) for part in (above, below)]
        if parts[0] and parts[1]:
            return f"{parts[0]}/{parts[1]}"
    return None


def kind_of(unit: str | None) -> str | None:
    """What a unit in its standard spelling measures, such as mass, power or volume/time."""
    parts = (unit or "").split("/")
    return "/".join(UNITS[part].kind for part in parts) if {*parts} <= {*UNITS} else None


def si_size(unit: str) -> float:
    """The size of a unit in its standard spelling, in kg, m3, s, W and revolutions per second."""
    above, _, below = unit.partition("/")
    return UNITS[above].size / (UNITS[below].size if below else 1.0)
