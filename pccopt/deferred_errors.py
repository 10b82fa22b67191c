"""Carry exceptions and Ctrl-C out of a solver's callbacks, as its C code would drop them."""

import signal
import threading
from collections.abc import Callable
from typing import Any, Self


class DeferredErrors:
    """Stores an exception or a Ctrl-C in `raised`, and re-raises it on leaving the context."""

    def __init__(self) -> None:
        self.raised: BaseException | None = None
        self._handles_sigint = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )

    def __enter__(self) -> Self:
        if self._handles_sigint:
            signal.signal(signal.SIGINT, lambda *_: setattr(self, "raised", KeyboardInterrupt()))
        return self

    def __exit__(self, *_exception: Any) -> None:
        if self._handles_sigint:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.raised is not None:
            raise self.raised

    def guard(self, function: Callable[..., Any], fallback: Any = None) -> Callable[..., Any]:
        """Wrap a callback: it stores any exception, and from then on returns `fallback`."""

        def guarded(*arguments: Any) -> Any:
            try:
                return function(*arguments) if self.raised is None else fallback
            except BaseException as error:
                self.raised = error
                return fallback

        return guarded
