"""A callback from the integrator's routines, after each sample, into separately compiled code."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from pccopt.arrays import Array
from pccopt.integrate.kernel.emit import ADDRESS, INDEX, Memory, Routine, Term

# The link's table, the vectors before and after the sample, and four integers.
_TYPES = [ADDRESS] * 3 + [INDEX] * 4


class Link:
    """The addresses of a routine, its workspace, and the arrays that it reads and writes."""

    def __init__(self, routine: int, workspace: int, *arrays: Array) -> None:
        self.arrays = arrays
        self.table = np.array(
            [routine, workspace, *(each.ctypes.data for each in arrays)], np.uint64
        )


NO_LINK = Link(0, 0)


def emit_call(code: Routine, table: Memory, before: Memory, after: Memory, *numbers: Any) -> None:
    routine = Term(code, code.builder.load(code.builder.bitcast(table.pointer, INDEX.as_pointer())))
    with code.when(routine > 0):
        kind = ir.FunctionType(ir.VoidType(), _TYPES).as_pointer()
        addresses = [code.builder.bitcast(each.pointer, ADDRESS) for each in (table, before, after)]
        integers = [code.index(each).value for each in (*numbers, 0, 0, 0)[:4]]
        code.builder.call(code.builder.inttoptr(routine.value, kind), addresses + integers)


def emit_linked(module: Any, lanes: int, name: str, arrays: int, body: Callable[..., None]) -> None:
    """`body` takes the routine, its workspace, its arrays, before, after, and the integers."""
    code = Routine(module, lanes, name, _TYPES)
    table, before, after, *numbers = code.arguments
    entries = Memory(code, code.builder.bitcast(table.pointer, INDEX.as_pointer()))
    work, *given = (
        Memory(code, code.builder.inttoptr(entries[i].value, ADDRESS)) for i in range(1, arrays + 2)
    )
    body(code, work, *given, before.vectors(), after.vectors(), *numbers)
    code.finish()
