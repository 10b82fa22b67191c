"""The commands that sail, or prepare or review a voyage."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import pccopt
from pccopt.arrays import Array
from pccopt.cli import options, routes
from pccopt.cli.common import Arguments, Document, Output, aligned
from pccopt.control.solvers.named import sqp_bfgs
from pccopt.files import decode
from pccopt.ship.loads import Noted
from pccopt.ship.planning.caveats import price_caveats
from pccopt.ship.reports.run_text import voyage_rows
from pccopt.ship.sailing.run import RUN_WITH_BASELINES
from pccopt.ship.scenario import scenario_path
from pccopt.ship.scenario_notes import scenario_notes
from pccopt.simulation.store import RunFolder
from pccopt.simulation.text import SOLVER_ROWS, shortened, summary_rows


def _voyage(
    arguments: Arguments, scenario: pccopt.Scenario
) -> tuple[pccopt.Scenario, Array, list[str]]:
    """The scenario along any route, each sample's load, and how those were read."""
    if scenario.capture_plant.has_tank:
        passage = routes.passage_of(arguments, scenario)
        notes = [*passage.notes, *scenario_notes(passage.scenario), *price_caveats(passage)]
        if passage.unloading.carries_over or passage.unloading.passes_per_unloading > 1:
            notes.append(
                "Without a plan, the route is simulated once, starting with an empty tank."
            )
        return passage.scenario, passage.loads, notes
    load, notes = routes.main_itinerary(arguments, scenario), [*options.engine_notes(arguments)]
    if isinstance(load, pccopt.Route):
        return *load.on(scenario), notes
    loads = pccopt.voyage_loads(scenario, load, hours=arguments.hours)
    return scenario, loads, [*notes, *getattr(load, "notes", ())]


def _is_planned(arguments: Arguments, scenario: pccopt.Scenario) -> bool:
    routes.reject_without_tank(arguments, scenario)
    reasons = routes.given(arguments, "no_plan", "price_final_state", "capture_target")
    reasons += ["--follow-load"] * arguments.follow_load
    reasons += [
        "the scenario's capture target" for p in scenario.periods if p.limits.capture_target
    ]
    planned = routes.given(arguments, "avoid", "repeat", "actual", "against", "robust")
    for option in planned if reasons else ():
        raise pccopt.InputError(f"{option} needs a plan, which {reasons[0]} rules out")
    return scenario.capture_plant.has_tank and not reasons


def _solver(arguments: Arguments) -> pccopt.Solver | None:
    if not (arguments.solver or arguments.ce or arguments.formulation == "full"):
        return None
    name = arguments.solver or ("ce" if arguments.ce else "ipopt")
    if arguments.formulation == "full" and name != "ipopt":
        raise pccopt.InputError("--formulation full needs --solver ipopt")
    if arguments.ce and name != "ce":
        raise pccopt.InputError("--ce needs --solver ce")
    if name == "ce":
        sampler = pccopt.PaperCrossEntropy if arguments.ce == "paper" else pccopt.CrossEntropy
        return dataclasses.replace(sampler(), seed=arguments.seed)
    if name == "sqp-bfgs":
        return sqp_bfgs()
    if name == "rti":
        return pccopt.RealTimeIteration()
    return pccopt.Sqp() if name == "sqp" else pccopt.Ipopt(arguments.formulation)


def run(arguments: Arguments) -> Output:
    scenario = options.scenario_at_sea(arguments)
    if arguments.capture_target is not None:
        scenario = scenario.replace(limits={"capture_target": arguments.capture_target})
    if arguments.follow_load and arguments.controller != "mpc":
        raise pccopt.InputError("--follow-load needs --controller mpc")
    if arguments.adapt and arguments.estimator == "none":
        raise pccopt.InputError("--adapt needs --estimator ekf or mhe")
    if arguments.window is not None and arguments.estimator != "mhe":
        raise pccopt.InputError("--window needs --estimator mhe")
    short = arguments.formulation == "full" or arguments.ce == "paper"
    moves, hold = (5, 1) if short else scenario.capture_plant.horizon
    settings: dict[str, Any] = {
        "solver": _solver(arguments),
        "moves": moves if arguments.moves is None else arguments.moves,
        "hold": hold if arguments.hold is None else arguments.hold,
        "time_budget_s": arguments.time_budget,
    }
    forecast = pccopt.Forecast(error=arguments.forecast_error, hours=arguments.forecast_hours)
    if _is_planned(arguments, scenario):
        if settings["solver"] is None:
            del settings["solver"]
        return routes.sail(arguments, scenario, forecast=forecast, **settings)
    scenario, loads, notes = _voyage(arguments, scenario)
    model = options.model(arguments, scenario)
    if arguments.price_final_state is not None:
        settings["price_final_state"] = arguments.price_final_state
    controller = (
        pccopt.TrackingMPC(scenario, model, follow_load=arguments.follow_load, **settings)
        if arguments.controller == "mpc"
        else pccopt.EconomicMPC(scenario, model, **settings)
    )
    baseline = (
        scenario.economics.price_auxiliary_co2 if arguments.baseline is None else arguments.baseline
    )
    return _sail(
        arguments, scenario, controller, loads, notes, baseline=baseline, forecast=forecast,
        estimator=options.estimator(arguments, model),
    )  # fmt: skip


def simulate(arguments: Arguments) -> Output:
    scenario, loads, notes = _voyage(arguments, options.scenario_at_sea(arguments))
    inputs = arguments.inputs or pccopt.steady_state(scenario, loads[0]).inputs
    scenario.conditions.check_inputs((len(inputs),))
    return _sail(arguments, scenario, pccopt.OpenLoop(inputs), loads, notes, start_inputs=inputs)


def _sail(
    arguments: Arguments,
    scenario: pccopt.Scenario,
    controller: pccopt.EconomicMPC | pccopt.OpenLoop,
    loads: Array,
    notes: list[str],
    *,
    baseline: bool = False,
    **settings: Any,
) -> Output:
    out = options.run_folder(arguments)
    shared = {
        "load": Noted(loads, tuple(notes)),
        "seed": arguments.seed,
        "progress": not arguments.json,
        "resume": arguments.resume,
    }
    with options.resumable(out, RUN_WITH_BASELINES, arguments) as folder:
        own = pccopt.closed_loop(scenario, controller, out=folder, **shared, **settings)
        own.plot(folder / "figure.png")
        runs = {"this run": own}
        if baseline:
            try:
                constant = pccopt.OpenLoop(pccopt.best_constant_inputs(scenario, loads))
            except pccopt.PccoptError as error:
                notes.append(f"the baseline could not be computed: {error}")
            else:
                runs["best constant"] = pccopt.closed_loop(
                    scenario, constant, out=folder / "constant", **shared
                )
        if arguments.report:
            pccopt.write_report(runs, folder / "report.html", overwrite=True)
    summaries = [each.summary() for each in runs.values()]
    result = {**summaries[0], "out": str(out), "notes": notes}
    if summaries[1:]:
        result["best_constant"] = {**summaries[1], "inputs": constant.inputs[0].tolist()}
    rows = summary_rows(summaries, [*voyage_rows(summaries[0]), *SOLVER_ROWS])
    lines = [*notes, *aligned([["", *runs]] * (len(runs) > 1) + rows)]
    lines += [f"Constraint violation: {text}" for text in shortened(summaries[0]["unmet"], 5)]
    return result, [
        *lines,
        f"Results{', report.html' * arguments.report} and figure.png are in {out}",
    ]


def _stored(folder: Path) -> pccopt.History:
    is_voyage = "scenario" in RunFolder.to_read(folder).read_record()
    return (pccopt.Run if is_voyage else pccopt.History).load(folder)


def report(arguments: Arguments) -> Output:
    paths = [path.resolve() for path in arguments.runs]
    shared = os.path.commonpath([path.parent for path in paths])
    runs = {str(path.relative_to(shared)): _stored(path) for path in paths}
    pccopt.write_report(runs, arguments.out, overwrite=arguments.overwrite)
    return {"out": str(arguments.out)}, [f"Wrote {arguments.out}"]


def show_scenario(arguments: Arguments) -> Document:
    scenario = pccopt.Scenario.load(arguments.name)
    return scenario.model_dump(), decode(scenario_path(arguments.name).read_bytes())
