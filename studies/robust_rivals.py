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
from studies.wording import IDAS, bullets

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
    evaluated = "compiled by `gcc -O1`" if compiled else "interpreted at this size"
    ratios = ["Speed-up, median", "Speed-up, total", "Speed-up, free evaluations"]
    pairs = ["Median, ms", "Slowest, ms", "Median iterations", "do-mpc's best setting"]
    return [
        "## Comparison with do-mpc",
        bullets(
            "**The problem** is the same on both sides. It has nine uncertainty scenarios, a "
            "robust horizon of 1, and 20 control intervals, each with two finite elements of two "
            "Radau points. The polymerisation reactor's adiabatic temperature is an expression on "
            "both sides, not a state.",
            "**do-mpc** builds its own scenario tree from separately written equations, with the "
            "scaling of its examples. Its constraints are moved to the end of each interval, and "
            "its slack variables are weighted by probability.",
            "**The steps** are those of a closed loop, on plants whose parameters differ from "
            f"the nominal ones: {size.random_plants} drawn at random, and the tree's lowest and "
            "highest corners. On the polymerisation reactor, evenly spaced steps stand for the "
            "whole loop.",
            "**pccopt's time** is the whole of one `Controller.step`. **do-mpc's time** is one "
            "call of IPOPT with MUMPS, without any Python or the preparation of its initial "
            f"guess. Its functions are {evaluated}.",
            f"**do-mpc is tuned** on {tuned_on} steps, among six settings for a cold start and "
            "ten for a warm start. Its unused variables are fixed, its tolerance is 1e-6, and "
            "MUMPS has the fastest ordering that we found.",
            "**A setting** names the initial guess and IPOPT's initial barrier parameter. A cold "
            "start either holds the current state and inputs, or simulates each scenario. A warm "
            "start is the previous solution with its multipliers, shifted or not.",
        ),
        "### Solve times",
        "A speed-up is do-mpc's time divided by pccopt's, on the steps where both reach the same "
        "optimum. The speed-up with free evaluations compares the medians after subtracting "
        "do-mpc's function and derivative evaluations, which no compiler could beat. A pair of "
        "numbers is pccopt / do-mpc.",
        table(["Example", "Start", *ratios, *pairs], times),
        "### Agreement of the solutions",
        bullets(
            f"Two optima are the same if their objectives differ by at most {SAME_OPTIMUM:g} of "
            "the example's largest objective. The objective gap is the largest such difference.",
            "Failed solves are given as pccopt / do-mpc / both on the same step.",
            "The worse optimum counts the steps on which each side's objective is the higher.",
            "The input difference is that of the first control interval, as a fraction of the "
            "input's range. It is given as median / largest.",
        ),
        table(
            [
                "Example",
                "Start",
                "Same optimum",
                "Failed solves",
                "Worse optimum",
                "Objective gap",
                "Input difference",
            ],
            optima,
        ),
        "### Warm starts on each plant",
        "These times include the failed solves. The true parameters are the factors on an "
        "activation energy and on a rate constant for Klatt-Engell, and the heat of reaction and "
        "the rate factor for the polymerisation reactor.",
        table(["Example", "True parameters", "Speed-up, total", "Mean, ms", "Failures"], by_plant),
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
        for start in ("Warm start", "Cold start")
        for each in (", ms", ", ms per scenario", ", iterations")
    ]
    return [
        "## Solve time against the number of scenarios",
        "The table gives medians of pccopt's whole step over the first steps of a closed loop. In "
        "each tree, the parameter values are spread evenly over the same ranges.",
        table(["Example", "Scenarios", *heads, "Failed steps"], rows),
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
    heads = ["Plants with a violation", "Samples with a violation, %", "Largest violation, K"]
    return [
        "## Comparison with nominal MPC",
        "Both controllers run in closed loop on the four corners of the parameter ranges, and on "
        f"{count} plants drawn at random within them. The plants are simulated with IDAS. {IDAS}",
        "A temperature constraint counts as violated if it is exceeded by more than "
        f"{NOTICEABLE_K:g} K at the end of a sample. After a failed step, the controller "
        "continues with its last successful solution. The polymerisation reactor's stage cost is "
        "minus the mass of polymer.",
        table(["Example", "MPC", *heads, "Failed steps", "Mean stage cost"], rows),
    ]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    lengths = " and ".join(
        f"{loop.samples} samples on `{name}`" for name, loop in SIZES[size].loops.items()
    )
    return [
        "The examples are the Klatt-Engell stirred tank reactor and a batch polymerisation "
        f"reactor, each with two uncertain parameters. A closed loop has {lengths}. {machine()} "
        "They are CPU times on one core.",
        *_against_do_mpc(runner, SIZES[size], compiled=size != "smoke"),
        *_against_scenarios(runner, SIZES[size]),
        *_against_nominal(runner, SIZES[size]),
    ]
