"""The capture plant's extra fuel, when the boiler and the generators burn different fuels.

A plan trades CO2 stored against one amount of fuel. That is the equivalent fuel: as much of the
main engines' fuel as would emit the extra fuel's CO2. With the boiler's fuel, which is an input,
it gives the mass and the cost of each fuel exactly. With one fuel it is the extra fuel itself.
"""

from typing import Any, NamedTuple, TypeVar

from pccopt.arrays import Array

_Flow = TypeVar("_Flow", float, Array)


class Equivalents(NamedTuple):
    """The kg of equivalent fuel in a kg of the boiler's fuel, and in a kg of the generators'."""

    boiler: float
    generators: float


def equivalents(plant: Any) -> Equivalents:
    """Of the parameters of any plant with a tank."""
    main = plant.fuel_co2_kg_per_kg
    boiler, generators = (
        getattr(plant, f"{consumer}_fuel_co2_kg_per_kg", None) or main
        for consumer in ("boiler", "generator")
    )
    return Equivalents(boiler / main, generators / main)


def extra_fuel(plant: Any, equivalent_fuel: _Flow, boiler_fuel: _Flow) -> _Flow:
    """The mass that the boiler and the generators burn together, in the unit of the arguments."""
    boiler, generators = equivalents(plant)
    return equivalent_fuel / generators + (1 - boiler / generators) * boiler_fuel
