"""A Gaussian estimate within bounds, by truncating its density."""

import numpy as np
import scipy.special

from pccopt.arrays import Array

# An update leaves this share of the way to a bound, on which a square root has no derivative.
_BOUND_MARGIN = 0.01
# In standard deviations: a violation outside this range says nothing of the other states.
_NEAREST = 1e-2
_FARTHEST = 1e3
_SPARE_PASSES = 10


def short_of(bounds: Array, values: Array) -> Array:
    """The lower and the upper bounds, each moved a little towards the values."""
    inside: Array = (1 - _BOUND_MARGIN) * bounds + _BOUND_MARGIN * np.clip(values, *bounds)
    return inside


def _tail_moments(distance: float) -> tuple[float, float]:
    """Of a standard normal variable that exceeds `distance`: its mean excess, and its variance."""
    mean = np.sqrt(2 / np.pi) / scipy.special.erfcx(distance / np.sqrt(2))
    return mean - distance, max(1 - mean * (mean - distance), 0.0)


def truncated(
    mean: Array, covariance: Array, rows: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """The mean and the covariance, given that `rows` times the leading entries is within bounds.

    The density is cut at the most violated bound, one at a time, and what is correlated with it
    follows. The mean then lies inside: on the bound itself, a state is often unobservable, as a
    concentration of zero is. A violation that is slight, or beyond all uncertainty, is left.
    """
    count = rows.shape[1]
    for _ in range(len(rows) + _SPARE_PASSES):
        values = rows @ mean[:count]
        excess = values - np.clip(values, lower, upper)
        if not excess.any():
            break
        shared = rows @ covariance[:count]
        variances = (shared[:, :count] * rows).sum(axis=1)
        distances = np.abs(excess) / np.sqrt(np.where(variances > 0, variances, np.inf))
        distances[(distances < _NEAREST) | (distances > _FARTHEST)] = 0
        if not distances.any():
            break
        worst = distances.argmax()
        inside, kept = _tail_moments(distances[worst])
        move = excess[worst] * (1 + inside / distances[worst])
        gain = shared[worst] / variances[worst]
        mean = mean - gain * move
        covariance = covariance - (1 - kept) * variances[worst] * np.outer(gain, gain)
    return mean, covariance
