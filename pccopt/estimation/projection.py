"""Projection of a Gaussian estimate onto bounds, in the metric of its covariance."""

import numpy as np

from pccopt.numerics.arrays import Array

# An update leaves this share of the way to a bound, on which a square root has no derivative.
_BOUND_MARGIN = 0.01


def short_of(bounds: Array, values: Array) -> Array:
    """The lower and the upper bounds, each moved a little towards the values."""
    inside: Array = (1 - _BOUND_MARGIN) * bounds + _BOUND_MARGIN * np.clip(values, *bounds)
    return inside


def projected(mean: Array, covariance: Array, rows: Array, lower: Array, upper: Array) -> Array:
    """A probable point at which `rows` times its leading entries is within the bounds.

    The estimate is conditioned on the most violated bound, one at a time, so that what is
    correlated with it follows. A bound that no uncertainty is left to meet stays violated.
    """
    count, negligible = rows.shape[1], None
    for _ in rows:
        values = rows @ mean[:count]
        excess = values - np.clip(values, lower, upper)
        if not excess.any():
            break
        shared = rows @ covariance[:count]
        variances = (shared[:, :count] * rows).sum(axis=1)
        negligible = 1e-10 * np.abs(variances) if negligible is None else negligible
        scores = excess**2 / np.where(variances > negligible, variances, np.inf)
        if not scores.any():
            break
        worst = scores.argmax()
        mean = mean - shared[worst] * excess[worst] / variances[worst]
        covariance = covariance - np.outer(shared[worst], shared[worst]) / variances[worst]
    return mean
