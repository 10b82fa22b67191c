"""How a controller poses a problem with a scenario tree, unequal holds or constant inputs."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array, all_true, any_true
from pccopt.control.coupled import Branch
from pccopt.control.decision import one_state
from pccopt.control.formulation import Forecasts
from pccopt.control.inputs import range_of, reachable_steps
from pccopt.control.posing import Posing, Window
from pccopt.control.problem import CoupledProblem, Problem
from pccopt.control.tree import Tree, tree_of
from pccopt.control.uncertainty import Uncertainty
from pccopt.copying import with_attributes
from pccopt.errors import InputError
from pccopt.system.bounds import present_bounds
from pccopt.system.model import DiscreteModel


class _Realised(NamedTuple):
    choice: Mapping[str, int]
    parameters: Mapping[str, float]
    loads: Array
    model: DiscreteModel


class CoupledPosing(Posing):
    """Without those options it is plain `Posing`."""

    robust_horizon: int
    _uneven_holds: tuple[int, ...]
    _is_constant: tuple[bool, ...]
    _uncertainty: Uncertainty
    _last_realised: tuple[DiscreteModel | None, Sequence[_Realised]] = (None, ())

    @property
    def holds(self) -> tuple[int, ...]:
        """The samples in each control interval."""
        return self._uneven_holds[: self.moves] or super().holds

    @property
    def horizon_samples(self) -> int:
        """The length of the prediction horizon, in samples."""
        return sum(self.holds) if self._uneven_holds else self.moves * self.hold

    @property
    def _interval(self) -> int:
        return math.gcd(*self._uneven_holds) or self.hold

    def _tree(self, moves: int) -> Tree:
        branching, probabilities = min(self.robust_horizon, moves), self._uncertainty.probabilities
        return tree_of(self.holds[:moves], probabilities, branching, self._is_constant)

    def _names_in_bounds(self) -> set[str]:
        bounds = present_bounds(self.model, self.model.input_names, at_all_times=True)
        return {*bounds.constants, *self.model.disturbance_names}

    def _names_in_costs(self) -> set[str]:
        terms = self.terms
        return {*terms.stage.constants, *terms.levels.constants, *self.model.disturbance_names}

    def _check_uncertain_names(self) -> None:
        for name in self._uncertainty.names:
            used = self._names_in_bounds() | self._names_in_costs()
            if name not in {*used, *self.model.equations.parameter_names}:
                raise InputError(
                    f"the uncertain parameter {name} is in no equation, cost, constraint or input "
                    "bound, so its scenarios would all be the same"
                )

    def _known(self, forecast: Forecasts) -> Array:
        """It may leave out the disturbances that `uncertain` gives all the values of."""
        if replaced := self._uncertainty.replaced:
            forecast = self.model.named({} if forecast is None else forecast, "the forecast")
            if isinstance(forecast, Mapping):
                first = self._uncertainty.realisations[0].values
                forecast = {name: first[name][0] for name in replaced} | dict(forecast)
        return self.checked_forecast(forecast)

    @contextlib.contextmanager
    def _predicting_with(self, model: DiscreteModel) -> Iterator[None]:
        """The bounds and the steady optimum are those of `self.model`, in subclasses too."""
        own, self.model = self.model, model
        try:
            yield
        finally:
            self.model = own

    def _realised(self, model: DiscreteModel, rows: Array) -> list[_Realised]:
        """The last step's models serve again if they can, as a copy takes a while to check."""
        realised, (known, earlier) = list[_Realised](), self._last_realised
        for i, each in enumerate(self._uncertainty.realisations):
            parameters, loads = self._uncertainty.realised(each, model, rows)
            if known is model and earlier[i].parameters == parameters:
                own = earlier[i].model
            else:
                base = realised[0].model if realised else model  # whose names have been checked
                own = base.with_parameters(**parameters) if parameters else model
            loads = rows if loads is rows else self.checked_forecast(loads)
            realised.append(_Realised(each.choice, parameters, loads, own))
        self._last_realised = (model, realised)
        return realised

    def _limits_of_nodes(
        self, tree: Tree, sample: int, realised: list[_Realised]
    ) -> tuple[Array, Array, Array]:
        """A move keeps to the limits of each sample and each scenario that it acts in.

        The limits on moves have the shape (scenarios, control intervals, inputs).
        """
        are_alike = self._names_in_bounds().isdisjoint(self._uncertainty.names)
        by_branch, intervals = [], sum(tree.holds) // self._interval
        for each in realised[:1] if are_alike else realised:
            with self._predicting_with(each.model):
                by_branch.append(self._input_limits(sample, intervals, each.loads))
        lower, upper, steps = np.array(by_branch).swapaxes(0, 1)
        if intervals > len(tree.holds):
            firsts = np.cumsum((0, *tree.holds[:-1])) // self._interval
            lower = np.maximum.reduceat(lower, firsts, axis=1)
            upper, steps = np.minimum.reduceat(upper, firsts, axis=1), steps[:, firsts]
        if are_alike:
            lower, upper = (each[0].take(tree.nodes.time, axis=0) for each in (lower, upper))
            steps = steps.repeat(tree.scenarios, axis=0)
        else:
            taken = (tree.branch_of, np.arange(len(tree.holds)))
            lower = tree.over_nodes(np.maximum, lower[taken])
            upper, steps = tree.over_nodes(np.minimum, upper[taken]), steps[taken]
        for i in itertools.compress(itertools.count(), tree.is_constant):
            lower[:, i], upper[:, i] = lower[:, i].max(), upper[:, i].min()
            steps[:, 1:, i] = 0
        if any_true(crossed := lower > upper):
            raise InputError(
                f"no value of {self.model.input_names[crossed.any(axis=0).argmax()]} is within its "
                "bounds in all the samples and scenarios that share it"
            )
        return lower, upper, steps

    def _branches(
        self,
        realised: list[_Realised],
        start: Array,
        inputs: Array,
        window: Window,
        penalties: Array,
    ) -> tuple[Branch, ...]:
        are_alike = self._names_in_costs().isdisjoint(self._uncertainty.names)
        branches: list[Branch] = []
        for choice, parameters, loads, model in realised:
            if branches and are_alike and not self.price_final_state:
                conditions = branches[0].rows[:, : len(model.equations.parsed.conditions)]
                costs, rows = branches[0].costs, model.dae_parameters(conditions)
            else:
                with self._predicting_with(model):
                    costs, rows = self._numbers(model, start, inputs, loads, window, penalties)
            branches.append(Branch(choice, parameters, loads, rows, costs))
        return tuple(branches)

    def _posed(
        self, model: DiscreteModel, start: Array, rows: Array, window: Window, moves: int
    ) -> tuple[type[Problem], dict[str, Any]]:
        if not (self._uneven_holds or self._uncertainty.names or True in self._is_constant):
            return super()._posed(model, start, rows, window, moves)
        tree, realised = self._tree(moves), self._realised(model, rows)
        lower, upper, steps = self._limits_of_nodes(tree, window.sample, realised)
        previous, penalties = self._first_move(lower[0], upper[0], steps)
        allowed = range_of(lower, upper)
        if not allowed.can_hold(previous):
            for nodes, own in zip(tree.nodes.of, steps, strict=True):
                own[:] = reachable_steps(previous, own, lower[nodes], upper[nodes])
        is_steady = not window.ending and all_true(rows == rows[0]) and self._has_stayed(start)
        sample = int(self.memory["sample"]) if is_steady else window.sample
        guess, guess_states, expected_states = self._shifted_tree(sample, previous, tree)
        attributes: dict[str, Any] = {
            "model": realised[0].model,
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
        branches = self._branches(realised, start, guess[tree.move_of], window, penalties)
        first = branches[0]
        attributes |= {"loads": first.loads, "costs": first.costs, "idle_rows": first.rows}
        return CoupledProblem, attributes | {"guess": guess, "branches": branches}

    def _has_stayed(self, start: Array) -> bool:
        """Whether the state is nearer a tree's last start than its mean prediction.

        The last plan is then the better guess unshifted, as its recourse follows its branchings.
        """
        if (states := self.memory.get("scenario_states")) is None:
            return False
        scale, predicted = self.model.state_scale, states[:: len(self.memory["plan"])].mean(axis=0)
        moved, missed = (start - self.memory["start"]) / scale, (start - predicted) / scale
        return bool(moved @ moved <= missed @ missed)

    def _planned(self, state: ArrayLike, sample: int, previous: Array) -> Array:
        """The last plan's inputs for this sample, in the scenario nearest to this state."""
        if "scenario_states" not in self.memory:
            first: Array = self._shifted(sample, previous, 1)[0][0]
            return first
        plans, states = self.memory["scenario_plans"], self.memory["scenario_states"]
        interval = min(int(self._ahead(sample, 1)[0]), len(plans[0]) - 1)
        errors = states[max(interval - 1, 0) :: len(plans[0])] - one_state(self.model, state)
        dae = self.model.equations.dae
        nearest: Array = plans[((errors / dae.scale) ** 2 @ dae.mass).argmin(), interval]
        return nearest

    def _shifted_tree(
        self, sample: int, previous: Array, tree: Tree
    ) -> tuple[Array, Array | None, Array | None]:
        """As `_shifted`, for each scenario. A shared move is the mean of those that it replaces."""
        if (plans := self.memory.get("scenario_plans")) is None:
            return previous[None].repeat(len(tree.nodes.time), axis=0), None, None
        count, length, inputs = plans.shape
        scenarios = np.arange(tree.scenarios) * count // tree.scenarios  # a batch's end has fewer
        ahead = np.minimum(self._ahead(sample, len(tree.begins_move)), length - 1)
        taken = length * scenarios[:, None] + ahead
        moves = plans.reshape(-1, inputs).take(taken, axis=0)
        if len(ahead) > len(tree.holds):
            sums = np.add.reduceat(moves, np.flatnonzero(tree.begins_move), axis=1)
            moves = sums * tree.interval / np.array(tree.holds)[:, None]
        states, expected = self.memory.get("states"), self.memory.get("expected_states")
        return (
            tree.mean_over_nodes(moves),
            None if states is None else states.take(taken.ravel(), axis=0),
            None if expected is None else expected.take(taken.ravel(), axis=0),
        )
