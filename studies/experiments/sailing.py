"""One voyage under one controller."""

import resource
import tempfile
import time
from typing import Any

import numpy as np

import pccopt
from pccopt.control.benchmark import standard_solvers

TRACED = (
    "time_s", "load", "solvent_flow_m3_per_s", "fuel_flow_kg_per_s", "seawater_flow_m3_per_s",
    "cost_usd_per_s", "co2_released_kg_per_s", "co2_produced_kg_per_s", "reboiler_temperature_K",
)  # fmt: skip


def _model(
    scenario: pccopt.Scenario, name: str, seed: int, training: dict[str, Any]
) -> pccopt.PhysicalModel:
    if name in ("exact", "imperfect"):
        return getattr(pccopt.PhysicalModel, name)(scenario)
    if name != "trained":
        return pccopt.HybridModel.load(name)
    data = pccopt.generate_data(
        scenario, training["samples"], excitation="rich", loads="all", seed=seed
    )
    recipe = pccopt.Recipe(inference_units=16, residual_units=48, epochs=training["epochs"])
    return pccopt.train(scenario, data, recipe, seed=seed)


def _foresight(scenario: pccopt.Scenario, loads: Any) -> pccopt.OpenLoop:
    """The optimum of the whole voyage on the exact model, as one problem."""
    hold, start = scenario.samples_per_solve, pccopt.steady_state(scenario, loads[0])
    planner = pccopt.EconomicMPC(
        scenario, pccopt.PhysicalModel.exact(scenario), moves=len(loads) // hold, hold=hold
    )
    planner.reset(start.inputs)
    return pccopt.OpenLoop(planner.step(start.state, loads).plan.moves)


def sail(
    scenario: str,
    hours: float,
    seed: int,
    *,
    changes: dict[str, Any] | None = None,
    controller: str = "empc",
    model: str = "paper-small",
    solver: str = "ipopt",
    horizon: dict[str, int] | None = None,
    forecast: dict[str, Any] | None = None,
    adapt: list[str] | None = None,
    training: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """`adapt` turns the Kalman filter on; an empty list adapts nothing."""
    plant = pccopt.Scenario.load(scenario).replace(**changes or {})
    loads, estimator = pccopt.voyage_loads(plant, hours=hours, seed=seed), None
    chosen: pccopt.OpenLoop | pccopt.EconomicMPC
    if controller == "foresight":
        chosen = _foresight(plant, loads)
    elif controller == "constant":
        chosen = pccopt.OpenLoop(pccopt.best_constant_inputs(plant, loads))
    else:
        predictor = _model(plant, model, seed, training or {})
        solvers = {
            "ipopt": pccopt.Ipopt(),
            "sqp": pccopt.Sqp(),
            "ce": pccopt.PaperCrossEntropy(seed=seed),
        }
        options: dict[str, Any] = {"solver": solvers[solver], **(horizon or {})}
        if controller == "empc":
            chosen = pccopt.EconomicMPC(plant, predictor, **options)
        else:
            chosen = pccopt.TrackingMPC(
                plant, predictor, follow_load=controller == "following", **options
            )
        estimator = None if adapt is None else pccopt.KalmanFilter(predictor, adapt=adapt)
    run = pccopt.closed_loop(
        plant,
        chosen,
        load=loads,
        seed=seed,
        estimator=estimator,
        forecast=pccopt.Forecast(**forecast or {}),
    )
    numeric = {
        name: column.tolist() for name, column in run.solves.items() if column.dtype.kind == "f"
    }
    return run.summary() | {
        "mean_shortfall": float(run.trajectory["capture_shortfall"].mean()),
        "trace": {name: run.trajectory[name].tolist() for name in TRACED},
        "by_solve": numeric,
    }


def long_voyage(days: float) -> dict[str, Any]:
    """A day in port after every four at sea, under a short horizon, with results going to disk."""
    scenario = pccopt.Scenario.load("ship")
    loads = pccopt.voyage_loads(scenario, hours=24 * days)
    loads[np.arange(len(loads)) * scenario.sample_s / 86_400 % 5 >= 4] = 0
    controller = pccopt.EconomicMPC(scenario, pccopt.HybridModel.load("ship"), moves=2, hold=10)
    pccopt.closed_loop(scenario, controller, hours=0.1)  # leaves the start-up out of the time
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        run = pccopt.closed_loop(scenario, controller, load=loads, out=folder)
    seconds, peak_mb = (
        time.perf_counter() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
    return run.summary() | {"seconds": seconds, "peak_mb": peak_mb}


def hard_instances(
    scenario: str, seed: int, count: int, solver: str = "ipopt"
) -> list[dict[str, Any]]:
    """Cold solves from steady states anywhere in the input box, into jumps of the load."""
    plant = pccopt.Scenario.load(scenario)
    random, simulator = np.random.default_rng(seed), pccopt.Simulator(plant)
    controller, results = pccopt.EconomicMPC(plant, pccopt.HybridModel.load(plant.bundle)), []
    (lower, upper), (coldest_K, hottest_K) = (
        plant.limits.input_bounds(),
        plant.limits.reboiler_temperature_K,
    )
    (chosen,) = standard_solvers(1)[solver]
    for _ in range(count):
        inputs = np.clip(
            random.uniform(1.3 * lower - 0.3 * upper, 1.3 * upper - 0.3 * lower), lower, upper
        )
        levels = np.clip(random.uniform(-0.2, 1.3, size=5), 0.1, 1)
        state = simulator.steady_state([*inputs, levels[0]])
        loads = levels[1:].repeat(random.integers(1, controller.horizon_samples // 2, size=4))
        controller.reset(inputs)
        plan = chosen.solve(controller.problem(state, loads))
        outside = not coldest_K <= state[simulator.index("reboiler.temperature")] <= hottest_K
        results.append({"status": plan.status, "iterations": plan.iterations, "outside": outside})
    return results
