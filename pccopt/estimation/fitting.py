"""Plant parameters fitted to logged data, with confidence intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from pccopt.errors import InputError, SolveError
from pccopt.numerics.arrays import Array, Indices
from pccopt.plant.parameters import parameter_range
from pccopt.voyage.dataset import Dataset
from pccopt.voyage.models import PhysicalModel

_NUDGE = 1e-4
_NORMAL_95 = 1.959964


@dataclass(frozen=True)
class Fit:
    """`intervals` are 95 % confidence intervals, infinite where the data say nothing."""

    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    residual_rms: dict[str, float]


class _Simulation:
    """The errors of open-loop predictions, as a function of scaled parameters."""

    def __init__(
        self, model: PhysicalModel, data: Dataset, keys: Sequence[str], skip_hours: float
    ) -> None:
        self.model, self.data, self.keys = model, data, keys
        self.ranges = np.array([parameter_range(model.parameters, key) for key in keys])
        count = model.equations.dae.differential
        self.names = [
            name for name in data.state_names if model.index(name) < count and ".N2." not in name
        ]
        self._columns = [data.state_names.index(name) for name in self.names]
        self._skipped = round(skip_hours * 3600 / model.sample_s)
        self._episodes = [rows for rows in data.episode_rows() if len(rows) > 1 + self._skipped]
        if not (self.names and self._episodes):
            raise InputError("the data hold no measured differential state after the skipped hours")

    def _start(self, rows: Indices, values: dict[str, float]) -> Array:
        first = dict(zip(self.data.state_names, self.data.states[rows[0]], strict=True))
        logged = np.array([first.get(name, np.nan) for name in self.model.state_names])
        if np.isfinite(logged).all():
            return logged
        return self.model.with_parameters(**values).steady_state(self.data.conditions[rows[0]])

    def errors(self, points: Array) -> Array:
        """Of shape (points, times, measured states), with NaN where nothing was measured."""
        values, parts = points * self.ranges[:, 2], []
        kept = [self.model.index(name) for name in self.names]
        for rows in self._episodes:
            starts = np.array(
                [self._start(rows, dict(zip(self.keys, each, strict=True))) for each in values]
            )
            conditions = np.tile(self.data.conditions[rows[:-1]], (len(values), 1, 1))
            varied = dict(zip(self.keys, values.T[..., None], strict=True))
            path = self.model.sweep(
                starts, self.model.dae_parameters(conditions, **varied), keep=kept
            )
            errors = np.nan_to_num(path, nan=1e6) - self.data.states[rows[1:]][:, self._columns]
            parts.append(errors[:, self._skipped :])
        return np.concatenate(parts, axis=1)


def fit_parameters(
    model: PhysicalModel, data: Dataset, keys: Sequence[str], *, skip_hours: float = 0.0
) -> Fit:
    """Least squares on open-loop predictions, each sensor weighted by its own residual.

    An episode starts from its first row if that holds every state, and else from the steady state
    at its first conditions. If the plant was not steady then, skip the first hours.
    """
    if not keys or len(set(keys)) < len(keys) or not 0 <= skip_hours < np.inf:
        raise InputError("name each parameter to fit once, and skip no less than 0 hours")
    if data.sample_s != model.sample_s:
        raise InputError(f"the data's sample is {data.sample_s:g} s, not {model.sample_s:g} s")
    simulation = _Simulation(model, data, keys, skip_hours)
    lower, upper, scale = simulation.ranges.T
    point = np.array([getattr(model.parameters, key) for key in keys]) / scale
    floor = 1e-6 * model.equations.dae.scale[[model.index(name) for name in simulation.names]]

    def rms(errors: Array) -> Array:
        measured = np.maximum(np.isfinite(errors).sum(axis=0), 1)
        spread: Array = np.sqrt(np.nansum(errors**2, axis=0) / measured)
        return np.maximum(spread, floor)

    def residuals(at: Array) -> Array:
        return np.nan_to_num(simulation.errors(at[None])[0] / noise).ravel()

    def jacobian(at: Array) -> Array:
        nudges = np.where(at + _NUDGE < upper / scale, _NUDGE, -_NUDGE)
        errors = simulation.errors(at + nudges * np.eye(len(at) + 1, len(at), k=-1))
        return np.nan_to_num((errors[1:] - errors[0]) / noise).reshape(len(at), -1).T / nudges

    for _ in range(3):
        noise = rms(simulation.errors(point[None])[0])
        result = scipy.optimize.least_squares(
            residuals,
            point,
            jacobian,
            bounds=(lower / scale, upper / scale),
            xtol=1e-6,
            ftol=1e-7,
            max_nfev=60,
        )
        if not result.success:
            raise SolveError(f"the fit did not converge: {result.message}")
        point = result.x
    errors = simulation.errors(point[None])[0]
    margins = _NORMAL_95 * scale * _standard_errors(result.jac, errors / noise)
    values = point * scale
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
