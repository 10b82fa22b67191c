"""Parameters fitted to logged data, with confidence intervals."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from pccopt.arguments import as_integer, as_number
from pccopt.arrays import Array, Mask
from pccopt.errors import DataWarning, InputError, SolveError, suggest
from pccopt.estimation.checks import check_model, numbers_by_name, parameter_names
from pccopt.estimation.fit_iterate import FitIterate
from pccopt.estimation.initial_states import fit_with_initial_states
from pccopt.estimation.intervals import SIGNIFICANCE, collocation_bias, intervals
from pccopt.estimation.prediction import Predictor
from pccopt.estimation.records import Data, episodes_of
from pccopt.estimation.search import stalled, unexplained
from pccopt.estimation.sensor_log import SensorLog, logged_names
from pccopt.estimation.stuck_sensors import describe, stuck_runs, suspect_runs, without
from pccopt.estimation.transitions import Transitions
from pccopt.system.model import DiscreteModel
from pccopt.threads import serial_blas

# The share of a parameter by which the collocation may bias it without a warning.
_MOST_BIAS = 5e-3
# A residual of this many robust standard deviations is a gross outlier.
_OUTLIER = 15.0


@dataclass(frozen=True)
class Fit:
    """The result of `fit_parameters`.

    Attributes:
        values: The best value of each parameter.
        intervals: Their 95 % confidence intervals, infinite where the data say nothing.
        residual_rms: The RMS prediction error of each measured quantity.
    """

    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    residual_rms: dict[str, float]


def fit_parameters(
    model: DiscreteModel,
    data: Data,
    keys: Sequence[Any],
    *,
    skip_hours: float = 0.0,
    skip_samples: int = 0,
    noise: Mapping[Any, float] | None = None,
) -> Fit:
    """Estimate parameters by the output-error method: least squares on open-loop predictions.

    On a system, each episode's initial state is estimated with the parameters. On a bundled plant
    an episode starts from its first row if that holds every state, and else from the steady state
    at its first conditions. If that is not how it began, skip its first part.

    Args:
        model: A system, or a model of a bundled plant. Its parameters are the initial guess.
        data: A `Dataset`, a file or a `TableFile`, a table with named columns (a mapping, a
            DataFrame or a structured array), or a list of those for as many episodes. Row k holds
            the readings at one time, with NaN for those that are missing, and the inputs and
            disturbances that then last for one sample. A column may be any variable or expression
            of the model, and `time` is checked against the sample.
        keys: The parameters to fit, as names or components.
        skip_hours: How much of each episode of a `Dataset` is left out of the errors.
        skip_samples: The same, for any data.
        noise: The standard deviation of some sensors' readings, by name. That of the others is
            estimated from their residuals.

    Returns:
        The values, their intervals and the residuals. A `DataWarning` names each problem,
        such as a stuck sensor or a parameter that the data cannot determine.

    Raises:
        InputError: A name is unknown, or the data are not on the model's sample or hold no reading.
        SolveError: The model has no solution over a part of the data.
    """
    check_model(model)
    names = parameter_names(model, keys, "keys")
    if not names:
        raise InputError("keys must name at least one parameter to fit")
    for name, value in zip(names, model.constants(names), strict=True):
        lower, upper, _ = model.parameter_range(name)
        if lower == upper:
            raise InputError(f"keys: the bounds of {name} leave it no room, at {value:g}")
    skip_hours = as_number(skip_hours, "skip_hours", at_least=0)
    skipped = as_integer(skip_samples, "skip_samples", at_least=0)
    if skip_hours and not isinstance(data, Transitions) and model.time_unit != "s":
        raise InputError("a system's unit of time is not known; use skip_samples")
    skipped = max(skipped, round(skip_hours * 3600 / model.sample))
    predictor, notes = _predictor(model, data, names, skipped)
    with serial_blas():
        found = _fit(predictor, _given_noise(predictor, noise), skipped, notes)
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return found


def _predictor(
    model: DiscreteModel, data: Data, keys: Sequence[str], skipped: int
) -> tuple[Predictor, list[str]]:
    episodes, notes = episodes_of(model, data), []
    logged = logged_names(model, episodes)
    names = list(filter(model.is_informative, logged))
    unused = ", ".join(name for name in logged if name not in names)
    # A log of every state needs them all to start from.
    if unused and not {*logged} >= {*model.state_names}:
        notes.append(f"a fit does not use {unused}, which its model cannot follow in a log")
    episodes = [each for each in episodes if len(each.conditions) > 1 + skipped]
    if not (names and episodes):
        raise InputError(
            "the data hold no measured differential state after their first row and what is skipped"
        )
    return Predictor(SensorLog(model, episodes, names), keys), notes


def _given_noise(predictor: Predictor, noise: Any) -> Array:
    found, names = np.full(len(predictor.log.names), np.nan), predictor.log.names
    for name, given in numbers_by_name(predictor.model, noise, "noise").items():
        if name not in names:
            raise InputError(f"noise has {name!r}, which is not fitted; {suggest(name, names)}")
        found[names.index(name)] = as_number(given, f"the noise of {name}", above=0)
    return found


def _listed(names: Sequence[str], chosen: Mask) -> str:
    return " and ".join(name for name, on in zip(names, chosen, strict=True) if on)


def _fitted_readings(predictor: Predictor, logged: Array, noise: Array, skipped: int) -> Array:
    later = (predictor.log.row_in_episode > skipped)[:, None] & np.isfinite(logged)
    # Of a sensor that is read in first rows alone, nothing shows the noise.
    first = (predictor.log.row_in_episode == 0)[:, None] & (later.any(axis=0) | np.isfinite(noise))
    return np.where((later | (first & (not skipped))) & predictor.predictable, logged, np.nan)


def _fit(predictor: Predictor, noise: Array, skipped: int, notes: list[str]) -> Fit:
    """Fit without the readings of stuck sensors, and with no noise that the data contradict."""
    logged, names = predictor.log.readings, predictor.log.names
    every = _fitted_readings(predictor, logged, noise, skipped)
    if np.isnan(every).all():
        raise InputError("the data hold no reading after their first row and what is skipped")
    if (blank := np.isnan(logged).all(axis=0)).any():
        notes.append(f"the data hold no reading of {_listed(names, blank)}")

    def fit(valid: Array) -> tuple[FitIterate, list[str]]:
        readings = _fitted_readings(predictor, valid, noise, skipped)
        return fit_with_initial_states(predictor, valid, readings, noise)

    runs = suspect_runs(logged)
    unknowns = len(predictor.keys) + len(predictor.state_names)
    has_enough = not runs or np.isfinite(without(every, runs)).sum() > min(unknowns, 10) + 1
    best, remarks = fit(without(logged, runs) if has_enough else logged)
    if runs and has_enough:
        stuck = stuck_runs(logged, runs, best.problem.predict(best.unknowns[None])[0])
        if len(stuck) < len(runs):
            best, remarks = fit(without(logged, stuck))
        runs = stuck
    if runs:
        outcome = "those readings are left out" if has_enough else "too little else is left to fit"
        notes.append(f"{describe(runs, names)}, as a dead or stuck sensor does; {outcome}")
    if best.failures:
        raise SolveError(
            "the model has no solution over a part of the data, so the fit means nothing; "
            "check the inputs there, or give the model more elements"
            + "".join(f"; {note}" for note in notes)
        )
    squares = ((best.errors / noise) ** 2).sum(axis=0)
    understated = scipy.special.chdtrc(best.influence.freedom.clip(min=1), squares) < SIGNIFICANCE
    if understated.any():
        notes.append(
            f"the residuals of {_listed(names, understated)} exceed the noise that was given, so "
            "that is estimated instead"
        )
        noise[understated] = np.nan
        best, remarks = fit(without(logged, runs) if has_enough else logged)
    notes += _outliers(best) + remarks
    return _result(best, has_enough, notes)


def _outliers(best: FitIterate) -> list[str]:
    """A warning on each sensor's worst reading, if that is a gross outlier."""
    problem, sizes = best.problem, np.abs(best.errors)
    usual = problem.rms(best.errors, robust=True)
    is_gross = sizes.max(axis=0) > np.maximum(_OUTLIER * usual, problem.std + problem.least_noise)
    return [
        f"{name} reads {problem.readings[row, sensor]:.6g} in row {row}, far from the fit, and "
        "least squares follows such outliers; replace them with NaN"
        for sensor, (name, row) in enumerate(
            zip(problem.predictor.log.names, sizes.argmax(axis=0), strict=True)
        )
        if is_gross[sensor]
    ]


def _result(best: FitIterate, has_enough: bool, notes: list[str]) -> Fit:
    problem, count = best.problem, best.problem.count
    keys, names, values = problem.predictor.keys, problem.predictor.log.names, best.unknowns[:count]
    if (poor := unexplained(best)).any():
        notes.append(
            f"the model does not explain the readings of {_listed(names, poor)}; check the sensor, "
            "its unit, the model's form and the initial guess"
        )
    # The search only approaches a bound, so a parameter ends on one if its next step would cross.
    bounds, sizes, pull = (
        problem.bounds[:, :count],
        best.sizes[:count],
        best.coordinate_steps[:count],
    )
    nearest = np.where(pull < 0, *bounds)
    if (bounded := np.abs(nearest - values) < np.minimum(np.abs(pull), 1e-2 * sizes)).any():
        notes.append(
            f"{_listed(keys, bounded)} ended on a bound, so the model does not explain these data; "
            "check their units, or fit other parameters"
        )
    if has_stalled := stalled(best):
        notes.append("the fit stalled short of an optimum; try another initial guess")
    ends = np.outer([-np.inf, np.inf], np.ones(count))
    if has_enough and not has_stalled:
        ends, bias = intervals(best), collocation_bias(best)
        widths = np.abs(ends - values).max(axis=0)
        guessed = np.abs(problem.guess[:count])
        vague = np.isinf(widths) | ((widths > np.maximum(np.abs(values), guessed)) & (guessed > 0))
        if vague.any():
            notes.append(
                f"the data cannot determine {_listed(keys, vague)}; add a sensor, move the inputs "
                "more, or fit fewer parameters"
            )
        if (biased := np.abs(bias) > np.maximum(widths, _MOST_BIAS * sizes)).any():
            notes.append(
                "the collocation is too coarse for these data, and biases "
                f"{_listed(keys, biased)}; give the model more elements or points"
            )
        ends += [np.minimum(bias, 0), np.maximum(bias, 0)]
    # A sensor that was left out is scored on all its readings.
    misses = problem.predict(best.unknowns[None])[0] - problem.predictor.log.readings
    others = np.sqrt((np.ma.masked_invalid(misses) ** 2).mean(axis=0).filled(0))
    rms = np.where(problem.used.any(axis=0), problem.rms(best.errors), others)
    return Fit(
        dict(zip(keys, values.tolist(), strict=True)),
        dict(zip(keys, zip(*ends.tolist(), strict=True), strict=True)),
        dict(zip(names, rms.tolist(), strict=True)),
    )
