"""Extracts the equations of one time point from a Pyomo.DAE model, without changing the model."""

import functools
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np
from pyomo.dae import DerivativeVar
from pyomo.environ import Param, Suffix, Var, value

from pccopt.errors import InputError, RangeWarning, suggest
from pccopt.symbolic.evaluator import column
from pccopt.symbolic.hooks import validated_blocks
from pccopt.symbolic.translate import Translator
from pccopt.system.catalogue import Block, Catalogue, Entry, Time, indices_of
from pccopt.system.constraints import active_constraints, discretisation
from pccopt.system.delays import delays_in_samples
from pccopt.system.terminal import absent_elsewhere, redundant
from pccopt.system.time_invariance import SOMETIMES, VARIES, TimeInvariance
from pccopt.system.translated_model import Symbolic, TranslatedModel, fingerprints, is_named

# The second keeps the compiler within about 10 GB.
MAX_EQUATIONS = 5000
MAX_OPERATIONS = 100_000
_TAKEN_AS_PATH = (
    "{} is stated for both times of the model, so it holds at all times; if it is a terminal "
    "constraint, deactivate the one at the first time"
)
_SOMETIMES_FIXED = (
    "{} is fixed at some times only; fix it at all times, or free it after the first, and state "
    "a final value as a constraint"
)


class Equation(NamedTuple):
    name: str
    residual: Symbolic
    single_time: bool  # so it may be an initial condition instead of an equation
    at_first: bool = True  # it is stated for the first time too


class ParsedModel(TranslatedModel):
    """The model's equations in CasADi symbols, and the role of each named variable.

    `rates` maps each differential state to its derivative. `aliases` gives several parameters one
    name. Without `check_time_invariance`, the model is taken to be the same at every time.
    `refusals` are error messages about inequalities, which only a controller needs to raise.
    `terminal` has the constraints of the final time alone.

    `delays` are in samples. `delayed` names the state that the equations read in place of each
    delayed input, as do the named expressions `in_equations`. `lags` has the length of the delay
    line of each name.
    """

    is_discrete = False

    def __init__(
        self,
        model: Block,
        time: Any,
        inputs: Sequence[Any],
        disturbances: Sequence[Any],
        *,
        aliases: Mapping[str, str] | None = None,
        check_time_invariance: bool = True,
        sample: float = 1.0,
        delays: Any = None,
    ) -> None:
        super().__init__(Catalogue(model, time), aliases or {}, check_time_invariance)
        for block in validated_blocks(model):
            block.validate_inputs()
        self.inputs, self.disturbances = self._given(inputs), self._given(disturbances)
        self.conditions = (*self.inputs, *self.disturbances)
        for name in self.conditions:
            if self.conditions.count(name) > 1:
                raise InputError(f"{name} is listed twice among the inputs and disturbances")
        for name in self.inputs:
            self._check_continuous(name)
        self.terminal: list[Entry] = []
        self.delays = delays_in_samples(self.catalogue, self.conditions, delays, sample)
        self.lags, self.memoryless = dict[str, int](), set[str]()
        self._read_constraints(sample)
        self._assign_roles()
        self._check_single_time_equations()
        self._read_delays()
        self._check_profiles()

    @functools.cached_property
    def readers(self) -> dict[Any, Any]:
        """What reads present values and bounds quickly. It is kept here to go with the model."""
        return {}

    def build(self, rule: Callable[[Time], Any]) -> dict[Time, Any]:
        """What a function of time gives, at the times that it must be compared at."""
        return {at: rule(at) for at in (self.catalogue.time.first(), self.at)}

    def _read_delays(self) -> None:
        if not self.delays:
            return
        catalogue, walker = self.catalogue, Translator()
        for constraint in active_constraints(catalogue):
            if constraint.equality and (
                self.is_discrete or catalogue.locate(constraint)[1] in (None, self.at)
            ):
                walker.residual(constraint)
        used = set(self.names_in(column(each.residual for each in self.equations)))
        used |= {catalogue.locate(leaf)[0] for leaf in walker.leaves if self.is_discrete}
        for name in self.delays:
            if name not in used:
                raise InputError(
                    f"delays: {name} is in no equation, and only equations are delayed; shift "
                    "its values instead"
                )
            self.delayed.setdefault(name, f"{name}.delayed")
        self.in_equations = {catalogue.locate(e)[0] for e in walker.named if is_named(e)}
        self._translators = {}

    def _given(self, listed: Sequence[Any]) -> tuple[str, ...]:
        names: list[str] = []
        for given in listed if isinstance(listed, list | tuple) else [listed]:
            members = self.catalogue.members(given)
            if not members:
                hint = suggest(given, self.catalogue.entries) if isinstance(given, str) else ""
                raise InputError(
                    f"{given} is no variable or parameter of the model; {hint}".strip("; ")
                )
            for name, by_time in members.items():
                if next(iter(by_time.values())).is_expression_type():
                    raise InputError(
                        f"{name} is an expression; make it a variable, to give its value"
                    )
            names += members
        return tuple(names)

    def _check_continuous(self, name: str) -> None:
        for entry in self.catalogue.entries[name].values():
            if entry.is_variable_type() and not entry.is_continuous():
                raise InputError(
                    f"{name} is discrete (integer or binary); fix it, or give it a continuous "
                    "domain"
                )

    def _read_constraints(self, sample: float) -> None:
        catalogue, first = self.catalogue, self.catalogue.time.first()
        by_time_point: dict[Time, list[Entry]] = defaultdict(list)
        for constraint in active_constraints(catalogue):
            at = catalogue.locate(constraint)[1]
            by_time_point[catalogue.time_of(constraint.expr) if at is None else at].append(
                constraint
            )
        last, is_short = catalogue.time.last(), len(catalogue.time) == 2
        if not is_short:
            self.terminal = absent_elsewhere(catalogue, by_time_point, self._signatures)
            by_time_point[last] = _without(by_time_point[last], self.terminal)
            self._translators = {}  # as expressions are checked when they are first translated
        # Modellers often skip equations at the first time, and state initial conditions instead.
        self.at = max(list(catalogue.time)[1:], key=lambda at: (len(by_time_point[at]), at))
        always = by_time_point.pop(None, [])
        current = by_time_point.pop(self.at) + always
        self._check_count(sum(each.equality for each in current))
        self.invariance = TimeInvariance(catalogue, self.at, sample)
        self.refusals, invariant = list[str](), set[str]()
        if self.checks_invariance:
            self.refusals, invariant = self.invariance.check_rules(discretisation(catalogue))
        if is_short:
            self.terminal = self._terminal_of_two_times(current, by_time_point[first])
            current = _without(current, self.terminal)
        forms = [self._form(each, self.at) for each in current]
        self._check_operations(forms)
        others = [(at, each) for at in by_time_point for each in by_time_point[at]]
        names = [catalogue.locate(each)[0] for each in current]
        assumed = {} if self.checks_invariance else dict(zip(names, forms, strict=True))
        other_forms = [
            assumed[name]
            if (name := catalogue.locate(each)[0]) in assumed
            else self._form(each, at)
            for at, each in others
        ]
        signatures = fingerprints(forms + other_forms)
        standing, elsewhere = set(signatures[: len(forms)]), signatures[len(forms) :]
        times_of: dict[Any, set[Time]] = defaultdict(set)
        for (at, _), signature in zip(others, elsewhere, strict=True):
            times_of[signature].add(at)
        inner = set(list(catalogue.time)[1:-1]) - {self.at}

        self.equations: list[Equation] = []
        self.inequalities: list[Entry] = []
        for constraint, form, signature in zip(current, forms, signatures, strict=False):
            name, at = catalogue.locate(constraint)
            timeless = any(constraint is each for each in always)
            single_time = at is None and not times_of[signature] and not timeless
            # With only two times, an entry at the last alone may be meant for all, or for the end.
            sometimes = inner - times_of[signature] or not (
                times_of[signature] or name in invariant
            )
            if constraint.equality:
                at_first = timeless or first in times_of[signature]
                self.equations.append(Equation(name, form, single_time, at_first))
            elif single_time:
                raise InputError(_at_one_time(name))
            else:
                self.inequalities.append(constraint)
                self.refusals += [SOMETIMES.format(name)] * bool(sometimes and not timeless)
        families = {each.name: each.residual for each in self.equations}
        self.initial: list[Equation] = []
        for (at, constraint), form, signature in zip(others, other_forms, elsewhere, strict=True):
            if signature in standing:
                continue
            name = catalogue.locate(constraint)[0]
            if name in families and (at != first or self._has_rate(form)):
                raise InputError(VARIES.format(name))
            if name in families and {*self.names_in(form)} == {*self.names_in(families[name])}:
                raise InputError(VARIES.format(name))
            if at != first or not constraint.equality:
                raise InputError(_at_one_time(constraint.name))
            self.initial.append(Equation(constraint.name, form, True))

    def _signatures(self, stated: list[tuple[Time, Entry]]) -> list[Any]:
        return fingerprints([self._form(each, at) for at, each in stated])

    def _terminal_of_two_times(self, at_last: list[Entry], at_first: list[Entry]) -> list[Entry]:
        """A list of equalities for the last of two times may be meant for all but the first."""
        catalogue, first = self.catalogue, self.catalogue.time.first()
        by_rule = [each for each in at_last if catalogue.locate(each)[0] in self.invariance.final]
        unindexed = [each for each in at_last if catalogue.locate(each)[1] is None]
        single = [each for each in unindexed if catalogue.time_of(each.expr) is not None]
        if not single:
            return by_rule
        found = self._signatures([(self.at, e) for e in single] + [(first, e) for e in at_first])
        repeated = set(found[len(single) :])
        twins = [each for each, own in zip(single, found, strict=False) if own in repeated]
        mixed = {id(each.parent_component()) for each in _without(single, twins)}
        for each in twins:
            owner = each.parent_component()
            if not each.equality and (id(owner) in mixed or not owner.is_indexed()):
                warnings.warn(_TAKEN_AS_PATH.format(each.name), RangeWarning, stacklevel=6)
        # An equality that is stated for both times comes first, as it is likelier an equation.
        optional = [each for each in twins + _without(single, twins) if each.equality]
        single = optional + [each for each in _without(single, twins) if not each.equality]
        needed = [each for each in _without(at_last, by_rule + single) if each.equality]
        named = [self.names_in(self._form(each, self.at)) for each in needed + optional]
        states = {self._state_of(name) for names in named for name in names}
        free = {name for names in named for name in names if _is_free(self.entry(name))}
        unknowns = [free.intersection(names) - states - {*self.conditions} for names in named]
        surplus = [optional[i] for i in redundant(unknowns[: len(needed)], unknowns[len(needed) :])]
        return by_rule + surplus + [each for each in single if not each.equality]

    def _check_count(self, equations: int) -> None:
        if equations > MAX_EQUATIONS:
            raise InputError(
                f"{self.catalogue.model.name} has {equations} equations at each time, and a system "
                f"takes at most {MAX_EQUATIONS}; use a coarser grid, or Expressions for explicit "
                "variables"
            )

    def _check_operations(self, forms: Sequence[Symbolic]) -> None:
        operations = casadi.n_nodes(casadi.cse(column(forms)))
        if operations > MAX_OPERATIONS:
            raise InputError(
                f"the equations of {self.catalogue.model.name} take {operations} operations, and a "
                f"system takes at most {MAX_OPERATIONS}; use a coarser grid or simpler properties"
            )

    def _has_rate(self, form: Symbolic) -> bool:
        names = self.names_in(form)
        return len(names) > 1 and any(self._state_of(name) for name in names)

    def _form(self, constraint: Entry, at: Time) -> Symbolic:
        """An equality's residual. For an inequality, an expression that identifies it."""
        lower, body, upper = constraint.to_bounded_expression()
        filled = (-np.inf if lower is None else lower, body, np.inf if upper is None else upper)
        lower, body, upper = (self.translate(part, at, constraint.name) for part in filled)
        return body - upper if constraint.equality else casadi.fmax(lower - body, body - upper)

    def _state_of(self, name: str) -> str | None:
        """The state whose derivative in time this is, if it is one."""
        entry = self.entry(name)
        rate = entry.parent_component()
        if not isinstance(rate, DerivativeVar):
            return None
        wrt, state = rate.get_continuousset_list(), rate.get_state_var()
        if not any(map(self.catalogue.is_time, wrt)):
            return None
        if len(wrt) > 1 or isinstance(state, DerivativeVar):
            raise InputError(
                f"{rate.name} is a second derivative; add a variable that equals the first, "
                "and use the derivative of that"
            )
        return self.catalogue.register(state[indices_of(entry)])[0]

    def is_constant(self, name: str) -> bool:
        """Whether this is a mutable parameter or a fixed variable. It must keep one value."""
        entry = self.entry(name)
        if entry.is_variable_type() and not entry.fixed:
            return False
        by_time = self.catalogue.entries.get(name, {None: entry})
        later = [each for at, each in by_time.items() if at != self.catalogue.time.first()]
        start: Entry = by_time.get(self.catalogue.time.first(), entry)
        given = [each for each in (*later, start) if not each.is_variable_type() or each.fixed]
        if entry.is_variable_type() and not all(each.fixed for each in later):
            raise InputError(_SOMETIMES_FIXED.format(name))
        self.check_uniform(name)
        if any(value(each, exception=False) is None for each in given):
            raise InputError(f"{name} has no value; give it one")
        if self.checks_invariance:
            self.invariance.check_value(name, entry)
        return True

    def check_uniform(self, name: str) -> None:
        """Reject a parameter whose values differ over time, as an edit may make them do."""
        by_time = self.catalogue.entries.get(name, {})
        if len(by_time) > 1:
            given = (e for e in by_time.values() if not e.is_variable_type() or e.fixed)
            if len({value(each, exception=False) for each in given}) > 1:
                raise InputError(
                    f"{name} is a parameter or a fixed variable, but changes with time; list it "
                    "among the disturbances, or free it after the first time"
                )

    def _assign_roles(self) -> None:
        residuals = column(each.residual for each in self.equations)
        used = set(self.names_in(residuals)) - set(self.conditions)
        self.rates: dict[str, str] = {}
        self.zero_rates: list[str] = []  # the derivatives of states that are fixed at all times
        parameters = {name for name in used if self.is_constant(name)}
        for name in sorted(used - parameters):
            self._check_continuous(name)
            state = self._state_of(name)
            if state in self.conditions:
                raise InputError(
                    f"{name} is the derivative of {state}, which jumps between samples; make "
                    f"{state} a state, and its rate the input"
                )
            if state in self.rates:
                raise InputError(
                    f"{name} and {self.rates[state]} are the same derivative; keep one"
                )
            if state is not None and self.is_constant(state):
                if not all(each.fixed for each in self.catalogue.entries[state].values()):
                    raise InputError(_SOMETIMES_FIXED.format(state))
                self.zero_rates.append(name)
            elif state is not None:
                self._check_continuous(state)
                self.rates[state] = name
        if not self.rates:
            raise InputError(
                f"no active equation of {self.catalogue.model.name} contains an unfixed "
                f"derivative with respect to {self.catalogue.time.name}; a system needs at least "
                "one"
            )
        algebraic = used - parameters - {*self.rates, *self.rates.values(), *self.zero_rates}
        declared = self.catalogue.entries
        self.rates = {name: self.rates[name] for name in declared if name in self.rates}
        self.algebraic = [name for name in declared if name in algebraic]
        initial = self.names_in(column(each.residual for each in self.initial))
        self.parameters = [name for name in self.names_in(residuals) if name in parameters]
        self.start_parameters = [
            name for name in initial if name not in used | {*self.rates, *self.conditions}
        ]
        for name in self.start_parameters:
            if not self.is_constant(name):
                raise InputError(f"{name} is in an initial condition and in no equation; fix it")

    def _check_single_time_equations(self) -> None:
        """Reject them: one that is meant to set a design variable would make it vary with time."""
        entries, several = self.catalogue.entries, len(self.catalogue.time) > 2
        if several or any(None in entries[name] for name in self.algebraic):
            for equation in (each for each in self.equations if each.single_time):
                raise InputError(_at_one_time(equation.name))

    def _check_profiles(self) -> None:
        """Reject the suffixes from which Pyomo's simulator takes a variable's time profile."""
        for suffix in self.catalogue.model.component_objects(Suffix, active=True):
            for component, profile in suffix.items():
                if isinstance(profile, dict) and getattr(component, "ctype", None) in (Var, Param):
                    for name in self.catalogue.members(component).keys() & {*self.parameters}:
                        raise InputError(
                            f"{suffix.name} gives {name} a profile in time; list {name} among "
                            "the disturbances, and pass that profile with each call"
                        )


def _is_free(entry: Entry) -> bool:
    return bool(entry.is_variable_type() and not entry.fixed)


def _without(entries: list[Entry], left_out: list[Entry]) -> list[Entry]:
    ids = set(map(id, left_out))
    return [each for each in entries if id(each) not in ids]


def _at_one_time(name: str) -> str:
    return (
        f"{name} holds at one time only; deactivate it, and give the controller a Limit or a "
        "terminal cost in its place"
    )
