"""The two gradient solvers on 2000 varied instances, which decide the default."""

from pathlib import Path
from typing import Any

import numpy as np

from studies.experiments.varied import CASES, SOLVERS, solves
from studies.jobs import Runner, job
from studies.tables import machine, table
from studies.wording import bullets

# For each plant: batches, and the instances in each.
_STANDARD = dict(
    zip(CASES, ((4, 100), (4, 100), (1, 40), (4, 100), (4, 90), (4, 100)), strict=True)
)
SIZES = {
    "smoke": {"paper": (1, 2), "Klatt-Engell": (1, 2)},
    "standard": _STANDARD,
    "full": {plant: (5 * batches, count) for plant, (batches, count) in _STANDARD.items()},
}
_OBJECTIVE_TOLERANCE = 1e-4


def _row(name: str, instances: list[Any]) -> list[Any]:
    sqp, ipopt = (
        {key: np.array([each[solver][key] for each in instances]) for key in instances[0][solver]}
        for solver in SOLVERS
    )
    both = sqp["solved"] & ipopt["solved"]
    with np.errstate(invalid="ignore"):
        gaps = (sqp["objective"] - ipopt["objective"]) / (np.abs(ipopt["objective"]) + 1e-3)
    gaps = gaps[both]
    pairs = [
        " / ".join(f"{figure(each):.4g}" for each in (sqp, ipopt))
        for figure in (
            lambda each: (~each["solved"]).sum(),
            lambda each: np.median(each["iterations"]),
            lambda each: round(1e3 * np.median(each["solve_s"])),
            lambda each: round(each["solve_s"].max(), 1),
            lambda each: round(each["solve_s"].sum(), 1),
        )
    ]
    better = f"{(gaps < -_OBJECTIVE_TOLERANCE).sum()} / {(gaps > _OBJECTIVE_TOLERANCE).sum()}"
    return [name, len(instances), *pairs, better, int(sqp["handed_over"].sum())]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    found = runner(
        {
            (plant, seed): job(solves, plant=plant, seed=seed, count=count)
            for plant, (batches, count) in SIZES[size].items()
            for seed in range(batches)
        }
    )
    rows = [
        _row(plant, [each for key, batch in found.items() if key[0] == plant for each in batch])
        for plant in SIZES[size]
    ]
    heads = ["Plant", "Problems", "Failed solves", "Median iterations", "Median time, ms"]
    return [
        "The plants are the CO₂ capture plants `paper`, `ship` and `vessel`, and three standard "
        "process models. The initial states, forecasts, horizons, constraints and penalties are "
        "random. Half of the solves have a cold start, and half a warm start.",
        f"{machine()} Every core was busy.",
        bullets(
            "Each pair of numbers is `Sqp()` / `Ipopt(fallback=False)`, on the same problems.",
            "A solver has the better optimum if its objective is lower by a fraction of more than "
            f"{_OBJECTIVE_TOLERANCE:g}, which indicates a different local optimum.",
            "The last column counts the problems that `Sqp()` passed to its fallback, IPOPT.",
        ),
        table(
            [*heads, "Longest time, s", "Total time, s", "Better optimum", "Fallbacks to IPOPT"],
            [*rows, _row("all", [each for batch in found.values() for each in batch])],
        ),
    ]
