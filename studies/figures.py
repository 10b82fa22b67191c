"""Helpers for the studies' figures."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from studies.experiments.prediction import TRACED


def grid(rows: int, columns: int, height: float = 2.0, **options: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(11, rows * height + 0.5), dpi=110, layout="constrained")
    style = {"frame_on": False}
    panels = list(figure.subplots(rows, columns, squeeze=False, subplot_kw=style, **options).flat)
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.ticklabel_format(useOffset=False)
    return figure, panels


def predictions(path: Path, test: str, models: dict[str, Any]) -> None:
    figure, panels = grid(3, 3, sharex=True)
    for row, (panel, name) in enumerate(zip(panels, TRACED, strict=True)):
        for (label, result), style in zip(
            models.items(), ("k-", "C2-.", "C3--", "C0:"), strict=False
        ):
            trace = result[test]["trace"][row]
            panel.plot(np.arange(len(trace)) * 160 / 3600, trace, style, label=label, linewidth=1.2)
        panel.set_title(name, loc="left", fontsize=9)
    panels[-2].set_xlabel(f"Time, h (first test episode, {test} loads)")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(path)
