"""The main engines that a log is read against, and a scenario with other ones."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from pccopt.arguments import as_number, as_numbers, as_rows, by_name
from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.ship.fuels import FUELS, Fuel

if TYPE_CHECKING:  # reading a log must not import the plant
    from pccopt.ship.particulars.ship import Ship
    from pccopt.ship.scenario import Scenario

BUILT_IN_KW = 21600.0
BUILT_IN_G_PER_KWH = 177.5
# Engines run a little over their rating.
MAX_LOAD = 1.15
# Without a ship, fuels whose heating values are this close count alike by mass, as the oils do.
_ALIKE_HEATING_VALUES = 0.1

Sfoc: TypeAlias = float | Sequence[tuple[float, float]]
AnyScenario = TypeVar("AnyScenario", bound="Scenario")


class MainEngines(NamedTuple):
    """All main engines together. `sfoc` is their specific fuel consumption in g/kWh.

    It is one number, or pairs of a load and a number. The heating value is that of the fuel to
    which it refers, or None if that is not known.
    """

    rated_kw: float = BUILT_IN_KW
    sfoc: Sfoc = BUILT_IN_G_PER_KWH
    heating_value_kJ_per_kg: float | None = FUELS["HFO"].heating_value_kJ_per_kg
    ship: "Ship | None" = None

    def g_per_kWh(self, loads: Array) -> Array:
        curve = np.array([(0, self.sfoc)] if np.ndim(self.sfoc) == 0 else self.sfoc, dtype=float)
        return np.array(np.interp(loads, *curve.T))

    def burnt_kg_per_h(self, loads: Array) -> Array:
        return np.array(loads * self.rated_kw * self.g_per_kWh(loads) / 1000)

    @property
    def full_load_kg_per_h(self) -> float:
        return float(self.burnt_kg_per_h(np.ones(1))[0])

    def load_burning(self, shares: Array) -> Array:
        """Invert the fuel curve: the load at these fractions of the full-load fuel flow."""
        loads = np.linspace(0, 2, 401)
        burnt = self.burnt_kg_per_h(loads) / self.full_load_kg_per_h
        return np.array(np.interp(shares, burnt, loads))

    def equivalent_kg(self, fuel: Fuel | None) -> float:
        """How much of the engines' own fuel one kg of `fuel` stands for. None is their own."""
        if fuel is None or self.heating_value_kJ_per_kg is None:
            return 1.0
        ratio = fuel.heating_value_kJ_per_kg / self.heating_value_kJ_per_kg
        return 1.0 if self.ship is None and abs(ratio - 1) < _ALIKE_HEATING_VALUES else ratio

    def has_sfoc(self, sfoc: Sfoc) -> bool:
        loads = np.linspace(0, 1, 201)
        return bool(np.allclose(self.g_per_kWh(loads), self._replace(sfoc=sfoc).g_per_kWh(loads)))

    def reject_other(self, rated_kw: float | None, sfoc: Sfoc | None) -> None:
        """Raise `InputError` if these contradict the ship, whose file alone describes it."""
        if self.ship is None:
            return
        if rated_kw is not None and not np.isclose(rated_kw, self.rated_kw):
            raise InputError(
                f"--rated-kw is {rated_kw:g}, but the main engines of {self.ship.name} have "
                f"{self.rated_kw:g} kW; leave it out, or change rated_kW of the ship's engines"
            )
        if sfoc is not None and not self.has_sfoc(sfoc):
            raise InputError(
                f"--sfoc contradicts the fuel curve of {self.ship.name}; leave it out, or give "
                "fuel_g_per_kWh for the ship's main engines"
            )


def checked_kw(rated_kw: float) -> float:
    if (number := as_number(rated_kw, "the rated power (rated_kw)")) <= 0:
        raise InputError(f"the rated power (rated_kw) must be positive, not {rated_kw}")
    return number


def checked_sfoc(sfoc: Any) -> Sfoc:
    if by_name(sfoc, "sfoc") is not None:
        sfoc = as_rows(sfoc, ["load", "sfoc"], "sfoc").tolist()
    given = as_numbers(sfoc, "sfoc")
    if given.ndim and (given.shape[1:] != (2,) or not given.size):
        raise InputError("sfoc must be one number, or pairs of a load and a number")
    numbers = np.atleast_2d(given)[:, -1]
    if not ((numbers >= 50) & (numbers <= 1000)).all():
        raise InputError(f"--sfoc is in g/kWh, from 50 to 1000, and not {sfoc}")
    return sorted((load, rate) for load, rate in given.tolist()) if given.ndim else float(given)


def engines_of_scenario(scenario: "Scenario") -> MainEngines | None:
    """None for a user's flowsheet, whose engine is part of its own equations."""
    plant: Any = scenario.plant
    if hasattr(plant, "engine_fuel_kg_per_kWh") and hasattr(plant, "total_engine_power_kW"):
        return MainEngines(plant.total_engine_power_kW, 1000 * plant.engine_fuel_kg_per_kWh)
    if getattr(scenario, "flowsheet", None) != "vessel":
        return None
    return MainEngines(
        plant.total_engine_power_kW,
        plant.engine_fuel_g_per_kWh,
        plant.fuel_heating_value_kJ_per_kg,
        getattr(scenario, "ship", None),
    )


def engines_of_ship(ship: "Ship") -> MainEngines:
    from pccopt.ship.particulars.plant_keys import plant_keys  # few logs need it

    plant = plant_keys(ship)["plant"]
    keys = ("total_engine_power_kW", "engine_fuel_g_per_kWh", "fuel_heating_value_kJ_per_kg")
    return MainEngines(*(plant[key] for key in keys))._replace(ship=ship)


def with_engines(
    scenario: AnyScenario, rated_kw: float | None, sfoc: Sfoc | None
) -> tuple[AnyScenario, tuple[str, ...]]:
    """The scenario with this power and fuel consumption, and a note on what that changes.

    Raises:
        InputError: They are out of range, or contradict the scenario's ship or its changes.
    """
    own = engines_of_scenario(scenario)
    if own is None or (rated_kw is None and sfoc is None):
        return scenario, ()
    rated_kw = None if rated_kw is None else checked_kw(rated_kw)
    sfoc = None if sfoc is None else checked_sfoc(sfoc)
    own.reject_other(rated_kw, sfoc)
    notes = []
    if rated_kw is not None and not np.isclose(rated_kw, own.rated_kw):
        scenario = _with_key(scenario, "--rated-kw", "total_engine_power_kW", rated_kw)
        notes.append(
            f"The main engines have {rated_kw:g} kW (--rated-kw), in place of {own.rated_kw:g} kW. "
            "The capture plant keeps its size; `pccopt design` sizes one for a ship."
        )
    if sfoc is not None and not own.has_sfoc(sfoc):
        scenario = _with_key(scenario, "--sfoc", *_fuel_key(own, sfoc))
        rate = "as the given curve says" if np.ndim(sfoc) else f"{sfoc:g} g/kWh at every load"
        sizing = " The capture plant keeps its size; `pccopt design` sizes one for a ship."
        notes.append(f"The main engines burn {rate} (--sfoc).{sizing * (not notes)}")
    return scenario, tuple(notes)


def _fuel_key(own: MainEngines, sfoc: Sfoc) -> tuple[str, Any]:
    given = own._replace(sfoc=sfoc)
    if np.ndim(own.sfoc) == 0:
        return "engine_fuel_kg_per_kWh", float(given.g_per_kWh(np.ones(1))[0]) / 1000
    loads = np.union1d([0.0, 1.0], np.array(sfoc)[:, 0] if np.ndim(sfoc) else [])
    return "engine_fuel_g_per_kWh", np.column_stack([loads, given.g_per_kWh(loads)]).tolist()


def _with_key(scenario: AnyScenario, option: str, key: str, value: Any) -> AnyScenario:
    if any(key in change.plant for change in scenario.changes):
        raise InputError(f"{option} contradicts the scenario's changes of {key}; leave one out")
    try:
        return scenario.replace(plant={key: value})
    except InputError as error:
        raise InputError(f"{option} does not fit the scenario: {error}") from None
