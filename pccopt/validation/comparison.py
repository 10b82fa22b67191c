"""The product's own properties and absorber against measurements. See docs/validation.md."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import ConcreteModel, Set, exp, value

from pccopt.blocks import Absorber
from pccopt.errors import InputError, RangeWarning, SolveError
from pccopt.files import PathLike
from pccopt.numerics.arrays import Array, Mask
from pccopt.plant import solvent
from pccopt.plant.components import LIQUID_VOLUME_M3_PER_KMOL, MOLAR_MASS_KG_PER_KMOL, weighted_sum
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.refined import CHEMISTRIES
from pccopt.plant.solvent import solvent_moles
from pccopt.tables.table import Table, key

ZERO_CELSIUS_K = 273.15
PILOT_LAYERS = 40
_PILOT_RANGES = {
    "diameter_m": (0.01, 30),
    "packed_height_m": (0.1, 100),
    "packing_area_m2_per_m3": (30, 1000),
    "pressure_kPa": (50, 500),
    "gas_flow_kmol_per_h": (1e-3, 1e7),
    "gas_temperature_K": (273, 400),
    "y_co2": (1e-5, 0.5),
    "y_h2o": (0, 0.5),
    "lean_flow_kg_per_h": (1e-2, 1e9),
    "lean_temperature_K": (273, 400),
    "lean_loading": (0, 0.7),
    "mea_mass_fraction": (0.05, 0.6),
    "capture_pct": (0, 100),
}
_PROPERTY_UNITS = {
    "density": {"gcm3": 1e3, "gml": 1e3, "kgm3": 1.0},
    "dynamic_viscosity": {"mpas": 1.0, "cp": 1.0, "pas": 1e3},
}


class Series(NamedTuple):
    quantity: str
    measured: Array
    modelled: Array
    errors: Array
    groups: list[str]
    logarithmic: bool = False


@dataclass(frozen=True)
class Validation:
    """One file's comparison. `left_out` counts the rows outside the model's stated range."""

    measure: str
    series: list[Series]
    left_out: int

    def summary(self) -> dict[str, Any]:
        errors = np.concatenate([each.errors for each in self.series])
        return {
            "points": len(errors),
            "mean_error": float(errors.mean()),
            "measure": self.measure,
            "left_out": self.left_out,
            "by_quantity": {each.quantity: float(each.errors.mean()) for each in self.series},
        }


def _within(
    table: Table, column: str, lowest: float, highest: float, *, blanks: bool = False
) -> Array:
    values = table.numbers(column, blanks=blanks)
    wrong = (values < lowest) | (values > highest)
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.where(row)}: {column} is {values[row]:g}, outside {lowest:g} to {highest:g}"
        )
    return values


def _labels(table: Table, column: str, used: Mask) -> list[str]:
    if not used.any():
        raise InputError(f"{table.path} has no row within the model's range")
    cells = table.cells(column) if table.has(column) else ["all"] * len(used)
    return [cell for cell, kept in zip(cells, used, strict=True) if kept]


def _pressures(table: Table, chemistry: str) -> Validation:
    temperatures = _within(table, "temperature_C", 0, 200) + ZERO_CELSIUS_K
    loadings = _within(table, "loading_mol_per_mol", 0, 2)
    measured = _within(table, "p_co2_kPa", 1e-12, 1e5, blanks=True)
    used = (loadings >= 0.05) & (loadings <= 0.56) & np.isfinite(measured)
    groups, model = _labels(table, "source", used), CHEMISTRIES[chemistry]
    modelled = np.array(
        [
            model.co2_pressure_kPa(loading, model.free_amine(loading, temperature), temperature)
            for loading, temperature in zip(loadings[used], temperatures[used], strict=True)
        ]
    )
    errors = np.abs(np.log(modelled / measured[used]))
    series = Series("CO2 pressure, kPa", measured[used], modelled, errors, groups, logarithmic=True)
    return Validation("mean |ln(model/measured)|", [series], int((~used).sum()))


def _property(name: str, mass_fraction: float, loading: float, temperature: float) -> float:
    moles = solvent_moles(mass_fraction, loading)
    if name == "density":
        volume = weighted_sum(moles, LIQUID_VOLUME_M3_PER_KMOL)
        return float(
            solvent.density_kg_per_m3({species: n / volume for species, n in moles.items()})
        )
    ratio = exp(solvent.log_viscosity_ratio(moles, loading, temperature))
    return float(1e3 * solvent.water_viscosity_Pa_s(temperature) * ratio)


def _properties(table: Table, _chemistry: str) -> Validation:
    fractions = _within(table, "mea_mass_fraction", 0, 1)
    loadings = np.nan_to_num(_within(table, "co2_loading_mol_per_mol_mea", 0, 2, blanks=True))
    temperatures = _within(table, "temperature_C", 0, 200) + ZERO_CELSIUS_K
    measured, names = (
        _within(table, "value", 1e-9, 1e6),
        [key(cell) for cell in table.cells("property")],
    )
    series = []
    for name, label in (("density", "density, kg/m3"), ("dynamic_viscosity", "viscosity, mPa s")):
        used = (np.array(names) == key(name)) & (fractions <= 0.4)
        for row in np.flatnonzero(used).tolist():
            unit = table.cells("value_unit")[row]
            if key(unit.replace("³", "3")) not in _PROPERTY_UNITS[name]:
                raise InputError(f"{table.where(row)}: {unit!r} is not a known unit of {name}")
            measured[row] *= _PROPERTY_UNITS[name][key(unit.replace("³", "3"))]
        if used.any():
            rows = zip(fractions[used], loadings[used], temperatures[used], strict=True)
            modelled = np.array([_property(name, *row) for row in rows])
            groups = [f"{100 * fraction:g} wt%" for fraction in fractions[used]]
            series.append(
                Series(
                    label, measured[used], modelled, np.abs(modelled / measured[used] - 1), groups
                )
            )
    if not series:
        raise InputError(f"{table.path} has no density or dynamic_viscosity of up to 40 wt% MEA")
    return Validation(
        "mean relative error", series, len(names) - sum(len(each.errors) for each in series)
    )


def pilot_absorber(run: dict[str, float], chemistry: str, layers: int = PILOT_LAYERS) -> Any:
    """A steady absorber with one pilot run's size and feeds, not yet solved."""
    parameters = PlantParameters().replace(
        layers=layers,
        chemistry=chemistry,
        packing="structured" if chemistry == "refined" else "random",
        packing_size_m=4 / run["packing_area_m2_per_m3"],
        packing_area_m2_per_m3=run["packing_area_m2_per_m3"],
        absorber_diameter_m=run["diameter_m"],
        absorber_height_m=run["packed_height_m"],
        absorber_pressure_kPa=run["pressure_kPa"],
    )
    model = ConcreteModel()
    model.time = Set(initialize=[0])
    model.absorber = absorber = Absorber(model.time, parameters)
    moles = solvent_moles(run["mea_mass_fraction"], run["lean_loading"])
    per_kg = sum(moles.values()) / weighted_sum(moles, MOLAR_MASS_KG_PER_KMOL)
    gas = {
        "N2": 1 - run["y_co2"] - run["y_h2o"],
        "CO2": run["y_co2"],
        "MEA": 0.0,
        "H2O": run["y_h2o"],
    }
    for port, kmol_per_h, temperature, amounts in (
        (absorber.gas_inlet, run["gas_flow_kmol_per_h"], run["gas_temperature_K"], gas),
        (
            absorber.liquid_inlet,
            run["lean_flow_kg_per_h"] * per_kg,
            run["lean_temperature_K"],
            moles,
        ),
    ):
        port.flow_mol.fix(kmol_per_h / 3.6)
        port.temperature.fix(temperature)
        port.pressure.fix(1e3 * run["pressure_kPa"])
        for species, amount in amounts.items():
            port.mole_frac_comp[0, species].fix(amount / sum(amounts.values()))
    return model


def pilot_runs(table: Table) -> list[dict[str, float]]:
    columns = {
        name: _within(table, name, *limits).tolist() for name, limits in _PILOT_RANGES.items()
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _pilots(table: Table, chemistry: str) -> Validation:
    runs, modelled = pilot_runs(table), []
    for row, run in enumerate(runs):
        model = pilot_absorber(run, chemistry)
        try:
            with warnings.catch_warnings(
                action="ignore", category=RangeWarning
            ):  # no packing factor is given
                model.absorber.initialize()
        except SolveError as error:
            raise SolveError(f"{table.where(row)}: {error}") from None
        modelled.append(100 * value(model.absorber.capture_rate[0]))
    measured = np.array([run["capture_pct"] for run in runs])
    groups = [re.sub(r"\d+$", "", name) + " runs" for name in _labels(table, "run", measured >= 0)]
    series = Series("capture, %", measured, np.array(modelled), np.abs(modelled - measured), groups)
    return Validation("mean absolute error in points of capture", [series], 0)


def validate(path: PathLike, *, chemistry: str = "refined") -> Validation:
    """Compare with equilibrium pressures, densities and viscosities, or pilot absorber runs.

    `refined` goes with the structured packing, and `paper` with Onda's correlations.
    """
    PlantParameters().replace(chemistry=chemistry)  # refuses an unknown name
    table = Table.read(Path(path))
    for column, compare in (
        ("p_co2_kPa", _pressures),
        ("property", _properties),
        ("capture_pct", _pilots),
    ):
        if table.has(column):
            return compare(table, chemistry)
    raise InputError(f"{path} has none of the columns p_co2_kPa, property and capture_pct")
