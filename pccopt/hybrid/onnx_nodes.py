"""What each ONNX operator makes of traced tensors and constants."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
from onnx import helper

from pccopt.errors import InputError
from pccopt.hybrid import activations
from pccopt.hybrid.activations import Formula
from pccopt.hybrid.tensors import Affine, Layer, Tensor

_PLAIN = (
    "Tanh",
    "Sigmoid",
    "Softplus",
    "Softsign",
    "Relu",
    "Erf",
    "Abs",
    "Exp",
    "Log",
    "Sqrt",
    "Sin",
    "Cos",
)
# Each takes the operand and a function that reads an attribute.
_SPELT: dict[str, Callable[[Formula, Callable[..., Any]], Formula]] = {
    "Gelu": lambda x, get: activations.gelu(x, get("approximate", b"none") == b"tanh"),
    "Elu": lambda x, get: activations.elu(x, get("alpha", 1.0)),
    "Celu": lambda x, get: ("mul", get("alpha", 1.0), ("elu", ("truediv", x, get("alpha", 1.0)))),
    "Selu": lambda x, get: (
        "mul",
        get("gamma", 1.05070102),
        activations.elu(x, get("alpha", 1.67326319)),
    ),
    "LeakyRelu": lambda x, get: activations.leaky(x, get("alpha", 0.01)),
    "Mish": lambda x, _get: ("mul", x, ("tanh", ("softplus", x))),
    "Swish": lambda x, get: ("mul", x, ("sigmoid", ("mul", get("alpha", 1.0), x))),
    "Reciprocal": lambda x, _get: ("truediv", 1.0, x),
}
_ELEMENTWISE = {
    "Add": "add", "Sub": "sub", "Mul": "mul", "Div": "truediv", "Pow": "pow", "Where": "where",
    "Greater": "gt", "GreaterOrEqual": "ge", "Less": "lt", "LessOrEqual": "le",
}  # fmt: skip
_SHUFFLES = (
    "Reshape", "Flatten", "Squeeze", "Unsqueeze", "Transpose", "Slice", "Gather", "Split", "Expand",
    "ArrayFeatureExtractor",
)  # fmt: skip
_REALS = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)
UNSUPPORTED = (
    "is not supported here; a network may have dense layers, scaling, skip connections, and "
    "activations of one unit each"
)


class Operators:
    """An operand is a Tensor, a constant array, or None if left out. Layers gather in `layers`."""

    def __init__(self, versions: dict[str, int], batch: int) -> None:
        self.layers: list[Layer] = []
        self._versions, self._batch = versions, batch

    def affine(self, operand: Any) -> Affine:
        if not isinstance(operand, Tensor):
            return Affine({}, np.asarray(operand, dtype=float))
        if operand.affine is None:
            formula, sums = operand.simpler or (operand.formula, operand.origin)
            self.layers.append(sums.as_layer(formula, len(self.layers)))
            operand.affine = Affine.of_source(len(self.layers), sums.shape)
        return operand.affine

    def apply(self, node: Any, operands: list[Any]) -> list[Any]:
        kind, first = node.op_type, operands[0] if operands else None
        options = {each.name: helper.get_attribute_value(each) for each in node.attribute}
        if kind in ("Shape", "Size") and isinstance(first, Tensor):
            return self._run(node, [first.origin.offset])
        if kind in ("Identity", "Dropout"):
            return [first]
        if kind == "CastLike" or (kind == "Cast" and options["to"] in _REALS):
            return [_as_real(first)]
        if not any(isinstance(each, Tensor) for each in operands):
            return self._run(node, operands)
        if kind in _ELEMENTWISE:
            return [self._elementwise(_ELEMENTWISE[kind], operands)]
        if kind == "Neg":
            return [self._elementwise("mul", [first, np.array(-1.0)])]
        if kind in ("Concat", "Sum"):
            return [self._gathered(node, list(map(self.affine, operands)))]
        if not isinstance(first, Tensor) or any(isinstance(each, Tensor) for each in operands[1:]):
            raise InputError(UNSUPPORTED)
        if kind in _SHUFFLES:
            return self._shuffled(node, self.affine(first), operands[1:])
        if kind in ("Gemm", "MatMul", "Scaler", "BatchNormalization"):
            return [Tensor.of(_linear(kind, self.affine(first), operands[1:], options))]
        return [_activated(kind, first, operands[1:], options)]

    def _run(self, node: Any, operands: list[Any]) -> list[Any]:
        from onnx.reference import ReferenceEvaluator  # slow to import, and bundles need none

        # One name may stand in two places with different values.
        own = onnx.NodeProto()
        own.CopyFrom(node)
        own.input[:] = [name and f"operand{i}" for i, name in enumerate(node.input)]
        named = {name: each for name, each in zip(own.input, operands, strict=True) if name}
        inputs, outputs = (
            list(map(helper.make_empty_tensor_value_info, each)) for each in (named, own.output)
        )
        graph = helper.make_graph([own], "node", inputs, outputs)
        try:
            return list(ReferenceEvaluator(graph, opsets=self._versions).run(None, named))
        except (NotImplementedError, RuntimeError):
            raise InputError(UNSUPPORTED) from None

    def _shuffled(self, node: Any, source: Affine, settings: list[Any]) -> list[Tensor]:
        if node.op_type == "Reshape" and self._batch > 1 and len(settings[0]):
            wanted = settings[0].copy()
            # One row is traced, where the file may have fixed a larger batch.
            if wanted[0] > 0 and wanted[0] % self._batch == 0:
                wanted[0] //= self._batch
            settings = [wanted]
        moved = self._run(node, [source.places.astype(float), *settings])
        return [Tensor.of(source.at(np.asarray(each).astype(int))) for each in moved]

    def _gathered(self, node: Any, parts: list[Affine]) -> Tensor:
        if node.op_type == "Sum":
            total = parts[0]
            for part in parts[1:]:
                total = total.plus(part)
            return Tensor.of(total)
        firsts = np.cumsum([0, *(part.offset.size for part in parts)])
        places = [first + part.places for first, part in zip(firsts, parts, strict=False)]
        return Tensor.of(Affine.joined(parts).at(self._run(node, places)[0]))

    def _elementwise(self, name: str, operands: list[Any]) -> Tensor:
        traced = [each for each in operands if isinstance(each, Tensor)]
        origin = traced[0].origin
        alike = all(each.origin is origin for each in traced) and all(
            isinstance(each, Tensor) or _is_one_number(each, origin.shape) for each in operands
        )
        linear = name in ("add", "sub") or (
            len(traced) == 1 and (name == "mul" or (name == "truediv" and traced[0] is operands[0]))
        )
        if not (alike or linear):
            raise InputError(f"combines different units, and {UNSUPPORTED}")
        affine = None
        if linear and not (alike and any(each.affine is None for each in traced)):
            affine = _combined(name, *map(self.affine, operands))
        if not alike:
            assert affine is not None
            return Tensor.of(affine)
        parts = (e.formula if isinstance(e, Tensor) else float(e.flat[0]) for e in operands)
        return Tensor(origin, (name, *parts), affine)


def _as_real(operand: Any) -> Any:
    if not isinstance(operand, Tensor):
        return np.asarray(operand, dtype=float)
    if isinstance(operand.formula, tuple) and operand.formula[0] in ("gt", "ge", "lt", "le"):
        raise InputError(f"makes a step, and {UNSUPPORTED}")
    return operand


def _is_one_number(constant: Any, shape: tuple[int, ...]) -> bool:
    return bool(
        np.broadcast_shapes(constant.shape, shape) == shape and (constant == constant.flat[0]).all()
    )


def _combined(name: str, left: Affine, right: Affine) -> Affine:
    if name in ("add", "sub"):
        return left.plus(right if name == "add" else right.times(-1.0))
    if name == "truediv":
        return left.times(1 / right.offset)
    return left.times(right.offset) if left.matrices else right.times(left.offset)


def _linear(kind: str, source: Affine, constants: list[Any], options: dict[str, Any]) -> Affine:
    given = [np.asarray(each, dtype=float) for each in constants if each is not None]
    if kind == "Scaler":
        shifted = source.plus(Affine({}, -np.array(options.get("offset", [0.0]))))
        return shifted.times(np.array(options.get("scale", [1.0])))
    if kind == "BatchNormalization":
        if options.get("training_mode"):
            raise InputError("was exported in training mode; call eval() first")
        gain, bias, mean, variance = (e.reshape(-1, *[1] * (len(source.shape) - 2)) for e in given)
        gain = gain / np.sqrt(variance + options.get("epsilon", 1e-5))
        return source.times(gain).plus(Affine({}, bias - gain * mean))
    weights = options.get("alpha", 1.0) * (given[0].T if options.get("transB") else given[0])
    if (
        weights.ndim not in (1, 2)
        or source.shape[-1:] != weights.shape[:1]
        or options.get("transA")
    ):
        raise InputError(f"has weights of shape {weights.shape} for {source.shape[-1]} inputs")
    sums = source.product(weights)
    if given[1:] and given[1].size not in (1, sums.shape[-1]):
        raise InputError(f"has {given[1].size} biases for {sums.shape[-1]} outputs")
    return sums.plus(Affine({}, options.get("beta", 1.0) * given[1].ravel())) if given[1:] else sums


def _activated(kind: str, sums: Tensor, settings: list[Any], options: dict[str, Any]) -> Tensor:
    if kind in _PLAIN:
        simpler = None if sums.affine is None else (kind.lower(), sums.affine)
        return Tensor(sums.origin, (kind.lower(), sums.formula), simpler=simpler)
    if kind in _SPELT:
        return Tensor(sums.origin, _SPELT[kind](sums.formula, options.get))
    if kind == "Clip":
        ends = [options.get("min", -math.inf), options.get("max", math.inf)]
        for place, each in enumerate(settings):
            ends[place] = ends[place] if each is None else float(each.item())
        return Tensor(sums.origin, activations.clipped(sums.formula, *ends))
    raise InputError(UNSUPPORTED)
