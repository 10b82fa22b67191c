import json
import re

import numpy as np
import pytest

import pccopt
from pccopt.ship.economics.capital import plant_height_m, plant_volume_m3
from pccopt.ship.planning.passage import lay_out
from pccopt.ship.sizing import search
from pccopt.ship.sizing.initial_guess import guess_operation, guess_sizes
from pccopt.ship.sizing.problem import DesignProblem, Goal
from pccopt.ship.sizing.profile import operating_profile
from pccopt.ship.sizing.requirements import Requirements
from studies.experiments.sizing import extra_cost_percent

SHIP = pccopt.Ship.load("container")
ONE_LEG = pccopt.Route(legs=[{"hours": 48, "load": 0.7}])
TWO_LEGS = pccopt.Route(
    legs=[
        {"hours": 30, "load": 0.7, "empty_tank": True},
        {"hours": 10, "load": 0},
        {"hours": 40, "load": 0.4, "priced_share": 0.5, "empty_tank": True},
    ]
)


@pytest.fixture(scope="module")
def design():
    options = {"co2_price_usd_per_t": 80, "priced_share": 0.5, "unload_every_hours": 96}
    return pccopt.design_plant(SHIP, ONE_LEG, avoid=0.3, **options)


def test_the_target_is_met_with_a_small_margin(design):
    summary = design.summary()
    assert summary["avoided_share"] == pytest.approx(0.3)
    assert 0.3007 < summary["most_avoided_share"] < 0.304
    assert summary["design"] == design.sizes and not design.binding


def test_the_liquefier_and_the_tank_follow_from_a_balance(design):
    stored_t = design.summary()["co2_stored_t"]
    assert 3.6 * 48 * design.sizes["liquefaction_kg_per_s"] == pytest.approx(stored_t, rel=0.015)
    assert design.sizes["tank_t"] == pytest.approx(2 * stored_t, rel=0.02)


def test_the_saved_scenario_gives_the_same_figures(design, tmp_path):
    design.save(tmp_path)
    names = {"scenario.toml", "plan.json", "legs.csv", "report.html"}
    assert {path.name for path in tmp_path.iterdir()} == names
    scenario = pccopt.Scenario.load(tmp_path / "scenario.toml")
    assert scenario == design.scenario and scenario.ship.co2_price_usd_per_t == 80
    again = pccopt.plan_voyage(scenario, ONE_LEG, avoid=0.3).summary()
    assert again == pytest.approx(json.loads((tmp_path / "plan.json").read_text())["summary"])
    with pytest.raises(pccopt.InputError, match="overwrite"):
        design.save(tmp_path)


def test_the_derivatives_are_those_of_finite_differences():
    scenario = pccopt.Scenario.for_ship(SHIP.replace(space={"volume_m3": 900}))
    requirements = Requirements(scenario, lay_out(scenario, TWO_LEGS))
    profile = operating_profile(requirements.passage, 6, 2)
    start = guess_operation(requirements, profile, guess_sizes(requirements, profile, 0.3, True))
    problem, random = DesignProblem(requirements, Goal(0.3), start), np.random.default_rng(0)
    point, step = problem.first, 1e-3
    direction, multipliers = (
        random.normal(size=len(point.x)),
        random.random(len(point.inequalities)),
    )
    ahead, behind = (problem.evaluate(point.x + sign * step * direction, point) for sign in (1, -1))
    gradient, jacobian = point.derivatives
    assert gradient @ direction == pytest.approx((ahead.cost - behind.cost) / (2 * step), rel=1e-3)
    changes = (ahead.inequalities - behind.inequalities) / (2 * step)
    np.testing.assert_allclose(jacobian @ direction, changes, atol=2e-3)
    after, before = (p.derivatives[0] + multipliers @ p.derivatives[1] for p in (ahead, behind))
    expected = (after - before) / (2 * step)
    found = problem.hessian(point, multipliers) @ direction
    np.testing.assert_allclose(found, expected, atol=0.02 * np.abs(expected).max())


def test_where_no_plant_pays_the_design_has_the_cheapest_tonne(design):
    cheapest = pccopt.design_plant(SHIP, ONE_LEG, avoid=0, unload_every_hours=96)
    summary, notes = cheapest.summary(), " ".join(cheapest.notes)
    assert summary["npv_usd"] < 0 and "building nothing is cheaper" in notes
    assert "A target of 0" in notes and f"--avoid {summary['target_share']:g}" in notes
    assert summary["total_usd_per_t_avoided"] < design.summary()["total_usd_per_t_avoided"]
    assert cheapest.sizes["boiler_fuel_kg_per_s"] == 0


@pytest.mark.parametrize(
    ("ship", "route", "options", "message"),
    [
        ("container", ONE_LEG, {}, "a Ship"),
        (SHIP, pccopt.Route(legs=[{"hours": 9, "load": 0}]), {}, "never run"),
        (SHIP, ONE_LEG, {"avoid": 30}, "fraction"),
        (SHIP, ONE_LEG, {"avoid": 0.001}, "means 0.1%"),
        (SHIP, ONE_LEG, {"co2_price_usd_per_t": -1}, "co2_price_usd_per_t"),
        (SHIP, ONE_LEG, {"unload_every_hours": 0}, "unload_every_hours"),
        (SHIP.replace(space={"height_m": 3}), ONE_LEG, {}, "space.height_m = 3.*6 m high"),
    ],
)
def test_what_cannot_be_designed_is_refused(ship, route, options, message):
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.design_plant(ship, route, **options)


def test_a_search_that_does_not_end_is_never_used(monkeypatch):
    monkeypatch.setattr(search, "_ITERATIONS", 1)
    monkeypatch.setattr(search, "_MOST_ROUNDS", 1)
    with pytest.raises(pccopt.SolveError, match="could not be sized"):
        pccopt.design_plant(SHIP, ONE_LEG, avoid=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"avoid": 0.3}, {"co2_price_usd_per_t": 600}])
def test_no_size_changed_by_a_tenth_is_cheaper(options):
    design = pccopt.design_plant(SHIP, TWO_LEGS, **options)
    extras = [
        extra_cost_percent(design, TWO_LEGS, key, factor)
        for key, size in design.sizes.items()
        for factor in (0.9, 1.1)
        if size
    ]
    reachable = [each for each in extras if each is not None]
    assert len(reachable) >= 10 and min(reachable) > -0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "cause"),
    [({}, "auxiliary engines"), ({"height_m": 9, "volume_m3": 300}, r"height \(9 m\).*300 m³")],
)
def test_the_most_that_a_refusal_names_can_be_had(space, cause):
    ship = SHIP.replace(space=space)
    with pytest.raises(pccopt.InputError, match=cause) as refusal:
        pccopt.design_plant(ship, ONE_LEG, avoid=0.9)
    most = float(re.search(r"the most is ([\d.]+)%", str(refusal.value))[1]) / 100
    design = pccopt.design_plant(ship, ONE_LEG, avoid=most)
    assert design.summary()["avoided_share"] == pytest.approx(most)
    assert plant_height_m(design.scenario) <= space.get("height_m", np.inf)
    assert plant_volume_m3(design.scenario) <= space.get("volume_m3", np.inf)
    assert len(design.binding) == 3 * bool(space)
    with pytest.raises(pccopt.InputError, match="out of reach"):
        pccopt.design_plant(ship, ONE_LEG, avoid=most + 0.02)


@pytest.mark.slow
def test_a_space_too_small_for_any_plant_is_refused():
    with pytest.raises(pccopt.InputError, match="volume"):
        pccopt.design_plant(SHIP.replace(space={"volume_m3": 1}), ONE_LEG)


@pytest.mark.slow
def test_a_high_price_builds_more_than_the_target():
    design = pccopt.design_plant(SHIP, ONE_LEG, avoid=0.05, co2_price_usd_per_t=500)
    assert design.summary()["avoided_share"] > 0.3 and design.summary()["npv_usd"] > 0
    assert "pays for avoiding more" in design.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rated_kW", "fuel", "cycle", "avoid"),
    [(1000, "MGO", "four-stroke", 0.6), (80000, "LNG", "two-stroke", 0.05)],
)
def test_ships_at_the_ends_of_the_range(rated_kW, fuel, cycle, avoid):
    engine = {"role": "main", "rated_kW": rated_kW, "fuel": fuel, "cycle": cycle}
    design = pccopt.design_plant(pccopt.Ship(engines=[engine]), TWO_LEGS, avoid=avoid)
    assert design.summary()["avoided_share"] == pytest.approx(avoid)
    assert design.plan.most_avoided_share < 1.05 * avoid


@pytest.mark.slow
def test_a_rough_log_at_low_load_meets_its_target_despite_the_clusters():
    loads = np.random.default_rng(0).gamma(2, 0.05, 400).clip(0, 1).repeat(12)
    design = pccopt.design_plant(SHIP, loads, avoid=0.1)
    assert 0.1002 < design.plan.most_avoided_share < 0.11
    assert any("every 168 h" in note for note in design.notes)
