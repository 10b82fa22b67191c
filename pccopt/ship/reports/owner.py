"""The owner's report: what capture avoids and costs on a voyage, and how to run the plant."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pccopt.drawing.page import image, items, table, tag
from pccopt.ship.planning.figures import cost_curve, curve_figure, timeline_figure
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.reports import plan_text as wording
from pccopt.ship.sailing.run import LOAD_NOTES, Run

_MOST_LEGS = 60
_FUEL_FACTORS = (2 / 3, 1.0, 1.5)
_CO2_PRICES_USD_PER_T = (0.0, 50.0, 100.0, 200.0, 400.0)
_LEFT_OUT = (
    "Capital: the plant, the tank and their installation.",
    "Lost cargo space and deadweight, and the fuel for carrying the CO2.",
    "Crew, maintenance, and the time and fees of unloading beyond the price of disposal.",
    "The CO2 of the ship's other engines and boilers, and any credit under FuelEU or the CII.",
)


def _best_baseline(plan: VoyagePlan, runs: Mapping[str, Run]) -> str | None:
    others = [
        (n, run) for n, run in [*runs.items()][1:] if run.settings["controller"] != "foresight"
    ]
    return wording.best_baseline(plan, {name: run.summary() for name, run in others})


def _opening(
    plan: VoyagePlan, planned: Mapping[str, Any], runs: Mapping[str, Run], best: str | None
) -> list[str]:
    name = next(iter(runs), "This plan")
    own = runs[name].summary() if runs else planned
    shown = {name: own, "No capture": wording.without_capture(own)}
    if best:
        shown[f"Best baseline: {best}"] = runs[best].summary()
    rows = wording.owner_rows(plan, list(shown.values()))
    parts = [tag("p", wording.verdict(own), "lead"), table(["", *shown], rows, "figures first")]
    sentences = [wording.comparison(plan, own, best, runs[best].summary())] if best else []
    if runs:
        sentences.append(wording.against_plan(planned, own))
    warnings = wording.shortfalls(plan, own)
    parts += [items(warnings, "warnings")] * bool(warnings)
    return [*parts, tag("p", " ".join([*sentences, *wording.margins(planned)]))]


def _baselines(plan: VoyagePlan, runs: Mapping[str, Run]) -> list[str]:
    summaries = [run.summary() for run in runs.values()]
    costs = [plan.net_cost_at_target(each) for each in summaries]
    rows = [
        [
            name,
            wording.cell("{:.2%}", each["avoided_share"])
            + ", below the target" * wording.misses(plan, each),
            f"{cost:z,.0f}",
            f"{cost - costs[0]:+z,.0f}",
            len(each["unmet"]),
        ]
        for name, each, cost in zip(runs, summaries, costs, strict=True)
    ]
    at_target = " at the target" * bool(plan.avoid)
    heads = ["", "Avoided", f"Net cost{at_target}, $", "Above the first, $", "Limits missed"]
    return [tag("h2", "Other ways to run the plant"), table(heads, rows, "figures")]


def _curve(plan: VoyagePlan, planned: Mapping[str, Any]) -> list[str]:
    heading, curve = tag("h2", "What each share would cost"), cost_curve(plan)
    if not curve:
        return [heading, tag("p", "The plant can avoid nothing on this voyage.")]
    text = (
        f"Each point is the cheapest plan for that share. At most {plan.most_avoided_share:.1%} "
        "can be avoided."
    )
    wide, narrow = (curve_figure(curve, planned, each) for each in (False, True))
    return [heading, tag("p", text), image(wide, "Cost against the share avoided", narrow)]


def _voyage(plan: VoyagePlan, runs: Mapping[str, Run], best: str | None) -> list[str]:
    sailed = {name: runs[name].trajectory for name in ([next(iter(runs)), best] if best else runs)}
    wide, narrow = (timeline_figure(plan, sailed, each) for each in (False, True))
    parts = [tag("h2", "The voyage"), image(wide, "Load, CO2, fuel and tank over time", narrow)]
    if len(plan.legs) > _MOST_LEGS:
        return [*parts, tag("p", f"legs.csv has the inputs of all {len(plan.legs):,} legs.")]
    heads, *rows = wording.leg_rows(plan.legs, plan)
    return [*parts, tag("h3", "How to run the plant"), table(heads, rows, "figures")]


def _prices(plan: VoyagePlan) -> list[str]:
    economics = plan._passage.scenario.economics
    fuels = [factor * 1000 * economics.fuel_price_usd_per_kg for factor in _FUEL_FACTORS]
    rows = []
    for co2 in sorted({*_CO2_PRICES_USD_PER_T, round(1000 * economics.co2_price_usd_per_kg, 6)}):
        plans = (plan.revised(co2_price_usd_per_t=co2, fuel_price_usd_per_t=f) for f in fuels)
        cells = [
            f"{each['net_cost_usd'] / 1000:z,.1f} ({each['avoided_share'] or 0:.0%})"
            for each in (other.summary() for other in plans)
        ]
        rows.append([f"{co2:g} $/t", *cells])
    text = (
        "The net cost in thousand $, with the share avoided. Each cell is planned anew"
        f"{', to the same target' * bool(plan.avoid)}. A cost below zero is a gain."
    )
    heads = ["CO2 price", *(f"Fuel at {fuel:,.0f} $/t" for fuel in fuels)]
    return [tag("h2", "If prices move"), tag("p", text), table(heads, rows, "figures")]


def _assumptions(plan: VoyagePlan) -> list[str]:
    passage = plan._passage
    plant, periods = passage.scenario.plant, passage.scenario.periods

    def spanned(values: Any, factor: float = 1.0) -> str:
        least, most = (f"{factor * each(values):,.6g}" for each in (np.min, np.max))
        return least if least == most else f"{least} to {most}"

    def price(key: str, factor: float = 1000.0) -> str:
        return spanned([getattr(periods[i].economics, key) for i in {*passage.period_of}], factor)

    calls = int(passage.cycle_of[-1])
    assumed = [
        f"Fuel costs {price('fuel_price_usd_per_kg')} $/t. Each tonne stored costs "
        f"{price('solvent_usd_per_kg')} $ in solvent or other consumables, and "
        f"{price('disposal_usd_per_kg')} $ to dispose of.",
        f"Allowances cost {price('co2_price_usd_per_kg')} $/t, on {price('priced_share', 100)} % "
        "of the CO2. What is stored is deducted, and the CO2 of the extra fuel is added.",
        f"A tonne of fuel gives {plant.fuel_co2_kg_per_kg:g} t of CO2, in engine and plant alike.",
        f"The engine's mean load is {plan.loads.mean():.0%}. The sea is at "
        f"{spanned(passage.seas_K)} K.",
        f"The tank holds {spanned(passage.tanks_t)} t, starts with {passage.start_t:g} t, and is "
        f"emptied {({0: 'at no time', 1: 'once'}).get(calls, f'{calls} times')} under way.",
        f"The plant is simulated, from the scenario {passage.scenario.name}: "
        f"{passage.scenario.capture_plant.description(plant)} It starts the voyage warm, if it "
        "runs on the first leg.",
        "Baselines are tuned in hindsight, and are switched on and off as the plan would be.",
    ]
    return [tag("h2", "Assumptions"), items(assumed), tag("h3", "Left out"), items(_LEFT_OUT)]


def load_notes(runs: Mapping[str, Run], planned: Sequence[str] = ()) -> list[str]:
    """Each decision that was taken on the log, with the warnings first."""
    own = (note for run in runs.values() for note in run.settings.get(LOAD_NOTES, ()))
    notes = list(dict.fromkeys([*planned, *own]))
    warned = [note for note in notes if "warning: " in note[:20]]
    parts = [items(warned, "warnings")] * bool(warned) + [
        items(n for n in notes if n not in warned)
    ]
    return [tag("h2", "How the load was read"), *parts] if notes else []


def owners_parts(plan: VoyagePlan, runs: Mapping[str, Run]) -> list[str]:
    """The parts of the page, but for the solver's statistics."""
    planned, best = plan.summary(), _best_baseline(plan, runs)
    return [
        *_opening(plan, planned, runs, best),
        *_curve(plan, planned),
        *_voyage(plan, runs, best),
        *_prices(plan),
        *(_baselines(plan, runs) if len(runs) > 2 else []),
        *_assumptions(plan),
        *load_notes(runs, plan._passage.notes),
    ]
