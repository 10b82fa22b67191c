"""A solver's plan, its predicted path and its score."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pccopt.arrays import Array


class _Figures(NamedTuple):
    objective: Array
    cost: Array
    violation_K: Array


class Score(_Figures):
    """Means over the horizon, one for each plan; infinite where a rollout diverged.

    Attributes:
        objective: What solvers minimise: the cost, all penalties, and any price on the final state.
        cost: The cost of the samples, with the terminal cost.
        penalty: What the limits add to the objective. It is zero for a plan that meets them all.
        violation: The largest excess over a limit, and not the mean. `violation_K` is the same.
    """

    penalty: Array

    @property
    def violation(self) -> Array:
        return self.violation_K


@dataclass(frozen=True)
class Plan:
    """A solver's answer.

    Args:
        moves: A row of inputs for each move.
        status: `budget` means the best plan found when time ran out. A `failed` plan is never
            applied.
        iterations: How many the solver took.
        message: What it has to say of its ending.
        states: The state after each move, from a solver that optimised those too. On an unstable
            plant a rollout of the moves alone drifts away from them.
        method: The algorithm that produced it: `sqp`, `ipopt`, `rti` or `cross-entropy`. A solver
            of your own may give any name, or none.
        phases_s: The seconds that went into each phase of the solve, from a solver that times
            them. Ours name `simulation`, `derivatives` and, for SQP, `qp`.
    """

    moves: Array
    status: Literal["solved", "budget", "failed"] = "solved"
    iterations: int = 0
    message: str = ""
    states: Array | None = None
    method: str = ""
    phases_s: Mapping[str, float] = field(default_factory=dict, compare=False, repr=False)


class PlannedPath(NamedTuple):
    """The state and the stage's values at the end of each sample of a plan."""

    states: Array
    values: Array


class Extremes(NamedTuple):
    """All that the checks need of a plan whose moves are exactly within their limits.

    NumPy takes as long to find them as a compiled solver takes for an iteration.

    Attributes:
        excesses: The largest value of each inequality where it applies. NaN if the stage's values
            are not all finite.
        lowest: The least of each state along the path, and then of each input.
        highest: The greatest.
    """

    excesses: list[float]
    lowest: list[float]
    highest: list[float]
