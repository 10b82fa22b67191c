"""What could explain readings that a moving-horizon estimator has rejected several times."""

from collections.abc import Iterator

import numpy as np

from pccopt.arrays import Array
from pccopt.estimation.recursion import Prior
from pccopt.estimation.window import Window

# The standard deviation of a jump in an adapted parameter, over its size.
_PARAMETER_JUMP = 0.3


def explanations(
    window: Window, prior: Prior, streaks: Array, in_states: Array
) -> Iterator[Window]:
    """The window with those readings, and with room for a jump in the states or the parameters.

    Args:
        window: Its last sample is the present one.
        prior: The time update of that sample.
        streaks: How many of each sensor's latest readings show the change.
        in_states: The variances that would cover the change as one of the states.
    """
    suspect = np.isfinite(window.suspects)
    readmitted = suspect & (suspect[::-1].cumsum(axis=0)[::-1] <= streaks)
    onset = int(readmitted.any(axis=1).argmax())
    window = window._replace(
        readings=np.where(readmitted, window.suspects, window.readings),
        suspects=np.where(readmitted, np.nan, window.suspects),
    )
    noise = window.process_noise.copy()
    noise[onset] += in_states
    yield window._replace(process_noise=noise)

    # A parameter without process noise is a constant. The first reading can show no jump.
    count = len(prior.sizes) - len(prior.estimate["parameters"])
    free = (np.arange(len(prior.sizes)) >= count) & (prior.process_noise > 0)
    if not free.any() or "covariance" not in prior.estimate:
        return
    sizes = np.maximum(prior.sizes, np.abs(window.nodes[-1]))
    added = free * np.maximum((_PARAMETER_JUMP * sizes) ** 2, prior.reset_variances)
    # It shows at once if a sensor depends on it, and a sample later through the states.
    noise = window.process_noise.copy()
    noise[max(onset - 1, 0) : onset + 1] += added
    covariance = window.covariance + np.diag(added) * (onset == 0)
    yield window._replace(process_noise=noise, covariance=covariance)
