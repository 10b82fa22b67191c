"""A scenario: a capture plant, the controller's model of it, prices and constraints."""

import copy
import functools
from collections.abc import Collection
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, create_model, model_validator

from pccopt.arguments import by_name, require_type
from pccopt.arrays import Array
from pccopt.errors import InputError, suggest
from pccopt.files import PathLike
from pccopt.pickling import Picklable
from pccopt.plant.conditions import SEA_RANGE_K, Conditions
from pccopt.plant.economics import OTHER_FUEL_PRICES, Economics, StorageEconomics
from pccopt.plant.optional_keys import WithOptionalKeys
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.vessel.flowsheet import DEFAULT_SEA_K
from pccopt.plant.vessel.parameters import WEAR, VesselParameters
from pccopt.plant.vessel.sizing import check_columns
from pccopt.settings import Settings, merge
from pccopt.ship.dependent_keys import following_keys
from pccopt.ship.flowsheets import own
from pccopt.ship.flowsheets.base import Flowsheet
from pccopt.ship.flowsheets.registry import flowsheet_of
from pccopt.ship.limits import LIQUEFACTION_LIMIT, Limits, Tracking, VesselLimits, VesselTracking
from pccopt.ship.particulars.plant_keys import plant_keys
from pccopt.ship.particulars.ship import Ship
from pccopt.ship.scenario_keys import BUNDLED as BUNDLED
from pccopt.ship.scenario_keys import bundled_keys, file_keys, read_scenario
from pccopt.ship.scenario_keys import scenario_path as scenario_path
from pccopt.ship.ship_in_scenario import (
    SET_BY_SHIP,
    changed_ship,
    check_agreement,
    keys_for_ship,
    require_ship,
)


class Change(Settings):
    """New values from `at_hours` on. Controllers foresee all but changes to the plant."""

    at_hours: float = Field(ge=0)
    economics: dict[str, Any] = {}
    limits: dict[str, Any] = {}
    plant: dict[str, float] = {}


class StorageChange(Change):
    sea_temperature_K: float | None = Field(default=None, ge=SEA_RANGE_K[0], le=SEA_RANGE_K[1])
    empty_tank: bool = False


class Period(NamedTuple):
    """A span of the voyage with constant settings, of the classes that the scenario has."""

    start_s: float
    plant: Any
    economics: Any
    limits: Any


class Scenario(WithOptionalKeys):
    """The configuration of a ship's capture plant: its parameters, prices and constraints.

    Load a built-in scenario or a TOML file with `load`, and make a modified copy with `replace`.
    docs/reference/scenarios.md describes the keys, including those that only `vessel` has.

    Attributes:
        name: The name shown in messages and reports.
        bundle: The saved hybrid model that `--model hybrid` loads: a built-in name, or a folder.
        sample_s: The sampling time, in s.
        samples_per_solve: The number of samples between two solves of the controller.
        plant: The parameters of the true plant.
        imperfect: The plant parameters for which the imperfect model has other values, by key.
        economics: The prices of CO2, fuel and consumables.
        limits: Bounds and rate constraints on the inputs, and soft constraints with their
            penalties.
        tracking: The weights of `TrackingMPC`, and the engine load of its set-point.
        changes: Changes of prices, constraints or plant parameters at given times of the voyage.
        ship: The `Ship` that carries the plant, or None.

    Raises:
        InputError: A key is unknown, or a value is out of range or contradicts another.
    """

    adapters: ClassVar = {
        "physics": "pccopt.ship.modelling.learning:ScenarioPhysics",
        "benchmark": "pccopt.ship.control.benchmark:compare_on_scenario",
    }
    optional_keys: ClassVar[tuple[str, ...]] = ("ship",)

    name: str = "paper"
    bundle: str = "paper-small"
    sample_s: float = Field(default=40.0, ge=1, le=3600)
    samples_per_solve: int = Field(default=10, ge=1, le=1000)
    plant: PlantParameters = PlantParameters()
    imperfect: dict[str, float] = {}
    economics: Economics = Economics()
    limits: Limits = Limits()
    tracking: Tracking = Tracking()
    changes: tuple[Change, ...] = Field(default=(), max_length=10_000)
    ship: Ship | None = None

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if self.ship is not None and not isinstance(self, VesselScenario):
            raise ValueError('a ship needs the plant of base = "vessel"; use Scenario.for_ship')
        for where, keys in (
            ("imperfect", self.imperfect),
            *(("changes", c.plant) for c in self.changes),
        ):
            for key in keys:
                if key in self.plant.structure_keys:
                    raise ValueError(f"{where}: {key} can be set under [plant] alone")
                if key not in (known := self.plant.numeric_keys()):
                    raise ValueError(f"{where}: unknown key {key!r}; {suggest(key, known)}")
        for where, part in (("imperfect", "imperfect_plant"), ("changes", "periods")):
            try:
                getattr(self, part)
            except InputError as error:
                raise ValueError(f"{where}: {error}") from None
        return self

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """Load a built-in scenario or a scenario file.

        Args:
            source: `"paper"`, `"ship"`, `"vessel"`, `"worn"`, or the path of a TOML file. The keys
                that a file leaves out come from the scenario named by its `base` key.

        Returns:
            The scenario.

        Raises:
            InputError: There is no such scenario, or a key in the file is wrong.

        Example:
            >>> vessel = pccopt.Scenario.load("vessel")
            >>> vessel.plant.absorber_height_m
            8.0
            >>> vessel.replace(limits={"tank_t": 500}).limits.tank_t
            500.0
        """
        path = scenario_path(source)
        content = read_scenario(path)
        try:
            keys = file_keys(content, path)
            scenario = scenario_from(merge(keys.inherited, keys.stated), cls)
            if "flowsheet" not in keys.inherited:
                return scenario
            # In an edited copy, a key that was left alone is not a choice.
            stated = None if keys.is_edited_copy else keys.stated.get("plant", {})
            return scenario._following(scenario_from(keys.inherited), stated)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @staticmethod
    def for_ship(ship: Ship) -> "VesselScenario":
        """Put the `vessel` plant on a ship, with sizes in proportion to the ship's exhaust flow.

        Args:
            ship: The ship, which sets the engines, the fuels and the prices.

        Returns:
            The scenario, with the ship as its `ship`. The sizes are only an initial guess;
            `design_plant` optimises them.

        Raises:
            InputError: The argument is not a `Ship`.

        Example:
            >>> pccopt.Scenario.for_ship(pccopt.Ship.load("feeder")).plant.total_engine_power_kW
            9000.0
        """
        require_ship(ship)
        return VesselScenario(**merge(bundled_keys("vessel"), plant_keys(ship)), ship=ship)

    @staticmethod
    def of(flowsheet: Flowsheet, /, **keys: Any) -> "Scenario":
        """Make a scenario for your own flowsheet, with a CO2 tank and the prices of `vessel`.

        Args:
            flowsheet: An instance of your subclass of `Flowsheet`.
            keys: Keys to set, as for `replace`. docs/how-to/flowsheets.md lists the keys of `plant`
                and `limits`.

        Returns:
            The scenario.

        Raises:
            InputError: The flowsheet is incomplete, its Pyomo model is not supported, or a key is
                wrong.
        """
        declared, flowsheet = own.declaration_of(flowsheet), copy.copy(flowsheet)
        equations = own.read_flowsheet(flowsheet)
        groups = own.scenario_groups(flowsheet, own.parameter_fields(equations), equations)
        return _own_scenario(declared.replace(states=equations.names), groups, keys)

    @property
    def capture_plant(self) -> Flowsheet:
        return flowsheet_of(self.plant)

    @property
    def conditions(self) -> Conditions:
        return self.capture_plant.conditions

    @property
    def imperfect_plant(self) -> PlantParameters:
        return self.plant.replace(**self.imperfect)

    @functools.cached_property
    def periods(self) -> list[Period]:
        """The spans of the voyage in which nothing changes."""
        periods = [Period(0.0, self.plant, self.economics, self.limits)]
        for change in sorted(self.changes, key=lambda change: change.at_hours):
            _, plant, economics, limits = periods[-1]
            periods.append(
                Period(
                    change.at_hours * 3600,
                    plant.replace(**change.plant),
                    economics.replace(**change.economics),
                    limits.replace(**change.limits),
                )
            )
        return periods

    def periods_at(self, first_sample: int, samples: int) -> list[Period]:
        """The period that applies at the start of each sample."""
        times_s = (first_sample + np.arange(samples)) * self.sample_s + 1e-6
        starts_s = [period.start_s for period in self.periods]
        return [self.periods[i - 1] for i in np.searchsorted(starts_s, times_s)]

    def first_sample_from(self, time_s: float) -> int:
        """The first that starts at this time or later."""
        return int(np.floor((time_s - 1e-6) / self.sample_s)) + 1

    @property
    def unloadings(self) -> list[int]:
        """The samples before which the CO2 tank is emptied."""
        return []

    def disturbances(self, loads: ArrayLike, first_sample: int = 0) -> Array:
        """A row for each load, with whatever else the plant meets in that sample."""
        return np.reshape(np.asarray(loads, dtype=float), (-1, 1))

    def rows(self, inputs: ArrayLike, loads: ArrayLike, first_sample: int = 0) -> Array:
        """The conditions under constant inputs: a row for each load."""
        inputs = self.conditions.input_row(inputs, "inputs")
        disturbances = self.disturbances(loads, first_sample)
        return np.hstack([np.tile(inputs, (len(disturbances), 1)), disturbances])


class StorageScenario(Scenario):
    """A scenario of a plant with a CO2 tank, which can follow a route."""

    optional_keys = ("ship", "repeat", "unload_every_hours")

    flowsheet: Any
    bundle: str = ""
    sample_s: float = Field(default=300.0, ge=1, le=3600)
    samples_per_solve: int = Field(default=3, ge=1, le=1000)
    sea_temperature_K: float = Field(default=DEFAULT_SEA_K, ge=SEA_RANGE_K[0], le=SEA_RANGE_K[1])
    plant: Any
    economics: StorageEconomics = StorageEconomics()  # type: ignore[assignment]
    limits: Any
    changes: tuple[StorageChange, ...] = Field(default=(), max_length=10_000)
    repeat: bool = False
    unload_every_hours: float | None = Field(default=None, ge=1, le=1e6)

    @model_validator(mode="after")
    def _check_tank(self) -> Self:
        if self.plant.tank_start_t > self.limits.tank_t:
            raise ValueError(
                f"plant.tank_start_t = {self.plant.tank_start_t:g} is more than the tank holds, "
                f"limits.tank_t = {self.limits.tank_t:g}"
            )
        return self

    @property
    def unloadings(self) -> list[int]:
        times_s = (change.at_hours * 3600 for change in self.changes if change.empty_tank)
        return sorted(set(map(self.first_sample_from, times_s)))

    def disturbances(self, loads: ArrayLike, first_sample: int = 0) -> Array:
        given = super().disturbances(loads)
        times_s = (first_sample + np.arange(len(given))) * self.sample_s + 1e-6
        sea_K = np.full(len(given), self.sea_temperature_K)
        for change in sorted(self.changes, key=lambda change: change.at_hours):
            if change.sea_temperature_K is not None:
                sea_K[times_s > change.at_hours * 3600] = change.sea_temperature_K
        return np.column_stack([given, sea_K])


class VesselScenario(StorageScenario):
    flowsheet: Literal["vessel"] = "vessel"
    name: str = "vessel"
    plant: VesselParameters = VesselParameters()
    limits: VesselLimits = VesselLimits()
    tracking: VesselTracking = VesselTracking()

    @model_validator(mode="after")
    def _check_design(self) -> Self:
        middle = self.limits.input_bounds().mean(axis=0)
        check_columns(self.plant, middle, self.limits.absorber_gas_kmol_per_s)
        # A run has the same columns throughout, so a limit cannot come or go.
        if len({each.limits.has(LIQUEFACTION_LIMIT) for each in self.periods}) > 1:
            raise ValueError(
                "changes: liquefaction_kg_per_s can only change from one number to another; "
                "give it under [limits] too"
            )
        for change in self.changes if self.ship else ():
            for key in sorted(change.plant.keys() & SET_BY_SHIP["plant"]):
                raise ValueError(f"changes: {key} is the ship's, and cannot change on a voyage")
        return self

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some keys changed. A dict changes keys inside a group.

        Keys that depend on those follow, unless they are given too: all that a `ship` settles, the
        default fuel consumption, and the sizes of the blower and the exchanger.
        """
        keys, ship = self.model_dump(exclude={"ship"}), self.ship
        if (given := changes.pop("ship", ship)) is not ship:
            ship = None if given is None else changed_ship(ship, given)
            keys = merge(keys, keys_for_ship(self, ship) if ship else {})
        changed = type(self)(**merge(keys, changes), ship=ship)
        plant = changes.get("plant")
        stated = None if isinstance(plant, Settings) else by_name(plant, "plant")
        return changed._following(self, stated)

    def _following(self, before: "VesselScenario", stated: Collection[str] | None) -> Self:
        """With the keys that follow from the change. Without `stated`, those that differ are."""
        if self.ship is not None:
            check_agreement(before, self)
        if stated is None:
            stated = [key for key, value in self.plant if value != getattr(before.plant, key)]
        following = following_keys(before, self, stated)
        return self.replace(plant=following) if following else self

    @property
    def imperfect_plant(self) -> VesselParameters:  # type: ignore[override]
        return self.plant.replace(**self.imperfect, **dict.fromkeys(WEAR, 0.0))


class _OwnScenario(StorageScenario):
    """Its subclasses are made at run time, so sending one to a process must send its class."""

    __reduce_ex__ = Picklable.__reduce_ex__

    @model_validator(mode="after")
    def _check_flowsheet(self) -> Self:
        if self.flowsheet != (declared := type(self).model_fields["flowsheet"].default):
            raise ValueError(f"these keys are of another flowsheet than this {declared.name}")
        for key in OTHER_FUEL_PRICES:
            if not all(each.economics.is_default(key) for each in self.periods):
                raise ValueError(
                    f"economics.{key} needs the flowsheet vessel; {declared.name} has one fuel, "
                    "at fuel_price_usd_per_kg"
                )
        return self


def _own_scenario(
    declared: own.Declaration, groups: dict[str, type[Settings]], keys: dict[str, Any]
) -> Scenario:
    fields: dict[str, Any] = {key: (kind, kind()) for key, kind in groups.items()}
    fields |= {"flowsheet": (own.Declaration, declared), "name": (str, declared.name)}
    kind: Any = create_model("Scenario", __base__=_OwnScenario, **fields)
    scenario: Scenario = kind().replace(**keys)
    return scenario


def require_scenario(given: Any) -> None:
    require_type(given, Scenario, "scenario", 'a Scenario, such as Scenario.load("vessel")')


def require_tank(scenario: Scenario, what: str) -> StorageScenario:
    """The scenario, if its plant has the tank that `what` needs."""
    require_scenario(scenario)
    if not isinstance(scenario, StorageScenario):
        raise InputError(
            f"{what} needs a plant that has a tank and can be switched off, which the scenario "
            f"{scenario.name} lacks; use the scenario vessel"
        )
    return scenario


def scenario_from(keys: dict[str, Any], default: Any = Scenario) -> Any:
    """A scenario of the class that these stored keys belong to. No code is imported for it."""
    if not isinstance(keys.get("flowsheet"), dict):
        return (VesselScenario if "flowsheet" in keys else default)(**keys)
    stored, declared = Flowsheet(), own.Declaration(**keys["flowsheet"])
    stored.name, stored.inputs, stored.limits = declared.name, declared.inputs, declared.limits
    fields = {name: (float, number) for name, number in dict(keys["plant"]).items()}
    own.declaration_of(stored)  # it rejects the names that a scenario cannot have
    return _own_scenario(declared, own.scenario_groups(stored, fields), keys)
