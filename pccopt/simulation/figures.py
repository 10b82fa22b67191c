"""Figures of closed loops and benchmarks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pccopt.arrays import Array
from pccopt.drawing import LIMIT_STYLE, VERBATIM, grid, legend, line


def performance_profile(records: Sequence[Mapping[str, Any]], tolerance: float) -> Figure:
    """Dolan and Moré's profile. A solve counts if its plan is within the tolerance of the best."""
    figure, panels = grid(1, 2, height=3.2, sharey=True)
    names = list(dict.fromkeys(record["solver"] for record in records))
    for panel, start in zip(panels, ("cold", "warm"), strict=True):
        cases: dict[Any, list[Mapping[str, Any]]] = {}
        for record in records:
            if record["start"] == start:
                cases.setdefault((record["horizon"], record["instance"]), []).append(record)
        ratios: dict[str, list[float]] = {name: [] for name in names}
        for case in cases.values():
            objectives = np.array(
                [np.inf if each["failed"] else each["model_objective"] for each in case]
            )
            good = np.isfinite(objectives) & (objectives <= objectives.min() + tolerance)
            times_s = np.where(good, [each["solve_s"] for each in case], np.inf)
            for each, time_s in zip(case, times_s, strict=True):
                ratios[each["solver"]].append(time_s / times_s.min() if good.any() else np.inf)
        slowest = max((r for each in ratios.values() for r in each if np.isfinite(r)), default=1)
        factors = np.geomspace(1, 2 * slowest, 300)
        for each_ratios in ratios.values():
            share = (np.array(each_ratios or [np.inf]) <= factors[:, None]).mean(axis=1)
            panel.plot(factors, share, drawstyle="steps-post")
        panel.set(xscale="log", xlabel="Time over the fastest solver's", ylim=(0, 1.02))
        panel.set_title(f"{start.title()} start", loc="left", fontsize=10)
    panels[0].set_ylabel("Share of instances solved")
    legend(figure, panels[0], names)
    return figure


def loop_figure(
    times: Array,
    ends: Mapping[str, Array],
    held: Mapping[str, Array],
    marks: Mapping[str, list[Array]],
) -> Figure:
    """A panel for each column: those of `ends` as curves, and those that are `held` as steps."""
    count = len(ends) + len(held)
    columns = min(count, 2 if count <= 8 else 3)
    figure, panels = grid(-(-count // columns), columns, sharex=True)
    for panel, (name, values) in zip(panels, [*ends.items(), *held.items()], strict=False):
        line(panel, times, values, drawstyle="steps-post" if name in held else "default")
        lowest, highest = np.nanmin(values), np.nanmax(values)
        reach = 2 * (highest - lowest) or 0.1 * abs(highest)
        for mark in marks.get(name, []):  # a distant bound would flatten the curve
            if ((lowest - reach <= mark) & (mark <= highest + reach)).any():
                line(panel, times, mark, **LIMIT_STYLE)
        panel.set_title(name, loc="left", fontsize=10, **VERBATIM)
    for panel in panels[count:]:
        panel.remove()
    for panel in panels[count - columns : count]:
        panel.set_xlabel("Time")
        panel.tick_params(labelbottom=True)
    return figure
