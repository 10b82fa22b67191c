"""A parameter of the physics as a function that a network has learnt."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import casadi
import numpy as np
import onnx
from pydantic import Field, model_validator

from pccopt.arrays import Array
from pccopt.hybrid.tensors import Layer
from pccopt.settings import Settings

# The share of an argument's range over which a term fades to the physics.
_FADE = 0.25
_OPSET = 18


class Argument(Settings):
    """What a term depends on. The network sees (value - mean) / scale.

    The data covered `lowest` to `highest`, and the term is valid for `margin` beyond that.
    `curve` has rows of the argument, the term, and the ends of its 95 % band.
    """

    name: str
    mean: float = 0.0
    scale: float = Field(default=1.0, gt=0)
    lowest: float = 0.0
    highest: float = 0.0
    margin: float = Field(default=0.0, ge=0)
    curve: list[tuple[float, float, float, float]] = []

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.lowest > self.highest:
            raise ValueError(f"the range of {self.name} ends before it begins")
        return self

    def beyond(self, value: Any, size: Callable[[Any], Any] = abs) -> Any:
        """How far outside the valid range, in widths of the fade."""
        below, above = self.lowest - self.margin - value, value - self.highest - self.margin
        width = _FADE * max(self.highest - self.lowest, 2 * self.scale)
        return ((below + size(below)) + (above + size(above))) / (2 * width)


class Form(Settings):
    """How a network's output enters: a `positive` parameter is multiplied by its exponential.

    Any other gets `scale` times the output added. A term without arguments has no network, and
    `constant` stands for the output. `physics` is the parameter's value in training.
    """

    name: str
    positive: bool
    scale: float = Field(gt=0)
    physics: float
    arguments: list[Argument] = []
    constant: float = 0.0
    determined: bool = True

    def applied(self, parameter: Any, output: Any, exp: Callable[[Any], Any] = np.exp) -> Any:
        return parameter * exp(output) if self.positive else parameter + self.scale * output

    def scaled(self, values: Sequence[Any]) -> list[Any]:
        return [
            (v - each.mean) / each.scale for v, each in zip(values, self.arguments, strict=True)
        ]

    def value(self, parameter: Any, values: Sequence[Any], output: Any, library: Any) -> Any:
        """The term, faded outside its valid range. `library` has the `exp` and `fabs` to use."""
        pairs = zip(self.arguments, values, strict=True)
        # Cubed, so that the second derivatives do not jump where the fade begins.
        distance = sum(each.beyond(value, library.fabs) ** 3 for each, value in pairs)
        return self.applied(parameter, library.exp(-distance) * output, library.exp)


def perceptron(layers: Sequence[Any], inputs: Sequence[Any]) -> Any:
    """One tanh layer and a linear one on CasADi expressions. The weights may be symbols too."""
    (first, first_biases, *_), (last, last_bias, *_) = layers
    hidden = casadi.tanh(casadi.mtimes(first.T, casadi.vertcat(*inputs)) + first_biases)
    return casadi.mtimes(last.T, hidden) + last_bias


def perceptron_to_onnx(layers: Sequence[Layer]) -> bytes:
    """One tanh layer and a linear one as an ONNX file, in float64 with a free batch size."""
    make, (first, last) = onnx.helper, layers
    arrays = {"w1": first.weights, "b1": first.biases, "w2": last.weights, "b2": last.biases}
    nodes = [
        make.make_node("Gemm", ["inputs", "w1", "b1"], ["sums"]),
        make.make_node("Tanh", ["sums"], ["hidden"]),
        make.make_node("Gemm", ["hidden", "w2", "b2"], ["outputs"]),
    ]
    inputs, outputs = (
        [make.make_tensor_value_info(name, onnx.TensorProto.DOUBLE, ["batch", size])]
        for name, size in (("inputs", len(first.weights)), ("outputs", len(last.biases)))
    )
    weights = [onnx.numpy_helper.from_array(each, name) for name, each in arrays.items()]
    graph = make.make_graph(nodes, "perceptron", inputs, outputs, weights)
    model = make.make_model_gen_version(graph, opset_imports=[make.make_opsetid("", _OPSET)])
    return bytes(model.SerializeToString())


class Term(NamedTuple):
    form: Form
    layers: list[Layer]

    def output(self, values: Sequence[Array]) -> Array:
        if not self.layers:
            return np.array(self.form.constant)
        first, last = self.layers
        inputs = np.stack(np.broadcast_arrays(*self.form.scaled(values)), axis=-1)
        found: Array = np.tanh(inputs @ first.weights + first.biases) @ last.weights + last.biases
        return found[..., 0]

    def symbolic_output(self, values: Sequence[Any]) -> Any:
        if not self.layers:
            return casadi.SX(self.form.constant)
        return perceptron(self.layers, self.form.scaled(values))
