"""The tornado chart of the assumptions that drive the total cost of a tonne."""

from typing import Any

from matplotlib.figure import Figure

from pccopt.drawing import VERBATIM, grid
from pccopt.ship.particulars.finance import Finance
from pccopt.ship.uncertainty.cost_range import CostUncertainty, Driver

_WIDE_IN = 8.0
_NARROW_IN = 4.6
# They differ in lightness, so that they stay apart in grey print.
_CHEAPER = "#9ecae1"
_DEARER = "#08519c"
# Of the bars' span, the room on each side for the text at a bar's end.
_NARROW_MARGIN = 0.3
_WIDE_MARGIN = 0.22
_SHORT_MARK = "*"


def _ends(driver: Driver, finance: Finance, nominal: float) -> list[tuple[float, str]]:
    """The cost and the text of each end, the cheaper first. One with no cost has no bar."""
    ends = ((driver.low_usd_per_t, driver.low_text), (driver.high_usd_per_t, driver.high_text))
    costed = sorted((finance.money(usd), text) for usd, text in ends if usd is not None)
    return costed + [(nominal, f"{text}: avoids nothing") for usd, text in ends if usd is None]


def _label(panel: Any, text: str, place: tuple[float, float], side: int, **style: Any) -> None:
    panel.annotate(
        text,
        place,
        xytext=(3 * side, 0),
        textcoords="offset points",
        ha="left" if side > 0 else "right",
        va="center",
        **VERBATIM | style,
    )


def tornado_figure(uncertainty: CostUncertainty, finance: Finance, narrow: bool = False) -> Figure:
    """A bar for each assumption, from the nominal cost to that at each end of its range.

    Args:
        uncertainty: From `cost_uncertainty`.
        finance: It gives the currency.
        narrow: Lay it out for a phone.

    Returns:
        The figure.
    """
    drivers, nominal = uncertainty.drivers, finance.money(uncertainty.nominal)
    ends = [usd for each in drivers for usd in (each.low_usd_per_t, each.high_usd_per_t)]
    costs = [nominal, *(finance.money(usd) for usd in ends if usd is not None)]
    figure, (panel,) = grid(1, 1, height=0.6 + (0.42 if narrow else 0.3) * len(drivers))
    figure.set_figwidth(_NARROW_IN if narrow else _WIDE_IN)
    names = [each.label + _SHORT_MARK * bool(each.note) for each in drivers]
    for row, driver in enumerate(drivers):
        (least, least_text), (most, most_text) = _ends(driver, finance, nominal)
        for end in (each for each in (most, least) if each != nominal):
            colour = _DEARER if end > nominal else _CHEAPER
            panel.barh(row, end - nominal, 0.36 if narrow else 0.6, nominal, color=colour)
        _label(panel, least_text, (min(least, nominal), row), -1, fontsize=9.5)
        _label(panel, most_text, (max(most, nominal), row), 1, fontsize=9.5)
        if narrow:  # names beside the bars would take half of the width
            _label(panel, names[row], (nominal, row - 0.43), 1, fontsize=10, weight="bold")
    panel.axvline(nominal, color="black", linewidth=0.9)
    span = max(costs) - min(costs) or 1.0
    margin = span * (_NARROW_MARGIN if narrow else _WIDE_MARGIN)
    right = max(max(costs) + margin, nominal + narrow * 1.1 * span)
    panel.set_xlim(min(costs) - margin, right)
    panel.set_ylim(len(drivers) - 0.5, -0.8 if narrow else -0.6)
    panel.set_yticks(*(([],) if narrow else (range(len(drivers)), names)))
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    panel.grid(visible=False, axis="y")
    panel.set_axisbelow(True)
    unit = f"{finance.symbol}/t"
    label = f"Total cost, {unit} avoided (nominal {nominal:,.0f})"
    if any(each.note for each in drivers):
        label += f"\n{_SHORT_MARK} At one end the plant avoids less than planned."
    panel.set_xlabel(label, **VERBATIM)
    return figure
