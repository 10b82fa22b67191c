"""The data in a moving-horizon estimator's window, and its model along them."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.estimation.adapted import Adapted
from pccopt.estimation.measurements import Measurements
from pccopt.integrate.dae import INSTANT
from pccopt.integrate.kernel.link import NO_LINK
from pccopt.integrate.radau import Radau, padded
from pccopt.system.model import DiscreteModel
from pccopt.system.rollout import Rollout

_PREFIX = "window_"


class Window(NamedTuple):
    """Sample k leads from node k to node k + 1, where its readings are taken.

    A node holds the differential states and then the adapted parameters, over their scales.

    Attributes:
        mean: That of the arrival cost, on the first node.
        covariance: That of the arrival cost.
        nodes: The estimates, with one more row than there are samples.
        algebraic: The algebraic states at each node.
        stages: The collocation points of each sample, as the integrator's initial guess.
        conditions: The inputs and disturbances of each sample.
        constants: The model's parameters at that time, as a user may edit them between steps.
        process_noise: The variances that each sample adds.
        readings: NaN for one that is missing or rejected.
        suspects: The rejected readings that may yet prove to be a true change. Otherwise NaN.
    """

    mean: Array
    covariance: Array
    nodes: Array
    algebraic: Array
    stages: Array
    conditions: Array
    constants: Array
    process_noise: Array
    readings: Array
    suspects: Array

    @classmethod
    def of(cls, memory: Mapping[str, Array]) -> Self | None:
        """The one in an estimator's memory, if there is any."""
        if _PREFIX + "nodes" not in memory:
            return None
        return cls(*(memory[_PREFIX + key] for key in cls._fields))

    def entries(self) -> dict[str, Array]:
        return {_PREFIX + key: value for key, value in self._asdict().items()}

    def extended(self, *rows: Array) -> Self:
        """With one more row of each field from `nodes` on."""
        pairs = zip(self[2:], rows, strict=True)
        longer = (np.concatenate([old, new[None]]) if len(old) else new[None] for old, new in pairs)
        return type(self)(self.mean, self.covariance, *longer)

    def at(self, trajectory: "Trajectory") -> Self:
        """With these estimates."""
        stages = trajectory.rollout.stages[:, 0]
        return self._replace(nodes=trajectory.nodes, algebraic=trajectory.algebraic, stages=stages)

    def shifted(self, mean: Array, covariance: Array) -> Self:
        """Without the first sample, which this arrival cost now stands for."""
        return type(self)(mean, covariance, *(each[1:] for each in self[2:]))


class Trajectory(NamedTuple):
    """The model at some nodes. Everything but the first two fields has a row for each sample.

    Attributes:
        nodes: As in a `Window`, like `algebraic`.
        ends: Where the model leads from each node.
        residuals: The readings less their predictions, over their noises. Zero for missing ones.
        rollout: For the sensitivities, like `rows`, `points` and the algebraic solve's `stages`.
    """

    nodes: Array
    algebraic: Array
    ends: Array
    residuals: Array
    rollout: Rollout
    rows: Array
    points: Array
    stages: Array | None

    @property
    def noise(self) -> Array:
        """The process noise that the nodes imply."""
        found: Array = self.nodes[1:] - self.ends
        return found


class Jacobians(NamedTuple):
    """For each sample, in the nodes: of its end, its weighted readings and its algebraic states."""

    transitions: Array
    readings: Array
    algebraic: Array


class _Trial(Rollout):
    """A rollout that is NaN unless Newton's method converges from its guess, or from its starts."""

    def _advance(self, starts: Array, rows: Array, guess: Array | None) -> tuple[Array, Array]:
        model, ends = self._model, np.full((*rows.shape[:2], starts.shape[1]), np.nan)
        for each in (guess, None):
            link = model.correction.apply_link(rows, ends) if model.correction else NO_LINK
            if (stages := model.radau.try_advance(starts, rows, link, each)) is not None:
                return ends if model.correction else stages[:, :, -1], stages
        return ends * np.nan, ends


class WindowModel:
    """Evaluates all samples of a window as one batch, which is multiple shooting.

    Args:
        model: What it predicts with.
        measurements: The sensors.
        adapted: The parameters in a node.
        scale: Of each entry of a node.
        steps: The finite differences of the adapted parameters.
        edited: The constants that had other values in the window, with a column for each.
        solves_algebraic: Whether the algebraic states must fit the nodes exactly, as one is read
            or bounded. Otherwise they are those that the sample before has led to.
    """

    def __init__(
        self,
        model: DiscreteModel,
        measurements: Measurements,
        adapted: Adapted,
        scale: Array,
        steps: Array,
        edited: Mapping[str, Array],
        solves_algebraic: bool,
    ) -> None:
        self._model, self._adapted, self._edited = model, adapted, edited
        self._outputs, self._noise = measurements.outputs, measurements.noise
        self.scale, self._steps, self.count = scale, steps, len(model.differential_names)
        self.algebraic_scale, self._instant = model.state_scale[self.count :], None
        if solves_algebraic:
            self._instant = Radau(model.equations.dae, INSTANT * model.sample, 1, model.points)

    def _states(self, nodes: Array, algebraic: Array) -> Array:
        return np.concatenate([(nodes * self.scale)[..., : self.count], algebraic], axis=-1)

    def _values(self, nodes: Array) -> Array:
        found: Array = (nodes * self.scale)[..., self.count :]
        return found

    def _rows(self, window: Window, values: Array) -> Array:
        return self._adapted.rows(self._model, window.conditions, values, self._edited)

    def _points(self, window: Window, states: Array, values: Array) -> Array:
        arguments = (states, window.conditions, values, self._edited)
        return self._adapted.points(self._model, self._outputs, *arguments)

    @np.errstate(all="ignore")
    def evaluate(self, window: Window, nodes: Array, near: Trajectory | None) -> Trajectory | None:
        """None if the model has no solution.

        A trial point starts from the iterate that it is `near`, and gets no second attempt: a
        shorter step costs far less than the integrator's search.
        """
        count, values = self.count, self._values(nodes)
        algebraic = window.algebraic if near is None else near.algebraic
        rows = self._rows(window, values[:-1])[:, None]
        starts = self._states(nodes[:-1], algebraic[:-1])
        if near is None:
            guess = window.stages[:, None].copy()
            rollout = Rollout(self._model, starts, rows, free=True, guess=guess)
        else:
            changes = np.zeros((len(starts), count + self._model.equations.dae.controls))
            changes[:, :count] = ((nodes - near.nodes) * self.scale)[:-1, :count]
            guess = near.rollout.forward.moved(near.rollout.stages, changes)
            rollout = _Trial(self._model, starts, rows, free=True, guess=guess)
        ends, stages = rollout.ends[:, 0], None
        if not np.isfinite(ends).all():
            return None
        states = self._states(nodes[1:], ends[:, count:])
        if self._instant is not None:
            rows, solve = self._rows(window, values[1:])[:, None], self._instant
            stages = (
                solve.advance(states, rows) if near is None else solve.try_advance(states, rows)
            )
            if stages is None:
                return None
            states[:, count:] = stages[:, 0, -1, count:]
        points = self._points(window, states, values[1:])
        expected, seen = self._outputs.values.each(points), np.isfinite(window.readings)
        residuals = np.where(seen, (window.readings - expected) / self._noise, 0.0)
        if not (np.isfinite(residuals).all() and np.isfinite(states).all()):
            return None
        ends = np.hstack([ends[:, :count] / self.scale[:count], nodes[:-1, count:]])
        algebraic = np.vstack([algebraic[:1], states[:, count:]])
        residuals = residuals.clip(-1e100, 1e100)
        return Trajectory(nodes, algebraic, ends, residuals, rollout, rows, points, stages)

    @np.errstate(all="ignore")
    def simulate(self, window: Window, first: int, nodes: Array) -> tuple[Array, Array, Array]:
        """From each of these values of the node `first` to the window's end, without noise.

        Returns the last nodes, their algebraic states, and the residuals on the way. They are NaN
        where the model has no solution.
        """
        algebraic = np.tile(window.algebraic[first], (len(nodes), 1))
        values = self._values(nodes)[:, None].repeat(len(window.readings), axis=1)
        rows = np.ascontiguousarray(self._rows(window, values)[:, first:])
        ends = self._model.advance(self._states(nodes, algebraic), rows, loose=True)[0]
        padded_ends = np.concatenate([ends[:, :1].repeat(first, axis=1), ends], axis=1)
        expected = self._outputs.values.each(self._points(window, padded_ends, values))
        readings = np.where(np.isfinite(window.readings), window.readings, expected)
        differential, algebraic = np.split(ends[:, -1], [self.count], axis=1)
        last = np.hstack([differential, values[:, 0]]) / self.scale
        return last, algebraic, ((readings - expected) / self._noise)[:, first:]

    @np.errstate(all="ignore")
    def linearise(self, window: Window, at: Trajectory) -> Jacobians | None:
        """None where there are no derivatives."""
        count, outputs, (samples, size) = self.count, self._outputs, at.ends.shape
        transitions = np.tile(np.eye(size), (samples, 1, 1))
        transitions[:, :count, :count] = at.rollout.last_tangents[:, :count, :count]
        following = np.zeros((samples, len(self._model.state_names), size))
        following[:, :count, :count] = np.eye(count)
        if self._instant is not None and at.stages is not None:
            following[:, count:, :count] = self._algebraic_jacobians(self._instant, at)
        by_state = outputs.dense_jacobians(at.points)[..., : len(outputs.states)]
        readings = by_state @ following[:, outputs.states]
        if size > count:
            transitions[:, :count, count:] = self._ends_in_parameters(window, at)
            following[..., count:], readings[..., count:] = self._read_in_parameters(window, at)
        seen: Mask = np.isfinite(window.readings)
        found = Jacobians(
            transitions * self.scale / self.scale[:, None],
            np.where(seen[..., None], readings * self.scale / self._noise[:, None], 0.0),
            following[:, count:] * self.scale,
        )
        return found if all(np.isfinite(each).all() for each in found) else None

    def _algebraic_jacobians(self, instant: Radau, at: Trajectory) -> Array:
        assert at.stages is not None
        count, dae = self.count, instant.dae
        seeds = np.tile(np.eye(dae.size, padded(count)) * dae.mass[:, None], (len(at.rows), 1, 1))
        inputs, watched = np.zeros((1, dae.controls, padded(count))), np.empty(0, dtype=int)
        factors = instant.linearise(at.stages, at.rows)
        return instant.forward_sensitivities(factors, seeds, inputs, watched)[0][:, count:, :count]

    def _varied(self, nodes: Array) -> tuple[Array, Array]:
        """The parameters with each one moved in turn, on a new first axis, and those moves."""
        values = self._values(nodes)
        steps = np.where(values + self._steps > self._adapted.ranges[:, 1], -1, 1) * self._steps
        moves = np.eye(len(self._steps) + 1, len(self._steps), k=-1)[:, None] * steps
        return values + moves, np.where(steps == 0, np.inf, steps)[:, None]

    def _ends_in_parameters(self, window: Window, at: Trajectory) -> Array:
        values, steps = self._varied(at.nodes[:-1])
        starts = np.tile(self._states(at.nodes[:-1], at.algebraic[:-1]), (len(values) - 1, 1))
        rows = self._rows(window, values[1:]).reshape(len(starts), 1, -1)
        guess = np.tile(at.rollout.stages, (len(values) - 1, 1, 1, 1))
        ends = Rollout(self._model, starts, rows, guess=guess).ends
        changes = ends.reshape(len(values) - 1, len(steps), -1) - at.rollout.ends[:, 0]
        found: Array = changes[..., : self.count].transpose(1, 2, 0) / steps
        return found

    def _read_in_parameters(self, window: Window, at: Trajectory) -> tuple[Array, Array]:
        """The derivatives of the whole state, and of the readings."""
        values, steps = self._varied(at.nodes[1:])
        states = np.tile(self._states(at.nodes[1:], at.algebraic[1:]), (len(values), 1, 1))
        if self._instant is not None:
            starts = states.reshape(-1, states.shape[-1])
            rows = self._rows(window, values).reshape(len(starts), 1, -1)
            solved = self._instant.advance(starts, rows)[:, 0, -1].reshape(states.shape)
            states[..., self.count :] = solved[..., self.count :]
        read = self._outputs.values.each(self._points(window, states, values))
        by_state, by_reading = ((x[1:] - x[0]).transpose(1, 2, 0) / steps for x in (states, read))
        return by_state, by_reading
