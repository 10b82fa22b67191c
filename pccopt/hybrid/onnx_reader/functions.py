"""Inline an ONNX file's local functions, so that only standard operators are left."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import onnx

from pccopt.errors import InputError
from pccopt.hybrid.onnx_reader.operators import (
    ML_DOMAIN,
    all_nodes,
    copy_of,
    domain_of,
    label,
    subgraphs,
)

# Functions that each call the next one twice expand exponentially.
MAX_NODES = 20_000
MAX_INLINED_BYTES = 500_000_000
MAX_NESTING = 50


def inlined_nodes(model: Any) -> list[Any]:
    """The graph's nodes, with each call of a local function replaced by the function's body.

    Raises:
        InputError: A function calls itself or hides a standard operator, or there are too many
            nodes.
    """
    return list(_Inliner(model.functions).expand(model.graph.node, depth=0))


class _Inliner:
    def __init__(self, functions: Iterable[Any]) -> None:
        self._functions = {(domain_of(f), f.name, f.overload): f for f in functions}
        self._nodes = self._bytes = 0
        for domain, name, _ in self._functions:
            if domain in ("", ML_DOMAIN) and onnx.defs.has(name, domain):
                raise InputError(f"its function {name!r} has the name of a standard operator")

    def expand(self, nodes: Iterable[Any], depth: int) -> Iterator[Any]:
        for node in nodes:
            self._nodes += 1
            if self._nodes > MAX_NODES:
                raise InputError(f"it has more than {MAX_NODES} nodes, with its functions inlined")
            if depth > MAX_NESTING:
                raise InputError(
                    f"{label(node)} is in a function that calls itself, or is nested more than "
                    f"{MAX_NESTING} deep"
                )
            function = self._functions.get((domain_of(node), node.op_type, node.overload))
            if function is not None:
                yield from self.expand(self._body(function, node), depth + 1)
                continue
            if any(subgraphs(node)):
                node = copy_of(node)
                for graph in subgraphs(node):
                    inner = list(map(copy_of, self.expand(graph.node, depth + 1)))
                    graph.ClearField("node")
                    graph.node.extend(inner)
            yield node

    def _body(self, function: Any, call: Any) -> Iterator[Any]:
        """The function's nodes with the call's operands and attributes."""
        if len(call.input) > len(function.input) or len(call.output) > len(function.output):
            raise InputError(f"{label(call)} does not fit the function that it calls")
        prefix = f"{call.name or function.name}#{self._nodes}/"
        names = dict(itertools.zip_longest(function.input, call.input, fillvalue="")) | {"": ""}
        attributes = {each.name: each for each in (*function.attribute_proto, *call.attribute)}

        def rename(name: str) -> str:
            return str(names.get(name, prefix + name))

        for original in function.node:
            self._count(original)
            node = copy_of(original)
            for each in list(all_nodes([node])):
                _rename(each, rename)
                self._bind(each, attributes)
            yield node
        for inner, outer in zip(function.output, call.output, strict=False):
            if outer:
                yield onnx.helper.make_node("Identity", [rename(inner)], [outer])

    def _bind(self, node: Any, attributes: dict[str, Any]) -> None:
        for attribute in [each for each in node.attribute if each.ref_attr_name]:
            name, given = attribute.name, attributes.get(attribute.ref_attr_name)
            if given is None:
                node.attribute.remove(attribute)
            else:
                self._count(given)
                attribute.CopyFrom(given)
                attribute.name = name

    def _count(self, copied: Any) -> None:
        self._bytes += copied.ByteSize()
        if self._bytes > MAX_INLINED_BYTES:
            raise InputError("it is too large, with its functions inlined")


def _rename(node: Any, rename: Callable[[str], str]) -> None:
    node.input[:], node.output[:] = list(map(rename, node.input)), list(map(rename, node.output))
    node.name = rename(node.name) if node.name else ""
    for graph in subgraphs(node):
        for value in (*graph.input, *graph.output, *graph.initializer, *graph.value_info):
            value.name = rename(value.name)
