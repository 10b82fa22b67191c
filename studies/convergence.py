"""How the answer converges with the layers in a column and the collocation in a sample."""

import functools
import timeit
from pathlib import Path

import numpy as np

import pccopt
from studies.jobs import Runner
from studies.tables import table

POINTS = {"paper": (0.03, 0.194, 0.04, 0.55), "ship": (0.03, 0.0, 0.04, 0.55)}
GRIDS = ((1, 1), (2, 1), (4, 1), (1, 2), (2, 2), (4, 2))


def _layers(counts: tuple[int, ...]) -> str:
    rows = []
    for layers in counts:
        row: list[object] = [layers]
        for name, conditions in POINTS.items():
            plant = pccopt.Simulator(pccopt.Scenario.load(name).replace(plant={"layers": layers}))
            found = plant.quantities(plant.steady_state(conditions), conditions)
            capture = 1 - found["co2_released_kg_per_s"] / found["co2_produced_kg_per_s"]
            row += [f"{100 * capture[0]:.2f}", f"{found['reboiler_temperature_K'][0]:.2f}"]
        rows.append(row)
    return table(
        ["layers", "paper: capture, %", "reboiler, K", "ship: capture, %", "reboiler, K"], rows
    )


def _collocation() -> str:
    scenario = pccopt.Scenario.load("paper")
    plant, (lower, upper) = (
        pccopt.Simulator(scenario, tolerance=1e-9),
        scenario.limits.input_bounds(),
    )
    corners = np.random.default_rng(0).random((20, 4)) < 0.5
    conditions = np.where(corners, [*lower, 0.4], [*upper, 0.7]).repeat(3, axis=0)
    start, count = plant.steady_state(POINTS["paper"]), len(plant.differential_names)
    truth = plant.rollout(start, conditions)[:, :count]
    deviation, rows = np.where(truth.std(axis=0) > 1e-12, truth.std(axis=0), np.inf), []
    for elements, points in GRIDS:
        model = pccopt.PhysicalModel.exact(scenario, elements=elements, points=points)
        error = (model.rollout(start, conditions)[:, :count] - truth) / deviation
        batch = functools.partial(model.rollout, start, np.tile(conditions, (8, 1, 1)))
        rows.append(
            [elements, points, float((error**2).mean()), min(timeit.repeat(batch, number=1))]
        )
    usual_s = rows[GRIDS.index((2, 1))][-1]
    relative = [[*row[:-1], f"{row[-1] / usual_s:.1f}"] for row in rows]
    return table(["elements", "Radau points", "MSE against IDAS", "time, relative"], relative)


def run(runner: Runner, size: str, out: Path) -> list[str]:
    return [
        "## Layers",
        "Steady states at a load of 0.55, a solvent flow of 0.03 m³/s, "
        "the least fuel and the most seawater.",
        _layers((2, 5) if size == "smoke" else (3, 5, 10, 20, 40, 80)),
        "## Collocation",
        "60 samples, with the inputs and the load jumping between their bounds at every third.",
        _collocation(),
    ]
