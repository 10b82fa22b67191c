"""Detects rules that depend on time, which Pyomo folds into their expressions as a number.

A rule is run again at times that the model does not have. The proxy for such a time indexes the
model's components as one of its own times does, so a time-invariant rule gives the same result.
"""

import contextlib
import functools
import logging
import operator
import sys
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any, NoReturn, TypeAlias

import numpy as np
from pyomo.core.base.set import SetData
from pyomo.core.expr.numvalue import NumericValue
from pyomo.environ import Constraint, Param

from pccopt.system.catalogue import Catalogue

Rule: TypeAlias = Callable[[Any], Any]  # of time alone
_MAX_COMPARISONS = 200


class TimeUsage:
    """Records how a rule used its time argument."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.as_number = False
        self.compared_with: set[float] = set()
        self.constant_parameters: dict[int, Any] = {}

    def is_indexing(self) -> bool:
        """Whether the caller's caller is Pyomo, looking up a component that is indexed by time."""
        frame: Any = sys._getframe(2)
        receiver = None
        while frame is not None and frame.f_globals.get("__name__", "").startswith("pyomo."):
            receiver, frame = frame.f_locals.get("self", receiver), frame.f_back
        if isinstance(receiver, SetData):
            return any(map(self.catalogue.is_time, receiver.subsets()))
        if isinstance(receiver, Param):
            if self.catalogue.time_position(receiver) is None:
                return False
            if not receiver.mutable:
                self.constant_parameters[id(receiver)] = receiver
        is_operand = isinstance(receiver, NumericValue) and not receiver.is_indexed()
        return receiver is not None and not is_operand


class _TimeProxy:
    """Indexes as the time `at`, and compares as `number`. Any other use is recorded."""

    def __init__(self, number: float, at: float, usage: TimeUsage) -> None:
        self.number, self.at, self.usage = number, at, usage

    def __hash__(self) -> int:
        if self.usage.is_indexing():
            return hash(self.at)
        self.usage.as_number = True
        return hash(self.number)

    def __eq__(self, other: object) -> Any:
        return self.at == other if self.usage.is_indexing() else self._compare(operator.eq, other)

    def __ne__(self, other: object) -> Any:
        return self.at != other if self.usage.is_indexing() else self._compare(operator.ne, other)

    def _compare(self, relation: Callable[[Any, Any], Any], other: Any) -> Any:
        if isinstance(other, Real):
            self.usage.compared_with.add(float(other))
        else:
            self.usage.as_number = True
        return relation(self.number, other)

    __lt__ = functools.partialmethod(_compare, operator.lt)
    __le__ = functools.partialmethod(_compare, operator.le)
    __gt__ = functools.partialmethod(_compare, operator.gt)
    __ge__ = functools.partialmethod(_compare, operator.ge)


class _OpaqueTime(_TimeProxy):
    """Not a float, since compiled code would read a float's value without our noticing."""

    def __float__(self) -> NoReturn:
        self.usage.as_number = True
        raise TypeError("time is used as a number")


class _FloatTime(_TimeProxy, float):
    def __new__(cls, number: float, *_others: Any) -> "_FloatTime":
        return float.__new__(cls, number)


def is_skipped(result: Any) -> bool:
    return result is Constraint.Skip or result is Constraint.Feasible or result is True


def canonical(result: Any) -> str:
    """A rule's result as text, which is equal for results that state the same."""
    if is_skipped(result):
        return "skipped"
    if isinstance(result, tuple | list):
        return str([canonical(each) for each in result])
    return f"{float(result) + 0.0:.12g}" if isinstance(result, Real) else str(result)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """A rule may fail at a time that it was not written for, and Pyomo would log that."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)


class RuleProbe:
    """What a rule gives at the time `at`, and at other times after the first.

    Attributes:
        text: Its result at `at`, in canonical form. None if the rule cannot be run again.
        constant_parameters: The immutable parameters over time that it reads.
    """

    def __init__(self, catalogue: Catalogue, rule: Rule, at: float, sample: float) -> None:
        self._rule, self._at, self._sample = rule, at, sample
        self._time, self._usage = catalogue.time, TimeUsage(catalogue)
        try:
            with quietly():
                self.result = rule(_OpaqueTime(at, at, self._usage))
        except Exception:
            self._usage.as_number = True
        if self._usage.as_number:
            self.result = self._run(at)
        self.constant_parameters = self._usage.constant_parameters.values()

    @functools.cached_property
    def text(self) -> str | None:
        return None if self.result is None else canonical(self.result)

    def _run(self, time: float) -> Any:
        try:
            with quietly():
                return self._rule(_FloatTime(time, self._at, self._usage))
        except Exception:  # a failure at some time says nothing about the rule
            return None

    def _times(self) -> Iterator[float]:
        """Times on both sides of each comparison, and a grid if time is used as a number."""
        first, last, seen = self._time.first(), self._time.last(), set[float]()
        if self._usage.as_number:
            yield from np.linspace(first, last, 98)[1:].tolist()
            yield from list(self._time)[1:]
            yield from (first + self._sample * np.arange(1, 201) / 2).tolist()
            yield from (first + self._sample * np.geomspace(100, 1e6, 80)).tolist()
            yield from np.arange(np.floor(first) + 1, min(last, first + 200)).tolist()
        while len(seen) < _MAX_COMPARISONS and (new := self._usage.compared_with - seen):
            seen |= new
            breakpoints = np.array(
                sorted({first, *(each for each in seen if first < each < np.inf)})
            )
            if len(breakpoints) > 1:
                between = (breakpoints[:-1] + breakpoints[1:]) / 2
                yield from [
                    *between.tolist(),
                    *breakpoints[1:].tolist(),
                    float(2 * breakpoints[-1] - first),
                ]

    def is_for_the_end(self) -> bool:
        """Whether the rule gives something at the final time, and nothing at others before it."""
        last = self._time.last()
        just_before = last - 1e-3 * min(last - self._time.first(), self._sample)
        earlier = (self._run(time) for time in (just_before, *self._times()) if time < last)
        at_end = self._run(last)
        return at_end is not None and not is_skipped(at_end) and all(map(is_skipped, earlier))

    def difference(self) -> tuple[float, Any] | None:
        """A time at which the rule's result differs, and that result. None if there is none."""
        last = self._time.last()
        for time in self._times() if self.result is not None else ():
            found = self._run(time)
            if found is None or canonical(found) == self.text:
                continue
            if time >= last and is_skipped(found):
                # A window may cover the whole time set, and forward differences skip its end.
                continue
            return time, found
        return None
