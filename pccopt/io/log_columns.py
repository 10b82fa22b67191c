"""Which columns of a log hold the time and the load, and in what units."""

import re
from collections.abc import Callable, Sequence

from pccopt.errors import InputError
from pccopt.tables.numbers import split_number
from pccopt.tables.stamps import has_clock, is_clock, is_date
from pccopt.tables.table import MISSING, Table

TIME_UNITS_S = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
LOAD_UNITS = ("fraction", "percent", "kW", "MW")
_TIME_UNIT_WORDS = {
    "ms": "ms|millis|milliseconds",
    "s": "s|secs?|seconds?|sek|sekunden?|secondes|segundos|secondi|seconden|秒",
    "min": "mins?|minutes?|minuten|minutos|minuti|分钟?",
    "h": "h|hrs?|hours?|std|stunden|heures|horas|ore|uren|timer|小时",
    "d": "d|days?|tage|jours|días",
}
_LOAD_UNIT_WORDS = {
    "percent": "%|pct|perc|percent|percentage|prozent",
    "kW": "kw|квт",
    "MW": "mw|мвт",
    "fraction": "fraction|frac|pu|ratio",
}
_TIME = re.compile(
    r"\b(t|tid|ora|hora|heure|czas|aika|epoch|unix|elapsed|utc|tempo|temps|tiempo)\b"
    r"|time|zeit|tijd|время|时间|時間|時刻|시간"
)
_LOAD = re.compile(
    r"\b(engine|me)?load\b|\b(motor|maschinen)?last\b|auslastung|\bcharge\b|\bcarga\b|carico|belast"
    r"|kuorm|obciąż|нагрузк|负荷|负载|負荷|부하|\bmcr\b"
)
_POWER = re.compile(
    r"power|\bpwr\b|leistung|puissance|pot[eê]n[czt]|vermogen|effekt|teho|\bmoc\b|мощност|功率|出力|출력"
    r"|\b[km]w\b"
)
_NOT_MAIN = re.compile(
    r"\b(aux\w*|ae|dg|gen\w*|hotel|boiler|thruster|cargo|electric\w*|hilfs\w*|pump|valid\w*|factor"
    r"|limit|rated|max|setpoint|reefer)\b"
)
_ENGINE_MARK = re.compile(r"\b(\d+|port|stbd|starboard|ps|sb|bb|stb|p|s|a|b|i+|left|right)\b")


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=\D)(?=\d)|(?<=\d)(?=\D)", " ", name)
    return " ".join(re.findall(r"[^\W_]+|%", spaced.casefold()))


def _values(table: Table, column: int) -> list[str]:
    return [row[column] for row in table.sample if row[column].casefold() not in MISSING]


def _mostly(table: Table, column: int, test: Callable[[str], object]) -> bool:
    values = _values(table, column)
    return sum(bool(test(value)) for value in values) > len(values) / 2


def _numeric(table: Table) -> list[int]:
    return [
        i for i in range(len(table.names)) if _mostly(table, i, lambda cell: split_number(cell)[0])
    ]


def _unit(table: Table, column: int, words: dict[str, str]) -> str | None:
    """The unit written in the cells or, failing that, in the header."""
    in_cells = {split_number(cell)[1].casefold() for cell in _values(table, column)} - {""}
    for found in (in_cells, _words(table.names[column]).split()):
        for unit, pattern in words.items():
            if any(re.fullmatch(pattern, word) for word in found):
                return unit
    return None


def time_unit(table: Table, column: int) -> str | None:
    return _unit(table, column, _TIME_UNIT_WORDS)


def load_unit(table: Table, column: int) -> str | None:
    return _unit(table, column, _LOAD_UNIT_WORDS)


def is_stamped(table: Table, column: int) -> bool:
    return _mostly(table, column, is_date) or _mostly(table, column, is_clock)


def named_as(table: Table, column: int) -> str | None:
    words = _words(table.names[column])
    return "load" if _LOAD.search(words) else "power" if _POWER.search(words) else None


def time_columns(table: Table, name: str | None) -> list[int]:
    """One column, or a date and then a time of day."""
    every = range(len(table.names))
    dates = [i for i in every if _mostly(table, i, is_date)]
    clocks = [i for i in every if _mostly(table, i, is_clock)]
    if name is not None:
        chosen = table.find(name)
        if chosen not in dates:
            return [chosen]
        dates = [chosen]
    full = [i for i in dates if any(map(has_clock, _values(table, i)))]
    if full:
        # Local time repeats an hour in autumn and moves with the ship, so UTC comes first.
        return [min(full, key=lambda i: not re.search("utc|gmt", table.names[i].casefold()))]
    if dates and clocks:
        return [dates[0], clocks[0]]
    numeric = _numeric(table)
    timed = [i for i in numeric if _TIME.search(_words(table.names[i]))]
    timed = timed or [
        i for i in numeric if _words(table.names[i]).count(" ") == 0 and time_unit(table, i)
    ]
    for found in (
        clocks,
        timed,
        dates[:1],
        numeric[:1] if len(numeric) == 2 or not table.has_header else [],
    ):
        if len(found) == 1:
            return found
        if found:
            break
    raise InputError(f"{table.path}: the time column is not clear; name it with --time-column")


def load_columns(table: Table, names: Sequence[str], taken: Sequence[int]) -> list[int]:
    """One column, or one for each main engine."""
    if names:
        return list(dict.fromkeys(table.find(name) for name in names))
    numeric = [i for i in _numeric(table) if i not in taken]
    named = [i for i in numeric if named_as(table, i)]
    main = [i for i in named if not _NOT_MAIN.search(_words(table.names[i]))]
    candidates = main or named or numeric
    families = {" ".join(_ENGINE_MARK.sub("", _words(table.names[i])).split()) for i in main}
    distinct = len({table.names[i] for i in main}) == len(main)
    if len(candidates) == 1 or (len(families) == 1 and distinct):
        return candidates
    if not candidates:
        raise InputError(f"{table.path} has no column of numbers besides the time")
    listed = ", ".join(table.label(i) for i in candidates[:12])
    raise InputError(
        f"{table.path}: the load could be any of {listed}; give --column, once for each engine"
    )
