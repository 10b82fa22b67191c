"""An extended Kalman filter that can also estimate slowly changing parameters."""

import contextlib
import warnings

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array, Mask
from pccopt.errors import RangeWarning, SolveError
from pccopt.estimation.fallback import HELD_SAMPLES, KEPT_SAMPLES, Fallback
from pccopt.estimation.gate import Gate
from pccopt.estimation.recursion import Estimate, Prior
from pccopt.estimation.sensor_estimator import SensorEstimator


class KalmanFilter(SensorEstimator):
    """An extended Kalman filter (EKF) that estimates states and, optionally, parameters.

    The filter linearises the model with its exact sensitivities, keeps the estimates within the
    bounds of the states and parameters, and rejects outliers. A `DataWarning` names any sensor that
    seems dead or stuck, or whose persistent outliers the filter accepts as a true change. Call
    `reset` or `reset_steady` once, and then `step` in every sample. See docs/how-to/estimation.md.

    Args:
        model: A `System`, or a model of a built-in capture plant.
        sensors: A mapping or Series from each measured quantity to the standard deviation of its
            measurement noise, in the quantity's unit. A key is any variable or expression of the
            model, or its name. A built-in plant also takes a `Sensors` object, and uses its
            standard sensors by default.
        adapt: The parameters, or the unmeasured disturbances of a `System`, to estimate together
            with the state. Each is modelled as a random walk. A closed loop passes their estimates
            to the controller.
        process_noise: A mapping from differential states or adapted quantities to the standard
            deviation of their process noise over one sample, in their own units. For a `System`,
            the default is 0.1 % of a state's typical size and 0.2 % of a parameter's. A parameter's
            size is its value or, if the value is zero, the change that would move a state or a
            measurement by its own size.
        initial_std: A mapping from the same quantities to the standard deviation of the error of
            the initial estimate. The default is 3 % of a state's size and 10 % of a parameter's.
            The initial covariance is diagonal, and holds the squares of these values.
        gate: The outlier threshold, at least 1. A measurement is rejected if its innovation exceeds
            this many standard deviations. The fourth rejection in a row is accepted as a true
            change, unless it is implausible. With `math.inf`, every measurement is used.
        drift: An older name of `process_noise`.
        doubt: An older name of `initial_std`.

    Attributes:
        sensor_names: The name of each sensor, in the order in which `step` takes the measurements.
            An expression without a name is called by its position, as in `sensor 2`.

    Raises:
        InputError: A name is unknown, a standard deviation is not a positive number, or an argument
            is given under both of its names.

    Example:
        Estimate the velocity of an oscillator from its position alone. The initial estimate of the
        velocity is wrong by 0.5.

        >>> system = pccopt.examples.load("van-der-pol").system
        >>> truth = system.rollout({"position": 1.0, "velocity": 0.0}, [[0.0, 0.0]] * 10)
        >>> ekf = pccopt.KalmanFilter(system, {"position": 0.01}, initial_std={"velocity": 1.0})
        >>> ekf.reset({"position": 1.0, "velocity": 0.5})
        >>> for position in truth[:, system.index("position")]:
        ...     estimate = ekf.step({"force": 0.0, "set_point": 0.0}, [position])
        >>> print(truth[-1].round(2), estimate.round(2))
        [0.99 2.61] [0.99 2.61]
    """

    _kind = "KalmanFilter"

    def step(self, conditions: ArrayLike, readings: ArrayLike) -> Array:
        """Predict over one sample, then update the estimate with the measurements at its end.

        Args:
            conditions: The inputs and disturbances during the sample, with shape (inputs +
                disturbances,), or a mapping by name. An adapted disturbance may be left out,
                because its estimate is used in its place.
            readings: The measurements at the end of the sample, in the order of `sensor_names` or
                as a mapping by name, in the model's units. A measurement counts as missing if it is
                NaN or infinite, or if its name is left out.

        Returns:
            The new state estimate, with shape (states,).

        Raises:
            InputError: A name or a shape is wrong, or `reset` has not been called.
            SolveError: The model cannot be integrated from the current estimate. The estimate is
                left unchanged.
        """
        row = self._row(conditions)
        values = self._measurements.one_row(readings)
        gate = Gate.of(self.memory, len(values))
        prior, fallback, gate = self._priors(row, values, gate)
        outliers, plausible = self._screened(gate, prior, values)
        usable = np.isfinite(values) & ~outliers
        changed = plausible & gate.changes(prior.innovations, self._gate)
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
            self._warn_of_change(persistent, values, prior)
        gate = self._gate_after(gate, prior, values, outliers, changed)
        kept = {} if fallback is None else fallback.entries(estimate["state"])
        self.memory = estimate | gate._asdict() | kept
        return self.state

    def _priors(self, row: Array, values: Array, gate: Gate) -> tuple[Prior, Fallback | None, Gate]:
        """The time update of the likelier estimate, the updated fallback, and the gate."""
        recursion, estimate = self._recursion, self._estimate()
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
            text = (
                f"the measurements put {', '.join(beyond)} beyond the bounds on the estimate; "
                "check the sensors, or widen the bounds"
            )
            warnings.warn(text, RangeWarning, stacklevel=3)
        return found[0]
