"""The features that a problem may need, and that a solver must declare to be given it."""

from collections.abc import Collection
from typing import Any

from pccopt.errors import InputError

SCENARIO_TREE = "scenario_tree"
MOVE_BLOCKING = "move_blocking"
CONSTANT_INPUTS = "constant_inputs"
_MEANINGS = {
    SCENARIO_TREE: "a scenario tree",
    MOVE_BLOCKING: "control intervals of unequal length",
    CONSTANT_INPUTS: "inputs that are constant over the horizon",
    "terminal_constraints": "terminal constraints",
    "point_constraints": "constraints at the collocation points",
    "discrete_time": "a discrete-time model",
    "dead_time": "dead time",
}
ALL_FEATURES = frozenset(_MEANINGS)


def _declared(solver: Any) -> Any:
    """A subclass with a `solve` of its own does not inherit what its base class supports."""
    for owner in (solver, *type(solver).__mro__):
        members = getattr(owner, "__dict__", {})
        if "features" in members:
            return solver.features
        if "solve" in members and owner is not solver:
            return ()
    return getattr(solver, "features", ())


def unsupported(solver: Any, needed: Collection[str]) -> list[str]:
    """Those of the needed features that the solver does not declare.

    Raises:
        InputError: Its `features` are not a collection of names.
    """
    declared = _declared(solver) if needed else ()
    if isinstance(declared, str) or not isinstance(declared, Collection):
        raise InputError(f"a solver's `features` must be a set of names, not {declared!r:.60}")
    return sorted(name for name in needed if name not in declared)


def check_supported(solver: Any, needed: Collection[str]) -> None:
    """Raise an InputError that names each needed feature which the solver does not declare."""
    if missing := unsupported(solver, needed):
        raise InputError(
            f"the problem has {' and '.join(_MEANINGS[name] for name in missing)}, which the "
            f"solver {type(solver).__name__} does not declare; if it supports that, add "
            f"{', '.join(map(repr, missing))} to its attribute `features`"
        )
