"""Closed loops of standard benchmark plants, and how time and memory scale with size."""

import os
import resource
import tempfile
import time
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet

import pccopt
from pccopt.examples import distillation
from studies import plants
from studies.experiments.choices import solver_named


def exothermic(solver: pccopt.Solver) -> pccopt.History:
    """From the cold steady state to the unstable one, and through a step in the feed."""
    example, feed = pccopt.examples.load("unstable-cstr"), np.repeat([350.0, 355.0], 40)
    return pccopt.control_loop(
        example.controller(solver), 80, feed, start=example.start, foresight=False
    )


def fed_batch(solver: pccopt.Solver) -> pccopt.History:
    """Maximise the cells after 8 h, in a vessel of 2.6 litres."""
    return pccopt.control_loop(pccopt.examples.load("fed-batch").controller(solver), 20, batch=True)


def column(solver: pccopt.Solver) -> pccopt.History:
    """Minimise the vapour flow subject to a top purity of 93 %, through a step in the feed."""
    example, feed = pccopt.examples.load("distillation"), np.repeat([0.5, 0.55], 60)
    return pccopt.control_loop(example.controller(solver), 120, feed, start=example.start)


def idaes(solver: pccopt.Solver) -> pccopt.History:
    """Minimise the cost of heat and of unreacted ester, with the tank at most 320 K."""
    fs = plants.idaes_reactor().fs
    tank = fs.tank
    system = pccopt.System(fs, fs.time, inputs=[tank.heat_duty], sample=10)
    controller = pccopt.Controller(
        system,
        cost=lambda t: 1e-5 * tank.heat_duty[t] + tank.outlet.conc_mol_comp[t, "EthylAcetate"],
        limits=[pccopt.Limit(tank.outlet.temperature, upper=320, name="temperature")],
        moves=15,
        solver=solver,
    )
    return pccopt.control_loop(controller, 30, start=system.steady_state([0]))


LOOPS = {
    "exothermic reactor": exothermic,
    "fed-batch reactor": fed_batch,
    "distillation column": column,
    "IDAES stirred tank": idaes,
}


def loop(plant: str, solver: str) -> dict[str, Any]:
    history = LOOPS[plant](solver_named(solver))
    return history.summary() | {
        "table": {name: each.tolist() for name, each in history.table.items()}
    }


def at_size(plant: str, size: int) -> dict[str, float]:
    """From an empty cache: reading the model, compiling, and an iteration of a ten-move solve."""
    if plant == "column":
        m = distillation.model(size)
        given = {"inputs": [m.reflux_ratio], "disturbances": [m.feed_fraction], "sample": 2.0}
        cost, row = m.x[1, :], [3, 0.5]
    else:
        m = pyo.ConcreteModel()
        m.time = ContinuousSet(bounds=(0, 1))
        m.plant = ours = pccopt.blocks.Plant(m.time, pccopt.PlantParameters(layers=size))
        ours.seawater_flow.fix(0.03)
        given = {
            "inputs": [ours.solvent_flow, ours.fuel_flow],
            "disturbances": [ours.load],
            "sample": 40.0,
        }
        cost, row = ours.co2_released, [0.03, 0.2, 0.55]
    marks, before_mb = [time.perf_counter()], _peak_mb()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PCCOPT_CACHE"] = folder
        system = pccopt.System(m, m.time, **given)  # type: ignore[arg-type]
        marks.append(time.perf_counter())
        system.rollout(system.start, [row])
        solver = pccopt.Ipopt(fallback=False)
        controller = pccopt.Controller(system, cost=cost, moves=10, hold=5)
        controller.reset(row[:-1])
        solver.prepare(controller.problem(system.start, row[-1]))
        marks.append(time.perf_counter())
    problem, iterations_s = controller.problem(system.steady_state(row), row[-1]), []
    for _ in range(7):
        began = time.perf_counter()
        prediction = problem.predict(problem.guess)
        finite = (
            np.isfinite(prediction.gradients).all() and np.isfinite(prediction.hessian(0, 1)).all()
        )
        iterations_s.append(time.perf_counter() - began)
        if not finite:
            raise RuntimeError("the derivatives are not finite")
    read_s, compile_s = np.diff(marks).tolist()
    return {
        "states": len(system.state_names),
        "read_s": read_s,
        "compile_s": compile_s,
        "iteration_s": min(iterations_s),
        "added_mb": _peak_mb() - before_mb,
    }


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
