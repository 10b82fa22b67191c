"""Designs of the example ships, each checked by the planner alone and on the dynamic plant."""

import time
from typing import Any

import pccopt

ROUTES: dict[str, Any] = {
    "short": [{"hours": 6, "load": 0.7, "empty_tank": True}],
    "round trip": [
        {"hours": 2, "load": 0.25, "sea_temperature_K": 288},
        {"hours": 40, "load": 0.75, "sea_temperature_K": 288},
        {"hours": 10, "load": 0, "sea_temperature_K": 288},
        {"hours": 2, "load": 0.25, "sea_temperature_K": 288},
        {"hours": 56, "load": 0.5, "sea_temperature_K": 293, "priced_share": 0.5},
        {"hours": 10, "load": 0, "sea_temperature_K": 293, "empty_tank": True},
    ],
}
STEP = 0.1


def resized(scenario: Any, key: str, size: float) -> Any:
    """With one size changed. The limit on the gas is the blower's, so it moves with it."""
    if key == "blower_rated_kmol_per_s":
        return scenario.replace(plant={key: size}, limits={"absorber_gas_kmol_per_s": size})
    if hasattr(scenario.plant, key):
        return scenario.replace(plant={key: size})
    stated = getattr(scenario.limits, key)
    return scenario.replace(limits={key: (stated[0], size) if isinstance(stated, tuple) else size})


def extra_cost_percent(design: Any, route: Any, key: str, factor: float) -> float | None:
    """Of the cost before savings, with a size times `factor`. None if it misses the target."""
    plan = pccopt.plan_voyage(resized(design.scenario, key, factor * design.sizes[key]), route)
    if plan.most_avoided_share < (design.plan.avoid or 0):
        return None
    own = design.plan.whole_cost().annual_usd.values()
    other = plan.revised(avoid=design.plan.avoid).whole_cost().annual_usd.values()
    return float(100 * (sum(other) - sum(own)) / sum(usd for usd in own if usd > 0))


def checked_design(
    ship: str, route: str, avoid: float | None, co2_price_usd_per_t: float | None
) -> dict[str, Any]:
    legs, started = pccopt.Route(legs=ROUTES[route]), time.process_time()
    design = pccopt.design_plant(
        pccopt.Ship.load(ship), legs, avoid=avoid, co2_price_usd_per_t=co2_price_usd_per_t
    )
    found = {"cpu_s": time.process_time() - started, "planned": design.summary()}
    found["neighbours"] = {
        key: [extra_cost_percent(design, legs, key, 1 + sign * STEP) for sign in (-1, 1)]
        for key, size in design.sizes.items()
        if size
    }
    return found | {"sailed": pccopt.sail(design.plan).summary()}
