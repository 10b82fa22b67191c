"""Networks as people export them, against onnxruntime."""

import warnings

import numpy as np
import onnx
import onnxruntime
import pyomo.environ as pyo
import pytest
import scipy.optimize
import scipy.special
import torch
from onnx import helper, numpy_helper
from skl2onnx import to_onnx
from sklearn.compose import ColumnTransformer
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, RobustScaler, StandardScaler
from torch import nn

import pccopt
from pccopt import blocks
from pccopt.hybrid.activations import evaluate, on_arrays
from tests.plant.helpers import solve, worst_residual


def assert_agrees(path, width=3):
    """At a forward pass, and after a solve has moved the inputs."""
    session, random = onnxruntime.InferenceSession(path), np.random.default_rng(0)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(width), initialize=0.1)
    m.net = blocks.Network(path, m.x)
    for move, spread in ((m.net.initialize, 30), (m.net.initialize, 1), (lambda: solve(m), 1)):
        point, given = spread * random.normal(size=width), {}
        for variable, number in zip(m.x.values(), point, strict=True):
            variable.fix(number)
        move()
        for each in session.get_inputs():
            shape = [size if isinstance(size, int) else 1 for size in each.shape]
            row = shape[1:] or shape
            taken, point = np.split(point, [np.prod(row)])
            given[each.name] = np.broadcast_to(taken.reshape(row), shape).astype("f")
        count = len(m.net.outputs)
        expected = np.concatenate([each.ravel() for each in session.run(None, given)])[:count]
        assert list(map(pyo.value, m.net.outputs.values())) == pytest.approx(
            expected, rel=2e-5, abs=2e-5
        )
        assert worst_residual(m) < 1e-7


class Everything(nn.Module):
    """Scaling, casts, reshapes, a normalisation, skips of three kinds, and two heads."""

    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.tensor([1.0, -2.0, 3.0]))
        self.first, self.norm = nn.Linear(3, 4), nn.BatchNorm1d(4)
        self.norm.running_mean.normal_(), self.norm.running_var.uniform_(0.5, 2)
        self.inner, self.head, self.other = nn.Linear(4, 4), nn.Linear(7, 2), nn.Linear(2, 1)

    def forward(self, x):
        x = ((x.double() - self.mean) / 3).float()
        hidden = self.norm(self.first(x))
        hidden = hidden + torch.tanh(hidden)
        hidden = hidden + nn.functional.silu(
            self.inner(hidden.view(x.size(0), 2, 2).transpose(1, 2).flatten(1))
        )
        joined = self.head(torch.cat([hidden, x], dim=1)) * 4 + 1
        return torch.stack([joined[:, 0], -torch.exp(self.other(x[:, 1:]) / 99).squeeze(1)], dim=1)


class Activations(nn.Module):
    def __init__(self):
        super().__init__()
        self.kinds = nn.ModuleList(
            [
                nn.Softplus(), nn.Softplus(beta=2), nn.SiLU(), nn.GELU(), nn.GELU("tanh"), nn.ELU(),
                nn.ELU(0.5), nn.SELU(), nn.CELU(2), nn.Mish(), nn.Sigmoid(), nn.Softsign(),
                nn.ReLU(), nn.LeakyReLU(0.1), nn.ReLU6(),
            ]
        )  # fmt: skip
        self.layers = nn.ModuleList(nn.Linear(3, 2) for _ in self.kinds)

    def forward(self, x):
        return torch.cat(
            [kind(layer(x)) for kind, layer in zip(self.kinds, self.layers, strict=True)], -1
        )


def exported(module, path, example, **options):
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(module.eval(), example, path, verbose=False, **options)
    return path


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"opset_version": 18},
        {"dynamo": False},
        {"dynamo": False, "opset_version": 13, "input_names": ["x"], "dynamic_axes": {"x": [0]}},
    ],
)
@pytest.mark.parametrize("kind, batch", [(Everything, 5), (Activations, 1)])
@pytest.mark.slow
def test_torch(tmp_path, kind, batch, options):
    torch.manual_seed(0)
    assert_agrees(exported(kind(), tmp_path / "net.onnx", (torch.zeros(batch, 3),), **options))


def test_torch_without_a_batch_axis(tmp_path):
    module = nn.Sequential(nn.Linear(3, 1), nn.Tanh(), nn.Dropout(), nn.Linear(1, 2, bias=False))
    assert_agrees(exported(module, tmp_path / "net.onnx", (torch.zeros(3),), dynamo=False))


@pytest.mark.parametrize(
    "activation, scalers, targets",
    [
        ("relu", [], 1),
        ("tanh", [StandardScaler()], 2),
        ("logistic", [MinMaxScaler(), RobustScaler()], 1),
        (
            "identity",
            [ColumnTransformer([("a", StandardScaler(), [2])], remainder="passthrough")],
            1,
        ),
    ],
)
def test_scikit_learn(tmp_path, activation, scalers, targets):
    data = (3 * np.random.default_rng(0).normal(size=(50, 3)) + 1).astype("f")
    network = MLPRegressor(
        hidden_layer_sizes=(4, 3), activation=activation, max_iter=5, random_state=0
    )
    with warnings.catch_warnings(action="ignore"):
        fitted = make_pipeline(*scalers, network).fit(data, data[:, :targets].squeeze())
    onnx.save(to_onnx(fitted, data[:1]), tmp_path / "net.onnx")
    assert_agrees(tmp_path / "net.onnx")


def test_erf_is_as_close_as_stated():
    x = np.linspace(-40, 40, 400_001)
    assert np.abs(evaluate("erf", on_arrays(0), x) - scipy.special.erf(x)).max() < 6e-8


class Difference(nn.Module):
    def forward(self, hot, cold):
        return hot - 2 * cold[:, :1] + 10 * cold[:, 1:]


def test_inputs_by_name_or_by_place(tmp_path):
    example, names = (torch.zeros(1, 1), torch.zeros(1, 2)), ["hot", "cold"]
    path = exported(Difference(), tmp_path / "net.onnx", example, dynamo=False, input_names=names)
    assert_agrees(path)
    for inputs in ({"cold": [3, 4], "hot": 7}, {2: 4, 0: 7, 1: 3}, {1: 7, 2: 3, 3: 4}):
        assert pyo.value(blocks.Network(path, inputs).outputs[0]) == 41
    for inputs, said in (
        ({"a": 7, "b": 3, "c": 4}, "positions, or the file's names"),
        ({"hot": [7, 3], "cold": 4}, "'hot' takes 1 values, not 2"),
        ({7, 3, 4}, "not a set"),
        ([[7, 3, 4]], "one number or expression"),
    ):
        with pytest.raises(pccopt.InputError, match=said):
            blocks.Network(path, inputs)


class Gated(nn.Linear):
    def forward(self, x):
        return x * torch.sigmoid(super().forward(x))


@pytest.mark.parametrize("module, said", [(Gated(3, 3), "Mul"), (nn.LayerNorm(3), "LayerNorm")])
def test_what_joins_units_in_another_way_is_refused(tmp_path, module, said):
    path = exported(module, tmp_path / "net.onnx", (torch.zeros(1, 3),), dynamo=False)
    with pytest.raises(pccopt.InputError, match=f"{said}.*not supported"):
        blocks.Network(path, [0, 0, 0])


def relu_file(path, layers):
    nodes, weights = [], []
    for i, (matrix, biases) in enumerate(layers):
        weights += [
            numpy_helper.from_array(matrix, f"w{i}"),
            numpy_helper.from_array(biases, f"b{i}"),
        ]
        nodes += [helper.make_node("Gemm", [f"x{i}", f"w{i}", f"b{i}"], [f"s{i}"])]
        nodes += [helper.make_node("Relu", [f"s{i}"], [f"x{i + 1}"])]
    ends = ([helper.make_empty_tensor_value_info(name)] for name in ("x0", f"s{len(layers) - 1}"))
    onnx.save(helper.make_model(helper.make_graph(nodes[:-1], "net", *ends, weights)), path)
    return path


def least_of(path, width, **options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(width), initialize=0.3, bounds=(-5, 5))
    m.net = blocks.Network(path, m.x, **options)
    m.goal = pyo.Objective(expr=m.net.outputs[0])
    solve(m)
    assert worst_residual(m) < 1e-6
    return pyo.value(m.goal), np.array([each.value for each in m.x.values()])


@pytest.mark.parametrize("seed", range(6))
def test_the_least_of_a_convex_relu_network_is_that_of_its_linear_programme(tmp_path, seed):
    random, width, units = np.random.default_rng(seed), 2 + seed, (4, 16, 60)[seed % 3]
    first, biases = random.normal(size=(width, units)), random.normal(size=units)
    last = random.uniform(size=(units, 1))
    path = relu_file(tmp_path / "net.onnx", [(first, biases), (last, np.zeros(1))])
    exact = scipy.optimize.linprog(
        np.append(np.zeros(width), last), np.hstack([first.T, -np.eye(units)]), -biases,
        bounds=[(-5, 5)] * width + [(0, None)] * units,
    )  # fmt: skip
    assert least_of(path, width)[0] == pytest.approx(exact.fun, abs=1e-6 * last.sum())
    assert 0 <= least_of(path, width, relu_rounding=0.01)[0] - exact.fun <= 0.005 * last.sum()


@pytest.mark.parametrize("seed", range(4))
def test_a_deep_relu_network_ends_at_a_local_minimum(tmp_path, seed):
    random = np.random.default_rng(seed)
    shapes = [(3, 20), (20, 20), (20, 1)]
    layers = [(random.normal(size=s) / s[0] ** 0.5, random.normal(size=s[1])) for s in shapes]
    least, at = least_of(relu_file(tmp_path / "net.onnx", layers), 3)
    values = np.clip(at + 1e-3 * random.normal(size=(500, 3)), -5, 5)
    for matrix, biases in layers:
        values = np.maximum(sums := values @ matrix + biases, 0)
    assert least - 1e-5 < sums.min() < least + 1e-3
