"""Multi-stage robust MPC against do-mpc's and against nominal MPC, and its time by scenarios."""

import itertools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from studies.experiments.rival_robust import SAME_OPTIMUM, robust_race, tree_sizes, violations
from studies.experiments.rival_robust_models import PROBLEMS
from studies.jobs import Runner, job
from studies.tables import machine, table

KLATT_ENGELL, POLYMERISATION = "klatt-engell-robust", "polymerisation-robust"
NOTICEABLE_K = 0.01


class Loop(NamedTuple):
    samples: int
    every: int  # one step in so many is raced
    tuned_on: int


class Size(NamedTuple):
    loops: dict[str, Loop]
    random_plants: int
    trees: list[list[int]]  # the counts of values of the two parameters


_TREES = [[1, 1], [3, 1], [3, 3], [9, 3], [9, 9]]
# Racing every tenth step would always meet a jump of the set-point.
SIZES = {
    "smoke": Size({KLATT_ENGELL: Loop(3, 1, 0)}, 0, _TREES[:2]),
    "standard": Size({KLATT_ENGELL: Loop(50, 1, 8), POLYMERISATION: Loop(45, 4, 2)}, 1, _TREES),
    "full": Size({KLATT_ENGELL: Loop(200, 1, 20), POLYMERISATION: Loop(150, 1, 10)}, 8, _TREES),
}


def _plants(name: str, random_count: int) -> list[list[float]]:
    """True parameters: some drawn within the tree's ranges, and then its four corners."""
    ranges = [(min(each), max(each)) for each in PROBLEMS[name].values]
    lowest, highest = np.transpose(ranges)
    drawn = np.random.default_rng(0).uniform(lowest, highest, (random_count, len(ranges)))
    return [*drawn.tolist(), *map(list, itertools.product(*ranges))]


def _column(solves: list[Any], key: str) -> Any:
    return np.array([each[key] for each in solves], dtype=float)


def _compare(name: str, found: dict[str, Any]) -> tuple[list[Any], list[Any]]:
    """The cells of the tables of optima and of times."""
    sides = [found["ours"], found["theirs"]]
    ours, theirs = (_column(side, "objective") for side in sides)
    gaps = (theirs - ours) / np.nanmax(np.abs([ours, theirs]))
    same = np.abs(gaps) <= SAME_OPTIMUM
    failed = np.isnan(ours), np.isnan(theirs)
    counts = [
        f"{same.sum()} of {len(same)}",
        f"{failed[0].sum()} / {failed[1].sum()} / {(failed[0] & failed[1]).sum()}",
        f"{(gaps < -SAME_OPTIMUM).sum()} / {(gaps > SAME_OPTIMUM).sum()}",
    ]
    if not same.any():
        return [*counts, None, None], [None] * 7
    sides = [list(itertools.compress(side, same)) for side in sides]
    spans = np.ptp(PROBLEMS[name].input_bounds, axis=1)
    apart = (np.abs(_column(sides[0], "inputs") - _column(sides[1], "inputs")) / spans).max(axis=1)
    ours_ms, theirs_ms = (1e3 * _column(side, "solve_s") for side in sides)
    free_ms = theirs_ms - 1e3 * _column(sides[1], "functions_s")
    return [*counts, np.abs(gaps[same]).max(), f"{np.median(apart):.1g} / {apart.max():.1g}"], [
        np.median(theirs_ms) / np.median(ours_ms),
        theirs_ms.sum() / ours_ms.sum(),
        np.median(free_ms) / np.median(ours_ms),
        *(f"{pick(ours_ms):.1f} / {pick(theirs_ms):.0f}" for pick in (np.median, np.max)),
        " / ".join(f"{np.median(_column(side, 'iterations')):g}" for side in sides),
        found["setting"],
    ]


def _by_plant(name: str, plants: list[list[float]], found: dict[str, Any]) -> list[list[Any]]:
    sides = found["ours"], found["theirs"]
    ours_ms, theirs_ms = (
        1e3 * _column(side, "solve_s").reshape(len(plants), -1).mean(axis=1) for side in sides
    )
    failures = np.transpose(
        [np.isnan(_column(side, "objective")).reshape(len(plants), -1).sum(1) for side in sides]
    )
    return [
        [name, "{:.4g}, {:.4g}".format(*truth), b / a, f"{a:.1f} / {b:.0f}", "{} / {}".format(*n)]
        for truth, a, b, n in zip(plants, ours_ms, theirs_ms, failures, strict=True)
    ]


def _against_do_mpc(runner: Runner, size: Size, compiled: bool) -> list[str]:
    jobs, plants = {}, {}
    for name, loop in size.loops.items():
        *drawn, low, _, _, high = _plants(name, size.random_plants)
        plants[name] = [*drawn, low, high] if drawn else [high]
        jobs[name] = job(
            robust_race, name=name, truths=plants[name],
            **loop._asdict(), compiled=compiled,
        )  # fmt: skip
    optima, times, by_plant = (list[Any]() for _ in range(3))
    for name, starts in runner(jobs, timed=True).items():
        by_plant += _by_plant(name, plants[name], starts["warm"])
        for start, found in starts.items():
            for rows, cells in zip((optima, times), _compare(name, found), strict=True):
                rows.append([name, start, *cells])
    tuned_on = " and ".join(str(each.tuned_on) for each in size.loops.values())
    ratios = ["medians", "totals", "functions free"]
    pairs = ["median, ms", "worst, ms", "iterations", "do-mpc's setting"]
    return [
        "## Against do-mpc",
        "- **The problem** is the same on both sides: nine scenarios, a robust horizon of 1, 20 "
        "intervals, and two elements of two Radau points in each. do-mpc builds its own tree from "
        "equations that are written apart from ours, with the scaling of its examples. Its "
        "constraints are moved to the end of each interval, and its slack variables are weighted "
        "by probability. The adiabatic temperature is an expression on both sides, not a state.\n"
        "- **The steps** are those of our closed loop on plants with other parameters: "
        f"{size.random_plants} drawn at random, and the tree's lowest and highest corners. "
        "On the polymerisation, evenly spaced steps stand for the loop.\n"
        "- **Our time** is the whole of one `Controller.step`. **do-mpc's** is one "
        "call of IPOPT with MUMPS, without any Python or the making of its initial guess. Its "
        f"functions are {'compiled by `gcc -O1`' if compiled else 'interpreted at this size'}.\n"
        f"- **do-mpc's setting** is the best on {tuned_on} steps, of six for a cold start and "
        "ten for a warm one, which has the last solution's multipliers. Its unused variables are "
        "fixed, its tolerance is 1e-6, and MUMPS has the quickest ordering that we found.",
        "A ratio is do-mpc's time over ours, on the steps with the same optimum. `functions free` "
        "is that of the medians with its function evaluations left out, which no compiler could "
        "beat. A pair is ours / do-mpc's.",
        table(["example", "start", *ratios, *pairs], times),
        f"Optima are the same within {SAME_OPTIMUM:g} of the example's largest objective, and the "
        "gap is the largest such difference. Failures are ours / do-mpc's / those on the same "
        "step. The first inputs differ by a share of their range, as the median / the most.",
        table(
            ["example", "start", "same optimum", "failed", "worse optimum", "gap", "first inputs"],
            optima,
        ),
        "The warm steps of each plant, failed ones included:",
        table(["example", "true parameters", "ratio of totals", "mean, ms", "failures"], by_plant),
    ]


def _against_scenarios(runner: Runner, size: Size) -> list[str]:
    jobs = {
        name: job(
            tree_sizes,
            name=name,
            truth=_plants(name, 1)[0],
            samples=min(loop.samples, 13),
            sizes=size.trees,
        )
        for name, loop in size.loops.items()
    }
    rows = []
    for name, trees in runner(jobs, timed=True).items():
        for counts, found in zip(size.trees, trees, strict=True):
            row: list[Any] = [name, math.prod(counts)]
            for solves in found.values():
                median_ms = 1e3 * np.median(_column(solves, "solve_s"))
                row += [median_ms, median_ms / row[1], np.median(_column(solves, "iterations"))]
            failures = sum(each["objective"] is None for own in found.values() for each in own)
            rows.append([*row, failures])
    heads = [
        f"{start}{each}"
        for start in ("warm", "cold")
        for each in (", ms", ", ms a scenario", " iterations")
    ]
    return [
        "## Time against the scenarios",
        "Medians of our whole step over the first steps of a closed loop, with the values "
        "spread evenly over the same ranges.",
        table(["example", "scenarios", *heads, "failed steps"], rows),
    ]


def _against_nominal(runner: Runner, size: Size) -> list[str]:
    count = 2 * size.random_plants
    jobs = {
        (name, label, number): job(
            violations, name=name, truth=truth, samples=loop.samples, robust=label == "robust"
        )
        for name, loop in size.loops.items()
        for label in ("nominal", "robust")
        for number, truth in enumerate(_plants(name, count))
    }
    groups: dict[tuple[str, str], list[Any]] = {}
    for (name, label, _), found in runner(jobs).items():
        groups.setdefault((name, label), []).append(found)
    rows = []
    for key, loops in groups.items():
        excess, costs = _column(loops, "excess"), _column(loops, "cost")
        broken = excess > NOTICEABLE_K
        rows.append([
            *key, f"{broken.any(axis=1).sum()} of {len(loops)}", 100 * broken.mean(), excess.max(),
            sum(each["failures"] for each in loops), f"{costs.mean():.5g}",
        ])  # fmt: skip
    heads = ["plants in violation", "samples in violation, %", "largest violation, K"]
    return [
        "## Against nominal MPC",
        f"Closed loops on the tree's four corners and {count} plants drawn within them, simulated "
        f"by IDAS. A violation counts above {NOTICEABLE_K:g} K, at the end of a sample. After a "
        "failed step, the last good plan goes on. The polymerisation's cost is minus its polymer.",
        table(["example", "MPC", *heads, "failed steps", "mean stage cost"], rows),
    ]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    lengths = " and ".join(
        f"{loop.samples} samples on `{name}`" for name, loop in SIZES[size].loops.items()
    )
    return [
        f"{machine()} Times are processor times on one core. A closed loop has {lengths}.",
        *_against_do_mpc(runner, SIZES[size], compiled=size != "smoke"),
        *_against_scenarios(runner, SIZES[size]),
        *_against_nominal(runner, SIZES[size]),
    ]
