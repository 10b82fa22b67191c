"""Robust least squares and cross-validation, which the fitting commands share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

from pccopt.arrays import Array, Mask
from pccopt.plant.validation.results import Series

_DIFFERENCE_STEP = 1e-4


def robust_fit(errors: Callable[[Array], Array], start: Array, scatter: float) -> Array:
    found = scipy.optimize.least_squares(
        errors, start, loss="soft_l1", f_scale=scatter, x_scale=np.maximum(np.abs(start), 1e-2)
    )
    return np.array(found.x)


def log_errors(series: Series) -> Array:
    errors: Array = np.log(series.modelled / series.measured)
    return errors


def forward_differences(errors: Callable[[Array], Array], point: Array, directions: Array) -> Array:
    """The derivatives of `errors` at `point`, with a row for each row of `directions`."""
    here = errors(point)
    steps = [errors(point + _DIFFERENCE_STEP * row) - here for row in directions]
    return np.array(steps) / _DIFFERENCE_STEP


def cross_validated(errors_of_fit: Callable[[Mask], Array], groups: NDArray[Any]) -> Array:
    """Leave-one-group-out cross-validation: each point's error under the fit without it."""
    errors = np.empty(len(groups))
    for group in np.unique(groups):
        errors[groups == group] = errors_of_fit(groups != group)[groups == group]
    return np.abs(errors)


def report_fit(
    label: str, series_at: Callable[[Array], Series], start: Array, groups: Array
) -> None:
    """Fit to all points, cross-validate by group, and print the errors."""

    def fit(used: Mask) -> Array:
        return robust_fit(lambda point: log_errors(series_at(point))[used], start, 0.1)

    best = fit(groups == groups)
    errors = cross_validated(lambda used: series_at(fit(used)).errors, groups)
    print(f"{label}: {np.abs(best).round(3).tolist()}, error {series_at(best).errors.mean():.3f}")
    print(f"  at the start: {series_at(start).errors.mean():.3f}; left out: {errors.mean():.3f}")
