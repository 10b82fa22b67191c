"""Wetted area, film coefficients and flooding of a packed bed, as SI numbers without units."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

from pyomo.environ import exp, log

from pccopt.errors import RangeWarning
from pccopt.plant.components import GRAVITY_M_PER_S2 as G
from pccopt.plant.si import Value
from pccopt.plant.smooth import positive

SURFACE_TENSION_N_PER_M = 0.06
CRITICAL_SURFACE_TENSION_N_PER_M = 0.075
ONDA_LIQUID_CONSTANT = 0.0051
ONDA_GAS_CONSTANT = 5.23
VOID_FRACTION = 0.97
_HOLDUP_POWER = 0.6471


class Phase(NamedTuple):
    velocity: Value
    density: Value
    viscosity: Value

    @property
    def kinematic(self) -> Value:
        return positive(self.viscosity / self.density)


def dynamic_holdup(liquid: Phase) -> Value:
    """Tsai's dynamic hold-up of structured packing below the loading point, per bed volume."""
    return 11.4474 * (3.185966 * liquid.velocity * liquid.kinematic ** (1 / 3)) ** _HOLDUP_POWER


def draining_velocity(holdup: Value, density: Value, viscosity: Value) -> Value:
    """The superficial liquid velocity at a given dynamic hold-up: the inverse of the above."""
    return (holdup / dynamic_holdup(Phase(1, density, viscosity))) ** (1 / _HOLDUP_POWER)


@dataclass(frozen=True)
class RandomPacking:
    """Onda's correlations, which the paper names. They were fitted to rings and saddles."""

    area: Value
    size: Value
    liquid_constant: Value
    gas_constant: Value

    def wetted_area(self, liquid: Phase) -> Value:
        mass_flux = liquid.density * liquid.velocity
        reynolds = positive(mass_flux / (self.area * liquid.viscosity))
        froude = self.area * liquid.velocity**2 / G
        weber = mass_flux * liquid.velocity / (self.area * SURFACE_TENSION_N_PER_M)
        wetting = 1.45 * (CRITICAL_SURFACE_TENSION_N_PER_M / SURFACE_TENSION_N_PER_M) ** 0.75
        return self.area * positive(1 - exp(-wetting * reynolds**0.1 * froude**-0.05 * weber**0.2))

    def liquid_coefficient(self, liquid: Phase, wetted_area: Value, diffusivity: Value) -> Value:
        reynolds = positive(liquid.velocity / (wetted_area * liquid.kinematic))
        schmidt = positive(liquid.kinematic / diffusivity)
        return (
            self.liquid_constant
            * (liquid.kinematic * G) ** (1 / 3)
            * reynolds ** (2 / 3)
            * schmidt**-0.5
            * (self.area * self.size) ** 0.4
        )

    def gas_group(self, gas: Phase) -> Value:
        """The gas-film coefficient over the diffusivity to the power 2/3."""
        reynolds = positive(gas.velocity / (self.area * gas.kinematic))
        return (
            self.gas_constant
            * reynolds**0.7
            * gas.kinematic ** (1 / 3)
            / (self.area * self.size**2)
        )


@dataclass(frozen=True)
class StructuredPacking(RandomPacking):
    """Corrugated metal sheets: Tsai's area and hold-up, Billet and Schultes' film coefficients.

    The constants are those that IDAES 2.13 quotes from Chinen et al. (2018), for 250 m2/m3.
    Onda's two constants scale the film coefficients in proportion to their nominal values.
    """

    def wetted_area(self, liquid: Phase) -> Value:
        flow_per_perimeter = liquid.velocity * VOID_FRACTION / self.area
        group = liquid.density / SURFACE_TENSION_N_PER_M * G ** (1 / 3)
        return self.area * 1.43914 * (group * flow_per_perimeter ** (4 / 3)) ** 0.12

    def liquid_coefficient(self, liquid: Phase, wetted_area: Value, diffusivity: Value) -> Value:
        holdup = dynamic_holdup(liquid)
        renewal_per_s = positive(liquid.velocity / (holdup * self._hydraulic_diameter_m))
        scale = self.liquid_constant / ONDA_LIQUID_CONSTANT
        return scale * 0.5 * 12 ** (1 / 6) * (diffusivity * renewal_per_s) ** 0.5

    def gas_group(self, gas: Phase) -> Value:
        """The liquid's few per cent of the void are neglected here."""
        reynolds = positive(gas.velocity / (self.area * gas.kinematic))
        geometry = (self.area / (VOID_FRACTION * self._hydraulic_diameter_m)) ** 0.5
        scale = self.gas_constant / ONDA_GAS_CONSTANT
        return scale * 0.357 * geometry * reynolds**0.75 * gas.kinematic ** (1 / 3)

    @property
    def _hydraulic_diameter_m(self) -> Value:
        return 4 * VOID_FRACTION / self.area


PACKINGS = {"random": RandomPacking, "structured": StructuredPacking}


def flooding_fraction(liquid: Phase, gas: Phase, packing_factor_per_m: Value) -> Value:
    """Gas velocity over that at flooding, from a fit to the generalised pressure-drop chart.

    The chart covers flow parameters of 0.01 to 10 and is good to about 20 %.
    """
    flow_parameter = liquid.velocity / gas.velocity * (liquid.density / gas.density) ** 0.5
    x = log(flow_parameter)
    capacity = exp(-3.7121 - 1.0371 * x - 0.1501 * x**2 - 0.007544 * x**3)
    viscous = (liquid.viscosity / 1e-3) ** 0.2
    load = gas.velocity**2 * packing_factor_per_m / G * gas.density / liquid.density * viscous
    return (load / capacity) ** 0.5


def warn_of_flooding(column: str, fraction: float) -> None:
    if fraction > 1:
        warnings.warn(
            f"the gas in the {column} reaches {fraction:.0%} of the flooding velocity; flooding "
            "is not modelled, and a real column would need a larger diameter",
            RangeWarning,
            stacklevel=3,
        )
