"""The heat that the vessel's metal stores and its columns lose, against sums by hand."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.incidence_analysis import IncidenceGraphInterface

import pccopt
from pccopt import blocks
from tests.plant import helpers

SOLVENT_ONLY = pccopt.Scenario.load("vessel").replace(
    plant={"absorber_elements": 1, "stripper_elements": 1}
)
METAL = SOLVENT_ONLY.replace(plant={"thermal_model": "metal"})
INSULATED = {"absorber_heat_loss_W_per_m2_K": 0, "stripper_heat_loss_W_per_m2_K": 0}
SAILING, IN_PORT = [30, 0.1, 0.9, 1, 0.55, 303.15], [0, 0, 0, 0, 0, 303.15]
WITH_METAL = [
    blocks.PackedAbsorber, blocks.PackedStripper, blocks.KettleReboiler, blocks.CrossExchanger,
]  # fmt: skip


def steady(scenario):
    return pccopt.steady_state(scenario, 0.55, SAILING[:4]).values


def test_metal_changes_no_steady_state():
    insulated, plain = steady(METAL.replace(plant=INSULATED)), steady(SOLVENT_ONLY)
    for key in ("co2_stored_kg_per_s", "reboiler_temperature_K", "lean_loading"):
        assert insulated[key] == pytest.approx(plain[key], rel=1e-6)


def test_a_column_loses_heat_by_its_area_and_temperature():
    plant = pccopt.Simulator(METAL)
    state = plant.steady_state(SAILING)
    found = plant.quantities(state, SAILING)
    cells = [state[plant.index(f"absorber.liquid_temperature.{n}")] for n in (1, 2, 3)]
    mean_K = np.average(cells, weights=[5, 8, 5])  # Gauss's weights
    lost_kW = 0.010 * math.pi * 4.2 * 8 * (mean_K - 300)
    assert found["absorber_heat_loss_kW"][0] == pytest.approx(lost_kW)
    hottest_kW = 0.0015 * math.pi * 1.9 * 6.5 * (found["reboiler_temperature_K"][0] - 300)
    assert 0.8 * hottest_kW < found["stripper_heat_loss_kW"][0] < hottest_kW
    assert found["co2_stored_kg_per_s"][0] < steady(SOLVENT_ONLY)["co2_stored_kg_per_s"]


def test_the_balances_close_through_a_stop_and_a_restart():
    plant, rows = pccopt.Simulator(METAL), [IN_PORT] * 6 + [SAILING] * 4
    found = plant.quantities(plant.rollout(plant.steady_state(SAILING), rows), rows)
    for name in ("carbon", "water", "amine", "energy"):
        assert found[f"{name}_balance_error"].max() < 1e-8


def fixed_at_guesses(kind, parameters, dynamic=True):
    m = helpers.host(dynamic)
    m.unit = kind(m.time, parameters)
    for name in helpers.VESSEL_GIVEN[kind]:
        m.unit.component(name).fix()
    return m


def mean_delay_s(system, rows, output):
    """The first moment of the response to a step from the first row to the second."""
    start = system.steady_state(rows[0])
    later = np.tile(rows[1], (400, 1))
    response = system.value(output, np.vstack([start, system.simulate(start, later)]), rows[0])
    remaining = (response[-1] - response) / (response[-1] - response[0])
    return np.trapezoid(remaining, dx=system.sample)


def test_a_thermal_front_crosses_a_bed_in_its_heat_capacity_over_the_flows():
    m = fixed_at_guesses(blocks.PackedAbsorber, METAL.plant.replace(**INSULATED))
    bed = m.unit
    helpers.feed(bed.gas_inlet, 0.01, 313.15, 103e3, {"N2": 0.93, "H2O": 0.07})
    helpers.feed(bed.liquid_inlet, 1350, 313.15, 103e3, helpers.LEAN)
    bed.liquid_inlet.temperature.unfix()
    system = pccopt.System(
        m, m.time, inputs=[bed.liquid_inlet.temperature], sample=5, fixed_scales=True
    )
    delay_s = mean_delay_s(system, [[313.15], [313.25]], bed.liquid_outlet.temperature)

    volume_m3, kJ_per_kmol_K = math.pi / 4 * 4.2**2 * 8, 0.11 * 180 + 0.865 * 75.6
    holdup = system.steady_state([313.2])[system.index("unit.holdup.1")]
    liquid = holdup * volume_m3 * kJ_per_kmol_K / (0.11 * 0.0611 + 0.865 * 0.01777)
    wall_m = 0.004 + 0.002 * 4.2 + 1.25 * 103 * 4.2 / (2 * 115e3)
    steel = 0.5 * (200 * volume_m3 + 1.15 * 7900 * wall_m * math.pi * 4.2 * 8)
    assert delay_s == pytest.approx((liquid + steel) / (1.35 * kJ_per_kmol_K), rel=0.01)


def test_the_exchanger_delays_its_outlet_by_half_its_heat_capacity():
    m = fixed_at_guesses(blocks.CrossExchanger, METAL.plant)
    helpers.feed(m.unit.cold_inlet, 1350, 315, 103e3, helpers.LEAN)
    m.unit.hot_inlet.temperature.unfix()
    system = pccopt.System(m, m.time, inputs=[m.unit.hot_inlet.temperature], sample=2)
    delay_s = mean_delay_s(system, [[380], [390]], m.unit.cold_outlet.temperature)
    flow_kW_per_K = 1.35 * (0.11 * 180 + 0.865 * 75.6)
    assert delay_s == pytest.approx(5.5 * 1800 / 2 / flow_kW_per_K, rel=0.01)


def test_a_cold_reboiler_warms_at_its_duty_over_the_heat_capacity_of_solvent_and_steel():
    m = fixed_at_guesses(blocks.KettleReboiler, METAL.plant.replace(reboiler_heat_loss_kW_per_K=0))
    kettle = m.unit
    kettle.inlet.flow_mol.fix(0), kettle.waste_heat.fix(0), kettle.boiler_heat.fix(1000)
    system = pccopt.System(m, m.time, sample=60)
    start = system.state({"unit.temperature": 320, "unit.level": 0.9})
    rise_K = system.simulate(start, [[]])[0, system.index("unit.temperature")] - 320
    assert 1000 * 60 / rise_K == pytest.approx(0.9 * 8000 * 3.82 + 0.5 * 1.5 * 8000, rel=0.01)


@pytest.mark.parametrize("kind", WITH_METAL)
def test_blocks_with_metal_have_consistent_units_and_need_nothing_more_fixed(kind):
    m = fixed_at_guesses(kind, METAL.plant, dynamic=False)
    helpers.assert_units_consistent_at(m.unit, 0)
    graph = IncidenceGraphInterface(m)
    assert len(graph.variables) == len(graph.constraints)
    m.unit.initialize()
    assert helpers.worst_residual(m) < 1e-6


def test_a_dynamic_exchanger_with_metal_is_square_once_its_initial_state_is_fixed():
    m = fixed_at_guesses(blocks.CrossExchanger, METAL.plant)
    helpers.discretise(m)
    for name in helpers.VESSEL_GIVEN[blocks.CrossExchanger]:
        m.unit.component(name).fix()
    m.unit.initialize()
    m.unit.fix_initial_state()
    graph = IncidenceGraphInterface(m)
    assert len(graph.variables) == len(graph.constraints)
    assert pyo.value(m.unit.cold_outlet.temperature[40]) == pytest.approx(
        pyo.value(m.unit.rich_temperature[40])
    )


@pytest.mark.parametrize("key", ["packing_metal_kg_per_m3", "stripper_heat_loss_W_per_m2_K"])
def test_a_key_of_the_metal_is_refused_without_its_model(key):
    with pytest.raises(
        pccopt.InputError, match=f'{key} has no effect unless thermal_model = "metal"'
    ):
        SOLVENT_ONLY.replace(plant={key: 3.0})
    with pytest.raises(pccopt.InputError, match="has no effect"):
        pccopt.PhysicalModel.exact(SOLVENT_ONLY).parameter_range(key)


def test_only_a_ships_scenario_has_metal():
    assert "thermal_model" not in pccopt.Scenario.load("vessel").model_dump()["plant"]
    assert pccopt.Scenario.for_ship(pccopt.Ship.load("feeder")).plant.thermal_model == "metal"
