"""Seeded random networks, written node by node and by both of PyTorch's exporters."""

import numpy as np
import pytest
import torch
from onnx import TensorProto
from torch import nn

from tests.hybrid.onnx_graphs import assert_agrees, node, write_graph
from tests.hybrid.test_exports import exported


class RandomGraph:
    """A chain of random steps on a tensor of `batch` by `width`."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.batch, self.width = self.pick(1, 1, 2, 3, 300), self.pick(1, 2, 3, 4)
        self.opset = self.pick(11, 13, 18, 20)
        self.x = self.normal(self.batch, self.width) * self.pick(1, 1, 5)
        self.nodes, self.constants, last = [], {}, "x"
        steps = (
            self.dense, self.activation, self.scaling, self.clip, self.extreme, self.skip,
            self.gate, self.reshaping, self.selection, self.normalisation, self.floored, self.casts,
        )  # fmt: skip
        for _ in range(self.random.integers(2, 8)):
            last = self.pick(*steps)(last)
        self.nodes.append(node("Identity", [last], ["y"]))

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def normal(self, *shape):
        return self.random.normal(size=shape).astype("f")

    def per_unit(self):
        """A constant in one of the shapes that broadcast to the tensor's."""
        values = self.normal(*self.pick((), (1,), (self.width,), (1, self.width)))
        return self.pick(values, values, np.broadcast_to(values, (self.batch, self.width)))

    def add(self, kind, *operands, **attributes):
        names = [each if isinstance(each, str) else self.constant(each) for each in operands]
        self.nodes.append(node(kind, names, [f"t{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def constant(self, values):
        name = f"c{len(self.constants)}"
        self.constants[name] = values
        return name

    def with_axes(self, kind, x, axes):
        if self.opset < 13:
            return self.add(kind, x, axes=axes)
        return self.add(kind, x, np.int64(axes))

    def dense(self, x):
        before, self.width = self.width, self.pick(1, 2, 3, 4)
        weights = self.normal(before, self.width)
        if self.pick(True, False):
            return self.add("MatMul", x, self.add("Transpose", weights.T))
        turned = self.pick(0, 1)
        weights = weights.T if turned else weights
        return self.add("Gemm", x, weights, self.per_unit(), transB=turned, alpha=0.7, beta=-1.5)

    def activation(self, x):
        plain = [
            "Tanh",
            "Sigmoid",
            "Softplus",
            "Softsign",
            "Relu",
            "Erf",
            "Abs",
            "Sin",
            "Cos",
            "Neg",
        ]
        tuned = ["Elu", "Selu", "LeakyRelu"] + ["Celu"] * (self.opset >= 12)
        kind = self.pick(*plain, *tuned, *["Mish", "Gelu"] * (self.opset >= 20))
        if kind not in tuned:
            return self.add(kind, x)
        return self.add(kind, self.add("Sin", x), alpha=self.pick(-1.5, 0.2, 1.0, 2.0))

    def scaling(self, x):
        if self.pick(True, False, False):
            return self.add("Div", x, np.abs(self.per_unit()) + np.float32(0.5))
        return self.add(self.pick("Add", "Sub", "Mul"), *[x, self.per_unit()][:: self.pick(1, -1)])

    def clip(self, x):
        lower = self.pick("", self.normal(), np.float32(-1e20), np.float32(-np.inf))
        return self.add("Clip", x, lower, self.pick("", self.normal(), np.float32(1e12)))

    def extreme(self, x):
        other = self.per_unit() if self.pick(True, False) else self.skip(x)
        return self.add(self.pick("Max", "Min"), *[x, other][:: self.pick(1, -1)])

    def skip(self, x):
        inner = self.activation(self.add("MatMul", x, self.normal(self.width, self.width)))
        return self.add(self.pick("Add", "Sub", "Sum"), x, inner)

    def gate(self, x):
        if self.pick(True, False):
            return self.add("Mul", x, self.add("Sigmoid", x))
        return self.add("Where", self.add("Greater", x, self.per_unit()), x, self.add("Tanh", x))

    def reshaping(self, x):
        tall = self.with_axes("Unsqueeze", x, self.pick([-2, -1], [1, 3], [3, 1], [-1, 1]))
        turned = self.add("Transpose", self.activation(tall), perm=[0, 3, 2, 1])
        if self.batch > 1 and self.width > 1:
            turned = self.add("Squeeze", turned)
        if self.pick(True, False):
            return self.add("Flatten", turned)
        shape = [self.pick(self.batch, -1, 0), self.width]
        return self.add("Reshape", turned, np.int64(shape))

    def selection(self, x):
        both = self.add("Concat", x, self.activation(x), axis=self.pick(1, -1))
        places = self.random.integers(-2 * self.width, 2 * self.width, self.pick(1, 2, 4))
        self.width = len(places)
        return self.add("Gather", both, places, axis=1)

    def normalisation(self, x):
        gain, bias, mean, root = self.normal(4, self.width)
        return self.add("BatchNormalization", x, gain, bias, mean, root**2 + np.float32(0.3))

    def floored(self, x):
        # Shifted, so that float32 decides on which side of the floor a zero lies as we do.
        floor = self.add(
            "Max", self.add("Sub", x, np.float32(0.3)), np.float32(self.pick(1e-10, 0.1))
        )
        return self.add(self.pick("Log", "Sqrt"), floor)

    def casts(self, x):
        wide = self.add("Tanh", self.add("Cast", x, to=TensorProto.DOUBLE))
        if self.opset < 15:
            return self.add("Cast", wide, to=TensorProto.FLOAT)
        return self.add("CastLike", wide, x)


@pytest.mark.parametrize("seed", range(120))
def test_a_random_graph_is_read_as_onnxruntime_runs_it(tmp_path, seed):
    graph = RandomGraph(seed)
    path = write_graph(tmp_path / "net.onnx", graph.nodes, graph.x, graph.constants, graph.opset)
    assert_agrees(path, graph.x, tolerance=2e-4)


WIDTH = 4
TORCH_STEPS = (
    lambda x, _: x.clamp(min=0),
    lambda x, _: x.clamp(-1e20, 0.5),
    lambda x, ends: x.clamp(ends, ends + 1),
    lambda x, ends: torch.minimum(x, ends),
    lambda x, _: torch.maximum(x, 0.1 * x),
    lambda x, _: x.clamp(min=1e-10).log() / 10,
    lambda x, _: torch.ones_like(x) - x.sigmoid(),
    lambda x, _: x.tanh().view(-1, 2, 2, 1).squeeze(3).transpose(1, 2).flatten(1),
    lambda x, _: torch.cat([x[:, 2:].sin(), x[:, :2]], dim=1),
    lambda x, _: x + nn.functional.gelu(x),
    lambda x, _: nn.functional.softplus(x, beta=3),
    lambda x, _: nn.functional.celu(x.tanh(), alpha=-2.0),
    lambda x, _: nn.functional.silu(x),
    lambda x, _: nn.functional.leaky_relu(x, 0.2),
    lambda x, _: nn.functional.hardtanh(x, -0.5, 2.0),
    lambda x, _: x.double().tanh().float(),
)


class RandomModule(nn.Module):
    """Every step once, in random order, in branches of a few dense layers each."""

    def __init__(self):
        super().__init__()
        self.branches = torch.randperm(len(TORCH_STEPS)).view(-1, 4).tolist()
        self.layers = nn.ModuleList(nn.Linear(WIDTH, WIDTH) for _ in TORCH_STEPS)
        self.register_buffer("ends", torch.randn(WIDTH) / 3)

    def forward(self, x):
        outputs = []
        for steps in self.branches:
            hidden = x
            for step in steps:
                hidden = TORCH_STEPS[step](3 * self.layers[step](hidden), self.ends)
            outputs.append(hidden)
        return torch.cat(outputs, dim=1)


@pytest.mark.parametrize("dynamo", [True, False])
@pytest.mark.parametrize("seed, batch", [(0, 1), (1, 3)])
def test_a_random_module_is_read_as_onnxruntime_runs_it(tmp_path, seed, batch, dynamo):
    torch.manual_seed(seed)
    x = torch.randn(batch, WIDTH)
    path = exported(RandomModule(), tmp_path / "net.onnx", (x,), dynamo=dynamo)
    assert_agrees(path, x.numpy(), tolerance=2e-4)
