"""Trajectories over time with their limits, as a closed loop or a prediction gives them."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pccopt.arrays import Array
from pccopt.drawing import LIMIT_STYLE, VERBATIM, grid, legend, line, verbatim_legend

_COLOURS = 10  # with more lines they repeat, and a legend would mislead
_TERMINAL = {"linestyle": "", "marker": "o", "fillstyle": "none"}
_OBSERVED: dict[str, dict[str, Any]] = {
    "estimate": {"color": "C1", "linestyle": "--", "drawstyle": "default"},
    "measurement": {"color": "0.5", "linestyle": "", "marker": ".", "markersize": 3, "zorder": 1},
}


def loop_figure(
    tables: Mapping[str, Mapping[str, Array]],
    time: str,
    bounds: Mapping[str, list[Array]],
    held: Collection[str],
    estimates: Mapping[str, Array] | None = None,
    readings: Mapping[str, Array] | None = None,
) -> Figure:
    """A panel for each key of `bounds`, with a line for each table. `held` columns are steps."""
    count, first = len(bounds), next(iter(tables.values()))
    columns = min(count, 2 if count <= 8 else 3)
    figure, panels = grid(-(-count // columns), columns, sharex=True)
    observed: dict[str, Any] = {}
    for panel, name in zip(panels, sorted(bounds, key=held.__contains__), strict=False):
        style = "steps-post" if name in held else "default"
        drawn = [each.get(name, np.full(len(each[time]), np.nan)) for each in tables.values()]
        for table, values in zip(tables.values(), drawn, strict=True):
            line(panel, table[time], values, drawstyle=style)
        lowest, highest = np.fmin.reduce(np.hstack(drawn)), np.fmax.reduce(np.hstack(drawn))
        reach = 2 * (highest - lowest) or 0.1 * abs(highest)
        for bound in bounds[name]:  # a distant one would flatten the curve
            if ((lowest - reach <= bound) & (bound <= highest + reach)).any():
                is_terminal = np.isfinite(bound).sum() == 1
                line(panel, first[time], bound, **LIMIT_STYLE | (_TERMINAL if is_terminal else {}))
        for label, columns_of in (("estimate", estimates), ("measurement", readings)):
            if columns_of and name in columns_of:
                line(panel, first[time], columns_of[name], **_OBSERVED[label])
                observed = {"plant": panel.lines[0], **observed, label: panel.lines[-1]}
        panel.set_title(name, loc="left", fontsize=10, **VERBATIM)
    for panel in panels[count:]:
        panel.remove()
    for panel in panels[count - columns : count]:
        panel.set_xlabel("Time, s" if time == "time_s" else "Time")
        panel.tick_params(labelbottom=True)
    if observed:
        handles, labels = list(observed.values()), list(observed)
        verbatim_legend(figure, handles, labels, loc="outside upper center", ncols=3)
    elif len(tables) <= _COLOURS:
        legend(figure, panels[0], list(tables))
    return figure
