"""The solvent's properties and the packing's hydraulics against measurements."""

from collections.abc import Mapping

import numpy as np
from pyomo.environ import exp

from pccopt.arrays import Array, Mask
from pccopt.errors import InputError
from pccopt.plant import solvent
from pccopt.plant.chemistry import CHEMISTRIES, PaperChemistry, WideRangeChemistry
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

SCORED_LOADINGS = (0.05, 0.56)
# Solvents that are made up by molality miss a nominal mass fraction by up to this much.
_MASS_FRACTION_TOLERANCE = 0.011
_WEILAND_MASS_FRACTION = 0.4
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


def _advice(left_out: Array) -> str:
    """Name the chemistry that would score some of these mass fractions, if there is one."""
    wide = _covered(left_out, CHEMISTRIES["wide-range"]).any()
    return f"; --chemistry wide-range scores {_strengths(CHEMISTRIES['wide-range'])}" * bool(wide)


def _covered(fractions: Array, chemistry: PaperChemistry) -> Mask:
    lowest, highest = chemistry.mass_fraction_range
    return np.abs(fractions - fractions.clip(lowest, highest)) <= _MASS_FRACTION_TOLERANCE


def _strengths(chemistry: PaperChemistry) -> str:
    ends = dict.fromkeys(f"{100 * end:g}" for end in chemistry.mass_fraction_range)
    return f"{' to '.join(ends)} wt% MEA"


def _pressure_strengths(
    table: Quantities, chemistry: PaperChemistry
) -> tuple[Array, tuple[str, ...]]:
    """Each row's mass fraction of MEA, which is NaN outside the chemistry's range, and notes."""
    if not table.has("mea_mass_fraction"):
        note = "with no mea_mass_fraction, the solvent is taken to be 30 wt% MEA"
        return np.full(len(table.cells("p_co2_kPa")), 0.3), (note,)
    fractions = table.within("mea_mass_fraction", 0, 1, blanks=True)
    other = ~_covered(fractions, chemistry)
    strengths, advice = _strengths(chemistry), _advice(fractions[other])
    if other.all():
        raise InputError(
            f"{table.path} has no row within the model's range: all are left out, because the "
            f"model gives the CO2 pressure over {strengths}, and every row has another "
            f"mea_mass_fraction{advice}"
        )
    note = f"{other.sum()} rows are not of {strengths}, and are left out{advice}"
    return np.where(other, np.nan, fractions), (note,) * bool(other.any())


def pressures(table: Quantities, model: PaperChemistry) -> Validation:
    """Compare partial pressures. Only CO2's is scored, and only `wide-range` adds the others."""
    temperatures = table.within("temperature_C", 0, 200) + ZERO_CELSIUS_K
    loadings = table.within("loading_mol_per_mol", 0, 2)
    measured = {"CO2": table.within("p_co2_kPa", 1e-12, 1e5, blanks=True)}
    fractions, notes = _pressure_strengths(table, model)
    if isinstance(model, WideRangeChemistry):
        for species in ("H2O", "MEA"):
            if table.has(column := f"p_{species.lower()}_kPa"):
                measured[species] = table.within(column, 0, 1e5, blanks=True)
    in_range = (loadings == loadings.clip(*SCORED_LOADINGS)) & np.isfinite(fractions)

    def modelled_kPa(row: int, species: str) -> float:
        loading, temperature = loadings[row], temperatures[row]
        moles, free = solvent_moles(fractions[row], loading), model.free_amine(loading, temperature)
        return float(model.pressures_kPa(moles, loading, free, temperature)[species])

    series = []
    for species, kPa in measured.items():
        used, scored = in_range & (kPa > 0), species == "CO2"
        if scored or used.any():
            groups = labels(table, "source", used)
            rows = np.flatnonzero(used).tolist()
            modelled = np.array([modelled_kPa(row, species) for row in rows])
            errors = np.abs(np.log(modelled / kPa[used]))
            title = f"{species} pressure, kPa"
            series.append(
                Series(title, kPa[used], modelled, errors, groups, logarithmic=True, scored=scored)
            )
    left_out = len(loadings) - len(series[0].errors)
    if outside := int((np.isfinite(fractions) & ~in_range).sum()):
        low, high = SCORED_LOADINGS
        notes += (f"{outside} rows have a loading outside {low} to {high}, and are left out",)
    return Validation("mean |ln(model/measured)|", series, left_out, notes)


def _dilute_enough(table: Quantities, chemistry: PaperChemistry) -> tuple[Mask, tuple[str, ...]]:
    """The rows whose strength the properties cover, and a note if `wide-range` scores more."""
    fractions = table.within("mea_mass_fraction", 0, 1)
    used = (fractions <= _WEILAND_MASS_FRACTION) | _covered(fractions, chemistry)
    advice = _advice(fractions[~used])
    if not used.any():
        raise InputError(
            f"{table.path} has no row within the model's range: the MEA is too strong{advice}"
        )
    note = f"{(~used).sum()} rows are of stronger MEA than the model's, and are left out{advice}"
    return used, (note,) * (not used.all())


def _property(
    name: str, chemistry: PaperChemistry, mass_fraction: float, loading: float, temperature: float
) -> float:
    moles = solvent_moles(mass_fraction, loading)
    if name == "density":
        volume = weighted_sum(moles, LIQUID_VOLUME_M3_PER_KMOL)
        return float(
            solvent.density_kg_per_m3({species: n / volume for species, n in moles.items()})
        )
    ratio = exp(solvent.log_viscosity_ratio(moles, loading, temperature, chemistry.viscosity))
    return float(1e3 * solvent.water_viscosity_Pa_s(temperature) * ratio)


def densities_and_viscosities(table: Quantities, chemistry: PaperChemistry) -> Validation:
    fractions = table.within("mea_mass_fraction", 0, 1)
    loadings = np.nan_to_num(table.within("co2_loading_mol_per_mol_mea", 0, 2, blanks=True))
    temperatures = table.within("temperature_C", 0, 200) + ZERO_CELSIUS_K
    measured = table.within("value", 1e-9, 1e6)
    names = [key(cell) for cell in table.texts("property")]
    series, stated = [], table.texts("value_unit")
    dilute, notes = _dilute_enough(table, chemistry)
    for name, label in (("density", "density, kg/m3"), ("dynamic_viscosity", "viscosity, mPa s")):
        used = (np.array(names) == key(name)) & dilute
        for row in np.flatnonzero(used).tolist():
            unit = stated[row]
            if key(unit.replace("³", "3")) not in _PROPERTY_UNITS[name]:
                raise InputError(f"{table.where(row)}: {unit!r} is not a known unit of {name}")
            measured[row] *= _PROPERTY_UNITS[name][key(unit.replace("³", "3"))]
        if used.any():
            rows = zip(fractions[used], loadings[used], temperatures[used], strict=True)
            modelled = np.array([_property(name, chemistry, *row) for row in rows])
            groups = [f"{100 * fraction:g} wt%" for fraction in fractions[used]]
            series.append(_relative(label, measured[used], modelled, groups))
    if not series:
        raise InputError(f"{table.path} has no density or dynamic_viscosity in the model's range")
    left_out = len(names) - sum(len(each.errors) for each in series)
    return Validation(_RELATIVE, series, left_out, notes)


def _relative(quantity: str, measured: Array, modelled: Array, groups: list[str]) -> Series:
    return Series(quantity, measured, modelled, np.abs(modelled / measured - 1), groups)


def heats_of_absorption(table: Quantities, chemistry: PaperChemistry) -> Validation:
    """Compare the differential heat of absorption: that released by one more mole of CO2."""
    temperatures = table.within("temperature_K", 273, 450)
    loadings = table.within("loading", 0, 1)
    measured = table.within("heat_of_absorption_kJ_per_mol_co2", 1, 300)
    used, notes = _dilute_enough(table, chemistry)
    labels(table, "source", used)
    warmer = GAS_CP_KJ_PER_KMOL_K["CO2"] - LIQUID_CP_KJ_PER_KMOL_K["CO2"]
    lean = LATENT_HEAT_KJ_PER_KMOL["CO2"] + warmer * (temperatures - REFERENCE_K)
    modelled = (lean - [chemistry.unreleased_heat_kJ_per_kmol(each)[1] for each in loadings]) / 1e3
    groups = [f"{kelvin - ZERO_CELSIUS_K:.0f} °C" for kelvin in temperatures[used]]
    series = _relative("heat of absorption, kJ/mol", measured[used], modelled[used], groups)
    return Validation(_RELATIVE, [series], int((~used).sum()), notes)


def heat_capacities(table: Quantities, chemistry: PaperChemistry) -> Validation:
    fractions, loadings = table.within("mea_mass_fraction", 0, 1), table.within("loading", 0, 1)
    measured = table.within("heat_capacity_kJ_per_kg_K", 1, 10)
    used, notes = _dilute_enough(table, chemistry)
    moles = solvent_moles(fractions[used], loadings[used])
    mass = weighted_sum(moles, MOLAR_MASS_KG_PER_KMOL)
    modelled = weighted_sum(moles, LIQUID_CP_KJ_PER_KMOL_K) / mass
    groups = labels(table, "source", used)
    series = _relative("heat capacity, kJ/kg K", measured[used], modelled, groups)
    notes = ("the heat capacity is taken to be for each kg of loaded solvent", *notes)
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
