"""The model, the estimator, the scenario and the folder that shared options name."""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path

import pccopt
from pccopt.cli.common import Arguments
from pccopt.ship.hybrid_model import load_model
from pccopt.ship.main_engines import engines_of_scenario, with_engines
from pccopt.ship.scenario import scenario_from
from pccopt.simulation.store import RunFolder
from pccopt.transactions import ResultKind, computing


def model(arguments: Arguments, scenario: pccopt.Scenario) -> pccopt.PhysicalModel:
    # A bundle was trained behind its scenario's own engine.
    is_trained = scenario.bundle and not _has_another_engine(arguments, scenario)
    return load_model(arguments.model or ("hybrid" if is_trained else "exact"), scenario)


def _has_another_engine(arguments: Arguments, scenario: pccopt.Scenario) -> bool:
    if _engine_options(arguments) == (None, None):
        return False
    own = pccopt.Scenario.load(arguments.scenario)
    return engines_of_scenario(scenario) != engines_of_scenario(own)


def estimator(arguments: Arguments, model: pccopt.PhysicalModel) -> pccopt.Estimator | None:
    if arguments.estimator == "mhe":
        window = {} if arguments.window is None else {"window": arguments.window}
        return pccopt.MovingHorizonEstimator(model, adapt=arguments.adapt, **window)
    estimating = arguments.estimator == "ekf" or arguments.adapt
    return pccopt.KalmanFilter(model, adapt=arguments.adapt) if estimating else None


def _engine_options(arguments: Arguments) -> tuple[float | None, float | None]:
    return getattr(arguments, "rated_kw", None), getattr(arguments, "sfoc", None)


def _with_engine_options(arguments: Arguments) -> tuple[pccopt.Scenario, tuple[str, ...]]:
    scenario = pccopt.Scenario.load(arguments.scenario)
    changed, notes = with_engines(scenario, *_engine_options(arguments))
    if notes and _was_begun_with(scenario, arguments):
        return scenario, (
            "warning: this run was begun on the scenario's own engine and goes on with it, "
            "whatever --rated-kw and --sfoc say; start a new run to use your engine",
        )
    if notes and scenario.bundle and getattr(arguments, "model", "") is None:
        notes += (
            f"The exact model is used, as the hybrid model {scenario.bundle} was trained for "
            "another engine.",
        )
    return changed, notes


def _was_begun_with(scenario: pccopt.Scenario, arguments: Arguments) -> bool:
    """Whether the run to resume has this engine, as release 2 kept it despite the options."""
    if not getattr(arguments, "resume", False) or arguments.out is None:
        return False
    try:
        stored = scenario_from(RunFolder.to_read(arguments.out).read_record()["scenario"])
    except (pccopt.InputError, KeyError):
        return False
    return engines_of_scenario(stored) == engines_of_scenario(scenario)


def engine_notes(arguments: Arguments) -> tuple[str, ...]:
    """What --rated-kw and --sfoc have changed in `scenario_at_sea`."""
    return () if _engine_options(arguments) == (None, None) else _with_engine_options(arguments)[1]


def scenario_at_sea(arguments: Arguments) -> pccopt.Scenario:
    """The scenario, with the engine and the sea that the options give."""
    scenario, _ = _with_engine_options(arguments)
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
