"""The one NLP interface that every gradient solver is driven through."""

from typing import NamedTuple, Protocol

import numpy as np

from pccopt.arrays import Array, Indices

NOT_FINITE = "the model gave NaN or infinity"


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
    refused: Array | None = None  # the last point at which the model gave NaN or infinity


def can_start(nlp: Nlp, *given: Array) -> bool:
    """Whether these arrays are finite, and every bound is a number or an absent bound."""
    lowers, uppers = (nlp.lower, nlp.constraint_lower), (nlp.upper, nlp.constraint_upper)
    return (
        all(np.isfinite(each).all() for each in given)
        and all((each < np.inf).all() for each in lowers)
        and all((each > -np.inf).all() for each in uppers)
    )
