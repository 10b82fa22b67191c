"""A filter's sensors, and the rows of readings and conditions that it takes at each step."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import casadi
import numpy as np

from pccopt.arguments import as_number, as_rows, by_name, described
from pccopt.arrays import Array, Mask
from pccopt.errors import InputError, suggest
from pccopt.estimation.checks import as_readings
from pccopt.estimation.defaults import defaults_of
from pccopt.system.continuous import Model
from pccopt.system.model import DiscreteModel
from pccopt.system.outputs import Outputs

# In standard deviations: noise takes no reading further beyond what is physically possible.
_MOST_NOISE = 10.0


@runtime_checkable
class SensorSet(Protocol):
    """Sensors whose quantities depend on the model, such as a plant's standard instruments."""

    def noises(self, model: Any) -> Sequence[tuple[Any, float]]:
        """Each measured quantity, with the standard deviation of its readings."""

    def read(self, model: Any, states: Array, random: np.random.Generator) -> Array: ...


class Measurements:
    """The measured quantities, with a name and a standard deviation for each reading."""

    def __init__(self, model: DiscreteModel, sensors: Any) -> None:
        self._model, self.sensors = model, _checked(model, sensors)
        is_mapping = isinstance(self.sensors, Mapping)
        noises = self.sensors.items() if is_mapping else self.sensors.noises(model)
        measured = [
            (key, name, expression, as_number(noise, f"sensors: the noise of {name}", above=0))
            for number, (key, noise) in enumerate(noises, 1)
            for name, expression in model.equations.quantities(key, f"sensor {number}").items()
        ]
        self._keys, self.names, self._expressions, deviations = zip(*measured, strict=True)
        self.outputs, self.noise = Outputs(model.equations, self._expressions), np.array(deviations)
        self._on_plant = (model.equations, self.outputs)
        known, possible = (
            model.equations.parsed.catalogue.entries,
            defaults_of(model).possible_range,
        )
        ranges = [possible(name) if name in known else (-np.inf, np.inf) for name in self.names]
        self._possible = np.transpose(ranges) + _MOST_NOISE * np.outer([-1, 1], self.noise)

    def outputs_on(self, plant: Model) -> Outputs:
        """The measured quantities in the equations of a plant, which are matched by name."""
        if self._on_plant[0] is not plant.equations:
            pairs = zip(self.names, self._expressions, strict=True)
            expressions = [self._expression_on(plant, *pair) for pair in pairs]
            self._on_plant = (plant.equations, Outputs(plant.equations, expressions))
        return self._on_plant[1]

    def _expression_on(self, plant: Model, sensor: str, expression: Any) -> Any:
        parsed, there = self._model.equations.parsed, plant.equations
        known = there.parsed.catalogue.entries
        if sensor in known:
            return there.quantity(sensor, f"the sensor {sensor}")
        # An unnamed expression, or one that only the filter's model names, is read by its parts.
        parts = parsed.names_in(expression)
        if any(part not in known for part in parts):
            lacking = ", ".join(part for part in parts if part not in known and part != sensor)
            detail = f", nor {lacking} to compute it from" if lacking else ""
            raise InputError(f"the plant has no quantity for the sensor {sensor!r}{detail}")
        found = [there.quantity(part, f"the sensor {sensor}") for part in parts]
        return casadi.substitute(expression, parsed.symbols(parts), casadi.vertcat(*found))

    def impossible(self, readings: Array) -> Mask:
        outside: Mask = (readings < self._possible[0]) | (readings > self._possible[1])
        return outside

    def one_row(self, readings: Any) -> Array:
        """A reading for each sensor, with NaN for one that is missing or infinite."""
        if readings is None:
            raise InputError("readings must be numbers, with NaN for a missing one, not None")
        values = np.full(len(self.names), np.nan)
        labelled = by_name(readings, "readings")
        if labelled is None:
            values[:] = _as_many(readings, len(values), "readings")
        given = np.zeros(len(values), dtype=bool)
        for key, entry in (labelled or {}).items():
            places = self._places(key)
            if given[places].any():
                raise InputError(f"readings gives {self.names[places[0]]} twice")
            given[places] = True
            values[places] = _as_many(entry, len(places), f"readings of {key}")
        return np.where(np.isinf(values), np.nan, values)

    def _places(self, key: Any) -> list[int]:
        """A key is a name, a component, or the very expression that a sensor was given as."""
        names = [key] if isinstance(key, str) and key in self.names else []
        if not names and (same := [i for i, each in enumerate(self._keys) if each is key]):
            return same
        names = names or list(self._model.equations.parsed.catalogue.members(key))
        if not names or not set(names) <= set(self.names):
            hint = suggest(str(key), self.names)
            raise InputError(f"readings has {str(key)!r}, which is not a sensor; {hint}")
        return [i for name in names for i, each in enumerate(self.names) if each == name]


def _checked(model: DiscreteModel, sensors: Any) -> Any:
    if isinstance(sensors, SensorSet) and not isinstance(sensors, type):
        if not hasattr(model, "default_sensors") and hasattr(sensors, "dropout"):
            raise InputError("sensors of a System must be a mapping from quantities to noises")
        return sensors
    # A ComponentMap holds keys that a dict cannot.
    labelled = sensors if isinstance(sensors, Mapping) else by_name(sensors, "sensors")
    if labelled:
        return labelled
    empty = sensors is None or (isinstance(sensors, Mapping | list | tuple) and not sensors)
    if empty and hasattr(model, "default_sensors"):
        return model.default_sensors()
    raise InputError(
        "sensors must be a mapping from each measured quantity to the standard deviation of its "
        f"noise, not {'an empty one' if labelled is not None else described(sensors)}"
    )


def _as_many(given: Any, count: int, what: str) -> Array:
    values = as_readings(given, what)
    if values.size != count or count not in (1, *values.shape):
        raise InputError(f"expected {count} {what} in one row, not {values.size}")
    return values.ravel()


def one_row_of_conditions(model: DiscreteModel, conditions: Any) -> Array:
    """The inputs and disturbances: in order, by their names, or by a plant's keys in tables."""
    labelled, names = model.named(conditions, "conditions"), model.equations.parsed.conditions
    if isinstance(labelled, Mapping):
        name_of = dict(zip(model.condition_keys, names, strict=True))
        renamed: dict[Any, Any] = {name_of.get(key, key): value for key, value in labelled.items()}
        if len(renamed) < len(labelled):
            raise InputError("conditions gives one quantity twice")
        labelled = as_rows(renamed, names, "conditions")
    row = model.checked_conditions(labelled)
    if row.size != row.shape[-1]:
        raise InputError("conditions must be one row of inputs and disturbances, not several")
    return row.ravel()
