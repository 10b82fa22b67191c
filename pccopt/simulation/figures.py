"""Figures of closed loops and benchmarks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pccopt.arrays import Array
from pccopt.drawing import VERBATIM, grid, legend, line, verbatim_legend
from pccopt.simulation.suite_table import SHARES, case_of
from pccopt.simulation.text import significant

_PHASE_COLOURS = {"Simulation": "C0", "Derivatives": "C1", "QP": "C2", "Other": "0.75"}


def performance_profile(records: Sequence[Mapping[str, Any]], tolerance: float) -> Figure:
    """The Dolan-Moré performance profile. A solve counts within `tolerance` of the best."""
    figure, panels = grid(1, 2, height=3.2, sharey=True)
    names = list(dict.fromkeys(record["solver"] for record in records))
    for panel, start in zip(panels, ("cold", "warm"), strict=True):
        cases: dict[Any, list[Mapping[str, Any]]] = {}
        for record in records:
            if record["start"] == start:
                cases.setdefault(case_of(record), []).append(record)
        ratios: dict[str, list[float]] = {name: [] for name in names}
        for case in cases.values():
            objectives = np.array(
                [np.inf if each["failed"] else each["model_objective"] for each in case]
            )
            highest = objectives.min() + tolerance * case[0].get("cost_scale", 1.0)
            good = np.isfinite(objectives) & (objectives <= highest)
            times_s = np.where(good, [each["solve_s"] for each in case], np.inf)
            for each, time_s in zip(case, times_s, strict=True):
                ratios[each["solver"]].append(time_s / times_s.min() if good.any() else np.inf)
        slowest = max((r for each in ratios.values() for r in each if np.isfinite(r)), default=1)
        factors = np.geomspace(1, 2 * slowest, 300)
        for number, each_ratios in enumerate(ratios.values()):
            share = (np.array(each_ratios or [np.inf]) <= factors[:, None]).mean(axis=1)
            dashes = ("-", "--", ":")[number // 10 % 3]  # there are ten colours
            panel.plot(factors, share, drawstyle="steps-post", linestyle=dashes)
        panel.set(xscale="log", xlabel="Solve time relative to the fastest solver", ylim=(0, 1.02))
        panel.set_title(f"{start.title()} start", loc="left", fontsize=10)
    panels[0].set_ylabel("Share of instances solved")
    legend(figure, panels[0], names)
    return figure


def phase_figure(table: Sequence[Mapping[str, Any]]) -> Figure:
    """A bar for each row of a suite's table, split by phase, with its median time beside it."""
    places: dict[tuple[str, str], float] = {}
    for row in table:  # with a space between examples
        key, examples = (row["example"], row["solver"]), {example for example, _ in places}
        places.setdefault(key, len(places) + 0.5 * len(examples - {row["example"]}))
    figure, panels = grid(1, 2, height=0.8 + 0.22 * max(places.values()), sharey=True)
    for panel, start in zip(panels, ("cold", "warm"), strict=True):
        rows = [row for row in table if row["start"] == start]
        heights = [places[row["example"], row["solver"]] for row in rows]
        left = np.zeros(len(rows))
        for share, colour in zip(SHARES, _PHASE_COLOURS.values(), strict=True):
            widths = np.array([row[share] or 0.0 for row in rows])
            panel.barh(heights, widths, left=left, color=colour)
            left += widths
        for row, height in zip(rows, heights, strict=True):
            text = "refused" if row["refusals"] == row["solves"] else "failed"
            if row["median_s"] is not None:
                text = f"{significant(1e3 * row['median_s'])} ms"
            panel.text(1.02, height, text, va="center", fontsize=8)
        panel.set(xlim=(0, 1.2), xticks=np.linspace(0, 1, 6))
        panel.set_xlabel("Share of the solve time, and the median solve time")
        panel.set_title(f"{start.title()} start", loc="left", fontsize=10)
        panel.grid(visible=False)
    labels = [f"{example}, {solver}" for example, solver in places]
    panels[0].set_yticks(list(places.values()), labels, fontsize=8, **VERBATIM)
    panels[0].set_ylim(max(places.values()) + 0.7, -0.7)
    handles = [Patch(color=colour) for colour in _PHASE_COLOURS.values()]
    verbatim_legend(figure, handles, list(_PHASE_COLOURS), loc="outside upper center", ncols=4)
    return figure


def solver_figure(
    solves: Mapping[str, Array], times: Array, label: str, more: Mapping[str, str] | None = None
) -> Figure:
    """Each solve's time and iterations, `more` columns by their titles, and adapted parameters."""
    adapted = [name for name in solves if name.startswith("estimated_")]
    titles = {"Solve time, s": "solve_s", "Iterations": "iterations", **(more or {})}
    shown = {title: [name] for title, name in titles.items()}
    shown |= {"Adapted parameters": adapted} if adapted else {}
    figure, panels = grid(1, len(shown), height=2.4)
    for panel, (title, names) in zip(panels, shown.items(), strict=True):
        for name in names:
            line(panel, times, solves[name])
        panel.set_title(title, loc="left", fontsize=10)
        panel.set_xlabel(label)
    if (troubled := np.isin(solves["status"], ("failed", "budget"))).any():
        marks = panels[0].plot(times[troubled], solves["solve_s"][troubled], "x", color="C3")
        panels[0].legend(marks, ["failed or out of time"], frameon=False, fontsize=8)
    if adapted:
        names = [name.removeprefix("estimated_") for name in adapted]
        verbatim_legend(panels[-1], panels[-1].lines, names, fontsize=8)
    return figure
