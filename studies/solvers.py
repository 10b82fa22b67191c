"""The paper's time table: every solver and formulation on the same recorded instances."""

from pathlib import Path
from typing import Any

import pccopt
from studies.experiments.timing import solvers
from studies.jobs import Runner, job
from studies.tables import machine, table

# Horizons, instances, and seeds for each sampler.
SIZES = {
    "smoke": ((2,), 1, 1),
    "standard": ((5, 10, 15, 20), 5, 2),
    "full": ((5, 10, 15, 20), 10, 5),
}
BOTH = ["cold", "warm"]
WARM = ["warm"]


def _table(records: list[Any]) -> str:
    heads = ["horizon", "solver", "start", "solves", "failed", "build, s", "median, s", "worst, s"]
    rows = [
        row | {"cost_usd_per_s": row["cost_usd_per_s"] and f"{row['cost_usd_per_s']:.6f}"}
        for row in pccopt.Records(records).table()
    ]
    return table(
        [*heads, "iterations", "cost, $/s", "violation, K", "gap, $/s"],
        [list(row.values()) for row in rows],
    )


def _medians(records: list[Any], start: str = "warm") -> dict[Any, float]:
    return {
        (r["horizon"], r["solver"]): r["median_s"]
        for r in pccopt.Records(records).table()
        if r["start"] == start
    }


def run(runner: Runner, size: str, out: Path) -> list[str]:
    horizons, count, seeds = SIZES[size]

    def measure(
        model: str, names: list[str], starts: list[str], at: tuple[int, ...], **more: int
    ) -> list[Any]:
        settings = {
            "model": model,
            "names": names,
            "starts": starts,
            "count": count,
            "seeds": seeds,
        } | more
        results = runner({h: job(solvers, horizon=h, **settings) for h in at}, timed=True)
        return [record for records in results.values() for record in records]

    large = measure("paper", ["ipopt", "sqp", "slsqp", "ce", "ce-paper"], BOTH, horizons)
    small = measure("paper-small", ["sqp", "ipopt-full"], BOTH, horizons, count=-(-count // 3))
    # The paper's networks take the longest, and the smoke size has no need of them.
    embedded = measure("paper", ["sqp", "ipopt-full"], BOTH, horizons * (size != "smoke"), count=1)
    peaks_mb = {each["horizon"]: round(each["peak_mb"]) for each in embedded}
    long = measure(
        "paper-small",
        ["ipopt", "sqp", "slsqp", "ce"],
        WARM,
        (4 if size == "smoke" else 200,),
        hold=2 if size == "smoke" else 20,
    )
    pccopt.Records(large).plot(out / "solvers-profile.png")

    warm, cold = _medians(large), _medians(large, "cold")
    ratios = [
        [
            f"the paper's sampler over the default solver, horizon {h}",
            *(times[h, "ce-paper"] / times[h, "sqp"] for times in (warm, cold)),
        ]
        for h in horizons
    ]
    return [
        f"{machine()} {count} instances, fewer for the full NLP, and {seeds} seeds for each "
        "sampler. The cost and the "
        "violation are of each plan under IDAS. The gap is the furthest that a plan's objective "
        "lies above the best one found, on the controller's model.",
        "## Ratios of median times",
        table(["", "warm", "cold"], ratios),
        "![](solvers-profile.png)",
        "## The paper's networks",
        _table(large),
        "## Shooting and the full NLP, small networks",
        _table(small),
        "## The full NLP with the paper's networks",
        _table(embedded),
        table(["horizon", "the process's peak, MB"], peaks_mb.items()),
        "## The default horizon",
        _table(long),
    ]
