"""Keep a Gaussian estimate within the bounds of all states, by truncating its density."""

from collections.abc import Callable

import numpy as np
import scipy.special

from pccopt.arrays import Array
from pccopt.integrate.dae import Dae
from pccopt.integrate.newton import solve_linear

# An update leaves this share of the way to a bound, on which a square root has no derivative.
_BOUND_MARGIN = 0.01
# In standard deviations: a violation outside this range says nothing of the other states.
_NEAREST = 1e-2
_FARTHEST = 1e3
_SPARE_PASSES = 10
_MOST_LINEARISATIONS = 6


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


def state_derivative(dae: Dae, state: Array, row: Array) -> Array:
    """The Jacobian of the whole state in its differential part, with NaN where there is none."""
    count = dae.differential
    found, algebraic = np.eye(len(state), count), dae.linearise(state, row)[1][count:]
    solved = solve_linear(algebraic[:, count:], -algebraic[:, :count].toarray(), dae.scale[count:])
    found[count:] = np.nan if solved is None else solved
    return found


def _projected(mean: Array, variances: Array, rows: Array, lower: Array, upper: Array) -> Array:
    """Truncation leaves a slight or a vast violation. This removes it by the least change."""
    count, mean = rows.shape[1], mean.copy()
    for row, least, most in zip(rows, lower, upper, strict=True):
        value, direction = row @ mean[:count], variances[:count] * row
        if row @ direction > 0:
            mean[:count] -= direction * (value - np.clip(value, least, most)) / (row @ direction)
    return mean


def within_bounds(
    dae: Dae,
    sample: float,
    predicted: Array,
    posterior: tuple[Array, Array],
    row_at: Callable[[Array], Array],
) -> tuple[Array, Array, Array, Array]:
    """Truncate an update at the bounds of all states.

    A bound of an algebraic state counts only once the solution of its equation violates it: the
    linearisation of an exponential or a square crosses zero, though they never do.

    Args:
        dae: The equations, with the bounds and the scales.
        sample: The sample time.
        predicted: The state before the update.
        posterior: The update's mean and covariance, in scaled differential states and parameters.
        row_at: The DAE's parameters after an update.

    Returns:
        The state, the mean and the covariance of the truncated update, and how far beyond its
        bounds each state would have been.
    """
    count, bounds, inner = dae.differential, dae.bounds, short_of(dae.bounds, predicted)
    scale, active = dae.scale[:count], dae.mass > 0
    # The state is `offset + rows @ mean[:count]`, to first order.
    offset = predicted
    rows = np.nan_to_num(state_derivative(dae, predicted, row_at(0 * posterior[0]))) * scale
    free = offset + rows @ posterior[0][:count]
    for attempt in range(_MOST_LINEARISATIONS):
        room = (inner - offset)[:, active]
        mean, covariance = truncated(*posterior, rows[active], *room)
        mean = _projected(mean, np.diag(covariance), rows[active], *room)
        linear = offset + rows @ mean[:count]
        state, row = np.clip(linear, *inner), row_at(mean)
        solved = dae.consistent(state, row, sample)
        if solved is not None:
            state[count:] = solved[count:]
            if not attempt:
                free[count:] = solved[count:]
        reached = linear if solved is None else state
        violated = ((reached < bounds[0]) | (reached > bounds[1])) & (dae.mass == 0)
        if not violated.any():
            break
        active |= violated
        if solved is not None:
            rows = np.nan_to_num(state_derivative(dae, state, row)) * scale
            offset = state - rows @ ((state - predicted)[:count] / scale)
    return np.clip(state, *bounds), mean, covariance, np.abs(free - np.clip(free, *bounds))
