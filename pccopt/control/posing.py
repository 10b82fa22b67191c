"""How a controller poses each problem, from its options and from what it remembers."""

import bisect
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_integer
from pccopt.arrays import Array, Indices, held
from pccopt.control.costs import Costs
from pccopt.control.decision import one_state
from pccopt.control.formulation import Forecasts, Formulation
from pccopt.control.horizon import first_sample, is_large, is_unstable
from pccopt.control.inputs import clipped, range_of, reachable_steps
from pccopt.control.instance import ScaleReview
from pccopt.control.problem import Problem
from pccopt.control.scaling import Peaks
from pccopt.control.solving import scaled_for_guess
from pccopt.copying import with_attributes
from pccopt.system.model import DiscreteModel


class Window(NamedTuple):
    """The samples of one problem: the first, how many count, and whether nothing follows them."""

    sample: int
    counted: int
    ending: bool


class Posing(Formulation):
    """A formulation with a horizon, and a memory of its last plan."""

    _shrinks = True  # a horizon that reaches past the last sample loses the moves there
    moves: int
    price_final_state: bool
    time_budget_s: float | None
    memory: dict[str, Array]
    _move_penalties: Array

    @property
    def holds(self) -> tuple[int, ...]:
        return (self.hold,) * self.moves

    @property
    def horizon_samples(self) -> int:
        return self.moves * self.hold

    def problem(
        self,
        state: ArrayLike,
        forecast: Forecasts = None,
        sample: int | None = None,
        *,
        last: bool = False,
    ) -> Problem:
        """Build the optimal control problem that `step` would solve, without solving it.

        Args:
            state: The current state, as for `step`.
            forecast: The predicted disturbances, as for `step`.
            sample: The number of the current sample, as for `step`.
            last: Whether the process ends with the forecast, as for `step`.

        Returns:
            The problem, to pass to a solver, evaluate or export. Its initial guess comes from the
            controller's previous solution, if there is one.

        Raises:
            InputError: The state or the forecast is invalid, or an input's bounds allow no value.
            SolveError: `price_final_state` is set, and no optimal steady state was found.
        """
        known, start = self._known(forecast), one_state(self.model, state)
        moves, count, memory = self.moves, self.horizon_samples, self.memory
        ending = last and len(known) <= count
        if ending and self._shrinks:
            ends = [*itertools.accumulate(self.holds)]
            moves = bisect.bisect_left(ends, len(known)) + 1
            count = ends[moves - 1]
        window = Window(self._numbered(sample), len(known) if ending else count, ending)
        model, review = self._model_from(start)
        kind, attributes = self._posed(model, start, held(known, count), window, moves)
        attributes["start"], attributes["scale_review"] = start, review
        attributes["warm"], attributes["sample"] = "plan" in memory, window.sample
        attributes["time_budget_s"] = self.time_budget_s or math.inf
        problem = with_attributes(kind, attributes)
        # The test would slow each step of a large model, which single shooting has served so far.
        # A solver that gives the states to expect has made the test itself.
        is_known = problem.guess_states is not None or problem.expected_states is not None
        first = None
        if not is_known and not ("plan" in memory and is_large(model)):
            first = first_sample(model, start, problem.rows(problem.guess)[0])
        if first and is_unstable(first, model, count):
            attributes["guess_states"] = problem.constant_states()
        return scaled_for_guess(problem, self._peaks, first)

    def _known(self, forecast: Forecasts) -> Array:
        return self.checked_forecast(forecast)

    def _first_move(self, lower: Array, upper: Array, steps: Array) -> tuple[Array, Array]:
        """The current inputs and the rate penalties. With no current inputs, the first is free."""
        previous, penalties = self.memory.get("inputs"), self._move_penalties[None]
        penalties = penalties.repeat(steps.shape[-2], axis=0)
        if previous is None:
            previous, steps[..., 0, :], penalties[0] = self._first_inputs(lower, upper), np.inf, 0
        return previous, penalties

    def _numbers(
        self,
        model: DiscreteModel,
        start: Array,
        inputs: Array,
        rows: Array,
        window: Window,
        penalties: Array,
    ) -> tuple[Costs, Array]:
        """The costs under these inputs of each sample, and the DAE's parameters without them."""
        conditions = np.concatenate((inputs, rows if rows.ndim == 2 else rows[:, None]), axis=1)
        final = None
        if self.price_final_state and not window.ending:
            final = self._final_price(window.sample + len(rows) - 1, rows[-1:].ravel())
        costs = Costs.at(
            self.terms,
            model,
            start,
            conditions,
            self._schedule(window.sample, rows),
            counted=window.counted,
            move_penalties=penalties,
            unit=self._cost_unit(),
            final=final,
        )
        # Read the parameters now, as they may change later.
        idle_rows = model.dae_parameters(conditions)
        idle_rows[:, : inputs.shape[1]] = 0
        return costs, idle_rows

    def _posed(
        self, model: DiscreteModel, start: Array, rows: Array, window: Window, moves: int
    ) -> tuple[type[Problem], dict[str, Any]]:
        """The problem's class, and most of its attributes."""
        lower, upper, steps = self._input_limits(window.sample, moves, rows)
        previous, penalties = self._first_move(lower[0], upper[0], steps)
        allowed = range_of(lower, upper)
        if not allowed.can_hold(previous):
            steps = reachable_steps(previous, steps, lower, upper)
        guess, guess_states, expected_states = self._shifted(window.sample, previous, moves)
        guess = clipped(guess, lower, upper, steps, previous)
        inputs = guess if self.hold == 1 else guess.repeat(self.hold, axis=0)
        costs, idle_rows = self._numbers(model, start, inputs, rows, window, penalties)
        return Problem, {
            "model": model,
            "loads": rows,
            "move_of": np.arange(moves) if self.hold == 1 else np.arange(moves).repeat(self.hold),
            "costs": costs,
            "lower": lower,
            "upper": upper,
            "largest_moves": steps,
            "previous_inputs": previous,
            "guess": guess,
            "guess_states": guess_states,
            "expected_states": expected_states,
            "idle_rows": idle_rows,
            "input_range": allowed,
        }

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

    def _ahead(self, sample: int, intervals: int) -> Indices:
        """The last plan's intervals from this sample on. Where none overlaps, expect its shape."""
        passed = sample - int(self.memory["sample"])
        skipped = passed // self._interval if 0 <= passed < self.horizon_samples else 0
        return np.arange(skipped, skipped + intervals)

    def _shifted(
        self, sample: int, previous: Array, moves: int
    ) -> tuple[Array, Array | None, Array | None]:
        """The last plan's moves, its own states and its expected ones, from this sample on."""
        if "plan" not in self.memory:
            return previous[None].repeat(moves, axis=0), None, None
        planned, ahead = self.memory["plan"], self._ahead(sample, moves)
        states, expected = self.memory.get("states"), self.memory.get("expected_states")
        return (
            planned.take(ahead, axis=0, mode="clip"),
            None if states is None else states.take(ahead, axis=0, mode="clip"),
            None if expected is None else expected.take(ahead, axis=0, mode="clip"),
        )
