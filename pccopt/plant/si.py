"""Short names for the plant's units of measure, and the type of a quantity."""

from typing import Any, TypeAlias

from pyomo.environ import units

# A number or a Pyomo expression: the correlations take either.
Value: TypeAlias = Any

K, KG, KJ, KMOL, KPA, M, S = (
    units.K, units.kg, units.kJ, units.kmol, units.kPa, units.m, units.s,
)  # fmt: skip
KW = KJ / S
ONE = units.dimensionless
KMOL_PER_M3 = KMOL / M**3
M3_PER_S = M**3 / S
