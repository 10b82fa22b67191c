"""Index reduction by dummy derivatives, for states that other states define, as in a PID law."""

from collections.abc import Sequence

import casadi
import numpy as np
import scipy.sparse

from pccopt.errors import InputError
from pccopt.integrate.pivots import cheapest_matching
from pccopt.symbolic.evaluator import column, pattern_of
from pccopt.system.catalogue import Entry
from pccopt.system.reading import Equation, Reading

_MAX_EQUATIONS = 100


def reduce_index(reading: Reading, surplus: Sequence[Equation]) -> bool:
    """Differentiate these equations once, and make the states that they define algebraic.

    Such a state must appear linearly in its equation, so that the choice holds at all times.
    Returns False, with nothing changed, where that is not possible.
    """
    residuals = column(each.residual for each in surplus)
    used = set(reading.names_in(residuals))
    algebraic = [name for name in reading.algebraic if name in used]
    states = [name for name in reading.rates if name in used]
    if (
        len(surplus) > _MAX_EQUATIONS
        or any(each.single_time for each in surplus)
        or used & {*reading.rates.values()}
        or not 0 < len(surplus) - len(algebraic) < len(states)
    ):
        return False
    for name in (name for name in reading.conditions if name in used):
        raise InputError(
            f"{surplus[0].name} ties states to {name}, which jumps between samples, so that their "
            f"derivatives would be infinite; make {name} a parameter, filter it, or take the "
            "derivative of the measurement alone"
        )
    defined = _defined_states(reading, residuals, algebraic, states)
    if not defined:
        return False
    free = [name for name in states if name not in defined]
    by_free = casadi.jacobian(residuals, reading.symbols(free))
    by_rest = casadi.jacobian(residuals, reading.symbols([*defined, *algebraic]))
    rates = -casadi.solve(by_rest, by_free @ reading.symbols(reading.rates[name] for name in free))
    for i, name in enumerate(defined):
        rate = reading.rates.pop(name)
        label = f"the derivative of {name}'s equation"
        reading.equations.append(Equation(label, reading.symbol(rate) - rates[i], False))
        reading.algebraic += [name, rate]
    return True


def _defined_states(
    reading: Reading, residuals: casadi.SX, algebraic: list[str], states: list[str]
) -> list[str]:
    """The states to make algebraic: those that look least like differential states."""
    first, varying = reading.catalogue.time.first(), {*algebraic, *states}
    everything = column(each.residual for each in reading.equations)

    def preference(name: str) -> tuple[bool, bool, bool, int]:
        entry: Entry = reading.catalogue.entries[name].get(first, reading.entry(name))
        coefficients = casadi.jacobian(everything, reading.symbol(reading.rates[name])).nonzeros()
        has_balance = any(each.is_one() for each in coefficients)
        return entry.fixed, entry.value is not None, has_balance, -states.index(name)

    names = [*algebraic, *sorted(states, key=preference)]
    jacobian = casadi.jacobian(residuals, reading.symbols(names))
    rows, columns = pattern_of(jacobian.sparsity())
    linear = np.array([not varying & {*reading.names_in(each)} for each in jacobian.nonzeros()])
    usable = linear | (columns < len(algebraic))
    entries = (1.0 + columns[usable], (columns[usable], rows[usable]))
    costs = scipy.sparse.coo_array(entries, shape=jacobian.shape[::-1])
    try:
        chosen = cheapest_matching(costs, costs.data)
    except ValueError:
        return []
    return [names[i] for i in sorted(chosen) if i >= len(algebraic)]
