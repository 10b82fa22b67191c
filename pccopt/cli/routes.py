"""The commands that plan a voyage, and sail that plan."""

import contextlib
import dataclasses
import warnings
from pathlib import Path
from typing import Any

import pccopt
from pccopt.cli import options
from pccopt.cli.common import WINDOW_OPTIONS, Arguments, Document, Output, aligned
from pccopt.cli.grammar import PLAN_OPTIONS
from pccopt.cli.logs import table_file, voyage_log
from pccopt.files import decode
from pccopt.ship.choices import BASELINES
from pccopt.ship.loads import LoadLog
from pccopt.ship.logs.legs import holds_legs
from pccopt.ship.planning.passage import Itinerary, Passage, lay_out
from pccopt.ship.planning.plan import PLAN, check_share
from pccopt.ship.planning.planner import plan_passage
from pccopt.ship.progress import report_stage
from pccopt.ship.reports import plan_findings as findings
from pccopt.ship.reports import plan_text as wording
from pccopt.ship.routes import route
from pccopt.ship.sailing.run import RUN_WITH_BASELINES
from pccopt.ship.sailing.sail import check_way
from pccopt.ship.scenario import require_tank
from pccopt.simulation.store import checked_out
from pccopt.simulation.text import shortened
from pccopt.tables.table import Table
from pccopt.transactions import check_folder, saving

_MOST_LEGS = 40
# Release 2 accepted these beside a route or a number, so they get a warning and no error.
_IGNORED_WITHOUT_LOG = (
    "column", "load_unit", "where", "gaps", "repeats", "stamps", "running_hours", "time_unit",
    "time_zone", "date_order", "time_column", "step",
)  # fmt: skip


def given(arguments: Arguments, *names: str) -> list[str]:
    """Those of these options that the user gave, as they are typed."""
    found = (name for name in names if getattr(arguments, name, None) is not None)
    return ["--" + name.replace("_", "-") for name in found]


def reject_without_tank(arguments: Arguments, scenario: pccopt.Scenario) -> None:
    for option in given(arguments, *PLAN_OPTIONS, "repeat", "actual", "against", "robust"):
        require_tank(scenario, option)


def itinerary(text: str | None, arguments: Arguments, scenario: pccopt.Scenario) -> Itinerary:
    """What --load names."""
    if text is None and not scenario.capture_plant.has_tank:
        text = "random"
    if text == "random" and not Path(text).is_file():
        return pccopt.voyage_loads(scenario, hours=arguments.hours, seed=arguments.seed)
    if text is None or Path(text).suffix.lower() == ".toml":
        legs = pccopt.Route.load(text)
    else:
        with contextlib.suppress(ValueError):
            return float(text)
        file = table_file(text, arguments)
        if given(arguments, "time_column", "step") or not holds_legs(Table(file)):
            return voyage_log(text, arguments, scenario)
        legs = pccopt.Route.load(file)
    legs = legs.at_loads(scenario)
    if arguments.sea_temperature is None:
        return legs
    return legs.replace(legs=[leg.replace(sea_temperature_K=None) for leg in legs.legs])


def main_itinerary(arguments: Arguments, scenario: pccopt.Scenario) -> Itinerary:
    found = itinerary(arguments.load, arguments, scenario)
    if not isinstance(found, LoadLog) and not getattr(arguments, "actual", None):
        for option in given(arguments, *WINDOW_OPTIONS):
            raise pccopt.InputError(f"{option} chooses a window of a log, and --load names none")
        for option in given(arguments, "fuel_density", "channel_list"):
            raise pccopt.InputError(f"{option} is for a log, and --load names none")
        if unused := given(arguments, *_IGNORED_WITHOUT_LOG):
            text = f"--load names no log, so these are not used: {', '.join(unused)}"
            warnings.warn(text, pccopt.DataWarning, stacklevel=2)
    return found


def passage_of(arguments: Arguments, scenario: pccopt.Scenario) -> Passage:
    check_share(getattr(arguments, "avoid", None))  # before the model takes its seconds to build
    passage = lay_out(
        require_tank(scenario, "a plan"),
        main_itinerary(arguments, scenario),
        hours=arguments.hours,
        co2_price_usd_per_t=getattr(arguments, "co2_price", None),
        tank_t=getattr(arguments, "tank_t", None),
        unload_every_hours=getattr(arguments, "unload_every", None),
        repeat=getattr(arguments, "repeat", None),
        priced_share=getattr(arguments, "priced_share", None),
    )
    return dataclasses.replace(passage, notes=(*options.engine_notes(arguments), *passage.notes))


def _whole_cost_lines(found: pccopt.VoyagePlan) -> list[str]:
    rows = wording.whole_cost_rows(found)
    return [*aligned([["Including capital", "as planned"], *rows]), ""] if rows else []


def plan(arguments: Arguments) -> Output:
    passage, out = passage_of(arguments, options.scenario_at_sea(arguments)), arguments.out
    if out is not None:
        check_folder(out, PLAN, arguments.overwrite)
    report_stage("Building the plant model")
    model = options.model(arguments, passage.scenario)
    report_stage("Optimising the plant's operation over the voyage")
    found = plan_passage(passage, arguments.avoid, model)
    summary, legs = found.summary(), found.legs
    lines = [*found.notes, *aligned(wording.leg_rows(legs[:_MOST_LEGS], found))]
    lines += [f"and {len(legs) - _MOST_LEGS:,} more legs; --out writes them all to legs.csv"] * (
        len(legs) > _MOST_LEGS
    )
    lines += ["", *aligned(wording.owner_rows(found, [summary])), ""]
    lines += [*_whole_cost_lines(found), findings.verdict(found, summary)]
    lines += [*findings.on_transients(found), *findings.margins(found), *findings.on_capital(found)]
    result = {**summary, "legs": legs, "notes": list(found.notes)}
    if out is not None:
        report_stage("Writing the report")
        with saving(out, PLAN, arguments.overwrite) as staging:
            found.save(staging)
            pccopt.write_report({}, staging / "report.html", plan=found)
        result["out"] = str(out)
        lines.append(f"The report is {out / 'report.html'}")
    return result, lines


def _baselines(arguments: Arguments) -> list[str]:
    if arguments.baseline is False:
        if arguments.against:
            raise pccopt.InputError("--against and --no-baseline exclude each other")
        return []
    if arguments.against == ["all"]:
        return [name for name in BASELINES if name != "best-rule"]
    for name in arguments.against or ():
        check_way(name, BASELINES)
    return list(dict.fromkeys(arguments.against or ["best-rule"]))


def sail(arguments: Arguments, scenario: pccopt.Scenario, **mpc: Any) -> Output:
    """`mpc` holds those options of `pccopt.sail` that only an MPC uses."""
    passage, baselines = passage_of(arguments, scenario), _baselines(arguments)
    actual = arguments.actual and itinerary(arguments.actual, arguments, scenario)
    checked_out(options.run_folder(arguments), arguments.resume, arguments.overwrite)
    model = options.model(arguments, passage.scenario)
    found = plan_passage(passage, arguments.avoid, model, progress=not arguments.json)
    scenarios = None if arguments.robust is None else found.load_scenarios(arguments.robust)
    out = options.run_folder(arguments)  # a new name may have been taken while planning
    shared = {"actual": actual, "seed": arguments.seed, "progress": not arguments.json}
    shared |= {"resume": arguments.resume}
    way, notes = ("tracking" if arguments.controller == "mpc" else "empc"), list(found.notes)
    notes += [f"actual voyage: {note}" for note in getattr(actual, "notes", ())]
    with options.resumable(out, RUN_WITH_BASELINES, arguments) as folder:
        estimator = options.estimator(arguments, model)
        own = pccopt.sail(
            found, way, out=folder, load_scenarios=scenarios, estimator=estimator, **shared, **mpc
        )
        own.plot(folder / "figure.png")
        found.save(folder, overwrite=True)
        runs = {"Tracking MPC" if way == "tracking" else "EMPC": own}
        for name in baselines:
            try:
                run = pccopt.sail(found, name, out=folder / name, **shared, **mpc)
            except pccopt.SolveError as error:
                notes.append(f"the baseline {name} could not be simulated: {error}")
            else:
                runs[run.settings["controller"]] = run
        pccopt.write_report(runs, folder / "report.html", plan=found, overwrite=True)
    summaries, planned = {name: run.summary() for name, run in runs.items()}, found.summary()
    (_, summary), *others = summaries.items()
    rows = wording.owner_rows(found, [summary, planned, *(each for _, each in others)])
    heads = ["", next(iter(runs)), "plan", *(name for name, _ in others)]
    lines = [*notes, *aligned([heads, *rows]), "", *_whole_cost_lines(found)]
    lines += [findings.verdict(found, summary), *findings.on_target(found)]
    lines += [*findings.on_transients(found), *findings.on_capital(found)]
    lines += [wording.comparison(found, summary, *other) for other in others]
    lines += wording.shortfalls(found, summary | {"unmet": []})
    lines += [
        f"Constraint violation: {text}" for text in shortened(wording.unmet_limits(summary), 5)
    ]
    result = {
        **summary,
        "out": str(out),
        "notes": notes,
        "plan": planned,
        "baselines": dict(others),
    }
    return result, [*lines, f"The report is {out / 'report.html'}"]


def show_route(arguments: Arguments) -> Document:
    return pccopt.Route.load().model_dump(), decode(route.DEFAULT.read_bytes())
