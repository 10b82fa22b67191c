"""The size of a parameter whose value is zero, from its effect on the states and the readings."""

from collections.abc import Callable

import numpy as np

from pccopt.arrays import Array

# The effect of a parameter is followed for this many samples.
_HORIZON = 20
# A perturbation should change the responses by about this share of their sizes.
_WANTED_CHANGE = 1e-4
_TOLERANCE = 10.0
# Below this share, a change is lost in the tolerance of the solver.
_LEAST_CHANGE = 1e-9
_SEARCH_FACTOR = 1e4
_MOST_TRIALS = 10


def sensitivity(
    change: Callable[[float], Array], sizes: Array, step: float, longest: float
) -> Array:
    """The derivative of some responses in a parameter of unknown unit, by a forward difference.

    Args:
        change: How far the responses move if the parameter does. NaN if there is no solution.
        sizes: Those of the responses.
        step: The perturbation to try first.
        longest: The largest perturbation within the bounds.

    Returns:
        The derivative, which is zero if no perturbation has an effect.
    """
    found = np.zeros(len(sizes))
    for _ in range(_MOST_TRIALS):
        step = min(step, longest)
        moved = change(step)
        share = np.abs(moved / sizes).max()
        if not np.isfinite(share):
            step, longest = step / _SEARCH_FACTOR, step / _TOLERANCE
            continue
        if share > _LEAST_CHANGE:
            found = moved / step
        factor = np.clip(_WANTED_CHANGE / max(share, _LEAST_CHANGE), _SEARCH_FACTOR**-2, None)
        if factor > 1 / _TOLERANCE and (factor < _TOLERANCE or step == longest):
            break
        step *= factor
    return found


def accumulated(effect: Array, transition: Array, sizes: Array) -> Array:
    """The peak of each state's linearised response, if `effect` is added in every sample.

    It grows no faster than an integrator's, or an unstable mode would make any effect look large.
    """
    most = _HORIZON * np.abs(effect / sizes).max()
    response, peaks = effect, np.abs(effect)
    for _ in range(_HORIZON - 1):
        response = transition @ response + effect
        peaks = np.maximum(peaks, np.minimum(np.abs(response), most * sizes))
        if (np.abs(response) > most * sizes).any():
            break
    return peaks
