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


_FOUND = "(default: found in the file)"
DIALECT_OPTIONS: dict[str, dict[str, Any]] = {
    "missing": {
        "action": "append", "metavar": "CELL",
        "help": "a number or a word that means no reading; once for each (default: the usual ones)",
    },
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": f". or , in numbers {_FOUND}"},
    "encoding": {"metavar": "NAME", "help": "such as cp1251 (default: Unicode, or else cp1252)"},
    "sheet": {
        "action": "append", "metavar": "NAME",
        "help": "of an xlsx workbook; once for each sheet to join (default: the one with data)",
    },
}  # fmt: skip
WINDOW_OPTIONS: dict[str, dict[str, Any]] = {
    "start": {
        "metavar": "WHEN",
        "help": "where to begin in the log: a date such as 2025-03-01T12:00, or a time from its "
        "start such as 36h or 10d (default: its first reading)",
    },
    "end": {"metavar": "WHEN", "help": "where to stop, likewise (default: its last reading)"},
}  # fmt: skip
LOG_OPTIONS: dict[str, dict[str, Any]] = {
    **WINDOW_OPTIONS,
    "rated_kw": {
        "type": float, "metavar": "KW",
        "help": "the rated power of all main engines, in kW; a voyage is costed on it, whatever "
        "--load is (default: the ship's or the scenario's, 21600)",
    },
    "column": {
        "action": "append", "metavar": "NAME",
        "help": f"the load, by name, number or tag; once for each engine {_FOUND}",
    },
    "load_unit": {
        "choices": LOAD_UNITS, "metavar": "UNIT",
        "help": f"of that column: {', '.join(SHARES | POWERS_KW)}; for fuel, {FUEL_CHOICES}; for a "
        f"speed, {', '.join(SPEED_UNITS)} {_FOUND}",
    },
    "where": {
        "action": "append", "type": pair, "metavar": "COLUMN=CELL",
        "help": "keep the rows with this cell, such as vessel=Alpha; with *, the column does not "
        "part the rows (default: all rows)",
    },
    "gaps": {"choices": list(FILLINGS), "help": "what fills a gap (default: hold, with a warning)"},
    "repeats": {
        "choices": REPEATS,
        "help": "what rows with one time become (default: mean, and sum for amounts of fuel)",
    },
    "stamps": {
        "choices": ("start", "end"),
        "help": "which end of its period a row's time is; a noon report's is the end (default: "
        "start, unless the file shows otherwise)",
    },
    "sfoc": {
        "type": float, "metavar": "G_PER_KWH",
        "help": "the main engines' fuel, in g/kWh; it turns fuel burnt into power, and a voyage "
        "burns at this rate (default: the scenario's engine)",
    },
    "fuel_density": {
        "type": float, "metavar": "KG_PER_M3",
        "help": "of fuel that is logged by volume, in kg/m3 (default: the ship's fuel's)",
    },
    "channel_list": {
        "metavar": "FILE",
        "help": "the DataChannelList of a log in ISO 19848, as JSON (default: any in the log)",
    },
    "running_hours": {
        "metavar": "NAME",
        "help": "the column with each period's hours under way (default: all of them)",
    },
    "time_column": {"metavar": "NAME", "help": f"by name or number {_FOUND}"},
    "time_unit": {"choices": list(TIME_UNITS_S), "help": f"of a time that is a number {_FOUND}"},
    "step": {
        "metavar": "TIME",
        "help": "between the rows of a log with no time, such as 10min; a bare number is in "
        "seconds (default: the log has a time)",
    },
    "time_zone": {
        "metavar": "ZONE",
        "help": "of stamps that state none, such as Europe/Oslo (default: as they are written)",
    },
    "date_order": {"choices": DATE_ORDERS, "help": f"of day, month and year {_FOUND}"},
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
    choices = "hybrid, imperfect, exact, or a bundle's name or folder"
    usual = default or "hybrid, or exact where the scenario has no bundle"
    add_option(parser, "model", choices, default, usual=usual, metavar="NAME|DIR")


def add_inputs(parser: Any, default: str) -> None:
    parser.add_argument(
        "--inputs", type=numbers, metavar="N,N,N",
        help="solvent (m3/s), fuel (kg/s) and seawater (m3/s); on vessel, solvent (kg/s), boiler "
        f"fuel (kg/s), and the treated share and the waste heat share (default: {default})",
    )  # fmt: skip


def add_load(parser: Any) -> None:
    parser.add_argument(
        "--load", metavar="NUMBER|FILE",
        help="a load from 0 to 1, a ship's log, a route or `random` (default: random, "
        "and on vessel the route that `pccopt route` prints)",
    )  # fmt: skip
    add_number(parser, "hours", "HOURS", "how long to sail", usual="8, or the whole file")
    add_sea(parser)


def add_sea(parser: Any) -> None:
    add_number(parser, "sea-temperature", "K", "on vessel, in kelvin", usual="the scenario's")


def add_seed(parser: Any) -> None:
    def seed(text: str) -> int:
        if not text.isdecimal() or int(text) >= 2**32:
            raise ValueError
        return int(text)

    add_option(parser, "seed", "of all random numbers", 0, type=seed, metavar="N")


def add_out(parser: Any, what: str, *, required: bool = False) -> None:
    parser.add_argument(
        "--out", type=Path, required=required, metavar="PATH", help=what + " (required)" * required
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results there")


def add_log_options(parser: Any) -> None:
    group = _add_group(parser, "reading a log, where the file leaves it open", LOG_OPTIONS)
    add_map(group, "JT-4711=ME power [kW]")


def add_table_options(parser: Any) -> None:
    add_map(_add_group(parser, "reading a table, where the file leaves it open", DIALECT_OPTIONS))


def add_map(parser: Any, example: str = "TI-101=reboiler.temperature [degC]") -> None:
    parser.add_argument(
        "--map", action="append", metavar="HEADING=NAME|FILE",
        help=f'what a column holds, such as "{example}", or a TOML file of such pairs; no NAME '
        "leaves it out (default: the headings are pccopt's names)",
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
