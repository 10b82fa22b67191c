"""Levenberg-Marquardt on an output-error problem, with the sensors' noises estimated on the way."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.estimation.blocks import BlockJacobian, Reduced
from pccopt.estimation.output_error import Estimate, OutputError
from pccopt.estimation.state_trajectory import deviations

# The standard deviation of an initial state's prior, in sizes of the state. It only settles what
# the data leave open.
PRIOR_WIDTH = 10.0
# Cauchy's loss halves the weight of a reading this many standard deviations off.
OUTLYING = 4.0
# A direction in which the scaled Jacobian is this small is lost in its finite differences.
RANK_TOLERANCE = 1e-5
# Errors below this share of a sensor's spread may be those of the collocation.
COLLOCATION_ERROR = 1e-3
_LEAST_DAMPING = 1e-14
_CONVERGED = 1e-5  # a decrease of the cost, in which one standard deviation counts as 1
_LONGEST_STEP = 4.0  # in sizes of an unknown
_TO_THE_BOUND = 0.95  # the share of the way that one step may go


class Influence(NamedTuple):
    """How the estimates follow the weighted readings, to first order.

    Attributes:
        of_data: The derivative of each parameter in each reading.
        of_priors: The same for the priors of the initial states.
        undetermined: The parameters that can move with no effect on the predictions.
        freedom: The degrees of freedom that are left in each sensor's residuals.
        leverages: How much of each reading the unknowns take up.
        reduced: The problem without its initial states.
    """

    of_data: Array
    of_priors: Array
    undetermined: Mask
    freedom: Array
    leverages: Array
    reduced: Reduced


@dataclass
class Iterate:
    """A point of the search, linearised. `sizes` are those of the unknowns."""

    problem: OutputError
    unknowns: Array
    errors: Array
    derivatives: Array
    noise: Array
    sizes: Array
    robust: bool

    @property
    def estimate(self) -> Estimate:
        return self.problem.estimate(self.unknowns)

    @property
    def failures(self) -> int:
        """How many readings have no prediction."""
        return int(np.isnan(self.errors).sum())

    @functools.cached_property
    def weights(self) -> Array:
        weights = np.broadcast_to(1 / self.noise, self.errors.shape)
        if not self.robust:
            return weights
        scale = OUTLYING * np.maximum(self.noise, COLLOCATION_ERROR * self.problem.spread)
        found: Array = weights / np.hypot(1, np.nan_to_num(self.errors) / scale)
        return found

    @functools.cached_property
    def jacobian(self) -> BlockJacobian:
        return self.problem.jacobian(self.errors, self.derivatives, self.weights)

    @functools.cached_property
    def _prior(self) -> Array:
        return (np.arange(len(self.sizes)) >= self.problem.count) / (PRIOR_WIDTH * self.sizes)

    def cost(self, unknowns: Array, errors: Array) -> Array:
        """Under this iterate's weights, for one point or a batch. NaN if a prediction failed."""
        squares = (np.where(np.isnan(self.errors), 0, errors) * self.weights) ** 2
        penalties = (self._prior * (unknowns - self.problem.guess)) ** 2
        found: Array = squares.sum(axis=(-2, -1)) + penalties.sum(axis=-1)
        return found

    def step(self, damping: float) -> tuple[Array, float]:
        """A step within the bounds, and the decrease of the cost that is expected of it."""
        jacobian, offsets = self.jacobian, self.problem.guess - self.unknowns
        norms = np.where(jacobian.norms > 0, jacobian.norms, 1 / self.sizes)
        weights = np.hypot(self._prior, np.sqrt(damping) * norms)
        targets, longest = offsets * (self._prior / weights) ** 2, _LONGEST_STEP * self.sizes
        limits = np.clip(_TO_THE_BOUND * (self.problem.bounds - self.unknowns), -longest, longest)
        pinned = np.zeros(len(weights), dtype=bool)
        for _ in range(8):  # an unknown that is cut short is held there, and the others adjust
            wanted = jacobian.solve(weights, targets)
            step = np.clip(wanted, *limits)
            if not (cut := (step != wanted) & ~pinned).any():
                break
            pinned |= cut
            weights[cut], targets[cut] = 1e5 * np.maximum(norms, weights)[cut], step[cut]
        change = jacobian.times(step)
        increase = change @ (2 * jacobian.residuals + change)
        return step, -float(increase + self._prior**2 @ (step * (step - 2 * offsets)))

    @functools.cached_property
    def influence(self) -> Influence:
        jacobian, count = self.jacobian, self.problem.count
        weights = np.maximum(self._prior, 0.1 * RANK_TOLERANCE * jacobian.norms)
        reduced = jacobian.reduced(weights, np.zeros(len(weights)))
        norms = np.where(jacobian.norms > 0, jacobian.norms, 1)[:count]
        rows = np.vstack([reduced.data, reduced.penalties, np.zeros((count, count + 1))])
        left, singular, right = np.linalg.svd(rows[:, :-1] / norms, full_matrices=False)
        known, readings = singular > RANK_TOLERANCE, len(reduced.data)
        found = (right[known].T / singular[known]) @ left[:, known].T / norms[:, None]
        leverages = reduced.leverages + (left[:readings, known] ** 2).sum(axis=1)
        sensors = np.nonzero(self.problem.used)[1]
        return Influence(
            found[:, :readings],
            found[:, readings:],
            (np.abs(right[~known]) > 0.01).any(axis=0),
            np.bincount(sensors, 1 - leverages, len(self.noise)).clip(min=0),
            leverages,
            reduced,
        )


def _noise(problem: OutputError, errors: Array, robust: bool, before: Iterate | None) -> Array:
    """By restricted maximum likelihood. A sensor with no degree of freedom left keeps its own."""
    if robust:
        found = deviations(np.where(problem.used, errors, np.nan))
    elif before is None:
        found = problem.rms(errors)
    else:
        freedom = before.influence.freedom
        found = np.sqrt(np.nansum(errors**2, axis=0) / np.maximum(freedom, 0.5))
        found = np.where(freedom > 0.5, found, np.maximum(found, before.noise))
    estimated = np.fmax(found, problem.least_noise)
    return np.where(np.isnan(problem.given_noise), estimated, problem.given_noise)


def _state_sizes(problem: OutputError, unknowns: Array) -> Array:
    largest = problem.predictor.largest_states(*problem.estimate(unknowns))
    return np.append(np.zeros(problem.count), largest[problem.state_of])


def _linearised(
    problem: OutputError, unknowns: Array, errors: Array, noise: Array, least: Array, robust: bool
) -> Iterate:
    """`least` holds the initial states' sizes so far, which grow if the data call for that."""
    derivatives, count = problem.derivatives(unknowns, errors), problem.count
    natural = np.where(np.isfinite(problem.natural), problem.natural, problem.typical)
    sizes = np.maximum(np.abs(unknowns), least)
    sizes[count:] = np.maximum(sizes, np.abs(problem.guess))[count:]
    sizes = np.where(sizes > 0, sizes, natural)
    # A parameter near zero must be free to grow, or to change its sign.
    sizes[:count] = np.maximum(sizes, np.minimum(1e-2 * natural, problem.typical))[:count]
    found = Iterate(problem, unknowns, errors, derivatives, noise, sizes, robust)
    jacobian = found.jacobian
    norms = np.where(jacobian.norms > 0, jacobian.norms, np.inf)
    scores = np.abs(jacobian.gradient) / norms
    called_for = scores > min(4, 0.3 * np.linalg.norm(jacobian.residuals))
    sizes[count:] = np.maximum(sizes, called_for * scores / norms)[count:]
    least[count:] = sizes[count:]
    return found


@np.errstate(over="ignore", invalid="ignore")
def minimise(
    problem: OutputError, start: Array, *, robust: bool = False, iterations: int = 100
) -> Iterate:
    """The nearest minimum, or where the search stalled. `robust` takes Cauchy's loss."""
    # Predictions jump a little where one set of parameters has its steps split and another not.
    model = problem.predictor.model
    shortest = 1e-3 if model.equations.splits_steps else 1e-6 if model.known_stable else 1e-11
    errors, least = problem.errors(start[None])[0], _state_sizes(problem, start)
    noise, damping = _noise(problem, errors, robust, None), 1e-4
    at = _linearised(problem, start, errors, noise, least, robust)
    for _ in range(iterations):
        if max(at.step(_LEAST_DAMPING)[1], at.step(1.0)[1]) < _CONVERGED:
            noise = _noise(problem, at.errors, robust, at)
            settled = np.allclose(noise, at.noise, rtol=1e-2, atol=0)
            at = Iterate(problem, at.unknowns, at.errors, at.derivatives, noise, at.sizes, robust)
            if settled:
                break
            continue
        cost = at.cost(at.unknowns, at.errors)
        for refusals in range(1, 9):
            step, expected = at.step(damping)
            trial, short = at.unknowns + step, (np.abs(step) < shortest * at.sizes).all()
            errors = problem.errors(trial[None])[0]
            gained = cost - at.cost(trial, errors)
            if gained > 0 or np.isnan(errors).sum() < at.failures or short:
                break
            damping = max(damping, 1e-8) * 4**refusals
        if not (gained > 0 or np.isnan(errors).sum() < at.failures):
            break
        agreement = gained / max(expected, 1e-300)
        damping *= 0.03 if agreement > 0.75 else 0.5 if agreement > 0.25 else 4
        damping = max(damping, _LEAST_DAMPING)
        at = _linearised(problem, trial, errors, _noise(problem, errors, robust, at), least, robust)
        if short:
            break
    noise = _noise(problem, at.errors, robust, at)
    return Iterate(problem, at.unknowns, at.errors, at.derivatives, noise, at.sizes, robust)
