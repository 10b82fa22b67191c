"""A run's summary in words, for the terminal and the report."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

# A key of the summary, its label, and its format.
Row: TypeAlias = tuple[str, str, str]
SOLVER_ROWS = (
    ("solves", "Solves", "{}"),
    ("failed_solves", "Failed solves", "{}"),
    ("solves_out_of_time", "Solves out of time", "{}"),
    ("solves_outside_data", "Solves outside the training data", "{}"),
    ("median_solve_s", "Median solve time", "{:.3f} s"),
)


def summary_rows(summaries: Sequence[Mapping[str, Any]], rows: Sequence[Row]) -> list[list[str]]:
    """A label, then a cell for each summary."""
    return [
        [label, *("n/a" if each.get(key) is None else form.format(each[key]) for each in summaries)]
        for key, label, form in rows
        if any(key in each for each in summaries)
    ]


def shortened(sentences: list[str], most: int) -> list[str]:
    rest = len(sentences) - most
    return sentences[:most] + [f"and {rest} more, listed in run.json"] * (rest > 0)


def significant(number: float) -> str:
    """Three significant digits, with no exponent for a large number."""
    return f"{number:.3g}" if number < 100 else f"{number:.0f}"
