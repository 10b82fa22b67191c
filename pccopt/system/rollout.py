"""Exact first- and second-order sensitivities of rollouts, in their inputs and initial states."""

import functools
import math
from typing import Self

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.integrate.kernel.link import NO_LINK
from pccopt.system.model import LOOSE_NEWTON_TOLERANCE, DiscreteModel
from pccopt.system.sweeps import Adjoint, Linearised, Tangents

_MAX_GB = 8.0
# The least share of an earlier rollout that saves more than copying it costs.
_WORTH_KEEPING = 0.2


def memory_excess(numbers: float, what: str) -> str | None:
    """A sentence on the limit of memory, if this many numbers exceed it."""
    if (gigabytes := 8e-9 * numbers) <= _MAX_GB:
        return None
    return f"{what} would take {math.ceil(gigabytes)} GB, and the limit is {_MAX_GB:g}"


def check_memory(model: DiscreteModel, numbers_per_state: float, what: str, remedy: str) -> None:
    """Reject derivatives that would not fit in memory, before any work on them."""
    if excess := memory_excess(numbers_per_state * len(model.state_names), what):
        raise InputError(f"{excess}; {remedy}")


class Rollout:
    """A batch of trajectories from `starts` (items, states) under `rows` (items, samples, ...).

    `move_of` gives each sample's control interval. The directions of the sensitivities are the
    initial differential states, if they are `free`, and then the inputs of each control interval.
    `watched` indexes the states and then the inputs, and selects what `tangents` keeps. An initial
    `guess` of the stages saves Newton iterations. So does an `earlier` rollout of the same model
    from the same starts, whose first samples are kept for as long as its rows are the same.
    """

    ends: Array
    stages: Array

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
        earlier: Self | None = None,
    ) -> None:
        self._model, self._starts, self._rows, dae = model, starts, rows, model.equations.dae
        self._move_of = np.zeros(rows.shape[1], dtype=int) if move_of is None else move_of
        self._watched = np.empty(0, dtype=int) if watched is None else watched
        self._free = dae.differential * free
        self._kept_factors: Array | None = None
        kept = 0 if earlier is None else int((rows != earlier._rows).any(axis=(0, 2)).argmax())
        if earlier is None or kept < _WORTH_KEEPING * rows.shape[1]:
            self.ends, self.stages = self._advance(starts, rows, guess)
            return
        guess = None if guess is None else guess[:, kept:]
        ends, stages = self._advance(earlier.ends[:, kept - 1], rows[:, kept:], guess)
        self.ends = np.concatenate([earlier.ends[:, :kept], ends], axis=1)
        self.stages = np.concatenate([earlier.stages[:, :kept], stages], axis=1)
        self._kept_factors = earlier._linearised.factors[:, :kept]

    def _advance(self, starts: Array, rows: Array, guess: Array | None) -> tuple[Array, Array]:
        """The ends and the stages: in one integrator call, unless a step needs a retry."""
        model, ends = self._model, np.empty((*rows.shape[:2], starts.shape[1]))
        if model._is_loose and model.correction is None:
            loose = model.radau.advance(
                starts, rows, LOOSE_NEWTON_TOLERANCE, guess, reuses_factors=True
            )
            return loose[:, :, -1], loose
        link = model.correction.apply_link(rows, ends) if model.correction else NO_LINK
        stages = model.radau.try_advance(starts, rows, link, guess)
        if stages is None:
            return model.advance(starts, rows)
        return ends if model.correction else stages[:, :, -1], stages

    @functools.cached_property
    def _linearised(self) -> Linearised:
        radau, rows, correction = self._model.radau, self._rows, None
        if self._kept_factors is None:
            factors = radau.linearise(self.stages, rows)
        else:
            kept = self._kept_factors.shape[1]
            factors = radau.linearise(self.stages[:, kept:], rows[:, kept:])
            factors, self._kept_factors = np.concatenate([self._kept_factors, factors], 1), None
        if self._model.correction is not None:
            previous = np.concatenate([self._starts[:, None], self.ends[:, :-1]], axis=1)
            correction = self._model.correction.linearise(previous, rows)
        return Linearised(radau, self.stages, rows, factors, correction)

    @functools.cached_property
    def forward(self) -> Tangents:
        """The sensitivities in all directions."""
        moves, inputs = int(self._move_of[-1]) + 1, self._model.equations.dae.controls
        return self.along(np.eye(moves * inputs).reshape(moves, inputs, moves * inputs))

    def along(self, directions: Array) -> Tangents:
        """The sensitivities in any free states, and in these (moves, inputs, directions) alone."""
        return Tangents(self._linearised, self._free, directions, self._move_of, self._watched)

    def adjoint(self, added: Array, at_stages: Array | None = None) -> Adjoint:
        """The adjoint sweep for the function `added` times `ends`, plus `at_stages` . `stages`."""
        return Adjoint(self._linearised, added, at_stages)

    @property
    def tangents(self) -> Array:
        """Sensitivities of what is watched: (items, samples, watched, directions)."""
        return self.forward.watched

    @property
    def last_tangents(self) -> Array:
        """Sensitivities of each item's final state: (items, states, directions)."""
        return self.forward.last

    def expected_stages(self, changes: Array) -> Array | None:
        """A first-order prediction of the stages after `changes`. None without sensitivities."""
        return self.forward.moved(self.stages, changes) if "forward" in vars(self) else None


def one_step(model: DiscreteModel, state: Array, row: Array) -> tuple[Array, Array]:
    """The state after one sample, and its Jacobian in the differential states and the inputs."""
    step = Rollout(model, state[None], row.reshape(1, 1, -1), free=True)
    return step.ends[0, 0].copy(), step.last_tangents[0]
