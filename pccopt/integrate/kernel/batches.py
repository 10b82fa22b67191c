"""Code that evaluates a CasADi function for each row of a batch, with one row in each lane."""

from collections.abc import Sequence
from typing import Any

import casadi

from pccopt.integrate.kernel.emit import ADDRESS, INDEX, Routine
from pccopt.integrate.kernel.graph import emit_function
from pccopt.integrate.kernel.routines import partition


def emit_batched(module: Any, lanes: int, name: str, arguments: Sequence[Any], result: Any) -> int:
    """Emit name(workspace, count, arguments..., nonzeros). Return the workspace's size."""
    function = casadi.Function(f"{name}_of_one", list(arguments), [casadi.cse(result)])
    body, scratch_size = emit_function(module, lanes, function)
    code = Routine(module, lanes, name, [ADDRESS, INDEX, *[ADDRESS] * (len(arguments) + 1)])
    work, count, *sources, out = code.arguments
    sizes = [argument.numel() for argument in arguments]
    *inputs, entries, scratch = partition(work, *sizes, result.nnz())
    with code.loop(0, count, lanes) as first:
        for into, size, source in zip(inputs, sizes, sources, strict=True):
            code.gather(into, size, source, size, first, count)
        code.call(body, *inputs, entries, scratch)
        code.scatter(entries, result.nnz(), out, result.nnz(), first, count)
    code.finish()
    return int(sum(sizes) + result.nnz() + scratch_size)
