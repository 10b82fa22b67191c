"""The receding-horizon controller. It poses problems and leaves the solving to a solver."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import DefaultInteger, as_integer, as_number, described
from pccopt.arrays import Array
from pccopt.control.checks import (
    GridCheck,
    check_model,
    warn_of_crossed_bounds,
    warn_of_long_delays,
    warn_of_other_final_time,
)
from pccopt.control.coupled_posing import CoupledPosing
from pccopt.control.decision import Decision, Preparation, decided
from pccopt.control.features import check_supported
from pccopt.control.formulation import Forecasts
from pccopt.control.horizon import check_tree, checked_holds
from pccopt.control.inputs import (
    ForInputs,
    chosen_inputs,
    for_each_input,
    input_row,
    reachable_steps,
)
from pccopt.control.instance import Instance
from pccopt.control.limits import Limit
from pccopt.control.overviews import DisplayedController
from pccopt.control.plan import Plan
from pccopt.control.problem import CoupledProblem, Problem, Solver
from pccopt.control.real_time import linearised, warmed
from pccopt.control.scaling import Peaks, peaks_with, review_of
from pccopt.control.solvers.ipopt import Ipopt
from pccopt.control.solvers.sqp import Sqp
from pccopt.control.solving import solve_checked
from pccopt.control.uncertainty import Probabilities, Uncertain, Uncertainty
from pccopt.errors import InputError
from pccopt.system.equations import Quantity
from pccopt.system.model import DiscreteModel

_MOVES = DefaultInteger(20)


class Controller(DisplayedController, CoupledPosing):
    """Economic or tracking MPC of any system.

    It minimises the sum of the stage cost at the end of each sample, the penalties, and the
    terminal cost. A price or set-point that varies along the forecast is a disturbance.

    Args:
        system: The prediction model.
        cost: The stage cost: any smooth expression or variable that is indexed by time, its name,
            or a rule `(m, t)` or `(t)` that builds it.
        limits: Hard and soft path constraints. The model's own inequalities are hard ones too.
        terminal_cost: Given as the cost is, and counted once, at the end of the horizon.
        move_penalties: The weight on the square of each change in an input: one number, one for
            each input, or a mapping from inputs or their names.
        largest_moves: How far an input may change from one move to the next, in the same way.
        moves: The control intervals. Without a scenario tree, a plan has a row of inputs for each.
        hold: The samples in each control interval (move blocking): one number, or a list with one
            for each, which then sets `moves`. A closed loop decides again after the first.
        solver: By default, `Sqp()`.
        price_final_state: Add a linear terminal cost: the costate of the cheapest steady state
            under the forecast's last row. An economic controller then settles at that steady
            state, even with a short horizon.
        time_budget_s: When a solve must stop and give its best plan so far.
        constant_inputs: The inputs that have one value for the whole horizon, and all scenarios:
            a free final time, or design variables.
        uncertain: For multi-stage robust MPC, a list of the possible values of some parameters or
            disturbances. Several keys give the product of their lists, and a tuple as a key has
            joint values. A value is a number, or a function of the parameter's present value or of
            the disturbance's forecast. For a disturbance it may be a column too. A number or a
            column replaces the forecast. The cost is the expected one, and limits hold in every
            scenario.
        probabilities: A mapping from some of those keys to the probabilities of their values, or a
            list with one for each combination. They are equal by default.
        robust_horizon: The control intervals at which the scenario tree branches.

    Raises:
        InputError: An argument cannot be used, the horizon or the tree is too large, or the solver
            does not declare a feature that the problem needs.
    """

    def __init__(
        self,
        system: DiscreteModel,
        *,
        cost: Quantity = 0.0,
        limits: Sequence[Limit] = (),
        terminal_cost: Quantity = 0.0,
        move_penalties: ForInputs = None,
        largest_moves: ForInputs = None,
        moves: int = _MOVES,
        hold: int | Sequence[int] = 1,
        solver: Solver | None = None,
        price_final_state: bool = False,
        time_budget_s: float | None = None,
        constant_inputs: Sequence[Any] = (),
        uncertain: Uncertain = None,
        probabilities: Probabilities = None,
        robust_horizon: int = 1,
    ) -> None:
        if not isinstance(system, DiscreteModel):
            raise InputError(f"a controller needs a pccopt.System, not {described(system)}")
        if not system.input_names:
            raise InputError("the system has no inputs to control; list them in `inputs`")
        holds = checked_holds(system, moves, hold)
        self._uncertainty = Uncertainty(system, uncertain, probabilities)
        self.robust_horizon = as_integer(robust_horizon, "robust_horizon", at_most=len(holds))
        if self.robust_horizon > 1 and not self._uncertainty.names:
            raise InputError("robust_horizon branches on the values in `uncertain`, which is empty")
        scenarios = check_tree(system, holds, len(self._uncertainty.probabilities), robust_horizon)
        if (
            time_budget_s is not None
            and not as_number(time_budget_s, "time_budget_s", finite=False) > 0
        ):
            raise InputError(f"the time budget must be positive, not {time_budget_s}")
        if solver is not None and (isinstance(solver, type) or not hasattr(solver, "solve")):
            raise InputError(f"the solver must be an object such as pccopt.Ipopt(), not {solver!r}")
        if isinstance(solver, Ipopt):
            solver.check_horizon(sum(holds), scenarios)
        self.model, self.solver = system, solver or Sqp()
        self.has_default_solver = solver is None
        self.moves, self.hold, self.time_budget_s = len(holds), holds[0], time_budget_s
        self._uneven_holds = holds if len(set(holds)) > 1 else ()
        self._is_constant = chosen_inputs(system, constant_inputs, "constant_inputs")
        self.price_final_state = price_final_state
        self._move_penalties = for_each_input(system, move_penalties, 0.0, "move_penalties")
        self._largest_moves = for_each_input(system, largest_moves, np.inf, "largest_moves")
        if not np.isfinite(self._move_penalties).all():
            raise InputError("move_penalties must be finite")
        self.terms = self._terms(cost, terminal_cost, limits)
        check_model(system, self.terms, penalises_moves=bool(self._move_penalties.any()))
        check_supported(
            self.solver, self._tree(self.moves).features | self.terms.features | system.features
        )
        self._check_uncertain_names()
        self._grid_check = GridCheck()
        super().__init__()
        self.reset()

    def settings(self) -> dict[str, Any]:
        """What tells this controller from another in the record of a run.

        Returns:
            Values that JSON can hold: the class, the solver's `repr` (or its class, if it defines
            none), the horizon, the options, and a fingerprint of the cost and the limits. Move
            penalties and largest moves are listed only if there are any.
        """
        has_repr = type(self.solver).__repr__ is not object.__repr__
        settings = {
            "controller": type(self).__name__,
            "solver": repr(self.solver) if has_repr else type(self.solver).__name__,
            "moves": int(self.moves),
            "hold": int(self.hold),
            "time_budget_s": self.time_budget_s,
            "price_final_state": bool(self.price_final_state),
            "cost_and_limits": self.terms.fingerprint(),
        }
        # As text, because JSON has no infinity.
        if self._move_penalties.any():
            settings["move_penalties"] = repr(self._move_penalties.tolist())
        if np.isfinite(self._largest_moves).any():
            settings["largest_moves"] = repr(self._largest_moves.tolist())
        if self._uneven_holds:
            settings["holds"] = list(self.holds)
        if any(self._is_constant):
            settings["constant_inputs"] = np.array(self.model.input_names)[
                [*self._is_constant]
            ].tolist()
        if self._uncertainty.names:
            settings["uncertain"] = self._uncertainty.fingerprint()
            settings["robust_horizon"] = self.robust_horizon
        return settings

    def reset(self, inputs: ArrayLike | None = None) -> None:
        """Forget earlier plans.

        `inputs` are those in force. Without them, the first move has no limit and no penalty.
        """
        self.memory: dict[str, Array] = {}
        if inputs is not None:
            named = self.model.named(inputs, "the current inputs")
            self.memory["inputs"] = input_row(named, self.model.input_names, "the current inputs")

    def step(
        self,
        state: ArrayLike,
        forecast: Forecasts = None,
        sample: int | None = None,
        *,
        last: bool = False,
    ) -> Decision:
        """Solve from this state, and remember the plan as the next initial guess.

        Args:
            state: The state now.
            forecast: A row of disturbances for each sample, or a mapping from their names to
                numbers or columns. Its last row holds. Leave it out if there are none.
            sample: The number of this sample; by default, one more than at the last step or
                fallback.
            last: Nothing counts after the forecast's rows, and the terminal cost falls at their
                end, as for a batch. Without disturbances, give an empty row for each sample.

        Raises:
            SolveError: The solve failed, or a hard limit cannot be met. See `fall_back`.
        """
        problem = self.problem(state, forecast, sample, last=last)
        (problem, plan, _, moves, peaks), solve_s = solve_checked(self.solver, problem, self._peaks)
        self._check_plan(problem, plan)
        return self._adopt(problem, plan, solve_s, moves, peaks)

    def prepare_step(
        self,
        state: ArrayLike,
        forecast: Forecasts = None,
        sample: int | None = None,
        *,
        last: bool = False,
    ) -> Preparation:
        """The first half of a real-time iteration, at the state that is expected to come.

        It takes what `step` takes, and ignores the solver. Without a last plan, it converges first.
        """
        numbered = {} if sample is None else {"sample": sample}
        problem = self.problem(state, forecast, last=last, **numbered)
        return Preparation(self._adopt, linearised(warmed(problem)))

    def _adopt(
        self,
        problem: Instance,
        plan: Plan,
        solve_s: float,
        moves: Array | None = None,
        peaks: Peaks | None = None,
    ) -> Decision:
        """Remember a plan. Its clipped `moves` and its `peaks` are given if they are known."""
        model, moves = problem.model, problem.allowed_moves(plan) if moves is None else moves
        if moves is None:
            moves = problem.clip(plan.moves)
        memory = {"inputs": moves[0], "plan": moves, "sample": np.array(problem.sample)}
        if isinstance(problem, CoupledProblem):
            tree, memory["start"] = problem.tree, problem.start.copy()
            plans = memory["scenario_plans"] = moves.take(tree.node_of_interval, axis=0)
            memory["plan"] = plans[0]
        if plan.states is not None:
            memory["states"] = np.asarray(plan.states)
        elif (expected := problem.expected_under(plan)) is not None:
            memory["expected_states"] = expected
        if len(memory.get("scenario_plans", ())) > 1:
            known = memory.get("states", memory.get("expected_states"))
            memory["scenario_states"] = (
                problem.path(plan).states[problem.interval_ends] if known is None else known
            )
        if not model.equations.dae.fixed_scales:
            peaks = peaks or peaks_with(problem, plan, moves, self._peaks)[0]
            memory["state_peaks"], memory["input_peaks"] = peaks
            review, scales = problem.scale_review, model.adapted_scales()
            if scales is not None:
                memory["scales"], review = scales, review or review_of(problem)
            if review is not None:
                memory["reviewed_peaks"], memory["reviewed_data"] = review
        if model.elements != self.model.elements:
            memory["elements"] = np.array(model.elements)
        self.memory = memory
        return decided(moves[0].copy(), plan, solve_s, problem, self._schedule)

    def _check_plan(self, problem: Problem, plan: Plan) -> None:
        warn_of_crossed_bounds(problem, plan)
        if not problem.warm:
            warn_of_other_final_time(problem, self._is_constant)
            warn_of_long_delays(problem)
            self._grid_check.warn_of_coarse_steps(problem, plan)

    def fall_back(
        self, state: ArrayLike, forecast: Forecasts = None, sample: int | None = None
    ) -> Array:
        """The inputs to apply when a step has failed. It takes what `step` takes.

        They follow the last good plan, and then hold its last move. Of a tree, they follow the
        scenario that predicted the state best. Without a plan, those in force are held. The
        forecast is needed only if a bound of an input depends on it.
        """
        sample, width = self._numbered(sample), len(self.model.disturbance_names)
        known = np.full((1, width), np.nan) if forecast is None else self._known(forecast)
        lower, upper, steps = (each[:1] for each in self._input_limits(sample, 1, known))
        previous = self.memory.get("inputs", self._first_inputs(lower[0], upper[0]))
        reach = reachable_steps(previous, steps, lower, upper)[0]
        within = min(sample, int(self.memory.get("sample", sample)) + self.horizon_samples - 1)
        planned = np.clip(
            self._planned(state, within, previous), previous - reach, previous + reach
        )
        self.memory["inputs"] = np.clip(planned, lower[0], upper[0])
        self.memory["fallback_sample"] = np.array(sample)
        return self.memory["inputs"].copy()
