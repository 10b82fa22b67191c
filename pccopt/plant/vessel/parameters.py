"""Everything that describes the `vessel` plant. The defaults are those of its scenario."""

import math
from itertools import pairwise
from typing import Literal, Self, TypeAlias

from pydantic import Field, model_validator

from pccopt.errors import InputError
from pccopt.plant.hydraulics import KNOWN_PACKINGS
from pccopt.plant.optional_keys import WithOptionalKeys
from pccopt.plant.parameters import Design
from pccopt.plant.solvent import steam_pressure_kPa

_PACKING = KNOWN_PACKINGS["Mellapak 250Y"]
# Pairs of a load and a value, joined by straight lines.
Curve: TypeAlias = tuple[tuple[float, float], ...]

# Each curve's key, with the values that it may take.
CURVES = {
    "engine_fuel_g_per_kWh": (100, 1000),
    "exhaust_kg_per_kWh": (3, 30),
    "exhaust_temperature_K": (350, 900),
    "other_co2_kg_per_s": (0, 50),
}
# A maker's table starts above no load. It may start this high, and its first value holds below.
_HIGHEST_FIRST_LOAD = 0.5
# The fuels of the boiler and the generators, where they are not the main engines'.
OTHER_FUELS = (
    "boiler_fuel_co2_kg_per_kg", "boiler_fuel_heating_value_kJ_per_kg",
    "generator_fuel_co2_kg_per_kg",
)  # fmt: skip
# Wear in forms that only the true plant has. The imperfect model's equations lack these terms.
WEAR = ("absorber_channelling", "steam_leak_share")
# The numbers that count only with thermal_model = "metal".
METAL = (
    "packing_metal_kg_per_m3", "shell_metal_factor", "reboiler_metal_t_per_t",
    "exchanger_capacity_per_ua_s", "absorber_heat_loss_W_per_m2_K", "stripper_heat_loss_W_per_m2_K",
)  # fmt: skip
# Each key that one model alone uses, with the key and the value that choose that model.
_NEEDED_MODEL = {
    "blower_rise_kPa": ("blower_model", "rated"),
    "duct_loss_kPa": ("blower_model", "pressure-drop"),
    **dict.fromkeys(METAL, ("thermal_model", "metal")),
}


def _tabulated(*coefficients: float, factor: float = 1.0, held_below: float = 0.0) -> Curve:
    """A polynomial in the load, from its constant term up, at every 0.05 of load."""
    loads = [step / 20 for step in range(21) if step == 0 or step / 20 >= held_below]
    return tuple(
        (x, round(factor * sum(c * max(x, held_below) ** n for n, c in enumerate(coefficients)), 3))
        for x in loads
    )


class VesselParameters(Design, WithOptionalKeys):
    """Sizes and constants of the `vessel` plant. `pccopt scenario vessel` explains each key."""

    structure_keys = (
        "chemistry", "absorber_elements", "stripper_elements", "absorber_beds",
        "absorber_intercoolers", *CURVES, *WEAR, "blower_model", *OTHER_FUELS, "thermal_model",
    )  # fmt: skip
    optional_keys = (
        "blower_model", "duct_loss_kPa", "other_co2_kg_per_s", *OTHER_FUELS,
        "thermal_model", *METAL,
    )  # fmt: skip
    columns = ("absorber", "stripper")

    chemistry: Literal["calibrated", "refined", "wide-range"] = "calibrated"
    absorber_elements: int = Field(default=6, ge=1, le=12)
    stripper_elements: int = Field(default=3, ge=1, le=12)
    absorber_beds: int = Field(default=1, ge=1, le=6)
    absorber_intercoolers: int = Field(default=0, ge=0, le=5)

    total_engine_power_kW: float = Field(default=21600.0, ge=100, le=2e5)
    engine_fuel_g_per_kWh: Curve = _tabulated(1.280, -0.710, 0.455, factor=175)
    exhaust_kg_per_kWh: Curve = _tabulated(1.15, 0.31, -0.83, 0.37, factor=8.55, held_below=0.4)
    exhaust_temperature_K: Curve = _tabulated(650.15, -413, 262, held_below=0.4)
    exhaust_molar_mass_kg_per_kmol: float = Field(default=28.9, ge=26, le=32)
    exhaust_water_fraction: float = Field(default=0.05, ge=0, le=0.2)
    fuel_co2_kg_per_kg: float = Field(default=3.114, ge=1, le=3.7)
    fuel_heating_value_kJ_per_kg: float = Field(default=40200.0, ge=1e4, le=6e4)

    exhaust_heat_capacity_kJ_per_kg_K: float = Field(default=1.05, ge=0.9, le=1.4)
    economiser_outlet_K: float = Field(default=438.15, ge=350, le=700)
    ship_heat_kW: float = Field(default=400.0, ge=0, le=2e4)
    boiler_efficiency: float = Field(default=0.825, ge=0.3, le=1)
    generator_fuel_g_per_kWh: float = Field(default=195.0, ge=0, le=1000)

    cooling_approach_K: float = Field(default=10.0, ge=0, le=40)
    blower_rise_kPa: float = Field(default=5.0, ge=0, le=50)
    blower_rated_kmol_per_s: float = Field(default=1.1, ge=1e-3, le=20)
    blower_efficiency: float = Field(default=0.75, ge=0.2, le=1)
    pump_kJ_per_kg: float = Field(default=0.9, ge=0, le=20)
    cooling_power_share: float = Field(default=0.008, ge=0, le=0.2)
    liquefaction_kWh_per_t: float = Field(default=150.0, ge=0, le=1000)
    tank_start_t: float = Field(default=0.0, ge=0, le=1e5)

    absorber_diameter_m: float = Field(default=4.2, ge=0.01, le=30)
    absorber_height_m: float = Field(default=8.0, ge=0.1, le=100)
    absorber_pressure_kPa: float = Field(default=103.0, ge=50, le=500)
    stripper_diameter_m: float = Field(default=1.9, ge=0.01, le=30)
    stripper_height_m: float = Field(default=6.0, ge=0.1, le=100)
    stripper_pressure_kPa: float = Field(default=190.0, ge=50, le=500)
    feed_stage_m: float = Field(default=0.5, ge=0.01, le=5)
    packing_area_m2_per_m3: float = Field(default=_PACKING.area_m2_per_m3, ge=30, le=1000)
    packing_drag_constant: float = Field(default=_PACKING.drag_constant, ge=0.02, le=3)
    packing_factor_per_m: float = Field(default=_PACKING.packing_factor_per_m, ge=5, le=3000)
    holdup_factor: float = Field(default=_PACKING.holdup_factor, ge=0.2, le=3)
    wetted_area_factor: float = Field(default=1.0, ge=0.05, le=2)
    absorber_area_factor: float = Field(default=1.0, ge=0.05, le=2)
    liquid_film_factor: float = Field(default=1.0, ge=0.05, le=10)
    gas_film_factor: float = Field(default=1.0, ge=0.05, le=10)
    heat_transfer_factor: float = Field(default=1.0, ge=0.05, le=10)

    amine_mass_fraction: float = Field(default=0.3, ge=0.1, le=0.45)
    active_amine_fraction: float = Field(default=1.0, ge=0.3, le=1.2)
    rich_sump_t: float = Field(default=6.0, ge=1e-3, le=1e3)
    reboiler_t: float = Field(default=8.0, ge=1e-3, le=1e3)
    lean_tank_t: float = Field(default=20.0, ge=1e-3, le=1e3)
    make_up_hours: float = Field(default=6.0, ge=0.01, le=100)
    exchanger_ua_kW_per_K: float = Field(default=1800.0, gt=0, le=1e5)
    reboiler_heat_loss_kW_per_K: float = Field(default=1.5, ge=0, le=500)
    ambient_K: float = Field(default=300.0, ge=275, le=330)
    condenser_temperature_K: float = Field(default=313.0, ge=275, le=450)

    absorber_channelling: float = Field(default=0.0, ge=0, le=0.9)
    steam_leak_share: float = Field(default=0.0, ge=0, le=0.5)

    blower_model: Literal["rated", "pressure-drop"] = "rated"
    duct_loss_kPa: float = Field(default=2.5, ge=0, le=50)
    other_co2_kg_per_s: Curve | None = None
    boiler_fuel_co2_kg_per_kg: float | None = Field(default=None, ge=1, le=3.7)
    boiler_fuel_heating_value_kJ_per_kg: float | None = Field(default=None, ge=1e4, le=6e4)
    generator_fuel_co2_kg_per_kg: float | None = Field(default=None, ge=1, le=3.7)

    thermal_model: Literal["solvent", "metal"] = "solvent"
    packing_metal_kg_per_m3: float = Field(default=200.0, ge=0, le=2000)
    shell_metal_factor: float = Field(default=1.0, ge=0, le=10)
    reboiler_metal_t_per_t: float = Field(default=1.5, ge=0, le=20)
    exchanger_capacity_per_ua_s: float = Field(default=5.5, ge=0.01, le=200)
    absorber_heat_loss_W_per_m2_K: float = Field(default=10.0, ge=0, le=200)
    stripper_heat_loss_W_per_m2_K: float = Field(default=1.5, ge=0, le=200)

    @property
    def has_metal(self) -> bool:
        """Whether the equipment stores heat, and the columns lose it."""
        return self.thermal_model == "metal"

    @property
    def has_other_fuels(self) -> bool:
        """Whether the boiler or the generators have a fuel of their own."""
        return not all(map(self.is_default, OTHER_FUELS))

    def why_unused(self, key: str) -> str | None:
        """Why the equations do not have this key, or None if they do."""
        if key not in _NEEDED_MODEL:
            return None
        switch, model = _NEEDED_MODEL[key]
        if getattr(self, switch) == model:
            return None
        return f'{key} has no effect unless {switch} = "{model}"'

    def range_of(self, key: str) -> tuple[float, float, float]:
        if reason := self.why_unused(key):
            raise InputError(reason)
        return super().range_of(key)

    def fuel_key(self, consumer: str, key: str) -> str:
        """The key that holds this property of the fuel of the `boiler` or the `generator`."""
        return key if self.is_default(f"{consumer}_{key}") else f"{consumer}_{key}"

    @property
    def boiling_guess_K(self) -> float:
        """Roughly where lean solvent boils in the reboiler."""
        return 390.8 + 28 * math.log(self.stripper_pressure_kPa / 190)

    @model_validator(mode="after")
    def _check_curves(self) -> Self:
        for key, (lowest, highest) in CURVES.items():
            if (curve := getattr(self, key)) is None:
                continue
            loads = [load for load, _ in curve]
            if not loads or not 0 <= loads[0] <= _HIGHEST_FIRST_LOAD or loads[-1] < 1:
                raise ValueError(
                    f"{key} must cover the loads from {_HIGHEST_FIRST_LOAD} or less to 1, as "
                    "[load, value] pairs with each load a share of the rated power"
                )
            if len(loads) > 200 or any(after <= before for before, after in pairwise(loads)):
                raise ValueError(f"{key} takes at most 200 loads, which must rise")
            for load, value in curve:
                if not lowest <= value <= highest:
                    raise ValueError(
                        f"{key} is {value:g} at load {load:g}, outside {lowest} to {highest}"
                    )
        return self

    @model_validator(mode="after")
    def _check_unused_keys(self) -> Self:
        for key in _NEEDED_MODEL:
            if (reason := self.why_unused(key)) and not self.is_default(key):
                raise ValueError(reason)
        co2, heating_value = "boiler_fuel_co2_kg_per_kg", "boiler_fuel_heating_value_kJ_per_kg"
        if self.is_default(co2) != self.is_default(heating_value):
            raise ValueError(f"the boiler's own fuel needs both {co2} and {heating_value}")
        return self

    @model_validator(mode="after")
    def _check_design(self) -> Self:
        if self.absorber_intercoolers >= self.absorber_beds:
            raise ValueError(
                "absorber_intercoolers stand between the beds, so absorber_beds must be at least "
                f"{self.absorber_intercoolers + 1}"
            )
        if steam_pressure_kPa(self.condenser_temperature_K) > 0.5 * self.stripper_pressure_kPa:
            raise ValueError(
                f"condenser_temperature_K = {self.condenser_temperature_K:g} is too hot to "
                f"condense steam at stripper_pressure_kPa = {self.stripper_pressure_kPa:g}"
            )
        return self
