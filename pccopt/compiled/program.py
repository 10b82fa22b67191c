"""Functions of a `Struct` as machine code, from the cache or else from Numba."""

import ctypes
import functools
import hashlib
import inspect
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from pccopt.compiled.struct import Struct
from pccopt.errors import SolveError
from pccopt.integrate.kernel.jit import MachineCode

_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
# Numba would optimise each function again inside every caller. `build` does it once.
_NUMBA_SETTINGS = {"NUMBA_OPT": "0", "NUMBA_LOOP_VECTORIZE": "0", "NUMBA_DISABLE_INTEL_SVML": "1"}
_LOG = logging.getLogger("pccopt")


class Program:
    """It is compiled once for all sizes of its arrays. Numba is never imported by this process.

    Args:
        name: The module and the global variable that hold it, as `module:variable`.
        struct: The class of each entry point's one argument.
        entries: Functions that return an integer.
        modules: Those whose functions and classes the entry points use.
    """

    def __init__(
        self,
        name: str,
        struct: type[Struct],
        entries: Sequence[Callable[[Any], int]],
        modules: Sequence[ModuleType],
    ) -> None:
        self._name, self.struct, self.entries, self.modules = name, struct, entries, modules
        # Now, since an upgrade may replace the source while this process runs the old code.
        self._identity = self._digest()
        self._loaded: list[MachineCode] = []

    def _digest(self) -> str:
        own = sorted(Path(__file__).parent.glob("*.py"))
        sources = [*own, *(Path(inspect.getfile(module)) for module in self.modules)]
        return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()

    @functools.cached_property
    def functions(self) -> dict[Callable[[Any], int], Callable[[int], int]]:
        """Each entry point's machine code. It takes the struct's address, and releases the GIL."""
        code = MachineCode(f"{self._name} {self._identity}", self._build)
        self._loaded.append(code)  # two threads may both get here, and each keeps its functions
        return {entry: _ENTRY(code.address(entry.__name__)) for entry in self.entries}

    def _build(self) -> bytes:
        is_watched = getattr(sys.stderr, "isatty", bool)()
        level = logging.WARNING if is_watched else logging.INFO
        _LOG.log(level, "compiling the SQP solver for this machine: some 20 s, on first use only")
        if self._digest() != self._identity:
            raise SolveError("pccopt has changed on disk since it was imported; restart Python")
        settings = {key: each for key, each in os.environ.items() if not key.startswith("NUMBA_")}
        settings |= _NUMBA_SETTINGS
        folders = [str(Path(__file__).parents[2]), *sys.path]
        settings["PYTHONPATH"] = os.pathsep.join([str(Path(each).resolve()) for each in folders])
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "program.o"
            command = [
                sys.executable,
                "-m",
                "pccopt.compiled.build",
                *self._name.split(":"),
                str(path),
            ]
            try:
                subprocess.run(command, env=settings, cwd=folder, capture_output=True, check=True)
                return path.read_bytes()
            except subprocess.CalledProcessError as error:
                reason = error.stderr.decode(errors="replace")[-2000:]
            except OSError as error:
                reason = str(error)
        raise SolveError(f"Numba could not compile the SQP solver: {reason}")
