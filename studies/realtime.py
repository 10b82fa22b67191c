"""The real-time iteration against converged solves, and the Gymnasium environments."""

from pathlib import Path

import numpy as np

from studies.experiments.real_time import environment, real_time
from studies.jobs import Runner, job
from studies.tables import machine, mean_and_range, table

_LOOPS = ("Klatt-Engell", "exothermic reactor", "paper")
_ENVIRONMENTS = ("paper", "ship", "vessel")
# The loops and their length; the environments, their hours and the vector's width; seeds.
SIZES = {
    "smoke": (_LOOPS[:1], 1, ("Klatt-Engell",), 1.0, 8, 1),
    "standard": (_LOOPS, 10, ("Klatt-Engell", *_ENVIRONMENTS), 8.0, 64, 3),
    "full": (_LOOPS, 60, ("Klatt-Engell", *_ENVIRONMENTS), 8.0, 512, 20),
}


def run(runner: Runner, size: str, out: Path) -> list[str]:
    loops, length, environments, hours, lanes, seeds = SIZES[size]
    found = runner(
        {
            (p, s): job(real_time, plant=p, seed=s, length=length)
            for p in loops
            for s in range(seeds)
        }
    )
    rows = []
    for plant in loops:
        runs = [found[plant, seed] for seed in range(seeds)]
        converged, feedback, prepared = (
            1e3 * np.concatenate([each[way][key] for each in runs])
            for way, key in (
                ("converged", "latency_s"),
                ("split", "latency_s"),
                ("split", "prepared_s"),
            )
        )
        times = [
            f"{np.median(each):.3g} ({each.max():.3g})" for each in (converged, prepared, feedback)
        ]
        extra = (100 * (each["split"]["cost"] / each["converged"]["cost"] - 1) for each in runs)
        rows.append(
            [plant, *times, mean_and_range(extra, ".2f"), sum(e["split"]["failed"] for e in runs)]
        )
    scores = runner(
        {p: job(environment, plant=p, hours=hours, seeds=seeds, lanes=lanes) for p in environments},
        timed=True,
    )
    return [
        machine(),
        "## Real-time iteration",
        f"{seeds} seeds. The reactors run {10 * length} samples, with noise of 0.1 % on the state. "
        f"`paper` sails {0.4 * length:g} h of random load under the default hybrid EMPC and the "
        "filter, and its cost is that above the fuel floor. Times are medians, with the worst.",
        table(
            [
                "plant",
                "converged solve, ms",
                "preparation, ms",
                "feedback, ms",
                "extra cost, %",
                "failed",
            ],
            rows,
        ),
        "## Environments",
        f"The plants' episodes last {hours:g} h, and their returns are in dollars. Speeds are "
        f"under random actions, with {lanes} episodes in the vector. Returns are over the seeds "
        f"0 to {seeds - 1}.",
        table(
            ["plant", "steps a second", "as a vector", "random agent", "first inputs held", "MPC"],
            [
                [plant, round(each["single"]), round(each["vector"])]
                + [mean_and_range(each[agent], ".5g") for agent in ("random", "holding", "mpc")]
                for plant, each in scores.items()
            ],
        ),
    ]
