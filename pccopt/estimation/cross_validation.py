"""What learnt terms are worth: their error on data held out, and how well the data fix them."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.estimation.sensor_log import SensorLog
from pccopt.estimation.shooting import Piece
from pccopt.estimation.state_trajectory import Course, Round, deviations
from pccopt.hybrid.terms import Form, Term

Errors = dict[str, float | None]
# The longest free run on a bundled plant and on a system, and the most samples to find its start.
_LONGEST_RUN, _MOST_WARM_UP = {True: 288, False: 1024}, 50
_OUTLIER_DEVIATIONS = 6.0
# The share of a rival's RMS error that a network must stay below, to count as better.
_BETTER = 0.98
# A term is not determined if its band is wider than this share of it, to either side.
_WIDEST_BAND = 0.5
_NORMAL_95, _CURVE_POINTS, _NUDGE = 1.959964, 21, 1e-6


def _open_loop(guessed: Course, runs: list[Piece], weights: Array) -> Array:
    """The errors of free runs after their first samples, which serve to fit each one's start."""
    course = copy.copy(guessed)
    course.weights, course.states = weights, guessed.states.copy()
    warm_ups = [min((last - first) // 4, _MOST_WARM_UP) for first, last in runs]
    openings = [Piece(a, a + count) for (a, _), count in zip(runs, warm_ups, strict=True)]
    for _ in range(2):
        course.fit(
            openings, Round(_MOST_WARM_UP, None, 3 if course.opened.model.known_stable else 10)
        )
    segments = course.segments(runs, max(_LONGEST_RUN.values()))
    errors = segments.simulate(weights, course.states[segments.firsts]).errors
    errors[np.isnan(errors) & np.isfinite(segments.readings)] = np.inf
    scored: Array = errors[np.arange(errors.shape[1]) >= np.array(warm_ups)[:, None]]
    return scored


def _finite(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None


def held_out_errors(
    guessed: Course, held: list[Piece], rivals: Mapping[str, Array]
) -> tuple[Errors, dict[str, Errors]]:
    """For each set of weights, the mean of MSE over variance, and the RMS error of each sensor."""
    log, longest = guessed.log, _LONGEST_RUN[guessed.opened.model.known_stable]
    runs = [
        Piece(a, min(a + longest, last))
        for first, last in held
        for a in range(first, last, longest)
    ]
    runs = [run for run in runs if run.last - run.first >= 4]
    if not log.samples_read(runs):
        return {}, {}
    errors = np.abs([_open_loop(guessed, runs, weights) for weights in rivals.values()])
    # A reading that no model comes near is an outlier, and is left out for all alike.
    usual = np.fmin.reduce([deviations(each) for each in errors])
    counted = errors.min(axis=0) <= _OUTLIER_DEVIATIONS * np.nan_to_num(usual, nan=np.inf)
    seen = np.flatnonzero(counted.any(axis=0))
    if not len(seen):
        return {}, {}
    squares = np.where(counted, errors, 0)[..., seen] ** 2
    means = squares.sum(axis=1) / counted.sum(axis=0)[seen]
    variances = deviations(log.readings - np.nanmedian(log.readings, axis=0))[seen] ** 2
    overall = (means / np.where(variances > 0, variances, np.inf)).mean(axis=1)
    return dict(zip(rivals, map(_finite, overall), strict=True)), {
        log.names[sensor]: dict(zip(rivals, map(_finite, np.sqrt(column)), strict=True))
        for sensor, column in zip(seen, means.T, strict=True)
    }


def findings(
    log: SensorLog, forms: Sequence[Form], by_sensor: Mapping[str, Errors], unsolved: int
) -> list[str]:
    def rms(rival: str) -> Array:
        found = np.array([each[rival] for each in by_sensor.values() if rival in each], float)
        return np.nan_to_num(found, nan=1e300) + 1e-300

    said, networks = [], any(form.arguments for form in forms)
    if not len(rms("hybrid")):
        said.append("No data were held out, so nothing shows that the model predicts well.")
    else:
        rivals = [("physics", "the physics alone"), ("fit", "a plain parameter fit")]
        for rival, words in rivals[: 1 + networks]:
            if np.mean(np.log(rms("hybrid")) - np.log(rms(rival))) > np.log(_BETTER):
                subject = "The networks are" if networks else "The fit is"
                said.append(f"{subject} no better than {words} on the data held out.")
    if unsolved:
        said.append(f"The equations had no solution in {unsolved} samples, which were left out.")
    if log.stuck:
        said.append(f"The bands do not allow for a faulty sensor: {log.stuck_note()}.")
    if log.unused:
        said.append(
            f"These columns tell a fit nothing, and were not used: {', '.join(log.unused)}."
        )
    return said


def _with_band(course: Course, number: int, points: Array, covariance: Array) -> Array:
    """Rows of the term and the ends of its band, at rows of its arguments."""
    opened, values = course.opened, list(points.T)
    form, span = opened.forms[number], opened.spans[number]
    nudged = course.weights + _NUDGE * np.eye(opened.size)[span]
    output, *moved = (opened.term(number, w).output(values) for w in (course.weights, *nudged))
    slopes = (np.array(moved) - output).reshape(len(span), -1) / _NUDGE
    variance = np.maximum((slopes * (covariance[np.ix_(span, span)] @ slopes)).sum(axis=0), 0)
    outputs = output + _NORMAL_95 * np.outer([0, -1, 1], np.sqrt(variance))
    found: Array = form.applied(
        form.physics, np.minimum(outputs, 100 if form.positive else np.inf)
    ).T
    return found


def surveyed(
    course: Course, rows: Indices, covariance: Array, margin: float
) -> tuple[list[Term], list[str]]:
    """The terms with their ranges and curves, and a word on each that is unsure."""
    opened, terms, doubts = course.opened, [], []
    for number, met in enumerate(opened.arguments(course.states[rows], course.log.plain[rows])):
        form, layers = opened.term(number, course.weights)
        met = met[np.isfinite(met).all(axis=1)]
        value, lower, upper = _with_band(course, number, met[:: 1 + len(met) // 500], covariance).T
        size = max(np.sqrt(np.mean(value**2)), abs(form.physics) * (not form.positive))
        band = np.median(upper - lower) / 2
        if not (determined := bool(band <= _WIDEST_BAND * size)):
            doubts.append(
                f"The data cannot determine {form.name}: it is about {np.median(value):.3g}, give "
                f"or take {band:.2g}. Add a sensor, move the inputs more, or learn fewer terms."
            )
        arguments = []
        for place, argument in enumerate(form.arguments):
            lowest, highest = float(met[:, place].min()), float(met[:, place].max())
            if highest - lowest < 1e-2 * argument.scale:
                doubts.append(
                    f"The data cannot determine how {form.name} depends on {argument.name}, "
                    f"which stays at {lowest:.4g}."
                )
            points = np.tile(np.median(met, axis=0), (_CURVE_POINTS, 1))
            points[:, place] = np.linspace(lowest, highest, _CURVE_POINTS)
            curve = np.column_stack(
                [points[:, place], _with_band(course, number, points, covariance)]
            )
            arguments.append(
                argument.replace(
                    lowest=lowest,
                    highest=highest,
                    margin=margin * max(highest - lowest, 2 * argument.scale),
                    curve=[[float(f"{each:.6g}") for each in row] for row in curve],
                )
            )
        terms.append(Term(form.replace(arguments=arguments, determined=determined), layers))
    return terms, doubts
