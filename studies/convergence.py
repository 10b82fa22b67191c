"""How the answer converges with the layers in a column and the collocation in a sample."""

import functools
import timeit
from pathlib import Path

import numpy as np

import pccopt
from studies.jobs import Runner
from studies.tables import table
from studies.wording import IDAS, PAPER_PLANT, SHIP_PLANT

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
    heads = [
        f"`{name}`: {each}"
        for name in POINTS
        for each in ("capture rate, %", "reboiler temperature, K")
    ]
    return table(["Layers", *heads], rows)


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
    return table(["Finite elements", "Radau points", "MSE against IDAS", "Relative time"], relative)


def run(runner: Runner, size: str, out: Path) -> list[str]:
    return [
        f"{PAPER_PLANT} {SHIP_PLANT}",
        "## Layers in each column",
        "The absorber and the desorber are each divided into layers along their height. The table "
        "gives the steady state at an engine load of 0.55 and a solvent flow of 0.03 m³/s, with "
        "the lowest fuel flow and the highest seawater flow.",
        _layers((2, 5) if size == "smoke" else (3, 5, 10, 20, 40, 80)),
        "## Collocation in each sample",
        "The fixed-step integrator divides each sample into finite elements, each with Radau "
        "collocation points. It simulates `paper` for 60 samples, while the inputs and the load "
        "jump between their bounds at every third sample.",
        "The error is the mean squared error (MSE) of the differential states, each divided by "
        f"its standard deviation, against IDAS at a tolerance of 1e-9. {IDAS} The time is "
        "relative to that of two elements with one point each.",
        _collocation(),
    ]
