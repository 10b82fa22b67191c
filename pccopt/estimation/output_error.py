"""The output-error problem: a log's prediction errors, in parameters and initial states."""

import copy
from typing import NamedTuple, Self

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.estimation.noise import robust_rms
from pccopt.estimation.parameter_sizes import sensitivity
from pccopt.estimation.prediction import Predictor

_FINITE_DIFFERENCE_STEP = 1e-4
# In sizes of the readings: a step should move the predictions by this much, and rounding by less.
_CHANGE_RANGE = (1e-7, 1e-3)
_ROUNDING = 1e-12
# No noise is taken as less than these shares of a sensor's standard deviation and of its size.
_LEAST_NOISE_OF_STD = 1e-6
_LEAST_NOISE_OF_SIZE = 1e-9


class Estimate(NamedTuple):
    """The parameters, and each episode's initial states with NaN for those left to the model."""

    parameters: Array
    states: Array


class OutputError:
    """A vector of unknowns holds the parameters, and then the initial states that are `free`.

    Attributes:
        readings: Those that are fitted, with the shape (rows, sensors) and NaN for the others.
        given_noise: The standard deviation of each sensor, or NaN where it is to be estimated.
        bounds: The lower and the upper bounds of the unknowns.
        natural: How far each unknown must move to change a prediction by the readings' size.
        perturbed: `free`, without the states that are free in no episode.
        resolution: The shortest step that a prediction resolves, in sizes of the unknowns.
    """

    def __init__(
        self, predictor: Predictor, readings: Array, given_noise: Array, guess: Estimate, free: Mask
    ) -> None:
        self.predictor, self.readings, self.given_noise = predictor, readings, given_noise
        self.free, self.count, model = free, len(predictor.keys), predictor.model
        self._held, states = guess.states, len(predictor.state_names)
        self.used: Mask = np.isfinite(readings)
        self._episode_of, self.state_of = np.nonzero(free)
        ranges = np.array([model.parameter_range(key) for key in predictor.keys]).reshape(-1, 3)
        self.typical = np.append(ranges[:, 2], model.state_scale[self.state_of])
        self.bounds = np.hstack([ranges.T[:2], self._state_bounds()[:, self.state_of]])
        own = predictor.model_starts(guess.parameters[None])[0, :states]
        self.guess = self.inside(self.vector(guess, own))
        # One perturbation serves a state in all episodes at once.
        self.perturbed: Mask = free[:, free.any(axis=0)]
        of_parameters = self.perturbed.shape[1] + np.arange(self.count)
        self._column_of = np.append(of_parameters, np.nonzero(self.perturbed)[1])
        self.natural = np.full(len(self.guess), np.nan)
        seen = np.ma.masked_invalid(readings)
        self.std, self.size = seen.std(axis=0).filled(0), np.abs(seen).max(axis=0).filled(0)
        if not self.size.all():  # readings of zero have no size, so the predictions lend theirs
            predicted = np.nan_to_num(np.abs(self.predict(self.guess[None])[0])).max(axis=0)
            self.size = np.where(self.size > 0, self.size, np.where(predicted > 0, predicted, 1))
        self.least_noise = _LEAST_NOISE_OF_STD * self.std + _LEAST_NOISE_OF_SIZE * self.size
        self.is_sized = predictor.defaults.sized_parameters
        # Predictions jump a little where one set of parameters has its steps split and another not.
        self.resolution = 1e-3 if model.equations.splits_steps else 1e-6 if self.is_sized else 1e-11
        if not self.is_sized:
            for place in np.flatnonzero(model.constants(predictor.keys) == 0).tolist():
                self.typical[place] = self._size_by_effect(place) or self.typical[place]

    def _size_by_effect(self, place: int) -> float:
        """The change of a parameter that moves a prediction by the readings' size, or else zero."""
        room = self.bounds[:, place] - self.guess[place]
        side = room[1] if room[1] >= -room[0] else room[0]
        direction = np.sign(side) * (np.arange(len(self.guess)) == place)
        before = self.predict(self.guess[None])[0]
        compared = self.used & np.isfinite(before)

        def change(step: float) -> Array:
            after = self.predict((self.guess + step * direction)[None])[0]
            found: Array = np.where(compared, np.abs(after - before), 0).max(axis=0)
            return found

        effect = sensitivity(change, self.size, _FINITE_DIFFERENCE_STEP, abs(side)) / self.size
        return float(min(1 / effect.max(), room[1] - room[0])) if effect.any() else 0.0

    def _state_bounds(self) -> Array:
        """The model's, but for any that the log itself goes well beyond."""
        predictor = self.predictor
        bounds = predictor.model.equations.dae.bounds[:, : len(predictor.state_names)].copy()
        for name, column in zip(predictor.log.names, self.readings.T, strict=True):
            firsts = column[predictor.log.firsts]
            if name in predictor.state_names and np.isfinite(firsts).any():
                own, read = bounds[:, predictor.state_names.index(name)], column[~np.isnan(column)]
                room = 5 * np.median(np.abs(np.diff(read))) if len(read) > 1 else 0
                beyond = [np.nanmin(firsts) < own[0] - room, np.nanmax(firsts) > own[1] + room]
                own[:] = np.where(beyond, [-np.inf, np.inf], own)
        return bounds

    def vector(self, estimate: Estimate, otherwise: Array) -> Array:
        states = np.where(np.isnan(estimate.states), otherwise, estimate.states)
        return np.append(estimate.parameters, states[self.free])

    def inside(self, unknowns: Array) -> Array:
        clipped: Array = np.clip(unknowns, *self.bounds)
        return clipped

    def estimate(self, unknowns: Array) -> Estimate:
        """Of one vector, or of a batch of them."""
        states = np.tile(self._held, (*unknowns.shape[:-1], 1, 1))
        states[..., self.free] = unknowns[..., self.count :]
        return Estimate(unknowns[..., : self.count], states)

    def truncated(self, rows: int) -> Self:
        """The same problem on the first rows of each episode."""
        shorter = copy.copy(self)
        shorter.used = self.used & (self.predictor.log.row_in_episode < rows)[:, None]
        return shorter

    def predict(self, batch: Array) -> Array:
        return self.predictor.predict(*self.estimate(batch))

    def errors(self, batch: Array) -> Array:
        """Zero where no reading is fitted, and NaN where the equations have no solution."""
        errors = np.where(self.used, self.predict(batch) - self.readings, 0)
        return np.where(np.abs(errors) < 1e60 * self.size, errors, np.nan)

    def derivatives(self, unknowns: Array, errors: Array) -> Array:
        """By central differences, with shape (rows, sensors, perturbed states and parameters).

        Without known sizes the steps adapt to their effect, as a guess may be zero or in any unit.
        """
        sized, first = self.is_sized, np.isnan(self.natural).all()
        sizes = self.typical if sized else np.where(unknowns == 0, self.typical, np.abs(unknowns))
        steps = _FINITE_DIFFERENCE_STEP * sizes
        for tries_left in reversed(range(1 if sized else 5)):
            known = (self.natural > 0) & (self.natural < np.inf)
            if not sized:
                within = np.outer(_CHANGE_RANGE, np.where(known, self.natural, 1))
                steps = np.where(known, np.clip(_FINITE_DIFFERENCE_STEP * sizes, *within), steps)
            found, changes = self._differences(unknowns, errors, steps)
            idle = changes == 0
            self.natural = np.where(idle, np.inf, steps / np.where(idle, 1, changes))
            off = (changes < 0.03 * _CHANGE_RANGE[0]) | (changes > 30 * _CHANGE_RANGE[1])
            if not (tries_left and (off & (first | ~idle)).any()):
                break
            steps = np.where(idle & first, 1e4 * steps, steps)
        return found

    def _differences(self, unknowns: Array, errors: Array, steps: Array) -> tuple[Array, Array]:
        """The derivatives, and the largest relative change that each step makes."""
        columns, log, states = self._column_of, self.predictor.log, self.perturbed.shape[1]
        width = states + self.count
        sides = self.inside(unknowns + np.outer([1, -1], steps)) - unknowns
        # Where a bound cuts one side short, the other serves twice.
        sides = np.where(np.abs(sides) < np.abs(sides[::-1]) * 0.999, sides[::-1], sides)
        moves = np.zeros((2, width, len(unknowns)))
        moves[:, columns, np.arange(len(unknowns))] = sides
        batch = unknowns + moves.reshape(2 * width, -1)
        changes = (self.errors(batch) - errors).reshape(2, width, *errors.shape)
        changes[:, :, np.isnan(errors)] = 0
        lengths = np.zeros((2, width, len(log.spans)))
        lengths[:, states:] = sides[:, : self.count, None]
        lengths[:, columns[self.count :], self._episode_of] = sides[:, self.count :]
        lengths = np.repeat(lengths, log.lengths, axis=-1)
        quotients = changes / np.where(lengths == 0, np.inf, lengths)[..., None]
        forward, backward = np.nan_to_num(np.where(np.isnan(quotients), quotients[::-1], quotients))
        # A jump or a kink shows on one side alone, or on both with opposite signs.
        lesser = np.clip(0, np.minimum(forward, backward), np.maximum(forward, backward))
        apart, together = (np.abs(forward + s * backward).sum(axis=(1, 2)) for s in (-1, 1))
        rough = (apart > 0.1 * together) | self.predictor.model.equations.splits_steps
        found = np.where(rough[:, None, None], lesser, (forward + backward) / 2)
        by_row = (np.abs(found) / self.size).max(axis=-1) * np.abs(lengths[0])
        by_episode = np.maximum.reduceat(by_row, log.firsts, axis=1)
        by_episode[states:] = by_episode[states:].max(axis=1, keepdims=True)
        by_episode[by_episode < _ROUNDING] = 0
        found[np.repeat(by_episode == 0, log.lengths, axis=1)] = 0
        largest = by_episode[columns, np.append(np.zeros(self.count, int), self._episode_of)]
        return np.moveaxis(found, 0, -1), largest

    def rms(self, errors: Array, robust: bool = False) -> Array:
        """Of each sensor's errors."""
        if robust:
            return robust_rms(np.where(self.used, errors, np.nan))
        found: Array = np.sqrt(np.nansum(errors**2, axis=0) / np.maximum(self.used.sum(axis=0), 1))
        return found
