"""The paper's time table: every solver and formulation on the same recorded instances."""

from pathlib import Path
from typing import Any

import pccopt
from studies.experiments.timing import solvers
from studies.jobs import Runner, job
from studies.tables import machine, table
from studies.wording import IDAS, PAPER_PLANT, bullets

# Horizons, instances, and seeds for each sampler.
SIZES = {
    "smoke": ((2,), 1, 1),
    "standard": ((5, 10, 15, 20), 5, 2),
    "full": ((5, 10, 15, 20), 10, 5),
}
BOTH = ["cold", "warm"]
WARM = ["warm"]
SOLVERS = {
    "sqp": "pccopt's sequential quadratic programming (SQP) method, which is the default",
    "ipopt": "IPOPT on the shooting problem",
    "ipopt-full": "IPOPT on the full NLP, in which all collocation states are variables",
    "slsqp": "SciPy's SLSQP",
    "ce": "pccopt's cross-entropy method (CEM)",
    "ce-paper": "the cross-entropy method with the paper's settings",
}


def _table(records: list[Any]) -> str:
    heads = ["Horizon, samples", "Solver", "Start", "Solves", "Failed solves", "Set-up, s"]
    heads += ["Median time, s", "Longest time, s", "Median iterations"]
    rows = [
        row | {"cost_usd_per_s": row["cost_usd_per_s"] and f"{row['cost_usd_per_s']:.6f}"}
        for row in pccopt.Records(records).table()
    ]
    return table(
        [*heads, "Mean cost, $/s", "Largest violation, K", "Objective gap, $/s"],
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
            h,
            *(times[h, "ce-paper"] / times[h, "sqp"] for times in (warm, cold)),
        ]
        for h in horizons
    ]
    return [
        f"{PAPER_PLANT} The controller predicts with a hybrid model, whose neural networks have "
        f"either the paper's sizes or smaller ones. Each solver gets the same {count} problems "
        "from a closed loop, or fewer in the tables with the full NLP. The cross-entropy methods "
        f"run with {seeds} seeds. {machine()}",
        table(["Solver", "Method"], SOLVERS.items()),
        bullets(
            "A warm start begins from the previous solution, and a cold start does not.",
            "The set-up time is spent once, before the solves.",
            "The cost and the violation of the temperature constraints come from simulating "
            f"each solution with IDAS. {IDAS}",
            "The objective gap is the most by which a solver's objective exceeds the best one "
            "found for the same problem, on the controller's model.",
        ),
        "## Speed-up of SQP over the paper's cross-entropy method",
        "Each number is the median time of `ce-paper` divided by that of `sqp`.",
        table(["Horizon, samples", "Speed-up, warm start", "Speed-up, cold start"], ratios),
        "![Performance profiles of the solvers, for cold and warm starts](solvers-profile.png)",
        "## All shooting solvers, with the paper's networks",
        _table(large),
        "## Shooting against the full NLP, with small networks",
        _table(small),
        "## Shooting against the full NLP, with the paper's networks",
        _table(embedded),
        table(["Horizon, samples", "Peak memory of the process, MB"], peaks_mb.items()),
        "## The default horizon, with small networks",
        _table(long),
    ]
