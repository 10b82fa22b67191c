"""Fit the refined chemistry's coefficients, and give its errors on data left out of each fit.

Usage: python -m pccopt.validation.fit_chemistry PRESSURES.csv PILOT_RUNS.csv
"""

import argparse
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pyomo.environ as pyo
import scipy.interpolate
import scipy.optimize

from pccopt.arrays import Array, Mask
from pccopt.errors import RangeWarning
from pccopt.plant.chemistry import CHEMISTRIES, RefinedChemistry
from pccopt.plant.validation.paper_absorber import pilot_absorber
from pccopt.plant.validation.pilots import absorber_runs
from pccopt.plant.validation.results import ZERO_CELSIUS_K
from pccopt.tables.quantities import Quantities
from pccopt.validation.regression import cross_validated


def fit_equilibrium(table: Quantities) -> None:
    loadings, measured = table.numbers("loading_mol_per_mol"), table.numbers("p_co2_kPa")
    temperatures = table.numbers("temperature_C") + ZERO_CELSIUS_K

    def errors(coefficients: Array) -> Array:
        model = RefinedChemistry(tuple(coefficients[:2]), tuple(coefficients[2:]))
        pairs = zip(loadings, temperatures, strict=True)
        return np.log(
            [model.co2_pressure_kPa(a, model.free_amine(a, t), t) for a, t in pairs] / measured
        )

    def fit(used: Mask) -> Array:
        found = scipy.optimize.least_squares(
            lambda c: errors(c)[used & (loadings >= 0.05)],
            [4, 2, 6, -10, 0, 0, 0],
            loss="soft_l1",
            f_scale=0.2,
        )
        return np.array(found.x)

    best, scored = fit(loadings > 0), (loadings >= 0.05) & (loadings <= 0.56)
    print("carbamate stability, then equilibrium:", best.round(3))
    print(f"mean |ln error|: {np.abs(errors(best))[scored].mean():.3f}")
    print(f"  above a loading of 0.5: {np.abs(errors(best))[loadings > 0.5].mean():.3f}")
    tenths = np.random.default_rng(0).permutation(len(loadings)) % 10
    for name, groups in (("a tenth", tenths), ("one source", np.array(table.texts("source")))):
        error = cross_validated(lambda used: errors(fit(used)), groups)[scored].mean()
        print(f"  with {name} left out: {error:.3f}")


def fit_salting_out(table: Quantities) -> None:
    coefficient = pyo.Param(initialize=0.2, mutable=True)
    coefficient.construct()
    grid, rows = np.linspace(0, 0.5, 6), []
    with mock.patch.dict(
        CHEMISTRIES, refined=RefinedChemistry(salting_out_m3_per_kmol=coefficient)
    ):
        for run in (each.given for each in absorber_runs(table)):
            model, row = pilot_absorber(run, "refined"), []
            solver = pyo.SolverFactory("pccopt.ipopt", options={"option_file_name": ""})
            model.absorber.initialize()
            for value in grid:
                coefficient.set_value(value)
                pyo.assert_optimal_termination(solver.solve(model))
                row.append(100 * pyo.value(model.absorber.capture_rate[0]) - run["capture_pct"])
            rows.append(row)
    fine = np.linspace(0, 0.5, 101)
    errors = scipy.interpolate.CubicSpline(grid, np.transpose(rows))(fine)

    def fit(used: Mask) -> int:
        return int((errors[:, used] ** 2).sum(axis=1).argmin())

    names = np.array(table.texts("run"))
    campaigns, best = np.char.rstrip(names, "0123456789"), fit(names != "")
    print(f"salting out: {fine[best]:.3f} m3/kmol, error {np.abs(errors[best]).mean():.2f} points")
    print(f"  with no salting out, so nothing fitted: {np.abs(errors[0]).mean():.2f}")
    left_out = cross_validated(lambda used: errors[fit(used)], names)
    print(f"  with one run left out: {left_out.mean():.2f}")
    for campaign in np.unique(campaigns):
        others = fit(campaigns != campaign)
        error = np.abs(errors[others, campaigns == campaign]).mean()
        print(f"  on the {campaign} runs, fitted to the others ({fine[others]:.3f}): {error:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pressures", type=Path)
    parser.add_argument("pilot_runs", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RangeWarning)
    fit_equilibrium(Quantities(arguments.pressures))
    fit_salting_out(Quantities(arguments.pilot_runs))
