"""A neural network as the whole discrete-time model, against onnxruntime."""

import itertools

import numpy as np
import onnx
import onnxruntime
import pyomo.environ as pyo
import pytest
import scipy.optimize
from omlt import OmltBlock
from omlt.io import load_onnx_neural_network
from omlt.neuralnet import FullSpaceSmoothNNFormulation, ReducedSpaceSmoothNNFormulation
from onnx import helper, numpy_helper

import pccopt
from tests.system.sampled_models import steps

START, MOVES = [0.8, -0.5], 4


def write_network(path, widths=(3, 6, 5, 2), activation="Tanh"):
    """Seeded dense layers. Returns onnxruntime's function of the inputs."""
    random, nodes, tensors, last = np.random.default_rng(3), [], [], "in"
    for i, shape in enumerate(itertools.pairwise(widths)):
        weights = random.normal(size=shape) / np.sqrt(shape[0])
        for name, values in ((f"w{i}", weights), (f"b{i}", 0.1 * random.normal(size=shape[1]))):
            tensors.append(numpy_helper.from_array(values.astype(np.float32), name))
        nodes.append(helper.make_node("MatMul", [last, f"w{i}"], [f"m{i}"], f"product{i}"))
        nodes.append(helper.make_node("Add", [f"m{i}", f"b{i}"], [last := f"s{i}"], f"sum{i}"))
        if i < len(widths) - 2:
            nodes.append(helper.make_node(activation, [last], [last := f"a{i}"], f"unit{i}"))
    ends = [
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, width])]
        for name, width in (("in", widths[0]), (last, widths[-1]))
    ]
    graph = helper.make_graph(nodes, "step", *ends, tensors)
    opsets = [helper.make_opsetid("", 17)]
    onnx.save(helper.make_model(graph, ir_version=8, opset_imports=opsets), path)
    session = onnxruntime.InferenceSession(str(path))
    return lambda *inputs: session.run(None, {"in": np.float32([inputs])})[0][0].astype(float)


def network_model(path, style, last=2):
    m = pyo.ConcreteModel()
    m.k, m.steps = pyo.RangeSet(0, last), pyo.RangeSet(0, last - 1)
    m.x, m.u = pyo.Var(m.k, [0, 1], initialize=0), pyo.Var(m.k, bounds=(-1, 1), initialize=0)
    for i, start in enumerate(START):
        m.x[0, i].fix(start)
    m.links = pyo.ConstraintList()
    m.net = pyo.Block(m.k) if style in ("network", "backward") else OmltBlock(m.steps)
    for k in m.steps:
        inputs, block = [m.x[k, 0], m.x[k, 1], m.u[k]], m.net[k + (style == "backward")]
        if style in ("network", "backward"):
            block.f = pccopt.blocks.Network(path, inputs)
            block = block.f
        else:
            kinds = {
                "full": FullSpaceSmoothNNFormulation,
                "reduced": ReducedSpaceSmoothNNFormulation,
            }
            block.build_formulation(kinds[style](load_onnx_neural_network(onnx.load(path))))
            for inner, given in zip(block.inputs.values(), inputs, strict=True):
                m.links.add(inner == given)
        for i, output in enumerate(block.outputs.values()):
            m.links.add(m.x[k + 1, i] == output)
    return m


def recursion(step, inputs):
    return np.array([*itertools.accumulate(inputs, lambda x, u: step(*x, u), initial=START)][1:])


@pytest.mark.parametrize(
    ("style", "activation"),
    [
        ("network", "Relu"),
        ("full", "Tanh"),
        *(
            pytest.param(style, "Tanh", marks=pytest.mark.slow)
            for style in ("network", "backward", "reduced")
        ),
    ],
)
@pytest.mark.parametrize("is_fixed", [True, False])
def test_a_network_steps_as_in_onnxruntime(tmp_path, style, activation, is_fixed):
    step = write_network(tmp_path / "f.onnx", activation=activation)
    m, inputs = network_model(tmp_path / "f.onnx", style), [0.3, -1, 1, 0.2, 0.2]
    if not is_fixed:
        m.x.unfix()
    system = pccopt.System(m, m.k, inputs=[m.u])
    assert style == "backward" or system.differential_names == ("x.0", "x.1")
    for run in (system.simulate, system.rollout):
        found = run(system.start, {"u": inputs})
        np.testing.assert_allclose(found[:, :2], recursion(step, inputs), atol=2e-6)


def test_a_single_step_needs_no_index_on_its_network(tmp_path):
    step, m = write_network(tmp_path / "f.onnx", (2, 2, 1)), steps(1)
    m.net = pccopt.blocks.Network(tmp_path / "f.onnx", [m.x[0], m.u[0]])
    m.step = pyo.Constraint(expr=m.x[1] == m.net.outputs[0])
    system = pccopt.System(m, m.k, inputs=[m.u])
    found = system.simulate(system.start, [[0.5], [-1]])[1, 0]
    assert found == pytest.approx(step(*step(1, 0.5), -1)[0], abs=2e-6)


def test_the_names_of_hidden_units_hold_no_address(tmp_path):
    write_network(tmp_path / "f.onnx")
    one, other = (network_model(tmp_path / "f.onnx", "network", last) for last in (1, 3))
    names = [pccopt.System(m, m.k, inputs=[m.u]).state_names for m in (one, other)]
    assert names[0] == names[1]
    assert "net.f.omlt.layer.1.z.0" in names[0]


@pytest.mark.slow
@pytest.mark.parametrize("style", ["network", "full"])
@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [(pccopt.Sqp(), 1e-4), (pccopt.Ipopt("full"), 1e-4), (pccopt.CrossEntropy(seed=0), 1e-2)],
    ids=["sqp", "full", "cross-entropy"],
)
def test_solvers_reach_the_optimum_of_onnxruntime(tmp_path, style, solver, tolerance):
    step = write_network(tmp_path / "f.onnx")
    m = network_model(tmp_path / "f.onnx", style)
    system = pccopt.System(m, m.k, inputs=[m.u])
    controller = pccopt.Controller(
        system,
        cost=lambda m, k: (m.x[k, 0] - 0.3) ** 2 + 0.1 * m.u[k] ** 2,
        moves=MOVES,
        solver=solver,
    )

    def cost(inputs):
        return ((recursion(step, inputs)[:, 0] - 0.3) ** 2).sum() + 0.1 * inputs @ inputs

    best = scipy.optimize.minimize(cost, np.zeros(MOVES), method="Powell", bounds=[(-1, 1)] * MOVES)
    plan = controller.step(system.start).plan
    assert cost(plan.moves[:, 0]) <= best.fun * (1 + tolerance)
    assert best.fun < 0.9 * cost(np.zeros(MOVES))


def test_a_narx_network_starts_from_its_past_outputs(tmp_path):
    step = write_network(tmp_path / "f.onnx", (4, 5, 1))
    m = pyo.ConcreteModel()
    m.k = pyo.RangeSet(0, 4)
    m.y, m.u = pyo.Var(m.k, initialize=0), pyo.Var(m.k, initialize=0.1)
    m.y[0].fix(0.9), m.y[1].fix(-0.4)

    @m.Block(m.k)
    def net(b, k):
        if 1 <= k < 4:
            b.f = pccopt.blocks.Network(
                tmp_path / "f.onnx", [m.y[k], m.y[k - 1], m.u[k], m.u[k - 1]]
            )
            b.step = pyo.Constraint(expr=m.y[k + 1] == b.f.outputs[0])

    system = pccopt.System(m, m.k, inputs=[m.u])
    assert set(system.differential_names) == {"y", "y.lag.1", "u.lag.1"}
    y, u = [0.9, -0.4], [0.1, 1, -1, 0.5]
    for k in range(1, len(u)):
        y.append(step(y[k], y[k - 1], u[k], u[k - 1])[0])
    np.testing.assert_allclose(system.simulate(system.start, {"u": u[1:]})[:, 0], y[2:], atol=2e-6)
