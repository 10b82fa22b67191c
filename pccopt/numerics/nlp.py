"""The one NLP interface that every gradient solver is driven through."""

from typing import NamedTuple, Protocol

from pccopt.numerics.arrays import Array, Indices


class Nlp(Protocol):
    """Patterns are rows and columns; the Hessian's is its lower triangle. NaN rejects a point."""

    lower: Array
    upper: Array
    constraint_lower: Array
    constraint_upper: Array
    jacobian_pattern: tuple[Indices, Indices]
    hessian_pattern: tuple[Indices, Indices]

    def objective(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array: ...

    def constraints(self, x: Array) -> Array: ...

    def jacobian(self, x: Array) -> Array: ...

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array: ...


class Multipliers(NamedTuple):
    """In IPOPT's signs: the Lagrangian is f + constraints . g - lower . x + upper . x."""

    constraints: Array
    lower: Array
    upper: Array


class NlpResult(NamedTuple):
    x: Array
    converged: bool
    message: str
    iterations: int
    multipliers: Multipliers | None = None
