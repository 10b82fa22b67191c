"""The state of one model, read by name from a plant of another structure."""

from collections.abc import Sequence

import numpy as np

from pccopt.arrays import Array
from pccopt.integrate.tolerances import StateSizes
from pccopt.simulation.process import Plant
from pccopt.system.continuous import Model


class StateMatch:
    """Each of a model's states is the plant's variable, expression or measurement of that name.

    An algebraic state that the plant lacks follows from the model's own equations.
    """

    def __init__(self, plant: Plant, model: Model) -> None:
        self._plant, self._model = plant, model
        self.is_identity = tuple(model.state_names) == plant.state_names
        self.names = [name for name in model.state_names if self.is_identity or plant.has(name)]
        self._places = [model.state_names.index(name) for name in self.names]

    def lacks(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name not in self.names]

    def __call__(
        self, state: Array, plant_row: Array, model_row: Array, guess: Array | None = None
    ) -> Array:
        """The model's state. A `guess` supplies any differential states that the plant lacks."""
        if self.is_identity:
            return state
        model, values = self._model, self._plant.values(self.names, state, plant_row)
        matched = np.array(model.initial_state() if guess is None else guess)
        matched[self._places] = values
        differential = model.differential_names
        algebraic = model.state_names[len(differential) :]
        if not np.isfinite(matched).all():
            matched[[model.state_names.index(name) for name in self.lacks(algebraic)]] = np.nan
        elif self.lacks(algebraic) and (guess is not None or not self.lacks(differential)):
            sizes = StateSizes(model.equations.dae, model.sample, matched)
            matched = np.array(sizes.consistent(matched, model.dae_parameters(model_row)))
            matched[self._places] = values
        return matched
