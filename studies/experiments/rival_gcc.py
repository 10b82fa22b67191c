"""Compile the functions of a CasADi solver with gcc."""

import hashlib
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import casadi

_LIBRARIES = Path(__file__).parents[1] / ".cache" / "gcc"
_GCC = ["gcc", "-O1", "-march=native", "-fno-math-errno", "-fPIC", "-shared"]
_STATEMENTS_IN_A_PIECE = 400
_FUNCTION = re.compile(r"(?ms)^(static int (casadi_f\d+)\([^\n]*\{)\n(.*?)^  return 0;\n\}")


def _in_pieces(function: re.Match[str]) -> str:
    """A function as calls of short ones, since gcc's time is quadratic in a function's length."""
    head, name, lines = function[1], function[2], function[3].splitlines()
    if not all(line.startswith(("  w[", "  if (res[")) and line.endswith(";") for line in lines):
        return function[0]  # it calls other functions
    pieces, calls = [], []
    for first in range(0, len(lines), _STATEMENTS_IN_A_PIECE):
        body = "\n".join(lines[first : first + _STATEMENTS_IN_A_PIECE])
        # Locals stay in registers, and only the last value of each goes back to the work vector.
        used = sorted(set(re.findall(r"w\[(\d+)\]", body)))
        written = sorted(set(re.findall(r"w\[(\d+)\]=", body)))
        pieces += [
            f"static __attribute__((noinline)) void {name}_{first}"
            "(const casadi_real** arg, casadi_real** res, casadi_real* restrict w) {",
            *(f"casadi_real w{k}=w[{k}];" for k in used),
            re.sub(r"w\[(\d+)\]", r"w\1", body),
            *(f"w[{k}]=w{k};" for k in written),
            "}",
        ]
        calls.append(f"{name}_{first}(arg, res, w);")
    return "\n".join([*pieces, head, *calls, "return 0;\n}"])


def compile_functions(functions: list[Any]) -> dict[str, Any]:
    """The same functions in machine code, by name. The library is kept for later runs."""
    generator = casadi.CodeGenerator("nlp.c", {"avoid_stack": True})
    for function in functions:
        generator.add(function)
    source = _FUNCTION.sub(_in_pieces, generator.dump())
    library = _LIBRARIES / f"{hashlib.sha256(f'{_GCC}{source}'.encode()).hexdigest()[:20]}.so"
    if not library.exists():
        _LIBRARIES.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_LIBRARIES) as folder:
            Path(folder, "nlp.c").write_text(source)
            subprocess.run([*_GCC, "nlp.c", "-o", "nlp.so", "-lm"], cwd=folder, check=True)
            Path(folder, "nlp.so").replace(library)
    return {each.name(): casadi.external(each.name(), str(library)) for each in functions}
