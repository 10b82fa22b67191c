"""Everything that describes one plant. The defaults are those of the `paper` scenario."""

import math
from typing import Any, ClassVar, Literal

from pydantic import Field

from pccopt.errors import InputError, suggest
from pccopt.settings import Settings

MAX_LAYERS = 100


class Design(Settings):
    """The parameters of a flowsheet."""

    # These keys change the equations; all others only change numbers in them.
    structure_keys: ClassVar[tuple[str, ...]]
    # What the flowsheet calls its packed columns.
    columns: ClassVar[tuple[str, ...]]

    @property
    def structure(self) -> tuple[Any, ...]:
        return tuple(getattr(self, key) for key in self.structure_keys)

    @classmethod
    def numeric_keys(cls) -> list[str]:
        return [key for key in cls.model_fields if key not in cls.structure_keys]

    def range_of(self, key: str) -> tuple[float, float, float]:
        """The lowest and highest values that an estimate may take, and the key's typical size."""
        if key not in self.numeric_keys():
            known = suggest(key, self.numeric_keys())
            raise InputError(f"no plant parameter {key!r} to estimate; {known}")
        constraints = type(self).model_fields[key].metadata
        stated = {
            k: getattr(c, k) for c in constraints for k in ("ge", "gt", "le") if hasattr(c, k)
        }
        upper = stated.get("le", math.inf)
        typical = abs(getattr(self, key)) or (upper / 20 if 0 < upper < math.inf else 1.0)
        return stated.get("ge", 1e-3 * typical if "gt" in stated else -math.inf), upper, typical


class PlantParameters(Design):
    """The sizes and physical constants of the paper's capture plant.

    The defaults are those of the `paper` scenario. Give any field as a keyword. The object is
    immutable, and `replace` returns a changed copy. docs/theory/paper-plant.md has the equations.

    Attributes:
        layers: The number of well-mixed layers in each column, at most 100.
        packing: The packing correlations: `"random"` (Onda) or `"structured"`.
        chemistry: The solvent model: `"paper"`, or `"refined"`, which is closer to measurements.
        absorber_diameter_m: The absorber's diameter, in m.
        absorber_height_m: The absorber's packed height, in m.
        absorber_pressure_kPa: The absorber's pressure, in kPa. In the whole plant, it only sets the
            gas diffusivities.
        desorber_diameter_m: The diameter of the desorber (stripper), in m.
        desorber_height_m: The desorber's packed height, in m.
        desorber_pressure_kPa: The desorber's pressure, in kPa.
        packing_area_m2_per_m3: The packing's specific surface area, in m²/m³.
        packing_size_m: The nominal size of random packing, in m.
        packing_factor_per_m: The packing factor of the generalised pressure-drop chart, in 1/m. It
            is used only to warn of flooding.
        liquid_transfer_constant: The constant of Onda's liquid-film correlation, dimensionless.
        gas_transfer_constant: The constant of Onda's gas-film correlation, dimensionless.
        heat_transfer_factor: A multiplier on the gas-liquid heat-transfer coefficient.
        desorber_enhancement_factor: A multiplier on the desorber's enhancement factor.
        wetted_area_factor: A multiplier on the wetted area. It is below 1 for fouled packing.
        active_amine_fraction: The fraction of the amine that can react. It is below 1 for degraded
            solvent.
        lean_amine_kmol_per_m3: The MEA concentration of the lean solvent, in kmol/m³.
        reboiler_pressure_kPa: The reboiler's pressure, in kPa.
        reboiler_volume_m3: The volume of liquid in the reboiler, in m³.
        reboiler_heat_loss_kW_per_K: The reboiler's heat loss to surroundings at 308 K, in kW/K.
        exchanger_ua_kW_per_K: The overall conductance UA of the lean-rich exchanger, in kW/K.
        exchanger_tube_volume_m3: The volume of the exchanger's tube (lean) side, in m³.
        exchanger_shell_volume_m3: The volume of the exchanger's shell (rich) side, in m³.
        precooler_limit_K: The highest temperature at which lean solvent enters the seawater cooler,
            in K.
        seawater_inlet_K: The temperature of the sea, in K.
        seawater_rise_K: The temperature rise of the seawater in the cooler, in K.
        total_engine_power_kW: The main engines' total power at full load (MCR), in kW.
        engine_fuel_kg_per_kWh: The specific fuel oil consumption (SFOC), in kg/kWh.
        fuel_carbon_fraction: The mass fraction of carbon in the fuel.
        fuel_heating_value_kJ_per_kg: The fuel's heating value, in kJ/kg.
        flue_gas_density_kg_per_m3: The density of the flue gas, in kg/m³.
        flue_gas_co2_mass_fraction: The mass fraction of CO₂ in the flue gas.
        waste_heat_cooling_K: The temperature drop of the flue gas in waste-heat recovery, in K.

    Raises:
        InputError: A field is unknown, or its value is out of range.

    Example:
        >>> pccopt.PlantParameters(layers=10).replace(absorber_height_m=15).absorber_height_m
        15.0
    """

    structure_keys = ("layers", "packing", "chemistry")
    columns = ("absorber", "desorber")

    layers: int = Field(default=5, ge=1, le=MAX_LAYERS)
    packing: Literal["random", "structured"] = "random"
    chemistry: Literal["paper", "refined"] = "paper"

    absorber_diameter_m: float = Field(default=4.2, ge=0.01, le=30)
    absorber_height_m: float = Field(default=12.5, ge=0.1, le=100)
    absorber_pressure_kPa: float = Field(default=102.0, ge=50, le=500)
    desorber_diameter_m: float = Field(default=4.9, ge=0.01, le=30)
    desorber_height_m: float = Field(default=12.5, ge=0.1, le=100)
    desorber_pressure_kPa: float = Field(default=150.0, ge=50, le=500)
    packing_area_m2_per_m3: float = Field(default=143.9, ge=30, le=1000)
    packing_size_m: float = Field(default=0.038, ge=0.003, le=0.2)
    packing_factor_per_m: float = Field(default=79.0, ge=5, le=3000)

    liquid_transfer_constant: float = Field(default=0.0051, gt=0, le=0.1)
    gas_transfer_constant: float = Field(default=5.23, gt=0, le=100)
    heat_transfer_factor: float = Field(default=1.0, gt=0, le=10)
    desorber_enhancement_factor: float = Field(default=1.0, gt=0, le=10)
    wetted_area_factor: float = Field(default=1.0, ge=0.05, le=2)
    active_amine_fraction: float = Field(default=1.0, ge=0.3, le=1.2)
    lean_amine_kmol_per_m3: float = Field(default=5.0, ge=1, le=9)

    reboiler_pressure_kPa: float = Field(default=160.0, ge=80, le=400)
    reboiler_volume_m3: float = Field(default=0.145, gt=0, le=100)
    reboiler_heat_loss_kW_per_K: float = Field(default=0.0, ge=0, le=500)

    exchanger_ua_kW_per_K: float = Field(default=1.899949, gt=0, le=1e5)
    exchanger_tube_volume_m3: float = Field(default=0.0155, gt=0, le=100)
    exchanger_shell_volume_m3: float = Field(default=0.4172, gt=0, le=100)
    precooler_limit_K: float = Field(default=373.0, ge=300, le=1e4)
    seawater_inlet_K: float = Field(default=308.0, ge=271, le=320)
    seawater_rise_K: float = Field(default=15.0, gt=0, le=50)

    total_engine_power_kW: float = Field(default=21600.0, gt=0, le=2e5)
    engine_fuel_kg_per_kWh: float = Field(default=0.1775, ge=0.1, le=0.4)
    fuel_carbon_fraction: float = Field(default=0.8486, ge=0.3, le=1)
    fuel_heating_value_kJ_per_kg: float = Field(default=42200.0, ge=1e4, le=6e4)
    flue_gas_density_kg_per_m3: float = Field(default=0.748, ge=0.3, le=2)
    flue_gas_co2_mass_fraction: float = Field(default=0.05462, ge=0.01, le=0.3)
    waste_heat_cooling_K: float = Field(default=210.0, ge=0, le=500)
