"""What a controller decides, at once or in the two halves of a real-time iteration."""

import copy
import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array, all_finite
from pccopt.control.instance import Instance
from pccopt.control.multipliers import ConstraintMultipliers
from pccopt.control.plan import Plan
from pccopt.control.predicted_trajectory import PredictedTrajectory
from pccopt.control.problem import Problem
from pccopt.control.real_time import Linearised
from pccopt.control.solve_record import Schedule, SolveRecord
from pccopt.display import Displayed, Table, assignments
from pccopt.errors import InputError, SolveError
from pccopt.pickling import Picklable
from pccopt.system.continuous import Model
from pccopt.system.parameter_snapshot import snapshot_of


class _Fields(NamedTuple):
    inputs: Array
    plan: Plan
    solve_s: float


class Decision(Displayed, _Fields):
    """The result of `Controller.step`. It is a named tuple of its three attributes.

    Attributes:
        inputs: The inputs to apply now, with shape (inputs,).
        plan: The solution over the whole horizon, with the solver's status.
        solve_s: The solve time, in seconds.
    """

    _record: SolveRecord | None = None
    _input_names: tuple[str, ...] = ()

    @functools.cached_property
    def prediction(self) -> PredictedTrajectory:
        """The trajectory that the model predicts for the solution. It is computed on first use.

        Raises:
            InputError: This decision does not come from a controller's solve.
        """
        return PredictedTrajectory(self._solved("prediction"))

    @functools.cached_property
    def multipliers(self) -> ConstraintMultipliers:
        """The Lagrange multipliers of the solution, by constraint. They are computed on first use.

        Raises:
            InputError: This decision does not come from a controller's solve, or it was pickled
                before the multipliers were read.
            SolveError: The solution is not a KKT point, which is usual with the cross-entropy
                method.
        """
        return ConstraintMultipliers(self._solved("multipliers"))

    def _solved(self, wanted: str) -> SolveRecord:
        if self._record is not None:
            return self._record
        if self._input_names:
            raise InputError(f"a pickled decision has its {wanted} only if they were read before")
        raise InputError(
            f"this decision has no {wanted}, as it does not come from a controller's solve"
        )

    def _replace(self, **changes: Any) -> Self:
        """With other inputs it still has its plan's prediction."""
        changed = super()._replace(**changes)
        if changed.plan is self.plan:
            vars(changed).update(vars(self))
        return changed

    __replace__ = __copy__ = _replace

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        duplicate = type(self)(*(copy.deepcopy(getattr(self, k), memo) for k in self._fields))
        vars(duplicate).update(vars(self))
        return duplicate

    def __getstate__(self) -> dict[str, Any]:
        """The prediction's arrays in place of the model, which may be large or may not pickle."""
        if self._record is None:
            return vars(self)
        return vars(self) | {"prediction": self.prediction, "_record": None}

    def _facts(self) -> dict[str, Any]:
        inputs: Any = self.inputs
        if self._input_names and np.shape(inputs) == (len(self._input_names),):
            inputs = assignments(dict(zip(self._input_names, inputs, strict=True)))
        facts = {"inputs": inputs}
        if isinstance(plan := self.plan, Plan):
            facts |= {"status": plan.status, "method": plan.method, "iterations": plan.iterations}
            facts |= {"message": None if plan.status == "solved" else plan.message}
        is_timed = isinstance(self.solve_s, float)
        return facts | {"solve time": f"{self.solve_s:.3g} s" if is_timed else self.solve_s}

    def _details(self) -> Table | None:
        return self.prediction._details() if self._input_names else None


def decided(
    inputs: Array, plan: Plan, solve_s: float, problem: Instance, schedule: Schedule
) -> Decision:
    """A decision that can give its prediction and its multipliers later."""
    decision, model = Decision(inputs, plan, solve_s), problem.model
    decision._record = SolveRecord(
        cast(Problem, problem), plan, problem.start.copy(), snapshot_of(model), schedule
    )
    decision._input_names = model.input_names
    return decision


def one_state(model: Model, state: ArrayLike) -> Array:
    known = model.checked_state(state)
    if known.ndim > 1:
        raise InputError("a controller takes one state at a time")
    return known


class Preparation(Picklable):
    """A real-time iteration that has been prepared and is waiting for the measured state.

    Get one from `Controller.prepare_step`. The constructor is for the controller's use, and raises
    no error.

    Args:
        adopt: The controller's function that stores a solution and makes the decision.
        linearised: The problem, linearised along the previous solution.
    """

    def __init__(
        self, adopt: Callable[[Instance, Plan, float], Decision], linearised: Linearised
    ) -> None:
        self._adopt, self._linearised = adopt, linearised
        self._parameters = snapshot_of(linearised.problem.model)

    def feedback(self, state: ArrayLike) -> Decision:
        """Run the feedback phase, which solves one quadratic program (QP) for the measured state.

        The controller keeps the solution as its next warm start, as it does after `step`.

        Args:
            state: The measured or estimated state, with shape (states,), or a mapping by name.

        Returns:
            The decision, as `Controller.step` returns it. Its solve time covers this phase only.

        Raises:
            InputError: The state has a wrong shape, an unknown name, or a value that is not finite.
            SolveError: The QP failed, or the linearised model cannot satisfy a hard constraint.
                `Controller.fall_back` then gives inputs to apply.
        """
        began, problem = time.perf_counter(), self._linearised.problem
        plan = self._linearised.plan_from(start := one_state(problem.model, state))
        if plan.status == "failed" or not all_finite(plan.moves):
            raise SolveError(f"the real-time iteration failed: {plan.message}")
        decision = self._adopt(problem, plan, time.perf_counter() - began)
        if (record := decision._record) is not None:
            decision._record = record._replace(start=start.copy(), parameters=self._parameters)
        return decision
