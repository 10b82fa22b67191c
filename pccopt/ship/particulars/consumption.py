"""The fuel that each consumer on a ship burns during a voyage."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.ship.fuels import Fuel
from pccopt.ship.particulars.auxiliaries import at_load
from pccopt.ship.particulars.ship import ship_of

MAIN_ENGINES = "main engines"
AUXILIARY_ENGINES = "auxiliary engines"
BOILER = "boiler"


class Consumption(NamedTuple):
    """The fuel supplied in each sample, of which `slip_share` leaves unburnt as methane.

    `for_capture` marks the fuel that is burnt only because of the capture plant.
    """

    consumer: str
    fuel: Fuel
    slip_share: float
    kg_per_s: Array
    for_capture: bool

    @property
    def co2_kg_per_s(self) -> Array:
        return self.fuel.co2_per_kg_used(self.slip_share) * self.kg_per_s


def _capture_fuel_kg_per_s(table: Mapping[str, Array]) -> tuple[Array, Array]:
    """The plant's fuel in the boiler and in the generators."""
    # A plan gives the inputs while the plant runs, which may be for a part of a sample.
    boiler = table["boiler_fuel_kg_per_s"] * table.get("running_share", 1.0)
    return boiler, np.maximum(table["extra_fuel_kg_per_s"] - boiler, 0.0)


def fuel_use(scenario: Any, table: Mapping[str, Array]) -> list[Consumption]:
    """Split a voyage's fuel by consumer. Several entries may have the same `consumer`.

    Args:
        scenario: A scenario that has a ship.
        table: A plan's timeline, or a run's trajectory.

    Returns:
        The ship's own consumption, and then that for the capture plant.

    Raises:
        InputError: The scenario has no ship.
    """
    ship, loads = ship_of(scenario), np.asarray(table["load"], dtype=float)
    generators, heat = ship.generators, ship.heat_supply
    boiler, generated = _capture_fuel_kg_per_s(table)
    shares = np.divide(generators.capture_kg_per_kWh, sum(generators.capture_kg_per_kWh))
    engines = [
        *(
            (MAIN_ENGINES, each, each.power_kW * loads * each.fuel_kg_per_kWh(loads) / 3600, False)
            for each in ship.main_engines
        ),
        *(
            (AUXILIARY_ENGINES, each, at_load(by_phase, loads), False)
            for each, by_phase in zip(generators.engines, generators.fuel_kg_per_s, strict=True)
        ),
        *(
            (AUXILIARY_ENGINES, each, share * generated, True)
            for each, share in zip(generators.engines, shares, strict=True)
        ),
    ]
    found = [
        *(
            Consumption(name, each.fuel, each.slip_share, kg_per_s, for_capture)
            for name, each, kg_per_s, for_capture in engines
        ),
        Consumption(BOILER, heat.fuel, 0.0, at_load(heat.fuel_kg_per_s, loads), False),
        Consumption(BOILER, heat.fuel, 0.0, boiler, True),
    ]
    return sorted(found, key=lambda each: each.for_capture)


def generator_notes(scenario: Any, table: Mapping[str, Array]) -> list[str]:
    """A note if the ship and its plant need more power than the auxiliary engines' stated rating.

    Args:
        scenario: Any scenario. One without a ship has no note.
        table: A plan's timeline, or a run's trajectory.

    Returns:
        One note or none.
    """
    if (ship := scenario.ship) is None or (rated_kW := ship.generators.rated_kW) is None:
        return []
    kg_per_kWh = max(scenario.plant.generator_fuel_g_per_kWh / 1000, 1e-9)
    running = np.maximum(table.get("running_share", 1.0), 1e-9)
    plant_kW = _capture_fuel_kg_per_s(table)[1] * 3600 / kg_per_kWh / running
    own_kW = at_load(ship.generators.demand_kW, table["load"])
    peak = int(np.argmax(own_kW + plant_kW))
    if own_kW[peak] + plant_kW[peak] <= rated_kW * (1 + 1e-6):
        return []
    return [
        f"the ship's {own_kW[peak]:,.0f} kW and the plant's {plant_kW[peak]:,.0f} kW are more than "
        f"the {rated_kW:,.0f} kW of the auxiliary engines; the fuel for all of it is counted, but "
        "not the cost of another generator"
    ]
