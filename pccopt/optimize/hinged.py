"""Descent on a smooth cost plus hinges, by linear programs in a trust region."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.optimize
import scipy.sparse

from pccopt.arrays import Array
from pccopt.errors import SolveError

# For each point of a batch: the smooth cost, then terms that count only where they are positive.
Terms: TypeAlias = Callable[[Array], Array]
_NUDGE, _FIRST_RADIUS, _LEAST_RADIUS, _LEAST_GAIN, _MOST_STEPS = 1e-5, 0.1, 1e-4, 1e-5, 100
_CORRECTIONS = (0.2, 0.02, 0.002)


def total(terms: Array) -> Array:
    """Infinite where a term is not finite."""
    sums = terms[..., 0] + np.maximum(terms[..., 1:], 0).sum(axis=-1)
    return np.where(np.isfinite(sums), sums, np.inf)


def _best_step(point: Array, here: Array, slopes: Array, radius: float) -> Array:
    """Only the hinges whose corner is within reach get a slack."""
    lower, upper = np.maximum(-point, -radius), np.minimum(1 - point, radius)
    reach = np.abs(slopes) @ np.maximum(-lower, upper)
    smooth = np.arange(len(here)) == 0
    linear, cornered = smooth | (here > reach), ~smooth & (np.abs(here) <= reach)
    slacks = int(cornered.sum())
    result = scipy.optimize.linprog(
        np.append(slopes[linear].sum(axis=0), np.ones(slacks)),
        A_ub=scipy.sparse.hstack([slopes[cornered], -scipy.sparse.eye_array(slacks)]),
        b_ub=-here[cornered],
        bounds=[*zip(lower, upper, strict=True), *[(0, None)] * slacks],
    )
    if not result.success:
        raise SolveError(result.message)
    return np.array(np.clip(result.x[: len(lower)], lower, upper))


def descend(terms: Terms, start: Array) -> Array:
    """A local minimum of the `total` in the unit box. SLSQP stalls on its corners."""

    def linearise(point: Array) -> tuple[Array, Array]:
        nudges = np.where(point > 0.5, -_NUDGE, _NUDGE)
        found = terms(np.vstack([point, point + np.diag(nudges)]))
        return found[0], (found[1:] - found[0]).T / nudges

    point, radius, (here, slopes) = start, _FIRST_RADIUS, linearise(start)
    if not np.isfinite(slopes).all():
        raise SolveError("the cost has no finite slope at the first guess")
    for _ in range(_MOST_STEPS):
        step = _best_step(point, here, slopes, radius)
        promised = total(here) - total(here + slopes @ step)
        if radius < _LEAST_RADIUS or promised <= _LEAST_GAIN * abs(total(here)):
            return point
        trial = point + step
        there, new_slopes = linearise(trial)
        # A step along a curved corner leaves it, so ever shorter ones lead back.
        for share in _CORRECTIONS:
            if total(there) < total(here) - 0.7 * promised or not np.isfinite(new_slopes).all():
                break
            trial = trial + _best_step(trial, there, new_slopes, share * radius)
            there, new_slopes = linearise(trial)
        kept = (total(here) - total(there)) / promised if np.isfinite(new_slopes).all() else -1.0
        if kept > 0:
            point, here, slopes = trial, there, new_slopes
        radius *= 2 if kept > 0.7 else 1 if kept > 0.2 else 1 / 3
    raise SolveError(f"it still moves after {_MOST_STEPS} steps")
