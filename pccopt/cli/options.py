"""The model, the estimator, the scenario and the folder that shared options name."""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path

import pccopt
from pccopt.cli.common import Arguments
from pccopt.ship.hybrid_model import load_model
from pccopt.transactions import ResultKind, computing


def model(arguments: Arguments, scenario: pccopt.Scenario) -> pccopt.PhysicalModel:
    return load_model(arguments.model or ("hybrid" if scenario.bundle else "exact"), scenario)


def estimator(arguments: Arguments, model: pccopt.PhysicalModel) -> pccopt.Estimator | None:
    if arguments.estimator == "mhe":
        window = {} if arguments.window is None else {"window": arguments.window}
        return pccopt.MovingHorizonEstimator(model, adapt=arguments.adapt, **window)
    estimating = arguments.estimator == "ekf" or arguments.adapt
    return pccopt.KalmanFilter(model, adapt=arguments.adapt) if estimating else None


def scenario_at_sea(arguments: Arguments) -> pccopt.Scenario:
    scenario = pccopt.Scenario.load(arguments.scenario)
    if arguments.sea_temperature is None:
        return scenario
    if "sea_temperature" not in scenario.conditions.disturbances:
        raise pccopt.InputError(
            f"--sea-temperature is for vessel; {scenario.name} has the key plant.seawater_inlet_K"
        )
    return scenario.replace(sea_temperature_K=arguments.sea_temperature)


def new_folder(kind: str) -> Path:
    """A name under runs/ that nothing has yet, and that a command beside this one will not take."""
    stem = f"{kind}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
    candidates = (Path("runs") / (f"{stem}-{n}" if n else stem) for n in range(10_000))
    return next(path for path in candidates if not path.exists())


def run_folder(arguments: Arguments) -> Path:
    if arguments.resume and arguments.out is None:
        raise pccopt.InputError("--resume needs --out, the folder of the interrupted run")
    return arguments.out or new_folder("run")


@contextlib.contextmanager
def resumable(out: Path, kind: ResultKind, arguments: Arguments) -> Iterator[Path]:
    """Yield the folder to compute in. An interruption or a failed write says how to go on."""
    folder = out
    try:
        with computing(out, kind, arguments.overwrite, arguments.resume) as folder:
            yield folder
    except (KeyboardInterrupt, OSError) as error:
        if not kind.can_resume(folder):
            raise
        hint = f"to go on, repeat the command with --out {out} --resume"
        hint += " in place of --overwrite" * arguments.overwrite
        if isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt(f"; {hint}") from None
        error.add_note(hint)
        raise
