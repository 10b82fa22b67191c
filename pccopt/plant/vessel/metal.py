"""The steel of the equipment: how much a column's shell has, and the heat that steel holds."""

from pccopt.plant.si import KG, KJ, K, Value

# Austenitic stainless steel.
STEEL_KG_PER_M3 = 7900.0
STEEL_HEAT_CAPACITY = 0.5 * KJ / (KG * K)

# Rules of thumb for a shell. They are assumptions.
FITTINGS_FACTOR = 1.15  # nozzles, stiffeners and supports, on a shell's mass
_ALLOWED_STRESS_KPA = 115e3
_PRESSURE_MARGIN = 1.25
_LEAST_WALL_M = 0.004
_WALL_M_PER_M_DIAMETER = 0.002


def shell_kg_per_m2(diameter_m: Value, pressure_kPa: Value) -> Value:
    """The mass of a column's shell for each m2 of its surface, with its fittings."""
    hoop_m = _PRESSURE_MARGIN * pressure_kPa * diameter_m / (2 * _ALLOWED_STRESS_KPA)
    wall_m = _LEAST_WALL_M + _WALL_M_PER_M_DIAMETER * diameter_m + hoop_m
    return FITTINGS_FACTOR * STEEL_KG_PER_M3 * wall_m
