"""Lines of progress on standard error, which read the same in a terminal and in a file."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Iterator

from pccopt.ship.progress import PROGRESS, report_stage

LONGEST_SILENCE_S = 5.0


class _ProgressLines(logging.Handler):
    """Prints each stage as it begins, and the latest step whenever the output has been silent."""

    def __init__(self) -> None:
        super().__init__()
        self.finished = threading.Event()
        self._stream = sys.stderr
        self._started = self._printed = time.monotonic()
        self._stage = self._step = ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.INFO:
            self._step = record.getMessage()
        else:
            self._stage, self._step = record.getMessage(), ""
            self._print(self._stage)

    def break_silences(self) -> None:
        while not self.finished.wait(self._printed + LONGEST_SILENCE_S - time.monotonic()):
            if time.monotonic() - self._printed >= LONGEST_SILENCE_S:
                self._print(f"{self._stage}: {self._step or 'still working'}")

    def _print(self, text: str) -> None:
        self._printed = time.monotonic()
        # A closed standard error must not stop the computation.
        with contextlib.suppress(OSError, ValueError):
            if self._stream is not None:
                self._stream.write(f"[{self._printed - self._started:3.0f} s] {text}\n")
                self._stream.flush()


@contextlib.contextmanager
def showing_progress(first_stage: str) -> Iterator[None]:
    lines, level, propagate = _ProgressLines(), PROGRESS.level, PROGRESS.propagate
    thread = threading.Thread(target=lines.break_silences, daemon=True)
    thread.start()
    try:
        PROGRESS.addHandler(lines)
        PROGRESS.setLevel(logging.DEBUG)
        PROGRESS.propagate = False
        report_stage(first_stage)
        yield
    finally:
        lines.finished.set()
        thread.join()
        PROGRESS.removeHandler(lines)
        PROGRESS.setLevel(level)
        PROGRESS.propagate = propagate
