"""Start-ups and load changes in a plan, against exact solutions, enumeration and the simulator."""

import dataclasses
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt
from pccopt.ship.planning.knapsack import fractional_knapsack
from pccopt.ship.planning.operating import SteadyPlant
from pccopt.ship.planning.passage import lay_out
from pccopt.ship.planning.unit_commitment import best_runs
from pccopt.ship.reports.plan_findings import on_transients, verdict
from pccopt.ship.sailing.replanner import Replanner
from tests.ship.planning.plans import LOAD, TERMINAL, VESSEL, at_sea, planned

LAG_S, SAMPLE_S = 1800.0, 300.0


class Heater(pccopt.Flowsheet):
    """It stores in proportion to its warmth, a first-order lag, and nothing once it is off."""

    name = "heater"
    inputs = {"heat": (1, 1)}

    def build(self):
        m = pyo.ConcreteModel()
        m.time = ContinuousSet(bounds=(0, 1))
        m.heat, m.engine_load = pyo.Var(m.time), pyo.Var(m.time)
        m.warmth = pyo.Var(m.time, initialize=1)
        m.rate = DerivativeVar(m.warmth)
        m.lag = pyo.Constraint(
            m.time,
            rule=lambda m, t: LAG_S * m.rate[t] == m.heat[t] * m.engine_load[t] - m.warmth[t],
        )
        return m

    def outputs(self, m, t):
        return {
            "co2_produced_kg_per_s": 3 * m.engine_load[t],
            "co2_released_kg_per_s": (3 - m.heat[t]) * m.engine_load[t],
            "co2_stored_kg_per_s": m.heat[t] * m.warmth[t],
            "extra_fuel_kg_per_s": 0.03 * m.heat[t],
        }


HEATER = pccopt.Scenario.of(Heater())


def heater_plan(*legs, **options):
    """It pays above a load of 0.49."""
    route = pccopt.Route(legs=[{"hours": hours, "load": load} for hours, load in legs])
    return pccopt.plan_voyage(HEATER, route, **options)


@pytest.mark.parametrize("off_hours", [0.25, 0.5, 2, 30])
def test_a_restart_loses_what_a_first_order_lag_does(off_hours):
    summary = heater_plan((6, 0.8), (off_hours, 0), (6, 0.8)).summary()
    cooled = 0.8 * (1 - np.exp(-3600 * off_hours / LAG_S))
    lost_kg = cooled * SAMPLE_S / np.expm1(SAMPLE_S / LAG_S)  # as the samples' ends have it
    assert summary["start_ups"] == 1
    assert 1000 * summary["start_up_loss_t"] == pytest.approx(lost_kg, rel=0.06)
    assert summary["co2_stored_t"] + summary["start_up_loss_t"] == pytest.approx(12 * 3.6 * 0.8)
    assert summary["start_up_cost_usd"] == pytest.approx((100 - 44) * summary["start_up_loss_t"])


def test_a_load_change_loses_the_lag_times_the_step():
    summary = heater_plan((6, 0.6), (6, 0.9)).summary()
    assert summary["start_ups"] == 0
    assert 1000 * summary["load_change_loss_t"] == pytest.approx(LAG_S * 0.3)
    back = heater_plan((6, 0.6), (0.25, 0.9), (6, 0.6)).summary()
    assert back["load_change_loss_t"] == pytest.approx(0, abs=1e-9)


def test_the_plant_starts_only_for_long_enough_and_runs_through_a_short_lull():
    plan = heater_plan((3, 0), (0.5, 0.8), (3, 0), (4, 0.8), (0.25, 0.4), (4, 0.8), (4, 0.1))
    assert [leg["running_hours"] for leg in plan.legs] == [0, 0, 0, 4, 0.25, 4, 0]
    assert "1 start-up: " in on_transients(plan)[0]
    short = heater_plan((3, 0), (0.5, 0.8))
    assert "long enough to pay for a start-up" in verdict(short, short.summary())


@pytest.mark.parametrize("avoid", [None, 0.2])
def test_a_voyage_with_stops_costs_what_its_plan_does(avoid, monkeypatch):
    yields, measure = [], Replanner._yields
    monkeypatch.setattr(Replanner, "_yields", lambda e: yields.append(measure(e)) or yields[-1])
    plan = heater_plan(
        *[(1, 0), (3, 0.8)] * 3, avoid=avoid, co2_price_usd_per_t=0 if avoid else 100
    )
    expected, run = plan.summary(), pccopt.sail(plan).summary()
    assert expected["start_up_loss_t"] > 0.15 * expected["net_co2_avoided_t"]
    for key in ("running_cost_usd", "net_co2_avoided_t"):
        assert run[key] == pytest.approx(expected[key], rel=0.03)
    # The plant is as its model, so start-ups must not show in its yields too.
    assert np.array(yields) == pytest.approx(1, abs=0.02)


def test_a_start_up_that_cannot_be_simulated_is_noted(monkeypatch):
    def fail(*arguments):
        raise pccopt.SolveError("no solution")

    monkeypatch.setattr(SteadyPlant, "stepped", fail)
    plan = heater_plan((1, 0), (4, 0.8))
    assert any("start-ups are not charged" in note for note in plan.notes)


@pytest.fixture(scope="module")
def rough():
    return pccopt.plan_voyage(HEATER, np.linspace(0, 1, 50))._pareto_table


@settings(max_examples=60)
@given(
    st.integers(0, 10**6), st.floats(0.02, 1), st.floats(0, 200), st.floats(1, 60), st.booleans()
)
def test_any_plan_keeps_its_target_its_tank_and_its_books(rough, seed, part, price, tank_t, repeat):
    random = np.random.default_rng(seed)
    loads = np.repeat(random.uniform(-0.2, 1, 30).clip(0), 3 * random.integers(1, 8, 30))
    options = {"co2_price_usd_per_t": price, "tank_t": tank_t, "repeat": repeat}
    free = pccopt.VoyagePlan(lay_out(HEATER, loads, unload_every_hours=12, **options), rough, None)
    plan = free.revised(avoid=part * free.most_avoided_share)
    summary, table = plan.summary(), plan.timeline
    assert summary["avoided_share"] > plan.avoid - 1e-7
    assert summary["fullest_tank_t"] < tank_t + 1e-6
    assert table["co2_stored_kg_per_s"].min() >= 0
    assert not table["co2_stored_kg_per_s"][table["running_share"] == 0].any()
    for key in ("co2_stored_t", "running_cost_usd"):
        assert sum(leg[key] for leg in plan.legs) == pytest.approx(summary[key], abs=1e-6)
    steady_t = 0.3 * table["running_share"] @ loads
    lost_t = summary["start_up_loss_t"] + summary["load_change_loss_t"]
    assert summary["co2_stored_t"] == pytest.approx(steady_t - lost_t, rel=0.03, abs=0.3)


def test_the_vessels_restart_loses_what_the_simulator_does():
    plan = planned([at_sea(2), {**TERMINAL, "hours": 4}, at_sea(6)])
    row = [*(plan.legs[0][key] for key in VESSEL.conditions.input_keys), LOAD, 303.15]
    plant = pccopt.Simulator(VESSEL, tolerance=1e-6)
    rows = [[0, 0, 0, 0, 0, 303.15]] * 48 + [row] * 288
    states = plant.rollout(plant.steady_state(row), rows)  # it takes a day to settle
    avoided = plant.quantities(states, rows)["net_co2_avoided_kg_per_s"]
    lost_t = 0.3 * (288 * avoided[-1] - avoided.sum())
    assert plan.summary()["start_up_loss_t"] == pytest.approx(lost_t, rel=0.15)
    steady = dataclasses.replace(plan, _is_steady=True).summary()
    gap_t = steady["net_co2_avoided_t"] - plan.summary()["net_co2_avoided_t"]
    assert gap_t == pytest.approx(plan.summary()["start_up_loss_t"], rel=0.01)


@given(st.integers(0, 10**6), st.sampled_from([0, 2, 1e9]))
def test_no_schedule_of_whole_blocks_beats_the_dynamic_program(seed, off_samples):
    random = np.random.default_rng(seed)
    gains = random.exponential(1, 9) * (-1) ** (np.arange(9) + seed)
    costs, edges = np.sort(random.uniform(0, 3, 3)), np.array([1.5, 4])

    def total(runs):
        times = np.flatnonzero(runs)
        gaps = np.diff(times, prepend=-1 - off_samples) - 1
        return gains[times].sum() - costs[np.searchsorted(edges, gaps[gaps > 0])].sum()

    def is_whole(runs):
        before, after = np.append(off_samples == 0, runs[:-1]), np.append(runs[1:], False)
        return (before & after)[runs & (gains < 0)].all()

    every = filter(is_whole, np.array([*itertools.product([False, True], repeat=9)]))
    found = best_runs(gains, lambda firsts: np.tile(costs, (len(firsts), 1)), edges, off_samples)
    assert total(found) == pytest.approx(max(map(total, every)))


@given(st.integers(0, 10**6))
def test_the_knapsack_agrees_with_highs(seed):
    random = np.random.default_rng(seed)
    costs, amounts, least = random.normal(0.5, 1, 8), random.normal(0.7, 1, 8), random.normal(3, 3)
    bounds = np.sort(random.uniform(0, 2, (8, 2)))
    expected = scipy.optimize.linprog(costs, -amounts[None], [-least], bounds=bounds)
    found = fractional_knapsack(costs, amounts, least, *bounds.T)
    assert (found is not None) == expected.success
    if found:
        assert found[0] == pytest.approx(expected.x)
        assert found[1] == pytest.approx(-expected.ineqlin.marginals[0])
