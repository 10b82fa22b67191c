"""Today's code against release 2, taking turns on the same steps. It needs the git history."""

from pathlib import Path
from typing import Any

import numpy as np

from studies.experiments.releases import start_up, take_turns
from studies.experiments.situations import small_examples
from studies.jobs import Runner, job
from studies.tables import machine, table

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
    others = [[f"{name}, 200 of 1", *_speed(found[name][2])] for name in long] + [
        [f"{name}, {moves} of {hold}", *_speed(each)]
        for name, horizons in plants.items()
        for (moves, hold), each in zip(horizons, found[name], strict=True)
    ]
    growth = [[f"{name}, 200 intervals against 20", *_growth(*found[name][::2])] for name in long]
    if plants:
        growth += [
            ["paper, 100 intervals of 1 against 10", *_growth(*found["paper"][1:3])],
            ["paper, 10 intervals of 100 against 10 of 10", *_growth(*found["paper"][3:5])],
        ]
    heads = ["", "release 2, ms", "today, ms", "times as fast", "in the worst case"]
    heads += ["failed", "same optimum", "gap"]
    then_s, now_s = found["start-up"]
    return [
        f"{machine()} Two processes take turns on the same consecutive warm steps of a closed "
        f"loop: {count} steps of a small example, and {ship_count} of a ship's plant. Times are "
        "medians of the processor time of the whole `Controller.step` call, on one core, with each "
        "step at its quickest turn. Failures are release 2's / today's.",
        "Both plans are scored on today's model. The gap is the most by which today's objective is "
        "higher, as a share of the largest objective. Times cover the steps where they differ by "
        f"at most {SAME_OPTIMUM:g}, which counts as the same optimum.",
        "## Models of up to 10 states, 20 intervals",
        table(heads, [[label, *_speed(found[name][0])] for name, label in labels.items()]),
        "## The real-time iteration",
        "The time is that of `prepare_step` and `feedback` together. One iteration does not reach "
        "the optimum, so the times cover every step that neither release fails.",
        table(heads, [[name, *_speed(found[name][1], converges=False)] for name in labels]),
        "## Other horizons, and the ship's plants",
        "Each row gives the control intervals, and the samples in each. The defaults are 10 of 20 "
        "on `paper`, and 8 of 3 on `vessel`. A row has no times if no step has the same score. "
        "The score simulates a plan in open loop, which says little over a long horizon of an "
        "unstable plant such as `van-der-pol`.",
        table(heads, others),
        "## Growth with the horizon",
        "Each ratio is the long horizon's over the short one's. Memory is the peak that "
        "`tracemalloc` sees while a new controller takes two steps.",
        table(
            ["", "release 2's time", "time", "iterations", "release 2's memory", "memory"], growth
        ),
        "## From `import pccopt` to the first step, on a warm cache",
        table(
            ["", "release 2, s", "today, s", "ratio"],
            [[START_UP_EXAMPLE, then_s, now_s, then_s / now_s]],
        ),
    ]
