"""Fletcher's Sl1QP method: sequential quadratic programming in a trust region, with l1 penalties.

This is the iteration. Its linear algebra is a back end: `dense_sqp` in Python, or `riccati_sqp`,
together with which this file is compiled to machine code.
"""

import math
from typing import Protocol

# How the iteration ends.
OPTIMAL, SMALL_DECREASE, ITERATION_LIMIT, STALLED, OUT_OF_TIME, NOT_FINITE = range(6)

# Thresholds on the ratio of a step's actual to its predicted decrease.
_ACCEPTABLE = 0.01
_POOR = 0.2
_GOOD = 0.6
# A step to a point without derivatives, such as a bound where a flow stops, is cut to this share.
_STEP_BACK = 0.99
# A decrease below this share of the merit function's terms is lost in the integration's error.
NOISE = 1e-11


class Backend(Protocol):
    """Holds an iterate with finite derivatives, its multipliers, a step and a trial point.

    Attributes:
        iterations: The trial steps so far.
        first_radius: How far the first quadratic model is trusted.
        min_radius: The trust region at which the method has stalled.
        max_radius: The largest trust region.
    """

    iterations: int
    first_radius: float
    min_radius: float
    max_radius: float

    def optimality_error(self) -> float:
        """At the iterate, with its multipliers."""

    def update_hessian(self, error: float) -> bool:
        """At a new iterate. False if it is not finite."""

    def find_step(self, radius: float, accuracy: float) -> tuple[float, float, float, float]:
        """Solve the QP: the merit now, its noise, its predicted decrease, and the step's length."""

    def error_with_estimates(self) -> float:
        """The optimality error at the iterate, with the QP's multipliers."""

    def adopt_estimates(self) -> None:
        """Take the QP's multipliers, but not its step."""

    def is_continuous(self) -> bool:
        """Whether the iterate's states, if it has any, obey the model."""

    def is_late(self) -> bool: ...

    def try_step(self, share: float) -> float:
        """The merit after this share of the step, which is NaN where the model fails."""

    def merit_without_curvature(self) -> float:
        """What the trial's merit would be if the constraints were linear."""

    def correct_step(self, accuracy: float) -> None:
        """Add a second-order correction, from the constraints' values at the trial point."""

    def observe(self, ratio: float) -> None:
        """Called after each trial step, with the ratio of actual to predicted decrease."""

    def differentiate_trial(self) -> bool:
        """Whether the trial point has finite derivatives."""

    def accept(self) -> None:
        """Make the trial point the iterate."""


def iterate(backend: Backend, max_iterations: int, tolerance: float, cost_tolerance: float) -> int:
    """Find a local minimum. A trial point at which the model fails only shortens the step.

    Args:
        backend: At the initial guess. It is left at the last iterate.
        max_iterations: The most trial steps.
        tolerance: Stop when the first-order optimality conditions hold this well.
        cost_tolerance: Stop also when a step is predicted to gain less than this.

    Returns:
        How it ended.
    """
    radius, error, is_new = backend.first_radius, math.inf, True
    backend.iterations = 0
    while True:
        if is_new:
            error = backend.optimality_error()
            if error <= 0.01 * tolerance:
                return OPTIMAL
            if (backend.iterations == 0 or error > tolerance) and not backend.update_hessian(error):
                return NOT_FINITE

        accuracy = 0.1 * max(tolerance, min(error, 0.1) * min(error, 0.1))
        now, noise, decrease, length = backend.find_step(radius, accuracy)
        predicted = max(decrease, 0.0) + noise

        # Along a flat valley, gradients within the tolerance can still add up to a decrease.
        spent = backend.iterations >= max_iterations or radius < backend.min_radius
        if spent or predicted <= 0.1 * tolerance + noise:
            new_error = backend.error_with_estimates()
            if min(error, new_error) <= tolerance:
                if new_error < error:
                    backend.adopt_estimates()
                return OPTIMAL
        if abs(decrease) < cost_tolerance and backend.is_continuous():
            backend.adopt_estimates()
            return SMALL_DECREASE
        if backend.is_late():
            return OUT_OF_TIME
        if spent:
            return ITERATION_LIMIT if backend.iterations >= max_iterations else STALLED

        backend.iterations += 1
        ratio = (now - backend.try_step(1.0) + noise) / predicted
        if ratio < _POOR and backend.merit_without_curvature() < now - _POOR * predicted:
            backend.correct_step(accuracy)
            ratio = (now - backend.try_step(1.0) + noise) / predicted
        backend.observe(ratio)
        if ratio > _ACCEPTABLE and not backend.differentiate_trial():
            has_value = math.isfinite(backend.try_step(_STEP_BACK))
            ratio = ratio if has_value and backend.differentiate_trial() else math.nan
        if not (ratio > _POOR and length > 0):
            radius = length / (2.5 if math.isfinite(ratio) else 3.0)
        elif ratio > _GOOD:
            radius = min(max(radius, 2 * length), backend.max_radius)
        is_new = ratio > _ACCEPTABLE
        if is_new:
            backend.accept()
