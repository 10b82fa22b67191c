"""Puts a problem's arrays in the order of the compiled solver's stages and edges, and back."""

import functools
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.control.coupled import CoupledInstance
from pccopt.control.instance import Instance
from pccopt.control.stage_layout import chain_layout, tree_layout
from pccopt.control.tree import Tree


class StageOrder:
    """That of an ordinary problem, whose control intervals are its stages and its edges."""

    def __init__(self, problem: Instance) -> None:
        self.problem, (moves, inputs) = problem, problem.guess.shape
        self.layout = chain_layout(moves, len(problem.move_of) // moves, inputs)

    def sample_numbers(self) -> tuple[Array, Array, Array, Array]:
        """The DAE's parameters, the cost's constants, the limits and their prices."""
        costs = self.problem.costs
        return self.problem.idle_rows, costs.constants, costs.limits, costs.prices

    def move_penalties(self) -> Array:
        return self.problem.costs.move_penalties

    def final_prices(self) -> Array | float:
        final = self.problem.costs.final
        return 0.0 if final is None else final.prices

    def by_stage(self, by_move: Array) -> Array:
        return by_move

    def by_move(self, by_stage: Array) -> Array:
        """A copy."""
        return by_stage.copy()

    def in_scenarios(self, by_sample: Array) -> Array:
        """A copy of the rows of the edges' samples, for one scenario after another."""
        return by_sample.copy()

    def by_edge(self, states: Array) -> Array:
        """From a plan's or a guess's states."""
        return states

    def starts(self, ends: Array) -> Array:
        """The state at which each edge starts, given those at which they end."""
        before = self.layout.edge_into[self.layout.stage_of]
        starts: Array = np.vstack([ends, self.problem.start])[before]
        return starts

    def rows(self, by_stage: Array) -> Array:
        """The DAE's parameters under these inputs, with the shape (edges, samples, parameters)."""
        rows = (
            self.sample_numbers()[0].reshape(len(self.layout.stage_of), self.layout.hold, -1).copy()
        )
        rows[..., : by_stage.shape[1]] = by_stage[self.layout.stage_of, None]
        return rows


class _Places(NamedTuple):
    node_of_stage: Indices
    stage_of_node: Indices
    branch_rows: Indices  # of each edge's samples, among those of one branch after another
    samples_of_scenarios: Indices
    weights: Array  # of soft and of hard limits, in each sample


@functools.lru_cache(maxsize=64)
def _places(tree: Tree) -> _Places:
    stages, edges, nodes, within = tree.stages, tree.edges, tree.nodes, np.arange(tree.interval)
    weights = np.array([edges.sums(each) for each in (tree.probabilities, tree.hard_weights)])
    branches = tree.branch_of[edges.scenario, tree.move_of_interval[edges.time]]
    return _Places(
        nodes.of[stages.scenario, tree.move_of_interval[stages.time]],
        stages.of[nodes.scenario, np.flatnonzero(tree.begins_move)[nodes.time]],
        ((branches * len(tree.move_of) + tree.interval * edges.time)[:, None] + within).ravel(),
        (tree.interval * edges.of[..., None] + within).ravel(),
        weights.repeat(tree.interval, axis=1)[..., None],
    )


class TreeOrder(StageOrder):
    problem: CoupledInstance

    def __init__(self, problem: CoupledInstance) -> None:
        self.problem, self._tree = problem, problem.tree
        self.layout, self._places = tree_layout(problem.tree), _places(problem.tree)

    def sample_numbers(self) -> tuple[Array, Array, Array, Array]:
        places, (soft, hard) = self._places, self._places.weights
        rows, constants, limits, prices = (
            each.reshape(len(each) * each.shape[1], each.shape[2]).take(places.branch_rows, axis=0)
            for each in self.problem.numbers[1:]
        )
        return rows, constants, limits, prices * np.where(self.problem.costs.terms.hard, hard, soft)

    def move_penalties(self) -> Array:
        return self.by_stage(self.problem.node_penalties)

    def final_prices(self) -> Array | float:
        finals, tree = [each.costs.final for each in self.problem.branches], self._tree
        if not any(finals):
            return 0.0
        prices = np.array([each.prices if each else 0 * self.problem.start for each in finals])
        weighted: Array = tree.probabilities[:, None] * prices[tree.branch_of[:, -1]]
        return weighted

    def by_stage(self, by_move: Array) -> Array:
        return by_move.take(self._places.node_of_stage, axis=0)

    def by_move(self, by_stage: Array) -> Array:
        return by_stage.take(self._places.stage_of_node, axis=0)

    def in_scenarios(self, by_sample: Array) -> Array:
        return by_sample.take(self._places.samples_of_scenarios, axis=0)

    def by_edge(self, states: Array) -> Array:
        edges = self._tree.edges
        ends: Array = self.problem.by_scenario(states)[edges.scenario, edges.time]
        return ends


def stage_order(problem: Instance) -> StageOrder:
    return TreeOrder(problem) if isinstance(problem, CoupledInstance) else StageOrder(problem)
