"""An extended Kalman filter that can also estimate slowly changing parameters."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_number, require_type
from pccopt.arrays import Array, Mask
from pccopt.errors import DataWarning, InputError, RangeWarning, SolveError
from pccopt.estimation.checks import check_model, numbers_by_name, parameter_names
from pccopt.estimation.fallback import HELD_SAMPLES, KEPT_SAMPLES, Fallback
from pccopt.estimation.gate import MOST_REJECTED_IN_A_ROW, Gate
from pccopt.estimation.measurements import Measurements, SensorSet, one_row_of_conditions
from pccopt.estimation.recursion import ESTIMATE_KEYS, Estimate, Prior, Recursion
from pccopt.pickling import Picklable
from pccopt.system.continuous import Model
from pccopt.system.model import DiscreteModel

_GATE = 10.0


def _either(model: DiscreteModel, **names: Any) -> tuple[str, dict[str, Any]]:
    """The name under which an argument was given, and its numbers."""
    given = [name for name, value in names.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} are the same argument; give only {given[0]}")
    name = next(iter(given or names))
    return name, numbers_by_name(model, names[name], name)


class KalmanFilter(Picklable):
    """An extended Kalman filter on a model's exact sensitivities.

    Its estimates keep to the bounds of the states and parameters, and it rejects outliers. A
    `DataWarning` names a sensor that seems dead or stuck, or whose outliers it comes to follow.

    Args:
        model: A system, or a model of a bundled plant.
        sensors: A mapping or Series from each measured quantity, or its name, to the standard
            deviation of its readings. Any variable or expression will do. A bundled plant takes
            `Sensors` too, and has them by default.
        adapt: Parameters to estimate as well, as random walks. `model` then follows them.
        process_noise: For some differential states or adapted parameters, the standard deviation
            of the process noise in one sample, in their own units. On a system it is by default
            0.1 % of a state's size and 0.2 % of a parameter's. A parameter's size is its value or,
            if that is zero, the change that moves a state or a reading by its size.
        initial_std: The same for the error of the initial estimate, by default 3 % and 10 %. The
            initial covariance is diagonal, with the squares of these.
        gate: A reading is rejected if its innovation exceeds this many standard deviations. The
            fourth in a row counts as a true change, unless it is implausible. With `math.inf`,
            every reading is used.
        drift: An older name of `process_noise`.
        doubt: An older name of `initial_std`.

    Attributes:
        sensor_names: The name of each sensor, in the order of the readings. An expression
            without a name is called by its position, as in `sensor 2`.

    Raises:
        InputError: A name is unknown, a standard deviation is not a positive number, or
            an argument is given under both its names.
    """

    def __init__(
        self,
        model: DiscreteModel,
        sensors: SensorSet | Mapping[Any, float] | None = None,
        *,
        adapt: Sequence[Any] = (),
        process_noise: Mapping[Any, float] | None = None,
        initial_std: Mapping[Any, float] | None = None,
        gate: float = _GATE,
        drift: Mapping[Any, float] | None = None,
        doubt: Mapping[Any, float] | None = None,
    ) -> None:
        check_model(model)
        self._nominal = model
        self._measurements = Measurements(model, sensors)
        self.sensors: SensorSet | Mapping[Any, float] = self._measurements.sensors
        self.sensor_names, self._noise = self._measurements.names, self._measurements.noise
        self._outputs = self._measurements.outputs
        self.adapt = parameter_names(model, () if adapt is None else adapt, "adapt")
        self._gate = as_number(gate, "gate", at_least=1, finite=False)
        noise = _either(model, process_noise=process_noise, drift=drift)
        initial = _either(model, initial_std=initial_std, doubt=doubt)
        self._tuning = {"drift": noise[1], "doubt": initial[1]}  # by the keys that runs store
        self._recursion = Recursion(model, self._measurements, self.adapt, noise, initial)
        self.memory: dict[str, Array] = {}
        for name in self.adapt:
            if name not in (*model.equations.parameter_names, *self._outputs.constants):
                text = f"{name} is in no equation and no sensor, so the filter cannot adapt it"
                warnings.warn(text, DataWarning, stacklevel=2)

    def settings(self) -> dict[str, Any]:
        """The sensors and the tuning as text, which a stored run must match to resume."""
        listed = dict(zip(self.sensor_names, self._noise.tolist(), strict=True))
        return {
            "estimator": "KalmanFilter",
            "sensors": repr(listed if isinstance(self.sensors, Mapping) else self.sensors),
            "adapt": ", ".join(self.adapt),
            **{option: repr(given) for option, given in self._tuning.items() if given},
            **({} if self._gate == _GATE else {"gate": repr(self._gate)}),
        }

    def reset(self, state: ArrayLike) -> None:
        """Start from an initial estimate of the state, and from the model's own parameters.

        Args:
            state: One state, in the order of `state_names` or by name.

        Raises:
            InputError: It is not one state of finite numbers.
        """
        checked = self._nominal.checked_state(state)
        if checked.size != checked.shape[-1]:
            raise InputError("state must be one state, not several")
        self.memory = {
            "state": checked.flatten(),
            "parameters": self._nominal.constants(self.adapt),
        }

    def reset_steady(self, conditions: ArrayLike) -> None:
        """Start from what the model takes for the steady state.

        Args:
            conditions: One row of inputs and disturbances, in order or by name.

        Raises:
            SolveError: The model has no steady state there.
        """
        row = one_row_of_conditions(self._nominal, conditions)
        physical = self._nominal.physics.steady_state(row)
        self.reset(self._nominal.for_state(physical).steady_state(row, near=physical))

    @property
    def state(self) -> Array:
        """The estimate. Its algebraic states are those predicted, unless one is read or bounded."""
        if not self.memory:
            raise InputError("call reset with an initial estimate of the state")
        return self.memory["state"]

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates of the adapted parameters."""
        values = self.memory["parameters"] if self.memory else self._nominal.constants(self.adapt)
        return dict(zip(self.adapt, values.tolist(), strict=True))

    @property
    def model(self) -> DiscreteModel:
        """The model with those estimates in it."""
        return self._nominal.with_parameters(**self.parameters) if self.memory else self._nominal

    @property
    def rejected(self) -> dict[str, int]:
        """How many readings of each sensor were rejected as outliers since `reset`."""
        counts = dict.fromkeys(self.sensor_names, 0)
        gate = Gate.of(self.memory, len(self._noise))
        for name, count in zip(self.sensor_names, gate.rejected, strict=True):
            counts[name] += int(count)
        return counts

    def measure(
        self, plant: Model, states: Array, conditions: Array, random: np.random.Generator
    ) -> Array:
        """Simulate the sensors on a plant, with their noise.

        Args:
            plant: The true plant. Its states may differ from those of the filter's model, as each
                sensor is looked up on it by name.
            states: One state of the plant, or a row for each of several.
            conditions: The plant's inputs and disturbances: one row, or one for each state.
            random: Draws the noise.

        Returns:
            A reading for each of `sensor_names`, or a row of them for each state.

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

    def step(self, conditions: ArrayLike, readings: ArrayLike) -> Array:
        """Predict over one sample, then update with the readings at its end.

        Args:
            conditions: One row of inputs and disturbances, in order or by name.
            readings: One for each of `sensor_names`, in order or by name. One that is NaN or
                infinite, or whose name is left out, is missing.

        Returns:
            The new estimate of the state.

        Raises:
            InputError: A name or a shape is wrong, or `reset` was not called.
            SolveError: The model has no solution from the estimate, which then stays as it was.
        """
        row = one_row_of_conditions(self._nominal, conditions)
        values = self._measurements.one_row(readings)
        gate = Gate.of(self.memory, len(values))
        prior, fallback, gate = self._priors(row, values, gate)
        innovations = prior.innovations
        outliers = gate.outliers(innovations, self._gate)
        impossible = self._measurements.impossible(values) & (self._gate < np.inf)
        outliers |= impossible
        usable, changed = np.isfinite(values) & ~outliers, outliers & ~impossible
        changed &= gate.changes(innovations, self._gate)
        changed &= ~gate.implausible(values, prior.residuals / prior.magnitudes)
        is_recent = fallback is not None and fallback.age < HELD_SAMPLES
        persistent = changed & (gate.streak > 0)
        adapts = not (is_recent or persistent.any())
        estimate = self._follow(prior, usable, changed, adapts) if changed.any() else None
        if estimate is None:
            changed[:], adapts = False, not is_recent
            estimate = self._recursion.update(prior, usable, adapts=adapts)[0]
        elif fallback is not None and is_recent:
            fallback = fallback._replace(suspects=fallback.suspects | changed)
        elif persistent.any():
            without = self._recursion.update(prior, usable)[0]
            fallback = Fallback(without, changed, gate.innovation_rms, 0)
            self._warn(
                persistent,
                "the filter had rejected the last readings of {name}, and now takes {value:.6g} "
                "for a true change, where the model expects {expected:.6g}; check the sensor",
                values,
                prior,
            )
        stuck = gate.stuck(values, innovations, _GATE)
        self._warn(
            stuck,
            "{name} keeps reading exactly {value:.6g} where the model expects {expected:.6g}, as "
            "a dead or stuck sensor does; if it is one, pass NaN for it",
            values,
            prior,
        )
        gate = gate.updated(values, innovations, outliers & ~changed, changed, stuck)
        self._warn(
            outliers & (gate.streak == MOST_REJECTED_IN_A_ROW + 1),
            "the filter goes on without the sensor {name}, as no plausible state of the model "
            "explains readings such as {value:.6g}",
            values,
            prior,
        )
        kept = {} if fallback is None else fallback.entries(estimate["state"])
        self.memory = estimate | gate._asdict() | kept
        return self.state

    def _priors(self, row: Array, values: Array, gate: Gate) -> tuple[Prior, Fallback | None, Gate]:
        """The time update of the likelier estimate, the updated fallback, and the gate."""
        recursion = self._recursion
        estimate = {"state": self.state}
        estimate |= {key: self.memory[key] for key in ESTIMATE_KEYS if key in self.memory}
        fallback, other = Fallback.of(self.memory), None
        if fallback is not None and fallback.age < KEPT_SAMPLES:
            with contextlib.suppress(SolveError):
                other = recursion.prior(fallback.estimate, row, values)
        if fallback is None or other is None:
            return recursion.prior(estimate, row, values), None, gate
        with contextlib.suppress(SolveError):
            prior = recursion.prior(estimate, row, values)
            if not fallback.is_likelier(other, prior):
                used = (np.abs(other.innovations) <= self._gate) & ~fallback.suspects
                updated = recursion.update(other, used)[0]
                return prior, fallback._replace(estimate=updated, age=fallback.age + 1), gate
        return other, None, gate._replace(innovation_rms=fallback.innovation_rms)

    def _follow(self, prior: Prior, usable: Mask, changed: Mask, adapts: bool) -> Estimate | None:
        """The estimate after a true change, or None if the model cannot follow it."""
        found = self._recursion.update_after_jump(prior, usable, changed, adapts=adapts)
        if found is None:
            return None
        if beyond := [self._nominal.state_names[i] for i in np.flatnonzero(found[1])]:
            text = f"the readings put {', '.join(beyond)} beyond the bounds that estimates keep to"
            warnings.warn(text, RangeWarning, stacklevel=3)
        return found[0]

    def _warn(self, sensors: Mask, text: str, values: Array, prior: Prior) -> None:
        for i in np.flatnonzero(sensors):
            name, expected = self.sensor_names[i], prior.prediction.readings[i]
            message = text.format(name=name, value=values[i], expected=expected)
            warnings.warn(message, DataWarning, stacklevel=3)
