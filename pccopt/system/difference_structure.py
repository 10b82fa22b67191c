"""Structural analysis of difference equations: which unknowns are the states."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pccopt.integrate.pivots import cheapest_matching
from pccopt.system.difference_equations import Family


class Roles(NamedTuple):
    """How equations give the next state.

    Attributes:
        states: The unknowns that are carried from step to step.
        ahead: The equations that hold among the values after the step.
        present: Those that give the algebraic variables from the states. One may be in both.
        remembered: The unknowns that an equation reads at an earlier step.
        source: The equation that determines each unknown. Empty if the equations do not match.
    """

    states: set[str]
    ahead: list[Family]
    present: list[Family]
    remembered: set[str]
    source: dict[str, Family]


def assign_roles(
    equations: Sequence[Family],
    is_unknown: Callable[[str], bool],
    first: int,
    given: Collection[str],
) -> Roles:
    """Match each equation to an unknown at its latest step.

    What a difference equation determines is a state. `given` has the unknowns with an initial
    value or condition at the step `first`.
    """
    latest = {
        each: [n for n, step in each.leaves if is_unknown(n) and (step == 0 or not each.span)]
        for each in equations
    }
    differences = [each for each in equations if each.span]
    earlier = (n for each in differences for n, step in each.leaves if step is None or step < 0)
    remembered = set(filter(is_unknown, earlier))
    source = _matching(latest, remembered, given)
    if source is None:  # the usual checks will name the fault
        states = {name for each in differences for name in latest[each]}
        return Roles(states, differences, [e for e in equations if not e.span], remembered, {})

    def upstream(names: Iterable[str]) -> set[str]:
        found, waiting = set[str](), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += latest[source[name]]
        return found

    # An unknown whose equation only begins after the first step is carried too, as in
    # x[k] == y[k] with y[k] == f(x[k - 1]), provided that it has a value of its own before that.
    stepped = {name for name in source if source[name].span}
    later = {n for n, e in source.items() if not e.span and not e.members.keys() & {first, None}}
    states = set(stepped)
    for name in remembered - stepped:
        needed = upstream([name])
        if name in given or not (remembered & set(given) or needed & stepped & remembered):
            states |= needed & later
    # A mere copy of a past value, such as an input of a NARX network, follows from delay lines.
    # Its equation is stated a step early: at the start already, or not at the end.
    last = max(each.steps[-1] for each in differences)
    early = {n for n in stepped if first in source[n].members or last not in source[n].members}
    copies = (early - remembered - set(given)) & upstream(remembered - states)
    states -= copies - upstream(states - copies)
    states |= upstream(states) & later
    ahead = {source[name] for name in upstream(states)}
    carried = {source[name] for name in states}
    return Roles(
        states,
        [each for each in equations if each in ahead],
        [each for each in equations if each not in carried],
        remembered,
        source,
    )


def _matching(
    latest: dict[Family, list[str]], remembered: set[str], given: Collection[str]
) -> dict[str, Family] | None:
    """The equation for each unknown. Difference equations prefer what looks most like a state."""
    equations = [each for each in latest if latest[each] or each.span]
    names = list(dict.fromkeys([*(n for e in equations for n in latest[e]), *sorted(remembered)]))
    places = {name: i for i, name in enumerate(names)}
    if not names or len(names) != len(equations):
        return None
    unlikely = {name: 2 * (name not in remembered) + (name not in given) for name in names}
    entries = [
        (1.0 + bool(each.span) * unlikely[name], i, places[name])
        for i, each in enumerate(equations)
        for name in latest[each]
    ]
    costs, rows, columns = map(np.array, zip(*entries, strict=True))
    pattern = scipy.sparse.coo_array((costs, (rows, columns)), shape=(len(names),) * 2)
    try:
        chosen = cheapest_matching(pattern, costs)
    except ValueError:
        return None
    return {name: equations[row] for name, row in zip(names, chosen, strict=True)}
