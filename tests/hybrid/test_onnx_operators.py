"""Each operator is read by ONNX's rules, or is refused by name."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from onnx import TensorProto, helper

import pccopt
from pccopt import blocks
from tests.hybrid.onnx_graphs import assert_agrees, branch, embedded, node, write_graph
from tests.plant.helpers import solve

X = np.float32([[0.7, -1.6, 2.4]])
f32 = np.float32


@pytest.fixture
def path(tmp_path):
    return tmp_path / "net.onnx"


@pytest.mark.parametrize(
    "lower, upper", [(-1e20, 1), (-1e7, 1), (2, 1), (0, 1e30), (-np.inf, np.inf), (-3e38, -1e9)]
)
def test_clip_with_distant_or_crossed_bounds(path, lower, upper):
    nodes = [node("Clip", ["x", "a", "b"], ["y"])]
    assert_agrees(write_graph(path, nodes, X, {"a": f32(lower), "b": f32(upper)}), X)


def test_a_bound_for_each_unit_may_be_distant_or_absent(path):
    nodes = [node("Max", ["a", "x"], ["raised"]), node("Min", ["raised", "b", "c"], ["y"])]
    bounds = {"a": f32([-np.inf, -1, -1e20]), "b": f32([0.5, np.inf, 1e15]), "c": f32(2)}
    assert embedded(write_graph(path, nodes, X, bounds), X) == pytest.approx([0.5, -1, 2])


def test_a_clip_holds_for_a_huge_operand(path):
    nodes = [node("Exp", ["x"], ["huge"]), node("Clip", ["huge", "", "b"], ["y"])]
    found = embedded(write_graph(path, nodes, X, {"b": f32(1000)}), [50, 0, 80])
    assert found == pytest.approx([1000, 1, 1000])


FLOORS = {
    "clip": [node("Clip", ["x", "floor"], ["low"])],
    "clip from both sides": [node("Clip", ["x", "floor", "one"], ["low"])],
    "relu": [node("Relu", ["x"], ["r"]), node("Add", ["r", "floor"], ["low"])],
    "in another layer": [node("Max", ["x", "floor"], ["m"]), node("Flatten", ["m"], ["low"])],
}


@pytest.mark.parametrize("floor", FLOORS)
@pytest.mark.parametrize("function", ["Log", "Sqrt", "Reciprocal"])
def test_a_small_floor_is_kept_where_it_matters(path, floor, function):
    nodes, x = [*FLOORS[floor], node(function, ["low"], ["y"])], f32([[0, -1e-6, -3, 1e-7, 0.5]])
    write_graph(path, nodes, x, {"floor": f32(1e-10), "one": f32(1)})
    assert_agrees(path, x, tolerance=1e-6)


@pytest.mark.parametrize("start", [-1.0, 0.0, 1.0])
def test_the_root_of_a_relu_has_finite_derivatives(path, start):
    write_graph(path, [node("Relu", ["x"], ["r"]), node("Sqrt", ["r"], ["y"])], X[:, :1])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start)
    m.net = blocks.Network(path, [m.x])
    m.goal = pyo.Objective(expr=(m.x - 4) ** 2 + (m.net.outputs[0] - 2) ** 2)
    solve(m)
    assert m.x.value == pytest.approx(4)


def test_an_optimum_on_the_kinks_of_a_clip_is_found(path):
    nodes = [node("Clip", ["x", "a", "b"], ["y"])]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=0.3, bounds={0: (-5, 1.5), 1: (-0.5, 5)})
    m.net = blocks.Network(write_graph(path, nodes, X[:, :2], {"a": f32(-1), "b": f32(2)}), m.x)
    y = m.net.outputs
    m.goal = pyo.Objective(expr=y[0] - m.x[0] / 2 - y[1] + m.x[1] / 2)
    solve(m)
    assert [each.value for each in m.x.values()] == pytest.approx([-1, 2], abs=1e-4)


@pytest.mark.parametrize("alpha", [-2.0, 0.5])
def test_celu(path, alpha):
    found = embedded(write_graph(path, [node("Celu", ["x"], ["y"], alpha=alpha)], X), X)
    assert found == pytest.approx([0.7, alpha * math.expm1(-1.6 / alpha), 2.4])


def test_gemm_broadcasts_its_bias_by_shape(path):
    nodes = [node("Reshape", ["x", "shape"], ["square"]), node("Gemm", ["square", "w", "b"], ["y"])]
    constants = {"shape": np.int64([2, 2]), "w": f32(np.eye(2)), "b": f32([[10], [20]])}
    x = f32([[1, 2, 3, 4]])
    assert embedded(write_graph(path, nodes, x, constants), x).tolist() == [11, 12, 23, 24]


def test_a_constant_cast_to_integers_loses_its_fraction(path):
    nodes = [
        node("CastLike", ["c", "count"], ["whole"]),
        node("CastLike", ["whole", "x"], ["real"]),
        node("Add", ["x", "real"], ["y"]),
    ]
    assert_agrees(write_graph(path, nodes, X, {"c": X, "count": np.int64(1)}), X)


@pytest.mark.parametrize("batch", [2, 5, 1000])
def test_a_fixed_batch_keeps_its_axis_under_squeeze(path, batch):
    nodes = [
        node("Reshape", ["x", "shape"], ["deep"]),
        node("Squeeze", ["deep"], ["square"]),
        node("Gather", ["square", "second"], ["pair"], axis=1),
        node("Sub", ["ones", "pair"], ["y"]),
    ]
    constants = {"shape": [batch, 2, 2, 1], "second": 1, "ones": np.ones((batch, 2), "f")}
    write_graph(path, nodes, np.zeros((batch, 4), "f"), constants)
    assert embedded(path, [1, 2, 3, 4]).tolist() == [-2, -3]


def test_the_batch_may_end_on_another_axis(path):
    write_graph(path, [node("Transpose", ["x"], ["y"])], np.zeros((3, 3), "f"))
    assert embedded(path, [1, 2, 3]).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "nodes, said",
    [
        ([node("Transpose", ["x"], ["t"]), node("MatMul", ["t", "c"], ["y"])], "mixes the rows"),
        ([node("Add", ["x", "c"], ["y"])], "not all the same function"),
    ],
)
def test_the_rows_of_a_batch_must_be_independent_and_alike(path, nodes, said):
    write_graph(path, nodes, np.zeros((2, 2), "f"), {"c": f32([[1, 2], [3, 4]])})
    with pytest.raises(pccopt.InputError, match=said):
        blocks.Network(path, [0, 0])


def function(name, nodes, **options):
    opsets = [helper.make_opsetid("", 18), helper.make_opsetid("own", 1)]
    return helper.make_function("own", name, ["a"], ["b"], nodes, opsets, **options)


def call(name, source, target, **attributes):
    return node(name, [source], [target], domain="own", **attributes)


def test_a_local_function_is_followed_with_its_attributes(path):
    leaky = node("LeakyRelu", ["a"], ["b"])
    leaky.attribute.add(name="alpha", ref_attr_name="slope", type=helper.AttributeProto.FLOAT)
    own = function("Tanh", [leaky], attribute_protos=[helper.make_attribute("slope", 0.5)])
    nodes = [call("Tanh", "x", "once"), call("Tanh", "once", "y", slope=0.25)]
    found = embedded(write_graph(path, nodes, X, functions=[own]), X)
    assert found == pytest.approx([0.7, -0.2, 2.4])


def test_a_branch_on_a_constant_is_followed(path):
    branches = {
        "then_branch": branch([node("Neg", ["x"], ["a"])], "a"),
        "else_branch": branch([node("Tanh", ["x"], ["b"])], "b"),
    }
    write_graph(path, [node("If", ["c"], ["y"], **branches)], X, {"c": np.bool_(False)})
    assert embedded(path, X) == pytest.approx(np.tanh(X[0]))


NOISE = node("RandomUniform", [], ["noise"], shape=[1])
PASS = node("Identity", ["x"], ["y"])
DOUBLING = [function("f0", [node("Neg", ["a"], ["b"])])] + [
    function(f"f{i + 1}", [call(f"f{i}", "a", "m"), call(f"f{i}", "m", "b")]) for i in range(40)
]
CONSTANTS = {
    "one": f32([1, 1, 1]), "half": f32(0.5), "yes": np.bool_(True), "count": np.int64(1),
    "huge": np.int64([10**6, 10**6]), "far": np.int64(10**12), "zero": np.int64(0),
    "column": np.ones((10**4, 1), "f"), "row": np.ones((1, 10**4), "f"),
    "deep": np.int64([10**6, 10**6, 3]), "pads": np.int64([0, 10**12]),
}  # fmt: skip
NORMALISED = ["x", "one", "one", "one", "one"]
UNUSED_NOISE = {
    "then_branch": branch([node("Neg", ["x"], ["a"])], "a"),
    "else_branch": branch([NOISE], "noise"),
}


@pytest.mark.parametrize(
    "nodes, options, said",
    [
        ([NOISE, node("Add", ["x", "noise"], ["y"])], {}, "RandomUniform.*not supported"),
        ([node("If", ["yes"], ["y"], **UNUSED_NOISE)], {}, "RandomUniform.*not supported"),
        ([PASS], {"functions": [function("f", [NOISE])]}, "RandomUniform.*not supported"),
        ([node("Loop", ["far", "yes"], [], body=branch([], "a")), PASS], {}, "Loop.*not supported"),
        ([call("Tanh", "x", "y")], {}, r"own\.Tanh.*not supported"),
        ([call("f", "x", "y")], {"functions": [function("f", [call("f", "a", "b")])]}, "itself"),
        ([call("f40", "x", "y")], {"functions": DOUBLING}, "more than 20000 nodes"),
        ([node("Dropout", ["x", "half", "yes"], ["y"])], {}, "training mode"),
        ([node("Dropout", ["one", "half", "yes"], ["a"]), PASS], {}, "training mode"),
        ([node("BatchNormalization", NORMALISED, list("yabcd"))], {"opset": 9}, "training mode"),
        ([node("CastLike", ["x", "count"], ["y"])], {}, "rounds to int64"),
        ([node("Cast", ["x"], ["y"], to=TensorProto.FLOAT16)], {}, "rounds to float16"),
        ([node("Greater", ["x", "half"], ["y"])], {}, "makes a step"),
        ([node("Add", ["x", "one"], ["y"], broadcast=1, axis=0)], {"opset": 6}, "along an axis"),
        ([node("Tanh", ["x"], ["y"], alpha=2.0)], {}, "attribute 'alpha'"),
        ([node("Div", ["count", "zero"], ["a"]), PASS], {}, "by zero"),
        ([node("ConstantOfShape", ["huge"], ["a"]), PASS], {}, "too large"),
        ([node("Range", ["zero", "far", "count"], ["a"]), PASS], {}, "too large"),
        ([node("Tile", ["row", "huge"], ["a"]), PASS], {}, "too large"),
        ([node("Pad", ["one", "pads"], ["a"]), PASS], {}, "too large"),
        ([node("Mul", ["column", "row"], ["a"]), PASS], {}, "too large"),
        ([node("MatMul", ["column", "row"], ["a"]), PASS], {}, "too large"),
        ([node("Expand", ["x", "deep"], ["y"])], {}, "too large"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(path, nodes, options, said):
    write_graph(path, nodes, X, CONSTANTS, **options)
    with pytest.raises(pccopt.InputError, match=said):
        blocks.Network(path, [0, 0, 0])


@pytest.mark.parametrize(
    "kind, operands, count", [("Max", 2, 30), ("Relu", 1, 60), ("Tanh", 1, 1200)]
)
def test_a_long_formula_is_split_into_layers(path, kind, operands, count):
    names = ["x", *map(str, range(count)), "y"]
    nodes = [node(kind, [a] * operands, [b]) for a, b in itertools.pairwise(names)]
    assert_agrees(write_graph(path, nodes, X[:, :1]), X[:, :1], tolerance=1e-4)


@pytest.mark.parametrize(
    "nodes, opset",
    [
        ([node("PRelu", ["x", "slope"], ["y"])], 18),
        ([node("HardSwish", ["x"], ["y"])], 18),
        ([node("HardSigmoid", ["x"], ["y"], alpha=0.4, beta=0.3)], 18),
        ([node("ReduceMean", ["x", "last"], ["y"], keepdims=0)], 18),
        ([node("ReduceSum", ["x"], ["y"], axes=[1])], 11),
    ],
)
@pytest.mark.parametrize("batch", [1, 3])
def test_further_activations_and_reductions(path, nodes, opset, batch):
    x = np.tile(f32([0.7, -1.6, 3.4, -4]), (batch, 1))
    constants = {"slope": f32([0.1, 0.2, 0.3, -0.4]), "last": np.int64([-1])}
    assert_agrees(write_graph(path, nodes, x, constants, opset=opset), x)


def test_a_mean_over_the_batch_is_refused(path):
    x = np.tile(X, (2, 1))
    write_graph(path, [node("ReduceMean", ["x"], ["y"], axes=[0])], x, opset=11)
    with pytest.raises(pccopt.InputError, match="rows"):
        embedded(path, x[0])


@pytest.mark.parametrize("kink", [node("Relu", ["d"], ["y"]), node("Max", ["d", "floor"], ["y"])])
def test_a_kink_in_a_small_quantity_is_rounded_in_its_units(path, kink):
    x, units = f32([[2, 3, -1]]), f32([1e-9, 1, 1e-5])
    nodes = [node("Mul", ["x", "units"], ["d"]), kink]
    write_graph(path, nodes, x, {"units": units, "floor": f32(0)})
    assert embedded(path, x) / units == pytest.approx([2, 3, 0], abs=1e-6)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=2, bounds=(1, 3))
    m.network = blocks.Network(path, [m.x, 3, -1])
    m.cost = pyo.Objective(expr=(1e9 * m.network.outputs[0] - 1.5) ** 2)
    solve(m)
    assert m.x.value == pytest.approx(1.5, rel=1e-3)
