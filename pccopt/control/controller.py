"""The receding-horizon controller. It poses problems and leaves the solving to a solver."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_integer, as_number, described
from pccopt.arrays import Array, held
from pccopt.control.checks import GridCheck, check_model, warn_of_crossed_bounds
from pccopt.control.costs import Costs
from pccopt.control.decision import Decision, Preparation, one_state
from pccopt.control.formulation import Forecasts, Formulation
from pccopt.control.horizon import check_horizon, first_sample, is_large, is_unstable
from pccopt.control.inputs import (
    ForInputs,
    clipped,
    for_each_input,
    input_row,
    range_of,
    reachable_steps,
)
from pccopt.control.instance import Instance, Plan, ScaleReview
from pccopt.control.limits import Limit
from pccopt.control.problem import Problem, Solver
from pccopt.control.real_time import linearised, warmed
from pccopt.control.scaling import Peaks, peaks_with, review_of
from pccopt.control.solvers.ipopt import Ipopt
from pccopt.control.solvers.sqp import Sqp
from pccopt.control.solving import scaled_for_guess, solve_checked
from pccopt.copying import with_attributes
from pccopt.errors import InputError
from pccopt.system.equations import Quantity
from pccopt.system.model import DiscreteModel


class Controller(Formulation):
    """Economic or tracking MPC of any system.

    It minimises the sum of the stage cost at the end of each sample, the penalties, and the
    terminal cost. A price or set-point that varies along the forecast is a disturbance.

    Args:
        system: The prediction model.
        cost: The stage cost: any smooth expression or variable that is indexed by time, its name,
            or a rule `(m, t)` or `(t)` that builds it.
        limits: Hard and soft path constraints. The model's own inequalities are hard ones too.
        terminal_cost: Given as the cost is, and counted once, at the end of the horizon.
        move_penalties: The weight on the square of each change in an input: one number, one for
            each input, or a mapping from inputs or their names.
        largest_moves: How far an input may change from one move to the next, in the same way.
        moves: The control intervals, which is how many rows of inputs a plan has.
        hold: The samples in each control interval (move blocking).
        solver: By default, `Sqp()`.
        price_final_state: Add a linear terminal cost: the costate of the cheapest steady state
            under the forecast's last row. An economic controller then settles at that steady
            state, even with a short horizon.
        time_budget_s: When a solve must stop and give its best plan so far.
    """

    _shrinks = True  # a horizon that reaches past the last sample loses the moves there

    def __init__(
        self,
        system: DiscreteModel,
        *,
        cost: Quantity = 0.0,
        limits: Sequence[Limit] = (),
        terminal_cost: Quantity = 0.0,
        move_penalties: ForInputs = None,
        largest_moves: ForInputs = None,
        moves: int = 20,
        hold: int = 1,
        solver: Solver | None = None,
        price_final_state: bool = False,
        time_budget_s: float | None = None,
    ) -> None:
        if not isinstance(system, DiscreteModel):
            raise InputError(f"a controller needs a pccopt.System, not {described(system)}")
        if not system.input_names:
            raise InputError("the system has no inputs to control; list them in `inputs`")
        check_horizon(system, moves, hold)
        if (
            time_budget_s is not None
            and not as_number(time_budget_s, "time_budget_s", finite=False) > 0
        ):
            raise InputError(f"the time budget must be positive, not {time_budget_s}")
        if solver is not None and (isinstance(solver, type) or not hasattr(solver, "solve")):
            raise InputError(f"the solver is an object such as pccopt.Ipopt(), not {solver!r}")
        if isinstance(solver, Ipopt):
            solver.check_horizon(moves * hold)
        self.model, self.solver = system, solver or Sqp()
        self.has_default_solver = solver is None
        self.moves, self.hold, self.time_budget_s = moves, hold, time_budget_s
        self.price_final_state = price_final_state
        self._move_penalties = for_each_input(system, move_penalties, 0.0, "move_penalties")
        self._largest_moves = for_each_input(system, largest_moves, np.inf, "largest_moves")
        if not np.isfinite(self._move_penalties).all():
            raise InputError("move_penalties must be finite")
        self.terms = self._terms(cost, terminal_cost, limits)
        check_model(system, self.terms, penalises_moves=bool(self._move_penalties.any()))
        self._grid_check = GridCheck()
        super().__init__()
        self.reset()

    @property
    def horizon_samples(self) -> int:
        """The prediction horizon: the moves times the hold."""
        return self.moves * self.hold

    def settings(self) -> dict[str, Any]:
        """What tells this controller from another in the record of a run.

        Returns:
            Values that JSON can hold: the class, the solver's `repr` (or its class, if it defines
            none), the horizon, the options, and a fingerprint of the cost and the limits. Move
            penalties and largest moves are listed only if there are any.
        """
        has_repr = type(self.solver).__repr__ is not object.__repr__
        settings = {
            "controller": type(self).__name__,
            "solver": repr(self.solver) if has_repr else type(self.solver).__name__,
            "moves": int(self.moves),
            "hold": int(self.hold),
            "time_budget_s": self.time_budget_s,
            "price_final_state": bool(self.price_final_state),
            "cost_and_limits": self.terms.fingerprint(),
        }
        # As text, because JSON has no infinity.
        if self._move_penalties.any():
            settings["move_penalties"] = repr(self._move_penalties.tolist())
        if np.isfinite(self._largest_moves).any():
            settings["largest_moves"] = repr(self._largest_moves.tolist())
        return settings

    def reset(self, inputs: ArrayLike | None = None) -> None:
        """Forget earlier plans.

        `inputs` are those in force. Without them, the first move has no limit and no penalty.
        """
        self.memory: dict[str, Array] = {}
        if inputs is not None:
            named = self.model.named(inputs, "the inputs in force")
            self.memory["inputs"] = input_row(named, self.model.input_names, "the inputs in force")

    def problem(
        self,
        state: ArrayLike,
        forecast: Forecasts = None,
        sample: int | None = None,
        *,
        last: bool = False,
    ) -> Problem:
        """The problem that `step` would solve, with the same arguments."""
        known, start = self.checked_forecast(forecast), one_state(self.model, state)
        sample = self._numbered(sample)
        ending = last and len(known) <= self.horizon_samples
        moves = -(-len(known) // self.hold) if ending and self._shrinks else self.moves
        count = moves * self.hold
        rows, memory = held(known, count), self.memory
        lower, upper, steps = self._input_limits(sample, moves, rows)
        previous, penalties = memory.get("inputs"), self._move_penalties[None].repeat(moves, axis=0)
        if previous is None:
            previous, steps[0], penalties[0] = self._first_inputs(lower[0], upper[0]), np.inf, 0
        allowed = range_of(lower, upper)
        if not allowed.can_hold(previous):
            steps = reachable_steps(previous, steps, lower, upper)
        guess, guess_states, expected_states = self._shifted(sample, previous, moves)
        guess = clipped(guess, lower, upper, steps, previous)
        model, review = self._model_from(start)
        move_of = np.arange(count) if self.hold == 1 else np.arange(moves).repeat(self.hold)
        inputs = guess if self.hold == 1 else guess.repeat(self.hold, axis=0)
        conditions = np.concatenate((inputs, rows if rows.ndim == 2 else rows[:, None]), axis=1)
        is_priced = self.price_final_state and not ending
        costs = Costs.at(
            self.terms,
            model,
            start,
            conditions,
            self._schedule(sample, rows),
            counted=len(known) if ending else count,
            move_penalties=penalties,
            unit=self._cost_unit(),
            final=self._final_price(sample + count - 1, rows[-1:].ravel()) if is_priced else None,
        )
        # The test would slow each step of a large model, which single shooting has served so far.
        # A solver that gives the states to expect has made the test itself.
        is_known = guess_states is not None or expected_states is not None
        needs_test = not is_known and not ("plan" in memory and is_large(model))
        # Read the parameters now, as they may change later.
        idle_rows = model.dae_parameters(conditions)
        first = first_sample(model, start, idle_rows[0]) if needs_test else None
        if first and is_unstable(first, model, count):
            guess_states = start[None].repeat(moves, axis=0)
        idle_rows[:, : len(previous)] = 0
        attributes = {
            "model": model,
            "start": start,
            "loads": rows,
            "move_of": move_of,
            "costs": costs,
            "lower": lower,
            "upper": upper,
            "largest_moves": steps,
            "previous_inputs": previous,
            "guess": guess,
            "warm": "plan" in memory,
            "sample": sample,
            "time_budget_s": self.time_budget_s or math.inf,
            "guess_states": guess_states,
            "expected_states": expected_states,
            "scale_review": review,
            "idle_rows": idle_rows,
            "input_range": allowed,
        }
        return scaled_for_guess(with_attributes(Problem, attributes), self._peaks, first)

    def _model_from(self, start: Array) -> tuple[DiscreteModel, ScaleReview | None]:
        """The model to predict with, on the grid and at the scales that earlier steps found."""
        model, memory = self.model.for_state(start), self.memory
        if "elements" in memory:
            model = model.with_elements(int(memory["elements"]))
        if "reviewed_peaks" not in memory or model.equations.dae.fixed_scales:
            return model, None
        review = ScaleReview(memory["reviewed_peaks"], memory["reviewed_data"])
        return model.with_scales(memory["scales"]) if "scales" in memory else model, review

    def _numbered(self, sample: int | None) -> int:
        if sample is not None:
            return as_integer(sample, "sample", at_least=0)
        return int(self.memory.get("fallback_sample", self.memory.get("sample", -1))) + 1

    @property
    def _peaks(self) -> Peaks | None:
        """The largest values since the last reset, whose scales a regulator keeps as it settles."""
        if "state_peaks" not in self.memory:
            return None
        return Peaks(self.memory["state_peaks"], self.memory["input_peaks"])

    def _shifted(
        self, sample: int, previous: Array, moves: int
    ) -> tuple[Array, Array | None, Array | None]:
        """The last plan's moves, its own states and its expected ones, from this sample on."""
        if "plan" not in self.memory:
            return previous[None].repeat(moves, axis=0), None, None
        planned, passed = self.memory["plan"], sample - int(self.memory["sample"])
        # Where nothing overlaps, expect the same shape again.
        skipped = passed // self.hold if 0 <= passed < self.horizon_samples else 0
        ahead = np.arange(skipped, skipped + moves)
        states, expected = self.memory.get("states"), self.memory.get("expected_states")
        return (
            planned.take(ahead, axis=0, mode="clip"),
            None if states is None else states.take(ahead, axis=0, mode="clip"),
            None if expected is None else expected.take(ahead, axis=0, mode="clip"),
        )

    def step(
        self,
        state: ArrayLike,
        forecast: Forecasts = None,
        sample: int | None = None,
        *,
        last: bool = False,
    ) -> Decision:
        """Solve from this state, and remember the plan as the next initial guess.

        Args:
            state: The state now.
            forecast: A row of disturbances for each sample, or a mapping from their names to
                numbers or columns. Its last row holds. Leave it out if there are none.
            sample: The number of this sample; by default, one more than at the last step or
                fallback.
            last: Nothing counts after the forecast's rows, and the terminal cost falls at their
                end, as for a batch. Without disturbances, give an empty row for each sample.

        Raises:
            SolveError: The solve failed, or a hard limit cannot be met. See `fall_back`.
        """
        problem = self.problem(state, forecast, sample, last=last)
        (problem, plan, _, moves, peaks), solve_s = solve_checked(self.solver, problem, self._peaks)
        self._check_plan(problem, plan)
        return self._adopt(problem, plan, solve_s, moves, peaks)

    def prepare_step(
        self,
        state: ArrayLike,
        forecast: Forecasts = None,
        sample: int | None = None,
        *,
        last: bool = False,
    ) -> Preparation:
        """The first half of a real-time iteration, at the state that is expected to come.

        It takes what `step` takes, and ignores the solver. Without a last plan, it converges first.
        """
        numbered = {} if sample is None else {"sample": sample}
        problem = self.problem(state, forecast, last=last, **numbered)
        return Preparation(self._adopt, linearised(warmed(problem)))

    def _adopt(
        self,
        problem: Instance,
        plan: Plan,
        solve_s: float,
        moves: Array | None = None,
        peaks: Peaks | None = None,
    ) -> Decision:
        """Remember a plan. Its clipped `moves` and its `peaks` are given if they are known."""
        model, moves = problem.model, problem.allowed_moves(plan) if moves is None else moves
        if moves is None:
            moves = problem.clip(plan.moves)
        memory = {"inputs": moves[0], "plan": moves, "sample": np.array(problem.sample)}
        if plan.states is not None:
            memory["states"] = np.asarray(plan.states)
        elif (expected := problem.expected_under(plan)) is not None:
            memory["expected_states"] = expected
        if not model.equations.dae.fixed_scales:
            peaks = peaks or peaks_with(problem, plan, moves, self._peaks)[0]
            memory["state_peaks"], memory["input_peaks"] = peaks
            review, scales = problem.scale_review, model.adapted_scales()
            if scales is not None:
                memory["scales"], review = scales, review or review_of(problem)
            if review is not None:
                memory["reviewed_peaks"], memory["reviewed_data"] = review
        if model.elements != self.model.elements:
            memory["elements"] = np.array(model.elements)
        self.memory = memory
        return Decision(moves[0].copy(), plan, solve_s)

    def _check_plan(self, problem: Problem, plan: Plan) -> None:
        warn_of_crossed_bounds(problem, plan)
        if not problem.warm:
            self._grid_check.warn_of_coarse_steps(problem, plan)

    def fall_back(
        self, state: ArrayLike, forecast: Forecasts = None, sample: int | None = None
    ) -> Array:
        """The inputs to apply when a step has failed. It takes what `step` takes.

        They follow the last good plan, and then hold its last move. Without a plan, those in force
        are held. The forecast is needed only if a bound of an input depends on it.
        """
        sample, width = self._numbered(sample), len(self.model.disturbance_names)
        known = np.full((1, width), np.nan) if forecast is None else self.checked_forecast(forecast)
        lower, upper, steps = (each[:1] for each in self._input_limits(sample, 1, known))
        previous = self.memory.get("inputs", self._first_inputs(lower[0], upper[0]))
        reach = reachable_steps(previous, steps, lower, upper)[0]
        within = min(sample, int(self.memory.get("sample", sample)) + self.horizon_samples - 1)
        planned = np.clip(
            self._shifted(within, previous, 1)[0][0], previous - reach, previous + reach
        )
        self.memory["inputs"] = np.clip(planned, lower[0], upper[0])
        self.memory["fallback_sample"] = np.array(sample)
        return self.memory["inputs"].copy()
