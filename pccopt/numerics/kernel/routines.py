"""Newton's method on the collocation equations of one element, and their sensitivities.

With D the differentiation matrix and M the mass matrix, stage i of an element of length h obeys
f(w_i) - M (D[i, 0] w_0 + sum_j D[i, j + 1] w_j) / h = 0. K is the Jacobian of that in the stages.
"""

from typing import Any

import casadi
import numpy as np

from pccopt.numerics.arrays import Array
from pccopt.numerics.dae import Dae
from pccopt.numerics.kernel.emit import ADDRESS, INDEX, REAL, Memory, Routine, Term
from pccopt.numerics.kernel.graph import emit_function, lower, read_nodes
from pccopt.numerics.kernel.sparse_lu import SparseLu, markowitz_order

SIGNATURES = {
    "advance": "aiaaaariri",
    "linearise": "aiaaar",
    "push": "aiaaaari",
    "pull": "aiaaari",
    "curvature": "aiaaaa",
}
_MAX_ITERATIONS = 30
_LARGEST_SCALED_CHANGE = 0.5
# New factors pay once an iteration shrinks the change by less than this.
_SLOW_CONTRACTION = 0.15


def differentiation_matrix(points: int) -> Array:
    nodes = casadi.collocation_points(points, "radau")
    return np.array(casadi.collocation_coeff(nodes)[0]).T


def _routine(module: Any, lanes: int, name: str) -> Routine:
    types = {"a": ADDRESS, "i": INDEX, "r": REAL}
    return Routine(module, lanes, name, [types[letter] for letter in SIGNATURES[name]])


def _lowered(dae: Dae) -> tuple[Any, Any]:
    """The residuals, and the states and controls that they are differentiated in."""
    function = dae.function(casadi.densify(dae.residuals))
    residuals = lower(function, [dae.states, dae.parameters])
    return residuals, casadi.vertcat(dae.states, dae.parameters[: dae.controls])


def _carve(work: Memory, *sizes: int) -> list[Memory]:
    """Consecutive arrays of these sizes, then the rest."""
    return [work.vectors() + int(offset) for offset in np.cumsum([0, *sizes])]


class StepRoutines:
    """Emits advance, linearise, push and pull. Their arrays hold one row for each item."""

    def __init__(self, dae: Dae, points: int, lanes: int) -> None:
        self.dae, self.points, self.lanes = dae, points, lanes
        self.n, self.stacked, self.inputs = dae.size, points * dae.size, dae.parameters.numel()
        self.matrix = differentiation_matrix(points)
        self._residuals, varied = _lowered(dae)
        self._jacobian = casadi.jacobian(self._residuals, varied)
        # Column by column, so the entries of the states come before those of the controls.
        self.rows, self.columns = map(np.array, self._jacobian.sparsity().get_triplet())
        self.in_states = int((self.columns < self.n).sum())
        self.in_controls = len(self.rows) - self.in_states
        pattern = list(
            zip(self.rows[: self.in_states].tolist(), self.columns.tolist(), strict=False)
        )
        order = markowitz_order(self.n, pattern, dae.differential)
        offsets = range(0, self.stacked, self.n)
        self.blocks = [[(at + row, at + column) for row, column in pattern] for at in offsets]
        self.couplings = {
            (i, j): [(i * self.n + k, j * self.n + k) for k in range(dae.differential)]
            for i in range(points)
            for j in range(points)
        }
        entries = [entry for part in (*self.blocks, *self.couplings.values()) for entry in part]
        self.lu = SparseLu(entries, [at + state for state in order for at in offsets])
        # The factors of K, then each stage's derivatives in the controls.
        self.factor_size = len(self.lu.slots) + points * self.in_controls

    def emit(self, module: Any) -> int:
        arguments = [self.dae.states, self.dae.parameters]
        (self._rates, rates_scratch), (self._slopes, slopes_scratch) = (
            emit_function(module, self.lanes, casadi.Function(name, arguments, [casadi.cse(body)]))
            for name, body in (("rates", self._residuals), ("slopes", self._jacobian))
        )
        self._factor = self._emit_factor(Routine(module, self.lanes, "factor", [ADDRESS] * 5))
        for name in ("advance", "linearise", "push", "pull"):
            code = _routine(module, self.lanes, name)
            getattr(self, f"_emit_{name}")(code)
            code.finish()
        arrays = self.factor_size + 3 * self.stacked + self.inputs + len(self.rows) + 2
        return arrays + max(rates_scratch, slopes_scratch)

    def operations(self) -> int:
        slopes = self.dae.function(casadi.cse(self._jacobian))
        nodes = [node.operation for node in read_nodes(slopes) if node.operands]
        elementary = nodes.count(casadi.OP_EXP) + nodes.count(casadi.OP_LOG)
        arithmetic = len(nodes) - len(self.rows) + 30 * elementary
        return self.points * arithmetic + 2 * self.lu.multiply_adds + len(self.lu.slots)

    def _emit_factor(self, code: Routine) -> Any:
        stages, parameters, per_length, factors, rest = code.arguments
        stages, factors = stages.vectors(), factors.vectors()
        slopes, scratch = _carve(rest, len(self.rows))
        code.clear(factors, len(self.lu.slots))
        for stage, entries in enumerate(self.blocks):
            code.call(self._slopes, stages + stage * self.n, parameters, slopes, scratch)
            slots = code.table(self.lu.slots[entry] for entry in entries)
            with code.loop(0, self.in_states) as k:
                factors[slots[k]] = slopes[k]
            kept = factors + (len(self.lu.slots) + stage * self.in_controls)
            code.copy(kept, slopes + self.in_states, self.in_controls)
        for (i, j), entries in self.couplings.items():
            slots = code.table(self.lu.slots[entry] for entry in entries)
            weight = per_length.vectors()[0] * self.matrix[i, j + 1]
            with code.loop(0, len(entries)) as k:
                factors[slots[k]] = factors[slots[k]] - weight
        self.lu.emit_factor(code, factors)
        return code.finish()

    def _emit_advance(self, code: Routine) -> None:
        work, count, starts, rows, out, solved, per_length, elements, tolerance, guessed = (
            code.arguments
        )
        start, stages, change, parameters, rate, good, factors, rest = _carve(
            work, self.n, self.stacked, self.stacked, self.inputs, 1, 1, self.factor_size
        )
        rate[0] = per_length
        weights = code.table(1 / np.tile(self.dae.scale, self.points), REAL)
        with code.loop(0, count, self.lanes) as first:
            code.gather(start, self.n, starts, self.n, first, count)
            code.gather(parameters, self.inputs, rows, self.inputs, first, count)
            good[0] = code.real(1)
            stale = code.variable(count > 0)
            with code.loop(0, elements) as element:
                stored = (out + element * self.stacked, elements * self.stacked, first, count)
                for stage in range(self.points):
                    code.copy(stages + stage * self.n, start, self.n)
                with code.when(guessed > 0):
                    code.gather(stages, self.stacked, *stored)
                previous, go = code.variable(code.real(1e300)), code.variable(count > 0)
                with code.loop(0, _MAX_ITERATIONS, go=go):
                    with code.when(stale[0]):
                        code.call(self._factor, stages, parameters, rate, factors, rest)
                    self._emit_residual(code, start, stages, parameters, per_length, change, rest)
                    self.lu.emit_solve(code, factors, change)
                    size = self._emit_update(code, stages, change, weights)
                    busy = size > tolerance
                    go[0] = busy.any()
                    stale[0] = (busy & (size > previous[0] * _SLOW_CONTRACTION)).any()
                    previous[0] = size
                good[0] = (previous[0] < tolerance).where(good[0], 0)
                code.scatter(stages, self.stacked, *stored)
                code.copy(start, stages + (self.stacked - self.n), self.n)
            code.scatter(good, 1, solved, 1, first, count)

    def _emit_residual(
        self,
        code: Routine,
        start: Memory,
        stages: Memory,
        parameters: Memory,
        per_length: Term,
        residual: Memory,
        scratch: Memory,
    ) -> None:
        for i in range(self.points):
            here = residual + i * self.n
            code.call(self._rates, stages + i * self.n, parameters, here, scratch)
            with code.loop(0, self.dae.differential) as k:
                # Each row of D sums to zero, and differences lose fewer digits.
                slope = sum(
                    (stages[k + j * self.n] - start[k]) * self.matrix[i, j + 1]
                    for j in range(self.points)
                )
                here[k] = here[k] - slope * per_length

    def _emit_update(self, code: Routine, stages: Memory, change: Memory, weights: Memory) -> Term:
        """Take a damped step. Return its scaled size, which is NaN in a lane that diverged."""
        total = code.variable(code.real(0))
        with code.loop(0, self.stacked) as k:
            scaled = change[k] * weights[k]
            total[0] = total[0] + scaled * scaled
        size = code.intrinsic("sqrt", total[0])
        damping = (size > _LARGEST_SCALED_CHANGE).where(_LARGEST_SCALED_CHANGE / size, 1)
        with code.loop(0, self.stacked) as k:
            stages[k] = stages[k] - change[k] * damping
        return size

    def _emit_linearise(self, code: Routine) -> None:
        work, count, points, rows, out, per_length = code.arguments
        stages, parameters, rate, factors, rest = _carve(
            work, self.stacked, self.inputs, 1, self.factor_size
        )
        rate[0] = per_length
        with code.loop(0, count, self.lanes) as first:
            code.gather(stages, self.stacked, points, self.stacked, first, count)
            code.gather(parameters, self.inputs, rows, self.inputs, first, count)
            code.call(self._factor, stages, parameters, rate, factors, rest)
            code.scatter(factors, self.factor_size, out, self.factor_size, first, count)

    def _emit_push(self, code: Routine) -> None:
        """Directional derivatives of one sample's stages, a direction in each lane."""
        work, count, all_factors, seeds, out, ends, per_length, elements = code.arguments
        width = self.n + self.dae.controls
        seed, stages, _ = _carve(work, width, self.stacked)
        rows = code.table(self.rows[self.in_states :])
        columns = code.table(self.columns[self.in_states :])
        with code.loop(0, count, self.lanes) as first:
            code.gather(seed, width, seeds, width, first, count)
            with code.loop(0, elements) as element:
                factors = all_factors + element * self.factor_size
                code.clear(stages, self.stacked)
                for i in range(self.points):
                    here = stages + i * self.n
                    with code.loop(0, self.dae.differential) as k:
                        here[k] = seed[k] * (per_length * self.matrix[i, 0])
                    slopes = factors + (len(self.lu.slots) + i * self.in_controls)
                    with code.loop(0, self.in_controls) as k:
                        here[rows[k]] = here[rows[k]] - slopes[k] * seed[columns[k]]
                self.lu.emit_solve(code, factors, stages)
                for i in range(self.points):
                    code.copy(seed, stages + i * self.n, self.n)
                    stored = out + (element * self.points + i) * width
                    code.scatter(
                        seed, width, stored, elements * (self.points * width), first, count
                    )
            code.scatter(seed, self.n, ends, self.n, first, count)

    def _emit_pull(self, code: Routine) -> None:
        """Carry each item's costate back through its sample, keeping the stage multipliers."""
        work, count, all_factors, costates, out, per_length, elements = code.arguments
        costate, multipliers, _ = _carve(work, self.n, self.stacked)
        zero, one = code.index(0), code.index(1)
        with code.loop(0, count) as item:
            code.gather(costate, self.n, costates + item * self.n, 0, zero, one)
            with code.loop(0, elements) as back:
                element = (item + 1) * elements - 1 - back
                code.clear(multipliers, self.stacked)
                with code.loop(0, self.n) as k:
                    multipliers[k + (self.stacked - self.n)] = -costate[k]
                factors = all_factors + element * self.factor_size
                self.lu.emit_solve(code, factors, multipliers, transposed=True)
                code.scatter(multipliers, self.stacked, out + element * self.stacked, 0, zero, one)
                code.clear(costate, self.n)
                with code.loop(0, self.dae.differential) as k:
                    costate[k] = -per_length * sum(
                        multipliers[k + i * self.n] * self.matrix[i, 0] for i in range(self.points)
                    )
            code.scatter(costate, self.n, costates + item * self.n, 0, zero, one)


class CurvatureRoutine:
    """Emits the upper triangle of the Hessian of multipliers . f, in states and controls."""

    def __init__(self, dae: Dae, lanes: int) -> None:
        self.dae, self.lanes = dae, lanes
        residuals, varied = _lowered(dae)
        multipliers = casadi.SX.sym("multiplier", dae.size)
        hessian = casadi.triu(casadi.hessian(casadi.dot(multipliers, residuals), varied)[0])
        self.rows, self.columns = map(np.array, hessian.sparsity().get_triplet())
        self._arguments, self._hessian = [dae.states, dae.parameters, multipliers], hessian

    def emit(self, module: Any) -> int:
        function = casadi.Function("hessian", self._arguments, [casadi.cse(self._hessian)])
        hessian, scratch_size = emit_function(module, self.lanes, function)
        code = _routine(module, self.lanes, "curvature")
        work, count, *sources, out = code.arguments
        sizes = [argument.numel() for argument in self._arguments]
        *inputs, entries, scratch = _carve(work, *sizes, len(self.rows))
        with code.loop(0, count, self.lanes) as first:
            for into, size, source in zip(inputs, sizes, sources, strict=True):
                code.gather(into, size, source, size, first, count)
            code.call(hessian, *inputs, entries, scratch)
            code.scatter(entries, len(self.rows), out, len(self.rows), first, count)
        code.finish()
        return int(sum(sizes) + len(self.rows) + scratch_size)
