"""Hold-up, flooding and pressure drop of an irrigated packing, as bare numbers in SI."""

from typing import NamedTuple

from pyomo.environ import exp

from pccopt.plant.components import GRAVITY_M_PER_S2, Value, positive
from pccopt.plant.packing import VOID_FRACTION, Phase, flooding_fraction, running_holdup

# What capillarity keeps in a bed that has drained, as a share of its volume.
STATIC_HOLDUP = 0.005
# How sharply the pressure drop rises as the gas begins to hold the liquid up.
_LOADING_FACTOR, _LOADING_POWER = 30.0, 10


class Hydraulics(NamedTuple):
    """Tsai's hold-up, Billet and Schultes' pressure drop, and the generalised chart's flooding."""

    area_m2_per_m3: Value
    drag_constant: Value
    packing_factor_per_m: Value
    holdup_factor: Value

    def holdup(self, liquid: Phase) -> Value:
        """Below the loading point, as a share of the bed's volume."""
        return STATIC_HOLDUP + self.holdup_factor * running_holdup(liquid)

    def flooding(self, liquid: Phase, gas: Phase) -> Value:
        """The gas velocity over that at which the bed floods, at the same ratio of the flows."""
        ratio = liquid.velocity / gas.velocity * (liquid.density / gas.density) ** 0.5
        # The chart's fit turns back outside its range, so the ratio is kept within 0.01 to 10.
        within = (1e-8 + ratio**4 / (1 + 1e-4 * ratio**4)) ** 0.25
        kept = liquid._replace(velocity=liquid.velocity * within / ratio)
        slower = (ratio / within) ** (ratio**4 / (1 + ratio**4))
        return flooding_fraction(kept, gas, self.packing_factor_per_m) * slower

    def dry_drop_Pa_per_m(self, gas: Phase) -> Value:
        reynolds = positive(6 * gas.velocity / (self.area_m2_per_m3 * gas.kinematic))
        drag = self.drag_constant * (64 / reynolds + 1.8 / reynolds**0.08)
        return drag * self.area_m2_per_m3 / VOID_FRACTION**3 * gas.density * gas.velocity**2 / 2

    def drop_Pa_per_m(self, liquid: Phase, gas: Phase) -> Value:
        """Valid up to flooding."""
        running = running_holdup(liquid)
        loaded = 1 + _LOADING_FACTOR * running * self.flooding(liquid, gas) ** _LOADING_POWER
        froude = liquid.velocity**2 * self.area_m2_per_m3 / GRAVITY_M_PER_S2
        waves = exp(13300 / self.area_m2_per_m3**1.5 * froude**0.5)
        free = positive(1 - running / VOID_FRACTION)
        return self.dry_drop_Pa_per_m(gas) * waves * loaded / free**1.5


# validation/calibrate.py fits all but the area, to runs with air and water.
KNOWN_PACKINGS = {
    "Mellapak 250Y": Hydraulics(250.0, 0.225, 171.0, 1.16),
    "MellapakPlus 252Y": Hydraulics(250.0, 0.159, 98.0, 0.94),
    "Raschig Super-Ring 0.7": Hydraulics(180.0, 0.321, 96.0, 0.80),
}
