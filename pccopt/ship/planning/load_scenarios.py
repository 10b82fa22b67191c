"""Other courses that a voyage's load may take, for a plan that is robust to its forecast."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from pccopt.arguments import as_integer, as_number, as_numbers
from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.ship.planning.passage import Passage
from pccopt.ship.routes.route import CORRELATION_HOURS, Route

MAX_SCENARIOS = 50


class LoadScenarios(NamedTuple):
    """`conditions` has the load and the sea temperature, with shape (scenarios, samples, 2)."""

    conditions: Array
    probabilities: Array

    def settings(self) -> dict[str, Any]:
        digest = hashlib.sha256(self.conditions.tobytes() + self.probabilities.tobytes())
        return {"load_scenarios": f"{len(self.conditions)} ({digest.hexdigest()[:16]})"}


def spread_loads(passage: Passage, error: float, count: int) -> Array:
    """Equally likely loads around the passage's, with shape (count, samples).

    Each keeps to one quantile of the error's sum over the rest of the voyage, from any sample on.
    That sum decides how much CO2 is still to come, and a few random paths would sample it badly.
    """
    error = as_number(error, "error", at_least=0, at_most=1)
    count = as_integer(count, "count", at_least=2, at_most=MAX_SCENARIOS)
    quantiles = scipy.special.ndtri((np.arange(count) + 0.5) / count)
    loads, step = passage.loads, passage.scenario.sample_s / 3600 / CORRELATION_HOURS
    # The standard deviation of the integral of a unit AR(1) process, in correlation times.
    remaining = step * np.arange(len(loads), -1, -1)
    deviation = np.sqrt(2 * (remaining + np.expm1(-remaining)))
    offsets = error * np.outer(quantiles / quantiles.std(), -np.diff(deviation) / step)
    return np.array(np.clip(loads + offsets, loads / 2, np.minimum(1, 2 * loads)))


def checked_scenarios(passage: Passage, given: Any, probabilities: Any) -> LoadScenarios | None:
    """From the arguments of `sail`."""
    if given is None:
        if probabilities is not None:
            raise InputError("probabilities needs load_scenarios")
        return None
    listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping | Route)
    if not (listed and hasattr(given, "__len__") and getattr(given, "ndim", 1) > 0):
        raise InputError(
            "load_scenarios must be a list of routes, logs or loads, such as "
            "plan.load_scenarios(0.08) gives"
        )
    if not 1 <= len(given) <= MAX_SCENARIOS:
        raise InputError(f"give from 1 to {MAX_SCENARIOS} load_scenarios, not {len(given)}")
    conditions = []
    for number, each in enumerate(given, 1):
        try:
            if each is None:
                raise InputError("it must be a route, a log or loads, not None")
            met = passage.as_met(each, "it")
        except InputError as error:
            raise InputError(f"number {number} of load_scenarios: {error}") from None
        conditions.append(np.column_stack([met.loads, met.seas_K]))
    if probabilities is None:
        return LoadScenarios(np.array(conditions), np.full(len(given), 1 / len(given)))
    weights = as_numbers(probabilities, "probabilities")
    if weights.shape != (len(given),) or not (weights > 0).all() or abs(weights.sum() - 1) > 1e-6:
        raise InputError(
            f"probabilities must be {len(given)} positive numbers that sum to 1, one for each of "
            "load_scenarios"
        )
    return LoadScenarios(np.array(conditions), weights)
