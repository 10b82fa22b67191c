"""A plan and its runs in an owner's words, for the terminal and the report."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from pccopt.ship.accounts import ratio
from pccopt.ship.planning.plan import VoyagePlan

Summary: TypeAlias = Mapping[str, Any]
# A run that avoids this share less than the target has missed it.
_MISSED = 0.003
_ROWS = (
    ("net_co2_avoided_t", "Net CO2 avoided", "{:z,.1f} t"),
    ("avoided_share", "Share of the engine's CO2", "{:z.1%}"),
    ("usd_per_t_avoided", "Cost of a tonne avoided", "{:z,.0f} $/t"),
    ("extra_fuel_t", "Extra fuel", "{:z,.1f} t"),
    ("extra_fuel_share", "Share of the engine's fuel", "{:z.1%}"),
    ("allowances_saved_usd", "Allowances saved", "{:z,.0f} $"),
    ("fullest_tank_t", "Tank at its fullest", "{:z,.1f} t"),
    ("fullest_share", "Share of the tank", "{:.0%}"),
    ("running_cost_usd", "Fuel, solvent and disposal", "{:z,.0f} $"),
    ("net_cost_usd", "Net of allowances", "{:z,.0f} $"),
    ("net_usd_per_t", "Net cost of a tonne", "{:z,.0f} $/t"),
)
_LEG_TIMES = (
    ("hours", "Hours", "{:.4g}"),
    ("load", "Load", "{:.0%}"),
    ("running_hours", "On, h", "{:.3g}"),
)
_LEG_TOTALS = (("net_co2_avoided_t", "Avoided, t", "{:z.1f}"), ("tank_t", "Tank, t", "{:.0f}"))


def cell(form: str, value: float | None) -> str:
    return "n/a" if value is None else form.format(value)


def without_capture(summary: Summary) -> Summary:
    nothing = {key: 0.0 for key, _, _ in _ROWS}
    return {**summary, **nothing, "usd_per_t_avoided": None}


def owner_rows(plan: VoyagePlan, summaries: Sequence[Summary]) -> list[list[str]]:
    """A label, then a cell for each summary."""
    co2_per_fuel, tank_t = plan._pareto_table.co2_per_fuel, plan._passage.tanks_t.max()
    extended = [
        {
            **each,
            "extra_fuel_share": ratio(each["extra_fuel_t"] * co2_per_fuel, each["co2_produced_t"]),
            "fullest_share": each["fullest_tank_t"] / tank_t,
            "net_usd_per_t": each["usd_per_t_avoided"]
            and each["net_cost_usd"] / each["net_co2_avoided_t"],
        }
        for each in summaries
    ]
    return [[label, *(cell(form, each[key]) for each in extended)] for key, label, form in _ROWS]


def leg_rows(legs: Sequence[Summary], plan: VoyagePlan) -> list[list[str]]:
    """A row of headings, and then one for each of these legs of the plan."""
    inputs = plan.scenario.capture_plant.input_columns
    columns = (*_LEG_TIMES, *inputs, *_LEG_TOTALS)
    rows = [[leg["name"], *(form.format(leg[key]) for key, _, form in columns)] for leg in legs]
    return [["Leg", *(heading for _, heading, _ in columns)], *rows]


def verdict(summary: Summary) -> str:
    hours, net_usd = summary["hours"], summary["net_cost_usd"]
    length = f"{hours / 24:.3g} days" if hours >= 48 else f"{hours:.3g} h"
    if summary["usd_per_t_avoided"] is None:
        return f"In {length} the plant avoids no CO2: running it would not pay."
    return (
        f"In {length} the plant avoids {summary['net_co2_avoided_t']:,.1f} t of CO2, "
        f"{summary['avoided_share'] or 0:.1%} of the engine's, at "
        f"{summary['usd_per_t_avoided']:,.0f} $ a tonne. After the allowances that it saves, it "
        f"{'costs' if net_usd > 0 else 'gains'} {abs(net_usd):,.0f} $, before any capital."
    )


def margins(planned: Summary) -> list[str]:
    marginal, tank = planned["marginal_cost_usd_per_t_avoided"], planned["tank_value_usd_per_t"]
    if marginal is None:
        return []
    added = planned["target_price_usd_per_t"]
    return [
        f"The most expensive tonne in the plan costs {marginal:,.0f} $ to avoid.",
        *[f"A tonne more of target would add {added:,.0f} $ net."] * (added > 0),
        f"A tonne more of tank would save {tank:,.0f} $."
        if tank >= 0.5
        else "A larger tank would save nothing.",
    ]


def misses(plan: VoyagePlan, summary: Summary) -> bool:
    share = summary["avoided_share"]
    return bool(plan.avoid and share is not None and share < plan.avoid - _MISSED)


def shortfalls(plan: VoyagePlan, summary: Summary) -> list[str]:
    found = []
    if misses(plan, summary):
        found.append(
            f"The target of {plan.avoid:.1%} is missed: {summary['avoided_share']:.1%} is avoided."
        )
    if failed := summary.get("failed_solves"):
        found.append(
            f"{failed} of {summary['solves']} solves failed, and the plan's inputs stood in."
        )
    if outside := summary.get("solves_outside_data"):
        found.append(f"In {outside} solves the model was outside its data, and nearer its physics.")
    if unmet := summary.get("unmet"):
        times = "once:" if len(unmet) == 1 else f"{len(unmet)} times; first,"
        found.append(f"Limits are missed {times} {unmet[0]}.")
    return found


def best_baseline(plan: VoyagePlan, rivals: Mapping[str, Summary]) -> str | None:
    """The cheapest of those that meet the target, if any does."""
    ranks = {n: (misses(plan, each), plan.net_cost_at_target(each)) for n, each in rivals.items()}
    return min(ranks, key=ranks.__getitem__, default=None)


def comparison(plan: VoyagePlan, own: Summary, name: str, rival: Summary) -> str:
    if misses(plan, rival):
        return f"The baseline {name} misses the target: it avoids {rival['avoided_share']:.1%}."
    more_usd = plan.net_cost_at_target(rival) - plan.net_cost_at_target(own)
    if abs(more_usd) < 0.5:
        return f"The baseline {name} costs the same."
    text = (
        f"The baseline {name} costs {abs(more_usd):,.0f} $ {'more' if more_usd >= 0 else 'less'} "
        f"net{' at the same target' * bool(plan.avoid)}"
    )
    if own["running_cost_usd"] > 1:
        text += f", which is {abs(more_usd) / own['running_cost_usd']:.1%} of the running cost"
    if 0 < more_usd < own["allowances_saved_usd"] - rival["allowances_saved_usd"]:
        text += ": it spends less, but saves fewer allowances"
    return text + "."


def against_plan(planned: Summary, own: Summary) -> str:
    return (
        f"The plan foresaw {planned['net_co2_avoided_t']:,.1f} t for a running cost of "
        f"{planned['running_cost_usd']:,.0f} $; sailing it cost {own['running_cost_usd']:,.0f} $."
    )
