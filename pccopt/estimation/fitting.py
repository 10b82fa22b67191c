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
        values: The estimate of each parameter, by name, in the parameter's unit.
        intervals: The 95 % confidence interval `(lower, upper)` of each parameter. It is infinite
            if the data hold no information on the parameter.
        residual_rms: The RMS prediction error of each measured quantity, in the quantity's unit.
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
    """Estimate parameters by the output-error method: least squares on open-loop simulations.

    The data consist of episodes, each of which is one uninterrupted experiment. For a `System`, the
    initial state of each episode is estimated together with the parameters. For a built-in plant,
    an episode starts from its first row if that row holds every state, and otherwise from the
    steady state at its first inputs and disturbances. If the plant was not steady then, skip the
    first part of each episode. See docs/how-to/fitting.md.

    Args:
        model: A `System`, or a model of a built-in capture plant. Its current parameter values are
            the initial guess.
        data: A `Dataset`, a path or a `TableFile`, a table with named columns (a mapping, a
            DataFrame or a structured array), or a list of these with one entry for each episode.
            Row k holds the measurements at sample k, and the inputs and disturbances that are
            applied from then until the next row. A missing measurement is NaN. A column may be any
            variable or expression of the model. A `time` column is checked against the model's
            sample time.
        keys: The parameters to fit, as names or Pyomo components.
        skip_hours: The time at the start of each episode whose errors are not counted, in hours. It
            needs a `Dataset`, or a model whose time is in seconds.
        skip_samples: The number of samples at the start of each episode whose errors are not
            counted. It works with any data.
        noise: A mapping from sensor names to the standard deviation of their measurement noise, in
            each sensor's unit. The noise of any other sensor is estimated from its residuals.

    Returns:
        The estimates, their confidence intervals and the residuals. A `DataWarning` reports each
        problem found, such as a stuck sensor or a parameter that the data cannot determine.

    Raises:
        InputError: A name is unknown, the rows are not one sample apart, or the data hold no
            measurement.
        SolveError: The model cannot be simulated over a part of the data.

    Example:
        Fit the valve coefficient of a tank to a noisy record of its level. The true value is 0.8.

        >>> import numpy as np
        >>> import pyomo.environ as pyo
        >>> from pyomo.dae import ContinuousSet, DerivativeVar
        >>> m = pyo.ConcreteModel()
        >>> m.time = ContinuousSet(bounds=(0, 1))
        >>> m.level, m.pump = pyo.Var(m.time, initialize=1), pyo.Var(m.time, bounds=(0, 3))
        >>> m.valve = pyo.Param(initialize=1.0, mutable=True)
        >>> m.rise = DerivativeVar(m.level)
        >>> m.tank = pyo.Constraint(
        ...     m.time, rule=lambda m, t: m.rise[t] == m.pump[t] - m.valve * m.level[t]
        ... )
        >>> tank = pccopt.System(m, m.time, inputs=[m.pump], sample=0.5)
        >>> pump = np.repeat([1.0, 2.0, 0.5], 10)
        >>> level = tank.with_parameters(valve=0.8).rollout([1.0], {"pump": pump})[:-1, 0]
        >>> level = np.append(1.0, level) + np.random.default_rng(0).normal(0, 0.01, 30)
        >>> fit = pccopt.fit_parameters(tank, {"pump": pump, "level": level}, ["valve"])
        >>> round(fit.values["valve"], 2)
        0.8
    """
    check_model(model)
    names = parameter_names(model, keys, "keys")
    if not names:
        raise InputError("keys must name at least one parameter to fit")
    for name, value in zip(names, model.constants(names), strict=True):
        lower, upper, _ = model.parameter_range(name)
        if lower == upper:
            raise InputError(
                f"keys: the lower and upper bounds of {name} are both {value:g}, so there is no "
                "room to fit it; widen its bounds"
            )
    skip_hours = as_number(skip_hours, "skip_hours", at_least=0)
    skipped = as_integer(skip_samples, "skip_samples", at_least=0)
    if skip_hours and not isinstance(data, Transitions) and model.time_unit != "s":
        raise InputError("skip_hours needs a model whose time is in seconds; use skip_samples")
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
        notes.append(
            f"a fit does not use {unused}, which the model cannot predict reliably from a sensor "
            "log"
        )
    episodes = [each for each in episodes if len(each.conditions) > 1 + skipped]
    if not (names and episodes):
        raise InputError(
            "the data hold no measured differential state after their first row and the skipped "
            "samples"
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
        raise InputError(
            "the data hold no measurement after their first row and the skipped samples"
        )
    if (blank := np.isnan(logged).all(axis=0)).any():
        notes.append(f"the data hold no measurement of {_listed(names, blank)}")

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
        outcome = (
            "those readings are left out"
            if has_enough
            else "too few other measurements remain, so they are kept in the fit"
        )
        notes.append(f"{describe(runs, names)}, as a dead or stuck sensor does; {outcome}")
    if best.failures:
        raise SolveError(
            "the model has no solution over a part of the data, so the fit is not valid; check "
            "the inputs there, or give the model more collocation elements"
            + "".join(f"; {note}" for note in notes)
        )
    squares = ((best.errors / noise) ** 2).sum(axis=0)
    understated = scipy.special.chdtrc(best.influence.freedom.clip(min=1), squares) < SIGNIFICANCE
    if understated.any():
        notes.append(
            f"the residuals of {_listed(names, understated)} exceed the noise that was given, so "
            "the noise is estimated from the residuals instead"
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
        f"{name} reads {problem.readings[row, sensor]:.6g} in row {row}, far from the fit; such "
        "outliers bias a least-squares fit, so replace them with NaN"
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
                f"the data cannot determine {_listed(keys, vague)}; add a sensor, vary the inputs "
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
