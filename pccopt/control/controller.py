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
    """A nonlinear model predictive controller (NMPC), with an economic or a tracking cost.

    Each step minimises the sum of the stage costs at the ends of the samples, the penalties and the
    terminal cost. The prediction horizon is `moves * hold` samples. To use a time-varying price or
    set-point, declare it as a disturbance of the system. The optimal control problem is stated in
    docs/theory/optimal-control.md.

    Args:
        system: The prediction model.
        cost: The stage cost. It is a smooth expression or variable that is indexed by time, its
            name, or a rule `(m, t)` or `(t)` that builds it.
        limits: The hard and soft constraints, as a list of `Limit`. The Pyomo model's own
            inequalities are added as hard constraints, and the inputs' bounds always apply.
        terminal_cost: The terminal cost, given in the same way as `cost`. It is counted once, at
            the end of the horizon.
        move_penalties: The input rate penalty, which is the weight on the square of each change Δu
            in an input. Give one number, one for each input, or a mapping from inputs or their
            names.
        largest_moves: The input rate constraint, which is the largest change in an input from one
            control interval to the next, in the input's unit. It takes the same forms as
            `move_penalties`.
        moves: The number of control intervals. The inputs are constant within each.
        hold: The number of samples per control interval (move blocking). A list gives the length of
            each interval, and then also sets `moves`. A closed loop solves again after the first
            interval.
        solver: The solver of the optimal control problem. The default is `Sqp()`.
        price_final_state: Whether to add a linear terminal cost. Its gradient is the costate of the
            optimal steady state for the last row of the forecast. An economic controller then
            settles at that steady state, even with a short horizon.
        time_budget_s: The time limit of a solve, in seconds. When it runs out, the solver returns
            the best solution so far. By default there is no limit.
        constant_inputs: The inputs that take one value over the whole horizon and in all
            uncertainty scenarios, such as a free final time or design variables.
        uncertain: For multi-stage robust MPC, a mapping from parameters or disturbances to lists of
            their possible values. The scenario tree has a branch for every combination, and a tuple
            of names as a key takes joint values. A value is a number, or a function of the
            parameter's current value or of the disturbance's forecast. For a disturbance it may
            also be a column with a value for each sample. A number or a column replaces the
            forecast. The controller minimises the expected cost, and enforces the constraints in
            every scenario.
        probabilities: The probabilities of the values in `uncertain`, as a mapping with some of its
            keys, or as a list with one entry for each combination. By default they are equal.
        robust_horizon: The number of control intervals at which the scenario tree branches.

    Attributes:
        model: The prediction model.
        solver: The solver in use.
        moves: The number of control intervals.
        hold: The number of samples in the first control interval.

    Raises:
        InputError: An argument is invalid, the horizon or the scenario tree is too large, or the
            solver does not declare a feature that the problem needs.

    Example:
        >>> example = pccopt.examples.load("van-der-pol")
        >>> m, system = example.model, example.system
        >>> controller = pccopt.Controller(
        ...     system, cost=m.cost, limits=[pccopt.Limit(m.velocity, lower=-0.25)], moves=10
        ... )
        >>> history = pccopt.control_loop(controller, 20, {"set_point": 0.0})
        >>> history["velocity"][:4].round(2)
        array([ 0.  , -0.25, -0.25, -0.25])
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
        """Discard the previous solution, so that the next step is a cold start at sample 0.

        Args:
            inputs: The current (previously applied) inputs, with shape (inputs,), or a mapping by
                name. Without them, the input rate constraint and the input rate penalty do not
                apply to the first control interval.

        Raises:
            InputError: `inputs` is not one finite number for each input.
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
        """Solve the optimal control problem from the current state, and return the inputs to apply.

        The solution is kept as the warm start of the next step.

        Args:
            state: The current state or its estimate, with shape (states,), or a mapping by name.
            forecast: The predicted disturbances, with shape (samples, disturbances), or a mapping
                from their names to numbers or columns. The last row is repeated to the end of the
                horizon. Leave it out if the system has no disturbances.
            sample: The number of the current sample, counted from 0. By default it is one more than
                at the previous call of `step` or `fall_back`.
            last: Whether the process ends with the forecast, as a batch does. Later samples then do
                not count, and the terminal cost applies at the end of the forecast. For a system
                without disturbances, give an empty row for each remaining sample.

        Returns:
            The decision. Its `inputs` are to be applied now, and have shape (inputs,). It also
            holds the whole solution, the solve time and the predicted trajectory.

        Raises:
            InputError: The state or the forecast has a wrong shape, an unknown name, or a value
                that is not finite.
            SolveError: The solve failed, or a hard constraint cannot be satisfied. `fall_back` then
                gives inputs to apply.

        Example:
            >>> example = pccopt.examples.load("van-der-pol")
            >>> controller = pccopt.Controller(example.system, cost=example.model.cost)
            >>> decision = controller.step({"position": 1, "velocity": 0}, {"set_point": 0})
            >>> decision.plan.status, decision.inputs.round(2)
            ('solved', array([0.1]))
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
        """Run the preparation phase of a real-time iteration, before the state is measured.

        It linearises the problem along the previous solution, whatever the controller's `solver`
        is. If there is no previous solution, it first solves the problem to convergence with
        `Sqp()`.

        Args:
            state: The state that is expected at the coming sample, as for `step`.
            forecast: The predicted disturbances, as for `step`.
            sample: The number of the coming sample, as for `step`.
            last: Whether the process ends with the forecast, as for `step`.

        Returns:
            The prepared iteration. Call its `feedback` with the measured state.

        Raises:
            InputError: The state or the forecast is invalid, or the problem is too large for a
                real-time iteration.
            SolveError: There was no previous solution, and the first solve failed.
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
        """Choose the inputs to apply after `step` has failed.

        The inputs follow the last successful solution, and stay at its final values once it runs
        out. With a scenario tree, they follow the scenario that predicted the state best. If no
        solve has succeeded yet, the current inputs are held.

        Args:
            state: The current state, as for `step`.
            forecast: The predicted disturbances, as for `step`. They are needed only if a bound of
                an input depends on a disturbance.
            sample: The number of the current sample, as for `step`.

        Returns:
            The inputs, with shape (inputs,). They are clipped to the bounds and the rate
            constraints.

        Raises:
            InputError: An argument is invalid, or a bound needs a forecast that was not given.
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
