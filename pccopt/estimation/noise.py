"""Measurement noise from residuals: its size, its autocorrelation, and the weight of outliers.

Residuals have the sensors on their last axis, and NaN where there is no reading.
"""

import numpy as np

from pccopt.arrays import Array

# In standard deviations: Cauchy's loss halves the weight of a residual of this size.
CAUCHY_SCALE = 4.0


def _by_sensor(residuals: Array) -> list[Array]:
    return [each[np.isfinite(each)] for each in residuals.reshape(-1, residuals.shape[-1]).T]


def robust_rms(residuals: Array) -> Array:
    """Each sensor's winsorised RMS, or NaN if it has no reading."""
    found = np.full(residuals.shape[-1], np.nan)
    for sensor, sizes in enumerate(_by_sensor(np.abs(residuals))):
        if len(sizes):
            found[sensor] = np.sqrt(np.mean(np.minimum(sizes, 3 * np.percentile(sizes, 80)) ** 2))
    return found


def autocorrelations(residuals: Array) -> Array:
    """Each sensor's, at a lag of one reading."""
    return np.array([own[1:] @ own[:-1] / (own @ own + 1e-300) for own in _by_sensor(residuals)])


def variance_inflation(autocorrelation: Array, most: float = 0.99) -> Array:
    """How many readings with AR(1) noise are worth one independent reading."""
    clipped = np.clip(autocorrelation, 0, most)
    found: Array = (1 + clipped) / (1 - clipped)
    return found


def cauchy_loss(standardised: Array) -> Array:
    """What replaces the squares of residuals, given in standard deviations."""
    return CAUCHY_SCALE**2 * np.log1p(np.minimum(np.abs(standardised / CAUCHY_SCALE), 1e100) ** 2)


def cauchy_weights(standardised: Array) -> Array:
    """The factors on the residuals that give their squares the gradient of `cauchy_loss`."""
    found: Array = 1 / np.hypot(1, standardised / CAUCHY_SCALE)
    return found
