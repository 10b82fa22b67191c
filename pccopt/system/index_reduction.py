"""Index reduction by dummy derivatives, for states that other states define, as in a PID law."""

from collections.abc import Sequence

import casadi
import numpy as np
import scipy.sparse

from pccopt.errors import InputError
from pccopt.integrate.pivots import cheapest_matching
from pccopt.symbolic.evaluator import column, pattern_of
from pccopt.system.catalogue import Entry
from pccopt.system.parsed_model import Equation, ParsedModel

_MAX_EQUATIONS = 100


def reduce_index(parsed: ParsedModel, surplus: Sequence[Equation]) -> bool:
    """Differentiate these equations once, and make the states that they define algebraic.

    Such a state must appear linearly in its equation, so that the choice holds at all times.
    Returns False, with nothing changed, where that is not possible.
    """
    residuals = column(each.residual for each in surplus)
    used = set(parsed.names_in(residuals))
    algebraic = [name for name in parsed.algebraic if name in used]
    states = [name for name in parsed.rates if name in used]
    if (
        len(surplus) > _MAX_EQUATIONS
        or any(each.single_time for each in surplus)
        or used & {*parsed.rates.values()}
        or not 0 < len(surplus) - len(algebraic) < len(states)
    ):
        return False
    for name in (name for name in parsed.conditions if name in used):
        raise InputError(
            f"{surplus[0].name} constrains states by {name}, which jumps between samples, so that "
            f"their derivatives would be infinite; make {name} a parameter, filter it, or take "
            "the derivative of the measurement alone"
        )
    defined = _defined_states(parsed, residuals, algebraic, states)
    if not defined:
        return False
    free = [name for name in states if name not in defined]
    by_free = casadi.jacobian(residuals, parsed.symbols(free))
    by_rest = casadi.jacobian(residuals, parsed.symbols([*defined, *algebraic]))
    rates = -casadi.solve(by_rest, by_free @ parsed.symbols(parsed.rates[name] for name in free))
    for i, name in enumerate(defined):
        rate = parsed.rates.pop(name)
        label = f"the derivative of {name}'s equation"
        parsed.equations.append(Equation(label, parsed.symbol(rate) - rates[i], False))
        parsed.algebraic += [name, rate]
    return True


def _defined_states(
    parsed: ParsedModel, residuals: casadi.SX, algebraic: list[str], states: list[str]
) -> list[str]:
    """The states to make algebraic: those that look least like differential states."""
    first, varying = parsed.catalogue.time.first(), {*algebraic, *states}
    everything = column(each.residual for each in parsed.equations)

    def preference(name: str) -> tuple[bool, bool, bool, int]:
        entry: Entry = parsed.catalogue.entries[name].get(first, parsed.entry(name))
        coefficients = casadi.jacobian(everything, parsed.symbol(parsed.rates[name])).nonzeros()
        has_balance = any(each.is_one() for each in coefficients)
        return entry.fixed, entry.value is not None, has_balance, -states.index(name)

    names = [*algebraic, *sorted(states, key=preference)]
    jacobian = casadi.jacobian(residuals, parsed.symbols(names))
    rows, columns = pattern_of(jacobian.sparsity())
    linear = np.array([not varying & {*parsed.names_in(each)} for each in jacobian.nonzeros()])
    usable = linear | (columns < len(algebraic))
    entries = (1.0 + columns[usable], (columns[usable], rows[usable]))
    costs = scipy.sparse.coo_array(entries, shape=jacobian.shape[::-1])
    try:
        chosen = cheapest_matching(costs, costs.data)
    except ValueError:
        return []
    return [names[i] for i in sorted(chosen) if i >= len(algebraic)]
