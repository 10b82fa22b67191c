"""Our solvers against do-mpc and fatrop, on the same equations and to the same optimum."""

from pathlib import Path
from typing import Any

import numpy as np

from studies.experiments.rival_benchmark import RIVALS, STARTS, VESSEL_LIMIT_S, race
from studies.jobs import Runner, job
from studies.tables import machine, table

# For each plant: moves, hold, instances, and on how many of them a rival tries each setting.
SIZES = {
    "smoke": {"Klatt-Engell": (20, 1, 1, 1)},
    "standard": {"vessel": (4, 3, 3, 1), "paper": (10, 5, 5, 1), "Klatt-Engell": (20, 1, 30, 30)},
    "full": {"vessel": (8, 3, 10, 3), "paper": (10, 20, 10, 3), "Klatt-Engell": (20, 1, 100, 100)},
}


def _figures(records: list[Any], solver: str) -> dict[str, Any]:
    own = [each for each in records if each["solver"] == solver]
    best = {
        number: min(e["objective"] for e in records if e["instance"] == number)
        for number in {each["instance"] for each in own}
    }
    times_s = np.array([each["solve_s"] for each in own])
    gaps = [each["objective"] - best[each["instance"]] for each in own if each["solved"]]
    iterations = [each["iterations"] for each in own if each["solved"]]
    return {
        "setting": own[0]["setting"],
        "failed": len({each["instance"] for each in own if not each["solved"]}),
        "iterations": float(np.median(iterations)) if iterations else None,
        "median_s": float(np.median(times_s)),
        "worst_s": float(times_s.max()),
        "bare_s": float(np.median(times_s - [each["functions_s"] for each in own])),
        "gap": max(gaps, default=None),
    }


def run(runner: Runner, size: str, out: Path) -> list[str]:
    keys = ("moves", "hold", "count", "tuned_on")
    jobs = {
        plant: job(
            race,
            plant=plant,
            compiled=size != "smoke" and plant == "Klatt-Engell",
            **dict(zip(keys, sizes, strict=True)),
        )
        for plant, sizes in SIZES[size].items()
    }
    rows, ratios = [], []
    for plant, records in runner(jobs, fresh_processes=True).items():
        label = "{}, {} moves of {}, {} instances".format(plant, *SIZES[size][plant])
        for start in STARTS:
            own = [each for each in records if each["start"] == start]
            found = {solver: _figures(own, solver) for solver in ("sqp", "ipopt", *RIVALS)}
            for solver, figures in found.items():
                shown = {key: each for key, each in figures.items() if key != "bare_s"}
                rows.append([plant, start, solver, *shown.values()])
            pairs = (("median_s", "median_s"), ("worst_s", "worst_s"), ("bare_s", "median_s"))
            ratios.append(
                [label, start]
                + [min(found[name][a] for name in RIVALS) / found["sqp"][b] for a, b in pairs]
                + [min(found[name]["failed"] for name in RIVALS)]
            )
    return [
        f"{machine()} Every solver has one core, and they take turns. The models are the physics "
        "alone. The rivals run as `studies/experiments/rivals.py` describes, and only their "
        "solver's call is timed. Their functions are compiled by gcc on the reactor. On the two "
        "plants they run to millions of operations, and are interpreted. So the third ratio counts "
        "their evaluation as free, which no compiler could beat.",
        "## The best rival's time over that of `Sqp(fallback=False)`",
        f"On the vessel a rival is stopped after {VESSEL_LIMIT_S:g} s. That solve counts as "
        "failed, and with that whole time in every ratio.",
        table(
            ["", "start", "medians", "worst cases", "functions free", "the rival's failures"],
            ratios,
        ),
        "## Each solver",
        "The gap is the furthest that a solved plan's objective lies above the best one found.",
        table(
            [
                "plant",
                "start",
                "solver",
                "setting",
                "failed",
                "iterations",
                "median, s",
                "worst, s",
                "gap",
            ],
            rows,
        ),
    ]
