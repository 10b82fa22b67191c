"""Validation of learnt terms: their errors on held-out data, and their confidence bands."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.estimation.defaults import Round
from pccopt.estimation.log_checks import CheckedLog
from pccopt.estimation.noise import robust_rms
from pccopt.estimation.sensor_log import Span
from pccopt.estimation.state_trajectory import Trajectory
from pccopt.estimation.trainable_model import TrainableModel
from pccopt.hybrid.terms import Form, Term

Errors = dict[str, float | None]
# The most samples of an open-loop simulation that serve to fit its initial state.
_MOST_WARM_UP = 50
_OUTLIER_DEVIATIONS = 6.0
# The share of a candidate's RMS error that a network must stay below, to count as better.
_BETTER = 0.98
# A term is not determined if its band is wider than this share of it, to either side.
_WIDEST_BAND = 0.5
_NORMAL_95 = 1.959964
_CURVE_POINTS = 21
_FINITE_DIFFERENCE_STEP = 1e-6


def _open_loop(guessed: Trajectory, runs: list[Span], weights: Array) -> Array:
    """The errors of open-loop simulations, after the samples that fit their initial states."""
    trajectory, schedule = guessed.with_weights(weights), guessed.defaults.schedule
    warm_ups = [min((last - first) // 4, _MOST_WARM_UP) for first, last in runs]
    spans = [Span(a, a + count) for (a, _), count in zip(runs, warm_ups, strict=True)]
    for _ in range(2):
        trajectory.fit(spans, Round(_MOST_WARM_UP, None, schedule.validation_trials))
    segments = trajectory.segments(runs, schedule.validation_samples)
    errors = segments.simulate(weights, trajectory.states[segments.firsts]).errors
    errors[np.isnan(errors) & np.isfinite(segments.readings)] = np.inf
    scored: Array = errors[np.arange(errors.shape[1]) >= np.array(warm_ups)[:, None]]
    return scored


def _finite(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None


def held_out_errors(
    guessed: Trajectory, held: list[Span], candidates: Mapping[str, Array]
) -> tuple[Errors, dict[str, Errors]]:
    """For each set of weights, the mean of MSE over variance, and the RMS error of each sensor."""
    log, longest = guessed.log, guessed.defaults.schedule.validation_samples
    runs = [
        Span(a, min(a + longest, last)) for first, last in held for a in range(first, last, longest)
    ]
    runs = [run for run in runs if run.last - run.first >= 4]
    if not log.samples_read(runs):
        return {}, {}
    errors = np.abs([_open_loop(guessed, runs, weights) for weights in candidates.values()])
    # A reading that no model comes near is an outlier, and is left out for all alike.
    usual = np.fmin.reduce([robust_rms(each) for each in errors])
    counted = errors.min(axis=0) <= _OUTLIER_DEVIATIONS * np.nan_to_num(usual, nan=np.inf)
    seen = np.flatnonzero(counted.any(axis=0))
    if not len(seen):
        return {}, {}
    squares = np.where(counted, errors, 0)[..., seen] ** 2
    means = squares.sum(axis=1) / counted.sum(axis=0)[seen]
    variances = guessed.variation[seen] ** 2
    overall = (means / np.where(variances > 0, variances, np.inf)).mean(axis=1)
    return dict(zip(candidates, map(_finite, overall), strict=True)), {
        log.names[sensor]: dict(zip(candidates, map(_finite, np.sqrt(column)), strict=True))
        for sensor, column in zip(seen, means.T, strict=True)
    }


def findings(
    log: CheckedLog, forms: Sequence[Form], by_sensor: Mapping[str, Errors], unsolved: int
) -> list[str]:
    """What the report says besides its numbers."""

    def rms(model: str) -> Array:
        found = np.array([each[model] for each in by_sensor.values() if model in each], float)
        return np.nan_to_num(found, nan=1e300) + 1e-300

    notes, networks = [], any(form.arguments for form in forms)
    if not len(rms("hybrid")):
        notes.append("No data were held out, so nothing shows that the model predicts well.")
    else:
        candidates = [("physics", "the first-principles model"), ("fit", "a plain parameter fit")]
        for candidate, words in candidates[: 1 + networks]:
            if np.mean(np.log(rms("hybrid")) - np.log(rms(candidate))) > np.log(_BETTER):
                subject = "The networks are" if networks else "The fit is"
                notes.append(f"{subject} no better than {words} on the data held out.")
    if unsolved:
        notes.append(f"The equations had no solution in {unsolved} samples, which were left out.")
    if log.stuck:
        notes.append(f"The confidence bands do not allow for a faulty sensor: {log.stuck_note}.")
    if log.unused:
        notes.append(
            f"These columns are unsuitable for a fit, and were not used: {', '.join(log.unused)}."
        )
    return notes


def _with_band(
    trainable: TrainableModel, number: int, weights: Array, covariance: Array, points: Array
) -> Array:
    """The term and the ends of its band by the delta method, at each row of arguments."""
    form, own = trainable.forms[number], trainable.places[number]
    perturbed = weights + _FINITE_DIFFERENCE_STEP * np.eye(trainable.size)[own]
    output, *moved = (trainable.term(number, w).output([*points.T]) for w in (weights, *perturbed))
    gradients = (np.array(moved) - output).reshape(len(own), -1) / _FINITE_DIFFERENCE_STEP
    variance = np.maximum((gradients * (covariance[np.ix_(own, own)] @ gradients)).sum(axis=0), 0)
    outputs = output + _NORMAL_95 * np.outer([0, -1, 1], np.sqrt(variance))
    return np.array(form.applied(form.physics, outputs.clip(max=100) if form.positive else outputs))


def terms_with_bands(
    trajectory: Trajectory, rows: Indices, covariance: Array, margin: float
) -> tuple[list[Term], list[str]]:
    """The terms with their ranges and curves, and a finding on each that is undetermined."""
    trainable, weights, terms, notes = trajectory.trainable, trajectory.weights, [], []
    for number, met in enumerate(trajectory.arguments(rows)):
        form, layers = trainable.term(number, weights)
        with_band = functools.partial(_with_band, trainable, number, weights, covariance)
        met = met[np.isfinite(met).all(axis=1)]
        value, lower, upper = with_band(met[:: 1 + len(met) // 500])
        size = max(np.sqrt(np.mean(value**2)), abs(form.physics) * (not form.positive))
        band = np.median(upper - lower) / 2
        if not (determined := bool(band <= _WIDEST_BAND * size)):
            notes.append(
                f"The data cannot determine {form.name}: it is about {np.median(value):.3g} +/- "
                f"{band:.2g}. Add a sensor, vary the inputs more, or learn fewer terms."
            )
        arguments = []
        for place, argument in enumerate(form.arguments):
            lowest, highest = float(met[:, place].min()), float(met[:, place].max())
            if highest - lowest < 1e-2 * argument.scale:
                notes.append(
                    f"The data cannot determine how {form.name} depends on {argument.name}, "
                    f"which stays at {lowest:.4g}."
                )
            points = np.tile(np.median(met, axis=0), (_CURVE_POINTS, 1))
            points[:, place] = np.linspace(lowest, highest, _CURVE_POINTS)
            curve = np.column_stack([points[:, place], *with_band(points)])
            rounded = [[float(f"{each:.6g}") for each in row] for row in curve]
            extent = {"lowest": lowest, "highest": highest, "curve": rounded}
            width = max(highest - lowest, 2 * argument.scale)
            arguments.append(argument.replace(margin=margin * width, **extent))
        terms.append(Term(form.replace(arguments=arguments, determined=determined), layers))
    return terms, notes
