"""Code for the neural correction of a sample's end: two networks in series, one tanh layer each.

Both take the differential states before the sample, and the inputs and disturbances. Their hidden
units are stored in one vector, the first network's in front.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.integrate.kernel.elementary import vector_exp
from pccopt.integrate.kernel.emit import Memory, Routine, Term
from pccopt.integrate.kernel.link import emit_linked
from pccopt.integrate.kernel.routines import partition

# Outputs that are summed at once, which is enough to hide the latency of a multiply-add.
_PANEL = 8


class Weights(NamedTuple):
    """Matrices of inputs by outputs. `first` maps the inputs to both networks' hidden units."""

    first: Any
    first_bias: Any
    inferred: Any
    inferred_bias: Any
    from_inferred: Any
    last: Any
    last_bias: Any


def _panels(matrix: Array) -> Array:
    """The matrix packed in panels of columns, in the order in which a product reads it."""
    wide = np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % _PANEL)))
    return wide.reshape(len(wide), wide.shape[1] // _PANEL, _PANEL).transpose(1, 0, 2).ravel()


class NetworkRoutines:
    """Emits `apply` for the correction, and `forward` and `adjoint` for its sensitivities.

    Each reads `packed`, then a row of `given` for each sample, and fills a row of `out`.
    """

    def __init__(self, weights: Weights, mean: Array, size: int, controls: int, lanes: int) -> None:
        self.lanes, self._size, self._controls = lanes, size, controls
        (self._inputs, self._hidden), self._states = weights.first.shape, len(mean)
        self._split, self._inferred = weights.inferred.shape
        parts = {"mean": mean, **weights._asdict()}
        parts |= {f"{name}.T": each.T for name, each in parts.items() if each.ndim == 2}
        flat = [_panels(each) if each.ndim == 2 else each for each in parts.values()]
        self.packed = np.concatenate(flat)
        self._shapes = {name: each.shape for name, each in parts.items()}
        self._offsets = dict(zip(parts, np.cumsum([0, *map(len, flat)]).tolist(), strict=False))
        self.identity = f"networks {self._shapes} {size} {controls} {lanes}"
        self._sizes = [
            each + _PANEL for each in (self._inputs, self._hidden, self._inferred, self._states)
        ]

    def emit(self, module: Any) -> int:
        for name, arrays in (("apply", 4), ("forward", 3), ("adjoint", 3)):
            emit_linked(module, self.lanes, name, arrays, getattr(self, f"_emit_{name}"))
        return sum(self._sizes)

    def _start(self, code: Routine, packed: Memory, name: str, into: Memory) -> None:
        code.copy(into, packed + self._offsets[name], self._shapes[name][0])

    def _add(self, code: Routine, packed: Memory, name: str, source: Memory, into: Memory) -> None:
        """Add the product with this matrix. Zeros are added to up to a panel beyond its end."""
        inputs, outputs = self._shapes[name]
        with code.loop(0, outputs, _PANEL) as first:
            sums = [code.variable(into[first + j]) for j in range(_PANEL)]
            panel = packed + (first * inputs + self._offsets[name])
            with code.loop(0, inputs) as i:
                row, factor = panel + i * _PANEL, source[i]
                for j, total in enumerate(sums):
                    total[0] = total[0] + row[j] * factor
            for j, total in enumerate(sums):
                into[first + j] = total[0]

    def _propagate(
        self, code: Routine, work: Memory, packed: Memory, activate: Callable[[int, int], None]
    ) -> None:
        inputs, hidden, inferred, change, _ = partition(work, *self._sizes)
        self._add(code, packed, "first", inputs, hidden)
        activate(0, self._split)
        self._add(code, packed, "inferred", hidden, inferred)
        self._add(code, packed, "from_inferred", inferred, hidden + self._split)
        activate(self._split, self._hidden)
        self._add(code, packed, "last", hidden + self._split, change)

    def _emit_apply(
        self, code: Routine, work: Memory, packed: Memory, given: Memory, out: Memory,
        units: Memory, before: Memory, after: Memory, sample: Term, samples: Term, first: Term,
        count: Term,
    ) -> None:  # fmt: skip
        """`given` holds the centred row and the correction's weight.

        `out` gets the new end, and `units` the hidden units.
        """
        inputs, hidden, inferred, change, _ = partition(work, *self._sizes)
        width = self._inputs - self._states + 1

        def activate(start: int, stop: int) -> None:
            with code.loop(start, stop) as k:
                hidden[k] = 1 - 2 / (vector_exp(code, 2 * hidden[k]) + 1)

        with code.loop(0, self._states) as k:
            inputs[k] = before[k] - packed[k + self._offsets["mean"]]
        rows = (given + sample * width, samples * width, first, count)
        code.gather(inputs + self._states, width, *rows)
        for name, into in (("first", hidden), ("inferred", inferred), ("last", change)):
            self._start(code, packed, f"{name}_bias", into)
        self._propagate(code, work, packed, activate)
        with code.loop(0, self._states) as k:
            after[k] = after[k] + inputs[self._inputs] * change[k]
        ends = (out + sample * self._size, samples * self._size, first, count)
        code.scatter(after, self._size, *ends)
        kept = (units + sample * self._hidden, samples * self._hidden, first, count)
        code.scatter(hidden, self._hidden, *kept)

    def _emit_forward(
        self, code: Routine, work: Memory, packed: Memory, given: Memory, out: Memory,
        before: Memory, after: Memory, row: Term, directions: Term, first: Term, _: Term,
    ) -> None:  # fmt: skip
        """`given` holds each tanh's derivative. `out` gets the pre-activations' sensitivities."""
        inputs, hidden, _inferred, change, _rest = partition(work, *self._sizes)

        def activate(start: int, stop: int) -> None:
            with code.loop(start, stop) as k:
                unit = row * self._hidden + k
                out.write_lanes(unit * directions + first, hidden[k])
                hidden[k] = hidden[k] * given[unit]

        code.clear(inputs, sum(self._sizes))
        code.copy(inputs, before, self._states)
        code.copy(inputs + self._states, before + self._size, self._controls)
        self._propagate(code, work, packed, activate)
        with code.loop(0, self._states) as k:
            after[k] = after[k] + change[k]

    def _emit_adjoint(
        self, code: Routine, work: Memory, packed: Memory, given: Memory, out: Memory,
        before: Memory, after: Memory, row: Term, *_: Term,
    ) -> None:  # fmt: skip
        """From the costate `after` to that `before`. `out` gets the pre-activations' adjoints."""
        inputs, hidden, inferred, *_rest = partition(work, *self._sizes)

        def activate(start: int, stop: int) -> None:
            with code.loop(start, stop) as k:
                hidden[k] = hidden[k] * given[row * self._hidden + k]

        code.clear(inputs, sum(self._sizes))
        self._add(code, packed, "last.T", after, hidden + self._split)
        activate(self._split, self._hidden)
        self._add(code, packed, "from_inferred.T", hidden + self._split, inferred)
        self._add(code, packed, "inferred.T", inferred, hidden)
        activate(0, self._split)
        self._add(code, packed, "first.T", hidden, inputs)
        with code.loop(0, self._states) as k:
            before[k] = before[k] + inputs[k]
        code.scatter(
            hidden, self._hidden, out + row * self._hidden, 0, code.index(0), code.index(1)
        )
