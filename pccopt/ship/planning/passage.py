"""What is planned: a scenario along a route or a log, sample by sample."""

import functools
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from pccopt.arguments import as_number
from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.files import check_flag
from pccopt.ship.limits import PlantLimits
from pccopt.ship.loads import Load, LoadLog, checked_load, fit_log, voyage_loads
from pccopt.ship.planning.prices import Prices
from pccopt.ship.planning.unloading import Unloading, plan_unloading
from pccopt.ship.routes.route import Route, Span
from pccopt.ship.scenario import Scenario, StorageScenario, require_tank

Itinerary: TypeAlias = Route | Load
# A scenario's tank cannot have a capacity of zero.
_LEAST_TANK_T = 1e-6


@dataclass(frozen=True, eq=False)
class Passage:
    """A scenario with each sample's load. `spans` are a route's legs, or a log's steady parts."""

    scenario: StorageScenario
    loads: Array
    name: str = "log"
    named_spans: tuple[Span, ...] = ()
    notes: tuple[str, ...] = ()
    unloading: Unloading = Unloading()  # noqa: RUF009  (it is immutable)
    assumes_all_priced: bool = False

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
        return Prices.of(self.scenario.periods)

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

    @functools.cached_property
    def tank_levels(self) -> Any:
        """The sparse matrix from what each tank cycle stores to the tank's level as each ends."""
        levels = scipy.sparse.eye_array(len(self.tanks_t), format="lil")
        levels[0, 0] = self.unloading.passes_per_unloading
        if self.unloading.carries_over:
            levels[0, -1] = 1
        return levels.tocsr()

    @property
    def idle_inputs(self) -> Array:
        """A plant that is off may have no unique steady state, unless something circulates."""
        flowsheet, lower = (
            self.scenario.capture_plant,
            self.limits[self.period_of[0]].input_bounds()[0],
        )
        return np.array(
            lower * [e in flowsheet.circulating_inputs for e in flowsheet.conditions.inputs]
        )

    @property
    def start_t(self) -> float:
        """What the scenario puts in the tank. A repeated route has `carried_t` in its place."""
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
        if isinstance(actual, LoadLog):
            actual = fit_log(scenario, actual, keep_engine=True)[1]
        if not isinstance(actual, Route):
            notes = (
                *self.notes,
                *(f"actual voyage: {note}" for note in getattr(actual, "notes", ())),
            )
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

    def carried_t(self, stored_kg_per_s: Array) -> float:
        """What earlier passes of a repeated route leave in the tank, if each stores this."""
        by_cycle_t = np.bincount(self.cycle_of, stored_kg_per_s) * self.scenario.sample_s / 1000
        return float((self.tank_levels @ by_cycle_t)[0] - by_cycle_t[0])

    def single_pass(self, carried_t: float) -> "Passage":
        """One pass of a repeated route, which starts with `carried_t` and leaves the next its room.

        The tank's limit in the last tank cycle is lowered to what the pass may end with.
        """
        scenario, unloading, last_t = self.scenario, self.unloading, self.tanks_t[-1]
        carried_t = min(round(carried_t, 6), scenario.limits.tank_t)
        end_t = carried_t + (
            0 if unloading.carries_over else last_t / unloading.passes_per_unloading
        )
        limits = {"tank_t": float(np.clip(end_t, _LEAST_TANK_T, last_t))}
        from_hours = np.searchsorted(self.cycle_of, self.cycle_of[-1]) * scenario.sample_s / 3600
        changes = [*scenario.model_dump()["changes"]]
        for change in changes:
            if change["at_hours"] >= from_hours:
                change["limits"].pop("tank_t", None)
        changes.append({"at_hours": float(from_hours), "limits": limits})
        once = scenario.replace(repeat=False, plant={"tank_start_t": carried_t}, changes=changes)
        return replace(self, scenario=once, unloading=Unloading())

    def tank_fill_t(self, stored_kg_per_s: Array) -> Array:
        """At the end of each sample."""
        added = np.cumsum(np.append(0, stored_kg_per_s)) * self.scenario.sample_s / 1000
        firsts = np.searchsorted(self.cycle_of, self.cycle_of)
        start_t = self.start_t + self.carried_t(stored_kg_per_s)
        return np.array(added[1:] - added[firsts] + start_t * (self.cycle_of == 0))


def _set_throughout(scenario: StorageScenario, group: str, **values: float) -> StorageScenario:
    changes = scenario.model_dump()["changes"]
    for change in changes:
        change[group] = {key: each for key, each in change[group].items() if key not in values}
    return scenario.replace(changes=changes, **{group: values})


def with_overrides(
    scenario: StorageScenario,
    co2_price_usd_per_t: float | None,
    tank_t: float | None,
    fuel_price_usd_per_t: float | None = None,
) -> StorageScenario:
    if fuel_price_usd_per_t is not None:
        price = as_number(fuel_price_usd_per_t, "fuel_price_usd_per_t", at_least=0, at_most=1e5)
        keys = scenario.economics.keys_for_fuel_price(price / 1000)
        scenario = _set_throughout(scenario, "economics", **keys)
    if co2_price_usd_per_t is not None:
        price = as_number(
            co2_price_usd_per_t, "the CO2 price (co2_price_usd_per_t)", at_least=0, at_most=1e5
        )
        scenario = _set_throughout(scenario, "economics", co2_price_usd_per_kg=price / 1000)
    if tank_t is not None:
        size_t = as_number(tank_t, "the tank (tank_t)", at_least=1e-3, at_most=1e6)
        scenario = _set_throughout(scenario, "limits", tank_t=size_t)
    return scenario


def _with_priced_share(
    scenario: StorageScenario, route: Route | None, priced_share: float
) -> StorageScenario:
    share = as_number(priced_share, "the priced share (priced_share)", at_least=0, at_most=1)
    if route is not None and all(leg.priced_share is not None for leg in route.legs):
        raise InputError(
            f"--priced-share is for legs that state none, and every leg of {route.name!r} states "
            "its own priced_share; change those in the route's file"
        )
    return _set_throughout(scenario, "economics", priced_share=share)


def _prices_all_by_default(scenario: StorageScenario, route: Route | None) -> bool:
    """Whether some of the voyage is priced in full only because nothing says otherwise."""
    if route is not None and all(leg.priced_share is not None for leg in route.legs):
        return False
    return all(period.economics.priced_share == 1 for period in scenario.periods)


def _with_repeat(scenario: StorageScenario, repeat: bool | None) -> StorageScenario:
    if repeat is not None:
        check_flag(repeat, "repeat")
        scenario = scenario.replace(repeat=repeat)
    if scenario.repeat and scenario.plant.tank_start_t:
        raise InputError(
            "on a repeated route the tank begins with what the previous voyage left in it, not "
            f"with plant.tank_start_t = {scenario.plant.tank_start_t:g}; remove that key, or do "
            "not repeat the route (--repeat, or repeat in the scenario)"
        )
    return scenario


def lay_out(
    scenario: Scenario,
    itinerary: Itinerary,
    *,
    hours: float | None = None,
    co2_price_usd_per_t: float | None = None,
    tank_t: float | None = None,
    unload_every_hours: float | None = None,
    repeat: bool | None = None,
    priced_share: float | None = None,
) -> Passage:
    """Put a scenario on an itinerary, with the arguments of `plan_voyage`."""
    require_tank(scenario, "a plan")
    if isinstance(itinerary, LoadLog):
        scenario, itinerary = fit_log(scenario, itinerary)
    voyage = with_overrides(require_tank(scenario, "a plan"), co2_price_usd_per_t, tank_t)
    voyage = _with_repeat(voyage, repeat)
    itinerary = Route.load() if itinerary is None else itinerary
    route = itinerary if isinstance(itinerary, Route) else None
    about: dict[str, Any] = {}
    if priced_share is None:
        about["assumes_all_priced"] = _prices_all_by_default(voyage, route)
    else:
        voyage = _with_priced_share(voyage, route, priced_share)
    if route is not None:
        routed, loads = route.on(voyage, hours=hours)
        spans = (each for each in route.spans(voyage.sample_s) if each.first < len(loads))
        about["named_spans"] = tuple(each._replace(end=min(each.end, len(loads))) for each in spans)
        voyage, about["name"] = require_tank(routed, "a plan"), route.name
    else:
        loads = voyage_loads(voyage, checked_load(itinerary, "route"), hours=hours)
    unloading = plan_unloading(voyage, route, len(loads), unload_every_hours)
    if unloading.at_hours:
        calls = [{"at_hours": at, "empty_tank": True} for at in unloading.at_hours]
        voyage = voyage.replace(changes=[*voyage.model_dump()["changes"], *calls])
    return Passage(
        voyage,
        loads,
        notes=(*getattr(itinerary, "notes", ()), *unloading.notes),
        unloading=unloading,
        **about,
    )
