"""The commands that plan a voyage on `vessel`, and sail that plan."""

import contextlib
from pathlib import Path
from typing import Any

import pccopt
from pccopt.cli import options
from pccopt.cli.options import Arguments, Output
from pccopt.files import decode
from pccopt.io import plan_wording as wording
from pccopt.io.wording import shortened
from pccopt.voyage import route
from pccopt.voyage.closed_loop import check_folder
from pccopt.voyage.planning.passage import Itinerary, Passage, lay_out
from pccopt.voyage.planning.plan import check_free, check_share, plan_passage
from pccopt.voyage.sailing.sail import BASELINES, check_way

_MOST_LEGS = 40
_OWNERS = {
    "co2_price": ("USD_PER_T", "the price of an allowance (default: the scenario's, 100)"),
    "avoid": ("SHARE", "of the engine's CO2 to avoid over the voyage, net, from 0 to 1"),
    "tank_t": ("T", "what the CO2 tank holds (default: the scenario's, 1000)"),
    "unload_every": ("HOURS", "empty the tank this often (default: 168 on a log over 30 days)"),
}


def add_commands(commands: Any) -> None:
    parser = options.add_command(commands, "plan", plan, scenario=False)
    parser.add_argument("--scenario", default="vessel", help="vessel (default) or FILE.toml")
    options.add_load(parser)
    add_owners_options(parser)
    options.add_model(parser, "exact")
    options.add_seed(parser)
    options.add_out(parser, "folder for plan.json, legs.csv and report.html (default: none)")
    options.add_log_options(parser)

    options.add_command(commands, "route", show_route, scenario=False)


def add_owners_options(parser: Any) -> Any:
    group = parser.add_argument_group("planning, on vessel")
    for name, (metavar, text) in _OWNERS.items():
        group.add_argument("--" + name.replace("_", "-"), type=float, metavar=metavar, help=text)
    return group


def add_sailing_options(parser: Any) -> None:
    group = add_owners_options(parser)
    group.add_argument(
        "--actual", metavar="FILE", help="the route or log that is met, with --load as its forecast"
    )
    group.add_argument(
        "--against", type=options.names, metavar="NAMES",
        help=f"baselines to sail too: all, or any of {','.join(BASELINES)} (default: best-rule)",
    )  # fmt: skip
    group.add_argument(
        "--no-plan", action="store_true", default=None,
        help="control at the scenario's prices alone, as on the other plants",
    )  # fmt: skip


def given(arguments: Arguments, *names: str) -> list[str]:
    """Those of these options that the user gave, as they are typed."""
    found = (name for name in names if getattr(arguments, name, None) is not None)
    return ["--" + name.replace("_", "-") for name in found]


def refuse_unless_vessel(arguments: Arguments, scenario: pccopt.Scenario) -> None:
    for option in given(arguments, *_OWNERS, "actual", "against"):
        route.as_vessel(scenario, option)


def itinerary(text: str | None, arguments: Arguments, scenario: pccopt.Scenario) -> Itinerary:
    """What --load names."""
    if text is None and not isinstance(scenario, route.VesselScenario):
        text = "random"
    if text == "random" and not Path(text).is_file():
        return pccopt.voyage_loads(scenario, hours=arguments.hours, seed=arguments.seed)
    if text is None or Path(text).suffix.lower() == ".toml":
        legs = pccopt.Route.load(text)
        if arguments.sea_temperature is None:
            return legs
        return legs.replace(legs=[leg.replace(sea_temperature_K=None) for leg in legs.legs])
    with contextlib.suppress(ValueError):
        return float(text)
    return options.read_log(text, arguments, scenario)


def passage_of(arguments: Arguments, scenario: pccopt.Scenario) -> Passage:
    check_share(getattr(arguments, "avoid", None))  # before the model takes its seconds to build
    return lay_out(
        route.as_vessel(scenario, "a plan"),
        itinerary(arguments.load, arguments, scenario),
        hours=arguments.hours,
        co2_price_usd_per_t=getattr(arguments, "co2_price", None),
        tank_t=getattr(arguments, "tank_t", None),
        unload_every_hours=getattr(arguments, "unload_every", None),
    )


def plan(arguments: Arguments) -> Output:
    """Find the cheapest way to run the plant over a route or a log."""
    passage, out = passage_of(arguments, options.scenario_at_sea(arguments)), arguments.out
    if out is not None:
        check_free(out, arguments.overwrite)
    model = options.model(arguments, passage.scenario)
    found = plan_passage(passage, arguments.avoid, model, progress=not arguments.json)
    summary, legs = found.summary(), found.legs
    lines = [*passage.notes, *options.aligned(wording.leg_rows(legs[:_MOST_LEGS]))]
    lines += [f"and {len(legs) - _MOST_LEGS:,} more legs; see --out"] * (len(legs) > _MOST_LEGS)
    lines += ["", *options.aligned(wording.owner_rows(found, [summary])), ""]
    lines += [wording.verdict(summary), *wording.margins(summary)]
    result = {**summary, "legs": legs, "notes": list(passage.notes)}
    if out is not None:
        found.save(out, overwrite=arguments.overwrite)
        pccopt.write_report({}, out / "report.html", plan=found, overwrite=True)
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
    """`mpc` holds those options of `pccopt.sail` that only an MPC heeds."""
    passage, baselines = passage_of(arguments, scenario), _baselines(arguments)
    actual = arguments.actual and itinerary(arguments.actual, arguments, scenario)
    check_folder(options.run_folder(arguments), arguments.resume, arguments.overwrite)
    model = options.model(arguments, passage.scenario)
    found = plan_passage(passage, arguments.avoid, model, progress=not arguments.json)
    out = options.run_folder(arguments)  # a new name may have been taken while planning
    shared = {"actual": actual, "seed": arguments.seed, "progress": not arguments.json}
    shared |= {"resume": arguments.resume, "overwrite": arguments.overwrite}
    way, notes = ("tracking" if arguments.controller == "mpc" else "empc"), list(passage.notes)
    with options.resumable(out):
        own = pccopt.sail(
            found, way, out=out, estimator=options.estimator(arguments, model), **shared, **mpc
        )
        own.plot(out / "figure.png")
        found.save(out, overwrite=True)
        runs = {"Tracking MPC" if way == "tracking" else "EMPC": own}
        for name in baselines:
            try:
                run = pccopt.sail(found, name, out=out / name, **shared, **mpc)
            except pccopt.SolveError as error:
                notes.append(f"no baseline {name}: {error}")
            else:
                runs[run.settings["controller"]] = run
        pccopt.write_report(runs, out / "report.html", plan=found, overwrite=True)
    summaries, planned = {name: run.summary() for name, run in runs.items()}, found.summary()
    (_, summary), *others = summaries.items()
    rows = wording.owner_rows(found, [summary, planned, *(each for _, each in others)])
    heads = ["", next(iter(runs)), "plan", *(name for name, _ in others)]
    lines = [*notes, *options.aligned([heads, *rows]), "", wording.verdict(summary)]
    lines += [wording.comparison(found, summary, *other) for other in others]
    lines += wording.shortfalls(found, summary | {"unmet": []})
    lines += [f"Unmet: {text}" for text in shortened(summary["unmet"], 5)]
    result = {
        **summary,
        "out": str(out),
        "notes": notes,
        "plan": planned,
        "baselines": dict(others),
    }
    return result, [*lines, f"The report is {out / 'report.html'}"]


def show_route(arguments: Arguments) -> Output:
    """Print the default route, to copy and edit."""
    return pccopt.Route.load().model_dump(), decode(route.DEFAULT.read_bytes()).splitlines()
