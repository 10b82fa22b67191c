"""The base class of unit models: parameters, states, balances and scaling."""

import functools
import itertools
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

from pyomo.core.base.block import ScalarBlock
from pyomo.core.expr import EqualityExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.environ import Block, Constraint, Expression, Param, Suffix, Var

from pccopt.errors import InputError
from pccopt.pickling import Closure, forget_rules
from pccopt.plant import host_time
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.si import ONE, K, S, Value
from pccopt.settings import Settings

Rule: TypeAlias = Callable[..., Value]
# One number, or one for each species.
Typical: TypeAlias = float | dict[str, float]
Bounds: TypeAlias = tuple[float | None, float | None] | dict[str, Any]

TEMPERATURE_SCALE_K = 30.0
# Far from any real state. They keep a host's solver where the correlations can be evaluated.
_TEMPERATURE_BOUNDS_K = (250.0, 500.0)


class Unknown(NamedTuple):
    """A state variable at one time, with the equation that determines it."""

    variable: Any
    equation: Any
    derivative: Any
    differential: bool
    scale: float


class _Declared(NamedTuple):
    name: str
    indices: list[tuple[Any, ...]]
    differential: bool
    scale: Typical


def unitless(quantity: Value) -> Value:
    """Strip the units from a variable, parameter or named expression, for use in a correlation."""
    component = quantity.parent_component()
    unit = component.unit if component.ctype is Expression else quantity.get_units()
    return quantity / unit


def _pick(typical: Typical | Bounds, index: tuple[Any, ...]) -> Any:
    return typical[index[0]] if isinstance(typical, dict) else typical


def _at_any_time(typical: Typical | Bounds, _block: Any, _time: Any, *index: Any) -> Any:
    return _pick(typical, index)


def _is_rate(name: str) -> bool:
    return name.endswith(("_derivative", "_derivative_disc_eq"))


def _itself(component: Any) -> Any:
    return component


class Unit(ScalarBlock):
    """A block on the host's time set. It is dynamic if that is a ContinuousSet, else steady.

    Rules reach components through their block argument alone, so that a clone can still be
    discretised, and so that they can be pickled.
    """

    described_by: type[Settings] = PlantParameters
    schemes: tuple[str, ...] = host_time.DAMPING_SCHEMES

    def __init__(self, time: Any, parameters: Settings | None) -> None:
        super().__init__(concrete=True)
        if not isinstance(parameters, self.described_by | None):
            raise InputError(
                f"{type(self).__name__} takes {self.described_by.__name__} as its parameters, "
                f"not {type(parameters).__name__}"
            )
        host_time.check_time(time)
        self._time = [time]  # in a list, or Pyomo would try to adopt the host's set
        self.time_unit_s = host_time.seconds_in_a_unit(time, self)
        self._balances: list[str] = []
        self._declared: list[_Declared] = []
        self._definitions: dict[str, tuple[Rule, list[Any]]] = {}
        self._auxiliary_names: list[str] = []
        self._scales: dict[str, Typical] = {}
        self._responses_s: dict[str, float] = {}
        self.parameter_keys: dict[str, str] = {}
        self.inlets: dict[str, bool] = {}  # whether each takes a gas
        self.parameters: Any = parameters or self.described_by()
        self.scaling_factor = Suffix(direction=Suffix.EXPORT)

    def __setattr__(self, name: str, item: Any) -> None:
        super().__setattr__(name, Closure(item) if isinstance(item, types.FunctionType) else item)
        if name == "_parent" and item is not None and "scaling_factor" in vars(self):
            self.follow_host()  # it has just been added to a block

    def add_component(self, name: str, component: Any) -> None:
        """Also check the discretisation scheme, when Pyomo.DAE adds its equations."""
        is_discretisation = name.endswith(("_disc_eq", "_cont_eq")) and name.startswith(
            tuple(f"{each.name}_" for each in self._declared)
        )
        if is_discretisation and (scheme := host_time.scheme_of(self.time)) not in self.schemes:
            raise InputError(
                f"{type(self).__name__} is too stiff for the scheme {scheme}, which would give "
                "wrong values; discretise with LAGRANGE-RADAU or BACKWARD"
            )
        super().add_component(name, component)
        if is_discretisation:
            forget_rules(component)
            if name.endswith("_disc_eq"):
                self.component(name.removesuffix("_disc_eq")).set_derivative_expression(None)
                self.follow_host()

    def follow_host(self) -> None:
        """Rewrite the balances and their scaling if the host's unit of time has changed."""
        # A block refers to its parent weakly, so the host that declared the unit may be gone.
        seconds = host_time.seconds_in_a_unit(self.time, self, self.time_unit_s)
        for unit in self.units():
            if unit.time_unit_s == seconds:
                continue
            ratio, unit.time_unit_s = seconds / unit.time_unit_s, seconds
            for state in unit._balances:
                equations = unit.component(f"{state}_equation")
                for index, equation in equations.items():
                    equation.set_value(equations.rule(unit, index))
            for entry in unit.scaling_factor:
                if _is_rate(entry.parent_component().local_name):
                    unit.scaling_factor[entry] /= ratio

    @property
    def time(self) -> Any:
        return self._time[0]

    @property
    def dynamic(self) -> bool:
        return isinstance(self.time, ContinuousSet)

    def add_parameter(self, name: str, key: str, unit: Value = ONE) -> None:
        value = getattr(self.parameters, key)
        self.add_component(name, Param(initialize=value, mutable=True, units=unit, doc=key))
        self.parameter_keys[name] = key

    def add_parameters(self, **units: Value) -> None:
        """Add several parameters, each named after its key in the parameter set."""
        for key, unit in units.items():
            self.add_parameter(key, key, unit)

    def add_design(self, name: str, key: str, unit: Value) -> None:
        """Add a design variable. It is fixed, and the host may free and optimise it."""
        value = getattr(self.parameters, key)
        self.add_component(
            name, Var(initialize=value, bounds=(value / 1000, None), units=unit, doc=key)
        )
        self.component(name).fix()
        self.parameter_keys[name] = key
        self._scales[name] = value

    def add_variable(
        self,
        name: str,
        *sets: Any,
        unit: Value,
        guess: Typical,
        scale: Typical,
        doc: str,
        bounds: Bounds = (None, None),
    ) -> None:
        variable = Var(
            self.time,
            *sets,
            initialize=functools.partial(_at_any_time, guess),
            bounds=functools.partial(_at_any_time, bounds),
            units=unit,
            doc=doc,
        )
        self.add_component(name, variable)
        self._scales[name] = scale

    def add_state(
        self,
        name: str,
        *sets: Any,
        unit: Value,
        guess: Typical,
        scale: Typical,
        doc: str,
        bounds: Bounds = (None, None),
        differential: bool = True,
        response_s: float = 1.0,
    ) -> None:
        """Add a differential state for `balance`, or an algebraic one for `algebraic_equation`.

        `response_s` is its approximate time constant, which scales its derivative.
        """
        self.add_variable(name, *sets, unit=unit, guess=guess, scale=scale, doc=doc, bounds=bounds)
        indices: list[tuple[Any, ...]] = [()]
        for members in sets:
            indices = [(*index, member) for index in indices for member in members]
        self._declared.append(_Declared(name, indices, differential, scale))
        for suffix in ("equation", "derivative", "derivative_disc_eq"):
            self._scales[f"{name}_{suffix}"] = scale
            self._responses_s[f"{name}_{suffix}"] = response_s
        if differential and self.dynamic:
            # Pyomo's time has no units, so the derivative keeps those of its state.
            rate = DerivativeVar(self.component(name), wrt=self.time, initialize=0, units=unit)
            self.add_component(f"{name}_derivative", rate)
            # Pyomo's weak reference cannot be pickled, and in a clone it points to the original.
            known = self.component(name)._derivative
            known.update(dict.fromkeys(known, functools.partial(_itself, rate)))
            if host_time.scheme_of(self.time) is not None:
                host_time.discretise(rate, self.time)

    def add_temperature(self, name: str, *sets: Any, guess: float, **options: Any) -> None:
        self.add_state(
            name, *sets, unit=K, guess=guess, scale=TEMPERATURE_SCALE_K,
            bounds=_TEMPERATURE_BOUNDS_K, doc=name.replace("_", " ").capitalize(), **options,
        )  # fmt: skip

    def define(self, *sets: Any, unit: Value = ONE) -> Callable[[Rule], Rule]:
        """Make the decorated rule, whose result has `unit`, a named expression over time."""

        def add(rule: Rule) -> Rule:
            self.add_expression(rule.__name__, rule, *sets, unit=unit)
            return rule

        return add

    def correlate(self, *sets: Any, unit: Value = ONE) -> Callable[[Rule], Rule]:
        """Like `define`, for a correlation that returns a number in `unit` without units."""

        def add(rule: Rule) -> Rule:
            self.add_expression(rule.__name__, lambda *at: rule(*at) * unit, *sets, unit=unit)
            return rule

        return add

    def add_expression(
        self, name: str, rule: Rule, *sets: Any, unit: Value = ONE, kind: Any = Expression
    ) -> None:
        def entry(block: Unit, *index: Any) -> Value:
            variable = block.component(f"{name}_value")
            return rule(block, *index) if variable is None else variable[index]

        expression = kind(self.time, *sets, rule=Closure(entry), doc=rule.__doc__)
        expression.unit = unit
        self._definitions[name] = (Closure(rule), [list(members) for members in sets])
        self.add_component(name, expression)

    def add_auxiliary(self, name: str, scale: Typical) -> None:
        """Replace a named expression by an auxiliary variable and its defining equation."""
        (rule, sets), expression = self._definitions[name], self.component(name)
        doc = f"The value of `{name}`"
        self.add_variable(
            f"{name}_value", *sets, unit=expression.unit, guess=scale, scale=scale, doc=doc
        )

        def equation(block: Unit, *index: Any) -> Value:
            return EqualityExpression(
                (block.component(f"{name}_value")[index], rule(block, *index))
            )

        for index, entry in expression.items():
            entry.set_value(self.component(f"{name}_value")[index])
        self.add_component(f"{name}_equation", Constraint(self.time, *sets, rule=Closure(equation)))
        self._scales[f"{name}_equation"] = scale
        self._auxiliary_names.append(name)

    def auxiliaries(self, time: float) -> list[tuple[Any, Value]]:
        """The auxiliary variables at one time, each with its defining expression."""
        return [
            unit.component(f"{name}_equation")[time, *index].expr.args
            for unit in self.units()
            for name in unit._auxiliary_names
            for index in itertools.product(*unit._definitions[name][1])
        ]

    def balance(self, state: str, *sets: Any) -> Callable[[Rule], Rule]:
        """Make the decorated rule the time derivative of `state`. It is zero in a steady block."""

        def add(rate: Rule) -> Rule:
            def equation(block: Unit, *index: Any) -> Value:
                if not block.dynamic:
                    return rate(block, *index) == 0
                unit = S if block.time_unit_s == 1 else block.time_unit_s * S
                return (
                    rate(block, *index) - block.component(f"{state}_derivative")[index] / unit == 0
                )

            self.algebraic_equation(state, *sets)(equation)
            self._balances.append(state)
            return rate

        return add

    def algebraic_equation(self, state: str, *sets: Any) -> Callable[[Rule], Rule]:
        """Make the decorated rule the equation that determines an algebraic state."""

        def add(rule: Rule) -> Rule:
            self.add_component(
                f"{state}_equation", Constraint(self.time, *sets, rule=Closure(rule))
            )
            return rule

        return add

    def units(self) -> Iterator["Unit"]:
        """This unit and those inside it."""
        yield self
        for block in self.component_objects(Block, descend_into=True):
            if isinstance(block, Unit):
                yield block

    def unknowns(self, time: float) -> list[Unknown]:
        """The states at one time: differential, then algebraic, each in declared order."""
        found = []
        for unit in self.units():
            for name, indices, differential, scale in unit._declared:
                derivative = unit.component(f"{name}_derivative")
                for index in indices:
                    at = (time, *index)
                    found.append(
                        Unknown(
                            unit.component(name)[at],
                            unit.component(f"{name}_equation")[at],
                            None if derivative is None else derivative[at],
                            differential,
                            _pick(scale, index),
                        )
                    )
        return sorted(found, key=lambda unknown: not unknown.differential)

    def fix_initial_state(self) -> None:
        """Fix the differential states at the first time point to their current values.

        Raises:
            InputError: The block is a steady-state block, so it has no initial state.
        """
        if not self.dynamic:
            raise InputError(f"{self.name} is steady, so it has no initial state")
        for unknown in self.unknowns(self.time.first()):
            if unknown.differential:
                unknown.variable.fix()

    def apply_scaling(self) -> None:
        """Give a scaling factor to each entry that has none, such as those of new time points."""
        for unit in self.units():
            for name, scale in unit._scales.items():
                component = unit.component(name)
                for index, entry in component.items() if component is not None else ():
                    if entry not in unit.scaling_factor:
                        rest = index[1:] if isinstance(index, tuple) else ()
                        size = _pick(scale, rest) * (unit.time_unit_s if _is_rate(name) else 1)
                        unit.scaling_factor[entry] = unit._responses_s.get(name, 1) / size
