"""Fit the unknown constants of Imperial College's pilot absorber, and cross-validate them by run.

Usage: python -m pccopt.validation.fit_pilot RUNS.csv
"""

import argparse
from pathlib import Path

import numpy as np

from pccopt.plant.validation.imperial import ImperialPilot
from pccopt.plant.validation.transients import rms
from pccopt.system.system import System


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
    report(given, "all runs", given.fit(list(given.runs)))
    for left_out in given.runs if len(given.runs) > 1 else ():
        others = [run for run in given.runs if run != left_out]
        report(given, f"without {left_out}", given.fit(others))
