"""Sparse L D U factors in a fixed order, so that every lane does the same work."""

from collections.abc import Iterable, Sequence

from pccopt.integrate.kernel.emit import Memory, Routine
from pccopt.integrate.kernel.updates import Updates
from pccopt.integrate.pivots import Elimination, Entry


class SparseLu:
    """The symbolic factors. Entry i of the values is the reciprocal of diagonal entry i."""

    def __init__(self, entries: Iterable[Entry], order: Sequence[int]) -> None:
        self.size = len(order)
        graph = Elimination(self.size, entries)
        self._pivots = [(pivot, *graph.eliminate(pivot)) for pivot in order]
        self.slots = {(i, i): i for i in range(self.size)}
        self._lower = [(row, pivot) for pivot, below, _ in self._pivots for row in below]
        upper = [(pivot, column) for pivot, _, right in self._pivots for column in right]
        for entry in self._lower + upper:
            self.slots[entry] = len(self.slots)
        rank = {pivot: position for position, pivot in enumerate(order)}
        # By columns, so that neighbouring updates do not wait for each other.
        upper.sort(key=lambda entry: -rank[entry[1]])
        self._substitutions = {
            False: [
                Updates([(row, self.slots[row, column], column) for row, column in entries])
                for entries in (self._lower, upper)
            ],
            True: [
                Updates([(column, self.slots[row, column], row) for row, column in entries[::-1]])
                for entries in (upper, self._lower)
            ],
        }
        self.multiply_adds = sum(len(below) * len(right) for _, below, right in self._pivots)

    def emit_factor(self, code: Routine, values: Memory, floors: Memory) -> None:
        """A pivot smaller than its floor is raised to it.

        That changes the matrix by about as little as the digits that so small a pivot loses.
        """
        lower_end, upper_end, update_end = [self.size], [self.size + len(self._lower)], [0]
        updates: list[int] = []
        for pivot, below, right in self._pivots:
            for row in below:
                for column in right:
                    entries = ((row, column), (row, pivot), (pivot, column))
                    updates += [self.slots[entry] for entry in entries]
            lower_end.append(lower_end[-1] + len(below))
            upper_end.append(upper_end[-1] + len(right))
            update_end.append(len(updates))
        pivots = code.table(pivot for pivot, _, _ in self._pivots)
        lowers, uppers, ends, table = map(code.table, (lower_end, upper_end, update_end, updates))
        with code.loop(0, self.size) as k:
            diagonal, floor = values[pivots[k]], floors[pivots[k]]
            reciprocal = values[pivots[k]] = 1 / (abs(diagonal) < floor).where(floor, diagonal)
            with code.loop(uppers[k], uppers[k + 1]) as i:
                values[i] = values[i] * reciprocal
            with code.loop(ends[k], ends[k + 1], 3) as i:
                target = table[i]
                values[target] = values[target] - values[table[i + 1]] * values[table[i + 2]]
            with code.loop(lowers[k], lowers[k + 1]) as i:
                values[i] = values[i] * reciprocal

    def emit_product(self, code: Routine, values: Memory, x: Memory, product: Memory) -> None:
        """The matrix, not yet factorised, times x."""
        table = code.table(number for entry in self.slots for number in entry)
        code.clear(product, self.size)
        with code.loop(0, len(self.slots)) as i:
            row = table[2 * i]
            product[row] = product[row] + values[i] * x[table[2 * i + 1]]

    def emit_solve(
        self, code: Routine, values: Memory, x: Memory, transposed: bool = False
    ) -> None:
        forward, backward = self._substitutions[transposed]
        forward.emit(code, x, values, x)
        with code.loop(0, self.size) as i:
            x[i] = x[i] * values[i]
        backward.emit(code, x, values, x)
