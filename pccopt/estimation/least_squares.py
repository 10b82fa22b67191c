"""Levenberg-Marquardt, for parameter fits and for learnt terms alike."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from pccopt.arrays import Array
from pccopt.estimation.normal_equations import NormalEquations

_LEAST_DAMPING = 1e-14
_LEAST_DAMPING_AFTER_REJECTION = 1e-8
_MOST_REJECTIONS = 8
_FRACTION_TO_BOUNDARY = 0.95
_MOST_ACTIVE_SETS = 8
# Relative to the diagonal: the penalty that holds an unknown at its limit.
_HOLDING_PENALTY = 1e10


def step_limits(values: Array, bounds: Array) -> Array:
    """The lowest and the highest step, by the fraction-to-the-boundary rule."""
    room = _FRACTION_TO_BOUNDARY * (bounds - values)
    return np.array([np.minimum(room[0], 0), np.maximum(room[1], 0)])


class Subproblem(NamedTuple):
    """The Gauss-Newton model of a sum of squares, with a Gaussian prior on each unknown.

    Attributes:
        equations: Those of the weighted residuals.
        precision: The reciprocal variance of each prior.
        offsets: The unknowns less the means of their priors.
        damping_scale: What the damping multiplies, for each unknown.
        limits: The lowest and the highest step of each unknown.
        resolution: Shorter steps than these are lost in the error of the simulation.
    """

    equations: NormalEquations
    precision: Array
    offsets: Array
    damping_scale: Array | float
    limits: Array
    resolution: Array | float = 0.0

    @property
    def gradient(self) -> Array:
        """Half that of the cost."""
        return self.equations.gradient + self.precision * self.offsets

    def step(self, damping: float) -> tuple[Array, float]:
        """The damped step within the limits, and the predicted decrease of the cost."""
        equations, gradient = self.equations, self.gradient
        added, penalised = self.precision + damping * self.damping_scale, gradient.copy()
        held = np.zeros(len(added), dtype=bool)
        for _ in range(_MOST_ACTIVE_SETS):  # an unknown is held at its limit, and the others adjust
            wanted = equations.solve(added, penalised)
            step = np.clip(wanted, *self.limits)
            if not (cut := (step != wanted) & ~held).any():
                break
            held |= cut
            added[cut] = _HOLDING_PENALTY * (equations.diagonal + added)[cut]
            penalised[cut] = -added[cut] * step[cut]
        increase = 2 * gradient @ step + equations.curvature(step) + self.precision @ step**2
        return step, -float(increase)

    def covariance(self) -> Array:
        """That of the parameters, with the states marginalised out. At worst it is the prior's."""
        try:
            return np.linalg.inv(self.equations.eliminate(self.precision)[2]).astype(float)
        except np.linalg.LinAlgError:
            return np.diag(1 / self.precision[: self.equations.count])


class Iterate(Protocol):
    """A point of a least-squares problem, whose residuals are in standard deviations."""

    @property
    def subproblem(self) -> Subproblem: ...

    def moved(self, step: Array) -> tuple[Self, float]:
        """The iterate after a step, and the decrease of the cost. NaN rejects the step."""


_Iterate = TypeVar("_Iterate", bound=Iterate)


class Outcome(NamedTuple, Generic[_Iterate]):
    """`linearised` is the last subproblem, which may be that of the iterate before the best."""

    best: _Iterate
    linearised: Subproblem
    damping: float
    converged: bool


def levenberg_marquardt(
    at: _Iterate,
    damping: float,
    trials: int,
    *,
    tolerance: float,
    least_progress: Callable[[_Iterate], float] = lambda _: 0.0,
    tick: Callable[[], object] = lambda: None,
) -> Outcome[_Iterate]:
    """Minimise from an initial guess, with Nielsen's update of the damping.

    Args:
        at: The initial guess.
        damping: Its first value.
        trials: The most steps to try.
        tolerance: It has converged when no step is predicted to lower the cost by this much.
        least_progress: It stops after two steps in a row that lower the cost by less than this.
        tick: Is called before each trial.
    """
    rejections = slow = 0
    for _ in range(trials):
        tick()
        subproblem = at.subproblem
        try:
            step, predicted = subproblem.step(damping)
            # Damping can hide a decrease, and so can the limits of an undamped step.
            others = (subproblem.step(each)[1] for each in (_LEAST_DAMPING, 1.0))
            if predicted < tolerance and max(others) < tolerance:
                return Outcome(at, subproblem, damping, True)
        except np.linalg.LinAlgError:
            damping *= 100
            continue
        trial, decrease = at.moved(step)
        if decrease > 0:
            at, rejections, agreement = trial, 0, decrease / max(predicted, decrease)
            damping = max(damping * max(0.1, 1 - (2 * agreement - 1) ** 3), _LEAST_DAMPING)
        else:
            rejections += 1
            damping = max(damping, _LEAST_DAMPING_AFTER_REJECTION) * 4**rejections
        slow = slow + 1 if abs(predicted if rejections else decrease) < least_progress(at) else 0
        is_short = (np.abs(step) < subproblem.resolution).all()
        if is_short or slow == 2 or rejections == _MOST_REJECTIONS:
            break
    return Outcome(at, subproblem, damping, False)
