"""Vapour-liquid equilibrium, and two-film mass and heat transfer in each layer of a column."""

from typing import Any

from pyomo.environ import exp, sqrt

from pccopt.plant import solvent
from pccopt.plant.components import (
    GAS_CONSTANT,
    GAS_CP_KJ_PER_KMOL_K,
    MOLAR_MASS_KG_PER_KMOL,
    SPECIES,
    VOLATILE,
    Mixture,
    weighted_sum,
)
from pccopt.plant.packing import Phase
from pccopt.plant.protocols import HoldsSolvent, PackedBed
from pccopt.plant.si import KG, KJ, KMOL, KMOL_PER_M3, KPA, KW, K, M, S, Value
from pccopt.plant.smooth import positive
from pccopt.plant.unit import Unit, unitless

_FLUX = KMOL / (M**2 * S)


def add_equilibrium(unit: Unit, *sets: Any, smoothed: bool = True) -> None:
    """Add the loading and the equilibrium pressures of the unit's liquid.

    A `smoothed` loading is smooth at zero, but lets a stripper take the CO2 a little below that.
    """

    @unit.define(*sets, unit=KMOL_PER_M3)
    def active_amine(b: HoldsSolvent, t: float, *n: int) -> Value:
        """Amine, free or reacted, that degradation has not bound."""
        return b.active_amine_fraction * b.liquid_concentration[t, "MEA", *n]

    @unit.define(*sets)
    def loading(b: HoldsSolvent, t: float, *n: int) -> Value:
        """Moles of CO2 for each mole of active amine."""
        co2, amine = b.liquid_concentration[t, "CO2", *n], b.active_amine[t, *n]
        return solvent.loading(co2, amine) if smoothed else (co2 + abs(co2)) / (2 * amine) + 1e-8

    @unit.correlate(*sets)
    def free_amine(b: HoldsSolvent, t: float, *n: int) -> Value:
        return b.chemistry.free_amine(b.loading[t, *n], unitless(b.liquid(t, *n).temperature))

    @unit.correlate(VOLATILE, *sets, unit=KPA)
    def equilibrium_pressure(b: HoldsSolvent, t: float, species: str, *n: int) -> Value:
        liquid = b.liquid(t, *n)
        return b.chemistry.pressures_kPa(
            _unitless(liquid.concentration),
            b.loading[t, *n],
            b.free_amine[t, *n],
            unitless(liquid.temperature),
        )[species]


def add_transfer(column: PackedBed) -> None:
    """Add the film coefficients and fluxes of each layer. Call `add_liquid_properties` first."""
    _add_film_coefficients(column)

    @column.correlate(column.layers, unit=KPA / KMOL_PER_M3)
    def henry_constant(b: PackedBed, t: float, n: int) -> Value:
        ionic_strength = b.loading[t, n] * unitless(b.active_amine[t, n])
        return b.chemistry.henry_kPa_m3_per_kmol(
            ionic_strength, unitless(b.liquid_temperature[t, n])
        )

    @column.correlate(column.layers)
    def enhancement(b: PackedBed, t: float, n: int) -> Value:
        temperature = unitless(b.liquid_temperature[t, n])
        amine = unitless(b.active_amine[t, n])
        free = b.free_amine[t, n] * amine
        co2_diffusivity = unitless(b.co2_diffusivity[t, n])
        amine_diffusivity = solvent.amine_diffusivity_m2_per_s(
            unitless(b.liquid_concentration[t, "MEA", n]), temperature
        )
        equilibrium = b.equilibrium_pressure[t, "CO2", n]
        dissolved_co2 = positive(unitless(equilibrium) / unitless(b.henry_constant[t, n]))
        water = unitless(b.liquid_concentration[t, "H2O", n])
        rate_per_s = b.chemistry.rate_constant_m3_per_kmol_s(free, water, temperature) * free
        rate_per_s = rate_per_s * b.chemistry.reacting_share(b.loading[t, n])
        in_gas = b.gas_concentration[t, "CO2", n] * GAS_CONSTANT * b.gas_temperature[t, n]
        factor = b.chemistry.enhancement(
            desorbing=b.desorbing,
            hatta_squared=positive(
                rate_per_s * co2_diffusivity / unitless(b.liquid_coefficient[t, n]) ** 2
            ),
            amine_supply=positive(
                amine_diffusivity / co2_diffusivity * b.loading[t, n] * amine / dissolved_co2
            ),
            bound_to_free=positive(b.loading[t, n] / b.free_amine[t, n]),
            pressure_ratio=in_gas / equilibrium,
        )
        return b.enhancement_factor * factor

    @column.define(VOLATILE, column.layers, unit=_FLUX)
    def flux(b: PackedBed, t: float, species: str, n: int) -> Value:
        """The molar flux from gas to liquid, through the two film resistances in series."""
        thermal = GAS_CONSTANT * b.gas_temperature[t, n]
        resistance = thermal / b.gas_coefficient[t, species, n]
        if species == "CO2":
            liquid_film = b.enhancement[t, n] * b.liquid_coefficient[t, n]
            resistance = resistance + b.henry_constant[t, n] / liquid_film
        in_gas = b.gas_concentration[t, species, n] * thermal
        return (in_gas - b.equilibrium_pressure[t, species, n]) / positive(resistance, KPA / _FLUX)


def add_liquid_properties(column: PackedBed) -> None:
    @column.correlate(column.layers, unit=KG / M**3)
    def liquid_density(b: PackedBed, t: float, n: int) -> Value:
        return solvent.density_kg_per_m3(_unitless(b.liquid(t, n).concentration))

    @column.correlate(column.layers)
    def log_viscosity_ratio(b: PackedBed, t: float, n: int) -> Value:
        liquid = b.liquid(t, n)
        return solvent.log_viscosity_ratio(
            _unitless(liquid.concentration),
            b.loading[t, n],
            unitless(liquid.temperature),
            b.chemistry.viscosity,
        )

    @column.correlate(column.layers, unit=KG / (M * S))
    def liquid_viscosity(b: PackedBed, t: float, n: int) -> Value:
        water = solvent.water_viscosity_Pa_s(unitless(b.liquid_temperature[t, n]))
        return water * exp(b.log_viscosity_ratio[t, n])

    @column.correlate(column.layers, unit=M**2 / S)
    def co2_diffusivity(b: PackedBed, t: float, n: int) -> Value:
        temperature = unitless(b.liquid_temperature[t, n])
        return positive(solvent.co2_diffusivity_m2_per_s(b.log_viscosity_ratio[t, n], temperature))


def _add_film_coefficients(column: PackedBed) -> None:
    @column.correlate(column.layers, unit=KJ / (M**3 * K))
    def gas_capacity(b: PackedBed, t: float, n: int) -> Value:
        return positive(weighted_sum(_unitless(b.gas(t, n).concentration), GAS_CP_KJ_PER_KMOL_K))

    @column.correlate(column.layers, unit=1 / M)
    def wetted_area(b: PackedBed, t: float, n: int) -> Value:
        return b.wetted_share(t, n) * b.packing().wetted_area(liquid_phase(b, t, n))

    @column.correlate(column.layers, unit=M / S)
    def liquid_coefficient(b: PackedBed, t: float, n: int) -> Value:
        given = (
            liquid_phase(b, t, n),
            unitless(b.wetted_area[t, n]),
            unitless(b.co2_diffusivity[t, n]),
        )
        return positive(b.packing().liquid_coefficient(*given))

    @column.correlate(column.layers)
    def gas_group(b: PackedBed, t: float, n: int) -> Value:
        """The factor that the gas-film coefficients of mass and heat share, in SI units."""
        return b.packing().gas_group(gas_phase(b, t, n))

    @column.correlate(VOLATILE, column.layers, unit=M / S)
    def gas_coefficient(b: PackedBed, t: float, species: str, n: int) -> Value:
        diffusivity = b.carrier.diffusivity_m2_per_s(
            species, unitless(b.gas_temperature[t, n]), unitless(b.pressure)
        )
        return b.gas_group[t, n] * diffusivity ** (2 / 3)

    @column.correlate(column.layers, unit=KW / (M**2 * K))
    def heat_coefficient(b: PackedBed, t: float, n: int) -> Value:
        """By the Chilton-Colburn analogy."""
        conductivity = b.carrier.conductivity_kW_per_m_K(unitless(b.gas_temperature[t, n]))
        analogy = unitless(b.gas_capacity[t, n]) ** (1 / 3) * conductivity ** (2 / 3)
        return b.heat_transfer_factor * b.gas_group[t, n] * analogy


def _unitless(mixture: Mixture) -> Mixture:
    return {species: unitless(mixture[species]) for species in SPECIES}


def liquid_phase(b: PackedBed, t: float, n: int) -> Phase:
    return Phase(
        b.liquid_speed(t, n), unitless(b.liquid_density[t, n]), unitless(b.liquid_viscosity[t, n])
    )


def gas_phase(b: PackedBed, t: float, n: int) -> Phase:
    return Phase(
        sqrt(b.gas_speed(t, n) ** 2 + 1e-6),  # keeps the film smooth when the gas stops
        positive(weighted_sum(_unitless(b.gas(t, n).concentration), MOLAR_MASS_KG_PER_KMOL)),
        b.carrier.viscosity_Pa_s(unitless(b.gas_temperature[t, n])),
    )
