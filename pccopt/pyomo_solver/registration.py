"""Registers `pccopt.ipopt` with Pyomo's new solver interface, once that is imported.

Importing it from here would double the time that `import pccopt` takes.
"""

import logging
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from pyomo.common.factory import Factory
from pyomo.version import version_info

_FACTORY = f"pyomo.contrib.solver{'.common' if version_info >= (6, 9, 2) else ''}.factory"


def _register(module: ModuleType) -> None:
    try:
        from pccopt.pyomo_solver.new_interface import IpoptSolver
    except (ImportError, AttributeError) as error:
        # The interface still changes between releases, which must not break importing Pyomo.
        logging.getLogger("pccopt").warning("pccopt.ipopt is not in %s: %s", _FACTORY, error)
        return
    # The factory's own method would replace our solver in the legacy factory too.
    Factory.register(module.SolverFactory, IpoptSolver.name, IpoptSolver.summary)(IpoptSolver)


class _RegisteringLoader:
    """Wraps the factory module's loader. The base classes of `importlib.abc` are slow to import."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _register(module)


class _ImportHook:
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != _FACTORY:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec: Any = hasattr(finder, "find_spec") and finder.find_spec(name, path, target)
            if spec:
                spec.loader = _RegisteringLoader(spec.loader)
                return spec
        return None


def register_with_new_interface() -> None:
    if _FACTORY in sys.modules:
        _register(sys.modules[_FACTORY])
    else:
        sys.meta_path.insert(0, _ImportHook())
