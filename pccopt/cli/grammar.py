"""Every command and its options. A command's code is imported only when it runs."""

import argparse
from pathlib import Path
from typing import Any

from pccopt.cli import common
from pccopt.voyage.choices import BASELINES, DRIFTING, LOAD_MIXES, QUICK_SOLVERS, SOLVERS

OWNERS = {
    "co2_price": ("USD_PER_T", "the price of an allowance (default: the scenario's, 100)"),
    "avoid": ("SHARE", "of the engine's CO2 to avoid over the voyage, net, from 0 to 1"),
    "tank_t": ("T", "what the CO2 tank holds (default: the scenario's, 1000)"),
    "unload_every": ("HOURS", "empty the tank this often (default: 168 on a log over 30 days)"),
}


def add_commands(commands: Any) -> None:
    for add in (_add_routes, _add_voyages, _add_models, _add_analysis):
        add(commands)


def _command(commands: Any, name: str, code: str, summary: str, *, scenario: bool = True) -> Any:
    # argparse formats a help with %.
    parser = commands.add_parser(name, help=summary.replace("%", "%%"), description=summary)
    parser.set_defaults(command=code)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    if scenario:
        parser.add_argument(
            "--scenario", default="paper", help="paper (default), ship, vessel, worn or FILE.toml"
        )
    return parser


def _add_routes(commands: Any) -> None:
    parser = _command(
        commands,
        "plan",
        "routes.plan",
        "Find the cheapest way to run the plant over a route or a log.",
        scenario=False,
    )
    parser.add_argument("--scenario", default="vessel", help="vessel (default) or FILE.toml")
    common.add_load(parser)
    _add_owners_options(parser)
    common.add_model(parser, "exact")
    common.add_seed(parser)
    common.add_out(parser, "folder for plan.json, legs.csv and report.html (default: none)")
    common.add_log_options(parser)

    _command(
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
    return group


def _add_sailing_options(parser: Any) -> None:
    group = _add_owners_options(parser)
    group.add_argument(
        "--actual", metavar="FILE", help="the route or log that is met, with --load as its forecast"
    )
    group.add_argument(
        "--against", type=common.names, metavar="NAMES",
        help=f"baselines to sail too: all, or any of {','.join(BASELINES)} (default: best-rule)",
    )  # fmt: skip
    group.add_argument(
        "--no-plan", action="store_true", default=None,
        help="control at the scenario's prices alone, as on the other plants",
    )  # fmt: skip


def _add_voyages(commands: Any) -> None:
    parser = _command(
        commands,
        "run",
        "voyages.run",
        "Sail a voyage in closed loop. On vessel, plan it first and write the owner's report.",
    )
    common.add_model(parser)
    parser.add_argument("--controller", choices=("empc", "mpc"), default="empc")
    parser.add_argument(
        "--follow-load", action="store_true", help="the MPC's set-point follows the load"
    )
    parser.add_argument(
        "--solver",
        choices=("ipopt", "sqp", "rti", "ce"),
        help="rti is one SQP step a solve (default: sqp, or under a plan a trust region)",
    )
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
        "--adapt", type=common.names, nargs="?", const=DRIFTING, default=(), metavar="KEYS",
        help=f"plant parameters for the EKF to follow (default: {','.join(DRIFTING)})",
    )  # fmt: skip
    parser.add_argument(
        "--baseline", action=argparse.BooleanOptionalAction,
        help="also sail the best constant inputs, or under a plan the best rule (default: on ship "
        "and vessel)",
    )  # fmt: skip
    _add_sailing_options(parser)
    _add_voyage(parser)

    parser = _command(commands, "simulate", "voyages.simulate", "Sail a voyage at constant inputs.")
    common.add_inputs(parser, "the steady optimum")
    _add_voyage(parser)

    parser = _command(commands, "log", "logs.log", "Show how a load log is read.")
    parser.add_argument("file")
    common.add_log_options(parser)

    parser = _command(
        commands,
        "report",
        "voyages.report",
        "Write one HTML page about saved runs, side by side.",
        scenario=False,
    )
    parser.add_argument("runs", nargs="+", type=Path, metavar="DIR")
    common.add_out(parser, "the page to write", required=True)

    parser = _command(
        commands,
        "scenario",
        "voyages.show_scenario",
        "Print a scenario to copy and edit. With --json, print every value that it comes to.",
        scenario=False,
    )
    parser.add_argument("name", nargs="?", default="paper")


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
    parser = _command(
        commands,
        "data",
        "models.data",
        "Simulate the exact plant under random inputs and save the data.",
    )
    _add_excitation(parser)
    parser.add_argument("--sensors", action="store_true", help="keep noisy sensor readings alone")
    common.add_out(parser, "FILE.npz or FILE.csv", required=True)

    parser = _command(
        commands,
        "train",
        "models.train",
        "Train a hybrid model and save its bundle: terms from sensors, or else the paper's form.",
    )
    parser.add_argument("--data", type=Path, metavar="FILE", help="default: generate some")
    _add_excitation(parser)
    parser.add_argument(
        "--units", type=common.integers, metavar="N[,N]",
        help="in each term (default: 6), or in the two networks (default: 150,600)",
    )  # fmt: skip
    common.add_out(parser, "folder for the bundle", required=True)
    group = parser.add_argument_group("terms inside the physics, learnt from sensors")
    group.add_argument(
        "--unknown", action="append", metavar="KEY[=NAME,NAME]",
        help="a plant's key and what it may depend on; once for each (default: docs/learning.md)",
    )  # fmt: skip
    group.add_argument("--held-out", type=float, metavar="SHARE", help="default: 0.2")
    group.add_argument("--resume", action="store_true", help="continue the training in --out")
    group = parser.add_argument_group("the paper's two networks, trained on every state")
    group.add_argument("--recipe", choices=("improved", "paper"), help="default: improved")
    group.add_argument("--epochs", type=int, metavar="N")
    group.add_argument("--rollout-updates", type=int, metavar="N", help="on the multi-step loss")

    parser = _command(
        commands,
        "evaluate",
        "models.evaluate",
        "Measure open-loop prediction errors on fresh data.",
    )
    common.add_model(parser, "hybrid")
    parser.set_defaults(model=None)
    parser.add_argument("--steps", type=int, metavar="N", help="default: 1800, 240 on vessel")
    common.add_seed(parser)

    parser = _command(
        commands,
        "fit",
        "models.fit",
        "Fit plant parameters to logged data, with 95 % confidence intervals.",
    )
    parser.add_argument("file", type=Path, help="a data set, which may hold a few sensors alone")
    common.add_model(parser, "exact")
    parser.add_argument(
        "--parameters",
        type=common.names,
        default=DRIFTING,
        metavar="KEYS",
        help=f"default: {','.join(DRIFTING)}",
    )
    parser.add_argument(
        "--skip-hours", type=float, default=0.0, metavar="H", help="of each episode"
    )


def _add_excitation(parser: Any) -> None:
    parser.add_argument("--samples", type=int, metavar="N", help="default: 50000, 4000 on vessel")
    parser.add_argument(
        "--excitation", choices=("rich", "paper"), help="default: rich; paper with its recipe"
    )
    parser.add_argument(
        "--loads", choices=list(LOAD_MIXES), help="default: all; mixed with the paper's excitation"
    )
    common.add_seed(parser)


def _add_analysis(commands: Any) -> None:
    parser = _command(
        commands, "steady", "analysis.steady", "Find a steady state, or the cheapest one."
    )
    common.add_model(parser, "exact")
    parser.add_argument("--load", type=float, default=0.55)
    common.add_sea(parser)
    common.add_inputs(parser, "the economic optimum")

    parser = _command(
        commands,
        "validate",
        "analysis.validate",
        "Compare the properties, the packing and the columns with measured data.",
        scenario=False,
    )
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument(
        "--chemistry", choices=("calibrated", "refined", "paper"),
        help="default: refined for pressures, densities and absorbers of one bed; else calibrated",
    )  # fmt: skip
    common.add_out(parser, "folder for parity.png (default: a new one under runs/)")

    parser = _command(
        commands, "bench", "analysis.bench", "Compare the solvers on the same recorded instances."
    )
    common.add_model(parser)
    parser.add_argument(
        "--horizons", type=common.integers, metavar="N,N",
        help="in moves (default: 5,10,15,20, and 4,8 on vessel)",
    )  # fmt: skip
    parser.add_argument("--hold", type=int, default=1, metavar="N")
    parser.add_argument(
        "--solvers",
        type=common.names,
        metavar="NAMES",
        help=f"default: {','.join(SOLVERS)}; on vessel, {','.join(QUICK_SOLVERS)}",
    )
    parser.add_argument("--instances", type=int, default=3, metavar="N")
    parser.add_argument("--seeds", type=int, default=3, metavar="N", help="for each sampler")
    common.add_seed(parser)
    common.add_out(parser, "folder for bench.json and profile.png (default: a new one under runs/)")
