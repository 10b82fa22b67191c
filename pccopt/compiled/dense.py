"""Small dense products. Rows are padded to blocks of four, which LLVM turns into SIMD code."""

from typing import Any, TypeAlias

from pccopt.arrays import Array
from pccopt.compiled.struct import Matrix, Vector

BLOCK = 4
_Block: TypeAlias = tuple[float, float, float, float]


def in_blocks(length: int) -> int:
    """The length, rounded up to whole blocks."""
    return BLOCK * -(-length // BLOCK)


def _load(row: Any, j: int) -> _Block:
    return row[j], row[j + 1], row[j + 2], row[j + 3]


def _store(row: Any, j: int, block: _Block) -> None:
    row[j], row[j + 1], row[j + 2], row[j + 3] = block


def _plus(a: _Block, factor: float, b: _Block) -> _Block:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2], a[3] + factor * b[3]


def clear(array: Array) -> None:
    entries = array.flat
    for i in range(array.size):
        entries[i] = 0.0


def copy(into: Array, source: Array) -> None:
    targets, entries, whole = into.flat, source.flat, into.size & -BLOCK
    for i in range(0, whole, BLOCK):
        _store(targets, i, _load(entries, i))
    for i in range(whole, into.size):
        targets[i] = entries[i]


def total(array: Array) -> float:
    """The sum of the entries, which is finite only if all are."""
    sums, entries, whole = (0.0, 0.0, 0.0, 0.0), array.flat, array.size & -BLOCK
    for i in range(0, whole, BLOCK):
        sums = _plus(sums, 1.0, _load(entries, i))
    found = sums[0] + sums[1] + sums[2] + sums[3]
    for i in range(whole, array.size):
        found += entries[i]
    return found


def largest(array: Array) -> float:
    """The largest magnitude of the entries, which must be finite, and in whole blocks."""
    entries, first, second = array.flat, 0.0, 0.0
    for i in range(0, array.size, BLOCK):
        first = max(first, max(abs(entries[i]), abs(entries[i + 1])))
        second = max(second, max(abs(entries[i + 2]), abs(entries[i + 3])))
    return max(first, second)


def dot(a: Vector, b: Vector) -> float:
    even = odd = 0.0
    for j in range(0, len(a), BLOCK):
        even += a[j] * b[j] + a[j + 2] * b[j + 2]
        odd += a[j + 1] * b[j + 1] + a[j + 3] * b[j + 3]
    return even + odd


def add_scaled(into: Vector, factor: float, row: Vector, length: int) -> None:
    for j in range(0, length, BLOCK):
        _store(into, j, _plus(_load(into, j), factor, _load(row, j)))


def add_product(into: Matrix, a: Matrix, b: Matrix, inner: int, rows: int, columns: int) -> None:
    """Add a' b, over the first `inner` rows of both, to the leading `rows` and `columns`."""
    for i in range(0, rows, BLOCK):
        for j in range(0, columns, BLOCK):
            first, second = _load(into[i], j), _load(into[i + 1], j)
            third, fourth = _load(into[i + 2], j), _load(into[i + 3], j)
            for k in range(inner):
                factors, block = a[k], _load(b[k], j)
                first = _plus(first, factors[i], block)
                second = _plus(second, factors[i + 1], block)
                third = _plus(third, factors[i + 2], block)
                fourth = _plus(fourth, factors[i + 3], block)
            _store(into[i], j, first)
            _store(into[i + 1], j, second)
            _store(into[i + 2], j, third)
            _store(into[i + 3], j, fourth)
