"""What each sample cost and emitted, and which demands it did not meet."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pccopt.control.costs import StageCosts
from pccopt.numerics.arrays import Array
from pccopt.plant.engines import co2_per_fuel
from pccopt.voyage.dataset import CONDITION_COLUMNS
from pccopt.voyage.scenario import Period

# Column, constraint, unit, and the least amount that is worth a message.
_DEMANDS = (
    ("too_hot_K", "the highest reboiler temperature", "K", 0.05),
    ("too_cold_K", "the lowest reboiler temperature", "K", 0.05),
    ("capture_shortfall", "the capture target", "of the CO2 produced", 0.002),
    ("move_excess", "the limit on moves", "times the limit", 1e-4),
)


def account(
    plant: Any,
    periods: Sequence[Period],
    states: Array,
    conditions: Array,
    previous_inputs: Array | None = None,
) -> dict[str, Array]:
    """Named columns for samples that end in `states`."""
    found = plant.quantities(states, conditions)
    produced, inputs = found["co2_produced_kg_per_s"], conditions[:, :3]
    outputs = np.column_stack([found["co2_released_kg_per_s"], found["reboiler_temperature_K"]])
    costs = StageCosts.economic(periods, produced)
    excess = costs.excess(outputs)
    fuel = (np.array([each.economics.input_fuel(each.plant) for each in periods]) * inputs).sum(
        axis=1
    )
    moves = np.abs(
        np.diff(inputs, axis=0, prepend=[inputs[0] if previous_inputs is None else previous_inputs])
    )
    relative_moves = moves / [each.limits.largest_moves() for each in periods]
    return {
        **dict(zip(CONDITION_COLUMNS, conditions.T, strict=True)),
        **found,
        "cost_usd_per_s": costs.cost(outputs, inputs),
        "fuel_floor_usd_per_s": costs.input_prices[:, 1]
        * [each.limits.fuel_flow_kg_per_s[0] for each in periods],
        "no_capture_cost_usd_per_s": costs.prices[:, 0]
        * np.maximum(produced - costs.limits[:, 0], 0),
        "auxiliary_fuel_usd_per_s": fuel
        * [each.economics.fuel_price_usd_per_kg for each in periods],
        "auxiliary_co2_kg_per_s": fuel
        * [co2_per_fuel(each.plant.fuel_carbon_fraction) for each in periods],
        "capture_shortfall": excess[:, 1] / np.where(produced > 0, produced, np.inf),
        "too_hot_K": excess[:, 2],
        "too_cold_K": excess[:, 3],
        "move_excess": np.maximum(relative_moves.max(axis=1) - 1, 0),
    }


class Unmet(NamedTuple):
    """One stretch of time in which a demand was missed, with the worst amount."""

    constraint: str
    amount: float
    unit: str
    from_hours: float | None = None
    to_hours: float | None = None

    def text(self) -> str:
        span = (
            ""
            if self.from_hours is None
            else f" from {self.from_hours:.2f} h to {self.to_hours:.2f} h"
        )
        return f"{self.constraint} is missed{span}, by up to {self.amount:.3g} {self.unit}"


def unmet_demands(columns: Mapping[str, Array], sample_s: float | None = None) -> list[Unmet]:
    found = []
    for column, constraint, unit, least in _DEMANDS:
        edges = np.flatnonzero(np.diff(columns[column] > least, prepend=False, append=False))
        for first, last in edges.reshape(-1, 2):
            hours = () if sample_s is None else (first * sample_s / 3600, last * sample_s / 3600)
            found.append(Unmet(constraint, float(columns[column][first:last].max()), unit, *hours))
    return sorted(found, key=lambda unmet: unmet.from_hours or 0)
