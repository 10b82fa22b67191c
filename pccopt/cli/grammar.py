"""Every command and its options. A command's code is imported only when it runs."""

import argparse
from pathlib import Path
from typing import Any

from pccopt.cli import common
from pccopt.cli.common import add_count, add_number, add_option
from pccopt.cli.design_grammar import add_design_commands
from pccopt.cli.parser import add_command
from pccopt.ship.choices import (
    ADAPTED,
    BASELINES,
    FORCED_BACKENDS,
    LOAD_MIXES,
    QUICK_SOLVERS,
    SOLVERS,
    SUITE_SOLVERS,
)

OWNERS = {
    "co2_price": ("USD_PER_T", "the price of an allowance, in $/t (default: the scenario's, 100)"),
    "priced_share": (
        "SHARE",
        "of the CO2 that needs allowances, on legs that state none; the EU ETS counts 0.5 of a "
        "voyage to or from a port outside the EU (default: the scenario's, 1)",
    ),
    "avoid": ("SHARE", "of the CO2 to avoid, net, from 0 to 1 (default: what pays)"),
    "tank_t": ("T", "what the CO2 tank holds, in tonnes (default: the scenario's, 1000)"),
    "unload_every": ("HOURS", "empty the tank this often (default: 168 on a log over 30 days)"),
}


def add_commands(commands: Any) -> None:
    for add in (
        add_design_commands,
        _add_routes,
        _add_voyages,
        _add_models,
        _add_analysis,
        _add_bench,
    ):
        add(commands)


def _add_routes(commands: Any) -> None:
    parser = add_command(
        commands,
        "plan",
        "routes.plan",
        "Find the cheapest way to run the plant over a route or a log.",
        scenario=False,
    )
    parser.add_argument(
        "--scenario", default="vessel", metavar="NAME|FILE",
        help="vessel, or a .toml file that is based on it (default: vessel)",
    )  # fmt: skip
    common.add_load(parser)
    _add_owners_options(parser)
    common.add_model(parser, "exact")
    common.add_seed(parser)
    common.add_out(parser, "folder for plan.json, legs.csv and report.html (default: none)")
    common.add_log_options(parser)

    add_command(
        commands,
        "route",
        "routes.show_route",
        "Print the default route, to copy and edit.",
        scenario=False,
    )


def _add_owners_options(parser: Any) -> Any:
    group = parser.add_argument_group("planning, on vessel")
    for name, (metavar, text) in OWNERS.items():
        group.add_argument("--" + name.replace("_", "-"), type=float, metavar=metavar, help=text)
    group.add_argument(
        "--repeat", action="store_true", default=None,
        help="the route is sailed again and again, so the tank ends as it began",
    )  # fmt: skip
    return group


def _add_sailing_options(parser: Any) -> None:
    group = _add_owners_options(parser)
    group.add_argument(
        "--actual", metavar="FILE",
        help="the route or log that is met, with --load as its forecast (default: --load itself)",
    )  # fmt: skip
    group.add_argument(
        "--robust", type=float, metavar="LOAD",
        help="plan against five load scenarios, for a forecast error of this standard deviation "
        "(default: plan for the forecast alone)",
    )  # fmt: skip
    group.add_argument(
        "--against", type=common.names, metavar="NAMES",
        help=f"baselines to sail too: all, or any of {','.join(BASELINES)} (default: best-rule)",
    )  # fmt: skip
    group.add_argument(
        "--no-plan", action="store_true", default=None,
        help="control at the scenario's prices alone, as on the other plants",
    )  # fmt: skip


def _add_voyages(commands: Any) -> None:
    parser = add_command(
        commands,
        "run",
        "voyages.run",
        "Sail a voyage in closed loop. On vessel, plan it first and write the owner's report.",
    )
    common.add_model(parser)
    add_option(parser, "controller", "economic, or tracking", "empc", choices=("empc", "mpc"))
    parser.add_argument(
        "--follow-load", action="store_true", help="the MPC's set-point follows the load"
    )
    add_option(
        parser, "solver", "rti is one SQP step a solve, and ce the cross-entropy sampler",
        usual="sqp, or sqp-bfgs under a plan", choices=("ipopt", "sqp", "sqp-bfgs", "rti", "ce"),
    )  # fmt: skip
    add_option(
        parser, "formulation", "full gives IPOPT every state", "shooting",
        choices=("shooting", "full"),
    )  # fmt: skip
    add_option(parser, "ce", "which sampler", usual="modern", choices=("modern", "paper"))
    short = "for --formulation full and --ce paper"
    add_count(parser, "moves", "of the inputs in the horizon", usual=f"10, 8 on vessel, 5 {short}")
    add_count(parser, "hold", "samples in each move", usual=f"20, 3 on vessel, 1 {short}")
    add_option(
        parser, "price-final-state", "charge the horizon's last state at steady prices",
        usual="with empc, unless --hold 1", action=argparse.BooleanOptionalAction,
    )  # fmt: skip
    add_number(parser, "time-budget", "SECONDS", "that each solve may take", usual="no limit")
    add_number(
        parser, "capture-target", "FRACTION", "of the CO2 to capture at all times, from 0 to 1",
        usual="the scenario's",
    )  # fmt: skip
    add_number(
        parser, "forecast-error", "LOAD", "the forecast's standard deviation, from 0 to 1", 0.0
    )
    add_number(
        parser, "forecast-hours", "HOURS", "how far ahead the load is known", usual="all of it"
    )
    add_option(
        parser, "estimator", "control from noisy sensors, by an extended Kalman filter or by "
        "moving-horizon estimation", usual="none, or ekf with --adapt",
        choices=("none", "ekf", "mhe"),
    )  # fmt: skip
    add_count(parser, "window", "of samples that --estimator mhe fits together", usual="10")
    parser.add_argument(
        "--adapt", type=common.names, nargs="?", const=ADAPTED, default=(), metavar="KEYS",
        help=f"plant parameters to estimate too (default: none; alone, {','.join(ADAPTED)})",
    )  # fmt: skip
    parser.add_argument(
        "--baseline", action=argparse.BooleanOptionalAction,
        help="also sail the best constant inputs, or under a plan the best rule (default: on ship "
        "and vessel)",
    )  # fmt: skip
    _add_sailing_options(parser)
    _add_voyage(parser)

    parser = add_command(
        commands, "simulate", "voyages.simulate", "Sail a voyage at constant inputs."
    )
    common.add_inputs(parser, "the steady optimum")
    _add_voyage(parser)

    parser = add_command(commands, "log", "logs.log", "Draw a ship's log, and say how it is read.")
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, xlsx or ISO 19848 JSON")
    parser.add_argument(
        "--ship", metavar="NAME|FILE",
        help="read it against this ship's engines, fuel and speed (default: the scenario's engine)",
    )  # fmt: skip
    common.add_out(parser, "also draw it in this .png, .svg or .pdf file (default: none)")
    common.add_log_options(parser)

    parser = add_command(
        commands,
        "report",
        "voyages.report",
        "Write one HTML page about saved runs, side by side.",
        scenario=False,
    )
    parser.add_argument("runs", nargs="+", type=Path, metavar="DIR", help="the folder of a run")
    common.add_out(parser, "the page to write", required=True)

    parser = add_command(
        commands,
        "scenario",
        "voyages.show_scenario",
        "Print a scenario to copy and edit. With --json, print every value that it comes to.",
        scenario=False,
    )
    parser.add_argument(
        "name", nargs="?", default="paper", metavar="NAME|FILE",
        help="paper, ship, vessel, worn or a .toml file (default: paper)",
    )  # fmt: skip


def _add_voyage(parser: Any) -> None:
    common.add_load(parser)
    common.add_seed(parser)
    common.add_out(parser, "folder for the results (default: a new one under runs/)")
    parser.add_argument(
        "--resume", action="store_true", help="continue the interrupted run in --out"
    )
    parser.add_argument(
        "--report", action="store_true", help="also write report.html, as a planned run always does"
    )
    common.add_log_options(parser)


def _add_models(commands: Any) -> None:
    parser = add_command(
        commands,
        "data",
        "models.data",
        "Simulate the exact plant under random inputs and save the data.",
    )
    _add_excitation(parser)
    parser.add_argument("--sensors", action="store_true", help="keep noisy sensor readings alone")
    common.add_out(parser, "FILE.npz or FILE.csv", required=True)

    parser = add_command(
        commands,
        "train",
        "models.train",
        "Train a hybrid model and save its bundle: terms from sensors, or else the paper's form.",
    )
    add_option(
        parser, "data", "a log of sensors, or a data set", usual="simulate some", type=Path,
        metavar="FILE",
    )  # fmt: skip
    _add_excitation(parser)
    add_option(
        parser, "units", "hidden units in each term, or in the two networks",
        usual="6, or 150,600", type=common.integers, metavar="N[,N]",
    )  # fmt: skip
    common.add_out(parser, "folder for the bundle", required=True)
    group = parser.add_argument_group("terms inside the physics, learnt from sensors")
    group.add_argument(
        "--unknown", action="append", metavar="KEY[=NAME,NAME]",
        help="a plant's key and what it may depend on; once for each (default: what wears)",
    )  # fmt: skip
    add_number(group, "held-out", "SHARE", "of the data that only judges, from 0 to 1", usual="0.2")
    group.add_argument("--resume", action="store_true", help="continue the training in --out")
    group = parser.add_argument_group("the paper's two networks, trained on every state")
    add_option(
        group, "recipe", "how they are trained", usual="improved", choices=("improved", "paper")
    )
    add_count(group, "epochs", "passes over the data", usual="the recipe's")
    add_count(
        group, "rollout-updates", "steps on the loss over several samples", usual="the recipe's"
    )
    common.add_table_options(parser)

    parser = add_command(
        commands,
        "evaluate",
        "models.evaluate",
        "Measure open-loop prediction errors on fresh data.",
    )
    common.add_model(parser, "hybrid")
    parser.set_defaults(model=None)
    add_count(parser, "steps", "samples to predict", usual="1800, 240 on vessel")
    common.add_seed(parser)

    parser = add_command(
        commands,
        "fit",
        "models.fit",
        "Fit plant parameters to logged data, with 95 % confidence intervals.",
    )
    parser.add_argument("file", type=Path, metavar="FILE", help="a log of sensors, or a data set")
    common.add_model(parser, "exact")
    add_option(
        parser, "parameters", "keys of the scenario's plant", ADAPTED, usual=",".join(ADAPTED),
        type=common.names, metavar="KEYS",
    )  # fmt: skip
    add_number(
        parser, "skip-hours", "HOURS", "at the start of each episode, which do not count", 0.0
    )
    common.add_table_options(parser)


def _add_excitation(parser: Any) -> None:
    add_count(parser, "samples", "to simulate", usual="50000, 4000 on vessel")
    add_option(
        parser, "excitation", "how the inputs move", usual="rich; paper with its recipe",
        choices=("rich", "paper"),
    )  # fmt: skip
    add_option(
        parser, "loads", "which engine loads occur", usual="all; mixed with the paper's excitation",
        choices=list(LOAD_MIXES),
    )  # fmt: skip
    common.add_seed(parser)


def _add_analysis(commands: Any) -> None:
    parser = add_command(
        commands, "steady", "analysis.steady", "Find a steady state, or the cheapest one."
    )
    common.add_model(parser, "exact")
    add_number(parser, "load", "LOAD", "of the main engine, from 0 to 1", 0.55)
    common.add_sea(parser)
    common.add_inputs(parser, "the economic optimum")

    parser = add_command(
        commands,
        "validate",
        "analysis.validate",
        "Compare the properties, the packing, the columns and their dynamics with measured data.",
        scenario=False,
    )
    parser.add_argument("files", nargs="+", metavar="FILE", help="a table of measurements")
    parser.add_argument(
        "--chemistry", choices=("calibrated", "wide-range", "refined", "paper"),
        help="the solvent's model; wide-range covers 15 to 45 wt%% MEA (default: refined for "
        "pressures, densities and absorbers of one bed; wide-range for transients; "
        "else calibrated)",
    )  # fmt: skip
    common.add_out(parser, "folder for the plots (default: a new one under runs/)")
    common.add_table_options(parser)


def _add_bench(commands: Any) -> None:
    parser = add_command(
        commands,
        "bench",
        "benchmarks.bench",
        "Compare solvers on the same instances: from a voyage, or from a suite of examples.",
    )
    common.add_model(parser)
    parser.add_argument(
        "--horizons", type=common.integers, metavar="N,N",
        help="in moves (default: 5,10,15,20, and 4,8 on vessel)",
    )  # fmt: skip
    add_count(parser, "hold", "samples in each move", 1)
    parser.add_argument(
        "--suite", action="store_true",
        help="solve the standard examples, in place of --scenario, --model, --horizons and --hold",
    )  # fmt: skip
    add_option(
        parser, "examples", "with --suite, which to solve, such as klatt-engell,cart-pendulum",
        usual="all", type=common.names, metavar="NAMES",
    )  # fmt: skip
    add_option(
        parser, "solvers",
        f"any of {', '.join(SOLVERS + FORCED_BACKENDS)}, or your own as module:Class or "
        "file.py:Class",
        usual=f"all but {' and '.join(FORCED_BACKENDS)}; on vessel, {','.join(QUICK_SOLVERS)}; "
        f"with --suite, {','.join(SUITE_SOLVERS)}",
        type=common.names, metavar="NAMES",
    )  # fmt: skip
    add_count(
        parser, "instances", "problems at each horizon, or of each example", 3,
        usual="3; with --suite, 20, but 5 of paper and 3 of vessel",
    )  # fmt: skip
    add_count(parser, "seeds", "runs of each sampler", 3)
    common.add_seed(parser)
    common.add_out(parser, "folder for the records and figures (default: a new one under runs/)")
