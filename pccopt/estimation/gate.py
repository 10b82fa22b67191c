"""The innovation gate of a filter, which rejects outliers and yet lets a true change through."""

from typing import NamedTuple, Self

import numpy as np

from pccopt.arrays import Array, Mask

# After this many outliers in a row, the estimate is more likely wrong than the sensor.
MOST_REJECTED_IN_A_ROW = 3
# A reading that is repeated this often, while the model expects another, is a stuck sensor's.
_STUCK_REPEATS = 10
_FORGETTING_FACTOR = 0.8
# A poor initial estimate is more common than a spike in the very first reading.
_FIRST_WIDENING = 10.0
# In usual magnitudes of a reading: a jump that is implausible, and one that is never true.
_IMPLAUSIBLE_JUMP = 10.0
_IMPOSSIBLE_JUMP = 1e9
_MOST_IMPLAUSIBLE_IN_A_ROW = 20


class Gate(NamedTuple):
    """One entry for each sensor. Innovations are in their predicted standard deviations.

    Attributes:
        rejected: How many readings were rejected in all.
        accepted: How many were accepted.
        streak: How many were rejected since the last that was accepted.
        last_innovation: That of the latest reading.
        innovation_rms: Of the latest accepted readings. A value above 1 shows that the model is
            worse than the filter was told, and widens the gate by that factor.
        last_reading: The latest that was not missing.
        repeats: How often in a row it was repeated exactly. Minus infinity once that is reported.
    """

    rejected: Array
    accepted: Array
    streak: Array
    last_innovation: Array
    innovation_rms: Array
    last_reading: Array
    repeats: Array

    @classmethod
    def of(cls, memory: dict[str, Array], sensors: int) -> Self:
        """A memory without a gate's entries, as older runs stored it, gets a new gate."""
        return cls(*(memory.get(key, np.zeros(sensors)) for key in cls._fields))

    def outliers(self, innovations: Array, width: float) -> Mask:
        return np.abs(innovations) > width * np.maximum(self.innovation_rms, 1)

    def changes(self, innovations: Array, width: float) -> Mask:
        """The sensors of which an outlier now counts as a true change."""
        first = (self.accepted == 0) & (np.abs(innovations) <= _FIRST_WIDENING * width)
        found: Mask = first | (self.streak >= MOST_REJECTED_IN_A_ROW)
        return found

    def implausible(self, readings: Array, jumps: Array) -> Mask:
        """The readings not to follow. `jumps` are their residuals over their usual magnitudes.

        An implausible one must last, and vary as an error code does not. Until a reading has been
        accepted, the usual magnitude is only a guess.
        """
        lasts = (self.streak >= _MOST_IMPLAUSIBLE_IN_A_ROW) & (readings != self.last_reading)
        most = np.where(lasts | (self.accepted == 0), _IMPOSSIBLE_JUMP, _IMPLAUSIBLE_JUMP)
        found: Mask = np.abs(jumps) > most
        return found

    def stuck(self, readings: Array, innovations: Array, width: float) -> Mask:
        """The sensors that have just proved stuck. One whose readings are rejected does no harm."""
        repeated = (readings == self.last_reading) & (self.repeats >= _STUCK_REPEATS)
        found: Mask = repeated & (np.abs(innovations) > width) & (self.streak == 0)
        return found

    def updated(
        self, readings: Array, innovations: Array, rejected: Mask, changed: Mask, stuck: Mask
    ) -> Self:
        """After one sample, with NaN for missing readings. `changed` marks accepted outliers."""
        seen = np.isfinite(innovations)
        accepted = seen & ~rejected
        weights = np.sqrt([_FORGETTING_FACTOR, 1 - _FORGETTING_FACTOR])
        rms = np.hypot(weights[0] * self.innovation_rms, weights[1] * innovations)
        # The estimate catches up with a step at once, so only its rate of change will recur.
        rate = np.abs(innovations - self.last_innovation) * (self.streak > 0)
        # A gross outlier just before is no trend, and would leave the gate open for long.
        rate = np.where(rate > _IMPLAUSIBLE_JUMP * np.abs(innovations), 0, rate)
        rms = np.where(changed, rate, rms)
        repeats = np.where(seen & (readings != self.last_reading), 0, self.repeats + seen)
        return type(self)(
            self.rejected + rejected,
            self.accepted + accepted,
            np.where(accepted, 0, self.streak + rejected),
            np.where(seen, innovations, self.last_innovation),
            np.where(accepted, rms, self.innovation_rms),
            np.where(seen, readings, self.last_reading),
            np.where(stuck, -np.inf, repeats),
        )
