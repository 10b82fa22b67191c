"""Compiles for this processor with llvmlite, unless the cache has the code."""

import ctypes
import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir

from pccopt.arrays import Array, address_of
from pccopt.integrate.kernel import cache
from pccopt.integrate.kernel.emit import INDEX

_LOCK = threading.Lock()
_C_TYPES = {"a": ctypes.c_void_p, "i": ctypes.c_int64, "r": ctypes.c_double}


class Processor(NamedTuple):
    triple: str
    name: str
    features: str

    @property
    def is_arm(self) -> bool:
        return self.triple.startswith(("aarch64", "arm64"))

    @property
    def lanes(self) -> int:
        """The SIMD width of one register: LLVM is slow to split wider vectors for AArch64."""
        return 2 if self.is_arm else 8 if "+avx512f" in self.features else 4

    def machine(self, optimisation: int = 1) -> Any:
        # A second scheduler takes a quarter of the time, and these cores reorder by themselves.
        features = self.features + ",-use-postra-scheduler" * self.is_arm
        target = binding.Target.from_triple(self.triple)
        return target.create_target_machine(
            self.name, features.strip(","), opt=optimisation, jit=True
        )

    def compile(self, emit: Callable[[Any], int]) -> bytes:
        """An object file. `emit` fills a module, and returns its workspace's size in vectors."""
        module, machine = ir.Module(), self.machine()
        ir.GlobalVariable(module, INDEX, "workspace").initializer = INDEX(emit(module))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        parsed = binding.parse_assembly(str(module))
        parsed.verify()
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_loop_rotate_pass()
        passes.run(parsed, binding.create_pass_builder(machine, binding.PipelineTuningOptions(1)))
        return bytes(machine.emit_object(parsed))


@functools.cache
def host() -> Processor:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on some ARM systems, and goes by the name
        features = ""
    return Processor(binding.get_process_triple(), binding.get_host_cpu_name(), features)


@functools.cache
def vector_lanes() -> int:
    return host().lanes


class MachineCode:
    """The object file for `identity`, loaded. `build` is skipped on a cache hit."""

    def __init__(self, identity: str, build: Callable[[], bytes]) -> None:
        with _LOCK:
            key = f"{identity}{host()}"
            code = cache.load(key)
            if code is None:
                code = build()
                cache.store(key, code)
            self._code, self._addresses = code, dict[str, int]()
            empty = binding.parse_assembly("")
            self._engine = binding.create_mcjit_compiler(empty, host().machine())
            self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
            self._engine.finalize_object()

    def address(self, name: str) -> int:
        if name not in self._addresses:
            self._addresses[name] = int(self._engine.get_global_value_address(name))
        return self._addresses[name]


class Library(MachineCode):
    """The routines that `emit` adds to a module. Each takes a workspace first."""

    def __init__(self, identity: str, emit: Callable[[Any], int]) -> None:
        super().__init__(identity, lambda: host().compile(emit))
        self._vectors = ctypes.c_int64.from_address(self.address("workspace")).value
        self._local = threading.local()

    def function(self, name: str, signature: str) -> Callable[..., None]:
        """Letters give the arguments: address, integer, real. A call releases the GIL."""
        prototype = ctypes.CFUNCTYPE(None, *(_C_TYPES[letter] for letter in signature))
        return prototype(self.address(name))

    def new_workspace(self) -> Array:
        """Aligned scratch memory."""
        memory = np.zeros(vector_lanes() * self._vectors + 16)
        return memory[-address_of(memory) % 64 // 8 :]

    def workspace(self) -> int:
        """The address of this thread's scratch memory."""
        if not hasattr(self._local, "address"):
            self._local.memory = self.new_workspace()
            self._local.address = self._local.memory.ctypes.data
        return self._local.address
