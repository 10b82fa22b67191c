"""The main engines' exhaust as one stream: flows add, temperatures mix, and atoms balance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.plant.vessel.parameters import Curve
from pccopt.ship.fuels import CO2_KG_PER_KMOL
from pccopt.ship.particulars.assumptions import Assumption
from pccopt.ship.particulars.makers_tables import value_at
from pccopt.ship.particulars.performance import Performance

# The plant has one composition for every load. It is that at this load.
REFERENCE_LOAD = 0.75
_MOST_KNOTS = 200
_KG_PER_KMOL = {"N2": 28.16, "O2": 31.998, "CO2": CO2_KG_PER_KMOL, "H2O": 18.015, "CH4": 16.043}
# Of ideal gases at 500 K, from the JANAF tables. N2 stands for nitrogen with the air's argon.
_KJ_PER_KMOL_K = {"N2": 29.5, "O2": 31.1, "CO2": 44.6, "H2O": 35.2, "CH4": 46.3}
# ISO 3046 ambient: 25 °C, 100 kPa and 30 % relative humidity.
_AIR = {"N2": 0.783, "O2": 0.2075, "H2O": 0.0095}
_HYDROGEN_KG_PER_KMOL = 2.016


class Composition(NamedTuple):
    """Mole fractions on a wet basis, and the properties that follow from them."""

    fractions: dict[str, float]
    molar_mass_kg_per_kmol: float
    heat_capacity_kJ_per_kg_K: float


class MainEngines(NamedTuple):
    """All the main engines as one, each at the same load. The curves run from load 0 to 1.

    With several fuels, the factor and the heating value are means at `REFERENCE_LOAD`, and the
    fuel curve is that which gives the engines' own CO2 with that factor.
    """

    power_kW: float
    fuel_g_per_kWh: Curve
    exhaust_kg_per_kWh: Curve
    exhaust_temperature_K: Curve
    co2_kg_per_kg: float
    heating_value_kJ_per_kg: float


def exhaust_kmol_per_h(engine: Performance, load: float) -> dict[str, float]:
    """Each gas from complete combustion. The air is the exhaust less the fuel.

    Sulphur and ash, under 4 % of the fuel's mass, are counted with the nitrogen.
    """
    fuel, power_kW = engine.fuel, engine.power_kW * load
    supplied_kg = power_kW * float(engine.fuel_kg_per_kWh(load))
    air_kg = power_kW * float(value_at(engine.exhaust_kg_per_kWh, load)) - supplied_kg
    air_kmol = air_kg / sum(share * _KG_PER_KMOL[gas] for gas, share in _AIR.items())
    burnt_kg = (1 - engine.slip_share) * supplied_kg
    co2 = burnt_kg * fuel.co2_kg_per_kg / CO2_KG_PER_KMOL
    water = burnt_kg * fuel.hydrogen_fraction / _HYDROGEN_KG_PER_KMOL
    oxygen_used = co2 + water / 2 - burnt_kg * fuel.oxygen_fraction / _KG_PER_KMOL["O2"]
    rest = 1 - fuel.carbon_fraction - fuel.hydrogen_fraction - fuel.oxygen_fraction
    return {
        "N2": _AIR["N2"] * air_kmol + rest * burnt_kg / _KG_PER_KMOL["N2"],
        "O2": _AIR["O2"] * air_kmol - oxygen_used,
        "CO2": co2,
        "H2O": _AIR["H2O"] * air_kmol + water,
        "CH4": (supplied_kg - burnt_kg) / _KG_PER_KMOL["CH4"],
    }


def composition(engines: Sequence[Performance], load: float = REFERENCE_LOAD) -> Composition:
    """The mixed exhaust of these engines, at a load above 0."""
    flows = [exhaust_kmol_per_h(engine, load) for engine in engines]
    total = sum(sum(each.values()) for each in flows)
    fractions = {gas: sum(each[gas] for each in flows) / total for gas in _KG_PER_KMOL}
    molar_mass, molar_heat = (
        sum(share * per_kmol[gas] for gas, share in fractions.items())
        for per_kmol in (_KG_PER_KMOL, _KJ_PER_KMOL_K)
    )
    return Composition(fractions, molar_mass, molar_heat / molar_mass)


def composition_assumption(engines: Sequence[Performance]) -> Assumption:
    gases = composition(engines).fractions
    value = f"{gases['CO2']:.1%} CO2 and {gases['H2O']:.1%} water at {REFERENCE_LOAD:.0%} load"
    why = "complete combustion in ISO ambient air; the water is the same at every load"
    return Assumption("Exhaust composition", value, why, True)


def check_air(engine: Performance) -> None:
    """Raise `InputError` if the exhaust flow leaves too little air to burn the fuel."""
    for load in (0.25, 0.5, REFERENCE_LOAD, 1.0):
        if exhaust_kmol_per_h(engine, load)["O2"] < 0:
            raise InputError(
                f"an exhaust of {value_at(engine.exhaust_kg_per_kWh, load):.3g} kg/kWh at a load "
                f"of {load:g} holds too little air to burn the fuel; check its unit, and "
                "fuel_g_per_kWh"
            )


def _knots(*curves: Curve) -> Array:
    loads = sorted({0.0, 1.0, *(load for curve in curves for load, _ in curve if load < 1)})
    return np.array(loads) if len(loads) <= _MOST_KNOTS else np.linspace(0, 1, 101)


def as_points(loads: Array, values: Array) -> Curve:
    """A curve with its values rounded to eight figures, to be read in a file."""
    return tuple(
        (load, float(f"{value:.8g}"))
        for load, value in zip(loads.tolist(), values.tolist(), strict=True)
    )


def combined(engines: Sequence[Performance]) -> MainEngines:
    """Join the main engines. Their exhausts are taken to have the same heat capacity."""
    powers_kW = np.array([engine.power_kW for engine in engines])
    shares = powers_kW / powers_kW.sum()
    factors = np.array([engine.co2_kg_per_kg for engine in engines])
    heating_values = [engine.fuel.heating_value_kJ_per_kg for engine in engines]
    burnt = shares * [engine.fuel_kg_per_kWh(REFERENCE_LOAD) for engine in engines]
    factor = round(float(np.average(factors, weights=burnt)), 8)

    def at(loads: Array, curves: list[Curve]) -> Array:
        return np.array([value_at(curve, loads) for curve in curves])

    fuels = [engine.fuel_g_per_kWh for engine in engines]
    flows = [engine.exhaust_kg_per_kWh for engine in engines]
    temperatures = [engine.exhaust_temperature_K for engine in engines]
    fuel_loads, flow_loads = _knots(*fuels), _knots(*flows)
    mixed_loads = _knots(*temperatures, *(flows if engines[1:] else ()))
    weights = shares[:, None] * at(mixed_loads, flows)
    return MainEngines(
        float(powers_kW.sum()),
        as_points(fuel_loads, (shares * factors / factor) @ at(fuel_loads, fuels)),
        as_points(flow_loads, shares @ at(flow_loads, flows)),
        as_points(mixed_loads, np.average(at(mixed_loads, temperatures), 0, weights)),
        factor,
        round(float(np.average(heating_values, weights=burnt)), 3),
    )
