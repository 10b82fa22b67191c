"""Changes to the whole process that several threads may need at overlapping times."""

import contextlib
import functools
import gc
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

_Given = ParamSpec("_Given")
_Found = TypeVar("_Found")
_READING = threading.RLock()


def one_at_a_time(function: Callable[_Given, _Found]) -> Callable[_Given, _Found]:
    """For what fills the tables that all models of one plant share."""

    @functools.wraps(function)
    def locked(*arguments: _Given.args, **options: _Given.kwargs) -> _Found:
        with _READING:
            return function(*arguments, **options)

    return locked


class WhileAny:
    """The first thread to enter makes the change, and the last to leave undoes it."""

    def __init__(self, change: Callable[[], contextlib.AbstractContextManager[Any]]) -> None:
        self._change, self._lock, self._inside = change, threading.Lock(), 0
        self._made = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._made.enter_context(self._change())
            self._inside += 1

    def __exit__(self, *_exception: Any) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._made.close()


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


# Pyomo's PauseGC raises an error if two threads leave it out of order.
paused_gc = WhileAny(_without_collection)
_thread = threading.local()


class _Sieve:
    """A stream that drops what muted threads write."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> Any:
        muted = getattr(_thread, "muted", False) or self.stream is None
        return len(text) if muted else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextlib.contextmanager
def _sieving() -> Iterator[None]:
    sys.stderr = sieve = _Sieve(sys.stderr)
    try:
        yield
    finally:
        if sys.stderr is sieve:
            sys.stderr = sieve.stream


_SIEVED = WhileAny(_sieving)


@contextlib.contextmanager
def muted_stderr() -> Iterator[None]:
    """For this thread alone."""
    before, _thread.muted = getattr(_thread, "muted", False), True
    try:
        with _SIEVED:
            yield
    finally:
        _thread.muted = before
