"""What a plan assumes and what it leaves out, for the owner's report."""

from collections.abc import Mapping

import numpy as np

from pccopt.plant.economics import OTHER_FUEL_PRICES
from pccopt.plant.extra_fuel import equivalents
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.reports.plan_terms import Terms, spanned
from pccopt.ship.sailing.run import Run

_CONSUMERS = ("the boiler", "the generators")


def _prices(plan: VoyagePlan) -> list[str]:
    terms, periods = Terms.of(plan.scenario), plan.scenario.periods
    economics = [periods[i].economics for i in np.unique(plan._passage.period_of)]

    def price(key: str) -> str:
        given = (getattr(each, key) for each in economics)
        pairs = zip(given, economics, strict=True)
        values = [each.fuel_price_usd_per_kg if own is None else own for own, each in pairs]
        return f"{spanned(values, terms.finance.money(1000), 4)} {terms.symbol}"

    def percent(key: str) -> str:
        return spanned([getattr(each, key) for each in economics], 100)

    fuel = price("fuel_price_usd_per_kg")
    others = "".join(
        f", and {price(key)}/t in {consumer}"
        for key, consumer in zip(OTHER_FUEL_PRICES, _CONSUMERS, strict=True)
        if price(key) != fuel
    )
    surrendered = percent("surrendered_share")
    phase_in = f", of which {surrendered} % is surrendered" * (surrendered != "100")
    credited = percent("credited_share")
    deducted = {"100": "What is stored is deducted", "0": "What is stored is not deducted"}.get(
        credited, f"Of what is stored, {credited} % is deducted"
    )
    return [
        f"Fuel costs {fuel}/t{others}. Each tonne stored costs {price('solvent_usd_per_kg')} in "
        f"solvent or other consumables, and {price('disposal_usd_per_kg')} to dispose of.",
        f"Allowances cost {price('co2_price_usd_per_kg')}/t, on {percent('priced_share')} % of the "
        f"CO2{phase_in}. {deducted}, and the CO2 of the extra fuel is added.",
    ]


def _fuels(plan: VoyagePlan) -> str:
    plant = plan._passage.scenario.plant
    main, factors = plant.fuel_co2_kg_per_kg, equivalents(plant)
    if factors == (1, 1):
        return f"A tonne of fuel gives {main:.4g} t of CO2, in engine and plant alike."
    return (
        f"A tonne of fuel gives {main:.4g} t of CO2 in the main engines, "
        f"{main * factors.generators:.4g} t in the generators and {main * factors.boiler:.4g} t in "
        "the boiler."
    )


def _tank(plan: VoyagePlan) -> str:
    passage = plan._passage
    start_t = passage.start_t + passage.carried_t(plan.timeline["co2_stored_kg_per_s"])
    calls = int(passage.cycle_of[-1] - passage.cycle_of[0])
    times = {0: "at no time", 1: "once"}.get(calls, f"{calls} times")
    at_end = (", and again" if calls else ", but") + " as the voyage ends"
    return (
        f"The tank holds {spanned(passage.tanks_t[passage.cycle_of])} t, starts with "
        f"{round(start_t, 1):,g} t, and is emptied {times} during the "
        f"voyage{at_end * passage.unloading.ends_empty}."
    )


def _baselines(runs: Mapping[str, Run]) -> list[str]:
    tuned_on = {
        "on the forecast" if run.settings.get("tuned_on") else "in hindsight"
        for run in runs.values()
        if "rule" in run.settings
    }
    if not tuned_on:
        return []
    return [
        f"The rule-based baseline controllers are tuned {' or '.join(sorted(tuned_on))}, and are "
        "switched on and off as in an optimal voyage plan."
    ]


def _investment(plan: VoyagePlan) -> list[str]:
    if plan.scenario.ship is None:
        return []
    cost = plan.whole_cost()
    finance = cost.finance
    rate = f" One euro is {finance.usd_per_eur:g} dollars." * (finance.currency == "EUR")
    return [
        f"Capital is paid off over {finance.lifetime_years} years at {finance.discount_rate:.1%}, "
        f"and maintenance takes {finance.maintenance_share:.1%} of it each year.{rate}",
        *cost.notes,
    ]


def assumed(plan: VoyagePlan, runs: Mapping[str, Run]) -> list[str]:
    passage, scenario = plan._passage, plan.scenario
    warm = " It starts the voyage warm." * bool(plan.timeline["running_share"][0])
    return [
        *_prices(plan),
        _fuels(plan),
        f"The main engine's mean load is {plan.loads.mean():.0%}. The sea is at "
        f"{spanned(passage.seas_K)} K.",
        _tank(plan),
        f"The plant is simulated with the scenario {scenario.name}: "
        f"{scenario.capture_plant.description(scenario.plant)}{warm}",
        *_investment(plan),
        *_baselines(runs),
    ]


def left_out(plan: VoyagePlan) -> list[str]:
    if plan.scenario.ship is not None:
        return [
            "The fuel for carrying the plant and the CO2.",
            "The time and fees of unloading beyond the price of disposal.",
            "Tax, subsidy, time off hire for a retrofit, and any change in prices.",
        ]
    others = "The CO2 of the ship's other engines and boilers, and any"
    return [
        "Capital: the plant, the tank and their installation.",
        "Lost cargo space and deadweight, and the fuel for carrying the CO2.",
        "Crew, maintenance, and the time and fees of unloading beyond the price of disposal.",
        f"{others if Terms.of(plan.scenario).emitter == 'engine' else 'Any'} credit under FuelEU "
        "or the CII.",
    ]
