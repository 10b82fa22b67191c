"""The uncertain assumptions, each with its range and the source of that range."""

from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.plant.vessel.parameters import VesselParameters
from pccopt.ship.particulars.finance import Finance

EXHAUST_K = 15.0
EMSA_DISPOSAL_EUR_PER_T = (54.0, 117.0)
_ASSUMED = "assumed"


class Range(NamedTuple):
    """An assumption's low, nominal and high values. `form` shows one, after it is times `scale`."""

    label: str
    low: float
    nominal: float
    high: float
    form: str
    source: str = _ASSUMED
    scale: float = 1.0

    def at(self, position: float | Array) -> Array:
        """The value at a position from -1, the low end, through 0, the nominal, to 1."""
        return np.asarray(np.interp(position, (-1, 0, 1), (self.low, self.nominal, self.high)))

    def text(self, value: float) -> str:
        return self.form.format(self.scale * value).replace("-", "−")


def ranges(
    plant: VesselParameters, finance: Finance, disposal_usd_per_t: float
) -> dict[str, Range]:
    """By key. Each lies around the ship's own value. Those shown with a sign are changes."""
    least_usd, most_usd = (finance.usd_per_eur * each for each in EMSA_DISPOSAL_EUR_PER_T)
    spread_usd = abs(disposal_usd_per_t) / 2
    work, days = plant.liquefaction_kWh_per_t, finance.operating_days
    rate, years = finance.discount_rate, finance.lifetime_years
    marine, maintenance = finance.marine_factor, finance.maintenance_share
    return {
        "exhaust_temperature": Range("Exhaust temperature", -EXHAUST_K, 0, EXHAUST_K, "{:+g} K"),
        "absorption": Range("Absorber's wetted area", -0.2, 0, 0.2, "{:+g} %", scale=100),
        "liquefaction": Range(
            "Liquefaction work",
            work * 2 / 3,
            work,
            min(work * 4 / 3, plant.range_of("liquefaction_kWh_per_t")[1]),
            "{:.0f} kWh/t",
            "assumed; 90 to 110 kWh/t are reported on land",
        ),
        "equipment_cost": Range(
            "Equipment cost",
            -0.3,
            0,
            0.5,
            "{:+g} %",
            "the accuracy of an AACE class 4 estimate (from memory, unverified)",
            scale=100,
        ),
        "marine_factor": Range("Marine factor", 0.8 * marine, marine, marine * 4 / 3, "{:.3g}"),
        "discount_rate": Range(
            "Discount rate", max(rate - 0.03, 0), rate, rate + 0.03, "{:.3g} %", scale=100
        ),
        "lifetime_years": Range(
            "Lifetime", max(round(years / 2), 1), years, round(1.25 * years), "{:g} years"
        ),
        "maintenance_share": Range(
            "Maintenance",
            maintenance * 2 / 3,
            maintenance,
            maintenance * 5 / 3,
            "{:.3g} %",
            scale=100,
        ),
        "fuel_price": Range("Fuel price", -0.3, 0, 0.3, "{:+g} %", scale=100),
        "disposal": Range(
            "CO₂ disposal",
            min(disposal_usd_per_t - spread_usd, least_usd),
            disposal_usd_per_t,
            max(disposal_usd_per_t + spread_usd, most_usd),
            f"{{:.0f}} {finance.symbol}/t",
            "assumed ±50 %, widened to include the {:g} to {:g} €/t that EMSA's 2026 study is "
            "reported to use".format(*EMSA_DISPOSAL_EUR_PER_T),
            scale=finance.money(1.0),
        ),
        "operating_days": Range(
            "Operating days",
            max(round(0.8 * days), 1),
            days,
            max(min(round(1.1 * days), 365), days),
            "{:g} days",
        ),
    }
