"""Markdown tables of results."""

import importlib.util
import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)


def table(heads: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)


def mean_and_range(values: Iterable[float], form: str = ".3g") -> str:
    """The mean over seeds, with the lowest and the highest."""
    numbers = np.array(list(values), dtype=float)
    mean, lowest, highest = (
        format(each, form) for each in (numbers.mean(), numbers.min(), numbers.max())
    )
    return mean if lowest == highest else f"{mean} ({lowest} to {highest})"


def machine(driver: str | None = None) -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.partition(": ")[2] for line in lines if "model name" in line), platform.processor()
    )
    blas = sorted({pool["architecture"] for pool in threadpool_info() if "architecture" in pool})
    lanes = 8 if any("avx512f" in line for line in lines) else 4
    driver = (
        driver
        or os.environ.get("PCCOPT_IPOPT")
        or ("cyipopt" if importlib.util.find_spec("cyipopt") else "casadi")
    )
    return (
        f"Times were measured on {os.cpu_count()} cores of {name}, with SIMD vectors of {lanes} "
        f"numbers, BLAS routines for {' and '.join(blas) or 'that processor'}, and IPOPT called "
        f"through {driver}."
    )
