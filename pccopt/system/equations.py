"""A model's equations as a scaled semi-explicit DAE, and any quantity in the same symbols."""

import copy
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, Protocol, Self, TypeAlias

import casadi
import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.relational_expr import RelationalExpression

from pccopt.arguments import as_number, described
from pccopt.arrays import Array
from pccopt.copying import SharedByCopies
from pccopt.errors import InputError, suggest
from pccopt.integrate.dae import Dae, DelayLine
from pccopt.symbolic.evaluator import Evaluator
from pccopt.system.catalogue import Block
from pccopt.system.delays import lag_name, with_delay_lines
from pccopt.system.input_ranges import Ranges, candidate_ranges
from pccopt.system.parsed_model import ParsedModel
from pccopt.system.scaling import are_plausible, scaled
from pccopt.system.start import Start, bounds_of, held_value
from pccopt.system.structure import Implicit
from pccopt.system.translated_model import Symbolic

# A name, a number, a Pyomo component, slice or expression, or a function that builds one.
Quantity: TypeAlias = str | float | NumericValue | Callable[..., Any]


class Networks(Protocol):
    """The networks inside some equations, for a Pyomo model that holds them as constraints.

    Both are CasADi functions of a state and the parameters. `residuals` takes the outputs too.
    """

    inputs: Any
    residuals: Any

    def embed(self, block: Block, inputs: Sequence[Any]) -> list[Any]:
        """Add their constraints to a block, and return their outputs."""

    def initialize(self, block: Block) -> None:
        """Give values to the variables that `embed` added."""


class Equations(SharedByCopies):
    """The DAE's parameters are the inputs, the disturbances, and then `parameter_names`.

    `guess` holds the variables' values at the first time, and `start` the consistent initial state.
    """

    networks: Networks | None = None
    beyond_data: Evaluator
    _original: Any = None
    _terms: tuple[Symbolic, Symbolic] | None = None

    def __init__(
        self,
        parsed: ParsedModel,
        sample: float,
        *,
        fixed_scales: bool = False,
        split_steps: bool = False,
    ) -> None:
        self.parsed, self.splits_steps = parsed, split_steps
        self.input_names, self.disturbance_names = parsed.inputs, parsed.disturbances
        self.parameter_names = tuple(parsed.parameters)
        implicit = Implicit(parsed)
        start, bounds = Start(implicit), bounds_of(parsed, parsed.conditions)
        held = np.array([held_value(parsed, name) for name in parsed.conditions])
        for ranges in candidate_ranges(bounds, held, len(parsed.inputs)):
            try:
                unscaled, rows = self._set_up(implicit, start, ranges, sample)
            except InputError:
                if not ranges.width:
                    raise
                continue
            accepted = fixed_scales or not ranges.width
            if accepted or are_plausible(unscaled, self.start, rows, sample, ranges.width):
                break
        unstated = np.isnan(unscaled.scale)
        for line in unscaled.lines:
            unstated[line.states] = False
        if fixed_scales and unstated.any():
            raise InputError(
                "fixed_scales needs a scaling_factor for every state, and "
                f"{self.names[unstated.argmax()]} has none"
            )
        dae = scaled(unscaled, self.start, rows, sample)
        if parsed.delays and not parsed.is_discrete:
            dae = self._with_dead_time(dae, implicit, rows, sample)
        self.dae = dataclasses.replace(dae, fixed_scales=fixed_scales)
        self._varying = {*self.names, *parsed.conditions}

    def _set_up(
        self, implicit: Implicit, start: Start, ranges: Ranges, sample: float
    ) -> tuple[Dae, list[Array]]:
        """Find the initial state. Returns the DAE without scales, and parameters for trial runs."""
        parsed, point = self.parsed, _first_start(start, ranges.trials)
        self.nominal: Array = ranges.nominal
        self.input_scale: Array = ranges.input_scale
        explicit = implicit.explicit(point)
        self.names, self._rates = tuple(explicit.states), explicit.rates
        places = {name: i for i, name in enumerate(implicit.names)}
        self._state_places = [places[name] for name in self.names]
        self.start: Array = point[self._state_places]
        self.start_constants = (*parsed.parameters, *parsed.start_parameters)
        self._start, self._start_point = start, point
        guess = start.held[[places[name] for name in self.names]]
        self.guess: Array = np.where(np.isnan(guess), self.start, guess)
        given = (*parsed.conditions, *self.parameter_names)
        row = point[[places[name] for name in given]]
        finder = SuffixFinder("scaling_factor")
        factors = np.array([finder.find(parsed.entry(name)) or None for name in self.names], float)
        unscaled = Dae(
            parsed.symbols(self.names),
            parsed.symbols(given),
            explicit.residuals,
            differential=len(parsed.rates),
            scale=1 / np.abs(factors),
            row_scale=np.ones(len(self.names)),
            controls=len(parsed.inputs),
            newton_bounds=bounds_of(parsed, self.names),
            period=sample * parsed.is_discrete,
            is_discrete=parsed.is_discrete,
            lines=tuple(
                DelayLine(parsed.symbol(name), self.names.index(lag_name(name, 1)), length)
                for name, length in parsed.lags.items()
            ),
        )
        return unscaled, [row, *(np.append(each, row[len(each) :]) for each in ranges.trials[1:])]

    def _with_dead_time(
        self, dae: Dae, implicit: Implicit, rows: list[Array], sample: float
    ) -> Dae:
        """Add the delay lines, which start full of the inputs' values at the first time."""
        parsed, count, lines = self.parsed, dae.differential, []
        for name, samples in parsed.delays.items():
            lines.append([*(lag_name(name, k + 1) for k in range(samples)), parsed.delayed[name]])
        added = [name for line in lines for name in line]
        for name in added:
            parsed.catalogue.add_variable(name)
        places = list(map(implicit.names.index, parsed.delays))
        self._state_places[count:count] = np.repeat(places, list(map(len, lines))).tolist()
        self.names = (*self.names[:count], *added, *self.names[count:])
        self.start = self._start_point[self._state_places]
        self.guess = np.insert(self.guess, count, self.start[count : count + len(added)])
        self._rates = {name: parsed.as_delayed(rate) for name, rate in self._rates.items()}
        sizes = np.abs(rows).max(axis=0)[list(map(parsed.conditions.index, parsed.delays))]
        symbols = list(map(parsed.symbol, parsed.delays)), list(map(parsed.symbols, lines))
        return with_delay_lines(dae, *symbols, np.where(sizes > 0, sizes, 1), sample)

    def rescaled(self, dae: Dae, input_scale: Array) -> Self:
        """A copy with this rescaled DAE, and these sizes of the inputs."""
        changed = copy.copy(self)
        changed.dae, changed.input_scale, changed._original = dae, input_scale, self.original
        return changed

    @property
    def original(self) -> Self:
        """The equations that these are a rescaled copy of, or else themselves."""
        return self._original or self

    @property
    def conditioned_states(self) -> tuple[str, ...]:
        """The differential states whose initial values follow from an initial condition."""
        return self._start.conditioned_states

    def start_under(self, constants: Array) -> Array:
        """The initial state if `start_constants` have these values."""
        return _known_start(self.original, constants.tobytes(), self._start.fixed_values())

    def _solved_start(self, constants: Array, fixed_values: tuple[float, ...]) -> Array:
        first, given = self._start_point, len(self.parsed.conditions) + len(constants)
        row = np.append(first[len(first) - given : len(first) - len(constants)], constants)
        start = self._start.with_values(fixed_values)
        if start is self._start and np.array_equal(row, first[len(first) - given :]):
            return self.start
        try:
            return start.solve(row, guess=first)[self._state_places]
        except InputError:
            if self.conditioned_states or start is not self._start:
                raise
            return self.start  # its algebraic part is only an initial guess

    def with_terms(
        self, parameters: Symbolic, values: Symbolic, beyond: Symbolic, networks: Networks
    ) -> Self:
        """A copy in which these expressions replace these parameters, in quantities too.

        `beyond` is zero within the range of their training data.
        """
        changed, dae, used = copy.copy(self), self.dae, set(self.parsed.names_in(values))
        changed._terms, changed.networks = (parameters, values), networks
        changed.beyond_data = Evaluator([dae.states, dae.parameters], [beyond])
        changed.dae = dataclasses.replace(
            dae,
            residuals=changed._with_terms(dae.residuals),
            # What a term depends on reaches many equations, so eliminating it early would fill in.
            order=tuple(sorted(dae.order, key=lambda state: self.names[state] in used)),
        )
        return changed

    def _with_terms(self, expression: Symbolic) -> Symbolic:
        return expression if self._terms is None else casadi.substitute(expression, *self._terms)

    def quantities(self, given: Quantity, role: str) -> dict[str, Symbolic]:
        """Translate a quantity: one expression by name, or one for each index besides time."""
        parsed = self.parsed
        if isinstance(given, RelationalExpression):
            raise InputError(f"{role} must be a quantity, and {given} is a relation")
        if _has_members(given):
            members = parsed.catalogue.members(given)
            if not members:
                known = suggest(str(given), self.quantity_names())
                raise InputError(f"no quantity {given!r} for {role}; {known}")
            found = {name: parsed.translate_all(each, name) for name, each in members.items()}
        elif isinstance(given, NumericValue):
            return {role: self.of_expression(given, role, parsed.catalogue.time_of(given))}
        elif isinstance(given, int | float | np.number):
            found = {role: casadi.SX(as_number(given, role, finite=False))}
        elif callable(given):
            built = self.apply(given, role)
            for each in built.values():
                _check_built(each, role)
            found = {role: parsed.translate_all(built, role)}
        else:
            raise InputError(
                f"{role} must be a name, a number or a Pyomo expression, not {given!r:.60}"
            )
        return {name: self._in_states(each, name) for name, each in found.items()}

    def of_expression(self, expression: Any, owner: str, at: float | None = None) -> Symbolic:
        """A Pyomo expression of one time, by default that which the equations are taken from."""
        at = self.parsed.at if at is None else at
        return self._in_states(self.parsed.translate(expression, at, owner), owner)

    def quantity(self, given: Quantity, role: str) -> Symbolic:
        found = self.quantities(given, role)
        if len(found) > 1:
            raise InputError(
                f"{role} must be one quantity at each time, not {len(found)}; sum it or pick one"
            )
        return next(iter(found.values()))

    def quantity_names(self) -> Sequence[str]:
        return list(self.parsed.catalogue.entries)

    def apply(self, rule: Callable[..., Any], role: str) -> dict[Any, Any]:
        """The expression that a user's function builds, at each time."""
        catalogue = self.parsed.catalogue
        needed = [
            each
            for each in inspect.signature(rule).parameters.values()
            if each.default is each.empty and each.kind is not each.VAR_KEYWORD
        ]
        leading = [catalogue.model] * (len(needed) > 1)
        try:
            built = self.parsed.build(functools.partial(rule, *leading))
        except (TypeError, AttributeError, LookupError, PyomoException) as error:
            raise InputError(
                f"the rule of {role} fails, as a function of (m, t) or of (t): "
                f"{type(error).__name__}: {error}"
            ) from error
        self.parsed.invariance.check_rule(functools.partial(rule, *leading), role)
        return built

    def _in_states(self, expression: Symbolic, owner: str) -> Symbolic:
        parsed = self.parsed
        rates = [name for name in parsed.names_in(expression) if name in self._rates]
        if rates:
            replacements = casadi.vertcat(*(self._rates[name] for name in rates))
            expression = casadi.substitute(expression, parsed.symbols(rates), replacements)
        for name in self.constants_in(expression):
            if name not in self.parameter_names and not parsed.is_constant(name):
                raise InputError(
                    f"{owner} uses {name}, which no equation determines; fix it, or list it as an "
                    "input or a disturbance of the system"
                )
        return self._with_terms(expression)

    def constants_in(self, expression: Symbolic) -> list[str]:
        return [name for name in self.parsed.names_in(expression) if name not in self._varying]


@functools.lru_cache(maxsize=8)
def _known_start(equations: Equations, constants: bytes, fixed_values: tuple[float, ...]) -> Array:
    return equations._solved_start(np.frombuffer(constants), fixed_values)


def _first_start(start: Start, candidates: list[Array]) -> Array:
    """Try each row of inputs in turn, as the equations may be singular where an input is zero."""
    errors = []
    for conditions in candidates:
        try:
            return start.solve(conditions)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _check_built(built: Any, role: str) -> None:
    if isinstance(built, RelationalExpression | bool):
        raise InputError(f"{role} must be a quantity, and its rule gives the relation {built}")
    is_scalar = isinstance(built, NumericValue) and not built.is_indexed()
    if not (is_scalar or (isinstance(built, Real) and not math.isnan(built))):
        raise InputError(
            f"the rule of {role} must return a number or a Pyomo expression, not {described(built)}"
        )


def _has_members(given: Any) -> bool:
    """Whether it is a name or a part of the model. A constant parameter is just its number."""
    if isinstance(given, IndexedComponent_slice | str):
        return True
    constant = isinstance(given, NumericValue) and given.is_constant()
    return hasattr(given, "parent_component") and not constant
