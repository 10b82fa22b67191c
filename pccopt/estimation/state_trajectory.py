"""Estimate the state trajectory over a sensor log, and the weights, by multiple shooting."""

import contextlib
import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Self

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.errors import InputError, SolveError, suggest
from pccopt.estimation.defaults import Round, defaults_of
from pccopt.estimation.least_squares import Outcome, levenberg_marquardt
from pccopt.estimation.noise import autocorrelations, robust_rms, variance_inflation
from pccopt.estimation.sensor_log import SensorLog, Span
from pccopt.estimation.shooting import Segments, Simulation
from pccopt.estimation.shooting_objective import Objective, ShootingIterate
from pccopt.estimation.trainable_model import TrainableModel
from pccopt.system.model import DiscreteModel

# A slow error is mostly the model's own, so no more readings than this count as one.
_MOST_INFLATION = 10.0
# The standard deviation of a state that is known, in its size.
_KNOWN = 1e-5
_TOLERANCE = 1e-2  # in the cost, which is a tenth of a standard deviation from the optimum
_LEAST_PROGRESS = 1e-3  # a share of the cost
_NO_WEIGHTS = np.empty(0, dtype=int)
_NO_PRIORS = np.empty(0)


class Trajectory:
    """The present estimate of the weights, and of the state in each row of the log.

    Attributes:
        prior_means: For each row, the prior of a segment that starts there after a gap.
        variation: The robust standard deviation of each sensor's readings.
    """

    def __init__(
        self, trainable: TrainableModel, log: SensorLog, known: Sequence[Mapping[str, float]] = ()
    ) -> None:
        self.trainable, self.log, model = trainable, log, trainable.model
        self.weights, self.damping = np.zeros(trainable.size), 1.0
        self._cached: tuple[list[bytes], Simulation] | None = None
        self.states = np.zeros((len(log.readings), trainable.dae.size))
        self._count, self.defaults = len(model.differential_names), defaults_of(model)
        lower, upper = model.equations.dae.bounds
        inside = 1e-3 * model.state_scale
        self._measured = np.clip(log.measured_states(), lower + inside, upper - inside)
        self._known = np.full((len(log.readings), self._count), np.nan)
        for first, values in zip(log.firsts, known, strict=False):
            for name, value in values.items():
                if name not in model.differential_names:
                    hint = suggest(str(name), model.differential_names)
                    raise InputError(
                        f"an initial state takes numbers for states, not {name!r}; {hint}"
                    )
                self._known[first, model.index(name)] = value
        self.variation = robust_rms(log.readings - np.nanmedian(log.readings, axis=0))
        least_noise = 1e-4 * self.variation + 1e-8 * robust_rms(log.readings)
        self._least_noise = np.nan_to_num(least_noise) + 1e-100
        self._sizes = model.state_scale[: self._count]
        if not model.equations.dae.fixed_scales:
            largest = np.nan_to_num(np.fmax.reduce(np.abs(self._measured[:, : self._count])))
            self._sizes = np.where(largest > 0, largest, self._sizes)
        self.prior_means = self.states[:, : self._count].copy()

    def with_weights(self, weights: Array) -> Self:
        """An independent copy."""
        other = copy.copy(self)
        other.weights, other.states = weights, self.states.copy()
        return other

    def segments(self, spans: Sequence[Span], length: int) -> Segments:
        return Segments(self.trainable, self.log, spans, length)

    def arguments(self, rows: Indices) -> list[Array]:
        """For each term, its arguments in these rows."""
        states = self.states[rows, : len(self.trainable.model.state_names)]
        return [each.each(states, self.log.dae_rows[rows]) for each in self.trainable.arguments]

    def start_episodes(self, model: DiscreteModel) -> None:
        """Put each episode's initial state where a fit of this model would start it."""
        size, near = len(model.state_names), None
        for first in self.log.firsts:
            before = self.states[first, :size]
            with contextlib.suppress(SolveError):  # then the nearest start so far must do
                given = (self._measured[first], self.log.conditions[first])
                near = model.start_of_log(*given, before if before.any() else near)
            self.states[first, :size] = model.initial_guess() if near is None else near
        self.follow_readings()

    def initial_guess(self, length: int) -> Array:
        """Simulate each segment from the end of the one before, and predict the readings."""
        self.start_episodes(self.trainable.model)
        self.states = self.states[self.log.firsts].repeat(self.log.lengths, axis=0)
        segments = self.segments(self.log.spans, length)
        for _ in range(3 if segments.continues.any() else 1):
            self.follow_readings()
            simulation = self.simulate(segments)
            self._keep_states(segments, simulation)
        self.follow_readings()
        predicted: Array = (simulation.errors + segments.readings)[segments.real]
        return predicted

    def follow_readings(self) -> None:
        """Where a model may be far off or unstable, the readings are the better initial guess."""
        if not self.defaults.steady_start:
            measured = self._measured
            np.copyto(self.states[:, : len(measured.T)], measured, where=np.isfinite(measured))
        np.copyto(self.states[:, : self._count], self._known, where=np.isfinite(self._known))
        self.prior_means = self.states[:, : self._count].copy()

    def _keep_states(self, segments: Segments, simulation: Simulation) -> None:
        solved = segments.real & np.isfinite(simulation.ends).all(axis=-1)
        self.states[segments.rows[solved] + 1] = simulation.ends[solved]

    def _noise(self, simulation: Simulation) -> Array:
        noise: Array = np.fmax(robust_rms(simulation.errors), self._least_noise)
        return noise

    def iterate(
        self, spans: Sequence[Span], step: Round, free: Indices, prior_std: Array
    ) -> ShootingIterate:
        """The present estimate, under an objective whose noise is that of its residuals."""
        segments, usual = self.segments(spans, step.length), self.trainable.model.uncertainty()
        simulation = self.simulate(segments)
        noise = self._noise(simulation)
        inflation = variance_inflation(autocorrelations(np.clip(simulation.errors / noise, -3, 3)))
        between = step.defect_std or usual.state_process_noise * np.sqrt(segments.lengths.max())
        first = 3 * usual.initial_state_std if self.defaults.steady_start else np.ones(self._count)
        defect_std = np.maximum(np.where(segments.continues[:, None], between, first), _KNOWN)
        defect_std[np.isfinite(self._known[segments.firsts])] = _KNOWN
        objective = Objective(
            segments, noise, np.minimum(inflation, _MOST_INFLATION), self._sizes,
            self.prior_means[segments.firsts], defect_std, free, prior_std,
        )  # fmt: skip
        return ShootingIterate(objective, simulation)

    def fit(
        self,
        spans: Sequence[Span],
        step: Round,
        free: Indices = _NO_WEIGHTS,
        prior_std: Array = _NO_PRIORS,
        tick: Callable[[], object] = lambda: None,
    ) -> Outcome[ShootingIterate]:
        """One round, which moves the states and the `free` weights."""
        outcome = levenberg_marquardt(
            self.iterate(spans, step, free, prior_std),
            min(max(self.damping, 1e-3), 1e3),
            step.trials,
            tolerance=_TOLERANCE,
            least_progress=lambda at: _LEAST_PROGRESS * at.cost,
            tick=tick,
        )
        segments, simulation = outcome.best.objective.segments, outcome.best.simulation
        self._keep_states(segments, simulation)
        self.weights, self.states[segments.firsts] = simulation.weights, simulation.starts
        self._cached, self.damping = (self._key(segments), simulation), outcome.damping
        return outcome

    def _key(self, segments: Segments) -> list[bytes]:
        parts = (segments.firsts, segments.lengths, self.weights, self.states[segments.firsts])
        return [part.tobytes() for part in parts]

    def simulate(self, segments: Segments) -> Simulation:
        """From the present estimate. A round mostly begins with the last one's simulation."""
        if self._cached is None or self._cached[0] != self._key(segments):
            simulation = segments.simulate(self.weights, self.states[segments.firsts])
            self._cached = (self._key(segments), simulation)
        return self._cached[1]

    def diverges(self, spans: Sequence[Span], shorter: int, longer: int) -> bool:
        """Whether the model strays from the data, or fails, on longer segments."""
        unsolved, noises = [], []
        for segments in (self.segments(spans, length) for length in (shorter, longer)):
            unsolved.append(segments.unsolved(simulation := self.simulate(segments)))
            noises.append(self._noise(simulation))
        strays = (noises[1] > np.fmax(3 * noises[0], 0.5 * self.variation)).any()
        return bool(strays or unsolved[1] > unsolved[0])
