"""What a controller optimises, apart from its horizon: the costs, and the steady optimum."""

import functools
from collections.abc import Mapping, Sequence, Sized
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_rows
from pccopt.arrays import Array
from pccopt.control.costs import Costs, FinalPrice, Terms
from pccopt.control.inputs import bounds_of_moves
from pccopt.control.limits import Limit, inequalities_of
from pccopt.control.problem import Problem
from pccopt.control.steady import SteadyOptimum, cheapest_at_own_scales
from pccopt.errors import InputError
from pccopt.pickling import Picklable
from pccopt.system.continuous import Model
from pccopt.system.equations import Equations, Quantity
from pccopt.system.model import DiscreteModel

Forecasts: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None


class Formulation(Picklable):
    """A model with a stage cost and constraints. A subclass may vary their numbers over time."""

    model: DiscreteModel
    terms: Terms
    hold: int
    _largest_moves: Array

    def __init__(self) -> None:
        self._known_price = functools.lru_cache(maxsize=256)(self._price_at)

    def _terms(self, cost: Quantity, terminal_cost: Quantity, limits: Sequence[Limit]) -> Terms:
        equations = self.model.equations
        return Terms(
            equations,
            equations.quantity(cost, "the cost"),
            equations.quantity(terminal_cost, "the terminal cost"),
            list(inequalities_of(equations, limits)),
        )

    def checked_forecast(self, given: Forecasts) -> Array:
        names = self.model.disturbance_names
        if not names and given is None:
            return np.empty((1, 0))
        if given is None:
            raise InputError(
                f"the forecast must hold {', '.join(names)}; give it as `forecast` to `step`, or "
                "as `disturbances` to `control_loop`"
            )
        given = self.model.named(given, "the forecast")
        if not names and not np.size(np.asarray(given, dtype=object)):
            return np.empty((len(given) if isinstance(given, Sized) and len(given) else 1, 0))
        rows = as_rows(given, names, "the forecast")
        if rows.ndim > 2:
            raise InputError("the forecast must have one row for each sample")
        return rows if rows.ndim == 2 else rows[None]

    @property
    def _interval(self) -> int:
        """The samples that each move of `_input_limits` lasts."""
        return self.hold

    def _input_limits(self, sample: int, moves: int, forecast: Array) -> tuple[Array, Array, Array]:
        """The lower and upper bounds and the largest changes, for each move from this sample on."""
        lower, upper = bounds_of_moves(self.model, forecast, moves, self._interval)
        return lower, upper, self._largest_moves[None].repeat(moves, axis=0)

    def _first_inputs(self, lower: Array, upper: Array) -> Array:
        return np.clip(self.model.equations.nominal[: len(lower)], lower, upper)

    def _schedule(self, sample: int, forecast: Array) -> Mapping[str, Array]:
        """Values, in each sample, for those constants of the cost and the limits that vary."""
        return {}

    def _cost_unit(self) -> float | None:
        return None

    def costs_of(
        self, plant: Model, state: Array, conditions: Array, sample: int = 0, *, ends: bool = False
    ) -> Costs:
        """The costs and limits under these inputs and disturbances, in the cost's own unit."""
        forecast = self.checked_forecast(conditions[:, len(plant.input_names) :])
        schedule = self._schedule(sample, forecast)
        return Costs.at(self.terms, plant, state, conditions, schedule, unit=1.0, ends=ends)

    def review(
        self, plant: Model, states: Array, conditions: Array, sample: int = 0, *, ends: bool = False
    ) -> tuple[Array, Costs]:
        """The limited quantities and the cost of what a plant really did, with the limits then."""
        costs = self.costs_of(plant, states[0], conditions, sample, ends=ends).at_samples()
        stage = self.terms.stage
        points = stage.points(states[:, stage.states], conditions, costs.constants)
        return stage.values.each(points), costs

    def _steady_problem(
        self,
        model: DiscreteModel,
        near: Array,
        forecast: Array,
        sample: int,
        bounds: tuple[Array, Array],
    ) -> Problem:
        inputs, schedule = self._first_inputs(*bounds)[None], self._schedule(sample, forecast)
        row = np.hstack([inputs, forecast.reshape(1, -1)])
        costs = Costs.at(self.terms, model, near, row, schedule, unit=self._cost_unit(), ends=False)
        limits = (bounds[0][None], bounds[1][None], np.full(inputs.shape, np.inf))
        return Problem(
            model, near, forecast, np.zeros(1, dtype=int), costs, *limits, inputs[0], inputs
        )

    def steady_optimum(
        self, disturbances: Forecasts = None, *, near: ArrayLike | None = None
    ) -> SteadyOptimum:
        """Find the steady state with the lowest cost that satisfies the hard constraints.

        Args:
            disturbances: The constant disturbances, given like a forecast. Only the last row is
                used.
            near: An initial guess of the state. If the same inputs have several steady states, it
                selects among them as it does in `System.steady_state`.

        Returns:
            The optimal inputs and state, with their stage cost and the costate.

        Raises:
            InputError: The disturbances or the initial guess are invalid.
            SolveError: No steady state that satisfies the hard constraints was found.
        """
        model, forecast = self.model, self.checked_forecast(disturbances)[-1:]
        lower, upper = (each[0] for each in self._input_limits(0, 1, forecast)[:2])
        return cheapest_at_own_scales(
            lambda state: self._steady_problem(model, state, forecast, 0, (lower, upper)),
            model.initial_state() if near is None else model.one_state(near, "near"),
            settle=near is None,
        )

    def _final_price(self, sample: int, disturbances: Array) -> FinalPrice | None:
        """The linear terminal cost of a horizon whose last sample this is."""
        lower, upper, _ = self._input_limits(sample, 1, disturbances[None])
        constants = self.model.constants(_constants_of(self.model.equations, self.terms))
        numbers = constants.tobytes() + lower.tobytes() + upper.tobytes()
        return self._known_price(tuple(disturbances.tolist()), numbers)

    def _price_at(self, disturbances: tuple[float, ...], _numbers: bytes) -> FinalPrice:
        return self.steady_optimum(disturbances).final_price


@functools.lru_cache(maxsize=8)
def _constants_of(equations: Equations, terms: Terms) -> tuple[str, ...]:
    """The model's parameters that a steady optimum depends on."""
    names = {*equations.parameter_names, *terms.stage.constants, *terms.levels.constants}
    return tuple(sorted(names & equations.parsed.catalogue.entries.keys()))
