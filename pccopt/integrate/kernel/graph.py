"""A CasADi function as straight-line vector code."""

import math
import operator
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import casadi

from pccopt.integrate.kernel.elementary import vector_exp, vector_log
from pccopt.integrate.kernel.emit import ADDRESS, Memory, Routine, Term, longest_function
from pccopt.symbolic.nodes import TRIGONOMETRIC, Node, read_nodes

_ELEMENTARY = {casadi.OP_EXP: vector_exp, casadi.OP_LOG: vector_log}
_ARITHMETIC: dict[int, Callable[..., Any]] = {
    casadi.OP_ADD: operator.add,
    casadi.OP_SUB: operator.sub,
    casadi.OP_MUL: operator.mul,
    casadi.OP_DIV: operator.truediv,
    casadi.OP_NEG: operator.neg,
    casadi.OP_SQ: lambda x: x * x,
    casadi.OP_TWICE: lambda x: x + x,
    casadi.OP_INV: lambda x: 1 / x,
    casadi.OP_FABS: abs,
    casadi.OP_FMAX: lambda x, y: x.at_least(y),
    casadi.OP_FMIN: lambda x, y: -(-x).at_least(-y),
    casadi.OP_SIGN: lambda x: (x < 0).where(x.code.real(-1), 1),
    casadi.OP_SQRT: lambda x: x.code.intrinsic("sqrt", x),
    casadi.OP_FLOOR: lambda x: x.code.intrinsic("floor", x),
    casadi.OP_LT: lambda x, y: x.compared("<", y),
    casadi.OP_LE: lambda x, y: x.compared("<=", y),
    casadi.OP_EQ: lambda x, y: x.compared("==", y),
    casadi.OP_NE: lambda x, y: x.compared("!=", y),
    casadi.OP_NOT: lambda x: x.compared("==", 0),
    casadi.OP_AND: lambda x, y: (x * y).compared("!=", 0),
    casadi.OP_OR: lambda x, y: (abs(x) + abs(y)).compared("!=", 0),
    casadi.OP_IF_ELSE_ZERO: lambda x, y: (abs(x) > 0).where(y, 0),
}
_ARITHMETIC |= {
    getattr(casadi, f"OP_{name.upper()}"): lambda x, name=name: x.code.by_lane(name, x)
    for name in TRIGONOMETRIC
}
# Added to the base of a power, so that the power and its derivatives are right at zero.
_TINY = 1e-100


def _sign_of_power(base: Any, exponent: Any) -> Any:
    """A negative base has a real power only if the exponent is an integer."""
    parity = 1 - 2 * (exponent - 2 * casadi.floor(exponent / 2))
    whole = casadi.floor(exponent) == exponent
    return casadi.if_else(base < 0, casadi.if_else(whole, parity, math.nan), 1)


def lower(function: Any, arguments: list[Any]) -> Any:
    """The function's dense result, with powers written through exp and log.

    Done before differentiating, this leaves the derivatives no new exp or log to evaluate.
    Products of powers merge into one exp.
    """
    values: dict[int, Any] = {}
    logs: dict[int, Any] = {}
    result = casadi.SX.zeros(function.nnz_out(0))
    for k, (operation, operands, detail) in enumerate(read_nodes(function)):
        given = [values[operand] for operand in operands]
        if operation == casadi.OP_OUTPUT:
            result[detail[1]] = given[0]
        elif operation == casadi.OP_CONST:
            values[k] = casadi.SX(detail)
        elif operation == casadi.OP_INPUT:
            values[k] = arguments[detail[0]][detail[1]]
        elif operation in (casadi.OP_POW, casadi.OP_CONSTPOW):
            base, exponent = given
            if operands[0] in logs:
                logs[k] = exponent * logs[operands[0]]
            elif exponent.is_constant() and not exponent.is_integer():
                logs[k] = exponent * casadi.log(base + _TINY)
            else:
                size = casadi.exp(exponent * casadi.log(casadi.fabs(base) + _TINY))
                values[k] = size * _sign_of_power(base, exponent)
        elif operation == casadi.OP_EXP:
            logs[k] = given[0]
        elif operation == casadi.OP_MUL and all(operand in logs for operand in operands):
            logs[k] = logs[operands[0]] + logs[operands[1]]
        else:
            values[k] = (casadi.SX.unary if len(given) == 1 else casadi.SX.binary)(
                operation, *given
            )
        if k in logs:
            values[k] = casadi.exp(logs[k])
    return casadi.cse(result)


def _schedule(nodes: list[Node], longest: int) -> tuple[list[list[int]], list[int]]:
    """Group the nodes into batches of arithmetic, of exp and of log, in an order that works.

    Independent exps share one tight loop. Arithmetic waits until it is needed, which keeps
    most of it in registers.
    """
    depth = [0] * len(nodes)
    for k, node in enumerate(nodes):
        earlier = max((depth[operand] for operand in node.operands), default=0)
        depth[k] = earlier + (node.operation in _ELEMENTARY)
    phase = [2 * max(depth, default=0)] * len(nodes)
    for k in reversed(range(len(nodes))):
        if nodes[k].operation in _ELEMENTARY:
            phase[k] = 2 * depth[k] - 1
        for operand in nodes[k].operands:
            phase[operand] = min(phase[operand], phase[k] - phase[k] % 2)
    groups: dict[tuple[int, int], list[int]] = defaultdict(list)
    for k, node in enumerate(nodes):
        if node.operands:
            groups[phase[k], node.operation if phase[k] % 2 else 0].append(k)
    batches: list[list[int]] = []
    for (when, _), members in sorted(groups.items()):
        length = len(members) if when % 2 else longest
        batches += [members[at : at + length] for at in range(0, len(members), length)]
    batch_of = [-1] * len(nodes)
    for number, batch in enumerate(batches):
        for k in batch:
            batch_of[k] = number
    return batches, batch_of


def emit_function(module: Any, lanes: int, function: Any) -> tuple[Any, int]:
    """Emit name(inputs..., output, scratch) on vectors. Return it and the scratch that it needs."""
    nodes = read_nodes(function)
    batches, batch_of = _schedule(nodes, longest_function(lanes))
    slots: dict[int, int] = {}
    for batch in batches:
        if nodes[batch[0]].operation in _ELEMENTARY:
            slots.update({k: len(slots) + offset for offset, k in enumerate(batch)})
    for k, node in enumerate(nodes):
        for operand in node.operands:
            if batch_of[operand] not in (-1, batch_of[k]):
                slots.setdefault(operand, len(slots))

    types = [ADDRESS] * (function.n_in() + 2)
    whole = Routine(module, lanes, function.name(), types)
    for number, batch in enumerate(batches):
        part = Routine(module, lanes, f"{function.name()}.{number}", types)
        _emit_batch(part, nodes, batch, slots)
        whole.call(part.finish(), *whole.arguments)
    return whole.finish(), len(slots)


def _emit_batch(code: Routine, nodes: list[Node], batch: list[int], slots: dict[int, int]) -> None:
    *inputs, output, scratch = (argument.vectors() for argument in code.arguments)
    local: dict[int, Term] = {}

    def fetch(k: int) -> Term:
        if k in local:
            return local[k]
        operation, _, detail = nodes[k]
        if operation == casadi.OP_CONST:
            return code.real(detail)
        source: Memory = inputs[detail[0]] if operation == casadi.OP_INPUT else scratch
        return source[detail[1] if operation == casadi.OP_INPUT else slots[k]]

    for k in batch:
        operation, operands, detail = nodes[k]
        if operation == casadi.OP_OUTPUT:
            output[detail[1]] = fetch(operands[0])
        elif operation in _ELEMENTARY:
            scratch[slots[k]] = fetch(operands[0])
        elif operation in _ARITHMETIC:
            local[k] = _ARITHMETIC[operation](*map(fetch, operands))
            if k in slots:
                scratch[slots[k]] = local[k]
        else:
            raise NotImplementedError(f"the kernel has no code for CasADi operation {operation}")
    elementary = _ELEMENTARY.get(nodes[batch[0]].operation)
    if elementary:
        with code.loop(slots[batch[0]], slots[batch[0]] + len(batch)) as i:
            scratch[i] = elementary(code, scratch[i])
