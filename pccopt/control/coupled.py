"""A problem whose inputs are shared: a scenario tree, unequal holds, or constant inputs.

It is made of ordinary problems, which do all the simulation and differentiation. Its inherited
fields describe the first scenario, which the scales are chosen for.
"""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array, Indices, any_true
from pccopt.control.costs import Costs
from pccopt.control.inputs import clipped
from pccopt.control.instance import Instance
from pccopt.control.plan import Plan, PlannedPath, Score
from pccopt.control.prediction import Prediction
from pccopt.control.tree import Tree
from pccopt.copying import with_attributes
from pccopt.system.continuous import Model

_BY_NODE = ("lower", "upper", "largest_moves", "guess")


class Branch(NamedTuple):
    """One realisation of the uncertainty, over the whole horizon.

    Attributes:
        choice: The index of its value for each uncertain quantity.
        parameters: The uncertain parameters' values.
        loads: The forecast, as a `Problem` holds it.
        rows: The DAE's parameters in each sample, with zeros for the inputs.
        costs: Its numbers of the cost and the limits. Their scales are not used.
    """

    choice: Mapping[str, int]
    parameters: Mapping[str, float]
    loads: Array
    rows: Array
    costs: Costs


class BranchNumbers(NamedTuple):
    """Arrays with a leading axis of branches, and then one of samples."""

    loads: Array
    rows: Array
    constants: Array
    limits: Array
    prices: Array


class Segment(NamedTuple):
    """The problem between two branchings, without limits or penalties on its moves.

    Attributes:
        nodes: The rows of the plan that are its moves.
        parent: The segment before it, or -1.
        weight: What its objective counts in that of the tree.
    """

    problem: Instance
    branch: Branch
    nodes: Indices
    parent: int
    weight: float


@dataclass(frozen=True, eq=False, repr=False)
class CoupledInstance(Instance):
    """The bounds, the limits on moves and the guess have a row for each node of the `tree`.

    Any states of a guess or a plan have a row for each shooting interval of each scenario.
    """

    tree: Tree = field(kw_only=True)
    branches: tuple[Branch, ...] = field(kw_only=True)
    _part_type: ClassVar[type[Instance]] = Instance

    @property
    def last_samples(self) -> Indices:
        return self.tree.last_samples

    @property
    def interval_ends(self) -> Indices:
        interval, samples = self.tree.interval, self.tree.scenarios * len(self.move_of)
        return np.arange(interval - 1, samples, interval)

    @functools.cached_property
    def numbers(self) -> BranchNumbers:
        """A hard limit has the penalty and the scale that it has in the first scenario."""
        costs, branches = self.costs, self.branches
        of_costs = [each.costs.on_grid_of(self.model) for each in branches]
        prices = np.array([each.prices for each in of_costs])
        if costs.terms.hard_places:
            own = costs.prices.max(axis=0)
            own = np.where(own > 0, own, costs.unit / costs.limit_scales)
            prices = np.where(costs.terms.hard, own * (prices > 0), prices)
        return BranchNumbers(
            np.array([each.loads for each in branches]),
            np.array([each.rows for each in branches]),
            np.array([each.constants for each in of_costs]),
            np.array([each.limits for each in of_costs]),
            prices,
        )

    def _part(self, scenario: int, samples: slice, hard_factor: float) -> Instance:
        """The ordinary problem on some samples of a scenario. Its model is that of the last."""
        tree, places = self.tree, np.arange(len(self.move_of))[samples]
        branch_of = tree.branch_of[scenario, self.move_of[samples]]
        loads, rows, constants, limits, prices = (each[branch_of, places] for each in self.numbers)
        moves, move_of = np.unique(self.move_of[samples], return_inverse=True)
        last, nodes = self.branches[branch_of[-1]], tree.nodes.of[scenario, moves]
        costs = replace(
            self.costs,
            constants=constants,
            limits=limits,
            prices=prices * np.where(self.costs.terms.hard, hard_factor, 1),
            move_penalties=self.costs.move_penalties[moves],
            counted=int(np.clip(self.costs.counted - places[0], 1, len(places))),
            final=last.costs.final if places[-1] + 1 == len(self.move_of) else None,
        )
        model = self.model.with_parameters(**last.parameters) if last.parameters else self.model
        attributes = {each.name: getattr(self, each.name) for each in fields(Instance)}
        attributes |= {name: attributes[name][nodes] for name in _BY_NODE}
        attributes |= {"model": model, "loads": loads, "move_of": move_of, "costs": costs}
        attributes |= {"guess_states": None, "expected_states": None, "idle_rows": rows}
        # With the whole problem's range, all parts scale an input alike.
        return with_attributes(self._part_type, attributes | {"input_range": self.input_range})

    @functools.cached_property
    def parts(self) -> tuple[Instance, ...]:
        """Each scenario's problem. Its scaled objective includes its probability."""
        tree, parts = self.tree, []
        for scenario, probability in enumerate(tree.probabilities.tolist()):
            part = self._part(scenario, slice(None), tree.hard_weights[scenario] / probability)
            parts.append(
                changed(part, costs=replace(part.costs, unit=self.costs.unit / probability))
            )
        return tuple(parts)

    @functools.cached_property
    def split_parts(self) -> tuple[Instance, ...]:
        """The `parts` with a move for each shooting interval, of which some must be equal."""
        tree = self.tree
        if tree.begins_move.all():
            return self.parts
        move_of, begins = np.arange(len(self.move_of)) // tree.interval, tree.begins_move[:, None]
        penalties = self.costs.move_penalties[tree.move_of_interval] * begins

        def split(part: Instance) -> Instance:
            inputs = {name: getattr(part, name)[tree.move_of_interval] for name in _BY_NODE}
            inputs["largest_moves"] = np.where(begins, inputs["largest_moves"], np.inf)
            costs = replace(part.costs, move_penalties=penalties)
            return changed(part, move_of=move_of, costs=costs, **inputs)

        return tuple(map(split, self.parts))

    def segments(self, *, at_each_interval: bool = False) -> Iterator[Segment]:
        """The tree without repetition: cut where it branches, or into its shooting intervals."""
        tree, total = self.tree, len(self.move_of)
        numbering = tree.edges if at_each_interval else tree.segments
        firsts = np.append(0, self.last_samples[: tree.robust_horizon - 1] + 1)
        firsts = np.arange(0, total, tree.interval) if at_each_interval else firsts
        ends = np.append(firsts[1:], total)
        weights = (numbering.sums(each) for each in (tree.probabilities, tree.hard_weights))
        for scenario, time, parent, probability, hard_weight in zip(
            numbering.scenario, numbering.time, numbering.parents.tolist(), *weights, strict=True
        ):
            samples = slice(firsts[time], ends[time])
            part = self._part(scenario, samples, hard_weight / probability)
            costs = replace(part.costs, move_penalties=np.zeros_like(part.guess))
            part = changed(part, costs=costs, largest_moves=np.full_like(part.guess, np.inf))
            moves, weight = (
                np.unique(self.move_of[samples]),
                probability * len(part.move_of) / total,
            )
            branch = self.branches[tree.branch_of[scenario, moves[0]]]
            yield Segment(part, branch, tree.nodes.of[scenario, moves], parent, float(weight))

    @property
    def node_penalties(self) -> Array:
        """The move penalties of each node, times its probability."""
        tree = self.tree
        found: Array = self.costs.move_penalties[tree.nodes.time] * tree.node_probabilities[:, None]
        return found

    def _clipped(self, moves: Array) -> Array:
        if self.tree.branches == 1 or not any_true(np.isfinite(self.largest_moves)):
            return super()._clipped(moves)
        inside = np.empty_like(moves)
        for nodes in self.tree.nodes.of:
            limits = (self.lower[nodes], self.upper[nodes], self.largest_moves[nodes])
            inside[..., nodes, :] = clipped(moves[..., nodes, :], *limits, self.previous_inputs)
        return inside

    def by_scenario(self, states: Array) -> Array:
        """States of a guess or a plan, with the shape (scenarios, shooting intervals, states)."""
        return states.reshape(self.tree.scenarios, -1, len(self.start))

    def simulated_states(self, moves: Array) -> Array:
        tree, samples = self.tree, np.arange(len(self.move_of))
        rows = self.numbers.rows[tree.branch_of[:, self.move_of], samples]
        rows[..., : moves.shape[1]] = moves[tree.nodes.of[:, self.move_of]]
        ends = self.model.advance(np.tile(self.start, (len(rows), 1)), rows)[0]
        return ends.reshape(-1, len(self.start))[self.interval_ends]

    def _predictions(self, moves: Array, states: Array | None) -> Iterator[Prediction]:
        tree = self.tree
        for scenario, nodes in enumerate(tree.nodes.of):
            if states is None:
                yield self.parts[scenario].predict(moves[nodes])
            else:
                own = (moves[nodes[tree.move_of_interval]], self.by_scenario(states)[scenario])
                yield self.split_parts[scenario].predict(*own)

    def predict(self, moves: ArrayLike, states: Array | None = None) -> Prediction:
        """That of the first scenario, in its own moves. `scenarios` has the others."""
        return next(self._predictions(self._checked(moves), states))

    def _simulated_path(self, plan: Plan) -> PlannedPath:
        """The scenarios follow each other."""
        found = [*self._predictions(self._checked(plan.moves), plan.states)]
        return PlannedPath(
            *(np.vstack([getattr(p, k) for p in found]) for k in PlannedPath._fields)
        )

    def split_path(self, path: PlannedPath) -> list[PlannedPath]:
        by_scenario = (np.split(each, self.tree.scenarios) for each in path)
        return [PlannedPath(*each) for each in zip(*by_scenario, strict=True)]

    def evaluate(self, moves: ArrayLike, *, rough: bool = False) -> Score:
        """The expected score of one plan or a batch, with the worst violation in any scenario."""
        given, nodes = self._checked(moves), self.tree.nodes.of
        scores = [
            p.evaluate(given[..., n, :], rough=rough)
            for p, n in zip(self.parts, nodes, strict=True)
        ]
        return _expected(scores, self.tree.probabilities)

    def score_of(self, plan: Plan) -> Score:
        paths, nodes = self.split_path(self.path(plan)), self.tree.nodes.of
        scores = [
            part.score(plan.moves[own], path.values, path.states[-1])
            for part, own, path in zip(self.parts, nodes, paths, strict=True)
        ]
        return _expected(scores, self.tree.probabilities)

    def simulate(self, moves: ArrayLike, simulator: Model, states: Array | None = None) -> Score:
        """As `evaluate`, by IDAS. Each shooting interval starts from any `states` of the plan."""
        given, edges = self._checked(moves), self.tree.edges
        scores, weights, ends = [], [], []
        if states is not None:
            ends = [*self.by_scenario(states)[edges.scenario, edges.time]]
        for part, branch, nodes, parent, weight in self.segments(at_each_interval=bool(ends)):
            plant = simulator.with_parameters(**branch.parameters)
            part = changed(part, start=self.start if parent < 0 else ends[parent])
            scores.append(part.simulate(given[nodes], plant))
            weights.append(weight)
            if states is None:
                ends.append(plant.simulate(part.start, part.conditions(given[nodes]))[-1])
        before = np.vstack([given, self.previous_inputs])[self.tree.parent_nodes]
        of_moves = (self.node_penalties * (given - before) ** 2).sum() / len(self.move_of)
        return _expected(scores, np.array(weights), of_moves)

    def _violation_message(self, values: Array) -> str | None:
        for scenario, own in enumerate(np.split(values, self.tree.scenarios)):
            if sentence := self.parts[scenario]._violation_message(own):
                return (
                    sentence if self.tree.branches == 1 else f"{self._where(scenario)}, {sentence}"
                )
        return None

    def _where(self, scenario: int) -> str:
        taken = (
            self.branches[b] for b in self.tree.branch_of[scenario, : self.tree.robust_horizon]
        )
        return f"in scenario {scenario} ({', then '.join(map(_described, taken))})"


def changed(part: Instance, **changes: Any) -> Instance:
    """A copy of a part that keeps its parameters and its inputs' scales."""
    made = part.with_changes(**changes)
    vars(made)["input_range"] = part.input_range
    return made


def _described(branch: Branch) -> str:
    known = branch.parameters
    return ", ".join(
        f"{name} = {known[name]:g}" if name in known else f"value {index} of {name}"
        for name, index in branch.choice.items()
    )


def _expected(scores: list[Score], weights: Array, beyond: float = 0.0) -> Score:
    objective, cost, penalty = (
        weights @ np.array([getattr(each, name) for each in scores])
        for name in ("objective", "cost", "penalty")
    )
    score = Score(objective + beyond, cost, np.max([each.violation for each in scores], axis=0))
    score.penalty = penalty
    return score
