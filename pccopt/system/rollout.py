"""Exact first and second derivatives of rollouts, in their moves and their starts."""

import bisect
import functools
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.integrate.kernel.link import NO_LINK, Link
from pccopt.integrate.radau import padded
from pccopt.system.correction import LocalCorrection
from pccopt.system.model import DiscreteModel

_NUMBERS_IN_CACHE = 2**17
_MAX_DERIVATIVES_GB = 8.0


def check_memory(model: DiscreteModel, numbers_per_state: float, what: str, cure: str) -> None:
    """Refuse derivatives that would not fit in memory, before any work on them."""
    gigabytes = 8e-9 * numbers_per_state * len(model.state_names)
    if gigabytes > _MAX_DERIVATIVES_GB:
        raise InputError(
            f"{what} would take {gigabytes:.0f} GB, and the limit is "
            f"{_MAX_DERIVATIVES_GB:g}; {cure}"
        )


class _Span(NamedTuple):
    """Samples in which the same directions can act, with their tangents at all stages."""

    samples: slice
    tangents: Array
    link: Link


class Rollout:
    """Trajectories side by side, from `starts` (items, states) under `rows` (items, samples, ...).

    `move_of` gives each sample's move. The directions of an item are its differential start, if
    that is `free`, and then each input of each move. `watched` indexes the states and then the
    inputs, and says which of them `tangents` keeps. A `guess` of the stages saves iterations.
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
        guess: Array | None = None,
    ) -> None:
        self._model, self._starts, self._rows, dae = model, starts, rows, model.equations.dae
        self._move_of = np.zeros(rows.shape[1], dtype=int) if move_of is None else move_of
        self._watched = np.empty(0, dtype=int) if watched is None else watched
        self._leading = dae.differential * free
        self.directions = self._leading + dae.controls * (int(self._move_of[-1]) + 1)
        self.ends, self.stages = self._sprint(guess) or model.advance(starts, rows)

    def _sprint(self, guess: Array | None) -> tuple[Array, Array] | None:
        """The ends and the stages, unless a step needs a rescue."""
        model = self._model
        ends = np.empty((*self._rows.shape[:2], self._starts.shape[1]))
        link = model.correction.applying(self._rows, ends) if model.correction else NO_LINK
        stages = model.radau.try_advance(self._starts, self._rows, link, guess)
        if stages is None:
            return None
        return ends if model.correction else stages[:, :, -1], stages

    @functools.cached_property
    def _factors(self) -> Array:
        return self._model.radau.linearise(self.stages, self._rows)

    @functools.cached_property
    def _correction(self) -> LocalCorrection | None:
        if self._model.correction is None:
            return None
        befores = np.concatenate([self._starts[:, None], self.ends[:, :-1]], axis=1)
        return self._model.correction.linearise(befores, self._rows)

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
            link = self._correction.pushing(span, width) if self._correction else NO_LINK
            changes = (carried[..., :width], driven[span, :, :width])
            carried[..., :width], tangents, watched[:, span, :, :width] = self._model.radau.push(
                self._factors[:, span], *changes, self._watched, link
            )
            spans.append(_Span(span, tangents, link))
        return spans, watched[..., : self.directions], carried[..., : self.directions]

    @property
    def tangents(self) -> Array:
        """Of what is watched, after each sample: (items, samples, watched, directions)."""
        return self._pushed[1]

    @property
    def last_tangents(self) -> Array:
        """Of each item's last state: (items, states, directions)."""
        return self._pushed[2]

    def expected_stages(self, changes: Array) -> Array | None:
        """To first order, after each item's `changes`. None unless the tangents are at hand."""
        if "_pushed" not in vars(self):
            return None
        stages, wide = self.stages.copy(), np.zeros((len(changes), padded(self.directions), 1))
        wide[:, : self.directions, 0] = changes
        for span, tangents, _ in self._pushed[0]:
            width = tangents.shape[-1]
            moved = tangents.reshape(len(changes), -1, width) @ wide[:, :width]
            stages[:, span] += moved.reshape(tangents.shape[:-1])[..., : stages.shape[-1]]
        return stages

    def half_hessians(self, added: Array) -> Array:
        """For each item, what with its transpose sums to the Hessian of `added` times `ends`."""
        radau, spans = self._model.radau, self._pushed[0]
        halves = np.zeros((len(added), *(padded(self.directions),) * 2))
        pulled = self._correction.pulling() if self._correction else NO_LINK
        multipliers = radau.pull(self._factors, np.zeros_like(added[:, 0]), added, pulled)[1]
        for span, tangents, pushed in spans:
            half = halves[:, : tangents.shape[-1], : tangents.shape[-1]]
            half += radau.half_hessian(
                self.stages[:, span], self._rows[:, span], multipliers[:, span], tangents
            )
            if self._correction:
                half += self._correction.half_hessians(span, pushed, pulled)
        return halves[:, : self.directions, : self.directions]


def one_step(model: DiscreteModel, state: Array, row: Array) -> tuple[Array, Array]:
    """The state after one sample, and its derivative in the differential start and the inputs."""
    step = Rollout(model, state[None], row.reshape(1, 1, -1), free=True)
    return step.ends[0, 0].copy(), step.last_tangents[0]
