import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pccopt
from pccopt.ship.fuels import FUELS
from pccopt.ship.particulars.consumption import fuel_use, generator_notes
from pccopt.ship.particulars.scenario_file import scenario_text
from pccopt.ship.particulars.ship import EXAMPLES, Ship
from pccopt.ship.particulars.toml_text import toml_text

from .ships import ship_with

ROUTE = pccopt.Route(
    legs=[{"hours": 12, "load": 0.75}, {"hours": 4, "load": 0, "empty_tank": True}]
)


@pytest.fixture(scope="module")
def mixed():
    """A plan of a ship whose main engines, generators and boiler all burn different fuels."""
    others = [
        {"role": "main", "rated_kW": 4000, "fuel": "methanol", "fuel_g_per_kWh": 360},
        {"role": "auxiliary", "rated_kW": 500, "fuel": "MGO"},
        {"role": "auxiliary", "rated_kW": 300, "fuel": "LNG"},
    ]
    ship = {"auxiliary_load": {"sea_kW": 700}, "boiler": {"fuel": "VLSFO"}}
    scenario = pccopt.Scenario.for_ship(
        ship_with(*others, fuel="LNG", fuel_g_per_kWh=150, ship=ship)
    )
    return pccopt.plan_voyage(scenario.replace(limits={"tank_t": 1000}), ROUTE, avoid=0.35)


def test_each_consumers_fuel_adds_up_to_the_plans_co2_and_cost(mixed):
    summary, ship = mixed.summary(), mixed.scenario.ship
    use, to_t = fuel_use(mixed.scenario, mixed.timeline), mixed.scenario.sample_s / 1000
    own, extra = ([each for each in use if each.for_capture == kind] for kind in (False, True))

    def co2_t(part):
        return sum(each.co2_kg_per_s.sum() for each in part) * to_t

    main_t = 9 * (10000 * 150 * 2.75 * 0.983 + 4000 * 360 * 1.375) / 1e6
    assert co2_t([each for each in own if each.consumer == "main engines"]) == pytest.approx(main_t)
    assert co2_t(own) == pytest.approx(summary["co2_produced_t"])
    assert co2_t(extra) == pytest.approx(summary["co2_stored_t"] - summary["net_co2_avoided_t"])
    assert {each.fuel.name for each in extra if each.kg_per_s.any()} == {"MGO", "LNG", "VLSFO"}
    fuel_usd = sum(e.kg_per_s.sum() * to_t * ship.fuel_price_usd_per_t(e.fuel) for e in extra)
    assert fuel_usd + 44 * summary["co2_stored_t"] == pytest.approx(summary["running_cost_usd"])


def test_a_note_says_when_the_generators_cannot_carry_the_plant(mixed):
    (note,) = generator_notes(mixed.scenario, mixed.timeline)
    assert "the ship's 700 kW" in note
    assert "the 800 kW of the auxiliary engines" in note
    idle = {key: np.zeros(1) for key in ("load", "boiler_fuel_kg_per_s", "extra_fuel_kg_per_s")}
    assert generator_notes(mixed.scenario, idle) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rated_kW", "cycle", "fuel"),
    [
        (1000, "four-stroke", "MGO"),
        (1000, "two-stroke", "methanol"),
        (80000, "two-stroke", "HFO"),
        (80000, "four-stroke", "LNG"),
    ],
)
def test_the_first_plant_works_on_a_small_and_a_large_ship(rated_kW, cycle, fuel):
    scenario = pccopt.Scenario.for_ship(ship_with(rated_kW=rated_kW, cycle=cycle, fuel=fuel))
    summary = pccopt.plan_voyage(scenario, ROUTE, avoid=0.3).summary()
    assert summary["avoided_share"] > 0.3 - 1e-6


@pytest.mark.parametrize("fuel", FUELS)
@pytest.mark.parametrize("cycle", ["two-stroke", "four-stroke"])
@pytest.mark.parametrize(("rated_kW", "count"), [(100, 1), (100000, 2)])
def test_the_smallest_and_the_largest_ship_have_a_scenario(fuel, cycle, rated_kW, count):
    ship = ship_with(rated_kW=rated_kW, count=count, cycle=cycle, fuel=fuel)
    assert pccopt.Scenario.for_ship(ship).plant.total_engine_power_kW == rated_kW * count


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_scenarios_text_loads_back_equal(name, tmp_path):
    ship = Ship.load(name).replace(name='M/V "Åsa"\n[plant]\\', finance={"currency": "EUR"})
    scenario = pccopt.Scenario.for_ship(ship).replace(
        plant={
            "absorber_height_m": 9.1,
            "exhaust_temperature_K": [[step / 20, 500 + step / 3] for step in range(21)],
        },
        limits={"liquefaction_kg_per_s": 1.0},
        economics={"co2_price_usd_per_kg": 0.2},
        imperfect={"wetted_area_factor": 0.7},
        changes=[{"at_hours": 3, "empty_tank": True, "economics": {"priced_share": 0.5}}],
        unload_every_hours=50,
        repeat=False,
    )
    path = tmp_path / "scenario.toml"
    path.write_text(scenario_text(scenario), encoding="utf-8")
    assert pccopt.Scenario.load(path) == scenario


def test_an_edited_ship_changes_the_engines_and_not_the_plant(tmp_path):
    scenario, path = pccopt.Scenario.for_ship(Ship.load("feeder")), tmp_path / "scenario.toml"
    path.write_text(scenario_text(scenario).replace("4500", "5000"), encoding="utf-8")
    edited = pccopt.Scenario.load(path)
    assert edited.plant.total_engine_power_kW == 10000
    assert edited.plant.absorber_diameter_m == scenario.plant.absorber_diameter_m
    assert edited.limits == scenario.limits


_VALUES = st.recursive(
    st.text(max_size=8) | st.booleans() | st.integers(-99, 99) | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=10,
)


@given(st.dictionaries(st.text(max_size=4), _VALUES, max_size=4))
def test_any_content_is_read_back_by_tomllib(content):
    assert tomllib.loads(toml_text(content, {})) == content
