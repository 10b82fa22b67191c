"""Which inputs a plan shares: between scenarios, between samples, and over the whole horizon."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices, Mask
from pccopt.control.features import CONSTANT_INPUTS, MOVE_BLOCKING, SCENARIO_TREE


class Numbering(NamedTuple):
    """Numbers for what scenarios share. Each scenario's own come after those of the one before.

    Attributes:
        of: The number at each scenario and time.
        scenario: The first scenario that has each number.
        time: Its time.
    """

    of: Indices
    scenario: Indices
    time: Indices

    def sums(self, values: Array) -> Array:
        """For each number, the sum of these values over the scenarios that share it."""
        return np.bincount(self.of.ravel(), values.repeat(self.of.shape[1])).astype(float)

    @property
    def parents(self) -> Indices:
        """The number before each, or -1."""
        return np.where(self.time > 0, self.of[self.scenario, self.time - 1], -1)


@dataclass(frozen=True, eq=False)
class Tree:
    """A scenario tree over control intervals. With one branch it is an ordinary horizon.

    A move is chosen before its interval's branch is known (non-anticipativity). After the robust
    horizon, a scenario keeps its last branch. For multiple shooting the horizon is cut into equal
    intervals: a stage is the start of one, and an edge is one of its branches.

    Attributes:
        holds: The samples in each control interval.
        branch_probabilities: One for each realisation of the uncertainty.
        robust_horizon: How many control intervals branch, which is no more than there are.
        is_constant: For each input, whether it has one value for the whole tree.
    """

    holds: tuple[int, ...]
    branch_probabilities: tuple[float, ...]
    robust_horizon: int
    is_constant: tuple[bool, ...]

    @functools.cached_property
    def features(self) -> frozenset[str]:
        needs = {
            SCENARIO_TREE: self.branches > 1,
            MOVE_BLOCKING: len(set(self.holds)) > 1,
            CONSTANT_INPUTS: any(self.is_constant),
        }
        return frozenset(name for name, is_needed in needs.items() if is_needed)

    @property
    def branches(self) -> int:
        return len(self.branch_probabilities)

    @property
    def scenarios(self) -> int:
        return int(self.branches**self.robust_horizon)

    @functools.cached_property
    def interval(self) -> int:
        """The samples in each shooting interval."""
        return math.gcd(*self.holds)

    @functools.cached_property
    def move_of(self) -> Indices:
        """The control interval of each sample."""
        return np.arange(len(self.holds)).repeat(self.holds)

    @functools.cached_property
    def last_samples(self) -> Indices:
        return np.cumsum(self.holds) - 1

    @functools.cached_property
    def move_of_interval(self) -> Indices:
        return self.move_of[:: self.interval]

    @functools.cached_property
    def begins_move(self) -> Mask:
        """For each shooting interval, whether a control interval begins with it."""
        return np.diff(self.move_of_interval, prepend=-1) > 0

    @functools.cached_property
    def branch_of(self) -> Indices:
        """The branch of each scenario in each control interval."""
        taken = np.array([*itertools.product(range(self.branches), repeat=self.robust_horizon)])
        return taken.take(np.arange(len(self.holds)), axis=1, mode="clip")

    @functools.cached_property
    def probabilities(self) -> Array:
        """Of each scenario."""
        taken = self.branch_of[:, : self.robust_horizon]
        found: Array = np.array(self.branch_probabilities)[taken].prod(axis=1)
        return found

    @functools.cached_property
    def hard_weights(self) -> Array:
        """A hard limit has its whole penalty in each scenario, as one can hold back all others."""
        return np.ones(self.scenarios)

    def _numbering(self, branchings: Indices) -> Numbering:
        """At each time, the scenarios that agree in so many `branchings` share a number."""
        sharing = self.branches ** np.maximum(self.robust_horizon - branchings, 0)
        scenarios = np.arange(self.scenarios)[:, None]
        first = scenarios - scenarios % sharing
        is_first = first == scenarios
        numbers = is_first.cumsum().reshape(first.shape) - 1
        return Numbering(np.take_along_axis(numbers, first, axis=0), *np.nonzero(is_first))

    @functools.cached_property
    def nodes(self) -> Numbering:
        """The rows of a plan."""
        return self._numbering(np.arange(len(self.holds)))

    @functools.cached_property
    def node_of_interval(self) -> Indices:
        """The row of a plan that acts in each shooting interval of each scenario."""
        return self.nodes.of[:, self.move_of_interval]

    @functools.cached_property
    def stages(self) -> Numbering:
        return self._numbering(self.move_of_interval + ~self.begins_move)

    @functools.cached_property
    def edges(self) -> Numbering:
        return self._numbering(self.move_of_interval + 1)

    @functools.cached_property
    def segments(self) -> Numbering:
        """The runs of control intervals between two branchings, and after the last."""
        return self._numbering(np.arange(self.robust_horizon) + 1)

    @functools.cached_property
    def node_probabilities(self) -> Array:
        return self.nodes.sums(self.probabilities)

    @functools.cached_property
    def parent_nodes(self) -> Indices:
        return self.nodes.parents

    @functools.cached_property
    def variable_of(self) -> Indices:
        """For each scenario, control interval and input, its place in a flattened plan."""
        inputs = np.arange(len(self.is_constant))
        return np.where(self.is_constant, 0, self.nodes.of[..., None]) * len(inputs) + inputs

    @functools.cached_property
    def _first_places(self) -> Indices:
        return self.nodes.scenario * len(self.holds) + self.nodes.time

    def over_nodes(self, combine: np.ufunc, values: Array) -> Array:
        """From (scenarios, control intervals, inputs) to a row for each node."""
        nodes = self.nodes
        combined: Array = values.reshape(nodes.of.size, -1).take(self._first_places, axis=0)
        for k in range(self.robust_horizon if self.branches > 1 else 0):
            sharing = values[:, k].reshape(self.branches**k, -1, values.shape[-1])
            combined[nodes.of[:: sharing.shape[1], k]] = combine.reduce(sharing, axis=1)
        return combined

    def mean_over_nodes(self, values: Array) -> Array:
        """As `over_nodes`, weighted by the scenarios' probabilities."""
        total = self.over_nodes(np.add, values * self.probabilities[:, None, None])
        return total / self.node_probabilities[:, None]


# Cached, so that the steps of a closed loop share what has been worked out.
tree_of = functools.lru_cache(maxsize=64)(Tree)
