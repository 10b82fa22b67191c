"""Options and output that several commands share. It imports nothing slow."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from pccopt.io.log_columns import LOAD_UNITS, TIME_UNITS_S
from pccopt.tables.stamps import DATE_ORDERS

# What --json prints, and the lines that are printed without it.
Output: TypeAlias = tuple[dict[str, Any], list[str]]

Arguments: TypeAlias = argparse.Namespace

LOG_OPTIONS: dict[str, dict[str, Any]] = {
    "column": {
        "action": "append",
        "metavar": "NAME",
        "help": "load column, by name or number; once for each engine",
    },
    "rated_kw": {
        "type": float,
        "metavar": "P",
        "help": "of all main engines (default: the scenario's)",
    },
    "load_unit": {"choices": LOAD_UNITS},
    "time_column": {"metavar": "NAME"},
    "time_unit": {"choices": list(TIME_UNITS_S), "help": "of a time column that holds numbers"},
    "date_order": {"choices": DATE_ORDERS},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "encoding": {"help": "such as cp1251, for a file that is not Unicode"},
    "sheet": {"help": "of an xlsx workbook"},
}


def add_model(parser: Any, default: str | None = None) -> None:
    choices = "hybrid, imperfect, exact, or a bundle's name or folder"
    usual = default or "hybrid, or exact where the scenario has no bundle"
    parser.add_argument("--model", default=default, help=f"{choices} (default: {usual})")


def add_inputs(parser: Any, default: str) -> None:
    parser.add_argument(
        "--inputs", type=numbers, metavar="N,N,N",
        help="solvent (m3/s), fuel (kg/s) and seawater (m3/s); on vessel, solvent (kg/s), boiler "
        f"fuel (kg/s), and the treated share and the waste heat share (default: {default})",
    )  # fmt: skip


def add_load(parser: Any) -> None:
    parser.add_argument(
        "--load", metavar="NUMBER|FILE",
        help="a load from 0 to 1, a ship's log, a route (.toml) or `random` (default: random, "
        "and on vessel the route that `pccopt route` prints)",
    )  # fmt: skip
    parser.add_argument("--hours", type=float, metavar="H", help="default: 8, or the whole file")
    add_sea(parser)


def add_sea(parser: Any) -> None:
    parser.add_argument(
        "--sea-temperature", type=float, metavar="K", help="on vessel (default: the scenario's)"
    )


def add_seed(parser: Any) -> None:
    def seed(text: str) -> int:
        if not text.isdecimal() or int(text) >= 2**32:
            raise ValueError
        return int(text)

    parser.add_argument("--seed", type=seed, default=0, metavar="N")


def add_out(parser: Any, what: str, *, required: bool = False) -> None:
    parser.add_argument("--out", type=Path, required=required, metavar="PATH", help=what)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results there")


def add_log_options(parser: Any) -> None:
    group = parser.add_argument_group("reading a log, where the file leaves it open")
    for name, options in LOG_OPTIONS.items():
        group.add_argument("--" + name.replace("_", "-"), **options)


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
