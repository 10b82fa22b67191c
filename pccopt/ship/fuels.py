"""The marine fuels: one definition for consumption, exhaust, CO2, regulations and logs."""

from typing import Literal, NamedTuple, TypeAlias

from pccopt.errors import InputError, suggest

FuelName: TypeAlias = Literal["HFO", "VLSFO", "MGO", "LNG", "methanol"]

CARBON_KG_PER_KMOL = 12.011
CO2_KG_PER_KMOL = 44.009
SOURCE = (
    "IMO's EEDI guidelines and Regulation (EU) 2023/1805, Annex II; model-transcribed from "
    "public calculators"
)


class Fuel(NamedTuple):
    """A fuel. Factors and fractions are for a kg that burns; methane slip belongs to the engine.

    The factors and heating values are from `SOURCE`. The densities, the prices, and the hydrogen
    in the oils are assumptions.
    """

    name: str
    co2_kg_per_kg: float
    heating_value_kJ_per_kg: float  # the lower heating value
    density_kg_per_m3: float
    ch4_kg_per_kg: float
    n2o_kg_per_kg: float
    well_to_tank_g_per_MJ: float
    price_usd_per_t: float
    hydrogen_fraction: float
    oxygen_fraction: float
    fueleu_heating_value_kJ_per_kg: float  # the regulation's own, for its intensities alone

    @property
    def carbon_fraction(self) -> float:
        """The mass fraction of carbon, which the CO2 factor implies."""
        return self.co2_kg_per_kg * CARBON_KG_PER_KMOL / CO2_KG_PER_KMOL

    def co2_per_kg_used(self, slip_share: float) -> float:
        """The kg of CO2 from a kg supplied, of which `slip_share` leaves unburnt and makes none."""
        return (1 - slip_share) * self.co2_kg_per_kg


_HFO = Fuel(
    name="HFO",
    co2_kg_per_kg=3.114,
    heating_value_kJ_per_kg=40200.0,
    density_kg_per_m3=980.0,
    ch4_kg_per_kg=5e-5,
    n2o_kg_per_kg=1.8e-4,
    well_to_tank_g_per_MJ=13.5,
    price_usd_per_t=600.0,
    hydrogen_fraction=0.11,
    oxygen_fraction=0.0,
    fueleu_heating_value_kJ_per_kg=40500.0,
)
# VLSFO has no factors of its own. It takes those of light fuel oil.
_VLSFO = _HFO._replace(
    name="VLSFO",
    co2_kg_per_kg=3.151,
    heating_value_kJ_per_kg=41200.0,
    density_kg_per_m3=940.0,
    well_to_tank_g_per_MJ=13.2,
    price_usd_per_t=650.0,
    hydrogen_fraction=0.12,
    fueleu_heating_value_kJ_per_kg=41000.0,
)
_MGO = _HFO._replace(
    name="MGO",
    co2_kg_per_kg=3.206,
    heating_value_kJ_per_kg=42700.0,
    density_kg_per_m3=860.0,
    well_to_tank_g_per_MJ=14.4,
    price_usd_per_t=800.0,
    hydrogen_fraction=0.125,
    fueleu_heating_value_kJ_per_kg=42700.0,
)
_LNG = Fuel(
    name="LNG",
    co2_kg_per_kg=2.75,
    heating_value_kJ_per_kg=49100.0,
    density_kg_per_m3=450.0,
    ch4_kg_per_kg=0.0,
    n2o_kg_per_kg=1.1e-4,
    well_to_tank_g_per_MJ=18.5,
    price_usd_per_t=750.0,
    hydrogen_fraction=0.249,
    oxygen_fraction=0.0,
    fueleu_heating_value_kJ_per_kg=49100.0,
)
# Fossil methanol. For CH4 and N2O it has no default, and takes the highest of the fossil fuels.
_METHANOL = _HFO._replace(
    name="methanol",
    co2_kg_per_kg=1.375,
    heating_value_kJ_per_kg=19900.0,
    density_kg_per_m3=792.0,
    well_to_tank_g_per_MJ=31.3,
    price_usd_per_t=400.0,
    hydrogen_fraction=0.1257,
    oxygen_fraction=0.499,
    fueleu_heating_value_kJ_per_kg=19900.0,
)
FUELS = {fuel.name: fuel for fuel in (_HFO, _VLSFO, _MGO, _LNG, _METHANOL)}

# Other names in the trade, which only a message suggests.
_OTHER_NAMES = {
    "HFO": ("hsfo", "ifo", "ifo380", "ifo180", "heavy fuel oil"),
    "VLSFO": ("lfo", "lsfo", "ulsfo"),
    "MGO": ("mdo", "lsmgo", "diesel", "gas oil", "gasoil"),
    "LNG": ("gas", "natural gas", "methane"),
    "methanol": ("meoh", "ch3oh"),
}


def fuel_named(name: object) -> Fuel:
    """The fuel of this name. Any other name raises an `InputError` that lists the fuels."""
    if isinstance(name, str) and name in FUELS:
        return FUELS[name]
    folded = str(name).strip().casefold()
    # A merely similar name is not suggested: LPG is not LNG, nor is ethanol methanol.
    meant = [own for own, others in _OTHER_NAMES.items() if folded in (own.casefold(), *others)]
    hint = suggest(meant[0], meant) if meant else "choose from " + ", ".join(FUELS)
    raise InputError(f"no fuel {name!r:.60}; {hint}")
