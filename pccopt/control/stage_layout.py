"""A tree's stages and edges, as the compiled solver indexes them."""

import functools
from dataclasses import dataclass

import numpy as np

from pccopt.arrays import Array, Indices, Mask
from pccopt.control.tree import Tree


@dataclass(frozen=True, eq=False)
class StageLayout:
    """A stage has inputs and an initial state. An edge integrates them over one shooting interval.

    The first scenario has the first `depth` stages and edges.

    Attributes:
        hold: The samples in each edge.
        parent: The stage before each, or -1.
        edge_into: The edge that ends at each stage, or -1.
        is_tied: Where a stage's input is that of its parent, and no variable.
        stage_of: The stage that each edge leaves.
        probabilities: Of each edge.
        leaves: The last edge of each scenario.
    """

    hold: int
    depth: int
    parent: Indices
    edge_into: Indices
    is_tied: Mask
    stage_of: Indices
    probabilities: Array
    leaves: Indices

    @property
    def next_of(self) -> Indices:
        """The stage at which each edge ends, or -1."""
        following = np.full(len(self.stage_of), -1)
        following[self.edge_into[1:]] = np.arange(1, len(self.parent))
        return following

    @property
    def siblings_before(self) -> Indices:
        """For each edge, how many earlier ones leave its stage."""
        order = np.argsort(self.stage_of, kind="stable")
        ranks, stages = np.empty_like(order), self.stage_of[order]
        ranks[order] = np.arange(len(order)) - stages.searchsorted(stages)
        return ranks


@functools.lru_cache(maxsize=256)
def chain_layout(intervals: int, hold: int, inputs: int) -> StageLayout:
    """That of one scenario, with a move for each interval."""
    each, is_tied = np.arange(intervals), np.zeros((intervals, inputs), dtype=bool)
    return StageLayout(
        hold, intervals, each - 1, each - 1, is_tied, each, np.ones(intervals), each[-1:]
    )


@functools.lru_cache(maxsize=64)
def tree_layout(tree: Tree) -> StageLayout:
    stages, edges = tree.stages, tree.edges
    is_later = stages.time > 0
    return StageLayout(
        hold=tree.interval,
        depth=len(tree.begins_move),
        parent=stages.parents,
        edge_into=np.where(is_later, edges.of[stages.scenario, stages.time - 1], -1),
        is_tied=~tree.begins_move[stages.time, None] | np.outer(is_later, tree.is_constant),
        stage_of=stages.of[edges.scenario, edges.time],
        probabilities=edges.sums(tree.probabilities),
        leaves=edges.of[:, -1].copy(),
    )
