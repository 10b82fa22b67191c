"""Fixed-step Radau IIA integration of a batch, with first- and second-order sensitivities."""

import functools
import math
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from pccopt.arrays import Array, Indices, address_of
from pccopt.copying import SharedByCopies
from pccopt.integrate.dae import Dae
from pccopt.integrate.kernel.hessian import HessianRoutines
from pccopt.integrate.kernel.jit import Library, vector_lanes
from pccopt.integrate.kernel.link import NO_LINK, Link
from pccopt.integrate.kernel.routines import SIGNATURES, StepRoutines

NEWTON_TOLERANCE = 1e-10
# Where Newton's method fails, substeps give it a better initial guess. For each attempt: the
# number of kernel calls from one stage to the next, and the substeps in each call.
_SUBSTEPS = ((1, 12), (1, 144), (12, 144))
_MIN_CONTINUATION_STEP = 2e-3  # in elements
_MAX_SPLITS = 5


class _Compiled:
    def __init__(self, dae: Dae, routines: Any, variant: str) -> None:
        graph = dae.function(dae.residuals).serialize()
        scheme = (dae.is_discrete, [line.states for line in dae.shifted_lines])
        identity = f"{variant} {dae.differential} {dae.controls} {dae.order} {scheme} {graph}"
        self.routines = routines
        self.library = Library(identity, routines.emit)
        self._functions: dict[str, Callable[..., None]] = {}

    def call(self, name: str, *arguments: Any) -> None:
        if name not in self._functions:
            self._functions[name] = self.library.function(name, SIGNATURES[name])
        plain = [address_of(a) if isinstance(a, np.ndarray) else a for a in arguments]
        self._functions[name](self.library.workspace(), *plain)


@functools.lru_cache(maxsize=32)
def _step_code(dae: Dae, points: int) -> _Compiled:
    return _Compiled(dae, StepRoutines(dae, points, vector_lanes()), f"step {points}")


@functools.lru_cache(maxsize=32)
def _hessian_code(dae: Dae) -> _Compiled:
    return _Compiled(dae, HessianRoutines(dae, vector_lanes()), "hessian")


def _checked(values: Array, *shape: int) -> Array:
    """Machine code trusts these shapes, so they are checked here."""
    array = np.ascontiguousarray(values, dtype=float)
    if array.shape != shape:
        raise ValueError(f"expected an array of shape {shape}, not {array.shape}")
    return array


def padded(directions: int) -> int:
    """The number of directions, rounded up to a multiple of the SIMD width."""
    return vector_lanes() * -(-directions // vector_lanes())


class Radau(SharedByCopies):
    """Integrates each item of a batch over its samples, with a row of parameters for each.

    Stages have the shape (items, samples, elements * points, states); the last is a sample's end.
    Where Newton's method fails, it is restarted from the trajectory of ever finer substeps. Without
    the finest of those, it tries a continuation in the step length, which suits fast transients.

    Delay lines shift only if `sample` is the DAE's `period`, and so not in a part of a sample.
    """

    def __init__(
        self, dae: Dae, sample: float, elements: int, points: int, *, finest_substeps: bool = True
    ) -> None:
        self._finest_substeps, self._substeps = (
            finest_substeps,
            _SUBSTEPS if finest_substeps else _SUBSTEPS[:-1],
        )
        self.dae, self.sample, self.elements, self.points = dae, sample, elements, points
        self.code = _step_code(dae.original, points)
        self._inverse_step = elements / sample
        self._stages, self._inputs = elements * points, dae.parameters.numel()
        self._factor_size = elements * self.code.routines.factor_size
        self.scaling = np.append(
            np.tile([dae.scale, dae.pivot_floors, *dae.bounds], points),
            [dae.step_growth, sample == dae.period, np.isfinite(dae.bounds).any()],
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Machine code is not pickled, as another processor may need other code."""
        kind = functools.partial(Radau, finest_substeps=self._finest_substeps)
        return kind, (self.dae, self.sample, self.elements, self.points)

    def _arguments(
        self, starts: Array, parameters: Array, guess: Array | None
    ) -> tuple[Array, Array, Array | None]:
        starts = _checked(starts, len(starts), self.dae.size)
        parameters = _checked(parameters, len(starts), parameters.shape[1], self._inputs)
        if guess is not None:
            guess = _checked(guess, *parameters.shape[:2], self._stages, self.dae.size)
        return starts, parameters, guess

    def advance(
        self,
        starts: Array,
        parameters: Array,
        tolerance: float = NEWTON_TOLERANCE,
        guess: Array | None = None,
        *,
        reuses_factors: bool = False,
    ) -> Array:
        """The stages of each item. They are NaN from the first sample that could not be solved.

        An initial guess of the stages is overwritten.
        """
        starts, parameters, guess = self._arguments(starts, parameters, guess)
        samples, link = parameters.shape[1], NO_LINK if reuses_factors else None
        stages, solved = self._newton(starts, parameters, tolerance, guess, link)
        while (failed := solved.min(initial=samples)) < samples:
            items = np.flatnonzero(solved == failed)
            previous = stages[items, failed - 1, -1] if failed else starts[items]
            found = self._retry(previous, parameters[items, failed : failed + 1], tolerance)
            stages[items, failed:], solved[items] = found, samples
            items = items[np.isfinite(found[:, 0, -1, 0])]
            if len(items) and failed + 1 < samples:
                rest = (stages[items, failed, -1], parameters[items, failed + 1 :].copy())
                stages[items, failed + 1 :], more = self._newton(*rest, tolerance, None, link)
                solved[items] = failed + 1 + more
        return stages

    def try_advance(
        self,
        starts: Array,
        parameters: Array,
        link: Link = NO_LINK,
        guess: Array | None = None,
        tolerance: float = NEWTON_TOLERANCE,
    ) -> Array | None:
        """As `advance`, in one kernel call that reuses LU factors. None if any step fails.

        The link acts on the end of each sample. An initial guess of the stages is overwritten.
        """
        starts, parameters, guess = self._arguments(starts, parameters, guess)
        stages, solved = self._newton(starts, parameters, tolerance, guess, link)
        return stages if solved.min() == parameters.shape[1] else None

    def advance_splitting(
        self, starts: Array, parameters: Array, tolerance: float = NEWTON_TOLERANCE
    ) -> Array:
        """The end of each sample, splitting steps that fail. Such ends have no sensitivities."""
        states = _checked(starts, len(starts), self.dae.size)
        parameters = _checked(parameters, len(starts), parameters.shape[1], self._inputs)
        ends = np.empty((*parameters.shape[:2], self.dae.size))
        for k in range(parameters.shape[1]):
            ends[:, k] = states = self._split_sample(
                states, parameters[:, k : k + 1].copy(), tolerance
            )
        return ends

    def _split_sample(
        self, starts: Array, parameters: Array, tolerance: float, splits: int = 0
    ) -> Array:
        stages, solved = self._newton(starts, parameters, tolerance)
        ends = np.where(solved[:, None] > 0, stages[:, 0, -1], np.nan)
        failed = np.flatnonzero((solved == 0) & np.isfinite(starts).all(axis=1))
        states, rows = starts[failed], parameters[failed]
        if len(failed) and splits < _MAX_SPLITS and not self.dae.is_discrete:
            states = self._shifted(states)
            grid = self.sample / 4, -(-self.elements // 2), self.points
            shorter = Radau(self.dae, *grid, finest_substeps=self._finest_substeps)
            for _ in range(4):
                states = shorter._split_sample(states, rows, tolerance, splits + 1)
            ends[failed] = states
            return ends
        # No step is short enough where the algebraic states must jump, or move very steeply.
        for item, state, row in zip(failed, states, rows, strict=True):
            moved = self.dae.consistent(state, row[0], self.sample)
            start = state if moved is None else moved
            ends[item] = self.advance(start[None], row[None], tolerance)[0, 0, -1]
        return ends

    def _shifted(self, starts: Array) -> Array:
        return self.dae.shifted(starts) if self.sample == self.dae.period else starts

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
        settings = (self.scaling, self._inverse_step, self.elements, tolerance, guess is not None)
        arrays, reuse_factors = (starts, parameters, stages, solved), link is not None
        self.code.call(
            "advance", *counts, *arrays, *settings, reuse_factors, (link or NO_LINK).table
        )
        return stages, solved.astype(int)

    def _retry(self, starts: Array, parameters: Array, tolerance: float, attempt: int = 0) -> Array:
        """Solve one sample's collocation equations again, from an initial guess by substeps."""
        guess = np.full((len(starts), 1, self._stages, self.dae.size), np.nan)
        if not np.isfinite(starts).all(axis=1).any():
            return guess
        if self.dae.is_discrete:
            return self._retry_discrete(starts, parameters, tolerance, guess)
        nodes = np.array(casadi.collocation_points(self.points, "radau"))
        times = np.add.outer(np.arange(self.elements), nodes).ravel() / self._inverse_step
        state = self._shifted(starts)
        for stage, span in enumerate(np.diff(times, prepend=0)):
            state = guess[:, 0, stage] = self._by_substeps(state, parameters, span, attempt)
        stages, solved = self._newton(starts, np.ascontiguousarray(parameters), tolerance, guess)
        stages[solved == 0] = np.nan
        # Not for every model: continuation can jump past where a solution ends, as in a dry tank.
        if not (attempt or self._finest_substeps) and (left := solved == 0).any():
            stages[left], solved[left] = self._by_continuation(
                starts[left], parameters[left], tolerance
            )
        # Substeps that were too long may have converged to a spurious root.
        again = (solved == 0) & (np.isfinite(state).all(axis=1) | bool(attempt))
        if again.any() and attempt + 1 < len(self._substeps):
            stages[again] = self._retry(starts[again], parameters[again], tolerance, attempt + 1)
        return stages

    def _retry_discrete(
        self, starts: Array, parameters: Array, tolerance: float, guess: Array
    ) -> Array:
        """A discrete-time step has no substeps, so solve each stage's algebraic states in turn."""
        dae = self.dae
        if dae.original.explicit_states[1]:
            return guess  # nothing was iterated, so nothing can go better
        for item in np.flatnonzero(np.isfinite(starts).all(axis=1)):
            row = parameters[item, 0]
            if (first := dae.consistent(starts[item], row, self.sample)) is not None:
                moved = first + self.sample * dae.mass * dae.linearise(first, row)[0]
                last = dae.consistent(moved, row, self.sample)
                guess[item, 0] = first, moved if last is None else last
        stages, solved = self._newton(starts, np.ascontiguousarray(parameters), tolerance, guess)
        stages[solved == 0] = np.nan
        return stages

    def _by_continuation(
        self, starts: Array, parameters: Array, tolerance: float
    ) -> tuple[Array, Array]:
        """Solve each element by continuation in its length, as substeps can end far from it."""
        steps, states = [], self._shifted(starts)
        for _ in range(self.elements):
            constant = np.tile(states[:, None, None], (1, 1, self.points, 1))
            steps.append(self._continue_step(states, parameters, constant, 0.0, 1.0))
            states = steps[-1][:, 0, -1].copy()
        stages, solved = self._newton(starts, parameters, tolerance, np.concatenate(steps, axis=2))
        stages[solved == 0] = np.nan
        return stages, solved

    def _continue_step(
        self, starts: Array, parameters: Array, known: Array, since: float, until: float
    ) -> Array:
        """From the stages of a step of `since` elements to those of one of `until` elements."""
        stages = np.full_like(known, np.nan)
        items = np.flatnonzero(np.isfinite(known).all(axis=(1, 2, 3)))
        if not len(items):
            return stages
        step = Radau(self.dae, until / self._inverse_step, 1, self.points)
        step.scaling[-2] = False  # the delay lines have shifted already
        stages[items], solved = step._newton(starts[items], parameters[items], 1e-6, known[items])
        items = items[solved == 0]
        stages[items] = np.nan
        if len(items) and until - since > _MIN_CONTINUATION_STEP:
            given, between = (starts[items], parameters[items]), since + (until - since) / 4
            partly = self._continue_step(*given, known[items], since, between)
            stages[items] = self._continue_step(*given, partly, between, until)
        return stages

    def _by_substeps(self, starts: Array, parameters: Array, span: float, attempt: int) -> Array:
        ends = np.full_like(starts, np.nan)
        for calls, steps in self._substeps[attempt:]:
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
        """Each sample's LU factors, for the sensitivities. NaN where the pivots fail."""
        counts = stages.shape[:2]
        stages = _checked(stages, *counts, self._stages, self.dae.size)
        repeated = np.repeat(_checked(parameters, *counts, self._inputs), self.elements, axis=1)
        factors = np.empty((*counts, self._factor_size))
        arrays = (stages, repeated, factors, self.scaling)
        self.code.call("linearise", math.prod(repeated.shape[:2]), *arrays, self._inverse_step)
        return factors

    def forward_sensitivities(
        self, factors: Array, starts: Array, controls: Array, watched: Indices, link: Link = NO_LINK
    ) -> tuple[Array, Array, Array]:
        """Forward sensitivities, with a `padded` number of directions on every last axis.

        `starts` (items, states) and `controls` (samples, controls) are the seeds. Returns the
        sensitivities of the final state (items, states), of the states and controls at all stages,
        and of the `watched` ones of these after each sample.
        """
        counts, directions = factors.shape[:2], padded(starts.shape[-1])
        ends = _checked(starts, counts[0], self.dae.size, directions).copy()
        tangents = np.empty((*counts, self._stages, self.dae.size + self.dae.controls, directions))
        arrays = (
            _checked(factors, *counts, self._factor_size),
            ends,
            _checked(controls, counts[1], self.dae.controls, directions),
            tangents,
        )
        places = np.arange(tangents.shape[-2], dtype=np.int64)[watched]
        seen = np.empty((*counts, len(places), directions))
        rest = (self._inverse_step, self.elements, len(places), places, seen, link.table)
        self.code.call("forward", *counts, directions, *arrays, *rest)
        return ends, tangents, seen

    def adjoint_sensitivities(
        self,
        factors: Array,
        costates: Array,
        added: Array,
        link: Link = NO_LINK,
        *,
        at_stages: Array | None = None,
    ) -> tuple[Array, Array]:
        """Adjoint sensitivities: the gradient in each initial state, and the stage multipliers.

        The function is `costates` times the final state, plus `added` times each sample's end,
        plus `at_stages` times the stages.
        """
        counts = factors.shape[:2]
        gradients = _checked(costates, counts[0], self.dae.size).copy()
        shape = (*counts, self._stages, self.dae.size)
        multipliers = np.zeros(shape) if at_stages is None else -_checked(at_stages, *shape)
        arrays = (
            _checked(factors, *counts, self._factor_size),
            gradients,
            _checked(added, *counts, self.dae.size),
            multipliers,
        )
        self.code.call("adjoint", *counts, *arrays, self._inverse_step, self.elements, link.table)
        return gradients, multipliers

    def compile_hessian(self) -> _Compiled:
        return _hessian_code(self.dae.original)

    def half_hessian(
        self, stages: Array, parameters: Array, multipliers: Array, tangents: Array
    ) -> Array:
        """For each item, a matrix H such that H + H' is the Hessian of the adjoint's function.

        `multipliers` are those of the adjoint sweep, and `tangents` those of the forward sweep.
        """
        code, counts = self.compile_hessian(), stages.shape[:2]
        shape, directions = (*counts, self._stages), padded(tangents.shape[-1])
        repeated = np.repeat(_checked(parameters, *counts, self._inputs), self._stages, axis=1)
        entries = np.empty((*shape, len(code.routines.rows)))
        stages, multipliers = (
            _checked(each, *shape, self.dae.size) for each in (stages, multipliers)
        )
        code.call("hessian", math.prod(shape), stages, repeated, multipliers, entries)
        tangents = _checked(tangents, *shape, self.dae.size + self.dae.controls, directions)
        products = np.empty_like(tangents)
        code.call("hessian_product", math.prod(shape), directions, entries, tangents, products)
        flat = (counts[0], -1, directions)
        half: Array = tangents.reshape(flat).mT @ products.reshape(flat)
        return half
