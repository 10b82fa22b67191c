"""How each ONNX operator acts on tensors that depend on the network's inputs."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pccopt.errors import InputError
from pccopt.hybrid import activations
from pccopt.hybrid.activations import Formula
from pccopt.hybrid.onnx_reader.constants import attributes_of, evaluate_node
from pccopt.hybrid.onnx_reader.operators import UNSUPPORTED
from pccopt.hybrid.tensors import Affine, Layer, Tensor

# A formula beyond either becomes a layer. Its size can double with each node.
_MAX_FORMULA_SIZE = 5000
_MAX_FORMULA_DEPTH = 100
MAX_UNITS = 200_000
MIXES_ROWS = "mixes the rows of the batch, which is the first axis of an input with several"
# Each takes the operand and a function that reads an attribute.
_COMPOSITE: dict[str, Callable[[Formula, Callable[..., Any]], Formula]] = {
    "Gelu": lambda x, get: activations.gelu(x, get("approximate", b"none") == b"tanh"),
    "Elu": lambda x, get: activations.elu(x, get("alpha", 1.0)),
    "Celu": lambda x, get: activations.celu(x, get("alpha", 1.0)),
    "Selu": lambda x, get: (
        "mul",
        get("gamma", 1.05070102),
        activations.elu(x, get("alpha", 1.67326319)),
    ),
    "LeakyRelu": lambda x, get: activations.leaky(x, get("alpha", 0.01)),
    "HardSigmoid": lambda x, get: activations.hard_sigmoid(x, get("alpha", 0.2), get("beta", 0.5)),
    "HardSwish": lambda x, _get: ("mul", x, activations.hard_sigmoid(x, 1 / 6, 0.5)),
    "Mish": lambda x, _get: ("mul", x, ("tanh", ("softplus", x))),
    "Swish": lambda x, get: ("mul", x, ("sigmoid", ("mul", get("alpha", 1.0), x))),
    "Reciprocal": lambda x, _get: ("truediv", 1.0, x),
}
_ELEMENTWISE = {
    "Add": "add", "Sub": "sub", "Mul": "mul", "Div": "truediv", "Pow": "pow", "Where": "where",
    "Greater": "gt", "GreaterOrEqual": "ge", "Less": "lt", "LessOrEqual": "le",
}  # fmt: skip
_RESHAPING = (
    "Reshape", "Flatten", "Squeeze", "Unsqueeze", "Transpose", "Slice", "Gather", "Split", "Expand",
    "ArrayFeatureExtractor",
)  # fmt: skip


class Operators:
    """An operand is a Tensor, a constant array, or None if left out. Layers gather in `layers`."""

    def __init__(self, opsets: dict[str, int]) -> None:
        self.layers: list[Layer] = []
        self.stored = 0  # the numbers in all layers
        self._opsets, self._units = opsets, 0

    def affine(self, operand: Any) -> Affine:
        if not isinstance(operand, Tensor):
            return Affine({}, np.asarray(operand, dtype=float))
        if operand.affine is None:
            formula, sums = operand.simpler or (operand.formula, operand.origin)
            self.add_layer(sums, formula)
            operand.affine = Affine.of_source(len(self.layers), sums.traced)
        return operand.affine

    def add_layer(self, sums: Affine, formula: Formula) -> None:
        if activations.is_comparison(formula):
            raise InputError(f"makes a step, and {UNSUPPORTED}")
        if sums.offset.size and not sums.traced.any():
            raise InputError(MIXES_ROWS)
        self._units += int(sums.traced.sum())
        if self._units > MAX_UNITS:
            raise InputError(f"is too large: a network may have {MAX_UNITS} units")
        self.layers.append(sums.as_layer(formula, len(self.layers)))
        self.stored += self.layers[-1].weights.size

    def apply(self, node: Any, operands: list[Any]) -> list[Tensor]:
        """The results of a node of which at least one operand is a Tensor."""
        return list(map(self._within_limits, self._results(node, operands)))

    def _within_limits(self, tensor: Tensor) -> Tensor:
        size, depth = activations.size_and_depth(tensor.formula)
        small = size <= _MAX_FORMULA_SIZE and depth <= _MAX_FORMULA_DEPTH
        return tensor if small else Tensor.of(self.affine(tensor))

    def _results(self, node: Any, operands: list[Any]) -> list[Tensor]:
        kind, first, options = node.op_type, operands[0], attributes_of(node)
        if kind in _ELEMENTWISE:
            return [self._elementwise(_ELEMENTWISE[kind], operands)]
        if kind == "Neg":
            return [self._elementwise("mul", [first, np.array(-1.0)])]
        if kind in ("Max", "Min"):
            result, *others = sorted(operands, key=lambda each: not isinstance(each, Tensor))
            for other in others:
                result = self._extreme(kind.lower(), self._within_limits(result), other)
            return [result]
        if kind in ("Concat", "Sum"):
            return [self._gathered(node, list(map(self.affine, operands)))]
        if not isinstance(first, Tensor) or any(isinstance(each, Tensor) for each in operands[1:]):
            raise InputError(UNSUPPORTED)
        if kind in _RESHAPING:
            source = self.affine(first)
            moved = evaluate_node(node, [source.places.astype(float), *operands[1:]], self._opsets)
            return [Tensor.of(source.at(each.astype(int))) for each in moved]
        if kind in ("Gemm", "MatMul", "Scaler", "BatchNormalization"):
            return [Tensor.of(_linear(kind, self.affine(first), operands[1:], options))]
        if kind in ("ReduceSum", "ReduceMean"):
            return [Tensor.of(_reduced(kind, self.affine(first), operands[1:], options))]
        if kind == "PRelu":
            gain = _formula(operands[1], first.shape)
            return [Tensor(first.origin, activations.leaky(first.formula, gain))]
        if kind == "Clip":
            # ONNX defines it as Min(max, Max(x, min)), which also settles crossed bounds.
            lower, upper = (*operands[1:], None, None)[:2]
            lower = np.array(options.get("min", -math.inf)) if lower is None else lower.reshape(())
            upper = np.array(options.get("max", math.inf)) if upper is None else upper.reshape(())
            return [self._extreme("min", self._extreme("max", first, lower), upper)]
        return [_activated(kind, first, options)]

    def _gathered(self, node: Any, parts: list[Affine]) -> Tensor:
        if node.op_type == "Sum":
            return Tensor.of(functools.reduce(Affine.plus, parts))
        firsts = np.cumsum([0, *(part.offset.size for part in parts)])
        places = [first + part.places for first, part in zip(firsts, parts, strict=False)]
        joined = Affine.joined(parts)
        return Tensor.of(joined.at(evaluate_node(node, places, self._opsets)[0]))

    def _extreme(self, name: str, tensor: Tensor, other: Any) -> Tensor:
        """The "max" or "min" of two operands."""
        if not isinstance(other, Tensor):
            if (other == (math.inf if name == "max" else -math.inf)).any():
                raise InputError("has an infinite result")
            if np.broadcast_shapes(tensor.shape, other.shape) != tensor.shape:
                tensor = Tensor.of(self.affine(tensor).broadcast(other.shape))
            formula = activations.bounded(name, tensor.formula, _formula(other, tensor.shape))
            return tensor if formula is tensor.formula else Tensor(tensor.origin, formula)
        if other.origin is tensor.origin:
            return Tensor(tensor.origin, (name, tensor.formula, other.formula))
        difference = _combined("sub", self.affine(tensor), self.affine(other))
        excess = Tensor(difference, (name, activations.SUM, 0.0))
        return Tensor.of(self.affine(excess).plus(self.affine(other)))

    def _elementwise(self, name: str, operands: list[Any]) -> Tensor:
        traced = [each for each in operands if isinstance(each, Tensor)]
        linear = name in ("add", "sub") or (
            len(traced) == 1 and (name == "mul" or (name == "truediv" and traced[0] is operands[0]))
        )
        origin = traced[0].origin
        fits = np.broadcast_shapes(*(each.shape for each in operands)) == origin.shape
        if not (fits and all(each.origin is origin for each in traced)):
            if not linear:
                raise InputError(f"combines different units, and {UNSUPPORTED}")
            return Tensor.of(_combined(name, *map(self.affine, operands)))
        parts = [_formula(each, origin.shape) for each in operands]
        if linear and any(isinstance(each, np.ndarray) for each in parts):
            return Tensor.of(_combined(name, *map(self.affine, operands)))
        stays_affine = linear and all(each.affine is not None for each in traced)
        affine = _combined(name, *map(self.affine, operands)) if stays_affine else None
        return Tensor(origin, (name, *parts), affine)


def _formula(operand: Any, shape: tuple[int, ...]) -> Any:
    """A constant is one number if its entries are equal, and otherwise an array of this shape."""
    if isinstance(operand, Tensor):
        return operand.formula
    if (operand == operand.flat[0]).all():
        return float(operand.flat[0])
    return np.broadcast_to(operand.astype(float), shape)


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
        # One value for each channel, or for each entry of a row with the old `spatial=0`.
        gain, bias, mean, variance = (
            each.reshape(each.shape + (1,) * (len(source.shape) - 1 - each.ndim)) for each in given
        )
        gain = gain / np.sqrt(variance + options.get("epsilon", float(np.float32(1e-5))))
        return source.times(gain).plus(Affine({}, bias - gain * mean))
    weights = options.get("alpha", 1.0) * (given[0].T if options.get("transB") else given[0])
    if (
        weights.ndim not in (1, 2)
        or source.shape[-1:] != weights.shape[:1]
        or options.get("transA")
    ):
        raise InputError(f"has weights of shape {weights.shape} for {source.shape[-1]} inputs")
    sums = source.product(weights)
    if not given[1:]:
        return sums
    try:
        biases = np.broadcast_to(given[1], sums.shape)
    except ValueError:
        raise InputError(
            f"has biases of shape {given[1].shape} for outputs of shape {sums.shape}"
        ) from None
    return sums.plus(Affine({}, options.get("beta", 1.0) * biases))


def _reduced(kind: str, source: Affine, constants: list[Any], options: dict[str, Any]) -> Affine:
    """The axes are an attribute in older opsets, and an operand in newer ones."""
    given = next((each for each in constants if each is not None), options.get("axes", ()))
    if not len(given) and options.get("noop_with_empty_axes"):
        return source
    axes = tuple(map(int, given)) or tuple(range(len(source.shape)))
    shape = source.places.sum(axis=axes, keepdims=bool(options.get("keepdims", 1))).shape
    terms = np.moveaxis(source.places, axes, range(-len(axes), 0)).reshape(*shape, -1)
    count = terms.shape[-1]
    return source.at(terms).product(np.full(count, 1 / count if kind == "ReduceMean" else 1.0))


def _activated(kind: str, sums: Tensor, options: dict[str, Any]) -> Tensor:
    if kind == "Celu" and options.get("alpha") == 0:
        raise InputError("divides by its alpha, which is zero")
    if kind in _COMPOSITE:
        return Tensor(sums.origin, _COMPOSITE[kind](sums.formula, options.get))
    if kind.lower() not in activations.FUNCTIONS:
        raise InputError(UNSUPPORTED)
    simpler = None if sums.affine is None else (kind.lower(), sums.affine)
    return Tensor(sums.origin, (kind.lower(), sums.formula), simpler=simpler)
