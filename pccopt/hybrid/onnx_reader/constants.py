"""Evaluate one ONNX node on arrays, once its result is known to fit in memory."""

import math
from typing import Any

import numpy as np
from onnx import helper

from pccopt.errors import InputError
from pccopt.hybrid.onnx_reader.operators import BROADCASTING, UNSUPPORTED, copy_of, domain_of
from pccopt.hybrid.tensors import entries, require_size


def attributes_of(node: Any) -> dict[str, Any]:
    return {each.name: helper.get_attribute_value(each) for each in node.attribute}


def evaluate_node(node: Any, operands: list[Any], opsets: dict[str, int]) -> list[Any]:
    """The node's results. An operand that is left out is None."""
    kind, options = node.op_type, attributes_of(node)
    require_size(_result_size(kind, operands, options))
    if kind in ("Squeeze", "Unsqueeze"):
        return [_with_axes(kind, operands, options)]
    if kind in ("Div", "Mod") and operands[1].dtype.kind in "iu" and not operands[1].all():
        raise InputError("divides an integer by zero")
    if options.get("num_outputs", len(node.output)) != len(node.output):
        raise InputError(f"has {len(node.output)} outputs, and not {options['num_outputs']}")
    from onnx.reference import ReferenceEvaluator  # slow to import, and bundles need none

    # One name may stand in two places with different values.
    own = copy_of(node)
    own.domain = domain_of(node)
    own.input[:] = [name and f"operand{i}" for i, name in enumerate(node.input)]
    own.output[:] = [f"result{i}" for i in range(len(node.output))]
    named = {name: each for name, each in zip(own.input, operands, strict=True) if name}
    inputs, outputs = (
        list(map(helper.make_empty_tensor_value_info, each)) for each in (named, own.output)
    )
    graph = helper.make_graph([own], "node", inputs, outputs)
    try:
        return list(map(np.asarray, ReferenceEvaluator(graph, opsets=opsets).run(None, named)))
    except (NotImplementedError, RuntimeError, ImportError):
        raise InputError(UNSUPPORTED) from None


def _with_axes(kind: str, operands: list[Any], options: dict[str, Any]) -> Any:
    """All axes count at once. ONNX's evaluator takes them in turn before opset 13."""
    given = (
        operands[1] if len(operands) > 1 and operands[1] is not None else options.get("axes", ())
    )
    axes = tuple(np.ravel(given).tolist())
    if kind == "Unsqueeze":
        return np.expand_dims(operands[0], axes)
    return np.squeeze(operands[0], axes or None)


def _result_size(kind: str, operands: list[Any], options: dict[str, Any]) -> float:
    """An upper bound on the entries of the result, or 0 if it is no larger than an operand."""
    shapes = [each.shape for each in operands if each is not None]
    if kind in BROADCASTING or kind == "Clip":
        return entries(np.broadcast_shapes(*shapes))
    match kind:
        case "Concat":
            return sum(map(entries, shapes))
        case "ConstantOfShape":
            return entries(operands[0].tolist())
        case "Expand":
            return entries(np.broadcast_shapes(shapes[0], tuple(operands[1].tolist())))
        case "Tile":
            return entries(shapes[0]) * entries(operands[1].ravel().tolist())
        case "Range":
            start, limit, step = (float(each.item()) for each in operands)
            return (limit - start) / step
        case "Gather" | "ArrayFeatureExtractor":
            axis = options.get("axis", 0 if kind == "Gather" else -1)
            return entries(shapes[0]) / max(shapes[0][axis], 1) * entries(shapes[1])
        case "GatherND":
            taken = options.get("batch_dims", 0) + shapes[1][-1]
            return entries(shapes[1][:-1]) * entries(shapes[0][taken:])
        case "Gemm":
            rows, columns = (
                shapes[0][options.get("transA", 0)],
                shapes[1][~options.get("transB", 0)],
            )
            return entries(np.broadcast_shapes((rows, columns), *shapes[2:]))
        case "MatMul":
            stack = np.broadcast_shapes(shapes[0][:-2], shapes[1][:-2])
            return entries((*stack, *shapes[0][-2:-1], *shapes[1][1:][-1:]))
        case "Einsum":
            return math.prod(map(entries, shapes))
        case "BatchNormalization" | "LayerNormalization" | "QuantizeLinear" | "DequantizeLinear":
            # ONNX's evaluator would broadcast parameters that do not fit.
            if any(len(each) > 1 or entries(each) not in (1, *shapes[0]) for each in shapes[1:]):
                return math.prod(map(entries, shapes[:2])) * options.get("block_size", 1)
        case "NonZero":
            return entries(shapes[0]) * len(shapes[0])
        case "OneHot":
            return entries(shapes[0]) * float(operands[1].item())
        case "Pad":
            pads = np.abs(np.array(options.get("pads") or operands[1], dtype=float))
            added = pads.reshape(2, -1).sum(axis=0)
            named_axes = len(operands) > 3 and operands[3] is not None
            return entries(np.add(shapes[0], added.max() if named_axes else added).tolist())
    return 0
