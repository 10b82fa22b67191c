"""Values for a block's own states, found without touching the host's model."""

from collections.abc import Sequence

import casadi
import numpy as np
from pyomo.environ import value
from pyomo.network import Port

from pccopt.errors import InputError
from pccopt.numerics.arrays import Array
from pccopt.numerics.dae import Dae
from pccopt.numerics.translate import Translator
from pccopt.plant.unit import Unit, Unknown

_RESPONSE_S = 40.0


def follow_arcs(block: Unit) -> None:
    """Copy into each free inlet variable the value that stands upstream of it."""
    for port in block.component_data_objects(Port):
        for arc in port.sources():
            for name, member in port.vars.items():
                for index, variable in member.items():
                    upstream = value(arc.source.vars[name][index], exception=False)
                    if variable.is_variable_type() and not variable.fixed and upstream is not None:
                        variable.set_value(upstream)


def steady_equations(
    unknowns: Sequence[Unknown], free: Sequence[Unknown], translate: Translator
) -> Dae:
    """The equations of the `free` unknowns. All else is a parameter, in the translator's order."""
    states = casadi.SX.sym("state", len(free))
    for index, unknown in enumerate(free):
        translate.bind(unknown.variable, states[index])
    for unknown in unknowns:
        if unknown.derivative is not None:
            translate.bind(unknown.derivative, 0.0)
    residuals = casadi.vertcat(*(translate.residual(unknown.equation) for unknown in free))
    parameters = casadi.vertcat(*map(translate, translate.leaves))
    differential = sum(unknown.differential for unknown in free)
    scale = np.array([unknown.scale for unknown in free])
    return Dae(states, parameters, residuals, differential, scale, scale)


def _values(translate: Translator) -> Array:
    given = [value(leaf, exception=False) for leaf in translate.leaves]
    if None in given:
        raise InputError(
            f"{translate.leaves[given.index(None)].name} needs a value to initialise from"
        )
    return np.array(given, dtype=float)


def initialise(points: Sequence[tuple[float, Sequence[Unknown]]]) -> None:
    """Settle the unknowns of the first time, then follow the dynamics through the others."""
    earlier_s, earlier = points[0]
    for time_s, unknowns in points:
        pairs = [pair for pair in zip(unknowns, earlier, strict=True) if not pair[0].variable.fixed]
        if pairs:
            translate = Translator()
            dae = steady_equations(unknowns, [now for now, _ in pairs], translate)
            parameters = _values(translate)
            start = np.array([then.variable.value for _, then in pairs], dtype=float)
            if time_s == earlier_s:
                state = dae.settle(start, parameters, _RESPONSE_S)
            else:
                state = dae.march(start, parameters, time_s - earlier_s, _RESPONSE_S)
            for (now, _), number in zip(pairs, state, strict=True):
                now.variable.set_value(float(number), skip_validation=True)
        for unknown in unknowns:
            if unknown.derivative is not None and not unknown.derivative.fixed:
                unknown.derivative.set_value(0.0)
                unknown.derivative.set_value(value(unknown.equation.body))
        earlier_s, earlier = time_s, unknowns
