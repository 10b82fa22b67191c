"""Solvers by name, for benchmarks: a user's own, and ours, each by its own method alone."""

import hashlib
import importlib
import importlib.util
import operator
import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from pccopt.control.problem import Solver
from pccopt.control.solvers.cross_entropy import CrossEntropy, PaperCrossEntropy
from pccopt.control.solvers.ipopt import Ipopt
from pccopt.control.solvers.sqp import Sqp
from pccopt.errors import InputError, suggest


def sqp_bfgs() -> Sqp:
    """A few quasi-Newton steps, for a good initial guess and a model that is slow to compile."""
    return Sqp(hessian="bfgs", cost_tolerance=2e-3, max_iterations=30, fallback=False)


def standard_solvers(seeds: int) -> dict[str, list[Solver]]:
    """New solvers under each name: one, or a cross-entropy solver for each seed."""
    if not 1 <= seeds <= 1000:
        raise InputError(f"the cross-entropy solvers need 1 to 1000 seeds, not {seeds}")
    return {
        "ipopt": [Ipopt(fallback=False)],
        "ipopt-full": [Ipopt("full", fallback=False)],
        "sqp": [Sqp(fallback=False)],
        "sqp-riccati": [Sqp(backend="riccati", fallback=False)],
        "sqp-condensing": [Sqp(backend="condensing", fallback=False)],
        "sqp-bfgs": [sqp_bfgs()],
        "ce": [CrossEntropy(seed=seed) for seed in range(seeds)],
        "ce-paper": [PaperCrossEntropy(seed=seed) for seed in range(seeds)],
    }


def solvers_named(names: Sequence[str], seeds: int) -> dict[str, list[Solver]]:
    """New solvers for names that are built in, or of the form `module:Name` or `file.py:Name`."""
    standard, chosen = standard_solvers(seeds), {}
    for name in names:
        if name not in standard and ":" not in name:
            own = "is built in (name your own as module:Class or file.py:Class)"
            raise InputError(f"no solver {name!r} {own}; {suggest(name, standard)}")
        chosen[name] = standard.get(name) or [_users_solver(name)]
    return chosen


def _users_solver(name: str) -> Solver:
    """The name is that of a solver, or of a class or function that makes one with no arguments."""
    source, _, attribute = name.rpartition(":")
    try:
        found = operator.attrgetter(attribute)(_module(source))
        is_maker = isinstance(found, type) or (callable(found) and not hasattr(found, "solve"))
        solver: Solver = found() if is_maker else found
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"the solver {name!r} cannot be loaded: {cause}") from error
    if not callable(getattr(solver, "solve", None)):
        raise InputError(f"{name!r} is not a solver, as it has no method `solve`")
    return solver


def _module(source: str) -> ModuleType:
    """Modules in the working folder are found, and those beside a file, as for a script."""
    path = Path(source).expanduser().resolve() if source.endswith(".py") else None
    if path and not path.is_file():
        raise FileNotFoundError(f"there is no file {source}")
    if (folder := str(path.parent if path else Path.cwd())) not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    if path is None:
        return importlib.import_module(source)
    # A name of its own, as the file's could be that of another module.
    name = f"{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}".replace(".", "_")
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
