"""The Cascaded Tanks benchmark of Schoukens et al., as a user's own Pyomo model."""

import csv
import functools
from pathlib import Path
from typing import Any

import numpy as np

import pccopt
from studies.plants import cascaded_tanks

SAMPLE_S = 4.0
LEVELS_FOR_THE_START = 50
_CONSTANTS: dict[str, list[str]] = {
    name: [] for name in ("gain", "upper_outlet", "lower_outlet", "ratio", "caught")
}
_OUTLETS = _CONSTANTS | {"upper_outlet": ["upper"], "lower_outlet": ["lower"]}
CANDIDATES = {
    "five constants": _CONSTANTS,
    "the lower outlet": _CONSTANTS | {"lower_outlet": ["lower"]},
    "both outlets": _OUTLETS,
    "both outlets and the pump": _OUTLETS | {"gain": ["pump"]},
}


@functools.cache
def tank_system() -> pccopt.System:
    model = cascaded_tanks()
    return pccopt.System(model, time=model.time, inputs=[model.pump], sample=SAMPLE_S)


def _record(path: str, name: str) -> dict[str, Any]:
    with Path(path).open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["record"] == name]
    columns = {"pump": "pump_V", "level": "lower_level_V"}
    return {key: np.array([float(row[each]) for row in rows]) for key, each in columns.items()}


def validated(path: str, candidate: str, seed: int) -> float:
    """The RMS error on the last fifth of the training record, which is not fitted."""
    hybrid = pccopt.learn_terms(
        tank_system(), _record(path, "training"), CANDIDATES[candidate], seed=seed
    )
    return float(hybrid.card.sensors["level"]["hybrid"])


def tested(path: str, candidate: str, seed: int) -> float:
    """The RMS error on the test record as the benchmark asks, from the whole training record."""
    hybrid = pccopt.learn_terms(
        tank_system(), _record(path, "training"), CANDIDATES[candidate], refit=True, seed=seed
    )
    test = _record(path, "test")
    start = pccopt.fit_start(hybrid, {k: v[:LEVELS_FOR_THE_START] for k, v in test.items()})
    states = np.vstack([start, hybrid.simulate(start, test["pump"][:-1])])
    errors = (hybrid.value("level", states, test["pump"]) - test["level"])[LEVELS_FOR_THE_START:]
    return float(np.sqrt(np.mean(errors**2)))
