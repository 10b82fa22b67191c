"""Newton's method on the collocation equations of one element, and their sensitivities.

With D the differentiation matrix and M the mass matrix, stage i of an element of length h obeys
f(w_i) - M (D[i, 0] w_0 + sum_j D[i, j + 1] w_j) / h = 0. K is the Jacobian of that in the stages.
`Scheme` has the variants for discrete time and for delay lines.
"""

from typing import Any

import casadi
import numpy as np

from pccopt.integrate.dae import DAMPED_ITERATIONS, MAX_NEWTON_STEP, MAX_STATE_OVER_SCALE, Dae
from pccopt.integrate.kernel.emit import ADDRESS, INDEX, REAL, Memory, Routine, Term
from pccopt.integrate.kernel.graph import emit_function, lower
from pccopt.integrate.kernel.link import emit_call
from pccopt.integrate.kernel.recursion import ExplicitStep
from pccopt.integrate.kernel.scheme import Scheme
from pccopt.integrate.kernel.sparse_lu import SparseLu

SIGNATURES = {
    "advance": "aiiaaaaaririia",
    "linearise": "aiaaaar",
    "forward": "aiiiaaaariiaaa",
    "adjoint": "aiiaaaaria",
    "hessian": "aiaaaa",
    "hessian_product": "aiiaaa",
}
_MAX_ITERATIONS = 30
_BOUNDED_ITERATIONS = 6  # the first ones, in which steps stop at the states' bounds
_NO_STEP_YET = 1e300
# Factors are refused if they give a known solution with a larger relative error than this.
_MAX_SOLVE_ERROR = 1e-5
# The Jacobian is refactorised once Newton's contraction rate is worse than this.
_SLOW_CONTRACTION = 0.15
# Factors are reused in the next sample only if no element took more iterations than this.
_MAX_REUSE_ITERATIONS = 5


def routine(module: Any, lanes: int, name: str) -> Routine:
    types = {"a": ADDRESS, "i": INDEX, "r": REAL}
    return Routine(module, lanes, name, [types[letter] for letter in SIGNATURES[name]])


def lowered(dae: Dae) -> tuple[Any, Any]:
    """The residuals, and the states and controls that they are differentiated in."""
    function = dae.function(dae.residuals_within_sample())
    residuals = lower(function, [dae.states, dae.parameters])
    return residuals, casadi.vertcat(dae.states, dae.parameters[: dae.controls])


def partition(work: Memory, *sizes: int) -> list[Memory]:
    """Consecutive arrays of these sizes, then the rest."""
    return [work.vectors() + int(offset) for offset in np.cumsum([0, *sizes])]


class StepRoutines:
    """Emits advance, linearise, forward and adjoint. Their arrays hold one row for each item."""

    def __init__(self, dae: Dae, points: int, lanes: int) -> None:
        self.dae, self.points, self.lanes = dae, points, lanes
        self.n, self.stacked, self.inputs = dae.size, points * dae.size, dae.parameters.numel()
        self.scheme = scheme = Scheme(dae, points)
        self.matrix, self._integrated = scheme.matrix, len(scheme.integrated)
        self._residuals, varied = lowered(dae)
        self._jacobian = casadi.jacobian(self._residuals, varied)
        # Column by column, so the entries of the states come before those of the controls.
        self.rows, self.columns = map(np.array, self._jacobian.sparsity().get_triplet())
        self.in_states = int((self.columns < self.n).sum())
        self.in_controls = len(self.rows) - self.in_states
        pattern = list(
            zip(self.rows[: self.in_states].tolist(), self.columns.tolist(), strict=False)
        )
        offsets = range(0, self.stacked, self.n)
        # For each stage, where the nonzeros of its Jacobian go in K.
        self.blocks = [
            {
                k: (equation, at + column)
                for k, (row, column) in enumerate(pattern)
                if (equation := scheme.equation(stage, row)) is not None
            }
            for stage, at in enumerate(offsets)
        ]
        self.couplings = {
            (i, j): [(i * self.n + k, j * self.n + k) for k in scheme.integrated]
            for i in range(points)
            for j in range(points)
            if self.matrix[i, j + 1]
        }
        parts = (*(block.values() for block in self.blocks), *self.couplings.values())
        states = list(dae.order or range(self.n))
        order = [at + state for state in states for at in offsets]
        if dae.is_discrete:  # K is block triangular
            states = sorted(states, key=lambda state: state >= dae.differential)
            order = [at + state for at in offsets for state in states]
        self.lu = SparseLu([entry for part in parts for entry in part], order)
        # The factors of K, then each stage's derivatives in the controls.
        self.factor_size = len(self.lu.slots) + points * self.in_controls

    def emit(self, module: Any) -> int:
        arguments = [self.dae.states, self.dae.parameters]
        (self._rates, rates_scratch), (self._derivatives, jacobian_scratch) = (
            emit_function(module, self.lanes, casadi.Function(name, arguments, [casadi.cse(body)]))
            for name, body in (("rates", self._residuals), ("jacobian", self._jacobian))
        )
        self._explicit: ExplicitStep | None = None
        if self.dae.is_discrete:
            self._explicit = ExplicitStep(module, self.lanes, self.dae, self._residuals)
            rates_scratch = max(rates_scratch, self._explicit.scratch_size)
        self._assemble = self._emit_assemble(Routine(module, self.lanes, "assemble", [ADDRESS] * 5))
        factor = Routine(module, self.lanes, "factor", [ADDRESS] * 2)
        self.lu.emit_factor(factor, factor.arguments[0].vectors(), factor.arguments[1])
        self._factor = factor.finish()
        for name in ("advance", "linearise", "forward", "adjoint"):
            code = routine(module, self.lanes, name)
            getattr(self, f"_emit_{name}")(code)
            code.finish()
        arrays = self.factor_size + 6 * self.stacked + 2 * self.inputs + len(self.rows) + 2
        return arrays + max(rates_scratch, jacobian_scratch)

    def _emit_assemble(self, code: Routine) -> Any:
        stages, parameters, inverse_step, factors, rest = code.arguments
        stages, factors = stages.vectors(), factors.vectors()
        jacobian, scratch = partition(rest, len(self.rows))
        code.clear(factors, len(self.lu.slots))
        for stage, block in enumerate(self.blocks):
            code.call(self._derivatives, stages + stage * self.n, parameters, jacobian, scratch)
            slots = code.table(self.lu.slots[entry] for entry in block.values())
            used = code.table(block) if len(block) < self.in_states else None
            with code.loop(0, len(block)) as k:
                factors[slots[k]] = jacobian[k if used is None else used[k]]
            kept = factors + (len(self.lu.slots) + stage * self.in_controls)
            code.copy(kept, jacobian + self.in_states, self.in_controls)
            for place, row in enumerate(self.rows[self.in_states :].tolist()):
                if self.scheme.equation(stage, row) is None:
                    kept[place] = code.real(0)
        for (i, j), entries in self.couplings.items():
            slots = code.table(self.lu.slots[entry] for entry in entries)
            weight = inverse_step.vectors()[0] * self.matrix[i, j + 1]
            with code.loop(0, len(entries)) as k:
                factors[slots[k]] = factors[slots[k]] - weight
        return code.finish()

    def _emit_advance(self, code: Routine) -> None:
        """Integrate each item, one in each lane, by simplified Newton, and count samples solved."""
        work, count, samples, starts, rows, out, solved, scaling, *rest = code.arguments
        inverse_step, elements, tolerance, guessed, reuse_factors, link = rest
        scale, floors, lower, upper, flags = (scaling + i * self.stacked for i in range(5))
        start, weights, stages, change, step, parameters, rate, good, factors, scratch = partition(
            work, self.n, self.n, *[self.stacked] * 3, self.inputs, 1, 1, self.factor_size
        )
        before, former, scratch = partition(scratch, self.n, self.inputs)
        rate[0], growth, bounded = inverse_step, flags[0], (flags[2] > 0).any()
        with code.loop(0, count, self.lanes) as first:
            code.gather(start, self.n, starts, self.n, first, count)
            good[0] = code.real(1)
            done, alive = code.variable(code.real(0)), code.variable(count > 0)
            stale = code.variable(count > 0)
            with code.loop(0, samples, go=alive) as sample:
                code.copy(before, start, self.n)
                with code.when((flags[1] > 0).any()):
                    self.scheme.emit_shift(code, start)
                code.copy(former, parameters, self.inputs)
                given = (rows + sample * self.inputs, samples * self.inputs, first, count)
                code.gather(parameters, self.inputs, *given)
                with code.loop(0, self.inputs) as k:
                    stale[0] = stale[0] | (abs(parameters[k] - former[k]) > 0).any()
                stale[0], slow = stale[0] | (reuse_factors < 1), code.variable(count < 0)
                with code.loop(sample * elements, (sample + 1) * elements) as element:
                    stride = samples * elements * self.stacked
                    stored = (out + element * self.stacked, stride, first, count)
                    for stage in range(self.points):
                        code.copy(stages + stage * self.n, start, self.n)
                    previous, go = code.variable(code.real(_NO_STEP_YET)), code.variable(count > 0)
                    if explicit := self._explicit:
                        explicit.emit(code, stages, parameters, inverse_step, change, scratch)
                    if explicit and explicit.is_exact:
                        is_finite = explicit.emit_is_finite(code, stages)
                        previous[0], go[0] = is_finite.where(code.real(0), 1), count < 0
                    with code.when((guessed > 0) & go[0]):
                        code.gather(stages, self.stacked, *stored)
                    max_step = code.variable(code.real(MAX_NEWTON_STEP))
                    with code.loop(0, _MAX_ITERATIONS, go=go) as iteration:
                        with code.when(stale[0]):
                            code.call(self._assemble, stages, parameters, rate, factors, scratch)
                            code.call(self._factor, factors, floors)
                            with code.loop(0, self.n) as k:
                                reached = abs(stages[k + (self.stacked - self.n)])
                                weights[k] = 1 / (reached * (1 / MAX_STATE_OVER_SCALE)).at_least(
                                    scale[k]
                                )
                            for line in self.dae.shifted_lines:  # linear, so it needs no damping
                                weights[line.first] = code.real(0)
                        with code.when(iteration > DAMPED_ITERATIONS):
                            max_step[0] = max_step[0] * growth
                        self._emit_residual(
                            code, start, stages, parameters, inverse_step, change, scratch
                        )
                        self.lu.emit_solve(code, factors, change)
                        size = self._emit_update(code, stages, change, step, weights, max_step[0])
                        with code.when(bounded & (iteration < _BOUNDED_ITERATIONS)):
                            self._emit_bounds(code, stages, step, lower, upper)
                        finite = size < _NO_STEP_YET / 10
                        good[0] = (finite | (previous[0] < _NO_STEP_YET)).where(good[0], 0)
                        size = finite.where(size, _NO_STEP_YET / 10)
                        busy = (size > tolerance) & (good[0] > 0)
                        go[0] = busy.any()
                        stale[0] = (busy & (size > previous[0] * _SLOW_CONTRACTION)).any()
                        previous[0], slow[0] = (
                            size,
                            slow[0] | (iteration > _MAX_REUSE_ITERATIONS - 1),
                        )
                    good[0] = (previous[0] < tolerance).where(good[0], 0)
                    code.scatter(stages, self.stacked, *stored)
                    code.copy(start, stages + (self.stacked - self.n), self.n)
                emit_call(code, link, before, start, sample, samples, first, count)
                stale[0] = slow[0]
                done[0], alive[0] = done[0] + good[0], (good[0] > 0).any()
            code.scatter(done, 1, solved, 1, first, count)

    def _emit_residual(
        self,
        code: Routine,
        start: Memory,
        stages: Memory,
        parameters: Memory,
        inverse_step: Term,
        residual: Memory,
        scratch: Memory,
    ) -> None:
        for i in range(self.points):
            code.call(self._rates, stages + i * self.n, parameters, residual + i * self.n, scratch)
        self.scheme.emit_to_equations(code, residual)
        for i in range(self.points):
            here = residual + i * self.n
            with code.loop(0, self._integrated) as position:
                k = self.scheme.state(code, position)
                # Each row of D sums to zero, and differences lose fewer digits.
                derivative = sum(
                    (stages[k + j * self.n] - start[k]) * self.matrix[i, j + 1]
                    for j in range(self.points)
                )
                here[k] = here[k] - derivative * inverse_step

    def _emit_update(
        self,
        code: Routine,
        stages: Memory,
        change: Memory,
        step: Memory,
        weights: Memory,
        max_step: Term,
    ) -> Term:
        """Take a damped step and return its scaled size. If that is NaN, halve the last step."""
        total, largest = code.variable(code.real(0)), code.variable(code.real(0))
        for stage in range(self.points):
            with code.loop(0, self.n) as k:
                scaled = change[k + stage * self.n] * weights[k]
                total[0] = total[0] + scaled * scaled
                largest[0] = largest[0].at_least(abs(scaled))
        size = code.intrinsic("sqrt", total[0])
        finite = size < _NO_STEP_YET / 10
        damping = max_step / largest[0].at_least(max_step)
        with code.loop(0, self.stacked) as k:
            taken = step[k] = finite.where(change[k] * damping, step[k] * 0.5)
            stages[k] = stages[k] - finite.where(taken, -taken)
        return size

    def _emit_bounds(
        self, code: Routine, stages: Memory, step: Memory, lower: Memory, upper: Memory
    ) -> None:
        """Shorten a step that crossed a bound, as a spurious root often lies beyond it."""
        with code.loop(0, self.stacked) as k:
            before = stages[k] + step[k]
            for bound in (lower[k], upper[k]):
                crossed = (before - bound) * (stages[k] - bound) < 0
                inside = (before > lower[k]) & (before < upper[k])
                stages[k] = (crossed & inside).where(bound + (before - bound) * 0.1, stages[k])

    def _emit_linearise(self, code: Routine) -> None:
        """Factorise each element, and test the factors on a system whose solution is known."""
        work, count, points, rows, out, scaling, inverse_step = code.arguments
        scale, floors = scaling, scaling + self.stacked
        stages, known, found, parameters, rate, factors, rest = partition(
            work, *[self.stacked] * 3, self.inputs, 1, self.factor_size
        )
        rate[0] = inverse_step
        uneven = code.table(np.random.default_rng(0).uniform(1, 2, self.stacked), REAL)
        with code.loop(0, count, self.lanes) as first:
            code.gather(stages, self.stacked, points, self.stacked, first, count)
            code.gather(parameters, self.inputs, rows, self.inputs, first, count)
            code.call(self._assemble, stages, parameters, rate, factors, rest)
            with code.loop(0, self.stacked) as k:
                known[k] = (abs(stages[k]) * (1 / MAX_STATE_OVER_SCALE)).at_least(
                    scale[k]
                ) * uneven[k]
            self.lu.emit_product(code, factors, known, found)
            code.call(self._factor, factors, floors)
            self.lu.emit_solve(code, factors, found)
            error = code.variable(code.real(0))
            with code.loop(0, self.stacked) as k:
                error[0] = error[0] + abs(found[k] / known[k] - 1)
            accurate = error[0] < _MAX_SOLVE_ERROR * self.stacked
            with code.loop(0, self.stacked) as k:
                factors[k] = accurate.where(factors[k], np.nan)
            code.scatter(factors, self.factor_size, out, self.factor_size, first, count)

    def _emit_forward(self, code: Routine) -> None:
        """Propagate each item's forward sensitivities, with one direction in each lane."""
        work, count, samples, directions, all_factors, carried, driven, *rest = code.arguments
        out, inverse_step, elements, watched_count, watched, seen, link = rest
        n, controls = self.n, self.dae.controls
        seed, before, stages, _ = partition(work, n + controls, n + controls, self.stacked)
        watched = Memory(code, code.builder.bitcast(watched.pointer, INDEX.as_pointer()))
        driven_rows = self.rows[self.in_states :].tolist()
        rows = [  # an unused residual has zero derivatives, so any equation will do for it
            code.table(self.scheme.equation(i, row) or 0 for row in driven_rows)
            for i in range(self.points)
        ]
        columns = code.table(self.columns[self.in_states :])
        with code.loop(0, count) as item, code.loop(0, directions, self.lanes) as first:
            with code.loop(0, n) as k:
                seed[k] = carried.read_lanes((item * n + k) * directions + first)
            with code.loop(0, samples) as sample:
                with code.loop(0, controls) as k:
                    seed[k + n] = driven.read_lanes((sample * controls + k) * directions + first)
                code.copy(before, seed, n + controls)
                self.scheme.emit_shift(code, seed)
                row = item * samples + sample
                with code.loop(row * elements, (row + 1) * elements) as element:
                    factors = all_factors + element * self.factor_size
                    code.clear(stages, self.stacked)
                    for i in range(self.points):
                        with code.loop(0, self._integrated) as position:
                            k = self.scheme.state(code, position)
                            stages[k + i * n] = seed[k] * (inverse_step * self.matrix[i, 0])
                    for i in range(self.points):
                        jacobian = factors + (len(self.lu.slots) + i * self.in_controls)
                        with code.loop(0, self.in_controls) as k:
                            stages[rows[i][k]] = stages[rows[i][k]] - jacobian[k] * seed[columns[k]]
                    self.lu.emit_solve(code, factors, stages)
                    for i in range(self.points):
                        code.copy(seed, stages + i * n, n)
                        stored = (element * self.points + i) * (n + controls)
                        with code.loop(0, n + controls) as k:
                            out.write_lanes((stored + k) * directions + first, seed[k])
                emit_call(code, link, before, seed, row, directions, first)
                with code.loop(0, watched_count) as k:
                    place = (row * watched_count + k) * directions + first
                    seen.write_lanes(place, seed[watched[k]])
            with code.loop(0, n) as k:
                carried.write_lanes((item * n + k) * directions + first, seed[k])

    def _emit_adjoint(self, code: Routine) -> None:
        """Propagate each item's costate backwards. The stage multipliers replace `out`.

        On entry, `out` holds minus the function's gradient in each stage.
        """
        work, count, samples, all_factors, costates, added, out, *rest = code.arguments
        inverse_step, elements, link = rest
        costate, after, multipliers, _ = partition(work, self.n, self.n, self.stacked)
        alone = (0, code.index(0), code.index(1))
        with code.loop(0, count) as item:
            code.gather(costate, self.n, costates + item * self.n, *alone)
            with code.loop(0, samples) as samples_back:
                sample = (item + 1) * samples - 1 - samples_back
                with code.loop(0, self.n) as k:
                    costate[k] = after[k] = costate[k] + added[sample * self.n + k]
                with code.loop(0, elements) as back:
                    element = (sample + 1) * elements - 1 - back
                    code.gather(multipliers, self.stacked, out + element * self.stacked, *alone)
                    with code.loop(0, self.n) as k:
                        last = k + (self.stacked - self.n)
                        multipliers[last] = multipliers[last] - costate[k]
                    factors = all_factors + element * self.factor_size
                    self.lu.emit_solve(code, factors, multipliers, transposed=True)
                    code.clear(costate, self.n)
                    with code.loop(0, self._integrated) as position:
                        k = self.scheme.state(code, position)
                        costate[k] = -inverse_step * sum(
                            multipliers[k + i * self.n] * self.matrix[i, 0]
                            for i in range(self.points)
                        )
                    self.scheme.emit_to_stages(code, multipliers)
                    code.scatter(multipliers, self.stacked, out + element * self.stacked, *alone)
                self.scheme.emit_transposed_shift(code, costate)
                emit_call(code, link, costate, after, sample)
            code.scatter(costate, self.n, costates + item * self.n, *alone)
