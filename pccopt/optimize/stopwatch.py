"""The time that a solve spends in each of its phases."""

import functools
import time
from collections.abc import Callable
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from pccopt.arrays import Array
from pccopt.optimize.nlp import Nlp

SIMULATION = "simulation"
DERIVATIVES = "derivatives"
QP = "qp"

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Stopwatch:
    """Adds up `seconds` by phase. A phase within another counts for the inner one alone."""

    def __init__(self, *phases: str) -> None:
        self.seconds = dict.fromkeys(phases, 0.0)
        self._total = 0.0

    def run(
        self,
        phase: str,
        work: Callable[_Arguments, _Result],
        *arguments: _Arguments.args,
        **named: _Arguments.kwargs,
    ) -> _Result:
        """Call `work`, and count its time."""
        began, earlier = time.perf_counter(), self._total
        try:
            return work(*arguments, **named)
        finally:
            own = max(time.perf_counter() - began - (self._total - earlier), 0.0)
            self.seconds[phase] = self.seconds.get(phase, 0.0) + own
            self._total += own


class _Timed(Protocol):
    stopwatch: Stopwatch


_Owner = TypeVar("_Owner", bound=_Timed)


def timed_derivatives(
    method: Callable[Concatenate[_Owner, _Arguments], _Result],
) -> Callable[Concatenate[_Owner, _Arguments], _Result]:
    """Count a method's time as that of derivatives, on its object's `stopwatch`."""

    @functools.wraps(method)
    def timed(self: _Owner, /, *arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
        return self.stopwatch.run(DERIVATIVES, method, self, *arguments, **named)

    return timed


class TimedNlp:
    """An NLP whose objective and constraints count as simulation, and the rest as derivatives."""

    def __init__(self, nlp: Nlp, stopwatch: Stopwatch) -> None:
        self._nlp, self.stopwatch = nlp, stopwatch
        self.lower, self.upper = nlp.lower, nlp.upper
        self.constraint_lower, self.constraint_upper = nlp.constraint_lower, nlp.constraint_upper
        self.jacobian_pattern, self.hessian_pattern = nlp.jacobian_pattern, nlp.hessian_pattern

    def objective(self, x: Array) -> float:
        return self.stopwatch.run(SIMULATION, self._nlp.objective, x)

    def constraints(self, x: Array) -> Array:
        return self.stopwatch.run(SIMULATION, self._nlp.constraints, x)

    def gradient(self, x: Array) -> Array:
        return self.stopwatch.run(DERIVATIVES, self._nlp.gradient, x)

    def jacobian(self, x: Array) -> Array:
        return self.stopwatch.run(DERIVATIVES, self._nlp.jacobian, x)

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        return self.stopwatch.run(DERIVATIVES, self._nlp.hessian, x, multipliers, objective_factor)
