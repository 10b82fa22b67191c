"""A semi-explicit DAE, and the implicit Euler steps that take it to a steady state."""

import functools
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from pccopt.errors import SolveError
from pccopt.numerics.arrays import Array


class Evaluator:
    """Calls a CasADi function on NumPy arrays without its slow conversions. Gives nonzeros."""

    def __init__(self, function: Any) -> None:
        self.function = function

    def __call__(self, *arguments: Array) -> list[Array]:
        buffer, evaluate = self.function.buffer()
        held = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
        results = [np.empty(self.function.nnz_out(i)) for i in range(self.function.n_out())]
        for index, argument in enumerate(held):
            buffer.set_arg(index, argument.data)
        for index, result in enumerate(results):
            buffer.set_res(index, result.data)
        evaluate()
        return results

    def each(self, *arguments: Array) -> Array:
        """The first result for each row of the arguments."""
        return np.array([self(*row)[0] for row in zip(*arguments, strict=True)])


@dataclass(frozen=True, eq=False)
class Dae:
    """The first `differential` residuals are the rates of as many states; the others are zero.

    Each residual belongs to the state in the same place, and can serve as its pivot when the
    states are eliminated in order. The first `controls` parameters are those that get derivatives.
    """

    states: Any
    parameters: Any
    residuals: Any
    differential: int
    scale: Array
    controls: int = 0

    @property
    def size(self) -> int:
        return len(self.scale)

    @functools.cached_property
    def mass(self) -> Array:
        return (np.arange(self.size) < self.differential).astype(float)

    def function(self, *results: Any) -> Any:
        return casadi.Function("f", [self.states, self.parameters], list(results))

    @functools.cached_property
    def _linearisation(self) -> tuple[Evaluator, Any, Any]:
        jacobian = casadi.jacobian(self.residuals, self.states)
        starts, rows = jacobian.sparsity().get_ccs()
        function = self.function(casadi.densify(self.residuals), jacobian)
        return Evaluator(function), np.array(rows), np.array(starts)

    def rates(self, state: Array, parameters: Array) -> Array:
        return self._linearisation[0](state, parameters)[0]

    def euler_step(self, start: Array, parameters: Array, step_s: float) -> Array | None:
        """One implicit Euler step by damped Newton iterations, or None if they fail."""
        evaluate, rows, starts = self._linearisation
        inertia = scipy.sparse.diags_array(self.mass / step_s, format="csc")
        state = start.copy()
        for _ in range(25):
            residual, entries = evaluate(state, parameters)
            if not (np.isfinite(residual).all() and np.isfinite(entries).all()):
                return None
            jacobian = scipy.sparse.csc_array((entries, rows, starts), shape=inertia.shape)
            try:
                factors = scipy.sparse.linalg.splu(inertia - jacobian)
            except RuntimeError:
                return None
            change = factors.solve(residual - self.mass * (state - start) / step_s)
            size = np.abs(change / self.scale).max()
            state += change * min(1.0, 0.5 / max(size, 1e-300))
            if size < 1e-8:
                return state
        return None

    def march(self, start: Array, parameters: Array, duration_s: float) -> Array:
        """Follow the dynamics roughly, in steps that grow while they succeed."""
        state, elapsed_s, step_s = start, 0.0, min(duration_s, 0.1)
        for _ in range(400):
            stepped = self.euler_step(state, parameters, step_s)
            if stepped is None:
                step_s /= 6
                if step_s < 1e-9:
                    break
                continue
            state, elapsed_s = stepped, elapsed_s + step_s
            if elapsed_s >= duration_s * (1 - 1e-12):
                return state
            step_s = min(4 * step_s, duration_s - elapsed_s)
        raise SolveError(
            f"the equations have no solution beyond {elapsed_s:.3g} s at these inputs; "
            "check that the heat does not boil the reboiler dry and that the solvent flows"
        )

    def settle(self, guess: Array, parameters: Array) -> Array:
        """The steady state that the dynamics reach. Finite steps keep idle states determined."""
        return self.march(guess, parameters, 1e9)
