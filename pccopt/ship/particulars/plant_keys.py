"""The keys of a `vessel` scenario for a ship: those that follow from it, and a first plant."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pccopt.plant.vessel.parameters import Curve, VesselParameters
from pccopt.settings import merge
from pccopt.ship.limits import VesselLimits, VesselTracking
from pccopt.ship.particulars import exhaust
from pccopt.ship.particulars.auxiliaries import PHASE_AT_LOAD, at_load
from pccopt.ship.particulars.exhaust import REFERENCE_LOAD
from pccopt.ship.particulars.makers_tables import value_at
from pccopt.ship.particulars.performance import Performance
from pccopt.ship.particulars.ship import Ship

_INVENTORIES = ("rich_sump_t", "reboiler_t", "lean_tank_t")


def plant_keys(ship: Ship) -> dict[str, Any]:
    """Every key in which a ship's scenario differs from `vessel`, other than `ship` itself."""
    return merge(first_plant(ship), ship_keys(ship))


def ship_keys(ship: Ship) -> dict[str, Any]:
    """The keys that follow from the ship whatever the plant: engines, fuels and prices."""
    mains, generators, heat = ship.main_engines, ship.generators, ship.heat_supply
    engine, gas = exhaust.combined(mains), exhaust.composition(mains)
    burnt = [each.power_kW * float(each.fuel_kg_per_kWh(REFERENCE_LOAD)) for each in mains]
    generated = generators.capture_kg_per_kWh
    main_price = _price_usd_per_kg(ship, mains, burnt)
    other_prices = {
        "boiler_fuel_price_usd_per_kg": round(ship.fuel_price_usd_per_t(heat.fuel) / 1000, 10),
        "generator_fuel_price_usd_per_kg": _price_usd_per_kg(ship, generators.engines, generated),
    }
    is_one_fuel = len(ship.fuels) == 1
    generator_factors = [each.co2_kg_per_kg for each in generators.engines]
    return {
        "name": ship.name,
        "plant": {
            "total_engine_power_kW": engine.power_kW,
            "engine_fuel_g_per_kWh": engine.fuel_g_per_kWh,
            "exhaust_kg_per_kWh": engine.exhaust_kg_per_kWh,
            "exhaust_temperature_K": engine.exhaust_temperature_K,
            "exhaust_molar_mass_kg_per_kmol": round(gas.molar_mass_kg_per_kmol, 3),
            "exhaust_water_fraction": round(gas.fractions["H2O"], 5),
            "exhaust_heat_capacity_kJ_per_kg_K": round(gas.heat_capacity_kJ_per_kg_K, 4),
            "fuel_co2_kg_per_kg": engine.co2_kg_per_kg,
            "fuel_heating_value_kJ_per_kg": engine.heating_value_kJ_per_kg,
            "boiler_fuel_co2_kg_per_kg": heat.fuel.co2_kg_per_kg,
            "boiler_fuel_heating_value_kJ_per_kg": heat.fuel.heating_value_kJ_per_kg,
            "boiler_efficiency": heat.efficiency,
            "ship_heat_kW": round(heat.waste_heat_kW, 3),
            "generator_fuel_g_per_kWh": round(1000 * sum(generated), 6),
            "generator_fuel_co2_kg_per_kg": _mean(generator_factors, generated),
            "other_co2_kg_per_s": _other_co2(ship),
        },
        "economics": {
            "co2_price_usd_per_kg": ship.co2_price_usd_per_t / 1000,
            "disposal_usd_per_kg": ship.disposal_usd_per_t / 1000,
            "fuel_price_usd_per_kg": main_price,
            **{key: None if is_one_fuel else price for key, price in other_prices.items()},
            "credited_share": ship.regulations.credited_share,
            "surrendered_share": ship.regulations.surrendered_share,
        },
    }


def first_plant(ship: Ship) -> dict[str, Any]:
    """The plant of `vessel`, scaled to the ship's exhaust and CO2. It works, but is not optimal."""
    vessel, limits, own = VesselParameters(), VesselLimits(), ship_keys(ship)["plant"]
    ours, theirs = _flows(vessel.model_dump() | own), _flows(vessel.model_dump())
    gas, co2 = ours["gas"] / theirs["gas"], ours["co2"] / theirs["co2"]
    most_fuel = limits.boiler_fuel_kg_per_s[1]
    boiler_kW = most_fuel * vessel.boiler_efficiency * vessel.fuel_heating_value_kJ_per_kg
    # Hot exhaust raises more steam for the same CO2, which the stripper must pass.
    steam = max(co2, (ours["heat"] + co2 * boiler_kW) / (theirs["heat"] + boiler_kW))
    kJ_per_kg = own["boiler_efficiency"] * own["boiler_fuel_heating_value_kJ_per_kg"]
    fuel = co2 * boiler_kW / kJ_per_kg / most_fuel
    scales = {
        "absorber_diameter_m": gas**0.5,
        "stripper_diameter_m": steam**0.5,
        "blower_rated_kmol_per_s": gas,
        **dict.fromkeys(("exchanger_ua_kW_per_K", "reboiler_heat_loss_kW_per_K"), co2),
        **dict.fromkeys(_INVENTORIES, co2),
    }
    weights = np.divide(VesselTracking().input_weights, np.square([co2, fuel, 1, 1]))
    return {
        "repeat": True,
        "plant": {
            "blower_model": "pressure-drop",
            "thermal_model": "metal",
            **{key: _rounded(scale * getattr(vessel, key)) for key, scale in scales.items()},
        },
        "limits": {
            "solvent_flow_kg_per_s": tuple(_rounded(co2 * x) for x in limits.solvent_flow_kg_per_s),
            "boiler_fuel_kg_per_s": (0.0, _rounded(fuel * most_fuel)),
            "absorber_gas_kmol_per_s": _rounded(gas * limits.absorber_gas_kmol_per_s),
            "tank_t": _rounded(co2 * limits.tank_t),
        },
        "tracking": {"input_weights": tuple(map(_rounded, weights))},
    }


def _flows(plant: dict[str, Any]) -> dict[str, float]:
    """The gas in kmol/s, the CO2 in kg/s and the spare waste heat in kW, at the reference load."""
    fuel_g_per_kWh, kg_per_kWh, temperature_K = (
        float(value_at(plant[key], REFERENCE_LOAD))
        for key in ("engine_fuel_g_per_kWh", "exhaust_kg_per_kWh", "exhaust_temperature_K")
    )
    kWh_per_s = REFERENCE_LOAD * plant["total_engine_power_kW"] / 3600
    kW_per_K = kWh_per_s * kg_per_kWh * plant["exhaust_heat_capacity_kJ_per_kg_K"]
    heat_kW = kW_per_K * (temperature_K - plant["economiser_outlet_K"]) - plant["ship_heat_kW"]
    return {
        "gas": kWh_per_s * kg_per_kWh / plant["exhaust_molar_mass_kg_per_kmol"],
        "co2": kWh_per_s * fuel_g_per_kWh / 1000 * plant["fuel_co2_kg_per_kg"],
        "heat": max(heat_kW, 0.0),
    }


def _other_co2(ship: Ship) -> Curve:
    """The CO2 of the auxiliary engines and the boiler, in kg/s, against the main engines' load."""
    loads, generators, heat = np.array(list(PHASE_AT_LOAD)), ship.generators, ship.heat_supply
    co2 = heat.fuel.co2_kg_per_kg * at_load(heat.fuel_kg_per_s, loads)
    for engine, fuel in zip(generators.engines, generators.fuel_kg_per_s, strict=True):
        co2 += engine.co2_kg_per_kg * at_load(fuel, loads)
    return exhaust.as_points(loads, co2)


def _price_usd_per_kg(ship: Ship, engines: Sequence[Performance], burnt: list[float]) -> float:
    return _mean([ship.fuel_price_usd_per_t(each.fuel) / 1000 for each in engines], burnt)


def _mean(values: list[float], weights: list[float]) -> float:
    return round(float(np.average(values, weights=weights)), 10)


def _rounded(size: float) -> float:
    return float(f"{size:.3g}")
