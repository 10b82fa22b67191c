"""Fit the calibrated chemistry and the packings, and give the errors on data left out of each fit.

Usage: python -m pccopt.validation.calibrate FOLDER

docs/results/validation.md lists the files that the folder must hold.
"""

import argparse
from collections.abc import Collection
from pathlib import Path

import numpy as np

from pccopt.arrays import Array
from pccopt.plant.chemistry import CalibratedChemistry, RefinedChemistry
from pccopt.plant.hydraulics import KNOWN_PACKINGS, Hydraulics
from pccopt.plant.validation import properties
from pccopt.plant.validation.results import Series
from pccopt.tables.quantities import Quantities
from pccopt.validation.pilot_errors import PilotErrors
from pccopt.validation.regression import forward_differences, log_errors, report_fit, robust_fit

# The standard deviation of each kind of error: in ln p, points of capture and loading. The last is
# a choice: it trades the pressures of hot, rich solvent against the stripper runs, which disagree
# with them.
_SCATTER = {"pressures": 0.2, "T absorber": 2.0, "K absorber": 2.0, "K stripper": 0.002}
_GAUSS_NEWTON_ITERATIONS = 4


def _linear_fit(errors: Array, jacobian: Array) -> Array:
    return robust_fit(lambda step: errors + step @ jacobian, np.zeros(len(jacobian)), 1.0)


class Campaigns:
    """The errors of each kind of measurement, as functions of three coefficients.

    These are the chemistry's `hot_excess`, `stalling_loading` and `salting_out_m3_per_kmol`.
    """

    def __init__(self, folder: Path) -> None:
        self._pressures = Quantities(folder / "pco2_mea30.csv")
        self.start = np.array([0.0, 0.43, RefinedChemistry().salting_out_m3_per_kmol])
        self._pilots = PilotErrors(folder, "calibrated", self._chemistry, len(self.start))

    @staticmethod
    def _chemistry(numbers: Collection[float]) -> CalibratedChemistry:
        hot, stall, salting = numbers
        return CalibratedChemistry(
            hot_excess=hot, stalling_loading=stall, salting_out_m3_per_kmol=salting
        )

    def errors(self, point: Array, kinds: Collection[str] = tuple(_SCATTER)) -> dict[str, Array]:
        pressures = properties.pressures(self._pressures, self._chemistry(point.tolist()))
        return {"pressures": log_errors(pressures.series[0])} | self._pilots.at(point, kinds)

    def fit(self, kinds: Collection[str], *, salting: bool = False) -> Array:
        """Gauss-Newton, with equal weight for each kind of measurement whatever its count."""

        def weighted(point: Array) -> Array:
            errors = self.errors(point, kinds).items()
            return np.concatenate([e / _SCATTER[k] * (100 / len(e)) ** 0.5 for k, e in errors])

        point, free = self.start.copy(), np.eye(len(self.start))[: None if salting else -1]
        for _ in range(_GAUSS_NEWTON_ITERATIONS):
            point += _linear_fit(weighted(point), forward_differences(weighted, point, free)) @ free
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


def fit_heat(table: Quantities) -> None:
    def series_at(point: Array) -> Series:
        chemistry = CalibratedChemistry(heat_drop=tuple(point.tolist()))
        return properties.heats_of_absorption(table, chemistry).series[0]

    start = np.array([4e4, 0.55, 0.03])
    report_fit("heat drop, by temperature", series_at, start, np.array(series_at(start).groups))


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
    report_fit(
        f"{name}: drag and packing factor, by liquid load", drops, np.array([0.29, 66]), loads
    )
    start = np.ones(1)
    report_fit(
        f"{name}: hold-up factor, likewise", holdups, start, holdups(start).modelled.round(2)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    given = parser.parse_args().folder
    fit_heat(Quantities(given / "heat_of_absorption.csv"))
    for packing_name in KNOWN_PACKINGS:
        fit_packing(Quantities(given / "packing_hydraulics.csv"), packing_name)
    fit_pilots(given)
