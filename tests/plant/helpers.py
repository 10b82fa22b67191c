"""Small blocks and host models, for the tests that put a block in a flowsheet."""

import numpy as np
import onnx
import pyomo.environ as pyo
from onnx import helper, numpy_helper
from pyomo.dae import ContinuousSet
from pyomo.util import check_units

import pccopt
from pccopt import blocks

ONE_LAYER = pccopt.PlantParameters(layers=1)
TWO_LAYERS = pccopt.PlantParameters(layers=2)
GAS = {"N2": 0.885, "CO2": 0.055, "H2O": 0.06}
EXHAUST = {"N2": 0.76, "O2": 0.125, "CO2": 0.055, "H2O": 0.06}
LEAN = {"CO2": 0.025, "MEA": 0.11, "H2O": 0.865}
COARSE = pccopt.VesselParameters(absorber_elements=1, stripper_elements=1)
USUAL = {
    "solvent_flow": 30,
    "boiler_fuel": 0.1,
    "treated_share": 0.9,
    "waste_heat_share": 1,
    "load": 0.55,
    "sea_temperature": 303.15,
}
# The components that a host fixes in each block.
PAPER_GIVEN = {
    blocks.Plant: ["solvent_flow", "fuel_flow", "seawater_flow", "load"],
    blocks.CaptureSection: ["gas_inlet", "solvent_flow", "seawater_flow", "reboiler_duty"],
    blocks.Absorber: ["gas_inlet", "liquid_inlet"],
    blocks.Desorber: ["gas_inlet", "liquid_inlet"],
    blocks.Reboiler: ["inlet", "duty"],
    blocks.LeanRichExchanger: ["hot_inlet", "cold_inlet"],
    blocks.SeawaterCooler: ["inlet", "seawater_flow"],
    blocks.MakeUp: ["inlet", "solvent_flow"],
}
VESSEL_GIVEN = {
    blocks.PackedAbsorber: ["gas_inlet", "liquid_inlet"],
    blocks.PackedStripper: ["gas_inlet", "liquid_inlet", "reflux_inlet"],
    blocks.Sump: ["inlet"],
    blocks.KettleReboiler: ["inlet", "waste_heat", "boiler_heat"],
    blocks.Condenser: ["inlet"],
    blocks.CrossExchanger: ["hot_inlet", "cold_inlet"],
    blocks.TrimCooler: ["inlet", "sea_temperature"],
    blocks.MakeUpTank: ["inlet", "solvent_flow"],
    blocks.Quench: ["inlet", "sea_temperature"],
    blocks.Engine: ["load"],
    blocks.Economiser: ["inlet", "waste_heat_share"],
    blocks.Boiler: ["boiler_fuel"],
    blocks.Bypass: ["inlet", "treated_share"],
    blocks.Blower: ["inlet"],
    blocks.Liquefaction: ["inlet"],
    blocks.CO2Tank: ["inlet"],
    blocks.Vessel: list(USUAL),
}


def host(dynamic=False):
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 40)) if dynamic else pyo.Set(initialize=[0])
    return m


def discretise(m, elements=1, points=2):
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=points)


def solve(m):
    results = pyo.SolverFactory("pccopt.ipopt").solve(m)
    pyo.assert_optimal_termination(results)
    return results


def fixed(m):
    return {v.name: v.value for v in m.component_data_objects(pyo.Var) if v.fixed}


def worst_residual(m):
    rows = m.component_data_objects(pyo.Constraint, active=True)
    return max((abs(pyo.value(row.body) - pyo.value(row.upper)) for row in rows), default=0)


def assert_units_consistent_at(block, t):
    """Each rule writes the same expression at every time, so one time shows any fault."""
    for component in block.component_objects((pyo.Constraint, pyo.Expression)):
        for index, entry in component.items():
            if (index[0] if isinstance(index, tuple) else index) == t:
                check_units.assert_units_consistent(entry)


def feed(port, flow, kelvin, pascal, fractions):
    port.flow_mol.fix(flow), port.temperature.fix(kelvin), port.pressure.fix(pascal)
    for (_, name), fraction in port.mole_frac_comp.items():
        fraction.fix(fractions.get(name, 0))


def fed(column, gas=GAS, pascal=103e3):
    feed(column.gas_inlet, 750, 313.15, pascal, gas)
    feed(column.liquid_inlet, 1350, 315, 103e3, LEAN)
    column.initialize()
    return column


def flows(port, t=0):
    names = [name for at, name in port.mole_frac_comp if at == t]
    return {name: pyo.value(port.flow_mol[t] * port.mole_frac_comp[t, name]) for name in names}


def step_response(absorber):
    fed(absorber).fix_initial_state()
    absorber.liquid_inlet.flow_mol.fix(700)
    absorber.initialize()
    solve(absorber)
    return [pyo.value(absorber.capture_rate[t]) for t in absorber.time][1:]


def write_network(path, activation="Tanh", drop=None, **saving):
    random = np.random.default_rng(0)
    shapes = {"w1": (2, 4), "b1": (4,), "w2": (3, 4), "b2": (3,), "w3": (3, 1)}
    weights = [
        numpy_helper.from_array(random.normal(size=s).astype("f"), n)
        for n, s in shapes.items()
        if n != drop
    ]
    nodes = [
        helper.make_node("MatMul", ["x", "w1"], ["a"]),
        helper.make_node("Add", ["b1", "a"], ["b"]),
        helper.make_node(activation, ["b"], ["c"], name="bend"),
        helper.make_node("Gemm", ["c", "w2", "b2"], ["d"], transB=1, alpha=0.5),
        helper.make_node("Sigmoid", ["d"], ["e"]),
        helper.make_node("MatMul", ["e", "w3"], ["y"]),
    ]
    x, y = (
        helper.make_tensor_value_info(n, onnx.TensorProto.FLOAT, [1, k])
        for n, k in (("x", 2), ("y", 1))
    )
    graph = helper.make_graph(nodes, "net", [x], [y], weights)
    onnx.save(
        helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 18)]),
        path,
        **saving,
    )
    return path
