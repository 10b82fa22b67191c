"""The forward and the adjoint sweep of sensitivities along a batch of trajectories."""

import bisect
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.integrate.kernel.link import NO_LINK, Link
from pccopt.integrate.radau import Radau, padded
from pccopt.system.correction import LocalCorrection
from pccopt.system.model import NUMBERS_IN_CACHE

# A kernel call on fewer samples than this costs more than the directions that it leaves out.
_SHORTEST_SPAN = 8


class Linearised(NamedTuple):
    """Trajectories, with the LU factors of each sample and any correction's derivatives."""

    radau: Radau
    stages: Array
    rows: Array
    factors: Array
    correction: LocalCorrection | None


class Adjoint:
    """The stage multipliers for the function `added` (items, samples, states) times the ends.

    `at_stages` (items, samples, stages, states) adds its product with the stages to that function.
    """

    def __init__(self, along: Linearised, added: Array, at_stages: Array | None = None) -> None:
        self._along = along
        self.link = along.correction.adjoint_link() if along.correction else NO_LINK
        self.multipliers = along.radau.adjoint_sensitivities(
            along.factors, np.zeros_like(added[:, 0]), added, self.link, at_stages=at_stages
        )[1]

    @np.errstate(invalid="ignore", over="ignore")
    def input_gradients(self) -> Array:
        """Of that function in each sample's inputs: (items, samples, inputs)."""
        radau, _, _, factors, correction = self._along
        layout, counts = radau.code.routines, factors.shape[:2]
        rows, columns = layout.rows[layout.in_states :], layout.columns[layout.in_states :]
        # After an element's LU factors come its stages' derivatives in the inputs.
        entries = factors.reshape(*counts, radau.elements, -1)[..., len(layout.lu.slots) :]
        terms = self.multipliers.take(rows, axis=-1).reshape(entries.shape)
        terms *= entries
        terms = terms.reshape(*self.multipliers.shape[:3], len(rows))
        gradients: Array = terms.sum(axis=2) @ np.eye(radau.dae.controls)[columns - radau.dae.size]
        return gradients + correction.input_gradients(self.link) if correction else gradients


class _Span(NamedTuple):
    """Samples with the same number of active directions, and their tangents at all stages."""

    samples: slice
    tangents: Array
    link: Link


class Tangents:
    """Forward sensitivities in the first `free` initial states, and then in directions of inputs.

    `directions` (moves, inputs, count) are changes of the inputs in each control interval, and
    `move_of` gives each sample's interval. It is fastest with the earliest directions first.

    Attributes:
        watched: Those of the watched states and inputs: (items, samples, watched, directions).
        last: Those of each item's final state: (items, states, directions).
    """

    def __init__(
        self, along: Linearised, free: int, directions: Array, move_of: Indices, watched: Indices
    ) -> None:
        # The factors are the largest array, and are not needed after the sweep.
        self._along, self._spans = along._replace(factors=np.empty(0)), list[_Span]()
        self._watched = watched
        radau, (items, samples), count = along.radau, along.rows.shape[:2], directions.shape[-1]
        widest = padded(free + count)
        carried = np.zeros((items, radau.dae.size, widest))
        carried[:, :free, :free] = np.eye(free)
        seeds = np.zeros((samples, radau.dae.controls, widest))
        seeds[..., free : free + count] = directions[move_of]
        seen = np.zeros((items, samples, len(watched), widest))
        for span, width in self._grouped(free, directions, move_of):
            link = along.correction.forward_link(span, width) if along.correction else NO_LINK
            changes = (carried[..., :width], seeds[span, :, :width])
            carried[..., :width], tangents, seen[:, span, :, :width] = radau.forward_sensitivities(
                along.factors[:, span], *changes, watched, link
            )
            self._spans.append(_Span(span, tangents, link))
        self.watched, self.last = seen[..., : free + count], carried[..., : free + count]

    def _grouped(
        self, free: int, directions: Array, move_of: Indices
    ) -> Iterator[tuple[slice, int]]:
        """Group the samples, leaving out the directions that have not acted yet."""
        items, samples, stages, size = self._along.stages.shape
        count, lanes = directions.shape[-1], padded(1)
        if self._along.stages.size * (free + count) <= NUMBERS_IN_CACHE // 4:
            yield slice(0, samples), padded(free + count)  # more calls would not pay
            return
        acting = (directions.any(axis=1) * np.arange(1, count + 1)).max(axis=1, initial=0)
        widths = (lanes * -(-(free + np.maximum.accumulate(acting)) // lanes))[move_of].tolist()
        first, shortest = bisect.bisect_right(widths, 0), max(_SHORTEST_SPAN // items, 1)
        while first < samples:
            longest = NUMBERS_IN_CACHE // (items * stages * size * widths[first])
            last = min(bisect.bisect_right(widths, widths[first]), first + longest)
            last = min(max(last, first + shortest), samples)
            yield slice(first, last), widths[last - 1]
            first = last

    @functools.cached_property
    def interior(self) -> Array:
        """As `watched`, at all stages but the last: (items, samples, stages, watched, ...)."""
        (items, samples, stages, _), count = self._along.stages.shape, self.last.shape[-1]
        seen = np.zeros((items, samples, stages - 1, len(self._watched), count))
        for span, tangents, _ in self._spans:
            seen[:, span, ..., : tangents.shape[-1]] = tangents[:, :, :-1, self._watched, :count]
        return seen

    def moved(self, stages: Array, changes: Array) -> Array:
        """A first-order prediction of `stages` after `changes` (items, directions)."""
        stages, wide = stages.copy(), np.zeros((len(changes), padded(changes.shape[1]), 1))
        wide[:, : changes.shape[1], 0] = changes
        for span, tangents, _ in self._spans:
            width = tangents.shape[-1]
            moved = tangents.reshape(len(changes), -1, width) @ wide[:, :width]
            stages[:, span] += moved.reshape(tangents.shape[:-1])[..., : stages.shape[-1]]
        return stages

    def half_hessians(self, adjoint: Adjoint) -> Array:
        """For each item, a matrix H such that H + H' is the Hessian of the adjoint's function."""
        (radau, stages, rows, _, correction), count = self._along, self.last.shape[-1]
        halves = np.zeros((len(stages), padded(count), padded(count)))
        for span, tangents, link in self._spans:
            half = halves[:, : tangents.shape[-1], : tangents.shape[-1]]
            half += radau.half_hessian(
                stages[:, span], rows[:, span], adjoint.multipliers[:, span], tangents
            )
            if correction:
                half += correction.half_hessians(span, link, adjoint.link)
        return halves[:, :count, :count]
