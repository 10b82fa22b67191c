"""What a controller decides, at once or in the two halves of a real-time iteration."""

import time
from collections.abc import Callable
from typing import NamedTuple

from numpy.typing import ArrayLike

from pccopt.arrays import Array, all_finite
from pccopt.control.instance import Instance, Plan
from pccopt.control.real_time import Linearised
from pccopt.errors import InputError, SolveError
from pccopt.pickling import Picklable
from pccopt.system.continuous import Model


class Decision(NamedTuple):
    """What a controller's `step` gives.

    Attributes:
        inputs: Those to apply now.
        plan: The plan that they start.
        solve_s: The seconds that the solver took.
    """

    inputs: Array
    plan: Plan
    solve_s: float


def one_state(model: Model, state: ArrayLike) -> Array:
    known = model.checked_state(state)
    if known.ndim > 1:
        raise InputError("a controller takes one state at a time")
    return known


class Preparation(Picklable):
    """A real-time iteration that waits for its state. A controller's `prepare_step` makes one."""

    def __init__(
        self, adopt: Callable[[Instance, Plan, float], Decision], linearised: Linearised
    ) -> None:
        self._adopt, self._linearised = adopt, linearised

    def feedback(self, state: ArrayLike) -> Decision:
        """Solve one QP for the state that came, and remember the plan as `step` does.

        Raises:
            SolveError: The linearised model cannot meet a hard limit. See `fall_back`.
        """
        began, problem = time.perf_counter(), self._linearised.problem
        plan = self._linearised.plan_from(one_state(problem.model, state))
        if plan.status == "failed" or not all_finite(plan.moves):
            raise SolveError(f"the real-time iteration failed: {plan.message}")
        return self._adopt(problem, plan, time.perf_counter() - began)
