"""An iterate of an output-error fit: its weights, its linearisation and its estimated noise."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.estimation.least_squares import Subproblem, levenberg_marquardt, step_limits
from pccopt.estimation.noise import autocorrelations, cauchy_weights
from pccopt.estimation.normal_equations import NormalEquations
from pccopt.estimation.output_error import Estimate, OutputError

# The standard deviation of an initial state's prior, in sizes of the state. It only settles what
# the data leave open.
_PRIOR_STD = 10.0
# A direction in which the scaled Jacobian is this small is lost in its finite differences.
RANK_TOLERANCE = 1e-5
# Errors below this share of a sensor's standard deviation may be those of the collocation.
COLLOCATION_ERROR = 1e-3
_TOLERANCE = 1e-5  # a decrease of the cost, in which one standard deviation counts as 1
_FIRST_DAMPING = 1e-4
_LONGEST_STEP = 4.0  # in sizes of an unknown
_MOST_REWEIGHTINGS = 20


class Influence(NamedTuple):
    """The first-order sensitivity of the estimates to the weighted readings.

    Attributes:
        of_data: The derivative of each parameter in each reading.
        of_priors: The same for the priors of the initial states.
        undetermined: The parameters that can move with no effect on the predictions.
        freedom: The degrees of freedom that are left in each sensor's residuals.
        leverages: The diagonal of the hat matrix.
        state_response: The derivative of the best initial states in the parameters.
        state_variances: Those of the initial states, if the parameters were known.
    """

    of_data: Array
    of_priors: Array
    undetermined: Mask
    freedom: Array
    leverages: Array
    state_response: Array
    state_variances: Array


@dataclasses.dataclass
class FitIterate:
    """The unknowns with their sizes, and the prediction errors with their derivatives and noise."""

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
        """For iteratively reweighted least squares, if the fit is `robust`."""
        if not self.robust:
            return np.broadcast_to(1 / self.noise, self.errors.shape)
        scale = np.maximum(self.noise, COLLOCATION_ERROR * self.problem.std)
        return cauchy_weights(np.nan_to_num(self.errors) / scale) / self.noise

    @functools.cached_property
    def residuals(self) -> Array:
        """The weighted errors, with shape (rows, sensors). Zero where none is fitted or known."""
        return np.nan_to_num(self.errors) * self.weights

    @functools.cached_property
    def autocorrelations(self) -> Array:
        return autocorrelations(np.where(self.problem.used, self.residuals, np.nan))

    @functools.cached_property
    def _blocks(self) -> list[Array]:
        """[J r] of each episode, with a row for each reading that is fitted."""
        used, weighted = self.problem.used, self.derivatives * self.weights[..., None]
        both = np.concatenate([weighted, self.residuals[..., None]], axis=-1)
        return [both[rows][used[rows]] for rows in self.problem.predictor.log.slices]

    @functools.cached_property
    def equations(self) -> NormalEquations:
        free = self.problem.perturbed
        products = np.array([block.T @ block for block in self._blocks])
        return NormalEquations(products, np.zeros((*free.shape, free.shape[1])), free)

    @property
    def norms(self) -> Array:
        """Of the columns of the weighted Jacobian."""
        return np.sqrt(self.equations.diagonal)

    @property
    def coordinate_steps(self) -> Array:
        """The Gauss-Newton step of each unknown, if the others were held."""
        diagonal = self.equations.diagonal
        return -self.equations.gradient / np.where(diagonal > 0, diagonal, np.inf)

    @functools.cached_property
    def subproblem(self) -> Subproblem:
        problem, sizes, diagonal = self.problem, self.sizes, self.equations.diagonal
        longest = _LONGEST_STEP * sizes
        return Subproblem(
            self.equations,
            precision=(np.arange(len(sizes)) >= problem.count) / (_PRIOR_STD * sizes) ** 2,
            offsets=self.unknowns - problem.guess,
            damping_scale=np.where(diagonal > 0, diagonal, sizes**-2),
            limits=np.clip(step_limits(self.unknowns, problem.bounds), -longest, longest),
            resolution=problem.resolution * sizes,
        )

    def cost(self, unknowns: Array, errors: Array) -> Array:
        """Under this iterate's weights, for one point or a batch. NaN if a prediction failed."""
        squares = (np.where(np.isnan(self.errors), 0, errors) * self.weights) ** 2
        penalties = (unknowns - self.problem.guess) ** 2 @ self.subproblem.precision
        found: Array = squares.sum(axis=(-2, -1)) + penalties
        return found

    def moved(self, step: Array) -> tuple["FitIterate", float]:
        problem, unknowns = self.problem, self.unknowns + step
        errors = problem.errors(unknowns[None])[0]
        decrease = float(self.cost(self.unknowns, self.errors) - self.cost(unknowns, errors))
        if np.isnan(errors).sum() < self.failures:
            decrease = np.inf
        if not decrease > 0:
            return self, decrease
        noise = _noise(problem, errors, self.robust, self)
        return _linearised(problem, unknowns, errors, noise, self.sizes, self.robust), decrease

    @functools.cached_property
    def influence(self) -> Influence:
        """By an SVD of the Jacobian in the parameters, with the initial states projected out."""
        problem, count, precision = self.problem, self.problem.count, self.subproblem.precision
        free, (episodes, size) = problem.perturbed, problem.perturbed.shape
        response, inverses, _ = self.equations.eliminate(
            precision, np.tile(np.eye(size), (episodes, 1))
        )
        response = -response.reshape(episodes, size, count)
        inverses = inverses.reshape(episodes, size, size)
        projected, of_states = [], []
        for block, follows, inverse in zip(self._blocks, response, inverses, strict=True):
            projected.append(block[:, size:-1] + block[:, :size] @ follows)
            of_states.append((block[:, :size] @ inverse * block[:, :size]).sum(axis=1))
        priors = np.sqrt(precision[count:, None]) * response[free]
        rows = np.vstack([*projected, priors, np.zeros((count, count))])
        norms = np.where(self.norms > 0, self.norms, 1)[:count]
        left, singular, right = np.linalg.svd(rows / norms, full_matrices=False)
        known, sensors = singular > RANK_TOLERANCE, np.nonzero(problem.used)[1]
        found = (right[known].T / singular[known]) @ left[:, known].T / norms[:, None]
        leverages = np.concatenate(of_states) + (left[: len(sensors), known] ** 2).sum(axis=1)
        return Influence(
            found[:, : len(sensors)],
            found[:, len(sensors) :],
            (np.abs(right[~known]) > 0.01).any(axis=0),
            np.bincount(sensors, 1 - leverages, len(self.noise)).clip(min=0),
            leverages,
            response[free],
            inverses.diagonal(axis1=1, axis2=2)[free],
        )


def _noise(problem: OutputError, errors: Array, robust: bool, before: FitIterate | None) -> Array:
    """By restricted maximum likelihood. A sensor with no degree of freedom left keeps its own."""
    if robust or before is None:
        found = problem.rms(errors, robust)
    else:
        freedom = before.influence.freedom
        found = np.sqrt(np.nansum(errors**2, axis=0) / np.maximum(freedom, 0.5))
        found = np.where(freedom > 0.5, found, np.maximum(found, before.noise))
    estimated = np.fmax(found, problem.least_noise)
    return np.where(np.isnan(problem.given_noise), estimated, problem.given_noise)


def _linearised(
    problem: OutputError, unknowns: Array, errors: Array, noise: Array, before: Array, robust: bool
) -> FitIterate:
    """The initial states keep their sizes from `before`, or grow if the data call for that."""
    derivatives, count = problem.derivatives(unknowns, errors), problem.count
    natural = np.where(np.isfinite(problem.natural), problem.natural, problem.typical)
    sizes = np.abs(unknowns)
    sizes[count:] = np.max([sizes, before, np.abs(problem.guess)], axis=0)[count:]
    sizes = np.where(sizes > 0, sizes, natural)
    # A parameter near zero must be free to grow, or to change its sign.
    sizes[:count] = np.maximum(sizes, np.minimum(1e-2 * natural, problem.typical))[:count]
    found = FitIterate(problem, unknowns, errors, derivatives, noise, sizes, robust)
    wanted = np.abs(found.coordinate_steps)
    significant = wanted * found.norms > min(4, 0.3 * np.linalg.norm(found.residuals))
    sizes[count:] = np.maximum(sizes, significant * wanted)[count:]
    return found


@np.errstate(over="ignore", invalid="ignore")
def minimise(
    problem: OutputError, start: Array, *, robust: bool = False, trials: int = 150
) -> FitIterate:
    """The nearest minimum, or where the search stalled. `robust` takes Cauchy's loss."""
    errors = problem.errors(start[None])[0]
    largest = problem.predictor.largest_states(*problem.estimate(start))
    sizes = np.append(np.zeros(problem.count), largest[problem.state_of])
    at = _linearised(problem, start, errors, _noise(problem, errors, robust, None), sizes, robust)
    damping = _FIRST_DAMPING
    for _ in range(_MOST_REWEIGHTINGS):
        last, _, damping, converged = levenberg_marquardt(at, damping, trials, tolerance=_TOLERANCE)
        at = dataclasses.replace(last, noise=_noise(problem, last.errors, robust, last))
        if not converged or np.allclose(at.noise, last.noise, rtol=1e-2, atol=0):
            break
    return at
