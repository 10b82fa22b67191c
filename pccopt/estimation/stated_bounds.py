"""The bounds that a moving-horizon estimator keeps to: the model's own, and stated ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pccopt.arguments import as_number, described, require_type
from pccopt.arrays import Array
from pccopt.errors import InputError, suggest
from pccopt.estimation.adapted import Adapted
from pccopt.system.model import DiscreteModel


def stated_bounds(model: DiscreteModel, given: Any) -> dict[str, tuple[float, float]]:
    """A user's bounds by name. An indexed component stands for all its entries."""
    given = {} if given is None else given
    require_type(given, Mapping, "bounds", "a mapping from states or parameters to (lower, upper)")
    found: dict[str, tuple[float, float]] = {}
    for key, entry in given.items():
        pair = entry.tolist() if isinstance(entry, np.ndarray) else entry
        members = () if isinstance(key, str) else model.equations.parsed.catalogue.members(key)
        for name in map(str, members or [model.name_of(key, "each key of bounds")]):
            if name in found:
                raise InputError(f"bounds gives {name} twice")
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise InputError(f"the bounds of {name} are (lower, upper), not {described(pair)}")
            lower, upper = (
                absent if each is None else as_number(each, f"a bound of {name}", finite=False)
                for each, absent in zip(pair, (-np.inf, np.inf), strict=True)
            )
            found[name] = lower, upper
    return found


def all_bounds(
    model: DiscreteModel, adapted: Adapted, stated: Mapping[str, tuple[float, float]]
) -> Array:
    """The lower and the upper ones of the differential states, the parameters, and the rest."""
    count, own = len(model.differential_names), model.equations.dae.bounds.copy()
    amounts = model.uncertainty().amounts
    own[0, amounts] = np.maximum(own[0, amounts], 0)
    bounds = np.hstack([own[:, :count], adapted.ranges.T[:2], own[:, count:]])
    names = (*model.differential_names, *adapted.names, *model.state_names[count:])
    for name, (lower, upper) in stated.items():
        if name not in names:
            raise InputError(f"bounds: {name!r} is not estimated; {suggest(name, names)}")
        least, most = bounds[:, names.index(name)]
        if not max(lower, least) < min(upper, most):
            raise InputError(
                f"the bounds of {name} leave it no range: they are {lower:g} to {upper:g}, and "
                f"the model's are {least:g} to {most:g}"
            )
        bounds[:, names.index(name)] = max(lower, least), min(upper, most)
    return bounds
