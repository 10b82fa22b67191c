"""How a controller poses each problem, from its options and from what it remembers."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_integer
from pccopt.arrays import Array, Indices, held
from pccopt.control.costs import Costs
from pccopt.control.coupled import Branch
from pccopt.control.decision import one_state
from pccopt.control.formulation import Forecasts, Formulation
from pccopt.control.horizon import first_sample, is_large, is_unstable
from pccopt.control.inputs import clipped, range_of, reachable_steps
from pccopt.control.instance import ScaleReview
from pccopt.control.problem import CoupledProblem, Problem
from pccopt.control.scaling import Peaks
from pccopt.control.solving import scaled_for_guess
from pccopt.control.tree import Tree, tree_of
from pccopt.control.uncertainty import Uncertainty
from pccopt.copying import with_attributes
from pccopt.errors import InputError
from pccopt.system.model import DiscreteModel


class _Window(NamedTuple):
    """The samples of one problem: the first, how many count, and whether nothing follows them."""

    sample: int
    counted: int
    ending: bool


class Posing(Formulation):
    """A formulation with a horizon, and a memory of its last plan."""

    _shrinks = True  # a horizon that reaches past the last sample loses the moves there
    moves: int
    robust_horizon: int
    price_final_state: bool
    time_budget_s: float | None
    memory: dict[str, Array]
    _move_penalties: Array
    _uneven_holds: tuple[int, ...]
    _is_constant: tuple[bool, ...]
    _uncertainty: Uncertainty

    @property
    def holds(self) -> tuple[int, ...]:
        """The samples in each control interval."""
        return self._uneven_holds[: self.moves] or (self.hold,) * self.moves

    @property
    def horizon_samples(self) -> int:
        """The prediction horizon: the samples of all control intervals."""
        return sum(self.holds) if self._uneven_holds else self.moves * self.hold

    @property
    def _interval(self) -> int:
        return math.gcd(*self._uneven_holds) or self.hold

    @property
    def _is_coupled(self) -> bool:
        return bool(self._uneven_holds or self._uncertainty.names or True in self._is_constant)

    def _tree(self, moves: int) -> Tree:
        branching = min(self.robust_horizon, moves)
        return tree_of(
            self.holds[:moves], self._uncertainty.probabilities, branching, self._is_constant
        )

    def problem(
        self,
        state: ArrayLike,
        forecast: Forecasts = None,
        sample: int | None = None,
        *,
        last: bool = False,
    ) -> Problem:
        """The problem that `step` would solve, with the same arguments."""
        known, start = self._known(forecast), one_state(self.model, state)
        moves, count, memory = self.moves, self.horizon_samples, self.memory
        ending = last and len(known) <= count
        if ending and self._shrinks:
            ends = np.cumsum(self.holds)
            moves = int(ends.searchsorted(len(known))) + 1
            count = int(ends[moves - 1])
        window = _Window(self._numbered(sample), len(known) if ending else count, ending)
        model, review = self._model_from(start)
        pose, kind = (self._coupled, CoupledProblem) if self._is_coupled else (self._plain, Problem)
        attributes = pose(model, start, held(known, count), window, moves)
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
        """It may leave out the disturbances that `uncertain` gives all the values of."""
        if self._uncertainty.names and (replaced := self._uncertainty.replaced):
            forecast = self.model.named({} if forecast is None else forecast, "the forecast")
            if isinstance(forecast, Mapping):
                first = self._uncertainty.realisations[0].values
                forecast = {name: first[name][0] for name in replaced} | dict(forecast)
        return self.checked_forecast(forecast)

    def _first_move(self, lower: Array, upper: Array, steps: Array) -> tuple[Array, Array]:
        """The inputs in force and the move penalties. Without any, the first move is free."""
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
        window: _Window,
        penalties: Array,
    ) -> tuple[Costs, Array]:
        """The costs under these inputs of each sample, and the DAE's parameters without them."""
        conditions = np.concatenate((inputs, rows if rows.ndim == 2 else rows[:, None]), axis=1)
        is_priced, last = self.price_final_state and not window.ending, len(rows) - 1
        costs = Costs.at(
            self.terms,
            model,
            start,
            conditions,
            self._schedule(window.sample, rows),
            counted=window.counted,
            move_penalties=penalties,
            unit=self._cost_unit(),
            final=self._final_price(window.sample + last, rows[last:].ravel())
            if is_priced
            else None,
        )
        # Read the parameters now, as they may change later.
        idle_rows = model.dae_parameters(conditions)
        idle_rows[:, : inputs.shape[1]] = 0
        return costs, idle_rows

    def _plain(
        self, model: DiscreteModel, start: Array, rows: Array, window: _Window, moves: int
    ) -> dict[str, Any]:
        lower, upper, steps = self._input_limits(window.sample, moves, rows)
        previous, penalties = self._first_move(lower[0], upper[0], steps)
        allowed = range_of(lower, upper)
        if not allowed.can_hold(previous):
            steps = reachable_steps(previous, steps, lower, upper)
        guess, guess_states, expected_states = self._shifted(window.sample, previous, moves)
        guess = clipped(guess, lower, upper, steps, previous)
        inputs = guess if self.hold == 1 else guess.repeat(self.hold, axis=0)
        costs, idle_rows = self._numbers(model, start, inputs, rows, window, penalties)
        return {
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

    @contextlib.contextmanager
    def _predicting_with(self, model: DiscreteModel) -> Iterator[None]:
        """The bounds and the steady optimum are those of `self.model`, in subclasses too."""
        own, self.model = self.model, model
        try:
            yield
        finally:
            self.model = own

    def _realised(self, model: DiscreteModel, rows: Array) -> list[tuple[Any, ...]]:
        """For each branch: its choice, its parameters, its forecast and its model."""
        found = []
        for each in self._uncertainty.realisations:
            parameters, loads = self._uncertainty.realised(each, model, rows)
            loads = rows if loads is rows else self.checked_forecast(loads)
            own = model.with_parameters(**parameters) if parameters else model
            found.append((each.choice, parameters, loads, own))
        return found

    def _limits_of_nodes(
        self, tree: Tree, sample: int, realised: list[tuple[Any, ...]]
    ) -> tuple[Array, Array, Array]:
        """A move keeps to the limits of each sample and each scenario that it acts in."""
        by_branch, intervals = [], sum(tree.holds) // self._interval
        for *_, loads, model in realised:
            with self._predicting_with(model):
                by_branch.append(self._input_limits(sample, intervals, loads))
        firsts = np.cumsum((0, *tree.holds[:-1])) // self._interval
        lower, upper, steps = np.array(by_branch).swapaxes(0, 1)
        taken = (tree.branch_of, np.arange(len(firsts)))
        lower = tree.over_nodes(np.maximum, np.maximum.reduceat(lower, firsts, axis=1)[taken])
        upper = tree.over_nodes(np.minimum, np.minimum.reduceat(upper, firsts, axis=1)[taken])
        lower = np.where(tree.is_constant, lower.max(axis=0), lower)
        upper = np.where(tree.is_constant, upper.min(axis=0), upper)
        if (crossed := (lower > upper).any(axis=0)).any():
            raise InputError(
                f"no value of {self.model.input_names[crossed.argmax()]} is within its bounds in "
                "all the samples and scenarios that share it"
            )
        return lower, upper, steps[:, firsts][taken]

    def _coupled(
        self, model: DiscreteModel, start: Array, rows: Array, window: _Window, moves: int
    ) -> dict[str, Any]:
        tree, realised = self._tree(moves), self._realised(model, rows)
        lower, upper, steps = self._limits_of_nodes(tree, window.sample, realised)
        previous, penalties = self._first_move(lower[0], upper[0], steps)
        allowed = range_of(lower, upper)
        for nodes, own in zip(
            tree.nodes.of, () if allowed.can_hold(previous) else steps, strict=False
        ):
            reachable_steps(previous, own, lower[nodes], upper[nodes])
        steps[:, 1:, tree.is_constant] = 0
        guess, guess_states, expected_states = self._shifted_tree(window.sample, previous, tree)
        attributes = {
            "tree": tree,
            "move_of": tree.move_of,
            "lower": lower,
            "upper": upper,
            "largest_moves": tree.over_nodes(np.maximum, steps),
            "previous_inputs": previous,
            "guess_states": guess_states,
            "expected_states": expected_states,
            "input_range": allowed,
        }
        guess = with_attributes(CoupledProblem, attributes).clip(guess)
        branches, inputs = [], guess[tree.move_of]
        for choice, parameters, loads, own in realised:
            with self._predicting_with(own):
                costs, idle_rows = self._numbers(own, start, inputs, loads, window, penalties)
            branches.append(Branch(choice, parameters, loads, idle_rows, costs))
        first = branches[0]
        attributes |= {"loads": first.loads, "costs": first.costs, "idle_rows": first.rows}
        return attributes | {"guess": guess, "branches": tuple(branches), "model": realised[0][-1]}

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

    def _shifted_tree(
        self, sample: int, previous: Array, tree: Tree
    ) -> tuple[Array, Array | None, Array | None]:
        """As `_shifted`, for each scenario. A shared move is the mean of those that it replaces."""
        memory = self.memory
        if "scenario_plans" not in memory:
            return previous[None].repeat(len(tree.nodes.time), axis=0), None, None
        count, length = memory["scenario_plans"].shape[:2]
        scenarios = np.arange(tree.scenarios) * count // tree.scenarios
        ahead = np.minimum(self._ahead(sample, len(tree.begins_move)), length - 1)
        taken = (length * scenarios[:, None] + ahead).ravel()
        moves = memory["scenario_plans"].reshape(-1, len(previous))[taken]
        sums = np.add.reduceat(
            moves.reshape(tree.scenarios, -1, len(previous)),
            np.flatnonzero(tree.begins_move),
            axis=1,
        )
        states, expected = memory.get("states"), memory.get("expected_states")
        return (
            tree.mean_over_nodes(sums * tree.interval / np.array(tree.holds)[:, None]),
            None if states is None else states[taken],
            None if expected is None else expected[taken],
        )
