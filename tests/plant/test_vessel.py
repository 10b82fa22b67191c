"""The `vessel` plant, simulated by IDAS."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pccopt
from pccopt.plant.vessel import mesh

VESSEL = pccopt.Scenario.load("vessel")
USUAL = [30, 0.1, 0.9, 1, 0.55, 303.15]
OFF = [0, 0, 0, 0, 0, 303.15]
RANGES = [(4, 40), (0, 0.2), (0, 1), (0, 1), (0, 1), (278, 305)]
BALANCES = [f"{name}_balance_error" for name in ("carbon", "water", "amine", "energy")]
CO2_KG_PER_KMOL = 44.01


@pytest.fixture(scope="module")
def plant():
    return pccopt.Simulator(VESSEL)


@functools.cache
def steady_state(plant, *row):
    return plant.steady_state(row)


def steady(plant, row):
    return {k: v[0] for k, v in plant.quantities(steady_state(plant, *row), row).items()}


def assert_sound(plant, states, rows):
    found = plant.quantities(states, rows)
    assert max(found[name].max() for name in BALANCES) < 1e-6
    amounts = [any(part in n for part in ("solute", "holdup", "flow")) for n in plant.state_names]
    assert np.atleast_2d(states)[:, amounts].min() > -1e-12
    return found


def test_the_file_has_the_defaults_of_the_classes():
    assert type(VESSEL)(imperfect=VESSEL.imperfect) == VESSEL
    assert VESSEL.plant == pccopt.VesselParameters()


@pytest.mark.parametrize(
    ("row", "expected"),
    [  # from a prototype in CasADi, written apart from pccopt, on the refined chemistry
        ([30, 0.1, 0.9, 1, 0.55], [5061, 1.273, 0.804, 932, 0.281, 0.477, 390.9]),
        ([10, 0, 0.35, 1, 0.55], [1745, 0.464, 0.414, 294, 0.298, 0.512, 390.1]),
        ([35, 0.16, 0.7, 1, 0.8], [7149, 1.671, 0.971, 1196, 0.211, 0.432, 393.5]),
        ([8, 0, 0.8, 1, 0.2], [712, 0.185, 0.163, 128, 0.409, 0.516, 381.6]),
    ],
)
def test_steady_values_are_those_of_an_independent_prototype(row, expected):
    changes = {"chemistry": "refined", "absorber_elements": 2, "stripper_elements": 1}
    found = steady(pccopt.Simulator(VESSEL.replace(plant=changes)), [*row, 303.15])
    flows = ("reboiler_duty_kW", "co2_stored_kg_per_s", "net_co2_avoided_kg_per_s")
    names = (*flows, "electric_power_kW", "lean_loading", "rich_loading")
    assert [found[name] for name in names] == pytest.approx(expected[:-1], rel=0.05)
    assert found["reboiler_temperature_K"] == pytest.approx(expected[-1], abs=0.7)


def test_the_ships_side_by_hand(plant):
    load, found = 0.55, steady(plant, USUAL)
    power = 21600 * load / 3600
    fuel = power * 0.175 * (0.455 * load**2 - 0.710 * load + 1.280)
    exhaust = power * 8.55 * (1.15 + 0.31 * load - 0.83 * load**2 + 0.37 * load**3)
    waste = exhaust * 1.05 * (650.15 - 413 * load + 262 * load**2 - 438.15) - 400
    extra = 0.1 + found["electric_power_kW"] * 0.195 / 3600
    assert found["co2_produced_kg_per_s"] == pytest.approx(3.114 * fuel, rel=1e-4)
    assert found["reboiler_duty_kW"] == pytest.approx(waste + 0.825 * 4020, rel=1e-4)
    stored = found["co2_stored_kg_per_s"]
    assert found["net_co2_avoided_kg_per_s"] == pytest.approx(stored - 3.114 * extra)
    assert stored == pytest.approx(found["co2_produced_kg_per_s"] - found["co2_released_kg_per_s"])
    carried = 30 * 0.3 / 61.08 * (found["rich_loading"] - found["lean_loading"]) * CO2_KG_PER_KMOL
    assert stored == pytest.approx(carried, rel=2e-3)


@pytest.mark.study
def test_doubling_the_nodes_moves_little(plant):
    finer = {
        f"{c}_elements": 2 * getattr(VESSEL.plant, f"{c}_elements") for c in VESSEL.plant.columns
    }
    fine = pccopt.Simulator(VESSEL.replace(plant=finer))
    # The last two are a lightly heated stripper, and a temperature front in mid-absorber.
    for row in (USUAL, [8, 0, 0.8, 1, 0.2, 303.15], [22, 0.0515, 0.678, 0.579, 0.2125, 286.9]):
        ours, theirs = steady(plant, row), steady(fine, row)
        missed = abs(ours["co2_stored_kg_per_s"] - theirs["co2_stored_kg_per_s"])
        assert 0 < 100 * missed / ours["co2_produced_kg_per_s"] < 0.3
        assert ours["lean_loading"] == pytest.approx(theirs["lean_loading"], abs=0.003)


def test_the_mesh_follows_exponential_decay_to_high_order():
    def error(count):
        weights, rate, inflow = mesh.gauss_rule(3)[1] / count, 2.0, 1.0
        for _ in range(count):
            faces = np.array(mesh._face_weights(3))
            entering = np.vstack([np.eye(1, 4), faces[:-1]])
            balance = entering - faces - np.column_stack([np.zeros(3), np.diag(rate * weights)])
            nodes = np.linalg.solve(balance[:, 1:], -balance[:, 0] * inflow)
            inflow = mesh.leaving(list(nodes), 2, lambda: 0, 0)
        return abs(inflow - np.exp(-rate))

    assert error(4) < error(2) / 25 < 1e-5


def test_it_settles_at_the_corners_of_the_box(plant):
    corners = list(itertools.product(*RANGES[:5], [303.15]))
    rows = np.array(corners[::3] + corners[-1:])
    assert_sound(plant, np.array([plant.steady_state(row) for row in rows]), rows)


@settings(max_examples=4)
@given(st.lists(st.tuples(*(st.floats(*each) for each in RANGES)), min_size=5, max_size=5))
def test_balances_close_and_nothing_turns_negative_after_any_jumps(plant, rows):
    assert_sound(plant, plant.rollout(plant.steady_state(rows[0]), rows), rows)


def test_the_overall_balance_sees_a_state_that_does_not_balance(plant):
    state = steady_state(plant, *USUAL).copy()
    state[plant.index("absorber.relative_flow.CO2.1")] *= 1.1
    assert plant.quantities(state, USUAL)["carbon_balance_error"][0] > 1e-3


def test_a_shutdown_a_cold_day_and_a_restart(plant):
    start, rows = steady_state(plant, *USUAL), np.array([OFF] * 288 + [USUAL] * 96)
    found = assert_sound(plant, plant.rollout(start, rows), rows)
    assert found["reboiler_temperature_K"][287] == pytest.approx(300, abs=3)
    assert np.ptp(found["tank_t"][24:288]) < 1e-3
    before = steady(plant, USUAL)["co2_stored_kg_per_s"]
    assert found["co2_stored_kg_per_s"][-1] == pytest.approx(before, rel=0.01)


@pytest.mark.slow
def test_the_tank_gets_what_the_gas_lost():
    """Between two steady states of one kind, by quadrature of the flows alone."""
    plant = pccopt.Simulator(VESSEL.replace(sample_s=30.0))
    perturbed = [30, 0.11, *USUAL[2:]]
    rows = np.array([perturbed] * 40 + [USUAL] * 1400)
    found = plant.quantities(plant.rollout(plant.steady_state(USUAL), rows), rows)
    lost_t = 0.03 * (found["co2_produced_kg_per_s"] - found["co2_released_kg_per_s"]).sum()
    unperturbed_t = 0.03 * len(rows) * steady(plant, USUAL)["co2_stored_kg_per_s"]
    assert found["tank_t"][-1] - unperturbed_t == pytest.approx(lost_t - unperturbed_t, rel=0.03)
    assert lost_t - unperturbed_t > 0.05


def test_a_step_in_heat_settles_in_about_an_hour(plant):
    more = [30, 0.12, *USUAL[2:]]
    released = plant.quantities(
        plant.rollout(steady_state(plant, *USUAL), [more] * 36), [more] * 36
    )
    before, after = (steady(plant, row)["co2_released_kg_per_s"] for row in (USUAL, more))
    gone = (released["co2_released_kg_per_s"] - before) / (after - before)
    assert gone[0] < 0.3 and gone[17] > 0.9


def test_a_cold_front_in_the_stripper_is_crossed(plant):
    hot = [5.4, 0.12, 0.06, 0.75, 0.06, 285]
    rows = [[40, *hot[1:]]] * 2 + [[5, 0, 0.76, 0.29, 0.35, 285]] * 2
    assert_sound(plant, plant.rollout(plant.steady_state(hot), rows), rows)


@pytest.mark.study
def test_two_beds_are_one_until_an_intercooler_stands_between(plant):
    stacked = VESSEL.replace(plant={"absorber_beds": 2, "absorber_elements": 3})
    cooled = stacked.replace(plant={"absorber_intercoolers": 1})
    stacked, cooled = map(pccopt.Simulator, (stacked, cooled))
    one, two, three = (steady(each, USUAL) for each in (plant, stacked, cooled))
    assert two["co2_stored_kg_per_s"] == pytest.approx(one["co2_stored_kg_per_s"], rel=2e-3)
    below = "absorber.liquid_temperature.10"
    warm_K, cool_K = (each.steady_state(USUAL)[each.index(below)] for each in (stacked, cooled))
    assert cool_K < warm_K - 2 and max(three[name] for name in BALANCES) < 1e-6


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("absorber_diameter_m", 1.5),
        ("stripper_diameter_m", 0.5),
        ("condenser_temperature_K", 400),
        ("exhaust_temperature_K", [[0.6, 520], [1, 500]]),
        ("engine_fuel_g_per_kWh", [[0, 200], [0.9, 180]]),
        ("engine_fuel_g_per_kWh", [[0, 200], [0.6, 180], [0.5, 180], [1, 180]]),
        ("exhaust_kg_per_kWh", [[0, 9000], [1, 8000]]),
        ("absorber_intercoolers", 1),
        ("tank_start_t", 2000),
    ],
)
def test_an_impossible_design_is_refused_by_its_key(key, value):
    with pytest.raises(pccopt.InputError, match=key):
        VESSEL.replace(plant={key: value})


def test_a_users_curve_is_followed():
    curve = [[0, 200], [0.5, 160], [1, 180]]
    coarse = {"absorber_elements": 1, "stripper_elements": 1}
    plant = pccopt.Simulator(VESSEL.replace(plant={"engine_fuel_g_per_kWh": curve, **coarse}))
    loads = np.array([0.1, 0.5, 0.8, 1])
    expected = 3.114 * 21.6 * loads * np.interp(loads, *np.transpose(curve)) / 3600
    assert plant.co2_produced(loads) == pytest.approx(expected)
