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
    """An extended Kalman filter on a model's exact sensitivities.

    Its estimates keep to the bounds of the states and parameters, and it rejects outliers. A
    `DataWarning` names a sensor that seems dead or stuck, or whose outliers it comes to follow.

    Args:
        model: A system, or a model of a bundled plant.
        sensors: A mapping or Series from each measured quantity, or its name, to the standard
            deviation of its readings. Any variable or expression will do. A bundled plant takes
            `Sensors` too, and has them by default.
        adapt: Parameters, or a system's unmeasured disturbances, to estimate as well, as random
            walks. `model` follows the parameters, and a loop's forecast follows the disturbances.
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

    _kind = "KalmanFilter"

    def step(self, conditions: ArrayLike, readings: ArrayLike) -> Array:
        """Predict over one sample, then update with the readings at its end.

        Args:
            conditions: One row of inputs and disturbances, in order or by name. An adapted
                disturbance may be left out, as its estimate takes its place.
            readings: One for each of `sensor_names`, in order or by name. One that is NaN or
                infinite, or whose name is left out, is missing.

        Returns:
            The new estimate of the state.

        Raises:
            InputError: A name or a shape is wrong, or `reset` was not called.
            SolveError: The model has no solution from the estimate, which then stays as it was.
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
            text = f"the readings put {', '.join(beyond)} beyond the bounds that estimates keep to"
            warnings.warn(text, RangeWarning, stacklevel=3)
        return found[0]
