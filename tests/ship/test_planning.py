"""Plans against steady states found another way, finite differences and their own limits."""

import copy
import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pccopt
from pccopt.ship.planning.load_grid import refined_cells

VESSEL = pccopt.Scenario.load("vessel")
INPUTS = ("solvent_flow_kg_per_s", "boiler_fuel_kg_per_s", "treated_share", "waste_heat_share")
LEGS = [
    {"hours": 30, "load": 0.75},
    {"hours": 10, "load": 0, "empty_tank": True},
    {"hours": 40, "load": 0.45, "priced_share": 0.5},
    {"hours": 20, "load": 0.75, "priced_share": 0},
]


@pytest.fixture(scope="module")
def plan():
    return pccopt.plan_voyage(VESSEL, pccopt.Route(legs=LEGS), avoid=0.3)


def net_usd(plan, **changes):
    return plan.revised(**changes).summary()["net_cost_usd"]


def test_each_legs_inputs_do_on_the_plant_what_the_plan_says(plan):
    plant = pccopt.Simulator(VESSEL)
    running = [leg for leg in plan.legs if leg["running_hours"]]
    assert len(running) == 3
    for leg in running:
        row = [*(leg[key] for key in INPUTS), leg["load"], leg["sea_temperature_K"]]
        found = plant.quantities([plant.steady_state(row)], [row])
        for total, rate in (("co2_stored", "co2_stored"), ("net_co2_avoided",) * 2):
            tonnes = found[f"{rate}_kg_per_s"][0] * 3.6 * leg["running_hours"]
            assert leg[f"{total}_t"] == pytest.approx(tonnes, rel=0.01)
        assert found["reboiler_temperature_K"][0] < 395.2
        assert found["absorber_gas_kmol_per_s"][0] < 1.101


@pytest.mark.study
@pytest.mark.parametrize("price", [100, 250, 380])
def test_under_a_price_alone_a_leg_costs_what_ipopts_steady_optimum_does(plan, price):
    priced = VESSEL.replace(economics={"co2_price_usd_per_kg": price / 1000})
    best = pccopt.steady_state(priced, 0.75).values
    ours = plan.revised(avoid=None, co2_price_usd_per_t=price).timeline
    excess = ours["cost_usd_per_s"][0] - best["cost_usd_per_s"]
    assert abs(excess) < 0.005 * best["running_cost_usd_per_s"]


def test_the_marginal_costs_are_the_derivatives_of_the_cost(plan):
    tank_t = 0.99 * plan.summary()["fullest_tank_t"]
    tight = plan.revised(tank_t=tank_t)
    summary = tight.summary()
    by_target = (net_usd(tight, avoid=0.3001) - net_usd(tight, avoid=0.2999)) / 0.0002
    by_tank = (net_usd(tight, tank_t=tank_t - 0.01) - net_usd(tight, tank_t=tank_t + 0.01)) / 0.02
    assert min(by_target, by_tank) > 1
    assert summary["target_price_usd_per_t"] * summary["co2_produced_t"] == pytest.approx(
        by_target, rel=0.02
    )
    # A shadow price holds the start-up's loss fixed, though that moves a little with the rate.
    assert summary["tank_value_usd_per_t"] == pytest.approx(by_tank, abs=0.25)
    free = plan.revised(co2_price_usd_per_t=0).summary()
    assert free["marginal_cost_usd_per_t_avoided"] == pytest.approx(
        free["target_price_usd_per_t"], rel=1e-4
    )
    assert free["tank_value_usd_per_t"] == 0


@given(st.floats(0, 500), st.floats(5, 400), st.floats(0.01, 1))
def test_any_plan_meets_its_target_within_its_tank_and_gains_by_slack(plan, price, tank_t, part):
    free = plan.revised(avoid=None, co2_price_usd_per_t=price, tank_t=tank_t)
    target = part * free.most_avoided_share
    held = free.revised(avoid=target)
    summary = held.summary()
    assert summary["avoided_share"] > target - 1e-6 and summary["fullest_tank_t"] < tank_t + 1e-6
    assert summary["net_cost_usd"] > max(net_usd(free), net_usd(held, tank_t=2 * tank_t)) - 0.1
    assert net_usd(free) <= 0
    assert summary["net_co2_avoided_t"] == pytest.approx(
        summary["co2_stored_t"] - 3.114 * summary["extra_fuel_t"]
    )
    assert summary["running_cost_usd"] == pytest.approx(
        600 * summary["extra_fuel_t"] + 44 * summary["co2_stored_t"]
    )


def test_the_plant_is_off_where_it_does_not_pay(plan):
    hours = [leg["running_hours"] for leg in plan.revised(avoid=None).legs]
    assert hours == [30, 0, 0, 0]
    assert plan.revised(avoid=None, co2_price_usd_per_t=0).summary()["running_cost_usd"] == 0


def test_a_plan_that_was_sent_can_be_revised(plan):
    sent = pickle.loads(pickle.dumps(copy.deepcopy(plan)))
    assert net_usd(sent, avoid=0.2) == pytest.approx(net_usd(plan, avoid=0.2))


def test_a_port_call_empties_the_tank(plan):
    first, port, third, _ = plan.legs
    assert port["tank_t"] == pytest.approx(first["co2_stored_t"])
    assert third["tank_t"] == pytest.approx(third["co2_stored_t"])


def test_a_target_out_of_reach_is_refused_with_the_most_and_what_binds(plan):
    with pytest.raises(
        pccopt.InputError, match=r"the most is 4\d\.\d%.*active constraint is the (?!tank)"
    ):
        plan.revised(avoid=0.9)
    with pytest.raises(pccopt.InputError, match=r"the most is \d\.\d%.*the tank of 20 t"):
        plan.revised(tank_t=20)
    most = plan.revised(avoid=plan.most_avoided_share).summary()
    assert most["avoided_share"] == pytest.approx(plan.most_avoided_share)


@pytest.mark.slow
@pytest.mark.parametrize(
    "load, spread, tolerance",
    [(0.012, 1e-6, 1e-3), (0.725, 1e-6, 1e-3), (0.003, 0.01, 0.01), (0.04, 0.01, 0.01)],
)
def test_a_plan_does_not_depend_on_how_a_leg_is_split(load, spread, tolerance):
    """The plant cannot run below a load of about 0.006, and it pays badly up to 0.1."""
    loads = load * (1 + spread * np.arange(-10, 11))
    whole, split = (
        pccopt.plan_voyage(VESSEL, pccopt.Route(legs=legs))
        for legs in ([{"hours": 42, "load": load}], [{"hours": 2, "load": x} for x in loads])
    )
    for price in (100, 200, 400, 600):
        one, many = (each.revised(co2_price_usd_per_t=price).summary() for each in (whole, split))
        most_t = tolerance * one["co2_produced_t"]
        assert many["co2_stored_t"] == pytest.approx(one["co2_stored_t"], abs=2 * most_t)
        assert many["net_cost_usd"] == pytest.approx(one["net_cost_usd"], abs=price * most_t)


@given(st.floats(0.01, 0.99), st.lists(st.floats(0, 1), min_size=1, max_size=50))
def test_no_load_is_interpolated_across_a_jump_but_in_the_finest_cell(jump, loads):
    loads = np.array(loads)
    (lower, upper), weight = refined_cells(loads, np.sort(loads), lambda a, b: a < jump <= b)
    assert lower + weight * (upper - lower) == pytest.approx(loads, abs=1e-7)
    assert (upper - lower)[(lower < jump) & (jump <= upper)].max(initial=0) < 1e-3


def test_a_long_log_is_unloaded_each_week_and_says_so(cli):
    Path("log.csv").write_text("Time (h),Engine load %\n0,55\n840,55\n")
    found = cli("plan", "--load", "log.csv", "--avoid", 0.3)
    assert found["fullest_tank_t"] == pytest.approx(found["co2_stored_t"] / 5, rel=0.1)
    assert any("168 h" in note for note in found["notes"])


def test_the_command_saves_a_plan_in_which_the_users_text_stays_text(cli):
    leg = '{name = "=1+<b>", hours = 5, load = 0.75}'
    Path("r.toml").write_text(f'name = "<script>x</script>"\nlegs = [{leg}]')
    words = ("plan", "--load", "r.toml", "--co2-price", 380, "--tank-t", 9, "--out", "p")
    found = cli(*words)
    assert found["co2_stored_t"] == pytest.approx(9) and found["tank_value_usd_per_t"] > 0
    stored = json.loads(Path("p/plan.json").read_text())
    assert (stored["format"], stored["legs"]) == (1, found["legs"])
    assert next(csv.DictReader(Path("p/legs.csv").read_text().splitlines()))["name"] == "'=1+<b>"
    page = Path("p/report.html").read_text()
    assert "<script" not in page and "<b>" not in page and "=1+&lt;b&gt;" in page
    assert "--overwrite" in cli(*words, fails=True)
