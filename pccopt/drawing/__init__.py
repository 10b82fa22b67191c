"""Helpers for Matplotlib figures. They use no global state, so they need no display."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pccopt.arrays import Array
from pccopt.drawing.fonts import FallbackFigure
from pccopt.errors import InputError
from pccopt.files import PathLike, as_path, replacing

LIMIT_STYLE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 0.8}
# Text options for a user's name, in which `$` and `_` are not markup.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
_MAX_POINTS = 4000


def grid(rows: int, columns: int, height: float = 2.0, **options: Any) -> tuple[Figure, list[Any]]:
    figure = FallbackFigure(figsize=(11, rows * height + 0.5), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.ticklabel_format(useOffset=False)
    return figure, panels


def save(figure: Figure, path: PathLike) -> None:
    path, formats = as_path(path, "path"), figure.canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise InputError(f"path must end in an image format such as .png, .svg or .pdf: {path}")
    with replacing(path) as partial:
        figure.savefig(partial, dpi=110)


def verbatim_legend(
    owner: Any, handles: Sequence[Any], names: Sequence[str], **options: Any
) -> None:
    """Add a legend to a figure or a panel, with each name drawn as it is."""
    # Matplotlib drops an entry whose label starts with an underscore, so the names come later.
    drawn = owner.legend(handles, ["name"] * len(names), frameon=False, **options)
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set(text=name, **VERBATIM)


def legend(figure: Figure, panel: Any, names: list[str]) -> None:
    """Name the panel's first lines above the figure, if there are several."""
    if len(names) > 1:
        handles = panel.lines[: len(names)]
        verbatim_legend(figure, handles, names, loc="outside upper center", ncols=5)


def line(panel: Any, times: Array, values: Array, **style: Any) -> None:
    """Plot a series. A long one is reduced to each bin's minimum and maximum, so spikes remain."""
    width = len(values) // _MAX_POINTS
    if width > 1:
        firsts = np.arange(0, len(values), width)
        extremes = [np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)]
        times, values = times[firsts].repeat(2), np.column_stack(extremes).ravel()
    panel.plot(times, values, **{"drawstyle": "steps-pre", "linewidth": 1.1, **style})
