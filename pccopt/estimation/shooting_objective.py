"""The multiple-shooting objective, in the weights and the initial states of all segments."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.estimation.least_squares import Subproblem, step_limits
from pccopt.estimation.noise import CAUCHY_SCALE, cauchy_loss, cauchy_weights
from pccopt.estimation.normal_equations import NormalEquations
from pccopt.estimation.shooting import Segments, Simulation

# In standard deviations: what a reading counts as where the equations have no solution.
_UNSOLVED = 1e3


class Objective(NamedTuple):
    """Cauchy's loss of the sensors' errors, plus the squared continuity residuals and priors.

    Attributes:
        segments: Those of the log.
        noise: The standard deviation of each sensor.
        inflation: How many of each sensor's readings count as one, as its errors are correlated.
        sizes: Of the differential states. Their steps are in these units.
        prior_means: Of the initial state of each segment that does not continue another.
        defect_std: For each segment, that of its initial state about the end of the segment
            before, or else about the prior mean. It is in `sizes`.
        free: The weights that are fitted.
        prior_std: Theirs, about zero.
    """

    segments: Segments
    noise: Array
    inflation: Array
    sizes: Array
    prior_means: Array
    defect_std: Array
    free: Indices
    prior_std: Array


@dataclass
class ShootingIterate:
    """A simulation of all segments, under an objective. It is linearised only when needed."""

    objective: Objective
    simulation: Simulation

    @functools.cached_property
    def _defects(self) -> Array:
        """The continuity residuals, in standard deviations."""
        objective, count = self.objective, len(self.objective.sizes)
        before = np.roll(objective.segments.final_states(self.simulation), 1, axis=0)[:, :count]
        wanted = np.where(objective.segments.continues[:, None], before, objective.prior_means)
        misses = self.simulation.starts[:, :count] - wanted
        found: Array = misses / (objective.sizes * objective.defect_std)
        return found

    @functools.cached_property
    def cost(self) -> float:
        objective, simulation = self.objective, self.simulation
        losses = cauchy_loss(np.nan_to_num(simulation.errors / objective.noise, nan=_UNSOLVED))
        losses = np.where(np.isnan(objective.segments.readings), 0, losses / objective.inflation)
        defects = np.minimum(np.abs(np.nan_to_num(self._defects, nan=CAUCHY_SCALE)), 1e100)
        priors = simulation.weights[objective.free] / objective.prior_std
        return float(losses.sum() + (defects**2).sum() + priors @ priors)

    def _equations(self) -> NormalEquations:
        segments, noise, inflation, sizes, _, defect_std, free, _ = self.objective
        count, defects = len(sizes), np.nan_to_num(self._defects)
        weights = cauchy_weights(self.simulation.errors / noise) / (noise * np.sqrt(inflation))
        both = segments.products(self.simulation, np.nan_to_num(weights), free, sizes)
        products, ends = both[:, :-count], both[:, -count:]
        # A defect is a segment's start less the end of the one before, and so enters both.
        tied = np.flatnonzero(segments.continues)
        by_previous = ends[tied - 1] / -(sizes * defect_std[tied])[..., None]
        by_previous[..., -1] = defects[tied]
        products[tied - 1] += by_previous.mT @ by_previous
        mixed = np.zeros_like(ends)
        mixed[tied], mixed[..., -1] = by_previous, defects
        mixed /= defect_std[..., None]
        products[:, :count, count:] += mixed[..., count:]
        products[:, count:, :count] += mixed[..., count:].mT
        products[:, range(count), range(count)] += defect_std**-2
        links = np.roll(mixed[..., :count], -1, axis=0)
        return NormalEquations(products, links, np.ones(defects.shape, dtype=bool))

    @functools.cached_property
    def subproblem(self) -> Subproblem:
        objective, trainable = self.objective, self.objective.segments.trainable
        starts = self.simulation.starts[:, : len(objective.sizes)]
        bounds = trainable.dae.bounds[:, : len(objective.sizes)].copy()
        bounds[0, trainable.model.uncertainty().amounts] = 0
        limits = (step_limits(starts, bounds[:, None]) / objective.sizes).reshape(2, -1)
        unlimited = np.outer([-np.inf, np.inf], np.ones(len(objective.free)))
        return Subproblem(
            self._equations(),
            precision=np.append(objective.prior_std**-2, np.zeros(starts.size)),
            offsets=np.append(self.simulation.weights[objective.free], np.zeros(starts.size)),
            damping_scale=1.0,
            limits=np.hstack([unlimited, limits]),
        )

    def moved(self, step: Array) -> tuple["ShootingIterate", float]:
        objective, free, sizes = self.objective, self.objective.free, self.objective.sizes
        weights, starts = self.simulation.weights.copy(), self.simulation.starts.copy()
        weights[free] += step[: len(free)]
        starts[:, : len(sizes)] += step[len(free) :].reshape(-1, len(sizes)) * sizes
        trial = ShootingIterate(objective, objective.segments.simulate(weights, starts))
        return trial, self.cost - trial.cost
