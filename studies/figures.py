"""The look that the studies' figures share."""

from typing import Any

from matplotlib.figure import Figure


def grid(rows: int, columns: int, height: float = 2.0, **options: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(11, rows * height + 0.5), dpi=110, layout="constrained")
    style = {"frame_on": False}
    panels = list(figure.subplots(rows, columns, squeeze=False, subplot_kw=style, **options).flat)
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.ticklabel_format(useOffset=False)
    return figure, panels
