"""The commands that examine the plant."""

from typing import Any

import pccopt
from pccopt.cli import options
from pccopt.cli.common import Arguments, Output, aligned
from pccopt.cli.logs import table_file
from pccopt.files import check_file
from pccopt.plant.packing import warn_of_flooding
from pccopt.ship.scenario_notes import strength_notes


def steady(arguments: Arguments) -> Output:
    scenario = options.scenario_at_sea(arguments)
    model = options.model(arguments, scenario)
    found = pccopt.steady_state(scenario, arguments.load, arguments.inputs, model=model)
    model.check_range(found.state)
    for column in scenario.plant.columns:
        warn_of_flooding(column, found.values[f"{column}_flooding"])
    keys = scenario.capture_plant.steady_keys or found.values
    result = {key: found.values[key] for key in keys}
    lines = aligned(list(result.items())) + [
        f"Constraint violation: {text}" for text in found.unmet
    ]
    notes = list(strength_notes(scenario))
    return {**result, "unmet": found.unmet, "notes": notes}, lines + notes


def validate(arguments: Arguments) -> Output:
    from pccopt.drawing import save
    from pccopt.plant.validation.comparison import loop_files
    from pccopt.plant.validation.figures import parity_figure, transient_figure

    picture = (arguments.out or options.new_folder("validate")) / "parity.png"
    over_time = picture.with_name("transients.png")
    for path in (picture, over_time):
        check_file(path, arguments.overwrite)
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
            lines.append(
                "The absorber and stripper could not be validated as a closed solvent loop: "
                f"{error}"
            )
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
            ("", len(s.errors), "", result.mean_of(s.errors), f"in {s.quantity}") for s in beside
        ]
        if len(by_run := summary.get("by_run", {})) > 1:
            rows += [
                ("", len(each.errors), "", error, f"in run {run}")
                for each, (run, error) in zip(result.series, by_run.items(), strict=True)
            ]
        lines += [f"{name}: {note}" for note in result.notes]
    lines.append(f"Parity plots are in {picture}")
    if runs := [run for each in results.values() for run in getattr(each, "transients", ())]:
        save(transient_figure(runs), over_time)
        found["transients"] = str(over_time)
        lines.append(f"Plots of the transients are in {over_time}")
    return found, [*aligned(rows), *lines]
