"""A physical or hybrid model of the plant over some samples, for a host's Pyomo model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.environ import Any as AnyIndex
from pyomo.environ import Expression, Param, Var

from pccopt.ship.models import PhysicalModel, require_model
from pccopt.symbolic.hooks import ValidatedBlock
from pccopt.system.equations import Quantity
from pccopt.system.horizon import Horizon
from pccopt.system.outputs import Outputs


class Trajectory(Horizon, ValidatedBlock):
    """A model over some samples: collocation in each, and any networks between them.

    `state[k, name]` is the differential state before sample k, and `state[0, :]` is fixed.
    `solvent_flow[k]`, `fuel_flow[k]`, `seawater_flow[k]` and `load[k]` are fixed at `conditions`;
    free those to optimise. `co2_released[k]` and `reboiler_temperature[k]` are at the sample's end.
    All are bare numbers in kmol, m, kg, K and s. On `vessel`, the conditions have its own names.
    """

    def __init__(self, model: PhysicalModel, start: ArrayLike, conditions: ArrayLike) -> None:
        require_model(model)
        super().__init__(model, np.atleast_2d(model.checked_conditions(conditions)))
        self.output_parameter = Param(AnyIndex, mutable=True)
        self.co2_released = self.quantity("co2_released_kg_per_s")
        self.reboiler_temperature = self.quantity("reboiler_temperature_K")
        self.initialize(start)

    def add_conditions(self) -> None:
        for name in self._model.equations.parsed.conditions:
            self.add_component(name, Var(self.samples))

    def conditions_at(self, k: int) -> list[Any]:
        return [self.component(name)[k] for name in self._model.equations.parsed.conditions]

    def quantity(self, quantity: Quantity) -> Expression:
        """An Expression to add to a block: any named quantity, at the end of each sample."""
        model = self._model
        outputs = Outputs(model.equations, [model.equations.quantity(quantity, "the quantity")])
        for name, number in zip(outputs.constants, model.constants(outputs.constants), strict=True):
            if name not in self.output_parameter:
                self.output_parameter[name] = float(number)
        constants = [self.output_parameter[name] for name in outputs.constants]
        found = self.outputs_in_pyomo(outputs, [constants] * len(self.samples))
        return Expression(self.samples, initialize={k: each[0] for k, each in enumerate(found)})

    def initialize(self, start: ArrayLike, model: PhysicalModel | None = None) -> None:
        """Fix the start, and set all else by a rollout under the conditions' present values.

        `model` may give new numbers for the same equations and networks.
        """
        given = self._model if model is None else model
        require_model(given)
        state = given.checked_state(start)
        given.check_range(state)
        for name, parameter in self.output_parameter.items():
            parameter.set_value(float(given.constants([name])[0]))
        self.initialize_by_rollout(given, state[None])
