"""A monotonic clock that machine code can read."""

import ctypes
import functools
import time
from typing import Any

import numpy as np

from pccopt.compiled.struct import Integers, Struct, Vector, call


def _by_python(_clock: int, reading: Any) -> None:
    reading[0], reading[1] = divmod(time.perf_counter_ns(), 10**9)


@functools.cache
def _reader() -> tuple[Any, int]:
    """POSIX's `clock_gettime` and its clock, or a callback in its place on Windows."""
    if hasattr(time, "CLOCK_MONOTONIC"):
        return ctypes.CDLL(None).clock_gettime, time.CLOCK_MONOTONIC
    return ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.POINTER(ctypes.c_int64))(_by_python), 0


class PhaseClock(Struct):
    """Adds up the time of each phase of a computation, and knows when its budget is spent."""

    phases_s: Vector
    budget_s: float
    _routine: int
    _clock: int
    _reading: Integers
    _started_s: float
    _lap_s: float

    def __init__(self, phases: int) -> None:
        reader, clock = _reader()
        super().__init__(
            phases_s=np.zeros(phases),
            _routine=ctypes.cast(reader, ctypes.c_void_p).value,
            _clock=clock,
            _reading=np.zeros(2, np.int64),
        )

    def _now_s(self) -> float:
        call(self._routine, self._clock, self._reading)
        return self._reading[0] + 1e-9 * self._reading[1]

    def start(self) -> None:
        self._started_s = self._lap_s = self._now_s()
        for phase in range(len(self.phases_s)):
            self.phases_s[phase] = 0.0

    def charge(self, phase: int) -> None:
        """Add the time since the last charge to this phase."""
        now_s = self._now_s()
        self.phases_s[phase] += now_s - self._lap_s
        self._lap_s = now_s

    def is_late(self) -> bool:
        return self._lap_s - self._started_s > self.budget_s
