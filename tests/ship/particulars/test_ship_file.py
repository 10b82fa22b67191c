import re

import numpy as np
import pytest

from pccopt import InputError, Scenario
from pccopt.ship.particulars.ship import EXAMPLES, Ship, example_text
from pccopt.ship.scenario_notes import scenario_notes

from .ships import listed, ship_with

MINIMAL = '[[engines]]\nrole = "main"\nrated_kW = 4500\nfuel = "LNG"\n'
AUXILIARY = '[[engines]]\nrole = "auxiliary"\n'


def load(tmp_path, text):
    path = tmp_path / "mine.toml"
    path.write_text(text, encoding="utf-8")
    return Ship.load(path)


def test_three_keys_make_a_ship_whose_defaults_are_listed(tmp_path):
    ship = load(tmp_path, MINIMAL)
    assert (ship.name, ship.main_power_kW, ship.main_fuel.name) == ("mine", 4500, "LNG")
    for subject in ("cycle", "slip", "consumption", "Auxiliary load", "Boiler", "Price of LNG"):
        assert listed(ship, subject), subject
    assert all(each.value and each.source for each in ship.assumptions())


@pytest.mark.parametrize(
    ("fuel", "is_assumed"), [("HFO", False), ("MGO", False), ("LNG", True), ("methanol", True)]
)
def test_exhaust_data_are_marked_as_assumed_for_lng_and_methanol(fuel, is_assumed):
    found = listed(ship_with(fuel=fuel), "(main): exhaust")
    assert [each.is_assumed for each in found] == [is_assumed] * 2


def test_what_is_stated_is_not_listed_as_a_default():
    stated = {"boiler": {"efficiency": 0.9}, "prices": {"co2_usd_per_t": 80}}
    ship = ship_with(ship=stated, cycle="two-stroke", fuel_g_per_kWh=170, exhaust_kg_per_kWh=8)
    for subject in ("efficiency", "allowance", "cycle", "(main): fuel", "exhaust flow"):
        assert listed(ship_with(), subject)
        assert not listed(ship, subject)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_loads_also_with_its_commented_keys_in_force(name, tmp_path):
    text, ship = example_text(name), Ship.load(name)
    assert load(tmp_path, text) == ship == ship.replace()
    full = load(tmp_path, re.sub(r"(?m)^# (\w+ = |\[\w+\]$)", r"\1", text))
    assert len(full.assumptions()) < len(ship.assumptions())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MINIMAL.replace("4500", "4.5"), "engine 1: rated_kW = 4.5 .* MW, write 4500"),
        (MINIMAL.replace("4500", "4500000"), "engine 1: .* in W, write 4500"),
        (MINIMAL.replace("4500", '"4500 kW"'), "engine 1: rated_kW .* number"),
        (MINIMAL.replace("4500", "nan"), "engine 1: rated_kW .* finite"),
        (MINIMAL.replace("kW", "kw"), "engine 1: unknown key 'rated_kw'; did you mean 'rated_kW'"),
        (MINIMAL.replace("LNG", "lng"), "engine 1: no fuel 'lng'; did you mean 'LNG'"),
        (MINIMAL.replace("LNG", "MDO"), "did you mean 'MGO'"),
        (MINIMAL.replace("LNG", "LPG"), "choose from HFO, VLSFO, MGO, LNG, methanol"),
        (MINIMAL.replace("main", "Main"), "engine 1: role .* did you mean 'main'"),
        (MINIMAL.replace("main", "auxiliary"), "no main engine"),
        (MINIMAL.replace('fuel = "LNG"', ""), "engine 1: fuel is missing"),
        (MINIMAL.replace('role = "main"', ""), "engine 1: role is missing"),
        (MINIMAL.replace("rated_kW = 4500", ""), "engine 1: rated_kW is missing"),
        (MINIMAL.replace("[[engines]]", "[engines]"), "two brackets"),
        (MINIMAL.replace("engines", "engine"), "did you mean 'engines'"),
        (MINIMAL.replace("[[engines]]", ""), r"role belongs to an engine"),
        ('name = "A"', "no main engine"),
        ("", "is empty"),
        ("format = 2\n" + MINIMAL, "format"),
        ('type = "contaner"\n' + MINIMAL, "did you mean 'container'"),
        ('type = "submarine"\n' + MINIMAL, "choose from container"),
        ("deadweight_t = 23.0\n" + MINIMAL, "deadweight_t"),
        ("design_load = 0.8\n" + MINIMAL, "design_speed_kn, which is missing"),
        ("capacity_teu = 900\n" + MINIMAL, "for type = 'container'"),
        (MINIMAL + "deadweight_t = 23000", "engine 1: deadweight_t is a key of the ship"),
        (MINIMAL + "count = 0", "engine 1: count"),
        (MINIMAL + "count = true", "engine 1: count"),
        (MINIMAL.replace("4500", "45000") + "count = 6", "that of each engine"),
        (MINIMAL + "methane_slip_share = 3.1", "0.031 for 3.1 %"),
        (MINIMAL + 'combustion = "diesel"', "choose otto or spark-ignited"),
        (MINIMAL + AUXILIARY + 'fuel = "MGO"\nmethane_slip_share = 0.01', "engine 2: .* on LNG"),
        (MINIMAL + AUXILIARY + "exhaust_kg_per_kWh = 7", "engine 2: .* has no use"),
        (MINIMAL + AUXILIARY + "count = 3", "engine 2: count needs rated_kW"),
        (MINIMAL + AUXILIARY + "rated_kW = 500\n" + AUXILIARY, "engine 3: rated_kW is missing"),
        (MINIMAL + "fuel_g_per_kWh = [[50, 160], [100, 150]]", "0.75 for 75 %"),
        (MINIMAL + "fuel_g_per_kWh = [160, 150]", "pairs of a load and a value"),
        (MINIMAL + "fuel_g_per_kWh = [[0.5, 160], [0.5, 150]]", "0.5 twice"),
        (MINIMAL + "fuel_g_per_kWh = 7400", "give grams of LNG"),
        (MINIMAL.replace("LNG", "methanol") + "fuel_g_per_kWh = 170", "fuel_reference_kJ_per_kg"),
        (MINIMAL + "fuel_reference_kJ_per_kg = 42700", "fuel_g_per_kWh, which is missing"),
        (MINIMAL + "exhaust_temperature_K = 380", "exhaust_temperature_C"),
        (MINIMAL + "exhaust_temperature_C = 650", "exhaust_temperature_K"),
        (MINIMAL + "exhaust_temperature_C = 350\nexhaust_temperature_K = 623", "keep one"),
        (MINIMAL + "exhaust_kg_per_s = [[1.0, 30000]]", "exhaust_kg_per_h"),
        (MINIMAL + "exhaust_kg_per_s = 8", "needs pairs"),
        (MINIMAL + "exhaust_kg_per_kWh = 3.1", "engine 1: .* too little air"),
        (MINIMAL + '[boiler]\nfuel = "coal"', "boiler: no fuel 'coal'"),
        (MINIMAL + "[auxiliary_load]\nsea_kW = 1.2", "too small to be in kW"),
        (MINIMAL + "[prices]\nfuel_usd_per_t = 700", "names the fuel of each price"),
        (MINIMAL + "[prices]\nfuel_usd_per_t = { LNG = 0.7 }", "the price of a tonne"),
        (MINIMAL + "[prices]\nco2_usd_per_t = 90\nco2_eur_per_t = 80", "keep one"),
        ("legs = [{ hours = 1, load = 0.5 }]", "is a route"),
        ('base = "vessel"', "is a scenario"),
    ],
)
def test_a_wrong_file_gets_one_line_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as raised:
        load(tmp_path, text)
    assert "mine.toml" in str(raised.value)
    assert "\n" not in str(raised.value)


def test_a_type_may_have_another_of_its_usual_names():
    names = ("Bulk_Carrier", "tanker", "liquefied gas tanker")
    found = [ship_with(ship={"type": name}).type for name in names]
    assert found == ["bulk carrier", "oil tanker", "gas carrier"]


def test_prices_in_euros_are_converted_at_the_files_rate():
    prices = {"co2_eur_per_t": 80, "disposal_usd_per_t": 0, "fuel_eur_per_t": {"HFO": 400}}
    ship = ship_with(ship={"prices": prices, "finance": {"usd_per_eur": 1.25}})
    assert (ship.co2_price_usd_per_t, ship.disposal_usd_per_t) == (100, 0)
    assert ship.fuel_price_usd_per_t(ship.main_fuel) == 500


def test_load_goes_as_the_cube_of_the_speed():
    ship = ship_with(ship={"design_speed_kn": 20, "design_load": 0.8})
    assert [ship.load_at(each) for each in (0, 10, 20)] == pytest.approx([0, 0.1, 0.8])
    loads = np.random.default_rng(0).uniform(0, 1, 50)
    assert ship.load_at(ship.speed_at(loads)) == pytest.approx(loads)
    assert ship.load_at(ship.speed_at(1.0)) == 1
    with pytest.raises(InputError, match=r"22 kn needs 106%.* at most 21\.54 kn"):
        ship.load_at(22)
    with pytest.raises(InputError, match="from 0 up"):
        ship.load_at(-1)
    with pytest.raises(InputError, match="design_speed_kn"):
        ship_with().load_at(12)


@pytest.mark.parametrize(
    ("prices", "notes"),
    [
        ({"HFO": 500}, []),
        ({"HFO": 500, "LNG": 700}, ["[prices] names LNG, which the ship does not burn."]),
        (
            {"VLSFO": 500},
            [
                "warning: [prices] names VLSFO, which the ship does not burn, and the default "
                "price is used for HFO"
            ],
        ),
    ],
)
def test_the_price_of_a_fuel_that_is_not_burnt_is_noted(prices, notes):
    scenario = Scenario.for_ship(ship_with(ship={"prices": {"fuel_eur_per_t": prices}}))
    assert [note for note in scenario_notes(scenario) if "[prices]" in note] == notes


def test_an_amount_of_finance_in_euros_is_refused_with_its_conversion():
    with pytest.raises(InputError, match="crew_usd_per_year; multiply it by usd_per_eur"):
        ship_with(ship={"finance": {"crew_eur_per_year": 60_000}})
