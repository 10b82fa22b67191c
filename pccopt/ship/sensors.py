"""The plant's sensors, and how far a filter should doubt its states."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pccopt.arguments import as_integer, as_number, require_type
from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.system.model import Uncertainty

_OUTLET_CO2 = "absorber.gas_concentration.CO2.1"
# Standard deviations. Those of states are in units of each state's typical scale.
_INITIAL_STATE, _STATE_NOISE_PER_ROOT_HOUR = 0.03, 2e-3
_FAST_STATE_NOISE = 2e-3
# These states barely move, and a filter that moved them would leave the networks' training range.
_MOBILITY: dict[tuple[str, ...], float] = {
    ("liquid_concentration", "N2"): 0.0,
    ("gas_concentration", "N2"): 0.0,
    ("liquid_concentration", "MEA"): 0.001,
    ("liquid_concentration", "H2O"): 0.05,
}
_INITIAL_PARAMETER, _PARAMETER_NOISE_PER_ROOT_HOUR = 0.03, 0.02


TANK = "tank.stored"
# The vessel's sensors other than thermometers and the analyser, with their standard deviations.
_GAUGES = {
    "liquefaction.liquefied": 0.01,
    "lean_tank.carbon_loading": 0.005,
    "lean_tank.level": 0.005,
    TANK: 0.5,
}
_ANALYSER, _GAS_KMOL_PER_M3 = "absorber.relative_flow.CO2.1", 0.037
# Of the vessel's states, by a part of their name: the first doubt, and the drift in one hour.
_VESSEL_DOUBTS = {
    "solute.MEA": (1e-3, 1e-3),
    "solute.CO2": (0.05, 0.03),
    "temperature": (0.02, 0.02),
    TANK: (0.01, 1e-3),
    "": (0.01, 0.01),
}


class Plant(Protocol):
    """A simulator or a model of a bundled plant."""

    parameters: Any
    equations: Any

    @property
    def is_vessel(self) -> bool: ...

    def index(self, state_name: str) -> int: ...

    def checked_state(self, state: Any) -> Array: ...

    def columns(
        self, names: Sequence[str], states: Array, conditions: Array
    ) -> dict[str, Array]: ...


@dataclass(frozen=True, kw_only=True)
class Sensors:
    """Noisy readings of states, each lost with probability `dropout`.

    By default: five liquid temperatures in each column, both top gas temperatures, both sides of
    the exchanger, the reboiler, and the CO2 in the treated gas. Noises are standard deviations.
    docs/vessel.md lists those of `vessel`.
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
        """The states that are read, on columns of this many layers."""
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
        """The standard deviation of each."""
        thermal = ["temperature" in name for name in self.names(layers)]
        return np.where(thermal, self.temperature_noise_K, self.concentration_noise_kmol_per_m3)

    def noises(self, model: Plant) -> list[tuple[str, float]]:
        """What is read on this plant, each with its standard deviation."""
        if not model.is_vessel:
            layers = model.parameters.layers
            return list(zip(self.names(layers), self.noise(layers).tolist(), strict=True))
        others = self.concentration_noise_kmol_per_m3
        gauges = _GAUGES | {_ANALYSER: others / _GAS_KMOL_PER_M3}
        return [
            (name, self.temperature_noise_K if "temperature" in name else gauges.get(name, others))
            for name in self.states or (*_thermometers(model.equations.names), *gauges)
        ]

    def read(self, model: Plant, states: Array, random: np.random.Generator) -> Array:
        """A row of readings for each state, with NaN for those that dropped out."""
        if not hasattr(model, "is_vessel"):
            raise InputError("model must be a Simulator or a model of a bundled plant")
        require_type(
            random, np.random.Generator | np.random.RandomState, "random", "a NumPy generator"
        )
        states = model.checked_state(states)
        names, noises = zip(*self.noises(model), strict=True)
        if model.is_vessel:
            for name in set(names) - _GAUGES.keys():
                model.index(name)  # a reading must follow from the state alone
            columns = model.columns(names, states, model.equations.nominal)
            true = np.array(list(columns.values())).T
        else:
            true = states[..., [model.index(name) for name in names]]
        readings = true + np.array(noises) * random.normal(size=true.shape)
        return np.where(random.random(true.shape) < self.dropout, np.nan, readings)


def _thermometers(states: Sequence[str]) -> list[str]:
    """Five along each of the vessel's columns, and one in each tank."""
    names = []
    for column in ("absorber", "stripper"):
        along = [name for name in states if name.startswith(f"{column}.liquid_temperature.")]
        names += [
            along[i] for i in np.unique(np.linspace(0, len(along) - 1, 5).round().astype(int))
        ]
    return [*names, *(f"{tank}.temperature" for tank in ("rich_sump", "reboiler", "lean_tank"))]


def vessel_uncertainty(states: Sequence[str], sample_s: float) -> Uncertainty:
    doubts = [next(v for part, v in _VESSEL_DOUBTS.items() if part in name) for name in states]
    (first, drift), root_hours = np.transpose(doubts), np.sqrt(sample_s / 3600)
    return Uncertainty(
        first,
        drift * root_hours,
        _INITIAL_PARAMETER,
        _PARAMETER_NOISE_PER_ROOT_HOUR * root_hours,
        np.flatnonzero(["solute" in name or "holdup" in name for name in states]),
    )


def plant_uncertainty(states: Sequence[str], sample_s: float) -> Uncertainty:
    moving = np.array([_MOBILITY.get(tuple(name.split(".")[1:3]), 1.0) for name in states])
    fast, root_hours = [".liquid_" not in name for name in states], np.sqrt(sample_s / 3600)
    return Uncertainty(
        _INITIAL_STATE * moving,
        moving * np.where(fast, _FAST_STATE_NOISE, _STATE_NOISE_PER_ROOT_HOUR * root_hours),
        _INITIAL_PARAMETER,
        _PARAMETER_NOISE_PER_ROOT_HOUR * root_hours,
        np.flatnonzero(["concentration" in name for name in states]),
    )
