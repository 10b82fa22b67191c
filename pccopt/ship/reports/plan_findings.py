"""What a plan shows, in sentences. Each follows from the plan's state, so that it holds."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from pccopt.plant.ledger import STORED
from pccopt.ship.planning.caveats import limit_on_most
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.reports.plan_terms import Terms

Summary: TypeAlias = Mapping[str, Any]
# In $/t. A smaller shadow price is the linear program's way of breaking ties.
_LEAST_PRICE = 0.005
# In $/t, for the search of the price at which the plant starts.
_PRICE_TOLERANCE = 0.05
_HIGHEST_PRICE = 1e5
# A plan that avoids this share more than its target exceeds it visibly.
_VISIBLE_SHARE = 5e-4
# Less than this is printed as 0.0 t.
_VISIBLE_T = 0.05


def is_off(plan: VoyagePlan) -> bool:
    return not plan.timeline["running_share"].any()


def _with_empty_tank(plan: VoyagePlan) -> VoyagePlan:
    scenario = plan._passage.scenario.replace(plant={"tank_start_t": 0.0})
    passage = dataclasses.replace(plan._passage, scenario=scenario)
    return VoyagePlan(passage, plan._pareto_table, None)


def _starting_price(plan: VoyagePlan, steady_usd: float) -> float | None:
    """By bisection, the allowance price at which the plant's start-up pays too, if there is one."""

    def runs(price: float) -> bool:
        return not is_off(plan.revised(avoid=None, co2_price_usd_per_t=price))

    low, rise = steady_usd, _PRICE_TOLERANCE
    while (high := low + rise) <= _HIGHEST_PRICE and not runs(high):
        low, rise = high, 8 * rise
    if high > _HIGHEST_PRICE:
        return None
    while high - low > 1.5 * _PRICE_TOLERANCE:
        middle = (low + high) / 2
        low, high = (low, middle) if runs(middle) else (middle, high)
    return low


def why_off(plan: VoyagePlan) -> str:
    """For a plan in which the plant never runs: a clause, and any sentences that follow it."""
    terms, passage = Terms.of(plan.scenario), plan._passage
    if not plan.loads.any():
        return "the main engine never runs."
    fronts = plan._allocation.planning_periods.fronts
    if not any(len(front.inputs) for front in fronts):
        if unmet := sorted({label for front in fronts for label in front.binding}):
            return (
                "no operating point was found that satisfies the limit on "
                f"{' and on '.join(unmet)}."
            )
        return "at these loads, its own fuel would emit more than it stores."
    opening = ""
    if passage.start_t >= passage.tanks_t[0]:
        plan, opening = _with_empty_tank(plan), "the tank is full, and even with room "
        if not is_off(plan):
            gain = terms.money(-plan._voyage_summary["net_cost_usd"])
            return f"the tank is full. With an empty tank, it would gain {gain}."
    at_one_dollar = plan.revised(avoid=None, co2_price_usd_per_t=1.0)._passage.prices
    least_usd = plan._scheduler.problem.least_paying_factor(at_one_dollar)
    reason = "running it would not pay."
    if pays_if_warm := plan._scheduler.steady(None).allocation.stored.any():
        reason = "it would never run for long enough to pay for a start-up."
    if least_usd is not None:
        if (starting_usd := _starting_price(plan, least_usd)) is None:
            return opening + reason
        price = terms.money(starting_usd, "/t")
        return f"{opening}{reason} It stays off below an allowance price of {price}."
    if pays_if_warm:
        return opening + reason
    cause = "none of the CO2 that it could capture is priced"
    if at_one_dollar.uncredited.any():
        cause = "too little of the CO2 stored is credited"
    return f"{opening}running it would not pay at any allowance price, as {cause}."


def verdict(plan: VoyagePlan, summary: Summary) -> str:
    """On the plan's own summary, or on that of a run of it."""
    terms, hours, net_usd = Terms.of(plan.scenario), summary["hours"], summary["net_cost_usd"]
    opening = f"In {hours / 24:.3g} days" if hours >= 48 else f"In {hours:.3g} h"
    if summary["usd_per_t_avoided"] is not None:
        outcome = (
            f"avoids {summary['net_co2_avoided_t']:,.1f} t of CO2, "
            f"{summary['avoided_share'] or 0:.1%} of the {terms.emitter}'s, at a running cost of "
            f"{terms.money(summary['usd_per_t_avoided'])} a tonne"
        )
    elif is_off(plan):
        return f"{opening} the plant avoids no CO2: {why_off(plan)}"
    else:
        outcome = f"stores {summary['co2_stored_t']:z,.1f} t of CO2, and avoids none net"
    saved_usd = summary["allowances_saved_usd"]
    if abs(saved_usd) < 0.5:
        allowances = "It saves no allowances, and"
    else:
        allowances = (
            f"After the emission allowances that it {'saves' if saved_usd > 0 else 'adds'}, it"
        )
    return (
        f"{opening} the plant {outcome}. {allowances} {'costs' if net_usd > 0 else 'gains'} "
        f"{terms.money(abs(net_usd))}, before any capital."
    )


def on_target(plan: VoyagePlan) -> list[str]:
    if not plan.avoid:
        return []
    planned, scheduler = plan._voyage_summary, plan._scheduler
    found = [f"The target is to avoid at least {plan.avoid:.1%}."]
    if (planned["avoided_share"] or 0) > plan.avoid + _VISIBLE_SHARE:
        payer = "the sale" if (plan._passage.prices.storing < 0).any() else "the price"
        found.append(
            f"The plan avoids {planned['avoided_share']:.1%}, as {payer} of CO2 pays for more."
        )
    elif scheduler.most_avoided_t - plan.avoid * planned["co2_produced_t"] < 1:
        if scheduler.tank_binds:
            found.append("Avoiding one more tonne is out of reach without a larger tank.")
        else:
            limit = limit_on_most(plan._passage, scheduler)
            found.append(
                f"Avoiding one more tonne is out of reach, and the active constraint is {limit}."
            )
    elif planned["target_price_usd_per_t"] > _LEAST_PRICE:
        added = Terms.of(plan.scenario).small_money(planned["target_price_usd_per_t"])
        found.append(f"At the margin, a higher target would add {added} per tonne to the net cost.")
    return found


def on_transients(plan: VoyagePlan) -> list[str]:
    """What the plan has charged for start-ups and for load changes, if it has any."""
    planned, terms, found = plan._voyage_summary, Terms.of(plan.scenario), []

    def charge(name: str) -> str:
        lost_t, cost_usd = planned[f"{name}_loss_t"], planned[f"{name}_cost_usd"]
        return (
            f"{abs(lost_t):,.1f} t {'less' if lost_t >= 0 else 'more'} avoided, which "
            f"{'costs' if cost_usd >= 0 else 'saves'} {terms.money(abs(cost_usd))} net"
        )

    if count := planned["start_ups"]:
        found.append(
            f"The plan allows for {count:,} start-up{'s' * (count > 1)}: {charge('start_up')}."
        )
    if abs(planned["load_change_loss_t"]) >= _VISIBLE_T:
        found.append(
            f"The plan allows for the plant's lag as loads change: {charge('load_change')}."
        )
    elif planned["load_change_loss_t"]:
        found.append(
            "The plant's lag as loads change affects the CO2 avoided by less than "
            f"{2 * _VISIBLE_T:g} t."
        )
    return found


def margins(plan: VoyagePlan) -> list[str]:
    """The target, and what a little more of it or of the tank is worth."""
    planned, terms = plan._voyage_summary, Terms.of(plan.scenario)
    marginal, tank = planned["marginal_cost_usd_per_t_avoided"], planned["tank_value_usd_per_t"]
    if marginal is None or not plan.timeline[STORED].any():
        return on_target(plan)
    if tank > _LEAST_PRICE:
        on_tank = (
            f"At the margin, more tank capacity would save {terms.small_money(tank)} per tonne on "
            "this voyage."
        )
    else:
        on_tank = f"{'At this target, a' if plan.avoid else 'A'} larger tank would save nothing."
    return [
        *on_target(plan),
        f"The most expensive tonne in the plan costs {terms.money(marginal)} to avoid.",
        on_tank,
    ]


def on_capital(plan: VoyagePlan) -> list[str]:
    """The whole cost if the scenario has a ship, and else that it is left out."""
    if plan.scenario.ship is None:
        hint = "; `pccopt design` estimates it for your ship, with the total cost per tonne"
        return [
            f"Capital cost is not included{hint * (plan.scenario.capture_plant.name == 'vessel')}."
        ]
    cost, terms = plan.whole_cost(), Terms.of(plan.scenario)
    built = f"The plant costs {terms.millions(cost.capital_usd)} to build"
    if (total := cost.total_usd_per_t_avoided) is not None:
        built += (
            f". With capital and maintenance, the plan's total cost is {terms.money(total)} a "
            "tonne avoided"
        )
    price = cost.break_even_co2_price_usd_per_t
    if price is None:
        return [f"{built}.", "A higher allowance price would not make it pay for itself."]
    if price == 0:
        return [f"{built}.", "It pays for itself at any allowance price."]
    return [f"{built}.", f"It breaks even at an allowance price of {terms.money(price, '/t')}."]


def on_curve(plan: VoyagePlan, curve: Sequence[Summary]) -> list[str]:
    """What sets the most, and from which share on the boiler is used, if it ever is."""
    limit = limit_on_most(plan._passage, plan._scheduler)
    found = [
        "Each point is the cheapest plan that avoids that share of the CO2.",
        f"At most {plan.most_avoided_share:.1%} can be avoided, and the active constraint is "
        f"{limit}.",
    ]
    first = next((i for i, point in enumerate(curve) if point["uses_boiler"]), None)
    if first:
        found.append(f"Up to {curve[first - 1]['avoided_share']:.1%}, no plan needs the boiler.")
    if first is not None:
        found.append(f"The plan for {curve[first]['avoided_share']:.1%} burns fuel in the boiler.")
    return found
