"""The formulas of each scheme, for a year's fuel. Tonnes of emissions are of CO2 equivalent."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

from pccopt.ship.fuels import Fuel
from pccopt.ship.particulars.regulation_data import (
    FuelEuData,
    GreenhouseGasScheme,
    NetZeroData,
    ReferenceLine,
)

_G_PER_T = 1e6
# FuelEU's penalty rises by this share in each consecutive year of deficit.
_YEARLY_SURCHARGE = 0.1


class FuelUsed(NamedTuple):
    """Fuel supplied to one consumer, of which `slip_share` leaves unburnt, as methane."""

    fuel: Fuel
    slip_share: float
    tonnes: float

    @property
    def energy_MJ(self) -> float:
        return self.tonnes * self.fuel.fueleu_heating_value_kJ_per_kg

    @property
    def co2_t(self) -> float:
        return self.tonnes * self.fuel.co2_per_kg_used(self.slip_share)

    def other_gases_t(self, scheme: GreenhouseGasScheme) -> float:
        """Methane and N2O."""
        burnt = self.fuel.ch4_kg_per_kg * scheme.ch4_gwp + self.fuel.n2o_kg_per_kg * scheme.n2o_gwp
        return self.tonnes * ((1 - self.slip_share) * burnt + self.slip_share * scheme.ch4_gwp)

    def well_to_wake_t(self, scheme: GreenhouseGasScheme) -> float:
        upstream_t = self.energy_MJ * self.fuel.well_to_tank_g_per_MJ / _G_PER_T
        return upstream_t + self.co2_t + self.other_gases_t(scheme)


class Ets(NamedTuple):
    """The allowances to surrender for CO2, and for methane and N2O, and what each cost."""

    co2_allowances_t: float
    other_gases_allowances_t: float
    co2_usd: float
    other_gases_usd: float

    @property
    def cost_usd(self) -> float:
        return self.co2_usd + self.other_gases_usd


class Cii(NamedTuple):
    """In grams of CO2 for each unit of capacity and nautical mile."""

    attained: float
    required: float
    rating: str
    distance_nmi: float


class FuelEu(NamedTuple):
    """A negative compliance balance is a deficit."""

    intensity_g_per_MJ: float
    limit_g_per_MJ: float
    balance_t: float
    penalty_usd: float


class NetZero(NamedTuple):
    intensity_g_per_MJ: float
    base_target_g_per_MJ: float
    direct_target_g_per_MJ: float
    tier_1_t: float
    tier_2_t: float
    payment_usd: float


def well_to_wake(
    fuels: Sequence[FuelUsed], deducted_t: float, scheme: GreenhouseGasScheme
) -> tuple[float, float]:
    """The intensity in g/MJ, with some captured CO2 deducted, and the energy in MJ."""
    energy_MJ = sum(each.energy_MJ for each in fuels)
    emitted_t = sum(each.well_to_wake_t(scheme) for each in fuels) - deducted_t
    return _G_PER_T * emitted_t / energy_MJ, energy_MJ


def fueleu(
    fuels: Sequence[FuelUsed],
    deducted_t: float,
    data: FuelEuData,
    *,
    reduction_percent: float,
    deficit_years: int,
    usd_per_eur: float,
) -> FuelEu:
    intensity, energy_MJ = well_to_wake(fuels, deducted_t, data)
    limit = data.reference_g_per_MJ * (1 - reduction_percent / 100)
    balance_g, penalty_eur = (limit - intensity) * energy_MJ, 0.0
    if balance_g < 0:
        penalty_eur = -balance_g / (intensity * data.penalty_fuel_MJ_per_t) * data.penalty_eur_per_t
        penalty_eur *= 1 + _YEARLY_SURCHARGE * (deficit_years - 1)
    return FuelEu(intensity, limit, balance_g / _G_PER_T, penalty_eur * usd_per_eur)


def net_zero(fuels: Sequence[FuelUsed], deducted_t: float, data: NetZeroData, year: int) -> NetZero:
    intensity, energy_MJ = well_to_wake(fuels, deducted_t, data)
    base, direct = (
        data.reference_g_per_MJ * (1 - table[str(year)] / 100)
        for table in (data.base_reduction_percent, data.direct_reduction_percent)
    )
    tier_1_t = max(min(intensity, base) - direct, 0) * energy_MJ / _G_PER_T
    tier_2_t = max(intensity - base, 0) * energy_MJ / _G_PER_T
    payment_usd = (
        tier_1_t * data.tier_1_usd_per_t[str(year)] + tier_2_t * data.tier_2_usd_per_t[str(year)]
    )
    return NetZero(intensity, base, direct, tier_1_t, tier_2_t, payment_usd)


def cii(
    fuels: Sequence[FuelUsed],
    deducted_t: float,
    lines: Sequence[ReferenceLine],
    *,
    size: float,
    distance_nmi: float,
    reduction_percent: float,
) -> Cii:
    line = [each for each in lines if each.from_size <= size][-1]
    required = line.a * (line.fixed_capacity or size) ** -line.c * (1 - reduction_percent / 100)
    # IMO multiplies all the fuel by its CO2 factor, with nothing off for methane slip.
    co2_t = sum(each.tonnes * each.fuel.co2_kg_per_kg for each in fuels) - deducted_t
    attained = _G_PER_T * co2_t / (size * distance_nmi)
    rating = "ABCDE"[bisect.bisect(line.boundaries, attained / required)]
    return Cii(attained, required, rating, distance_nmi)
