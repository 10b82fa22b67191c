"""The real-time iteration against converged solves, and the Gymnasium environments."""

from pathlib import Path

import numpy as np

from studies.experiments.real_time import environment, real_time
from studies.jobs import Runner, job
from studies.tables import machine, mean_and_range, table
from studies.wording import EXCESS_COST, PAPER_PLANT, RANGES, bullets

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
        "Klatt-Engell and the exothermic reactor are stirred tank reactors from "
        f"`pccopt.examples`. {PAPER_PLANT} `ship` is a variant of it, and `vessel` is pccopt's "
        f"more detailed capture plant. {RANGES} {machine()}",
        "## Real-time iteration",
        "The real-time iteration takes one SQP step per control step. Its preparation phase runs "
        "before the state is known, so only its feedback phase delays the input. Each closed loop "
        f"runs once in this way and once with converged solves, for each of {seeds} seeds.",
        bullets(
            f"The reactors run for {10 * length} samples, with noise of 0.1 % on the state.",
            f"`paper` runs for {0.4 * length:g} h of random engine load, under the default "
            "economic MPC with a hybrid model and a Kalman filter. It is scored by its excess "
            f"cost. {EXCESS_COST}",
            "Times are medians, with the longest in brackets.",
            "The extra cost and the failed solves are those of the real-time iteration. The extra "
            "cost is relative to the closed loop with converged solves.",
        ),
        table(
            [
                "Plant",
                "Converged solve, ms",
                "Preparation, ms",
                "Feedback, ms",
                "Extra cost, %",
                "Failed solves",
            ],
            rows,
        ),
        "## Gymnasium environments",
        "Speeds are measured under random actions, for a single environment and for a vector "
        f"environment of {lanes} episodes. A return is the total reward of an episode, so higher "
        f"is better, and is averaged over the seeds 0 to {seeds - 1}. The capture plants' "
        f"episodes last {hours:g} h, and their returns are in dollars.",
        table(
            [
                "Plant",
                "Steps/s, single",
                "Steps/s, vector",
                "Return, random actions",
                "Return, initial inputs held",
                "Return, MPC",
            ],
            [
                [plant, round(each["single"]), round(each["vector"])]
                + [mean_and_range(each[agent], ".5g") for agent in ("random", "holding", "mpc")]
                for plant, each in scores.items()
            ],
        ),
    ]
