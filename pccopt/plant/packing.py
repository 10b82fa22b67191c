"""Wetted area, film coefficients and flooding of a packed bed, as bare numbers in SI."""

import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

from pyomo.environ import exp, log

from pccopt.errors import RangeWarning
from pccopt.plant.components import GRAVITY_M_PER_S2 as G
from pccopt.plant.components import Value

SURFACE_TENSION_N_PER_M = 0.06
CRITICAL_SURFACE_TENSION_N_PER_M = 0.075
ONDA_LIQUID_CONSTANT = 0.0051
ONDA_GAS_CONSTANT = 5.23


class Phase(NamedTuple):
    velocity: Value
    density: Value
    viscosity: Value


@dataclass(frozen=True)
class RandomPacking:
    """Onda's correlations, which the paper names. They were fitted to rings and saddles."""

    area: Value
    size: Value
    liquid_constant: Value
    gas_constant: Value

    def wetted_area(self, liquid: Phase) -> Value:
        mass_flux = liquid.density * liquid.velocity
        reynolds = mass_flux / (self.area * liquid.viscosity)
        froude = self.area * liquid.velocity**2 / G
        weber = mass_flux * liquid.velocity / (self.area * SURFACE_TENSION_N_PER_M)
        wetting = 1.45 * (CRITICAL_SURFACE_TENSION_N_PER_M / SURFACE_TENSION_N_PER_M) ** 0.75
        return self.area * (1 - exp(-wetting * reynolds**0.1 * froude**-0.05 * weber**0.2))

    def liquid_coefficient(self, liquid: Phase, wetted_area: Value, diffusivity: Value) -> Value:
        kinematic = liquid.viscosity / liquid.density
        return (
            self.liquid_constant
            * (kinematic * G) ** (1 / 3)
            * (liquid.velocity / (wetted_area * kinematic)) ** (2 / 3)
            * (kinematic / diffusivity) ** -0.5
            * (self.area * self.size) ** 0.4
        )

    def gas_group(self, gas: Phase) -> Value:
        """The gas-film coefficient over the diffusivity to the power 2/3."""
        kinematic = gas.viscosity / gas.density
        reynolds = gas.velocity / (self.area * kinematic)
        return self.gas_constant * reynolds**0.7 * kinematic ** (1 / 3) / (self.area * self.size**2)


@dataclass(frozen=True)
class StructuredPacking(RandomPacking):
    """Corrugated metal sheets at 45 degrees, of about 125 to 500 m2/m3.

    The two constants scale the film coefficients in proportion to their nominal values.
    """

    def wetted_area(self, liquid: Phase) -> Value:
        """Tsai's correlation, with the wetted perimeter taken as the specific area."""
        flow_per_perimeter = liquid.velocity / self.area
        group = liquid.density / SURFACE_TENSION_N_PER_M * G ** (1 / 3)
        return self.area * 1.34 * (group * flow_per_perimeter ** (4 / 3)) ** 0.116

    def liquid_coefficient(self, liquid: Phase, wetted_area: Value, diffusivity: Value) -> Value:
        """Penetration into a laminar film that mixes at each corrugation (Billet and Schultes)."""
        holdup = (12 * liquid.viscosity / liquid.density * liquid.velocity * self.area**2 / G) ** (
            1 / 3
        )
        renewal_per_s = liquid.velocity / (holdup * self._channel_m)
        scale = self.liquid_constant / ONDA_LIQUID_CONSTANT
        return scale * 2 * (diffusivity * renewal_per_s / math.pi) ** 0.5

    def gas_group(self, gas: Phase) -> Value:
        """The wetted-wall law of Rocha, Bravo and Fair: Sh = 0.054 Re^0.8 Sc^(1/3)."""
        kinematic = gas.viscosity / gas.density
        reynolds = gas.velocity * math.sqrt(2) * self._channel_m / kinematic
        scale = self.gas_constant / ONDA_GAS_CONSTANT
        return scale * 0.054 * reynolds**0.8 * kinematic ** (1 / 3) / self._channel_m

    @property
    def _channel_m(self) -> Value:
        return 4 / self.area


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
            f"the gas in the {column} reaches {fraction:.0%} of the flooding velocity; the model "
            "knows no flooding, and a real column would need a larger diameter",
            RangeWarning,
            stacklevel=3,
        )
