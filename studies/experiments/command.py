"""A whole command, timed from outside."""

import os
import subprocess
import sys
import time


def time_and_memory(words: list[str], folder: str) -> tuple[float, float]:
    """In seconds and peak MB. It runs in this folder, and keeps its compiled code there."""
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "pccopt", *words, "--json"],
        cwd=folder,
        env=os.environ | {"PCCOPT_CACHE": folder},
        stdout=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"pccopt {' '.join(words)} ended with status {status}")
    return time.perf_counter() - began, usage.ru_maxrss / 1024
