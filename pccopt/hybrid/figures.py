"""Plots of learnt terms against their arguments."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pccopt.drawing import LIMIT_STYLE, VERBATIM, grid
from pccopt.errors import InputError
from pccopt.hybrid.terms import Form


def terms_figure(forms: Sequence[Form]) -> Figure:
    """A row for each term. In each panel the other arguments stay at their medians."""
    varying = [form for form in forms if form.arguments]
    if not varying:
        raise InputError("every term is a constant, so there is nothing to draw; see the report")
    columns = max(len(form.arguments) for form in varying)
    figure, panels = grid(len(varying), columns, height=2.4, sharey="row")
    for form, row in zip(varying, np.reshape(panels, (-1, columns)), strict=True):
        for panel, argument in zip(row, form.arguments, strict=False):
            values, term, lower, upper = np.transpose(argument.curve)
            panel.plot(values, term, label="learnt")
            panel.fill_between(values, lower, upper, alpha=0.2, label="95 % band")
            panel.axhline(form.physics, label="physics", **LIMIT_STYLE)
            panel.set_xlabel(argument.name, **VERBATIM)
        remark = "" if form.determined else " (not determined by the data)"
        row[0].set_title(form.name + remark, loc="left", fontsize=10, **VERBATIM)
        for panel in row[len(form.arguments) :]:
            panel.set_visible(False)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure
