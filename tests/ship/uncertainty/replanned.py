"""The total cost of a tonne in one case, from a full plan of a scenario that states the case."""

import pccopt


def replanned_usd_per_t(plan, scenario, route, ranges, positions):
    """`plan` is that of `scenario` on `route`. The exhaust's own curve is shifted."""
    value = {key: float(each.at(positions.get(key, 0))) for key, each in ranges.items()}
    plant, economics = scenario.plant, scenario.economics
    fuel_price = economics.fuel_price_usd_per_kg * (1 + value["fuel_price"])
    shifted = [(load, K + value["exhaust_temperature"]) for load, K in plant.exhaust_temperature_K]
    changed = scenario.replace(
        plant={
            "exhaust_temperature_K": shifted,
            "absorber_area_factor": 1 + value["absorption"],
            "liquefaction_kWh_per_t": value["liquefaction"],
        },
        economics={
            **economics.keys_for_fuel_price(fuel_price),
            "disposal_usd_per_kg": value["disposal"] / 1000,
        },
    )
    free = pccopt.plan_voyage(changed, route, co2_price_usd_per_t=0)
    share = min(plan.summary()["avoided_share"], free.most_avoided_share)
    figures = free.revised(avoid=share).summary()

    # The plant stays as built, so its capital is not that of the changed scenario.
    capital = plan.summary()["capital_usd"] * (1 + value["equipment_cost"])
    capital *= value["marine_factor"] / scenario.ship.finance.marine_factor
    rate, years = value["discount_rate"], value["lifetime_years"]
    yearly = capital * (rate / (1 - (1 + rate) ** -years) + value["maintenance_share"])
    passes = 24 * value["operating_days"] / figures["hours"] if "operating_days" in value else 1
    return (yearly / passes + figures["running_cost_usd"]) / figures["net_co2_avoided_t"]
