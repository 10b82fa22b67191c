"""Finds out whether IPOPT has an optional library, by a small solve in a child process.

IPOPT accepts the names of HSL's routines whether it has them or not, and loads them only when it
solves. If that fails, it may end the process.
"""

import ctypes
import functools
import json
import os
import subprocess
import sys
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.optimize.ipopt import ipopt_driver, ipopt_version, solve_ipopt

_TIMEOUT_S = 120
_SOLVED = "the trial is solved"
_HSL = {"win32": "libhsl.dll", "darwin": "libhsl.dylib"}.get(sys.platform, "libhsl.so")
_CHILD = (
    "import json, sys; sys.path[:], options = json.load(sys.stdin); "
    f"from {__name__} import run_trial; run_trial(options)"
)


class _NearestPoint:
    """The point on the line x + y = 1 that is nearest to the origin."""

    lower, upper = np.zeros(2), np.ones(2)
    constraint_lower = constraint_upper = np.ones(1)
    jacobian_pattern = (np.zeros(2, dtype=np.intp), np.arange(2))
    hessian_pattern = (np.arange(2), np.arange(2))

    def objective(self, x: Array) -> float:
        return float(x @ x / 2)

    def gradient(self, x: Array) -> Array:
        return x

    def constraints(self, x: Array) -> Array:
        return np.array([x.sum()])

    def jacobian(self, x: Array) -> Array:
        return np.ones(2)

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        return np.full(2, objective_factor)


def run_trial(options: dict[str, Any]) -> None:
    """What the child process runs."""
    problem: Any = _NearestPoint()
    if solve_ipopt(problem, np.array([0.9, 0.3]), options).converged:
        print(_SOLVED)


def _solves(driver: str, options: dict[str, Any]) -> bool:
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _CHILD],
            input=json.dumps([list(map(str, sys.path)), options]).encode(),
            env=os.environ | {"PCCOPT_IPOPT": driver},
            capture_output=True,
            timeout=_TIMEOUT_S,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return done.returncode == 0 and _SOLVED.encode() in done.stdout


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


@functools.cache
def _passes_trial(driver: str, name: str, choice: str, paths: tuple[tuple[str, Any], ...]) -> bool:
    options = {name: choice, "linear_scaling_on_demand": "no", **dict(paths)}
    if not _solves(driver, options):
        return False
    # A change to LD_LIBRARY_PATH, as IDAES makes, lets a child find what this process cannot.
    if ipopt_version() < (3, 14) or _loads(options.get("hsllib", _HSL)):
        return True
    return _solves(driver, options | {"hsllib": os.devnull})


def is_available(name: str, choice: str, paths: tuple[tuple[str, Any], ...]) -> bool:
    """Whether IPOPT can solve with this choice, given the options that name its libraries."""
    return _passes_trial(ipopt_driver(), name, choice, paths)
