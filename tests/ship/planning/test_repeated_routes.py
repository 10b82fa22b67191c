"""The tank of a repeated route, against the same route written out several times."""

import dataclasses
import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pccopt
from tests.ship.planning.plans import LOAD, ROUND_TRIP, TERMINAL, VESSEL, at_sea, planned


def net_usd(plan):
    return plan.summary()["net_cost_usd"]


def has_note(plan, words):
    return any(words in note for note in plan.notes)


def test_a_round_trip_with_one_terminal_delivers_one_tankful():
    once, repeated = (planned(ROUND_TRIP, tank_t=50, repeat=each) for each in (False, True))
    assert once.summary()["co2_stored_t"] == pytest.approx(100)
    assert has_note(once, "50.0 t of the CO2 that the plan stores are left on board")
    assert repeated.summary()["co2_stored_t"] == pytest.approx(50)
    assert not has_note(repeated, "left on board")
    by_key = planned(ROUND_TRIP, VESSEL.replace(repeat=True), tank_t=50)
    assert by_key.summary() == repeated.summary()


@given(st.integers(2, 60), st.integers(2, 60), st.floats(5, 400), st.floats(80, 500))
def test_a_repeated_route_costs_what_one_more_pass_adds(out, back, tank_t, price):
    legs = [at_sea(out), TERMINAL, at_sea(back, priced_share=0.5)]
    options = {"tank_t": tank_t, "co2_price_usd_per_t": price}
    plan = planned(legs, repeat=True, **options)
    # Each pass is taken to begin as a voyage does, so this holds for the steady states alone.
    one, two, three = (
        net_usd(dataclasses.replace(each, _is_steady=True))
        for each in (plan, planned(2 * legs, **options), planned(3 * legs, **options))
    )
    assert one == pytest.approx(three - two, abs=0.1)
    table = plan.timeline
    start_t = table["tank_t"][0] - 0.3 * table["co2_stored_kg_per_s"][0]
    assert table["tank_t"][-1] == pytest.approx(start_t, abs=1e-6)
    assert table["tank_t"].max() < tank_t + 1e-6


def test_revising_keeps_the_repetition_and_the_tanks_value_is_its_derivative():
    plan = planned(ROUND_TRIP, repeat=True).revised(tank_t=200, co2_price_usd_per_t=300)
    assert plan.summary()["co2_stored_t"] == pytest.approx(200)
    saved_usd = net_usd(plan.revised(tank_t=199.99)) - net_usd(plan.revised(tank_t=200.01))
    assert plan.summary()["tank_value_usd_per_t"] == pytest.approx(saved_usd / 0.02, rel=1e-3)


def test_a_terminal_on_the_last_leg_leaves_nothing_to_carry_over():
    legs = [*ROUND_TRIP, TERMINAL]
    for repeat in (False, True):
        plan = planned(legs, tank_t=50, repeat=repeat)
        assert plan.summary()["co2_stored_t"] == pytest.approx(100)
        assert not has_note(plan, "on board")
    cut_short = planned(legs, tank_t=50, repeat=True, hours=108)
    assert cut_short.summary()["co2_stored_t"] == pytest.approx(50)


def test_a_repeated_route_with_no_unloading_is_emptied_as_each_pass_ends():
    plan = planned([at_sea(24)], tank_t=20, repeat=True)
    assert plan.summary()["co2_stored_t"] == pytest.approx(20)
    assert has_note(plan, "emptied at the end of each voyage") and not has_note(
        plan, "never emptied"
    )


def test_a_pass_shorter_than_the_time_between_unloadings_shares_the_tank():
    weekly = VESSEL.replace(repeat=True, unload_every_hours=168)
    day, week = (planned(LOAD, weekly, hours=hours, tank_t=140) for hours in (24, 168))
    assert day.summary()["co2_stored_t"] == pytest.approx(20)
    assert day.summary()["fullest_tank_t"] == pytest.approx(140)
    assert 7 * net_usd(day) == pytest.approx(net_usd(week))
    daily = planned(LOAD, weekly, hours=24, tank_t=140, unload_every_hours=24)
    assert daily.summary()["fullest_tank_t"] == pytest.approx(daily.summary()["co2_stored_t"])


@pytest.mark.parametrize(
    ("legs", "options", "end_t"),
    [(ROUND_TRIP, {}, None), (LOAD, {"hours": 24, "unload_every_hours": 96}, 200)],
)
def test_the_pass_that_is_sailed_starts_with_the_carry_over_and_costs_the_same(
    legs, options, end_t
):
    plan = planned(legs, tank_t=200, co2_price_usd_per_t=300, repeat=True, **options)
    once, table = plan._single_pass, plan.timeline
    start_t = table["tank_t"][0] - 0.3 * table["co2_stored_kg_per_s"][0]
    assert once.scenario.plant.tank_start_t == pytest.approx(start_t) and start_t > 90
    assert once.scenario.periods[-1].limits.tank_t == pytest.approx(end_t or start_t)
    assert net_usd(once) == pytest.approx(net_usd(plan))


def test_a_repeated_route_refuses_a_tank_that_starts_filled():
    with pytest.raises(pccopt.InputError, match=r"tank_start_t = 5.*--repeat"):
        planned(ROUND_TRIP, VESSEL.replace(plant={"tank_start_t": 5}), repeat=True)
    with pytest.raises(pccopt.InputError, match="repeat"):
        planned(ROUND_TRIP, repeat="no")


def test_a_long_log_is_unloaded_each_week_whatever_its_tank():
    usual, stated = (planned(LOAD, hours=1680, tank_t=each) for each in (None, 1000))
    assert stated.summary() == usual.summary() and usual.summary()["co2_stored_t"] > 2000
    assert has_note(stated, "every 168 h")


def test_a_tank_that_fills_and_is_never_emptied_is_noted():
    plan = planned(LOAD, hours=720, co2_price_usd_per_t=300)
    assert has_note(plan, "never emptied. To empty it under way, give --unload-every")
    assert not has_note(plan.revised(tank_t=5000), "never emptied")
    with pytest.raises(pccopt.InputError, match=r"tank of 1000 t.*--unload-every"):
        plan.revised(avoid=0.3)


def test_the_command_repeats_a_route_and_its_notes_reach_every_output(cli):
    rows = ("leg,hours,load,empty tank", "Out,48,0.6,no", "Port,12,0,yes", "Back,48,0.6,no")
    Path("trip.csv").write_text("\n".join(rows))
    found = cli("plan", "--load", "trip.csv", "--tank-t", 50, "--repeat", "--out", "p")
    assert found["co2_stored_t"] == pytest.approx(50)
    stored, page = json.loads(Path("p/plan.json").read_text()), Path("p/report.html").read_text()
    assert stored["notes"] + stored["caveats"] == found["notes"]
    for words in ("ends each voyage as it began", "--priced-share 0.5"):
        assert words in " ".join(found["notes"]) and words in page
    assert "needs a plan" in cli("run", "--scenario", "vessel", "--repeat", "--no-plan", fails=True)


@pytest.mark.slow
@pytest.mark.parametrize("by", ["empc", "constant"])
def test_a_run_starts_with_the_carry_over_and_does_not_end_above_it(by):
    legs = [at_sea(2), TERMINAL | {"hours": 1}, at_sea(3)]
    plan = planned(legs, tank_t=10, co2_price_usd_per_t=300, repeat=True)
    carried_t, run = plan.summary()["tank_t"], pccopt.sail(plan, by)
    assert carried_t > 4 and run.trajectory["tank_t"][0] == pytest.approx(carried_t, abs=0.3)
    summary = run.summary()
    assert carried_t - 1 < summary["tank_t"] <= carried_t and summary["fullest_tank_t"] <= 10
    assert not any("tank" in text for text in summary["unmet"])
