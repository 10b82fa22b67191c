"""What the Kalman filter and the moving-horizon estimator share: sensors, tuning and memory."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_number, require_type
from pccopt.arrays import Array, Mask
from pccopt.display import Displayed, assignments, listed
from pccopt.errors import DataWarning, InputError
from pccopt.estimation.adapted import Adapted
from pccopt.estimation.checks import check_model, numbers_by_name
from pccopt.estimation.gate import MOST_REJECTED_IN_A_ROW, Gate
from pccopt.estimation.measurements import Measurements, SensorSet
from pccopt.estimation.recursion import ESTIMATE_KEYS, Estimate, Prior, Recursion
from pccopt.pickling import Picklable
from pccopt.system.continuous import Model
from pccopt.system.model import DiscreteModel

GATE = 10.0


def _either(model: DiscreteModel, **names: Any) -> tuple[str, dict[str, Any]]:
    """The name under which an argument was given, and its numbers."""
    given = [name for name, value in names.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} are the same argument; give only {given[0]}")
    name = next(iter(given or names))
    return name, numbers_by_name(model, names[name], name)


class SensorEstimator(Displayed, Picklable):
    """The base class of both estimators. `KalmanFilter` documents the arguments."""

    _kind: str

    def __init__(
        self,
        model: DiscreteModel,
        sensors: SensorSet | Mapping[Any, float] | None = None,
        *,
        adapt: Sequence[Any] = (),
        process_noise: Mapping[Any, float] | None = None,
        initial_std: Mapping[Any, float] | None = None,
        gate: float = GATE,
        drift: Mapping[Any, float] | None = None,
        doubt: Mapping[Any, float] | None = None,
    ) -> None:
        check_model(model)
        self._nominal = model
        self._measurements = Measurements(model, sensors)
        self.sensors: SensorSet | Mapping[Any, float] = self._measurements.sensors
        self.sensor_names, self._noise = self._measurements.names, self._measurements.noise
        self._outputs = self._measurements.outputs
        self._adapted = Adapted(model, adapt)
        self.adapt = self._adapted.names
        self._gate = as_number(gate, "gate", at_least=1, finite=False)
        noise = _either(model, process_noise=process_noise, drift=drift)
        initial = _either(model, initial_std=initial_std, doubt=doubt)
        self._tuning = {"drift": noise[1], "doubt": initial[1]}  # by the keys that runs store
        self._recursion = Recursion(model, self._measurements, self._adapted, noise, initial)
        self.memory: dict[str, Array] = {}
        for name in self.adapt:
            if name in self._adapted.columns:
                continue
            if name not in (*model.equations.parameter_names, *self._outputs.constants):
                text = f"{name} is in no equation and no sensor, so the filter cannot adapt it"
                warnings.warn(text, DataWarning, stacklevel=2)

    def settings(self) -> dict[str, Any]:
        """The sensors and the tuning as text, which a stored run must match to resume."""
        noises = dict(zip(self.sensor_names, self._noise.tolist(), strict=True))
        return {
            "estimator": self._kind,
            "sensors": repr(noises if isinstance(self.sensors, Mapping) else self.sensors),
            "adapt": ", ".join(self.adapt),
            **{option: repr(given) for option, given in self._tuning.items() if given},
            **({} if self._gate == GATE else {"gate": repr(self._gate)}),
        }

    def reset(self, state: ArrayLike) -> None:
        """Set the initial state estimate, and return the adapted quantities to the model's values.

        Args:
            state: The initial estimate, with shape (states,) in the order of the model's
                `state_names`, or a mapping by name.

        Raises:
            InputError: `state` is not a single state of finite numbers.
        """
        checked = self._nominal.checked_state(state)
        if checked.size != checked.shape[-1]:
            raise InputError("state must be one state, not several")
        self.memory = {
            "state": checked.flatten(),
            "parameters": self._adapted.nominal(),
        }

    def reset_steady(self, conditions: ArrayLike) -> None:
        """Set the initial state estimate to a steady state of the model.

        Args:
            conditions: The inputs and disturbances at that steady state, with shape (inputs +
                disturbances,), or a mapping by name.

        Raises:
            InputError: A name or the shape is wrong.
            SolveError: No steady state was found for these inputs and disturbances.
        """
        row = self._adapted.one_row(conditions, self._adapted.nominal())
        physical = self._nominal.physics.steady_state(row)
        self.reset(self._nominal.for_state(physical).steady_state(row, near=physical))

    @property
    def state(self) -> Array:
        """The current state estimate, with shape (states,).

        The algebraic states keep their predicted values, unless one of them is measured or bounded.
        Reading it before `reset` raises `InputError`.
        """
        if not self.memory:
            raise InputError("call reset with an initial estimate of the state")
        return self.memory["state"]

    @property
    def parameters(self) -> dict[str, float]:
        """The current estimate of each adapted parameter, by name."""
        found = zip(self.adapt, self._adapted_values().tolist(), strict=True)
        return {name: value for name, value in found if name not in self._adapted.columns}

    @property
    def disturbances(self) -> dict[str, float]:
        """The current estimate of each adapted disturbance, by name.

        A closed loop uses these values as the controller's forecast.
        """
        found = zip(self.adapt, self._adapted_values().tolist(), strict=True)
        return {name: value for name, value in found if name in self._adapted.columns}

    @property
    def model(self) -> DiscreteModel:
        """The model, with the adapted parameters set to their current estimates."""
        return self._nominal.with_parameters(**self.parameters) if self.memory else self._nominal

    @property
    def rejected(self) -> dict[str, int]:
        """The number of measurements rejected as outliers since `reset`, by sensor name."""
        counts = dict.fromkeys(self.sensor_names, 0)
        gate = Gate.of(self.memory, len(self._noise))
        for name, count in zip(self.sensor_names, gate.rejected, strict=True):
            counts[name] += int(count)
        return counts

    def measure(
        self, plant: Model, states: Array, conditions: Array, random: np.random.Generator
    ) -> Array:
        """Simulate noisy measurements of a plant.

        Args:
            plant: The true plant. Its states may differ from those of the estimator's model,
                because each sensor is looked up by name.
            states: The plant's state, with shape (states,) or (samples, states).
            conditions: The plant's inputs and disturbances: one row, or one row for each state.
            random: The generator of the measurement noise.

        Returns:
            The measurements in the order of `sensor_names`, with shape (sensors,) or (samples,
            sensors).

        Raises:
            InputError: The plant lacks a measured quantity, or a shape is wrong.
        """
        require_type(plant, Model, "plant", "a pccopt.System or a model of a bundled plant")
        require_type(random, np.random.Generator, "random", "a NumPy Generator")
        states = plant.checked_state(states)
        if not isinstance(self.sensors, Mapping):
            return self.sensors.read(plant, states, random)
        outputs = self._measurements.outputs_on(plant)
        points = plant.output_points(outputs, states, plant.checked_conditions(conditions))
        true = outputs.values.each(points)
        return true + self._noise * random.normal(size=true.shape)

    def _facts(self) -> dict[str, Any]:
        adapted = assignments(self.parameters | self.disturbances)
        return {"sensors": listed(self.sensor_names), "adapted": adapted}

    def _estimate(self) -> Estimate:
        estimate = {"state": self.state}
        return estimate | {key: self.memory[key] for key in ESTIMATE_KEYS if key in self.memory}

    def _row(self, conditions: ArrayLike) -> Array:
        return self._adapted.one_row(conditions, self._adapted_values())

    def _adapted_values(self) -> Array:
        return self.memory["parameters"] if self.memory else self._adapted.nominal()

    def _screened(self, gate: Gate, prior: Prior, values: Array) -> tuple[Mask, Mask]:
        """The readings beyond the gate, and those of them that a true change could explain."""
        impossible = self._measurements.impossible(values) & (self._gate < np.inf)
        outliers = gate.outliers(prior.innovations, self._gate) | impossible
        implausible = gate.implausible(values, prior.residuals / prior.magnitudes)
        return outliers, outliers & ~impossible & ~implausible

    def _gate_after(
        self, gate: Gate, prior: Prior, values: Array, outliers: Mask, changed: Mask
    ) -> Gate:
        """Update the gate, and warn of sensors that seem faulty."""
        stuck = gate.stuck(values, prior.innovations, GATE)
        self._warn(
            stuck,
            "{name} keeps reading exactly {value:.6g} where the model expects {expected:.6g}, as "
            "a dead or stuck sensor does; if it is one, pass NaN for it",
            values,
            prior,
        )
        gate = gate.updated(values, prior.innovations, outliers & ~changed, changed, stuck)
        self._warn(
            outliers & (gate.streak == MOST_REJECTED_IN_A_ROW + 1),
            "the filter continues without the sensor {name}, because no plausible state of the "
            "model explains measurements such as {value:.6g}; check the sensor and its unit",
            values,
            prior,
        )
        return gate

    def _warn_of_change(self, sensors: Mask, values: Array, prior: Prior) -> None:
        self._warn(
            sensors,
            "the filter had rejected the last readings of {name}, and now takes {value:.6g} "
            "for a true change, where the model expects {expected:.6g}; check the sensor",
            values,
            prior,
        )

    def _warn(self, sensors: Mask, text: str, values: Array, prior: Prior) -> None:
        for i in np.flatnonzero(sensors):
            name, expected = self.sensor_names[i], prior.prediction.readings[i]
            message = text.format(name=name, value=values[i], expected=expected)
            warnings.warn(message, DataWarning, stacklevel=4)
