"""The command that compares solvers, on a scenario or on the suite of examples."""

import contextlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pccopt
from pccopt.cli import options
from pccopt.cli.common import Arguments, Output, aligned
from pccopt.control.solvers.named import solvers_named
from pccopt.files import write_json
from pccopt.ship.choices import SUITE_SOLVERS
from pccopt.simulation.suite_table import SHARES, failure_lines
from pccopt.simulation.text import significant
from pccopt.transactions import ResultKind, computing

_FILES = {"bench.json": ("profile.png",), "suite.json": ("profile.png", "phases.png")}
_SCENARIO_FLAGS = ("--scenario", "--model", "--horizons", "--hold")


def _old_files(folder: Path, _staging: Path) -> list[str]:
    return [each for name in _FILES if (folder / name).exists() for each in (name, *_FILES[name])]


_BENCHMARK = ResultKind("benchmark", _old_files)


def bench(arguments: Arguments) -> Output:
    for flag in _SCENARIO_FLAGS if arguments.suite else ():
        if flag in arguments.stated:
            raise pccopt.InputError(
                f"{flag} does not apply to --suite, where each example has its own model and "
                "horizon; choose among them with --examples"
            )
    if arguments.examples and not arguments.suite:
        raise pccopt.InputError("--examples needs --suite")
    out = arguments.out or options.new_folder("bench")
    with contextlib.redirect_stdout(sys.stderr):  # a user's solver may print
        return (_on_suite if arguments.suite else _on_scenario)(arguments, out)


def _on_scenario(arguments: Arguments, out: Path) -> Output:
    scenario = pccopt.Scenario.load(arguments.scenario)
    model = options.model(arguments, scenario)
    usual, horizons = model.flowsheet.benchmark_solvers, model.flowsheet.benchmark_horizons
    chosen = solvers_named(arguments.solvers or usual, arguments.seeds)
    records = pccopt.Records()
    with computing(out, _BENCHMARK, arguments.overwrite) as folder:
        for moves in arguments.horizons or horizons:
            instances = pccopt.record_instances(
                scenario,
                model,
                moves=moves,
                hold=arguments.hold,
                count=arguments.instances,
                seed=arguments.seed,
            )
            records += pccopt.benchmark(scenario, instances, chosen, progress=not arguments.json)
            content = {"format": 1, "table": records.table(), "records": records}
            write_json(folder / "bench.json", content)
        records.plot(folder / "profile.png")
    table, failures = records.table(), failure_lines(records)
    lines = aligned([list(table[0]), *(list(row.values()) for row in table)])
    lines += [*failures, f"The record of every solve and profile.png are in {out}"]
    return {"table": table, "failures": failures, "out": str(out)}, lines


def _on_suite(arguments: Arguments, out: Path) -> Output:
    from pccopt.examples import names
    from pccopt.examples.suite import checked_examples, run_suite

    examples = checked_examples(arguments.examples or names())
    solvers = arguments.solvers or SUITE_SOLVERS
    made = solvers_named(solvers, arguments.seeds)
    if "--seeds" in arguments.stated and not made.keys() & {"ce", "ce-paper"}:
        raise pccopt.InputError(
            "--seeds is for the cross-entropy solvers ce and ce-paper; add one to --solvers"
        )
    settings = {
        "instances": arguments.instances if "--instances" in arguments.stated else None,
        "seed": arguments.seed,
        "seeds": arguments.seeds,
    }
    about = {"format": 1, "version": pccopt.__version__, "settings": settings}
    records = pccopt.Records()
    with computing(out, _BENCHMARK, arguments.overwrite) as folder:
        for example in examples:
            records += run_suite(solvers, [example], **settings, progress=not arguments.json)
            write_json(
                folder / "suite.json", about | {"table": records.table(), "records": records}
            )
        records.plot(folder / "profile.png")
        records.plot_phases(folder / "phases.png")
    table, failures = records.table(), failure_lines(records)
    rows = [_cells(row) for row in table]
    lines = [
        *aligned([list(rows[0]), *(list(row.values()) for row in rows)]),
        "Optimality gaps are fractions of the example's cost scale. The last four columns split "
        "the solve time by phase.",
        *failures,
        f"The record of every solve, profile.png and phases.png are in {out}",
    ]
    return {"table": table, "failures": failures, "out": str(out)}, lines


def _cells(row: Mapping[str, Any]) -> dict[str, Any]:
    """A row of the suite's table in few characters, by its headings."""
    cells = {key: row[key] for key in ("example", "solver", "start", "solves", "failures")}
    if row["unsupported"]:
        cells["failures"] = "unsupported"
    elif row["refusals"]:
        refused = f"{row['refusals']} refused"
        cells["failures"] = f"{row['failures']}, {refused}" if row["failures"] else refused
    for name in ("median", "worst"):
        time_s = row[f"{name}_s"]
        cells[f"{name}_ms"] = None if time_s is None else significant(1e3 * time_s)
    forms = {"iterations": "g", "gap": ".1e", "reference_gap": ".1e"} | dict.fromkeys(SHARES, ".0%")
    for key, form in forms.items():
        cells[key.removesuffix("_share")] = None if row[key] is None else format(row[key], form)
    return cells
