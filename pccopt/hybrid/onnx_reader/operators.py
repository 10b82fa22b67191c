"""The ONNX operators that a file may use, by domain and type. None loops or draws at random."""

from collections.abc import Iterable, Iterator
from typing import Any

import onnx

from pccopt.errors import InputError

ML_DOMAIN = "ai.onnx.ml"
UNSUPPORTED = (
    "is not supported here; a network may have dense layers, scaling, skip connections, and "
    "the usual activations of one unit each"
)


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Grouped by how large a result can be. Most are taken only on constants, such as weights and
# shapes; nodes.py has those that may also depend on the network's inputs.
BROADCASTING = _names(
    "Add Sub Mul Div Pow Mod Max Min Sum Mean Where PRelu "
    "Equal Greater GreaterOrEqual Less LessOrEqual And Or Xor"
)
NOT_GROWING = _names(
    "Abs Neg Sign Ceil Floor Round Reciprocal Sqrt Exp Expm1 Log Log1p Erf Not IsInf IsNaN "
    "Sin Cos Tan Asin Acos Atan Sinh Cosh Tanh Asinh Acosh Atanh "
    "Relu LeakyRelu ThresholdedRelu Elu Celu Selu Gelu Mish Swish Sigmoid HardSigmoid HardSwish "
    "Softplus Softsign Shrink Clip Softmax LogSoftmax LpNormalization "
    "ReduceL1 ReduceL2 ReduceLogSum ReduceLogSumExp ReduceMax ReduceMean ReduceMin ReduceProd "
    "ReduceSum ReduceSumSquare ArgMax ArgMin CumSum TopK Det "
    "Constant Identity Dropout Cast CastLike Shape Size Reshape Flatten Squeeze Unsqueeze "
    "Transpose Slice Split Compress Trilu EyeLike ScatterElements ScatterND"
)
GROWING = _names(
    "Concat ConstantOfShape Einsum Expand Gather GatherElements GatherND Gemm MatMul NonZero "
    "OneHot Pad Range Tile BatchNormalization LayerNormalization QuantizeLinear DequantizeLinear"
)
OPERATORS = frozenset(
    {("", name) for name in (*BROADCASTING, *NOT_GROWING, *GROWING, "If")}
    | {(ML_DOMAIN, "Scaler"), (ML_DOMAIN, "ArrayFeatureExtractor")}
)


def domain_of(part: Any) -> str:
    """Of a node, a function or an opset. The standard domain has two spellings."""
    return "" if part.domain == "ai.onnx" else str(part.domain)


def label(node: Any) -> str:
    """How messages name a node."""
    kind = ".".join(filter(None, (domain_of(node), node.op_type)))
    return f"node {node.name or ''.join(node.output[:1])!r} ({kind})"


def copy_of(node: Any) -> Any:
    copied = onnx.NodeProto()
    copied.CopyFrom(node)
    return copied


def subgraphs(node: Any) -> Iterator[Any]:
    for attribute in node.attribute:
        yield from [attribute.g] if attribute.HasField("g") else attribute.graphs


def all_nodes(nodes: Iterable[Any]) -> Iterator[Any]:
    """These nodes, and those of their subgraphs at any depth."""
    for node in nodes:
        yield node
        for graph in subgraphs(node):
            yield from all_nodes(graph.node)


def check_operators(nodes: Iterable[Any]) -> None:
    """Raise InputError for the first node, in subgraphs too, whose operator is not listed."""
    for node in all_nodes(nodes):
        if (domain_of(node), node.op_type) not in OPERATORS:
            raise InputError(f"{label(node)} {UNSUPPORTED}")
