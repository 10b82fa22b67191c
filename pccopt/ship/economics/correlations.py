"""Purchased costs of process equipment on land, from textbook correlations."""

from typing import NamedTuple

FT_PER_M = 1 / 0.3048
BTU_PER_H_PER_KW = 3412.142
HP_PER_KW = 1 / 0.7457

# The yearly mean of the Chemical Engineering Plant Cost Index, in the years of the sources.
CEPCI = {1996: 381.7, 2010: 550.8, 2013: 567.3}

# The order of the norm that rounds the kink at each end of a correlation's range.
_SMOOTHING_ORDER = 8

_PERRY = "Perry (1997), Table 9-50"
_SEIDER = "Seider et al. (2016), Section 16.5"
_SEIDER_TABLE = "Seider et al. (2016), Table 16.32"
_TOWLER = "Towler and Sinnott (2010), Table 7.2"


def _smooth_max(first: float, second: float) -> float:
    return float((first**_SMOOTHING_ORDER + second**_SMOOTHING_ORDER) ** (1 / _SMOOTHING_ORDER))


class Correlation(NamedTuple):
    """The cost `fixed_usd + factor_usd * S**exponent`, in dollars of `year`, for a size S.

    Above `valid` the size is shared among parallel units. Their number is not rounded, so that
    the cost is smooth. Below `valid` the formula is extrapolated, unless `is_pro_rata`.

    Attributes:
        unit: The source's unit of S, which is also that of `valid`.
        per_si_unit: How many of those make the SI unit that callers give: m, kg, kW or L/s.
        is_pro_rata: Below `valid`, charge a share of the smallest unit, so no size costs nothing.
    """

    name: str
    reference: str
    year: int
    fixed_usd: float
    factor_usd: float
    exponent: float
    unit: str
    valid: tuple[float, float] | None = None
    per_si_unit: float = 1.0
    is_pro_rata: bool = False

    def purchased_usd(self, size: float, cost_index: float) -> float:
        """The cost of all parallel units, for a size in SI units, escalated to `cost_index`."""
        total = each = size * self.per_si_unit
        count = 1.0
        if self.valid:
            count = _smooth_max(1.0, total / self.valid[1])
            each = total / count
            if self.is_pro_rata:
                each = _smooth_max(each, self.valid[0])
                count = total / each
        each_usd = self.fixed_usd + self.factor_usd * float(each**self.exponent)
        return count * each_usd * cost_index / CEPCI[self.year]

    def citation(self, size: float) -> str:
        """The source, and what was done about a size outside its range."""
        text, total = f"{self.name}: {self.reference}", size * self.per_si_unit
        if not self.valid:
            return text
        least, most = self.valid
        if total > most:
            return f"{text}, as {total / most:.1f} parallel units of {most:g} {self.unit}"
        if 0 < total < least:
            method = "pro rata" if self.is_pro_rata else "extrapolated"
            return f"{text}, {method} below {least:g} {self.unit}"
        return text


STAINLESS_VESSEL = Correlation(
    "vertical vessel of 304 stainless steel", _TOWLER, 2010, 17400, 79, 0.85, "kg", (120, 250_000)
)
PRESSURE_TANK = Correlation(
    "horizontal pressure vessel", _TOWLER, 2010, 10200, 31, 0.85, "kg", (160, 50_000)
)
# Perry gives a reference size and its cost.
SOLVENT_TANK = Correlation(
    "vertical tank", _PERRY, 1996, 0, 3418.8 / 3.8**0.3, 0.3, "m³", (0.4, 76)
)
STRUCTURED_PACKING = Correlation(
    "stainless structured packing", _SEIDER, 2013, 0, 285, 1, "ft³", per_si_unit=FT_PER_M**3
)
RANDOM_PACKING = Correlation(
    "stainless Pall rings of 2 in", _SEIDER, 2013, 0, 100, 1, "ft³", per_si_unit=FT_PER_M**3
)
DISTRIBUTOR = Correlation(
    "liquid distributor", _SEIDER, 2013, 0, 140, 1, "ft²", per_si_unit=FT_PER_M**2
)
PLATE_EXCHANGER = Correlation(
    "stainless plate-and-frame exchanger", _TOWLER, 2010, 1600, 210, 0.95, "m²", (1, 500)
)
TUBE_EXCHANGER = Correlation(
    "U-tube shell-and-tube exchanger", _TOWLER, 2010, 28000, 54, 1.2, "m²", (10, 1000)
)
ECONOMISER = TUBE_EXCHANGER._replace(is_pro_rata=True)
KETTLE = Correlation("kettle reboiler", _TOWLER, 2010, 29000, 400, 0.9, "m²", (10, 500))
BOILER = Correlation(
    "steam boiler", _SEIDER_TABLE, 2013, 0, 0.416, 0.77, "Btu/h", (5e5, 7e7),
    per_si_unit=BTU_PER_H_PER_KW, is_pro_rata=True,
)  # fmt: skip
# The source has ln(cost) = 7.0187 + 0.79 ln(S).
BLOWER = Correlation(
    "centrifugal blower", _SEIDER, 2013, 0, 1117.33, 0.79, "hp", (5, 1000), per_si_unit=HP_PER_KW
)
PUMP = Correlation("centrifugal pump", _TOWLER, 2010, 8000, 240, 0.9, "L/s", (0.2, 126))
MOTOR = Correlation(
    "explosion-proof motor", _TOWLER, 2010, -1100, 2100, 0.6, "kW", (1, 2500), is_pro_rata=True
)
COMPRESSOR = Correlation(
    "reciprocating compressor with motor", _PERRY, 1996, 0, 137788 / 224**0.84, 0.84, "kW",
    (0.75, 1490),
)  # fmt: skip
MOLECULAR_SIEVE = Correlation(
    "molecular sieve", _SEIDER_TABLE, 2013, 0, 85, 1, "ft³", per_si_unit=FT_PER_M**3
)
REFRIGERATOR = Correlation(
    "packaged mechanical refrigerator", _TOWLER, 2010, 24000, 3500, 0.9, "kW", (50, 1500)
)
