"""Parameters fitted to logged data, with confidence intervals."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from pccopt.errors import DataWarning, InputError, SolveError
from pccopt.estimation.records import Data, Episode, Recorded, episodes_of
from pccopt.numerics.arrays import Array
from pccopt.system.model import DiscreteModel
from pccopt.system.outputs import Outputs

_NUDGE = 1e-4
_NORMAL_95 = 1.959964


@dataclass(frozen=True)
class Fit:
    """What `fit_parameters` gives.

    Attributes:
        values: The best value of each parameter.
        intervals: Their 95 % confidence intervals, infinite where the data say nothing.
        residual_rms: What is left of the error in each measured quantity.
    """

    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    residual_rms: dict[str, float]


class _Simulation:
    """The errors of open-loop predictions, as a function of scaled parameters."""

    def __init__(
        self, model: DiscreteModel, episodes: list[Episode], keys: Sequence[str], skipped: int
    ) -> None:
        self.model, self.keys, self._skipped, self.diverged = model, keys, skipped, False
        self._starts: dict[int, Array] = {}
        self.ranges = np.array([model.parameter_range(key) for key in keys])
        logged = dict.fromkeys(name for episode in episodes for name in episode.readings)
        for name in logged:
            model.equations.quantity(name, "a column of the data")
        self.names = list(filter(model.is_informative, logged))
        unused = [name for name in logged if name not in self.names]
        # A log of every state needs them all to start from.
        if unused and not logged.keys() >= {*model.state_names}:
            text = f"a fit does not use {', '.join(unused)}, which its model cannot follow in a log"
            warnings.warn(text, DataWarning, stacklevel=3)
        self._episodes = [each for each in episodes if len(each.conditions) > 1 + skipped]
        if not (self.names and self._episodes):
            raise InputError("the data hold no measured differential state after what is skipped")
        equations = model.equations
        self._outputs = Outputs(
            equations, [equations.quantity(name, "the data") for name in self.names]
        )
        first = model.output_points(self._outputs, equations.start, equations.nominal)
        slopes = self._outputs.dense_slopes(first)[:, : len(self._outputs.states)]
        self.typical = (
            np.nan_to_num(np.abs(slopes) @ model.state_scale[self._outputs.states]) + 1e-100
        )

    def errors(self, points: Array) -> Array:
        """Of shape (points, times, measured quantities), with NaN where nothing was measured."""
        model, outputs, values = self.model, self._outputs, points * self.ranges[:, 2]
        models = [
            model.with_parameters(**dict(zip(self.keys, each, strict=True))) for each in values
        ]
        parts, self.diverged = [], False
        # Neighbours of one length run side by side.
        for _, group in itertools.groupby(self._episodes, key=lambda each: len(each.conditions)):
            episodes = list(group)
            starts = np.array([self._start(each, e) for e in episodes for each in models])
            given = np.repeat([each.conditions[:-1] for each in episodes], len(values), axis=0)
            varied = dict(zip(self.keys, np.tile(values.T, len(episodes))[..., None], strict=True))
            path = model.sweep(starts, model.dae_parameters(given, varied), keep=outputs.states)
            constants = model.output_constants(outputs, path.shape[:2], varied)
            predicted = outputs.values.each(outputs.points(path, given, constants))
            self.diverged |= not np.isfinite(path).all()
            predicted = np.where(np.isfinite(predicted), predicted, 1e6 * self.typical)
            for episode, own in zip(episodes, np.split(predicted, len(episodes)), strict=True):
                measured = np.column_stack([episode.column(name)[1:] for name in self.names])
                parts.append((own - measured)[:, self._skipped :])
        return np.concatenate(parts, axis=1)

    def _start(self, model: DiscreteModel, episode: Episode) -> Array:
        first = np.array([episode.column(name)[0] for name in model.state_names])
        found = model.start_of_log(first, episode.conditions[0], self._starts.get(id(episode)))
        self._starts[id(episode)] = found
        return found


def fit_parameters(
    model: DiscreteModel,
    data: Data,
    keys: Sequence[str],
    *,
    skip_hours: float = 0.0,
    skip_samples: int = 0,
) -> Fit:
    """Least squares on open-loop predictions, each sensor weighted by its own residual.

    On a system, an episode starts from the states in its first row, and from `start` for the rest.
    On a bundled plant it starts from its first row if that holds every state, and else from the
    steady state at its first conditions. If that is not how it began, skip its first part.

    Args:
        model: A system, or a model of a bundled plant. Its parameters are the first guess.
        data: A `Dataset`, a file or a `TableFile`, a mapping from names to columns, or a list of
            mappings for as many episodes. Row k holds the readings at one time, with NaN for those
            that are missing, and the inputs and disturbances that then last for one sample. A
            column may be any variable or expression of the model, and `time` is checked against
            the sample.
        keys: The parameters to fit.
        skip_hours: How much of each episode of a `Dataset` is left out of the errors.
        skip_samples: The same, for any data.
    """
    if (
        not keys
        or len(set(keys)) < len(keys)
        or not (0 <= skip_hours < np.inf and skip_samples >= 0)
    ):
        raise InputError("name each parameter to fit once, and skip no less than 0 hours")
    if skip_hours and not isinstance(data, Recorded) and model.time_unit != "s":
        raise InputError("a system's unit of time is not known; use skip_samples")
    skipped = max(skip_samples, round(skip_hours * 3600 / model.sample))
    simulation = _Simulation(model, episodes_of(model, data), keys, skipped)
    lower, upper, scale = simulation.ranges.T
    point, floor = model.constants(keys) / scale, 1e-6 * simulation.typical
    # Predictions jump a little where one set of parameters has its steps split and another not.
    jumpy = model.equations.splits_steps

    def rms(errors: Array) -> Array:
        measured = np.maximum(np.isfinite(errors).sum(axis=0), 1)
        spread: Array = np.sqrt(np.nansum(errors**2, axis=0) / measured)
        return np.maximum(spread, floor)

    def residuals(at: Array) -> Array:
        return np.nan_to_num(simulation.errors(at[None])[0] / noise).ravel()

    def jacobian(at: Array) -> Array:
        nudges = np.where(at + _NUDGE < upper / scale, _NUDGE, -_NUDGE)
        sides = [nudges, np.where(at - _NUDGE > lower / scale, -_NUDGE, _NUDGE)][: 1 + jumpy]
        errors = simulation.errors(np.vstack([at, *(at + np.diag(side) for side in sides)]))
        changes = np.nan_to_num((errors[1:] - errors[0]) / noise).reshape(len(sides), len(at), -1)
        slopes = changes / np.array(sides)[..., None]
        # A jump shows on one side alone, or on both with opposite signs.
        agreed: Array = np.clip(0, slopes.min(axis=0), slopes.max(axis=0)).T
        return agreed

    for _ in range(3):
        noise = rms(simulation.errors(point[None])[0])
        result = scipy.optimize.least_squares(
            residuals,
            point,
            jacobian,
            bounds=(lower / scale, upper / scale),
            xtol=1e-3 if jumpy else 1e-6,
            ftol=1e-4 if jumpy else 1e-7,
            max_nfev=60,
        )
        if not result.success:
            raise SolveError(f"the fit did not converge: {result.message}")
        point = result.x
    errors = simulation.errors(point[None])[0]
    if simulation.diverged:
        raise SolveError(
            "the model has no solution over a part of the data, so the fit means nothing; "
            "check the inputs there, or give the model more elements"
        )
    margins = _NORMAL_95 * scale * _standard_errors(result.jac, errors / noise)
    values = point * scale
    if stuck := [key for key, side in zip(keys, result.active_mask, strict=True) if side]:
        text = f"{' and '.join(stuck)} ended on a bound, so the model does not explain these data"
        warnings.warn(
            f"{text}; check their units, or fit other parameters", DataWarning, stacklevel=2
        )
    return Fit(
        dict(zip(keys, values.tolist(), strict=True)),
        {
            key: (float(v - m), float(v + m))
            for key, v, m in zip(keys, values, margins, strict=True)
        },
        dict(zip(simulation.names, rms(errors).tolist(), strict=True)),
    )


def _standard_errors(jacobian: Array, residuals: Array) -> Array:
    """Linearised, and widened where a sensor's residuals are correlated from sample to sample."""
    filled = np.nan_to_num(residuals)
    squares = np.maximum((filled**2).sum(axis=0), 1e-300)
    lagged = np.clip((filled[1:] * filled[:-1]).sum(axis=0) / squares, 0, 0.999)
    variance = (
        squares / np.maximum(np.isfinite(residuals).sum(axis=0), 1) * (1 + lagged) / (1 - lagged)
    )
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    known = singular > max(1e-6 * singular[0], 1e-6)
    influence = (right[known].T / singular[known]) @ left[:, known].T
    errors = np.sqrt(influence**2 @ np.tile(variance, len(residuals)))
    return np.where((np.abs(right[~known]) > 0.01).any(axis=0), np.inf, errors)
