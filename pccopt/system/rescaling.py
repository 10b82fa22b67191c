"""Adaptive scaling: copies of a model whose scales suit one trajectory."""

import functools
from collections.abc import Callable
from typing import Self, TypeVar

import numpy as np

from pccopt.arrays import Array
from pccopt.integrate.tolerances import MISMATCH, StateSizes
from pccopt.pickling import Picklable
from pccopt.system.equations import Equations

_MAX_RESCALINGS = 4
_SMALLEST_SCALE = 1e-60
# Newton's method leaves less than this share of its scale in a state that should be zero.
NOISE = 1e-30
Result = TypeVar("Result")


class Rescalable(Picklable):
    """Rescaling, since scales that are estimated at start-up can be far off on a trajectory."""

    equations: Equations
    sample: float

    @property
    def state_scale(self) -> Array:
        return self.equations.dae.scale

    def _with_equations(self, equations: Equations) -> Self:
        changed = self.__copy__()
        changed.equations = equations
        return changed

    def rescaled(self, sizes: Array, input_scale: Array, states: Array, rows: Array) -> Self:
        """A copy with other scales that suit these states. It shares the compiled code.

        `rows` are the DAE's parameters at each. IDAS is kept, as it chooses scales of its own.
        """
        picks = np.linspace(0, len(states) - 1, min(len(states), 3)).astype(int)
        points = [(states[k], rows[k]) for k in picks if np.isfinite(states[k]).all()]
        dae = self.equations.dae.rescaled(sizes, points, self.sample)
        return self._with_equations(self.equations.rescaled(dae, input_scale))

    def adapted_scales(self) -> Array | None:
        """What `with_scales` needs to make this rescaled copy again. None if it is no such copy."""
        equations = self.equations
        if equations is equations.original:
            return None
        return np.concatenate((equations.dae.scale, equations.dae.row_scale, equations.input_scale))

    def with_scales(self, scales: Array) -> Self:
        """A copy with the `adapted_scales` of another."""
        return self._with_equations(_with_scales(self.equations.original, scales.tobytes()))

    def at_original_scales(self) -> Self:
        """The model that this is a rescaled copy of."""
        return self._with_equations(self.equations.original)

    def sizes_along(self, states: Array, rows: Array, ratio: float) -> Array:
        """The scales, but the state's magnitude wherever the two differ by more than `ratio`."""
        dae, peaks = self.equations.dae, np.abs(states).max(axis=0)
        if (ratio * peaks < dae.scale).any():
            local = dae.local_sizes(peaks * np.sign(states[-1]), rows[-1], self.sample)[0]
            peaks = np.maximum(local, peaks)
        mismatched = (ratio * peaks < dae.scale) | (peaks > ratio * dae.scale)
        usable = np.isfinite(peaks) & (peaks > _SMALLEST_SCALE)
        return np.where(mismatched & usable, peaks, dae.scale)

    def suited_to_start(self, start: Array, row: Array) -> tuple[Self, Array]:
        """For a start from which a step fails: a copy rescaled to it, and its consistent state.

        Raises:
            SolveError: The algebraic states have no solution.
        """
        state = StateSizes(self.equations.dae, self.sample, start).consistent(start, row)
        states, rows = state[None], row[None]
        sizes = self.sizes_along(states, rows, MISMATCH)
        return self.rescaled(sizes, self.equations.input_scale, states, rows), state

    def at_own_scales(self, compute: Callable[[Self], tuple[Result, Array]], rows: Array) -> Result:
        """Compute a result and its states, and repeat with finer scales if those are too large.

        If the finer scales fail, the small states were rounding errors, and the earlier result
        stands.
        """
        model, earlier = self, None
        for _ in range(_MAX_RESCALINGS):
            result, states = compute(model)
            at_noise = (model.state_scale < NOISE * self.state_scale).any()
            if at_noise and earlier is not None and not np.isfinite(states).all():
                return earlier
            earlier = result if np.isfinite(states).all() else None
            states = states[np.isfinite(states).all(axis=-1)]
            if self.equations.dae.fixed_scales or not len(states):
                break
            sizes = model.sizes_along(states, rows, MISMATCH)
            if (sizes >= model.state_scale).all():
                break
            model = model.rescaled(sizes, model.equations.input_scale, states[-1:], rows[-1:])
        return result


@functools.lru_cache(maxsize=16)
def _with_scales(equations: Equations, scales: bytes) -> Equations:
    """Cached, so that the steps of a closed loop share one integrator."""
    size = equations.dae.size
    states, rows, inputs = np.split(np.frombuffer(scales).copy(), [size, 2 * size])
    dae = equations.dae.rescaled(states)
    vars(dae)["row_scale"] = rows
    return equations.rescaled(dae, inputs)
