"""What a discrete-time model needs of anything that is added to its physics after each sample."""

from collections.abc import Sequence
from typing import Any, Protocol

from pccopt.numerics.arrays import Array
from pccopt.system.catalogue import Block


class LocalCorrection(Protocol):
    """A correction's derivatives in one sample."""

    def push(self, seeds: Array, ends: Array) -> None:
        """Add to `ends` the changes that `seeds` cause. Both have a column for each direction.

        A seed is a change in the state before the sample and in the inputs.
        """

    def pull(self, costate: Array, gradient: Array) -> Array:
        """Add the gradient of costate . correction. Return its Hessian in the pushed directions."""


class Correction(Protocol):
    """A change in the differential states, from the state before a sample and its conditions."""

    def apply(self, ends: Array, states: Array, rows: Array, *, rough: bool = False) -> None:
        """Add it to the `ends` of samples that start at `states`."""

    def linearise(self, states: Array, rows: Array) -> Sequence[LocalCorrection]: ...

    def embed(self, block: Block, states: Sequence[Any], conditions: Sequence[Any]) -> list[Any]:
        """Add its constraints to a Pyomo block, and return it as expressions."""

    def initialize(self, block: Block) -> None:
        """Give values to the variables that `embed` added."""
