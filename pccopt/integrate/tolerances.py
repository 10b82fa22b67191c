"""The magnitudes of the states along a simulation, which set its absolute tolerances."""

import warnings

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import RangeWarning, SolveError
from pccopt.integrate.dae import Dae

# A result is computed again if a scale proves this many times larger than its state.
MISMATCH = 1e3
# A decaying state is resolved down to this share of its scale, unless it can grow again.
_NEGLIGIBLE = 1e-20
_SMALLEST = 1e-150


class StateSizes:
    """Tracks one simulation. The DAE's own scales serve only for states that are exactly zero."""

    def __init__(self, dae: Dae, sample: float, start: Array) -> None:
        self._dae, self._sample = dae, sample
        self._peaks = np.abs(start) * dae.mass  # the algebraic part of a start is only a guess

    def consistent(self, state: Array, parameters: Array) -> Array:
        """The state with its algebraic part solved, to a tolerance that suits its size."""
        dae, solved = self._dae, None
        if dae.differential == dae.size:
            return state
        for _ in range(4):
            found = dae.consistent(state, parameters, self._sample)
            solved = solved if found is None else found
            state = state if solved is None else solved
            if found is not None and (MISMATCH * np.abs(state) >= dae.scale).all():
                break
            sizes = self.at_start(state, parameters)
            if found is not None and (MISMATCH * sizes >= dae.scale).all():
                break
            dae = dae.rescaled(sizes)
        if solved is None:
            raise SolveError("the algebraic states have no solution at this state and these inputs")
        return solved

    def at_start(self, state: Array, parameters: Array) -> Array:
        """The magnitudes to base the tolerances on, for an integration that starts here."""
        scale = self._dae.scale
        if (MISMATCH * np.abs(state) >= scale).all():
            return np.minimum(np.abs(state), scale)
        sizes = self._at(state, parameters)
        return np.where(np.isinf(sizes), scale, sizes)

    def along(self, states: Array, parameters: Array, assumed: Array) -> Array:
        """The magnitudes at each state, refined where they are far below those `assumed`."""
        sizes = np.abs(states)
        self._peaks = np.maximum(self._peaks, sizes.max(axis=0))
        for k in np.flatnonzero((MISMATCH * sizes < assumed).any(axis=1)):
            sizes[k] = self._at(states[k], parameters)
        return sizes

    def _at(self, state: Array, parameters: Array) -> Array:
        """The magnitudes at one state: infinite for an entry that is zero and undriven."""
        dae = self._dae
        sizes, self_amplifying = dae.local_sizes(state, parameters, self._sample)
        shrinkage = min(1.0, (self._peaks / dae.scale).max()) or 1.0
        floor = np.where(self_amplifying, 0, _NEGLIGIBLE * shrinkage * dae.scale)
        return np.where(sizes > 0, np.maximum(sizes, np.maximum(floor, _SMALLEST)), np.inf)

    def warn_if_coarse(self, state: Array, assumed: Array) -> None:
        """Warn of a result whose absolute tolerances could not be tightened enough."""
        peaks = np.maximum(self._peaks, np.abs(state))
        if ((peaks > 0) & (MISMATCH**2 * peaks < assumed)).any():
            warnings.warn(
                "the absolute tolerance of the simulation is coarse for its smallest states, and "
                "IDAS fails with a finer one; give them a `scaling_factor`",
                RangeWarning,
                stacklevel=5,
            )
