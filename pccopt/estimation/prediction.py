"""Open-loop predictions of a log's readings, for batches of parameters and initial states."""

import contextlib
import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.errors import InputError, SolveError
from pccopt.estimation.defaults import defaults_of
from pccopt.estimation.sensor_log import SensorLog
from pccopt.integrate.dae import INSTANT
from pccopt.integrate.radau import Radau
from pccopt.integrate.tolerances import MISMATCH
from pccopt.system.model import DiscreteModel
from pccopt.system.outputs import Outputs


class Predictor:
    """Single shooting through each episode. The rows of all episodes follow one another.

    Initial states have the shape (episodes, `state_names`), and NaN leaves one to the model.

    Attributes:
        keys: The parameters that vary.
        state_names: The differential states. There are none if the model has a `steady_start`.
        predictable: Which of the log's readings a prediction can be compared with.
    """

    def __init__(self, log: SensorLog, keys: Sequence[str]) -> None:
        self.log, self.model, self.keys = log, log.model, keys
        self.defaults, equations = defaults_of(log.model), log.model.equations
        self.state_names = () if self.defaults.steady_start else log.model.differential_names
        self._outputs = Outputs(equations, [equations.quantity(n, "the data") for n in log.names])
        self._steady_states: dict[int, Array] = {}
        self._model_start = log.model.initial_state()
        self.predictable: Mask = np.ones(log.readings.shape, dtype=bool)
        self.predictable[log.firsts] = self._known_at_first()

    def refined(self, factor: int) -> Self:
        """The same with this many times the elements in each sample."""
        finer = copy.copy(self)
        finer.model = self.model.with_elements(factor * self.model.elements)
        return finer

    def model_starts(self, parameters: Array) -> Array:
        """The model's own initial state for each row of parameters. NaN where it has none."""
        starts = np.tile(self._model_start, (len(parameters), 1))
        if self.keys and self.model.equations.conditioned_states:
            distinct, places = np.unique(parameters, axis=0, return_inverse=True)
            found = np.full((len(distinct), starts.shape[1]), np.nan)
            for start, values in zip(found, distinct, strict=True):
                with contextlib.suppress(InputError):
                    start[:] = self._with(values).initial_state()
            starts = found[places.ravel()]
        return starts

    def _with(self, values: Array) -> DiscreteModel:
        return self.model.with_parameters(**dict(zip(self.keys, values.tolist(), strict=True)))

    def _starts(self, parameters: Array, states: Array) -> Array:
        """Whole states, with the shape (episodes, members of the batch, states)."""
        if self.defaults.steady_start:
            models = [self._with(values) for values in parameters]
            episodes = range(len(self.log.episodes))
            return np.array([[self._steady_start(each, e) for each in models] for e in episodes])
        starts = np.tile(self.model_starts(parameters), (len(self.log.episodes), 1, 1))
        given = states.swapaxes(0, 1)
        np.copyto(starts[..., : len(self.state_names)], given, where=~np.isnan(given))
        return starts

    def _steady_start(self, model: DiscreteModel, number: int) -> Array:
        episode, near = self.log.episodes[number], self._steady_states.get(number)
        first = np.array([episode.readings.get(name, [np.nan])[0] for name in model.state_names])
        try:
            self._steady_states[number] = model.start_of_log(first, episode.conditions[0], near)
        except SolveError:
            if near is None:
                raise
            return np.full_like(near, np.nan)
        return self._steady_states[number]

    @np.errstate(all="ignore")
    def predict(self, parameters: Array, states: Array) -> Array:
        """Of the shape (members, rows, sensors), with NaN where the equations have no solution."""
        model, outputs, members = self.model, self._outputs, len(parameters)
        starts, found = (
            self._starts(parameters, states),
            np.empty((members, *self.predictable.shape)),
        )
        for length in np.unique(self.log.lengths):  # episodes of one length run side by side
            group = np.flatnonzero(self.log.lengths == length).tolist()
            given = np.repeat([self.log.episodes[e].conditions for e in group], members, axis=0)
            varied = dict(zip(self.keys, np.tile(parameters.T, len(group))[..., None], strict=True))
            rows, initial = model.dae_parameters(given, varied), np.concatenate(starts[group])
            path = model.batch_rollout(initial, rows[:, :-1], keep=outputs.states)
            first = self._consistent(initial, rows[:, :1])[:, None, outputs.states]
            # A reading is taken at the end of a sample, before the inputs move.
            held = np.concatenate([given[:, :1], given[:, :-1]], axis=1)
            constants = model.output_constants(outputs, held.shape[:2], varied)
            values = outputs.values.each(outputs.points(np.hstack([first, path]), held, constants))
            for e, own in zip(group, np.split(values, len(group)), strict=True):
                found[:, self.log.slices[e]] = own
        return np.where(np.isfinite(found), found, np.nan)

    def _consistent(self, starts: Array, rows: Array) -> Array:
        """With consistent algebraic states, if a sensor needs those. NaN if they are not known."""
        model, count = self.model, len(self.model.differential_names)
        if (self._outputs.states < count).all():
            return starts
        found = starts.copy()
        found[:, count:] = np.nan
        if self.state_names and model.correction is None:
            instant = Radau(model.equations.dae, INSTANT * model.sample, 1, model.points)
            found[:, count:] = instant.advance(starts, rows)[:, 0, -1, count:]
        return found

    @np.errstate(all="ignore")
    def _known_at_first(self) -> Mask:
        """The sensors whose first reading does not depend on the inputs before the log began."""
        if not self.state_names:
            return np.zeros(len(self.log.names), dtype=bool)
        model, logged = self.model, self.log.conditions
        shares = 0.01 * np.sqrt(np.arange(2, logged.shape[1] + 2))
        sizes = np.abs(logged).max(axis=0)
        rows = logged[0] + np.outer([0, 1], shares * np.where(sizes > 0, sizes, 1))
        starts = np.tile(self._model_start, (2, 1))
        # A factor of zero could hide a dependence.
        starts = np.where(starts == 0, 1e-3 * model.state_scale, starts)
        starts = self._consistent(starts, model.dae_parameters(rows)[:, None])
        values = self._outputs.values.each(model.output_points(self._outputs, starts, rows))
        return np.isclose(values[0], values[1], rtol=1e-8, atol=0)

    def _trajectories(self, parameters: Array, states: Array) -> tuple[Array, Array]:
        """The states of all episodes as far as they have a solution, and the DAE's last row."""
        model, starts = self.model, self._starts(parameters[None], states[None])
        varied, paths = dict(zip(self.keys, parameters, strict=True)), []
        for start, episode in zip(starts, self.log.episodes, strict=True):
            rows = model.dae_parameters(episode.conditions[None, :-1], varied)
            paths += [start * model.equations.dae.mass, model.batch_rollout(start, rows)[0]]
        found = np.concatenate(paths)
        return found[np.isfinite(found).all(axis=1)], rows[0, -1:]

    def largest_states(self, parameters: Array, states: Array) -> Array:
        """The largest magnitude that each differential state reaches in any episode."""
        if not self.state_names:
            return np.empty(0)
        largest: Array = np.abs(self._trajectories(parameters, states)[0]).max(axis=0, initial=0)
        return largest[: len(self.state_names)]

    def scaled_to(self, parameters: Array, states: Array) -> Self:
        """A copy with smaller scales if the model's are far above this trajectory, or else itself.

        The equations are solved to a share of the scales.
        """
        model = self.model
        if model.equations.dae.fixed_scales:
            return self
        path, row = self._trajectories(parameters, states)
        sizes = model.sizes_along(path, row, MISMATCH) if len(path) else model.state_scale
        if (sizes >= model.state_scale).all():
            return self
        changed = copy.copy(self)
        changed.model = model.rescaled(sizes, model.equations.input_scale, path[-1:], row)
        return changed
