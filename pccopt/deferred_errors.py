"""Exceptions cannot cross a solver's C code, and its bindings drop some, Ctrl-C among them."""

import signal
import threading
from collections.abc import Callable
from typing import Any, Self


class Deferral:
    """Keeps an exception or a Ctrl-C in `raised`, and raises it on leaving the context."""

    def __init__(self) -> None:
        self.raised: BaseException | None = None
        self._listening = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )

    def __enter__(self) -> Self:
        if self._listening:
            signal.signal(signal.SIGINT, lambda *_: setattr(self, "raised", KeyboardInterrupt()))
        return self

    def __exit__(self, *_exception: Any) -> None:
        if self._listening:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.raised is not None:
            raise self.raised

    def guard(self, function: Callable[..., Any], instead: Any = None) -> Callable[..., Any]:
        """The function, giving `instead` once anything has been raised."""

        def guarded(*arguments: Any) -> Any:
            try:
                return function(*arguments) if self.raised is None else instead
            except BaseException as error:
                self.raised = error
                return instead

        return guarded
