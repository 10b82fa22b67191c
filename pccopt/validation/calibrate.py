"""Fit the calibrated chemistry and the packings, and give the errors on data left out of each fit.

Usage: python -m pccopt.validation.calibrate FOLDER, with the files that docs/validation.md lists
"""

import argparse
from collections.abc import Callable, Collection
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.optimize
from pyomo.environ import Param

from pccopt.arrays import Array, Mask
from pccopt.plant.chemistry import CHEMISTRIES, CalibratedChemistry, RefinedChemistry
from pccopt.plant.hydraulics import KNOWN_PACKINGS, Hydraulics
from pccopt.plant.validation import pilots, properties
from pccopt.plant.validation.results import Series
from pccopt.tables.quantities import Quantities
from pccopt.validation.fit_chemistry import cross_validated

# The standard deviation of each kind of error: in ln p, points of capture and loading. The last is
# a choice: it trades the pressures of hot, rich solvent against the stripper runs, which disagree
# with them.
_SCATTER = {"pressures": 0.2, "T absorber": 2.0, "K absorber": 2.0, "K stripper": 0.002}
_DIFFERENCE_STEP = 1e-4
_GAUSS_NEWTON_ITERATIONS = 4


def _robust_fit(errors: Callable[[Array], Array], start: Array, scatter: float) -> Array:
    found = scipy.optimize.least_squares(
        errors, start, loss="soft_l1", f_scale=scatter, x_scale=np.maximum(np.abs(start), 1e-2)
    )
    return np.array(found.x)


def _linear_fit(errors: Array, jacobian: Array) -> Array:
    return _robust_fit(lambda step: errors + step @ jacobian, np.zeros(len(jacobian)), 1.0)


def _log_errors(series: Series) -> Array:
    errors: Array = np.log(series.modelled / series.measured)
    return errors


class Campaigns:
    """The errors of each kind of measurement, as functions of three coefficients.

    These are the chemistry's `hot_excess`, `stalling_loading` and `salting_out_m3_per_kmol`.
    """

    def __init__(self, folder: Path) -> None:
        absorbers, stacked, strippers, self._pressures = (
            Quantities(folder / f"{name}.csv")
            for name in ("pilot_absorbers", "nccc2014_absorber", "pilot_strippers", "pco2_mea30")
        )
        self._runs = {
            "T absorber": [r for r in pilots.absorber_runs(absorbers) if r.campaign == "T runs"],
            "K absorber": pilots.stacked_runs(stacked),
            "K stripper": pilots.stripper_runs(strippers),
        }
        self.start = np.array([0.0, 0.43, RefinedChemistry().salting_out_m3_per_kmol])
        self._numbers = Param(range(len(self.start)), mutable=True, initialize=0)
        self._numbers.construct()
        self._solver = pilots.PilotSolver("calibrated")

    @staticmethod
    def _chemistry(numbers: Collection[float]) -> CalibratedChemistry:
        hot, stall, salting = numbers
        return CalibratedChemistry(
            hot_excess=hot, stalling_loading=stall, salting_out_m3_per_kmol=salting
        )

    def errors(self, point: Array, kinds: Collection[str] = tuple(_SCATTER)) -> dict[str, Array]:
        self._numbers.store_values(dict(enumerate(point.tolist())))
        pressures = properties.pressures(self._pressures, self._chemistry(point.tolist()))
        found = {"pressures": _log_errors(pressures.series[0])}
        with mock.patch.dict(CHEMISTRIES, calibrated=self._chemistry(list(self._numbers.values()))):
            for kind in (each for each in kinds if each in self._runs):
                series = self._solver.compare(self._runs[kind])[0]
                found[kind] = series.modelled - series.measured
        return found

    def fit(self, kinds: Collection[str], *, salting: bool = False) -> Array:
        """Gauss-Newton, with equal weight for each kind of measurement whatever its count."""

        def weighted(point: Array) -> Array:
            errors = self.errors(point, kinds).items()
            return np.concatenate([e / _SCATTER[k] * (100 / len(e)) ** 0.5 for k, e in errors])

        point, free = self.start.copy(), np.eye(len(self.start))[: None if salting else -1]
        for _ in range(_GAUSS_NEWTON_ITERATIONS):
            residuals = weighted(point)
            jacobian = np.array(
                [
                    (weighted(point + _DIFFERENCE_STEP * row) - residuals) / _DIFFERENCE_STEP
                    for row in free
                ]
            )
            point += _linear_fit(residuals, jacobian) @ free
        return point


def fit_pilots(folder: Path) -> None:
    campaigns = Campaigns(folder)
    for label, kinds, salting in (
        ("all", tuple(_SCATTER), False),
        ("K runs left out", ("pressures", "T absorber"), False),
        ("T runs left out", ("pressures", "K absorber", "K stripper"), False),
        ("K runs left out, salting out refitted", ("pressures", "T absorber"), True),
        ("T runs left out, salting out refitted", ("pressures", "K absorber", "K stripper"), True),
    ):
        point = campaigns.fit(kinds, salting=salting)
        print(f"{label}: hot excess, stall and salting out", point.round(3).tolist())
        for kind, errors in campaigns.errors(point).items():
            print(f"  {kind}: {np.abs(errors).mean():.4f}", flush=True)


def _report(label: str, series_at: Callable[[Array], Series], start: Array, groups: Array) -> None:
    """Fit to all points, cross-validate by group, and print the errors."""

    def fit(used: Mask) -> Array:
        return _robust_fit(lambda point: _log_errors(series_at(point))[used], start, 0.1)

    best = fit(groups == groups)
    errors = cross_validated(lambda used: series_at(fit(used)).errors, groups)
    print(f"{label}: {np.abs(best).round(3).tolist()}, error {series_at(best).errors.mean():.3f}")
    print(f"  at the start: {series_at(start).errors.mean():.3f}; left out: {errors.mean():.3f}")


def fit_heat(table: Quantities) -> None:
    def series_at(point: Array) -> Series:
        chemistry = CalibratedChemistry(heat_drop=tuple(point.tolist()))
        return properties.heats_of_absorption(table, chemistry).series[0]

    start = np.array([4e4, 0.55, 0.03])
    _report("heat drop, by temperature", series_at, start, np.array(series_at(start).groups))


def fit_packing(table: Quantities, name: str) -> None:
    known = KNOWN_PACKINGS[name]
    own = np.array(table.texts("packing")) == name

    def series(packing: Hydraulics) -> list[Series]:
        return properties.hydraulics(table, {name: packing}).series

    def drops(point: Array) -> Series:
        drag, factor = np.abs(point).tolist()
        return series(known._replace(drag_constant=drag, packing_factor_per_m=factor))[0]

    def holdups(point: Array) -> Series:
        return series(known._replace(holdup_factor=float(point[0])))[1]

    loads = np.round(table.numbers("liquid_load_m3_per_m2_h")[own] / 3)
    _report(f"{name}: drag and packing factor, by liquid load", drops, np.array([0.29, 66]), loads)
    start = np.ones(1)
    _report(f"{name}: hold-up factor, likewise", holdups, start, holdups(start).modelled.round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    given = parser.parse_args().folder
    fit_heat(Quantities(given / "heat_of_absorption.csv"))
    for packing_name in KNOWN_PACKINGS:
        fit_packing(Quantities(given / "packing_hydraulics.csv"), packing_name)
    fit_pilots(given)
