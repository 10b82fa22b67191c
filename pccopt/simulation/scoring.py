"""The stage costs of a finished loop, and the constraints that it violated."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.control.controller import Controller
from pccopt.control.costs import Costs, Terms
from pccopt.control.limits import Limit, inequalities_of
from pccopt.simulation.history import BOUND, column_name
from pccopt.simulation.store import Columns
from pccopt.simulation.violations import (
    POINTS_IN_A_SAMPLE,
    at_reached_scales,
    excess_between_samples,
    unmet_by_inputs,
    unmet_limits,
)
from pccopt.system.bounds import bounds_under
from pccopt.system.continuous import Model
from pccopt.system.equations import Quantity


class Scoring:
    """A controller's cost and limits, or else those that are given, on one model."""

    def __init__(
        self,
        model: Model,
        hold: int,
        controller: Controller | None,
        cost: Quantity | None = None,
        limits: Sequence[Limit] = (),
    ) -> None:
        self.model, self._hold, self._controller = model, hold, controller
        self.has_cost = controller is not None or cost is not None
        if controller is not None:
            self.terms = controller.terms
        else:
            equations, zero = model.equations, model.equations.quantity(0.0, "no cost")
            stage_cost = zero if cost is None else equations.quantity(cost, "the cost")
            self.terms = Terms(equations, stage_cost, zero, [*inequalities_of(equations, limits)])

    @property
    def first_columns(self) -> list[str]:
        """The limited quantities, and the states that the cost uses."""
        used = (self.model.state_names[i] for i in self.terms.stage.states)
        return [*map(column_name, dict.fromkeys([*self.terms.names, *used]))]

    def cost_digest(self) -> str:
        """Tells this stage cost from another by its formula, whatever the limits."""
        return hashlib.sha256(str(self.terms.stage_cost).encode()).hexdigest()[:16]

    def _costs(self, state: Array, conditions: Array) -> Costs:
        model, count = self.model, len(conditions)
        if self._controller is not None:
            return self._controller.costs_of(model, state, conditions)
        options: dict[str, Any] = {"move_penalties": np.zeros((1, len(model.input_names)))}
        options |= {"counted": count, "unit": 1.0, "ends": False}
        return Costs.at(self.terms, model, state, conditions, {}, **options)

    def __call__(
        self,
        times: Array,
        states: Array,
        applied: Array,
        in_force: Array,
        largest_moves: Array,
        measured: dict[str, Array] | None,
    ) -> tuple[Columns, list[str]]:
        """The table of scores, and a sentence for each violation.

        Args:
            times: Of the start and the end of each sample.
            states: The model's state at each of those.
            applied: The model's conditions in each sample.
            in_force: The inputs before the first sample.
            largest_moves: Of each input.
            measured: The plant's own values of limited quantities, or None if the model is the
                plant. Only then can the limits be checked between samples.
        """
        model, terms, width = self.model, self.terms, len(self.model.input_names)
        conditions = np.vstack([applied[0], applied])
        costs, stage = self._costs(states[0], conditions), terms.stage
        values = stage.values.each(
            stage.points(states[:, stage.states], conditions, costs.constants)
        )
        for name, column in (measured or {}).items():
            values[:, terms.names.index(name)] = column
        scores = dict(zip(map(column_name, terms.names), values.T, strict=False))
        if self.has_cost:
            scores["stage_cost"] = values[:, -1]
        bounds = bounds_under(
            model, model.input_names, np.vstack([applied, applied[-1]])[:, width:]
        )
        lines = [(name, side[:, i]) for i, name in enumerate(model.input_names) for side in bounds]
        lines += zip((each.name for each in terms.inequalities), costs.limits.T, strict=True)
        scores |= {f"{BOUND}{i}:{column_name(name)}": line for i, (name, line) in enumerate(lines)}
        costs = at_reached_scales(costs, model, np.nan_to_num(states), conditions)
        between = None
        if measured is None and terms.inequalities:
            between = excess_between_samples(
                costs, self._dense(states, applied), conditions, states[:-1]
            )
        inputs = conditions[:, :width].copy()
        inputs[0] = in_force
        return scores, [
            *unmet_limits(costs, values, between, times),
            *unmet_by_inputs(model.input_names, inputs, bounds[:, :-1], largest_moves, times),
        ]

    def _dense(self, states: Array, applied: Array) -> Array:
        """It restarts from each decision's recorded state, as an unstable plant would diverge."""
        hold, simulate = self._hold, self.model.simulate_densely
        firsts = range(0, len(applied), hold)
        parts = [simulate(states[k], applied[k : k + hold], POINTS_IN_A_SAMPLE) for k in firsts]
        return np.concatenate(parts)
