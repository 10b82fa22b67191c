"""The tables that both studies of the rivals share."""

from typing import Any

import numpy as np

from studies.experiments.rival_benchmark import SAME_OPTIMUM, objective_gaps
from studies.tables import table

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
        heads = ["example", "start", "medians", "worst cases", "functions free"]
        lines += [
            f"## The time of {rival} over ours",
            table([*heads, "same optimum", "failed", "worse optimum"], rows),
        ]
    heads = ["example", "start", "rival", "its best setting", "iterations"]
    times = ["our median, ms", "its median, ms", "our worst, ms", "its worst, ms"]
    return [
        "A ratio above 1 is in our favour. A pair of numbers is ours / the rival's. A time-out is "
        "a failure. Ratios and times cover only the instances where both reach the same optimum: "
        f"scored on our model, the objectives differ by at most {SAME_OPTIMUM:g} of the example's "
        "largest, with or without the penalties on limits. The gap is the largest such difference. "
        "`functions free` is the ratio of medians "
        "with the rival's function evaluations counted as free, which no compiler could beat.",
        *lines,
        "## Times",
        table([*heads, *times, "its iteration, ms", "gap"], details),
    ]
