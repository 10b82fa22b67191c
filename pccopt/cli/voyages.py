"""The commands that sail, or prepare or review a voyage."""

import argparse
import dataclasses
import os
from pathlib import Path
from typing import Any

import pccopt
from pccopt.cli import options
from pccopt.cli.options import Arguments, Output
from pccopt.files import decode
from pccopt.io.wording import shortened, summary_rows
from pccopt.numerics.arrays import Array
from pccopt.voyage.scenario import scenario_path
from pccopt.voyage.sensors import DRIFTING


def add_commands(commands: Any) -> None:
    parser = options.add_command(commands, "run", run)
    options.add_model(parser)
    parser.add_argument("--controller", choices=("empc", "mpc"), default="empc")
    parser.add_argument(
        "--follow-load", action="store_true", help="the MPC's set-point follows the load"
    )
    parser.add_argument("--solver", choices=("ipopt", "sqp", "ce"), help="default: ipopt")
    parser.add_argument("--formulation", choices=("shooting", "full"), default="shooting")
    parser.add_argument("--ce", choices=("modern", "paper"), help="which sampler (default: modern)")
    short = "for --formulation full and --ce paper"
    parser.add_argument(
        "--moves", type=int, metavar="N", help=f"default: 10, 8 on vessel, and 5 {short}"
    )
    parser.add_argument(
        "--hold", type=int, metavar="N", help=f"samples a move: 20, 3 on vessel, and 1 {short}"
    )
    parser.add_argument(
        "--price-final-state", action=argparse.BooleanOptionalAction,
        help="charge the horizon's last state at steady prices (default: empc, unless --hold 1)",
    )  # fmt: skip
    parser.add_argument("--time-budget", type=float, metavar="SECONDS", help="for each solve")
    parser.add_argument("--capture-target", type=float, metavar="FRACTION")
    parser.add_argument("--forecast-error", type=float, default=0.0, metavar="LOAD")
    parser.add_argument(
        "--forecast-hours", type=float, metavar="H", help="how far the load is known"
    )
    parser.add_argument(
        "--estimator", choices=("none", "ekf"), help="ekf: control from noisy sensors"
    )
    parser.add_argument(
        "--adapt", type=options.names, nargs="?", const=DRIFTING, default=(), metavar="KEYS",
        help=f"plant parameters for the EKF to follow (default: {','.join(DRIFTING)})",
    )  # fmt: skip
    parser.add_argument(
        "--baseline", action=argparse.BooleanOptionalAction,
        help="also sail the best constant inputs (default: where all CO2 is priced: ship, vessel)",
    )  # fmt: skip
    _add_voyage(parser)

    parser = options.add_command(commands, "simulate", simulate)
    options.add_inputs(parser, "the steady optimum")
    _add_voyage(parser)

    parser = options.add_command(commands, "log", log)
    parser.add_argument("file")
    options.add_log_options(parser)

    parser = options.add_command(commands, "report", report, scenario=False)
    parser.add_argument("runs", nargs="+", type=Path, metavar="DIR")
    options.add_out(parser, "the page to write", required=True)

    parser = options.add_command(commands, "scenario", show_scenario, scenario=False)
    parser.add_argument("name", nargs="?", default="paper")


def _add_voyage(parser: Any) -> None:
    parser.add_argument("--load", metavar="NUMBER|FILE", help="default: a random profile")
    parser.add_argument("--hours", type=float, metavar="H", help="default: 8, or the whole log")
    options.add_sea(parser)
    options.add_seed(parser)
    options.add_out(parser, "folder for the results (default: a new one under runs/)")
    parser.add_argument(
        "--resume", action="store_true", help="continue the interrupted run in --out"
    )
    parser.add_argument("--report", action="store_true", help="also write report.html")
    options.add_log_options(parser)


def _loads(arguments: Arguments, scenario: pccopt.Scenario) -> tuple[Array, list[str]]:
    load = None
    if arguments.load is not None:
        try:
            load = float(arguments.load)
        except ValueError:
            logged = options.read_log(arguments.load, arguments, scenario)
            return pccopt.voyage_loads(scenario, logged, hours=arguments.hours), list(logged.notes)
    return pccopt.voyage_loads(scenario, load, hours=arguments.hours, seed=arguments.seed), []


def _solver(arguments: Arguments) -> pccopt.Solver:
    name = arguments.solver or ("ce" if arguments.ce else "ipopt")
    if arguments.formulation == "full" and name != "ipopt":
        raise pccopt.InputError("--formulation full needs --solver ipopt")
    if arguments.ce and name != "ce":
        raise pccopt.InputError("--ce needs --solver ce")
    if name == "ce":
        sampler = pccopt.PaperCrossEntropy if arguments.ce == "paper" else pccopt.CrossEntropy
        return dataclasses.replace(sampler(), seed=arguments.seed)
    return pccopt.Sqp() if name == "sqp" else pccopt.Ipopt(arguments.formulation)


def run(arguments: Arguments) -> Output:
    """Sail a voyage in closed loop."""
    scenario = options.scenario_at_sea(arguments)
    if arguments.capture_target is not None:
        scenario = scenario.replace(limits={"capture_target": arguments.capture_target})
    if arguments.follow_load and arguments.controller != "mpc":
        raise pccopt.InputError("--follow-load needs --controller mpc")
    if arguments.adapt and arguments.estimator == "none":
        raise pccopt.InputError("--adapt needs --estimator ekf")
    loads, notes = _loads(arguments, scenario)
    model = options.model(arguments, scenario)
    short = arguments.formulation == "full" or arguments.ce == "paper"
    moves, hold = (5, 1) if short else scenario.usual_horizon
    settings: dict[str, Any] = {
        "solver": _solver(arguments),
        "moves": moves if arguments.moves is None else arguments.moves,
        "hold": hold if arguments.hold is None else arguments.hold,
        "time_budget_s": arguments.time_budget,
    }
    if arguments.price_final_state is not None:
        settings["price_final_state"] = arguments.price_final_state
    controller = (
        pccopt.TrackingMPC(scenario, model, follow_load=arguments.follow_load, **settings)
        if arguments.controller == "mpc"
        else pccopt.EconomicMPC(scenario, model, **settings)
    )
    estimating = arguments.estimator == "ekf" or arguments.adapt
    baseline = (
        scenario.economics.price_auxiliary_co2 if arguments.baseline is None else arguments.baseline
    )
    return _sail(
        arguments, scenario, controller, loads, notes, baseline=baseline,
        forecast=pccopt.Forecast(error=arguments.forecast_error, hours=arguments.forecast_hours),
        estimator=pccopt.KalmanFilter(model, adapt=arguments.adapt) if estimating else None,
    )  # fmt: skip


def simulate(arguments: Arguments) -> Output:
    """Sail a voyage at constant inputs."""
    scenario = options.scenario_at_sea(arguments)
    loads, notes = _loads(arguments, scenario)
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
    if arguments.resume and arguments.out is None:
        raise pccopt.InputError("--resume needs --out, the folder of the interrupted run")
    out = arguments.out or options.new_folder("run")
    shared = {"load": loads, "seed": arguments.seed, "progress": not arguments.json}
    shared |= {"resume": arguments.resume, "overwrite": arguments.overwrite}
    try:
        runs = {"this run": pccopt.closed_loop(scenario, controller, out=out, **shared, **settings)}
        runs["this run"].plot(out / "figure.png")
        if baseline:
            try:
                constant = pccopt.OpenLoop(pccopt.best_constant_inputs(scenario, loads))
            except pccopt.PccoptError as error:
                notes.append(f"no baseline: {error}")
            else:
                runs["best constant"] = pccopt.closed_loop(
                    scenario, constant, out=out / "constant", **shared
                )
    except KeyboardInterrupt:
        raise KeyboardInterrupt(
            f"; to go on, repeat the command with --out {out} --resume"
        ) from None
    if arguments.report:
        pccopt.write_report(runs, out / "report.html", overwrite=True)
    summaries = [each.summary() for each in runs.values()]
    result = {**summaries[0], "out": str(out), "notes": notes}
    if summaries[1:]:
        result["best_constant"] = {**summaries[1], "inputs": constant.inputs[0].tolist()}
    lines = [
        *notes,
        *options.aligned([["", *runs]] * (len(runs) > 1) + summary_rows(list(summaries))),
    ]
    lines += [f"Unmet: {text}" for text in shortened(summaries[0]["unmet"], 5)]
    return result, [*lines, f"Results and figure.png are in {out}"]


def log(arguments: Arguments) -> Output:
    """Show how a load log is read."""
    summary = options.read_log(
        arguments.file, arguments, pccopt.Scenario.load(arguments.scenario)
    ).summary()
    figures = [pair for pair in summary.items() if pair[0] != "notes"]
    return summary, [*summary["notes"], *options.aligned(figures)]


def report(arguments: Arguments) -> Output:
    """Write one HTML page about saved runs, side by side."""
    paths = [path.resolve() for path in arguments.runs]
    shared = os.path.commonpath([path.parent for path in paths])
    runs = {str(path.relative_to(shared)): pccopt.Run.load(path) for path in paths}
    pccopt.write_report(runs, arguments.out, overwrite=arguments.overwrite)
    return {"out": str(arguments.out)}, [f"Wrote {arguments.out}"]


def show_scenario(arguments: Arguments) -> Output:
    """Print a scenario to copy and edit. With --json, print every value that it comes to."""
    scenario = pccopt.Scenario.load(arguments.name)
    return scenario.model_dump(), decode(scenario_path(arguments.name).read_bytes()).splitlines()
