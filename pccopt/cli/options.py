"""Options and output that several commands share."""

import argparse
import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pccopt
from pccopt.io.log_columns import LOAD_UNITS, TIME_UNITS_S
from pccopt.tables.stamps import DATE_ORDERS
from pccopt.voyage.hybrid_model import load_model
from pccopt.voyage.loads import LoadLog
from pccopt.voyage.scenario import VesselScenario

# What --json prints, and the lines that are printed without it.
Output: TypeAlias = tuple[dict[str, Any], list[str]]
Arguments: TypeAlias = argparse.Namespace

_LOG_OPTIONS: dict[str, dict[str, Any]] = {
    "column": {
        "action": "append",
        "metavar": "NAME",
        "help": "load column, by name or number; once for each engine",
    },
    "rated_kw": {
        "type": float,
        "metavar": "P",
        "help": "of all main engines (default: the scenario's)",
    },
    "load_unit": {"choices": LOAD_UNITS},
    "time_column": {"metavar": "NAME"},
    "time_unit": {"choices": list(TIME_UNITS_S), "help": "of a time column that holds numbers"},
    "date_order": {"choices": DATE_ORDERS},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "encoding": {"help": "such as cp1251, for a file that is not Unicode"},
    "sheet": {"help": "of an xlsx workbook"},
}


def add_command(
    commands: Any, name: str, command: Callable[[Arguments], Output], *, scenario: bool = True
) -> Any:
    summary = (command.__doc__ or "").replace("%", "%%")  # argparse formats a help with %
    parser = commands.add_parser(name, help=summary, description=command.__doc__)
    parser.set_defaults(command=command)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    if scenario:
        parser.add_argument(
            "--scenario", default="paper", help="paper (default), ship, vessel, worn or FILE.toml"
        )
    return parser


def add_model(parser: Any, default: str | None = None) -> None:
    choices = "hybrid, imperfect, exact, or a bundle's name or folder"
    usual = default or "hybrid, or exact where the scenario has no bundle"
    parser.add_argument("--model", default=default, help=f"{choices} (default: {usual})")


def model(arguments: Arguments, scenario: pccopt.Scenario) -> pccopt.PhysicalModel:
    return load_model(arguments.model or ("hybrid" if scenario.bundle else "exact"), scenario)


def add_inputs(parser: Any, default: str) -> None:
    parser.add_argument(
        "--inputs", type=numbers, metavar="N,N,N",
        help="solvent (m3/s), fuel (kg/s) and seawater (m3/s); on vessel, solvent (kg/s), boiler "
        f"fuel (kg/s), and the treated share and the waste heat share (default: {default})",
    )  # fmt: skip


def add_load(parser: Any) -> None:
    parser.add_argument(
        "--load", metavar="NUMBER|FILE",
        help="a load from 0 to 1, a ship's log, a route (.toml) or `random` (default: random, "
        "and on vessel the route that `pccopt route` prints)",
    )  # fmt: skip
    parser.add_argument("--hours", type=float, metavar="H", help="default: 8, or the whole file")
    add_sea(parser)


def estimator(arguments: Arguments, model: pccopt.PhysicalModel) -> pccopt.KalmanFilter | None:
    estimating = arguments.estimator == "ekf" or arguments.adapt
    return pccopt.KalmanFilter(model, adapt=arguments.adapt) if estimating else None


def add_sea(parser: Any) -> None:
    parser.add_argument(
        "--sea-temperature", type=float, metavar="K", help="on vessel (default: the scenario's)"
    )


def scenario_at_sea(arguments: Arguments) -> pccopt.Scenario:
    scenario = pccopt.Scenario.load(arguments.scenario)
    if arguments.sea_temperature is None:
        return scenario
    if not isinstance(scenario, VesselScenario):
        raise pccopt.InputError(
            f"--sea-temperature is for vessel; {scenario.name} has the key plant.seawater_inlet_K"
        )
    return scenario.replace(sea_temperature_K=arguments.sea_temperature)


def add_seed(parser: Any) -> None:
    def seed(text: str) -> int:
        if not text.isdecimal() or int(text) >= 2**32:
            raise ValueError
        return int(text)

    parser.add_argument("--seed", type=seed, default=0, metavar="N")


def add_out(parser: Any, what: str, *, required: bool = False) -> None:
    parser.add_argument("--out", type=Path, required=required, metavar="PATH", help=what)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results there")


def add_log_options(parser: Any) -> None:
    group = parser.add_argument_group("reading a log, where the file leaves it open")
    for name, options in _LOG_OPTIONS.items():
        group.add_argument("--" + name.replace("_", "-"), **options)


def read_log(path: str, arguments: Arguments, scenario: pccopt.Scenario) -> LoadLog:
    given = {name: getattr(arguments, name) for name in _LOG_OPTIONS}
    options: dict[str, Any] = {"rated_kw": scenario.plant.total_engine_power_kW}
    return pccopt.read_log(path, **options | {k: v for k, v in given.items() if v is not None})


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def integers(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def names(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def new_folder(kind: str) -> Path:
    """A name under runs/ that nothing has yet."""
    stem = f"{kind}-{time.strftime('%Y%m%d-%H%M%S')}"
    candidates = (Path("runs") / (f"{stem}-{n}" if n else stem) for n in range(10_000))
    return next(path for path in candidates if not path.exists())


def run_folder(arguments: Arguments) -> Path:
    if arguments.resume and arguments.out is None:
        raise pccopt.InputError("--resume needs --out, the folder of the interrupted run")
    return arguments.out or new_folder("run")


@contextlib.contextmanager
def resumable(out: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt(
            f"; to go on, repeat the command with --out {out} --resume"
        ) from None


def aligned(rows: Sequence[Sequence[Any]]) -> list[str]:
    texts = [
        [f"{c:.6g}" if isinstance(c, float) else "n/a" if c is None else str(c) for c in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in texts]
