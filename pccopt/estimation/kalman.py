"""Sensors, and an extended Kalman filter that can also follow drifting parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pccopt.errors import InputError, SolveError
from pccopt.numerics.arrays import Array
from pccopt.plant.parameters import parameter_range
from pccopt.system.rollout import Rollout
from pccopt.voyage.models import PhysicalModel, checked_conditions

DRIFTING = ("active_amine_fraction", "wetted_area_factor")
_OUTLET_CO2 = "absorber.gas_concentration.CO2.1"
# Standard deviations. Those of states are in units of each state's typical scale.
_INITIAL_STATE, _STATE_NOISE_PER_ROOT_HOUR = 0.03, 2e-3
_FAST_STATE_NOISE = 2e-3
# These states barely move, and a filter that moved them would leave the networks' training range.
_MOBILITY: dict[tuple[str, ...], float] = {
    ("liquid_concentration", "N2"): 0.0,
    ("gas_concentration", "N2"): 0.0,
    ("liquid_concentration", "MEA"): 0.001,
    ("liquid_concentration", "H2O"): 0.05,
}
_INITIAL_PARAMETER, _PARAMETER_NOISE_PER_ROOT_HOUR = 0.03, 0.02


@dataclass(frozen=True, kw_only=True)
class Sensors:
    """Noisy readings of states, each lost with probability `dropout`.

    By default: five liquid temperatures in each column, both top gas temperatures, both sides of
    the exchanger, the reboiler, and the CO2 in the treated gas. Noises are standard deviations.
    """

    states: tuple[str, ...] | None = None
    temperature_noise_K: float = 0.2
    concentration_noise_kmol_per_m3: float = 5e-6
    dropout: float = 0.05

    def __post_init__(self) -> None:
        if not (self.temperature_noise_K > 0 and self.concentration_noise_kmol_per_m3 > 0):
            raise InputError("sensor noise must be positive")
        if not 0 <= self.dropout <= 1:
            raise InputError(f"dropout is a probability, not {self.dropout}")

    def names(self, layers: int) -> tuple[str, ...]:
        if self.states is not None:
            return tuple(self.states)
        fitted = np.unique(np.linspace(1, layers, 5).round().astype(int))
        names = []
        for column in ("absorber", "desorber"):
            names += [f"{column}.liquid_temperature.{n}" for n in fitted]
            names.append(f"{column}.gas_temperature.1")
        exchanger = ("exchanger.tube_temperature", "exchanger.shell_temperature")
        return (*names, *exchanger, "reboiler.temperature", _OUTLET_CO2)

    def noise(self, layers: int) -> Array:
        thermal = ["temperature" in name for name in self.names(layers)]
        return np.where(thermal, self.temperature_noise_K, self.concentration_noise_kmol_per_m3)

    def read(self, model: Any, states: Array, random: np.random.Generator) -> Array:
        """A row of readings for each state, with NaN for those that dropped out."""
        layers = model.parameters.layers
        true = states[..., [model.index(name) for name in self.names(layers)]]
        readings = true + self.noise(layers) * random.normal(size=true.shape)
        return np.where(random.random(true.shape) < self.dropout, np.nan, readings)


class KalmanFilter:
    """An extended Kalman filter on a model's exact sensitivities.

    The plant parameters named in `adapt` are estimated too, as random walks, and `model` follows.
    """

    def __init__(
        self, model: PhysicalModel, sensors: Sensors | None = None, *, adapt: Sequence[str] = ()
    ) -> None:
        self._nominal, self.sensors, self.adapt = model, sensors or Sensors(), tuple(adapt)
        self._count = count = model.equations.dae.differential
        names = self.sensors.names(model.parameters.layers)
        self._measured = np.array([model.index(name) for name in names])
        if (self._measured >= count).any():
            raise InputError("sensors can read differential states only")
        self._ranges = np.array(
            [parameter_range(model.parameters, key) for key in self.adapt]
        ).reshape(-1, 3)
        self._scale = np.concatenate([model.equations.dae.scale[:count], self._ranges[:, 2]])
        kinds = model.state_names[:count]
        self._amounts = np.flatnonzero(["concentration" in name for name in kinds])
        moving = np.array([_MOBILITY.get(tuple(name.split(".")[1:3]), 1.0) for name in kinds])
        fast = np.array([".liquid_" not in name for name in kinds])
        root_hours = np.sqrt(model.sample_s / 3600)
        of_states = moving * np.where(
            fast, _FAST_STATE_NOISE, _STATE_NOISE_PER_ROOT_HOUR * root_hours
        )
        ones = np.ones(len(self.adapt))
        self._drift = np.diag(
            np.append(of_states, _PARAMETER_NOISE_PER_ROOT_HOUR * root_hours * ones) ** 2
        )
        self._doubt = np.diag(np.append(_INITIAL_STATE * moving, _INITIAL_PARAMETER * ones) ** 2)
        self._noise = (
            self.sensors.noise(model.parameters.layers) / self._scale[self._measured]
        ) ** 2
        self.memory: dict[str, Array] = {}

    def settings(self) -> dict[str, Any]:
        return {
            "estimator": "KalmanFilter",
            "sensors": repr(self.sensors),
            "adapt": ", ".join(self.adapt),
        }

    def reset(self, state: ArrayLike) -> None:
        """Start from this guess of the state, and from the model's own parameters."""
        self.memory = {
            "state": self._nominal.checked_state(state).copy(),
            "parameters": np.array([getattr(self._nominal.parameters, key) for key in self.adapt]),
            "covariance": self._doubt.copy(),
        }

    def reset_steady(self, conditions: ArrayLike) -> None:
        """Start from what the model takes for the steady state under these conditions."""
        physical = self._nominal.physics.steady_state(conditions)
        self.reset(self._nominal.for_state(physical).steady_state(conditions, near=physical))

    @property
    def state(self) -> Array:
        if not self.memory:
            raise InputError("call reset with a first guess of the state")
        return self.memory["state"]

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.adapt, self.memory["parameters"].tolist(), strict=True))

    @property
    def model(self) -> PhysicalModel:
        return self._nominal.with_parameters(**self.parameters) if self.memory else self._nominal

    def step(self, conditions: ArrayLike, readings: ArrayLike) -> Array:
        """Advance one sample, then weigh the readings at its end. NaN marks one that is missing."""
        readings, count = np.asarray(readings, dtype=float), self._count
        if readings.shape != self._measured.shape:
            raise InputError(f"expected {len(self._measured)} readings, not {readings.size}")
        state, transition = self._predict(checked_conditions(conditions))
        covariance = transition @ self.memory["covariance"] @ transition.T + self._drift

        seen = np.isfinite(readings)
        where = self._measured[seen]
        surprise = (readings[seen] - state[where]) / self._scale[where]
        spread = covariance[np.ix_(where, where)] + np.diag(self._noise[seen])
        gain = np.linalg.solve(spread, covariance[where]).T
        change = self._scale * (gain @ surprise)
        covariance -= gain @ spread @ gain.T
        predicted = state[self._amounts]
        state[:count] += change[:count]
        state[self._amounts] = np.maximum(state[self._amounts], 0.1 * predicted)
        self.memory = {
            "state": state,
            "parameters": np.clip(self.memory["parameters"] + change[count:], *self._ranges.T[:2]),
            "covariance": (covariance + covariance.T) / 2,
        }
        return state

    def _predict(self, conditions: Array) -> tuple[Array, Array]:
        """The next state, and the scaled derivative of states and parameters in themselves."""
        count, extra, model = self._count, len(self.adapt), self._nominal.for_state(self.state)
        start, nudges = self.state, 1e-5 * self._ranges[:, 2]
        values = self.memory["parameters"] + nudges * np.eye(extra + 1, extra, k=-1)
        varied = dict(zip(self.adapt, values.T, strict=True))
        rows = model.dae_parameters(np.tile(conditions, (extra + 1, 1)), **varied)
        step = Rollout(model, start, rows[:1], np.zeros(1, dtype=int))
        transition = np.eye(count + extra)
        transition[:count, :count] = step.transition(0)[:count, :count]
        if extra:
            ends, _ = model.advance(np.tile(start, (extra + 1, 1)), rows)
            transition[:count, count:] = (ends[1:] - ends[0])[:, :count].T / nudges
        if not np.isfinite(transition).all():
            raise SolveError("the estimator's model has no solution from its estimate")
        return step.states[1].copy(), transition * self._scale / self._scale[:, None]
