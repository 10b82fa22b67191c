"""Code for one step of a discrete-time model, as far as its equations are explicit."""

from typing import Any

import casadi

from pccopt.integrate.dae import Dae
from pccopt.integrate.kernel.emit import Memory, Routine, Term
from pccopt.integrate.kernel.graph import emit_function
from pccopt.integrate.substitution import substituted


class ExplicitStep:
    """Gives both stages: exactly if `is_exact`, and else as a guess for Newton's method."""

    def __init__(self, module: Any, lanes: int, dae: Dae, residuals: Any) -> None:
        self._dae, count = dae, dae.differential
        solved, self.is_exact = substituted(dae.states, residuals, count)
        rates = casadi.substitute(residuals[:count], dae.states, solved)
        result = casadi.cse(casadi.densify(casadi.vertcat(solved, rates)))
        function = casadi.Function("explicit", [dae.states, dae.parameters], [result])
        self._function, self.scratch_size = emit_function(module, lanes, function)

    def emit(
        self, code: Routine, stages: Memory, parameters: Memory, inverse_step: Term, *work: Memory
    ) -> None:
        """Both stages hold the start on entry. `work` is room for two states, and scratch."""
        size, count, (result, scratch) = self._dae.size, self._dae.differential, work
        code.call(self._function, stages, parameters, result, scratch)
        code.copy(stages, result, size)
        with code.loop(0, count) as k:
            stages[k + size] = result[k] + result[k + size] / inverse_step
        if count < size:
            code.call(self._function, stages + size, parameters, result, scratch)
            code.copy(stages + size, result, size)

    def emit_is_finite(self, code: Routine, stages: Memory) -> Term:
        total = code.variable(code.real(0))
        with code.loop(0, 2 * self._dae.size) as k:
            total[0] = total[0] + abs(stages[k])
        return total[0] < float("inf")
