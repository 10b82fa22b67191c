"""The design basis: a scenario's sizes, and the duties that follow from them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pccopt.errors import InputError, suggest
from pccopt.plant.vessel.parameters import VesselParameters
from pccopt.ship.particulars.finance import Finance
from pccopt.ship.scenario import Scenario, VesselScenario, require_scenario

# Assumed, to size a liquefier whose capacity the scenario does not limit.
REBOILER_KJ_PER_KG_CO2 = 3700.0

_DEFAULT_FINANCE = Finance()
_LOADS = np.linspace(0, 1, 21)
_LIMIT_KEYS = (
    "waste_heat_share", "boiler_fuel_kg_per_s", "solvent_flow_kg_per_s", "liquefaction_kg_per_s",
    "tank_t",
)  # fmt: skip


class Sizes(NamedTuple):
    """What the cost depends on, by scenario key. Those of `limits` are the upper bounds."""

    absorber_diameter_m: float
    absorber_height_m: float
    stripper_diameter_m: float
    stripper_height_m: float
    exchanger_ua_kW_per_K: float
    blower_rated_kmol_per_s: float
    rich_sump_t: float
    reboiler_t: float
    lean_tank_t: float
    waste_heat_share: float
    boiler_fuel_kg_per_s: float
    solvent_flow_kg_per_s: float
    liquefaction_kg_per_s: float
    tank_t: float


class DesignBasis(NamedTuple):
    """Sizes and duties. The economiser takes its share of the most heat that any load spares."""

    plant: VesselParameters
    sizes: Sizes
    economiser_kW: float
    exhaust_K: float
    boiler_kW: float

    @property
    def reboiler_kW(self) -> float:
        return self.economiser_kW + self.boiler_kW


def finance_of(scenario: Scenario) -> Finance:
    """The ship's financial assumptions, or the defaults for a scenario without a ship."""
    return _DEFAULT_FINANCE if scenario.ship is None else scenario.ship.finance


def design_basis(scenario: Scenario, sizes: Mapping[str, float] | None = None) -> DesignBasis:
    """The basis of a `vessel` scenario, with any of `sizes` in place of its own."""
    require_scenario(scenario)
    if not isinstance(scenario, VesselScenario):
        raise InputError(
            "capital is costed for the equipment of the flowsheet vessel, which the scenario "
            f"{scenario.name} does not have"
        )
    plant = scenario.plant
    found = {key: getattr(plant, key) for key in Sizes._fields if key not in _LIMIT_KEYS}
    found |= {key: _largest_limit(scenario, key) for key in _LIMIT_KEYS}
    # The blower may be run above its rated flow, up to the limit on the absorber's gas.
    found["blower_rated_kmol_per_s"] = max(
        plant.blower_rated_kmol_per_s, _largest_limit(scenario, "absorber_gas_kmol_per_s")
    )
    for key, size in (sizes or {}).items():
        if key not in found:
            raise InputError(f"no size {key!r}; {suggest(key, found)}")
        if not size >= 0:
            raise InputError(f"the size {key} must be 0 or more, not {size:g}")
        found[key] = float(size)
    spare_kW, exhaust_K = _most_waste_heat(plant)
    economiser_kW = spare_kW * found["waste_heat_share"]
    boiler_kW = found["boiler_fuel_kg_per_s"] * _boiler_kJ_per_kg(plant)
    if found["liquefaction_kg_per_s"] == float("inf"):
        stripped_kg_per_s = (economiser_kW + boiler_kW) / REBOILER_KJ_PER_KG_CO2
        found["liquefaction_kg_per_s"] = min(stripped_kg_per_s, _full_load_co2_kg_per_s(plant))
    return DesignBasis(plant, Sizes(**found), economiser_kW, exhaust_K, boiler_kW)


def _boiler_kJ_per_kg(plant: VesselParameters) -> float:
    own = plant.boiler_fuel_heating_value_kJ_per_kg
    return plant.boiler_efficiency * (own or plant.fuel_heating_value_kJ_per_kg)


def _full_load_co2_kg_per_s(plant: VesselParameters) -> float:
    g_per_kWh = float(np.interp(1.0, *np.transpose(plant.engine_fuel_g_per_kWh)))
    return plant.total_engine_power_kW * g_per_kWh / 3.6e6 * plant.fuel_co2_kg_per_kg


def _largest_limit(scenario: VesselScenario, key: str) -> float:
    """Equipment must serve the whole voyage, so a change that raises a limit counts."""
    stated: list[Any] = [getattr(scenario.limits, key)]
    stated += [change.limits[key] for change in scenario.changes if key in change.limits]
    uppers = (each[1] if isinstance(each, tuple | list) else each for each in stated)
    return max(float("inf") if upper is None else float(upper) for upper in uppers)


def _most_waste_heat(plant: VesselParameters) -> tuple[float, float]:
    """The most heat in kW that the ship can spare at any load, and the exhaust's temperature."""
    flow, temperature = (
        np.interp(_LOADS, *np.transpose(curve))
        for curve in (plant.exhaust_kg_per_kWh, plant.exhaust_temperature_K)
    )
    exhaust_kg_per_s = _LOADS * plant.total_engine_power_kW * flow / 3600
    cooling_K = temperature - plant.economiser_outlet_K
    heat_kW = exhaust_kg_per_s * plant.exhaust_heat_capacity_kJ_per_kg_K * cooling_K
    best = int(heat_kW.argmax())
    return max(float(heat_kW[best]) - plant.ship_heat_kW, 0.0), float(temperature[best])
