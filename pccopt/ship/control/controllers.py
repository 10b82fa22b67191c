"""The economic and the tracking MPC of a capture plant."""

import functools
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import DefaultInteger, as_integer, as_number, as_numbers, require_type
from pccopt.arrays import Array
from pccopt.control.controller import Controller
from pccopt.control.costs import FinalPrice, Terms
from pccopt.control.decision import Decision
from pccopt.control.formulation import Forecasts
from pccopt.control.inputs import ForInputs
from pccopt.control.limits import Limit, inequalities_of
from pccopt.control.plan import Plan
from pccopt.control.problem import Problem, Solver
from pccopt.control.steady import SteadyOptimum, cheapest, cheapest_or_at_rest
from pccopt.control.uncertainty import Probabilities, Uncertain
from pccopt.errors import InputError, SolveError
from pccopt.files import check_flag
from pccopt.ship.control.switching import switched
from pccopt.ship.flowsheets.equations import PlantEquations
from pccopt.ship.loads import as_loads, load_columns
from pccopt.ship.models import PhysicalModel
from pccopt.ship.scenario import Period, Scenario, require_scenario
from pccopt.ship.schedule import schedule_of, tracking_schedule
from pccopt.system.equations import Quantity

# Steady optima are found at multiples of this load, and interpolated between them.
_LOAD_GRID = 0.05
_MAX_HALVINGS = 6
# Terminal costs that differ by this share have a kink between them, as where the tax sets in.
_PRICE_JUMP = 0.15
# Smooths the kinks in the accounts' columns, where a user's cost or limit names them.
_ROUNDING = 1e-4
# Squared errors of kelvin are far larger numbers than $/s, so their limits need larger penalties.
_TRACKING_UNIT = 100.0
_LOG = logging.getLogger("pccopt")


def _build_terms(
    equations: PlantEquations,
    parts: tuple[str, ...],
    cost: Quantity | None = None,
    terminal_cost: Quantity = 0.0,
    limits: Sequence[Limit] = (),
) -> Terms:
    """Without a `cost`, it is the sum of these `parts` of the ledger's stage costs."""
    ledger, taxed = equations.ledger, cost is None and "running" in parts
    symbolic = functools.partial(equations.of_expression, owner="the scenario")
    stated = [
        each._replace(**{k: symbolic(getattr(each, k)) for k in ("quantity", "bound", "price")})
        for each in ledger.inequalities
        if taxed or each.kind != "cost"
    ]
    cost = sum(ledger.stage_costs[name] for name in parts) if cost is None else cost
    return Terms(
        equations,
        equations.quantity(cost, "the cost"),
        equations.quantity(terminal_cost, "the terminal cost"),
        [*stated, *inequalities_of(equations, limits)],
    )


# Shared, so that one full NLP serves all controllers that add nothing of their own.
_default_terms = functools.lru_cache(maxsize=32)(_build_terms)


def _between_loads(
    at_load: Callable[[float], Array],
    load: float,
    jumps: Callable[[Array, Array], bool] = lambda *_: False,
) -> Array:
    """Interpolates on the grid, which is made finer where the value `jumps`."""
    for step in _LOAD_GRID / 2 ** np.arange(_MAX_HALVINGS + 1):
        below, share = divmod(round(load / step, 9), 1)
        lower = at_load(round(below * step, 9))
        if not share:
            return lower
        upper = at_load(round((below + 1) * step, 9))
        if not jumps(lower, upper):
            break
    between: Array = lower + share * (upper - lower)
    return between


class EconomicMPC(Controller):
    """Economic MPC (EMPC) of a ship's capture plant.

    The stage cost is the scenario's operating cost in $/s, and the constraints are the scenario's
    too. It is a `Controller` whose disturbance is the engine load. Run it with `closed_loop`, or
    call `step` in your own loop.

    Args:
        scenario: The prices and constraints, including their changes during the voyage.
        model: The prediction model: a `PhysicalModel` or a `HybridModel`.
        solver: The solver of the optimal control problem. By default, `Sqp()`.
        moves: The number of control intervals in the prediction horizon. By default, 10 on `paper`
            and 8 on `vessel`.
        hold: The number of samples per control interval (move blocking). A list gives a number for
            each interval, and then also sets `moves`. By default, 20 on `paper` and 3 on `vessel`.
        time_budget_s: A time limit for each solve, in s, after which the best solution so far is
            used.
        limits: Path constraints to add to the scenario's. Each `Limit` names a state or a column of
            a run's trajectory, or has a function like that of `cost`.
        cost: A stage cost that replaces the scenario's. It is the name of a quantity, or a function
            that builds a Pyomo expression from a mapping of those names, such as `lambda q:
            q["cost_usd_per_s"] + 1e-6 * q["reboiler_duty_kW"]`.
        terminal_cost: A cost at the end of the horizon, given in the same way as `cost`.
        move_penalties: Input rate penalties for the model's `input_names`, as for a `Controller`.
        price_final_state: Whether to add a linear terminal cost, whose gradient is the costate of
            the steady-state optimum. By default it is added unless `hold` is 1, which keeps the
            paper's objective.
        constant_inputs: The names of the inputs that keep one value over the whole horizon.
        uncertain: For multi-stage robust MPC, the possible values of `load`, of another
            disturbance, or of keys of the scenario's `plant`, as for a `Controller`. The terminal
            cost uses each uncertainty scenario's disturbances, and the nominal parameters.
        probabilities: The probabilities of the uncertain values, as for a `Controller`.
        robust_horizon: The number of control intervals at which the scenario tree branches.

    Raises:
        InputError: An argument has the wrong type or range, or the model does not fit the scenario.

    Example:
        >>> paper = pccopt.Scenario.load("paper")
        >>> model = pccopt.PhysicalModel.exact(paper)
        >>> controller = pccopt.EconomicMPC(paper, model, moves=3, hold=1)
        >>> state = model.steady_state([0.03, 0.2, 0.03, 0.55])
        >>> controller.step(state, loads=0.7).inputs.shape  # solvent, fuel and seawater flows
        (3,)
    """

    model: PhysicalModel
    _cost_parts: tuple[str, ...] = ("running",)
    _shrinks = False  # every plan has the same shape, as users' solvers expect

    def __init__(
        self,
        scenario: Scenario,
        model: PhysicalModel,
        *,
        solver: Solver | None = None,
        moves: int | None = None,
        hold: int | Sequence[int] | None = None,
        time_budget_s: float | None = None,
        limits: Sequence[Limit] = (),
        cost: Quantity | None = None,
        terminal_cost: Quantity | None = None,
        move_penalties: ForInputs = None,
        price_final_state: bool | None = None,
        constant_inputs: Sequence[str] = (),
        uncertain: Uncertain = None,
        probabilities: Probabilities = None,
        robust_horizon: int = 1,
    ) -> None:
        require_scenario(scenario)
        expected = "a PhysicalModel or a HybridModel (for a System, use pccopt.Controller)"
        require_type(model, PhysicalModel, "model", expected)
        model.check_fits(scenario)
        model = model.for_periods(scenario.periods)
        require_type(limits, Iterable | Limit | None, "limits", "a list of Limit")
        limits = [limits] if isinstance(limits, Limit) else [*(() if limits is None else limits)]
        check_flag(price_final_state, "price_final_state")
        if time_budget_s is not None:
            as_number(time_budget_s, "the time budget (time_budget_s)", above=0, finite=False)
        default_moves, default_hold = scenario.capture_plant.horizon
        moves = DefaultInteger(default_moves) if moves is None else as_integer(moves, "moves")
        hold = default_hold if hold is None else hold
        if not (isinstance(hold, list | tuple | range) or getattr(hold, "ndim", 0) == 1):
            hold = as_integer(hold, "hold")
        self.scenario, self._nominal, self._own_cost = scenario, model, cost is not None
        self._customised = bool(limits) or self._own_cost or terminal_cost is not None
        super().__init__(
            model,
            cost=cost,
            limits=limits,
            terminal_cost=0.0 if terminal_cost is None else terminal_cost,
            move_penalties=move_penalties,
            moves=moves,
            hold=hold,
            solver=solver,
            time_budget_s=time_budget_s,
            constant_inputs=constant_inputs,
            uncertain=uncertain,
            probabilities=probabilities,
            robust_horizon=robust_horizon,
        )
        blocks_moves = max(self.holds) > 1
        self.price_final_state = blocks_moves if price_final_state is None else price_final_state
        self._optimum_at = functools.cache(self._find_optimum)

    def settings(self) -> dict[str, Any]:
        """What tells this controller from another, for the record of a run."""
        settings = {"controller": None, "model": self.model.describe(self.scenario)}
        settings |= super().settings()
        if not self._customised:
            del settings["cost_and_limits"]
        return settings

    def _terms(self, cost: Quantity, terminal_cost: Quantity, limits: Sequence[Limit]) -> Terms:
        if not self._customised:
            return _default_terms(self.model.equations, self._cost_parts)
        return _build_terms(self.model.equations, self._cost_parts, cost, terminal_cost, limits)

    def checked_forecast(self, given: Forecasts) -> Array:
        return self._forecast(given, 0, "the disturbances (loads)")

    def _forecast(self, given: Forecasts, sample: int, name: str = "loads") -> Array:
        """The loads. A plant with a tank gets sea temperatures too, by default the scenario's."""
        model, rows = self.model, self._disturbance_rows(given, name)
        if rows.shape[1] == 1:
            rows = self.scenario.disturbances(rows, sample)
        seen = rows[: self.horizon_samples]
        as_loads(seen[:, 0], name)
        model.checked_conditions(np.hstack([np.ones((len(seen), len(model.input_names))), seen]))
        return rows if rows.shape[1] > 1 else rows.ravel()

    def _disturbance_rows(self, given: Any, name: str) -> Array:
        """A column of loads, followed by any other disturbances that are given."""
        layout = self.scenario.conditions
        labelled = load_columns(given, name)
        if labelled is not None:
            names = layout.disturbances if len(labelled) > 1 else layout.disturbances[:1]
            return np.atleast_2d(layout.ordered(labelled, names, name))
        rows = as_numbers(given, name)
        if rows.size and rows.shape[1:] == (len(layout.disturbances),):
            return rows
        if given is None or not rows.size or rows.size != max(rows.shape, default=1):
            raise InputError(f"{name} must be one load, or one for each sample")
        return rows.reshape(-1, 1)

    def _input_limits(self, sample: int, moves: int, forecast: Array) -> tuple[Array, Array, Array]:
        hold = self._interval
        applied, count = max(hold, self.scenario.samples_per_solve), moves * hold
        periods = self.scenario.periods_at(sample, max(count, applied))
        spans = [periods[:applied]]
        spans += [periods[at : at + hold] for at in range(hold, count, hold)]
        # Periods follow each other in time, so a span's ends tell which of them it holds.
        keys = [(span[0].start_s, span[-1].start_s) for span in spans]
        known = {
            key: np.vstack([_bounds(span), span[0].limits.largest_moves()])
            for key, span in dict(zip(keys, spans, strict=True)).items()
        }
        lower, upper, steps = np.array([known[key] for key in keys]).transpose(1, 0, 2).copy()
        return lower, upper, steps

    def _first_inputs(self, lower: Array, upper: Array) -> Array:
        return (lower + upper) / 2

    def _schedule(self, sample: int, forecast: Array) -> Mapping[str, Array]:
        return schedule_of(self.scenario.periods_at(sample, len(forecast)), _ROUNDING)

    def _cost_unit(self) -> float | None:
        return None if self._own_cost else 1.0

    def _check_plan(self, problem: Problem, plan: Plan) -> None:
        if self.model.flowsheet.watches_bounds:
            super()._check_plan(problem, plan)

    def _first_sample_of_period(self, sample: int) -> int:
        return self.scenario.first_sample_from(self.scenario.periods_at(sample, 1)[0].start_s)

    def _cheapest(
        self, model: PhysicalModel, sample: int, others: tuple[float, ...], load: float
    ) -> SteadyOptimum:
        """`others` holds any disturbances after the load."""
        lower, upper = self.scenario.periods_at(sample, 1)[0].limits.input_bounds()
        model, row = model.with_still_tank(), np.array([load, *others])
        near = model.steady_state([*(lower + upper) / 2, *row])
        problem = self._steady_problem(
            model, near, self._forecast(row[None], 0), sample, (lower, upper)
        )
        starts = list(lower + model.flowsheet.steady_starts * (upper - lower))
        if model.flowsheet.can_stop:
            return cheapest_or_at_rest(problem, starts, model.steady_state([*lower, *row]))
        return cheapest(problem, starts)

    def steady_optimum(
        self, disturbances: Forecasts = None, *, near: ArrayLike | None = None
    ) -> SteadyOptimum:
        """Find the cheapest steady state at one load, under the initial prices and constraints.

        Args:
            disturbances: The engine load, from 0 to 1. Of a forecast, the last row is used.
            near: Ignored. The search starts from the flowsheet's own initial guesses.

        Returns:
            The optimum, with its `inputs` and its `state`.

        Raises:
            InputError: The load is missing or out of range.
            SolveError: No steady-state optimum was found.
        """
        load, *others = np.ravel(self.checked_forecast(disturbances)[-1]).tolist()
        return self._cheapest(self.model, 0, tuple(others), load)

    def _find_optimum(
        self, sample: int, others: tuple[float, ...], load: float
    ) -> SteadyOptimum | None:
        """Uses the first-principles model, which is faster than a hybrid one and valid anywhere."""
        try:
            return self._cheapest(self._nominal.physics, sample, others, load)
        except SolveError as error:
            _LOG.warning("%s; near that load the terminal cost is left out", error)
            return None

    def _price_at_load(self, sample: int, others: tuple[float, ...], load: float) -> Array:
        if best := self._optimum_at(sample, others, load):
            return np.array(best.final_price)
        return np.full((2, len(self.model.state_names)), np.nan)

    def _optimum_near(self, sample: int, disturbances: list[float]) -> SteadyOptimum | None:
        (load, *others), first = disturbances, self._first_sample_of_period(sample)
        on_grid = round(round(load / _LOAD_GRID) * _LOAD_GRID, 9)
        return self._optimum_at(first, tuple(others), on_grid)

    def _jumps(self, lower: Array, upper: Array) -> bool:
        one, other = (FinalPrice(*each).prices * self.model.state_scale for each in (lower, upper))
        return bool(np.abs(one - other).max() > _PRICE_JUMP * np.abs([one, other]).max() + 1e-6)

    def _final_price(self, sample: int, disturbances: Array) -> FinalPrice | None:
        (load, *others), first = disturbances.tolist(), self._first_sample_of_period(sample)
        at_load = functools.partial(self._price_at_load, first, tuple(others))
        price = _between_loads(at_load, load, self._jumps)
        return FinalPrice(*price) if np.isfinite(price).all() else None

    def problem(  # type: ignore[override]
        self, state: ArrayLike, loads: ArrayLike, sample: int = 0, *, last: bool = False
    ) -> Problem:
        """Build the optimal control problem that `step` would solve, without solving it.

        Args:
            state: The current state, with shape (states,), or a mapping by name.
            loads: The forecast of the engine load, from 0 to 1: one number, or one for each sample.
                The last value is held to the end of the horizon. On `vessel` it may have shape
                (samples, 2), with the seawater temperature in K as the second column.
            sample: The number of samples since the voyage began. It selects the scenario's prices
                and constraints.
            last: Whether the voyage ends with `loads`, so that later samples cost nothing.

        Returns:
            The problem, to evaluate, export or pass to a solver.

        Raises:
            InputError: An argument has the wrong shape or range.
        """
        sample = as_integer(sample, "sample", at_least=0)
        problem = super().problem(state, self._forecast(loads, sample), sample, last=last)
        if not (self.model.flowsheet.can_stop and self.price_final_state):
            return problem
        firsts = np.cumsum((0, *self.holds[:-1])).tolist()
        optima = [
            [self._optimum_near(sample + k, each.forecast[k].tolist()) for k in firsts]
            for each in problem.scenarios
        ]
        return switched(problem, self.model, self.scenario.periods_at(sample, 1)[0], optima)

    def step(  # type: ignore[override]
        self, state: ArrayLike, loads: ArrayLike, sample: int = 0, *, last: bool = False
    ) -> Decision:
        """Solve the optimal control problem, and keep the solution as the next warm start.

        Args:
            state: The current state, with shape (states,), or a mapping by name.
            loads: The forecast of the engine load, from 0 to 1: one number, or one for each sample.
                The last value is held to the end of the horizon. On `vessel` it may have shape
                (samples, 2), with the seawater temperature in K as the second column.
            sample: The number of samples since the voyage began. It selects the scenario's prices
                and constraints.
            last: Whether the voyage ends with `loads`, so that later samples cost nothing.

        Returns:
            The decision. Its `inputs` are the inputs to apply now.

        Raises:
            InputError: An argument has the wrong shape or range.
            SolveError: The solve failed. `fall_back` then gives inputs to apply.
        """
        return super().step(state, loads, sample, last=last)

    def fall_back(self, state: ArrayLike, loads: ArrayLike, sample: int = 0) -> Array:  # type: ignore[override]
        """Give the inputs to apply after `step` has failed.

        They are the inputs that the last successful solution has for this sample. If there is no
        such solution, the current inputs are held.

        Args:
            state: The current state, as for `step`.
            loads: The forecast of the engine load, as for `step`.
            sample: The number of samples since the voyage began.

        Returns:
            The inputs, with shape (inputs,), within their bounds and rate constraints.

        Raises:
            InputError: An argument has the wrong shape or range.
        """
        return super().fall_back(state, loads, as_integer(sample, "sample", at_least=0))


def _bounds(span: list[Period]) -> Array:
    """The bounds that hold throughout a control interval or, if there are none, at its start."""
    bounds = np.array([each.limits.input_bounds() for each in {id(p): p for p in span}.values()])
    shared = np.array([bounds[:, 0].max(axis=0), bounds[:, 1].min(axis=0)])
    return np.where(shared[0] <= shared[1], shared, bounds[0])


class TrackingMPC(EconomicMPC):
    """Set-point tracking MPC of a capture plant, as a baseline for `EconomicMPC`.

    The set-point is the model's economic steady-state optimum. The stage cost is quadratic, with
    the weights in the scenario's `tracking` table.

    Args:
        scenario: The weights, the load of the set-point, and the constraints.
        model: The prediction model: a `PhysicalModel` or a `HybridModel`.
        follow_load: Whether to compute the set-point at the forecast load, instead of at the
            scenario's fixed load.
        options: Any keyword argument of `EconomicMPC`. By default there is no linear terminal cost.

    Raises:
        InputError: An argument has the wrong type or range, or the model does not fit the scenario.
    """

    _cost_parts = ("tracking",)

    def __init__(
        self, scenario: Scenario, model: PhysicalModel, *, follow_load: bool = False, **options: Any
    ) -> None:
        check_flag(follow_load, "follow_load")
        options.setdefault("price_final_state", False)
        super().__init__(scenario, model, **options)
        self.follow_load, self._economic = follow_load, EconomicMPC(scenario, model)
        self._set_point = functools.cache(self._find_set_point)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"follow_load": self.follow_load}

    def _find_set_point(self, sample: int, others: tuple[float, ...], load: float) -> Array:
        best = self._economic._cheapest(self._nominal, sample, others, load)
        outputs = self._nominal.quantities(best.state, [*best.inputs, load, *others])
        tracked = (outputs[name] for name in self.model.flowsheet.tracked_outputs)
        return np.concatenate([*tracked, best.inputs])

    def _cost_unit(self) -> float | None:
        return None if self._own_cost else _TRACKING_UNIT

    def _schedule(self, sample: int, forecast: Array) -> Mapping[str, Array]:
        tracking, schedule = self.scenario.tracking, dict(super()._schedule(sample, forecast))
        periods, firsts, targets = self.scenario.periods_at(sample, len(forecast)), {}, []
        rows = forecast.reshape(len(forecast), -1).tolist()
        for k, (period, (load, *others)) in enumerate(zip(periods, rows, strict=True)):
            if id(period) not in firsts:
                firsts[id(period)] = self._first_sample_of_period(sample + k)
            at_load = functools.partial(self._set_point, firsts[id(period)], tuple(others))
            targets.append(
                _between_loads(at_load, load)
                if self.follow_load
                else at_load(tracking.set_point_load)
            )
        weights = (*tracking.output_weights, *tracking.input_weights)
        schedule |= tracking_schedule(self.model.equations.ledger, weights, np.array(targets))
        for name in [each for each in schedule if each.endswith("_penalty")]:
            schedule[name] = _TRACKING_UNIT * schedule[name]
        return schedule
