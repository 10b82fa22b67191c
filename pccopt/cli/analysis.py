"""The commands that examine the plant and the solvers."""

from typing import Any

import pccopt
from pccopt.cli import options
from pccopt.cli.common import Arguments, Output, aligned
from pccopt.cli.logs import table_file
from pccopt.control.solvers.named import standard_solvers
from pccopt.errors import suggest
from pccopt.files import check_file, write_json
from pccopt.plant.packing import warn_of_flooding
from pccopt.transactions import ResultKind, computing

_BENCHMARK = ResultKind("benchmark")


def steady(arguments: Arguments) -> Output:
    scenario = options.scenario_at_sea(arguments)
    model = options.model(arguments, scenario)
    found = pccopt.steady_state(scenario, arguments.load, arguments.inputs, model=model)
    model.check_range(found.state)
    for column in scenario.plant.columns:
        warn_of_flooding(column, found.values[f"{column}_flooding"])
    keys = scenario.capture_plant.steady_keys or found.values
    result = {key: found.values[key] for key in keys}
    lines = aligned(list(result.items())) + [f"Unmet: {text}" for text in found.unmet]
    return {**result, "unmet": found.unmet}, lines


def validate(arguments: Arguments) -> Output:
    from pccopt.drawing import save
    from pccopt.plant.validation.comparison import loop_files
    from pccopt.plant.validation.figures import parity_figure

    picture = (arguments.out or options.new_folder("validate")) / "parity.png"
    check_file(picture, arguments.overwrite)
    tables = {
        name: table_file(name, arguments, len(arguments.files) > 1) for name in arguments.files
    }
    results = {
        name: pccopt.validate(file, chemistry=arguments.chemistry) for name, file in tables.items()
    }
    files = {name: result.summary() for name, result in results.items()}
    found: dict[str, Any] = {"files": files, "out": str(picture)}
    if len(files) == 1:
        found["mean_error"] = files[arguments.files[0]]["mean_error"]
    lines = []
    if pair := loop_files(list(tables.values())):
        try:
            loop = pccopt.validate(pair[0], chemistry=arguments.chemistry, stripper=pair[1])
        except pccopt.InputError as error:
            lines.append(f"No closed loop: {error}")
        else:
            results["closed loop"], found["closed_loop"] = loop, loop.summary()
    save(parity_figure(results), picture)
    keys = ("points", "left_out", "mean_error", "measure")
    rows: list[tuple[Any, ...]] = [("file", *keys)]
    for name, result in results.items():
        summary = result.summary()
        rows.append((name, *(summary[key] for key in keys)))
        beside = [each for each in result.series if not each.scored]
        rows += [
            ("", len(s.errors), "", float(s.errors.mean()), f"in {s.quantity}") for s in beside
        ]
        lines += [f"{name}: {note}" for note in result.notes]
    return found, [*aligned(rows), *lines, f"Parity plots are in {picture}"]


def bench(arguments: Arguments) -> Output:
    scenario = pccopt.Scenario.load(arguments.scenario)
    model, solvers = options.model(arguments, scenario), standard_solvers(arguments.seeds)
    for name in arguments.solvers or ():
        if name not in solvers:
            raise pccopt.InputError(f"no solver {name!r}; {suggest(name, solvers)}")
    usual, horizons = model.flowsheet.benchmark_solvers, model.flowsheet.benchmark_horizons
    chosen = {name: solvers[name] for name in arguments.solvers or usual}
    out = arguments.out or options.new_folder("bench")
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
    table = records.table()
    lines = aligned([list(table[0]), *(list(row.values()) for row in table)])
    return {"table": table, "out": str(out)}, [*lines, f"Every solve and profile.png are in {out}"]
