"""Confidence intervals of fitted parameters, and the test between two nested fits."""

import copy

import numpy as np
import scipy.special

from pccopt.arrays import Array
from pccopt.estimation.fit_iterate import COLLOCATION_ERROR, FitIterate
from pccopt.estimation.noise import variance_inflation
from pccopt.estimation.search import unexplained

_QUANTILE = 0.975
SIGNIFICANCE = 1e-3
# The significance level of the test for heteroscedastic noise.
_HETEROSCEDASTIC = 0.15
# In half-widths of the linearised interval: where the cost is probed, to see that it rises.
_PROBES = (1, 1.25, 1.6, 2, 3, 5, 10, 30, 100, 1000)
# An interval that is this many times its parameter's size says nothing.
_WIDEST = 1e3


def _inflation(at: FitIterate) -> tuple[Array, Array]:
    """How many of each sensor's readings count as one, and the degrees of freedom of its noise."""
    problem, freedom = at.problem, at.influence.freedom
    counts, lagged = np.maximum(problem.used.sum(axis=0), 1), at.autocorrelations
    correlated = lagged > 1 / np.sqrt(counts)
    # A fit takes up the slowest part of the noise, so the residuals show less correlation.
    lagged = lagged + ((counts - freedom) * (1 + lagged) + 2 * lagged) / counts
    factors = variance_inflation(np.where(correlated, lagged, 0), most=0.9999)
    factors = np.where(unexplained(at), counts, np.minimum(factors, counts))
    degrees = np.where(np.isnan(problem.given_noise), freedom, np.inf)
    effective = np.minimum(degrees, np.maximum(counts / (1 + 2 * factors), 3))
    return factors, np.maximum(np.where(factors > 1, effective, degrees), 1e-9)


def _variance_parts(at: FitIterate) -> tuple[Array, Array]:
    """What each sensor adds to each parameter's variance, and the most degrees of freedom of that.

    Noise often grows with the signal, so the sandwich estimate (HC2) counts where it is larger.
    """
    influence, sensors = at.influence, np.nonzero(at.problem.used)[1]
    members = sensors[:, None] == np.arange(len(at.noise))
    squares, left = influence.of_data**2, np.maximum(1 - influence.leverages, 0.1)
    residuals = at.residuals[at.problem.used]
    usual, sandwich = squares @ members, (squares * residuals**2 / left) @ members
    divisor = np.where(usual > 0, usual, 1)
    degrees = 1 / np.maximum((squares / divisor[:, sensors]) ** 2 @ members, 1e-300)
    differs = scipy.special.chdtrc(degrees, degrees * sandwich / divisor) < _HETEROSCEDASTIC
    return np.where(differs, sandwich, usual), np.where(differs, degrees, np.inf)


def half_widths(at: FitIterate) -> Array:
    """Linearised, with Student's t on the Welch-Satterthwaite degrees of freedom."""
    problem, influence = at.problem, at.influence
    factors, degrees = _inflation(at)
    parts, most = _variance_parts(at)
    parts, degrees = factors * parts, np.minimum(degrees, most)
    from_data, from_priors = parts.sum(axis=1), (influence.of_priors**2).sum(axis=1)
    undetermined = influence.undetermined | (from_priors >= from_data)
    shares = parts / np.where(undetermined, 1, from_data)[:, None]
    shares[undetermined] = 0
    freedom = 1 / np.maximum((shares**2 / degrees).sum(axis=1), 1e-9)
    # Meier's correction, for weights that are themselves estimated.
    correction = 1 + 4 * (shares * (1 - shares) / np.maximum(degrees, 1)).sum(axis=1)
    quantiles = scipy.special.stdtrit(np.maximum(freedom, 0.1), _QUANTILE)
    widths = quantiles * np.sqrt(correction * from_data + from_priors)
    undetermined |= (freedom < 0.5) | ~(widths < _WIDEST * at.sizes[: problem.count])
    return np.where(undetermined, np.inf, widths)


def intervals(at: FitIterate) -> Array:
    """The lower ends, then the upper. An end moves out where the cost is flatter than linearised.

    That is so for a parameter which the data bound on one side only, such as a very fast rate.
    """
    problem, influence, widths = at.problem, at.influence, half_widths(at)
    ends = at.unknowns[: problem.count] + np.outer([-1, 1], widths)
    rows = np.hstack([influence.of_data, influence.of_priors])
    covariance, cost = rows @ rows.T, at.cost(at.unknowns, at.errors)
    sides, places = np.nonzero(np.tile(np.isfinite(widths), (2, 1)))
    variances = covariance[places, places]
    moves = covariance[places] * ((2 * sides - 1) * widths[places] / variances)[:, None]
    moves = np.hstack([moves, moves @ influence.state_response.T])
    expected = widths[places] ** 2 / variances
    # Within a few steps of the finite differences, the cost shows only numerical noise.
    least = 1e-2 if problem.is_sized else 1e-4
    flat = np.flatnonzero(widths[places] > least * at.sizes[places])
    for multiple in _PROBES:
        if not len(flat):
            break
        wanted = at.unknowns + multiple * moves[flat]
        batch, own = problem.inside(wanted), (np.arange(len(flat)), places[flat])
        if multiple > 1:
            ends[sides[flat], places[flat]] = batch[own]
        rises = at.cost(batch, problem.errors(batch)) - cost
        flat = flat[(rises < 0.8 * expected[flat]) & (batch[own] == wanted[own])]
    ends[sides[flat], places[flat]] = np.inf * (2 * sides[flat] - 1)
    return ends


def collocation_bias(at: FitIterate) -> Array:
    """How far the parameters would move on an ever finer grid, by Richardson extrapolation."""
    finer, model = copy.copy(at.problem), at.problem.predictor.model
    if model.correction is not None:
        return np.zeros(finer.count)
    finer.predictor = finer.predictor.refined(2)
    change = np.nan_to_num(finer.errors(at.unknowns[None])[0] - at.errors) * at.weights
    bias: Array = -at.influence.of_data @ change[finer.used] / (1 - 2.0 ** (1 - 2 * model.points))
    return bias


def is_rejected(fewer: FitIterate, more: FitIterate) -> bool:
    """Whether the fit with more unknowns is significantly better, by an F-test."""
    if fewer.failures or more.failures:
        return fewer.failures > more.failures
    problem, (factors, _) = more.problem, _inflation(more)
    floor = COLLOCATION_ERROR * problem.std + problem.least_noise
    before, after = (np.hypot(problem.rms(each.errors), floor) for each in (fewer, more))
    counts, freedom = problem.used.sum(axis=0) / factors, more.influence.freedom
    ratio = np.expm1(2 * counts @ np.log(before / after) / counts.sum())
    added = max(fewer.influence.freedom.sum() - freedom.sum(), 1)
    left = max((freedom / factors).sum(), min(freedom.sum(), 4), 0.1)
    return bool(ratio > 0 and scipy.special.fdtrc(added, left, ratio * left / added) < SIGNIFICANCE)
