"""Which residual and which differences make up each stage equation of one element."""

from typing import Any

import casadi
import numpy as np

from pccopt.arrays import Array
from pccopt.integrate.dae import Dae
from pccopt.integrate.kernel.emit import Memory, Routine

# Explicit Euler: the first stage is the start, and the second takes the first one's rates.
_EXPLICIT_EULER = np.array([[-1.0, 1.0, 0.0], [-1.0, 0.0, 1.0]])


def differentiation_matrix(points: int) -> Array:
    nodes = casadi.collocation_points(points, "radau")
    return np.array(casadi.collocation_coeff(nodes)[0]).T


class Scheme:
    """Radau collocation or, for a discrete-time model, an explicit Euler step in two stages.

    Delay lines shift at the start of each sample, and stay constant within it. The first state of
    each equals its source there, so it has no derivative.

    Attributes:
        matrix: For each stage, the weights of the start and of the stages in its derivative.
        integrated: The states that have such a derivative.
    """

    def __init__(self, dae: Dae, points: int) -> None:
        if dae.is_discrete and points != len(_EXPLICIT_EULER):
            raise ValueError(f"a discrete-time step has two stages, not {points}")
        self._dae, self._lines = dae, dae.shifted_lines
        self.matrix = _EXPLICIT_EULER if dae.is_discrete else differentiation_matrix(points)
        firsts = {line.first for line in self._lines}
        self.integrated = [k for k in range(dae.differential) if k not in firsts]

    def equation(self, stage: int, row: int) -> int | None:
        """The position among the stage equations of this stage's residual. None if it is unused."""
        dae = self._dae
        if dae.is_discrete and row < dae.differential:
            return None if stage else dae.size + row
        return stage * dae.size + row

    def state(self, code: Routine, position: Any) -> Any:
        """The state at this position in `integrated`."""
        return code.table(self.integrated)[position] if self._lines else position

    def emit_to_equations(self, code: Routine, residuals: Memory) -> None:
        """Move each stage's residuals to their `equation`."""
        if self._dae.is_discrete:
            code.copy(residuals + self._dae.size, residuals, self._dae.differential)
            code.clear(residuals, self._dae.differential)

    def emit_to_stages(self, code: Routine, multipliers: Memory) -> None:
        """The transpose: move the equations' multipliers to the stages of their residuals."""
        if self._dae.is_discrete:
            code.copy(multipliers, multipliers + self._dae.size, self._dae.differential)
            code.clear(multipliers + self._dae.size, self._dae.differential)

    def emit_shift(self, code: Routine, state: Memory) -> None:
        for line in self._lines:
            with code.loop(1, line.length) as back:
                place = (line.first + line.length) - back
                state[place] = state[place - 1]

    def emit_transposed_shift(self, code: Routine, costate: Memory) -> None:
        for line in self._lines:
            code.copy(costate + line.first, costate + (line.first + 1), line.length - 1)
            costate[line.first + line.length - 1] = code.real(0)
