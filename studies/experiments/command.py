"""Run a whole command in a subprocess, and measure its time and memory."""

import os
import subprocess
import sys
import time
from pathlib import Path


def time_and_memory(words: list[str], folder: str) -> tuple[float, float]:
    """Seconds and peak MB. The command runs in `folder`, with its cache and `result.json` there."""
    began = time.perf_counter()
    with Path(folder, "result.json").open("w") as result:
        child = subprocess.Popen(
            [sys.executable, "-m", "pccopt", *words, "--json"],
            cwd=folder,
            env=os.environ | {"PCCOPT_CACHE": folder},
            stdout=result,
        )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"pccopt {' '.join(words)} ended with status {status}")
    return time.perf_counter() - began, usage.ru_maxrss / 1024
