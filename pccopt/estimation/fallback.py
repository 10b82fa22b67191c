"""A second estimate, without the outliers that a filter took for a true change."""

from typing import NamedTuple, Self

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.estimation.recursion import ESTIMATE_KEYS, Estimate, Prior

# In samples: how long the adapted parameters are held, and how long the second estimate is kept.
HELD_SAMPLES = 10
KEPT_SAMPLES = 200
# In standard deviations: a reading within this range fits an estimate.
_FITS = 5.0
# Beyond this many, a reading costs no more, so that a spike does not decide between estimates.
_OUTLYING = 10.0
_PREFIX = "fallback_"


class Fallback(NamedTuple):
    """What a filter returns to if the change proves to be a burst of outliers.

    Attributes:
        estimate: It goes on without the readings of the `suspects`.
        suspects: The sensors whose outliers were followed.
        innovation_rms: The gate's, before those outliers widened it.
        age: The samples since then.
    """

    estimate: Estimate
    suspects: Mask
    innovation_rms: Array
    age: int

    @classmethod
    def of(cls, memory: dict[str, Array]) -> Self | None:
        """The one in a filter's memory, if there is any."""
        if _PREFIX + "age" not in memory:
            return None
        estimate = {key: memory[_PREFIX + key] for key in ESTIMATE_KEYS if _PREFIX + key in memory}
        estimate["state"] = estimate["state"] + memory["state"]
        suspects, rms, age = (memory[_PREFIX + key] for key in cls._fields[1:])
        return cls(estimate, suspects > 0, rms, int(age))

    def entries(self, state: Array) -> dict[str, Array]:
        """For a memory. The state is an offset, so that emptying a tank applies to both."""
        own = dict(zip(self._fields[1:], self[1:], strict=True))
        found = self.estimate | {"state": self.estimate["state"] - state} | own
        return {_PREFIX + key: np.array(value, dtype=float) for key, value in found.items()}

    def is_likelier(self, own: Prior, other: Prior) -> bool:
        """Whether the suspects' readings fit it again, and they and all readings favour it."""
        seen = self.suspects & np.isfinite(own.residuals)
        if not seen.any() or (np.abs(own.innovations[seen]) > _FITS).any():
            return False
        costs = [
            np.minimum(each.innovations**2, _OUTLYING**2) + np.log(each.variances)
            for each in (own, other)
        ]
        gains = costs[1] - costs[0]
        # A change that has lasted is not given up for one noisy reading.
        margin = _FITS**2 * (self.age >= HELD_SAMPLES)
        return bool(min(gains[seen].sum(), np.nansum(gains)) > margin)
