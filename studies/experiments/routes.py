"""Plans and voyages on `vessel`."""

import functools
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import pccopt
from studies.experiments.command import time_and_memory

# Hours, load, and the share of CO2 that is priced.
EIGHT_LEGS = (
    (12, 0.25, 1), (36, 0.6, 1), (8, 0.2, 1), (60, 0.75, 0.5),
    (48, 0.45, 0.5), (24, 0.9, 0.5), (10, 0.3, 1), (42, 0.55, 1),
)  # fmt: skip
# Hours at sea and their load, between ports.
CROSSINGS = ((14, 0.7), (20, 0.45), (10, 0.85), (18, 0.55))
LOAD_ERROR = 0.08


def route_called(name: str) -> pccopt.Route:
    legs: list[dict[str, Any]] = []
    if name == "short sea":
        for i, (hours, load) in enumerate(CROSSINGS):
            legs += [{"hours": h, "load": x} for h, x in ((1, 0.25), (hours, load), (1, 0.2))]
            legs += [{"hours": 8, "load": 0, "empty_tank": i == 1}] * (i < len(CROSSINGS) - 1)
        return pccopt.Route.model_validate(
            {"legs": [each | {"sea_temperature_K": 283} for each in legs]}
        )
    if name == "default":
        return pccopt.Route.load()
    length = {"eight legs": 1.0, "eight legs, halved": 0.5}[name]
    legs = [{"hours": length * h, "load": x, "priced_share": share} for h, x, share in EIGHT_LEGS]
    return pccopt.Route.model_validate({"legs": legs})


@functools.cache
def _plan(route: str, task: str, changes: str) -> pccopt.VoyagePlan:
    """Cached, as a plan keeps the steady-state optima that it has found."""
    scenario = pccopt.Scenario.load("vessel").replace(**json.loads(changes))
    return pccopt.plan_voyage(scenario, route_called(route), **json.loads(task))


def planned(route: str, tasks: list[dict[str, float]], changes: dict[str, Any]) -> list[Any]:
    plan = _plan(route, "{}", json.dumps(changes))
    return [plan.revised(**task).summary() for task in tasks]


def sailed(
    route: str, task: dict[str, float], changes: dict[str, Any], by: str, seed: int | None
) -> dict[str, Any]:
    """With a seed, the route departs from its forecast, and the MPC previews only 15 minutes."""
    plan = _plan(route, json.dumps(task), json.dumps(changes))
    if seed is None:
        run = pccopt.sail(plan, by)
    else:
        actual = route_called(route).varied(LOAD_ERROR, seed=seed)
        run = pccopt.sail(plan, by, actual=actual, forecast=pccopt.Forecast(hours=0.25))
    summary = run.summary()
    return summary | {"at_target_usd": plan.net_cost_at_target(summary), "plan": plan.summary()}


def write_log(path: Path, days: int) -> None:
    """Quarter-hours of passages at any load, with a port after each."""
    random, loads = np.random.default_rng(0), list[float]()
    while len(loads) <= 96 * days:
        passage = random.uniform(0.2, 0.95) + 0.05 * random.normal(size=random.integers(24, 400))
        loads += [*np.clip(passage, 0, 1), *[0.0] * random.integers(16, 100)]
    rows = (f"{15 * i},{100 * load:.1f}" for i, load in enumerate(loads[: 96 * days + 1]))
    path.write_text("\n".join(["Time (min),Engine load %", *rows]) + "\n")


def command(words: list[str], made_up_days: int = 0) -> dict[str, float]:
    """The wall time and peak memory of one command, with nothing compiled beforehand."""
    with tempfile.TemporaryDirectory() as folder:
        if made_up_days:
            write_log(Path(folder) / "log.csv", made_up_days)
        seconds, megabytes = time_and_memory(words, folder)
    return {"seconds": seconds, "megabytes": megabytes}
