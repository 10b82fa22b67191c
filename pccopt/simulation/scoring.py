"""The stage costs of a finished loop, and the constraints that it violated."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pccopt.arguments import require_type
from pccopt.arrays import Array
from pccopt.control.controller import Controller
from pccopt.control.costs import Costs, Terms
from pccopt.control.limits import Limit, inequalities_of
from pccopt.errors import InputError
from pccopt.simulation.history import BOUND, column_name
from pccopt.simulation.matching import StateMatch
from pccopt.simulation.process import Plant, digest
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


class _Criteria(NamedTuple):
    """A cost and limits in one model's symbols. Either may be superseded by another's."""

    model: Model
    terms: Terms
    controller: Controller | None
    has_cost: bool
    has_limits: bool


def _first_to_take(models: Sequence[Model], given: Any, what: str) -> Model:
    errors = []
    for model in models:
        try:
            if what == "a Limit":
                list(inequalities_of(model.equations, [given]))
            else:
                model.equations.quantity(given, what)
        except InputError as error:
            errors.append(str(error))
        else:
            return model
    if not errors:
        raise InputError(f"{what} needs a System, as the plant or as the policy's model")
    whose = f"{what} fits neither the plant nor the policy's model: " * (len(models) > 1)
    raise InputError(whose + "; ".join(dict.fromkeys(errors)))


class Scoring:
    """The given cost and limits, on the plant or else the policy's model, or a controller's own."""

    def __init__(
        self,
        plant: Plant,
        model: Any,
        policy: Any,
        cost: Quantity | None,
        limits: Any,
        batch: bool = False,
    ) -> None:
        """Terminal constraints are checked only at the end of a `batch`."""
        self._batch = batch
        self._plant, self._policy, self._criteria = plant, policy, list[_Criteria]()
        models = [each for each in dict.fromkeys([plant.model, model]) if each is not None]
        is_mpc = isinstance(policy, Controller)
        if is_mpc and (cost is None or limits is None):
            parts = ("state_names", "input_names", "disturbance_names")
            alike = all(getattr(plant.model, part, None) == getattr(model, part) for part in parts)
            own = (policy.terms, policy, cost is None, limits is None)
            self._criteria.append(_Criteria(plant.model if alike else model, *own))
        of_cost = None if cost is None else _first_to_take(models, cost, "the cost")
        require_type(limits, Iterable | Limit | None, "limits", "a list of pccopt.Limit")
        limits_on: dict[Model, list[Limit]] = {each: [] for each in models}
        for limit in [limits] if isinstance(limits, Limit) else limits or ():
            limits_on[_first_to_take(models, limit, "a Limit")].append(limit)
        has_limits = limits is not None or not is_mpc
        for each in (each for each in models if has_limits or each is of_cost):
            equations, zero = each.equations, each.equations.quantity(0.0, "no cost")
            stage_cost = equations.quantity(cost, "the cost") if each is of_cost else zero
            terms = Terms(
                equations, stage_cost, zero, [*inequalities_of(equations, limits_on[each])]
            )
            self._criteria.append(_Criteria(each, terms, None, each is of_cost, has_limits))

    def first_columns(self) -> list[str]:
        """The limited quantities, and the states that the cost uses."""
        names = []
        for model, terms, *_ in self._criteria:
            names += [*terms.names, *(model.state_names[i] for i in terms.stage.states)]
        return [*map(column_name, dict.fromkeys(names))]

    def settings(self) -> dict[str, Any]:
        """What tells these criteria from others."""
        limits = [
            i.label for each in self._criteria if each.has_limits for i in each.terms.inequalities
        ]
        costs = (str(each.terms.stage_cost) for each in self._criteria if each.has_cost)
        return {"checked_limits": ", ".join(sorted({*limits})), "cost_sha256": digest(*costs)}

    def __call__(
        self, table: Columns, hold: int, input_names: Sequence[str], start_inputs: Sequence[float]
    ) -> tuple[Columns, list[str]]:
        """The table of scores, and a sentence for each violation."""
        times, scores, lines, unmet = table["time"], {}, [], list[str]()
        in_force = dict(zip(input_names, start_inputs, strict=False))
        moves = dict(zip(input_names, getattr(self._policy, "_largest_moves", ()), strict=False))
        for criteria in self._criteria:
            model, terms, _, has_cost, has_limits = criteria
            states, conditions, values, costs = self._evaluate(criteria, table)
            if has_cost:
                scores["stage_cost"] = values[:, -1]
            if not has_limits:
                continue
            scores |= zip(map(column_name, terms.names), values.T, strict=False)
            names, coming = model.input_names, np.vstack([conditions[1:], conditions[-1]])
            bounds = bounds_under(model, names, coming[:, len(names) :])
            lines += [(name, side[:, i]) for i, name in enumerate(names) for side in bounds]
            limits = zip(terms.inequalities, costs.limits.T, strict=True)
            lines += [(each.name, line) for each, line in limits if each.at != "end"]
            costs = at_reached_scales(costs, model, np.nan_to_num(states), conditions)
            between = None
            if model is self._plant.model and terms.inequalities:
                # Each interval starts from its recorded state, as an unstable plant would diverge.
                dense = [
                    model.simulate_densely(states[k], coming[:-1][k : k + hold], POINTS_IN_A_SAMPLE)
                    for k in range(0, len(times) - 1, hold)
                ]
                between = excess_between_samples(costs, np.vstack(dense), conditions, states[:-1])
            inputs = conditions[:, : len(names)].copy()
            inputs[0] = [in_force.get(*each) for each in zip(names, inputs[0], strict=True)]
            largest = np.array([moves.get(name, np.inf) for name in names])
            unmet += unmet_limits(costs, values, between, times)
            unmet += unmet_by_inputs(names, inputs, bounds[:, :-1], largest, times)
        scores |= {f"{BOUND}{i}:{column_name(name)}": line for i, (name, line) in enumerate(lines)}
        return scores, list(dict.fromkeys(unmet))

    def _evaluate(self, criteria: _Criteria, table: Columns) -> tuple[Array, Array, Array, Costs]:
        """At each time: the model's state, the last conditions, the outputs and the limits."""
        (model, terms, controller, *_), plant = criteria, self._plant

        def stacked(names: Sequence[str]) -> Array:
            columns = [table[column_name(name)] for name in names]
            return np.reshape(columns, (len(names), len(table["time"]))).T

        before = np.r_[0, : len(table["time"]) - 1]
        states, measured = stacked(plant.state_names), {}
        conditions = stacked((*model.input_names, *model.disturbance_names))[before]
        if model is not plant.model:
            rows, names = stacked(plant.condition_names)[before], filter(plant.has, terms.names)
            measured = {name: plant.values([name], states, rows)[:, 0] for name in names}
            # A state that the plant lacks has its estimate, and without one it has no value.
            guesses = np.tile(model.initial_state(), (len(states), 1))
            for i, name in enumerate(model.differential_names):
                guesses[:, i] = table.get(f"estimated_{name}", np.nan)
            states = np.array([*map(StateMatch(plant, model), states, rows, conditions, guesses)])

        def costs_if(ends: bool) -> Costs:
            if controller is not None:
                return controller.costs_of(model, states[0], conditions, ends=ends).at_samples()
            return Costs.at(
                terms, model, states[0], conditions, {}, unit=1.0, ends=ends
            ).at_samples()

        costs = costs_if(ends=False)
        if self._batch and terms.terminal.any():  # the terminal cost is no part of a stage cost
            costs = dataclasses.replace(costs, prices=costs_if(ends=True).prices)
        stage = terms.stage
        points = stage.points(states[:, stage.states], conditions, costs.constants)
        values = stage.values.each(points)
        for name, column in measured.items():
            values[:, terms.names.index(name)] = column
        return states, conditions, values, costs
