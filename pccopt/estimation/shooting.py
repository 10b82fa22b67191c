"""A log cut into segments that run side by side, with the Gauss-Newton terms of each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices, Mask
from pccopt.estimation.trainable_model import Opened
from pccopt.integrate.radau import padded
from pccopt.threads import in_parallel

_TOLERANCE, _SPLIT_TOLERANCE = 1e-9, 1e-5
# Derivatives are pushed in portions of this many numbers, which keeps them in the cache.
_PORTION = 2**18


class Piece(NamedTuple):
    """The first and the last row of a stretch of the log without a gap."""

    first: int
    last: int


class Path(NamedTuple):
    """Each segment's stages, and its errors at the sensors: NaN where it or the sensor failed."""

    weights: Array
    starts: Array
    stages: Array
    errors: Array

    @property
    def ends(self) -> Array:
        return self.stages[:, :, -1]


class Segments:
    """Short ones are padded with their last sample, which nothing then counts."""

    def __init__(
        self, opened: Opened, plain: Array, readings: Array, pieces: Sequence[Piece], length: int
    ) -> None:
        cuts = [
            (first, min(length, piece.last - first), number)
            for number, piece in enumerate(pieces)
            for first in range(piece.first, piece.last, length)
        ]
        self.firsts, self.lengths, self.pieces = np.transpose(cuts)
        self.continues: Mask = np.diff(self.pieces, prepend=-1) == 0
        steps = np.arange(self.lengths.max())
        self.real: Mask = steps < self.lengths[:, None]
        self.rows: Indices = self.firsts[:, None] + np.minimum(steps, self.lengths[:, None] - 1)
        self.readings = np.where(self.real[..., None], readings[self.rows + 1], np.nan)
        self.opened, self._plain, model = opened, plain[self.rows], opened.model
        self._splits = model.equations.splits_steps
        if self._splits:
            # Split steps have no derivatives, so those are taken on two whole ones along the path.
            self._forward = opened.radau(0.5, -(-model.elements // 2))
            self._linear = opened.radau(1, 2)
        else:
            self._forward = self._linear = opened.radau(1, model.elements)

    def __len__(self) -> int:
        return len(self.firsts)

    def last(self, path: Path) -> Array:
        """The state in which each segment ends."""
        return path.ends[np.arange(len(self)), self.lengths - 1]

    def simulate(self, weights: Array, starts: Array) -> Path:
        def run(part: slice) -> Array:
            rows = self.opened.rows(weights, self._plain[part])
            if not self._splits:
                return self._forward.advance(starts[part], rows, _TOLERANCE)
            ends = self._forward.follow(starts[part], rows.repeat(2, axis=1), _SPLIT_TOLERANCE)
            return ends.reshape(*rows.shape[:2], 2, -1)

        stages = in_parallel(run, len(self))
        read = self.opened.sensors.each(stages[:, :, -1, self.opened.sensed], self._plain)
        solved = np.isfinite(stages[:, :, -1, :1])
        return Path(weights, starts, stages, np.where(solved, read - self.readings, np.nan))

    def products(self, path: Path, roots: Array, free: Indices, sizes: Array) -> Array:
        """For each segment, [J r]'[J r] for its errors times `roots`, above its end's slopes.

        The columns of J are its start's differential states, in `sizes`, and the `free` weights.
        """
        opened, count = self.opened, len(sizes)
        width = count + len(free)
        slopes = opened.sensor_slopes.each(path.ends[..., opened.sensed], self._plain)
        slopes = np.nan_to_num(slopes).reshape(*roots.shape, -1) * roots[..., None]
        errors = np.nan_to_num(path.errors) * roots
        seeds = np.zeros((opened.dae.size + opened.size, padded(width)))
        seeds[range(count), range(count)] = sizes
        seeds[opened.dae.size + free, count + np.arange(len(free))] = 1
        room = max(1, _PORTION // (seeds.size * path.stages.shape[2]))
        together = max(1, room // self.rows.shape[1])

        def group(items: Indices) -> Array:
            found = np.zeros((len(items), width + 1 + count, width + 1))
            factors = self._factors(path, items)
            carried = np.tile(seeds[: opened.dae.size], (len(items), 1, 1))
            pushed = np.empty((*factors.shape[:2], len(opened.sensed), width))
            for first in range(0, self.lengths[items].max(), room):
                span = slice(first, first + room)
                driven = np.tile(seeds[opened.dae.size :], (factors[:, span].shape[1], 1, 1))
                carried, tangents, sensed = self._linear.push(
                    factors[:, span], carried, driven, opened.sensed
                )
                pushed[:, span] = sensed[..., :width]
                at = self.lengths[items] - 1 - first
                ending = np.flatnonzero((at >= 0) & (at < room))
                found[ending, width + 1 :, :width] = tangents[
                    ending, at[ending], -1, :count, :width
                ]
            used = slice(self.lengths[items].max())
            jacobian = slopes[items, used] @ np.nan_to_num(pushed[:, used], copy=False)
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

    def _factors(self, path: Path, items: Indices) -> Array:
        """A sample whose pivots fail borrows the derivatives of the one before."""
        rows = self.opened.rows(path.weights, self._plain[items])
        factors = self._linear.linearise(path.stages[items], rows)
        sound = np.isfinite(factors.sum(axis=-1))
        if sound.all():
            return factors
        places = np.where(sound, np.arange(sound.shape[1]), sound.argmax(axis=1)[:, None])
        return factors[np.arange(len(items))[:, None], np.maximum.accumulate(places, axis=1)]
