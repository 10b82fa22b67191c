"""The cost of each sample, as arrays that every solver and the accounts share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pccopt.numerics.arrays import Array
from pccopt.voyage.scenario import Period, Tracking

# A hinge costs price * max(0, sign * (output - limit)). Outputs are released CO2 and temperature.
# The hinges are the carbon tax, the capture target, and the highest and lowest temperature.
HINGE_OUTPUT = np.array([0, 0, 1, 1])
HINGE_SIGN = np.array([1.0, 1.0, 1.0, -1.0])
_FREEZING_K = 273.15
# Squared errors of kelvin are far larger numbers than $/s, so their limits need larger penalties.
_TRACKING_UNIT = 100.0


@dataclass(frozen=True)
class StageCosts:
    """Each array has a row for each sample. The first hinge is a cost; the rest are soft limits."""

    input_prices: Array
    limits: Array
    prices: Array
    output_targets: Array
    output_weights: Array
    input_targets: Array
    input_weights: Array
    unit: float = 1.0

    @classmethod
    def economic(cls, periods: Sequence[Period], produced_kg_per_s: Array) -> Self:
        rows = {id(period): period for period in periods}
        table = {key: _economic_row(period) for key, period in rows.items()}
        values = np.array([table[id(period)] for period in periods])
        values[:, 4] *= produced_kg_per_s
        outputs, inputs = np.zeros((len(periods), 2)), np.zeros((len(periods), 3))
        return cls(values[:, :3], values[:, 3:7], values[:, 7:], outputs, outputs, inputs, inputs)

    def tracking(self, weights: Tracking, outputs: Array, inputs: Array) -> Self:
        """The same limits, with distances from set-points in place of the economics."""
        return replace(
            self,
            input_prices=0 * self.input_prices,
            prices=self.prices * [0, 1, 1, 1] * _TRACKING_UNIT,
            output_targets=self.output_targets + outputs,
            output_weights=self.output_weights + weights.output_weights,
            input_targets=self.input_targets + inputs,
            input_weights=self.input_weights + weights.input_weights,
            unit=_TRACKING_UNIT,
        )

    def ending_after(self, samples: int) -> Self:
        """Nothing costs anything after this many samples."""
        counts = (np.arange(len(self.prices)) < samples)[:, None]
        names = ("input_prices", "prices", "output_weights", "input_weights")
        return replace(self, **{name: getattr(self, name) * counts for name in names})

    def smooth(self, outputs: Array, inputs: Array) -> Array:
        """All but the hinges, for each sample. It also takes arrays of Pyomo expressions."""
        spent = self.input_prices * inputs + self.input_weights * (inputs - self.input_targets) ** 2
        missed = self.output_weights * (outputs - self.output_targets) ** 2
        total: Array = spent.sum(axis=-1) + missed.sum(axis=-1)
        return total

    def overshoot(self, outputs: Array) -> Array:
        """How far each hinge is beyond its limit; negative inside it."""
        beyond: Array = HINGE_SIGN * (outputs[..., HINGE_OUTPUT] - self.limits)
        return beyond

    def excess(self, outputs: Array) -> Array:
        beyond: Array = np.maximum(self.overshoot(outputs), 0) * (self.prices > 0)
        return beyond

    def cost(self, outputs: Array, inputs: Array) -> Array:
        """For each sample, without the penalties."""
        return self.smooth(outputs, inputs) + self.prices[:, 0] * self.excess(outputs)[..., 0]

    def penalty(self, outputs: Array) -> Array:
        total: Array = (self.prices * self.excess(outputs))[..., 1:].sum(axis=-1)
        return total


def _economic_row(period: Period) -> list[float]:
    _, plant, economics, limits = period
    coldest_K, hottest_K = limits.reboiler_temperature_K
    return [
        *economics.input_prices(plant),
        economics.free_co2_kg_per_s,
        1 - limits.capture_target,
        hottest_K,
        coldest_K,
        economics.co2_price_usd_per_kg,
        limits.capture_penalty_usd_per_kg * (limits.capture_target > 0),
        limits.temperature_penalty_usd_per_K_s,
        limits.temperature_penalty_usd_per_K_s * (coldest_K > _FREEZING_K),
    ]
