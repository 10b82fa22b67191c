"""Fit the wide-range chemistry, and give its errors on data left out of each fit.

Usage: python -m pccopt.validation.fit_wide_range FOLDER

docs/results/validation.md lists the files that the folder must hold.
"""

import argparse
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import numpy as np
import scipy.optimize
from pyomo.environ import value

from pccopt.arrays import Array, Mask
from pccopt.plant.chemistry import PaperChemistry, RefinedChemistry, WideRangeChemistry
from pccopt.plant.components import GAS_CONSTANT
from pccopt.plant.si import Value
from pccopt.plant.validation import properties
from pccopt.plant.validation.results import ZERO_CELSIUS_K, Series
from pccopt.tables.quantities import Quantities
from pccopt.validation.pilot_errors import PilotErrors
from pccopt.validation.regression import (
    cross_validated,
    forward_differences,
    report_fit,
)

# The standard deviation of each kind of error, which is about that of its residuals: in ln p, in
# ln of the heat of absorption, in points of capture and in loading.
_PRESSURE_SCATTER = 0.2
_HEAT_SCATTER = 0.1
_PILOT_SCATTER = {"T absorber": 2.0, "K absorber": 2.0, "K stripper": 0.015}
# Each laboratory has a weight of 1, whatever its count of points. Each kind of pilot run weighs as
# much as the five laboratories' pressures together, as it does in calibrate.py.
_PILOT_WEIGHT = 5.0
_LOWEST_LOADING = 0.03
# Full Gauss-Newton steps alternate between two points near the optimum.
_STEP_LENGTHS = (1.0, 0.5, 0.5)
_PRESSURE_FILES = ("pco2_mea30.csv", "pco2_mea_15_to_45wt.csv")
# The carbamate's stability, the equilibrium, the stall and salting out.
_START = np.array([4.5, 1, -1, 1, -9, 1, -5, 1, 0, 0.43, RefinedChemistry.salting_out_m3_per_kmol])


def chemistry_of(point: Sequence[Value]) -> WideRangeChemistry:
    return WideRangeChemistry(
        carbamate_stability=tuple(point[:3]),
        equilibrium=tuple(point[3:9]),
        stalling_loading=point[9],
        salting_out_m3_per_kmol=point[10],
    )


def _soft_l1(errors: Array, weights: Array | float) -> Array:
    """Residuals whose squares are the weighted soft-L1 losses of errors of unit scatter."""
    residuals: Array = errors * np.sqrt(2 * weights / (1 + np.sqrt(1 + errors**2)))
    return residuals


def _columns(tables: Sequence[Quantities], *names: str) -> list[Array]:
    return [np.concatenate([table.numbers(name) for table in tables]) for name in names]


class Laboratories:
    """The measured CO2 pressures, and the calorimetry that fixes how they vary with temperature."""

    def __init__(self, pressures: Sequence[Quantities], heats: Quantities) -> None:
        self.fractions, self.celsius, self.loadings, self._measured_kPa = _columns(
            pressures, "mea_mass_fraction", "temperature_C", "loading_mol_per_mol", "p_co2_kPa"
        )
        self.sources = np.concatenate([table.texts("source") for table in pressures])
        self.scored = self.loadings == self.loadings.clip(*properties.SCORED_LOADINGS)
        names = ("mea_mass_fraction", "temperature_K", "loading")
        rows = np.array(_columns([heats], *names, "heat_of_absorption_kJ_per_mol_co2"))
        self._calorimetry = rows[:, rows[2] < properties.SCORED_LOADINGS[1]]

    @staticmethod
    def _log_pressures(point: Array, fractions: Array, kelvin: Array, loadings: Array) -> Array:
        model = chemistry_of(point.tolist())
        rows = zip(loadings.tolist(), kelvin.tolist(), (100 * fractions).tolist(), strict=True)
        return np.log([model.co2_pressure_kPa(a, model.free_amine(a, t), t, w) for a, t, w in rows])

    def pressure_errors(self, point: Array) -> Array:
        kelvin = self.celsius + ZERO_CELSIUS_K
        modelled = self._log_pressures(point, self.fractions, kelvin, self.loadings)
        errors: Array = modelled - np.log(self._measured_kPa)
        return errors

    def heat_errors(self, point: Array) -> Array:
        """The relative errors of the heat of absorption by the Gibbs-Helmholtz equation."""
        fractions, kelvin, loadings, measured_kJ_per_mol = self._calorimetry
        cooler, warmer = (
            self._log_pressures(point, fractions, kelvin + step, loadings) for step in (-0.5, 0.5)
        )
        modelled_kJ_per_kmol = value(GAS_CONSTANT) * kelvin**2 * (warmer - cooler)
        errors: Array = modelled_kJ_per_kmol / (1e3 * measured_kJ_per_mol) - 1
        return errors

    def residuals(self, point: Array, used: Mask) -> Array:
        """Those of the pressures that are `used`, and of the calorimetry."""
        used = used & (self.loadings >= _LOWEST_LOADING)
        _, source, counts = np.unique(self.sources[used], return_inverse=True, return_counts=True)
        pressures = self.pressure_errors(point)[used] / _PRESSURE_SCATTER
        heats = self.heat_errors(point) / _HEAT_SCATTER
        weights = np.concatenate([1 / counts[source], np.full(len(heats), 1 / len(heats))])
        return _soft_l1(np.concatenate([pressures, heats]), weights)


def fit(
    laboratories: Callable[[Array], Array],
    pilots: Callable[[Array], dict[str, Array]],
    start: Array,
    *,
    salting: bool = False,
) -> Array:
    """Minimise both kinds of residual. The pilot runs are costly, so each step linearises them.

    Args:
        laboratories: The weighted residuals of the laboratories' data at given coefficients.
        pilots: The errors of each kind of pilot run at given coefficients.
        start: The initial guess.
        salting: Whether to fit the salting-out coefficient too.

    Returns:
        The coefficients, in the order that `chemistry_of` takes.
    """
    free = np.eye(len(start))[: None if salting else -1]

    def scaled(point: Array) -> Array:
        return np.concatenate([e / _PILOT_SCATTER[kind] for kind, e in pilots(point).items()])

    def gauss_newton_step(point: Array) -> Array:
        errors, jacobian = scaled(point), forward_differences(scaled, point, free)
        weights = np.concatenate(
            [[_PILOT_WEIGHT / len(e)] * len(e) for e in pilots(point).values()]
        )

        def residuals(step: Array) -> Array:
            linearised = _soft_l1(errors + step @ jacobian, weights)
            return np.concatenate([laboratories(point + step @ free), linearised])

        step = scipy.optimize.least_squares(residuals, np.zeros(len(free)), method="lm").x
        return np.array(step @ free)

    point = start
    for length in _STEP_LENGTHS:
        point = point + length * gauss_newton_step(point)
    return point


def fit_equilibrium(folder: Path) -> None:
    tables = [Quantities(folder / name) for name in _PRESSURE_FILES]
    data = Laboratories(tables, Quantities(folder / "heat_of_absorption.csv"))
    pilots = PilotErrors(folder, "wide-range", chemistry_of, len(_START))
    everything = np.ones_like(data.scored)

    def fitted(start: Array, used: Mask, kinds: Collection[str], *, salting: bool = False) -> Array:
        return fit(
            lambda x: data.residuals(x, used), lambda x: pilots.at(x, kinds), start, salting=salting
        )

    rough = fitted(_START, everything, _PILOT_SCATTER)
    for label, kinds, salting in (
        ("all", tuple(_PILOT_SCATTER), False),
        ("all, salting out refitted", tuple(_PILOT_SCATTER), True),
        ("K runs left out", ("T absorber",), False),
        ("T runs left out", ("K absorber", "K stripper"), False),
    ):
        point = fitted(rough, everything, kinds, salting=salting)
        print(f"{label}: stability, equilibrium, stall and salting out", point.round(3).tolist())
        _print_pressures(data, np.abs(data.pressure_errors(point)))
        print(f"  heat by Gibbs-Helmholtz: {np.abs(data.heat_errors(point)).mean():.3f}")
        for kind, errors in pilots.at(point, _PILOT_SCATTER).items():
            print(f"  {kind}: {np.abs(errors).mean():.4f}", flush=True)
    for label, groups in (("source", data.sources), ("strength", _nominal_percent(data.fractions))):
        print(f"one {label} left out:")
        errors = cross_validated(
            lambda u: data.pressure_errors(fitted(rough, u, _PILOT_SCATTER)), groups
        )
        _print_pressures(data, errors)


def _nominal_percent(fractions: Array) -> Array:
    """15, 30 or 45 wt%. With 17 wt% left in, leaving out 15 wt% would be no test."""
    percent: Array = 15 * np.round(fractions / 0.15)
    return percent


def _print_pressures(data: Laboratories, errors: Array) -> None:
    percent = _nominal_percent(data.fractions)
    groups = {"all": data.scored} | {name: data.sources == name for name in np.unique(data.sources)}
    groups |= {f"about {each:g} wt%": percent == each for each in np.unique(percent)}
    groups["30 wt%, up to 80 °C"] = (percent == 30) & (data.celsius <= 80)
    for name, rows in groups.items():
        chosen = errors[rows & data.scored]
        print(f"  pressures, {name}: {chosen.mean():.3f} on {len(chosen)} points", flush=True)


def fit_amine_activity(folder: Path) -> None:
    tables = [Quantities(folder / name) for name in _PRESSURE_FILES]

    def by_file(point: Array) -> list[Series]:
        chemistry = WideRangeChemistry(amine_activity=tuple(point.tolist()))
        return [properties.pressures(table, chemistry).series[-1] for table in tables]

    def series_at(point: Array) -> Series:
        parts = by_file(point)
        measured, modelled, errors = np.hstack([(s.measured, s.modelled, s.errors) for s in parts])
        return Series("MEA pressure", measured, modelled, errors, groups=[])

    start = np.array([PaperChemistry().amine_activity_coefficient(1), 0])
    # Each file has MEA pressures at one strength.
    files = np.repeat(range(len(tables)), [len(part.errors) for part in by_file(start)])
    report_fit("the amine's activity coefficient, by strength", series_at, start, files)


def fit_viscosity(table: Quantities) -> None:
    def series_at(point: Array) -> Series:
        chemistry = WideRangeChemistry(viscosity=tuple(point.tolist()))
        return properties.densities_and_viscosities(table, chemistry).series[-1]

    start = np.array(PaperChemistry.viscosity)
    report_fit("viscosity, by strength", series_at, start, np.array(series_at(start).groups))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    given = parser.parse_args().folder
    fit_viscosity(Quantities(given / "density_viscosity.csv"))
    fit_amine_activity(given)
    fit_equilibrium(given)
