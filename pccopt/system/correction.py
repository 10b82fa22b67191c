"""The interface of a learnt correction, which is added to the state after each sample."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from pccopt.arrays import Array
from pccopt.integrate.kernel.jit import Library
from pccopt.integrate.kernel.link import Link
from pccopt.system.catalogue import Block


class CorrectionRoutines(NamedTuple):
    """The code of `kernel.networks`, its packed weights, and the numbers of its tanh units."""

    library: Library
    packed: Array
    hidden: int
    first_hidden: int


class LocalCorrection(Protocol):
    """A correction's sensitivities along trajectories, as callbacks for the kernel."""

    def forward_link(self, samples: slice, directions: int) -> Link: ...

    def adjoint_link(self) -> Link: ...

    def input_gradients(self, adjoint: Link) -> Array:
        """Its term in the gradient in each sample's inputs, once the adjoint sweep has run."""

    def half_hessians(self, samples: slice, forward: Link, adjoint: Link) -> Array:
        """Its term in each item's half Hessian, once the kernel has run with both links."""


class Correction(Protocol):
    """A change in the differential states, given the previous state, inputs and disturbances."""

    def apply(self, ends: Array, states: Array, rows: Array, *, loose: bool = False) -> None:
        """Add it to the `ends` of samples that start at `states`."""

    def apply_link(self, rows: Array, ends: Array) -> Link:
        """The same within the kernel, for `rows` (items, samples, ...). It fills `ends`."""

    def centred(self, rows: Array) -> Array:
        """What the routine `apply` is given for each row: its centred values, and a weight."""

    def routines(self) -> CorrectionRoutines:
        """For a caller that is machine code itself."""

    def linearise(self, states: Array, rows: Array) -> LocalCorrection: ...

    def embed(self, block: Block, states: Sequence[Any], conditions: Sequence[Any]) -> list[Any]:
        """Add its constraints to a Pyomo block, and return it as expressions."""

    def initialize(self, block: Block) -> None:
        """Give values to the variables that `embed` added."""
