"""Plans against load scenarios: exact solutions, the spread of the scenarios, and voyages."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pccopt
from pccopt.plant.ledger import FUEL, STORED
from pccopt.ship.planning.allocation import AllocationProblem
from pccopt.ship.planning.load_scenarios import spread_loads
from pccopt.ship.planning.pareto_table import PlanningPeriods
from pccopt.ship.planning.passage import Prices, lay_out
from pccopt.ship.planning.two_stage import cheapest_first_stage

VESSEL = pccopt.Scenario.load("vessel").replace(sample_s=1800, samples_per_solve=2)
# With these prices, a segment's fuel for each kg stored is its cost in $/t.
PRICES = Prices(np.array([1e-3]), np.zeros(1), np.zeros(1))


def stage(costs, tonnes, room_t=1e6):
    """One sample of 1000 s, whose front has segments of these costs in $/t and these sizes."""
    values = {STORED: np.cumsum(tonnes), FUEL: np.cumsum(np.multiply(costs, tonnes))}
    front, zero = SimpleNamespace(values=values, marginal_fuel=costs), np.zeros(1, dtype=int)
    periods = PlanningPeriods([front], *[zero] * 4, np.zeros((1, 2), dtype=int), np.eye(1, 2))
    return AllocationProblem(periods, 1000.0, 0.0, np.array([room_t]))


def stored_now(first, branches, probabilities, least_t):
    least_t = None if least_t is None else np.array(least_t, dtype=float)
    return cheapest_first_stage(first, branches, np.array(probabilities), PRICES, least_t).stored[0]


@pytest.mark.parametrize(("probability", "expected_t"), [(0.3, 2), (0.5, 6)])
def test_the_first_stage_is_the_newsvendors(probability, expected_t):
    """A tonne costs 100 now and 250 later, so it pays if it is needed with a probability of 0.4."""
    first, later = stage([100], [10]), stage([250], [10])
    found = stored_now(first, [later] * 2, [1 - probability, probability], [2, 6])
    assert found == pytest.approx(expected_t)


def test_an_unlikely_scenario_keeps_its_target_and_its_tank():
    first, later = stage([100], [10]), stage([50], [4])
    assert stored_now(first, [later] * 2, [0.999, 0.001], [2, 7]) == pytest.approx(3)
    assert stored_now(first, [later] * 2, [0.999, 0.001], [2, 70]) == pytest.approx(10)
    assert stored_now(stage([100], [10], room_t=5), [later], [1], [70]) <= 5
    assert stored_now(stage([-1], [10], room_t=5), [later], [1], None) == pytest.approx(5)


@given(st.integers(0, 10**6))
def test_no_first_stage_on_a_grid_has_a_lower_expected_cost(seed):
    random = np.random.default_rng(seed)
    costs, tonnes = np.sort(random.uniform(10, 300, (4, 3))), random.uniform(1, 3, (4, 3))
    probabilities, least_t = random.dirichlet([2] * 3), random.uniform(0, tonnes[1:].sum(axis=1))

    def cost(row, stored_t):
        edges = np.cumsum([[0, *tonnes[row]], [0, *costs[row] * tonnes[row]]], axis=1)
        return np.interp(stored_t, *edges)

    def expected(now_t):
        return cost(0, now_t) + probabilities @ [cost(i + 1, least_t[i] - now_t) for i in range(3)]

    first, *branches = map(stage, costs, tonnes)
    found = stored_now(first, branches, probabilities, least_t)
    assert expected(found) <= expected(np.linspace(0, tonnes[0].sum(), 500)).min() + 0.02


def test_the_scenarios_spread_as_the_errors_of_a_varied_route_do():
    route = pccopt.Route(legs=[{"hours": 48, "load": 0.5}])
    loads = spread_loads(lay_out(VESSEL, route), 0.08, 5)
    drawn = np.array([[leg.load for leg in route.varied(seed=s).legs] for s in range(300)])
    for hours in (0, 24, 42):
        means = loads[:, 2 * hours :].mean(axis=1)
        assert means.mean() == pytest.approx(0.5) and (np.diff(means) > 0).all()
        assert means.std() == pytest.approx(drawn[:, hours // 2 :].mean(axis=1).std(), rel=0.1)


@pytest.fixture(scope="module")
def in_port():
    return pccopt.plan_voyage(VESSEL, pccopt.Route(legs=[{"hours": 4, "load": 0}]))


def test_a_ship_in_port_stays_there(in_port):
    scenarios = in_port.load_scenarios(0.2, count=3)
    assert scenarios.shape == (3, 8) and not scenarios.any()
    run = pccopt.sail(in_port, load_scenarios=scenarios, moves=1, hold=2)
    assert run.summary()["co2_stored_t"] == pytest.approx(0, abs=1e-6)
    assert run.settings["load_scenarios"].startswith("3 (")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"load_scenarios": 0.08}, r"must be a list .* plan.load_scenarios\(0.08\)"),
        ({"load_scenarios": pccopt.Route.load()}, "must be a list"),
        ({"load_scenarios": []}, "from 1 to 50 load_scenarios, not 0"),
        ({"load_scenarios": [0.5] * 51}, "from 1 to 50 load_scenarios, not 51"),
        ({"load_scenarios": [0.5, [0.5] * 3]}, "number 2 of load_scenarios: the load covers 1.5"),
        ({"load_scenarios": [None]}, "number 1 of load_scenarios"),
        ({"load_scenarios": [0.5, 1.5]}, "number 2 of load_scenarios"),
        ({"load_scenarios": [0.4, 0.5], "probabilities": [0.5, 0.6]}, "sum to 1"),
        ({"load_scenarios": [0.4, 0.5], "probabilities": [1]}, "2 positive numbers"),
        ({"probabilities": [1]}, "needs load_scenarios"),
        ({"load_scenarios": [0.5], "by": "ratio"}, "only empc and tracking"),
        ({"hindsight": False, "by": "foresight"}, "hindsight"),
        ({"hindsight": "no"}, "hindsight"),
        ({"hold": [1, 2]}, "hold"),
    ],
)
def test_mistakes_are_refused(in_port, options, message):
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.sail(in_port, **options)


@pytest.fixture(scope="module")
def at_sea():
    return pccopt.plan_voyage(VESSEL, 0.6, hours=10, avoid=0.24, co2_price_usd_per_t=0)


@pytest.mark.slow
def test_the_boiler_waits_while_the_load_may_fall(at_sea):
    falls = np.repeat([0.6, 0.4], [8, 12])
    options = {"actual": falls, "forecast": pccopt.Forecast(hours=1), "moves": 2, "hold": 2}
    nominal, robust = (
        pccopt.sail(at_sea, load_scenarios=each, **options)
        for each in (None, [at_sea.loads, falls])
    )
    early = [run.trajectory["boiler_fuel_kg_per_s"][:6].mean() for run in (nominal, robust)]
    assert early[1] < 0.2 * early[0]
    summary, best = robust.summary(), at_sea.revised(actual=falls).summary()
    # It stops at the nearest hour, and half an hour is 1.3 points of so short a voyage.
    assert summary["avoided_share"] > 0.24 - 0.015 and summary["failed_solves"] == 0
    assert summary["co2_produced_t"] == pytest.approx(best["co2_produced_t"])
    assert at_sea.net_cost_at_target(summary) < nominal.summary()["running_cost_usd"]


@pytest.mark.slow
def test_a_rule_without_hindsight_keeps_its_numbers_and_misses_a_higher_load(at_sea):
    forecast, higher = (
        pccopt.sail(at_sea, "waste-heat", actual=load, hindsight=False) for load in (0.6, 0.8)
    )
    assert forecast.settings["rule"] == higher.settings["rule"]
    assert forecast.summary()["avoided_share"] == pytest.approx(0.24, abs=0.002)
    assert higher.summary()["avoided_share"] < 0.22
