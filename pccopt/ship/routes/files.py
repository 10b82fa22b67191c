"""Read a route from TOML or from a table, converting units and keeping line numbers."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import DataWarning, InputError
from pccopt.files import PathLike, decode, read_bytes, read_toml
from pccopt.plant.conditions import SEA_RANGE_K
from pccopt.ship.routes.leg import FASTEST_KN
from pccopt.tables.cells import MISSING, is_absent
from pccopt.tables.numbers import split_number
from pccopt.tables.quantities import Column, Expected, Quantities
from pccopt.tables.units import converted, split_name

FORMAT = 1
_SHARE = Expected("1", 0, 1)
_SPEED = Expected("kn", 0, FASTEST_KN)
_NUMBER_HEADING = re.compile(r"(?i)\s*(hours|duration|days|load|speed|distance)(?![a-z])")
_OPTIONAL = {"sea_temperature_K": Expected("K", *SEA_RANGE_K), "priced_share": _SHARE}
_UNITS = {"load": "1", "speed_kn": "kn", "sea_temperature_K": "K", "priced_share": "1"}
_DURATIONS = ("hours", "duration", "days")
_SPEEDS = ("speed_kn", "speed", "knots")
# A chart's nm is no nanometre, so distances do not go through the general conversion.
_NAUTICAL_MILES = dict.fromkeys(("nm", "nmi", "n miles", "nautical miles", "nautical mile"), 1.0)
_NAUTICAL_MILES["km"] = 1 / 1.852
_BOOLEANS = dict.fromkeys(("true", "yes", "y", "x", "1"), True)
_BOOLEANS |= dict.fromkeys(("false", "no", "n", "0", *MISSING), False)


class _LegTable(Quantities):
    def check_first_legs(self) -> None:
        """A first leg that lacks its numbers looks like a part of the header, and would be lost."""
        above = [row for row in self._source.head() if row[0] < self.header.first_line]
        headed = [at for at, (_, cells) in enumerate(above) if _number_columns(cells)[1:]]
        if not headed:
            return
        headings = above[headed[-1]][1]
        for line, cells in above[headed[-1] + 1 :]:
            is_units = cells in self.header.rows[1:] and not any(map(_is_number, cells))
            if is_units or not any(cells) or cells[0].startswith("#"):
                continue
            where = f"{self.path}, {self._source.place} {line}"
            filled = [i for i in _number_columns(headings) if i < len(cells) and cells[i]]
            for place in (i for i in filled if not _is_number(cells[i])):
                cell = cells[place][:40]
                raise InputError(f"{where}: {cell!r} in {headings[place]} is not a number")
            if filled:
                raise InputError(f"{where}: the leg lacks a number; give its hours and its load")
            text = f"{where} has no hours and no load, and is left out"
            warnings.warn(text, DataWarning, stacklevel=5)


def _number_columns(headings: list[str]) -> list[int]:
    return [place for place, cell in enumerate(headings) if _NUMBER_HEADING.match(cell)]


def _is_number(cell: str) -> bool:
    return bool(split_number(cell)[0])


def read_route(path: PathLike) -> tuple[dict[str, Any], list[str]]:
    """Return the arguments of `Route`, and the file and line of each leg for messages."""
    if Path(path).suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx"):
        return _from_table(_LegTable(path))
    content = read_toml(Path(path), FORMAT, "route")
    lines = decode(read_bytes(Path(path), limit_mb=5)).split("\n")  # TOML has no other line end
    locations = [
        f"{path}, line {number}"
        for number, line in enumerate(lines, 1)
        for _ in re.findall(r"\{|\[\[", re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", line))
    ]
    if isinstance(legs := content.get("legs"), list):
        content["legs"] = [_converted_leg(leg) if isinstance(leg, dict) else leg for leg in legs]
    return content, locations if isinstance(legs, list) and len(locations) == len(legs) else []


def _converted_leg(leg: dict[str, Any]) -> dict[str, Any]:
    """Convert keys such as sea_temperature_C. Other keys are left for `Route` to validate."""
    stems, found = {split_name(key)[0]: key for key in _UNITS}, {}
    for key, value in leg.items():
        stem, unit = split_name(key)
        if stem in stems and stems[stem] not in leg and unit and type(value) in (int, float):
            number = converted(np.array([float(value)]), unit, _UNITS[stems[stem]])
            key, value = (key, value) if number is None else (stems[stem], float(number[0]))
        found[key] = value
    return found


def _from_table(table: _LegTable) -> tuple[dict[str, Any], list[str]]:
    table.check_first_legs()
    table.drop_total()
    columns = _passage_columns(table)
    if named := next(filter(table.has, ("name", "leg name", "leg")), None):
        columns["name"] = table.texts(named)
    for key in filter(table.has, _OPTIONAL):
        columns[key] = _or_none(table.values(table.need(key), _OPTIONAL[key], blanks=True))
    if table.has("empty_tank"):
        cells = table.texts("empty_tank")
        for row, cell in enumerate(cells):
            if cell.casefold() not in _BOOLEANS:
                raise InputError(f"{table.where(row)}: empty_tank is yes or no, not {cell[:40]!r}")
        columns["empty_tank"] = [_BOOLEANS[cell.casefold()] for cell in cells]
    if note := table.unused_note():
        warnings.warn(f"{table.path}: {note}", DataWarning, stacklevel=4)
    legs = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return {"legs": legs}, [table.where(row) for row in range(len(legs))]


def _or_none(values: Array) -> list[float | None]:
    return [None if np.isnan(each) else each for each in values.tolist()]


def _passage_columns(table: Quantities) -> dict[str, Any]:
    """How long and how fast each leg is. Speeds and distances serve where there is no load."""
    span = next(filter(table.has, _DURATIONS), None)
    if span and table.has("load") and not any(map(is_absent, table.texts("load"))):
        hours, loads = _hours(table, span, False), table.values(table.need("load"), _SHARE)
        return {"hours": hours.tolist(), "load": loads.tolist()}
    speed, distance = next(filter(table.has, _SPEEDS), None), _distance_column(table)
    by_speed = speed is not None or distance is not None
    loads = np.full(len(table), np.nan)
    if table.has("load") or not by_speed:
        if not table.has("load"):
            _reject_missing(table, "load", "a load or a speed")
        loads = table.values(table.need("load"), _SHARE, blanks=by_speed)
    columns = {"load": loads}
    if speed:
        columns["speed_kn"] = table.values(table.need(speed), _SPEED, blanks=True)
    if distance:
        miles = table.values(Column(distance[0], None), Expected("1", 0), blanks=True)
        columns["distance_nm"] = miles * distance[1]
    by_distance = {"speed_kn", "distance_nm"} <= columns.keys()
    if span is None and not by_distance:
        _reject_missing(table, "hours", "hours, or a distance and a speed")
    columns["hours"] = _hours(table, span, by_distance) if span else np.full(len(table), np.nan)
    _prefer_loads(table, columns)
    return {key: _or_none(values) for key, values in columns.items()}


def _prefer_loads(table: Quantities, columns: dict[str, Array]) -> None:
    """In a row that has a load, a speed and a distance can only give the hours."""
    has_load, unknown = ~np.isnan(columns["load"]), np.full(len(table), np.nan)
    speeds, miles = (columns.get(key, unknown) for key in ("speed_kn", "distance_nm"))
    timed = has_load & np.isnan(columns["hours"]) & (speeds > 0)
    if (unused := has_load & ~np.isnan(columns["hours"]) & ((speeds > 0) | (miles > 0))).any():
        text = "a leg with hours and a load does not use its speed or its distance"
        warnings.warn(f"{table.where(int(unused.argmax()))}: {text}", DataWarning, stacklevel=6)
    columns["hours"][timed] = miles[timed] / speeds[timed]
    speeds[has_load] = miles[has_load] = np.nan


def _hours(table: Quantities, span: str, blanks: bool) -> Array:
    length = table.need(span)
    if length.unit is None and span == "duration" and table.readings(length.place).units == [""]:
        raise InputError(f"{table.path}: duration needs a unit, as in `duration [h]`")
    length = length._replace(unit=length.unit or ("d" if span == "days" else "h"))
    return table.values(length, Expected("h", 0), blanks=blanks)


def _distance_column(table: Quantities) -> tuple[int, float] | None:
    """The place of a column of distances in a known unit, and that unit in nautical miles."""
    found = [
        (place, _NAUTICAL_MILES[unit])
        for place, heading in enumerate(table.names)
        for unit in _NAUTICAL_MILES
        if re.findall(r"[^\W_]+", heading.casefold()) == ["distance", *unit.split()]
    ]
    return found[0] if len(found) == 1 else None


def _reject_missing(table: Quantities, name: str, what: str) -> None:
    """Raise `InputError` for a column that is needed, naming a distance whose unit is unclear."""
    for place, heading in enumerate(table.names):
        if heading.casefold().startswith("distance") and _distance_column(table) is None:
            raise InputError(
                f"{table.path}: a leg needs {what}; to use {table.label(place)}, head that one "
                "column `distance [nm]` or `distance [km]`"
            )
    table.need(name)
