"""The table of a benchmark on several examples, and its failures in words."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from pccopt.simulation.trials import PHASES

Record: TypeAlias = Mapping[str, Any]
SHARES = tuple(f"{name}_share" for name in (*PHASES, "other"))


def case_of(record: Record) -> tuple[Any, ...]:
    """What the records of one instance have in common."""
    return record.get("example"), record["horizon"], record["instance"]


def suite_table(records: Sequence[Record]) -> list[dict[str, Any]]:
    """A row for each example, solver and start. All but the counts are of the good solves."""
    best: dict[Any, float] = {}
    groups: dict[Any, list[Record]] = {}
    for record in records:
        groups.setdefault((record["example"], record["solver"], record["start"]), []).append(record)
        if not record["failed"]:
            case = case_of(record)
            best[case] = min(best.get(case, np.inf), record["model_objective"])
    return [_row(group, best) for group in groups.values()]


def _row(group: Sequence[Record], best: Mapping[Any, float]) -> dict[str, Any]:
    good, scale = [each for each in group if not each["failed"]], group[0]["cost_scale"]
    refusals = sum(each["refused"] for each in group)
    times_s = [each["solve_s"] for each in good]
    gaps = [(each["model_objective"] - best[case_of(each)]) / scale for each in good]
    from_reference = [
        (each["model_objective"] - each["reference_objective"]) / scale
        for each in good
        if each["reference_objective"] is not None
    ]
    return {
        **{key: group[0][key] for key in ("example", "solver", "start")},
        "solves": len(group),
        "failures": len(group) - len(good) - refusals,
        "refusals": refusals,
        "unsupported": all(each.get("unsupported", False) for each in group),
        "median_s": float(np.median(times_s)) if good else None,
        "worst_s": max(times_s, default=None),
        "iterations": float(np.median([each["iterations"] for each in good])) if good else None,
        "gap": max(gaps, default=None),
        "reference_gap": max(from_reference, key=abs, default=None),
        **_shares(good),
    }


def _shares(good: Sequence[Record]) -> dict[str, float | None]:
    """Means over the solves, so that one slow solve does not settle them.

    A phase that the solver never timed has no share, and falls under `other`.
    """
    timed = [each for each in good if each["solve_s"] > 0]
    if not timed:
        return dict.fromkeys(SHARES)
    shares: list[float | None] = []
    for key in (f"{phase}_s" for phase in PHASES):
        parts = [each[key] / each["solve_s"] for each in timed if each[key] is not None]
        shares.append(sum(parts) / len(timed) if parts else None)
    shares.append(max(1 - sum(filter(None, shares)), 0.0))
    return dict(zip(SHARES, shares, strict=True))


def failure_lines(records: Sequence[Record]) -> list[str]:
    """For each example and solver with failed solves, how many, and the most frequent reason."""
    reasons: dict[Any, Counter[str]] = {}
    for record in records:
        if record["failed"]:
            place = record.get("example") or f"horizon {record['horizon']}"
            verb = "refused" if record.get("refused") else "failed"
            verb = "was not given" if record.get("unsupported") else verb
            key = (record["solver"], verb, place)
            reasons.setdefault(key, Counter())[record["reason"]] += 1
    return [
        f"{solver} {verb} {counts.total()} of its solves on {place}"
        f"{', such as' * (len(counts) > 1)}: {counts.most_common(1)[0][0]}"
        for (solver, verb, place), counts in reasons.items()
    ]
