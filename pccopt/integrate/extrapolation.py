"""Variable-step integration on the compiled kernel, by extrapolating implicit Euler steps.

It is a one-step method, so unlike BDF it loses nothing where the inputs jump at every sample.
"""

import functools
import math

import numpy as np

from pccopt.arrays import Array
from pccopt.integrate.dae import Dae
from pccopt.integrate.radau import Radau

# A step is taken in this many parts, then in the next many, until two extrapolations agree.
_PARTS = (2, 4, 6)
_NEWTON_OVER_TOLERANCE = 0.3
_SAFETY = 0.8
_STEP_FACTORS = (0.2, 4.0)
_SHORTEST_STEP = 1e-5  # in samples
_euler = functools.lru_cache(maxsize=64)(Radau)


class ExtrapolatedEuler:
    """For a DAE in continuous time with fixed scales and no delay lines.

    Args:
        dae: The equations.
        sample: How long each row of parameters holds.
        tolerance: For a step's estimated error: the root mean square over the differential states,
            each over its scale. The result is of a higher order than that estimate.
    """

    def __init__(self, dae: Dae, sample: float, tolerance: float) -> None:
        self._dae, self._sample, self._tolerance = dae, sample, tolerance

    def _step(self, start: Array, row: Array, length: float) -> tuple[Array, float]:
        """The end, and its error over the tolerance, by the Aitken-Neville scheme."""
        count, error, last = self._dae.differential, math.inf, list[Array]()
        for k, parts in enumerate(_PARTS):
            stages = _euler(self._dae, length, parts, 1).try_advance(
                start[None], row[None, None], tolerance=_NEWTON_OVER_TOLERANCE * self._tolerance
            )
            if stages is None:
                return start, math.inf
            ends = [stages[0, 0, -1]]
            for order, coarser in enumerate(last, 1):
                ends.append(ends[-1] + (ends[-1] - coarser) / (parts / _PARTS[k - order] - 1))
            if last:
                errors = ((ends[-1] - ends[-2]) / self._dae.scale)[:count]
                error = math.sqrt(errors @ errors / count) / self._tolerance
            if error <= 1:
                return ends[-1], error
            last = ends
        return start, error

    def run(self, start: Array, parameters: Array) -> Array | None:
        """The state after each row of parameters, or None if the tolerance cannot be met."""
        path, state, length = [], start, self._sample
        for row in parameters:
            left, is_consistent = self._sample, False
            while left > 0:
                step = left / math.ceil(left / length)
                state, error = self._step(state, row, step)
                left -= step * (error <= 1)
                is_consistent &= error > 1
                # No step is short enough where the algebraic states have far to jump.
                if math.isinf(error) and 8 * step < self._sample and not is_consistent:
                    moved, is_consistent = self._dae.consistent(state, row, self._sample), True
                    state = state if moved is None else moved
                factor = _SAFETY * max(error, 1e-9) ** (-1 / len(_PARTS))
                length = step * min(max(factor, _STEP_FACTORS[0]), _STEP_FACTORS[1])
                if length < _SHORTEST_STEP * self._sample:
                    return None
            path.append(state)
        return np.array(path)
