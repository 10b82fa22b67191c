"""Compiles a `Program`, in a process of its own. It writes the object file to a given path."""

import gc
import importlib
import sys
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

from pccopt.compiled.numba_types import OPTIONS, register_functions, struct_type
from pccopt.compiled.program import Program
from pccopt.integrate.kernel.jit import host


def _linked(program: Program) -> Any:
    """One LLVM module, in which only the entry points are visible."""
    for source in program.modules:
        register_functions(source)
    struct: Any = program.struct
    whole, signature = binding.parse_assembly(""), numba.int64(struct_type(struct))
    for entry in program.entries:
        compiled = numba.cfunc(signature, **OPTIONS)(entry)
        module = binding.parse_assembly(compiled.inspect_llvm())
        module.get_function(compiled.native_name).name = entry.__name__
        whole.triple, whole.data_layout = module.triple, module.data_layout
        whole.link_in(module)
    public = {entry.__name__ for entry in program.entries}
    for each in (*whole.functions, *whole.global_variables):
        if not (each.is_declaration or each.name in public):
            each.linkage = "internal"
    return whole


def object_code(program: Program) -> bytes:
    module, machine = _linked(program), host().machine(optimisation=2)
    tuning = binding.PipelineTuningOptions(2)
    # The loops are short, and those that count are written in blocks of four.
    tuning.slp_vectorization, tuning.loop_vectorization, tuning.loop_unrolling = True, False, False
    for _ in range(2):  # only the first pass shows that nothing raises an exception
        builder = binding.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
    outside = [each.name for each in module.functions if each.is_declaration]
    if needed := [name for name in outside if name.startswith(("Py", "_Py", "numba", "NRT"))]:
        raise RuntimeError(f"the compiled code would need {', '.join(needed)}")
    return bytes(machine.emit_object(module))


if __name__ == "__main__":
    gc.disable()  # a tenth of the time
    owner, name, path = sys.argv[1:]
    Path(path).write_bytes(object_code(getattr(importlib.import_module(owner), name)))
