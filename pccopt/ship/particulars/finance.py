"""The `[finance]` table of a ship's file: how capital and a year's operation are costed."""

import math
from typing import Any, Literal

from pydantic import Field, model_validator

from pccopt.settings import Settings
from pccopt.ship.particulars.assumptions import Assumption

_ASSUMED = "assumed"
# For each key: its subject, the format of its value, and the source of its default.
_DESCRIPTIONS = {
    "usd_per_eur": ("exchange rate", "{:g} $ for 1 €", _ASSUMED),
    "discount_rate": ("discount rate", "{:g} % a year, in constant prices", _ASSUMED),
    "lifetime_years": ("life of the plant", "{:g} years, with no salvage value", _ASSUMED),
    "operating_days": ("operating days", "{:g} a year, over which a route repeats", _ASSUMED),
    "cost_index": ("plant cost index (CEPCI)", "{:g}", "the index for 2024"),
    "installation_factor": (
        "installation factor on land",
        "{:g} times the purchased cost of process equipment",
        "Towler and Sinnott's factors for a fluids plant (from memory, unverified)",
    ),
    "package_installation_factor": (
        "installation factor on land, for packages",
        "{:g} times the purchased cost of tanks, packing, the boiler and the refrigerator",
        _ASSUMED,
    ),
    "marine_factor": ("marine factor", "{:g} times the installed cost on land", _ASSUMED),
    "maintenance_share": (
        "maintenance",
        "{:g} % of capital a year",
        "assumed; EMSA's 2026 study is reported to use the same",
    ),
    "amine_usd_per_t": ("price of amine for the first fill", "{:g} $/t", _ASSUMED),
    "lost_cargo_usd_per_t_year": ("value of lost cargo capacity", "{:g} $/t a year", _ASSUMED),
    "crew_usd_per_year": ("extra crew", "{:.0f} $ a year", _ASSUMED),
}
_IN_PERCENT = ("discount_rate", "maintenance_share")


class Finance(Settings):
    """Financial assumptions. Amounts are given in dollars, whatever the currency of the report.

    Attributes:
        currency: Of text and reports. JSON is always in dollars.
        usd_per_eur: The exchange rate.
        discount_rate: A fraction a year, in constant prices.
        lifetime_years: The years over which the plant is paid for.
        operating_days: The days of a year over which a route repeats.
        cost_index: The Chemical Engineering Plant Cost Index to which equipment is escalated.
        installation_factor: Installed cost on land over purchased cost, for process equipment.
        package_installation_factor: The same for what needs little piping and wiring: tanks,
            packing, the boiler and the refrigerator.
        marine_factor: Installed cost on board over that on land. It stands for work in a yard,
            the hull's reinforcement, engineering, class approval and contingency.
        maintenance_share: Of the capital, each year.
        amine_usd_per_t: The price of pure amine, for the first fill.
        lost_cargo_usd_per_t_year: What a tonne of deadweight earns in a year.
        crew_usd_per_year: Extra crew and training.
    """

    currency: Literal["USD", "EUR"] = "USD"
    usd_per_eur: float = Field(default=1.1, ge=0.2, le=5)
    discount_rate: float = Field(default=0.08, ge=0, lt=1)
    lifetime_years: int = Field(default=20, ge=1, le=60)
    operating_days: float = Field(default=330.0, ge=1, le=366)
    cost_index: float = Field(default=800.0, ge=100, le=5000)
    installation_factor: float = Field(default=3.2, ge=1, le=10)
    package_installation_factor: float = Field(default=1.5, ge=1, le=10)
    marine_factor: float = Field(default=1.5, gt=0, le=10)
    maintenance_share: float = Field(default=0.03, ge=0, le=0.5)
    amine_usd_per_t: float = Field(default=2000.0, ge=0, le=1e5)
    lost_cargo_usd_per_t_year: float = Field(default=100.0, ge=0, le=1e5)
    crew_usd_per_year: float = Field(default=0.0, ge=0, le=1e8)

    @model_validator(mode="before")
    @classmethod
    def _reject_percentages(cls, values: Any) -> Any:
        for key in _IN_PERCENT if isinstance(values, dict) else ():
            value = values.get(key)
            if type(value) in (int, float) and 1 <= value <= 100:
                raise ValueError(
                    f"{key} = {value:g} must be a fraction; for {value:g} %, write {value / 100:g}"
                )
        return values

    @model_validator(mode="before")
    @classmethod
    def _reject_euros(cls, values: Any) -> Any:
        for key in map(str, values) if isinstance(values, dict) else ():
            if "_eur_" in key and (in_usd := key.replace("_eur_", "_usd_")) in cls.model_fields:
                raise ValueError(
                    f"{key} must be given in dollars, as {in_usd}; multiply it by usd_per_eur"
                )
        return values

    @property
    def symbol(self) -> str:
        """The currency's sign, $ or €."""
        return "€" if self.currency == "EUR" else "$"

    @property
    def annuity_factor(self) -> float:
        """The present value of 1 paid at the end of each year of the plant's life."""
        if self.discount_rate == 0:
            return float(self.lifetime_years)
        # Written so that a tiny rate loses no digits.
        growth = self.lifetime_years * math.log1p(self.discount_rate)
        return -math.expm1(-growth) / self.discount_rate

    def money(self, usd: float) -> float:
        """Convert dollars to the currency of reports.

        Args:
            usd: An amount or a price, in dollars.

        Returns:
            The same in `currency`.
        """
        return usd / self.usd_per_eur if self.currency == "EUR" else usd

    def assumptions(self) -> list[Assumption]:
        """Each value with its source. One that differs from its default is the user's."""
        found = []
        for key, (subject, form, source) in _DESCRIPTIONS.items():
            value = getattr(self, key)
            text = form.format(100 * value if key in _IN_PERCENT else value)
            if value == type(self).model_fields[key].default:
                found.append(Assumption(subject, text, source, key != "cost_index"))
            else:
                found.append(Assumption(subject, text, f"given as finance.{key}", False))
        return found
