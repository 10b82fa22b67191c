"""A plan and its runs in an owner's tables and comparisons, for the terminal and the report."""

from collections.abc import Mapping, Sequence

from pccopt.ship.accounts import is_target_text, misses_target, ratio
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.reports.plan_findings import Summary
from pccopt.ship.reports.plan_terms import Terms

_OF_CAPTURE = (
    "co2_stored_t", "net_co2_avoided_t", "avoided_share", "extra_fuel_t", "allowances_saved_usd",
    "fullest_tank_t", "running_cost_usd", "net_cost_usd",
)  # fmt: skip
_LEG_TIMES = (
    ("hours", "Hours", "{:.4g}"),
    ("load", "Load", "{:.0%}"),
    ("running_hours", "Plant on, h", "{:.3g}"),
)
_LEG_TOTALS = (("net_co2_avoided_t", "Avoided, t", "{:z.1f}"), ("tank_t", "Tank, t", "{:.0f}"))


def cell(form: str, value: float | None) -> str:
    return "n/a" if value is None else form.format(value)


def without_capture(summary: Summary) -> Summary:
    return {**summary, **dict.fromkeys(_OF_CAPTURE, 0.0), "usd_per_t_avoided": None}


def _owner_cells(summary: Summary, terms: Terms, tank_t: float) -> dict[str, str]:
    avoided_t, unit_usd = summary["net_co2_avoided_t"], summary["usd_per_t_avoided"]
    fuel_share = ratio(summary["co2_stored_t"] - avoided_t, summary["co2_produced_t"])
    # A ship may burn several fuels, whose tonnes do not compare.
    of_fuel = (
        "CO2 from extra fuel, share of the ship's"
        if terms.emitter == "ship"
        else "Extra fuel, share of the engine's"
    )
    net_unit_usd = None if unit_usd is None else summary["net_cost_usd"] / avoided_t
    return {
        "Net CO2 avoided": f"{avoided_t:z,.1f} t",
        f"Share of the {terms.emitter}'s CO2": cell("{:z.1%}", summary["avoided_share"]),
        "Running cost per tonne avoided": terms.money(unit_usd, "/t"),
        "Extra fuel": f"{summary['extra_fuel_t']:z,.1f} t",
        of_fuel: cell("{:z.1%}", fuel_share),
        "Allowances saved": terms.money(summary["allowances_saved_usd"]),
        "Highest tank level": f"{summary['fullest_tank_t']:z,.1f} t",
        "Share of the tank's capacity": f"{summary['fullest_tank_t'] / tank_t:z.0%}",
        "Running cost (fuel, solvent, disposal)": terms.money(summary["running_cost_usd"]),
        "Net cost, after allowances saved": terms.money(summary["net_cost_usd"]),
        "Net cost per tonne avoided": terms.money(net_unit_usd, "/t"),
    }


def owner_rows(plan: VoyagePlan, summaries: Sequence[Summary]) -> list[list[str]]:
    """A label, then a cell for each summary."""
    terms, tank_t = Terms.of(plan.scenario), plan._passage.tanks_t[plan._passage.cycle_of].max()
    columns = [_owner_cells(each, terms, tank_t) for each in summaries]
    return [[label, *(each[label] for each in columns)] for label in columns[0]]


def whole_cost_rows(plan: VoyagePlan) -> list[list[str]]:
    """A label and a cell for each figure of the plan's whole cost, if it has a ship."""
    if plan.scenario.ship is None:
        return []
    cost, terms = plan.whole_cost(), Terms.of(plan.scenario)
    years, life = cost.payback_years, cost.finance.lifetime_years
    payback = "never" if years is None else f"{years:,.1f} years"
    return [
        ["Capital cost (CAPEX)", terms.millions(cost.capital_usd)],
        ["Net CO2 avoided in a year", f"{cost.avoided_t_per_year:z,.0f} t"],
        ["Total cost per tonne avoided", terms.money(cost.total_usd_per_t_avoided, "/t")],
        [f"Net present value over {life} years", terms.millions(cost.npv_usd)],
        ["Simple payback", payback],
        ["Break-even allowance price", terms.money(cost.break_even_co2_price_usd_per_t, "/t")],
    ]


def leg_rows(legs: Sequence[Summary], plan: VoyagePlan) -> list[list[str]]:
    """A row of headings, and then one for each of these legs of the plan."""
    inputs = plan.scenario.capture_plant.input_columns
    columns = (*_LEG_TIMES, *inputs, *_LEG_TOTALS)
    rows = [[leg["name"], *(form.format(leg[key]) for key, _, form in columns)] for leg in legs]
    return [["Leg", *(heading for _, heading, _ in columns)], *rows]


def misses(plan: VoyagePlan, summary: Summary) -> bool:
    return misses_target(plan.avoid, summary["avoided_share"])


def unmet_limits(summary: Summary) -> list[str]:
    """What a run left unmet, but for its target."""
    return [text for text in summary.get("unmet", ()) if not is_target_text(text)]


def shortfalls(plan: VoyagePlan, summary: Summary) -> list[str]:
    found = []
    if misses(plan, summary):
        found.append(
            f"The target of {plan.avoid:.1%} is missed: {summary['avoided_share']:.1%} is avoided."
        )
    if failed := summary.get("failed_solves"):
        found.append(
            f"{failed} of {summary['solves']} solves failed, and the voyage plan's inputs were "
            "applied instead."
        )
    if outside := summary.get("solves_outside_data"):
        found.append(
            f"In {outside} solves the hybrid model was outside its training data, and relied more "
            "on its first-principles model."
        )
    if unmet := unmet_limits(summary):
        times = "once:" if len(unmet) == 1 else f"{len(unmet)} times; first,"
        found.append(f"Constraints are violated {times} {unmet[0]}.")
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
    amount = Terms.of(plan.scenario).small_money(abs(more_usd))
    text = (
        f"The baseline {name} costs {amount} {'more' if more_usd >= 0 else 'less'} "
        f"net{' at the same target' * bool(plan.avoid)}"
    )
    if own["running_cost_usd"] > 1:
        text += f", which is {abs(more_usd) / own['running_cost_usd']:.1%} of the running cost"
    spends_less = rival["running_cost_usd"] < own["running_cost_usd"]
    if more_usd > 0 and spends_less and rival["allowances_saved_usd"] < own["allowances_saved_usd"]:
        text += ": it spends less, but saves fewer allowances"
    return text + "."


def against_plan(plan: VoyagePlan, own: Summary) -> str:
    planned, terms = plan._voyage_summary, Terms.of(plan.scenario)
    return (
        f"The voyage plan predicted {planned['net_co2_avoided_t']:z,.1f} t avoided at a running "
        f"cost of {terms.money(planned['running_cost_usd'])}; the simulated voyage cost "
        f"{terms.money(own['running_cost_usd'])}."
    )
