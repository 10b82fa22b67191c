"""Read a route from TOML or from a table, converting units and keeping line numbers."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pccopt.errors import DataWarning, InputError
from pccopt.files import PathLike, decode, read_bytes, read_toml
from pccopt.plant.conditions import SEA_RANGE_K
from pccopt.tables.cells import MISSING
from pccopt.tables.quantities import Expected, Quantities
from pccopt.tables.units import converted, split_name

FORMAT = 1
_SHARE = Expected("1", 0, 1)
_OPTIONAL = {"sea_temperature_K": Expected("K", *SEA_RANGE_K), "priced_share": _SHARE}
_UNITS = {"load": "1", "sea_temperature_K": "K", "priced_share": "1"}
_BOOLEANS = dict.fromkeys(("true", "yes", "y", "x", "1"), True)
_BOOLEANS |= dict.fromkeys(("false", "no", "n", "0", *MISSING), False)


def read_route(path: PathLike) -> tuple[dict[str, Any], list[str]]:
    """Return the arguments of `Route`, and the file and line of each leg for messages."""
    if Path(path).suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx"):
        return _from_table(Quantities(path))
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


def _from_table(table: Quantities) -> tuple[dict[str, Any], list[str]]:
    table.drop_total()
    span = next(filter(table.has, ("hours", "duration", "days")), "hours")
    length = table.need(span)
    if length.unit is None and span == "duration" and table.readings(length.place).units == [""]:
        raise InputError(f"{table.path}: duration needs a unit, as in `duration [h]`")
    length = length._replace(unit=length.unit or ("d" if span == "days" else "h"))
    columns: dict[str, Any] = {
        "hours": table.values(length, Expected("h", 0)).tolist(),
        "load": table.values(table.need("load"), _SHARE).tolist(),
    }
    if named := next(filter(table.has, ("name", "leg name", "leg")), None):
        columns["name"] = table.texts(named)
    for key in filter(table.has, _OPTIONAL):
        values = table.values(table.need(key), _OPTIONAL[key], blanks=True)
        columns[key] = [None if np.isnan(each) else each for each in values.tolist()]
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
