"""A ship, as its file describes it."""

from pathlib import Path
from typing import Annotated, Any, Self, overload

import numpy as np
from pydantic import Field, model_validator

from pccopt.arrays import Array
from pccopt.errors import InputError, suggest
from pccopt.files import PathLike, as_path, decode, read_toml
from pccopt.settings import Settings, check_choice
from pccopt.ship.fuels import FUELS, Fuel
from pccopt.ship.particulars import auxiliaries, exhaust, ship_types
from pccopt.ship.particulars.assumptions import Assumption
from pccopt.ship.particulars.engine import FLOW_KEYS, Engine
from pccopt.ship.particulars.engine_list import about_engine, check_entries, check_together
from pccopt.ship.particulars.finance import Finance
from pccopt.ship.particulars.groups import Boiler, PhaseLoads, Prices, Space
from pccopt.ship.particulars.performance import Performance, factor_assumptions, performance_of
from pccopt.ship.particulars.regulations import Regulations, with_data_file

FORMAT = 1
EXAMPLES = ("container", "feeder", "tanker")
DEFAULT_DESIGN_LOAD = 0.85
MOST_POWER_KW = 2e5
_EXAMPLE_FOLDER = Path(__file__).parent / "examples"
_MOST_ENTRIES = 20

_Tonnage = Annotated[float | None, Field(ge=100, le=7e5, strict=True)]


class Ship(Settings):
    """A ship's particulars: its size, engines, fuels, prices and financial assumptions.

    Load a ship file with `load`, and make a modified copy with `replace`. Only `role`, `rated_kW`
    and `fuel` of one main engine are required. docs/how-to/ships.md explains every key, and
    `assumptions` lists the defaults in use.

    Attributes:
        name: The name shown in reports.
        type: The ship type, such as `"container"`. With the size, it sets the default auxiliary and
            boiler loads.
        year_built: The year of build, which affects the default fuel consumption.
        deadweight_t: The deadweight, in t.
        gross_tonnage: The gross tonnage.
        capacity_teu: The capacity of a container ship, in TEU.
        capacity_m3: The cargo volume of a gas carrier, in m³.
        design_speed_kn: The design speed, in knots. It is needed to convert speeds to loads.
        design_load: The main engines' load at the design speed, as a fraction of their rated power.
            By default, 0.85.
        engines: The main and auxiliary engines.
        auxiliary_load: The ship's electrical demand at berth, manoeuvring and at sea, in kW.
        boiler: The fired boiler's fuel, efficiency and heat output.
        prices: The prices per tonne of fuel, emission allowances and CO2 disposal.
        space: The maximum height (m) and volume (m³) of the capture plant.
        finance: The currency, discount rate, lifetime and cost factors.
        regulations: The year and the options of the EU ETS, CII, FuelEU and Net-Zero rules.

    Raises:
        InputError: A key is unknown, or a value is out of range or contradicts another.
    """

    name: str = Field(default="ship", max_length=200)
    type: str | None = None
    year_built: int | None = Field(default=None, ge=1900, le=2100)
    deadweight_t: _Tonnage = None
    gross_tonnage: _Tonnage = None
    capacity_teu: float | None = Field(default=None, ge=10, le=4e4, strict=True)
    capacity_m3: float | None = Field(default=None, ge=100, le=4e5, strict=True)
    design_speed_kn: float | None = Field(default=None, ge=3, le=50, strict=True)
    design_load: float | None = Field(default=None, ge=0.2, le=1, strict=True)
    engines: tuple[Engine, ...] = Field(max_length=_MOST_ENTRIES)
    auxiliary_load: PhaseLoads = PhaseLoads()
    boiler: Boiler = Boiler()
    prices: Prices = Prices()
    space: Space = Space()
    finance: Finance = Finance()
    regulations: Regulations = Regulations()

    @model_validator(mode="before")
    @classmethod
    def _read_engines(cls, values: Any) -> Any:
        """Number the engines from 1 in messages, and give the type its standard name."""
        if not isinstance(values, dict):
            return values
        for key in (key for key in values if key not in cls.model_fields):
            if key in Engine.model_fields:
                raise ValueError(f"{key} belongs to an engine; put it under [[engines]]")
            return values  # to be rejected as an unknown key, before its consequences are
        engines = values.get("engines", ())
        check_entries(engines, cls.model_fields.keys())
        kind = values.get("type")
        standard = ship_types.type_named(kind) if isinstance(kind, str) else kind
        return values | {"engines": engines, "type": standard}

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_together(self.engines)
        if self.main_power_kW > MOST_POWER_KW:
            raise ValueError(
                f"the main engines have {self.main_power_kW:g} kW in all, more than "
                f"{MOST_POWER_KW:g}; rated_kW is that of each engine, and count multiplies it"
            )
        if self.design_load and not self.design_speed_kn:
            raise ValueError("design_load is the load at design_speed_kn, which is missing")
        for key, unit in (("capacity_teu", "TEU"), ("capacity_m3", "m3")):
            fitting = [name for name, kind in ship_types.TYPES.items() if kind.size_unit == unit]
            if getattr(self, key) and self.type not in fitting:
                raise ValueError(f"{key} is for type = {' or '.join(map(repr, fitting))}")
        self.assumptions()  # filling in the defaults finds the keys that contradict them
        return self

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """Load an example ship or a ship file.

        Args:
            source: `"container"`, `"feeder"`, `"tanker"`, or the path of a TOML file.

        Returns:
            The ship.

        Raises:
            InputError: There is no such ship, or a key in the file is wrong.

        Example:
            >>> ship = pccopt.Ship.load("feeder")
            >>> ship.main_power_kW
            9000.0
            >>> round(ship.load_at(16.0), 2)  # the engine load at 16 knots
            0.51
        """
        path = as_path(source, "source")
        if source in EXAMPLES:
            path = _EXAMPLE_FOLDER / f"{source}.toml"
        elif not path.suffix and not path.exists():
            raise InputError(f"no ship {str(source)!r}; {suggest(str(source), EXAMPLES)}")
        content = read_toml(path, FORMAT, "ship feeder")
        for key, kind in (("legs", "route"), ("base", "scenario"), ("plant", "scenario")):
            if key in content:
                option = "--load" if kind == "route" else "--scenario"
                raise InputError(f"{path} is a {kind}, not a ship's file; give it to {option}")
        try:
            if "regulations" in content:
                content["regulations"] = with_data_file(content["regulations"], path.parent)
            return cls(**{"name": path.stem[:200], **content})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def main_power_kW(self) -> float:
        """The total rated power (MCR) of the main engines, in kW."""
        return sum(e.count * (e.rated_kW or 0.0) for e in self.engines if e.role == "main")

    @property
    def main_fuel(self) -> Fuel:
        """The fuel of the main engines or, if they differ, that of most of their power."""
        powers_kW: dict[str, float] = {}
        for engine in self.engines:
            if engine.role == "main" and engine.fuel:
                power_kW = engine.count * (engine.rated_kW or 0.0)
                powers_kW[engine.fuel] = powers_kW.get(engine.fuel, 0.0) + power_kW
        return FUELS[max(powers_kW, key=powers_kW.__getitem__)]

    @property
    def main_engines(self) -> tuple[Performance, ...]:
        """Each entry of the main engines, with its defaults filled in."""
        return self._engines("main")

    @property
    def generators(self) -> auxiliaries.Generators:
        """The auxiliary engines, with their demand and fuel in each operating phase."""
        engines = self._engines("auxiliary") or (
            performance_of(
                Engine(role="auxiliary"), "Auxiliary engines", self.main_fuel, self.year_built
            ),
        )
        return auxiliaries.generators_of(engines, self.auxiliary_load, self._usual_loads())

    @property
    def heat_supply(self) -> auxiliaries.HeatSupply:
        """The boiler's fuel in each operating phase, and the ship's own use of waste heat."""
        return auxiliaries.heat_supply_of(self.boiler, self.main_fuel, self._usual_loads())

    @property
    def fuels(self) -> list[Fuel]:
        """Every fuel that the ship burns."""
        burnt = [engine.fuel for engine in (*self.main_engines, *self.generators.engines)]
        return list(dict.fromkeys([*burnt, self.heat_supply.fuel]))

    @property
    def co2_price_usd_per_t(self) -> float:
        """The price of an allowance."""
        return self.prices.usd_per_t("co2", self.finance)

    @property
    def disposal_usd_per_t(self) -> float:
        """What it costs to land a tonne of CO2 and have it stored."""
        return self.prices.usd_per_t("disposal", self.finance)

    def fuel_price_usd_per_t(self, fuel: Fuel) -> float:
        """The price of a fuel: the file's, or else the default.

        Args:
            fuel: One of `fuels`.

        Returns:
            Dollars for a tonne.
        """
        return self.prices.usd_per_t(fuel, self.finance)

    @overload
    def load_at(self, speed_kn: float) -> float: ...
    @overload
    def load_at(self, speed_kn: Array) -> Array: ...
    def load_at(self, speed_kn: float | Array) -> float | Array:
        """Convert a speed to an engine load by the propeller law (power ∝ speed³).

        Args:
            speed_kn: The speed through the water in knots, or an array of speeds.

        Returns:
            The fraction of the rated power, from 0 to 1, in the shape of `speed_kn`.

        Raises:
            InputError: The ship has no `design_speed_kn`, or cannot reach the speed.
        """
        top_kn, speeds = self.speed_at(1.0), _numbers(speed_kn, "speed_kn")
        if (speeds > top_kn * (1 + 1e-9)).any():
            raise InputError(
                f"{speeds.max():g} kn needs {(speeds.max() / top_kn) ** 3:.0%} of the rated "
                f"power, and {self.name} makes at most {np.floor(top_kn * 100) / 100:g} kn; lower "
                "the speed, or correct design_speed_kn or design_load in the ship's file"
            )
        loads = np.minimum((speeds / top_kn) ** 3, 1.0)
        return loads if loads.ndim else float(loads)

    @overload
    def speed_at(self, load: float) -> float: ...
    @overload
    def speed_at(self, load: Array) -> Array: ...
    def speed_at(self, load: float | Array) -> float | Array:
        """Convert a load of the main engines to a speed. It is the inverse of `load_at`.

        Args:
            load: The fraction of the rated power, or an array of loads.

        Returns:
            The speed in knots, in the shape of `load`.

        Raises:
            InputError: The ship has no `design_speed_kn`, or a load is negative.
        """
        if self.design_speed_kn is None:
            raise InputError(
                f"speed and load cannot be converted without the design speed of {self.name}; "
                "give design_speed_kn in the ship's file"
            )
        share = _numbers(load, "load") / (self.design_load or DEFAULT_DESIGN_LOAD)
        speeds = self.design_speed_kn * np.cbrt(share)
        return speeds if speeds.ndim else float(speeds)

    def assumptions(self) -> list[Assumption]:
        """List every default in use, those of `finance` and `regulations` included.

        Returns:
            Each default's subject, value and source, and whether it is an assumption.
        """
        found, generators, heat = [], self.generators, self.heat_supply
        engines = (*self.main_engines, *generators.engines)
        if self.year_built is None and any(engine.depends_on_age for engine in engines):
            found.append(Assumption("Year built", "after 2000", "the IMO's newest class", True))
        if self.design_speed_kn and self.design_load is None:
            value, why = f"{DEFAULT_DESIGN_LOAD:.0%}", "a usual service rating; load goes as speed³"
            found.append(Assumption("Load at the design speed", value, why, True))
        all_stated = self.auxiliary_load.is_complete and self.boiler.is_complete
        if (size := self._size()) and size.estimate and not all_stated:
            value = f"about {size.value:,.0f} {size.unit}"
            found.append(Assumption("Size, for the auxiliary loads", value, size.estimate, True))
        found += [each for engine in engines for each in engine.assumptions]
        found += [*generators.assumptions, *heat.assumptions]
        value = "at berth at a main-engine load of 0, manoeuvring up to 15%, at sea from 20%"
        found.append(Assumption("Operating phase", value, "no time is spent at anchor", True))
        return [
            *found,
            *factor_assumptions(self.fuels, engines),
            exhaust.composition_assumption(self.main_engines),
            *self.prices.assumptions(self.fuels, self.finance),
            *self.finance.assumptions(),
            *self.regulations.assumptions(),
        ]

    def _engines(self, role: str) -> tuple[Performance, ...]:
        found, fuel = [], self.main_fuel
        for number, engine in enumerate(self.engines, 1):
            if engine.role == role:
                label = f"Engine {number} ({engine.name or role})"
                with about_engine(number):
                    found.append(performance_of(engine, label, fuel, self.year_built))
                    if engine.stated(FLOW_KEYS):
                        exhaust.check_air(found[-1])
        return tuple(found)

    def _size(self) -> ship_types.Size | None:
        """The size, if the usual loads of the ship's type depend on it."""
        if self.type is None or not (kind := ship_types.TYPES[self.type]).classes[1:]:
            return None
        stated = {"DWT": self.deadweight_t, "GT": self.gross_tonnage}
        stated |= {"TEU": self.capacity_teu, "m3": self.capacity_m3}
        return ship_types.size_of(kind, stated, self.main_power_kW)

    def _usual_loads(self) -> auxiliaries.UsualLoads:
        if self.type is None:
            return auxiliaries.loads_of_unknown_type(self.main_power_kW)
        size = self._size()
        found = ship_types.size_class(ship_types.TYPES[self.type], size.value if size else 0)
        return auxiliaries.UsualLoads(found, ship_types.SOURCE, False)


def _numbers(given: Any, name: str) -> Array:
    numbers = np.asarray(given)
    if numbers.dtype.kind not in "iuf" or not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError(f"{name} must be a finite number from 0 up, or an array of them")
    return numbers.astype(float)


def ship_of(scenario: Any) -> Ship:
    """The ship that a scenario carries. One without a ship raises `InputError`."""
    if not isinstance(ship := scenario.ship, Ship):
        raise InputError(f"the scenario {scenario.name} has no ship; see Scenario.for_ship")
    return ship


def example_text(name: str) -> str:
    """The commented file of one of `EXAMPLES`. Any other name raises `InputError`."""
    check_choice(name, EXAMPLES, "ship")
    return decode((_EXAMPLE_FOLDER / f"{name}.toml").read_bytes())
