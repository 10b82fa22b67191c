"""A model's course through a log: first guessed, then fitted in rounds."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.errors import InputError, SolveError, suggest
from pccopt.estimation.marquardt import Objective, minimise
from pccopt.estimation.sensor_log import SensorLog
from pccopt.estimation.shooting import Path, Piece, Segments
from pccopt.estimation.trainable_model import Opened
from pccopt.system.model import DiscreteModel

# A slow error is mostly the model's own, so no more readings than this count as one.
_MOST_REPEATS = 10.0
_KNOWN = 1e-5
_NO_WEIGHTS = np.empty(0, dtype=int)


class Round(NamedTuple):
    """The segments' length, their gaps in sizes of the states, and the most trial steps.

    Without `slack` the gaps are what the model's filter allows for. Without `hidden`, the networks'
    first layers stay as they are.
    """

    length: int
    slack: float | None
    trials: int
    hidden: bool = True


def deviations(errors: Array) -> Array:
    """The RMS of each column, with outliers drawn in. NaN for one without a value."""
    found = np.full(errors.shape[-1], np.nan)
    for sensor, column in enumerate(np.abs(errors.reshape(-1, len(found)).T)):
        if len(sizes := column[np.isfinite(column)]):
            found[sensor] = np.sqrt(np.mean(np.minimum(sizes, 3 * np.percentile(sizes, 80)) ** 2))
    return found


def _repeats(errors: Array, noise: Array) -> Array:
    found = np.ones(len(noise))
    for sensor, column in enumerate(np.clip(errors / noise, -3, 3).reshape(-1, len(noise)).T):
        own = column[np.isfinite(column)]
        lagged = float(np.clip(own[1:] @ own[:-1] / (own @ own + 1e-300), 0, 0.99))
        found[sensor] = min((1 + lagged) / (1 - lagged), _MOST_REPEATS)
    return found


class Course:
    """The weights, and a state for each row of the log. `centres` are the priors of the starts."""

    def __init__(
        self, opened: Opened, log: SensorLog, known: Sequence[Mapping[str, float]] = ()
    ) -> None:
        self.opened, self.log, model = opened, log, opened.model
        self.weights, self.damping = np.zeros(opened.size), 1.0
        self._last: tuple[list[bytes], Path] | None = None
        self.states = np.zeros((len(log.readings), opened.dae.size))
        self._count, self._stable = len(model.differential_names), model.known_stable
        lower, upper = model.equations.dae.bounds
        inside = 1e-3 * model.state_scale
        self._measured = np.clip(log.measured_states(), lower + inside, upper - inside)
        self._known = np.full((len(log.readings), self._count), np.nan)
        for episode, values in zip(log.episodes, known, strict=False):
            for name, value in values.items():
                if name not in model.differential_names or not np.isfinite(value):
                    hint = suggest(str(name), model.differential_names)
                    raise InputError(f"a start takes numbers for states, not {name!r}; {hint}")
                self._known[episode.first, model.index(name)] = value
        spread = np.nan_to_num(deviations(log.readings - np.nanmedian(log.readings, axis=0)))
        self._least_noise = 1e-4 * spread + 1e-8 * np.nan_to_num(deviations(log.readings)) + 1e-100
        self.sizes = model.state_scale[: self._count]
        if not self._stable:
            largest = np.nan_to_num(np.fmax.reduce(np.abs(self._measured[:, : self._count])))
            self.sizes = np.where(largest > 0, largest, self.sizes)
        self.centres = self.states[:, : self._count].copy()

    def segments(self, pieces: Sequence[Piece], length: int) -> Segments:
        return Segments(self.opened, self.log.plain, self.log.readings, pieces, length)

    def settle(self, model: DiscreteModel) -> None:
        """Expect each episode to begin where a fit of this model would start it."""
        size, near = len(model.state_names), None
        for first, _ in self.log.episodes:
            before = self.states[first, :size]
            with contextlib.suppress(SolveError):  # then the nearest start so far must do
                given = (self._measured[first], self.log.conditions[first])
                near = model.start_of_log(*given, before if before.any() else near)
            self.states[first, :size] = model.first_guess() if near is None else near
        self.follow_readings()

    def guess(self, length: int) -> Array:
        """Simulate each segment from where the one before it ended, a few times over.

        Returns what the sensors then read.
        """
        self.settle(self.opened.model)
        for first, last in self.log.episodes:
            self.states[first : last + 1] = self.states[first]
        segments = self.segments(self.log.episodes, length)
        for _ in range(3 if segments.continues.any() else 1):
            self.follow_readings()
            path = self._path(segments)
            self._keep(segments, path, ends=True)
        self.follow_readings()
        predicted: Array = (path.errors + segments.readings)[segments.real]
        return predicted

    def follow_readings(self) -> None:
        """Where a model may be far off or unstable, its readings are the better guess."""
        if not self._stable:
            np.copyto(
                self.states[:, : len(self._measured.T)],
                self._measured,
                where=np.isfinite(self._measured),
            )
        np.copyto(self.states[:, : self._count], self._known, where=np.isfinite(self._known))
        self.centres = self.states[:, : self._count].copy()

    def _keep(self, segments: Segments, path: Path, *, ends: bool = False) -> None:
        solved = segments.real & np.isfinite(path.ends).all(axis=-1)
        self.states[segments.rows[solved] + 1] = path.ends[solved]
        if not ends:
            self.weights, self.states[segments.firsts] = path.weights, path.starts

    def objective(
        self, segments: Segments, path: Path, slack: float | None, free: Indices, spreads: Array
    ) -> Objective:
        noise = np.fmax(deviations(path.errors), self._least_noise)
        usual = self.opened.model.uncertainty()
        gaps = usual.state_drift * np.sqrt(segments.lengths.max()) if slack is None else slack
        first = 3 * usual.of_states if self._stable else np.ones(self._count)
        allowed = np.where(segments.continues[:, None], gaps, first)
        allowed[np.isfinite(self._known[segments.firsts])] = _KNOWN
        return Objective(
            segments, noise, _repeats(path.errors, noise), self.sizes,
            self.centres[segments.firsts], np.maximum(allowed, _KNOWN), free, spreads,
        )  # fmt: skip

    def fit(
        self,
        pieces: Sequence[Piece],
        step: Round,
        free: Indices = _NO_WEIGHTS,
        spreads: Array | None = None,
        tick: Callable[[], object] = lambda: None,
    ) -> tuple[Segments, Path, Array]:
        """One round. Returns its path, and the covariance of the free weights."""
        segments = self.segments(pieces, step.length)
        path = self._path(segments)
        priors = np.empty(0) if spreads is None else spreads
        objective = self.objective(segments, path, step.slack, free, priors)
        damping = min(max(self.damping, 1e-3), 1e3)
        path, covariance, self.damping = minimise(objective, path, step.trials, damping, tick)
        self._keep(segments, path)
        self._last = (self._key(segments), path)
        return segments, path, covariance

    def _key(self, segments: Segments) -> list[bytes]:
        parts = (segments.firsts, segments.lengths, self.weights, self.states[segments.firsts])
        return [part.tobytes() for part in parts]

    def _path(self, segments: Segments) -> Path:
        """A round mostly begins on the path where the one before it ended."""
        if self._last is None or self._last[0] != self._key(segments):
            path = segments.simulate(self.weights, self.states[segments.firsts])
            self._last = (self._key(segments), path)
        return self._last[1]

    def longest_sound(self, pieces: Sequence[Piece], known: int, wanted: int) -> int:
        """The wanted length of segments, unless the model runs away in it."""
        found = []
        for length in (known, wanted):
            segments = self.segments(pieces, length)
            path = self._path(segments)
            found.append(
                (unsolved(segments, path), np.fmax(deviations(path.errors), self._least_noise))
            )
        spread = deviations(self.log.readings - np.nanmedian(self.log.readings, axis=0))
        strays = (found[1][1] > np.fmax(3 * found[0][1], 0.5 * spread)).any()
        return known if strays or found[1][0] > found[0][0] else wanted


def unsolved(segments: Segments, path: Path) -> int:
    """In how many samples the equations had no solution."""
    return int((segments.real & ~np.isfinite(path.ends).all(axis=-1)).sum())
