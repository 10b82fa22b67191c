"""The two gradient solvers on 2000 varied instances, which decide the default."""

from pathlib import Path
from typing import Any

import numpy as np

from studies.experiments.varied import CASES, SOLVERS, solves
from studies.jobs import Runner, job
from studies.tables import machine, table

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
    heads = ["plant", "instances", "failures", "median iterations", "median, ms", "worst, s"]
    return [
        f"{machine()} Each pair is `Sqp()` / `Ipopt(fallback=False)`, on the same instances with "
        "every core busy. States, forecasts, horizons, limits and penalties are random. Half of "
        "the solves are cold. A plan is better if its objective is lower by a share of "
        f"{_OBJECTIVE_TOLERANCE:g}, which shows another local optimum. The last column counts the "
        "solves that `Sqp()` handed to IPOPT.",
        table(
            [*heads, "in all, s", "better plan", "handed over"],
            [*rows, _row("all", [each for batch in found.values() for each in batch])],
        ),
    ]
