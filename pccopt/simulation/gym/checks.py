"""Validation of the arguments that Gymnasium's interface defines."""

import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from pccopt.arguments import as_integer, require_type
from pccopt.arrays import Mask
from pccopt.errors import InputError, suggest

NO_RENDERING = "pccopt's environments have no render modes, so nothing is rendered"


def as_seed(given: Any) -> int | None:
    return None if given is None else as_integer(given, "seed", at_least=0)


def as_seeds(given: Any, count: int) -> list[int | None]:
    if given is None:
        return [None] * count
    if isinstance(given, str) or not np.iterable(given):
        first = as_integer(given, "seed", at_least=0)
        return [first + which for which in range(count)]
    seeds = [as_seed(each) for each in given]
    if len(seeds) != count:
        raise InputError(f"give one seed, or {count}")
    return seeds


def as_reset_mask(given: Any, count: int) -> Mask:
    if not (isinstance(given, np.ndarray) and given.dtype == bool and given.shape == (count,)):
        raise InputError(f"reset_mask must be a NumPy array of booleans with shape ({count},)")
    if not given.any():
        raise InputError("reset_mask must mark at least one episode")
    return given


def as_step_limit(given: Any) -> float:
    """`gymnasium.make` takes -1 for no limit."""
    unlimited = given is None or (isinstance(given, Integral) and given == -1)
    return np.inf if unlimited else as_integer(given, "max_episode_steps")


def as_render_mode(given: Any) -> str | None:
    """Gymnasium only warns of an unsupported mode, and some trainers always ask for one."""
    require_type(given, str | None, "render_mode", "None or the name of a mode")
    if given is not None:
        warnings.warn(f"render_mode={given!r}: {NO_RENDERING}", stacklevel=3)
    return given


def check_options(options: Any, *known: str) -> None:
    """Gymnasium's environments accept any option, so an unknown one only gives a warning."""
    require_type(options, Mapping | None, "options", "a dict")
    for key in options or ():
        if key not in known:
            hint = suggest(str(key), known) if known else "it takes none"
            warnings.warn(f"reset has no option {key!r}, so it has no effect; {hint}", stacklevel=3)
