"""The whole cost of capture: capital and a year's operation, and the return on them."""

import functools
from dataclasses import dataclass
from typing import Any

from pccopt.ship.accounts import ratio
from pccopt.ship.economics import capital
from pccopt.ship.economics.basis import Sizes, design_basis, finance_of
from pccopt.ship.economics.break_even import break_even_price
from pccopt.ship.economics.capital import CAPITAL, CREW, LOST_CARGO, MAINTENANCE, Equipment
from pccopt.ship.economics.costed_plan import CostedPlan
from pccopt.ship.economics.equipment_list import TANKS, tank_volume_m3
from pccopt.ship.economics.yearly import (
    ALLOWANCES,
    HOURS_PER_YEAR,
    RUNNING,
    Year,
    is_years_log,
    passes_per_year,
    year_of,
)
from pccopt.ship.particulars.finance import Finance

__all__ = ["IN_TOTAL", "WholeCost", "passes_per_year", "whole_cost"]

# The lines of `annual_usd` that `total_usd_per_t_avoided` includes.
IN_TOTAL = (*RUNNING, MAINTENANCE, CAPITAL)
# Less than this in one pass is the rounding of a plant that is off.
_TRACE_T = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class WholeCost:
    """The capital cost (CAPEX) and operating cost (OPEX) of a plant, and the return on it.

    `VoyagePlan.whole_cost` returns it. Amounts are in dollars, in constant prices and before tax.
    The capital is paid at the start, and every year of the plant's life is the same. An undefined
    figure is None. docs/theory/economics.md has the formulas.

    Attributes:
        finance: The financial assumptions: the ship's, or the defaults if the scenario has no ship.
        equipment: Each item's name, size, installed cost, weight, volume and source.
    """

    finance: Finance
    equipment: list[Equipment]
    _sizes: Sizes
    _year: Year
    _plan: CostedPlan

    def __repr__(self) -> str:
        total = self.total_usd_per_t_avoided
        return (
            f"WholeCost(capital_usd={self.capital_usd:.0f}, total_usd_per_t_avoided="
            f"{total and round(total, 1)}, npv_usd={self.npv_usd:.0f})"
        )

    @property
    def passes_per_year(self) -> float:
        """The number of voyages in a year."""
        return self._year.passes

    @property
    def stored_t_per_year(self) -> float:
        """The CO2 that goes to the tanks."""
        return self._year.stored_t

    @property
    def avoided_t_per_year(self) -> float:
        """The CO2 stored less the CO2 from the plant's extra fuel, in t per year."""
        return self._year.avoided_t

    @property
    def capital_usd(self) -> float:
        """The installed cost of all equipment and the first fill of solvent, in $."""
        return sum(item.installed_usd for item in self.equipment)

    @property
    def capacity_t_per_year(self) -> float:
        """What the liquefier would store at its capacity in 8760 h."""
        return 3.6 * self._sizes.liquefaction_kg_per_s * HOURS_PER_YEAR

    @property
    def capital_eur_per_t_capacity(self) -> float | None:
        """Capital for each tonne of yearly capacity, in euros whatever the currency."""
        return ratio(self.capital_usd / self.finance.usd_per_eur, self.capacity_t_per_year)

    @property
    def tank_volume_m3(self) -> float:
        """The inside volume of the CO2 tanks."""
        return tank_volume_m3(self._sizes.tank_t)

    @property
    def tank_weight_t(self) -> float:
        """The CO2 tanks with their foundations, when full."""
        empty_t = sum(item.weight_t for item in self.equipment if item.name == TANKS)
        return empty_t + self._sizes.tank_t

    @property
    def weight_t(self) -> float:
        """The plant with its solvent, and with empty CO2 tanks."""
        return sum(item.weight_t for item in self.equipment)

    @property
    def lost_cargo_t(self) -> float:
        """The deadweight that the plant takes with its tanks full."""
        return self.weight_t + self._sizes.tank_t

    @property
    def annual_usd(self) -> dict[str, float]:
        """Each annual amount by name, in $. A cost is positive, and a saving is negative."""
        running = {name: self._year.usd[name] for name in RUNNING}
        return running | self._fixed_usd | self._year.usd

    @property
    def _fixed_usd(self) -> dict[str, float]:
        return capital.fixed_annual_costs(self.finance, self.capital_usd, self.lost_cargo_t)

    @property
    def total_usd_per_t_avoided(self) -> float | None:
        """Running cost, maintenance and annualised capital per net tonne avoided, in $/t."""
        if self.avoided_t_per_year <= _TRACE_T * self.passes_per_year:
            return None
        lines = self.annual_usd
        return sum(lines[name] for name in IN_TOTAL) / self.avoided_t_per_year

    @property
    def cash_flow_usd_per_year(self) -> float:
        """What is saved less what is paid: every line of `annual_usd` but annualised capital."""
        return -sum(usd for name, usd in self.annual_usd.items() if name != CAPITAL)

    @property
    def npv_usd(self) -> float:
        """The net present value over the plant's life, in $."""
        return self.finance.annuity_factor * self.cash_flow_usd_per_year - self.capital_usd

    @property
    def payback_years(self) -> float | None:
        """The capital divided by the annual cash flow, in years. None if it is never repaid."""
        return ratio(self.capital_usd, self.cash_flow_usd_per_year)

    @functools.cached_property
    def break_even_co2_price_usd_per_t(self) -> float | None:
        """The carbon price at which the net present value is zero, in $/t.

        The plant and any target stay the same, and the voyage is planned again at that price. It is
        0 if the plant pays at any price, and None if no price makes it pay.
        """
        fixed_usd = sum(self._fixed_usd.values())

        def gain_at(price: float) -> tuple[float, float]:
            year = year_of(self._plan.revised(co2_price_usd_per_t=price))
            return -fixed_usd - sum(year.usd.values()), -year.carbon_priced_usd / price

        return break_even_price(gain_at)

    @functools.cached_property
    def break_even_avoided_t_per_year(self) -> float | None:
        """What the plant would avoid at the break-even price, which can be more than now."""
        price = self.break_even_co2_price_usd_per_t
        if price is None:
            return None
        return year_of(self._plan.revised(co2_price_usd_per_t=price)).avoided_t

    @property
    def notes(self) -> list[str]:
        """How the plan was extended to a year, and any size that had to be assumed."""
        notes, scenario = [self._year_note()], self._plan.scenario
        if getattr(scenario.limits, "liquefaction_kg_per_s", None) is None:
            notes.append(
                "The liquefier has no stated capacity, so it is costed for the "
                f"{self._sizes.liquefaction_kg_per_s:.3g} kg/s that the heat and the engines could "
                "give (limits.liquefaction_kg_per_s)."
            )
        if not getattr(scenario, "repeat", False):
            notes.append(
                "The yearly figures take the tank to be emptied at the end of each voyage (with "
                "--repeat, the tank ends at its initial level)."
            )
        return notes

    def _year_note(self) -> str:
        hours, passes = self._year.hours_per_pass, self.passes_per_year
        if is_years_log(hours) and passes <= 1:
            return (
                f"The log of {hours / 24:.0f} days has its own idle time, so it counts as "
                f"{1 / passes:.3g} year{'s' * (passes < 1)} and finance.operating_days is not "
                "used."
            )
        return (
            f"The voyage of {hours:.4g} h is made {passes:.3g} times a year, over "
            f"{self.finance.operating_days:g} operating days (finance.operating_days)."
        )

    def summary(self) -> dict[str, Any]:
        """Summarise the capital cost, the annual costs and the return.

        Returns:
            The figures by name, in dollars. A name ends in its unit. An undefined figure is None.
        """
        lines = self.annual_usd
        named = {*IN_TOTAL, LOST_CARGO, CREW, ALLOWANCES}
        return {
            "capital_usd": self.capital_usd,
            "total_usd_per_t_avoided": self.total_usd_per_t_avoided,
            "npv_usd": self.npv_usd,
            "payback_years": self.payback_years,
            "break_even_co2_price_usd_per_t": self.break_even_co2_price_usd_per_t,
            "passes_per_year": self.passes_per_year,
            "avoided_t_per_year": self.avoided_t_per_year,
            "running_cost_usd_per_year": sum(lines[name] for name in RUNNING),
            "maintenance_usd_per_year": lines[MAINTENANCE],
            "annualised_capital_usd_per_year": lines[CAPITAL],
            "lost_cargo_usd_per_year": lines[LOST_CARGO],
            "crew_usd_per_year": lines[CREW],
            "allowances_saved_usd_per_year": 0.0 - lines[ALLOWANCES],
            "regulations_usd_per_year": sum((lines[n] for n in lines if n not in named), 0.0),
            "tank_volume_m3": self.tank_volume_m3,
            "plant_weight_t": self.weight_t,
            "lost_cargo_t": self.lost_cargo_t,
        }


def whole_cost(plan: CostedPlan) -> WholeCost:
    """The whole cost of a `VoyagePlan`. `InputError` if its flowsheet is not `vessel`."""
    scenario = plan.scenario
    sizes = design_basis(scenario).sizes
    return WholeCost(finance_of(scenario), capital.equipment(scenario), sizes, year_of(plan), plan)
