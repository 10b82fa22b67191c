"""Reading users' logs and tables, without the slow imports of the plant."""

import contextlib
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pccopt
from pccopt.cli.common import DIALECT_OPTIONS, LOG_OPTIONS, Arguments, Output, aligned
from pccopt.files import PathLike, check_file, read_toml
from pccopt.ship.loads import LoadLog, fit_log
from pccopt.ship.logs.chart import text_chart
from pccopt.ship.logs.other_formats import reject_raw_data
from pccopt.tables.table import Table

_MAP_FORMAT = 1


def _given(arguments: Arguments, names: Any) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def table_file(path: PathLike, arguments: Arguments, among: bool = False) -> "pccopt.TableFile":
    """If it is one `among` several, it need not have every heading that is mapped."""
    columns: dict[str, str] = {}
    for text in arguments.map or ():
        heading, equals, name = text.rpartition("=")
        if not equals and not text.lower().endswith(".toml"):
            raise pccopt.InputError(f"--map takes HEADING=NAME or a .toml file, not {text!r}")
        found = {heading.strip(): name} if equals else read_toml(Path(text), _MAP_FORMAT)
        for heading, name in found.items():
            if not isinstance(name, str):
                raise pccopt.InputError(
                    f'{text}: {heading} needs a name; write lines such as "TI.101" = "load"'
                )
        columns |= found
    if hasattr(arguments, "channel_list"):  # a log, or a route: `read_log` may come too late
        reject_raw_data(Path(path))
    file = pccopt.TableFile(path, **_given(arguments, DIALECT_OPTIONS))
    if among and columns:
        has = Table(file).matches
        columns = {heading: name for heading, name in columns.items() if has(heading)}
    return replace(file, columns=columns)


def read_log(
    path: str, arguments: Arguments, scenario: "pccopt.Scenario | None", ship: str | None = None
) -> LoadLog:
    """Read it against the ship if there is one, or else the scenario's engines."""
    options = _given(arguments, LOG_OPTIONS)
    options["fuel_density_kg_per_m3"] = options.pop("fuel_density", None)
    options["where"] = dict(arguments.where or ())
    return pccopt.read_log(table_file(path, arguments), scenario=scenario, ship=ship, **options)


def voyage_log(path: str, arguments: Arguments, scenario: "pccopt.Scenario") -> LoadLog:
    """The log as loads of the scenario's engines, which the options have already set."""
    return fit_log(scenario, read_log(path, arguments, scenario), keep_engine=True)[1]


def log(arguments: Arguments) -> Output:
    if arguments.ship is not None and "--scenario" in arguments.stated:
        raise pccopt.InputError("--ship and --scenario both give the engines; leave one out")
    # The engine of `paper` is the reader's default.
    scenario = None if arguments.scenario == "paper" else pccopt.Scenario.load(arguments.scenario)
    if (out := arguments.out) is not None:
        if out.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise pccopt.InputError(f"--out must end in .png, .svg or .pdf, and {out} does not")
        check_file(out, arguments.overwrite)
    # Without --json, the warnings are printed among the notes.
    quietly = warnings.catch_warnings(action="ignore", category=pccopt.DataWarning)
    with contextlib.nullcontext() if arguments.json else quietly:
        found = read_log(arguments.file, arguments, scenario, arguments.ship)
    summary = found.summary()
    figures = [pair for pair in summary.items() if pair[0] != "notes"]
    lines = [*text_chart(found), "", *aligned(figures), "", *found.notes]
    if out is not None:
        found.plot(out)
        summary["out"] = str(out)
        lines.append(f"Wrote {out}")
    return summary, lines
