"""The programs that wrote a release's stored files. The tests resume them with the same calls."""

import contextlib
import json
import os
from pathlib import Path
from unittest import mock

import numpy as np

import pccopt
from tests.promises import commands, plants

LOADS = np.repeat([0.55, 0.7, 0.45, 0.6], 2)
VESSEL_LOADS = np.repeat([0.55, 0.7, 0.6], 3)
LEVELS = np.linspace(0.6, 1.6, 6)
SHIPS = ("container", "feeder", "tanker")
_TANK_BUNDLES = ("terms", "correction")
BUNDLES = ("bundle", "plant-terms", *_TANK_BUNDLES)


@contextlib.contextmanager
def checkpoints(interrupt_after=None):
    """Lists the checkpoints that are written, and interrupts as Ctrl-C would after so many."""
    written, replace = [], os.replace

    def counting(source, target):
        replace(source, target)
        if Path(target).name in ("checkpoint.npz", "training.npz"):
            written.append(target)
            if len(written) == interrupt_after:
                raise KeyboardInterrupt

    with mock.patch.object(os, "replace", counting):
        yield written


def _ship_run(kind="EconomicMPC", *, solver=None, estimator=None, hybrid=False, **options):
    """`solver` and `estimator` are functions, so that only the case that runs is built."""

    def run(release, **where):
        scenario = plants.small_ship()
        exact = pccopt.PhysicalModel.exact(scenario)
        model = pccopt.HybridModel.load(release / "bundle") if hybrid else exact
        controller = getattr(pccopt, kind)(
            scenario, model, solver=solver and solver(), moves=2, hold=2, **options
        )
        filtering = estimator and estimator(model)
        return pccopt.closed_loop(scenario, controller, load=LOADS, estimator=filtering, **where)

    return run


def _own_cost_and_limits(release, **where):
    return _ship_run(
        cost=lambda q: q["cost_usd_per_s"] + 1e-6 * q["reboiler_duty_kW"],
        limits=[pccopt.Limit("rich_loading", upper=0.45, penalty=10)],
        move_penalties=[100.0, 1.0, 100.0],
    )(release, **where)


def _own_sensors(model):
    sensors = {"reboiler.temperature": 0.2, "co2_released_kg_per_s": 0.01}
    tuning = {"drift": {"wetted_area_factor": 0.01}, "doubt": {"wetted_area_factor": 0.2}}
    return pccopt.KalmanFilter(model, sensors, adapt=["wetted_area_factor"], **tuning)


def _open_loop(release, **where):
    inputs = np.linspace([0.025, 0.2, 0.03], [0.035, 0.25, 0.03], 4)
    return pccopt.closed_loop(plants.small_ship(), pccopt.OpenLoop(inputs), load=LOADS, **where)


def _vessel_filtered(release, **where):
    scenario = plants.coarse_vessel()
    model = pccopt.PhysicalModel.exact(scenario)
    return pccopt.closed_loop(
        scenario,
        pccopt.EconomicMPC(scenario, model, moves=2),
        load=VESSEL_LOADS,
        forecast=pccopt.Forecast(error=0.02),
        estimator=pccopt.KalmanFilter(model, adapt=["wetted_area_factor"]),
        **where,
    )


def _vessel_command(release, out, resume=False):
    commands.run(
        *("run", "--scenario", plants.INPUTS / "coarse.toml", "--avoid", 0.3, "--no-baseline"),
        *("--load", plants.INPUTS / "short.toml", "--out", out, *["--resume"] * resume),
    )
    return pccopt.Run.load(out)


def _sailed(by):
    return lambda release, **where: pccopt.sail(plants.short_plan(), by, **where)


# Each stores other settings or another checkpoint, which resuming compares or reads.
RUNS = {
    "kalman": _ship_run(estimator=lambda m: pccopt.KalmanFilter(m, adapt=["wetted_area_factor"])),
    "own-sensors": _ship_run(solver=lambda: pccopt.Ipopt(), estimator=_own_sensors),
    "own-cost": _own_cost_and_limits,
    "hybrid": _ship_run(solver=lambda: pccopt.RealTimeIteration(), hybrid=True),
    "tracking": _ship_run("TrackingMPC", follow_load=True),
    "sampler": _ship_run(solver=lambda: pccopt.CrossEntropy()),
    "paper-sampler": _ship_run(solver=lambda: pccopt.PaperCrossEntropy(iterations=3)),
    "open-loop": _open_loop,
    "vessel-kalman": _vessel_filtered,
    "vessel-planned": _vessel_command,
    "vessel-tracking": _sailed("tracking"),
    "vessel-pi": _sailed("pi"),
}


def _tank_run(policy, estimator=None):
    """`policy` and `estimator` are functions of the system."""

    def run(release, **where):
        tank = plants.tank()
        filtering = estimator and estimator(tank)
        return pccopt.control_loop(policy(tank), 6, estimator=filtering, **where)

    return run


def _robust_controller(tank):
    limit = pccopt.Limit("level", lower=0.5, penalty=10)
    return pccopt.Controller(
        tank, cost="pump", limits=[limit], hold=[1, 1, 2], uncertain={"drain": [0.9, 1.1]}
    )


def _metal_voyage(release, **where):
    scenario = plants.coarse_vessel().replace(plant={"thermal_model": "metal"})
    plan = pccopt.plan_voyage(scenario, pccopt.Route.load(plants.INPUTS / "short.toml"))
    return pccopt.sail(plan, "pi", **where)


RUNS_SINCE_3 = {
    "mhe": _ship_run(estimator=lambda m: pccopt.MovingHorizonEstimator(m, window=2)),
    "vessel-metal": _metal_voyage,
    "system-kalman": _tank_run(
        plants.tank_controller, lambda m: pccopt.KalmanFilter(m, {"level": 0.01}, adapt=["drain"])
    ),
    "system-mhe": _tank_run(
        plants.tank_controller, lambda m: pccopt.MovingHorizonEstimator(m, {"level": 0.01})
    ),
    "system-pid": _tank_run(
        lambda m: pccopt.PID(m, {"pump": "level"}, set_point=1.5, gain=1, integral_time=2)
    ),
    "system-robust": _tank_run(_robust_controller),
}


def runs_of(major):
    return RUNS | (RUNS_SINCE_3 if major >= 3 else {})


def load_run(folder):
    is_system = json.loads((folder / "run.json").read_text(encoding="utf-8")).get("kind")
    return (pccopt.History if is_system == "system" else pccopt.Run).load(folder)


def ending(run):
    """A run's summary without its wall times, and the last row of its trajectory and estimates."""
    estimates = {key: each for key, each in run.solves.items() if key.startswith("estimated_")}
    table = run.trajectory if isinstance(run, pccopt.Run) else run.table
    return {
        "summary": {key: each for key, each in run.summary().items() if "_solve_s" not in key},
        "last": {key: float(each[-1]) for key, each in (table | estimates).items()},
    }


def learn(release, **where):
    log, unknown = release / "tank.csv", {"drain": ["level"]}
    return pccopt.learn_terms(plants.tank(), log, unknown, units=2, **where)


def tank_log():
    """Of a tank whose outflow goes with the square root of its level."""
    random, plant = np.random.default_rng(0), plants.tank(lambda level: level**-0.5)
    pump = random.uniform(0.5, 1.5, 16).repeat(5).round(3)
    level = np.vstack([plant.start, plant.simulate(plant.start, pump[:-1, None])])[:, 0]
    readings = (level + 0.005 * random.normal(size=len(pump))).round(4)
    return {"time": plant.sample * np.arange(len(pump)), "pump": pump, "level": readings}


def history():
    return pccopt.control_loop(plants.tank_controller(plants.tank()), 4)


def bundle(release, name):
    if name in _TANK_BUNDLES:
        return pccopt.HybridSystem.load(release / name, plants.tank())
    return pccopt.HybridModel.load(release / name)


def prediction(release, name):
    """The state that one of the release's bundles predicts after three samples."""
    if name in _TANK_BUNDLES:
        start, row = [1.0], [1.4]
    else:
        start, row = pccopt.Dataset.load(release / "data.npz").states[0], [0.03, 0.2, 0.03, 0.55]
    return bundle(release, name).rollout(start, [row] * 3)[-1].tolist()
