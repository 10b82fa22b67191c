"""A filter's process noise and initial covariance, from its user's values and from defaults."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pccopt.arguments import as_number
from pccopt.arrays import Array
from pccopt.errors import InputError, suggest
from pccopt.system.model import DiscreteModel

# A state's scale is taken for its size unless the two differ by more than this factor.
_MOST_MISMATCH = 10.0
# A state's size is at least what moves some reading by this many times its noise.
LEAST_SIGNAL_TO_NOISE = 100.0


class Variances:
    """The diagonal of a covariance of the differential states and then the adapted parameters.

    Each entry is over the square of its scale.
    """

    def __init__(
        self, defaults: Array, given: Mapping[str, Any], names: Sequence[str], scale: Array, of: str
    ) -> None:
        self._deviations, self._is_default = defaults.copy(), np.ones(len(names), dtype=bool)
        for name, value in given.items():
            if name not in names:
                raise InputError(f"{of}: {name!r} is not estimated; {suggest(name, names)}")
            place, deviation = (
                names.index(name),
                as_number(value, f"the {of} of {name}", at_least=0),
            )
            self._deviations[place], self._is_default[place] = deviation / scale[place], False

    def at(self, sizes: Array) -> Array:
        """The defaults follow the `sizes`, which are over the scales."""
        variances: Array = (self._deviations * np.where(self._is_default, sizes, 1)) ** 2
        return variances


def relative_sizes(model: DiscreteModel, peaks: Array, sensitivities: Array) -> Array:
    """Each differential state's size over its scale, which loose bounds can put far from it.

    Process noise in proportion to such a scale would leave the readings unfiltered, and would
    explain every error that an adapted parameter should.

    Args:
        model: Its `state_scale` is what the sizes are compared with.
        peaks: The largest magnitudes of the recent estimates.
        sensitivities: The derivative of each reading, over a change that is large for it, in each
            scaled state one sample earlier.
    """
    if model.equations.dae.fixed_scales:
        return np.ones(len(peaks))
    # A state that rests at zero, as a disturbance does, must still be free to move.
    visible = 1 / np.maximum(np.abs(sensitivities).max(axis=0), 1)
    sizes = np.maximum(peaks / model.state_scale[: len(peaks)], visible)
    return np.where((sizes < 1 / _MOST_MISMATCH) | (sizes > _MOST_MISMATCH), sizes, 1.0)
