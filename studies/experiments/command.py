"""Run a whole command in a subprocess, and measure its time and memory."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any


def time_and_memory(words: list[str], folder: str) -> tuple[float, float]:
    """Seconds and peak MB. The command runs in `folder`, with its cache and `result.json` there."""
    began = time.perf_counter()
    usage = usage_of(words, folder, {"PCCOPT_CACHE": folder})
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def usage_of(words: list[str], folder: str, variables: dict[str, str]) -> Any:
    """The resources that a command uses in `folder`, where it writes `result.json`."""
    with Path(folder, "result.json").open("w") as result:
        child = subprocess.Popen(
            [sys.executable, "-m", "pccopt", *words, "--json"],
            cwd=folder,
            env=os.environ | variables,
            stdout=result,
        )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"pccopt {' '.join(words)} ended with status {status}")
    return usage
