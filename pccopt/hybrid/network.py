"""A multilayer perceptron read from ONNX, without any framework."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
import scipy.special
from google.protobuf.message import DecodeError
from onnx import helper, numpy_helper

from pccopt.errors import InputError
from pccopt.files import read_bytes
from pccopt.numerics.arrays import Array

ACTIVATIONS: dict[str, Any] = {
    "linear": lambda x: x,
    "tanh": np.tanh,
    "sigmoid": scipy.special.expit,
    "softplus": lambda x: np.logaddexp(0, x),
    "relu": lambda x: np.maximum(x, 0),
}


class Layer(NamedTuple):
    weights: Array  # inputs by outputs
    biases: Array
    activation: str = "linear"


def read_network(path: Path) -> list[Layer]:
    try:
        model = onnx.load_model_from_string(read_bytes(path, limit_mb=500))
    except DecodeError:
        raise InputError(f"{path} is not an ONNX file") from None
    try:
        return _Reader(model.graph, path.parent).layers()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Reader:
    def __init__(self, graph: Any, folder: Path) -> None:
        self._graph, self._folder = graph, folder
        self._tensors = {tensor.name: tensor for tensor in graph.initializer}
        self._layers: list[Layer] = []

    def layers(self) -> list[Layer]:
        free = [value.name for value in self._graph.input if value.name not in self._tensors]
        if not free:
            raise InputError("the graph has no input")
        current = free[0]
        for node in self._graph.node:
            if node.op_type == "Constant":
                self._tensors[node.output[0]] = node.attribute[0].t
                continue
            label = f"node {node.name or node.output[0]!r} ({node.op_type})"
            if current not in node.input or (node.input[0] != current and node.op_type != "Add"):
                raise InputError(f"{label} branches off; only a chain of layers is supported")
            self._consume(node, [name for name in node.input if name and name != current], label)
            current = node.output[0]
        if not self._layers or [value.name for value in self._graph.output] != [current]:
            raise InputError("the graph is not one chain of dense layers")
        return self._layers

    def _consume(self, node: Any, others: list[str], label: str) -> None:
        open_layer = bool(self._layers) and self._layers[-1].activation == "linear"
        if node.op_type in ("Gemm", "MatMul") and others:
            options = {each.name: helper.get_attribute_value(each) for each in node.attribute}
            weights = options.get("alpha", 1.0) * self._array(others[0], label)
            weights = weights.T if options.get("transB") else weights
            width = len(self._layers[-1].biases) if self._layers else len(weights)
            if weights.ndim != 2 or len(weights) != width or options.get("transA"):
                raise InputError(f"{label} has weights of shape {weights.shape} for {width} inputs")
            self._layers.append(Layer(weights, np.zeros(weights.shape[1])))
            if others[1:]:
                self._add_biases(options.get("beta", 1.0) * self._array(others[1], label), label)
        elif node.op_type == "Add" and open_layer and others:
            self._add_biases(self._array(others[0], label), label)
        elif node.op_type.lower() in ACTIVATIONS and open_layer:
            self._layers[-1] = self._layers[-1]._replace(activation=node.op_type.lower())
        elif node.op_type not in ("Identity", "Flatten", "Dropout"):
            raise InputError(
                f"{label} is not supported here; use dense layers, each with at most one of "
                "Tanh, Sigmoid, Softplus and Relu"
            )

    def _add_biases(self, biases: Array, label: str) -> None:
        last = self._layers[-1]
        if biases.size not in (1, len(last.biases)):
            raise InputError(f"{label} has {biases.size} biases for {len(last.biases)} outputs")
        self._layers[-1] = last._replace(biases=last.biases + biases.ravel())

    def _array(self, name: str, label: str) -> Array:
        if name not in self._tensors:
            raise InputError(f"the weights {name!r} of {label} are missing")
        try:
            values = numpy_helper.to_array(self._tensors[name], str(self._folder)).astype(float)
        except (OSError, ValueError, onnx.checker.ValidationError):
            where = {each.key: each.value for each in self._tensors[name].external_data}
            place = f" from {where['location']}" if "location" in where else ""
            raise InputError(f"the weights {name!r} of {label} are missing{place}") from None
        if not np.isfinite(values).all():
            raise InputError(f"the weights {name!r} of {label} are not finite")
        return values
