"""Array types, and helpers for small arrays, where NumPy's overhead for a call is what costs."""

import ctypes
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]


def all_true(mask: Mask) -> bool:
    """As `mask.all()`, in a tenth of the time."""
    return 0 not in mask.tobytes()


def any_true(mask: Mask) -> bool:
    return 1 in mask.tobytes()


def all_finite(values: Array) -> bool:
    return 0 not in np.isfinite(values).tobytes()


def address_of(array: NDArray[Any]) -> int:
    """Several times faster than `array.ctypes.data`."""
    usual = array.size and array.flags.writeable
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if usual else array.ctypes.data


def read_only(values: NDArray[Any]) -> NDArray[Any]:
    """The same array, protected for a cache that hands it to many callers."""
    values.flags.writeable = False
    return values


def held(rows: Array, count: int) -> Array:
    """A copy of the first `count` rows. The last row holds beyond the end."""
    if count <= len(rows):
        return rows[:count].copy()
    if len(rows) == 1:
        return rows.repeat(count, axis=0)
    return rows.take(np.arange(count), axis=0, mode="clip")
