"""Sparse structure: weighted matching, block triangular form and the pivot order for LU."""

import heapq
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from pccopt.arrays import Array, Indices

Entry = tuple[int, int]
# Threshold pivoting: a pivot is postponed while below this share of its row's largest entry.
_THRESHOLD = 1e-3


def cheapest_matching(pattern: Any, costs: Array) -> Indices:
    """Minimum-weight matching: the row for each column of a COO pattern. One must exist."""
    if not pattern.shape[1]:
        return np.empty(0, dtype=int)
    # Integer weights, since rounding errors can make the algorithm cycle.
    whole = np.round(costs - costs.min()) + 1
    graph = scipy.sparse.csr_array((whole, (pattern.col, pattern.row)), shape=pattern.shape[::-1])
    return np.array(csgraph.min_weight_full_bipartite_matching(graph)[1])


def smallness(entries: Array) -> Array:
    """Matching costs that maximise the product of the matched entries, whatever the scaling.

    `entries` has a row for each point at which the matrix was evaluated.
    """
    sizes = np.nan_to_num(np.abs(entries), nan=0, posinf=0)
    costs: Array = -10 * np.log(sizes + 1e-100).mean(axis=0)
    return costs


def blocks_by_level(square: Any) -> list[list[Indices]]:
    """The diagonal blocks of the block triangular form of a matrix with a full diagonal.

    They are grouped in levels, and a block depends on earlier levels only.
    """
    pattern = square.tocoo()
    ones = scipy.sparse.csr_array((np.ones(pattern.nnz), pattern.coords), shape=pattern.shape)
    count, block_of = csgraph.connected_components(ones, connection="strong")
    members = np.split(np.argsort(block_of, kind="stable"), np.cumsum(np.bincount(block_of))[:-1])
    waiting, users = [0] * count, [list[int]() for _ in range(count)]
    for user, used in sorted(set(zip(block_of[pattern.row], block_of[pattern.col], strict=True))):
        if user != used:
            waiting[user] += 1
            users[used].append(user)
    levels: list[list[Indices]] = []
    ready = [block for block in range(count) if not waiting[block]]
    while ready:
        levels.append([members[block] for block in ready])
        following = []
        for user in (user for block in ready for user in users[block]):
            waiting[user] -= 1
            following += [user] * (not waiting[user])
        ready = following
    return levels


class Elimination:
    """Symbolic Gaussian elimination: the off-diagonal pattern of a matrix, with its fill-in."""

    def __init__(self, size: int, entries: Iterable[Entry]) -> None:
        self.rows: list[set[int]] = [set() for _ in range(size)]
        self.columns: list[set[int]] = [set() for _ in range(size)]
        for row, column in entries:
            if row != column:
                self.rows[row].add(column)
                self.columns[column].add(row)

    def cost(self, pivot: int) -> int:
        return len(self.rows[pivot]) * len(self.columns[pivot])

    def eliminate(self, pivot: int) -> tuple[list[int], list[int]]:
        below, right = sorted(self.columns[pivot]), sorted(self.rows[pivot])
        for lines, changed, added in ((self.rows, below, right), (self.columns, right, below)):
            for line in changed:
                lines[line].update(added)
                lines[line] -= {line, pivot}
        return below, right


def pivot_order(
    size: int, entries: Sequence[Entry], values: Array, max_operations: float = math.inf
) -> list[int] | None:
    """A Markowitz ordering of the diagonal, which postpones pivots that are small at any point.

    `values` has a row of the entries, in scaled columns, for each point. The result is None if
    the factors would take more than `max_operations` multiply-adds.
    """
    graph, nothing = Elimination(size, entries), np.zeros(len(values))
    rows: list[dict[int, Array]] = [{row: nothing} for row in range(size)]
    for (row, column), entry in zip(entries, values.T, strict=True):
        rows[row][column] = rows[row].get(column, nothing) + entry

    def rank(pivot: int) -> tuple[int, int, int]:
        largest = np.abs(list(rows[pivot].values())).max(axis=0)
        share = (np.abs(rows[pivot][pivot]) / (largest + 1e-300)).min(initial=1)
        decades_short = math.ceil(math.log10(_THRESHOLD / (share + 1e-300)))
        return max(decades_short, 0), graph.cost(pivot), pivot

    ranks = {pivot: rank(pivot) for pivot in range(size)}
    heap, order = sorted(ranks.values()), []
    while ranks:
        best = heapq.heappop(heap)
        _, operations, pivot = best
        if ranks.get(pivot) != best:
            continue
        max_operations -= operations
        if max_operations < 0:
            return None
        order.append(pivot)
        del ranks[pivot]
        below, right = graph.eliminate(pivot)
        divisor = np.where(rows[pivot][pivot] == 0, 1e-8, rows[pivot][pivot])
        for row in below:
            factor = rows[row].pop(pivot) / divisor
            for column in right:
                rows[row][column] = rows[row].get(column, nothing) - factor * rows[pivot][column]
        for touched in {*below, *right}:
            ranks[touched] = rank(touched)
            heapq.heappush(heap, ranks[touched])
    return order
