"""Train one model, and measure its open-loop predictions under each operating condition."""

import functools
import time
from typing import Any

import numpy as np

import pccopt

TESTS = {"mixed": 10, "slow-steaming": 3, "manoeuvring": 3, "low-load": 3}  # episodes of each
CASES = {"I": "mixed", "II": "slow-steaming"}  # the loads that each is trained on
CONDITIONS = ("slow-steaming", "manoeuvring", "low-load")
TRACED = (
    "absorber.liquid_concentration.CO2.3",
    "absorber.gas_concentration.CO2.1",
    "absorber.liquid_temperature.3",
    "desorber.liquid_concentration.CO2.3",
    "desorber.gas_concentration.H2O.1",
    "desorber.gas_temperature.1",
    "reboiler.liquid_concentration.CO2",
    "reboiler.vapour_fraction",
    "reboiler.vapour_flow",
)
SCENARIO = pccopt.Scenario.load("paper")
_TEST_SEED = 1 << 40  # that of `pccopt.evaluate`, which no training data have


@functools.cache
def _test(loads: str, steps: int) -> pccopt.Dataset:
    return pccopt.generate_data(
        SCENARIO,
        steps * TESTS[loads],
        loads=loads,
        seed=_TEST_SEED,
        episode_samples=steps,
        integrator="idas",
    )


def _scores(predictor: Any, steps: int) -> dict[str, Any]:
    physics, result = pccopt.PhysicalModel.exact(SCENARIO), {}
    columns = [physics.index(name) for name in TRACED]
    amounts = ["concentration" in name for name in physics.differential_names]
    for loads in TESTS:
        data = _test(loads, steps)
        predicted = predictor(data)
        mse_x, mse_z = data.errors(physics, predicted, _test("mixed", steps))
        lowest = (predicted / physics.state_scale)[:, np.flatnonzero(amounts)].min()
        result[loads] = {
            "mse_x": mse_x,
            "mse_z": mse_z,
            "physical": bool(np.isfinite(predicted).all() and lowest > -1e-9),
            "trace": predicted[: steps + 1 : 4, columns].T.tolist(),
        }
    return result


def reference(name: str, steps: int) -> dict[str, Any]:
    """The truth, the imperfect model, or a shipped bundle."""
    if name == "truth":
        return _scores(lambda data: data.states, steps)
    model = (
        pccopt.PhysicalModel.imperfect(SCENARIO)
        if name == "imperfect"
        else pccopt.HybridModel.load(name)
    )
    return _scores(lambda given: given.predicted_by(model), steps)


def trained(
    kind: str,
    samples: int,
    excitation: str,
    loads: str,
    recipe: dict[str, Any],
    seed: int,
    steps: int,
) -> dict[str, Any]:
    from studies.experiments.black_box import UNITS, BlackBox  # PyTorch reads its thread count now

    data = pccopt.generate_data(SCENARIO, samples, excitation=excitation, loads=loads, seed=seed)
    if kind in UNITS:
        typical = pccopt.Simulator(SCENARIO).state_scale
        network = BlackBox(data, typical, UNITS[kind], pccopt.Recipe(**recipe), seed)
        return _scores(network.predict, steps)
    model = pccopt.train(SCENARIO, data, pccopt.Recipe(**recipe), seed=seed)
    return _scores(lambda given: given.predicted_by(model), steps) | {
        "training": model.card.training
    }


def data_generation(samples: int, excitation: str) -> dict[str, float]:
    """How long the data take, and how far their first episode is from IDAS."""
    began = time.perf_counter()
    data = pccopt.generate_data(SCENARIO, samples, excitation=excitation)
    seconds, rows = time.perf_counter() - began, data.episode_rows()[0]
    simulator = pccopt.Simulator(SCENARIO, tolerance=1e-9)
    count, deviation = len(simulator.differential_names), data.states.std(axis=0)
    error = simulator.rollout(data.states[0], data.conditions[rows[:-1]]) - data.states[rows[1:]]
    scaled = (error / np.where(deviation > 1e-9, deviation, np.inf))[:, :count]
    return {
        "seconds": seconds,
        "mse": float((scaled**2).mean()),
        "worst": float(np.abs(scaled).max()),
    }
