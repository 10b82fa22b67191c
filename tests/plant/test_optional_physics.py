"""The physics and prices of `vessel` that a key switches on, against sums by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pccopt
from pccopt.plant.economics import StorageEconomics
from pccopt.plant.extra_fuel import extra_fuel
from pccopt.plant.vessel import blocks

COARSE = {"absorber_elements": 1, "stripper_elements": 1}
VESSEL = pccopt.Scenario.load("vessel").replace(plant=COARSE)
ALL_ON = VESSEL.replace(
    plant={
        "blower_model": "pressure-drop",
        "duct_loss_kPa": 2.0,
        "other_co2_kg_per_s": [[0, 0.3], [0.2, 0.2], [1, 0.2]],
        "boiler_fuel_co2_kg_per_kg": 1.375,
        "boiler_fuel_heating_value_kJ_per_kg": 19900,
        "generator_fuel_co2_kg_per_kg": 3.206,
    },
    economics={
        "boiler_fuel_price_usd_per_kg": 0.45,
        "generator_fuel_price_usd_per_kg": 0.8,
        "credited_share": 0.6,
        "surrendered_share": 0.7,
        "priced_share": 0.5,
    },
    limits={"liquefaction_kg_per_s": 0.3},
)
INPUTS = [30, 0.1, 0.9, 1]


def steady(scenario, load=0.55, inputs=INPUTS):
    return pccopt.steady_state(scenario, load, inputs).values


@pytest.fixture(scope="module")
def found():
    return steady(ALL_ON)


def test_the_blowers_power_is_volume_flow_times_rise_over_efficiency(found):
    gas = found["absorber_gas_kmol_per_s"]
    m3_per_s = gas * 8.314 * (303.15 + 10) / 103.0
    rise_kPa = found["absorber_pressure_drop_kPa"] + 2.0 * (gas / 1.1) ** 2
    assert found["blower_pressure_rise_kPa"] == pytest.approx(rise_kPa)
    assert found["blower_power_kW"] == pytest.approx(m3_per_s * rise_kPa / 0.75, rel=1e-3)


@pytest.mark.parametrize(
    ("key", "sign"),
    [("absorber_height_m", 1), ("absorber_diameter_m", -1), ("blower_rated_kmol_per_s", -1)],
)
def test_the_blowers_power_follows_the_sizes_in_the_same_equations(found, key, sign):
    larger = ALL_ON.replace(plant={key: 1.2 * getattr(ALL_ON.plant, key)})
    assert pccopt.Simulator(larger).equations is pccopt.Simulator(ALL_ON).equations
    assert sign * (steady(larger)["blower_power_kW"] - found["blower_power_kW"]) > 3


def test_each_fuel_has_its_own_heat_co2_and_price(found):
    generators = 195e-3 * found["electric_power_kW"] / 3600
    co2, stored = 1.375 * 0.1 + 3.206 * generators, found["co2_stored_kg_per_s"]
    assert found["extra_fuel_kg_per_s"] == pytest.approx(0.1 + generators)
    assert found["auxiliary_co2_kg_per_s"] == pytest.approx(co2)
    assert found["net_co2_avoided_kg_per_s"] == pytest.approx(stored - co2)
    running = 0.45 * 0.1 + 0.8 * generators + 0.044 * stored
    assert found["running_cost_usd_per_s"] == pytest.approx(running)
    unfired = steady(ALL_ON, inputs=[30, 0, 0.9, 1])["reboiler_duty_kW"]
    assert found["reboiler_duty_kW"] - unfired == pytest.approx(0.825 * 19900 * 0.1)


@pytest.mark.parametrize(
    "scenario", [ALL_ON, VESSEL.replace(economics={"credited_share": 0.0})], ids=["all", "alone"]
)
def test_only_the_credited_share_of_what_is_stored_saves_allowances(scenario):
    found, economics = steady(scenario), scenario.economics
    price = 0.1 * economics.priced_share * economics.surrendered_share
    emitted = found["co2_produced_kg_per_s"] + found["auxiliary_co2_kg_per_s"]
    allowances = price * (emitted - economics.credited_share * found["co2_stored_kg_per_s"])
    assert found["cost_usd_per_s"] == pytest.approx(found["running_cost_usd_per_s"] + allowances)


@pytest.mark.slow
def test_a_released_bundle_takes_the_new_prices_and_limits():
    scenario = pccopt.Scenario.load("worn").replace(
        economics={"credited_share": 0.0}, limits={"liquefaction_kg_per_s": 0.3}
    )
    model = pccopt.HybridModel.load("worn")
    found = pccopt.steady_state(scenario, 0.55, INPUTS, model=model).values
    allowances = 0.1 * (found["co2_produced_kg_per_s"] + found["auxiliary_co2_kg_per_s"])
    assert found["cost_usd_per_s"] == pytest.approx(found["running_cost_usd_per_s"] + allowances)
    excess = found["co2_stored_kg_per_s"] - 0.3
    assert found["excess_liquefaction_kg_per_s"] == pytest.approx(excess)


def test_other_co2_is_produced_and_released_at_sea_and_in_port(found):
    main = 21600 * 0.55 * 179.749e-3 / 3600 * 3.114
    assert found["main_engine_co2_kg_per_s"] == pytest.approx(main)
    assert found["co2_produced_kg_per_s"] == pytest.approx(main + 0.2)
    left = found["co2_produced_kg_per_s"] - found["co2_stored_kg_per_s"]
    assert found["co2_released_kg_per_s"] == pytest.approx(left, rel=1e-3)
    assert found["carbon_balance_error"] < 1e-6
    in_port = steady(ALL_ON.replace(limits={"capture_target": 0.5}), 0, [4, 0, 0, 0])
    assert in_port["co2_produced_kg_per_s"] == pytest.approx(0.3)
    assert in_port["co2_released_kg_per_s"] == pytest.approx(0.3)
    assert in_port["capture_shortfall"] == 0


def test_the_capture_target_is_a_share_of_the_main_engines_co2():
    found = steady(ALL_ON.replace(limits={"capture_target": 0.9}))
    share = found["co2_stored_kg_per_s"] / found["main_engine_co2_kg_per_s"]
    assert found["capture_shortfall"] == pytest.approx(0.9 - share, abs=1e-3)


def test_storing_more_than_the_liquefier_can_is_reported():
    found = pccopt.steady_state(ALL_ON, 0.55, INPUTS)
    excess = found.values["co2_stored_kg_per_s"] - 0.3
    assert found.values["excess_liquefaction_kg_per_s"] == pytest.approx(excess)
    assert any("liquefaction" in text for text in found.unmet)


def test_a_scenario_without_the_keys_has_none_of_their_columns(found):
    assert found.keys() - steady(VESSEL).keys() == {
        "main_engine_co2_kg_per_s", "equivalent_fuel_kg_per_s", "blower_pressure_rise_kPa",
        "blower_power_kW", "excess_liquefaction_kg_per_s",
    }  # fmt: skip


def test_a_plan_keeps_to_the_liquefier_and_has_the_plants_own_accounts():
    plan = pccopt.plan_voyage(ALL_ON, 0.55, hours=1, co2_price_usd_per_t=3000)
    row = {name: column[0] for name, column in plan.timeline.items()}
    assert row["co2_stored_kg_per_s"] == pytest.approx(0.3, rel=1e-4)
    found = steady(plan.scenario, inputs=[row[key] for key in ALL_ON.conditions.input_keys])
    for name in ("extra_fuel_kg_per_s", "net_co2_avoided_kg_per_s", "cost_usd_per_s"):
        assert row[name] == pytest.approx(found[name], rel=1e-3)


@pytest.mark.slow
def test_the_economic_mpc_keeps_to_the_liquefier():
    dear = ALL_ON.replace(
        plant={"absorber_elements": 6, "stripper_elements": 3},
        economics={"co2_price_usd_per_kg": 1.0},
    )
    assert steady(dear, inputs=None)["co2_stored_kg_per_s"] == pytest.approx(0.3, abs=2e-3)


factors, prices, flows = st.floats(1, 3.7), st.floats(0, 2), st.floats(0, 1)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.tuples(factors, factors), st.tuples(prices, prices), st.tuples(flows, flows))
def test_equivalent_fuel_gives_back_the_mass_and_cost_of_any_two_fuels(co2, price, burnt):
    plant = ALL_ON.plant.replace(
        boiler_fuel_co2_kg_per_kg=co2[0], generator_fuel_co2_kg_per_kg=co2[1]
    )
    economics = StorageEconomics(
        boiler_fuel_price_usd_per_kg=price[0], generator_fuel_price_usd_per_kg=price[1]
    )
    equivalent = np.dot(co2, burnt) / 3.114
    assert extra_fuel(plant, equivalent, burnt[0]) == pytest.approx(sum(burnt))
    cost = np.dot(economics.extra_fuel_prices(plant), (equivalent, burnt[0]))
    assert cost == pytest.approx(np.dot(price, burnt))


def test_another_fuel_price_moves_the_others_in_proportion():
    assert ALL_ON.economics.keys_for_fuel_price(1.2) == pytest.approx(
        {
            "fuel_price_usd_per_kg": 1.2,
            "boiler_fuel_price_usd_per_kg": 0.9,
            "generator_fuel_price_usd_per_kg": 1.6,
        }
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"plant": {"duct_loss_kPa": 1}}, 'duct_loss_kPa has no effect unless .*"pressure-drop"'),
        ({"plant": {"blower_model": "pressure-drop", "blower_rise_kPa": 3}}, "blower_rise_kPa"),
        ({"plant": {"boiler_fuel_co2_kg_per_kg": 2.75}}, "boiler_fuel_heating_value_kJ_per_kg"),
        ({"plant": {"other_co2_kg_per_s": [[0, -1], [1, 0]]}}, "other_co2_kg_per_s is -1"),
        ({"changes": [{"at_hours": 1, "limits": {"liquefaction_kg_per_s": 1}}]}, "under .limits."),
    ],
)
def test_a_key_that_cannot_take_effect_is_refused(changes, cause):
    with pytest.raises(pccopt.InputError, match=cause):
        VESSEL.replace(**changes)


def test_a_blower_on_its_own_has_no_packing_to_follow():
    model = pyo.ConcreteModel()
    model.time = pyo.Set(initialize=[0])
    with pytest.raises(pccopt.InputError, match="needs the absorber"):
        blocks.Blower(model.time, ALL_ON.plant)
