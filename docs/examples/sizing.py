"""The tank, the absorber's height and the boiler that cost least on a route, capital included."""

import functools
from typing import NamedTuple

import scipy.optimize

import pccopt

# Put your own numbers here. These capital costs are illustrative.
TANK_USD_PER_T, ABSORBER_USD_PER_M, BOILER_USD_PER_KG_PER_S = 1500, 120_000, 4_000_000
ANNUITY, HOURS_IN_SERVICE_A_YEAR = 0.12, 8000
TARGET, FINE_USD_PER_T = 0.3, 1000  # the fine is for each tonne short of the target
ROUTE = pccopt.Route(  # or pccopt.Route.load("mine.toml")
    legs=[
        {"hours": 60, "load": 0.75},
        {"hours": 40, "load": 0.55},
        {"hours": 20, "load": 0, "empty_tank": True},
        {"hours": 120, "load": 0.55, "priced_share": 0.5},
    ]
)


class Design(NamedTuple):
    voyage_usd: float
    height_m: float
    boiler_kg_per_s: float
    tank_t: float
    avoided_share: float


@functools.cache
def plan_for(height_m: float, boiler_kg_per_s: float) -> pccopt.VoyagePlan:
    """This takes seconds. A plan for another tank or target then takes milliseconds."""
    scenario = pccopt.Scenario.load("vessel").replace(
        plant={"absorber_height_m": height_m}, limits={"boiler_fuel_kg_per_s": (0, boiler_kg_per_s)}
    )
    return pccopt.plan_voyage(scenario, ROUTE)


def priced(height_m: float, boiler_kg_per_s: float, tank_t: float) -> Design:
    plan = plan_for(height_m, boiler_kg_per_s).revised(tank_t=tank_t)
    summary = plan.revised(avoid=min(TARGET, plan.most_avoided_share)).summary()
    short_t = max(TARGET - summary["avoided_share"], 0) * summary["co2_produced_t"]
    capital_usd = (
        TANK_USD_PER_T * tank_t
        + ABSORBER_USD_PER_M * height_m
        + BOILER_USD_PER_KG_PER_S * boiler_kg_per_s
    )
    charge_usd = capital_usd * ANNUITY * ROUTE.hours / HOURS_IN_SERVICE_A_YEAR
    voyage_usd = summary["net_cost_usd"] + charge_usd + FINE_USD_PER_T * short_t
    return Design(voyage_usd, height_m, boiler_kg_per_s, tank_t, summary["avoided_share"])


def with_best_tank(height_m: float, boiler_kg_per_s: float) -> Design:
    found = scipy.optimize.minimize_scalar(
        lambda tank_t: priced(height_m, boiler_kg_per_s, tank_t).voyage_usd,
        bounds=(10, 2000),
        options={"xatol": 0.1},
    )
    return priced(height_m, boiler_kg_per_s, found.x)


search = scipy.optimize.minimize(
    lambda sizes: with_best_tank(*sizes).voyage_usd,
    [8, 0.2],
    method="Nelder-Mead",
    bounds=[(3, 14), (0.01, 0.3)],
    options={"initial_simplex": [[8, 0.2], [6, 0.2], [8, 0.12]], "xatol": 0.2, "fatol": 10},
)
if not search.success:
    raise RuntimeError(search.message)
as_built, best = priced(8, 0.2, 1000), with_best_tank(*search.x)
for name, design in (("As built", as_built), ("Cheapest", best)):
    print(
        f"{name}: an absorber of {design.height_m:.1f} m, a boiler of {design.boiler_kg_per_s:.3f} "
        f"kg/s and a tank of {design.tank_t:.0f} t avoid {design.avoided_share:.1%} for "
        f"{design.voyage_usd:,.0f} $ a voyage"
    )
