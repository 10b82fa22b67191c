"""Terms learnt from noisy sensors: how well they predict and control, and what they cost."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import pccopt
from studies.experiments.command import time_and_memory
from studies.experiments.routes import LOAD_ERROR, route_called
from studies.experiments.tanks import CANDIDATES, tank_system

ADAPTED = ("active_amine_fraction", "wetted_area_factor", "reboiler_heat_loss_kW_per_K")


def learnt(scenario: str, samples: int, seed: int, steps: int) -> dict[str, Any]:
    """Trained by the commands, with nothing compiled beforehand, and then evaluated."""
    shared = ["--scenario", scenario, "--seed", str(seed)]
    making = ["data", *shared, "--sensors", "--samples", str(samples), "--out", "sensors.csv"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", "pccopt", *making], cwd=folder, check=True, capture_output=True
        )
        seconds, megabytes = time_and_memory(
            ["train", *shared, "--data", "sensors.csv", "--out", "bundle"], folder
        )
        model = pccopt.HybridModel.load(Path(folder) / "bundle")
    constants = [term.name for term in model.card.terms if not term.arguments]
    return {
        "seconds": seconds,
        "megabytes": megabytes,
        "held_out": model.card.errors,
        "constants": {name: float(model.term(name)) for name in constants},
        **pccopt.evaluate(pccopt.Scenario.load(scenario), model, steps=steps, seed=seed),
    }


def shipped(name: str, steps: int, seed: int) -> dict[str, float]:
    scenario = pccopt.Scenario.load(name.removesuffix("-small"))
    return pccopt.evaluate(scenario, pccopt.HybridModel.load(name), steps=steps, seed=seed)


def one_long_episode(samples: int) -> dict[str, float]:
    """Simulated tanks, whose outlets are a fifth narrower than the model has them."""
    random, system = np.random.default_rng(0), tank_system()
    pump = random.uniform(1.5, 3.5, size=samples // 20 + 1).repeat(20)[:samples]
    truth = system.with_parameters(upper_outlet=0.04, lower_outlet=0.04)
    level = truth.value("level", truth.rollout(system.start, pump), pump)
    log = {"pump": pump[1:], "level": level[:-1] + 0.05 * random.normal(size=samples - 1)}
    unknown = CANDIDATES["both outlets"]
    pccopt.learn_terms(system, {name: each[:200] for name, each in log.items()}, unknown)
    began = time.perf_counter()
    pccopt.learn_terms(system, log, unknown)
    return {
        "seconds": time.perf_counter() - began,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def sailed(route: str, task: dict[str, Any], model: str, seed: int | None) -> dict[str, Any]:
    """Control the worn plant with one model. With a seed, the route departs from its forecast."""
    scenario, legs = pccopt.Scenario.load("worn"), route_called(route)
    exact = pccopt.PhysicalModel.exact(scenario)
    chosen = exact if model.startswith("exact") else pccopt.PhysicalModel.imperfect(scenario)
    chosen = pccopt.HybridModel.load("worn") if model.startswith("hybrid") else chosen
    options: dict[str, Any] = {}
    if "filter" in model:
        options["estimator"] = pccopt.KalmanFilter(
            chosen, adapt=ADAPTED if "adaptive" in model else ()
        )
    if seed is not None:
        options["actual"] = legs.varied(LOAD_ERROR, seed=seed)
    plan = pccopt.plan_voyage(scenario, legs, model=chosen, **task)
    summary = pccopt.sail(plan, **options).summary()
    # Every model's miss of the target is charged at the true plant's shadow price.
    reference = plan if chosen is exact else pccopt.plan_voyage(scenario, legs, model=exact, **task)
    planned_usd = plan.summary()["running_cost_usd"]
    return summary | {
        "at_target_usd": reference.net_cost_at_target(summary),
        "planned_usd": planned_usd,
    }
