"""An extended Kalman filter that can also follow drifting parameters."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_numbers
from pccopt.errors import InputError, SolveError, suggest
from pccopt.numerics.arrays import Array
from pccopt.numerics.newton import solve_linear
from pccopt.numerics.portable import Portable
from pccopt.system.model import DiscreteModel, Model
from pccopt.system.outputs import Outputs
from pccopt.system.rollout import one_step


class SensorSet(Protocol):
    """Sensors that depend on the model that they are fitted to."""

    def noises(self, model: Any) -> Sequence[tuple[Any, float]]:
        """Each measured quantity, with the standard deviation of its readings."""

    def read(self, model: Any, states: Array, random: np.random.Generator) -> Array: ...


class KalmanFilter(Portable):
    """An extended Kalman filter on a model's exact sensitivities.

    Args:
        model: A system, or a model of a bundled plant.
        sensors: A mapping from each measured quantity, or its name, to the standard deviation of
            its readings. Any variable or expression will do. A bundled plant takes `Sensors`
            too, and has them by default.
        adapt: Parameters to estimate as well, as random walks. `model` then follows them.
        drift: For some differential states or adapted parameters, the standard deviation of what
            the model misses in one sample. On a system it is by default 0.1 % of a state's scale
            and 0.2 % of a parameter.
        doubt: The same for the error of the first guess, by default 3 % and 10 %.

    Attributes:
        sensor_names: What each reading is, in order.
    """

    def __init__(
        self,
        model: DiscreteModel,
        sensors: SensorSet | Mapping[Any, float] | None = None,
        *,
        adapt: Sequence[str] = (),
        drift: Mapping[str, float] | None = None,
        doubt: Mapping[str, float] | None = None,
    ) -> None:
        sensors = sensors or getattr(model, "default_sensors", lambda: None)()
        if not sensors:
            raise InputError("give the filter its sensors, as a mapping from quantities to noises")
        self._nominal, self.sensors = model, sensors
        self.adapt = (adapt,) if isinstance(adapt, str) else tuple(adapt)
        self._tuning = {"drift": dict(drift or {}), "doubt": dict(doubt or {})}
        self._count = count = len(model.differential_names)
        noises = sensors.items() if isinstance(sensors, Mapping) else sensors.noises(model)
        measured = [
            (name, expression, noise)
            for number, (quantity, noise) in enumerate(noises, 1)
            for name, expression in model.equations.quantities(quantity, f"sensor {number}").items()
        ]
        self.sensor_names = tuple(name for name, _, _ in measured)
        self._outputs = Outputs(model.equations, [expression for _, expression, _ in measured])
        self._noise = as_numbers([noise for _, _, noise in measured], "the sensors' noises")
        if not ((self._noise > 0) & np.isfinite(self._noise)).all():
            raise InputError("sensor noise must be positive")
        self._ranges = np.array([model.parameter_range(key) for key in self.adapt]).reshape(-1, 3)
        self._scale = np.concatenate([model.state_scale[:count], self._ranges[:, 2]])
        usual = model.uncertainty()
        self._amounts = usual.amounts
        self._drift = self._covariance(usual.state_drift, usual.parameter_drift, "drift")
        self._doubt = self._covariance(usual.of_states, usual.of_parameters, "doubt")
        self.memory: dict[str, Array] = {}
        self._at_reset: dict[str, Array] = {}

    def _covariance(self, of_states: Array, of_parameters: float, option: str) -> Array:
        names = (*self._nominal.differential_names, *self.adapt)
        deviations = np.append(of_states, np.full(len(self.adapt), of_parameters))
        for name, given in self._tuning[option].items():
            if name not in names:
                raise InputError(
                    f"{option}: {name!r} is not estimated; {suggest(str(name), names)}"
                )
            if not 0 <= given < np.inf:
                raise InputError(f"the {option} of {name} must be finite and not negative")
            deviations[names.index(name)] = given / self._scale[names.index(name)]
        return np.diag(deviations**2)

    def settings(self) -> dict[str, Any]:
        listed = dict(zip(self.sensor_names, self._noise.tolist(), strict=True))
        return {
            "estimator": "KalmanFilter",
            "sensors": repr(listed if isinstance(self.sensors, Mapping) else self.sensors),
            "adapt": ", ".join(self.adapt),
            **{option: repr(given) for option, given in self._tuning.items() if given},
        }

    def reset(self, state: ArrayLike) -> None:
        """Start from this guess of the state, and from the model's own parameters."""
        self._at_reset = {
            "state": self._nominal.checked_state(state).copy(),
            "parameters": self._nominal.constants(self.adapt),
            "covariance": self._doubt.copy(),
        }
        self.restart()

    def restart(self) -> None:
        """For closed loops: undo every step since the last `reset`. Without one, hold nothing."""
        self.memory = {key: value.copy() for key, value in self._at_reset.items()}

    def reset_steady(self, conditions: ArrayLike) -> None:
        """Start from what the model takes for the steady state under these conditions."""
        physical = self._nominal.physics.steady_state(conditions)
        self.reset(self._nominal.for_state(physical).steady_state(conditions, near=physical))

    @property
    def state(self) -> Array:
        """The estimate. Unless a sensor reads them, its algebraic states are those predicted."""
        if not self.memory:
            raise InputError("call reset with a first guess of the state")
        return self.memory["state"]

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates of the adapted parameters."""
        return dict(zip(self.adapt, self.memory["parameters"].tolist(), strict=True))

    @property
    def model(self) -> DiscreteModel:
        """The model with those estimates in it."""
        return self._nominal.with_parameters(**self.parameters) if self.memory else self._nominal

    def measure(
        self, plant: Model, states: Array, conditions: Array, random: np.random.Generator
    ) -> Array:
        """What the sensors would read of a plant with the same states, a row for each state."""
        if not isinstance(self.sensors, Mapping):
            return self.sensors.read(plant, states, random)
        true = self._outputs.values.each(plant.output_points(self._outputs, states, conditions))
        return true + self._noise * random.normal(size=true.shape)

    def step(self, conditions: ArrayLike, readings: ArrayLike) -> Array:
        """Advance one sample, then weigh the readings at its end. NaN marks one that is missing."""
        readings, count = np.atleast_1d(as_numbers(readings, "the readings")), self._count
        if readings.shape != self._noise.shape:
            raise InputError(f"expected {len(self._noise)} readings, not {readings.size}")
        state, transition, expected, slopes, following = self._predict(
            self._nominal.checked_conditions(conditions).ravel()
        )
        covariance = transition @ self.memory["covariance"] @ transition.T + self._drift

        seen = np.isfinite(readings)
        sensed = slopes[seen] * self._scale / self._noise[seen, None]
        shared = sensed @ covariance
        spread = shared @ sensed.T + np.eye(len(sensed))
        gain = np.linalg.solve(spread, shared).T
        change = self._scale * (gain @ ((readings - expected) / self._noise)[seen])
        covariance -= gain @ spread @ gain.T
        predicted = state[self._amounts]
        state += following @ change[:count]
        state[self._amounts] = np.maximum(state[self._amounts], 0.1 * predicted)
        self.memory = {
            "state": state,
            "parameters": np.clip(self.memory["parameters"] + change[count:], *self._ranges.T[:2]),
            "covariance": (covariance + covariance.T) / 2,
        }
        return state

    def _predict(self, conditions: Array) -> tuple[Array, ...]:
        """The next state, the scaled transition, and the expected readings with their derivatives.

        Last comes the derivative of the whole state in its differential part.
        """
        count, extra, model = self._count, len(self.adapt), self._nominal.for_state(self.state)
        start, nudges, outputs = self.state, 1e-5 * self._ranges[:, 2], self._outputs
        values = self.memory["parameters"] + nudges * np.eye(extra + 1, extra, k=-1)
        varied = dict(zip(self.adapt, values.T, strict=True))
        rows = model.dae_parameters(np.tile(conditions, (extra + 1, 1)), varied)
        state, by_start = one_step(model, start, rows[0])
        ends = state[None]
        if extra:
            ends = model.advance(np.tile(start, (extra + 1, 1)), rows[:, None])[0][:, 0]
        transition = np.eye(count + extra)
        transition[:count] = np.hstack(
            [by_start[:count, :count], (ends[1:] - ends[0])[:, :count].T / nudges]
        )
        following = self._following(state, rows[0])
        points = model.output_points(outputs, ends, conditions, varied)
        expected = outputs.values.each(points)
        by_state = (
            outputs.dense_slopes(points[0])[:, : len(outputs.states)] @ following[outputs.states]
        )
        direct = (expected[1:] - expected[0]).T / nudges - by_state @ transition[:count, count:]
        slopes = np.hstack([by_state, direct])
        if not all(np.isfinite(each).all() for each in (transition, expected, slopes)):
            raise SolveError("the estimator's model has no solution from its estimate")
        return (
            state,
            transition * self._scale / self._scale[:, None],
            expected[0],
            slopes,
            following,
        )

    def _following(self, state: Array, row: Array) -> Array:
        """The algebraic part is worked out only if a sensor needs it."""
        count, dae = self._count, self._nominal.equations.dae
        following = np.eye(len(state), count)
        if (self._outputs.states >= count).any():
            algebraic = dae.linearise(state, row)[1][count:]
            solved = solve_linear(
                algebraic[:, count:], -algebraic[:, :count].toarray(), dae.scale[count:]
            )
            following[count:] = np.nan if solved is None else solved
        return following
