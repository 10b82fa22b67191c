"""Initial states: which of them a parameter fit estimates, and their estimate from a short log."""

import warnings

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.errors import DataWarning, InputError, SolveError
from pccopt.estimation.checks import check_model
from pccopt.estimation.defaults import Round, defaults_of
from pccopt.estimation.fit_iterate import RANK_TOLERANCE, FitIterate, minimise
from pccopt.estimation.intervals import half_widths, is_rejected
from pccopt.estimation.log_checks import CheckedLog
from pccopt.estimation.output_error import Estimate, OutputError
from pccopt.estimation.prediction import Predictor
from pccopt.estimation.records import Data
from pccopt.estimation.search import score, search, stalled, unexplained
from pccopt.estimation.sensor_log import SensorLog
from pccopt.estimation.state_trajectory import Trajectory
from pccopt.estimation.stuck_sensors import without
from pccopt.estimation.trainable_model import TrainableModel
from pccopt.system.model import DiscreteModel
from pccopt.threads import serial_blas

_MOST_ELEMENTS = 1000


def _first_readings(predictor: Predictor, readings: Array) -> Array:
    """Of each differential state in each episode, or NaN."""
    found = np.full((len(predictor.log.slices), len(predictor.state_names)), np.nan)
    for name, column in zip(predictor.log.names, readings.T, strict=True):
        for episode, rows in enumerate(
            predictor.log.slices if name in predictor.state_names else ()
        ):
            read = column[rows][np.isfinite(column[rows])]
            found[episode, predictor.state_names.index(name)] = read[0] if len(read) else np.nan
    return found


def _stated(predictor: Predictor) -> Mask:
    """The states that the model fixes at the first time, or gives an initial condition."""
    equations = predictor.model.equations
    catalogue = equations.parsed.catalogue
    entries = [
        catalogue.entries[name].get(catalogue.time.first()) for name in predictor.state_names
    ]
    fixed = np.array([entry is not None and entry.fixed for entry in entries], dtype=bool)
    return fixed | np.isin(predictor.state_names, equations.conditioned_states)


def _dependence(predictor: Predictor, parameters: Array) -> Mask:
    """Whether each fitted parameter moves each initial state, at the guess or near it."""
    count, steps = len(parameters), 1e-3 * np.where(parameters == 0, 1, parameters)
    found = np.zeros((count, len(predictor.state_names)), dtype=bool)
    for near in (parameters, parameters + steps):
        starts = predictor.model_starts(near + np.eye(count + 1, count, k=-1) * steps)
        moved = np.abs(starts[1:] - starts[0]) > 1e-9 * np.abs(starts[0])
        found |= moved[:, : found.shape[1]]
    return found


def _names(predictor: Predictor, states: Mask) -> str:
    names = [predictor.state_names[i] for i in np.flatnonzero(states.any(axis=0))]
    return ", ".join(names[:6]) + ", ..." * (len(names) > 6)


def fit_with_initial_states(
    predictor: Predictor, logged: Array, readings: Array, noise: Array
) -> tuple[FitIterate, list[str]]:
    """The best fit, and what the user should know of its initial states.

    A measured state is estimated, as its first reading is noisy. So is one that is not measured,
    unless the data cannot tell it from the parameters. What the model states of an unmeasured
    state, or ties to a fitted parameter, holds unless the data contradict it.

    Args:
        predictor: The model, the episodes and the parameters to fit.
        logged: Every valid reading, from which the initial guess is taken.
        readings: Those of them that are fitted.
        noise: The standard deviation of each sensor, or NaN.
    """
    model, notes = predictor.model, []
    parameters = model.constants(predictor.keys)
    dependence = _dependence(predictor, parameters)
    tied = dependence.any(axis=0)
    # A parameter that is in no other equation would mean nothing if its states were set free.
    only_initial = ~np.isin(predictor.keys, model.equations.parameter_names)
    guess = Estimate(parameters, np.where(tied, np.nan, _first_readings(predictor, logged)))
    measured = np.isfinite(_first_readings(predictor, readings)) & ~tied
    stated = np.isnan(guess.states) & _stated(predictor)
    unknown = ~measured & ~stated

    def problem(start: Estimate, free: Mask) -> OutputError:
        return OutputError(predictor, readings, noise, start, free)

    free = measured | unknown
    best = search(problem(guess, free))
    sizes = np.abs(best.estimate.parameters)
    if unknown.any() and (vague := (widths := half_widths(best)) > 0.5 * sizes).any():
        held = search(problem(guess, measured))
        helped = vague & (3 * half_widths(held) < widths)
        if helped.any() and not is_rejected(held, best):
            best, free = held, measured
            keys = ", ".join(np.array(predictor.keys)[helped])
            notes.append(
                f"the data cannot tell {keys} from the initial value of "
                f"{_names(predictor, unknown)}, so the fit takes that initial value as exact; if "
                "it is exact, fix the variable at the first time point"
            )
    testable = stated & ~dependence[only_initial].any(axis=0)
    if testable.any():
        freed = search(problem(guess if best.failures else best.estimate, free | testable))
        if is_rejected(best, freed):
            best = freed
            notes.append(
                f"the data contradict the model's initial value of {_names(predictor, testable)}, "
                "so the fit estimates it"
            )
    return best, notes


def _unknown_start(log: SensorLog) -> Array | None:
    """By a multi-start search, under Cauchy's loss. None if the model has no solution.

    The grid is refined until the result is that of the equations, however fast a state is.
    """
    predictor = Predictor(log, ())
    readings = np.where(predictor.predictable, log.readings, np.nan)
    noise = np.full(len(predictor.log.names), np.nan)
    guess = Estimate(np.empty(0), _first_readings(predictor, log.readings))
    free = np.ones(guess.states.shape, dtype=bool)
    best = search(OutputError(predictor, readings, noise, guess, free), robust=True)
    predictor = best.problem.predictor
    while 4 * predictor.model.elements <= _MOST_ELEMENTS:
        predictor = predictor.refined(4)
        finer = OutputError(predictor, readings, noise, guess, free)
        change = np.abs(finer.errors(best.unknowns[None])[0] - best.errors)
        if (change <= 0.1 * best.noise + 1e-6 * finer.std).all():
            break
        if best.failures:
            found = search(finer, robust=True)
        else:
            found = minimise(finer, minimise(finer, best.unknowns).unknowns, robust=True)
        failures, cost = score(finer, best.errors, robust=True)
        # Data that were made on the model's own grid fit it far better than any other.
        if score(finer, found.errors, robust=True) > (failures, cost + 2 * finer.used.sum()):
            break
        best = found
    if best.failures:
        return None
    std = np.sqrt(best.influence.state_variances)
    vague = (std > best.sizes) | (std * best.norms > 1 / RANK_TOLERANCE)
    poor = np.array(predictor.log.names)[unexplained(best) & (best.noise > 0.3 * best.problem.std)]
    for applies, text in (
        (vague.any(), f"the data cannot determine the initial {_names(predictor, vague[None])}"),
        (len(poor), f"no initial state was found that explains the readings of {', '.join(poor)}"),
        (stalled(best), "the search for the initial state stalled short of an optimum"),
    ):
        if applies:
            warnings.warn(text, DataWarning, stacklevel=3)
    return np.append(best.unknowns, log.model.initial_state()[len(best.unknowns) :])


def _nearly_steady_start(log: SensorLog) -> Array | None:
    """The maximum a posteriori estimate, with a prior about the model's `start_of_log`."""
    trajectory = Trajectory(TrainableModel(log.model, [], 1, log.names), log)
    whole = Round(len(log.readings), None, 20)
    trajectory.initial_guess(whole.length)
    for _ in range(3):  # an outlier pulls less as the estimate of the noise falls
        at = trajectory.fit(log.spans, whole).best
    return None if at.objective.segments.unsolved(at.simulation) else at.simulation.starts[0]


def fit_start(model: DiscreteModel, data: Data) -> Array:
    """Estimate the initial state of a short sensor log, by robust least squares.

    Outliers get little weight, and the measurements of a stuck sensor are left out.

    Args:
        model: A `System` or a model of a built-in capture plant, with or without learnt terms.
        data: One episode, in any form that `fit_parameters` takes.

    Returns:
        The state at the first row, with shape (states,), in the order of `state_names`. For a
        `System`, a `DataWarning` names any state that the data cannot determine.

    Raises:
        InputError: The data hold several episodes, no measurement or an unknown column, or the
            model has the residual networks of `train`.
        SolveError: The model cannot be simulated over the data.
    """
    check_model(model)
    if model.correction is not None:
        raise InputError(
            "fit_start cannot use the residual networks from `train`; pass the model's `physics`"
        )
    log = CheckedLog(model, data)
    if len(log.spans) > 1 or not log.samples_read(log.spans):
        raise InputError(
            "fit_start needs exactly one episode, with measurements after its first row"
        )
    if log.stuck:
        warnings.warn(log.stuck_note, DataWarning, stacklevel=2)
    # Constant readings alone may well be those of a steady state.
    if np.isfinite((valid := without(log.readings, log.stuck))[1:]).any():
        log.readings = valid
    with serial_blas():
        start = (_nearly_steady_start if defaults_of(model).steady_start else _unknown_start)(log)
    dae = model.equations.dae
    state = None if start is None else dae.consistent(start, log.dae_rows[0], model.sample)
    if state is None:
        raise SolveError(
            "the model has no solution over these data from any initial state that was tried; "
            "check the inputs and their units"
        )
    return state
