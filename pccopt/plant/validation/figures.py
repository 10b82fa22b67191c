"""The parity plot of a validation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pccopt.drawing import LIMIT_STYLE, VERBATIM, grid, verbatim_legend


def parity_figure(results: Mapping[str, Any]) -> Figure:
    """Model against measurement, with a panel for each quantity of each file."""
    series = [(name, each) for name, result in results.items() for each in result.series]
    columns = min(len(series), 4)
    figure, panels = grid(-(-len(series) // columns), columns, height=3.2)
    figure.set_figwidth(3.6 * columns)
    for panel in panels[len(series) :]:
        panel.remove()
    for panel, (name, each) in zip(panels, series, strict=False):
        named = {}
        for group in dict.fromkeys(each.groups):
            chosen = np.array(each.groups) == group
            (points,) = panel.plot(
                each.measured[chosen], each.modelled[chosen], "o", markersize=3.5
            )
            if group:
                named[group] = points
        ends = [
            min(each.measured.min(), each.modelled.min()),
            max(each.measured.max(), each.modelled.max()),
        ]
        panel.plot(ends, ends, **LIMIT_STYLE)
        panel.set_xlabel(f"Measured {each.quantity}", **VERBATIM)
        panel.set_ylabel("Model")
        panel.set_title(Path(name).name, loc="left", fontsize=10, **VERBATIM)
        if each.logarithmic:
            panel.set(xscale="log", yscale="log")
        if named:
            verbatim_legend(panel, list(named.values()), [g[:24] for g in named], fontsize=8)
    return figure
