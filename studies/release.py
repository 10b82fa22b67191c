"""Today's code against release 2, taking turns on the same steps. It needs the git history."""

from pathlib import Path
from typing import Any

import numpy as np

from studies.experiments.releases import start_up, take_turns
from studies.experiments.situations import small_examples
from studies.jobs import Runner, job
from studies.tables import machine, table
from studies.wording import bullets, horizon

# Warm steps on a small example and on a ship's plant, and turns.
SIZES = {"smoke": (2, 0, 1), "standard": (24, 6, 2), "full": (100, 20, 7)}
SAME_OPTIMUM = 1e-5  # as a share of the largest objective
START_UP_EXAMPLE = "klatt-engell"
# Moves and hold. The first of each plant is its default.
SHIP_HORIZONS = {"paper": [(10, 20), (10, 1), (100, 1), (10, 10), (10, 100)], "vessel": [(8, 3)]}
# Those that release 2 solves quickly enough at 200 intervals.
LONG_HORIZONS = ("van-der-pol", "quadruple-tank", "klatt-engell", "klatt-engell-economic")


def _column(steps: list[Any], key: str) -> Any:
    return np.array([each[key] for each in steps], dtype=float)


def _speed(found: dict[str, Any], *, converges: bool = True) -> list[Any]:
    then, now = (_column(found[side], "objective") for side in ("then", "now"))
    gaps = (now - then) / np.nanmax(np.abs(now))
    same = np.abs(gaps) <= SAME_OPTIMUM
    counted = same if converges else np.isfinite(gaps)
    counts = [f"{np.isnan(then).sum()} / {np.isnan(now).sum()}", f"{same.sum()} of {len(same)}"]
    if not counted.any():
        return [None] * 4 + counts + [None]
    then_ms, now_ms = (1e3 * _column(found[side], "solve_s")[counted] for side in ("then", "now"))
    medians = np.median(then_ms), np.median(now_ms)
    ratios = medians[0] / medians[1], then_ms.max() / now_ms.max()
    return [*medians, *ratios, *counts, np.nanmax(gaps)]


def _growth(short: dict[str, Any], long: dict[str, Any]) -> list[Any]:
    def ratio(side: str, key: str) -> float:
        solved = [[each for each in own[side] if each["solved"]] for own in (short, long)]
        return float(np.median(_column(solved[1], key)) / np.median(_column(solved[0], key)))

    memory = [long[key] / short[key] for key in ("then_mb", "now_mb")]
    counts = [f"{np.median(_column(own['now'], 'iterations')):g}" for own in (long, short)]
    return [ratio("then", "solve_s"), ratio("now", "solve_s"), " against ".join(counts), *memory]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    count, ship_count, turns = SIZES[size]
    examples = small_examples(only=START_UP_EXAMPLE if size == "smoke" else None)
    jobs: dict[Any, Any] = {"start-up": job(start_up, example=START_UP_EXAMPLE, turns=turns)}
    for name in examples:
        cases = [
            ({"moves": 20}, "warm", name in LONG_HORIZONS),
            ({"moves": 20}, "real-time", False),
        ]
        cases += [({"moves": 200}, "warm", True)] * (name in LONG_HORIZONS)
        jobs[name] = job(take_turns, example=name, cases=cases, count=count, turns=turns)
    plants = SHIP_HORIZONS if ship_count else {}
    for name, horizons in plants.items():
        cases = [({"moves": m, "hold": h}, "warm", k > 0) for k, (m, h) in enumerate(horizons)]
        jobs[name] = job(take_turns, example=name, cases=cases, count=ship_count, turns=2)
    found = runner(jobs, timed=True)

    labels = {name: f"{name} ({example.kind})" for name, example in examples.items()}
    long = [name for name in examples if name in LONG_HORIZONS]
    others = [[f"{name}, {horizon(200, 1)}", *_speed(found[name][2])] for name in long] + [
        [f"{name}, {horizon(moves, hold)}", *_speed(each)]
        for name, horizons in plants.items()
        for (moves, hold), each in zip(horizons, found[name], strict=True)
    ]
    growth = [[f"{name}, 200 intervals against 20", *_growth(*found[name][::2])] for name in long]
    if plants:
        growth += [
            ["paper, 100 intervals against 10, of 1 sample each", *_growth(*found["paper"][1:3])],
            ["paper, 10 intervals of 100 samples against 10 of 10", *_growth(*found["paper"][3:5])],
        ]
    heads = [
        "Example",
        "Release 2, ms",
        "Current, ms",
        "Speed-up, median",
        "Speed-up, slowest step",
    ]
    heads += ["Failed solves", "Same optimum", "Objective gap"]
    then_s, now_s = found["start-up"]
    return [
        "Two processes take turns on the same consecutive, warm-started steps of a closed loop. "
        f"There are {count} steps for each small model from `pccopt.examples`, and {ship_count} "
        f"for the CO₂ capture plants `paper` and `vessel`. {machine()}",
        bullets(
            "A time is the CPU time of the whole `Controller.step` call on one core. Each step "
            "counts at its fastest repeat, and the tables give the median over the steps.",
            "A speed-up is release 2's time divided by the current time.",
            "Failed solves are given as release 2 / current.",
            "Both solutions are scored on the current model. They have the same optimum if their "
            f"objectives differ by at most {SAME_OPTIMUM:g} of the largest objective, and only "
            "those steps are timed.",
            "The objective gap is the most by which the current objective is higher, as a "
            "fraction of the largest objective.",
        ),
        "## Models of up to 10 states, with 20 control intervals",
        table(heads, [[label, *_speed(found[name][0])] for name, label in labels.items()]),
        "## The real-time iteration",
        "The time is that of `prepare_step` and `feedback` together. One iteration does not reach "
        "the optimum, so the times cover every step that neither release fails.",
        table(heads, [[name, *_speed(found[name][1], converges=False)] for name in labels]),
        "## Other horizons, and the capture plants",
        "The default horizons are 10 control intervals of 20 samples on `paper`, and 8 intervals "
        "of 3 samples on `vessel`. A row has no times if no step reaches the same optimum. A "
        "solution is scored by open-loop simulation, which says little over a long horizon of an "
        "unstable plant such as `van-der-pol`.",
        table(heads, others),
        "## Growth with the horizon",
        "Each ratio is the value at the long horizon divided by that at the short horizon. Memory "
        "is the peak that `tracemalloc` records while a new controller takes two steps.",
        table(
            [
                "Example and horizons",
                "Time ratio, release 2",
                "Time ratio, current",
                "Median iterations, current",
                "Memory ratio, release 2",
                "Memory ratio, current",
            ],
            growth,
        ),
        "## Start-up time",
        "The time runs from `import pccopt` to the end of the first step, with the compiled code "
        "already cached.",
        table(
            ["Example", "Release 2, s", "Current, s", "Speed-up"],
            [[START_UP_EXAMPLE, then_s, now_s, then_s / now_s]],
        ),
    ]
