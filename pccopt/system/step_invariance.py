"""Checks that a discrete-time model is the same at every step."""

import contextlib
import functools
import operator
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

from pccopt.errors import InputError
from pccopt.system.catalogue import Catalogue, Entry, indices_of
from pccopt.system.difference_equations import Family, StepTranslator
from pccopt.system.rule_probe import TimeUsage, quietly
from pccopt.system.time_invariance import VARIES, TimeInvariance, function_in, own_rule

AT_SOME_STEPS = (
    "{} holds at some steps only, or differs from one step to the next; write the same equation "
    "at every step where its terms exist, index its variables by {}, and list what varies among "
    "the disturbances"
)


class Sorted(NamedTuple):
    """Constraints by when they hold. `last_initial` is the latest step that no equation gives."""

    standing: list[Family]
    initial: list[tuple[int, Family]]
    terminal: list[Family]
    last_initial: int
    refusals: list[str]  # of inequalities, which only a controller raises


def sort_families(
    families: Sequence[Family], steps: StepTranslator, catalogue: Catalogue
) -> Sorted:
    """Tell the constraints of every step from initial conditions and terminal constraints."""
    last = len(catalogue.time) - 1
    differences = [each for each in families if each.is_equality and each.span]
    if not differences:
        raise InputError(
            f"no active equation of {catalogue.model.name} relates one step of "
            f"{catalogue.time.name} to the next; index each variable and block of a discrete-time "
            "model by that set, or give a ContinuousSet as the time"
        )
    for each in differences:
        own = each.steps
        is_alone = len(own) == 1 and any(len(other.steps) > 2 for other in differences)
        if is_alone or not _covers(own, last, last - 1):
            raise InputError(AT_SOME_STEPS.format(each.name, catalogue.time.name))
    before = max(each.steps[0] for each in differences) - 1
    at_last = {
        leaf.name
        for each in families
        for leaf in each.leaves
        if each.span and each.is_equality and leaf.step == 0
    }
    found = Sorted([], [], [], before, [])
    for each in families:
        own, names = each.steps, {leaf.name for leaf in each.leaves if leaf.step is not None}
        unknown = set(filter(steps.is_unknown, names))
        is_indexed = catalogue.locate(each.constraint)[1] is not None
        if each in differences or not own:
            is_standing = True
        elif last > before + 1 or len(own) > 1:
            is_standing = len(own) > 1 and before < own[-1] and _covers(own, last, 0)
        elif own == [last]:  # with a single step, when a constraint holds tells nothing
            is_standing = is_indexed
        elif each.is_equality:
            is_standing = own == [before] and not unknown <= at_last
        else:
            is_standing = is_indexed or unknown != names
        if is_standing:
            found.standing.append(each)
            continue
        for step in own:
            if step == last and not each.span and unknown == names:
                found.terminal.append(each)
            elif step <= before and each.is_equality:
                found.initial.append((step, each))
            else:
                _refuse(found, each, AT_SOME_STEPS.format(each.name, catalogue.time.name))
    _check_names(found, families)
    return found


def _covers(steps: Sequence[int], latest_first: int, earliest_last: int) -> bool:
    is_unbroken = steps[-1] - steps[0] == len(steps) - 1
    return is_unbroken and steps[0] <= latest_first and steps[-1] >= earliest_last


def _refuse(found: Sorted, family: Family, message: str) -> None:
    if family.is_equality:
        raise InputError(message)
    found.refusals.append(message)


def _check_names(found: Sorted, families: Sequence[Family]) -> None:
    """One rule may state an initial condition too, but no other variant of itself."""
    initial, by_name = {each for _, each in found.initial}, defaultdict(list)
    for each in families:
        by_name[each.name].append(each)
    for name, variants in by_name.items():
        regular = [each for each in variants if each not in initial]
        leaves = [set(each.leaves) for each in variants if each in found.standing]
        repeats = any(set(each.leaves) in leaves for each in variants if each not in found.standing)
        if len(regular) > 1 or repeats:
            _refuse(found, variants[0], VARIES.format(name))


def check_coverage(found: Sorted, depth: int, catalogue: Catalogue) -> None:
    """Reject what leaves out more steps at either end than lags of this `depth` explain."""
    last = len(catalogue.time) - 1
    for each in found.standing:
        latest_first = max(depth, each.span) + 1 - bool(each.span > depth and each.is_equality)
        if each.steps and not _covers(each.steps, latest_first, last - 1 - depth):
            _refuse(found, each, AT_SOME_STEPS.format(each.name, catalogue.time.name))


class _Step:
    """Indexes and compares as a step, and may be offset. Any other use as a number is recorded."""

    def __init__(self, at: Any, usage: TimeUsage) -> None:
        self.at, self.usage = at, usage

    def __hash__(self) -> int:
        self.usage.as_number |= not self.usage.is_indexing()
        return hash(self.at)

    def _compare(self, relation: Callable[[Any, Any], Any], other: Any) -> Any:
        return relation(self.at, other)

    def _offset(self, operation: Callable[[Any, Any], Any], other: Any) -> Any:
        if sys._getframe(1).f_globals.get("__name__") == "pyomo.core.base.set":
            return operation(self.at, other)
        if type(other) not in (int, float):
            self._use()
        return _Step(operation(self.at, other), self.usage)

    def _use(self, *_others: Any, **_options: Any) -> NoReturn:
        self.usage.as_number = True
        raise TypeError("the step is used as a number")

    def __add__(self, other: Any) -> Any:
        return self._offset(operator.add, other)

    def __sub__(self, other: Any) -> Any:
        if sys._getframe(1).f_globals.get("__name__") == "pyomo.core.base.set":
            return self.at - other
        return self._offset(operator.sub, other)

    def __eq__(self, other: object) -> Any:
        return self.at == other

    __radd__ = __add__
    __lt__ = functools.partialmethod(_compare, operator.lt)
    __le__ = functools.partialmethod(_compare, operator.le)
    __gt__ = functools.partialmethod(_compare, operator.gt)
    __ge__ = functools.partialmethod(_compare, operator.ge)
    __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __pow__ = __rpow__ = _use
    __mod__ = __floordiv__ = __neg__ = __float__ = __index__ = is_numeric_type = _use
    __array_ufunc__ = _use


class StepInvariance(TimeInvariance):
    """A discrete-time model states every step, so those are compared and no rule is run again."""

    def check_rule(self, rule: Any, owner: str) -> None:
        pass

    def check_expression(self, entry: Entry) -> None:
        pass

    def check_value(self, name: str, entry: Entry) -> None:
        pass

    def bounds_vary(self, entry: Entry) -> bool:
        return False

    def uses_step(self, entry: Entry) -> bool:
        """For a model of one step: whether this entry's rule computes with its time index."""
        component, usage = entry.parent_component(), TimeUsage(self._catalogue)
        place, rule = self._catalogue.time_position(component), own_rule(component)
        if place is None or not function_in(rule):
            return False
        index = indices_of(entry)
        with contextlib.suppress(Exception), quietly():  # only what it records counts
            self._of_time(component, index, rule)(_Step(index[place], usage))
        for parameter in usage.constant_parameters.values():
            by_rest = defaultdict(set)
            at = self._catalogue.time_position(parameter) or 0
            for key, number in parameter.items():
                key = key if isinstance(key, tuple) else (key,)
                by_rest[key[:at] + key[at + 1 :]].add(number)
            usage.as_number |= any(len(numbers) > 1 for numbers in by_rest.values())
        return usage.as_number
