"""Run an ONNX graph by other code than ours: onnxruntime, or else ONNX's reference evaluator."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from onnx import TensorProto, helper

from pccopt.hybrid.onnx_reader.file import OnnxFile
from pccopt.hybrid.onnx_reader.operators import ML_DOMAIN, copy_of, domain_of
from pccopt.hybrid.onnx_reader.trace import Trace, is_real

# The newest that onnxruntime 1.20 takes. Later ones only add types to the operators that it has.
_PORTABLE_IR_VERSION = 10
_PORTABLE_OPSETS = {"": 21, ML_DOMAIN: 4}
# onnxruntime has no float64 kernel for these, or none with a float64 result.
_FLOAT32_ONLY = frozenset(
    {"Softplus", "Softsign", "Erf", "Cos", "Gelu", "Elu", "Celu", "Selu", "LeakyRelu", "Mish",
     "Swish"}
)  # fmt: skip


class Runtime(NamedTuple):
    name: str
    run: Callable[[dict[str, Any]], list[Any]]
    dtypes: list[np.dtype[Any]]  # of the inputs that it takes
    float64: bool  # whether every step has that precision


def as_stored(file: OnnxFile, trace: Trace) -> Runtime:
    """onnxruntime on the file itself."""
    exact = all(trace.dtypes[name] == np.float64 for name in trace.variables)
    dtypes = [each.dtype for each in trace.inputs]
    return Runtime("onnxruntime", _session(file.model), dtypes, exact and _is_float64(file, trace))


def in_float64(file: OnnxFile, trace: Trace) -> Runtime:
    """onnxruntime on a copy that it can run, and that is free of float32's cancellation."""
    opsets = {domain: min(each, _PORTABLE_OPSETS[domain]) for domain, each in file.opsets.items()}
    run = _session(_promoted(file, trace, opsets))
    return Runtime("onnxruntime", run, _promoted_dtypes(trace), _is_float64(file, trace))


def by_reference_evaluator(file: OnnxFile, trace: Trace) -> Runtime:
    """For operators that are older or newer than onnxruntime's."""
    from onnx.reference import ReferenceEvaluator  # slow to import

    evaluator: Any = ReferenceEvaluator(_promoted(file, trace, file.opsets))
    return Runtime(
        "ONNX's reference evaluator",
        lambda feeds: evaluator.run(None, feeds),
        _promoted_dtypes(trace),
        _is_float64(file, trace),
    )


def _session(model: Any) -> Callable[[dict[str, Any]], list[Any]]:
    import onnxruntime  # slow to import, and verified bundles need none

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.log_severity_level = 4  # its errors are raised, and need not be printed too
    session = onnxruntime.InferenceSession(
        model.SerializeToString(), options, providers=["CPUExecutionProvider"], enable_fallback=0
    )
    return lambda feeds: session.run(None, feeds)


def _needs_float32(node: Any, file: OnnxFile) -> bool:
    return node.op_type in _FLOAT32_ONLY or (node.op_type == "Clip" and file.opsets[""] < 12)


def _is_float64(file: OnnxFile, trace: Trace) -> bool:
    return not any(_needs_float32(node, file) or node.op_type == "Scaler" for node in trace.nodes)


def _promoted_dtypes(trace: Trace) -> list[np.dtype[Any]]:
    return [np.dtype(float) if is_real(each.dtype) else each.dtype for each in trace.inputs]


def _promoted(file: OnnxFile, trace: Trace, opsets: dict[str, int]) -> Any:
    """The graph with all that depends on its inputs in float64, where there is a kernel for it.

    Constants are computed as in the file, and cast where they are used.
    """
    nodes: list[Any] = []

    def cast(source: str, to: int, target: str = "") -> str:
        target = target or f"{source}/cast{len(nodes)}"
        nodes.append(helper.make_node("Cast", [source], [target], to=to))
        return target

    def holds_reals(name: str) -> bool:
        return name in trace.dtypes and is_real(trace.dtypes[name])

    for original in trace.nodes:
        node = copy_of(original)
        node.domain, node.name = domain_of(node), ""
        result = node.output[0]
        varies = result in trace.variables
        if node.op_type in ("Cast", "CastLike"):
            stated = helper.np_dtype_to_tensor_dtype(trace.dtypes[result])
            to = TensorProto.DOUBLE if varies and holds_reals(result) else stated
            cast(node.input[0], to, result)
            continue
        if varies:
            working = TensorProto.FLOAT if _needs_float32(node, file) else TensorProto.DOUBLE
            node.input[:] = [cast(n, working) if holds_reals(n) else n for n in node.input]
        nodes.append(node)
    inputs = [
        helper.make_tensor_value_info(each.name, helper.np_dtype_to_tensor_dtype(dtype), None)
        for each, dtype in zip(trace.inputs, _promoted_dtypes(trace), strict=True)
    ]
    outputs = [helper.make_empty_tensor_value_info(each.name) for each in file.model.graph.output]
    return helper.make_model(
        helper.make_graph(nodes, "promoted", inputs, outputs, trace.weights),
        ir_version=_PORTABLE_IR_VERSION,
        opset_imports=[helper.make_opsetid(*each) for each in opsets.items()],
    )
