"""Checks that a model's rules are time-invariant, as a `System` must be."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from pyomo.core.base.block import IndexedBlock
from pyomo.core.base.misc import apply_indexed_rule
from pyomo.core.expr.relational_expr import EqualityExpression
from pyomo.environ import Block, Constraint, Expression, Param, Var, value

from pccopt.errors import InputError
from pccopt.system.catalogue import Catalogue, Entry, indices_of
from pccopt.system.constraints import is_feasible
from pccopt.system.rule_probe import Rule, RuleProbe, canonical, is_skipped

VARIES = (
    "{} depends on time itself, or differs from one time to the next; put what varies in a "
    "variable, and list that among the disturbances"
)
SOMETIMES = (
    "{} holds at some times only; deactivate it, and give the controller a Limit whose bound is "
    "a disturbance, or a terminal cost, in its place"
)
_MUTATORS = {"add", "add_component", "fix", "unfix", "setlb", "setub", "set_value", "deactivate"}


def function_in(initializer: Any) -> Callable[..., Any] | None:
    """The user's function, if this Pyomo initializer calls one."""
    return getattr(getattr(initializer, "_initializer", initializer), "_fcn", None)


def own_rule(component: Any) -> Any:
    return getattr(component, "_rule", None) or getattr(component, "rule", None)


class TimeInvariance:
    """Runs rules again at other times. What loops and tables state has no rule to run."""

    def __init__(self, catalogue: Catalogue, at: float, sample: float) -> None:
        self._catalogue, self._at, self._sample = catalogue, at, sample
        self._constant: set[str] = set()
        self.final: set[str] = set()  # the constraints whose rules hold at the final time alone

    def _of_time(self, component: Any, index: tuple[Any, ...], call: Callable[..., Any]) -> Rule:
        """One entry's rule as a function of time. `call` takes a block and an index."""
        place = self._catalogue.time_position(component)
        assert place is not None

        def rule(time: Any) -> Any:
            whole = (*index[:place], time, *index[place + 1 :])
            return call(component.parent_block(), whole if len(whole) > 1 else time)

        return rule

    def _probe(self, rule: Rule) -> RuleProbe:
        probe = RuleProbe(self._catalogue, rule, self._at, self._sample)
        for parameter in probe.constant_parameters:
            self._check_immutable(parameter)
        return probe

    def _indices_at(self, component: Any) -> Iterator[tuple[Any, ...]]:
        place = self._catalogue.time_position(component)
        for index in component.index_set() if place is not None else ():
            whole = index if isinstance(index, tuple) else (index,)
            if whole[place or 0] == self._at:
                yield whole

    def check_rule(self, rule: Rule, owner: str) -> None:
        """Reject a function of time, such as a user's cost or limit, that is not invariant."""
        if self._probe(rule).difference():
            raise InputError(VARIES.format(owner))

    def check_expression(self, entry: Entry) -> None:
        component = entry.parent_component()
        if self._catalogue.time_position(component) is not None and own_rule(component):
            rule = self._of_time(component, indices_of(entry), own_rule(component))
            self.check_rule(rule, self._catalogue.locate(entry)[0])

    def check_rules(self, ignored: set[int]) -> tuple[list[str], set[str]]:
        """Reject time-varying blocks and equalities, even those with no entry at the model's times.

        Returns a message for each such inequality, and the names of the constraints that are
        shown to hold at all times. `ignored` has the ids of constraints to leave out.
        """
        self._check_blocks()
        refusals, invariant = [], set()
        for component in self._catalogue.model.component_objects(Constraint, active=True):
            initializer: Any = None if id(component) in ignored else own_rule(component)
            for index in self._indices_at(component) if function_in(initializer) else ():
                entry = _stored(component, None, index)
                if entry is not None and not entry.active:
                    continue
                probe = self._probe(self._of_time(component, index, initializer))
                if (difference := probe.difference()) is None:
                    if entry is not None and not (probe.result is None or is_skipped(probe.result)):
                        invariant.add(self._catalogue.locate(entry)[0])
                    continue
                name = component.name if entry is None else self._catalogue.locate(entry)[0]
                if probe.is_for_the_end():
                    self.final.add(name)
                    continue
                sometimes = is_skipped(probe.result) or is_skipped(difference[1])
                refusal = (SOMETIMES if sometimes else VARIES).format(name)
                if any(map(_is_equality, (probe.result, difference[1]))):
                    raise InputError(refusal)
                refusals.append(refusal)
        return refusals, invariant

    def _rule_varies(self, entry: Entry, initializer: Any, held: Any) -> bool:
        """False if the entry no longer holds what its rule gives, as the user has overridden it."""
        component = entry.parent_component()
        if self._catalogue.time_position(component) is None:
            return False
        probe = self._probe(self._of_time(component, indices_of(entry), initializer))
        return probe.text == canonical(held) and probe.difference() is not None

    def check_value(self, name: str, entry: Entry) -> None:
        """Reject a mutable parameter or a fixed variable whose rule varies with time."""
        if name not in self._constant:
            for initializer in _value_rules(entry.parent_component()):
                if self._rule_varies(entry, initializer, value(entry, exception=False)):
                    raise InputError(
                        f"{name} is a parameter or a fixed variable, but changes with time; list "
                        "it among the disturbances"
                    )
            self._constant.add(name)

    def _check_immutable(self, parameter: Any) -> None:
        if parameter.name in self._constant:
            return
        self._constant.add(parameter.name)  # its rule may read it
        later = list(self._catalogue.time)[1:]
        for index in self._indices_at(parameter):
            stored = self._of_time(parameter, index, functools.partial(_stored, parameter))
            rules = [self._of_time(parameter, index, each) for each in _value_rules(parameter)]
            if len({stored(time) for time in later} - {None}) > 1 or any(
                self._probe(rule).difference() for rule in rules
            ):
                self._constant.remove(parameter.name)
                raise InputError(
                    f"{parameter.name} changes with time; declare it with mutable=True, and list "
                    "it among the disturbances"
                )

    def bounds_vary(self, entry: Entry) -> bool:
        """Whether the rule of this variable's bounds gives others at other times."""
        initializer = getattr(entry.parent_component(), "_rule_bounds", None)
        if not function_in(initializer):
            return False

        def bounds(block: Any, index: Any) -> list[Any]:
            return _finite_bounds(initializer(block, index))  # type: ignore[misc]

        return self._rule_varies(entry, bounds, _finite_bounds((entry._lb, entry._ub)))

    def _check_blocks(self) -> None:
        """Reject a time-indexed block that varies, by rebuilding it in a copy of the model."""
        catalogue, copy = self._catalogue, None
        for block in catalogue.model.component_objects(Block, active=True):
            function = function_in(getattr(block, "_rule", None))
            if type(block) is not IndexedBlock or function is None or _may_mutate(function):
                continue
            for index in self._indices_at(block):
                member = _stored(block, None, index)
                if member is None or not member.active:
                    continue
                copy = copy or catalogue.model.model().clone()
                copied = copy.find_component(block)
                rule = self._of_time(block, index, functools.partial(_rebuilt, copied, index))
                in_copy = catalogue.with_time(copy.find_component(catalogue.time))
                if RuleProbe(in_copy, rule, self._at, self._sample).difference():
                    raise InputError(VARIES.format(f"the rule of the block {block.name}"))


def _is_equality(result: Any) -> bool:
    return isinstance(result, EqualityExpression) or (
        isinstance(result, tuple) and len(result) == 2
    )


def _stored(component: Any, _block: Any, index: Any) -> Any:
    index = index[0] if isinstance(index, tuple) and len(index) == 1 else index
    return component[index] if index in component else None  # noqa: SIM401  (Pyomo has no get)


def _finite_bounds(bounds: Any) -> list[Any]:
    return [None if canonical(each) in ("inf", "-inf") else each for each in bounds]


def _value_rules(component: Any) -> Iterator[Callable[..., Any]]:
    for name in ("_rule", "_rule_init"):
        if function_in(getattr(component, name, None)):
            yield getattr(component, name)
    default = component.default() if isinstance(component, Param) else None
    if callable(default) and not isinstance(default, type) and not hasattr(default, "is_constant"):
        yield functools.partial(apply_indexed_rule, component, default)


def _may_mutate(function: Any) -> bool:
    """Whether a block's rule might change the user's own model, which it reaches from outside."""
    code = getattr(function, "__code__", None)
    if code is None:
        return True
    outside = [function.__globals__.get(name) for name in code.co_names]
    outside += [cell.cell_contents for cell in function.__closure__ or ()]
    reaches = any(hasattr(each, "parent_block") and not isinstance(each, type) for each in outside)
    return reaches and bool(_MUTATORS & set(code.co_names))


def _rebuilt(block: Any, index: tuple[Any, ...], _parent: Any, proxy_index: Any) -> str:
    """Empty one member of a block, run its rule, and describe what that states."""
    member = block[index]
    for component in list(member.component_objects(descend_into=False)):
        member.del_component(component)
    returned = block._rule(member, proxy_index)
    built = returned if hasattr(returned, "component_data_objects") else member
    stated = built.component_data_objects((Constraint, Expression), True)
    parts = [
        *(each.expr for each in stated if not is_feasible(each)),
        *(value(each, exception=False) for each in built.component_data_objects(Param)),
        *(each.value for each in built.component_data_objects(Var) if each.fixed),
        *(each.bounds for each in built.component_data_objects(Var)),
    ]
    return canonical(parts)
