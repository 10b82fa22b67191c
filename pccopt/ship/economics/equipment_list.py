"""The plant's equipment, sized by rules of thumb. Every constant here is an assumption."""

import math
from typing import NamedTuple

from pccopt.plant.vessel.metal import FITTINGS_FACTOR, STEEL_KG_PER_M3, shell_kg_per_m2
from pccopt.ship.economics import correlations as rows
from pccopt.ship.economics.basis import DesignBasis
from pccopt.ship.economics.correlations import Correlation

TANKS = "CO2 tanks"

# Cost over that in the correlation's own material.
STAINLESS_FACTOR = 1.3
STAINLESS_BLOWER_FACTOR = 2.5
INSULATED_LOW_TEMPERATURE_STEEL_FACTOR = 1.2

COLUMN_ENDS_M = 4.0  # sump, gas inlet, distributor and demister
BETWEEN_BEDS_M = 1.0
PACKING_KG_PER_M2 = 0.8  # of its surface
RINGS_KG_PER_M3 = 200.0
INTERNALS_KG_PER_M2 = 100.0
PACKING_LOSS_KPA_PER_M = 0.25
QUENCH_M_PER_S = 2.5
QUENCH_PACKING_M = 2.0
COOLED_GAS_K = 313.0
GAS_M3_PER_KMOL = 25.7  # at that temperature and 1 atm

PLATE_KW_PER_M2_K = 2.5
LEAN_COOLING_KJ_PER_KG = 55.0
COOLER_DIFFERENCE_K = 10.0
TUBE_KW_PER_M2_K = 1.0
REBOILER_DIFFERENCE_K = 20.0
CONDENSER_DIFFERENCE_K = 35.0
CONDENSER_SHARE = 0.3  # of the reboiler's duty
ECONOMISER_KW_PER_M2_K = 0.06
SEA_WATER_KJ_PER_L = 40.0  # it warms by 10 K
SEA_WATER_PUMP_KJ_PER_L = 0.3
SOLVENT_KG_PER_L = 1.05
PACKING_HOLDUP = 0.08

# Liquid CO2 at about 15 bar and -28 °C, in insulated cylinders.
LIQUID_CO2_T_PER_M3 = 1.07
FILLING_LIMIT = 0.95
TANK_DESIGN_KPA = 2000.0
TANK_STRESS_KPA = 190e3
TANK_ENVELOPE_FACTOR = 1.15
COMPRESSOR_OUTLET_KPA = 1600.0
ISOTHERMAL_EFFICIENCY = 0.6
CO2_KJ_PER_KG_K = 0.1889  # its gas constant
REFRIGERATION_KJ_PER_KG = 360.0
SIEVE_M3_PER_KG_PER_S = 0.85  # in each of two beds
SIEVE_KG_PER_M3 = 700.0
DRYER_SHELL_KG_PER_M3 = 500.0

# Weight in t and volume in m³, for each m² of surface, kW or m³ held.
_PLATE_BULK = (0.012, 0.008)
_TUBE_BULK = (0.035, 0.03)
_BOILER_BULK = (0.0025, 0.008)
_MACHINE_BULK = (0.025, 0.06)
_SOLVENT_TANK_BULK = (0.12, 1.2)


class Part(NamedTuple):
    """One purchase: `quantity` of this size in SI units, at `material_factor` times the cost."""

    correlation: Correlation
    size: float
    material_factor: float = 1.0
    is_package: bool = False
    quantity: int = 1


class Item(NamedTuple):
    """A line of the equipment list. Its weight is dry, and without piping or foundations."""

    name: str
    size: str
    parts: tuple[Part, ...]
    weight_t: float
    volume_m3: float


def equipment_list(basis: DesignBasis) -> list[Item]:
    return [*_gas_path(basis), *_solvent_loop(basis), *_heat_supply(basis), *_storage(basis)]


def column_height_m(packed_m: float, beds: int = 1) -> float:
    """The height of a column's shell."""
    return packed_m + COLUMN_ENDS_M + BETWEEN_BEDS_M * (beds - 1)


def tank_volume_m3(tank_t: float) -> float:
    """The inside volume of tanks that hold this much liquid CO2."""
    return tank_t / (LIQUID_CO2_T_PER_M3 * FILLING_LIMIT)


def solvent_inventory_t(basis: DesignBasis) -> float:
    sizes = basis.sizes
    packing_m3 = _area_m2(sizes.absorber_diameter_m) * sizes.absorber_height_m
    packing_m3 += _area_m2(sizes.stripper_diameter_m) * sizes.stripper_height_m
    held_t = PACKING_HOLDUP * packing_m3 * SOLVENT_KG_PER_L
    return sizes.rich_sump_t + sizes.reboiler_t + sizes.lean_tank_t + held_t


def _area_m2(diameter_m: float) -> float:
    return math.pi / 4 * diameter_m**2


def _column(
    name: str,
    diameter_m: float,
    packed_m: float,
    pressure_kPa: float,
    packing: tuple[Correlation, float],
    beds: int = 1,
) -> Item:
    """Shell, packing and internals. Supports and demister count as one more distributor."""
    area_m2, height_m = _area_m2(diameter_m), column_height_m(packed_m, beds)
    surface_m2 = math.pi * diameter_m * height_m + 2 * area_m2
    shell_kg = shell_kg_per_m2(diameter_m, pressure_kPa) * surface_m2
    (correlation, packing_kg_per_m3), packing_m3 = packing, area_m2 * packed_m
    parts = (
        Part(rows.STAINLESS_VESSEL, shell_kg),
        Part(correlation, packing_m3, is_package=True),
        Part(rows.DISTRIBUTOR, area_m2, is_package=True, quantity=beds + 1),
    )
    inside_kg = packing_kg_per_m3 * packing_m3 + INTERNALS_KG_PER_M2 * area_m2 * (beds + 1)
    size = (
        f"{diameter_m:.2f} m in diameter and {height_m:.1f} m high, with {packed_m:.1f} m of "
        "packing"
    )
    return Item(name, size, parts, (shell_kg + inside_kg) / 1000, area_m2 * height_m)


def _item(name: str, size: str, bulk: tuple[float, float], amount: float, *parts: Part) -> Item:
    return Item(name, size, parts, bulk[0] * amount, bulk[1] * amount)


def _exchanger(name: str, correlation: Correlation, area_m2: float, factor: float = 1.0) -> Item:
    bulk = _PLATE_BULK if correlation is rows.PLATE_EXCHANGER else _TUBE_BULK
    return _item(name, f"{area_m2:.0f} m²", bulk, area_m2, Part(correlation, area_m2, factor))


def _structured(basis: DesignBasis) -> tuple[Correlation, float]:
    return rows.STRUCTURED_PACKING, PACKING_KG_PER_M2 * basis.plant.packing_area_m2_per_m3


def _gas_path(basis: DesignBasis) -> list[Item]:
    plant, sizes = basis.plant, basis.sizes
    gas_m3_per_s = sizes.blower_rated_kmol_per_s * GAS_M3_PER_KMOL
    rise_kPa = plant.blower_rise_kPa
    if plant.blower_model == "pressure-drop":
        rise_kPa = plant.duct_loss_kPa + PACKING_LOSS_KPA_PER_M * sizes.absorber_height_m
    blower_kW = gas_m3_per_s * rise_kPa / plant.blower_efficiency
    quench_m = math.sqrt(gas_m3_per_s / QUENCH_M_PER_S / _area_m2(1.0))
    pressure_kPa = plant.absorber_pressure_kPa
    return [
        _column(
            "quench", quench_m, QUENCH_PACKING_M, pressure_kPa,
            (rows.RANDOM_PACKING, RINGS_KG_PER_M3),
        ),
        _item(
            "blower", f"{gas_m3_per_s:.1f} m³/s, {blower_kW:.0f} kW", _MACHINE_BULK, blower_kW,
            Part(rows.BLOWER, blower_kW, STAINLESS_BLOWER_FACTOR),
        ),
        _column(
            "absorber", sizes.absorber_diameter_m, sizes.absorber_height_m, pressure_kPa,
            _structured(basis), plant.absorber_beds,
        ),
    ]  # fmt: skip


def _solvent_loop(basis: DesignBasis) -> list[Item]:
    plant, sizes = basis.plant, basis.sizes
    cooling_kW = LEAN_COOLING_KJ_PER_KG * sizes.solvent_flow_kg_per_s
    cooler_m2 = (1 + plant.absorber_intercoolers) * cooling_kW
    cooler_m2 /= PLATE_KW_PER_M2_K * COOLER_DIFFERENCE_K
    heat_m2_K = basis.reboiler_kW / TUBE_KW_PER_M2_K
    tank_m3 = sizes.lean_tank_t / SOLVENT_KG_PER_L
    return [
        _exchanger(
            "lean-rich exchanger", rows.PLATE_EXCHANGER,
            sizes.exchanger_ua_kW_per_K / PLATE_KW_PER_M2_K,
        ),
        _exchanger("solvent cooler", rows.PLATE_EXCHANGER, cooler_m2),
        _column(
            "stripper", sizes.stripper_diameter_m, sizes.stripper_height_m,
            plant.stripper_pressure_kPa, _structured(basis),
        ),
        _exchanger("reboiler", rows.KETTLE, heat_m2_K / REBOILER_DIFFERENCE_K, STAINLESS_FACTOR),
        _exchanger(
            "condenser", rows.TUBE_EXCHANGER, CONDENSER_SHARE * heat_m2_K / CONDENSER_DIFFERENCE_K,
            STAINLESS_FACTOR,
        ),
        _item(
            "solvent tank", f"{tank_m3:.1f} m³", _SOLVENT_TANK_BULK, tank_m3,
            Part(rows.SOLVENT_TANK, tank_m3, STAINLESS_FACTOR),
        ),
        _pumps(basis),
    ]  # fmt: skip


def _pumps(basis: DesignBasis) -> Item:
    """Lean and rich solvent, and the sea water that takes up the reboiler's and quench's heat."""
    plant, sizes = basis.plant, basis.sizes
    solvent_L_per_s = sizes.solvent_flow_kg_per_s / SOLVENT_KG_PER_L
    solvent_kW = plant.pump_kJ_per_kg * sizes.solvent_flow_kg_per_s
    gas_kW_per_K = sizes.blower_rated_kmol_per_s * plant.exhaust_molar_mass_kg_per_kmol
    gas_kW_per_K *= plant.exhaust_heat_capacity_kJ_per_kg_K
    quench_kW = gas_kW_per_K * (plant.economiser_outlet_K - COOLED_GAS_K)
    sea_L_per_s = (basis.reboiler_kW + quench_kW) / SEA_WATER_KJ_PER_L
    sea_kW = SEA_WATER_PUMP_KJ_PER_L * sea_L_per_s
    return _item(
        "pumps",
        f"2 of {solvent_L_per_s:.1f} L/s of solvent, and {sea_L_per_s:.0f} L/s of sea water",
        _MACHINE_BULK,
        solvent_kW + sea_kW,
        Part(rows.PUMP, solvent_L_per_s, STAINLESS_FACTOR, quantity=2),
        Part(rows.MOTOR, solvent_kW / 2, quantity=2),
        Part(rows.PUMP, sea_L_per_s, STAINLESS_FACTOR),
        Part(rows.MOTOR, sea_kW),
    )


def _heat_supply(basis: DesignBasis) -> list[Item]:
    plant, boiler_kW, items = basis.plant, basis.boiler_kW, []
    if basis.economiser_kW:
        steam_K = plant.boiling_guess_K + REBOILER_DIFFERENCE_K
        difference_K = (basis.exhaust_K + plant.economiser_outlet_K) / 2 - steam_K
        flux_kW_per_m2 = ECONOMISER_KW_PER_M2_K * max(difference_K, REBOILER_DIFFERENCE_K)
        item = _exchanger("economiser", rows.ECONOMISER, basis.economiser_kW / flux_kW_per_m2)
        items.append(item._replace(size=f"{basis.economiser_kW:.0f} kW, {item.size}"))
    if boiler_kW:
        part = Part(rows.BOILER, boiler_kW, is_package=True)
        items.append(_item("boiler", f"{boiler_kW:.0f} kW", _BOILER_BULK, boiler_kW, part))
    return items


def _storage(basis: DesignBasis) -> list[Item]:
    co2_kg_per_s, tank_t = basis.sizes.liquefaction_kg_per_s, basis.sizes.tank_t
    ratio = COMPRESSOR_OUTLET_KPA / basis.plant.stripper_pressure_kPa
    work_kJ_per_kg = CO2_KJ_PER_KG_K * COOLED_GAS_K * math.log(ratio) / ISOTHERMAL_EFFICIENCY
    compressor_kW = co2_kg_per_s * work_kJ_per_kg
    cold_kW = co2_kg_per_s * REFRIGERATION_KJ_PER_KG
    bed_m3 = SIEVE_M3_PER_KG_PER_S * co2_kg_per_s
    dryer_bulk = ((SIEVE_KG_PER_M3 + DRYER_SHELL_KG_PER_M3) / 1000, 1.5)
    tank_m3 = tank_volume_m3(tank_t)
    # A thin cylinder's wall has a volume of 2 p V / stress, whatever its diameter.
    steel_kg = FITTINGS_FACTOR * STEEL_KG_PER_M3 * 2 * TANK_DESIGN_KPA * tank_m3 / TANK_STRESS_KPA
    tank = Part(rows.PRESSURE_TANK, steel_kg, INSULATED_LOW_TEMPERATURE_STEEL_FACTOR, True)
    return [
        _item(
            "CO2 compressor", f"{3.6 * co2_kg_per_s:.2f} t/h, {compressor_kW:.0f} kW",
            _MACHINE_BULK, compressor_kW, Part(rows.COMPRESSOR, compressor_kW, STAINLESS_FACTOR),
        ),
        _item(
            "CO2 dryer", f"2 beds of {bed_m3:.2f} m³", dryer_bulk, 2 * bed_m3,
            Part(rows.STAINLESS_VESSEL, DRYER_SHELL_KG_PER_M3 * bed_m3, quantity=2),
            Part(rows.MOLECULAR_SIEVE, bed_m3, is_package=True, quantity=2),
        ),
        _item(
            "refrigerator", f"{cold_kW:.0f} kW of cooling", _MACHINE_BULK, cold_kW,
            Part(rows.REFRIGERATOR, cold_kW, is_package=True),
        ),
        Item(
            TANKS, f"{tank_t:.0f} t in {tank_m3:.0f} m³", (tank,), steel_kg / 1000,
            TANK_ENVELOPE_FACTOR * tank_m3,
        ),
    ]  # fmt: skip
