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
    """The objective, cost and constraint violation of an input sequence, or of each in a batch.

    Each attribute is a number, or an array with shape (batch,). It is infinite where the simulation
    diverged. The objective, the cost and the penalty are means per sample: sums over the horizon
    divided by its number of samples.

    Attributes:
        objective: The value that solvers minimise. It is the cost plus the constraint penalty, the
            input rate penalty and any linear terminal cost.
        cost: The stage costs and the terminal cost.
        penalty: The L1 penalty on violated constraints. It is zero if all are satisfied.
        violation: The largest constraint violation, in the unit of the constrained quantity.
        violation_K: Another name for `violation`.
    """

    penalty: Array

    @property
    def violation(self) -> Array:
        return self.violation_K

    def __repr__(self) -> str:
        """Shows `violation`, as its released name `violation_K` would suggest kelvin."""
        names = ("objective", "cost", "violation")
        return f"Score({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"


@dataclass(frozen=True)
class Plan:
    """The solution that a solver returns: an input sequence and the status of the solve.

    Attributes:
        moves: The input sequence, with shape (control intervals, inputs). With a scenario tree it
            has a row for each node.
        status: `"solved"`, `"budget"` or `"failed"`. `"budget"` marks the best solution that was
            found before the time ran out. A failed solution is never applied.
        iterations: The number of iterations that the solver took.
        message: The solver's reason for stopping.
        states: The state at the end of each control interval, with shape (control intervals,
            states), if the solver optimised the states too (multiple shooting). They are needed for
            an unstable plant, where a simulation of the inputs alone diverges from the solution.
        method: The algorithm that found the solution: `"sqp"`, `"ipopt"`, `"rti"` or
            `"cross-entropy"`. Your own solver may give any name, or none.
        phases_s: The time spent in each phase of the solve, in seconds, if the solver measures it.
            The built-in solvers use the keys `"simulation"`, `"derivatives"` and, for SQP, `"qp"`.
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
