"""A first check of a design, before any equation is solved."""

import math

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.plant.hydraulics import Hydraulics
from pccopt.plant.packing import Phase
from pccopt.plant.vessel.parameters import VesselParameters

# Typical of each column: the liquid's viscosity in Pa s, and the gas's molar mass and temperature.
_TYPICAL = {"absorber": (2.3e-3, 28.5, 315.0), "stripper": (6e-4, 20.0, 390.0)}
_LIQUID_KG_PER_M3 = 1050.0
_GAS_PA_S = 1.6e-5
_STEAM_KJ_PER_KMOL = 4e4


def _rough_flooding(
    plant: VesselParameters, solvent_kg_per_s: float, gas_kmol_per_s: float, duty_kW: float
) -> dict[str, float]:
    """Each column's gas velocity over that at which it floods. Half the duty raises steam."""
    packing = Hydraulics(
        plant.packing_area_m2_per_m3, plant.packing_drag_constant, plant.packing_factor_per_m, 1
    )
    found = {}
    for role, flow in (
        ("absorber", gas_kmol_per_s),
        ("stripper", duty_kW / 2 / _STEAM_KJ_PER_KMOL),
    ):
        viscosity, molar_mass, temperature = _TYPICAL[role]
        area_m2 = math.pi / 4 * getattr(plant, f"{role}_diameter_m") ** 2
        kmol_per_m3 = getattr(plant, f"{role}_pressure_kPa") / (8.314 * temperature)
        liquid = Phase(solvent_kg_per_s / _LIQUID_KG_PER_M3 / area_m2, _LIQUID_KG_PER_M3, viscosity)
        gas = Phase(flow / kmol_per_m3 / area_m2 + 1e-3, kmol_per_m3 * molar_mass, _GAS_PA_S)
        found[role] = float(packing.flooding(liquid, gas))
    return found


def check_columns(
    plant: VesselParameters, middle_inputs: Array, most_gas_kmol_per_s: float
) -> None:
    """Reject a column that floods even at half load, in the middle of the inputs' ranges."""
    solvent, fuel, treated, used = middle_inputs.tolist()
    specific_kg_per_kWh, exhaust_K = (
        float(np.interp(0.5, *np.transpose(curve)))
        for curve in (plant.exhaust_kg_per_kWh, plant.exhaust_temperature_K)
    )
    exhaust_kg_per_s = 0.5 * plant.total_engine_power_kW * specific_kg_per_kWh / 3600
    gas = min(
        treated * exhaust_kg_per_s / plant.exhaust_molar_mass_kg_per_kmol, most_gas_kmol_per_s
    )
    cooling_K = max(exhaust_K - plant.economiser_outlet_K, 0)
    duty_kW = used * exhaust_kg_per_s * plant.exhaust_heat_capacity_kJ_per_kg_K * cooling_K
    heating_value = getattr(plant, plant.fuel_key("boiler", "fuel_heating_value_kJ_per_kg"))
    duty_kW += fuel * plant.boiler_efficiency * heating_value
    for role, fraction in _rough_flooding(plant, solvent, gas, duty_kW).items():
        refuse_flooding(plant, role, fraction, "with the inputs in the middle of their ranges")


def refuse_flooding(plant: VesselParameters, role: str, fraction: float, where: str) -> None:
    if fraction > 1:
        key = f"{role}_diameter_m"
        diameter_m = getattr(plant, key)
        raise InputError(
            f"the {role} floods {where}, at {fraction:.0%} of its capacity: plant.{key} = "
            f"{diameter_m:g} would have to be about {diameter_m * fraction**0.5:.2f} or more"
        )
