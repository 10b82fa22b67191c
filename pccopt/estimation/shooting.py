"""Multiple shooting: simulate the segments of a log side by side, with their sensitivities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices, Mask
from pccopt.estimation.sensor_log import SensorLog, Span
from pccopt.estimation.trainable_model import TrainableModel
from pccopt.integrate.radau import padded
from pccopt.threads import in_parallel

_TOLERANCE = 1e-9
_SPLIT_TOLERANCE = 1e-5
# Sensitivities are propagated in portions of this many numbers, which keeps them in the cache.
_PORTION = 2**18


class Simulation(NamedTuple):
    """Each segment's Radau stages, and its prediction errors: NaN if either side is missing."""

    weights: Array
    starts: Array
    stages: Array
    errors: Array

    @property
    def ends(self) -> Array:
        return self.stages[:, :, -1]


class Segments:
    """Spans of a log, cut to a length. Short segments are padded, and `real` marks the rest."""

    def __init__(
        self, trainable: TrainableModel, log: SensorLog, spans: Sequence[Span], length: int
    ) -> None:
        cuts = [
            (first, min(length, span.last - first), number)
            for number, span in enumerate(spans)
            for first in range(span.first, span.last, length)
        ]
        self.firsts, self.lengths, numbers = np.transpose(cuts)
        self.continues: Mask = np.diff(numbers, prepend=-1) == 0
        steps = np.arange(self.lengths.max())
        self.real: Mask = steps < self.lengths[:, None]
        self.rows: Indices = self.firsts[:, None] + np.minimum(steps, self.lengths[:, None] - 1)
        self.readings = np.where(self.real[..., None], log.readings[self.rows + 1], np.nan)
        self.trainable, self._dae_rows, model = trainable, log.dae_rows[self.rows], trainable.model
        # The ends of two half samples serve as two stages, and shift no delay line.
        equations = model.equations
        self._splits = equations.splits_steps and model.points == 1 and not equations.dae.lines
        if self._splits:
            # Split steps have no derivatives, so two whole steps supply those.
            self._forward = trainable.radau(0.5, -(-model.elements // 2))
            self._linear = trainable.radau(1, 2)
        else:
            self._forward = self._linear = trainable.radau(1, model.elements)

    def __len__(self) -> int:
        return len(self.firsts)

    def final_states(self, simulation: Simulation) -> Array:
        return simulation.ends[np.arange(len(self)), self.lengths - 1]

    def unsolved(self, simulation: Simulation) -> int:
        """In how many samples the equations had no solution."""
        return int((self.real & ~np.isfinite(simulation.ends).all(axis=-1)).sum())

    def simulate(self, weights: Array, starts: Array) -> Simulation:
        def run(part: slice) -> Array:
            rows = self.trainable.rows(weights, self._dae_rows[part])
            if not self._splits:
                return self._forward.advance(starts[part], rows, _TOLERANCE)
            ends = self._forward.advance_splitting(
                starts[part], rows.repeat(2, axis=1), _SPLIT_TOLERANCE
            )
            return ends.reshape(*rows.shape[:2], 2, -1)

        stages = in_parallel(run, len(self))
        read = self.trainable.sensors.each(stages[:, :, -1, self.trainable.sensed], self._dae_rows)
        solved = np.isfinite(stages[:, :, -1, :1])
        return Simulation(weights, starts, stages, np.where(solved, read - self.readings, np.nan))

    def products(
        self, simulation: Simulation, factors: Array, free: Indices, sizes: Array
    ) -> Array:
        """For each segment, [J r]'[J r] above the Jacobian of its final state.

        r is its errors times `factors`. The columns of the Jacobians are its initial differential
        states, in `sizes`, and the `free` weights. They come from forward sensitivities.
        """
        trainable, count = self.trainable, len(sizes)
        width = count + len(free)
        ends = simulation.ends[..., trainable.sensed]
        by_sensed = trainable.sensor_jacobian.each(ends, self._dae_rows)
        by_sensed = np.nan_to_num(by_sensed).reshape(*factors.shape, -1) * factors[..., None]
        errors = np.nan_to_num(simulation.errors) * factors
        seeds = np.zeros((trainable.dae.size + trainable.size, padded(width)))
        seeds[range(count), range(count)] = sizes
        seeds[trainable.dae.size + free, count + np.arange(len(free))] = 1
        samples = max(1, _PORTION // (seeds.size * simulation.stages.shape[2]))
        together = max(1, samples // self.rows.shape[1])

        def group(items: Indices) -> Array:
            found = np.zeros((len(items), width + 1 + count, width + 1))
            linearised = self._linearised(simulation, items)
            of_state = np.tile(seeds[: trainable.dae.size], (len(items), 1, 1))
            of_sensed = np.empty((*linearised.shape[:2], len(trainable.sensed), width))
            for first in range(0, self.lengths[items].max(), samples):
                chunk = slice(first, first + samples)
                of_weights = np.tile(
                    seeds[trainable.dae.size :], (linearised[:, chunk].shape[1], 1, 1)
                )
                of_state, tangents, sensed = self._linear.forward_sensitivities(
                    linearised[:, chunk], of_state, of_weights, trainable.sensed
                )
                of_sensed[:, chunk] = sensed[..., :width]
                at = self.lengths[items] - 1 - first
                ending = np.flatnonzero((at >= 0) & (at < samples))
                found[ending, -count:, :width] = tangents[ending, at[ending], -1, :count, :width]
            used = slice(self.lengths[items].max())
            jacobian = by_sensed[items, used] @ np.nan_to_num(of_sensed[:, used], copy=False)
            both = np.concatenate([jacobian, errors[items, used, :, None]], axis=-1)
            both = both.reshape(len(items), -1, width + 1)
            found[:, : width + 1] = both.mT @ both
            return np.nan_to_num(found, copy=False)

        def run(part: slice) -> Array:
            items = np.arange(len(self))[part]
            return np.concatenate(
                [group(items[i : i + together]) for i in range(0, len(items), together)]
            )

        return in_parallel(run, len(self))

    def _linearised(self, simulation: Simulation, items: Indices) -> Array:
        """A sample whose pivots fail borrows the derivatives of the one before."""
        rows = self.trainable.rows(simulation.weights, self._dae_rows[items])
        factors = self._linear.linearise(simulation.stages[items], rows)
        finite = np.isfinite(factors.sum(axis=-1))
        if finite.all():
            return factors
        places = np.where(finite, np.arange(finite.shape[1]), finite.argmax(axis=1)[:, None])
        return factors[np.arange(len(items))[:, None], np.maximum.accumulate(places, axis=1)]
