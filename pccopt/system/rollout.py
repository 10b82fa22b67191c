"""Exact first and second derivatives of rollouts, in their moves and their starts."""

import bisect
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pccopt.numerics.arrays import Array, Indices
from pccopt.numerics.radau import padded
from pccopt.system.correction import LocalCorrection
from pccopt.system.model import DiscreteModel

_NUMBERS_IN_CACHE = 2**16


class _Span(NamedTuple):
    """Samples in which the same directions can act, with their tangents at all stages."""

    samples: slice
    tangents: Array


class Rollout:
    """Trajectories side by side, from `starts` (items, states) under `rows` (items, samples, ...).

    `move_of` gives each sample's move. The directions of an item are its differential start, if
    that is `free`, and then each input of each move. `watched` indexes the states and then the
    inputs, and says which of them `tangents` keeps.
    """

    def __init__(
        self,
        model: DiscreteModel,
        starts: Array,
        rows: Array,
        move_of: Indices | None = None,
        *,
        free: bool = False,
        watched: Indices | None = None,
    ) -> None:
        self._model, self._starts, self._rows, dae = model, starts, rows, model.equations.dae
        self._move_of = np.zeros(rows.shape[1], dtype=int) if move_of is None else move_of
        self._watched = np.empty(0, dtype=int) if watched is None else watched
        self._leading = dae.differential * free
        self.directions = self._leading + dae.controls * (int(self._move_of[-1]) + 1)
        self.ends, self.stages = model.advance(starts, rows)

    @functools.cached_property
    def _factors(self) -> Array:
        return self._model.radau.linearise(self.stages, self._rows)

    @functools.cached_property
    def _corrections(self) -> list[Sequence[LocalCorrection]]:
        if self._model.correction is None:
            return []
        befores = np.concatenate([self._starts[:, None], self.ends[:, :-1]], axis=1)
        return list(map(self._model.correction.linearise, befores, self._rows))

    def _spans(self) -> list[tuple[slice, int]]:
        """Later moves cannot act yet, so their directions are left out."""
        controls, (items, samples, stages, size) = (
            self._model.equations.dae.controls,
            self.stages.shape,
        )
        if (
            self.stages.size * self.directions <= _NUMBERS_IN_CACHE
        ):  # calls would cost more than that saves
            return [(slice(0, samples), padded(self.directions))]
        widths = [padded(self._leading + controls * (move + 1)) for move in self._move_of.tolist()]
        spans, first = [], 0
        while first < samples:
            longest = max(
                8 // items, _NUMBERS_IN_CACHE // (items * stages * size * widths[first]), 1
            )
            last = min(bisect.bisect_right(widths, widths[first]), first + longest)
            spans.append((slice(first, last), widths[first]))
            first = last
        return spans

    @functools.cached_property
    def _pushed(self) -> tuple[list[_Span], Array, Array]:
        dae, (items, samples) = self._model.equations.dae, self._rows.shape[:2]
        widest, inputs = padded(self.directions), np.arange(dae.controls)
        carried = np.zeros((items, dae.size, widest))
        carried[:, : self._leading, : self._leading] = np.eye(self._leading)
        driven = np.zeros((samples, dae.controls, widest))
        acting = self._leading + dae.controls * self._move_of[:, None] + inputs
        driven[np.arange(samples)[:, None], inputs, acting] = 1
        watched, spans = np.zeros((items, samples, len(self._watched), widest)), []
        for span, width in self._spans():
            pushed = self._push(span, carried[..., :width], driven[span, :, :width])
            carried[..., :width], tangents, watched[:, span, :, :width] = pushed
            spans.append(_Span(span, tangents))
        return spans, watched[..., : self.directions], carried[..., : self.directions]

    def _push(self, span: slice, carried: Array, driven: Array) -> tuple[Array, Array, Array]:
        """The tangents at the span's end, at its stages, and of what is watched."""
        radau = self._model.radau
        if not self._corrections:
            carried, tangents = radau.push(self._factors[:, span], carried, driven)
            return carried, tangents, tangents[:, :, -1, self._watched]
        size, stages, watched = carried.shape[1], [], []
        seeds = np.concatenate([carried, np.empty((len(carried), *driven.shape[1:]))], axis=1)
        for k, controls in enumerate(driven, span.start):
            seeds[:, size:] = controls
            ends, tangents = radau.push(
                self._factors[:, k : k + 1], seeds[:, :size], controls[None]
            )
            for item, corrections in enumerate(self._corrections):
                corrections[k].push(seeds[item], ends[item])
            seeds[:, :size] = ends
            stages.append(tangents)
            watched.append(seeds[:, self._watched])
        return ends, np.concatenate(stages, axis=1), np.stack(watched, axis=1)

    @property
    def tangents(self) -> Array:
        """Of what is watched, after each sample: (items, samples, watched, directions)."""
        return self._pushed[1]

    @property
    def last_tangents(self) -> Array:
        """Of each item's last state: (items, states, directions)."""
        return self._pushed[2]

    def half_hessians(self, added: Array) -> Array:
        """For each item, what with its transpose sums to the Hessian of `added` times `ends`."""
        radau, spans = self._model.radau, self._pushed[0]
        halves = np.zeros((len(added), *(padded(self.directions),) * 2))
        costates = np.zeros_like(added[:, 0])
        if not self._corrections:
            multipliers = radau.pull(self._factors, costates, added)[1]
        else:
            multipliers = np.empty_like(self.stages)
            for k in reversed(range(added.shape[1])):
                one, whole = slice(k, k + 1), costates + added[:, k]
                costates, multipliers[:, one] = radau.pull(
                    self._factors[:, one], costates, added[:, one]
                )
                for item, corrections in enumerate(self._corrections):
                    bends = corrections[k].pull(whole[item], costates[item])
                    halves[item, : len(bends), : len(bends)] += bends / 2
        for span, tangents in spans:
            width = tangents.shape[-1]
            halves[:, :width, :width] += radau.curvature(
                self.stages[:, span], self._rows[:, span], multipliers[:, span], tangents
            )
        return halves[:, : self.directions, : self.directions]


def one_step(model: DiscreteModel, state: Array, row: Array) -> tuple[Array, Array]:
    """The state after one sample, and its derivative in the differential start and the inputs."""
    step = Rollout(model, state[None], row.reshape(1, 1, -1), free=True)
    return step.ends[0, 0].copy(), step.last_tangents[0]
