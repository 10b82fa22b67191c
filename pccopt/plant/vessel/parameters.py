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
    """The sizes and physical constants of the `vessel` capture plant and the ship's main engine.

    The defaults are those of the `vessel` scenario. Give any field as a keyword. The object is
    immutable, and `replace` returns a changed copy. docs/theory/vessel.md has the equations and the
    source of each default.

    A curve is a list of up to 200 `(load, value)` pairs, which are interpolated linearly. The load
    is a fraction of the maximum continuous rating (MCR). A curve must start at a load of 0.5 or
    less and reach a load of 1. Its first value also applies at lower loads.

    Attributes:
        chemistry: The solvent model: `"calibrated"`, `"refined"`, or `"wide-range"` for 15 to 45
            wt% MEA.
        absorber_elements: The number of finite elements in each absorber bed, from 1 to 12.
        stripper_elements: The number of finite elements in the stripper, from 1 to 12.
        absorber_beds: The number of packed beds that share the absorber's height, from 1 to 6.
        absorber_intercoolers: The number of intercoolers, which stand between the lowest beds.
        total_engine_power_kW: The main engines' total MCR, in kW.
        engine_fuel_g_per_kWh: The curve of the specific fuel oil consumption (SFOC), in g/kWh.
        exhaust_kg_per_kWh: The curve of the specific exhaust flow, in kg/kWh.
        exhaust_temperature_K: The curve of the exhaust temperature, in K.
        exhaust_molar_mass_kg_per_kmol: The exhaust's molar mass, in kg/kmol.
        exhaust_water_fraction: The mole fraction of water in the exhaust.
        fuel_co2_kg_per_kg: The CO₂ emission factor of the main engines' fuel, in kg/kg.
        fuel_heating_value_kJ_per_kg: The lower heating value of that fuel, in kJ/kg.
        exhaust_heat_capacity_kJ_per_kg_K: The exhaust's specific heat capacity, in kJ/(kg K).
        economiser_outlet_K: The lowest temperature to which the economiser may cool the exhaust, in
            K.
        ship_heat_kW: The waste heat that the ship needs for itself, in kW.
        boiler_efficiency: The efficiency of the fired boiler that heats the reboiler, as a
            fraction.
        generator_fuel_g_per_kWh: The generators' specific fuel consumption, in g/kWh.
        cooling_approach_K: How far above the sea's temperature the gas and the solvent leave their
            coolers, in K.
        blower_rise_kPa: The blower's pressure rise at its rated flow, in kPa. It grows with the
            square of the flow, and applies only with `blower_model="rated"`.
        blower_rated_kmol_per_s: The blower's rated gas flow, in kmol/s.
        blower_efficiency: The blower's efficiency, as a fraction.
        pump_kJ_per_kg: The pumps' electricity use, in kJ per kg of solvent.
        cooling_power_share: The electric power for cooling water, as a fraction of the sum of the
            reboiler's and the quench's duties.
        liquefaction_kWh_per_t: The electricity used to liquefy CO₂, in kWh/t.
        tank_start_t: The CO₂ in the tank at the start of a voyage, in t.
        absorber_diameter_m: The absorber's diameter, in m.
        absorber_height_m: The absorber's total packed height, in m.
        absorber_pressure_kPa: The absorber's pressure, in kPa.
        stripper_diameter_m: The stripper's diameter, in m.
        stripper_height_m: The stripper's packed height, in m.
        stripper_pressure_kPa: The pressure of the stripper and the reboiler, in kPa.
        feed_stage_m: The packed height that is equivalent to the mixed stage on which the
            stripper's feed flashes, in m.
        packing_area_m2_per_m3: The packing's specific surface area, in m²/m³.
        packing_drag_constant: The packing constant of Billet and Schultes' pressure-drop
            correlation, dimensionless.
        packing_factor_per_m: The packing factor of the generalised pressure-drop chart, which sets
            the flooding velocity, in 1/m.
        holdup_factor: A multiplier on Tsai's correlation for the liquid hold-up.
        wetted_area_factor: A multiplier on the wetted area of both columns. It is below 1 for
            fouled packing.
        absorber_area_factor: A further multiplier on the wetted area of the absorber alone.
        liquid_film_factor: A multiplier on the liquid-film mass-transfer coefficient.
        gas_film_factor: A multiplier on the gas-film coefficients of mass and heat transfer.
        heat_transfer_factor: A further multiplier on the gas-liquid heat-transfer coefficient.
        amine_mass_fraction: The mass fraction of MEA in the CO₂-free solvent.
        active_amine_fraction: The fraction of the amine that can react. It is below 1 for degraded
            solvent.
        rich_sump_t: The CO₂-free solvent held in the absorber's sump, in t.
        reboiler_t: The CO₂-free solvent held in the reboiler, in t.
        lean_tank_t: The CO₂-free solvent held in the lean tank at its set level, in t.
        make_up_hours: The time constant with which fresh amine restores the lean tank's level, in
            h.
        exchanger_ua_kW_per_K: The overall conductance UA of the lean-rich exchanger, in kW/K.
        reboiler_heat_loss_kW_per_K: The reboiler's heat loss to the surroundings, in kW/K.
        ambient_K: The temperature of the surroundings, in K.
        condenser_temperature_K: The condenser's outlet temperature, in K.
        absorber_channelling: The fraction of the absorber's wetted area that channelling removes as
            the solvent flow falls to zero. It models wear.
        steam_leak_share: The fraction of the reboiler duty that a steam leak wastes. It models
            wear.
        blower_model: The model of the blower's pressure rise: `"rated"` uses `blower_rise_kPa`, and
            `"pressure-drop"` adds the absorber's pressure drop to `duct_loss_kPa`.
        duct_loss_kPa: The pressure loss in the ducts and the quench at the rated flow, in kPa. It
            applies only with `blower_model="pressure-drop"`.
        other_co2_kg_per_s: The curve of the untreated CO₂ from the auxiliary engines and the ship's
            own boiler, in kg/s, or None for no such CO₂.
        boiler_fuel_co2_kg_per_kg: The CO₂ emission factor of the boiler's fuel, in kg/kg, or None
            if the boiler burns the main engines' fuel.
        boiler_fuel_heating_value_kJ_per_kg: The lower heating value of the boiler's fuel, in kJ/kg.
            Give it together with `boiler_fuel_co2_kg_per_kg`.
        generator_fuel_co2_kg_per_kg: The CO₂ emission factor of the generators' fuel, in kg/kg, or
            None if they burn the main engines' fuel.
        thermal_model: With `"solvent"`, only the solvent stores heat. With `"metal"`, the equipment
            stores heat too, and the columns lose heat. The six fields below apply only with
            `"metal"`.
        packing_metal_kg_per_m3: The mass of packing metal per packed volume, in kg/m³.
        shell_metal_factor: A multiplier on the mass of the columns' shells.
        reboiler_metal_t_per_t: The reboiler's metal, in t per t of `reboiler_t`.
        exchanger_capacity_per_ua_s: The exchanger's heat capacity, in kJ/K per kW/K of its UA.
        absorber_heat_loss_W_per_m2_K: The heat-loss coefficient of the absorber's shell, in W/(m²
            K).
        stripper_heat_loss_W_per_m2_K: The heat-loss coefficient of the stripper's shell, in W/(m²
            K).

    Raises:
        InputError: A field is unknown, out of range, or without effect in the chosen model; a curve
            does not cover the loads; there are too many intercoolers for the beds; or the condenser
            is too hot to condense steam.

    Example:
        >>> pccopt.VesselParameters(absorber_beds=2, absorber_intercoolers=1).absorber_height_m
        8.0
    """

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
