"""Fit the unknown constants of Imperial College's pilot absorber, and cross-validate them by run.

Usage: python -m pccopt.validation.fit_pilot RUNS.csv
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pccopt.estimation.learning import learn_terms
from pccopt.plant.validation.imperial import ImperialPilot
from pccopt.plant.validation.transients import rms
from pccopt.system.system import System

# A run's initial loadings depend on the constants, so they are computed again for a second fit.
_PASSES = 2


def fitted(pilot: ImperialPilot, runs: Sequence[str]) -> System:
    # In every run, the analyser reads about half of the CO2 that the meters imply.
    model = pilot.system.with_parameters(co2_meter_factor=0.5)
    unknown: dict[str, list[str]] = {name: [] for name in pilot.fitted_constants}
    for _ in range(_PASSES):
        starts = [pilot.start(run, model) for run in runs]
        tables = [pilot.runs[run] for run in runs]
        learnt = learn_terms(model, tables, unknown, starts=starts, held_out=0)
        model = model.with_parameters({name: float(learnt.term(name)) for name in unknown})
    return model


def report(pilot: ImperialPilot, label: str, model: System) -> None:
    constants = {name: float(f"{model.parameters[name]:.3g}") for name in pilot.fitted_constants}
    print(f"{label}: {constants}")
    for run, table in pilot.runs.items():
        measured = np.transpose([table[name] for name in pilot.thermometers])
        print(f"  {run}: {rms((pilot.predict(run, model) - measured)[1:]):.2f} K", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    given = ImperialPilot(parser.parse_args().runs)
    report(given, "all runs", fitted(given, list(given.runs)))
    for left_out in given.runs if len(given.runs) > 1 else ():
        others = [run for run in given.runs if run != left_out]
        report(given, f"without {left_out}", fitted(given, others))
