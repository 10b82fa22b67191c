"""The sentences and tables that describe a design, for the terminal and the report.

Each sentence is derived from the figures that it stands beside.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from pccopt.ship.economics.whole_cost import IN_TOTAL, WholeCost
from pccopt.ship.particulars.finance import Finance
from pccopt.ship.particulars.ship import ship_of
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.regulations.compliance import compliance
from pccopt.ship.reports.plan_terms import Terms
from pccopt.ship.uncertainty.cost_range import CostUncertainty

# Amounts that differ by less than these shares are spoken of as equal.
_SAME_SHARE = 0.02
_FULL_SHARE = 0.995
# Default auxiliary and boiler loads are pointed out if they give this share of the ship's CO2.
_LARGE_DEFAULT_SHARE = 0.2
_SIZE_ROWS = (
    ("Absorber", "{absorber_diameter_m:g} m in diameter, {absorber_height_m:g} m of packing"),
    ("Stripper", "{stripper_diameter_m:g} m in diameter, {stripper_height_m:g} m of packing"),
    ("Lean-rich heat exchanger", "UA of {exchanger_ua_kW_per_K:,g} kW/K"),
    ("Solvent pumps", "{solvent_flow_kg_per_s:g} kg/s of MEA solution"),
    ("Blower", "{blower_rated_kmol_per_s:g} kmol/s of exhaust"),
    ("Boiler", "{boiler}"),
    ("Liquefaction", "{liquefaction_kg_per_s:g} kg/s of CO2"),
    ("CO2 tank", "{tank_t:,g} t of liquid CO2"),
)


class Design(Protocol):
    """What the report reads of a `PlantDesign`."""

    @property
    def plan(self) -> VoyagePlan: ...
    @property
    def sizes(self) -> Mapping[str, float]: ...
    @property
    def binding(self) -> Sequence[str]: ...
    @property
    def notes(self) -> Sequence[str]: ...
    def uncertainty(self, *, progress: bool = False) -> CostUncertainty | None: ...


class KeyFigure(NamedTuple):
    label: str
    figure: str
    explanation: str


def amount(finance: Finance, usd: float) -> str:
    return Terms(finance, "ship").millions(usd)


def price(finance: Finance, usd_per_t: float) -> str:
    return Terms(finance, "ship").money(usd_per_t, "/t")


def co2_price_usd_per_t(plan: VoyagePlan) -> float:
    return 1000 * plan.scenario.economics.co2_price_usd_per_kg


def size_rows(sizes: Mapping[str, float]) -> list[tuple[str, str]]:
    fuel = sizes["boiler_fuel_kg_per_s"]
    boiler = f"{fuel:g} kg/s of fuel" if fuel else "none; waste heat is enough"
    return [(label, form.format(boiler=boiler, **sizes)) for label, form in _SIZE_ROWS]


def subject(plan: VoyagePlan) -> str:
    """Which ship and which route the design is for."""
    ship, passage = ship_of(plan.scenario), plan._passage
    hours = len(plan.loads) * plan.scenario.sample_s / 3600
    route = f"{passage.name}, " if passage.named_spans else ""
    kind = f"{ship.type}, " if ship.type else ""
    return (
        f"Amine CO2 capture plant for {ship.name} ({kind}{ship.main_power_kW:,.0f} kW of main "
        f"engines, on {ship.main_fuel.name})\nVoyage: {route}{hours:,.4g} h"
    )


def verdict(plan: VoyagePlan) -> str:
    cost = plan.whole_cost()
    finance, years = cost.finance, cost.finance.lifetime_years
    at = f"At a carbon price of {price(finance, co2_price_usd_per_t(plan))}"
    npv = f"Its net present value over {years} year{'s' * (years > 1)} is "
    npv += amount(finance, cost.npv_usd).replace("-", "−")
    if cost.total_usd_per_t_avoided is None:
        return f"{at} this plant would not run, so it avoids no CO2. Building nothing is cheaper."
    if cost.npv_usd >= 0:
        return f"{at} the plant pays. {npv}."
    return f"{at} the plant does not pay, so building nothing is cheaper. {npv}."


def _build(design: Design, cost: WholeCost) -> KeyFigure:
    sizes = design.sizes
    heat = "waste heat and a boiler" if sizes["boiler_fuel_kg_per_s"] else "waste heat alone"
    space = " The space on board limits its size." if design.binding else ""
    return KeyFigure(
        "Capital cost (CAPEX)",
        amount(cost.finance, cost.capital_usd),
        f"The plant has an amine absorber {sizes['absorber_diameter_m']:g} m in diameter with "
        f"{sizes['absorber_height_m']:g} m of packing, and a tank for {sizes['tank_t']:,g} t of "
        f"liquid CO2. It runs on {heat}.{space}",
    )


def _costs(cost: WholeCost, uncertainty: CostUncertainty | None) -> KeyFigure:
    finance, total = cost.finance, cost.total_usd_per_t_avoided
    yearly = amount(finance, sum(cost.annual_usd[name] for name in IN_TOTAL))
    if total is None:
        return KeyFigure("Total cost", f"{yearly} a year", "This is capital and maintenance.")
    text = f"Capital, maintenance and operation cost {yearly} a year."
    if uncertainty is not None:
        low, high = finance.money(uncertainty.low), price(finance, uncertainty.high)
        text += (
            f" Given the uncertain assumptions, the likely range is {low:z,.0f} to {high} (10th "
            "to 90th percentile)."
        )
    return KeyFigure("Total cost", f"{price(finance, total)} of CO2 avoided", text)


def _avoids(plan: VoyagePlan, cost: WholeCost) -> KeyFigure:
    if cost.total_usd_per_t_avoided is None:
        return KeyFigure("CO2 avoided", "Nothing", "The plant stays off at this carbon price.")
    share = plan.summary()["avoided_share"]
    text = (
        f"That is {share:.1%} of the whole ship's CO2, after subtracting the CO2 from the plant's "
        "own fuel."
    )
    if plan.avoid and share > plan.avoid * (1 + _SAME_SHARE):
        text += f" The target is at least {plan.avoid:.1%}, and the carbon price pays for more."
    return KeyFigure("CO2 avoided", f"{cost.avoided_t_per_year:,.0f} t a year", text)


def _why_no_price_pays(plan: VoyagePlan) -> str:
    if not ship_of(plan.scenario).regulations.credited_share:
        return "CO2 that is not stored permanently saves no allowances."
    if not plan.revised(co2_price_usd_per_t=1)._passage.prices.co2.any():
        return "None of this ship's CO2 needs allowances."
    return "It could save too few allowances."


def _pays(plan: VoyagePlan, cost: WholeCost) -> KeyFigure:
    label, break_even = "Break-even carbon price", cost.break_even_co2_price_usd_per_t
    payback = cost.payback_years
    repaid = f"The capital is repaid in {payback:.1f} years." if payback else ""
    if not break_even:
        if cost.npv_usd >= 0:
            return KeyFigure(
                label, "Not needed", f"The plant pays without a carbon price. {repaid}".strip()
            )
        return KeyFigure(
            label, "Never reached", f"No carbon price makes it pay. {_why_no_price_pays(plan)}"
        )
    sentences = ["Above this price, the emission allowances that the plant saves pay for it."]
    now = plan.revised(co2_price_usd_per_t=break_even)._voyage_summary
    priced = now["allowances_saved_usd"] / (break_even * now["net_co2_avoided_t"] or 1.0)
    if 0 < priced < 1 - _SAME_SHARE:
        sentences.append(
            f"Only {priced:.0%} of the tonnes avoided save an allowance, as the EU Emissions "
            "Trading System (ETS) does not price the rest."
        )
    elif plan._passage.assumes_all_priced:
        sentences.append("This assumes that all of the ship's CO2 needs allowances.")
    then_t = cost.break_even_avoided_t_per_year or 0.0
    if abs(then_t - cost.avoided_t_per_year) > _SAME_SHARE * then_t:
        sentences.append(f"The plant would then avoid {then_t:,.0f} t a year.")
    if cost.npv_usd >= 0:
        sentences.append(f"At the price assumed, {repaid[:1].lower()}{repaid[1:]}")
    return KeyFigure(label, price(cost.finance, break_even), " ".join(sentences))


def key_figures(design: Design) -> list[KeyFigure]:
    """What to build, what it costs, what it avoids and at which carbon price it pays."""
    plan, cost = design.plan, design.plan.whole_cost()
    return [
        _build(design, cost),
        _costs(cost, design.uncertainty()),
        _avoids(plan, cost),
        _pays(plan, cost),
    ]


def limits(design: Design) -> list[str]:
    """What keeps the plant from being cheaper, or from avoiding more."""
    summary = design.plan.summary()
    sentences = [f"The design is held back by the limit on {text}." for text in design.binding]
    if summary["fullest_tank_t"] >= _FULL_SHARE * design.sizes["tank_t"]:
        sentences.append("The tank is full by the time that it is unloaded.")
    return sentences


def cautions(plan: VoyagePlan) -> list[str]:
    """What counts against the plant and has no price, and a default on which the result rests."""
    return [*_worse_rating(plan), *_large_defaults(plan)]


def _large_defaults(plan: VoyagePlan) -> list[str]:
    ship, summary = ship_of(plan.scenario), plan._voyage_summary
    share = 1 - summary["main_engine_co2_t"] / summary["co2_produced_t"]
    is_stated = ship.auxiliary_load.is_complete and ship.boiler.is_complete
    if is_stated or share < _LARGE_DEFAULT_SHARE:
        return []
    return [
        f"The auxiliary engines and the boiler emit {share:.0%} of this ship's CO2, and some or "
        "all of their loads are defaults for its type and size. The plant's size and the CII "
        "rating depend on them, so state yours under [auxiliary_load] and [boiler]."
    ]


def regulations(plan: VoyagePlan) -> list[str]:
    """The yearly EU ETS cost and the CII rating, without the plant and with it."""
    cost = plan.whole_cost()
    found, sentences = compliance(plan, cost.passes_per_year), []
    if found.ets is not None:
        before, after = (amount(cost.finance, each.cost_usd) for each in found.ets)
        sentences.append(f"EU ETS allowances: {before} a year without the plant, {after} with it.")
    if found.cii is not None:
        before, after = (f"{each.rating} ({each.attained:.2f} g/(t nmi))" for each in found.cii)
        sentences.append(f"CII rating: {before} without the plant, {after} with it.")
    return sentences


def _worse_rating(plan: VoyagePlan) -> list[str]:
    cii = compliance(plan, plan.whole_cost().passes_per_year).cii
    if cii is None or cii.with_plant.rating <= cii.without_plant.rating:
        return []
    before, after = cii.without_plant.rating, cii.with_plant.rating
    return [
        "The plant's extra fuel worsens the ship's IMO carbon intensity (CII) rating from "
        f"{before} to {after} (A is best), for an estimated {cii.with_plant.distance_nmi:,.0f} "
        "nautical miles a year."
    ]


def notes(design: Design) -> list[str]:
    plan = design.plan
    return list(dict.fromkeys([*design.notes, *plan.notes, *plan.whole_cost().notes]))


def annual_rows(cost: WholeCost, names: Sequence[str], total: str) -> list[list[str]]:
    """These lines of the yearly account, in thousands and for a tonne avoided, and their sum."""
    lines, money = cost.annual_usd, cost.finance.money
    amounts = [(name[0].upper() + name[1:], lines[name]) for name in names if lines[name]]
    runs = cost.total_usd_per_t_avoided is not None
    return [
        [
            label,
            f"{money(usd) / 1000:z,.0f}",
            f"{money(usd) / cost.avoided_t_per_year:z,.0f}" if runs else "n/a",
        ]
        for label, usd in [*amounts, (total, sum(usd for _, usd in amounts))]
    ]
