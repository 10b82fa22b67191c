"""Reading users' logs and tables, without the slow imports of the plant."""

import contextlib
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pccopt
from pccopt.cli.common import DIALECT_OPTIONS, LOG_OPTIONS, Arguments, Output, aligned
from pccopt.files import PathLike, check_file, read_toml
from pccopt.ship.loads import LoadLog
from pccopt.ship.logs.chart import text_chart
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
    file = pccopt.TableFile(path, **_given(arguments, DIALECT_OPTIONS))
    if among and columns:
        has = Table(file).matches
        columns = {heading: name for heading, name in columns.items() if has(heading)}
    return replace(file, columns=columns)


def read_log(path: str, arguments: Arguments, scenario: "pccopt.Scenario | None") -> LoadLog:
    options = _given(arguments, LOG_OPTIONS)
    options["where"] = dict(arguments.where or ())
    if scenario is not None:
        plant: Any = scenario.plant
        options.setdefault("rated_kw", plant.total_engine_power_kW)
        curve = getattr(plant, "engine_fuel_g_per_kWh", None)
        options.setdefault("sfoc", curve or 1000 * plant.engine_fuel_kg_per_kWh)
    return pccopt.read_log(table_file(path, arguments), **options)


def voyage_log(path: str, arguments: Arguments, scenario: "pccopt.Scenario") -> LoadLog:
    """A log gives shares of an engine, and the scenario gives the engine."""
    found, own_kw = read_log(path, arguments, scenario), scenario.plant.total_engine_power_kW
    if arguments.rated_kw in (None, own_kw):
        return found
    text = (
        f"the loads are shares of {arguments.rated_kw:g} kW, but the tonnes and costs are those of "
        f"the scenario's engine of {own_kw:g} kW; for your own, set plant.total_engine_power_kW in "
        "a scenario"
    )
    warnings.warn(text, pccopt.DataWarning, stacklevel=2)
    return replace(found, notes=(*found.notes, f"warning: {text}"))


def log(arguments: Arguments) -> Output:
    # The engine of `paper` is the reader's default.
    scenario = None if arguments.scenario == "paper" else pccopt.Scenario.load(arguments.scenario)
    if (out := arguments.out) is not None:
        if out.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise pccopt.InputError(f"--out must end in .png, .svg or .pdf, and {out} does not")
        check_file(out, arguments.overwrite)
    # Without --json, the warnings are printed among the notes.
    quietly = warnings.catch_warnings(action="ignore", category=pccopt.DataWarning)
    with contextlib.nullcontext() if arguments.json else quietly:
        found = read_log(arguments.file, arguments, scenario)
    summary = found.summary()
    figures = [pair for pair in summary.items() if pair[0] != "notes"]
    lines = [*text_chart(found), "", *aligned(figures), "", *found.notes]
    if out is not None:
        found.plot(out)
        summary["out"] = str(out)
        lines.append(f"Wrote {out}")
    return summary, lines
