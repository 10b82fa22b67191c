"""Hold-up, flooding and pressure drop of an irrigated packing, as SI numbers without units."""

from typing import NamedTuple

from pyomo.environ import exp

from pccopt.plant.components import GRAVITY_M_PER_S2
from pccopt.plant.packing import VOID_FRACTION, Phase, dynamic_holdup, flooding_fraction
from pccopt.plant.si import Value
from pccopt.plant.smooth import positive

# The liquid that capillarity retains in a drained bed, as a share of its volume.
STATIC_HOLDUP = 0.005
# How sharply the pressure drop rises above the loading point.
_LOADING_FACTOR = 30.0
_LOADING_POWER = 10


class Hydraulics(NamedTuple):
    """Tsai's hold-up, Billet and Schultes' pressure drop, and the generalised chart's flooding."""

    area_m2_per_m3: Value
    drag_constant: Value
    packing_factor_per_m: Value
    holdup_factor: Value

    def holdup(self, liquid: Phase) -> Value:
        """The total liquid hold-up below the loading point, as a share of the bed's volume."""
        return STATIC_HOLDUP + self.holdup_factor * dynamic_holdup(liquid)

    def flooding(self, liquid: Phase, gas: Phase) -> Value:
        """The fraction of flooding: gas velocity over flooding velocity, at the same L/G ratio."""
        ratio = liquid.velocity / gas.velocity * (liquid.density / gas.density) ** 0.5
        # The fit to the chart is not monotonic outside its range, so clamp to 0.01 to 10.
        clamped = (1e-8 + ratio**4 / (1 + 1e-4 * ratio**4)) ** 0.25
        kept = liquid._replace(velocity=liquid.velocity * clamped / ratio)
        extrapolation = (ratio / clamped) ** (ratio**4 / (1 + ratio**4))
        return flooding_fraction(kept, gas, self.packing_factor_per_m) * extrapolation

    def dry_drop_Pa_per_m(self, gas: Phase) -> Value:
        reynolds = positive(6 * gas.velocity / (self.area_m2_per_m3 * gas.kinematic))
        drag = self.drag_constant * (64 / reynolds + 1.8 / reynolds**0.08)
        return drag * self.area_m2_per_m3 / VOID_FRACTION**3 * gas.density * gas.velocity**2 / 2

    def drop_Pa_per_m(self, liquid: Phase, gas: Phase) -> Value:
        """The pressure drop of the irrigated packing. It is valid up to flooding."""
        dynamic = dynamic_holdup(liquid)
        loaded = 1 + _LOADING_FACTOR * dynamic * self.flooding(liquid, gas) ** _LOADING_POWER
        froude = liquid.velocity**2 * self.area_m2_per_m3 / GRAVITY_M_PER_S2
        waves = exp(13300 / self.area_m2_per_m3**1.5 * froude**0.5)
        free = positive(1 - dynamic / VOID_FRACTION)
        return self.dry_drop_Pa_per_m(gas) * waves * loaded / free**1.5


# validation/calibrate.py fits all but the area, to runs with air and water.
KNOWN_PACKINGS = {
    "Mellapak 250Y": Hydraulics(250.0, 0.225, 171.0, 1.16),
    "MellapakPlus 252Y": Hydraulics(250.0, 0.159, 98.0, 0.94),
    "Raschig Super-Ring 0.7": Hydraulics(180.0, 0.321, 96.0, 0.80),
}
