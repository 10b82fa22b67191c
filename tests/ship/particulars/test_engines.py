import numpy as np
import pytest

from pccopt import InputError
from pccopt.ship.fuels import FUELS
from pccopt.ship.particulars import exhaust
from pccopt.ship.particulars.makers_tables import value_at
from pccopt.ship.particulars.plant_keys import ship_keys
from pccopt.ship.particulars.ship_types import TYPES

from .ships import listed, ship_with

AT_75_PERCENT = 0.455 * 0.75**2 - 0.71 * 0.75 + 1.28


def plant_at(ship, key, load):
    return value_at(ship_keys(ship)["plant"][key], load)


def co2_kg_per_h(ship, load):
    plant = ship_keys(ship)["plant"]
    burnt = plant["total_engine_power_kW"] * load * plant_at(ship, "engine_fuel_g_per_kWh", load)
    return burnt / 1000 * plant["fuel_co2_kg_per_kg"]


@pytest.mark.parametrize(
    ("engine", "g_per_kWh", "factor"),
    [
        ({"fuel": "HFO"}, 175, 3.114),
        ({"fuel": "HFO", "cycle": "four-stroke"}, 185, 3.114),
        ({"fuel": "VLSFO"}, 175 * 40.2 / 41.2, 3.151),
        ({"fuel": "MGO"}, 165, 3.206),
        ({"fuel": "methanol"}, 350, 1.375),
        ({"fuel": "LNG", "cycle": "four-stroke"}, 156, 2.75 * 0.969),
        ({"fuel": "LNG", "cycle": "four-stroke", "methane_slip_share": 0}, 156, 2.75),
        ({"fuel": "LNG"}, 148 + 0.8 * 42.7 / 49.1, 2.75 * 0.983),
        ({"fuel": "LNG", "combustion": "diesel"}, 135 + 6 * 42.7 / 49.1, 2.75 * 0.998),
        ({"fuel": "HFO", "ship": {"year_built": 2000}}, 185, 3.114),
        ({"fuel": "HFO", "ship": {"year_built": 1983}}, 205, 3.114),
    ],
)
def test_main_engine_co2_is_power_times_consumption_times_the_factor(engine, g_per_kWh, factor):
    by_hand = 2 * 10000 * 0.75 * g_per_kWh * AT_75_PERCENT / 1000 * factor
    assert co2_kg_per_h(ship_with(count=2, **engine), 0.75) == pytest.approx(by_hand)


def test_a_makers_tables_stand_as_given_and_are_held_below_their_first_load():
    ship = ship_with(
        count=2,
        fuel_g_per_kWh=[[1.1, 180], [0.75, 168], [0.25, 182], [0.9, 170]],
        exhaust_kg_per_h=[[0.5, 45000], [1.0, 80000]],
        exhaust_temperature_C=[[0.25, 230], [0.85, 240]],
    )
    fuel = plant_at(ship, "engine_fuel_g_per_kWh", [0.1, 0.25, 0.5, 1.0])
    assert fuel == pytest.approx([182, 182, 175, 175])
    assert plant_at(ship, "exhaust_kg_per_kWh", [0.5, 1.0]) == pytest.approx([9, 8])
    assert plant_at(ship, "exhaust_temperature_K", [0, 1]) == pytest.approx([503.15, 513.15])
    assert listed(ship, "fuel consumption below 25% load")
    assert listed(ship, "exhaust temperature below 25% and above 85% load")


def test_a_table_for_another_heating_value_keeps_its_efficiency():
    ship = ship_with(fuel="methanol", fuel_g_per_kWh=170, fuel_reference_kJ_per_kg=42700)
    assert plant_at(ship, "engine_fuel_g_per_kWh", 0.6) * 19900 == pytest.approx(170 * 42700)


def test_the_exhausts_of_two_engines_add_and_mix():
    small = {"role": "main", "rated_kW": 2000, "fuel": "MGO"}
    small |= {"exhaust_kg_per_kWh": 5, "exhaust_temperature_K": 680}
    ship = ship_with(small, exhaust_kg_per_kWh=8, exhaust_temperature_K=500)
    assert plant_at(ship, "exhaust_kg_per_kWh", 0.6) * 12000 == pytest.approx(80000 + 10000)
    assert plant_at(ship, "exhaust_temperature_K", 0.6) == pytest.approx((8 * 500 + 680) / 9)


@pytest.mark.parametrize("seed", range(10))
def test_any_main_engines_together_make_the_co2_that_they_make_apart(seed):
    random = np.random.default_rng(seed)
    engines = [
        {
            "role": "main",
            "rated_kW": float(random.uniform(500, 15000)),
            "count": int(random.integers(1, 4)),
            "fuel": str(random.choice(list(FUELS))),
            "cycle": str(random.choice(["two-stroke", "four-stroke"])),
        }
        for _ in range(3)
    ]
    heating_value = FUELS[engines[0]["fuel"]].heating_value_kJ_per_kg
    engines[0]["fuel_g_per_kWh"] = [
        [x, random.uniform(7e6, 9e6) / heating_value] for x in (0.33, 1)
    ]
    loads = random.uniform(0, 1, 20)
    apart = sum(co2_kg_per_h(ship_with(**each), loads) for each in engines)
    assert co2_kg_per_h(ship_with(*engines[1:], **engines[0]), loads) == pytest.approx(apart)


@pytest.mark.parametrize(("fuel", "kg_per_kmol"), [("LNG", 16.043), ("methanol", 32.042)])
def test_a_kmol_of_methane_or_methanol_burns_to_one_of_co2_and_two_of_water(fuel, kg_per_kmol):
    slip = {"methane_slip_share": 0.1} if fuel == "LNG" else {}
    ship = ship_with(fuel=fuel, fuel_g_per_kWh=300, exhaust_kg_per_kWh=8, **slip)
    gases = exhaust.exhaust_kmol_per_h(ship.main_engines[0], 1.0)
    burnt_kmol = 3000 / kg_per_kmol * (0.9 if slip else 1)
    air_kmol = (80000 - 3000) / 28.86
    oxygen_kmol = 2 if fuel == "LNG" else 1.5
    assert gases["CO2"] == pytest.approx(burnt_kmol, rel=0.005)
    assert gases["H2O"] - 0.0095 * air_kmol == pytest.approx(2 * burnt_kmol, rel=0.01)
    assert 0.2075 * air_kmol - gases["O2"] == pytest.approx(oxygen_kmol * burnt_kmol, rel=0.01)
    assert gases["CH4"] * 16.043 == pytest.approx(300 if slip else 0)


@pytest.mark.parametrize("fuel", FUELS)
def test_the_exhausts_gases_weigh_as_much_as_its_flow(fuel):
    engines = ship_with(fuel=fuel, exhaust_kg_per_kWh=8).main_engines
    kmol_per_h = sum(exhaust.exhaust_kmol_per_h(engines[0], 0.75).values())
    molar_mass = exhaust.composition(engines).molar_mass_kg_per_kmol
    assert kmol_per_h * molar_mass == pytest.approx(8 * 7500, rel=1e-5)


def test_emissions_in_port_and_at_sea_follow_the_type_and_each_consumers_fuel():
    feeder = {"type": "container", "deadweight_t": 23000, "boiler": {"fuel": "HFO"}}
    ship = ship_with({"role": "auxiliary", "fuel": "MGO"}, fuel="LNG", ship=feeder)
    by_hand = [a * 185 * 3.206 + b * 340 * 3.114 for a, b in ((820, 340), (1750, 310), (900, 0))]
    assert plant_at(ship, "other_co2_kg_per_s", [0, 0.1, 0.6]) * 3.6e6 == pytest.approx(by_hand)
    assert "1,917 TEU" in listed(ship, "Size")[0].value
    larger = ship.replace(capacity_teu=3200)
    assert larger.generators.demand_kW["sea"] == 1400
    assert not listed(larger, "Size")


def test_stated_loads_replace_the_usual_ones_and_a_boilers_is_heat():
    stated = {"auxiliary_load": {"berth_kW": 600}, "boiler": {"berth_kW": 2000, "efficiency": 0.8}}
    ship = ship_with(ship=stated | {"type": "tug"})
    by_hand = (600 * 0.195 / 3600 + 2000 / 0.8 / 40200) * 3.114
    assert plant_at(ship, "other_co2_kg_per_s", 0) == pytest.approx(by_hand)
    assert ship.generators.demand_kW["sea"] == 80


@pytest.mark.parametrize("kind", [None, *TYPES])
def test_a_ship_of_any_type_emits_at_berth_though_its_size_is_unknown(kind):
    assert plant_at(ship_with(ship={"type": kind}), "other_co2_kg_per_s", 0) > 0


def test_a_cruise_ships_tonnage_is_estimated_from_its_deadweight():
    ship = ship_with(ship={"type": "cruise", "deadweight_t": 7000})
    assert "70,000 GT" in listed(ship, "Size")[0].value
    assert ship.generators.demand_kW["sea"] == 11500
    assert ship.gross_tonnage is None


def test_the_auxiliary_engines_rating_bounds_a_default_and_refuses_a_stated_load():
    generators = {"role": "auxiliary", "rated_kW": 500, "count": 3}
    ship = ship_with(generators, ship={"type": "container", "capacity_teu": 1500})
    assert ship.generators.demand_kW == {"berth": 820, "manoeuvring": 0.85 * 1500, "sea": 900}
    assert "1,750 kW manoeuvring" in listed(ship, "as rated")[0].source
    with pytest.raises(InputError, match="sea_kW = 1600 is more than the 1500 kW"):
        ship.replace(auxiliary_load={"sea_kW": 1600})


def test_as_few_generators_run_as_can_and_their_table_is_read_at_their_load():
    generators = {"role": "auxiliary", "rated_kW": 1000, "count": 3}
    generators["fuel_g_per_kWh"] = [[0.5, 220], [0.8, 190]]
    loads = {"berth_kW": 800, "manoeuvring_kW": 0, "sea_kW": 1000}
    (fuel,) = ship_with(generators, ship={"auxiliary_load": loads}).generators.fuel_kg_per_s
    by_hand = {"berth": 800 * 190 / 3.6e6, "manoeuvring": 0, "sea": 1000 * 220 / 3.6e6}
    assert fuel == pytest.approx(by_hand)
