"""Options and output that several commands share. It imports nothing slow."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from pccopt.ship.logs.gaps import FILLINGS, REPEATS
from pccopt.ship.logs.units import (
    FUEL_CHOICES,
    LOAD_UNITS,
    POWERS_KW,
    SHARES,
    SPEED_UNITS,
    TIME_UNITS_S,
)
from pccopt.tables.timestamps import DATE_ORDERS

# What --json prints, and the lines that are printed without it.
Output: TypeAlias = tuple[dict[str, Any], list[str]]
# Likewise, with the whole text of a TOML file in the place of the lines.
Document: TypeAlias = tuple[dict[str, Any], str]

Arguments: TypeAlias = argparse.Namespace


def pair(text: str) -> tuple[str, str]:
    left, equals, right = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} has no =")
    return left.strip(), right.strip()


CO2_PRICE = "carbon price: the price of an emission allowance, in $ per tonne of CO2"
PRICED_SHARE = (
    "fraction of the CO2 that needs emission allowances, on legs that do not state their own; the "
    "EU ETS counts 0.5 on a voyage to or from a port outside the EU"
)
_FOUND = "(default: detected from the file)"
DIALECT_OPTIONS: dict[str, dict[str, Any]] = {
    "missing": {
        "action": "append", "metavar": "CELL",
        "help": "a number or word that marks a missing value; repeat the option for each marker "
        "(default: the common markers)",
    },
    "decimal": {
        "choices": (".", ","), "metavar": "MARK",
        "help": f"decimal mark of the numbers: a point or a comma {_FOUND}",
    },
    "encoding": {
        "metavar": "NAME",
        "help": "text encoding of the file, such as cp1251 (default: Unicode, or else cp1252)",
    },
    "sheet": {
        "action": "append", "metavar": "NAME",
        "help": "sheet to read from an xlsx workbook; repeat the option to join several sheets "
        "(default: the sheet that has data)",
    },
}  # fmt: skip
WINDOW_OPTIONS: dict[str, dict[str, Any]] = {
    "start": {
        "metavar": "WHEN",
        "help": "start of the part of the log to use: a date such as 2025-03-01T12:00, or a time "
        "since the log began, such as 36h or 10d (default: the first measurement)",
    },
    "end": {
        "metavar": "WHEN",
        "help": "end of the part of the log to use: a date, or a time since the log began "
        "(default: the last measurement)",
    },
}  # fmt: skip
LOG_OPTIONS: dict[str, dict[str, Any]] = {
    **WINDOW_OPTIONS,
    "rated_kw": {
        "type": float, "metavar": "KW",
        "help": "total rated power (MCR) of the main engines, in kW; it also sets a voyage's "
        "tonnes and costs when --load is not a log (default: the ship's or the scenario's, 21600 "
        "in the built-in scenarios)",
    },
    "column": {
        "action": "append", "metavar": "NAME",
        "help": "name, number or tag of the column with the engine's load, power or fuel, or the "
        f"ship's speed; repeat the option for each engine {_FOUND}",
    },
    "load_unit": {
        "choices": LOAD_UNITS, "metavar": "UNIT",
        "help": f"unit of the load column: {', '.join(SHARES | POWERS_KW)}; for fuel, "
        f"{FUEL_CHOICES}; for a speed, {', '.join(SPEED_UNITS)} {_FOUND}",
    },
    "where": {
        "action": "append", "type": pair, "metavar": "COLUMN=CELL",
        "help": "keep only the rows with this value in this column, such as vessel=Alpha; "
        "COLUMN=* reads all its values as one series (default: all rows)",
    },
    "gaps": {
        "choices": list(FILLINGS),
        "help": "how to fill gaps in the log: hold the last value, interpolate linearly, use the "
        "mean load, or use zero load (default: hold, with a warning)",
    },
    "repeats": {
        "choices": REPEATS,
        "help": "how to combine rows that have the same timestamp (default: mean, or sum for "
        "amounts of fuel)",
    },
    "stamps": {
        "choices": ("start", "end"),
        "help": "whether a timestamp marks the start or the end of its row's period; in noon "
        "reports it marks the end (default: start, unless the file shows otherwise)",
    },
    "sfoc": {
        "type": float, "metavar": "G_PER_KWH",
        "help": "specific fuel oil consumption (SFOC) of the main engines, in g/kWh; it converts "
        "logged fuel to power, and sets the fuel burnt on the voyage (default: the fuel curve of "
        "the scenario's engine)",
    },
    "fuel_density": {
        "type": float, "metavar": "KG_PER_M3",
        "help": "density of fuel that is logged by volume, in kg/m3 (default: the density of the "
        "ship's fuel)",
    },
    "channel_list": {
        "metavar": "FILE",
        "help": "JSON file with the DataChannelList of an ISO 19848 log (default: the list inside "
        "the log, if it has one)",
    },
    "running_hours": {
        "metavar": "NAME",
        "help": "column with the hours that the engines ran in each row's period (default: they "
        "ran for the whole period)",
    },
    "time_column": {"metavar": "NAME", "help": f"name or number of the time column {_FOUND}"},
    "time_unit": {
        "choices": list(TIME_UNITS_S),
        "help": f"unit of a time column that holds plain numbers {_FOUND}",
    },
    "step": {
        "metavar": "TIME",
        "help": "time between the rows of a log that has no time column, such as 10min; a plain "
        "number is in seconds (default: read the time column)",
    },
    "time_zone": {
        "metavar": "ZONE",
        "help": "time zone of timestamps that do not state one, such as Europe/Oslo (default: "
        "use the times as written)",
    },
    "date_order": {
        "choices": DATE_ORDERS, "help": f"order of the day, month and year in dates {_FOUND}"
    },
    **DIALECT_OPTIONS,
}  # fmt: skip


def add_option(
    parser: Any, name: str, what: str, default: Any = None, *, usual: str = "", **settings: Any
) -> None:
    """`usual` describes a default that the command itself works out."""
    text = f"{what} (default: {usual or default})"
    parser.add_argument(f"--{name}", default=default, help=text, **settings)


def add_count(parser: Any, name: str, what: str, default: Any = None, *, usual: str = "") -> None:
    add_option(parser, name, what, default, usual=usual, type=int, metavar="N")


def add_number(
    parser: Any, name: str, unit: str, what: str, default: Any = None, *, usual: str = ""
) -> None:
    add_option(parser, name, what, default, usual=usual, type=float, metavar=unit)


def add_model(parser: Any, default: str | None = None) -> None:
    text = (
        "prediction model: exact (the true plant's equations), imperfect (with the scenario's "
        "wrong parameters), hybrid (the scenario's trained model), or the name or folder of a "
        "saved hybrid model"
    )
    usual = default or "hybrid, or exact if the scenario names no trained model"
    add_option(parser, "model", text, default, usual=usual, metavar="NAME|DIR")


def add_inputs(parser: Any, default: str) -> None:
    parser.add_argument(
        "--inputs", type=numbers, metavar="N,N,N",
        help="constant inputs, separated by commas: the flows of solvent (m3/s), fuel (kg/s) and "
        "seawater (m3/s); on vessel, the flows of solvent (kg/s) and boiler fuel (kg/s), then the "
        f"fractions of the exhaust treated and of the waste heat used (default: {default})",
    )  # fmt: skip


def add_load(parser: Any) -> None:
    parser.add_argument(
        "--load", metavar="NUMBER|FILE",
        help="the main engines' load over time: a route file, an engine log, a constant fraction "
        "of the rated power from 0 to 1, or `random` (default: on vessel, the route that `pccopt "
        "route` prints; otherwise random)",
    )  # fmt: skip
    add_number(
        parser, "hours", "HOURS", "length of the voyage, in hours",
        usual="the whole route or log, or else 8",
    )  # fmt: skip
    add_sea(parser)


def add_sea(parser: Any) -> None:
    add_number(
        parser, "sea-temperature", "K", "seawater temperature in K, for scenarios based on vessel",
        usual="the route's or the scenario's",
    )  # fmt: skip


def add_seed(parser: Any) -> None:
    def seed(text: str) -> int:
        if not text.isdecimal() or int(text) >= 2**32:
            raise ValueError
        return int(text)

    add_option(parser, "seed", "seed of the random number generators", 0, type=seed, metavar="N")


def add_out(parser: Any, what: str, *, required: bool = False) -> None:
    parser.add_argument(
        "--out", type=Path, required=required, metavar="PATH", help=what + " (required)" * required
    )
    parser.add_argument(
        "--overwrite", action="store_true",
        help="replace an earlier result in --out, once the new result is complete",
    )  # fmt: skip


def add_log_options(parser: Any) -> None:
    group = _add_group(parser, "reading an engine log (usually detected)", LOG_OPTIONS)
    add_map(group, "JT-4711=ME power [kW]")


def add_table_options(parser: Any) -> None:
    add_map(_add_group(parser, "reading a table (usually detected)", DIALECT_OPTIONS))


def add_map(parser: Any, example: str = "TI-101=reboiler.temperature [degC]") -> None:
    parser.add_argument(
        "--map", action="append", metavar="HEADING=NAME|FILE",
        help=f'rename a column, as in "{example}", or give a TOML file of such pairs; an empty '
        "NAME ignores the column (default: use the headings as they are)",
    )  # fmt: skip


def _add_group(parser: Any, title: str, options: dict[str, dict[str, Any]]) -> Any:
    group = parser.add_argument_group(title)
    for name, settings in options.items():
        group.add_argument("--" + name.replace("_", "-"), **settings)
    return group


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def integers(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def names(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def aligned(rows: Sequence[Sequence[Any]]) -> list[str]:
    texts = [
        [f"{c:.6g}" if isinstance(c, float) else "n/a" if c is None else str(c) for c in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in texts]
