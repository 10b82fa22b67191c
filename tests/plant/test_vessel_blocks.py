import runpy
from pathlib import Path

import pyomo.environ as pyo
import pytest
from idaes.core.util.model_statistics import degrees_of_freedom
from pyomo.network import Arc

import pccopt
from pccopt import blocks
from tests.plant.helpers import (
    COARSE,
    USUAL,
    VESSEL_GIVEN,
    assert_units_consistent_at,
    discretise,
    fixed,
    host,
    solve,
    worst_residual,
)


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("kind", VESSEL_GIVEN)
def test_each_block_stands_alone(kind, dynamic):
    m = host(dynamic)
    m.unit = kind(m.time, COARSE)
    m = m.clone()
    if dynamic:
        discretise(m, points=1 if kind is blocks.Vessel else 2)
    for name in VESSEL_GIVEN[kind]:
        m.unit.component(name).fix()
    before = fixed(m)
    m.unit.initialize()
    assert fixed(m) == before
    if dynamic:
        m.unit.fix_initial_state()
    assert degrees_of_freedom(m) == 0 and worst_residual(m) < 1e-6
    assert all(v in v.parent_block().scaling_factor for v in m.component_data_objects(pyo.Var))
    # A dynamic balance contains the steady one. The plant's derivatives are those of its units.
    if dynamic != (kind is blocks.Vessel):
        assert_units_consistent_at(m, m.time.last())


def simulated(**plant):
    simulator = pccopt.Simulator(pccopt.Scenario.load("vessel").replace(plant=plant))
    row = list(USUAL.values())
    return simulator.quantities(simulator.steady_state(row), row)["co2_stored_kg_per_s"][0]


@pytest.mark.slow
def test_a_loop_of_arcs_is_the_plant():
    m = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/vessel_loop.py"))["m"]
    assert degrees_of_freedom(m) == 0
    expected = simulated(absorber_beds=2, absorber_intercoolers=1, absorber_elements=3)
    assert m.tank.inflow[0].value == pytest.approx(expected, rel=1e-5)


def test_the_packed_absorbers_capture_is_what_its_ports_show():
    m = host()
    m.bed = bed = blocks.PackedAbsorber(m.time, COARSE)
    bed.gas_inlet.fix(), bed.liquid_inlet.fix()
    bed.initialize()
    entering, leaving = (
        pyo.value(port.flow_mol[0] * port.mole_frac_comp[0, "CO2"])
        for port in (bed.gas_inlet, bed.gas_outlet)
    )
    assert pyo.value(bed.capture_rate[0]) == pytest.approx(1 - leaving / entering, rel=1e-4)


def test_a_host_can_size_the_absorber():
    m = host()
    m.plant = blocks.Vessel(m.time, COARSE)
    for name, number in USUAL.items():
        m.plant.component(name).fix(number)
    m.plant.initialize()
    wanted = simulated(absorber_elements=1, stripper_elements=1, absorber_height_m=9)
    m.plant.absorber.height.unfix()
    m.wanted = pyo.Constraint(expr=m.plant.co2_stored[0] == wanted)
    solve(m)
    assert m.plant.absorber.height.value == pytest.approx(9, rel=1e-3)


@pytest.mark.slow
def test_a_bed_keeps_its_liquid_when_the_flow_rises():
    m = host(dynamic=True)
    m.bed, m.sump = blocks.PackedAbsorber(m.time, COARSE), blocks.Sump(m.time, COARSE)
    m.down = Arc(source=m.bed.liquid_outlet, destination=m.sump.inlet)
    discretise(m, 4)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    m.bed.gas_inlet.fix()
    m.bed.liquid_inlet.fix()
    for unit in (m.bed, m.sump):
        unit.initialize()
        unit.fix_initial_state()
    for flow in m.bed.liquid_inlet.flow_mol.values():
        flow.fix(1.3 * flow.value)
    for unit in (m.bed, m.sump):
        unit.initialize()
    solve(m)

    def amine(port, t):
        return pyo.value(port.flow_mol[t] * port.mole_frac_comp[t, "MEA"]) / 1e3

    def gain(t):
        left = amine(m.bed.liquid_outlet, t) + amine(m.bed.gas_outlet, t)
        return amine(m.bed.liquid_inlet, t) + amine(m.bed.gas_inlet, t) - left

    held = [pyo.value(sum(each.moles["MEA"] for each in m.bed.held(t))) for t in (0, 40)]
    times = list(m.time)[1:]
    gained = sum(
        7.5 * gain(t) + 2.5 * gain(u) for t, u in zip(times[::2], times[1::2], strict=True)
    )
    assert held[1] - held[0] == pytest.approx(gained, rel=1e-3) and gained > 1
