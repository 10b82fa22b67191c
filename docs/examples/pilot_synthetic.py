"""Write three synthetic runs of the pilot absorber, in the layout of imperial_pilot.csv.

Usage: python pilot_synthetic.py FILE.csv
"""

import csv
import sys
from pathlib import Path

import numpy as np

import pccopt

SAMPLE_S = 43.0
NOISE_K = 0.1
# The synthetic plant. All other constants have their values in `ImperialPilot.system`.
TRUE_CONSTANTS = {
    "lean_loading": 0.15,
    "co2_meter_factor": 0.55,
    "head_heat_capacity": 80.0,
    "head_heat_loss": 0.03,
    "absorber.shell_metal_factor": 0.6,
    "absorber.gas_film_factor": 0.4,
}
# The range within which each input varies.
INPUTS = {
    "FT103_kg_h": (260, 340),
    "TT210_C": (36, 48),
    "FT303_m3_h": (30, 55),
    "FT302_kg_h": (10, 14),
    "TT107_C": (28, 36),
    "PT403_barg": (0.6, 1.0),
}
TAGS = ("TT307", "TT308", "TT305", "TT306", "TT206", "TT207", "TT204", "TT205")


def write(path: Path, runs: dict[str, np.ndarray]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["run", "time_s", *INPUTS, *(f"{tag}_C" for tag in TAGS)])
        for name, rows in runs.items():
            writer.writerows([name, SAMPLE_S * k, *row.round(3)] for k, row in enumerate(rows))


def make(path: Path, samples: int = 50, seed: int = 0) -> None:
    random, runs = np.random.default_rng(seed), {}
    for name in ("first", "second", "third"):
        knots = [random.uniform(*ends, 6) for ends in INPUTS.values()]
        inputs = [np.interp(np.linspace(0, 5, samples), range(6), each) for each in knots]
        first_C = random.uniform(35, 45, 4).repeat(2)
        runs[name] = np.column_stack([*inputs, np.tile(first_C, (samples, 1))])
    write(path, runs)  # a simulation needs only the inputs and the first measurements

    pilot = pccopt.examples.ImperialPilot(path, elements=1)
    plant = pilot.system.with_parameters(TRUE_CONSTANTS)
    for name, rows in runs.items():
        measured_C = pilot.predict(name, plant) - 273.15
        rows[:, len(INPUTS) :] = measured_C + random.normal(0, NOISE_K, measured_C.shape)
    write(path, runs)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if Path(sys.argv[1]).exists():
        sys.exit(f"{sys.argv[1]} exists; give a new name")
    make(Path(sys.argv[1]))
