"""A plan over a year: how often its route is sailed, and what that costs and saves."""

from typing import NamedTuple

import numpy as np

from pccopt.arguments import as_number
from pccopt.ship.accounts import voyage_totals
from pccopt.ship.economics.basis import finance_of
from pccopt.ship.economics.costed_plan import CostedPlan
from pccopt.ship.regulations.compliance import OTHER_GASES, compliance
from pccopt.ship.scenario import Scenario

FUEL, SOLVENT, DISPOSAL = RUNNING = ("extra fuel", "solvent make-up", "CO2 disposal")
ALLOWANCES = "allowances saved"

HOURS_PER_YEAR = 8760.0
# A record at least this long is taken to hold the ship's own idle time.
_YEARS_LOG_HOURS = 330 * 24.0
_LEAP_YEAR_HOURS = 366 * 24.0


def is_years_log(hours: float) -> bool:
    return hours >= _YEARS_LOG_HOURS


def passes_per_year(scenario: Scenario, hours: float) -> float:
    """How often a route or a log of this length is sailed in a year.

    A route repeats over the operating days. A log of 330 days or more has its own idle time: it is
    one year, or as many calendar years as it lasts.
    """
    hours = as_number(hours, "hours", at_least=1e-9)
    passes = 24 * finance_of(scenario).operating_days / hours
    if hours > _LEAP_YEAR_HOURS:
        return HOURS_PER_YEAR / hours
    return max(passes, 1.0) if is_years_log(hours) else passes


class Year(NamedTuple):
    """A year of operation. In `usd`, by name, a cost is positive and a saving negative."""

    hours_per_pass: float
    passes: float
    stored_t: float
    avoided_t: float
    usd: dict[str, float]

    @property
    def carbon_priced_usd(self) -> float:
        """The lines that are proportional to the price of an allowance."""
        return self.usd[ALLOWANCES] + self.usd.get(OTHER_GASES, 0.0)


def year_of(plan: CostedPlan) -> Year:
    scenario, table = plan.scenario, plan.timeline
    hours = len(table["time_s"]) * scenario.sample_s / 3600
    passes, totals = passes_per_year(scenario, hours), voyage_totals(table, scenario.sample_s)
    solvent_usd, disposal_usd = _storing_costs_usd(plan)
    per_pass = {
        FUEL: totals["running_cost_usd"] - solvent_usd - disposal_usd,
        SOLVENT: solvent_usd,
        DISPOSAL: disposal_usd,
        ALLOWANCES: -totals["allowances_saved_usd"],
    }
    usd = {name: passes * amount + 0.0 for name, amount in per_pass.items()}
    usd |= compliance(plan, passes).annual_usd
    return Year(
        hours, passes, passes * totals["co2_stored_t"], passes * totals["net_co2_avoided_t"], usd
    )


def _storing_costs_usd(plan: CostedPlan) -> tuple[float, float]:
    """Solvent and disposal for one pass, each at the price of the period in which it is stored."""
    scenario = plan.scenario
    stored_kg = plan.timeline["co2_stored_kg_per_s"] * scenario.sample_s
    firsts = [scenario.first_sample_from(period.start_s) for period in scenario.periods]
    by_period_kg = np.array([part.sum() for part in np.split(stored_kg, firsts[1:])])
    prices = [
        (period.economics.solvent_usd_per_kg, period.economics.disposal_usd_per_kg)
        for period in scenario.periods
    ]
    solvent_usd, disposal_usd = by_period_kg @ np.array(prices)
    return float(solvent_usd), float(disposal_usd)
