"""What a design says in words: the limits that bind, its notes, and why a target is refused."""

import math

import numpy as np

from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.sizing.correction import MARGIN, Planned
from pccopt.ship.sizing.point_model import MOST_CAPTURE_RATE
from pccopt.ship.sizing.requirements import COLUMNS, SEARCH_RANGE, Requirements
from pccopt.ship.sizing.sizes import BOILER, ECONOMISER, SIZES

# A size this near its limit is held by it, allowing for rounding.
_NEAR = 0.015


def share_text(share: float) -> str:
    return f"{100 * share:.4g}%"


def rounded_down(share: float) -> float:
    """To three significant digits."""
    places = 2 - math.floor(math.log10(share))
    return round(math.floor(share * 10**places) / 10**places, places)


def binding_limits(requirements: Requirements, sizes: dict[str, float]) -> tuple[str, ...]:
    """The limits on space that hold a size back."""
    found = []
    for column in COLUMNS:
        highest = requirements.size_range[key := f"{column}_height_m"][1]
        if highest < SEARCH_RANGE[key][1] and sizes[key] > highest - _NEAR * max(highest, 1):
            found.append(f"the {column}'s height ({requirements.height_m:g} m)")
    if requirements.plant_volume_m3(sizes) > (1 - _NEAR) * (requirements.volume_m3 or np.inf):
        found.append(f"the plant's volume ({requirements.volume_m3:g} m³)")
    return tuple(found)


def out_of_reach(requirements: Requirements, planned: Planned, avoid: float) -> str:
    """Why no plant avoids this share, given the one that avoids most."""
    reach = min(planned.designed_share, planned.plan.most_avoided_share)
    most = rounded_down(reach / (1 + 2 * MARGIN))
    if binding := binding_limits(requirements, planned.sizes):
        cause = f"what binds is the limit in [space] on {' and '.join(binding)}"
    else:
        totals = planned.plan.revised(avoid=reach)._voyage_summary
        produced_t, main_t = totals["co2_produced_t"], totals["main_engine_co2_t"]
        stored_t, avoided_t = totals["co2_stored_t"], totals["net_co2_avoided_t"]
        cause = (
            "what binds is the CO2 that no plant avoids: of the ship's, "
            f"{1 - main_t / produced_t:.0%} is from its auxiliary engines and boiler, "
            f"{(main_t - stored_t) / produced_t:.0%} escapes an absorber that takes up to "
            f"{MOST_CAPTURE_RATE:.0%}, and the plant's "
            f"own fuel adds {(stored_t - avoided_t) / produced_t:.0%}"
        )
    return (
        f"avoiding {share_text(avoid)} is out of reach: the most is {share_text(most)} of the "
        f"whole ship's CO2, and {cause}; lower --avoid{', or allow more space' * bool(binding)}"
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
        for word, edge in zip(("least", "most"), SEARCH_RANGE[key], strict=True):
            if abs(sizes[key] / edge - 1) < _NEAR:
                notes.append(f"{key} = {sizes[key]:g} is the {word} that the design considers.")
    return notes


def margin_note(plan: VoyagePlan, avoid: float) -> str:
    return (
        f"The plant can avoid up to {share_text(plan.most_avoided_share)} on this route, for a "
        f"target of {share_text(avoid)}. That margin is for start-ups alone: it allows for no wear "
        "and no other route."
    )


def no_gain_note(plan: VoyagePlan) -> str:
    """For the plant with the cheapest tonne, which is designed where no plant pays."""
    ship = plan.scenario.ship  # type: ignore[attr-defined]
    price = f"{ship.finance.money(ship.co2_price_usd_per_t):,.0f} {ship.finance.symbol}/t"
    note = (
        f"At {price} of CO2, the allowances that a plant saves pay for none, so building nothing "
        "is cheaper."
        if plan.whole_cost().npv_usd < 0
        else f"At {price} of CO2, allowances alone pay for no plant; other regulations make this "
        "one pay."
    )
    note += " This is the plant with the least whole cost for a tonne avoided."
    if plan.avoid:
        note += (
            " The price alone would not run it in full, so its figures are for a target of "
            f"{share_text(plan.avoid)} (--avoid {plan.avoid:g})."
        )
    return note
