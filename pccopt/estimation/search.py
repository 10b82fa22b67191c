"""A multi-start search for an output-error fit's best minimum, and signs that it failed."""

import copy

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.estimation.fit_iterate import COLLOCATION_ERROR, FitIterate, minimise
from pccopt.estimation.noise import variance_inflation
from pccopt.estimation.output_error import Estimate, OutputError

_FACTORS = 10.0 ** np.array([-9, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 9])
_MOST_SCANNED_STATES = 10


def unexplained(at: FitIterate, share: float = 0.3) -> Mask:
    """The sensors whose residuals are systematic, and exceed this share of their variation."""
    problem = at.problem
    rms, counts = problem.rms(at.errors), problem.used.sum(axis=0)
    systematic = at.autocorrelations > np.clip(4 / np.sqrt(counts + 1), 0.5, 0.8)
    large = (systematic & (rms > share * problem.std)) | (rms > 2 * problem.std)
    found: Mask = large & (counts >= 8) & (rms > 1e-2 * COLLOCATION_ERROR * problem.size)
    return found


def stalled(at: FitIterate) -> bool:
    """Whether a Gauss-Newton step would still gain more than the noise explains."""
    step, expected = at.subproblem.step(1e-10)
    least = 1e-2 if at.problem.predictor.model.equations.splits_steps else 1e-4
    moves = (np.abs(step) > least * at.sizes).any()
    return bool(moves and expected > 4 * variance_inflation(at.autocorrelations).max())


def score(problem: OutputError, errors: Array, robust: bool) -> tuple[int, float]:
    """The failed predictions, and the negative log-likelihood with the noises at their best."""
    rms, given = np.fmax(problem.rms(errors, robust), 10 * problem.least_noise), problem.given_noise
    each = np.where(np.isnan(given), np.log(rms), (rms / given) ** 2 / 2)
    return int(np.isnan(errors).sum()), float(problem.used.sum(axis=0) @ each)


def _scanned(problem: OutputError, robust: bool) -> Array:
    """The initial guess after a coordinate search over orders of magnitude."""
    best = problem.guess.copy()
    for place in [*range(problem.count or min(len(best), _MOST_SCANNED_STATES))] * 2:
        tried = np.outer([1, -1], _FACTORS).ravel() * (best[place] or problem.typical[place])
        if place < problem.count and best[place]:
            tried = tried[: len(_FACTORS)]  # a parameter's sign is seldom in doubt
        lower, upper = problem.bounds[:, place]
        batch = np.tile(best, (1 + len(tried := tried[(tried > lower) & (tried < upper)]), 1))
        batch[1:, place] = tried
        scores = [score(problem, errors, robust) for errors in problem.errors(batch)]
        failures, least = min(scores)
        # Of those that are about as good, the nearest is the least likely to lie on a plateau.
        good = [i for i, (f, each) in enumerate(scores) if f == failures and each <= least + 1]
        best = batch[min(good, key=lambda i: abs(batch[i, place] - best[place]))]
    return best


def _from_model_states(problem: OutputError, robust: bool) -> Array:
    """A first reading may be an outlier, or noise may put it where the model cannot start."""
    parameters, states = problem.estimate(problem.guess)
    own = problem.predictor.model_starts(parameters[None])[0, : states.shape[1]]
    start = problem.vector(Estimate(parameters, np.full_like(states, np.nan)), own)
    return problem.inside(start)


def _by_growing_horizon(problem: OutputError, robust: bool) -> Array:
    """Over a short horizon a prediction neither diverges nor gets out of phase."""
    unknowns, longest = problem.guess, problem.predictor.log.row_in_episode.max()
    first = problem.predictor.log.row_in_episode[problem.used.any(axis=1)].min()
    rows = max(4, problem.count + int(problem.free.sum(axis=1).max()) + 2)
    while first + rows < longest:
        shorter = problem.truncated(first + rows)
        unknowns = minimise(shorter, unknowns, robust=robust, trials=22).unknowns
        rows *= 2
    return unknowns


def _is_suspect(at: FitIterate) -> bool:
    problem = at.problem
    poor = (problem.rms(at.errors) > 0.7 * problem.std) & problem.used.any(axis=0)
    return bool(at.failures or unexplained(at, 0.05).any() or poor.any() or stalled(at))


def search(problem: OutputError, *, robust: bool = False) -> FitIterate:
    """Minimise from the initial guess. A poor fit is tried again from other guesses."""

    def minimised(start: Array) -> FitIterate:
        # Cauchy's loss would take the few readings of a fast transient for outliers at first.
        found = minimise(problem, start)
        if not robust:
            return found
        return best_of(*(minimise(problem, each, robust=True) for each in (found.unknowns, start)))

    def best_of(first: FitIterate, second: FitIterate) -> FitIterate:
        failures, cost = score(problem, first.errors, robust)
        return second if score(problem, second.errors, robust) < (failures, cost - 1) else first

    best = minimised(problem.guess)
    restarts = (
        [] if problem.predictor.defaults.steady_start else [_by_growing_horizon, _from_model_states]
    )
    for restart in restarts if problem.is_sized else [*restarts, _scanned]:
        if not _is_suspect(best):
            break
        best = best_of(best, minimised(restart(problem, robust)))
    if (scaled := problem.predictor.scaled_to(*best.estimate)) is not problem.predictor:
        problem = copy.copy(problem)
        problem.predictor = scaled
        best = minimised(best.unknowns)
    return best
