"""A year of a plan under each regulation, without the capture plant and with it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from pccopt.arrays import Array
from pccopt.plant.ledger import STORED
from pccopt.ship.particulars.consumption import fuel_use
from pccopt.ship.particulars.finance import Finance
from pccopt.ship.particulars.regulation_data import in_force
from pccopt.ship.particulars.regulations import SCHEME_NAMES
from pccopt.ship.particulars.ship import Ship
from pccopt.ship.regulations import schemes
from pccopt.ship.regulations.notes import regulation_notes
from pccopt.ship.regulations.schemes import Cii, Ets, FuelEu, FuelUsed, NetZero
from pccopt.ship.scenario import Scenario

OTHER_GASES = "allowances for methane and N2O"
FUELEU_PENALTY = "FuelEU penalty"
NET_ZERO_PAYMENT = "Net-Zero payment"

# For each scheme: a figure's label, its field and its format. {money} is the currency's sign.
_ROWS = {
    "ets": (
        ("EU ETS: allowances for CO₂, t", "co2_allowances_t", ",.0f"),
        ("EU ETS: allowances for methane and N₂O, t", "other_gases_allowances_t", ",.0f"),
        ("EU ETS: cost, {money}", "cost_usd", ",.0f"),
    ),
    "cii": (
        ("CII: estimated distance, nmi", "distance_nmi", ",.0f"),
        ("CII: attained, g/(t·nmi)", "attained", ".2f"),
        ("CII: required, g/(t·nmi)", "required", ".2f"),
        ("CII: rating", "rating", ""),
    ),
    "fueleu": (
        ("FuelEU: intensity, g/MJ", "intensity_g_per_MJ", ".2f"),
        ("FuelEU: limit, g/MJ", "limit_g_per_MJ", ".2f"),
        ("FuelEU: compliance balance, t", "balance_t", "+,.0f"),
        ("FuelEU: penalty, {money}", "penalty_usd", ",.0f"),
    ),
    "net_zero": (
        ("Net-Zero: intensity, g/MJ", "intensity_g_per_MJ", ".2f"),
        ("Net-Zero: base target, g/MJ", "base_target_g_per_MJ", ".2f"),
        ("Net-Zero: direct target, g/MJ", "direct_target_g_per_MJ", ".2f"),
        ("Net-Zero: payment, {money}", "payment_usd", ",.0f"),
    ),
}

_Figures = TypeVar("_Figures")


class Plan(Protocol):
    @property
    def scenario(self) -> Scenario: ...
    @property
    def timeline(self) -> Mapping[str, Array]: ...


class Comparison(NamedTuple, Generic[_Figures]):
    without_plant: _Figures
    with_plant: _Figures

    def change(self, field: str) -> float:
        return float(getattr(self.with_plant, field) - getattr(self.without_plant, field))


@dataclass(frozen=True)
class Compliance:
    """A year's figures under each scheme. A scheme is None if it is not shown; `notes` say why."""

    notes: tuple[str, ...]
    year: int | None = None
    ets: Comparison[Ets] | None = None
    cii: Comparison[Cii] | None = None
    fueleu: Comparison[FuelEu] | None = None
    net_zero: Comparison[NetZero] | None = None

    @property
    def annual_usd(self) -> dict[str, float]:
        """What the plant adds to each yearly payment but that for CO2. A saving is negative."""
        lines = (
            (OTHER_GASES, self.ets, "other_gases_usd"),
            (FUELEU_PENALTY, self.fueleu, "penalty_usd"),
            (NET_ZERO_PAYMENT, self.net_zero, "payment_usd"),
        )
        return {label: scheme.change(field) for label, scheme, field in lines if scheme}

    @property
    def other_gases_allowances_t(self) -> float:
        """The allowances that the methane and N2O of the plant's fuel need in a year."""
        return self.ets.change("other_gases_allowances_t") if self.ets else 0.0

    def rows(self, finance: Finance) -> list[tuple[str, str, str]]:
        """Each figure's label, and its text without the plant and with it."""

        def text(figures: Any, field: str, form: str) -> str:
            value = getattr(figures, field)
            return format(finance.money(value) if field.endswith("_usd") else value, form)

        return [
            (
                label.format(money=finance.symbol),
                text(scheme.without_plant, field, form),
                text(scheme.with_plant, field, form),
            )
            for key, rows in _ROWS.items()
            if (scheme := getattr(self, key))
            for label, field, form in rows
        ]

    def summary(self) -> dict[str, Any]:
        """The figures for JSON, in dollars."""
        compared = {key: getattr(self, key) for key in SCHEME_NAMES}
        return {
            "year": self.year,
            **{
                key: scheme and {side: each._asdict() for side, each in scheme._asdict().items()}
                for key, scheme in compared.items()
            },
            "annual_usd": self.annual_usd,
            "notes": list(self.notes),
        }


class _Year:
    """Sums over a year in which the plan repeats. Each sample may count with a weight."""

    def __init__(self, plan: Plan, passes_per_year: float) -> None:
        scenario, self.loads = plan.scenario, plan.timeline["load"]
        self.sample_hours = passes_per_year * scenario.sample_s / 3600
        self._consumption = fuel_use(scenario, plan.timeline)
        self._economics = [period.economics for period in scenario.periods]
        firsts = [scenario.first_sample_from(period.start_s) for period in scenario.periods]
        self._period_of = np.searchsorted(firsts, np.arange(len(self.loads)), side="right") - 1
        self._credited_kg_per_s = plan.timeline[STORED] * self.setting("credited_share")

    def setting(self, key: str) -> Array:
        """A key of the scenario's `economics`, in each sample."""
        return np.array([getattr(each, key) for each in self._economics])[self._period_of]

    def tonnes(self, kg_per_s: Array) -> float:
        return 3.6 * self.sample_hours * float(kg_per_s.sum())

    def compared(
        self,
        figures: Callable[[list[FuelUsed], float], Any],
        weights: Array | float = 1.0,
        *,
        credit: bool,
    ) -> Any:
        """Apply a function of the fuel and the CO2 to deduct, without the plant and with it."""
        used = [
            (FuelUsed(c.fuel, c.slip_share, self.tonnes(weights * c.kg_per_s)), c.for_capture)
            for c in self._consumption
        ]
        deducted_t = credit * self.tonnes(weights * self._credited_kg_per_s)
        return Comparison(
            figures([fuel for fuel, for_capture in used if not for_capture], 0.0),
            figures([fuel for fuel, _ in used], deducted_t),
        )

    def burns_fuel(self, weights: Array | float = 1.0) -> bool:
        return any((weights * c.kg_per_s).any() for c in self._consumption if not c.for_capture)


# Each function below returns its comparison, or else the reason why there is none.


def _ets(year: _Year, ship: Ship) -> Comparison[Ets] | str:
    data = ship.regulations.values.ets
    counts_other_gases = ship.regulations.year >= data.other_gases_from_year
    if not year.setting("surrendered_share").any():
        return f"no allowances are surrendered for {ship.regulations.year}"

    def emissions_t(fuels: list[FuelUsed], deducted_t: float) -> tuple[float, float]:
        other_t = counts_other_gases * sum(each.other_gases_t(data) for each in fuels)
        return sum(each.co2_t for each in fuels) - deducted_t, other_t

    shares = year.setting("priced_share") * year.setting("surrendered_share")
    prices_usd_per_t = 1000 * year.setting("co2_price_usd_per_kg")
    allowances = year.compared(emissions_t, shares, credit=True)
    costs = year.compared(emissions_t, shares * prices_usd_per_t, credit=True)
    return Comparison(*(Ets(*t, *usd) for t, usd in zip(allowances, costs, strict=True)))


def _cii(year: _Year, ship: Ship) -> Comparison[Cii] | str:
    rules, data = ship.regulations, ship.regulations.values.cii
    lines = data.reference_lines.get(ship.type or "", ())
    if ship.type and not lines:
        return f"the data hold no reference line for the type {ship.type!r}"
    needed = ("type", lines[0].capacity if lines else "deadweight_t", "design_speed_kn")
    if missing := [key for key in needed if getattr(ship, key) is None]:
        return f"the ship's file does not give {' or '.join(missing)}"
    if (reduction := data.reduction_percent.get(str(rules.year))) is None:
        return f"regulations.data.cii.reduction_percent has no value for {rules.year}"
    distance_nmi = year.sample_hours * float(ship.speed_at(year.loads).sum())
    if not distance_nmi:
        return "the ship sails no distance"
    return year.compared(
        lambda fuels, deducted_t: schemes.cii(
            fuels,
            deducted_t,
            lines,
            size=getattr(ship, lines[0].capacity),
            distance_nmi=distance_nmi,
            reduction_percent=reduction,
        ),
        credit=rules.capture_credit,
    )


def _fueleu(year: _Year, ship: Ship) -> Comparison[FuelEu] | str:
    rules, data = ship.regulations, ship.regulations.values.fueleu
    if (reduction := in_force(data.reduction_percent, rules.year)) is None:
        return f"it sets no limit before {min(data.reduction_percent)}"
    if not year.burns_fuel(scope := year.setting("priced_share")):
        return "no fuel is burnt within its scope, which is each leg's priced_share"
    return year.compared(
        lambda fuels, deducted_t: schemes.fueleu(
            fuels,
            deducted_t,
            data,
            reduction_percent=reduction,
            deficit_years=rules.fueleu_deficit_years,
            usd_per_eur=ship.finance.usd_per_eur,
        ),
        scope,
        credit=rules.capture_credit,
    )


def _net_zero(year: _Year, ship: Ship) -> Comparison[NetZero] | str:
    rules = ship.regulations
    if not rules.net_zero:
        return "it is a draft; set regulations.net_zero = true to count it"
    if not year.burns_fuel():
        return "no fuel is burnt"
    data = rules.values.net_zero
    return year.compared(
        lambda fuels, deducted_t: schemes.net_zero(fuels, deducted_t, data, rules.year),
        credit=rules.capture_credit,
    )


def compliance(plan: Plan, passes_per_year: float) -> Compliance:
    """Apply the regulations of a plan's ship to a year in which the plan repeats.

    Args:
        plan: A `VoyagePlan`. Without a ship in its scenario, no scheme is shown.
        passes_per_year: How often the ship sails the plan's route in a year.

    Returns:
        The figures without the plant and with it.
    """
    ship: Ship | None = getattr(plan.scenario, "ship", None)
    if ship is None:
        return Compliance(("Regulations are not shown, as the scenario has no ship's file.",))
    year = _Year(plan, passes_per_year)
    found: dict[str, Any] = {
        "ets": _ets(year, ship),
        "cii": _cii(year, ship),
        "fueleu": _fueleu(year, ship),
        "net_zero": _net_zero(year, ship),
    }
    reasons = {key: each for key, each in found.items() if isinstance(each, str)}
    shown = {key: each for key, each in found.items() if key not in reasons}
    notes = regulation_notes(ship, [each.economics for each in plan.scenario.periods], reasons)
    return Compliance(tuple(notes), ship.regulations.year, **shown)
