"""A plan's solution as tables: a row for each sample, and one for each leg."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.plant.extra_fuel import equivalents
from pccopt.plant.ledger import AVOIDED, FUEL, MAIN_ENGINE, PRODUCED, STORED
from pccopt.ship.planning.allocation import AllocationProblem
from pccopt.ship.planning.pareto_front import ParetoFront, boiler_fuel, equivalent_fuel
from pccopt.ship.planning.pareto_table import ParetoTable
from pccopt.ship.planning.passage import Passage
from pccopt.ship.planning.scheduling import Schedule
from pccopt.ship.planning.transients import delayed


def _rates(front: ParetoFront) -> Array:
    values = front.values
    return np.column_stack(
        [values[STORED], values[FUEL], equivalent_fuel(values), boiler_fuel(values)]
    )


def timeline_of(
    passage: Passage, pareto_table: ParetoTable, schedule: Schedule
) -> dict[str, Array]:
    scenario, prices = passage.scenario, passage.prices.at(passage.period_of)
    allocation, added = schedule.allocation, schedule.transients.total / scenario.sample_s
    stored, fuel, equivalent, boiler = allocation.per_sample(_rates).T
    stored = delayed(stored, added[0], passage.cycle_of)
    # The boiler's fuel is an input, so transients change that of the generators alone.
    per_kg = equivalents(pareto_table.model.parameters).generators
    more = delayed(fuel - boiler, added[1] / per_kg, passage.cycle_of) - (fuel - boiler)
    fuel, equivalent = fuel + more, equivalent + per_kg * more
    inputs = allocation.while_running(lambda front: front.inputs)
    produced = pareto_table.produced(passage.loads)
    avoided = stored - pareto_table.co2_per_fuel * equivalent
    running_cost = prices.running_usd(stored, equivalent, boiler)
    return {
        "time_s": scenario.sample_s * np.arange(1, len(passage.loads) + 1),
        "load": passage.loads,
        "sea_temperature_K": passage.seas_K,
        "running_share": allocation.running_per_sample,
        **dict(zip(scenario.conditions.input_keys, inputs.T, strict=True)),
        PRODUCED: produced,
        MAIN_ENGINE: pareto_table.produced(passage.loads, MAIN_ENGINE),
        STORED: stored,
        FUEL: fuel,
        AVOIDED: avoided,
        "running_cost_usd_per_s": running_cost,
        "no_capture_cost_usd_per_s": prices.co2 * produced,
        "cost_usd_per_s": running_cost + prices.co2 * produced - prices.saved_usd(stored, avoided),
        "tank_t": passage.tank_fill_t(stored),
    }


def transient_totals(
    passage: Passage, problem: AllocationProblem, schedule: Schedule
) -> dict[str, Any]:
    """For a summary. A cost is what the net cost would fall by without the loss, to first order."""
    allocation, transients = schedule.allocation, schedule.transients
    shadow_prices = (allocation.target_price, problem.levels.T @ allocation.tank_prices)
    priced = problem.with_shadow_prices(problem.costing(passage.prices), *shadow_prices)
    usd_per_kg = priced.added[problem.planning_periods.main].T / 1000
    found: dict[str, Any] = {"start_ups": len(transients.starts)}
    for name, kg in (("start_up", transients.start_ups), ("load_change", transients.load_changes)):
        found[f"{name}_loss_t"] = 0.0 - float(problem.avoided(kg).sum()) / 1000
        found[f"{name}_cost_usd"] = float((usd_per_kg * kg).sum()) + 0.0
    return found


def legs_of(passage: Passage, table: Mapping[str, Array]) -> list[dict[str, Any]]:
    """From the timeline."""
    spans, sample_s = passage.spans, passage.scenario.sample_s
    firsts, ends = np.array([(span.first, span.end) for span in spans]).T

    def total(column: Array) -> Array:
        return np.array(np.add.reduceat(column, firsts) * sample_s)

    running_s, length_s = total(table["running_share"]), (ends - firsts) * sample_s
    shares = np.array([each.economics.priced_share for each in passage.scenario.periods])
    columns = {
        "from_hours": firsts * sample_s / 3600,
        "hours": length_s / 3600,
        "load": total(passage.loads) / length_s,
        "sea_temperature_K": total(table["sea_temperature_K"]) / length_s,
        "priced_share": total(shares[passage.period_of]) / length_s,
        "running_hours": running_s / 3600,
        **{
            key: total(table[key] * table["running_share"]) / np.maximum(running_s, 1e-12)
            for key in passage.scenario.conditions.input_keys
        },
        "co2_stored_t": total(table[STORED]) / 1000,
        "net_co2_avoided_t": total(table["net_co2_avoided_kg_per_s"]) / 1000,
        "running_cost_usd": total(table["running_cost_usd_per_s"]),
        "tank_t": table["tank_t"][ends - 1],
    }
    rows = np.transpose(list(columns.values())).round(9).tolist()
    return [
        {"name": span.name, **dict(zip(columns, row, strict=True))}
        for span, row in zip(spans, rows, strict=True)
    ]
