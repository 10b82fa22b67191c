"""What is planned: a scenario along a route or a log, sample by sample."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pccopt.arguments import as_number
from pccopt.arrays import Array, Indices
from pccopt.ship.limits import PlantLimits
from pccopt.ship.loads import Load, checked_load, voyage_loads
from pccopt.ship.routes.route import Route, Span
from pccopt.ship.scenario import Scenario, StorageScenario, require_tank

Itinerary: TypeAlias = Route | Load
# A log says nothing of ports. Over a longer one than this, a ship is taken to unload each week.
_LONGEST_WITHOUT_PORT_HOURS = 720.0
_DEFAULT_UNLOADING_HOURS = 168.0


class Prices(NamedTuple):
    """In $/kg. `co2` is the allowance's price times the share that is priced."""

    fuel: Array
    storing: Array
    co2: Array


@dataclass(frozen=True, eq=False)
class Passage:
    """A scenario with each sample's load. `spans` are a route's legs, or a log's steady parts."""

    scenario: StorageScenario
    loads: Array
    name: str = "log"
    named_spans: tuple[Span, ...] = ()
    notes: tuple[str, ...] = ()

    @functools.cached_property
    def seas_K(self) -> Array:
        return self.scenario.disturbances(self.loads)[:, 1]

    @functools.cached_property
    def period_of(self) -> Indices:
        firsts = [self.scenario.first_sample_from(each.start_s) for each in self.scenario.periods]
        return np.searchsorted(firsts, np.arange(len(self.loads)), side="right") - 1

    @functools.cached_property
    def prices(self) -> Prices:
        """In each period."""
        rows = [
            (
                each.fuel_price_usd_per_kg,
                each.solvent_usd_per_kg + each.disposal_usd_per_kg,
                each.co2_price_usd_per_kg * each.priced_share,
            )
            for each in (period.economics for period in self.scenario.periods)
        ]
        return Prices(*np.transpose(rows))

    @functools.cached_property
    def limits(self) -> list[PlantLimits]:
        """In each period, without the tank, which no steady state depends on."""
        return [each.limits.model_copy(update={"tank_t": 1.0}) for each in self.scenario.periods]

    @functools.cached_property
    def cycle_of(self) -> Indices:
        """The tank cycle of each sample. One cycle is the interval between two unloadings."""
        return np.searchsorted(self.scenario.unloadings, np.arange(len(self.loads)), side="right")

    @functools.cached_property
    def tanks_t(self) -> Array:
        """The capacity in each tank cycle: the least that the limits give while it lasts."""
        tanks_t = np.full(self.cycle_of[-1] + 1, np.inf)
        by_period = np.array([each.limits.tank_t for each in self.scenario.periods])
        np.minimum.at(tanks_t, self.cycle_of, by_period[self.period_of])
        return tanks_t

    @property
    def start_t(self) -> float:
        return 0.0 if self.cycle_of[0] else float(self.scenario.plant.tank_start_t)

    @functools.cached_property
    def spans(self) -> list[Span]:
        if self.named_spans:
            return list(self.named_spans)
        changed = (np.abs(np.diff(self.loads)) > 1e-6) | (np.diff(self.period_of) != 0)
        edges = [0, *(np.flatnonzero(changed) + 1).tolist(), len(self.loads)]
        return [Span(f"leg {i + 1}", *edges[i : i + 2]) for i in range(len(edges) - 1)]

    def as_met(self, actual: Itinerary, name: str = "actual") -> "Passage":
        """With other loads, and a route's seas if it gives any. Prices and port calls stay."""
        scenario, hours = self.scenario, len(self.loads) * self.scenario.sample_s / 3600
        if not isinstance(actual, Route):
            notes = (*self.notes, *(f"as met: {note}" for note in getattr(actual, "notes", ())))
            return replace(
                self,
                loads=voyage_loads(scenario, checked_load(actual, name), hours=hours),
                notes=notes,
            )
        routed, loads = actual.on(scenario.replace(changes=[]), hours=hours)
        if any(leg.sea_temperature_K for leg in actual.legs):
            sea = "sea_temperature_K"
            changes = [each | {sea: None} for each in scenario.model_dump()["changes"]]
            changes += [each.model_dump(include={"at_hours", sea}) for each in routed.changes]
            scenario = scenario.replace(changes=changes)
        return replace(self, scenario=scenario, loads=loads)

    def tank_fill_t(self, stored_kg_per_s: Array) -> Array:
        """At the end of each sample."""
        added = np.cumsum(np.append(0, stored_kg_per_s)) * self.scenario.sample_s / 1000
        firsts = np.searchsorted(self.cycle_of, self.cycle_of)
        return np.array(added[1:] - added[firsts] + self.start_t * (self.cycle_of == 0))


def _set_throughout(
    scenario: StorageScenario, group: str, key: str, value: float
) -> StorageScenario:
    changes = scenario.model_dump()["changes"]
    for change in changes:
        change[group].pop(key, None)
    return scenario.replace(changes=changes, **{group: {key: value}})


def with_overrides(
    scenario: StorageScenario,
    co2_price_usd_per_t: float | None,
    tank_t: float | None,
    fuel_price_usd_per_t: float | None = None,
) -> StorageScenario:
    if fuel_price_usd_per_t is not None:
        price = as_number(fuel_price_usd_per_t, "fuel_price_usd_per_t", at_least=0, at_most=1e5)
        scenario = _set_throughout(scenario, "economics", "fuel_price_usd_per_kg", price / 1000)
    if co2_price_usd_per_t is not None:
        price = as_number(
            co2_price_usd_per_t, "the CO2 price (co2_price_usd_per_t)", at_least=0, at_most=1e5
        )
        scenario = _set_throughout(scenario, "economics", "co2_price_usd_per_kg", price / 1000)
    if tank_t is not None:
        size_t = as_number(tank_t, "the tank (tank_t)", at_least=1e-3, at_most=1e6)
        scenario = _set_throughout(scenario, "limits", "tank_t", size_t)
    return scenario


def lay_out(
    scenario: Scenario,
    itinerary: Itinerary,
    *,
    hours: float | None = None,
    co2_price_usd_per_t: float | None = None,
    tank_t: float | None = None,
    unload_every_hours: float | None = None,
) -> Passage:
    """Put a scenario on an itinerary, with the arguments of `plan_voyage`."""
    voyage = with_overrides(require_tank(scenario, "a plan"), co2_price_usd_per_t, tank_t)
    itinerary = Route.load() if itinerary is None else itinerary
    about: dict[str, Any] = {"notes": tuple(getattr(itinerary, "notes", ()))}
    if isinstance(itinerary, Route):
        routed, loads = itinerary.on(voyage, hours=hours)
        spans = (each for each in itinerary.spans(voyage.sample_s) if each.first < len(loads))
        about["named_spans"] = tuple(each._replace(end=min(each.end, len(loads))) for each in spans)
        voyage, about["name"] = require_tank(routed, "a plan"), itinerary.name
    else:
        loads = voyage_loads(voyage, checked_load(itinerary, "route"), hours=hours)
    length_hours = len(loads) * voyage.sample_s / 3600
    silent = not (isinstance(itinerary, Route) or voyage.unloadings) and tank_t is None
    if unload_every_hours is None and silent and length_hours > _LONGEST_WITHOUT_PORT_HOURS:
        unload_every_hours = _DEFAULT_UNLOADING_HOURS
        about["notes"] += (
            f"The log names no ports, so the tank is emptied every {unload_every_hours:g} h "
            "(--unload-every).",
        )
    if unload_every_hours is not None:
        every = as_number(
            unload_every_hours,
            "the time between unloadings (unload_every_hours)",
            at_least=1,
            at_most=1e6,
        )
        calls = [
            {"at_hours": at, "empty_tank": True}
            for at in np.arange(every, length_hours, every).tolist()
        ]
        voyage = voyage.replace(changes=[*voyage.model_dump()["changes"], *calls])
    return Passage(voyage, loads, **about)
