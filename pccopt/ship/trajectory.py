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
    """A Pyomo block with a model of the whole capture plant, discretised over several samples.

    Each sample is discretised by Radau collocation, and a hybrid model's networks are included. Add
    the block to your own model, unfix the inputs and write an objective, as in
    docs/how-to/embedding.md.

    `state[k, name]` is the differential state before sample k, and `state[0, :]` is fixed.
    `solvent_flow[k]`, `fuel_flow[k]`, `seawater_flow[k]` and `load[k]` are fixed at the given
    values; on `vessel` these variables have the names of that plant's inputs and disturbances.
    `co2_released[k]` and `reboiler_temperature[k]` are values at the end of sample k. All are plain
    numbers in kmol, m, kg, K and s, without Pyomo units.

    Args:
        model: A `PhysicalModel` or a `HybridModel`.
        start: The initial state, with shape (states,).
        conditions: The inputs and disturbances, with shape (samples, inputs + disturbances), or a
            table by name.

    Raises:
        InputError: An argument has the wrong type, shape or range.
        SolveError: The simulation that gives the initial guess failed.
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
        """Build a Pyomo expression for a quantity of the plant at the end of each sample.

        Args:
            quantity: The name of a state or an output, such as `"reboiler_duty_kW"`, or a function
                that builds a Pyomo expression from a mapping of those names.

        Returns:
            An `Expression` indexed by sample. Assign it to a block to use it.

        Raises:
            InputError: The name is unknown, or the quantity depends on a scenario's prices.
        """
        model = self._model
        outputs = Outputs(model.equations, [model.equations.quantity(quantity, "the quantity")])
        for name, number in zip(outputs.constants, model.constants(outputs.constants), strict=True):
            if name not in self.output_parameter:
                self.output_parameter[name] = float(number)
        constants = [self.output_parameter[name] for name in outputs.constants]
        found = self.outputs_in_pyomo(outputs, [constants] * len(self.samples))
        return Expression(self.samples, initialize={k: each[0] for k, each in enumerate(found)})

    def initialize(self, start: ArrayLike, model: PhysicalModel | None = None) -> None:
        """Fix the initial state, and set an initial guess for all other variables by simulation.

        The simulation uses the current values of the block's inputs and disturbances.

        Args:
            start: The initial state, with shape (states,).
            model: A model with the same equations and networks but other parameter values. By
                default, the block's own model.

        Raises:
            InputError: The state or the model does not fit the block.
            SolveError: The simulation failed.
        """
        given = self._model if model is None else model
        require_model(given)
        state = given.checked_state(start)
        given.check_range(state)
        for name, parameter in self.output_parameter.items():
            parameter.set_value(float(given.constants([name])[0]))
        self.initialize_by_rollout(given, state[None])
