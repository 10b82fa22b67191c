"""An extended Kalman filter that can also follow drifting parameters."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_number, require_type
from pccopt.errors import DataWarning, InputError, RangeWarning, SolveError
from pccopt.estimation.checks import check_model, numbers_by_name, parameter_names
from pccopt.estimation.covariances import LEAST_SIGNAL_TO_NOISE, Variances, relative_sizes
from pccopt.estimation.gate import MOST_REJECTED_IN_A_ROW, Gate
from pccopt.estimation.measurements import Measurements, SensorSet, one_row_of_conditions
from pccopt.estimation.truncation import short_of, truncated
from pccopt.numerics.arrays import Array, Mask
from pccopt.numerics.newton import solve_linear
from pccopt.numerics.portable import Portable
from pccopt.system.continuous import Model
from pccopt.system.model import DiscreteModel
from pccopt.system.rollout import one_step

_GATE = 10.0
_FINITE_DIFFERENCE_STEP = 1e-5
_PEAK_FORGETTING_FACTOR = 0.99


class _Prediction(NamedTuple):
    """`jacobian` is that of the readings over their noises, in the scaled estimate.

    `transition` is the derivative of the scaled estimate in the one before it.
    `following` is the derivative of the whole state in its differential part.
    """

    state: Array
    transition: Array
    readings: Array
    jacobian: Array
    following: Array


class KalmanFilter(Portable):
    """An extended Kalman filter on a model's exact sensitivities.

    Its estimates keep to the bounds of the states and parameters, and it rejects outliers. A
    `DataWarning` names a sensor that seems dead or stuck.

    Args:
        model: A system, or a model of a bundled plant.
        sensors: A mapping or Series from each measured quantity, or its name, to the standard
            deviation of its readings. Any variable or expression will do. A bundled plant takes
            `Sensors` too, and has them by default.
        adapt: Parameters to estimate as well, as random walks. `model` then follows them.
        drift: The process noise: for some differential states or adapted parameters, the standard
            deviation of what the model misses in one sample. On a system it is by default 0.1 % of
            a state's size and 0.2 % of a parameter.
        doubt: The same for the error of the initial estimate, by default 3 % and 10 %.
        gate: A reading is rejected if its innovation exceeds this many standard deviations. The
            fourth in a row counts as a true change. With `math.inf`, every reading is used.

    Attributes:
        sensor_names: What each reading is, in order.

    Raises:
        InputError: A name is unknown, or a standard deviation is not a positive number.
    """

    def __init__(
        self,
        model: DiscreteModel,
        sensors: SensorSet | Mapping[Any, float] | None = None,
        *,
        adapt: Sequence[Any] = (),
        drift: Mapping[Any, float] | None = None,
        doubt: Mapping[Any, float] | None = None,
        gate: float = _GATE,
    ) -> None:
        check_model(model)
        self._nominal = model
        self._measurements = Measurements(model, sensors)
        self.sensors: SensorSet | Mapping[Any, float] = self._measurements.sensors
        self.sensor_names, self._noise = self._measurements.names, self._measurements.noise
        self._outputs = self._measurements.outputs
        self.adapt = parameter_names(model, () if adapt is None else adapt, "adapt")
        self._gate = as_number(gate, "gate", at_least=1, finite=False)
        self._tuning = {
            option: numbers_by_name(model, given, option)
            for option, given in (("drift", drift), ("doubt", doubt))
        }
        self._count = count = len(model.differential_names)
        self._ranges = np.array([model.parameter_range(key) for key in self.adapt]).reshape(-1, 3)
        self._scale = np.concatenate([model.state_scale[:count], self._ranges[:, 2]])
        usual = model.uncertainty()
        self._amounts = usual.amounts
        names, ones = (*model.differential_names, *self.adapt), np.ones(len(self.adapt))
        self._drift, self._doubt = (
            Variances(
                np.append(own, other * ones), self._tuning[option], names, self._scale, option
            )
            for option, own, other in (
                ("drift", usual.state_drift, usual.parameter_drift),
                ("doubt", usual.of_states, usual.of_parameters),
            )
        )
        self.memory: dict[str, Array] = {}
        for name in self.adapt:
            if name not in (*model.equations.parameter_names, *self._outputs.constants):
                text = f"{name} is in no equation and no sensor, so the filter cannot adapt it"
                warnings.warn(text, DataWarning, stacklevel=2)

    def settings(self) -> dict[str, Any]:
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
        """The estimate. Unless a sensor reads them, its algebraic states are those predicted."""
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
        """What the sensors would read of a plant with the same states, a row for each state."""
        require_type(plant, Model, "plant", "a pccopt.System or a model of a bundled plant")
        require_type(random, np.random.Generator, "random", "a NumPy Generator")
        states = plant.checked_state(states)
        if not isinstance(self.sensors, Mapping):
            return self.sensors.read(plant, states, random)
        points = plant.output_points(self._outputs, states, plant.checked_conditions(conditions))
        true = self._outputs.values.each(points)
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
        prediction = self._predict(self.memory | {"state": self.state}, row)
        residuals = np.clip((values - prediction.readings) / self._noise, -1e100, 1e100)
        peaks, covariance, spread = self._propagate(prediction, residuals)
        variances = 1 + (prediction.jacobian @ covariance * prediction.jacobian).sum(axis=1)
        innovations = residuals / np.sqrt(variances)
        gate = Gate.of(self.memory, len(values))
        outliers = gate.outliers(innovations, self._gate)
        impossible = self._measurements.impossible(values) & (self._gate < np.inf)
        outliers |= impossible
        usable, changed = np.isfinite(values) & ~outliers, outliers & ~impossible
        changed &= gate.changes(innovations, self._gate)
        memory = None
        if changed.any():
            memory = self._catch_up(prediction, covariance, spread, residuals, usable, changed, row)
        if memory is None:
            changed[:] = False
            memory = self._update(prediction, covariance, residuals, usable)[0]
        stuck = gate.stuck(values, innovations, _GATE)
        for sensor in np.flatnonzero(stuck):
            warnings.warn(
                f"{self.sensor_names[sensor]} keeps reading exactly {values[sensor]:.6g} where the "
                f"model expects {prediction.readings[sensor]:.6g}, as a dead or stuck sensor does; "
                "if it is one, pass NaN for it",
                DataWarning,
                stacklevel=2,
            )
        gate = gate.updated(values, innovations, outliers & ~changed, changed, stuck)
        for sensor in np.flatnonzero(outliers & (gate.streak == MOST_REJECTED_IN_A_ROW + 1)):
            warnings.warn(
                f"the filter goes on without the sensor {self.sensor_names[sensor]}, as no state "
                f"of the model explains readings such as {values[sensor]:.6g}",
                DataWarning,
                stacklevel=2,
            )
        self.memory = memory | gate._asdict() | {"peaks": peaks}
        return self.state

    def _propagate(self, prediction: _Prediction, residuals: Array) -> tuple[Array, Array, Array]:
        """The states' peaks, the predicted covariance, and the variances just after a reset."""
        memory, count, transition = self.memory, self._count, prediction.transition
        peaks = np.abs([memory["state"], prediction.state]).max(axis=0)[:count]
        peaks = np.maximum(peaks, _PEAK_FORGETTING_FACTOR * memory.get("peaks", peaks))
        is_first = "covariance" not in memory
        # The first residuals show how far off the initial estimate is.
        large = np.fmax(LEAST_SIGNAL_TO_NOISE, np.abs(residuals) * is_first)
        seen = (prediction.jacobian @ transition)[:, :count] / large[:, None]
        sizes = relative_sizes(self._nominal, peaks, seen)
        drift, doubt = self._drift.at(sizes), self._doubt.at(sizes)
        before = np.diag(doubt) if is_first else memory["covariance"]
        return peaks, transition @ before @ transition.T + np.diag(drift), doubt + drift

    def _catch_up(
        self,
        prediction: _Prediction,
        covariance: Array,
        spread: Array,
        residuals: Array,
        usable: Mask,
        changed: Mask,
        row: Array,
    ) -> dict[str, Array] | None:
        """Update after a true change, with the states' covariance inflated to cover it.

        None if that leads far beyond the bounds, or to where the model has no solution.
        """
        jacobian = prediction.jacobian[changed]
        if (jacobian[:, : self._count] ** 2 @ spread[: self._count]).all():
            spread[self._count :] = 0  # a step in a state is no evidence on the parameters
        variances = jacobian**2 @ spread
        factors = residuals[changed] ** 2 / np.where(variances > 0, variances, np.inf)
        added = factors.max() * spread
        # Unmeasured states may have changed too, but not by more than their size.
        unmeasured = ~jacobian.any(axis=0)
        added[unmeasured] = np.minimum(added, np.maximum(spread, 1))[unmeasured]
        inflated = covariance + np.diag(added)
        try:
            memory, excess = self._update(prediction, inflated, residuals, usable | changed)
            sizes = np.maximum(np.abs(memory["state"]), self._nominal.state_scale)
            if (excess > sizes).any():
                return None
            self._predict(memory, row)
        except (SolveError, np.linalg.LinAlgError):
            return None
        beyond = [self._nominal.state_names[i] for i in np.flatnonzero(excess > 0.01 * sizes)]
        if beyond:
            text = f"the readings put {', '.join(beyond)} beyond the bounds that estimates keep to"
            warnings.warn(text, RangeWarning, stacklevel=3)
        return memory

    def _update(
        self, prediction: _Prediction, prior: Array, residuals: Array, used: Mask
    ) -> tuple[dict[str, Array], Array]:
        """The new memory, and how far beyond its bounds each state would have been."""
        count, jacobian, predicted = self._count, prediction.jacobian[used], prediction.state
        shared = jacobian @ prior
        gain = np.linalg.solve(shared @ jacobian.T + np.eye(len(jacobian)), shared).T
        # Joseph's form stays positive even where the prior is far wider than the noise.
        kept = np.eye(len(gain)) - gain @ jacobian
        covariance = kept @ prior @ kept.T + gain @ gain.T
        covariance = (covariance + covariance.T) / 2
        change, following = gain @ residuals[used], prediction.following * self._scale[:count]
        bounds = self._nominal.equations.dae.bounds
        free = predicted + following @ change[:count]
        lower, upper = short_of(bounds, predicted)
        if not self._nominal.known_stable:  # a bundled plant's traces are simply kept positive
            room = lower - predicted, upper - predicted
            change, covariance = truncated(change, covariance, following, *room)
        state = predicted + following @ change[:count]
        state[self._amounts] = np.maximum(state, 0.1 * predicted)[self._amounts]
        before, ranges = self.memory["parameters"], self._ranges.T[:2]
        # A parameter may rest on a bound, unless that is zero, which the model may divide by.
        ranges = np.where(ranges == 0, short_of(ranges, before), ranges)
        memory = {
            "state": np.clip(state, lower, upper),
            "parameters": np.clip(before + (self._scale * change)[count:], *ranges),
            "covariance": covariance,
        }
        return memory, np.abs(free - np.clip(free, *bounds))

    def _predict(self, memory: dict[str, Array], conditions: Array) -> _Prediction:
        start, outputs = memory["state"], self._outputs
        count, extra, model = self._count, len(self.adapt), self._nominal.for_state(start)
        steps = _FINITE_DIFFERENCE_STEP * self._ranges[:, 2]
        steps = np.where(memory["parameters"] + steps > self._ranges[:, 1], -steps, steps)
        values = memory["parameters"] + steps * np.eye(extra + 1, extra, k=-1)
        varied = dict(zip(self.adapt, values.T, strict=True))
        rows = model.dae_parameters(np.tile(conditions, (extra + 1, 1)), varied)

        def advance(scaled: DiscreteModel) -> tuple[tuple[Array, Array, Array], Array]:
            state, by_start = one_step(scaled, start, rows[0])
            ends = state[None]
            if extra:
                ends = scaled.advance(np.tile(start, (extra + 1, 1)), rows[:, None])[0][:, 0]
            return (state, by_start, ends), np.array([start, state])

        state, by_start, ends = model.at_own_scales(advance, rows[:1])
        transition = np.eye(count + extra)
        transition[:count] = np.hstack(
            [by_start[:count, :count], (ends[1:] - ends[0])[:, :count].T / steps]
        )
        following = self._following(state, rows[0])
        points = model.output_points(outputs, ends, conditions, varied)
        expected = outputs.values.each(points)
        by_state = (
            outputs.dense_slopes(points[0])[:, : len(outputs.states)] @ following[outputs.states]
        )
        direct = (expected[1:] - expected[0]).T / steps - by_state @ transition[:count, count:]
        jacobian = np.hstack([by_state, direct])
        if not all(np.isfinite(each).all() for each in (transition, expected, jacobian)):
            raise SolveError("the estimator's model has no solution from its estimate")
        transition = transition * self._scale / self._scale[:, None]
        jacobian = jacobian * self._scale / self._noise[:, None]
        return _Prediction(state, transition, expected[0], jacobian, following)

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
