"""Steady states, and the cheapest one at a load."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.ship.accounts import account, constraint_violations
from pccopt.ship.control.controllers import EconomicMPC
from pccopt.ship.loads import as_loads
from pccopt.ship.models import PhysicalModel, require_model
from pccopt.ship.scenario import Scenario, require_scenario


@dataclass(frozen=True)
class SteadyState:
    """A steady state of the capture plant, as `steady_state` returns it.

    Attributes:
        inputs: The inputs, with shape (inputs,), in the order of the model's `input_names`.
        state: The state, with shape (states,), in the order of the model's `state_names`.
        values: Flows, costs and other results by name, such as `capture_rate`. A name ends in its
            unit, if it has one.
        unmet: A sentence for each constraint that is violated.
    """

    inputs: Array
    state: Array
    values: dict[str, float]
    unmet: list[str]


def steady_state(
    scenario: Scenario,
    load: float,
    inputs: ArrayLike | None = None,
    *,
    model: PhysicalModel | None = None,
) -> SteadyState:
    """Find the plant's steady state at given inputs, or its economic steady-state optimum.

    Args:
        scenario: The plant, its constraints and the prices.
        load: The engine load, as a fraction of the rated power from 0 to 1.
        inputs: The inputs, in the order of the model's `input_names`, or a mapping by name. By
            default, the inputs with the lowest cost are found.
        model: A model of the scenario's plant. By default, the exact model.

    Returns:
        The inputs, the state, named results, and any violated constraints.

    Raises:
        InputError: An argument has the wrong type, shape or range, or a column floods.
        SolveError: No steady state was found.
    """
    require_scenario(scenario)
    model = PhysicalModel.exact(scenario) if model is None else model
    require_model(model, scenario)
    if (loads := as_loads(load, "load")).size > 1:
        raise InputError(f"load must be one number, not {loads.size} of them")
    load = loads.item()
    if inputs is None:
        inputs = EconomicMPC(scenario, model).steady_optimum(load).inputs
    conditions = model.checked_conditions(scenario.rows(inputs, [load]))
    state = model.steady_state(conditions[0])
    periods = scenario.periods_at(0, 1)
    columns = account(model.for_periods(periods), periods, state[None], conditions)
    values = {name: float(column[0]) for name, column in columns.items()}
    model.flowsheet.check_steady_state(model.parameters, values)
    produced = values["co2_produced_kg_per_s"]
    values["capture_rate"] = 1 - values["co2_released_kg_per_s"] / produced if produced else np.nan
    return SteadyState(
        conditions[0, : len(model.input_names)],
        state,
        values,
        [d.text() for d in constraint_violations(columns, limits=scenario.limits)],
    )
