"""The parameters and unmeasured disturbances that an estimator follows as random walks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pccopt.arguments import as_numbers
from pccopt.arrays import Array
from pccopt.estimation.checks import parameter_names
from pccopt.estimation.measurements import one_row_of_conditions
from pccopt.system.model import DiscreteModel
from pccopt.system.outputs import Outputs
from pccopt.system.start import bounds_of
from pccopt.system.system import System


class Adapted:
    """Puts their values where a model takes them. `values` have the names on their last axis.

    Attributes:
        names: The parameters and the disturbances, in the user's order.
        columns: The place of each of those disturbances in a row of conditions.
        ranges: For each name, the lowest and the highest value, and the typical size.
    """

    def __init__(self, model: DiscreteModel, given: Any) -> None:
        self._model, conditions = model, model.equations.parsed.conditions
        disturbances = model.disturbance_names if isinstance(model, System) else ()
        self.names = parameter_names(model, () if given is None else given, "adapt", disturbances)
        self.columns = {name: conditions.index(name) for name in self.names if name in disturbances}
        self._places = [self.names.index(name) for name in self.columns]
        self.ranges = np.array([self._range(name) for name in self.names]).reshape(-1, 3)

    def _range(self, name: str) -> tuple[float, float, float]:
        if name not in self.columns:
            return self._model.parameter_range(name)
        lower, upper = bounds_of(self._model.equations.parsed, [name])[:, 0]
        return lower, upper, abs(self._model.equations.nominal[self.columns[name]]) or 1.0

    def nominal(self) -> Array:
        """The values that the model holds."""
        model, own = self._model, [name for name in self.names if name not in self.columns]
        found = dict(zip(own, model.constants(own), strict=True))
        found |= {name: model.equations.nominal[place] for name, place in self.columns.items()}
        return np.array([found[name] for name in self.names], dtype=float)

    def one_row(self, conditions: Any, values: Array) -> Array:
        """A user's row of conditions, in which the adapted disturbances need not be given."""
        if not self.columns:
            return one_row_of_conditions(self._model, conditions)
        given, width = self._model.named(conditions, "conditions"), len(self._model.condition_keys)
        if isinstance(given, Mapping):
            given = {**given, **dict(zip(self.columns, values[self._places], strict=True))}
        elif (given := as_numbers(given, "conditions")).size == width - len(self.columns):
            known, given = given.ravel(), np.zeros(width)
            given[np.setdiff1d(np.arange(width), list(self.columns.values()))] = known
        if isinstance(given, np.ndarray) and given.size == width:
            given = self.conditions(given.ravel(), values)
        return one_row_of_conditions(self._model, given)

    def conditions(self, conditions: Array, values: Array) -> Array:
        """A row for each row of `values`, with the adapted disturbances in it."""
        rows = np.empty((*values.shape[:-1], conditions.shape[-1]))
        rows[:] = conditions
        if self.columns:
            rows[..., list(self.columns.values())] = values[..., self._places]
        return rows

    def rows(
        self,
        model: DiscreteModel,
        conditions: Array,
        values: Array,
        others: Mapping[str, Array] | None = None,
    ) -> Array:
        """The DAE's parameters. `others` overrides constants that are not adapted."""
        varied = {**(others or {}), **self._by_name(values)}
        return model.dae_parameters(self.conditions(conditions, values), varied)

    def points(
        self,
        model: DiscreteModel,
        outputs: Outputs,
        states: Array,
        conditions: Array,
        values: Array,
        others: Mapping[str, Array] | None = None,
    ) -> Array:
        """The arguments of `outputs`."""
        varied = {**(others or {}), **self._by_name(values)}
        return model.output_points(outputs, states, self.conditions(conditions, values), varied)

    def _by_name(self, values: Array) -> dict[str, Array]:
        return {name: values[..., place] for place, name in enumerate(self.names)}
