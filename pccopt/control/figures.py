"""Figures of closed loops and benchmarks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pccopt.drawing import grid, legend


def performance_profile(
    records: Sequence[Mapping[str, Any]], tolerance_usd_per_s: float = 1e-4
) -> Figure:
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
            good = np.isfinite(objectives) & (objectives <= objectives.min() + tolerance_usd_per_s)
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
