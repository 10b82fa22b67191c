"""The solvent's properties and the packing's hydraulics against measurements."""

from collections.abc import Mapping

import numpy as np
from pyomo.environ import exp

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.plant import solvent
from pccopt.plant.chemistry import PaperChemistry
from pccopt.plant.components import (
    GAS_CP_KJ_PER_KMOL_K,
    LATENT_HEAT_KJ_PER_KMOL,
    LIQUID_CP_KJ_PER_KMOL_K,
    LIQUID_VOLUME_M3_PER_KMOL,
    MOLAR_MASS_KG_PER_KMOL,
    REFERENCE_K,
    weighted_sum,
)
from pccopt.plant.hydraulics import KNOWN_PACKINGS, Hydraulics
from pccopt.plant.packing import Phase
from pccopt.plant.solvent import solvent_moles
from pccopt.plant.validation.results import ZERO_CELSIUS_K, Series, Validation, labels
from pccopt.tables.quantities import Quantities
from pccopt.tables.table import key

_FITTED_MASS_FRACTION = 0.3
_RELATIVE = "mean relative error"
_WATER_KG_PER_M3 = 997.0
_AIR_KG_PER_M3 = 1.17
_AIR_PA_S = 1.85e-5
# The fraction of flooding up to which the gas does not affect the hold-up.
_LOADING_POINT = 0.8
_PROPERTY_UNITS = {
    "density": {"gcm3": 1e3, "gml": 1e3, "kgm3": 1.0},
    "dynamic_viscosity": {"mpas": 1.0, "cp": 1.0, "pas": 1e3},
}


def pressures(table: Quantities, model: PaperChemistry) -> Validation:
    temperatures = table.within("temperature_C", 0, 200) + ZERO_CELSIUS_K
    loadings = table.within("loading_mol_per_mol", 0, 2)
    measured = table.within("p_co2_kPa", 1e-12, 1e5, blanks=True)
    used = (loadings >= 0.05) & (loadings <= 0.56) & np.isfinite(measured)
    notes: tuple[str, ...] = ()
    if table.has("mea_mass_fraction"):
        fractions = table.within("mea_mass_fraction", 0, 1, blanks=True)
        if (other := ~(np.abs(fractions - _FITTED_MASS_FRACTION) <= 0.011)).all():
            raise InputError(
                f"{table.path} has no row within the model's range: all are left out, as its CO2 "
                "pressure is that over 30 wt% MEA, and their mea_mass_fraction is another"
            )
        used &= ~other
        notes = (f"{other.sum()} rows are not of 30 wt% MEA, and are left out",) * bool(other.any())
    else:
        notes = ("with no mea_mass_fraction, the solvent is taken to be 30 wt% MEA",)
    groups = labels(table, "source", used)
    modelled = np.array(
        [
            model.co2_pressure_kPa(loading, model.free_amine(loading, temperature), temperature)
            for loading, temperature in zip(loadings[used], temperatures[used], strict=True)
        ]
    )
    errors = np.abs(np.log(modelled / measured[used]))
    series = Series("CO2 pressure, kPa", measured[used], modelled, errors, groups, logarithmic=True)
    return Validation("mean |ln(model/measured)|", [series], int((~used).sum()), notes)


def _property(name: str, mass_fraction: float, loading: float, temperature: float) -> float:
    moles = solvent_moles(mass_fraction, loading)
    if name == "density":
        volume = weighted_sum(moles, LIQUID_VOLUME_M3_PER_KMOL)
        return float(
            solvent.density_kg_per_m3({species: n / volume for species, n in moles.items()})
        )
    ratio = exp(solvent.log_viscosity_ratio(moles, loading, temperature))
    return float(1e3 * solvent.water_viscosity_Pa_s(temperature) * ratio)


def densities_and_viscosities(table: Quantities, _chemistry: PaperChemistry) -> Validation:
    fractions = table.within("mea_mass_fraction", 0, 1)
    loadings = np.nan_to_num(table.within("co2_loading_mol_per_mol_mea", 0, 2, blanks=True))
    temperatures = table.within("temperature_C", 0, 200) + ZERO_CELSIUS_K
    measured = table.within("value", 1e-9, 1e6)
    names = [key(cell) for cell in table.texts("property")]
    series, stated = [], table.texts("value_unit")
    for name, label in (("density", "density, kg/m3"), ("dynamic_viscosity", "viscosity, mPa s")):
        used = (np.array(names) == key(name)) & (fractions <= 0.4)
        for row in np.flatnonzero(used).tolist():
            unit = stated[row]
            if key(unit.replace("³", "3")) not in _PROPERTY_UNITS[name]:
                raise InputError(f"{table.where(row)}: {unit!r} is not a known unit of {name}")
            measured[row] *= _PROPERTY_UNITS[name][key(unit.replace("³", "3"))]
        if used.any():
            rows = zip(fractions[used], loadings[used], temperatures[used], strict=True)
            modelled = np.array([_property(name, *row) for row in rows])
            groups = [f"{100 * fraction:g} wt%" for fraction in fractions[used]]
            series.append(_relative(label, measured[used], modelled, groups))
    if not series:
        raise InputError(f"{table.path} has no density or dynamic_viscosity of up to 40 wt% MEA")
    return Validation(_RELATIVE, series, len(names) - sum(len(each.errors) for each in series))


def _relative(quantity: str, measured: Array, modelled: Array, groups: list[str]) -> Series:
    return Series(quantity, measured, modelled, np.abs(modelled / measured - 1), groups)


def heats_of_absorption(table: Quantities, chemistry: PaperChemistry) -> Validation:
    """Compare the differential heat of absorption: that released by one more mole of CO2."""
    temperatures = table.within("temperature_K", 273, 450)
    loadings = table.within("loading", 0, 1)
    measured = table.within("heat_of_absorption_kJ_per_mol_co2", 1, 300)
    used = table.within("mea_mass_fraction", 0, 1) <= 0.4
    labels(table, "source", used)
    warmer = GAS_CP_KJ_PER_KMOL_K["CO2"] - LIQUID_CP_KJ_PER_KMOL_K["CO2"]
    lean = LATENT_HEAT_KJ_PER_KMOL["CO2"] + warmer * (temperatures - REFERENCE_K)
    modelled = (lean - [chemistry.unreleased_heat_kJ_per_kmol(each)[1] for each in loadings]) / 1e3
    groups = [f"{kelvin - ZERO_CELSIUS_K:.0f} °C" for kelvin in temperatures[used]]
    series = _relative("heat of absorption, kJ/mol", measured[used], modelled[used], groups)
    return Validation(_RELATIVE, [series], int((~used).sum()))


def heat_capacities(table: Quantities, _chemistry: PaperChemistry) -> Validation:
    fractions, loadings = table.within("mea_mass_fraction", 0, 1), table.within("loading", 0, 1)
    measured, used = table.within("heat_capacity_kJ_per_kg_K", 1, 10), fractions <= 0.4
    moles = solvent_moles(fractions[used], loadings[used])
    mass = weighted_sum(moles, MOLAR_MASS_KG_PER_KMOL)
    modelled = weighted_sum(moles, LIQUID_CP_KJ_PER_KMOL_K) / mass
    groups = labels(table, "source", used)
    series = _relative("heat capacity, kJ/kg K", measured[used], modelled, groups)
    notes = ("the heat capacity is taken to be for each kg of loaded solvent",)
    return Validation(_RELATIVE, [series], int((~used).sum()), notes)


def hydraulics(
    table: Quantities, packings: Mapping[str, Hydraulics] = KNOWN_PACKINGS
) -> Validation:
    """Compare pressure drop and hold-up in air-water runs. Only the pressure drop is scored."""
    known = {key(name): packing for name, packing in packings.items()}
    rows = zip(
        map(key, table.texts("packing")),
        table.within("liquid_load_m3_per_m2_h", 0, 200).tolist(),
        table.within("f_factor_Pa05", 0.01, 10).tolist(),
        table.within("liquid_temperature_K", 273, 373).tolist(),
        strict=True,
    )
    found = np.full((len(table.texts("packing")), 2), np.nan)
    for row, (name, load, f_factor, temperature) in enumerate(rows):
        if packing := known.get(name):
            viscosity = solvent.water_viscosity_Pa_s(temperature)
            water = Phase(load / 3600 + 1e-9, _WATER_KG_PER_M3, viscosity)
            air = Phase(f_factor / _AIR_KG_PER_M3**0.5, _AIR_KG_PER_M3, _AIR_PA_S)
            free = packing.flooding(water, air) <= _LOADING_POINT
            found[row] = (
                packing.drop_Pa_per_m(water, air),
                packing.holdup(water) if free else np.nan,
            )
    drops = table.within("pressure_drop_Pa_per_m", 1e-3, 1e5, blanks=True)
    used = np.isfinite(found[:, 0] + drops)
    if not used.any():
        raise InputError(f"{table.path} has no pressure drop of {', '.join(packings)}")
    drop = _relative(
        "pressure drop, Pa/m", drops[used], found[used, 0], labels(table, "packing", used)
    )
    series = [drop._replace(logarithmic=True)]
    if table.has("holdup_m3_per_m3"):
        holdups = table.within("holdup_m3_per_m3", 1e-4, 1, blanks=True)
        if (held := np.isfinite(found[:, 1] + holdups)).any():
            holdup = _relative(
                "hold-up", holdups[held], found[held, 1], labels(table, "packing", held)
            )
            series.append(holdup._replace(scored=False))
    notes = (f"hold-up is compared up to {_LOADING_POINT:.0%} of flooding",)
    return Validation(f"{_RELATIVE} in pressure drop", series, int((~used).sum()), notes)
