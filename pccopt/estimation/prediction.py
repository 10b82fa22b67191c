"""Open-loop predictions of a log's readings, for batches of parameters and initial states."""

import contextlib
import copy
import itertools
from collections.abc import Sequence
from typing import Self

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.errors import InputError, SolveError
from pccopt.estimation.records import Episode
from pccopt.integrate.dae import INSTANT
from pccopt.integrate.radau import Radau
from pccopt.integrate.tolerances import MISMATCH
from pccopt.system.model import DiscreteModel
from pccopt.system.outputs import Outputs


class Predictor:
    """Single shooting through each episode. The rows of all episodes follow one another.

    Initial states have the shape (episodes, differential states), and NaN leaves one to the model.
    A bundled plant has none: it starts from a row that holds every state, or from a steady state.

    Attributes:
        spans: The rows of each episode.
        logged: The readings of the sensors `names`, with the shape (rows, sensors).
        predictable: Which of those a prediction can be compared with.
    """

    def __init__(
        self,
        model: DiscreteModel,
        episodes: Sequence[Episode],
        names: Sequence[str],
        keys: Sequence[str],
    ) -> None:
        self.model, self.episodes, self.names, self.keys = model, episodes, names, keys
        self.state_names = () if model.known_stable else model.differential_names
        edges = np.cumsum([0, *(len(each.conditions) for each in episodes)])
        self.spans = [slice(*pair) for pair in itertools.pairwise(edges.tolist())]
        self.firsts = edges[:-1]
        self.row_in_episode = np.arange(edges[-1]) - np.repeat(self.firsts, np.diff(edges))
        self.logged = np.concatenate(
            [np.column_stack([each.column(name) for name in names]) for each in episodes]
        )
        equations = model.equations
        self._outputs = Outputs(equations, [equations.quantity(name, "the data") for name in names])
        self._steady_states: dict[int, Array] = {}
        self._model_start = model.initial_state()
        self.predictable: Mask = np.ones(self.logged.shape, dtype=bool)
        self.predictable[self.firsts] = self._known_at_first()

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
        if self.model.known_stable:
            models = [self._with(values) for values in parameters]
            episodes = range(len(self.episodes))
            return np.array([[self._plant_start(each, e) for each in models] for e in episodes])
        starts = np.tile(self.model_starts(parameters), (len(self.episodes), 1, 1))
        given = states.swapaxes(0, 1)
        np.copyto(starts[..., : len(self.state_names)], given, where=~np.isnan(given))
        return starts

    def _plant_start(self, model: DiscreteModel, number: int) -> Array:
        episode, near = self.episodes[number], self._steady_states.get(number)
        first = np.array([episode.column(name)[0] for name in model.state_names])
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
        starts, found = self._starts(parameters, states), np.empty((members, *self.logged.shape))
        lengths = np.array([len(each.conditions) for each in self.episodes])
        for length in np.unique(lengths):  # episodes of one length run side by side
            group = np.flatnonzero(lengths == length).tolist()
            given = np.repeat([self.episodes[e].conditions for e in group], members, axis=0)
            varied = dict(zip(self.keys, np.tile(parameters.T, len(group))[..., None], strict=True))
            rows, begun = model.dae_parameters(given, varied), np.concatenate(starts[group])
            path = model.sweep(begun, rows[:, :-1], keep=outputs.states)
            first = self._consistent(begun, rows[:, :1])[:, None, outputs.states]
            # A reading is taken at the end of a sample, before the inputs move.
            held = np.concatenate([given[:, :1], given[:, :-1]], axis=1)
            constants = model.output_constants(outputs, held.shape[:2], varied)
            values = outputs.values.each(outputs.points(np.hstack([first, path]), held, constants))
            for e, own in zip(group, np.split(values, len(group)), strict=True):
                found[:, self.spans[e]] = own
        return np.where(np.isfinite(found), found, np.nan)

    def _consistent(self, starts: Array, rows: Array) -> Array:
        """With algebraic states that fit, if a sensor needs those. NaN if they are not known."""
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
            return np.zeros(len(self.names), dtype=bool)
        model, logged = self.model, np.concatenate([each.conditions for each in self.episodes])
        shares = 0.01 * np.sqrt(np.arange(2, logged.shape[1] + 2))
        sizes = np.abs(logged).max(axis=0)
        rows = logged[0] + np.outer([0, 1], shares * np.where(sizes > 0, sizes, 1))
        starts = np.tile(self._model_start, (2, 1))
        # A factor of zero could hide a dependence.
        starts = np.where(starts == 0, 1e-3 * model.state_scale, starts)
        starts = self._consistent(starts, model.dae_parameters(rows)[:, None])
        values = self._outputs.values.each(model.output_points(self._outputs, starts, rows))
        return np.isclose(values[0], values[1], rtol=1e-8, atol=0)

    def _paths(self, parameters: Array, states: Array) -> tuple[Array, Array]:
        """The states of all episodes as far as they have a solution, and the DAE's last row."""
        model, starts = self.model, self._starts(parameters[None], states[None])
        varied, paths = dict(zip(self.keys, parameters, strict=True)), []
        for start, episode in zip(starts, self.episodes, strict=True):
            rows = model.dae_parameters(episode.conditions[None, :-1], varied)
            paths += [start * model.equations.dae.mass, model.sweep(start, rows)[0]]
        found = np.concatenate(paths)
        return found[np.isfinite(found).all(axis=1)], rows[0, -1:]

    def largest_states(self, parameters: Array, states: Array) -> Array:
        """The largest magnitude that each differential state reaches in any episode."""
        if not self.state_names:
            return np.empty(0)
        largest: Array = np.abs(self._paths(parameters, states)[0]).max(axis=0, initial=0)
        return largest[: len(self.state_names)]

    def scaled_to(self, parameters: Array, states: Array) -> Self:
        """A copy with smaller scales if the model's are far above this trajectory, or else itself.

        The equations are solved to a share of the scales.
        """
        model = self.model
        if model.equations.dae.fixed_scales:
            return self
        path, row = self._paths(parameters, states)
        sizes = model.sizes_along(path, row, MISMATCH) if len(path) else model.state_scale
        if (sizes >= model.state_scale).all():
            return self
        changed = copy.copy(self)
        changed.model = model.rescaled(sizes, model.equations.input_scale, path[-1:], row)
        return changed
