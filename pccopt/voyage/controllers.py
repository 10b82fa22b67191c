"""Receding-horizon controllers. They pose problems and leave the solving to a solver."""

import functools
import math
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pccopt.control.costs import StageCosts
from pccopt.control.problem import Plan, Problem, Solver
from pccopt.control.solvers.gradient import Ipopt
from pccopt.errors import InputError, SolveError
from pccopt.numerics.arrays import Array
from pccopt.voyage.models import PhysicalModel, checked_conditions
from pccopt.voyage.scenario import Period, Scenario
from pccopt.voyage.steady import steady_state

DEFAULT_MOVES, DEFAULT_HOLD = 10, 20
MAX_MOVES, MAX_HORIZON_SAMPLES, MAX_MOVES_TIMES_SAMPLES = 200, 10_000, 300_000
_SET_POINT_GRID = 0.05


class Decision(NamedTuple):
    """The inputs to apply now, the plan that they start, and the seconds that it took."""

    inputs: Array
    plan: Plan
    solve_s: float


class EconomicMPC:
    """Minimises the scenario's cost over `moves` moves, each held for `hold` samples."""

    def __init__(
        self,
        scenario: Scenario,
        model: PhysicalModel,
        *,
        solver: Solver | None = None,
        moves: int = DEFAULT_MOVES,
        hold: int = DEFAULT_HOLD,
        time_budget_s: float | None = None,
    ) -> None:
        model.check_fits(scenario)
        if not (1 <= moves <= MAX_MOVES and 1 <= hold <= MAX_HORIZON_SAMPLES / moves):
            raise InputError(
                f"the horizon takes 1 to {MAX_MOVES} moves and up to {MAX_HORIZON_SAMPLES} samples "
                f"in all, not {moves} moves with a hold of {hold}"
            )
        if moves * moves * hold > MAX_MOVES_TIMES_SAMPLES:
            raise InputError(f"moves times horizon samples is limited to {MAX_MOVES_TIMES_SAMPLES}")
        if time_budget_s is not None and not time_budget_s > 0:
            raise InputError(f"the time budget must be positive, not {time_budget_s}")
        if isinstance(solver, Ipopt):
            solver.check_horizon(moves * hold)
        self.scenario, self.model, self.solver = scenario, model, solver or Ipopt()
        self.moves, self.hold, self.time_budget_s = moves, hold, time_budget_s
        self.reset()

    @property
    def horizon_samples(self) -> int:
        return self.moves * self.hold

    def settings(self) -> dict[str, Any]:
        """What tells this controller from another, for the record of a run."""
        described = type(self.solver).__repr__ is not object.__repr__
        return {
            "controller": type(self).__name__,
            "model": self.model.describe(self.scenario),
            "solver": repr(self.solver) if described else type(self.solver).__name__,
            "moves": self.moves,
            "hold": self.hold,
            "time_budget_s": self.time_budget_s,
        }

    def reset(self, inputs: ArrayLike | None = None) -> None:
        """Forget earlier plans. `inputs` are those in force, which limits on moves start from."""
        self.memory: dict[str, Array] = (
            {} if inputs is None else {"inputs": np.array(inputs, float)}
        )

    def _costs(self, periods: list[Period], loads: Array) -> StageCosts:
        return StageCosts.economic(periods, self.model.co2_produced(loads))

    def problem(
        self, state: ArrayLike, loads: ArrayLike, sample: int = 0, *, last: bool = False
    ) -> Problem:
        """The instance at this sample of the voyage.

        The final value of `loads` holds beyond its end, unless these are the `last` of the voyage:
        then nothing after them counts.
        """
        forecast = np.atleast_1d(np.asarray(loads, dtype=float))[: self.horizon_samples]
        checked_conditions(np.add.outer(forecast, np.zeros(4)) + np.array([1, 0, 0, 0]))
        forecast = np.pad(forecast, (0, self.horizon_samples - len(forecast)), mode="edge")
        applied = max(self.hold, self.scenario.samples_per_solve)
        periods = self.scenario.periods_at(sample, max(len(forecast), applied))
        spans = [periods[:applied]]
        spans += [periods[at : at + self.hold] for at in range(self.hold, len(forecast), self.hold)]
        lower, upper = np.stack([_bounds(span) for span in spans], axis=1)
        previous = self.memory.get("inputs", (lower[0] + upper[0]) / 2)
        steps = np.array([span[0].limits.largest_moves() for span in spans])
        if "inputs" not in self.memory:
            steps[0] = np.inf
        guess = np.tile(previous, (self.moves, 1))
        if "plan" in self.memory:
            planned = self.memory["plan"]
            ahead = sample - int(self.memory["sample"]) + self.hold * np.arange(self.moves)
            guess = planned[np.minimum(ahead // self.hold, len(planned) - 1)]
            if ahead[0] >= self.horizon_samples:  # nothing overlaps, so expect the same shape again
                guess = planned
        costs = self._costs(periods[: len(forecast)], forecast)
        start = self.model.checked_state(state)
        problem = Problem(
            self.model.for_state(start),
            start,
            forecast,
            np.arange(self.moves).repeat(self.hold),
            costs.ending_after(np.size(loads)) if last else costs,
            lower,
            upper,
            _reachable_steps(previous, steps, lower, upper),
            previous,
            guess.copy(),
            warm="plan" in self.memory,
            sample=sample,
            time_budget_s=self.time_budget_s or math.inf,
        )
        problem.guess[:] = problem.clip(guess)
        return problem

    def step(
        self, state: ArrayLike, loads: ArrayLike, sample: int = 0, *, last: bool = False
    ) -> Decision:
        """Solve, and remember the plan. A failure raises SolveError; see `fall_back`."""
        problem = self.problem(state, loads, sample, last=last)
        getattr(self.solver, "prepare", lambda _: None)(problem)
        began = time.perf_counter()
        plan = self.solver.solve(problem)
        solve_s = time.perf_counter() - began
        if plan.status not in ("solved", "budget"):
            raise SolveError(f"the solve failed after {plan.iterations} iterations: {plan.message}")
        moves = problem.clip(plan.moves)
        if not problem.allows(plan.moves):
            raise SolveError(
                "the solver's plan breaks the limits on inputs or moves, or is not finite"
            )
        self.memory = {"inputs": moves[0], "plan": moves, "sample": np.array(sample)}
        return Decision(moves[0], plan, solve_s)

    def fall_back(self, state: ArrayLike, loads: ArrayLike, sample: int = 0) -> Array:
        """The inputs that the last good plan has for now, or else those in force."""
        self.memory["inputs"] = inputs = np.array(self.problem(state, loads, sample).guess[0])
        return inputs


def _bounds(span: list[Period]) -> Array:
    """The bounds that hold throughout a move or, if there are none, at its start."""
    bounds = np.array([each.limits.input_bounds() for each in {id(p): p for p in span}.values()])
    shared = np.array([bounds[:, 0].max(axis=0), bounds[:, 1].min(axis=0)])
    return np.where(shared[0] <= shared[1], shared, bounds[0])


def _reachable_steps(previous: Array, steps: Array, lower: Array, upper: Array) -> Array:
    """Bounds win over limits on moves: widen a limit just enough to reach new bounds."""
    lowest = highest = previous
    for move, step in enumerate(steps):
        gap = np.maximum(lower[move] - highest, lowest - upper[move])
        step[:] = np.maximum(step, gap * (1 + 1e-5))
        lowest, highest = (
            np.maximum(lowest - step, lower[move]),
            np.minimum(highest + step, upper[move]),
        )
    return steps


class TrackingMPC(EconomicMPC):
    """Tracks the model's steady optimum: at the scenario's set-point load, or at the forecast's."""

    def __init__(
        self, scenario: Scenario, model: PhysicalModel, *, follow_load: bool = False, **options: Any
    ) -> None:
        super().__init__(scenario, model, **options)
        self.follow_load = follow_load
        self._set_point = functools.cache(functools.partial(_set_point, scenario, model))

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"follow_load": self.follow_load}

    def _costs(self, periods: list[Period], loads: Array) -> StageCosts:
        tracking, targets = self.scenario.tracking, []
        for period, load in zip(periods, loads, strict=True):
            if not self.follow_load:
                targets.append(self._set_point(period.start_s, tracking.set_point_load))
                continue
            below, share = divmod(min(load, 1 - 1e-9) / _SET_POINT_GRID, 1)
            ends = [self._set_point(period.start_s, (below + i) * _SET_POINT_GRID) for i in (0, 1)]
            targets.append((1 - share) * ends[0] + share * ends[1])
        table = np.array(targets)
        return super()._costs(periods, loads).tracking(tracking, table[:, :2], table[:, 2:])


def _set_point(scenario: Scenario, model: PhysicalModel, start_s: float, load: float) -> Array:
    period = [each for each in scenario.periods if each.start_s == start_s][-1]
    then = scenario.replace(economics=period.economics, limits=period.limits, changes=())
    best = steady_state(then, load, model=model)
    outputs = [best.values["co2_released_kg_per_s"], best.values["reboiler_temperature_K"]]
    return np.concatenate([outputs, best.inputs])
