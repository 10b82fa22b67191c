"""Every command and its options. A command's code is imported only when it runs."""

import argparse
from pathlib import Path
from typing import Any

from pccopt.cli import common
from pccopt.cli.common import add_count, add_number, add_option
from pccopt.cli.design_grammar import add_design_commands
from pccopt.cli.parser import SCENARIOS, add_command
from pccopt.ship.choices import (
    ADAPTED,
    BASELINES,
    FORCED_BACKENDS,
    LOAD_MIXES,
    QUICK_SOLVERS,
    SOLVERS,
    SUITE_SOLVERS,
)

PLAN_OPTIONS = {
    "co2_price": ("USD_PER_T", f"{common.CO2_PRICE} (default: the scenario's, 100 on vessel)"),
    "priced_share": ("SHARE", f"{common.PRICED_SHARE} (default: the scenario's, 1 on vessel)"),
    "avoid": (
        "SHARE",
        "fraction of the CO2 to avoid over the voyage, from 0 to 1, net of the CO2 from the "
        "plant's own fuel (default: no target, so the carbon price decides)",
    ),
    "tank_t": (
        "T",
        "capacity of the CO2 tank, in tonnes (default: the scenario's, 1000 on vessel)",
    ),
    "unload_every": (
        "HOURS",
        "time between unloadings of the CO2 tank, in hours (default: the scenario's, or 168 for a "
        "log of over 30 days)",
    ),
}


def add_commands(commands: Any) -> None:
    for add in (
        add_design_commands,
        _add_routes,
        _add_run,
        _add_voyages,
        _add_models,
        _add_analysis,
        _add_bench,
    ):
        add(commands)
    for parser in commands.choices.values():
        parser.shorten_usage()


def _add_routes(commands: Any) -> None:
    parser = add_command(
        commands,
        "plan",
        "routes.plan",
        "Find the cheapest operation of a capture plant over a route or an engine log.",
        example="--scenario design/scenario.toml --load route.toml --avoid 0.3",
        scenario=False,
    )
    parser.add_argument(
        "--scenario", default="vessel", metavar="NAME|FILE",
        help="the plant, its prices and its constraints: vessel, or a scenario file based on it, "
        "such as the scenario.toml that `pccopt design` writes (default: vessel)",
    )  # fmt: skip
    common.add_model(parser, "exact")
    _add_voyage(parser)
    _add_plan_options(parser)
    common.add_out(
        parser.add_argument_group("output"),
        "folder for report.html, plan.json and legs.csv (default: no files are written)",
    )
    common.add_log_options(parser)

    add_command(
        commands,
        "route",
        "routes.show_route",
        "Print an example route file to edit.",
        example="> route.toml",
        scenario=False,
    )


def _add_plan_options(parser: Any) -> Any:
    group = parser.add_argument_group("voyage plan (for a plant with a CO2 tank, such as vessel)")
    for name, (metavar, text) in PLAN_OPTIONS.items():
        group.add_argument("--" + name.replace("_", "-"), type=float, metavar=metavar, help=text)
    group.add_argument(
        "--repeat", action="store_true", default=None,
        help="treat the route as a repeated round trip, so the tank ends at its initial level",
    )  # fmt: skip
    return group


def _add_run(commands: Any) -> None:
    parser = add_command(
        commands,
        "run",
        "voyages.run",
        "Simulate a voyage in closed loop under model predictive control (MPC). For a plant with "
        "a CO2 tank, plan the voyage first and write a report.",
        example="--scenario vessel --load route.toml --avoid 0.3 --out voyage",
    )
    common.add_model(parser)
    _add_voyage(parser)
    _add_plan_options(parser).add_argument(
        "--no-plan", action="store_true", default=None,
        help="make no voyage plan, and let the MPC minimise the cost at the scenario's prices",
    )  # fmt: skip
    _add_controller(parser.add_argument_group("controller"))
    _add_solver(parser.add_argument_group("solver"))
    _add_forecast(parser.add_argument_group("load forecast"))
    _add_estimator(parser.add_argument_group("state estimation"))
    group = parser.add_argument_group("baseline controllers")
    group.add_argument(
        "--baseline", action=argparse.BooleanOptionalAction,
        help="also simulate a baseline: the best rule-based controller with a voyage plan, and "
        "the best constant inputs without a plan (default: on for the scenarios ship and vessel)",
    )  # fmt: skip
    group.add_argument(
        "--against", type=common.names, metavar="NAMES",
        help="baselines to simulate on a planned voyage, separated by commas: any of "
        f"{', '.join(BASELINES)}, or all (default: best-rule)",
    )  # fmt: skip
    _add_run_output(parser)


def _add_controller(group: Any) -> None:
    add_option(
        group, "controller", "type of controller: economic MPC (empc) or set-point tracking MPC "
        "(mpc)", "empc", choices=("empc", "mpc"),
    )  # fmt: skip
    group.add_argument(
        "--follow-load", action="store_true",
        help="with --controller mpc, let the set-point follow the engine load",
    )  # fmt: skip
    short = "with --formulation full or --ce paper"
    add_count(
        group, "moves", "number of control intervals in the prediction horizon",
        usual=f"10; 8 on vessel; 5 {short}",
    )  # fmt: skip
    add_count(
        group, "hold", "number of samples per control interval (move blocking)",
        usual=f"20; 3 on vessel; 1 {short}",
    )  # fmt: skip
    add_option(
        group, "price-final-state", "add a linear terminal cost, whose gradient comes from the "
        "steady-state optimum", usual="on with empc, unless --hold 1",
        action=argparse.BooleanOptionalAction,
    )  # fmt: skip
    add_number(
        group, "capture-target", "FRACTION",
        "minimum capture rate in every sample, from 0 to 1, as a soft constraint",
        usual="the scenario's",
    )  # fmt: skip


def _add_solver(group: Any) -> None:
    add_option(
        group, "solver", "solver of the optimal control problem: IPOPT, SQP, SQP with a BFGS "
        "Hessian, the real-time iteration (rti) or the cross-entropy method (ce)",
        usual="sqp, or sqp-bfgs with a voyage plan",
        choices=("ipopt", "sqp", "sqp-bfgs", "rti", "ce"),
    )  # fmt: skip
    add_option(
        group, "formulation", "the NLP that IPOPT solves: by shooting, or by direct collocation "
        "with every state as a variable (full)", "shooting", choices=("shooting", "full"),
    )  # fmt: skip
    add_option(
        group, "ce", "variant of the cross-entropy method: pccopt's own (modern), or the one of "
        "Zhang et al. (paper)", usual="modern", choices=("modern", "paper"),
    )  # fmt: skip
    add_number(
        group, "time-budget", "SECONDS", "time limit for each solve, in seconds", usual="no limit"
    )


def _add_forecast(group: Any) -> None:
    add_number(
        group, "forecast-error", "LOAD", "standard deviation of the error in the controller's "
        "load forecast, as a fraction of the rated power from 0 to 1", 0.0,
    )  # fmt: skip
    add_number(
        group, "forecast-hours", "HOURS", "how far ahead the controller knows the load, in hours",
        usual="the whole prediction horizon",
    )  # fmt: skip
    group.add_argument(
        "--actual", metavar="FILE",
        help="the route or engine log that the ship really follows, while --load is only its "
        "forecast (default: the same as --load)",
    )  # fmt: skip
    group.add_argument(
        "--robust", type=float, metavar="LOAD",
        help="plan robustly against five load scenarios, for a forecast error with this standard "
        "deviation as a fraction of the rated power (default: plan for the forecast alone)",
    )  # fmt: skip


def _add_estimator(group: Any) -> None:
    add_option(
        group, "estimator", "estimate the state from noisy measurements, with an extended Kalman "
        "filter (ekf) or moving-horizon estimation (mhe); with none, the controller sees the true "
        "state", usual="none, or ekf with --adapt", choices=("none", "ekf", "mhe"),
    )  # fmt: skip
    add_count(group, "window", "length of the window of --estimator mhe, in samples", usual="10")
    group.add_argument(
        "--adapt", type=common.names, nargs="?", const=ADAPTED, default=(), metavar="KEYS",
        help="plant parameters to estimate along with the state, separated by commas; --adapt "
        f"alone means {','.join(ADAPTED)} (default: none)",
    )  # fmt: skip


def _add_voyages(commands: Any) -> None:
    parser = add_command(
        commands,
        "simulate",
        "voyages.simulate",
        "Simulate a voyage in open loop, at constant inputs.",
        example="--load 0.7 --hours 2 --inputs 0.03,0.2,0.03",
    )
    common.add_inputs(parser, "the steady-state optimum at the first load")
    _add_voyage(parser)
    _add_run_output(parser)

    parser = add_command(
        commands,
        "log",
        "logs.log",
        "Plot the load in an engine log or in noon reports, and explain how the file is read.",
        example="noon_reports.csv --ship ship.toml",
    )
    parser.add_argument(
        "file", metavar="FILE", help="the engine log, as CSV, TSV, xlsx or ISO 19848 JSON"
    )
    parser.add_argument(
        "--ship", metavar="NAME|FILE",
        help="the ship whose engines, fuel and design speed convert the log to loads: container, "
        "feeder, tanker or a ship file (default: use the scenario's engine)",
    )  # fmt: skip
    common.add_out(parser, "also save the plot as this .png, .svg or .pdf file (default: no file)")
    common.add_log_options(parser)

    parser = add_command(
        commands,
        "report",
        "voyages.report",
        "Write one HTML page that compares saved runs.",
        example="first_run second_run --out comparison.html",
        scenario=False,
    )
    parser.add_argument(
        "runs", nargs="+", type=Path, metavar="DIR", help="the folder of each saved run"
    )
    common.add_out(parser, "the HTML file to write", required=True)

    parser = add_command(
        commands,
        "scenario",
        "voyages.show_scenario",
        "Print a scenario file to edit: a plant, its prices and its constraints. With --json, "
        "print every value, including the defaults.",
        example="vessel > scenario.toml",
        scenario=False,
    )
    parser.add_argument(
        "name", nargs="?", default="paper", metavar="NAME|FILE",
        help=f"{SCENARIOS} (default: paper)",
    )  # fmt: skip


def _add_voyage(parser: Any) -> None:
    group = parser.add_argument_group("voyage")
    common.add_load(group)
    common.add_seed(group)


def _add_run_output(parser: Any) -> None:
    group = parser.add_argument_group("output")
    common.add_out(group, "folder for the results (default: a new folder under runs/)")
    group.add_argument(
        "--resume", action="store_true", help="continue the interrupted run that is saved in --out"
    )
    group.add_argument(
        "--report", action="store_true",
        help="also write report.html; a run with a voyage plan always writes it",
    )  # fmt: skip
    common.add_log_options(parser)


def _add_models(commands: Any) -> None:
    parser = add_command(
        commands,
        "data",
        "models.data",
        "Generate training data by simulating the true plant under random inputs.",
        example="--scenario worn --sensors --out sensors.csv",
    )
    _add_excitation(parser)
    parser.add_argument(
        "--sensors", action="store_true",
        help="save only noisy sensor measurements, instead of every true state",
    )  # fmt: skip
    common.add_out(parser, "the .npz or .csv file to write", required=True)

    parser = add_command(
        commands,
        "train",
        "models.train",
        "Train and save a hybrid model: a first-principles model with neural networks. It learns "
        "unknown terms from a sensor log, or the paper's two networks from data on every state.",
        example="--scenario vessel --data sensors.csv --out my_model",
    )
    add_option(
        parser, "data", "the training data: a sensor log, or a data set from `pccopt data`",
        usual="simulate the data", type=Path, metavar="FILE",
    )  # fmt: skip
    add_option(
        parser, "units", "number of hidden units in the network of each unknown term, or two "
        "numbers for the paper's two networks", usual="6, or 150,600", type=common.integers,
        metavar="N[,N]",
    )  # fmt: skip
    common.add_out(parser, "folder for the trained model", required=True)
    _add_excitation(parser)
    group = parser.add_argument_group("unknown terms, learnt from a sensor log")
    group.add_argument(
        "--unknown", action="append", metavar="KEY[=NAME,NAME]",
        help="a plant parameter to learn, and the quantities that it may depend on; repeat the "
        "option for each term (default: the parameters that change with wear)",
    )  # fmt: skip
    add_number(
        group, "held-out", "SHARE", "fraction of the data that is held out for validation, from 0 "
        "to 1", usual="0.2",
    )  # fmt: skip
    group.add_argument(
        "--resume", action="store_true",
        help="continue the interrupted training that is saved in --out",
    )  # fmt: skip
    group = parser.add_argument_group("the paper's two networks, trained on every state")
    add_option(
        group, "recipe", "training settings: pccopt's own (improved), or those of Zhang et al. "
        "(paper)", usual="improved", choices=("improved", "paper"),
    )  # fmt: skip
    add_count(group, "epochs", "number of passes over the training data", usual="set by --recipe")
    add_count(
        group, "rollout-updates", "number of gradient steps on the multi-step prediction error",
        usual="set by --recipe",
    )  # fmt: skip
    common.add_table_options(parser)

    parser = add_command(
        commands,
        "evaluate",
        "models.evaluate",
        "Measure a model's open-loop prediction error on newly simulated test data.",
        example="--scenario worn --model my_model",
    )
    common.add_model(parser, "hybrid")
    parser.set_defaults(model=None)
    add_count(
        parser, "steps", "number of samples to predict in each test episode",
        usual="1800; 240 on vessel",
    )  # fmt: skip
    common.add_seed(parser)

    parser = add_command(
        commands,
        "fit",
        "models.fit",
        "Estimate plant parameters from logged data, with 95 % confidence intervals.",
        example="sensors.csv --scenario vessel --parameters wetted_area_factor",
    )
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a sensor log, or a data set from `pccopt data`"
    )
    common.add_model(parser, "exact")
    add_option(
        parser, "parameters", "parameters to estimate: keys of the scenario's [plant] table, "
        "separated by commas", ADAPTED, usual=",".join(ADAPTED), type=common.names, metavar="KEYS",
    )  # fmt: skip
    add_number(
        parser, "skip-hours", "HOURS",
        "time at the start of each episode that is left out of the fit, in hours", 0.0,
    )  # fmt: skip
    common.add_table_options(parser)


def _add_excitation(parser: Any) -> None:
    group = parser.add_argument_group("simulated data")
    add_count(group, "samples", "number of samples to simulate", usual="50000; 4000 on vessel")
    add_option(
        group, "excitation", "input signal: random steps of varied length that often reach the "
        "bounds (rich), or uniform random steps of one length (paper)",
        usual="rich, or paper when training with --recipe paper", choices=("rich", "paper"),
    )  # fmt: skip
    add_option(
        group, "loads", "range of engine loads in the data; mixed combines slow-steaming, "
        "manoeuvring and low-load", usual="all, or mixed with --excitation paper",
        choices=list(LOAD_MIXES),
    )  # fmt: skip
    common.add_seed(group)


def _add_analysis(commands: Any) -> None:
    parser = add_command(
        commands,
        "steady",
        "analysis.steady",
        "Find the plant's steady state at given inputs, or its cheapest steady state.",
        example="--scenario vessel --load 0.7",
    )
    common.add_model(parser, "exact")
    add_number(
        parser, "load", "LOAD", "main engine load, as a fraction of the rated power from 0 to 1",
        0.55,
    )  # fmt: skip
    common.add_sea(parser)
    common.add_inputs(parser, "the inputs with the lowest cost")

    parser = add_command(
        commands,
        "validate",
        "analysis.validate",
        "Compare the models of the solvent, the packing and the columns with measured data.",
        example="pilot_runs.csv --out validation",
        scenario=False,
    )
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="one or more tables of measurements"
    )
    parser.add_argument(
        "--chemistry", choices=("calibrated", "wide-range", "refined", "paper"),
        help="property model of the MEA solvent; wide-range covers 15 to 45 wt%% MEA (default: "
        "refined for pressures, densities and absorbers with one bed; wide-range for transients; "
        "calibrated otherwise)",
    )  # fmt: skip
    common.add_out(parser, "folder for the plots (default: a new folder under runs/)")
    common.add_table_options(parser)


def _add_bench(commands: Any) -> None:
    parser = add_command(
        commands,
        "bench",
        "benchmarks.bench",
        "Benchmark solvers on identical optimal control problems, from a voyage or from the suite "
        "of standard examples.",
        example="--suite --examples van-der-pol --solvers sqp,ipopt",
    )
    add_option(
        parser, "solvers",
        f"solvers to compare, separated by commas: any of {', '.join(SOLVERS + FORCED_BACKENDS)}, "
        "or your own as module:Class or file.py:Class",
        usual=f"all but {' and '.join(FORCED_BACKENDS)}; on vessel, {','.join(QUICK_SOLVERS)}; "
        f"with --suite, {','.join(SUITE_SOLVERS)}",
        type=common.names, metavar="NAMES",
    )  # fmt: skip
    add_count(
        parser, "instances", "number of problem instances for each horizon or example", 3,
        usual="3; with --suite, 20, but 5 for paper and 3 for vessel",
    )  # fmt: skip
    add_count(parser, "seeds", "number of random seeds for each cross-entropy solver", 3)
    common.add_seed(parser)
    common.add_out(parser, "folder for the records and figures (default: a new folder under runs/)")
    group = parser.add_argument_group("problems from a voyage")
    common.add_model(group)
    group.add_argument(
        "--horizons", type=common.integers, metavar="N,N",
        help="prediction horizons to compare, as numbers of control intervals (default: "
        "5,10,15,20; 4,8 on vessel)",
    )  # fmt: skip
    add_count(group, "hold", "number of samples per control interval (move blocking)", 1)
    group = parser.add_argument_group("problems from the suite of examples")
    group.add_argument(
        "--suite", action="store_true",
        help="solve the standard examples; --scenario, --model, --horizons and --hold do not apply",
    )  # fmt: skip
    add_option(
        group, "examples", "examples to solve with --suite, such as klatt-engell,cart-pendulum",
        usual="all", type=common.names, metavar="NAMES",
    )  # fmt: skip
