"""The protocol of a state estimator."""

from collections.abc import Sequence
from typing import Any, Protocol

from pccopt.arguments import described
from pccopt.arrays import Array
from pccopt.errors import InputError


class Estimator(Protocol):
    """Anything that turns sensor readings into a state, such as a `KalmanFilter` or an observer.

    A closed loop also uses those of these members that an estimator has.

    Attributes:
        model: The `System` whose states it estimates. Without one, they are the policy's.
        parameters: A dict of estimates, which the policy's model takes before each decision.
        disturbances: A dict of estimates, which replace those columns of the policy's forecast.
        measure: A method `(plant, states, conditions, generator)` that gives noisy readings of a
            simulated plant, a row for each state. Without it, the readings are exact.
        memory: As for a `Policy`, like `settings`. An estimator that has a memory and a `state`
            before its first loop keeps that as its initial estimate. Any other is `reset`.
    """

    @property
    def sensor_names(self) -> Sequence[str]:
        """The measured quantities, in the order of the readings."""
        ...

    @property
    def state(self) -> Array:
        """The present estimate, with shape (states,)."""
        ...

    def reset(self, state: Array) -> None:
        """Start from this initial estimate."""
        ...

    def step(self, conditions: Array, readings: Array) -> Any:
        """Advance `state` by one sample. The result is ignored.

        Args:
            conditions: The inputs and then the disturbances during the sample.
            readings: One for each sensor at its end, with NaN for one that is missing.
        """
        ...


def require_estimator(given: Any) -> None:
    """Refuse anything but an estimator or None."""
    if isinstance(getattr(given, "sensor_names", None), str):
        raise InputError("an estimator's sensor_names are a list of names, not one text")
    has_readings = hasattr(given, "sensor_names") or hasattr(given, "measure")
    is_estimator = has_readings and hasattr(given, "reset") and hasattr(given, "step")
    if given is not None and (isinstance(given, type) or not is_estimator):
        raise InputError(
            "the estimator must be a pccopt.KalmanFilter, or another object with sensor_names, "
            f"state, reset and step, not {described(given)}"
        )
