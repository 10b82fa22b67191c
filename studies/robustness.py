"""The gradient solvers on varied and hard instances."""

import itertools
from pathlib import Path

import numpy as np

from studies.experiments.sailing import hard_instances
from studies.jobs import Runner, job
from studies.tables import table

BATCHES_AND_COUNT = {"smoke": (1, 1), "standard": (10, 10), "full": (50, 10)}


def run(runner: Runner, size: str, out: Path) -> list[str]:
    (batches, count), rows = BATCHES_AND_COUNT[size], []
    for solver, scenario in itertools.product(("ipopt", "sqp"), ("paper", "ship")):
        settings = {"scenario": scenario, "count": count, "solver": solver}
        results = runner({s: job(hard_instances, seed=s, **settings) for s in range(batches)})
        solves = [solve for batch in results.values() for solve in batch]
        iterations = [solve["iterations"] for solve in solves]
        outside = sum(solve["outside"] for solve in solves)
        failed = sum(solve["status"] != "solved" for solve in solves)
        median = float(np.median(iterations))
        rows.append([solver, scenario, len(solves), outside, failed, median, max(iterations)])
    return [
        "Cold solves at the default horizon. Each starts from a steady state anywhere in the input "
        "box, corners included, and meets four jumps of the load between 0.1 and 1.",
        table(
            [
                "solver",
                "scenario",
                "instances",
                "started outside the limits",
                "failures",
                "median iterations",
                "most",
            ],
            rows,
        ),
    ]
