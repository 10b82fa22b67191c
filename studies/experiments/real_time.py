"""The real-time iteration in closed loop, and the environments' speed and returns."""

import time
from typing import Any

import numpy as np

import pccopt
from studies.experiments import reactor

_NOISE = 1e-3  # of each state's scale


def _instrument(controller: pccopt.Controller, split: bool, held: int, noise: Any) -> list[float]:
    """Wrap the controller's `step` with state noise and, if `split`, the real-time iteration.

    Returns the list that collects the times of the preparation phases.
    """
    converge, model, times_s, expected = controller.step, controller.model, [], list[Any]()

    def step(state: Any, forecast: Any, sample: int, *, last: bool = False) -> Any:
        state = state + noise()
        if not split:
            return converge(state, forecast, sample, last=last)
        began = time.perf_counter()
        prepared = controller.prepare_step((expected or [state])[-1], forecast, sample, last=last)
        times_s.append(time.perf_counter() - began)
        decision = prepared.feedback(state)
        rows = [[*decision.inputs, *np.ravel(row)] for row in forecast[:held]]
        expected.append(model.rollout(state, rows)[-1])
        return decision

    vars(controller)["step"] = step
    return times_s


def _system_loop(plant: str, split: bool, seed: int, length: int) -> tuple[float, Any, Any]:
    random = np.random.default_rng(seed)
    if plant == "Klatt-Engell":
        (system, controller), start = reactor.our_controller(pccopt.Sqp()), None
        disturbances, inputs = random.uniform(0.55, 0.95, length).repeat(10), reactor.FIRST_INPUTS
    else:
        example = pccopt.examples.load("unstable-cstr")
        system, controller, start, inputs = (
            example.system,
            example.controller(),
            example.start,
            None,
        )
        disturbances = random.uniform(347, 353, length).repeat(10)
    scale = _NOISE * system.state_scale
    prepared_s = _instrument(controller, split, 1, lambda: random.normal(0, scale))
    history = pccopt.control_loop(
        controller, 10 * length, disturbances, start=start, start_inputs=inputs
    )
    return float(history["stage_cost"][1:].mean()), history.solves, prepared_s


def _voyage(split: bool, seed: int, length: int) -> tuple[float, Any, Any]:
    scenario, model = pccopt.Scenario.load("paper"), pccopt.HybridModel.load("paper-small")
    controller = pccopt.EconomicMPC(scenario, model)
    prepared_s = _instrument(controller, split, scenario.samples_per_solve, lambda: 0)
    run = pccopt.closed_loop(
        scenario, controller, hours=0.4 * length, seed=seed, estimator=pccopt.KalmanFilter(model)
    )
    return run.summary()["cost_above_floor_usd_per_s"], run.solves, prepared_s


def real_time(plant: str, seed: int, length: int) -> dict[str, Any]:
    """Run one loop with converged solves and with real-time iterations, without the first solve."""
    found = {}
    for name, split in (("converged", False), ("split", True)):
        loop = (split, seed, length)
        cost, solves, prepared_s = (
            _voyage(*loop) if plant == "paper" else _system_loop(plant, *loop)
        )
        found[name] = {
            "cost": cost,
            "failed": int((solves["status"] == "failed").sum()),
            "latency_s": solves["solve_s"][1:].tolist(),
            "prepared_s": prepared_s[1:],
        }
    return found


def environment(plant: str, hours: float, seeds: int, lanes: int) -> dict[str, Any]:
    """Steps a second under random actions, and the returns of three agents."""
    if plant == "Klatt-Engell":
        env = pccopt.envs.SystemEnv(
            reactor.our_controller(pccopt.Sqp())[1], 100,
            lambda random: random.uniform(0.55, 0.95, 12).repeat(10),
        )  # fmt: skip
    else:
        env = pccopt.envs.PlantEnv(plant, hours=hours)

    def episode(one: Any, seed: int, hold: bool) -> tuple[Any, float]:
        first, _ = one.reset(seed=seed)
        one.action_space.seed(seed)
        first_inputs, total, steps, running = first[..., inputs], 0.0, 0, np.True_
        began = time.perf_counter()
        while running.any():
            _, reward, terminated, truncated, _ = one.step(
                first_inputs if hold else one.action_space.sample()
            )
            total, steps = total + reward * running, steps + np.size(reward)
            running = running & ~np.logical_or(terminated, truncated)
        return total, steps / (time.perf_counter() - began)

    inputs = [env.observation_names.index(name) for name in env.action_names]
    singles = [episode(env, seed, False) for seed in range(seeds)]
    return {
        "single": float(np.median([speed for _, speed in singles])),
        "vector": episode(env.vector(lanes), 0, False)[1],
        "random": [float(total) for total, _ in singles],
        "holding": [float(episode(env, seed, True)[0]) for seed in range(seeds)],
        "mpc": [env.mpc_return(seed) for seed in range(seeds)],
    }
