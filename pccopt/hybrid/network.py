"""A feed-forward network read from ONNX as dense layers, without any framework."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import numpy_helper

from pccopt.errors import InputError
from pccopt.files import read_bytes
from pccopt.hybrid.activations import SUM
from pccopt.hybrid.onnx_nodes import Operators
from pccopt.hybrid.tensors import Affine, Layer, Tensor


class Graph(NamedTuple):
    """Its inputs and its outputs are flattened and joined, in the file's order."""

    layers: list[Layer]
    input_sizes: dict[str, int]


def read_graph(path: Path) -> Graph:
    try:
        model = onnx.load_model_from_string(read_bytes(path, limit_mb=500))
    except DecodeError:
        raise InputError(f"{path} is not an ONNX file") from None
    try:
        return _Reader(model, path.parent).graph()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_network(path: Path) -> list[Layer]:
    """One chain of layers, as a bundle holds."""
    layers = read_graph(path).layers
    if any(layer.sources is not None for layer in layers):
        raise InputError(f"{path}: the graph is not one chain of dense layers")
    return layers


class _Reader:
    def __init__(self, model: Any, folder: Path) -> None:
        self._graph, self._folder = model.graph, folder
        self._versions = {"": 18, "ai.onnx.ml": 1} | {
            each.domain: each.version for each in model.opset_import
        }
        self._known: dict[str, Any] = {each.name: each for each in model.graph.initializer}

    def graph(self) -> Graph:
        free = [value for value in self._graph.input if value.name not in self._known]
        if not free:
            raise InputError("the graph has no input")
        shapes = {value.name: self._shape_of_a_row(value) for value in free}
        sizes = {name: math.prod(shape) for name, shape in shapes.items()}
        inputs, first = Affine.of_source(0, (sum(sizes.values()),)), 0
        for name, shape in shapes.items():
            self._known[name] = Tensor.of(inputs.at(first + np.arange(sizes[name]).reshape(shape)))
            first += sizes[name]
        declared = _declared_shape(free[0])
        operators = Operators(self._versions, declared[0] if len(declared) > 1 else 1)
        for node in self._graph.node:
            self._apply(node, operators)

        ends = [self._known.get(value.name) for value in self._graph.output]
        if not ends or not all(isinstance(each, Tensor) for each in ends):
            raise InputError("the graph's outputs do not follow from its inputs")
        outputs, layers = Affine.joined(list(map(operators.affine, ends))), operators.layers
        last = outputs.as_layer(SUM, len(layers))
        passes_on = np.array_equal(last.weights, np.eye(len(last.biases))) and not last.biases.any()
        if not layers or last.sources is not None or not passes_on:
            layers.append(last)
        if not all(np.isfinite(np.append(each.weights, each.biases)).all() for each in layers):
            raise InputError("its scaling divides by zero")
        return Graph(layers, sizes)

    def _shape_of_a_row(self, value: Any) -> tuple[int, ...]:
        """The first of several axes is the batch. An open width is that of the first weights."""
        declared = _declared_shape(value)
        shape = (1, *declared[1:]) if len(declared) > 1 else declared
        if shape and 0 not in shape:
            return shape
        for node in self._graph.node:
            if node.op_type == "Constant":
                self._apply(node, Operators(self._versions, 1))
            elif node.op_type in ("Gemm", "MatMul") and node.input[0] == value.name:
                weights = self._operand(node.input[1], _label(node))
                turned = any(each.name == "transB" and each.i for each in node.attribute)
                return (1, weights.shape[turned])
        if len(shape) == 1:
            return (1,)
        raise InputError(f"the input {value.name!r} has no fixed width; export it with one")

    def _apply(self, node: Any, operators: Operators) -> None:
        if node.op_type == "Constant" and [each.name for each in node.attribute] == ["value"]:
            self._known[node.output[0]] = node.attribute[0].t
            return
        label = _label(node)
        operands = [self._operand(name, label) if name else None for name in node.input]
        try:
            with np.errstate(all="ignore"):
                results = operators.apply(node, operands)
        except InputError as error:
            raise InputError(f"{label} {error}") from None
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{label} does not fit its operands: {error}") from None
        self._known.update(zip(node.output, results, strict=False))

    def _operand(self, name: str, label: str) -> Any:
        if name not in self._known:
            raise InputError(f"the weights {name!r} of {label} are missing")
        stored = self._known[name]
        if not isinstance(stored, onnx.TensorProto):
            return stored if isinstance(stored, Tensor) else np.asarray(stored)
        try:
            values = numpy_helper.to_array(stored, str(self._folder))
        except (OSError, ValueError, TypeError, KeyError, onnx.checker.ValidationError):
            where = {each.key: each.value for each in stored.external_data}
            place = f" from {where['location']}" if "location" in where else ""
            raise InputError(f"the weights {name!r} of {label} are missing{place}") from None
        if values.dtype.kind != "f":
            return values
        if np.isnan(values).any() or (values.size > 1 and np.isinf(values).any()):
            raise InputError(f"the weights {name!r} of {label} are not finite")
        return values.astype(float)


def _label(node: Any) -> str:
    return f"node {node.name or ''.join(node.output[:1])!r} ({node.op_type})"


def _declared_shape(value: Any) -> tuple[int, ...]:
    """Zero stands for an axis of any length."""
    return tuple(max(axis.dim_value, 0) for axis in value.type.tensor_type.shape.dim)
