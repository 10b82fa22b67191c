"""Long lists of multiply-adds at known places: sparse products and triangular solves."""

import itertools
from collections.abc import Sequence
from typing import Any

from pccopt.integrate.kernel.emit import Memory, Routine, longest_function

# Unrolled, an update runs about three times as fast as from a table, but must be compiled.
_MAX_UNROLLED = 2000


class Updates:
    """`target[t] -= left[i] * right[j]` for each (t, i, j). `right` may be `target` itself.

    No entry of the target may be read before its last update.
    """

    def __init__(self, steps: Sequence[tuple[int, int, int]]) -> None:
        self._steps = steps
        self._unrolled: dict[tuple[Any, str], list[Any]] = {}

    def emit(self, code: Routine, target: Memory, left: Memory, right: Memory) -> None:
        if len(self._steps) > _MAX_UNROLLED:
            table = code.table(number for step in self._steps for number in step)
            with code.loop(0, 3 * len(self._steps), 3) as i:
                place = table[i]
                target[place] = target[place] - left[table[i + 1]] * right[table[i + 2]]
            return
        pointers = [each.pointer for each in (target, left, right)]
        key = (code.module, str(left.pointer.type))
        if key not in self._unrolled:
            self._unrolled[key] = self._unroll(code, [each.type for each in pointers])
        for function in self._unrolled[key]:
            code.builder.call(function, pointers)

    def _unroll(self, caller: Routine, types: list[Any]) -> list[Any]:
        """Grouped by target entry, so that each sum stays in a register."""
        last = {step[0]: position for position, step in enumerate(self._steps)}
        steps, functions = sorted(self._steps, key=lambda step: last[step[0]]), []
        length = longest_function(caller.lanes) // 4
        for first in range(0, len(steps), length):
            name = caller.module.get_unique_name("updates")
            code = Routine(caller.module, caller.lanes, name, types)
            target, left, right = code.arguments
            for place, own in itertools.groupby(steps[first : first + length], lambda s: s[0]):
                total = target[place]
                for _, i, j in own:
                    total = total - left[i] * right[j]
                target[place] = total
            functions.append(code.finish())
        return functions
