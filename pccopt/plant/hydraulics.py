"""Hold-up and pressure drop of an irrigated packing, as bare numbers in SI."""

from typing import NamedTuple

from pyomo.environ import exp

from pccopt.plant.components import GRAVITY_M_PER_S2, Value, positive
from pccopt.plant.packing import VOID_FRACTION, Phase, flooding_fraction, running_holdup

# What capillarity keeps in a bed that has drained, as a share of its volume.
STATIC_HOLDUP = 0.005


class Hydraulics(NamedTuple):
    """Billet and Schultes' pressure drop, and flooding by the generalised pressure-drop chart."""

    area_m2_per_m3: Value
    drag_constant: Value
    packing_factor_per_m: Value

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
        swelling = self.swelling(liquid, gas)
        free = 1 - (STATIC_HOLDUP + running_holdup(liquid)) / VOID_FRACTION
        froude = liquid.velocity**2 * self.area_m2_per_m3 / GRAVITY_M_PER_S2
        waves = exp(13300 / self.area_m2_per_m3**1.5 * froude**0.5)
        return self.dry_drop_Pa_per_m(gas) * waves * swelling / positive(free) ** 1.5

    def swelling(self, liquid: Phase, gas: Phase) -> Value:
        return 1 + 1.2 * self.flooding(liquid, gas) ** 13
