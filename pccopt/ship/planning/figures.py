"""Figures of a plan: its abatement cost curve, and its time line."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pccopt.arrays import Array
from pccopt.drawing import LIMIT_STYLE, VERBATIM, grid, line, verbatim_legend
from pccopt.plant.ledger import FUEL
from pccopt.ship.particulars.finance import Finance
from pccopt.ship.planning.pareto_front import BOILER_FUEL
from pccopt.ship.planning.plan import VoyagePlan

_WIDE_IN = 10.0
_NARROW_IN = 4.6
_MOST_NAMED_LEGS = 24
# Less than this share of the extra fuel is the rounding of a boiler that is off.
_LEAST_BOILER_SHARE = 1e-4
_PANELS = (
    ("load", "Engine load, %", 100),
    ("net_co2_avoided_kg_per_s", "Net CO₂ avoided, t/h", 3.6),
    ("extra_fuel_kg_per_s", "Extra fuel, kg/h", 3600),
    ("tank_t", "CO₂ in the tank, t", 1),
)
# Each point of the cost curve is a plan with its own schedule, which takes a second for a year.
_CURVE_POINTS = 30
_CURVE_POINTS_OF_LONG_VOYAGE = 10
_MANY_SAMPLES = 20_000


def cost_curve(plan: VoyagePlan) -> list[dict[str, Any]]:
    """The cheapest plan for each share, whether or not more would pay: its voyage's figures."""
    count = _CURVE_POINTS if len(plan.loads) <= _MANY_SAMPLES else _CURVE_POINTS_OF_LONG_VOYAGE
    shares = plan.most_avoided_share * np.linspace(0, 0.999, count + 1)[1:]
    plans = (plan._exactly(share) for share in shares.tolist() if share > 0)
    points = (each._voyage_summary | {"uses_boiler": uses_boiler(each)} for each in plans)
    return [point for point in points if point["usd_per_t_avoided"] is not None]


def uses_boiler(plan: VoyagePlan) -> bool:
    table = plan.timeline
    burnt = (table.get(BOILER_FUEL, 0.0) * table["running_share"]).sum()
    return bool(burnt > _LEAST_BOILER_SHARE * table[FUEL].sum())


def curve_figure(
    curve: Sequence[Mapping[str, Any]],
    chosen: Mapping[str, Any],
    narrow: bool,
    finance: Finance,
    emitter: str,
) -> Figure:
    """The shares are of the CO2 of the `emitter`, "engine" or "ship"."""
    figure, (unit, net) = grid(*((2, 1) if narrow else (1, 2)), height=2.9)
    figure.set_figwidth(_NARROW_IN if narrow else _WIDE_IN)
    shares, rate = [100 * each["avoided_share"] for each in curve], finance.money(1)
    means, marginals, net_costs = (
        rate * np.array([each[key] for each in curve], dtype=float)
        for key in ("usd_per_t_avoided", "marginal_cost_usd_per_t_avoided", "net_cost_usd")
    )
    unit.plot(shares, means, label="mean")
    unit.plot(shares, marginals, color="C1", label="marginal")
    unit.set_ylim(min(0, means.min()), 2.5 * np.abs(means).max() + 1)
    unit.set_title(f"Running cost, {finance.symbol}/t avoided", loc="left", fontsize=11)
    net.plot(shares, net_costs / 1000)
    net.axhline(0, **LIMIT_STYLE)
    net.set_title(f"Net of allowances, thousand {finance.symbol}", loc="left", fontsize=11)
    if chosen["usd_per_t_avoided"] is not None:
        share = 100 * chosen["avoided_share"]
        unit.plot(share, rate * chosen["usd_per_t_avoided"], "ko", label="this plan")
        net.plot(share, rate * chosen["net_cost_usd"] / 1000, "ko")
    unit.legend(frameon=False, loc="upper left")
    for panel in (unit, net):
        panel.set(xlabel=f"Share of the {emitter}'s CO₂ avoided, %", xlim=(0, None))
    return figure


def timeline_figure(
    plan: VoyagePlan, sailed: Mapping[str, Mapping[str, Array]], narrow: bool = False
) -> Figure:
    """The plan, under the trajectories of any runs."""
    figure, panels = grid(len(_PANELS), 1, height=1.5, sharex=True)
    figure.set_figwidth(_NARROW_IN if narrow else _WIDE_IN)
    passage, length_s = plan._passage, len(plan.loads) * plan.scenario.sample_s
    unit, unit_s = ("Days", 86400) if length_s >= 2 * 86400 else ("Hours", 3600)
    planned = plan.timeline
    for panel, (key, title, factor) in zip(panels, _PANELS, strict=True):
        style = (
            {"color": "0.75", "linewidth": 3.5}
            if sailed and len(plan.legs) < 200
            else {"color": "0.4"}
        )
        line(panel, planned["time_s"] / unit_s, factor * planned[key], **style)
        for order, table in enumerate(sailed.values()):
            line(panel, table["time_s"] / unit_s, factor * table[key], zorder=9 - order)
        panel.set_title(title, loc="left", fontsize=11)
        panel.set_ylim(None, max(1, panel.get_ylim()[1]))
    if planned["tank_t"].max() > 0.5 * passage.tanks_t.min():
        line(
            panels[-1],
            planned["time_s"] / unit_s,
            passage.tanks_t[passage.cycle_of],
            **LIMIT_STYLE,
        )
    panels[-1].set(xlabel=unit, xlim=(0, length_s / unit_s))
    if len(passage.named_spans) <= _MOST_NAMED_LEGS and not narrow:
        for span in passage.named_spans:
            if span.end - span.first > 0.0062 * len(span.name) * len(plan.loads) - 10:
                middle = (span.first + span.end) / 2 * plan.scenario.sample_s / unit_s
                place = (middle, 100 * plan.loads[span.first] + 8)
                panels[0].text(*place, span.name, ha="center", fontsize=7.5, **VERBATIM)
    panels[0].set_ylim(-4, 115)
    if sailed:
        names = ["plan", *sailed]
        verbatim_legend(figure, panels[0].lines, names, loc="outside upper right", ncols=3)
    return figure
