"""The expression graph of a CasADi SX function, as a topologically sorted list of nodes."""

from typing import Any, NamedTuple

import casadi

TRIGONOMETRIC = tuple(
    name + ending for ending in ("", "h") for name in ("sin", "cos", "tan", "asin", "acos", "atan")
)


class Node(NamedTuple):
    operation: int
    operands: tuple[int, ...]
    detail: Any  # a constant's value, or the argument and entry of an input or output


def read_nodes(function: Any) -> list[Node]:
    """The function's instructions. Each operand is the index of an earlier node."""
    nodes: list[Node] = []
    registers: dict[int, int] = {}
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == casadi.OP_OUTPUT:
            nodes.append(Node(operation, (registers[sources[0]],), targets))
            continue
        if operation == casadi.OP_CONST:
            nodes.append(Node(operation, (), function.instruction_constant(k)))
        elif operation == casadi.OP_INPUT:
            nodes.append(Node(operation, (), sources))
        else:
            nodes.append(Node(operation, tuple(registers[source] for source in sources), None))
        registers[targets[0]] = k
    return nodes
