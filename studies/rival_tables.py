"""The tables that both studies of the rivals share."""

from typing import Any

import numpy as np

from studies.experiments.rival_benchmark import SAME_OPTIMUM, objective_gaps
from studies.tables import table
from studies.wording import bullets

RIVALS = ("fatrop", "do-mpc")


def _column(solves: list[Any], key: str) -> Any:
    return np.array([each[key] for each in solves], dtype=float)


def _compare(found: dict[str, Any]) -> tuple[list[Any], list[Any]]:
    """The cells of both tables. Only instances with the same optimum enter a time or a ratio."""
    sides = found["ours"], found["theirs"]
    ours, theirs = (_column(side, "objective") for side in sides)
    gaps = objective_gaps(*sides)
    same = np.abs(gaps) <= SAME_OPTIMUM
    counts = [
        f"{same.sum()} of {len(same)}",
        f"{np.isnan(ours).sum()} / {np.isnan(theirs).sum()}",
        f"{(gaps < -SAME_OPTIMUM).sum()} / {(gaps > SAME_OPTIMUM).sum()}",
    ]
    if not same.any():
        return [None, None, None, *counts], [None] * 8
    ours_ms, theirs_ms = (1e3 * _column(side, "solve_s")[same] for side in sides)
    free_ms = theirs_ms - 1e3 * _column(sides[1], "functions_s")[same]
    iterations = [_column(side, "iterations")[same] for side in sides]
    medians, worst = ([pick(ours_ms), pick(theirs_ms)] for pick in (np.median, np.max))
    ratios = [medians[1] / medians[0], worst[1] / worst[0], np.median(free_ms) / medians[0]]
    details = [
        found["setting"],
        " / ".join(f"{np.median(each):g}" for each in iterations),
        *medians,
        *worst,
        np.median(theirs_ms / np.maximum(iterations[1], 1)),
        np.abs(gaps[same]).max(),
    ]
    return ratios + counts, details


def tables(results: dict[tuple[str, str], Any]) -> list[str]:
    """`results` has what `race` gives, by the example's label and the rival."""
    lines, details = [], []
    for rival in RIVALS:
        rows = []
        for (label, own), starts in results.items():
            for start, found in starts.items() if own == rival else ():
                ratios, times = _compare(found)
                rows.append([label, start, *ratios])
                details.append([label, start, rival, *times])
        heads = ["Example", "Start", "Speed-up, median", "Speed-up, slowest solve"]
        heads += ["Speed-up, free evaluations", "Same optimum", "Failed solves", "Worse optimum"]
        lines += [f"## Speed-up over {rival}", table(heads, rows)]
    heads = ["Example", "Start", "Other solver", "Its best setting", "Median iterations"]
    heads += ["pccopt median, ms", "Other median, ms", "pccopt slowest, ms", "Other slowest, ms"]
    heads += ["Other per iteration, ms", "Objective gap"]
    return [
        "## Columns",
        bullets(
            "A speed-up is the other solver's time divided by pccopt's, so pccopt is faster above "
            "1.",
            "The speed-up with free evaluations compares the medians after subtracting the other "
            "solver's function and derivative evaluations. No compiler could make that solver "
            "faster than this.",
            "A pair of numbers is pccopt / the other solver. A time-out counts as a failed solve.",
            "Two solutions have the same optimum if, scored on pccopt's model, their objectives "
            f"differ by at most {SAME_OPTIMUM:g} of the example's largest objective, with or "
            "without the constraint penalties. Only those problems enter the times and speed-ups, "
            "and the objective gap is the largest difference among them.",
            "The worse optimum counts the problems on which each side's objective is higher by "
            "more than that.",
            "A setting names the initial barrier parameter or the multipliers of a warm start. "
            "For fatrop it also names the discretisation: collocation, or a number of Runge-Kutta "
            "(RK4) steps.",
        ),
        *lines,
        "## Solve times",
        table(heads, details),
    ]
