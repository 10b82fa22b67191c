"""Finds the constraints that a model states for its final time alone."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import structural_rank

from pccopt.system.catalogue import Catalogue, Entry, Time


def absent_elsewhere(
    catalogue: Catalogue,
    by_time: Mapping[Time, Sequence[Entry]],
    signatures: Callable[[list[tuple[Time, Entry]]], list[Any]],
) -> list[Entry]:
    """In a model with inner times, the constraints of the last that have no like at those.

    `signatures` are equal for constraints that state the same at their own times.
    """
    *inner, last = list(catalogue.time)[1:]
    located = [(catalogue.locate(each), at, each) for at in inner for each in by_time.get(at, ())]
    families = {name for (name, index), *_ in located if index is not None}
    own = [each for each in by_time.get(last, ()) if catalogue.locate(each)[0] not in families]
    if not own:
        return []
    others = [(at, each) for (_, index), at, each in located if index is None]
    found = signatures([*((last, each) for each in own), *others])
    repeated = set(found[len(own) :])
    return [each for each, found in zip(own, found, strict=False) if found not in repeated]


def redundant(needed: Sequence[Collection[str]], optional: Sequence[Collection[str]]) -> list[int]:
    """The `optional` equations that determine no variable, if there are more than variables.

    Each equation is given by its unknowns, which leave out the differential states.
    """
    places = {name: i for i, name in enumerate({n: 0 for e in (*needed, *optional) for n in e})}
    if len(needed) + len(optional) <= len(places):
        return []

    def rank(equations: Sequence[Collection[str]]) -> int:
        pairs = np.array([(i, places[n]) for i, each in enumerate(equations) for n in each])
        if not len(pairs):
            return 0
        ones = (np.ones(len(pairs)), pairs.T.astype(np.int32))
        return int(structural_rank(scipy.sparse.csr_matrix(ones)))

    kept, left, reached = list(needed), [], rank(needed)
    for i, equation in enumerate(optional):
        if rank([*kept, equation]) > reached:
            kept, reached = [*kept, equation], reached + 1
        else:
            left.append(i)
    return left
