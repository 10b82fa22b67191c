"""A log as a chart in plain text, which any console can show."""

import numpy as np

from pccopt.ship.loads import LoadLog

_COLUMNS = 72
_ROWS = 10


def text_chart(log: LoadLog) -> list[str]:
    """A bar chart of the mean load in each time bin.

    A bin that is mostly a filled gap is dotted.
    """
    edges_s = np.linspace(0, log.times_s[-1], _COLUMNS + 1)
    means = log.resample(edges_s[1])[:_COLUMNS]
    top = next(each for each in (0.1, 0.2, 0.4, 1.0) if means.max() <= each)
    heights = means / top * _ROWS
    middles_s = (edges_s[1:] + edges_s[:-1]) / 2
    starts_s, ends_s = np.sort(log.gaps_s, axis=0).T
    empty = np.searchsorted(starts_s, middles_s) > np.searchsorted(ends_s, middles_s)
    lines = []
    for row in range(_ROWS, 0, -1):
        marks = np.where(heights >= row - 0.5, np.where(empty, ":", "#"), " ")
        label = f"{top * row / _ROWS:g}" if row % 5 == 0 else ""
        lines.append(f"{label:>4} |{''.join(marks)}".rstrip())
    end = f"{log.hours:.4g} h"
    legend = "mean load" + "; dots are gaps" * bool(empty.any())
    axis = "".join(np.where(empty, ":", "-"))
    return [*lines, f"   0 +{axis}", f"      0{legend:^{_COLUMNS - 1 - len(end)}}{end}"]
