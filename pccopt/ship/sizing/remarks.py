"""What a design says in words: the limits that bind, its notes, and why a target is rejected."""

import math

from pccopt.ship.economics.capital import CREW, LOST_CARGO
from pccopt.ship.economics.whole_cost import IN_TOTAL
from pccopt.ship.economics.yearly import ALLOWANCES
from pccopt.ship.particulars.ship import ship_of
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.reports.plan_terms import Terms
from pccopt.ship.sizing.correction import MARGIN, Planned
from pccopt.ship.sizing.point_model import MOST_CAPTURE_RATE
from pccopt.ship.sizing.requirements import COLUMNS, LEAST_TARGET, SEARCH_RANGE, Requirements
from pccopt.ship.sizing.sizes import BOILER, ECONOMISER, SIZES

# A size this near its limit is held by it, allowing for rounding.
_NEAR = 0.015
_MINIMISED = (*IN_TOTAL, LOST_CARGO, CREW, ALLOWANCES)
# Other payments are worth a note above this share of the total cost.
_LARGE_PAYMENTS = 0.1


def share_text(share: float) -> str:
    return f"{100 * share:.4g}%"


def rounded_down(share: float) -> float:
    """To three significant digits."""
    places = 2 - math.floor(math.log10(share))
    return round(math.floor(share * 10**places) / 10**places, places)


def binding_limits(requirements: Requirements, planned: Planned) -> tuple[str, ...]:
    """The limits on space that hold a size back."""
    found, sizes = [], planned.sizes
    for column in COLUMNS:
        highest = requirements.size_range[key := f"{column}_height_m"][1]
        if highest < SEARCH_RANGE[key][1] and sizes[key] > highest - _NEAR * max(highest, 1):
            found.append(f"the {column}'s height ({requirements.height_m:g} m)")
    if not all(
        requirements.fits(each, 1 - _NEAR) for each in (sizes, planned.optimum.iterate.sizes)
    ):
        found.append(f"the plant's volume ({requirements.volume_m3:g} m³)")
    return tuple(found)


def out_of_reach(requirements: Requirements, planned: Planned, avoid: float) -> str:
    """Why no plant avoids this share, given the one that avoids most."""
    designed_share = planned.optimum.totals.avoided_kg / requirements.produced_kg
    reach = min(designed_share, planned.plan.most_avoided_share)
    most = rounded_down(reach / (1 + 2 * MARGIN))
    if binding := binding_limits(requirements, planned):
        cause = f"the active constraint is the limit in [space] on {', and on '.join(binding)}"
    else:
        totals = planned.plan.revised(avoid=reach)._voyage_summary
        produced_t, main_t = totals["co2_produced_t"], totals["main_engine_co2_t"]
        stored_t, avoided_t = totals["co2_stored_t"], totals["net_co2_avoided_t"]
        cause = (
            f"no plant can avoid the rest: of the ship's CO2, {1 - main_t / produced_t:.0%} is "
            f"from its auxiliary engines and boiler, {(main_t - stored_t) / produced_t:.0%} "
            f"escapes an absorber that captures up to {MOST_CAPTURE_RATE:.0%}, and the plant's "
            f"own fuel adds {(stored_t - avoided_t) / produced_t:.0%}"
        )
    remedies = ["lower --avoid"] * (most >= LEAST_TARGET) + ["allow more space"] * bool(binding)
    return (
        f"avoiding {share_text(avoid)} is out of reach: the most is {share_text(most)} of the "
        f"whole ship's CO2, after start-ups and a margin, and {cause}; "
        f"{', or '.join(remedies) or 'design for another route'}"
    )


def size_notes(sizes: dict[str, float]) -> list[str]:
    """What the sizes leave out, and those that ended at the edge of the search."""
    notes = []
    if not sizes[BOILER]:
        notes.append("The plant has no boiler of its own, as waste heat alone costs less.")
    if sizes[ECONOMISER] < 1:
        notes.append(
            f"The economiser is sized for {sizes[ECONOMISER]:.0%} of the spare waste heat "
            "(limits.waste_heat_share)."
        )
    for key in SIZES:
        for word, edge in zip(("smallest", "largest"), SEARCH_RANGE[key], strict=True):
            if abs(sizes[key] / edge - 1) < _NEAR:
                notes.append(
                    f"{key} = {sizes[key]:g} is the {word} value that the design considers."
                )
    return notes


def regulation_notes(plan: VoyagePlan) -> list[str]:
    """The optimiser leaves out payments that are not linear in each tonne, which may be large."""
    cost = plan.whole_cost()
    usd = sum(each for name, each in cost.annual_usd.items() if name not in _MINIMISED)
    if abs(usd) < _LARGE_PAYMENTS * sum(cost.annual_usd[name] for name in IN_TOTAL):
        return []
    amount = Terms.of(plan.scenario).money(abs(usd))
    return [
        f"The plant {'adds' if usd > 0 else 'saves'} {amount} a year under regulations other than "
        "the allowances for CO2. The NPV counts that, but the sizes were chosen without it, so "
        "compare other targets (--avoid)."
    ]


def target_note(plan: VoyagePlan, avoid: float) -> str:
    if (avoided := plan._voyage_summary["avoided_share"]) > avoid * (1 + 2 * MARGIN):
        return (
            f"The target of {share_text(avoid)} is a minimum, and the carbon price pays for "
            f"avoiding more: {avoided:.1%}."
        )
    return (
        f"The plant can avoid up to {share_text(plan.most_avoided_share)} on this route, for a "
        f"target of {share_text(avoid)}. Its sizes allow for start-ups, but have no margin for "
        "wear or for another route."
    )


def loss_notes(plan: VoyagePlan) -> list[str]:
    """For a plant that the optimiser found to pay."""
    if plan.whole_cost().npv_usd >= 0:
        return []
    return [
        "With all regulatory payments counted, this plant loses money, so building nothing is "
        "cheaper."
    ]


def no_gain_note(plan: VoyagePlan) -> str:
    """For the plant with the cheapest tonne, which is designed where no plant pays."""
    ship = ship_of(plan.scenario)
    price = Terms.of(plan.scenario).money(ship.co2_price_usd_per_t, "/t")
    note = (
        f"At {price} of CO2, no plant saves enough in allowances to pay, so building nothing "
        "is cheaper."
        if plan.whole_cost().npv_usd < 0
        else f"At {price} of CO2, allowances alone pay for no plant; other regulations make this "
        "one pay."
    )
    note += " This is the plant with the lowest total cost per tonne avoided."
    if plan.avoid:
        note += (
            " At this price alone it would not run at full capacity, so its figures are for a "
            f"target of {share_text(plan.avoid)} (--avoid {plan.avoid:g})."
        )
    return note
