"""What a scenario assumes where its keys are silent, or do not suit each other."""

from collections.abc import Iterator

from pccopt.plant.chemistry import CHEMISTRIES
from pccopt.plant.vessel.parameters import CURVES
from pccopt.ship.dependent_keys import (
    BLOWER,
    CO2_FACTOR,
    DEFAULT_PLANT,
    EXCHANGER,
    FUEL_CURVE,
    HEATING_VALUE,
    RESIZED,
    default_consumption,
)
from pccopt.ship.particulars.ship import ship_of
from pccopt.ship.scenario import Scenario, VesselScenario
from pccopt.ship.ship_in_scenario import differences

# The pilot runs at a nominal 30 wt% MEA lie this far to either side.
_STRENGTH_MARGIN = 0.031


def scenario_notes(scenario: Scenario) -> list[str]:
    """List what a reader of the scenario's results should know.

    Args:
        scenario: Any. The bundled ones need no note.

    Returns:
        A sentence or two for each assumption.
    """
    if not isinstance(scenario, VesselScenario):
        return []
    about_engines = _ship_notes if scenario.ship else _fuel_notes
    parts = (about_engines, _curve_notes, _size_notes, strength_notes)
    return [note for part in parts for note in part(scenario)]


def strength_notes(scenario: Scenario) -> Iterator[str]:
    """A note if the solvent's strength is not one that its chemistry was fitted to."""
    if not isinstance(scenario, VesselScenario):
        return
    name, fraction = scenario.plant.chemistry, scenario.plant.amine_mass_fraction
    lowest, highest = CHEMISTRIES[name].mass_fraction_range
    if not lowest - _STRENGTH_MARGIN <= fraction <= highest + _STRENGTH_MARGIN:
        advice = ' chemistry = "wide-range" covers 15 to 45 wt%.' * (name != "wide-range")
        yield (
            f"The {name} chemistry was not fitted at plant.amine_mass_fraction = {fraction:g}."
            + advice
        )


def _ship_notes(scenario: VesselScenario) -> Iterator[str]:
    for group, key, value, ships_value in differences(scenario):
        if isinstance(value, float) and isinstance(ships_value, float):
            yield f"{group}.{key} = {value:g} is used in place of the ship's {ships_value:g}."
        else:
            yield f"{group}.{key} is used in place of what the ship's file gives."
    ship = ship_of(scenario)
    yield from ship.prices.notes(ship.fuels)


def _fuel_notes(scenario: VesselScenario) -> Iterator[str]:
    plant, oil = scenario.plant, "heavy fuel oil's"
    fuel = f"a fuel of {plant.fuel_heating_value_kJ_per_kg:g} kJ/kg"
    if plant.is_default(HEATING_VALUE):
        if not plant.is_default(CO2_FACTOR):
            yield f"plant.{CO2_FACTOR} is another fuel's, but plant.{HEATING_VALUE} is {oil}."
    else:
        factor = DEFAULT_PLANT.fuel_heating_value_kJ_per_kg / plant.fuel_heating_value_kJ_per_kg
        for key, following in default_consumption(plant).items():
            if getattr(plant, key) == following:
                yield (
                    f"plant.{key} is taken as {factor:.3f} times {oil}, for the same efficiency "
                    f"on {fuel}."
                )
            elif plant.is_default(key):
                yield f"plant.{key} is {oil}, though it is for {fuel}."
        if plant.is_default(CO2_FACTOR):
            yield f"plant.{CO2_FACTOR} is {oil}, though it is for {fuel}."
        if plant.is_default("exhaust_water_fraction"):
            yield f"plant.exhaust_water_fraction is {oil}, though it is for {fuel}."
    if any(HEATING_VALUE in change.plant for change in scenario.changes):
        yield (
            f"A change of {HEATING_VALUE} during the voyage acts on the boiler alone: "
            f"plant.{FUEL_CURVE} stays as it is."
        )


def _curve_notes(scenario: VesselScenario) -> Iterator[str]:
    starting_at: dict[float, list[str]] = {}
    for key in CURVES:
        if (curve := getattr(scenario.plant, key)) and curve[0][0] > 0:
            starting_at.setdefault(curve[0][0], []).append(f"plant.{key}")
    for load, keys in starting_at.items():
        share = f"{100 * load:g} %"
        yield f"Under {share} load, the value at {share} is assumed for {', '.join(keys)}."


def _size_notes(scenario: VesselScenario) -> Iterator[str]:
    plant, limits = scenario.plant, scenario.limits
    # A ship's exchanger is sized by its cost, so it has no usual proportion.
    for rating in (BLOWER,) if scenario.ship else (BLOWER, EXCHANGER):
        size, usual = getattr(plant, rating.key), rating.in_proportion(limits)
        stated = f"plant.{rating.key} = {size:g}"
        if usual > RESIZED * size:
            yield (
                f"The {rating.label} is small for limits.{rating.limit_key}: it has {stated}, and "
                f"{usual:g} would be in proportion."
            )
        elif size == usual and not (scenario.ship or plant.is_default(rating.key)):
            yield f"The {rating.label} is in proportion to limits.{rating.limit_key}: {stated}."
