"""Hands a control problem to the compiled solver, and reads its plan."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pccopt.arrays import Array, all_finite, all_true, any_true
from pccopt.control import compiled_sqp
from pccopt.control.compiled_sqp import PROGRAM, CompiledSqp
from pccopt.control.costs import OBJECTIVE_SCALE
from pccopt.control.coupled import CoupledInstance
from pccopt.control.effort import with_effort_of
from pccopt.control.horizon import LARGEST_GROWTH, check_multiple_shooting
from pccopt.control.instance import Instance
from pccopt.control.multiple_shooting import MultipleShooting
from pccopt.control.plan import Extremes, Plan, PlannedPath
from pccopt.control.shooting import input_scaling, unfinished
from pccopt.control.stage_order import stage_order
from pccopt.optimize import sqp
from pccopt.optimize.dense_sqp import MESSAGES
from pccopt.optimize.riccati_sqp import PHASES
from pccopt.system.compiled_outputs import compile_outputs
from pccopt.system.compiled_rollout import CompiledRollout

_SAME_ROOT = 1e-5
_FALSE_ROOT = (
    "multiple shooting ended on a spurious root of the collocation equations, outside the "
    "states' bounds; give the System more `elements`, or points=1"
)
_MAX_IDLE_TANGENTS = 2**19  # a larger solver's memory is not kept, as its solves take far longer


@functools.lru_cache(maxsize=32)
def _idle_solvers(_shape: Any) -> list[CompiledSqp]:
    return []


def compile_for(problem: Instance) -> None:
    """Compile the solver and the cost, unless the cache has them."""
    PROGRAM.functions  # noqa: B018
    compile_outputs(problem.costs.terms.stage)


class RiccatiSolver:
    """One problem in a compiled solver's memory, which the next problem of its shape reuses."""

    def __init__(self, problem: Instance, *, exact: bool) -> None:
        model, costs, self.order = problem.model, problem.costs, stage_order(problem)
        radau, layout = model.radau, self.order.layout
        limits_moves = has_previous = any_true(np.isfinite(problem.largest_moves))
        if isinstance(problem, CoupledInstance):
            is_free = ~layout.is_tied
            limits_moves = any_true(
                np.isfinite(self.order.by_stage(problem.largest_moves)) & is_free
            )
            has_previous = limits_moves or not all_true(is_free)
        has_previous = has_previous or any_true(costs.move_penalties > 0)
        grid: Any = (radau.code, model.correction, model.sample, model.elements, layout)
        idle = _idle_solvers((*grid, costs.terms, has_previous, limits_moves, exact))
        try:
            self.compiled = idle.pop()
        except IndexError:
            check_multiple_shooting(model, len(layout.stage_of) * layout.hold)
            rollout = CompiledRollout(model, len(layout.stage_of), layout.hold, exact=exact)
            shooting = MultipleShooting(
                rollout, costs.terms, layout, has_previous=has_previous, limits_moves=limits_moves
            )
            self.compiled = CompiledSqp(shooting)
            self.compiled.is_exact = exact
        self.problem, self._idle, self._scaling = problem, idle, radau.scaling

    # The limit is bound here, because the module's names are gone while Python exits.
    def __del__(self, max_tangents: int = _MAX_IDLE_TANGENTS) -> None:
        has_room = hasattr(self, "_idle") and len(self._idle) < 2
        if has_room and self.compiled.problem.rollout.tangents.size <= max_tangents:
            self._idle.append(self.compiled)

    def run(self, entry: Callable[[CompiledSqp], int]) -> int:
        return PROGRAM.functions[entry](self.compiled.address)

    def _load(self) -> None:
        problem, into, order = self.problem, self.compiled.problem, self.order
        model, costs, rollout, inputs = problem.model, problem.costs, into.rollout, into.inputs
        allowed, equations, scaled_for = (
            problem.input_range,
            model.equations,
            self.compiled.scaled_for,
        )
        if scaled_for[0] is not allowed or scaled_for[1] is not equations:
            into.origin[:], rollout.scale[:inputs] = input_scaling(problem)
            rollout.scale[inputs:] = equations.dae.scale[: into.differential]
            rollout.scaling[:], self.compiled.scaled_for = self._scaling, (allowed, equations)
        rows, constants, limits, prices = order.sample_numbers()
        rollout.rows[:] = rows
        if model.correction:
            rollout.centred[:] = model.correction.centred(rows)
        points, first = into.outputs.points, len(into.outputs.varied)
        last = points.shape[1] - constants.shape[1]
        if last > first:
            points[:, first:last] = rows[:, inputs : inputs + last - first]
        points[:, last:] = constants
        into.moves[:], into.start[:] = order.by_stage(problem.guess), problem.start
        into.least[:], into.greatest[:] = (
            order.by_stage(problem.lower),
            order.by_stage(problem.upper),
        )
        into.previous_inputs[:] = problem.previous_inputs
        if into.has_previous:
            into.largest_moves[:] = order.by_stage(problem.largest_moves)
            into.move_penalties[:] = order.move_penalties()
        if into.path_rows:
            into.limits[:], into.prices[:], into.limit_scales[:] = (
                limits,
                prices,
                costs.limit_scales,
            )
        into.final_prices[:] = order.final_prices()
        into.weight = OBJECTIVE_SCALE / (costs.unit * len(problem.move_of))

    def _starts(self, states: Array) -> Array:
        return self.order.starts(self.order.by_edge(states))

    def _rescued_guesses(self, given: Array | None) -> Iterator[tuple[Array, Array]]:
        """The edges' starts and stages for each initial guess, by the integrator's retries."""
        problem = self.problem
        rows = self.order.rows(self.order.by_stage(problem.guess))
        guesses = [lambda: problem.simulated_states(problem.guess), problem.constant_states]
        for guess in guesses if given is None else [lambda: given, *guesses]:
            states = guess()
            if all_finite(states):
                ends, stages = problem.model.advance(starts := self._starts(states), rows)
                if all_finite(ends):
                    yield starts, stages

    @property
    def _given(self) -> Array | None:
        problem = self.problem
        return problem.expected_states if problem.guess_states is None else problem.guess_states

    def from_guess(self, entry: Callable[[CompiledSqp], int]) -> int:
        """Run it from the first initial guess of the states at which the problem is finite."""
        return self._from_states(entry, self._given)

    def _from_states(self, entry: Callable[[CompiledSqp], int], given: Array | None) -> int:
        compiled, rollout = self.compiled, self.compiled.problem.rollout
        self._load()
        if len(self.order.layout.leaves) > 1:
            states = self.problem.simulated_states(self.problem.guess) if given is None else given
            rollout.starts[:], compiled.has_states = self._starts(states), True
        else:
            compiled.has_states = given is not None
            if given is not None:
                rollout.starts[1:] = given[:-1]
        compiled.problem.is_guessed = False
        ending = self.run(entry)
        if ending != sqp.NOT_FINITE or compiled.iterations:
            return ending
        for starts, stages in self._rescued_guesses(given):
            self._load()
            rollout.starts[:] = starts
            rollout.stages[:] = stages.reshape(rollout.stages.shape)
            compiled.has_states = compiled.problem.is_guessed = True
            ending = self.run(entry)
            if ending != sqp.NOT_FINITE or compiled.iterations:
                break
        return ending

    @property
    def phases_s(self) -> dict[str, float]:
        return dict(zip(PHASES, self.compiled.clock.phases_s.tolist(), strict=True))

    @property
    def extremes(self) -> Extremes:
        numbers, count = self.compiled.extremes.tolist(), len(self.problem.costs.limit_scales)
        middle = (count + len(numbers)) // 2
        return Extremes(numbers[:count], numbers[count:middle], numbers[middle:])

    def own_states(self, states: Array) -> Array | None:
        """A plan's `states`, from those of each sample. None if a rollout would find them."""
        is_stable = self.problem.guess_states is None and self.compiled.growth <= LARGEST_GROWTH
        hold = self.compiled.problem.rollout.hold
        return None if is_stable else states[hold - 1 :: hold].copy()

    def _is_simulated(self, states: Array) -> bool:
        """Whether a new simulation of each edge, from its own start, gives these states."""
        model, order, hold = self.problem.model, self.order, self.order.layout.hold
        starts, rows = (
            order.starts(states[hold - 1 :: hold]),
            order.rows(self.compiled.problem.moves),
        )
        ends = model.advance(starts, rows)[0].reshape(states.shape)
        sizes = np.maximum(model.state_scale, np.abs(states))
        return all_true(np.abs(ends - states) <= _SAME_ROOT * sizes)

    def path(self, states: Array, values: Array) -> PlannedPath:
        """From the rows of the edges' samples."""
        return PlannedPath(self.order.in_scenarios(states), self.order.in_scenarios(values))

    @property
    def moves(self) -> Array:
        return self.order.by_move(self.compiled.problem.moves)

    def solve(self, max_iterations: int, tolerance: float, cost_tolerance: float) -> Plan:
        """From the problem's states, and if that stalls, from the other kind of initial guess.

        Constant states suit an unstable set-point, and a rollout a batch whose growth levels off.
        """
        problem, compiled, deadline = self.problem, self.compiled, self.problem.deadline()
        compiled.max_iterations, compiled.tolerance = max_iterations, tolerance
        compiled.cost_tolerance, compiled.clock.budget_s = cost_tolerance, problem.time_budget_s
        first = self._plan(self.from_guess(compiled_sqp.solve))
        if first.status != "failed" or first.iterations in (0, max_iterations):
            return first
        compiled.clock.budget_s = deadline - time.perf_counter()
        other = problem.constant_states() if self._given is None else None
        second = self._plan(self._from_states(compiled_sqp.solve, other))
        if second.status == "failed":  # the first says why the problem's own guess failed
            return with_effort_of(first, second)
        return with_effort_of(second, first)

    def _plan(self, ending: int) -> Plan:
        problem, found, iterations = self.problem, self.compiled.problem, self.compiled.iterations
        if ending == sqp.OUT_OF_TIME:
            return unfinished(problem, self.moves, iterations, "sqp")
        message, is_solved = MESSAGES[ending], ending in (sqp.OPTIMAL, sqp.SMALL_DECREASE)
        if is_solved and found.leaves_bounds and not self._is_simulated(found.states):
            message, is_solved = _FALSE_ROOT, False
        if not is_solved:
            return Plan(problem.guess, "failed", iterations, message, None, "sqp", self.phases_s)
        path = self.path(found.states, found.values)
        states = self.own_states(path.states)
        plan = Plan(self.moves, "solved", iterations, message, states, "sqp", self.phases_s)
        problem.keep_path(plan, path, self.extremes)
        return plan
