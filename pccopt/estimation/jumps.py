"""Windows that could explain the readings which a moving-horizon estimator has rejected."""

import numpy as np

from pccopt.arrays import Array
from pccopt.estimation.recursion import Prior
from pccopt.estimation.window import Window

# The standard deviation of a jump in an adapted parameter, over its size.
_PARAMETER_JUMP = 0.3


def readmitted(window: Window, counts: Array) -> tuple[Window, int]:
    """With so many of each sensor's latest rejected readings, and the sample of the earliest."""
    suspect = np.isfinite(window.suspects)
    used = suspect & (suspect[::-1].cumsum(axis=0)[::-1] <= counts)
    readings = np.where(used, window.suspects, window.readings)
    window = window._replace(readings=readings, suspects=np.where(used, np.nan, window.suspects))
    return window, int(used.any(axis=1).argmax())


def with_state_jump(window: Window, onset: int, variances: Array) -> Window:
    """With these variances added to the process noise of one sample."""
    noise = window.process_noise.copy()
    noise[onset] += variances
    return window._replace(process_noise=noise)


def with_parameter_jump(window: Window, onset: int, prior: Prior) -> Window | None:
    """With room for a jump in the adapted parameters. None if they are all constants."""
    count = len(prior.sizes) - len(prior.estimate["parameters"])
    free = (np.arange(len(prior.sizes)) >= count) & (prior.process_noise > 0)
    if not free.any() or "covariance" not in prior.estimate:  # a first reading can show no jump
        return None
    sizes = np.maximum(prior.sizes, np.abs(window.nodes[-1]))
    added = free * np.maximum((_PARAMETER_JUMP * sizes) ** 2, prior.reset_variances)
    # It shows at once if a sensor depends on it, and a sample later through the states.
    noise = window.process_noise.copy()
    noise[max(onset - 1, 0) : onset + 1] += added
    covariance = window.covariance + np.diag(added) * (onset == 0)
    return window._replace(process_noise=noise, covariance=covariance)
