"""The owner's report: what capture avoids and costs on a voyage, and how to run the plant."""

from collections.abc import Mapping, Sequence

from pccopt.drawing.page import image, items, table, tag
from pccopt.ship.planning.figures import cost_curve, curve_figure, timeline_figure
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.reports import plan_findings as findings
from pccopt.ship.reports import plan_text as wording
from pccopt.ship.reports.plan_assumptions import assumed, left_out
from pccopt.ship.reports.plan_terms import Terms
from pccopt.ship.sailing.run import LOAD_NOTES, Run

_MOST_LEGS = 60
_FUEL_FACTORS = (2 / 3, 1.0, 1.5)
_CO2_PRICES_PER_T = (0.0, 50.0, 100.0, 200.0, 400.0)


def _best_baseline(plan: VoyagePlan, runs: Mapping[str, Run]) -> str | None:
    others = [
        (n, run) for n, run in [*runs.items()][1:] if run.settings["controller"] != "foresight"
    ]
    return wording.best_baseline(plan, {name: run.summary() for name, run in others})


def _opening(plan: VoyagePlan, runs: Mapping[str, Run], best: str | None) -> list[str]:
    name = next(iter(runs), "This plan")
    own = runs[name].summary() if runs else plan._voyage_summary
    shown = {name: own, "No capture": wording.without_capture(own)}
    if best:
        shown[f"Best baseline: {best}"] = runs[best].summary()
    lead = " ".join([findings.verdict(plan, own), *findings.on_capital(plan)]).replace("`", "")
    rows = wording.owner_rows(plan, list(shown.values()))
    parts = [tag("p", lead, "lead"), table(["Quantity", *shown], rows, "figures first")]
    sentences = [wording.comparison(plan, own, best, runs[best].summary())] if best else []
    if runs:
        sentences.append(wording.against_plan(plan, own))
    sentences += [*findings.on_transients(plan), *findings.margins(plan)]
    warnings = wording.shortfalls(plan, own)
    parts += [items(warnings, "warnings")] * bool(warnings)
    return [*parts, *[tag("p", " ".join(sentences))] * bool(sentences)]


def _whole_cost(plan: VoyagePlan) -> list[str]:
    if not (rows := wording.whole_cost_rows(plan)):
        return []
    text = (
        "The total cost is the running cost, maintenance and annualised capital. The net present "
        "value also counts lost cargo, crew, the allowances saved and the other regulations."
    )
    return [
        tag("h2", "Total cost, including capital"),
        table(["Quantity", "As planned"], rows, "figures"),
        tag("p", text),
    ]


def _baselines(plan: VoyagePlan, runs: Mapping[str, Run]) -> list[str]:
    summaries = [run.summary() for run in runs.values()]
    terms = Terms.of(plan.scenario)
    costs = [terms.finance.money(plan.net_cost_at_target(each)) for each in summaries]
    rows = [
        [
            name,
            wording.cell("{:.2%}", each["avoided_share"])
            + ", below the target" * wording.misses(plan, each),
            f"{cost:z,.0f}",
            f"{cost - costs[0]:+z,.0f}",
            len(wording.unmet_limits(each)),
        ]
        for name, each, cost in zip(runs, summaries, costs, strict=True)
    ]
    at_target = " at the target" * bool(plan.avoid)
    heads = [
        "Controller",
        "Avoided",
        f"Net cost{at_target}, {terms.symbol}",
        f"Difference from the first row, {terms.symbol}",
        "Constraint violations",
    ]
    return [tag("h2", "Comparison with the baseline controllers"), table(heads, rows, "figures")]


def _curve(plan: VoyagePlan) -> list[str]:
    heading, curve = tag("h2", "Cost against the share of CO2 avoided"), cost_curve(plan)
    if not curve:
        return [heading, tag("p", "The plant can avoid nothing on this voyage.")]
    planned, terms = plan._voyage_summary, Terms.of(plan.scenario)
    wide, narrow = (curve_figure(curve, planned, each, *terms) for each in (False, True))
    text = " ".join(findings.on_curve(plan, curve))
    return [heading, tag("p", text), image(wide, "Cost against the share avoided", narrow)]


def _voyage(plan: VoyagePlan, runs: Mapping[str, Run], best: str | None) -> list[str]:
    sailed = {name: runs[name].trajectory for name in ([next(iter(runs)), best] if best else runs)}
    wide, narrow = (timeline_figure(plan, sailed, each) for each in (False, True))
    parts = [tag("h2", "The voyage"), image(wide, "Load, CO2, fuel and tank over time", narrow)]
    if findings.is_off(plan):
        return [*parts, tag("p", f"The plant stays off: {findings.why_off(plan)}")]
    if len(plan.legs) > _MOST_LEGS:
        return [
            *parts,
            tag("p", f"The file legs.csv has the inputs of all {len(plan.legs):,} legs."),
        ]
    heads, *rows = wording.leg_rows(plan.legs, plan)
    return [*parts, tag("h3", "How to run the plant"), table(heads, rows, "figures")]


def _prices(plan: VoyagePlan) -> list[str]:
    economics, terms = plan._passage.scenario.economics, Terms.of(plan.scenario)
    finance = terms.finance
    fuels = [factor * 1000 * economics.fuel_price_usd_per_kg for factor in _FUEL_FACTORS]
    # Round numbers in the report's currency, and the plan's own price.
    prices = {round(each / finance.money(1), 6) for each in _CO2_PRICES_PER_T}
    rows = []
    for co2 in sorted({*prices, round(1000 * economics.co2_price_usd_per_kg, 6)}):
        plans = (plan.revised(co2_price_usd_per_t=co2, fuel_price_usd_per_t=f) for f in fuels)
        cells = [
            f"{finance.money(each['net_cost_usd']) / 1000:z,.1f} "
            f"({each['avoided_share'] or 0:z.0%})"
            for each in (other._voyage_summary for other in plans)
        ]
        rows.append([f"{round(finance.money(co2), 1):,g} {terms.symbol}/t", *cells])
    text = (
        f"Each cell shows the running cost less the allowances saved, in thousand {terms.symbol}, "
        "and the share of CO2 avoided. A negative cost is a gain. The voyage is planned again "
        "for each cell"
    )
    if plan.avoid:
        text += f", to avoid at least {plan.avoid:.1%}, and more where the prices pay for it"
    heads = ["CO2 price", *(f"Fuel at {terms.money(fuel, '/t')}" for fuel in fuels)]
    return [tag("h2", "Sensitivity to prices"), tag("p", f"{text}."), table(heads, rows, "figures")]


def _listed(heading: str, notes: Sequence[str]) -> list[str]:
    """With the warnings first."""
    warned = [note for note in notes if "warning: " in note[:20]]
    others = [note for note in notes if note not in warned]
    parts = [items(warned, "warnings")] * bool(warned) + [items(others)] * bool(others)
    return [tag("h2", heading), *parts] if notes else []


def load_notes(runs: Mapping[str, Run], planned: Sequence[str] = ()) -> list[str]:
    """Each decision that was taken on the log and on its unloadings."""
    own = (note for run in runs.values() for note in run.settings.get(LOAD_NOTES, ()))
    return _listed("How the load was read", list(dict.fromkeys([*planned, *own])))


def owners_parts(plan: VoyagePlan, runs: Mapping[str, Run]) -> list[str]:
    """The parts of the page, but for the solver's statistics."""
    best, read = _best_baseline(plan, runs), plan._passage.notes
    # A warning about the log bears on every figure, so it stands beside them too.
    notes = [note for note in plan.notes if note not in read or note.startswith("warning: ")]
    return [
        *_opening(plan, runs, best),
        *_listed("Notes", notes),
        *_whole_cost(plan),
        *_curve(plan),
        *_voyage(plan, runs, best),
        *_prices(plan),
        *(_baselines(plan, runs) if len(runs) > 2 else []),
        tag("h2", "Assumptions"),
        items(assumed(plan, runs)),
        tag("h3", "Not included"),
        items(left_out(plan)),
        *load_notes(runs, read),
    ]
