"""The whole cost against hand calculations, first of a made-up timeline and then of real plans."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pccopt
from pccopt.ship.economics import capital
from pccopt.ship.economics.break_even import break_even_price
from pccopt.ship.economics.whole_cost import passes_per_year, whole_cost
from pccopt.ship.particulars.ship import Ship

ENGINE = {"role": "main", "rated_kW": 21600, "fuel": "HFO"}
FINANCE = {
    "discount_rate": 0.1, "lifetime_years": 2, "operating_days": 300, "maintenance_share": 0.05,
    "lost_cargo_usd_per_t_year": 50, "crew_usd_per_year": 70_000, "usd_per_eur": 1.25,
}  # fmt: skip
# In 2024, 40 % is surrendered, and there is no FuelEU and no charge for other gases.
SCENARIO = pccopt.Scenario.for_ship(
    Ship(engines=[ENGINE], finance=FINANCE, regulations={"year": 2024})
).replace(
    economics={"fuel_price_usd_per_kg": 0.5, "disposal_usd_per_kg": 0.06, "priced_share": 0.5},
    limits={"liquefaction_kg_per_s": 2.5, "tank_t": 400},
)
# A day of 2 kg/s stored for 0.1 kg/s of fuel, 300 times a year.
STORED_T, FUEL_T = 300 * 172.8, 300 * 8.64
AVOIDED_T = STORED_T - 3.114 * FUEL_T
RUNNING_USD = 500 * FUEL_T + (4 + 60) * STORED_T


@dataclass
class SteadyDay:
    """A plan whose operation is given, so that every figure follows by hand."""

    scenario: pccopt.Scenario = SCENARIO
    running: float = 1.0
    price_usd_per_t: float = 100.0

    def revised(self, *, co2_price_usd_per_t):
        scenario = self.scenario.replace(
            economics={"co2_price_usd_per_kg": co2_price_usd_per_t / 1000}
        )
        return SteadyDay(scenario, self.running, co2_price_usd_per_t)

    @property
    def timeline(self):
        stored, fuel, price = 2 * self.running, 0.1 * self.running, 0.2e-3 * self.price_usd_per_t
        net, cost = stored - 3.114 * fuel, 0.5 * fuel + 0.064 * stored
        rates = {
            "time_s": 300, "load": 0.7, "tank_t": 0, "co2_produced_kg_per_s": 3,
            "co2_stored_kg_per_s": stored, "extra_fuel_kg_per_s": fuel,
            "boiler_fuel_kg_per_s": fuel, "net_co2_avoided_kg_per_s": net,
            "running_cost_usd_per_s": cost, "no_capture_cost_usd_per_s": 3 * price,
            "cost_usd_per_s": cost + price * (3 - net),
        }  # fmt: skip
        return {name: np.full(288, float(rate)) for name, rate in rates.items()}


def with_finance(**keys):
    return SCENARIO.replace(ship={"finance": keys})


@pytest.mark.parametrize(("rate", "annuity"), [(0.1, 1 / 1.1 + 1 / 1.21), (0, 2)])
def test_every_figure_by_hand(rate, annuity):
    scenario = with_finance(discount_rate=rate)
    cost = whole_cost(SteadyDay(scenario).revised(co2_price_usd_per_t=1000))
    capital_usd, cargo_t = cost.capital_usd, cost.weight_t + 400
    lines = {
        "extra fuel": 500 * FUEL_T,
        "solvent make-up": 4 * STORED_T,
        "CO2 disposal": 60 * STORED_T,
        "annualised capital": capital_usd / annuity,
        "maintenance": 0.05 * capital_usd,
        "lost cargo": 50 * cargo_t,
        "crew": 70_000,
        "allowances saved": -1000 * 0.5 * 0.4 * AVOIDED_T,
    }
    assert {name: usd for name, usd in cost.annual_usd.items() if usd} == pytest.approx(lines)
    assert (cost.passes_per_year, cost.lost_cargo_t) == (300, cargo_t)
    assert cost.avoided_t_per_year == pytest.approx(AVOIDED_T)
    total_usd = RUNNING_USD + (0.05 + 1 / annuity) * capital_usd
    assert cost.total_usd_per_t_avoided == pytest.approx(total_usd / AVOIDED_T)
    paid_usd = RUNNING_USD + 0.05 * capital_usd + 50 * cargo_t + 70_000
    cash_usd = 200 * AVOIDED_T - paid_usd
    assert cost.npv_usd == pytest.approx(annuity * cash_usd - capital_usd)
    assert cost.payback_years == pytest.approx(capital_usd / cash_usd)
    break_even = (paid_usd + capital_usd / annuity) / (0.2 * AVOIDED_T)
    assert cost.break_even_co2_price_usd_per_t == pytest.approx(break_even)
    assert cost.capital_eur_per_t_capacity == pytest.approx(capital_usd / 1.25 / (9 * 8760))
    assert cost.tank_volume_m3 == pytest.approx(400 / 1.07 / 0.95)
    fixed_usd = total_usd - RUNNING_USD + 50 * cargo_t + 70_000
    assert capital.fixed_annual_usd(scenario) == pytest.approx(fixed_usd)


def test_with_nothing_avoided_the_capital_is_lost_and_ratios_are_undefined():
    cost = whole_cost(SteadyDay(running=0))
    assert cost.total_usd_per_t_avoided is None
    assert cost.payback_years is None
    assert cost.break_even_co2_price_usd_per_t is None
    assert cost.break_even_avoided_t_per_year is None
    upkeep_usd = 0.05 * cost.capital_usd + 50 * cost.lost_cargo_t + 70_000
    assert cost.npv_usd == pytest.approx(-cost.capital_usd - upkeep_usd * (1 / 1.1 + 1 / 1.21))
    assert "-0.0" not in json.dumps(cost.summary(), allow_nan=False)
    assert "total_usd_per_t_avoided=None" in repr(cost)


def test_each_factor_scales_the_equipment_and_not_the_solvent():
    def equipment_usd(**keys):
        *items, solvent = capital.equipment(with_finance(**keys))
        assert solvent == capital.equipment(SCENARIO)[-1]
        return sum(item.installed_usd for item in items)

    usual = equipment_usd()
    assert equipment_usd(marine_factor=3) == pytest.approx(2 * usual)
    assert equipment_usd(cost_index=400) == pytest.approx(usual / 2)
    both = equipment_usd(installation_factor=6.4, package_installation_factor=3)
    assert both == pytest.approx(2 * usual)
    assert equipment_usd(currency="EUR") == usual


@pytest.mark.parametrize(
    ("days", "operating_days", "passes"),
    [
        (10, 300, 30), (320, 160, 0.5), (330, 300, 1), (365, 300, 1), (366, 300, 1),
        (730, 300, 0.5), (340, 360, 360 / 340),
    ],
)  # fmt: skip
def test_a_route_repeats_and_a_years_log_is_a_year(days, operating_days, passes):
    scenario = with_finance(operating_days=operating_days)
    assert passes_per_year(scenario, 24 * days) == pytest.approx(passes)


@given(
    st.lists(st.tuples(st.floats(1, 1e4), st.floats(0, 500)), min_size=1, max_size=30),
    st.floats(1, 1e4),
)
def test_the_break_even_price_is_the_least_of_any_operations_own(options, fixed_usd):
    """Each option avoids so many tonnes at a cost for each, and the plan takes the best."""

    def gain_at(price):
        return max((-fixed_usd, 0), *((t * (price - usd) - fixed_usd, t) for t, usd in options))

    least = min(usd + fixed_usd / t for t, usd in options)
    assert break_even_price(gain_at) == pytest.approx(least, rel=1e-6, abs=1e-3)


@pytest.mark.parametrize(
    ("gain_at", "price"),
    [
        (lambda p: (p + 5, 1), 0),
        (lambda p: (p - 2e5, 1), None),
        (lambda p: (-5, 0), None),
        (lambda p: (50 - p, -1), None),
        (lambda p: (p - (300 if p < 200 else 100), 1), pytest.approx(200)),
    ],
    ids=["always pays", "out of range", "not priced", "not credited", "jump"],
)
def test_the_break_even_price_in_odd_cases(gain_at, price):
    assert break_even_price(gain_at) == price


ROUTE = pccopt.Route(
    legs=[
        {"hours": 30, "load": 0.6},
        {"hours": 50, "load": 0.6, "priced_share": 0.5},
        {"hours": 16, "load": 0, "empty_tank": True},
    ]
)


def feeder(**regulations):
    ship = Ship.load("feeder").replace(regulations=regulations)
    return pccopt.Scenario.for_ship(ship)


@pytest.fixture(scope="module")
def plan():
    scenario = feeder().replace(
        changes=[{"at_hours": 30, "economics": {"disposal_usd_per_kg": 0.09}}]
    )
    return pccopt.plan_voyage(scenario, ROUTE, avoid=0.3)


def test_a_year_is_the_plans_own_figures_repeated(plan):
    cost, once, passes = whole_cost(plan), plan.summary(), 330 / 4
    summary, lines = cost.summary(), cost.annual_usd
    assert summary["running_cost_usd_per_year"] == pytest.approx(passes * once["running_cost_usd"])
    assert cost.avoided_t_per_year == pytest.approx(passes * once["net_co2_avoided_t"])
    first_t, second_t, _ = (leg["co2_stored_t"] for leg in plan.legs)
    first_usd_per_t = 1000 * plan.scenario.economics.disposal_usd_per_kg
    assert second_t > 0
    assert lines["CO2 disposal"] == pytest.approx(
        passes * (first_usd_per_t * first_t + 90 * second_t)
    )
    saved_usd = summary.pop("allowances_saved_usd_per_year")
    paid_usd = sum(usd for key, usd in summary.items() if key.endswith("_usd_per_year"))
    assert cost.npv_usd == pytest.approx(9.818147 * (saved_usd - paid_usd))


@pytest.mark.parametrize(("avoid", "price"), [(0.2, 100), (None, 0), (None, 2000)])
def test_planning_at_the_break_even_price_gives_an_npv_of_zero(plan, avoid, price):
    plan = plan.revised(avoid=avoid, co2_price_usd_per_t=price)
    cost = whole_cost(plan)
    break_even = cost.break_even_co2_price_usd_per_t
    below, at, above = (
        whole_cost(plan.revised(co2_price_usd_per_t=break_even + step)) for step in (-0.01, 0, 0.01)
    )
    assert below.npv_usd < 0 < above.npv_usd
    assert at.npv_usd == pytest.approx(0, abs=1)
    assert at.payback_years == pytest.approx(9.818147)
    assert at.avoided_t_per_year == cost.break_even_avoided_t_per_year
    assert (cost.npv_usd > 0) == (price > break_even)


def test_the_break_even_price_follows_the_phase_in_and_needs_permanent_storage():
    def cost_under(price=None, **regulations):
        scenario = feeder(**regulations)
        return whole_cost(pccopt.plan_voyage(scenario, ROUTE, co2_price_usd_per_t=price, avoid=0.2))

    # Methane counts from 2026, and the feeder pays no FuelEU penalty in either year.
    early, late = (cost_under(year=year).break_even_co2_price_usd_per_t for year in (2024, 2025))
    assert 0.4 * early == pytest.approx(0.7 * late)
    assert cost_under(late, year=2025).npv_usd == pytest.approx(0, abs=1)
    released = cost_under(permanent_storage=False)
    assert released.break_even_co2_price_usd_per_t is None
    assert released.annual_usd["allowances saved"] > 0
