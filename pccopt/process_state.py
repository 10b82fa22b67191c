"""Thread-safe changes to process-wide state: the garbage collector, stderr, locks and imports."""

import contextlib
import gc
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from pyomo.common import dependencies

_CACHE_LOCK = threading.RLock()


@contextlib.contextmanager
def _locked() -> Iterator[None]:
    with _CACHE_LOCK:
        yield


# Decorates the functions that fill caches which several models share.
under_cache_lock = _locked()


class SharedContext:
    """A reference-counted context: the first thread in enters it, and the last one out exits it."""

    def __init__(self, create: Callable[[], contextlib.AbstractContextManager[Any]]) -> None:
        self._create, self._lock, self._users = create, threading.Lock(), 0
        self._entered = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._entered.enter_context(self._create())
            self._users += 1

    def __exit__(self, *_exception: Any) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._entered.close()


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
paused_gc = SharedContext(_without_collection)
_thread = threading.local()


class _ThreadFilter:
    """A stream that drops what muted threads write."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> Any:
        muted = getattr(_thread, "muted", False) or self.stream is None
        return len(text) if muted else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextlib.contextmanager
def _filtering_stderr() -> Iterator[None]:
    sys.stderr = wrapper = _ThreadFilter(sys.stderr)
    try:
        yield
    finally:
        if sys.stderr is wrapper:
            sys.stderr = wrapper.stream


_FILTERED_STDERR = SharedContext(_filtering_stderr)


@contextlib.contextmanager
def muted_stderr() -> Iterator[None]:
    """Discard what this thread writes to stderr. Other threads are not affected."""
    before, _thread.muted = getattr(_thread, "muted", False), True
    try:
        with _FILTERED_STDERR:
            yield
    finally:
        _thread.muted = before


def let_scipy_import_lazily() -> None:
    """Keep Pyomo from importing `scipy.stats` with SciPy, which takes a third of our start-up.

    Pyomo does so to make `scipy.stats` an attribute, and SciPy now imports it on first use anyway.
    """
    pending: Any = vars(dependencies).get("scipy_available")
    if getattr(getattr(pending, "_callback", None), "__name__", None) == "_finalize_scipy":
        pending._callback = None
