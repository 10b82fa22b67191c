"""Exact first- and second-order sensitivities of rollouts, in their inputs and initial states."""

import bisect
import functools
import math
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.integrate.kernel.link import NO_LINK, Link
from pccopt.integrate.radau import padded
from pccopt.system.correction import LocalCorrection
from pccopt.system.model import NUMBERS_IN_CACHE, DiscreteModel

_MAX_GB = 8.0


def memory_excess(numbers: float, what: str) -> str | None:
    """A sentence on the limit of memory, if this many numbers exceed it."""
    if (gigabytes := 8e-9 * numbers) <= _MAX_GB:
        return None
    return f"{what} would take {math.ceil(gigabytes)} GB, and the limit is {_MAX_GB:g}"


def check_memory(model: DiscreteModel, numbers_per_state: float, what: str, remedy: str) -> None:
    """Refuse derivatives that would not fit in memory, before any work on them."""
    if excess := memory_excess(numbers_per_state * len(model.state_names), what):
        raise InputError(f"{excess}; {remedy}")


class _Span(NamedTuple):
    """Samples with the same number of active directions, and their tangents at all stages."""

    samples: slice
    tangents: Array
    link: Link


class Rollout:
    """A batch of trajectories from `starts` (items, states) under `rows` (items, samples, ...).

    `move_of` gives each sample's control interval. The directions of the sensitivities are the
    initial differential states, if they are `free`, and then the inputs of each control interval.
    `watched` indexes the states and then the inputs, and selects what `tangents` keeps. An initial
    `guess` of the stages saves Newton iterations.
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
        self._state_directions = dae.differential * free
        self.directions = self._state_directions + dae.controls * (int(self._move_of[-1]) + 1)
        self.ends, self.stages = self._in_one_call(guess) or model.advance(starts, rows)

    def _in_one_call(self, guess: Array | None) -> tuple[Array, Array] | None:
        """The ends and the stages, or None if a step needs a retry."""
        model = self._model
        ends = np.empty((*self._rows.shape[:2], self._starts.shape[1]))
        link = model.correction.apply_link(self._rows, ends) if model.correction else NO_LINK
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
        previous = np.concatenate([self._starts[:, None], self.ends[:, :-1]], axis=1)
        return self._model.correction.linearise(previous, self._rows)

    def _spans(self) -> list[tuple[slice, int]]:
        """Group the samples, leaving out the directions of later control intervals."""
        controls = self._model.equations.dae.controls
        items, samples, stages, size = self.stages.shape
        if self.stages.size * self.directions <= NUMBERS_IN_CACHE:  # more calls would not pay
            return [(slice(0, samples), padded(self.directions))]
        widths = [
            padded(self._state_directions + controls * (move + 1))
            for move in self._move_of.tolist()
        ]
        spans, first = [], 0
        while first < samples:
            longest = max(
                8 // items, NUMBERS_IN_CACHE // (items * stages * size * widths[first]), 1
            )
            last = min(bisect.bisect_right(widths, widths[first]), first + longest)
            spans.append((slice(first, last), widths[first]))
            first = last
        return spans

    @functools.cached_property
    def _forward(self) -> tuple[list[_Span], Array, Array]:
        dae, (items, samples) = self._model.equations.dae, self._rows.shape[:2]
        widest, inputs = padded(self.directions), np.arange(dae.controls)
        sensitivities = np.zeros((items, dae.size, widest))
        sensitivities[:, : self._state_directions, : self._state_directions] = np.eye(
            self._state_directions
        )
        input_seeds = np.zeros((samples, dae.controls, widest))
        acting = self._state_directions + dae.controls * self._move_of[:, None] + inputs
        input_seeds[np.arange(samples)[:, None], inputs, acting] = 1
        watched, spans = np.zeros((items, samples, len(self._watched), widest)), []
        for span, width in self._spans():
            link = self._correction.forward_link(span, width) if self._correction else NO_LINK
            changes = (sensitivities[..., :width], input_seeds[span, :, :width])
            sensitivities[..., :width], tangents, watched[:, span, :, :width] = (
                self._model.radau.forward_sensitivities(
                    self._factors[:, span], *changes, self._watched, link
                )
            )
            spans.append(_Span(span, tangents, link))
        return spans, watched[..., : self.directions], sensitivities[..., : self.directions]

    @property
    def tangents(self) -> Array:
        """Sensitivities of what is watched: (items, samples, watched, directions)."""
        return self._forward[1]

    @property
    def last_tangents(self) -> Array:
        """Sensitivities of each item's final state: (items, states, directions)."""
        return self._forward[2]

    def expected_stages(self, changes: Array) -> Array | None:
        """A first-order prediction of the stages after `changes`. None without sensitivities."""
        if "_forward" not in vars(self):
            return None
        stages, wide = self.stages.copy(), np.zeros((len(changes), padded(self.directions), 1))
        wide[:, : self.directions, 0] = changes
        for span, tangents, _ in self._forward[0]:
            width = tangents.shape[-1]
            moved = tangents.reshape(len(changes), -1, width) @ wide[:, :width]
            stages[:, span] += moved.reshape(tangents.shape[:-1])[..., : stages.shape[-1]]
        return stages

    def half_hessians(self, added: Array) -> Array:
        """For each item, a matrix H such that H + H' is the Hessian of `added` times `ends`."""
        radau, spans = self._model.radau, self._forward[0]
        halves = np.zeros((len(added), *(padded(self.directions),) * 2))
        adjoint = self._correction.adjoint_link() if self._correction else NO_LINK
        multipliers = radau.adjoint_sensitivities(
            self._factors, np.zeros_like(added[:, 0]), added, adjoint
        )[1]
        for span, tangents, forward in spans:
            half = halves[:, : tangents.shape[-1], : tangents.shape[-1]]
            half += radau.half_hessian(
                self.stages[:, span], self._rows[:, span], multipliers[:, span], tangents
            )
            if self._correction:
                half += self._correction.half_hessians(span, forward, adjoint)
        return halves[:, : self.directions, : self.directions]


def one_step(model: DiscreteModel, state: Array, row: Array) -> tuple[Array, Array]:
    """The state after one sample, and its Jacobian in the differential states and the inputs."""
    step = Rollout(model, state[None], row.reshape(1, 1, -1), free=True)
    return step.ends[0, 0].copy(), step.last_tangents[0]
