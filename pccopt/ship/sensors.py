"""A capture plant's sensors, and the default tuning of a filter on them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pccopt.arguments import as_integer, as_number, require_type
from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.system.model import Uncertainty

TANK = "tank.stored"
_OUTLET_CO2 = "absorber.gas_concentration.CO2.1"
# Standard deviations, in units of each parameter's size.
_INITIAL_PARAMETER_ERROR = 0.03
_PARAMETER_NOISE_PER_ROOT_HOUR = 0.02


@dataclass(frozen=True, kw_only=True)
class Sensors:
    """The capture plant's sensors, with Gaussian measurement noise and random dropouts.

    On the paper's plant, the default sensors measure five liquid temperatures and the top gas
    temperature of each column, both sides of the heat exchanger, the reboiler temperature, and the
    CO2 in the treated gas. docs/theory/vessel.md lists the sensors of `vessel`.

    Args:
        states: The names of the measured states. By default, the plant's standard sensors.
        temperature_noise_K: The standard deviation of a temperature measurement, in K.
        concentration_noise_kmol_per_m3: The standard deviation of a concentration measurement, in
            kmol/m³.
        dropout: The probability that a measurement is missing, from 0 to 1.

    Raises:
        InputError: A standard deviation is not positive, `dropout` is outside 0 to 1, or `states`
            is not a list of names.
    """

    states: tuple[str, ...] | None = None
    temperature_noise_K: float = 0.2
    concentration_noise_kmol_per_m3: float = 5e-6
    dropout: float = 0.05

    def __post_init__(self) -> None:
        for name in ("temperature_noise_K", "concentration_noise_kmol_per_m3"):
            as_number(getattr(self, name), name, above=0)
        as_number(self.dropout, "dropout", at_least=0, at_most=1)
        names = () if self.states is None else self.states
        listed = isinstance(names, Collection) and not isinstance(names, str)
        if not (listed and all(isinstance(name, str) for name in names)):
            raise InputError("states must be a list of the names of states")

    def names(self, layers: int) -> tuple[str, ...]:
        """List the measured states of the paper's plant.

        Args:
            layers: The number of layers in each column.

        Returns:
            The name of each measured state.

        Raises:
            InputError: `layers` is not a positive integer.
        """
        if self.states is not None:
            return tuple(self.states)
        fitted = np.unique(np.linspace(1, as_integer(layers, "layers"), 5).round().astype(int))
        names = []
        for column in ("absorber", "desorber"):
            names += [f"{column}.liquid_temperature.{n}" for n in fitted]
            names.append(f"{column}.gas_temperature.1")
        exchanger = ("exchanger.tube_temperature", "exchanger.shell_temperature")
        return (*names, *exchanger, "reboiler.temperature", _OUTLET_CO2)

    def noise(self, layers: int) -> Array:
        """Give the standard deviation of each sensor's noise on the paper's plant.

        Args:
            layers: The number of layers in each column.

        Returns:
            The standard deviations in K or kmol/m³, with shape (sensors,), in the order of `names`.

        Raises:
            InputError: `layers` is not a positive integer.
        """
        return np.array([self.noise_of(name) for name in self.names(layers)])

    def noise_of(self, name: str) -> float:
        thermal = "temperature" in name
        return self.temperature_noise_K if thermal else self.concentration_noise_kmol_per_m3

    def noises(self, model: Any) -> list[tuple[str, float]]:
        """What is read on this plant, each with its standard deviation."""
        if not hasattr(model, "flowsheet"):
            raise InputError("model must be a Simulator or a model of a bundled plant")
        found: list[tuple[str, float]] = model.flowsheet.sensor_noises(self, model)
        return found

    def read(self, model: Any, states: Array, random: np.random.Generator) -> Array:
        """Simulate noisy measurements of true states.

        Args:
            model: A `Simulator`, or a model of a built-in plant.
            states: The true states, with shape (rows, states).
            random: The NumPy generator for the noise and the dropouts.

        Returns:
            The measurements, with shape (rows, sensors). A missing measurement is NaN.

        Raises:
            InputError: An argument has the wrong type or shape, or the model lacks a measured
                state.
        """
        names, noises = zip(*self.noises(model), strict=True)
        require_type(
            random, np.random.Generator | np.random.RandomState, "random", "a NumPy generator"
        )
        states = model.checked_state(states)
        for name in set(names) - set(model.flowsheet.gauges):
            model.index(name)  # a reading must follow from the state alone
        columns = model.columns(names, states, model.equations.nominal)
        true = np.array([columns[name] for name in names]).T
        readings = true + np.array(noises) * random.normal(size=true.shape)
        return np.where(random.random(true.shape) < self.dropout, np.nan, readings)


def filter_tuning(
    initial_error: Array, process_noise: Array, amounts: Sequence[bool], sample_s: float
) -> Uncertainty:
    """For states with these standard deviations, of which the `amounts` cannot be negative."""
    parameter_noise = _PARAMETER_NOISE_PER_ROOT_HOUR * np.sqrt(sample_s / 3600)
    return Uncertainty(
        initial_error, process_noise, _INITIAL_PARAMETER_ERROR, parameter_noise,
        np.flatnonzero(amounts),
    )  # fmt: skip
