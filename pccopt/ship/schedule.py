"""The values that a scenario gives to the ledger's parameters, sample by sample."""

from collections.abc import Sequence

import numpy as np

from pccopt.arrays import Array
from pccopt.plant.engines import co2_per_fuel
from pccopt.plant.flowsheet import INPUTS
from pccopt.plant.ledger import Ledger
from pccopt.plant.vessel.parameters import VesselParameters
from pccopt.ship.scenario import Period

_FREEZING_K = 273.15


def _ship_values(period: Period) -> dict[str, float]:
    _, plant, economics, limits = period
    return {
        **{
            f"input_price.{n}": v
            for n, v in zip(INPUTS, economics.input_prices(plant), strict=True)
        },
        **{f"input_fuel.{n}": v for n, v in zip(INPUTS, economics.input_fuel(plant), strict=True)},
        "co2_price": economics.co2_price_usd_per_kg,
        "free_co2": economics.free_co2_kg_per_s,
        "co2_per_fuel": co2_per_fuel(plant.fuel_carbon_fraction),
        "least_fuel": limits.fuel_flow_kg_per_s[0],
    }


def _vessel_values(period: Period) -> dict[str, float]:
    _, plant, economics, limits = period
    return {
        "co2_price": economics.co2_price_usd_per_kg * economics.priced_share,
        "storing_price": economics.solvent_usd_per_kg + economics.disposal_usd_per_kg,
        "co2_per_fuel": plant.fuel_co2_kg_per_kg,
        "least_fuel": limits.boiler_fuel_kg_per_s[0],
        "most_flooding": limits.flooding,
        "most_gas": limits.absorber_gas_kmol_per_s,
        "tank_size": limits.tank_t,
        "flooding_penalty": limits.flooding_penalty_usd_per_s,
        "gas_penalty": limits.gas_penalty_usd_per_kmol,
        "tank_penalty": limits.tank_penalty_usd_per_t_s,
    }


def _values(period: Period) -> dict[str, float]:
    _, plant, economics, limits = period
    coldest_K, hottest_K = limits.reboiler_temperature_K
    return {
        **(_vessel_values if isinstance(plant, VesselParameters) else _ship_values)(period),
        "fuel_price": economics.fuel_price_usd_per_kg,
        "capture_target": limits.capture_target,
        "capture_penalty": limits.capture_penalty_usd_per_kg * (limits.capture_target > 0),
        "hottest": hottest_K,
        "coldest": coldest_K,
        "heat_penalty": limits.temperature_penalty_usd_per_K_s,
        "cold_penalty": limits.temperature_penalty_usd_per_K_s * (coldest_K > _FREEZING_K),
    }


def schedule_of(periods: Sequence[Period], rounding: float = 0.0) -> dict[str, Array]:
    """A column for each parameter of the ledger, with a row for each of these periods."""
    distinct = {id(period): period for period in periods}
    places = {key: place for place, key in enumerate(distinct)}
    rows = [_values(period) | {"rounding": rounding} for period in distinct.values()]
    table = np.array([list(row.values()) for row in rows])[[places[id(each)] for each in periods]]
    return {f"ledger.{name}": column for name, column in zip(rows[0], table.T, strict=True)}


def tracking_schedule(ledger: Ledger, weights: Sequence[float], targets: Array) -> dict[str, Array]:
    """`targets` has a row for each sample, and a column for each quantity that is tracked."""
    schedule = {}
    for name, weight, target in zip(ledger.tracked, weights, targets.T, strict=True):
        schedule[f"ledger.weight.{name}"] = np.full(len(target), weight)
        schedule[f"ledger.set_point.{name}"] = target
    return schedule
