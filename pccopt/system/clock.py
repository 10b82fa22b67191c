"""Finds rules that depend on time, which Pyomo folds into their expressions as a number.

A rule is run again at times that the model does not have. The stand-in for such a time indexes
the model's components as one of its own times does, so results that should be equal are.
"""

import contextlib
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
SKIPPED = "skipped"
_MOST_COMPARISONS = 200


class _Uses:
    """What a rule did with its time."""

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
            if self.catalogue.place_of_time(receiver) is None:
                return False
            if not receiver.mutable:
                self.constant_parameters[id(receiver)] = receiver
        is_operand = isinstance(receiver, NumericValue) and not receiver.is_indexed()
        return receiver is not None and not is_operand


class _StandIn:
    """Indexes as the time `at`, and compares as `number`. Any other use is noted and fails."""

    def __init__(self, number: float, at: float, uses: _Uses) -> None:
        self.number, self.at, self.uses = number, at, uses

    def __hash__(self) -> int:
        if self.uses.is_indexing():
            return hash(self.at)
        self.uses.as_number = True
        return hash(self.number)

    def __eq__(self, other: object) -> Any:
        return self.at == other if self.uses.is_indexing() else self._compare(operator.eq, other)

    def __ne__(self, other: object) -> Any:
        return self.at != other if self.uses.is_indexing() else self._compare(operator.ne, other)

    def _compare(self, relation: Callable[[Any, Any], Any], other: Any) -> Any:
        if isinstance(other, Real):
            self.uses.compared_with.add(float(other))
        else:
            self.uses.as_number = True
        return relation(self.number, other)

    def __lt__(self, other: Any) -> Any:
        return self._compare(operator.lt, other)

    def __le__(self, other: Any) -> Any:
        return self._compare(operator.le, other)

    def __gt__(self, other: Any) -> Any:
        return self._compare(operator.gt, other)

    def __ge__(self, other: Any) -> Any:
        return self._compare(operator.ge, other)


class _NoNumber(_StandIn):
    """Compiled code reads a float unseen, so this one is none."""

    def __float__(self) -> NoReturn:
        self.uses.as_number = True
        raise TypeError("time is used as a number")


class _Number(_StandIn, float):
    def __new__(cls, number: float, *_others: Any) -> "_Number":
        return float.__new__(cls, number)


def described(result: Any) -> str:
    """Equal for results that state the same."""
    if result is Constraint.Skip or result is Constraint.Feasible or result is True:
        return SKIPPED
    if isinstance(result, tuple | list):
        return str([described(each) for each in result])
    return f"{float(result) + 0.0:.12g}" if isinstance(result, Real) else str(result)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """A rule may fail at a time that it was not written for, and Pyomo would log that."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)


class Sweep:
    """What a rule gives at the time `at`, and at other times after the first.

    Attributes:
        here: Its result at `at`, in words. None if the rule cannot be run again.
        constant_parameters: The immutable parameters over time that it reads.
    """

    def __init__(self, catalogue: Catalogue, rule: Rule, at: float, sample: float) -> None:
        self._rule, self._at, self._sample = rule, at, sample
        self._time, self._uses = catalogue.time, _Uses(catalogue)
        try:
            with _quietly():
                self.result = rule(_NoNumber(at, at, self._uses))
        except Exception:
            self._uses.as_number = True
        if self._uses.as_number:
            self.result = self._run(at)
        self.constant_parameters = self._uses.constant_parameters.values()

    @property
    def here(self) -> str | None:
        return None if self.result is None else described(self.result)

    def _run(self, time: float) -> Any:
        try:
            with _quietly():
                return self._rule(_Number(time, self._at, self._uses))
        except Exception:  # a rule that fails at some time tells nothing of it
            return None

    def _times(self) -> Iterator[float]:
        """Those on both sides of each comparison, and a grid if time is used as a number."""
        first, last, seen = self._time.first(), self._time.last(), set[float]()
        if self._uses.as_number:
            yield from np.linspace(first, last, 98)[1:].tolist()
            yield from list(self._time)[1:]
            yield from (first + self._sample * np.arange(1, 201) / 2).tolist()
            yield from (first + self._sample * np.geomspace(100, 1e6, 80)).tolist()
            yield from np.arange(np.floor(first) + 1, min(last, first + 200)).tolist()
        while len(seen) < _MOST_COMPARISONS and (new := self._uses.compared_with - seen):
            seen |= new
            marks = np.array(sorted({first, *(each for each in seen if first < each < np.inf)}))
            if len(marks) > 1:
                between = (marks[:-1] + marks[1:]) / 2
                yield from [*between.tolist(), *marks[1:].tolist(), float(2 * marks[-1] - first)]

    def difference(self) -> tuple[float, Any] | None:
        """A time at which the rule gives something else, and what it gives there."""
        last = self._time.last()
        for time in self._times() if self.result is not None else ():
            found = self._run(time)
            if found is None or described(found) == self.here:
                continue
            if time >= last and described(found) == SKIPPED:
                # A window may cover the whole time set, and forward differences skip its end.
                continue
            return time, found
        return None
