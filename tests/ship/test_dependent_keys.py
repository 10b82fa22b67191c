"""Keys that follow the fuel, the plant's size or the ship, from files and through `replace`."""

import json
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pccopt
from pccopt import DataWarning, InputError, Scenario
from pccopt.ship.particulars.ship import Ship
from pccopt.ship.scenario import BUNDLED, scenario_from
from pccopt.ship.scenario_notes import scenario_notes

VESSEL = Scenario.load("vessel")
LNG = {"fuel_co2_kg_per_kg": 2.75, "fuel_heating_value_kJ_per_kg": 49100}
METHANOL = {"fuel_co2_kg_per_kg": 1.375, "fuel_heating_value_kJ_per_kg": 19900}
WIDE = {"total_engine_power_kW": 64800, "absorber_diameter_m": 7.27, "stripper_diameter_m": 3.29}
HIGH = {"solvent_flow_kg_per_s": [12, 120], "absorber_gas_kmol_per_s": 3.3}
SHIP = '[[ship.engines]]\nrole = "main"\nrated_kW = 9000\nfuel = "MGO"\n'


@pytest.fixture
def loaded(tmp_path):
    def load(text):
        (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
        return Scenario.load(tmp_path / "mine.toml")

    return load


@pytest.fixture(params=["file", "replace", "objects"])
def changed(request, loaded):
    """`vessel` with some groups of keys changed, in each way that a user can do that."""

    def change(**groups):
        if request.param == "replace":
            return VESSEL.replace(**groups)
        if request.param == "objects":
            return VESSEL.replace(**{k: getattr(VESSEL, k).replace(**v) for k, v in groups.items()})
        lines = (f"{g}.{k} = {v}" for g, keys in groups.items() for k, v in keys.items())
        return loaded("\n".join(['base = "vessel"', *lines]))

    return change


def g_per_kWh(scenario, load=0.6):
    return np.interp(load, *np.transpose(scenario.plant.engine_fuel_g_per_kWh))


def sizes(scenario):
    return scenario.plant.blower_rated_kmol_per_s, scenario.plant.exchanger_ua_kW_per_K


def notes(scenario):
    return " ".join(scenario_notes(scenario))


@pytest.mark.parametrize("fuel", [LNG, METHANOL])
def test_default_consumption_follows_the_heating_value(changed, fuel):
    scenario, factor = changed(plant=fuel), 40200 / fuel["fuel_heating_value_kJ_per_kg"]
    assert g_per_kWh(scenario) == pytest.approx(178.115 * factor, rel=1e-5)
    assert scenario.plant.generator_fuel_g_per_kWh == pytest.approx(195 * factor, rel=1e-5)
    assert f"engine_fuel_g_per_kWh is taken as {factor:.3f} times" in notes(scenario)


def test_a_curve_that_is_given_stands_now_and_later(changed):
    scenario = changed(plant=LNG | {"engine_fuel_g_per_kWh": [[0, 150], [1, 150]]})
    assert g_per_kWh(scenario) == g_per_kWh(scenario.replace(plant=METHANOL)) == 150
    assert "engine_fuel_g_per_kWh" not in notes(scenario)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(1e4, 6e4), min_size=1, max_size=3))
def test_any_heating_values_keep_the_efficiency_and_lead_back(values):
    scenario = VESSEL
    for value in values:
        scenario = scenario.replace(plant={"fuel_heating_value_kJ_per_kg": value})
        assert g_per_kWh(scenario) * value == pytest.approx(178.115 * 40200, rel=1e-5)
    assert scenario.replace(plant={"fuel_heating_value_kJ_per_kg": 40200}) == VESSEL


def test_an_edited_copy_follows_unless_it_names_its_base(loaded):
    text = (BUNDLED / "vessel.toml").read_text(encoding="utf-8")
    assert loaded(text) == VESSEL
    text = text.replace("= 40200.0", "= 49100.0").replace("= 3.114", "= 2.75")
    assert loaded(text) == VESSEL.replace(plant=LNG)
    kept = loaded('base = "vessel"\n' + text)
    assert g_per_kWh(kept) == 178.115
    assert "engine_fuel_g_per_kWh is heavy fuel oil's" in notes(kept)


def test_another_fuels_co2_factor_alone_gives_a_warning(changed):
    assert g_per_kWh(changed(plant={"fuel_co2_kg_per_kg": 3.206})) == 178.115
    with pytest.warns(DataWarning, match=r"give plant\.fuel_heating_value_kJ_per_kg"):
        assert g_per_kWh(changed(plant={"fuel_co2_kg_per_kg": 2.75})) == 178.115


def test_stating_the_heating_value_settles_a_co2_factor():
    blend = {"fuel_co2_kg_per_kg": 2.2, "fuel_heating_value_kJ_per_kg": 40200}
    assert g_per_kWh(VESSEL.replace(plant=blend).replace(sample_s=60)) == 178.115


def test_a_stored_scenario_reopens_and_is_copied_unchanged():
    stored = json.loads(VESSEL.model_dump_json())
    stored["plant"] |= LNG | WIDE
    stored["limits"] |= HIGH
    reopened = scenario_from(stored)
    for each in (reopened, reopened.replace(changes=[]), VESSEL.replace(**stored)):
        assert json.loads(each.model_dump_json()) == stored


def test_a_scenario_without_new_keys_is_stored_with_those_of_release_2():
    path = Path(__file__).parents[1] / "released" / "2.0" / "vessel.toml"
    released, stored = tomllib.loads(path.read_text(encoding="utf-8")), VESSEL.model_dump()
    assert stored.keys() - released.keys() == {"bundle", "changes"}
    for group in ("plant", "economics", "limits"):
        assert {key for key in stored[group] if "move" not in key} == released[group].keys()


def test_blower_and_exchanger_follow_a_resized_plant(changed):
    assert sizes(changed(plant=WIDE, limits=HIGH)) == (3.3, 5400)
    narrow = {"absorber_diameter_m": 2.97, "stripper_diameter_m": 1.34}
    low = {"solvent_flow_kg_per_s": [2, 20], "absorber_gas_kmol_per_s": 0.55}
    assert sizes(changed(plant=narrow, limits=low)) == (0.55, 900)


def test_they_follow_in_either_order_of_two_steps():
    assert sizes(VESSEL.replace(plant=WIDE).replace(limits=HIGH)) == (3.3, 5400)
    assert sizes(VESSEL.replace(limits=HIGH).replace(plant=WIDE)) == (3.3, 5400)


@pytest.mark.parametrize(
    "groups",
    [
        {"limits": {"absorber_gas_kmol_per_s": 2, "solvent_flow_kg_per_s": [4, 60]}},
        {"plant": {"absorber_diameter_m": 6}},
        {"plant": {"absorber_diameter_m": 4.6}, "limits": {"absorber_gas_kmol_per_s": 1.3}},
        {"plant": {"absorber_diameter_m": 5}, "limits": {"absorber_gas_kmol_per_s": 100}},
    ],
)
def test_a_variation_of_the_same_plant_keeps_its_sizes(changed, groups):
    assert sizes(changed(**groups)) == (1.1, 1800)


def test_sizes_that_are_given_stand_with_a_note():
    stated = {"blower_rated_kmol_per_s": 1.1, "exchanger_ua_kW_per_K": 1800}
    scenario = VESSEL.replace(plant=WIDE | stated, limits=HIGH).replace(limits={"tank_t": 50})
    assert sizes(scenario) == (1.1, 1800)
    assert all(f"plant.{key} = {size}, and" in notes(scenario) for key, size in stated.items())


def test_a_makers_table_holds_its_first_value_below_its_first_load():
    table = [[0.25, 180], [0.5, 172], [0.75, 168], [1.0, 173]]
    coarse = {"absorber_elements": 1, "stripper_elements": 1}
    scenario = VESSEL.replace(plant={"engine_fuel_g_per_kWh": table, **coarse})
    loads = np.array([0, 0.1, 0.6])
    by_hand = 21600 * loads * [180, 180, 170.4] / 3.6e6 * 3.114
    assert pccopt.Simulator(scenario).co2_produced(loads) == pytest.approx(by_hand)
    assert "Under 25 % load" in notes(scenario)
    with pytest.raises(InputError, match="each load a share"):
        VESSEL.replace(plant={"engine_fuel_g_per_kWh": [[25, 180], [100, 173]]})


@pytest.mark.parametrize("name", ["paper", "ship", "vessel", "worn"])
def test_a_bundled_scenario_has_no_ship_and_no_notes(name):
    assert Scenario.load(name).ship is None
    assert scenario_notes(Scenario.load(name)) == []


def test_a_ships_scenario_is_stored_and_sent_whole():
    scenario = Scenario.for_ship(Ship.load("feeder"))
    assert scenario_from(json.loads(scenario.model_dump_json())) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    assert scenario_notes(scenario) == []


def test_an_edited_ship_is_honoured_and_the_sizes_stay(loaded):
    sized = "plant.absorber_height_m = 11\n"
    before, edited = loaded(sized + SHIP), loaded(sized + SHIP.replace("MGO", "methanol"))
    replaced = before.replace(ship=edited.ship)
    assert before.plant.fuel_co2_kg_per_kg == 3.206
    for after in (edited, replaced, before.replace(ship=edited.ship.model_dump())):
        assert (after.plant.fuel_co2_kg_per_kg, after.plant.absorber_height_m) == (1.375, 11)
        assert after.economics == edited.economics != before.economics
    assert replaced.limits == before.limits


def test_a_file_may_name_its_ship(loaded, tmp_path):
    (tmp_path / "hull.toml").write_text(SHIP.replace("ship.", ""), encoding="utf-8")
    assert loaded('ship = "hull.toml"').plant == loaded(SHIP).plant
    assert loaded('ship = "tanker"') == Scenario.for_ship(Ship.load("tanker"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("plant.total_engine_power_kW = 8000", "contradicts .* gives 9000"),
        ("plant.engine_fuel_g_per_kWh = [[0, 200], [1, 200]]", "contradicts"),
        ("economics.credited_share = 0.5", "contradicts"),
        ("changes = [{at_hours = 1, plant = {fuel_co2_kg_per_kg = 3}}]", "is the ship's"),
        ('base = "paper"', 'needs the plant of base = "vessel"'),
        ("ship.deadweight = 5", "ship: unknown key"),
    ],
)
def test_a_key_that_contradicts_the_ship_is_refused(loaded, line, cause):
    with pytest.raises(InputError, match=cause):
        loaded(f"{line}\n{SHIP}")


def test_other_keys_take_the_place_of_the_ships_with_a_note(loaded):
    scenario = loaded(SHIP).replace(plant={"ship_heat_kW": 77}).replace(ship={"name": "other"})
    assert (scenario.name, scenario.plant.ship_heat_kW) == ("other", 77)
    assert "plant.ship_heat_kW = 77 is used in place of the ship's" in notes(scenario)
    with pytest.raises(InputError, match="contradicts"):
        scenario.replace(plant=LNG)
