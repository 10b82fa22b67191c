"""IPOPT's log on Python's streams. It goes by way of a file, as C's output bypasses them."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

from pccopt.errors import InputError


def open_log(path: Any) -> TextIO:
    try:
        return Path(path).open("w", encoding="utf-8")
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"the log file {path} cannot be written: {error}") from None


@contextlib.contextmanager
def transcribing(
    options: Mapping[str, Any], streams: Sequence[TextIO]
) -> Iterator[tuple[dict[str, Any], Callable[[], None]]]:
    """The options for one run, and a function that passes on what it has written so far."""
    silent = {**options, "print_level": 0}
    if "output_file" in options or streams:
        silent.setdefault("file_print_level", options.get("print_level", 5))
    if not streams:
        yield silent, lambda: None
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        silent["output_file"] = options.get("output_file") or Path(folder, "ipopt.log")
        path, passed = Path(os.fspath(silent["output_file"])), 0

        def pass_on() -> None:
            nonlocal passed
            if not path.is_file():
                return
            with path.open("rb") as file:
                file.seek(passed)
                news = file.read()
            news = news[: news.rfind(b"\n") + 1]
            passed += len(news)
            for stream in streams:
                stream.write(news.decode(errors="replace").replace("\r\n", "\n"))
                stream.flush()

        yield silent, pass_on
        pass_on()
