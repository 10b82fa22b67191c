"""Parse an ONNX file, check its operators and load its external data. Nothing is evaluated."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import onnx
from google.protobuf.message import DecodeError
from onnx import external_data_helper

from pccopt.errors import InputError
from pccopt.hybrid.onnx_reader.functions import inlined_nodes
from pccopt.hybrid.onnx_reader.operators import (
    ML_DOMAIN,
    all_nodes,
    check_operators,
    domain_of,
    subgraphs,
)

MAX_FILE_MB = 500


class OnnxFile(NamedTuple):
    model: Any  # as in the file, but with all its weights inside
    nodes: list[Any]  # with local functions inlined
    opsets: dict[str, int]


def parse(content: bytes, data_folder: Path | None) -> OnnxFile:
    """Read a file's bytes.

    Args:
        content: The file.
        data_folder: Where its external data lie, or None if it may have none.

    Raises:
        InputError: It is no ONNX file, an operator is not listed, or weights are missing.
    """
    try:
        model = onnx.load_model_from_string(content)
    except DecodeError:
        raise InputError("it is not an ONNX file") from None
    _check_function_bodies(model)
    _load_external_data(model, data_folder)
    nodes = inlined_nodes(model)
    check_operators(nodes)
    opsets = {"": 18, ML_DOMAIN: 1}
    for part in (*model.functions, model):
        opsets |= {domain_of(each): each.version for each in part.opset_import}
    return OnnxFile(model, nodes, {domain: opsets[domain] for domain in ("", ML_DOMAIN)})


def _check_function_bodies(model: Any) -> None:
    """Of functions that are never called too, as a runtime may still prepare them."""
    local = {(domain_of(each), each.name) for each in model.functions}
    for function in model.functions:
        check_operators(
            node
            for node in all_nodes(function.node)
            if (domain_of(node), node.op_type) not in local and node.op_type != "If"
        )


def _stored_tensors(model: Any) -> Iterator[Any]:
    nodes = [node for part in (model.graph, *model.functions) for node in all_nodes(part.node)]
    graphs = [model.graph, *(graph for node in nodes for graph in subgraphs(node))]
    attributes = [each for node in nodes for each in node.attribute]
    attributes += [each for function in model.functions for each in function.attribute_proto]
    if any(graph.sparse_initializer for graph in graphs) or any(
        each.HasField("sparse_tensor") or each.sparse_tensors for each in attributes
    ):
        raise InputError("it has sparse tensors, which are not supported; store the weights dense")
    for graph in graphs:
        yield from graph.initializer
    for each in attributes:
        yield from [each.t] if each.HasField("t") else each.tensors


def _load_external_data(model: Any, folder: Path | None) -> None:
    loaded = 0
    for tensor in filter(external_data_helper.uses_external_data, _stored_tensors(model)):
        where = {each.key: each.value for each in tensor.external_data}
        location = where.get("location", "")
        if folder is None:
            raise InputError(
                f"the weights {tensor.name!r} are external data in {location}, which no checksum "
                "covers; save the network as one file"
            )
        try:
            loaded += max(int(where.get("length", 0)), 0) or (folder / location).stat().st_size
            if loaded <= MAX_FILE_MB * 1e6:
                external_data_helper.load_external_data_for_tensor(tensor, str(folder))
        except (OSError, ValueError, TypeError, onnx.checker.ValidationError) as error:
            raise InputError(
                f"the weights {tensor.name!r} are missing from {location}: {error}"
            ) from None
        if loaded > MAX_FILE_MB * 1e6:
            raise InputError(f"its external data are larger than {MAX_FILE_MB} MB")
        tensor.data_location = onnx.TensorProto.DEFAULT
        tensor.ClearField("external_data")
