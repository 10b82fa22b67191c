"""Equipment costs against hand calculations, and the properties that sizing relies on."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pccopt
from pccopt.ship.economics import capital, correlations
from pccopt.ship.economics.basis import design_basis
from pccopt.ship.economics.correlations import Correlation

VESSEL = pccopt.Scenario.load("vessel")
SIZES = design_basis(VESSEL).sizes._asdict()
ROWS = [row for row in vars(correlations).values() if isinstance(row, Correlation)]
# The default factors: on land, then marine.
PROCESS, PACKAGE = 3.2 * 1.5, 1.5 * 1.5


def by_name(scenario=VESSEL, **sizes):
    return {item.name: item for item in capital.equipment(scenario, sizes)}


@pytest.mark.parametrize(
    ("row", "si_size", "source_usd"),
    [
        (correlations.STRUCTURED_PACKING, 0.0283168, 285),  # 1 ft³
        (correlations.RANDOM_PACKING, 0.283168, 1000),
        (correlations.MOLECULAR_SIEVE, 0.0283168, 85),
        (correlations.DISTRIBUTOR, 0.92903, 1400),  # 10 ft²
        (correlations.BOILER, 2930.71, 0.416 * 1e7**0.77),  # 1e7 Btu/h
        (correlations.BLOWER, 74.57, math.exp(7.0187 + 0.79 * math.log(100))),  # 100 hp
        (correlations.COMPRESSOR, 224, 137788),
        (correlations.SOLVENT_TANK, 3.8, 3418.8),
    ],
)
def test_a_correlation_gives_its_sources_cost_in_its_sources_unit(row, si_size, source_usd):
    index = {1996: 381.7, 2013: 567.3}[row.year]
    assert row.purchased_usd(si_size, index) == pytest.approx(source_usd, rel=1e-5)
    assert row.purchased_usd(si_size, 800) == pytest.approx(source_usd * 800 / index, rel=1e-5)


def test_a_size_above_the_range_is_shared_among_parallel_units():
    largest_usd = 29000 + 400 * 500**0.9
    assert correlations.KETTLE.purchased_usd(2000, 550.8) == pytest.approx(4 * largest_usd, 1e-5)
    assert "as 4.0 parallel units of 500 m²" in correlations.KETTLE.citation(2000)
    assert "extrapolated below 10 m²" in correlations.KETTLE.citation(5)
    assert correlations.KETTLE.citation(100).endswith("Table 7.2")


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row.name)
def test_every_correlation_is_positive_rising_and_without_a_kink(row):
    sizes = np.geomspace(1e-3, 1e7, 4000)
    costs = np.array([row.purchased_usd(size, 800) for size in sizes])
    assert costs[0] > 0
    elasticity = np.diff(np.log(costs)) / np.diff(np.log(sizes))
    assert elasticity.min() > 0
    assert np.abs(np.diff(elasticity)).max() < 0.02


def test_the_exchanger_by_hand():
    area_m2 = 500 / 2.5
    purchased_usd = (1600 + 210 * area_m2**0.95) * 800 / 550.8
    found = by_name(exchanger_ua_kW_per_K=500)["lean-rich exchanger"]
    assert found.installed_usd == pytest.approx(PROCESS * purchased_usd, rel=1e-4)


def test_the_absorber_by_hand():
    area_m2, wall_m = 13.8544, 0.004 + 0.0084 + 1.25 * 103 * 4.2 / 230e3
    shell_kg = 1.15 * 7900 * wall_m * (math.pi * 4.2 * 12 + 2 * area_m2)
    shell_usd = (17400 + 79 * shell_kg**0.85) * 800 / 550.8
    inside_usd = (285 * 35.3147 * 8 + 2 * 140 * 10.7639) * area_m2 * 800 / 567.3
    found = by_name()["absorber"]
    assert found.installed_usd == pytest.approx(PROCESS * shell_usd + PACKAGE * inside_usd, 1e-5)
    assert found.weight_t == pytest.approx(1.3 * (shell_kg / 1000 + 1.8 * area_m2), rel=1e-5)
    assert found.volume_m3 == pytest.approx(12 * area_m2, rel=1e-5)


def test_the_tanks_by_hand():
    inside_m3 = 1000 / 1.07 / 0.95
    # One cylinder 6 m wide, whose wall takes the hoop stress.
    wall_m, length_m = 2.0 * 6 / (2 * 190), inside_m3 / (math.pi * 9)
    steel_t = 1.15 * 7.9 * math.pi * 6 * length_m * wall_m
    purchased_usd = 1.2 * steel_t / 50 * (10200 + 31 * 50000**0.85) * 800 / 550.8
    found = by_name()["CO2 tanks"]
    assert found.weight_t == pytest.approx(1.3 * steel_t)
    assert found.installed_usd == pytest.approx(PACKAGE * purchased_usd, rel=1e-5)


def test_the_heat_supply_by_hand():
    basis = design_basis(VESSEL)
    # At full load, 8.55 kg/kWh of exhaust cool by 61 K, and the ship keeps 400 kW.
    assert basis.economiser_kW == pytest.approx(21600 * 8.55 / 3600 * 1.05 * 61 - 400)
    assert basis.boiler_kW == pytest.approx(0.2 * 0.825 * 40200)
    assert basis.sizes.liquefaction_kg_per_s == pytest.approx(basis.reboiler_kW / 3700)


def test_the_boiler_is_sized_on_its_own_fuel():
    keys = {"boiler_fuel_heating_value_kJ_per_kg": 19900, "boiler_fuel_co2_kg_per_kg": 1.375}
    assert design_basis(VESSEL.replace(plant=keys)).boiler_kW == pytest.approx(0.2 * 0.825 * 19900)


def test_a_boiler_of_no_size_costs_nothing_and_a_tiny_one_next_to_nothing():
    assert "boiler" not in by_name(VESSEL.replace(limits={"boiler_fuel_kg_per_s": (0, 0)}))
    none, tiny, twice = (
        capital.fixed_annual_usd(VESSEL, {"boiler_fuel_kg_per_s": size}) for size in (0, 1e-7, 2e-7)
    )
    assert 0 < tiny - none < 10
    assert twice - tiny == pytest.approx(tiny - none, rel=1e-3)


def test_a_taller_absorber_needs_a_larger_blower_if_that_follows_the_pressure_drop():
    following = VESSEL.replace(plant={"blower_model": "pressure-drop"})
    for scenario, grows in ((VESSEL, False), (following, True)):
        short, tall = (by_name(scenario, absorber_height_m=m)["blower"] for m in (5, 15))
        assert (tall.installed_usd > short.installed_usd) == grows


@given(st.lists(st.floats(-3, 2.5), min_size=len(SIZES), max_size=len(SIZES)))
def test_the_fixed_cost_rises_smoothly_with_every_size(logarithms):
    sizes = {key: SIZES[key] * math.exp(x) for key, x in zip(SIZES, logarithms, strict=True)}
    middle = capital.fixed_annual_usd(VESSEL, sizes)
    for key, size in sizes.items():
        below, above = (
            capital.fixed_annual_usd(VESSEL, sizes | {key: size * factor})
            for factor in (0.999, 1.001)
        )
        assert below < middle < above
        assert above - middle == pytest.approx(middle - below, rel=0.01)


def test_trial_sizes_cost_what_a_scenario_with_them_does():
    built = VESSEL.replace(
        plant={"absorber_height_m": 11, "stripper_diameter_m": 2.2},
        limits={"tank_t": 300, "boiler_fuel_kg_per_s": (0, 0.05), "liquefaction_kg_per_s": 1.2},
    )
    sizes = {
        "absorber_height_m": 11, "stripper_diameter_m": 2.2, "tank_t": 300,
        "boiler_fuel_kg_per_s": 0.05, "liquefaction_kg_per_s": 1.2,
    }  # fmt: skip
    assert capital.equipment(built) == capital.equipment(VESSEL, sizes)
    assert capital.plant_height_m(built) == 15
    volume_m3 = sum(item.volume_m3 for item in capital.equipment(built))
    assert capital.plant_volume_m3(VESSEL, sizes) == pytest.approx(volume_m3)


def test_equipment_serves_the_largest_limit_of_the_voyage():
    changes = [
        {"at_hours": 1, "limits": {"tank_t": 1500, "absorber_gas_kmol_per_s": 1.4}},
        {"at_hours": 2, "limits": {"tank_t": 200, "boiler_fuel_kg_per_s": [0, 0.3]}},
    ]
    sizes = design_basis(VESSEL.replace(changes=changes)).sizes
    assert (sizes.tank_t, sizes.blower_rated_kmol_per_s) == (1500, 1.4)
    assert sizes.boiler_fuel_kg_per_s == 0.3


@pytest.mark.parametrize(
    ("scenario", "sizes", "message"),
    [
        (pccopt.Scenario.load("paper"), None, "flowsheet vessel"),
        (VESSEL, {"tank": 3}, "tank_t"),
        (VESSEL, {"tank_t": -1}, "0 or more"),
        (VESSEL, {"tank_t": math.nan}, "0 or more"),
    ],
)
def test_what_cannot_be_costed_is_refused(scenario, sizes, message):
    with pytest.raises(pccopt.InputError, match=message):
        capital.fixed_annual_usd(scenario, sizes)
