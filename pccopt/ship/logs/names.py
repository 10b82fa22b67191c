"""Parse column names. A name counts as the engines' load only if every word is recognised."""

import functools
import re
from dataclasses import dataclass

from pccopt.ship.logs import units
from pccopt.ship.logs.fuel_units import find_fuel_unit, with_time
from pccopt.ship.logs.vocabulary import BY_COMPASS, KIND_OF, MEASURE_OF, ROTATION, SPEED
from pccopt.tables.numbers import plain
from pccopt.tables.spellings import standard_unit
from pccopt.tables.units import is_usual_unit

_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_INITIALS = re.compile(r"\b([madgf])[/.]([ego])\b\.?", re.IGNORECASE)
_SPAN = r"\d+ (h|hrs?|hours?|mins?|minutes?|s|sec)\b"
_LOOKING_BACK = re.compile(rf"\b((over |in )?(the )?(last|past|previous) {_SPAN}|since .*)")
_AVERAGING = re.compile(rf"\b({_SPAN} (?=avg|average|mean)|(?<=avg )({_SPAN})|24 h(rs?|ours)?\b)")
_PER_MINUTE = re.compile(
    r"\b(([ruo]|tr|omw|об|1(?=/)) ?(/|per )? ?(min|мин)|min\^?-1)\b", re.IGNORECASE
)
_WHOLE_RANGE = re.compile(r"0 ?(?:-|–|to|\.\.+) ?(100 ?%?|1)")
# Shorter words would be found inside too many others.
_COMPOUND_PARTS = {
    word for word in (*KIND_OF, *MEASURE_OF, "percent") if len(word) > 2 or word > "⺀"
}
_COMPOUND_PARTS |= {"me", "kw", "mw", "千瓦"}


@dataclass(frozen=True)
class Meaning:
    """A parsed name. `quantity` is load, power or fuel.

    `engine_ids` tell engines apart, as 2 or port do. `foreign` is a stated unit that cannot be
    converted to a load. `kinds` are the vocabulary's categories of its words. `measures` is what
    else than a load it names, such as "a speed".
    """

    quantity: str | None
    unit: str | None
    foreign: str | None
    kinds: frozenset[str]
    engine_ids: tuple[str, ...]
    family: frozenset[str]
    looks_back: bool
    measures: str | None

    @property
    def is_understood(self) -> bool:
        return not {"unknown", "other"} & self.kinds


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2}|Kg|Lb)(?=[A-Z][a-z])|(?<=\D)(?=\d)|(?<=\d)(?=\D)", " ", name)
    return re.findall(r"[^\W_]+|[%‰°$€£]", spaced.casefold())


def _parts(word: str) -> list[str] | None:
    """The known words of a compound such as Motorleistung."""
    if not word or len(word) > 40:
        return None if word else []
    for end in range(len(word), 0, -1):
        if word[:end] in _COMPOUND_PARTS and (rest := _parts(word[end:])) is not None:
            return [word[:end], *rest]
    return None


def _names_fuel(name: str) -> bool:
    return any(KIND_OF.get(word) in ("fuel", "burnt") for word in words(name))


def _is_quotient(text: str) -> bool:
    """Whether it is a unit of which one part is known, such as gal/h or t/voyage."""
    above, slash, below = text.partition("/")
    if not slash or (len(above), len(below)) == (1, 1):  # P/S and E/W are none
        return False
    return any(standard_unit(part.strip(), any_case=True) for part in (above, below))


def _measures(named: list[str], kinds: set[str]) -> str | None:
    """What the words name in place of a load. A speed is the ship's only if nothing else's."""
    others = [measure for measure in named if measure != SPEED]
    if others or not named:
        return next(iter(others), None)
    return ROTATION if "engine" in kinds else SPEED


def _take_units(name: str, sided: bool) -> tuple[str, list[str], list[str]]:
    """Remove the bracketed units. Returns the rest, the units of load, and the other units."""
    found, foreign = [], []
    of_fuel = _names_fuel(name)

    def taken(match: re.Match[str]) -> str:
        text = match[1].strip()
        if text.casefold() in ("p", "s", "b") or (sided and text.casefold() == "ps"):
            return f" {text} "
        if text.casefold() in ("l", "g") and not of_fuel:  # left, or a generator
            return f" {text} "
        if whole := _WHOLE_RANGE.fullmatch(text):
            found.append("fraction" if whole[1] == "1" else "percent")
        elif unit := units.load_unit(text):
            found.append(unit)
        elif text != "-" and (is_usual_unit(text) or _is_quotient(text)):
            foreign.append(text)
        elif re.search(r"\d", text) and any(map(units.load_unit, words(text))):
            foreign.append(text)  # a scaled unit, such as 100 kW
        else:
            return f" {text} "
        return " "

    return _BRACKETS.sub(taken, name), found, foreign


def _quantity(kinds: set[str], unit: str | None) -> str | None:
    if {"fuel", "burnt"} & kinds and "power" not in kinds and unit not in units.POWERS_KW:
        return "fuel"
    if named := {"load", "power"} & kinds:
        return min(named)
    if unit in units.POWERS_KW or {"output", "engine"} <= kinds:
        return "load" if unit in units.SHARES else "power"
    implied = "rating" in kinds or {"loading", "engine"} <= kinds
    return "load" if implied or (unit in units.SHARES and "engine" in kinds) else None


@functools.lru_cache(maxsize=4096)
def meaning(name: str, cell_unit: str | None = None, sided: bool = False) -> Meaning:
    """Parse a name. `cell_unit` is the unit in its cells.

    If `sided`, the log mentions starboard, so PS is the port side and not horsepower.
    """
    rest, found, foreign = _take_units(_INITIALS.sub(r"\1\2", plain(name).replace("_", " ")), sided)
    rest = rest if _names_fuel(rest) else _PER_MINUTE.sub(" rpm ", rest)
    text, fuel = find_fuel_unit(words(rest.replace("/", " per ")), _names_fuel(rest))
    if fuel:
        (found if fuel in units.FUEL_UNITS else foreign).append(fuel)
    elif not {*found} & {*units.FUEL_UNITS}:
        text = " ".join(words(rest))
    if len({*found}) == 1 and found[0] in units.FUEL_UNITS:
        text, fuel = with_time(text, found[0])
        found, foreign = ([fuel], foreign) if fuel in units.FUEL_UNITS else ([], [fuel])
    text, looks_back = _LOOKING_BACK.subn("", text)
    text = _AVERAGING.sub("", text).replace("load factor", "load").replace("last port", "voyage")
    text = re.sub(r" [α-ω]$", "", text)  # a quantity's symbol
    if scaled := re.search(r"\b(10+|0 0*1) ([km]?w|hp|%)(?!\w)", text):
        foreign.append(scaled[0])
        text = text.replace(scaled[0], " ")
    kinds, engine_ids, family, measures = set(), [], set(), []
    for whole in text.split():
        known = whole in KIND_OF or units.load_unit(whole)
        for word in [whole] if known else _parts(whole) or [whole]:
            # A short number is an engine's, and a long one is an instrument's tag.
            counting = "unknown" if not word.isdecimal() else "number" if word[2:] else "side"
            kind = KIND_OF.get(word, counting)
            measures += [MEASURE_OF[word]] if word in MEASURE_OF else []
            if word != "ps" and (unit := units.load_unit(word)) and unit not in units.FUEL_UNITS:
                found.append(unit)
                kinds |= {"engine"} if word in ("bhp", "shp") else set()
                continue
            if kind == "unknown" and len(word) > 1 and is_usual_unit(word):
                foreign.append(word)
            kinds.add(kind)
            if kind == "side":
                engine_ids.append(word)
            elif kind in ("engine", "unknown", "other", "sum"):
                family.add(word)
    measure = _measures(measures, kinds)
    if measure in BY_COMPASS and not {"load", "power"} & kinds:
        found = [each for each in found if each != "W"]
    unit = found[-1] if found else None
    if len({*found}) > 1:
        kinds.add("unknown")
        unit, foreign = None, [" or ".join(dict.fromkeys(found))]
    if engine_ids == ["ps"] and not (sided or unit or cell_unit):
        foreign.append("PS, which may be horsepower or the port side")
    quantity = _quantity(kinds, cell_unit or unit)
    if "rating" in kinds and "power" not in kinds and (cell_unit or unit) in units.POWERS_KW:
        kinds.add("other")
    if {"fuel", "burnt"} & kinds and (quantity != "fuel" or "load" in kinds):
        kinds.add("unknown")
    if "number" in kinds and not {"load", "power"} & kinds:
        kinds.add("unknown")
    stray = foreign[0] if foreign and unit is None else None
    kinds |= {"unknown"} if foreign and unit else set()
    return Meaning(
        quantity,
        unit,
        stray,
        frozenset(kinds),
        tuple(engine_ids),
        frozenset(family),
        looks_back > 0,
        measure,
    )


def consists_of(name: str, pattern: str, beside: str = "") -> bool:
    """Whether the name consists of `pattern`, and optionally of words that match `beside`."""
    around = f"(?:(?:{beside}) ?)*" if beside else ""
    return re.fullmatch(rf"{around}(?:{pattern}) ?{around}", " ".join(words(name))) is not None


def mentions(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))
