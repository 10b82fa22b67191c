import numpy as np
import onnxruntime
import pyomo.environ as pyo
import pytest
from idaes.core.util.model_statistics import degrees_of_freedom
from pyomo.network import Arc
from pyomo.util.check_units import assert_units_consistent

import pccopt
from pccopt import blocks
from tests.plant.helpers import (
    ONE_LAYER,
    PAPER_GIVEN,
    TWO_LAYERS,
    assert_units_consistent_at,
    discretise,
    fixed,
    host,
    solve,
    worst_residual,
    write_network,
)


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("kind", PAPER_GIVEN)
def test_each_block_is_square_and_consistent_and_initialises(kind, dynamic):
    # A flowsheet's columns are tested alone, with two layers and two collocation points.
    is_flowsheet = kind in (blocks.Plant, blocks.CaptureSection)
    m = host(dynamic)
    m.outer = pyo.Block()
    m.outer.unit = kind(m.time, ONE_LAYER if is_flowsheet else TWO_LAYERS)
    m = m.clone()
    unit = m.outer.unit
    if dynamic:
        discretise(m, points=1 if is_flowsheet else 2)
    for name in PAPER_GIVEN[kind]:
        unit.component(name).fix()
    before = fixed(m)
    unit.initialize()
    assert fixed(m) == before and worst_residual(m) < 1e-6
    if dynamic:
        unit.fix_initial_state()
        assert_units_consistent_at(m, m.time.last())  # a steady balance is a part of these
    assert degrees_of_freedom(m) == 0
    assert all(v in v.parent_block().scaling_factor for v in m.component_data_objects(pyo.Var))
    if kind not in (blocks.SeawaterCooler, blocks.MakeUp):
        solve(m)


def test_two_plants_in_one_model_match_the_simulator(paper, ship):
    m = host()
    for scenario in (paper, ship):
        plant = blocks.Plant(m.time, scenario.plant, economics=scenario.economics)
        m.add_component(scenario.name, plant)
        for name, number in zip(PAPER_GIVEN[blocks.Plant], (0.03, 0.2, 0.04, 0.5), strict=True):
            plant.component(name).fix(number)
        plant.initialize()
    solve(m)
    for scenario in (paper, ship):
        expected = pccopt.steady_state(scenario, 0.5, [0.03, 0.2, 0.04]).values
        assert pyo.value(m.component(scenario.name).cost_rate[0]) == pytest.approx(
            expected["cost_usd_per_s"], abs=1e-7
        )


@pytest.mark.slow
def test_pyomos_collocation_is_the_kernels(paper):
    m = host(dynamic=True)
    m.plant = blocks.Plant(m.time)
    discretise(m, 2)
    for name, number in zip(PAPER_GIVEN[blocks.Plant], (0.03, 0.2, 0.03, 0.55), strict=True):
        m.plant.component(name).fix(number)
    m.plant.initialize()
    m.plant.fix_initial_state()
    start = [each.variable.value for each in m.plant.unknowns(0)]
    m.plant.load.fix(0.7)
    m.plant.initialize()
    solve(m)
    expected = pccopt.PhysicalModel.exact(paper, points=2).rollout(start, [0.03, 0.2, 0.03, 0.7])[0]
    assert [each.variable.value for each in m.plant.unknowns(40)] == pytest.approx(
        expected, rel=1e-5, abs=1e-10
    )


@pytest.mark.parametrize("expand_first", [True, False])
@pytest.mark.slow
def test_units_joined_by_arcs_conserve_every_species(expand_first):
    m = host(dynamic=True)
    m.desorber, m.reboiler = blocks.Desorber(m.time, TWO_LAYERS), blocks.Reboiler(m.time)
    m.down = Arc(source=m.desorber.liquid_outlet, destination=m.reboiler.inlet)
    m.up = Arc(source=m.reboiler.gas_outlet, destination=m.desorber.gas_inlet)
    steps = [pyo.TransformationFactory("network.expand_arcs").apply_to, discretise]
    for step in steps if expand_first else steps[::-1]:
        step(m)
    m.desorber.liquid_inlet.fix()
    m.reboiler.duty.fix(9000)
    for unit in (m.reboiler, m.desorber) * 3:
        unit.initialize()
    assert_units_consistent(m)
    for unit in (m.desorber, m.reboiler):
        for unknown in unit.unknowns(0):
            if unknown.differential:
                unknown.derivative.fix(0)
    assert degrees_of_freedom(m) == 0
    solve(m)
    for species in ("CO2", "MEA", "H2O"):
        fed, *left = (
            pyo.value(port.flow_mol[40] * port.mole_frac_comp[40, species])
            for port in (m.desorber.liquid_inlet, m.desorber.gas_outlet, m.reboiler.liquid_outlet)
        )
        assert fed == pytest.approx(sum(left), rel=1e-6)


@pytest.mark.parametrize(
    "name", ["absorber.height", "absorber.diameter", "exchanger.ua", "solvent_strength"]
)
def test_a_design_quantity_can_be_freed(ship, name):
    m = host()
    m.plant = blocks.Plant(m.time, ship.plant.replace(layers=1))
    for given, number in zip(PAPER_GIVEN[blocks.Plant], (0.03, 0.0, 0.04, 0.55), strict=True):
        m.plant.component(given).fix(number)
    design = m.plant.find_component(name)
    wanted = 0.9 * design.value
    design.fix(wanted)
    m.plant.initialize()
    m.same = pyo.Constraint(
        expr=100 * m.plant.capture_rate[0] == pyo.value(100 * m.plant.capture_rate[0])
    )
    design.fix(wanted / 0.9)
    m.plant.initialize()
    design.unfix()
    solve(m)
    assert design.value == pytest.approx(wanted, rel=1e-4)


def test_an_independent_solver_agrees_on_the_nl_file(tmp_path, pounce):
    m = host()
    m.plant = blocks.Plant(m.time)
    for name in PAPER_GIVEN[blocks.Plant]:
        m.plant.component(name).fix()
    m.plant.initialize()
    m.plant.solvent_flow.unfix()
    m.plant.solvent_flow[0].bounds = (0.02, 0.04)
    m.cost = pyo.Objective(expr=1e3 * m.plant.cost_rate[0])
    m.write(str(tmp_path / "plant.nl"), io_options={"symbolic_solver_labels": True})
    theirs = dict(
        zip(
            (tmp_path / "plant.col").read_text().split(),
            pounce(tmp_path / "plant.nl").primals,
            strict=True,
        )
    )
    solve(m)
    assert 0.021 < m.plant.solvent_flow[0].value < 0.039
    assert {name: m.find_component(name).value for name in theirs} == pytest.approx(
        theirs, rel=1e-5, abs=1e-9
    )


def test_a_narrow_column_warns_of_flooding():
    m = host()
    m.absorber = blocks.Absorber(m.time, TWO_LAYERS.replace(absorber_diameter_m=2.5))
    with pytest.warns(pccopt.RangeWarning, match="flooding"):
        m.absorber.initialize()


@pytest.mark.parametrize("activation", ["Tanh", "Relu", "Softplus"])
def test_a_users_network_embeds_from_a_forward_pass(tmp_path, activation):
    path, m = write_network(tmp_path / "net.onnx", activation), pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize={0: 0.3, 1: -0.8})
    m.net = blocks.Network(path, m.x)
    assert worst_residual(m) < 1e-9
    m.x.fix(1.5)
    solve(m)
    expected = onnxruntime.InferenceSession(path).run(None, {"x": np.full((1, 2), 1.5, "f")})[0]
    assert pyo.value(m.net.outputs[0]) == pytest.approx(expected.item(), abs=1e-5)


def test_a_bad_network_is_refused_by_name(tmp_path):
    external = {"save_as_external_data": True, "location": "net.data", "size_threshold": 0}
    for options, inputs, message in (
        ({"activation": "Softmax"}, 2, "'bend' \\(Softmax\\) is not supported"),
        ({}, 3, "takes 2 inputs, not 3"),
        ({"drop": "w2"}, 2, "weights 'w2'.*missing"),
        (external, 2, "weights 'w1'.*missing from net.data"),
    ):
        path = write_network(tmp_path / "net.onnx", **options)
        (tmp_path / "net.data").unlink(missing_ok=True)
        with pytest.raises(pccopt.InputError, match=message):
            blocks.Network(path, [0.0] * inputs)


@pytest.mark.slow
def test_a_hybrid_trajectory_starts_feasible(small, state, jumps):
    m = pyo.ConcreteModel()
    m.plant = blocks.Trajectory(small, state, jumps[2:4])
    m = m.clone()
    assert degrees_of_freedom(m) == 0 and worst_residual(m) < 1e-6
    assert_units_consistent(m)
    expected = small.quantities(small.rollout(state, jumps[2:4]), jumps[2:4])[
        "co2_released_kg_per_s"
    ]
    assert [pyo.value(m.plant.co2_released[k]) for k in (0, 1)] == pytest.approx(expected)
