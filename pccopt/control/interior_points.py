"""The collocation points inside a sample, where a limit `at="points"` holds as at its end."""

from typing import NamedTuple

import casadi
import numpy as np
from scipy.interpolate import CubicSpline

from pccopt.arrays import Array, Indices
from pccopt.system.continuous import Model
from pccopt.system.model import NUMBERS_IN_CACHE, DiscreteModel
from pccopt.system.outputs import Outputs
from pccopt.threads import in_parallel

_IDAS_OUTPUTS_IN_AN_ELEMENT = 32


def radau_quadrature(elements: int, points: int) -> tuple[Array, Array]:
    """The times of a sample's collocation points as shares of it, and weights that sum to one."""
    nodes, powers = np.array(casadi.collocation_points(points, "radau")), np.arange(points)
    weights = np.linalg.solve(nodes ** powers[:, None], 1 / (powers + 1))
    times = np.add.outer(np.arange(elements), nodes).ravel() / elements
    return times, np.tile(weights, elements) / elements


class InteriorPoints(NamedTuple):
    """The limited quantities at all of a sample's collocation points but the last.

    Attributes:
        outputs: Those quantities. They take the same arguments as the stage's outputs.
        times: Of the points, as shares of the sample.
        columns: Where a sample's values hold them, point by point: just before the cost.
    """

    outputs: Outputs
    times: Array
    columns: slice

    def points(self, kept: Array, at_ends: Array) -> Array:
        """The arguments of `outputs`, given the states that they use, and those at the ends."""
        points = at_ends[..., None, :].repeat(len(self.times), axis=-2)
        points[..., : kept.shape[-1]] = kept
        return points

    def kept(self, stages: Array) -> Array:
        """What `points` needs of the states at all collocation points."""
        return stages[..., :-1, self.outputs.states]

    def joined(self, at_ends: Array, points: Array) -> Array:
        """All values of each sample, given those at its end."""
        inside = self.outputs.values.each(points).reshape(*at_ends.shape[:-1], -1)
        return np.concatenate([at_ends[..., :-1], inside, at_ends[..., -1:]], axis=-1)

    def split(self, weights: Array) -> tuple[Array, Array]:
        """The weights of the values at the samples' ends, and at their interior points."""
        inside = weights[:, self.columns].reshape(len(weights), len(self.times), -1)
        return np.delete(weights, self.columns, axis=1), inside

    def roll_out(
        self, model: DiscreteModel, starts: Array, rows: Array, *, loose: bool = False
    ) -> tuple[Array, Array, Array]:
        """On all cores: the states that are used, at the ends and inside, and the final state."""
        model.radau  # noqa: B018  (compile before the threads start)
        used: Indices = self.outputs.states
        at_ends = np.empty((*rows.shape[:2], len(used)))
        inside = np.empty((*rows.shape[:2], len(self.times), len(used)))

        def roll(part: slice) -> Array:
            states = starts[part]
            length = max(1, NUMBERS_IN_CACHE // (states.size * model.elements * model.points))
            for first in range(0, rows.shape[1], length):
                span = slice(first, first + length)
                ends, stages = model.advance(states, rows[part, span], loose=loose)
                at_ends[part, span], inside[part, span] = ends[..., used], self.kept(stages)
                states = ends[:, -1]
            return states

        return at_ends, inside, in_parallel(roll, len(starts))

    def simulated(
        self, simulator: Model, elements: int, start: Array, conditions: Array
    ) -> tuple[Array, Array]:
        """By IDAS: the state after each sample, and the states that are used at the points."""
        count = _IDAS_OUTPUTS_IN_AN_ELEMENT * elements
        dense = simulator.simulate_densely(start, conditions, count)
        spline = CubicSpline(np.linspace(0, 1, count + 1), dense[..., self.outputs.states], axis=1)
        return dense[:, -1], spline(self.times)
