"""The protocol of a state estimator."""

from collections.abc import Sequence
from typing import Any, Protocol

from pccopt.arguments import described
from pccopt.arrays import Array
from pccopt.errors import InputError


class Estimator(Protocol):
    """The protocol of a state estimator. Implement it to use your own observer in a closed loop.

    An estimator needs `sensor_names`, `state`, `reset` and `step`. The attributes below are
    optional, and a closed loop uses them if they exist.

    Attributes:
        model: The `System` whose states are estimated. The default is the policy's model.
        parameters: A dict of parameter estimates. The policy's model takes them before each
            decision.
        disturbances: A dict of disturbance estimates. They replace those disturbances in the
            policy's forecast.
        measure: A method `(plant, states, conditions, generator)` that returns noisy measurements
            of a simulated plant, one row for each state. Without it, the measurements are exact.
        memory: The internal state that a stored run needs in order to resume, as for a `Policy`.
            The same holds for `settings`. An estimator that has a memory and a `state` before its
            first loop keeps that state as its initial estimate. The loop calls `reset` on any other
            estimator.
    """

    @property
    def sensor_names(self) -> Sequence[str]:
        """The names of the measured quantities, in the order of the measurements."""
        ...

    @property
    def state(self) -> Array:
        """The current state estimate, with shape (states,)."""
        ...

    def reset(self, state: Array) -> None:
        """Set the initial state estimate.

        Args:
            state: The initial estimate, with shape (states,).

        Raises:
            InputError: The built-in estimators raise it for a state that has the wrong shape or is
                not finite. Your own estimator need not check.
        """
        ...

    def step(self, conditions: Array, readings: Array) -> Any:
        """Advance the estimate in `state` by one sample.

        Args:
            conditions: The inputs and then the disturbances during the sample, with shape (inputs +
                disturbances,).
            readings: The measurements at the end of the sample, with shape (sensors,). A missing
                measurement is NaN.

        Returns:
            Anything. A closed loop ignores the result, and reads `state`.

        Raises:
            SolveError: The built-in estimators raise it if their model cannot be integrated.
        """
        ...


def require_estimator(given: Any) -> None:
    """Raise `InputError` unless `given` is an estimator or None."""
    if isinstance(getattr(given, "sensor_names", None), str):
        raise InputError("an estimator's sensor_names are a list of names, not one text")
    has_readings = hasattr(given, "sensor_names") or hasattr(given, "measure")
    is_estimator = has_readings and hasattr(given, "reset") and hasattr(given, "step")
    if given is not None and (isinstance(given, type) or not is_estimator):
        raise InputError(
            "the estimator must be a pccopt.KalmanFilter, or another object with sensor_names, "
            f"state, reset and step, not {described(given)}"
        )
