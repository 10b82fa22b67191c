"""Follow an ONNX graph node by node, and collect the dense layers that it amounts to."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper

from pccopt.errors import InputError
from pccopt.hybrid.activations import SUM, is_comparison
from pccopt.hybrid.kinks import with_exact_kinks
from pccopt.hybrid.onnx_reader import batch
from pccopt.hybrid.onnx_reader.batch import Input, declared_shape, traced_rows
from pccopt.hybrid.onnx_reader.constants import attributes_of, evaluate_node
from pccopt.hybrid.onnx_reader.file import OnnxFile
from pccopt.hybrid.onnx_reader.nodes import MAX_UNITS, Operators
from pccopt.hybrid.onnx_reader.operators import BROADCASTING, UNSUPPORTED, label
from pccopt.hybrid.tensors import MAX_ENTRIES, Affine, Layer, Tensor, entries, require_size

# Over all nodes, as every result is kept.
_MAX_TOTAL_ENTRIES = 4 * MAX_ENTRIES
# Of one tensor at the file's own batch size, at which onnxruntime will run it.
_MAX_BATCH_ENTRIES = 8 * MAX_ENTRIES


class Trace(NamedTuple):
    """The layers, and what a runtime needs to run the same graph.

    The layers' inputs and outputs are one row of the graph's, flattened and joined in its order.
    """

    layers: list[Layer]
    inputs: list[Input]
    batch: int
    batch_axes: list[int | None]  # of each output
    nodes: list[Any]  # those that were followed, with no functions or branches
    weights: list[Any]  # the initializers that they read
    dtypes: dict[str, np.dtype[Any]]
    variables: set[str]  # the tensors that depend on the inputs
    largest_offset: float  # among those, which may cancel before it reaches a layer


def trace(file: OnnxFile) -> Trace:
    """Read a parsed file as layers. Raises InputError, with the node's name, if it is none."""
    with np.errstate(all="ignore"):
        return _Tracer(file).run()


def is_real(dtype: np.dtype[Any]) -> bool:
    return "float" in dtype.name


class _Tracer:
    def __init__(self, file: OnnxFile) -> None:
        self._file, self._graph = file, file.model.graph
        self._operators = Operators(file.opsets)
        self._initializers = {each.name: each for each in self._graph.initializer}
        self._known: dict[str, Any] = {}
        self._dtypes: dict[str, np.dtype[Any]] = {}
        self._nodes: list[Any] = []
        self._weights: list[Any] = []
        self._batch, self._stored, self._largest_offset = 1, 0, 0.0

    def run(self) -> Trace:
        inputs = self._inputs()
        for each, affine in zip(inputs, batch.traced_inputs(inputs), strict=True):
            self._known[each.name], self._dtypes[each.name] = Tensor.of(affine), each.dtype
        self._follow(self._file.nodes)
        ends = [self._known.get(value.name) for value in self._graph.output]
        if not ends or not all(isinstance(each, Tensor) for each in ends):
            raise InputError("the graph's outputs do not follow from its inputs")
        try:
            axes = self._add_output_layer(list(map(self._operators.affine, ends)))
        except InputError as error:
            raise InputError(f"the graph's output {error}") from None
        layers = self._operators.layers
        if not all(np.isfinite(np.append(each.weights, each.biases)).all() for each in layers):
            raise InputError("its weights are not finite, once its scaling is multiplied in")
        variables = {name for name, each in self._known.items() if isinstance(each, Tensor)}
        return Trace(
            with_exact_kinks(layers), inputs, self._batch, axes,
            self._nodes, self._weights, self._dtypes, variables, self._largest_offset,
        )  # fmt: skip

    def _add_output_layer(self, ends: list[Affine]) -> list[int | None]:
        """Unless the last layer gives the outputs as they are. Returns their batch axes."""
        rows, layers = traced_rows(self._batch), self._operators.layers
        axes = [batch.batch_axis(each, rows) for each in ends]
        first_rows = [
            each.at(batch.by_row(each.places, axis, rows)[0])
            for each, axis in zip(ends, axes, strict=True)
        ]
        outputs = Affine.joined(first_rows)
        if not outputs.offset.size:
            raise InputError("is empty")
        self._operators.add_layer(outputs, SUM)
        weights, biases, _, sources = layers[-1]
        follows = len(layers) > 1 and sources is None and len(weights) == len(biases)
        if follows and np.array_equal(weights, np.eye(len(biases))) and not biases.any():
            layers.pop()
        return axes

    def _inputs(self) -> list[Input]:
        free = [value for value in self._graph.input if value.name not in self._initializers]
        if not free:
            raise InputError("the graph has no input")
        fixed = [shape[0] for shape in map(declared_shape, free) if len(shape) > 1]
        self._batch = max([1, *fixed])
        if set(fixed) - {0, 1, self._batch}:
            raise InputError(f"its inputs have different batch sizes: {sorted(set(fixed))}")
        inputs = list(map(self._input, free))
        width = sum(each.size for each in inputs)
        if width > MAX_UNITS or width * self._batch > MAX_ENTRIES:
            raise InputError(f"its batch of {self._batch} rows of {width} inputs is too large")
        return inputs

    def _input(self, value: Any) -> Input:
        """The first of several axes is the batch. An open width is that of the first weights."""
        shape = declared_shape(value)
        code = value.type.tensor_type.elem_type or onnx.TensorProto.DOUBLE
        if code == onnx.TensorProto.STRING or code not in helper.get_all_tensor_dtypes():
            raise InputError(f"the input {value.name!r} does not hold numbers")
        dtype = np.dtype(helper.tensor_dtype_to_np_dtype(code))
        rows, row = (shape[0] or self._batch, shape[1:]) if len(shape) > 1 else (None, shape)
        if row and 0 not in row:
            return Input(value.name, dtype, rows, row)
        constants = {
            n.output[0]: n for n in self._file.nodes if n.op_type == "Constant" and n.output
        }
        for node in self._file.nodes:
            if node.op_type in ("Gemm", "MatMul") and node.input[:-1][:1] == [value.name]:
                if node.input[1] in constants:
                    self._apply(constants[node.input[1]])
                lengths = self._operand(node.input[1], node).shape
                turned = any(each.name == "transB" and each.i for each in node.attribute)
                return Input(value.name, dtype, rows or self._batch, lengths[turned:][:1])
        if len(shape) == 1:
            return Input(value.name, dtype, None, (1,))
        raise InputError(f"the input {value.name!r} has no fixed width; export it with one")

    def _follow(self, nodes: Iterable[Any]) -> None:
        for node in nodes:
            if node.op_type == "If":
                self._follow_branch(node)
            else:
                self._apply(node)
                self._nodes.append(node)

    def _follow_branch(self, node: Any) -> None:
        """Exporters branch on shapes, which are constants here."""
        conditions = [self._operand(name, node) for name in node.input]
        if len(conditions) != 1 or isinstance(conditions[0], Tensor):
            raise InputError(f"{label(node)} branches on the inputs, and {UNSUPPORTED}")
        branch = attributes_of(node).get("then_branch" if conditions[0].all() else "else_branch")
        if not isinstance(branch, onnx.GraphProto) or len(branch.output) != len(node.output):
            raise InputError(f"{label(node)} has no branch that gives its outputs")
        self._initializers |= {each.name: each for each in branch.initializer}
        self._follow(branch.node)
        self._follow(
            helper.make_node("Identity", [inner.name], [outer])
            for inner, outer in zip(branch.output, node.output, strict=True)
        )

    def _apply(self, node: Any) -> None:
        operands = [self._operand(name, node) if name else None for name in node.input]
        try:
            sizes = (entries(each.shape) for each in operands if each is not None)
            require_size(sum(sizes), _MAX_TOTAL_ENTRIES)
            results = self._results(node, operands)
            for name, result in zip(node.output, results, strict=False):
                self._account_for(result)
                self._dtypes[name] = (
                    self._dtype(node) if isinstance(result, Tensor) else result.dtype
                )
                self._known[name] = result
        except InputError as error:
            raise InputError(f"{label(node)} {error}") from None
        except (
            ValueError, LookupError, TypeError, AttributeError, ArithmeticError, AssertionError,
        ) as error:  # fmt: skip
            raise InputError(f"{label(node)} does not fit its operands: {error}") from None

    def _results(self, node: Any, operands: list[Any]) -> list[Any]:
        kind, options, opsets = node.op_type, attributes_of(node), self._file.opsets
        if kind == "Constant" and list(options) == ["value"]:
            return [numpy_helper.to_array(options["value"])]
        if _is_training(node, operands, opsets[""]):
            raise InputError("was exported in training mode; call eval() first")
        if kind in ("Identity", "Dropout"):
            return operands[:1]
        if kind in ("Cast", "CastLike"):
            return [_cast(operands[0], self._dtypes[node.input[0]], self._dtype(node))]
        if kind in ("Shape", "Size") and isinstance(operands[0], Tensor):
            operands = [operands[0].origin.offset]
        if kind in BROADCASTING and options.get("broadcast") and "axis" in options:
            raise InputError("broadcasts along an axis; export it with opset 7 or later")
        if not any(isinstance(each, Tensor) for each in operands):
            return evaluate_node(node, operands, opsets)
        if kind in ("Div", "Pow") and not is_real(self._dtype(node)):
            raise InputError(f"rounds to integers, and {UNSUPPORTED}")
        for place, each in enumerate(operands):
            if isinstance(each, np.ndarray):
                operands[place] = self._coefficients(node, place, each)
        return self._operators.apply(node, operands)

    def _coefficients(self, node: Any, place: int, constant: Any) -> Any:
        """A constant as it enters a layer."""
        if traced_rows(self._batch) < self._batch:
            constant = batch.reduced_constant(node.op_type, place, constant, self._batch)
        if not is_real(constant.dtype):
            return constant
        constant = constant.astype(float)
        may_be_infinite = constant.size == 1 or node.op_type in ("Max", "Min")
        if np.isnan(constant).any() or not (may_be_infinite or np.isfinite(constant).all()):
            raise InputError(f"has weights {node.input[place]!r} that are not finite")
        return constant

    def _dtype(self, node: Any) -> np.dtype[Any]:
        """Of a cast's result, or of any result that depends on the inputs."""
        if node.op_type == "Cast":
            return np.dtype(helper.tensor_dtype_to_np_dtype(attributes_of(node)["to"]))
        if node.op_type.startswith(("Greater", "Less")):
            return np.dtype(bool)
        if node.op_type == "Scaler":
            return np.dtype(np.float32)
        return self._dtypes[node.input[node.op_type in ("CastLike", "Where")]]

    def _account_for(self, result: Any) -> None:
        if isinstance(result, Tensor):
            growth = self._batch / traced_rows(self._batch)
            require_size(entries(result.shape) * growth, _MAX_BATCH_ENTRIES)
            self._stored += result.affine.stored if result.affine else entries(result.shape)
            if result.affine:
                offsets = np.abs(result.affine.offset[result.affine.traced])
                self._largest_offset = float(offsets.max(initial=self._largest_offset))
        elif result.dtype.kind in "OUSc":
            raise InputError(f"does not give real numbers, and {UNSUPPORTED}")
        else:
            self._stored += entries(result.shape)
        require_size(self._stored + self._operators.stored, _MAX_TOTAL_ENTRIES)

    def _operand(self, name: str, node: Any) -> Any:
        if name not in self._known:
            try:
                values = numpy_helper.to_array(self._initializers[name])
                self._account_for(values)
            except InputError as error:
                raise InputError(f"the tensor {name!r} {error}") from None
            except (ValueError, TypeError, KeyError):
                raise InputError(f"the weights {name!r} of {label(node)} are missing") from None
            self._known[name], self._dtypes[name] = values, values.dtype
            self._weights.append(self._initializers[name])
        return self._known[name]


def _is_training(node: Any, operands: list[Any], opset: int) -> bool:
    """Whether the node drops units at random, or normalises by the batch's own statistics."""
    if node.op_type not in ("Dropout", "BatchNormalization"):
        return False
    options = attributes_of(node)
    if opset < 7 and not options.get("is_test"):
        return True
    if node.op_type == "BatchNormalization":
        # Before opset 14, only the further outputs say so.
        return bool(options.get("training_mode")) or any(node.output[1:])
    ratio, training = (*operands[1:], None, None)[:2]
    if isinstance(training, Tensor):
        return True
    return bool(training) and not (isinstance(ratio, np.ndarray) and not ratio.any())


def _cast(operand: Any, source: np.dtype[Any], target: np.dtype[Any]) -> Any:
    if not isinstance(operand, Tensor):
        return operand.astype(target)
    if source == target:
        return operand
    if target not in (np.float32, np.float64):
        raise InputError(f"rounds to {target.name}, and {UNSUPPORTED}")
    if is_comparison(operand.formula):
        raise InputError(f"makes a step, and {UNSUPPORTED}")
    return operand
