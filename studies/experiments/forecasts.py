"""One route under many forecast errors, on a coarse time grid that keeps a voyage short."""

import functools
from typing import Any

import pccopt
from studies.experiments.routes import route_called

ROUTE = "eight legs, halved"
TARGET = 0.25
SAMPLE_S = 1800.0
# The controllers decide each hour, and know the load of that hour.
SAMPLES_PER_SOLVE = 2


@functools.cache
def _plan(hours: float | None) -> pccopt.VoyagePlan:
    """Cached, as a plan keeps its Pareto fronts and the tuning of its rules."""
    scenario = pccopt.Scenario.load("vessel").replace(
        sample_s=SAMPLE_S, samples_per_solve=SAMPLES_PER_SOLVE
    )
    return pccopt.plan_voyage(
        scenario, route_called(ROUTE), avoid=TARGET, co2_price_usd_per_t=0, hours=hours
    )


def _boiler_fuel_t(table: Any) -> list[float]:
    """What the boiler has burnt by the end of each sample."""
    rates = table["boiler_fuel_kg_per_s"] * table.get("running_share", 1.0)
    return list(rates.cumsum() * SAMPLE_S / 1000)


def under_error(
    by: str,
    error: float,
    seed: int,
    hours: float | None,
    assumed_error: float = 0.0,
) -> dict[str, Any]:
    """With an `assumed_error`, the EMPC is robust."""
    plan, actual = _plan(hours), route_called(ROUTE).varied(error, seed=seed)
    options: dict[str, Any] = {"moves": 2, "hold": SAMPLES_PER_SOLVE}
    if by != "empc":
        options = {"hindsight": False}
    if assumed_error:
        options["load_scenarios"] = plan.load_scenarios(assumed_error)
    run = pccopt.sail(plan, by, actual=actual, forecast=pccopt.Forecast(hours=1), **options)
    hindsight = plan.revised(actual=actual)
    return run.summary() | {
        "controller": run.settings["controller"],
        "boiler_fuel_t": _boiler_fuel_t(run.trajectory),
        "plan": plan.summary(),
        "hindsight": hindsight.summary() | {"boiler_fuel_t": _boiler_fuel_t(hindsight.timeline)},
    }
