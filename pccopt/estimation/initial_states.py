"""Which initial states a fit estimates, and the initial state alone from a short log."""

import warnings

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.errors import DataWarning, SolveError
from pccopt.estimation.intervals import half_widths, is_rejected
from pccopt.estimation.least_squares import RANK_TOLERANCE, Iterate, minimise
from pccopt.estimation.output_error import Estimate, OutputError
from pccopt.estimation.prediction import Predictor
from pccopt.estimation.search import score, search, stalled, unexplained

_MOST_ELEMENTS = 1000


def _first_readings(predictor: Predictor, readings: Array) -> Array:
    """Of each differential state in each episode, or NaN."""
    found = np.full((len(predictor.spans), len(predictor.state_names)), np.nan)
    for name, column in zip(predictor.names, readings.T, strict=True):
        for episode, span in enumerate(predictor.spans if name in predictor.state_names else ()):
            read = column[span][np.isfinite(column[span])]
            found[episode, predictor.state_names.index(name)] = read[0] if len(read) else np.nan
    return found


def _stated(predictor: Predictor) -> Mask:
    """The states that the model fixes at the first time, or gives an initial condition."""
    equations = predictor.model.equations
    catalogue = equations.reading.catalogue
    entries = [
        catalogue.entries[name].get(catalogue.time.first()) for name in predictor.state_names
    ]
    fixed = np.array([entry is not None and entry.fixed for entry in entries], dtype=bool)
    return fixed | np.isin(predictor.state_names, equations.conditioned_states)


def _dependence(predictor: Predictor, parameters: Array) -> Mask:
    """Whether each fitted parameter moves each initial state, at the guess or near it."""
    count, steps = len(parameters), 1e-3 * np.where(parameters == 0, 1, parameters)
    found = np.zeros((count, len(predictor.state_names)), dtype=bool)
    for near in (parameters, parameters + steps):
        starts = predictor.model_starts(near + np.eye(count + 1, count, k=-1) * steps)
        moved = np.abs(starts[1:] - starts[0]) > 1e-9 * np.abs(starts[0])
        found |= moved[:, : found.shape[1]]
    return found


def _names(predictor: Predictor, states: Mask) -> str:
    names = [predictor.state_names[i] for i in np.flatnonzero(states.any(axis=0))]
    return ", ".join(names[:6]) + ", ..." * (len(names) > 6)


def fit_with_initial_states(
    predictor: Predictor, logged: Array, readings: Array, noise: Array
) -> tuple[Iterate, list[str]]:
    """The best fit, and what the user should know of its initial states.

    A measured state is estimated, as its first reading is noisy. So is one that is not measured,
    unless the data cannot tell it from the parameters. What the model states of an unmeasured
    state, or ties to a fitted parameter, holds unless the data contradict it.

    Args:
        predictor: The model, the episodes and the parameters to fit.
        logged: Every sound reading, from which the initial guess is taken.
        readings: Those of them that are fitted.
        noise: The standard deviation of each sensor, or NaN.
    """
    model, notes = predictor.model, []
    parameters = model.constants(predictor.keys)
    dependence = _dependence(predictor, parameters)
    tied = dependence.any(axis=0)
    # A parameter that is in no other equation would mean nothing if its states were set free.
    only_initial = ~np.isin(predictor.keys, model.equations.parameter_names)
    guess = Estimate(parameters, np.where(tied, np.nan, _first_readings(predictor, logged)))
    measured = np.isfinite(_first_readings(predictor, readings)) & ~tied
    stated = np.isnan(guess.states) & _stated(predictor)
    unknown = ~measured & ~stated

    def problem(start: Estimate, free: Mask) -> OutputError:
        return OutputError(predictor, readings, noise, start, free)

    free = measured | unknown
    best = search(problem(guess, free))
    sizes = np.abs(best.estimate.parameters)
    if unknown.any() and (vague := (widths := half_widths(best)) > 0.5 * sizes).any():
        held = search(problem(guess, measured))
        helped = vague & (3 * half_widths(held) < widths)
        if helped.any() and not is_rejected(held, best):
            best, free = held, measured
            keys = ", ".join(np.array(predictor.keys)[helped])
            notes.append(
                f"the data cannot tell {keys} from the initial value of "
                f"{_names(predictor, unknown)}, so the fit takes that value as exact; if it is, "
                "fix it at the first time"
            )
    doubtful = stated & ~dependence[only_initial].any(axis=0)
    if doubtful.any():
        freed = search(problem(guess if best.failures else best.estimate, free | doubtful))
        if is_rejected(best, freed):
            best = freed
            notes.append(
                f"the data contradict the model's initial value of {_names(predictor, doubtful)}, "
                "so the fit estimates it"
            )
    return best, notes


def fit_initial_state(predictor: Predictor, logged: Array) -> Array:
    """The differential states at the first row of one episode, under Cauchy's loss.

    The grid is refined until the result is that of the equations, however fast a state is.
    """
    readings = np.where(predictor.predictable, logged, np.nan)
    noise = np.full(len(predictor.names), np.nan)
    guess = Estimate(np.empty(0), _first_readings(predictor, logged))
    free = np.ones(guess.states.shape, dtype=bool)
    best = search(OutputError(predictor, readings, noise, guess, free), robust=True)
    predictor = best.problem.predictor
    while 4 * predictor.model.elements <= _MOST_ELEMENTS:
        predictor = predictor.refined(4)
        finer = OutputError(predictor, readings, noise, guess, free)
        change = np.abs(finer.errors(best.unknowns[None])[0] - best.errors)
        if (change <= 0.1 * best.noise + 1e-6 * finer.spread).all():
            break
        if best.failures:
            found = search(finer, robust=True)
        else:
            found = minimise(finer, minimise(finer, best.unknowns).unknowns, robust=True)
        failures, cost = score(finer, best.errors, robust=True)
        # Data that were made on the model's own grid fit it far better than any other.
        if score(finer, found.errors, robust=True) > (failures, cost + 2 * finer.used.sum()):
            break
        best = found
    if best.failures:
        raise SolveError("the model has no solution over these data from any start that was tried")
    deviations = np.sqrt(best.influence.reduced.variances)
    vague = (deviations > best.sizes) | (deviations * best.jacobian.norms > 1 / RANK_TOLERANCE)
    poor = np.array(predictor.names)[unexplained(best) & (best.noise > 0.3 * best.problem.spread)]
    for applies, text in (
        (vague.any(), f"the data cannot determine the initial {_names(predictor, vague[None])}"),
        (len(poor), f"no initial state was found that explains the readings of {', '.join(poor)}"),
        (stalled(best), "the search for the initial state stalled short of an optimum"),
    ):
        if applies:
            warnings.warn(text, DataWarning, stacklevel=3)
    return best.unknowns
