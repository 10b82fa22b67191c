"""Learn a model's unknown terms through its equations, from whatever was measured."""

import contextlib
import hashlib
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field
from tqdm import tqdm

from pccopt.arguments import as_number, described, require_type
from pccopt.errors import DataWarning, InputError, SolveError
from pccopt.estimation.checks import numbers_by_name
from pccopt.estimation.cross_validation import findings, held_out_errors, terms_with_bands
from pccopt.estimation.log_checks import CheckedLog
from pccopt.estimation.physics import Physics, physics_of
from pccopt.estimation.records import Data
from pccopt.estimation.sensor_log import SensorLog, rows_of
from pccopt.estimation.state_trajectory import Trajectory
from pccopt.estimation.trainable_model import TrainableModel
from pccopt.estimation.training_rounds import TrainingRounds
from pccopt.files import PathLike, as_path, check_flag
from pccopt.hybrid.bundle import bundle_files
from pccopt.hybrid.learnt import LearntTerms, TermsCard
from pccopt.hybrid.terms import Argument, Form
from pccopt.settings import Settings
from pccopt.system.model import DiscreteModel
from pccopt.system.system import System
from pccopt.threads import serial_blas
from pccopt.transactions import ResultKind, computing

_CHECKPOINT = "training.npz"
TRAINING = ResultKind(
    "training",
    lambda folder, staging: [*bundle_files(folder, staging), _CHECKPOINT],
    resumed_from=_CHECKPOINT,
    checkpoint=_CHECKPOINT,
)
_FEWEST_SAMPLES = 20
# More than this share of the samples without a solution, and a fit means nothing.
_MOST_UNSOLVED = 0.02
# A scale that is this many times the readings of its state is replaced by their size.
_MOST_MISMATCH = 100.0


class _Options(Settings):
    units: int = Field(ge=1, le=64)
    held_out: float = Field(ge=0, le=0.5)
    refit: bool
    margin: float = Field(ge=0)
    seed: int = Field(ge=0, lt=2**32)


def _forms(model: DiscreteModel, unknown: Mapping[Any, Sequence[Any]]) -> list[Form]:
    if not isinstance(unknown, Mapping) or not unknown:
        raise InputError(
            "give the unknown terms as a mapping from each parameter's name to a list of the "
            "quantities that it may depend on"
        )
    forms, unknown = [], model.named(unknown, "unknown")
    for name, given in unknown.items():
        try:
            lower, _, size = model.parameter_range(name)
        except InputError as error:
            raise InputError(
                f"an unknown term must be a mutable parameter or a fixed variable: {error}"
            ) from None
        listed, role = given if isinstance(given, list | tuple) else [given], f"the term {name}"
        names = [each for one in listed for each in model.equations.quantities(one, role)]
        if role in names or len(set(names)) < len(names):
            raise InputError(f"list what {name} depends on by name, and each only once")
        for each in names:
            used = model.equations.constants_in(model.equations.quantity(each, role))
            if other := next((key for key in unknown if key in used), None):
                raise InputError(
                    f"{name} cannot depend on {each}, as {each} depends on the unknown term {other}"
                )
        (value,) = model.constants([name])
        arguments = [Argument(name=each) for each in names]
        positive = bool(lower >= 0 and value > 0)
        forms.append(
            Form(name=name, positive=positive, scale=size, physics=value, arguments=arguments)
        )
    return forms


def _scaled_to(log: SensorLog) -> DiscreteModel:
    """The model, with the size of its readings for each scale that is far above them."""
    model = log.model
    peaks = np.fmax.reduce(np.abs(states := log.measured_states()))
    too_large = (peaks > 0) & (_MOST_MISMATCH * peaks < model.state_scale)
    if model.equations.dae.fixed_scales or not too_large.any():
        return model
    sizes = np.where(too_large, peaks, model.state_scale)
    states = np.where(np.isnan(states), model.initial_state(), states)
    return model.rescaled(sizes, model.equations.input_scale, states, log.dae_rows)


def _identity(forms: list[Form], log: SensorLog, *settings: Any) -> str:
    """The hash by which a checkpoint is matched to its training."""
    model = log.model
    parts = [[form.model_dump() for form in forms], log.names, log.spans, settings]
    parts += [model.state_names, model.sample, model.elements, model.points]
    digest = hashlib.sha256(json.dumps(parts, default=float).encode())
    for array in (log.dae_rows, np.nan_to_num(log.readings, nan=np.inf)):
        digest.update(array.tobytes())
    return digest.hexdigest()


def _known_starts(model: DiscreteModel, starts: Any, episodes: int) -> list[dict[str, Any]]:
    if starts is None:
        return []
    if not isinstance(starts, list | tuple) or len(starts) not in (0, episodes):
        raise InputError(
            f"starts must be a list with an initial state for each of the {episodes} episodes, "
            "not " + (f"{len(starts)}" if isinstance(starts, list | tuple) else described(starts))
        )
    known = [numbers_by_name(model, each, "each entry of starts") for each in starts]
    for name, value in (pair for each in known for pair in each.items()):
        as_number(value, f"starts: the state {name}")
    return known


def learn_terms(
    physics: System | Any,
    data: Data,
    unknown: Mapping[str, Sequence[Any]] | None = None,
    *,
    units: int = 6,
    starts: Sequence[Mapping[str, float]] = (),
    held_out: float = 0.2,
    refit: bool = False,
    margin: float = 0.1,
    seed: int = 0,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    origin: str = "",
) -> Any:
    """Learn unknown terms of a first-principles model from measurements, with neural networks.

    Each unknown parameter becomes a small network of other model quantities, which makes the model
    a universal differential equation. The networks are trained through the model's equations by
    multiple shooting. See docs/how-to/learning.md.

    Args:
        physics: The first-principles model: a `System`, or a `Scenario`, whose imperfect model is
            then used.
        data: A sensor log, in any form that `fit_parameters` takes. The measurements may be noisy,
            and may have gaps and outliers. The initial states need not be known.
        unknown: A mapping from the name of each unknown parameter to a list of the quantities that
            it may depend on. With an empty list, the parameter is fitted as a constant. A scenario
            has default terms.
        units: The number of tanh units in each network's hidden layer, from 1 to 64.
        starts: For each episode, a mapping with the initial states that are known exactly.
        held_out: The fraction of the data that is held out for validation, from 0 to 0.5.
        refit: Whether to train on the held-out data too, after the validation.
        margin: How far a term is extrapolated beyond the training data, as a fraction of each
            argument's range. Further out, the term fades to its first-principles value.
        seed: The seed of the networks' initial weights.
        out: A folder in which to save the model. It holds a checkpoint while the training runs.
        resume: Whether to continue an interrupted training from the checkpoint in `out`.
        overwrite: Whether to replace a model that is already saved in `out`. The old model is kept
            until the new one is complete.
        progress: Whether to show a progress bar.
        origin: A description of the data, which is saved with the model. The default is the name of
            the data file.

    Returns:
        A `HybridSystem`, or a `HybridModel` if `physics` is a scenario. Its `report()` gives the
        validation errors and any problems found.

    Raises:
        InputError: An argument is invalid, or the log has too few measurements, an unknown column,
            or a column that seems to be in the wrong unit.
        SolveError: The model cannot be simulated over a part of the data.

    Example:
        The model of a tank has an outflow proportional to the level, but the true outflow is
        proportional to its square root. So the true `valve` is 0.5 at a level of 4.

        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo.dae import ContinuousSet, DerivativeVar
        >>> m = pyo.ConcreteModel()
        >>> m.time = ContinuousSet(bounds=(0, 1))
        >>> m.level, m.pump = pyo.Var(m.time, initialize=1), pyo.Var(m.time, bounds=(0, 3))
        >>> m.valve = pyo.Param(initialize=1.0, mutable=True)
        >>> m.power = pyo.Param(initialize=1.0, mutable=True)
        >>> m.rise = DerivativeVar(m.level)
        >>> m.tank = pyo.Constraint(
        ...     m.time, rule=lambda m, t: m.rise[t] == m.pump[t] - m.valve * m.level[t] ** m.power
        ... )
        >>> tank = pccopt.System(m, m.time, inputs=[m.pump], sample=0.5)
        >>> random = np.random.default_rng(0)
        >>> pump = np.repeat(random.uniform(0.8, 2.8, 12), 10)
        >>> level = tank.with_parameters(power=0.5).rollout([1.0], {"pump": pump})[:-1, 0]
        >>> log = {"pump": pump, "level": np.append(1.0, level) + random.normal(0, 0.01, 120)}
        >>> hybrid = pccopt.learn_terms(tank, log, {"valve": ["level"]}, units=3)
        >>> print(hybrid.term("valve", {"level": 4.0}).round(2))
        0.5
    """
    options = _Options(units=units, held_out=held_out, refit=refit, margin=margin, seed=seed)
    require_type(origin, str, "origin", "text")
    require_type(starts, Sequence | Mapping | None, "starts", "a list with a dict for each episode")
    check_flag(resume, "resume")
    if resume and out is None:
        raise InputError("resuming needs the training's folder (--out)")
    given = physics_of(physics, "physics")
    if isinstance(data, str | os.PathLike):
        origin = origin or Path(data).name
    with (
        contextlib.nullcontext()
        if out is None
        else computing(as_path(out, "out"), TRAINING, overwrite, resume)
    ) as folder:
        terms = _learn(
            given, data, unknown, starts, options, origin,
            checkpoint=folder / _CHECKPOINT if folder else None, resume=resume, progress=progress,
        )  # fmt: skip
        hybrid = given.with_terms(terms)
        if folder:
            hybrid.save(folder, overwrite=True)
    return hybrid


def _learn(
    physics: Physics,
    data: Data,
    unknown: Mapping[Any, Sequence[Any]] | None,
    starts: Any,
    options: _Options,
    origin: str,
    *,
    checkpoint: Path | None,
    resume: bool,
    progress: bool,
) -> LearntTerms:
    model, parameters, default_terms = physics.for_terms()
    forms = _forms(model, default_terms if unknown is None else unknown)
    log = CheckedLog(model, data)
    starts = _known_starts(model, starts, len(log.spans))
    if log.stuck:
        warnings.warn(log.stuck_note, DataWarning, stacklevel=3)
    trainable = TrainableModel(_scaled_to(log), forms, options.units, log.names)
    fitted, held = log.split(options.held_out)
    needed, found = max(_FEWEST_SAMPLES, trainable.size), log.samples_read(fitted)
    if found < needed:
        raise InputError(
            f"the log has too little in it: {found} samples with a measurement are available for "
            f"training, and {needed} are needed for {trainable.size} weights; record a longer "
            "log, or use fewer terms or units"
        )
    trajectory, refit = Trajectory(trainable, log, starts), options.refit and options.held_out > 0
    training = TrainingRounds(trajectory, fitted, refit, options.seed)
    identity = _identity(forms, log, options.model_dump(), starts)
    with (
        serial_blas(),
        tqdm(total=len(training.rounds) + 1, unit="round", disable=not progress) as bar,
    ):
        bar.set_description("initial guess")
        log.check_units(trajectory.initial_guess(training.rounds[0].length))
        guessed = trajectory.with_weights(np.zeros(trainable.size))
        if resume and checkpoint is not None and checkpoint.exists():
            training.restore(checkpoint, identity)
        bar.set_description("training")
        bar.update(int(training.memory["done"]))
        while training.memory["done"] < len(training.rounds):
            training.advance(bar.refresh)
            if checkpoint is not None:
                training.save(checkpoint, identity)
            bar.update()
        memory, rows = training.memory, rows_of(training.spans())
        if memory["unsolved"] > _MOST_UNSOLVED * len(rows):
            raise SolveError(
                f"the model has no solution in {memory['unsolved']} of the {len(rows)} samples, "
                "so the fit is not valid; check the inputs, or give the model more collocation "
                "elements"
            )
        bar.set_description("held-out error")
        candidates = {"physics": guessed.weights, "fit": memory["fit"], "hybrid": memory["hybrid"]}
        errors, by_sensor = held_out_errors(guessed, held, candidates)
        bar.update()
    terms, notes = terms_with_bands(trajectory, rows, memory["covariance"], options.margin)
    for name, noise in zip(log.names, memory["noise"].tolist(), strict=True):
        by_sensor.setdefault(name, {})["fitted"] = None if np.isnan(noise) else noise
    card = TermsCard(
        sample=model.sample,
        elements=model.elements,
        points=model.points,
        state_names=list(model.state_names),
        physics=parameters,
        terms=[term.form for term in terms],
        training={"data": origin, "samples": len(rows), **options.model_dump()},
        errors=errors,
        sensors=by_sensor,
        findings=findings(log, forms, by_sensor, int(memory["unsolved"])) + notes,
    )
    return LearntTerms(card, terms)
