"""The parity plot of a validation, and the plot of its transients."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pccopt.drawing import LIMIT_STYLE, VERBATIM, grid, verbatim_legend
from pccopt.plant.validation.transients import LEVEL_NAMES, Transient, rms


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


def transient_figure(runs: Sequence[Transient]) -> Figure:
    """The bed temperatures over time, with a panel for each run."""
    columns = min(len(runs), 3)
    figure, panels = grid(-(-len(runs) // columns), columns, height=3.8)
    for panel in panels[len(runs) :]:
        panel.remove()
    for panel, run in zip(panels, runs, strict=False):
        minutes, lines = run.times_s / 60, []
        for level in range(len(LEVEL_NAMES)):
            pair, colour = slice(2 * level, 2 * level + 2), f"C{level}"
            panel.plot(minutes, run.measured[:, pair], ".", color=colour, markersize=2.5, alpha=0.6)
            lines += panel.plot(minutes, run.modelled[:, pair].mean(axis=1), color=colour)
        error = f": RMS error {rms(run.series().errors):.2f} K" if run.is_scored else ""
        panel.set_title(f"Run {run.name[:24]}{error}", loc="left", fontsize=10, **VERBATIM)
        panel.set(xlabel="Time, min", ylabel="Temperature, °C")
    title = "Lines are the model in open loop, and dots the thermometers"
    verbatim_legend(figure, lines, LEVEL_NAMES, loc="outside upper center", ncols=4, title=title)
    return figure
