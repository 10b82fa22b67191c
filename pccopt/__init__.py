"""Economic model predictive control, hybrid modelling, and amine carbon capture on ships.

The names here and in `pccopt.blocks`, `envs` and `examples` are public; other modules may change.
Importing pccopt registers the Pyomo solver `pccopt.ipopt`. Each name is imported on first use.
"""

import ast
import importlib.util
from pathlib import Path
from typing import Any

import pccopt.pyomo_solver.solver  # noqa: F401
from pccopt import process_state as _process_state
from pccopt.errors import InputError
from pccopt.pyomo_solver import registration as _registration

__version__ = "3.0.0"

_registration.register_with_new_interface()
_process_state.let_scipy_import_lazily()

_MODULE_OF = {
    alias.name: str(line.module)
    for line in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(line, ast.ImportFrom)
    for alias in line.names
}
__all__ = sorted(_MODULE_OF.keys() - {"envs"})  # which needs an extra


def _needs_torch(*_arguments: Any, **_options: Any) -> Any:
    raise InputError('training needs PyTorch; in the checkout, run: pip install ".[train]"')


def __getattr__(name: str) -> Any:
    if name in ("blocks", "envs", "examples"):
        return importlib.import_module(f"pccopt.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'pccopt' has no attribute {name!r}")
    if name in ("train", "fit_network") and not importlib.util.find_spec("torch"):
        return _needs_torch
    globals()[name] = found = getattr(importlib.import_module(_MODULE_OF[name]), name)
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
