"""What a discrete-time model needs of anything that is added to its physics after each sample."""

from collections.abc import Sequence
from typing import Any, Protocol

from pccopt.arrays import Array
from pccopt.integrate.kernel.link import Link
from pccopt.system.catalogue import Block


class LocalCorrection(Protocol):
    """A correction's derivatives along trajectories, as links for the kernel."""

    def pushing(self, samples: slice, directions: int) -> Link: ...

    def pulling(self) -> Link: ...

    def half_hessians(self, samples: slice, pushed: Link, pulled: Link) -> Array:
        """Its share of each item's half Hessian, once the kernel has run with these two links."""


class Correction(Protocol):
    """A change in the differential states, from the state before a sample and its conditions."""

    def apply(self, ends: Array, states: Array, rows: Array, *, rough: bool = False) -> None:
        """Add it to the `ends` of samples that start at `states`."""

    def applying(self, rows: Array, ends: Array) -> Link:
        """The same within the kernel, for `rows` (items, samples, ...). It fills `ends`."""

    def linearise(self, states: Array, rows: Array) -> LocalCorrection: ...

    def embed(self, block: Block, states: Sequence[Any], conditions: Sequence[Any]) -> list[Any]:
        """Add its constraints to a Pyomo block, and return it as expressions."""

    def initialize(self, block: Block) -> None:
        """Give values to the variables that `embed` added."""
