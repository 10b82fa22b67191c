"""How a plan's text gives amounts and ranges, and whose CO2 its shares are of."""

from typing import Any, NamedTuple, Self

import numpy as np

from pccopt.ship.economics.basis import finance_of
from pccopt.ship.particulars.finance import Finance
from pccopt.ship.scenario import Scenario


class Terms(NamedTuple):
    """`emitter` is "ship" if the CO2 produced includes the auxiliaries', and else "engine"."""

    finance: Finance
    emitter: str

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        counts_all = scenario.ship or getattr(scenario.plant, "other_co2_kg_per_s", None)
        return cls(finance_of(scenario), "ship" if counts_all else "engine")

    @property
    def symbol(self) -> str:
        return self.finance.symbol

    def money(self, usd: float | None, per: str = "") -> str:
        """In whole units of the currency. `per` is such as "/t"."""
        return "n/a" if usd is None else f"{self.finance.money(usd):z,.0f} {self.symbol}{per}"

    def millions(self, usd: float) -> str:
        amount = self.finance.money(usd) / 1e6
        return f"{amount:,.2f} million {self.symbol}" if abs(amount) >= 1 else self.money(usd)

    def small_money(self, usd: float) -> str:
        """Of an amount above zero, which must not read as nothing."""
        return self.money(usd) if self.finance.money(usd) > 0.5 else f"less than 1 {self.symbol}"


def spanned(values: Any, factor: float = 1.0, digits: int = 6) -> str:
    """The least and the greatest value, as in "15 to 30", or one number if they are equal."""
    rounded = (float(f"{factor * each(values):.{digits}g}") for each in (np.min, np.max))
    least, most = (f"{each:,.10g}" for each in rounded)
    return least if least == most else f"{least} to {most}"
