"""What a decision keeps of its solve, so that it can be inspected later."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

from pccopt.arrays import Array
from pccopt.control.plan import Plan
from pccopt.control.problem import Problem
from pccopt.system.parameter_snapshot import Snapshot

Schedule: TypeAlias = Callable[[int, Array], Mapping[str, Array]]


class SolveRecord(NamedTuple):
    """It costs a step next to nothing, as it holds references and the few numbers that can change.

    Attributes:
        problem: The one that was solved, with the parameters of its DAE and its cost as they were.
        plan: Its solution.
        start: A copy of the state. A real-time iteration's problem has only the expected one.
        parameters: The model's other parameters.
        schedule: The controller's values for the constants that vary along the horizon.
    """

    problem: Problem
    plan: Plan
    start: Array
    parameters: Snapshot
    schedule: Schedule

    def posed(self) -> Problem:
        """The problem from the state that the plan really starts at."""
        return self.problem.with_changes(start=self.start)
