"""Windows that could explain the readings which a moving-horizon estimator has rejected."""

import numpy as np

from pccopt.arrays import Array
from pccopt.estimation.noise import cauchy_loss
from pccopt.estimation.recursion import Prior
from pccopt.estimation.window import Window, WindowModel

# The standard deviation of a jump in an adapted parameter, over its size.
_PARAMETER_JUMP = 0.3
# Each round of the direct search tries these shares of its reach, in each parameter in turn.
_REACHES = (0.4, 0.2, 0.05, 0.0125)
_GRID = np.array([-1, -0.75, -0.5, -0.25, 0.25, 0.5, 0.75, 1])
# A jump explains outliers if it brings three quarters of them within so many standard deviations.
_EXPLAINED = 5.0
# The standard deviation of a jump that the search has found, over that jump.
_FOUND_JUMP_ERROR = 0.1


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
    if not (sizes := _jump_sizes(window, prior)).any():
        return None
    added = (sizes > 0) * np.maximum((_PARAMETER_JUMP * sizes) ** 2, prior.reset_variances)
    # It shows at once if a sensor depends on it, and a sample later through the states.
    noise = window.process_noise.copy()
    noise[max(onset - 1, 0) : onset + 1] += added
    covariance = window.covariance + np.diag(added) * (onset == 0)
    return window._replace(process_noise=noise, covariance=covariance)


def _jump_sizes(window: Window, prior: Prior) -> Array:
    """Zero for the states, for constant parameters, and at the first reading."""
    count = len(prior.sizes) - len(prior.estimate["parameters"])
    free = (np.arange(len(prior.sizes)) >= count) & (prior.process_noise > 0)
    sizes: Array = free * np.maximum(prior.sizes, np.abs(window.nodes[-1]))
    return sizes * ("covariance" in prior.estimate)


def searched_jump(
    model: WindowModel, window: Window, counts: Array, prior: Prior, bounds: Array
) -> tuple[Array, Array, Array] | None:
    """Look for a step in the parameters that explains the outliers, by simulation alone.

    Such a step can start a violent transient, in which derivatives mislead and the model is
    poor. So this is a direct search, under Cauchy's loss.

    Args:
        model: The model along the window.
        window: Its last sample is the present one.
        counts: How many of each sensor's latest rejected readings are to be explained.
        prior: The time update of the present sample.
        bounds: The lower and the upper ones of a node.

    Returns:
        The last node, its algebraic states and its covariance. None if no step explains them.
    """
    earlier, (window, onset) = window.readings, readmitted(window, counts)
    directions = np.diag(sizes := _jump_sizes(window, prior))[sizes > 0]
    if not len(directions):
        return None
    best, deviations = window.nodes[onset], np.sqrt(prior.variances)
    for reach in _REACHES:
        moves = reach * np.multiply.outer(_GRID, directions).reshape(-1, len(best))
        starts = np.vstack([best, (best + moves).clip(*bounds)])
        residuals = model.simulate(window, onset, starts)[2] / deviations
        best = starts[np.nan_to_num(cauchy_loss(residuals).sum(axis=(1, 2)), nan=np.inf).argmin()]
    nearby = best - _FOUND_JUMP_ERROR * (best - window.nodes[onset])
    nodes, algebraic, residuals = model.simulate(window, onset, np.array([best, nearby]))
    outliers = (np.isfinite(window.readings) & np.isnan(earlier))[onset:]
    missed = np.percentile(np.abs(residuals[0] / deviations)[outliers], 75)
    if not (missed <= _EXPLAINED and np.isfinite(nodes).all()):
        return None
    error, reset = nodes[1] - nodes[0], np.diag(prior.reset_variances * (sizes > 0))
    return nodes[0], algebraic[0], prior.covariance + np.outer(error, error) + reset
