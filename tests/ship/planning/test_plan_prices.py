"""A plan's fuels, allowances and whole cost, against sums by hand on the simulated plant."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pccopt
from pccopt.ship.particulars.ship import Ship
from pccopt.ship.reports import plan_findings, plan_text
from pccopt.ship.reports.plan_assumptions import assumed, left_out
from tests.ship.planning.plans import LOAD, VESSEL, at_sea, planned

SHIP = {
    "type": "container",
    "deadweight_t": 50000,
    "engines": [
        {"role": "main", "rated_kW": 20000, "fuel": "methanol"},
        {"role": "auxiliary", "count": 3, "rated_kW": 2500, "fuel": "MGO"},
    ],
    "boiler": {"fuel": "HFO"},
    "prices": {"fuel_usd_per_t": {"methanol": 400, "MGO": 900, "HFO": 500}},
    "finance": {"currency": "EUR", "usd_per_eur": 1.25},
}


@pytest.fixture(scope="module")
def ships_plan():
    scenario = pccopt.Scenario.for_ship(Ship(**SHIP))
    return pccopt.plan_voyage(scenario, LOAD, hours=24, avoid=0.3, tank_t=2000)


@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 1), st.floats(50, 2000))
def test_allowances_follow_the_shares_and_no_other_plan_is_cheaper(priced, due, credited, price):
    shares = {"surrendered_share": due, "credited_share": credited}
    scenario = VESSEL.replace(economics=shares)
    plan = planned([at_sea(24)], scenario, priced_share=priced, co2_price_usd_per_t=price)

    def saved_usd(summary):
        credited_t = credited * summary["co2_stored_t"] - 3.114 * summary["extra_fuel_t"]
        return price * priced * due * credited_t

    summary = plan.summary()
    assert summary["allowances_saved_usd"] == pytest.approx(saved_usd(summary), abs=1e-3)
    for other_price in (0, 80, 150, 300, 600):
        other = planned([at_sea(24)], co2_price_usd_per_t=other_price).summary()
        assert summary["net_cost_usd"] < other["running_cost_usd"] - saved_usd(other) + 0.01


def test_a_priced_share_is_for_the_legs_that_state_none():
    legs = [at_sea(10, priced_share=1), at_sea(10)]
    assumed_plan, halved = planned(legs), planned(legs, priced_share=0.5)
    assert [leg["priced_share"] for leg in halved.legs] == [1, 0.5]
    assert [leg["running_hours"] for leg in halved.legs] == [10, 0]
    assert "EU ETS" in " ".join(assumed_plan.notes)
    for stated in (halved, planned(legs, priced_share=1), planned(legs[:1])):
        assert "EU ETS" not in " ".join(stated.notes)
    with pytest.raises(pccopt.InputError, match=r"--priced-share.*every leg"):
        planned(legs[:1], priced_share=0.5)
    with pytest.raises(pccopt.InputError, match="priced_share"):
        planned(legs, priced_share=50)


def test_each_fuel_has_its_own_mass_co2_and_price(ships_plan):
    (leg,), summary, scenario = ships_plan.legs, ships_plan.summary(), ships_plan.scenario
    boiler_t = 86.4 * leg["boiler_fuel_kg_per_s"]
    generators_t = summary["extra_fuel_t"] - boiler_t
    assert min(boiler_t, generators_t) > 1 and leg["running_hours"] == 24
    assert summary["avoided_share"] == pytest.approx(0.3)
    assert summary["net_co2_avoided_t"] == pytest.approx(
        summary["co2_stored_t"] - 3.114 * boiler_t - 3.206 * generators_t
    )
    storing = 1000 * (
        scenario.economics.solvent_usd_per_kg + scenario.economics.disposal_usd_per_kg
    )
    assert summary["running_cost_usd"] == pytest.approx(
        500 * boiler_t + 900 * generators_t + storing * summary["co2_stored_t"]
    )
    plant, row = pccopt.Simulator(scenario), [leg[key] for key in scenario.conditions.keys]
    steady = plant.quantities([plant.steady_state(row)], [row])
    for name in ("co2_stored", "extra_fuel", "co2_produced", "main_engine_co2"):
        assert summary[f"{name}_t"] == pytest.approx(
            86.4 * steady[f"{name}_kg_per_s"][0], rel=0.015
        )
    assert summary["main_engine_co2_t"] < 0.95 * summary["co2_produced_t"]


@given(st.floats(0.05, 0.99), st.floats(0, 400), st.floats(100, 1500))
def test_a_plan_on_several_fuels_meets_its_target_at_the_programs_cost(
    ships_plan, part, price, fuel
):
    target = part * ships_plan.most_avoided_share
    plan = ships_plan.revised(avoid=target, co2_price_usd_per_t=price, fuel_price_usd_per_t=fuel)
    assert plan.summary()["avoided_share"] > target - 1e-7
    steady = dataclasses.replace(plan, _is_steady=True)
    cost_usd = steady._allocation.running_cost_usd
    assert steady._voyage_summary["running_cost_usd"] == pytest.approx(cost_usd)


def test_a_ships_short_log_is_unloaded_each_week(ships_plan):
    summary = ships_plan.summary()
    assert summary["fullest_tank_t"] == pytest.approx(7 * summary["co2_stored_t"])
    assert "every 168 h" in " ".join(ships_plan.notes)


def test_the_whole_cost_needs_a_ship_and_is_then_in_the_summary(ships_plan):
    assert ships_plan.whole_cost().summary().items() <= ships_plan.summary().items()
    plain = planned([at_sea(24)])
    summary = plain.summary()
    assert "capital_usd" not in summary
    assert summary["main_engine_co2_t"] == summary["co2_produced_t"]
    assert "pccopt design" in plan_findings.on_capital(plain)[0]
    with pytest.raises(pccopt.InputError, match=r"needs a ship.*for_ship"):
        plain.whole_cost()


def test_a_ships_text_has_its_currency_its_co2_and_the_total_cost(ships_plan):
    summary = ships_plan.summary()
    rows = [*plan_text.owner_rows(ships_plan, [summary]), *plan_text.whole_cost_rows(ships_plan)]
    sentences = [
        plan_findings.verdict(ships_plan, summary),
        *plan_findings.margins(ships_plan),
        *plan_findings.on_capital(ships_plan),
        *assumed(ships_plan, {}),
    ]
    text = " ".join([*sentences, *np.ravel(rows)])
    assert "$" not in text and "30.0% of the ship's" in text and "engine's CO2" not in text
    assert f"total cost is {summary['total_usd_per_t_avoided'] / 1.25:,.0f} €" in text
    assert "320 €/t, and 400 €/t in the boiler, and 720 €/t in the generators" in text
    assert "Capital" not in " ".join(left_out(ships_plan))


@pytest.mark.study
@pytest.mark.parametrize("by", ["empc", "pi"])
def test_a_ships_run_meets_the_plan_and_stores_what_its_tank_gains(ships_plan, by):
    plan = pccopt.plan_voyage(ships_plan.scenario, LOAD, hours=3, avoid=0.3, tank_t=2000)
    run, expected = pccopt.sail(plan, by), plan.summary()
    summary = run.summary()
    gain_t = summary["tank_t"] - run.scenario.plant.tank_start_t
    assert summary["co2_stored_t"] == pytest.approx(gain_t, rel=1e-6)
    assert summary["main_engine_co2_t"] == pytest.approx(expected["main_engine_co2_t"])
    assert summary["avoided_share"] == pytest.approx(0.3, abs=0.003)
    for key in ("running_cost_usd", "allowances_saved_usd", "extra_fuel_t"):
        assert summary[key] == pytest.approx(expected[key], rel=0.05)
