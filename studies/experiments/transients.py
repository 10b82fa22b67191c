"""A voyage against its plan, by the command line."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import pccopt
from studies.experiments.command import usage_of


def _write_rough_log(path: Path, hours: int) -> None:
    """A ferry's quarter-hours: a stay in port, then a crossing of 2 to 9 h at a restless load."""
    random, loads = np.random.default_rng(0), list[float]()
    while len(loads) <= 4 * hours:
        crossing = random.uniform(0.25, 0.8) + 0.08 * random.normal(size=random.integers(8, 36))
        loads += [*[0.0] * random.integers(1, 16), *np.clip(crossing, 0.1, 1)]
    rows = [f"{15 * i},{100 * load:.1f}\n" for i, load in enumerate(loads[: 4 * hours + 1])]
    path.write_text("".join(["Time (min),Engine load %\n", *rows]))


def against_plan(plant: str, words: list[str], made_up_hours: int = 0) -> dict[str, Any]:
    """`plant` is a thermal model of `vessel`, or a ship that a plant is designed for first."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if made_up_hours:
            _write_rough_log(folder / "log.csv", made_up_hours)
            words = [*words, "--load", "log.csv"]
        scenario = folder / "design" / "scenario.toml"
        if plant in ("solvent", "metal"):
            scenario = folder / "scenario.toml"
            scenario.write_text(f'base = "vessel"\n[plant]\nthermal_model = "{plant}"\n')
        else:
            usage_of(["design", "--ship", plant, *words, "--out", "design"], name, {})
        sailing = ["run", "--scenario", str(scenario), *words, "--no-baseline", "--out", "run"]
        usage = usage_of(sailing, name, {})
        found: dict[str, Any] = json.loads((folder / "result.json").read_text())
        runs = pccopt.Run.load(folder / "run").trajectory["solvent_flow_kg_per_s"] > 0
    start_ups = int((runs[1:] & ~runs[:-1]).sum())
    return found | {"start_ups": start_ups, "cpu_s": usage.ru_utime + usage.ru_stime}
