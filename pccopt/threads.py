"""Splits a batch over the processor's cores."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from pccopt.arrays import Array
from pccopt.process_state import SharedContext

# A multiple of every vector width, so that a result does not depend on the number of cores.
_CHUNK_MULTIPLE = 8


def core_count() -> int:
    if os.environ.get("PCCOPT_THREADS", "").isdigit():
        return max(1, int(os.environ["PCCOPT_THREADS"]))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _controller() -> Any:
    return ThreadpoolController()


_SERIAL_BLAS = SharedContext(lambda: _controller().limit(limits=1, user_api="blas"))


def serial_blas() -> Any:
    """A context for small matrix products, which BLAS threads only slow down."""
    return _SERIAL_BLAS


@functools.cache
def _pool(workers: int, _process: int) -> ThreadPoolExecutor:
    """A cached thread pool, as new threads are slow to start. A forked child needs its own."""
    return ThreadPoolExecutor(workers)


def in_parallel(work: Callable[[slice], Array], count: int) -> Array:
    """Concatenate `work` over one slice of range(count) per core. It should release the GIL."""
    size = _CHUNK_MULTIPLE * -(-count // (_CHUNK_MULTIPLE * core_count()))
    parts = [slice(first, first + size) for first in range(0, count, size)]
    if len(parts) == 1:
        return work(parts[0])
    with serial_blas():
        others = _pool(core_count() - 1, os.getpid()).map(work, parts[1:])
        return np.concatenate([work(parts[0]), *others])
