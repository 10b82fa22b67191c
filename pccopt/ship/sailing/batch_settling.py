"""Steady states at many loads at once, on the compiled kernel that a voyage needs anyway."""

from collections.abc import Sequence

from pccopt.arrays import Array
from pccopt.integrate.radau import Radau
from pccopt.ship.planning.operating import OperatingPoint, SteadyPlant

# Pseudo-transient continuation: implicit Euler steps of these lengths, which are split if need be.
_STEPS_S = (2e3, 1e5, 1e9)
_NEWTON_TOLERANCE = 1e-5


def settled_together(
    plant: SteadyPlant, conditions: Array, states: Array
) -> Sequence[OperatingPoint | None]:
    """Where the plant settles from each of these states. None where that is not found."""
    dae, rows = plant.model.equations.dae, plant.model.dae_parameters(conditions)[:, None]
    for step_s in _STEPS_S:
        euler = Radau(dae, step_s, 1, 1, finest_substeps=False)
        states = euler.advance_splitting(states, rows, _NEWTON_TOLERANCE)[:, 0]
    return [*map(plant.solve, conditions, states)]
