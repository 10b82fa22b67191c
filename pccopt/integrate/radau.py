"""Radau collocation for a batch of states, with first and second derivatives."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.copying import SharedByCopies
from pccopt.integrate.dae import Dae
from pccopt.integrate.kernel.curvature import CurvatureRoutines
from pccopt.integrate.kernel.jit import Library, vector_lanes
from pccopt.integrate.kernel.link import NO_LINK, Link
from pccopt.integrate.kernel.routines import SIGNATURES, StepRoutines

TIGHT = 1e-10
# Short steps to a stage, in as many calls of as many steps, for each try at a rescue.
_RESCUES = ((1, 12), (1, 144), (12, 144))
_LEAST_GROWTH = 2e-3
_MOST_SPLITS = 5


def _address(array: Array) -> int:
    """Several times faster than `array.ctypes.data`, which counts on a small model."""
    usual = array.size and array.flags.writeable
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if usual else array.ctypes.data


class _Compiled:
    def __init__(self, dae: Dae, routines: Any, variant: str) -> None:
        graph = dae.function(dae.residuals).serialize()
        identity = f"{variant} {dae.differential} {dae.controls} {dae.order} {graph}"
        self.routines = routines
        self._library = Library(identity, routines.emit)
        self._functions: dict[str, Callable[..., None]] = {}

    def call(self, name: str, *arguments: Any) -> None:
        if name not in self._functions:
            self._functions[name] = self._library.function(name, SIGNATURES[name])
        plain = [_address(a) if isinstance(a, np.ndarray) else a for a in arguments]
        self._functions[name](self._library.workspace(), *plain)


@functools.lru_cache(maxsize=32)
def _step_code(dae: Dae, points: int) -> _Compiled:
    return _Compiled(dae, StepRoutines(dae, points, vector_lanes()), f"step {points}")


@functools.lru_cache(maxsize=32)
def _curvature_code(dae: Dae) -> _Compiled:
    return _Compiled(dae, CurvatureRoutines(dae, vector_lanes()), "curvature")


def _rows(values: Array, *shape: int) -> Array:
    """Machine code trusts these shapes, so they are checked here."""
    array = np.ascontiguousarray(values, dtype=float)
    if array.shape != shape:
        raise ValueError(f"expected an array of shape {shape}, not {array.shape}")
    return array


def padded(directions: int) -> int:
    """The least count of directions, no fewer than these, that fills whole vectors."""
    return vector_lanes() * -(-directions // vector_lanes())


class Radau(SharedByCopies):
    """Each item of a batch goes through one or more samples, with a row of parameters for each.

    Stages have the shape (items, samples, elements * points, states); the last is a sample's end.
    """

    def __init__(
        self, dae: Dae, sample: float, elements: int, points: int, *, patient: bool = True
    ) -> None:
        self._patient, self._rescues = patient, _RESCUES if patient else _RESCUES[:-1]
        self.dae, self.sample, self.elements, self.points = dae, sample, elements, points
        self._code = _step_code(dae.original, points)
        self._per_length = elements / sample
        self._stages, self._inputs = elements * points, dae.parameters.numel()
        self._factor_size = elements * self._code.routines.factor_size
        self._scaling = np.append(
            np.tile([dae.scale, dae.pivot_floors, *dae.bounds], points),
            [dae.stretch, np.isfinite(dae.bounds).any()],
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """The machine code is found again, for the processor that unpickles it."""
        kind = functools.partial(Radau, patient=self._patient)
        return kind, (self.dae, self.sample, self.elements, self.points)

    def advance(self, starts: Array, parameters: Array, tolerance: float = TIGHT) -> Array:
        """The stages of each item, which are NaN from where its equations were not solved."""
        starts = _rows(starts, len(starts), self.dae.size)
        parameters = _rows(parameters, len(starts), parameters.shape[1], self._inputs)
        stages, solved = self._newton(starts, parameters, tolerance)
        samples = parameters.shape[1]
        while (failed := solved.min(initial=samples)) < samples:
            items = np.flatnonzero(solved == failed)
            befores = stages[items, failed - 1, -1] if failed else starts[items]
            found = self._rescue(befores, parameters[items, failed : failed + 1], tolerance)
            stages[items, failed:], solved[items] = found, samples
            items = items[np.isfinite(found[:, 0, -1, 0])]
            if len(items) and failed + 1 < samples:
                rest = (stages[items, failed, -1], parameters[items, failed + 1 :].copy())
                stages[items, failed + 1 :], more = self._newton(*rest, tolerance)
                solved[items] = failed + 1 + more
        return stages

    def sprint(
        self, starts: Array, parameters: Array, link: Link = NO_LINK, guess: Array | None = None
    ) -> Array | None:
        """The stages in one call, which keeps factors for as long as they serve; None if it fails.

        The link acts on the end of each sample. A guess of the stages is overwritten.
        """
        starts = _rows(starts, len(starts), self.dae.size)
        parameters = _rows(parameters, len(starts), parameters.shape[1], self._inputs)
        if guess is not None:
            guess = _rows(guess, *parameters.shape[:2], self._stages, self.dae.size)
        stages, solved = self._newton(starts, parameters, TIGHT, guess, link)
        return stages if solved.min() == parameters.shape[1] else None

    def follow(self, starts: Array, parameters: Array, tolerance: float = TIGHT) -> Array:
        """The end of each sample. Steps that fail are split, so these ends have no derivatives."""
        states = _rows(starts, len(starts), self.dae.size)
        parameters = _rows(parameters, len(starts), parameters.shape[1], self._inputs)
        ends = np.empty((*parameters.shape[:2], self.dae.size))
        for k in range(parameters.shape[1]):
            ends[:, k] = states = self._cross(states, parameters[:, k : k + 1].copy(), tolerance)
        return ends

    def _cross(self, starts: Array, parameters: Array, tolerance: float, splits: int = 0) -> Array:
        stages, solved = self._newton(starts, parameters, tolerance)
        ends = np.where(solved[:, None] > 0, stages[:, 0, -1], np.nan)
        failed = np.flatnonzero((solved == 0) & np.isfinite(starts).all(axis=1))
        states, rows = starts[failed], parameters[failed]
        if len(failed) and splits < _MOST_SPLITS:
            grid = self.sample / 4, -(-self.elements // 2), self.points
            shorter = Radau(self.dae, *grid, patient=self._patient)
            for _ in range(4):
                states = shorter._cross(states, rows, tolerance, splits + 1)
            ends[failed] = states
            return ends
        # No step is short enough where the algebraic states must jump, or move very steeply.
        for item, state, row in zip(failed, states, rows, strict=True):
            moved = self.dae.consistent(state, row[0], self.sample)
            start = state if moved is None else moved
            ends[item] = self.advance(start[None], row[None], tolerance)[0, 0, -1]
        return ends

    def _newton(
        self,
        starts: Array,
        parameters: Array,
        tolerance: float,
        guess: Array | None = None,
        link: Link | None = None,
    ) -> tuple[Array, Array]:
        """The stages, and how many of each item's samples were solved before one failed."""
        counts = parameters.shape[:2]
        stages = np.empty((*counts, self._stages, self.dae.size)) if guess is None else guess
        solved = np.empty(len(starts))
        settings = (self._scaling, self._per_length, self.elements, tolerance, guess is not None)
        arrays, sprinting = (starts, parameters, stages, solved), link is not None
        self._code.call("advance", *counts, *arrays, *settings, sprinting, (link or NO_LINK).table)
        return stages, solved.astype(int)

    def _rescue(self, starts: Array, parameters: Array, tolerance: float, tried: int = 0) -> Array:
        """Solve one sample's equations from a better guess: the path that short steps take."""
        guess = np.full((len(starts), 1, self._stages, self.dae.size), np.nan)
        if not np.isfinite(starts).all(axis=1).any():
            return guess
        nodes = np.array(casadi.collocation_points(self.points, "radau"))
        times = np.add.outer(np.arange(self.elements), nodes).ravel() / self._per_length
        state = starts
        for stage, span in enumerate(np.diff(times, prepend=0)):
            state = guess[:, 0, stage] = self._creep(state, parameters, span, tried)
        stages, solved = self._newton(starts, np.ascontiguousarray(parameters), tolerance, guess)
        stages[solved == 0] = np.nan
        # A patient model keeps to the path: a grown step can leap over where it ends, as when dry.
        if not (tried or self._patient) and (left := solved == 0).any():
            stages[left], solved[left] = self._lengthen(starts[left], parameters[left], tolerance)
        # Steps that were not short enough may have found their way to a false root.
        again = (solved == 0) & (np.isfinite(state).all(axis=1) | bool(tried))
        if again.any() and tried + 1 < len(self._rescues):
            stages[again] = self._rescue(starts[again], parameters[again], tolerance, tried + 1)
        return stages

    def _lengthen(self, starts: Array, parameters: Array, tolerance: float) -> tuple[Array, Array]:
        """In a violent transient, long steps end far from that path. So let each grow instead."""
        steps, states = [], starts
        for _ in range(self.elements):
            still = np.tile(states[:, None, None], (1, 1, self.points, 1))
            steps.append(self._grow(states, parameters, still, 0.0, 1.0))
            states = steps[-1][:, 0, -1].copy()
        stages, solved = self._newton(starts, parameters, tolerance, np.concatenate(steps, axis=2))
        stages[solved == 0] = np.nan
        return stages, solved

    def _grow(
        self, starts: Array, parameters: Array, known: Array, since: float, until: float
    ) -> Array:
        """From the stages of a step that is one share of an element to those of a longer one."""
        stages = np.full_like(known, np.nan)
        items = np.flatnonzero(np.isfinite(known).all(axis=(1, 2, 3)))
        if not len(items):
            return stages
        step = Radau(self.dae, until / self._per_length, 1, self.points)
        stages[items], solved = step._newton(starts[items], parameters[items], 1e-6, known[items])
        items = items[solved == 0]
        stages[items] = np.nan
        if len(items) and until - since > _LEAST_GROWTH:
            given, between = (starts[items], parameters[items]), since + (until - since) / 4
            partly = self._grow(*given, known[items], since, between)
            stages[items] = self._grow(*given, partly, between, until)
        return stages

    def _creep(self, starts: Array, parameters: Array, span: float, tried: int) -> Array:
        ends = np.full_like(starts, np.nan)
        for calls, steps in self._rescues[tried:]:
            items = np.flatnonzero(np.isnan(ends[:, 0]) & np.isfinite(starts).all(axis=1))
            if not len(items):
                break
            short, states = Radau(self.dae, span / (calls * steps), 1, self.points), starts[items]
            rows = parameters[items].repeat(steps, axis=1)
            for _ in range(calls):
                stages, solved = short._newton(states, rows, 1e-6)
                states = np.where(solved[:, None] == steps, stages[:, -1, -1], np.nan)
            ends[items] = states
        return ends

    def linearise(self, stages: Array, parameters: Array) -> Array:
        """What `push` and `pull` need of each sample. It holds NaN if the pivots fail there."""
        counts = stages.shape[:2]
        stages = _rows(stages, *counts, self._stages, self.dae.size)
        repeated = np.repeat(_rows(parameters, *counts, self._inputs), self.elements, axis=1)
        factors = np.empty((*counts, self._factor_size))
        arrays = (stages, repeated, factors, self._scaling)
        self._code.call("linearise", math.prod(repeated.shape[:2]), *arrays, self._per_length)
        return factors

    def push(
        self, factors: Array, starts: Array, controls: Array, watched: Indices, link: Link = NO_LINK
    ) -> tuple[Array, Array, Array]:
        """Forward derivatives, with a `padded` number of directions on every last axis.

        `starts` (items, states) and `controls` (samples, controls) are the changes made. The
        results are those at the end (items, states), in the states and controls of all stages, and
        in the `watched` ones of these after each sample.
        """
        counts, directions = factors.shape[:2], padded(starts.shape[-1])
        ends = _rows(starts, counts[0], self.dae.size, directions).copy()
        tangents = np.empty((*counts, self._stages, self.dae.size + self.dae.controls, directions))
        arrays = (
            _rows(factors, *counts, self._factor_size),
            ends,
            _rows(controls, counts[1], self.dae.controls, directions),
            tangents,
        )
        places = np.arange(tangents.shape[-2], dtype=np.int64)[watched]
        seen = np.empty((*counts, len(places), directions))
        rest = (self._per_length, self.elements, len(places), places, seen, link.table)
        self._code.call("push", *counts, directions, *arrays, *rest)
        return ends, tangents, seen

    def pull(
        self, factors: Array, costates: Array, added: Array, link: Link = NO_LINK
    ) -> tuple[Array, Array]:
        """The gradient in each start, and the stage multipliers, of a sum of two products.

        They are `costates` times the last state, and `added` times the state after each sample.
        """
        counts = factors.shape[:2]
        gradients = _rows(costates, counts[0], self.dae.size).copy()
        multipliers = np.empty((*counts, self._stages, self.dae.size))
        arrays = (
            _rows(factors, *counts, self._factor_size),
            gradients,
            _rows(added, *counts, self.dae.size),
            multipliers,
        )
        self._code.call("pull", *counts, *arrays, self._per_length, self.elements, link.table)
        return gradients, multipliers

    def prepare_curvature(self) -> None:
        _curvature_code(self.dae.original)

    def curvature(
        self, stages: Array, parameters: Array, multipliers: Array, tangents: Array
    ) -> Array:
        """For each item, a matrix that with its transpose sums to the second derivatives.

        They are those of the sum that `pull` gave `multipliers` for, in the directions of `push`.
        """
        code, counts = _curvature_code(self.dae.original), stages.shape[:2]
        shape, directions = (*counts, self._stages), padded(tangents.shape[-1])
        repeated = np.repeat(_rows(parameters, *counts, self._inputs), self._stages, axis=1)
        entries = np.empty((*shape, len(code.routines.rows)))
        stages, multipliers = (_rows(each, *shape, self.dae.size) for each in (stages, multipliers))
        code.call("curvature", math.prod(shape), stages, repeated, multipliers, entries)
        tangents = _rows(tangents, *shape, self.dae.size + self.dae.controls, directions)
        bent = np.empty_like(tangents)
        code.call("bend", math.prod(shape), directions, entries, tangents, bent)
        flat = (counts[0], -1, directions)
        half: Array = tangents.reshape(flat).mT @ bent.reshape(flat)
        return half
