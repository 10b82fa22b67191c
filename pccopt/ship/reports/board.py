"""The HTML report on a design: what to build, what it costs and avoids, and when it pays."""

from pathlib import Path

import numpy as np

from pccopt.drawing.page import image, items, key_figures, table, tag, write_page
from pccopt.ship.economics.capital import plant_height_m, plant_volume_m3
from pccopt.ship.economics.whole_cost import IN_TOTAL, WholeCost
from pccopt.ship.particulars.engine_data import ZERO_CELSIUS_K
from pccopt.ship.particulars.ship import Ship, ship_of
from pccopt.ship.planning.figures import timeline_figure
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.regulations.compliance import compliance
from pccopt.ship.reports import board_text as wording
from pccopt.ship.reports.board_text import Design, amount, price
from pccopt.ship.reports.plan_terms import spanned
from pccopt.ship.uncertainty.cost_range import CostUncertainty
from pccopt.ship.uncertainty.tornado import tornado_figure

_CO2_PRICES_USD_PER_T = (0.0, 100.0, 200.0, 400.0, 800.0)
_LEFT_OUT = (
    "Time out of service for the installation, tax, financing fees and salvage value.",
    "The fuel for carrying the plant and its CO2, and the time of unloading.",
    "Exhaust cleaning before the absorber, which a fuel with sulphur needs.",
    "Capture from the auxiliary engines and the boilers. Their CO2 counts as emitted.",
    "Start-ups between one voyage and the next. If the plant is on at departure, it is assumed "
    "to be warm.",
)


def _plant(design: Design, cost: WholeCost) -> list[str]:
    scenario, finance = design.plan.scenario, cost.finance

    def row(name: str, usd: float, weight_t: float) -> list[str]:
        return [name, f"{finance.money(usd) / 1000:,.0f}", f"{weight_t:,.0f}"]

    rows = [
        row(
            f"{item.name[0].upper()}{item.name[1:]}: {item.size}", item.installed_usd, item.weight_t
        )
        for item in cost.equipment
    ]
    rows.append(row("Total", cost.capital_usd, cost.weight_t))
    space = (
        f"The equipment fills {plant_volume_m3(scenario):,.0f} m³, without room for access, and "
        f"its tallest column is {plant_height_m(scenario):.1f} m high. The CO2 tank holds "
        f"{cost.tank_volume_m3:,.0f} m³ and weighs {cost.tank_weight_t:,.0f} t when full. In all, "
        f"the plant takes {cost.lost_cargo_t:,.0f} t of cargo capacity"
    )
    if deadweight_t := ship_of(scenario).deadweight_t:
        space += f", or {cost.lost_cargo_t / deadweight_t:.1%} of the deadweight"
    installation = (
        f"Costs are from correlations for plants on land, times a marine factor of "
        f"{finance.marine_factor:g}. They are estimates for screening, and not quotations."
    )
    heads = ["Equipment", f"Installed, thousand {finance.symbol}", "Weight, t"]
    return [
        tag("h2", "The plant"),
        tag("p", " ".join([space + ".", *wording.limits(design)])),
        table(heads, rows, "figures total"),
        tag("p", installation),
    ]


def _year(cost: WholeCost) -> list[str]:
    symbol = cost.finance.symbol
    units = [f"Thousand {symbol} a year", f"{symbol}/t avoided"]
    others = [name for name in cost.annual_usd if name not in IN_TOTAL]
    *rest, _ = wording.annual_rows(cost, others, "")
    total = wording.annual_rows(cost, IN_TOTAL, "Total cost")
    net = wording.annual_rows(cost, list(cost.annual_usd), "Net cost")[-1]
    text = (
        "The net present value (NPV) and the break-even carbon price also include the items "
        "below. A negative amount is a saving."
    )
    return [
        tag("h2", "Annual cost"),
        table(["Item", *units], total, "figures total"),
        tag("p", text),
        table(["Item", *units], [total[-1], *rest, net], "figures total"),
    ]


def _carbon_prices(plan: VoyagePlan, cost: WholeCost) -> list[str]:
    finance, assumed = cost.finance, wording.co2_price_usd_per_t(plan)
    # The round prices are in the report's currency.
    remarks = {each / finance.money(1.0): "" for each in _CO2_PRICES_USD_PER_T}
    remarks = {usd: "" for usd in remarks if abs(usd - assumed) >= 1} | {assumed: ", assumed"}
    if break_even := cost.break_even_co2_price_usd_per_t:
        remarks.setdefault(break_even, ", break-even")
    rows = []
    for usd_per_t, remark in sorted(remarks.items()):
        other = plan.revised(co2_price_usd_per_t=usd_per_t).whole_cost()
        years = other.payback_years
        rows.append(
            [
                price(finance, usd_per_t) + remark,
                f"{other.avoided_t_per_year:z,.0f}",
                f"{finance.money(other.npv_usd) / 1e6:z,.1f}",
                f"{years:.1f}" if years and years <= finance.lifetime_years else "none",
            ]
        )
    target = f", and avoids at least {plan.avoid:.1%}" if plan.avoid else ""
    text = (
        f"The same plant is run in the cheapest way at each price{target}. Its sizes do not "
        "change. The payback time is not discounted, and is given only if it is within the "
        f"plant's life of {finance.lifetime_years} years."
    )
    heads = [
        "Carbon price",
        "Avoided, t a year",
        f"NPV, million {finance.symbol}",
        "Payback, years",
    ]
    return [tag("h2", "At other carbon prices"), tag("p", text), table(heads, rows, "figures")]


def _uncertainty(uncertainty: CostUncertainty | None, cost: WholeCost) -> list[str]:
    if uncertainty is None:
        return []
    finance = cost.finance
    text = (
        f"The total cost of {price(finance, uncertainty.nominal)} could lie between "
        f"{price(finance, uncertainty.low)} and {price(finance, uncertainty.high)}. "
        f"{uncertainty.method} The tornado chart varies one assumption at a time."
    )
    wide, narrow = (tornado_figure(uncertainty, finance, each) for each in (False, True))
    remarks = [f"{each.label}: {each.note}" for each in uncertainty.drivers if each.note]
    ranges = [
        [each.label, f"{each.low_text} to {each.high_text}", each.source]
        for each in uncertainty.drivers
    ]
    return [
        tag("h2", "Uncertainty of the cost"),
        tag("p", text),
        image(wide, "Tornado chart of the total cost of a tonne avoided", narrow),
        *[items(remarks)] * bool(remarks),
        table(["Assumption", "Range", "Source"], ranges, "prose"),
    ]


def _regulations(plan: VoyagePlan, cost: WholeCost) -> list[str]:
    found = compliance(plan, cost.passes_per_year)
    rows = found.rows(cost.finance)
    figures = [table(["Quantity", "Without the plant", "With the plant"], rows, "figures")] * bool(
        rows
    )
    return [tag("h2", f"Regulations in {found.year}"), *figures, items(found.notes)]


def _voyage(plan: VoyagePlan, cost: WholeCost) -> list[str]:
    summary = plan.summary()
    produced_t, main_t = summary["co2_produced_t"], summary["main_engine_co2_t"]
    passage = plan._passage
    name = f"The voyage ({passage.name})" if passage.named_spans else "The voyage"
    seas_C = np.rint(passage.seas_K - ZERO_CELSIUS_K).astype(int)
    text = (
        f"{name} lasts {summary['hours']:,.4g} h, with the sea at {spanned(seas_C)} °C. Without "
        f"the plant, the ship emits {produced_t:,.0f} t of CO2: {main_t:,.0f} t from its main "
        f"engines, and {produced_t - main_t:,.0f} t from its auxiliary engines and boiler, at sea "
        "and in port."
    )
    if cost.total_usd_per_t_avoided is not None:
        text += (
            f" The plant stores {summary['co2_stored_t']:,.0f} t and burns "
            f"{summary['extra_fuel_t']:,.1f} t of extra fuel, so it avoids "
            f"{summary['net_co2_avoided_t']:,.0f} t. Running it costs "
            f"{amount(cost.finance, summary['running_cost_usd'])}. The file legs.csv lists the "
            "plant's inputs on each leg."
        )
    wide, narrow = (timeline_figure(plan, {}, each) for each in (False, True))
    figure = image(wide, "Load, CO2, fuel and tank over time", narrow)
    return [tag("h2", "The voyage"), tag("p", text), figure]


def _assumptions(ship: Ship, cost: WholeCost) -> list[str]:
    rows = [
        [
            each.subject[0].upper() + each.subject[1:],
            each.value,
            each.source
            if not each.is_assumed or each.source.startswith("assumed")
            else f"assumed: {each.source}",
        ]
        for each in ship.assumptions()
    ]
    sources = [f"{item.name}: {item.source}" for item in cost.equipment]
    return [
        tag("h2", "Defaults and their sources"),
        tag("p", "To replace a default, give its value in the ship file."),
        table(["Quantity", "Value", "Source"], rows, "prose"),
        tag("h3", "Equipment costs"),
        items(sources),
        tag("h3", "Not included"),
        items(_LEFT_OUT),
    ]


def write_board_report(design: Design, path: Path) -> None:
    plan, cost = design.plan, design.plan.whole_cost()
    ship, notes = ship_of(plan.scenario), wording.notes(design)
    warned = [note for note in notes if "warning: " in note[:20]]
    on_plant = [note for note in design.notes if note not in (*plan.notes, *warned)]
    cautions = [*wording.cautions(plan), *warned]
    parts = [
        tag("p", wording.verdict(plan), "lead"),
        key_figures(wording.key_figures(design)),
        *[items(cautions, "warnings")] * bool(cautions),
        *_plant(design, cost),
        items(on_plant),
        *_year(cost),
        *_carbon_prices(plan, cost),
        *_uncertainty(design.uncertainty(), cost),
        *_regulations(plan, cost),
        *_voyage(plan, cost),
        items(note for note in notes if note not in (*warned, *on_plant)),
        *_assumptions(ship, cost),
    ]
    write_page(path, f"Carbon capture: {ship.name}", parts)
