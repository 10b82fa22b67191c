"""Unknown terms of a model, learnt through its equations from whatever was measured."""

import copy
import hashlib
import json
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field
from tqdm import tqdm

from pccopt.arguments import as_number, by_name, described
from pccopt.arrays import Array
from pccopt.errors import DataWarning, InputError, SolveError
from pccopt.estimation.checks import check_model, numbers_by_name
from pccopt.estimation.cross_validation import findings, held_out_errors, surveyed
from pccopt.estimation.initial_states import fit_initial_state
from pccopt.estimation.prediction import Predictor
from pccopt.estimation.records import Data
from pccopt.estimation.sensor_log import SensorLog, rows_of
from pccopt.estimation.shooting import Piece
from pccopt.estimation.state_trajectory import Course, Round, deviations, unsolved
from pccopt.estimation.stuck_sensors import without
from pccopt.estimation.trainable_model import Opened
from pccopt.files import check_format, replacing
from pccopt.hybrid.learnt import LearntTerms, TermsCard
from pccopt.hybrid.terms import Argument, Form
from pccopt.settings import Settings
from pccopt.system.model import DiscreteModel
from pccopt.threads import serial_blas

CHECKPOINT_FORMAT = 1
# The rounds of the plain fit, and those of the networks. Short, loosely tied segments find the
# valley, and long ones then fit the open-loop error.
_APPROACH = (Round(8, 0.03, 15), Round(8, 0.01, 30), Round(64, 0.003, 30), Round(1024, 0.003, 45))
_ANY_SYSTEM = (_APPROACH, (*_APPROACH, *_APPROACH[-1:] * 2))
# A bundled plant needs no approach, and each trial on it takes seconds.
_STABLE_PLANT = (
    (Round(72, None, 3), Round(72, None, 2)),
    (Round(72, None, 3, hidden=False), Round(72, None, 4), Round(72, None, 4)),
)
# Prior deviations: of a term's offset, of its hidden layer, and at first of its last layer.
_OFFSET, _HIDDEN, _OUTER = 3.0, 2.0, 0.3
# The damping with which new weights begin, as the errors are far from linear in them.
_CAUTIOUS = 1e3
_FEWEST_SAMPLES = 20
# More than this share of the samples without a solution, and a fit means nothing.
_MOST_UNSOLVED = 0.02


class Options(Settings):
    units: int = Field(ge=1, le=64)
    held_out: float = Field(ge=0, le=0.5)
    refit: bool
    margin: float = Field(ge=0)
    seed: int = Field(ge=0, lt=2**32)


def _forms(model: DiscreteModel, unknown: Mapping[Any, Sequence[Any]]) -> list[Form]:
    if not isinstance(unknown, Mapping) or not unknown:
        raise InputError("give the unknown terms as a mapping from each to what it may depend on")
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


class _Training:
    """A plain fit of one constant for each term, and then the networks from there."""

    def __init__(self, course: Course, fitted: list[Piece], options: Options) -> None:
        self.course, self._fitted, self._options = course, fitted, options
        opened = self._opened = course.opened
        plain, rounds = _STABLE_PLANT if opened.model.known_stable else _ANY_SYSTEM
        self._networks = [i for i, form in enumerate(opened.forms) if form.arguments]
        self.rounds = [*plain, *rounds * bool(self._networks)]
        self._plain_rounds, self._judged = len(plain), len(self.rounds)
        self.rounds += rounds[-1:] * 2 * bool(options.refit and options.held_out)
        spreads = np.full(opened.size, _OFFSET)
        for term, form in enumerate(opened.forms):
            spreads[opened.hidden(term)], spreads[opened.outer(term)] = _HIDDEN, _OUTER
            spreads[opened.offsets[term]] *= 1 if form.positive else 10
        # All that a later round needs of the earlier ones, besides the course.
        self.memory: dict[str, Any] = {"done": 0, "length": rounds[0].length, "spreads": spreads}

    def pieces(self) -> list[Piece]:
        everything = self.memory["done"] >= self._judged and len(self.rounds) > self._judged
        return self.course.log.split(0)[0] if everything else self._fitted

    def advance(self, tick: Any) -> None:
        course, opened, memory = self.course, self._opened, self.memory
        done = int(memory["done"])
        if done == self._plain_rounds and self._networks:
            self._begin_networks()
        step, pieces, length = self.rounds[done], self.pieces(), int(memory["length"])
        if step.length > length:
            step = step._replace(length=course.longest_sound(pieces, length, step.length))
        free = opened.offsets if done < self._plain_rounds else np.arange(opened.size)
        if not step.hidden:
            free = np.setdiff1d(free, np.concatenate([opened.hidden(i) for i in self._networks]))
        segments, path, found = course.fit(pieces, step, free, memory["spreads"][free], tick)
        if not step.hidden:
            course.damping = _CAUTIOUS
        covariance = np.zeros((opened.size, opened.size))
        covariance[np.ix_(free, free)] = found
        memory |= {"done": done + 1, "length": step.length, "covariance": covariance}
        memory |= {"noise": deviations(path.errors), "unsolved": unsolved(segments, path)}
        if done < self._plain_rounds:
            memory["fit"] = course.weights.copy()
        else:
            self._weigh_evidence(covariance)
        if done < self._judged:
            memory["hybrid"] = course.weights.copy()

    def _begin_networks(self) -> None:
        from pccopt.hybrid.learning import first_weights  # PyTorch is slow to import

        course, opened, model = self.course, self._opened, self._opened.model
        if model.known_stable:
            values = {
                form.name: float(
                    np.clip(
                        form.applied(form.physics, offset), *model.parameter_range(form.name)[:2]
                    )
                )
                for form, offset in zip(opened.forms, course.weights[opened.offsets], strict=True)
            }
            course.settle(model.with_parameters(**values))
        course.follow_readings()
        rows, scaling = rows_of(self._fitted), []
        for values_met in opened.arguments(course.states[rows], course.log.plain[rows]):
            mean, spread = np.nanmean(values_met, axis=0), np.nanstd(values_met, axis=0)
            still = np.where(mean == 0, 1, 0.05 * np.abs(mean))
            scaling += np.transpose([mean, np.where(spread > 1e-6 * still, spread, still)]).tolist()
        self.memory["scaling"] = np.array(scaling)
        self._scale_arguments()
        for term in self._networks:
            seed = self._options.seed * len(opened.forms) + term
            drawn = first_weights(len(opened.forms[term].arguments), opened.units, seed)
            course.weights[opened.spans[term][:-1]] = drawn[:-1]
        course.damping = _CAUTIOUS

    def _scale_arguments(self) -> None:
        moments = iter(self.memory["scaling"].tolist())
        for number, form in enumerate(self._opened.forms):
            arguments = [
                each.replace(mean=mean, scale=scale)
                for each, (mean, scale) in zip(form.arguments, moments, strict=False)
            ]
            self._opened.forms[number] = form.replace(arguments=arguments)

    def _weigh_evidence(self, covariance: Array) -> None:
        """MacKay's rule, which shrinks a network that the data do not call for to a constant."""
        spreads = self.memory["spreads"]
        for outer in map(self._opened.outer, self._networks):
            before = spreads[outer[0]]
            settled = max((1 - covariance[outer, outer] / before**2).sum(), 1e-3)
            wanted = np.sqrt((self.course.weights[outer] ** 2).sum() / settled)
            spreads[outer] = np.clip(wanted, before / 4, 4 * before)

    def save(self, path: Path, identity: str) -> None:
        course = self.course
        own = {key: getattr(course, key) for key in ("weights", "states", "centres", "damping")}
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez(file, format=CHECKPOINT_FORMAT, identity=identity, **own, **self.memory)

    def restore(self, path: Path, identity: str) -> None:
        try:
            with np.load(path, allow_pickle=False) as stored:
                check_format(int(stored["format"]), CHECKPOINT_FORMAT, path)
                same, memory = str(stored["identity"]) == identity, dict(stored)
            for key in ("weights", "states", "centres", "damping") if same else ():
                setattr(self.course, key, memory.pop(key))
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path} is no checkpoint of a training, or it is damaged") from None
        if not same:
            raise InputError(f"{path} belongs to a training with other data, terms or settings")
        self.memory = {k: v for k, v in memory.items() if k not in ("format", "identity")}
        if "scaling" in self.memory:
            self._scale_arguments()


def _identity(opened: Opened, log: SensorLog, *settings: Any) -> str:
    model = opened.model
    parts = [[form.model_dump() for form in opened.forms], log.names, log.episodes, settings]
    parts += [model.state_names, model.sample, model.elements, model.points]
    digest = hashlib.sha256(json.dumps(parts, default=float).encode())
    for array in (log.plain, np.nan_to_num(log.readings, nan=np.inf)):
        digest.update(array.tobytes())
    return digest.hexdigest()


def _check_enough(log: SensorLog, fitted: list[Piece], weights: int) -> None:
    needed, found = max(_FEWEST_SAMPLES, weights), log.samples_read(fitted)
    if found < needed:
        raise InputError(
            f"the log has too little in it: {found} samples with a reading are left to fit, and "
            f"{needed} are needed for {weights} weights; log for longer, or learn less"
        )


def _is_blank(value: Any) -> bool:
    return isinstance(value, float) and np.isnan(value)


def _known_starts(model: DiscreteModel, starts: Any, episodes: int) -> list[dict[str, Any]]:
    """From a list with a mapping for each episode, or from a table with a row for each."""
    if starts is None:
        return []
    columns = None if isinstance(starts, list | tuple | Mapping) else by_name(starts, "starts")
    if columns and all(np.ndim(each) == 1 for each in columns.values()):
        starts = [
            {name: value for name, value in zip(columns, row, strict=True) if not _is_blank(value)}
            for row in zip(*columns.values(), strict=True)
        ]
    if not isinstance(starts, list | tuple) or len(starts) not in (0, episodes):
        raise InputError(
            f"starts must be a list with a start for each of the {episodes} episodes, not "
            + (f"{len(starts)}" if isinstance(starts, list | tuple) else described(starts))
        )
    known = [numbers_by_name(model, each, "each entry of starts") for each in starts]
    for name, value in (pair for each in known for pair in each.items()):
        as_number(value, f"starts: the state {name}")
    return known


def learn(
    model: DiscreteModel,
    data: Data,
    unknown: Mapping[Any, Sequence[Any]],
    options: Options,
    *,
    starts: Sequence[Mapping[str, float]],
    checkpoint: Path | None,
    resume: bool,
    progress: bool,
    origin: str,
    physics: dict[str, Any],
) -> LearntTerms:
    forms, log = _forms(model, unknown), SensorLog(model, data)
    starts = _known_starts(model, starts, len(log.episodes))
    if log.stuck:
        warnings.warn(log.stuck_note(), DataWarning, stacklevel=3)
    opened = Opened(log.scaled_model(), forms, options.units, log.names)
    fitted, held = log.split(options.held_out)
    _check_enough(log, fitted, opened.size)
    course = Course(opened, log, starts)
    training = _Training(course, fitted, options)
    identity = _identity(opened, log, options.model_dump(), [dict(each) for each in starts])
    with (
        serial_blas(),
        tqdm(total=len(training.rounds) + 1, unit="round", disable=not progress) as bar,
    ):
        bar.set_description("first guess")
        log.check_units(course.guess(training.rounds[0].length))
        guessed = copy.copy(course)
        guessed.states = course.states.copy()
        if resume and checkpoint is not None and checkpoint.exists():
            training.restore(checkpoint, identity)
        bar.set_description("training")
        while (done := int(training.memory["done"])) < len(training.rounds):
            bar.update(done - bar.n)
            training.advance(bar.refresh)
            if checkpoint is not None:
                training.save(checkpoint, identity)
        memory, rows = training.memory, rows_of(training.pieces())
        if memory["unsolved"] > _MOST_UNSOLVED * len(rows):
            raise SolveError(
                f"the model has no solution in {memory['unsolved']} of the {len(rows)} samples, so "
                "the fit means nothing; check the inputs, or give the model more elements"
            )
        bar.update(done - bar.n)
        bar.set_description("held-out error")
        rivals = {
            "physics": np.zeros(opened.size),
            "fit": memory["fit"],
            "hybrid": memory["hybrid"],
        }
        errors, by_sensor = held_out_errors(guessed, held, rivals)
        bar.update()
    terms, doubts = surveyed(course, rows, memory["covariance"], options.margin)
    for name, noise in zip(log.names, memory["noise"].tolist(), strict=True):
        by_sensor.setdefault(name, {})["fitted"] = None if np.isnan(noise) else noise
    card = TermsCard(
        sample=model.sample,
        elements=model.elements,
        points=model.points,
        state_names=list(model.state_names),
        physics=physics,
        terms=[term.form for term in terms],
        training={"data": origin, "samples": len(rows), **options.model_dump()},
        errors=errors,
        sensors=by_sensor,
        findings=findings(log, forms, by_sensor, int(memory["unsolved"])) + doubts,
    )
    return LearntTerms(card, terms)


def fit_start(model: DiscreteModel, data: Data) -> Array:
    """The state at the first row of a short log that explains its readings best.

    Outliers count for little, and the readings of a stuck sensor are left out.

    Args:
        model: A system or a model of a bundled plant, with or without learnt terms.
        data: One episode, in any form that `fit_parameters` takes.

    Returns:
        The state, in the order of `state_names`. On a system, a `DataWarning` names any state that
        the data cannot determine.

    Raises:
        InputError: The data hold several episodes, no reading, or an unknown column.
        SolveError: The model has no solution over the data.
    """
    check_model(model)
    if model.correction is not None:
        raise InputError(
            "a start is fitted through the equations alone; pass the model's `physics`"
        )
    log = SensorLog(model, data)
    if len(log.episodes) > 1 or not log.samples_read(log.episodes):
        raise InputError("a start is fitted to one episode, with readings after its first row")
    if log.stuck:
        warnings.warn(log.stuck_note(), DataWarning, stacklevel=2)
    # Constant readings alone may well be those of a steady state.
    if np.isfinite((sound := without(log.readings, log.stuck))[1:]).any():
        log.readings = sound
    if model.known_stable:
        course, whole = Course(Opened(model, [], 1, log.names), log), Round(len(sound), None, 20)
        course.guess(whole.length)
        for _ in range(3):  # an outlier pulls less as the estimate of the noise falls
            segments, path, _ = course.fit(log.episodes, whole)
        start = None if unsolved(segments, path) else path.starts[0]
    else:
        start = model.initial_state().copy()
        with serial_blas():
            found = fit_initial_state(Predictor(model, log.records, log.names, ()), log.readings)
        start[: len(found)] = found
    dae = model.equations.dae
    state = None if start is None else dae.consistent(start, log.plain[0], model.sample)
    if state is None:
        raise SolveError("the model has no solution over these data from any start that was tried")
    return state
