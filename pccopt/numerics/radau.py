"""One sample of Radau collocation for a batch of states, with first and second derivatives."""

import functools
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
import scipy.sparse

from pccopt.numerics.arrays import Array, Mask
from pccopt.numerics.dae import Dae
from pccopt.numerics.kernel.jit import Library, vector_lanes
from pccopt.numerics.kernel.routines import SIGNATURES, CurvatureRoutine, StepRoutines

TIGHT = 1e-10
_RESCUE_SPLIT = 12


class _Compiled:
    def __init__(self, dae: Dae, routines: Any, variant: str) -> None:
        graph = dae.function(dae.residuals).serialize()
        identity = f"{variant} {dae.differential} {dae.controls} {dae.scale.tolist()} {graph}"
        self.routines = routines
        self._library = Library(identity, routines.emit)
        self._functions: dict[str, Callable[..., None]] = {}

    def call(self, name: str, *arguments: Any) -> None:
        if name not in self._functions:
            self._functions[name] = self._library.function(name, SIGNATURES[name])
        plain = [a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments]
        self._functions[name](self._library.workspace(), *plain)


@functools.cache
def _step_code(dae: Dae, points: int) -> _Compiled:
    return _Compiled(dae, StepRoutines(dae, points, vector_lanes()), f"step {points}")


@functools.cache
def _curvature_code(dae: Dae) -> _Compiled:
    return _Compiled(dae, CurvatureRoutine(dae, vector_lanes()), "curvature")


def _rows(values: Array, *shape: int) -> Array:
    """Machine code trusts these shapes, so they are checked here."""
    array = np.ascontiguousarray(values, dtype=float)
    if array.shape != shape:
        raise ValueError(f"expected an array of shape {shape}, not {array.shape}")
    return array


class Radau:
    """Stages have the shape (items, elements * points, states); the last is the sample's end."""

    def __init__(self, dae: Dae, sample_s: float, elements: int, points: int) -> None:
        self.dae, self.sample_s, self.elements, self.points = dae, sample_s, elements, points
        self._code = _step_code(dae, points)
        self._per_length = elements / sample_s
        self._stages, self._inputs = elements * points, dae.parameters.numel()

    def advance(
        self, starts: Array, parameters: Array, tolerance: float = TIGHT
    ) -> tuple[Array, Mask]:
        """The stages of each item, and whether its equations were solved."""
        starts = _rows(starts, len(starts), self.dae.size)
        parameters = _rows(parameters, len(starts), self._inputs)
        stages, solved = self._newton(starts, parameters, tolerance)
        if not solved.all():
            again = ~solved & np.isfinite(starts).all(axis=1)
            stages[again], solved[again] = self._rescue(starts[again], parameters[again], tolerance)
            stages[~solved] = np.nan
        return stages, solved

    def _newton(
        self, starts: Array, parameters: Array, tolerance: float, guess: Array | None = None
    ) -> tuple[Array, Mask]:
        count = len(starts)
        stages = np.empty((count, self._stages, self.dae.size)) if guess is None else guess
        solved = np.empty(count)
        settings = (self._per_length, self.elements, tolerance, guess is not None)
        self._code.call("advance", count, starts, parameters, stages, solved, *settings)
        return stages, solved > 0

    def _rescue(self, starts: Array, parameters: Array, tolerance: float) -> tuple[Array, Mask]:
        """Solve the same equations from a better guess: the path that short steps take."""
        nodes = np.array(casadi.collocation_points(self.points, "radau"))
        times = np.add.outer(np.arange(self.elements), nodes).ravel() / self._per_length
        guess = np.empty((len(starts), self._stages, self.dae.size))
        state = starts
        for stage, span_s in enumerate(np.diff(times, prepend=0)):
            state = guess[:, stage] = self._creep(state, parameters, span_s, depth=2)
        return self._newton(starts, parameters, tolerance, guess)

    def _creep(self, starts: Array, parameters: Array, span_s: float, depth: int) -> Array:
        short = Radau(self.dae, span_s / _RESCUE_SPLIT, 1, self.points)
        for _ in range(_RESCUE_SPLIT):
            stages, solved = short._newton(starts, parameters, 1e-6)
            ends = np.ascontiguousarray(stages[:, -1])
            again = ~solved & np.isfinite(starts).all(axis=1)
            ends[~solved] = np.nan
            if depth and again.any():
                ends[again] = self._creep(
                    starts[again], parameters[again], short.sample_s, depth - 1
                )
            starts = ends
        return starts

    def linearise(self, stages: Array, parameters: Array) -> Array:
        """What `push` and `pull` need of each item."""
        count, size = len(stages), self._code.routines.factor_size
        stages = _rows(stages, count, self._stages, self.dae.size)
        repeated = np.repeat(_rows(parameters, count, self._inputs), self.elements, axis=0)
        factors = np.empty((count, self.elements * size))
        self._code.call("linearise", len(repeated), stages, repeated, factors, self._per_length)
        return factors

    def operations_to_factor(self) -> int:
        """Roughly the floating-point operations in one element's Jacobians and their factors."""
        return int(self._code.routines.operations())

    def push(self, factors: Array, seeds: Array) -> tuple[Array, Array]:
        """Forward derivatives of one item. A seed is a change in the start and the controls.

        Returns the changes in the end state, and in the state and controls at every stage.
        """
        count, width = len(seeds), self.dae.size + self.dae.controls
        factors = _rows(factors, self.elements * self._code.routines.factor_size)
        stages, ends = np.empty((count, self._stages, width)), np.empty((count, self.dae.size))
        arrays = (factors, _rows(seeds, count, width), stages, ends)
        self._code.call("push", count, *arrays, self._per_length, self.elements)
        return ends, stages

    def pull(self, factors: Array, costates: Array) -> tuple[Array, Array]:
        """For each item, the gradient of costate . end in the start, and the stage multipliers."""
        count = len(costates)
        factors = _rows(factors, count, self.elements * self._code.routines.factor_size)
        gradients = _rows(costates, count, self.dae.size).copy()
        multipliers = np.empty((count, self._stages, self.dae.size))
        arrays = (factors, gradients, multipliers)
        self._code.call("pull", count, *arrays, self._per_length, self.elements)
        return gradients, multipliers

    def prepare_curvature(self) -> None:
        _curvature_code(self.dae)

    def curvature(
        self, stages: Array, parameters: Array, multipliers: Array, pushed: Array
    ) -> Array:
        """The second derivatives of costate . end between directions, summed over the items.

        `pushed` has the shape (items, stages, states + controls, directions).
        """
        code = _curvature_code(self.dae)
        rows, columns = code.routines.rows, code.routines.columns
        shape = (len(stages), self._stages, self.dae.size)
        repeated = np.repeat(_rows(parameters, len(stages), self._inputs), self._stages, axis=0)
        count, width = len(repeated), self.dae.size + self.dae.controls
        entries = np.empty((count, len(rows)))
        arrays = (_rows(stages, *shape), repeated, _rows(multipliers, *shape), entries)
        code.call("curvature", count, *arrays)
        entries[:, rows == columns] *= 0.5
        # The entries come column by column, which is row by row for the lower triangle.
        lengths = np.tile(np.bincount(columns, minlength=width), count)
        indices = np.add.outer(np.arange(count, dtype=np.int32) * width, rows.astype(np.int32))
        pointers = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
        lower = scipy.sparse.csr_array(
            (entries.ravel(), indices.ravel(), pointers), shape=(count * width, count * width)
        )
        directions = pushed.reshape(count * width, -1)
        half: Array = directions.T @ (lower @ directions)
        return half + half.T
