"""Initialise blocks by solving their own equations, without changing the host's model."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import casadi
import numpy as np
from pyomo.environ import value
from pyomo.network import Port

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.integrate.dae import Dae
from pccopt.plant.unit import Unit, Unknown
from pccopt.symbolic.translate import Translator

_RESPONSE_S = 40.0
# The upstream expression of each inlet variable, by the id of that variable.
Links: TypeAlias = dict[int, Any]


class _SubstitutingTranslator(Translator):
    """A translator that substitutes each auxiliary variable by its definition."""

    def __init__(self, auxiliaries: Sequence[tuple[Any, Any]]) -> None:
        super().__init__()
        self._definitions = {id(variable): definition for variable, definition in auxiliaries}

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:
        if id(child) in self._definitions:
            self.bind(child, self(self._definitions.pop(id(child))))
        return super().beforeChild(node, child, index)


def set_auxiliaries(block: Unit, *times: float) -> None:
    """Set the auxiliary variables to their definitions' values, by default at all times."""
    if auxiliaries := [each for t in times or block.time for each in block.auxiliaries(t)]:
        translate = _SubstitutingTranslator(auxiliaries)
        definitions = casadi.vertcat(*(translate(variable) for variable, _ in auxiliaries))
        function = casadi.Function("f", [_symbols(translate)], [definitions])
        _store([variable for variable, _ in auxiliaries], function(_values(translate)).elements())


def _store(variables: Sequence[Any], numbers: Sequence[float]) -> None:
    for variable, number in zip(variables, numbers, strict=True):
        variable.set_value(number, skip_validation=True)


def _symbols(translate: Translator) -> Any:
    return casadi.vertcat(casadi.SX(0, 1), *map(translate, translate.leaves))


def _inflows(block: Unit) -> Iterator[tuple[Any, Any, Any]]:
    """Each free inlet variable, with its upstream expression and the block that owns that."""
    for port in block.component_data_objects(Port):
        for arc in port.sources():
            for name, member in port.vars.items():
                for index, variable in member.items():
                    if variable.is_variable_type() and not variable.fixed:
                        yield variable, arc.source.vars[name][index], arc.source.parent_block()


def follow_arcs(block: Unit) -> None:
    """Propagate upstream values along the Arcs into the free inlet variables."""
    for variable, source, _ in _inflows(block):
        if (upstream := value(source, exception=False)) is not None:
            variable.set_value(upstream)


def upstream_units(block: Unit) -> tuple[list[Unit], Links]:
    """This unit and all whose streams reach it, with the links between them."""
    units, links = [block], {}
    for unit in units:
        for variable, source, owner in _inflows(unit):
            if isinstance(owner, Unit):
                links[id(variable)] = source
                units += [owner] * (not any(owner is each for each in units))
            elif (upstream := value(source, exception=False)) is not None:
                variable.set_value(upstream)
    return units, links


def _eliminate_inlets(dae: Dae, translate: Translator, links: Links) -> tuple[Dae, list[Any], Any]:
    """Eliminate the linked inlets from a DAE.

    Also returns them, and a function for their values.
    """
    resolved: dict[int, tuple[Any, Any]] = {}

    def replaced(expression: Any, within: frozenset[int]) -> Any:
        used = {symbol.element_hash() for symbol in casadi.symvar(expression)}
        linked = [leaf for leaf in translate.leaves if id(leaf) in links and id(leaf) not in within]
        met = [leaf for leaf in linked if translate(leaf).element_hash() in used]
        for leaf in met:
            resolve(leaf, within)
        old, new = [translate(leaf) for leaf in met], [resolved[id(leaf)][1] for leaf in met]
        return casadi.substitute([expression], old, new)[0] if met else expression

    def resolve(leaf: Any, within: frozenset[int]) -> None:
        if id(leaf) not in resolved:
            resolved[id(leaf)] = leaf, replaced(translate(links[id(leaf)]), within | {id(leaf)})

    residuals = casadi.cse(replaced(dae.residuals, frozenset()))
    dae = dataclasses.replace(dae, residuals=residuals, parameters=_symbols(translate))
    inlets, expressions = zip(*resolved.values(), strict=True) if resolved else ((), ())
    return dae, list(inlets), dae.function(casadi.vertcat(casadi.SX(0, 1), *expressions))


def steady_equations(
    unknowns: Sequence[Unknown], free: Sequence[Unknown], translate: Translator
) -> Dae:
    """The DAE of the `free` unknowns. Other leaves are parameters, in the translator's order."""
    states = casadi.SX.sym("state", len(free))
    for index, unknown in enumerate(free):
        translate.bind(unknown.variable, states[index])
    for unknown in unknowns:
        if unknown.derivative is not None:
            translate.bind(unknown.derivative, 0.0)
    residuals = casadi.vertcat(*(translate.residual(unknown.equation) for unknown in free))
    differential = sum(unknown.differential for unknown in free)
    scale = np.array([unknown.scale for unknown in free])
    return Dae(states, _symbols(translate), residuals, differential, scale, scale)


def _values(translate: Translator) -> Array:
    given = [value(leaf, exception=False) for leaf in translate.leaves]
    if None in given:
        raise InputError(
            f"{translate.leaves[given.index(None)].name} needs a value to initialise from"
        )
    return np.array(given, dtype=float)


def initialise(units: Sequence[Unit], links: Links | None = None) -> None:
    """Find the steady state at the first time, and integrate a dynamic block from there."""
    dynamic, unit_s = units[0].dynamic, units[0].time_unit_s

    def unknowns_at(t: float) -> list[Unknown]:
        found = [unknown for unit in units for unknown in unit.unknowns(t)]
        return sorted(found, key=lambda unknown: not unknown.differential)

    points = [(t, unknowns_at(t)) for t in units[0].time]
    before, earlier = points[0]
    for at, unknowns in points:
        pairs = [pair for pair in zip(unknowns, earlier, strict=True) if not pair[0].variable.fixed]
        auxiliaries = [each for unit in units for each in unit.auxiliaries(at)]
        if pairs:
            translate = _SubstitutingTranslator(auxiliaries)
            dae = steady_equations(unknowns, [now for now, _ in pairs], translate)
            if links:
                dae, inlets, streams = _eliminate_inlets(dae, translate, links)
            parameters = _values(translate)
            start = np.array([then.variable.value for _, then in pairs], dtype=float)
            if at == before or not dynamic:
                state = dae.steady_state(start, parameters, _RESPONSE_S)
            else:
                state = dae.integrate_coarsely(
                    start, parameters, (at - before) * unit_s, _RESPONSE_S
                )
            _store([now.variable for now, _ in pairs], state.tolist())
            if links:
                _store(inlets, streams(state, parameters).elements())
        for unit in units:
            set_auxiliaries(unit, at)
        for unknown in unknowns:
            if unknown.derivative is not None and not unknown.derivative.fixed:
                unknown.derivative.set_value(0.0)
                unknown.derivative.set_value(unit_s * value(unknown.equation.body))
        before, earlier = at, unknowns
