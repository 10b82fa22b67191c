"""A route: the legs of a voyage, each with its duration and its engine load or speed."""

import re
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from pccopt.arguments import as_integer, as_number, by_name
from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.files import PathLike, as_path
from pccopt.plant.conditions import SEA_RANGE_K
from pccopt.settings import Settings
from pccopt.ship.loads import MAX_VOYAGE_HOURS, LoadLog, voyage_loads
from pccopt.ship.routes.files import read_route
from pccopt.ship.routes.leg import Leg
from pccopt.ship.scenario import Scenario, require_scenario, require_tank

DEFAULT = Path(__file__).parent / "default.toml"
# The forecast errors of `Route.varied` are a first-order autoregressive process.
_STEP_HOURS = 2.0
CORRELATION_HOURS = 12.0
_SEA_ERROR_K = 2.0
_EMPTY_CELLS = ("nan", "None", "<NA>")


class Span(NamedTuple):
    """The range of samples that a leg covers."""

    name: str
    first: int
    end: int


def _is_empty(cell: Any) -> bool:
    return not isinstance(cell, str) and str(cell) in _EMPTY_CELLS


def _rows_of(columns: dict[str, Any]) -> list[dict[str, Any]]:
    """The legs in a table with named columns. An empty cell leaves its key out."""
    cells = [np.asarray(column, dtype=object) for column in columns.values()]
    if {column.shape for column in cells} != {(cells[0].size,)}:
        raise ValueError("legs must be a list of legs, or a table with a row for each")
    return [
        {key: cell for key, cell in zip(columns, row, strict=True) if not _is_empty(cell)}
        for row in zip(*cells, strict=True)
    ]


class Route(Settings):
    """A voyage as a sequence of legs, each with a constant engine load or speed.

    A leg has `hours` and a `load` from 0 to 1, or two of `hours`, `speed_kn` and `distance_nm`. It
    may have a `name`, and a `sea_temperature_K` and a `priced_share` that replace the scenario's.
    With `empty_tank`, the CO2 tank is unloaded as the leg ends. docs/how-to/routes.md describes
    route files.

    Attributes:
        name: The name shown in reports.
        legs: The legs, given as a list of dicts or as a table with a row for each leg.

    Raises:
        InputError: There is no leg, or a leg has an unknown, missing or contradictory key.
    """

    name: str = Field(default="route", max_length=200)
    legs: tuple[Leg, ...] = Field(min_length=1, max_length=9000)

    @model_validator(mode="before")
    @classmethod
    def _check_legs(cls, values: Any) -> Any:
        """Accept the legs as a table, and number them from 1 in error messages."""
        legs = values.get("legs") if isinstance(values, dict) else None
        if not isinstance(legs, list | tuple) and (columns := by_name(legs, "legs")):
            values = values | {"legs": (legs := _rows_of(columns))}
        for number, leg in enumerate(legs if isinstance(legs, list | tuple) else (), 1):
            try:
                if not isinstance(leg, Leg):
                    Leg(**leg)
            except InputError as error:
                raise ValueError(f"leg {number}: {error}") from None
            except TypeError:
                raise ValueError(f"leg {number} must be a table with hours and a load") from None
        if isinstance(legs, list | tuple) and not legs:
            raise ValueError("a route needs at least one leg")
        return values

    @classmethod
    def load(cls, path: PathLike | None = None) -> Self:
        """Load a route from a TOML file or from a table of legs.

        Args:
            path: A TOML, CSV, TSV or xlsx file. By default, the example route is loaded.

        Returns:
            The route.

        Raises:
            InputError: The file cannot be read, or a leg is wrong.

        Example:
            >>> route = pccopt.Route.load()
            >>> route.name, len(route.legs), route.hours
            ('Rotterdam to Alexandria', 11, 240.0)
        """
        file = DEFAULT if path is None else path
        name = as_path(file, "path").stem[:200]
        content, places = read_route(file)
        content.setdefault("name", name)
        try:
            return cls(**content)
        except InputError as error:
            leg = re.match(r"leg (\d+)", str(error))
            where = places[int(leg[1]) - 1] if leg and places else file
            raise InputError(f"{where}: {error}") from None

    @property
    def hours(self) -> float:
        """The total duration of the legs, in h."""
        return sum(leg.hours for leg in self.legs)

    def spans(self, sample_s: float) -> list[Span]:
        """The samples of each leg, whose end is rounded to the nearest sample."""
        ends = np.cumsum([0, *(leg.hours * 3600 / sample_s for leg in self.legs)]) + 0.5
        edges = ends.astype(int).tolist()
        for number in np.flatnonzero(np.diff(edges) == 0):
            raise InputError(
                f"leg {number + 1} lasts {self.legs[number].hours:g} hours, which is less than a "
                f"sample of {sample_s:g} s"
            )
        return [
            Span(leg.name or f"leg {i + 1}", *edges[i : i + 2]) for i, leg in enumerate(self.legs)
        ]

    def at_loads(self, scenario: Scenario) -> Self:
        """Convert each leg's speed to a load, by the propeller law of the scenario's ship.

        Args:
            scenario: It needs a ship with a design speed, if any leg under way gives a speed.

        Returns:
            A route in which every leg has a load.

        Raises:
            InputError: There is no ship or no design speed, or the ship cannot reach a speed.
        """
        require_scenario(scenario)
        if all(leg.speed_kn is None for leg in self.legs):
            return self
        ship, legs = scenario.ship, []
        for number, leg in enumerate(self.legs, 1):
            load = leg.load or 0.0
            if leg.speed_kn and ship is None:
                raise InputError(
                    f"leg {number} gives a speed, and the scenario {scenario.name} has no ship to "
                    "convert it to a load; give a ship's file with design_speed_kn (pccopt design "
                    "--ship, or Scenario.for_ship), or give the leg a load"
                )
            try:
                load = ship.load_at(leg.speed_kn) if ship and leg.speed_kn else load
            except InputError as error:
                raise InputError(f"leg {number}: {error}") from None
            legs.append(leg.model_dump(exclude={"speed_kn", "distance_nm"}) | {"load": load})
        return self.replace(legs=legs)

    def on(self, scenario: Scenario, *, hours: float | None = None) -> tuple[Scenario, Array]:
        """Apply the route to a scenario, to simulate it with `closed_loop`.

        Args:
            scenario: A scenario whose plant has a CO2 tank.
            hours: The length of the route to use, in h. By default, the whole route.

        Returns:
            A pair. The first is the scenario, with the route's sea temperatures, priced shares and
            unloadings as changes. The second is the engine load in each sample, with shape
            (samples,).

        Raises:
            InputError: The plant has no tank, a leg is shorter than a sample, a speed cannot be
                converted to a load, or the route and the scenario's changes set the same key.
        """
        with_tank = require_tank(scenario, "a route")
        spans = self.spans(scenario.sample_s)
        loads = [leg.load for leg in self.at_loads(scenario).legs]
        edges_s = scenario.sample_s * np.array([0, *(span.end for span in spans)])
        defaults = {
            "sea_temperature_K": with_tank.sea_temperature_K,
            "priced_share": with_tank.economics.priced_share,
        }
        given = [key for key in defaults if any(getattr(leg, key) is not None for leg in self.legs)]
        for scheduled in with_tank.changes:
            for key in {*scheduled.economics, *scheduled.model_dump(exclude_none=True)} & {*given}:
                raise InputError(f"both the route and the scenario's changes set {key}; keep one")
        changes: list[dict[str, Any]] = []
        before, emptied = defaults, False
        for leg, start_s in zip(self.legs, edges_s.tolist(), strict=False):
            now = defaults | leg.model_dump(include={*defaults}, exclude_none=True)
            change: dict[str, Any] = {k: now[k] for k in given if now[k] != before[k]}
            if "priced_share" in change:
                change["economics"] = {"priced_share": change.pop("priced_share")}
            if change or emptied:
                changes.append({"at_hours": start_s / 3600, "empty_tank": emptied, **change})
            before, emptied = now, leg.empty_tank
        if edges_s[-1] > MAX_VOYAGE_HOURS * 3600:
            raise InputError(f"a route lasts at most {MAX_VOYAGE_HOURS} hours, not {self.hours:g}")
        log = LoadLog(edges_s, np.array([*loads, 0.0]))
        return (
            with_tank.replace(changes=[*with_tank.model_dump()["changes"], *changes]),
            voyage_loads(scenario, log, hours=hours),
        )

    def varied(self, error: float = 0.08, *, seed: int = 0) -> Self:
        """Add random forecast errors to the route. Durations and zero loads do not change.

        The errors are correlated over 12 hours. A leg's own sea temperature gets an error with a
        standard deviation of 2 K.

        Args:
            error: The standard deviation of the error in the load, from 0 to 1.
            seed: The seed of the random errors.

        Returns:
            A route with legs of about two hours.

        Raises:
            InputError: An argument is out of range, or a leg gives a speed. `at_loads` converts
                speeds to loads.
        """
        error = as_number(error, "error", at_least=0, at_most=1)
        seed = as_integer(seed, "seed", at_least=0)
        random, legs = np.random.default_rng([seed, 2]), []
        noise = random.normal(size=2)
        for number, leg in enumerate(self.legs, 1):
            if leg.load is None:
                raise InputError(
                    f"leg {number} gives a speed, and the errors are of loads; vary "
                    "route.at_loads(scenario)"
                )
            parts = max(1, round(leg.hours / _STEP_HOURS))
            correlation = np.exp(-leg.hours / parts / CORRELATION_HOURS)
            for part in range(parts):
                noise = correlation * noise + np.sqrt(1 - correlation**2) * random.normal(size=2)
                load = np.clip(leg.load + error * noise[0], leg.load / 2, min(1, 2 * leg.load))
                changed = {"hours": leg.hours / parts, "load": round(float(load), 3)}
                if leg.sea_temperature_K is not None:
                    sea_K = np.clip(leg.sea_temperature_K + _SEA_ERROR_K * noise[1], *SEA_RANGE_K)
                    changed["sea_temperature_K"] = round(float(sea_K), 1)
                changed["empty_tank"] = leg.empty_tank and part == parts - 1
                legs.append(leg.model_dump() | changed)
        return self.replace(legs=legs)
