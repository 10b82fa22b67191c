"""One voyage under one controller."""

import resource
import tempfile
import time
from typing import Any

import numpy as np

import pccopt
from studies.experiments.choices import model_named, solver_named

TRACED = (
    "time_s", "load", "solvent_flow_m3_per_s", "fuel_flow_kg_per_s", "seawater_flow_m3_per_s",
    "cost_usd_per_s", "co2_released_kg_per_s", "co2_produced_kg_per_s", "reboiler_temperature_K",
)  # fmt: skip


def _model(
    scenario: pccopt.Scenario, name: str, seed: int, training: dict[str, Any]
) -> pccopt.PhysicalModel:
    if name != "trained":
        return model_named(name, scenario)
    data = pccopt.generate_data(
        scenario, training["samples"], excitation="rich", loads="all", seed=seed
    )
    recipe = pccopt.Recipe(inference_units=16, residual_units=48, epochs=training["epochs"])
    return pccopt.train(scenario, data, recipe, seed=seed)


def _foresight(scenario: pccopt.Scenario, loads: Any, window_hours: float) -> pccopt.OpenLoop:
    """The optimum of the whole voyage on the exact model, with a move for every solve interval.

    A voyage longer than the window is planned in windows that overlap by half.
    """
    model, hold = pccopt.PhysicalModel.exact(scenario), scenario.samples_per_solve
    moves = min(len(loads), round(window_hours * 3600 / scenario.sample_s)) // hold
    planner, start = (
        pccopt.EconomicMPC(scenario, model, moves=moves, hold=hold, solver=pccopt.Sqp()),
        pccopt.steady_state(scenario, loads[0]),
    )
    planner.reset(start.inputs)
    state, kept = start.state, list[Any]()
    while (sample := hold * len(kept)) < len(loads):
        plan = planner.step(state, loads[sample:], sample, last=True).plan.moves
        plan = plan if sample + moves * hold >= len(loads) else plan[: moves // 2]
        kept += list(plan)
        passed = loads[sample : hold * len(kept)]
        state = model.rollout(
            state, np.column_stack([plan.repeat(hold, axis=0)[: len(passed)], passed])
        )[-1]
    return pccopt.OpenLoop(kept)


def sail(
    scenario: str,
    hours: float,
    seed: int,
    *,
    changes: dict[str, Any] | None = None,
    controller: str = "empc",
    model: str = "paper-small",
    solver: str | None = None,
    horizon: dict[str, Any] | None = None,
    forecast: dict[str, Any] | None = None,
    adapt: list[str] | None = None,
    training: dict[str, Any] | None = None,
    window_hours: float = 8.0,
) -> dict[str, Any]:
    """A named `solver` runs without fallback. `adapt`, even if empty, adds a Kalman filter."""
    plant = pccopt.Scenario.load(scenario).replace(**changes or {})
    loads, estimator = pccopt.voyage_loads(plant, hours=hours, seed=seed), None
    chosen: pccopt.OpenLoop | pccopt.EconomicMPC
    if controller == "foresight":
        chosen = _foresight(plant, loads, window_hours)
    elif controller == "constant":
        chosen = pccopt.OpenLoop(pccopt.best_constant_inputs(plant, loads))
    else:
        predictor = _model(plant, model, seed, training or {})
        options: dict[str, Any] = {
            "solver": solver_named(solver or "sqp", seed, fallback=solver is None),
            **(horizon or {}),
        }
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


def settling(scenario: str, model: str, load: float, hours: float, priced: bool) -> float:
    """How many per cent more the last hour at a constant load costs than the best steady state.

    Both are counted above the fuel floor. The voyage starts with too much solvent flowing.
    """
    plant = pccopt.Scenario.load(scenario)
    best = pccopt.steady_state(plant, load)
    run = pccopt.closed_loop(
        plant,
        pccopt.EconomicMPC(plant, model_named(model, plant), price_final_state=priced),
        load=load,
        hours=hours,
        forecast=pccopt.Forecast(knows_end=False),
        start_inputs=[plant.limits.solvent_flow_m3_per_s[1], *best.inputs[1:]],
    )
    if run.summary()["failed_solves"]:
        raise RuntimeError("a solve failed")
    floor, last_hour = (
        best.values["fuel_floor_usd_per_s"],
        run.trajectory["time_s"] > 3600 * (hours - 1),
    )
    settled = run.trajectory["cost_usd_per_s"][last_hour].mean()
    return float(100 * ((settled - floor) / (best.values["cost_usd_per_s"] - floor) - 1))


def long_voyage(days: float) -> dict[str, Any]:
    """A day in port after every four at sea, under a short horizon, with results going to disk."""
    scenario = pccopt.Scenario.load("ship")
    loads = pccopt.voyage_loads(scenario, hours=24 * days)
    loads[np.arange(len(loads)) * scenario.sample_s / 86_400 % 5 >= 4] = 0
    model, solver = pccopt.HybridModel.load("ship"), pccopt.Ipopt(fallback=False)
    controller = pccopt.EconomicMPC(
        scenario, model, moves=2, hold=10, price_final_state=False, solver=solver
    )
    pccopt.closed_loop(scenario, controller, hours=0.1)  # leaves the start-up out of the time
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        run = pccopt.closed_loop(scenario, controller, load=loads, out=folder)
    seconds, peak_mb = (
        time.perf_counter() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
    return run.summary() | {"seconds": seconds, "peak_mb": peak_mb}
